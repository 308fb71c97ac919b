"""Whole commands, timed from outside.

python -m benchmarks.commands [demo] [transit] [tradeoff] [batch]
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import schoolloc_gis
from benchmarks.common import CASES, DATA, print_table, run_python
from schoolloc_gis.machine import cache_folder
from schoolloc_gis.study.readers.study_file import format_settings


def children_cpu_seconds() -> float:
    """The processor time of all the commands that have ended. Windows does not count it."""
    times = os.times()
    return times.children_user + times.children_system


def timed(*arguments: object) -> dict[str, Any]:
    """Run a command of `schoolloc`."""
    before = children_cpu_seconds()
    seconds, megabytes = run_python("-m", "schoolloc_gis", *arguments, "--progress", "none")
    quarters = [megabytes[len(megabytes) * part // 4 :][: len(megabytes) // 4] for part in range(4)]
    return {
        "seconds": round(seconds, 1),
        "CPU seconds": round(children_cpu_seconds() - before, 1),
        "peak MB": round(max(megabytes)),
        "by quarter of the run": " / ".join(f"{max(q):.0f}" for q in quarters),
    }


def study_file(folder: Path, **content: Any) -> Path:
    """Write a study."""
    (folder / "study.toml").write_text(format_settings(content, ""), encoding="utf-8")
    return folder / "study.toml"


def demo(folder: Path) -> None:
    """The demo, first with nothing compiled or cached, and then again."""
    usual = os.environ["NUMBA_CACHE_DIR"]
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "compiled")
    rows = [{"run": run} | timed("demo", "--out", folder / run) for run in ("first", "second")]
    os.environ["NUMBA_CACHE_DIR"] = usual
    print_table(
        [
            row | {"report MB": round((folder / "first" / "report.html").stat().st_size / 1e6, 1)}
            for row in rows
        ]
    )


def transit(folder: Path) -> None:
    """Porto Alegre's travel table: 1,227 zones by 177 sites, four modes, two timetables."""
    city = DATA / "porto_alegre"
    grid = str(city / "poa_hexgrid.csv")
    feeds = [str(city / "poa_eptc.zip"), str(city / "poa_trensurb.zip")]
    study = study_file(
        folder,
        zones={"path": grid},
        groups={"all": {"students": "population"}},
        candidates={"path": grid, "filter": {"schools": {"min": 1}}},
        travel={"roads": str(city / "poa.osm.pbf"), "gtfs": feeds, "transit": {"bell": "14:00"}},
    )
    print_table(
        [
            {"routes": run} | timed("matrix", study, "--out", folder / "travel.parquet")
            for run in ("new", "cached")
        ]
    )


def tradeoff(folder: Path) -> None:
    """The 45-zone closures curve and frontier, with the report."""
    print_table([timed("tradeoff", CASES / "forty_five_zones", "--out", folder)])


def batch(folder: Path) -> None:
    """100 generated districts of 45 zones, one scenario each, without reports."""
    for seed in range(100):
        schoolloc_gis.generate(folder / "districts" / f"d{seed:03d}", seed=seed)
    rows = []
    for count, pattern, workers in ((20, "d0[01]?", 1), (20, "d0[01]?", 2), (100, "d*", 2)):
        os.environ["SCHOOLLOC_CACHE"] = str(out := folder / f"{count}_{workers}")
        options = "--out", out, "--scenario", "free", "--no-report", "--workers", workers
        row = timed("batch", folder / "districts" / pattern, *options)
        rows.append({"districts": count, "workers": workers} | row)
    print_table(rows)


def main() -> None:
    """Run the parts named on the command line, or all, each with no cached routes."""
    parts = {part.__name__: part for part in (demo, transit, tradeoff, batch)}
    os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_folder() / "compiled"))
    for name in sys.argv[1:] or parts:
        print(parts[name].__doc__, end="\n\n")
        with tempfile.TemporaryDirectory() as folder:
            os.environ["SCHOOLLOC_CACHE"] = str(Path(folder, "cache"))
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
