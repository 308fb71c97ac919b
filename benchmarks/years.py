"""Forecasts and plans over the years, on real data.

python -m benchmarks.years [accuracy] [decade]
"""

import shutil
from pathlib import Path

import schoolloc_gis
from benchmarks.commands import timed
from benchmarks.common import DATA, print_table, run_parts


def accuracy(_: Path) -> None:
    """Chicago's schools, forecast from each past year."""
    primary = ["k", *(f"g{n}" for n in range(1, 9))]
    high = [f"g{n}" for n in range(9, 13)]
    for grades in (primary, high):
        found = schoolloc_gis.forecast(DATA / "chicago" / "enrolment_by_grade.csv", grades=grades)
        print_table(
            [
                {"grades": f"{grades[0]} to {grades[-1]}", "years ahead": score["years_ahead"]}
                | {key: f"{score[key]:.1%}" for key in ("error", "no_change_error", "range_held")}
                for score in found.summary["accuracy"][::2]
            ]
        )


def decade(folder: Path) -> None:
    """Ten years of Coquimbo, with a quarter fewer children by the end, and the report."""
    study = shutil.copytree(DATA / "coquimbo", folder / "city", copy_function=shutil.copyfile)
    study.chmod(0o700)
    with (study / "study.toml").open("a", encoding="utf-8") as file:
        file.write("\n[years]\ngrowth = { 2026 = 1.0, 2035 = 0.75 }\n")
    for name in ("cautious", "free"):
        row = timed("run", study, "--scenario", name, "--out", folder / name)
        result = schoolloc_gis.read_result(folder / name)
        closed = result.layers[f"{name}_schools"].query("action == 'close'").groupby("year")["roll"]
        gap = result.summary["scenarios"][name]["search"]["gap"]
        print_table([{"scenario": name, "gap": f"{gap:.4f}"} | row])
        print(closed.agg(["count", "min", "max"]), end="\n\n")


if __name__ == "__main__":
    run_parts(accuracy, decade)
