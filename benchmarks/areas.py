"""Whole commands on real areas, with no settings but their files.

python -m benchmarks.areas [plans] [scale] [country] [report] [pruning]
"""

import json
import signal
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commands import study_file
from benchmarks.common import DATA, cases_of, print_table, run_parts, run_python, search, stopwatch
from benchmarks.seattle import seattle_study
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.tabu.priced import pruned
from tests.browser import open_browser

DUTCH = DATA / "netherlands"
EAST = ["Groningen", "Friesland", "Drenthe", "Overijssel", "Gelderland"]


def dutch_study(folder: Path, provinces: list[str] | None) -> Path:
    """The Dutch primary schools of some provinces, or of all."""
    chosen = {"filter": {"province": provinces}} if provinces else {}
    files = {name: {"path": str(DUTCH / f"{name}.csv")} | chosen for name in ("zones", "schools")}
    return study_file(folder, **files)


def watch(answer: str, *arguments: str) -> None:
    """Run a command, and save the longest time for which it could not have heard Ctrl-C."""
    from schoolloc_gis.cli import app

    longest = (0.0, "")
    last = time.perf_counter()

    def tick(_: int, frame: Any) -> None:
        nonlocal longest, last
        before = last
        last = time.perf_counter()
        longest = max(longest, (last - before, frame.f_code.co_qualname))

    signal.signal(signal.SIGALRM, tick)
    signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
    try:
        app(list(arguments))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        Path(answer).write_text("{:.1f} in {}".format(*longest), encoding="utf-8")


def timed(folder: Path, *arguments: object) -> dict[str, Any]:
    """Run a command of `schoolloc` into `folder / "out"`."""
    answer = folder / "deaf.txt"
    options = ("--out", folder / "out", "--progress", "none")
    seconds, megabytes = run_python("-m", "benchmarks.areas", "watch", answer, *arguments, *options)
    return {
        "seconds": f"{seconds:.0f}",
        "peak MB": f"{max(megabytes):,.0f}",
        "longest deaf, s": answer.read_text(encoding="utf-8"),
    }


def cautious(folder: Path, study: Path) -> dict[str, Any]:
    """What the cautious plan does, and what it took."""
    row = timed(folder, "run", study, "--scenario", "cautious", "--no-report")
    summary = json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))
    today, plan = (summary["scenarios"][name] for name in ("baseline", "cautious"))
    rolls = {id_: school["enrolment"] for id_, school in today["schools"].items()}
    closed = [rolls[id_] for id_, school in plan["schools"].items() if school["type"] == "closed"]
    firm = [each for each in plan["firmness"].get("actions", {}).values() if each["holds"]]
    return {
        "schools": today["open_schools"],
        "median roll": f"{np.median(list(rolls.values())):.0f}",
        "closes": len(closed),
        "their rolls": f"{min(closed):.0f} to {max(closed):.0f}" if closed else "",
        "saves": f"{1 - plan['cost'] / today['cost']:.1%}",
        "objective": f"{plan['objective']:.4f}",
        "gap": f"{plan['search']['gap']:.5f}",
        "gap of gain": f"{plan['search'].get('gap_of_gain') or 0:.1%}",
        "firmness": plan["firmness"]["skipped"] or f"{len(firm)} hold",
    } | row


def plans(folder: Path) -> None:
    """The cautious plan for four districts."""
    town = DATA / "chapel_hill"
    studies = {name: DATA / name / "study.toml" for name in ("rutland", "coquimbo")}
    studies["chapel_hill"] = study_file(
        folder,
        zones={"path": str(town / "zones.gpkg")},
        schools={"path": str(town / "schools.csv")},
        travel={"roads": {"path": str(town / "roads.gpkg"), "tolerance_m": 15}},
    )
    studies["seattle"] = seattle_study(DATA / "seattle", folder / "seattle")
    print_table([{"area": name} | cautious(folder, study) for name, study in studies.items()])


def scale(folder: Path) -> None:
    """The cautious plan for a Dutch province, a third of the country, and the whole."""
    for name, provinces in (("Gelderland", ["Gelderland"]), ("north-east", EAST), ("all", None)):
        study = dutch_study(folder, provinces)
        evaluated = timed(folder, "evaluate", study, "--no-report")
        row = {"area": name} | {f"evaluate, {key}": value for key, value in evaluated.items()}
        print_table([row | cautious(folder, study)])


def country(folder: Path) -> None:
    """The Netherlands, calibrated to its flows."""
    flows = "--flows", DUTCH / "flows_2017.csv"
    print_table([timed(folder, "calibrate", dutch_study(folder, None), *flows)])


def report(folder: Path) -> None:
    """The Netherlands' cautious plan with its report, and how soon Chromium shows that."""
    row = timed(folder, "run", dutch_study(folder, None), "--scenario", "cautious")
    out = folder / "out"
    row["report MB"] = f"{(out / 'report.html').stat().st_size / 1e6:.1f}"
    seconds: dict[str, float] = {}
    painted = "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
    with open_browser() as browser:
        for step, act in {
            "open": lambda: browser.get((out / "report.html").as_uri()),
            "search": lambda: browser.find_element("id", "find-school").send_keys("regenboog"),
            "zoomable map": lambda: browser.execute_script("byId('explore').open = true"),
            "briefs": lambda: browser.get((out / "briefs" / "cautious.html").as_uri()),
        }.items():
            with stopwatch(seconds, step):
                act()
                browser.execute_async_script(painted)
    print_table([row | {f"{step}, s": f"{own:.1f}" for step, own in seconds.items()}])


def pruning(folder: Path) -> None:
    """Gelderland's cautious plan, scored as the search sees it and on every pair."""
    case = cases_of(dutch_study(folder, ["Gelderland"]))["cautious"]
    whole = search(case).best
    few = pruned(case.problem)
    rough = score_layout(few, whole.layout)
    miss = np.abs(rough.state.enrolment - whole.state.enrolment).max()
    row = {
        "pairs": len(case.problem.market.pair_site),
        "kept": len(few.market.pair_site),
        "error of the objective": f"{rough.objective - whole.objective:.1e}",
        "largest error of a roll": f"{miss:.2f}",
    }
    print_table([row])


if __name__ == "__main__":
    if sys.argv[1:2] == ["watch"]:
        watch(*sys.argv[2:])
    else:
        run_parts(plans, scale, country, report, pruning)
