"""`tradeoff`."""

from pathlib import Path
from typing import Any

import pandas as pd

from schoolloc_gis.analysis.today import usual_rules
from schoolloc_gis.analysis.tradeoff import Explorer
from schoolloc_gis.outputs import store
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.pipeline.collect import Collector, destination, publish
from schoolloc_gis.pipeline.endings import Ending
from schoolloc_gis.pipeline.prepare import Prepared
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import Result
from schoolloc_gis.search.exact.enumeration import check_enumerable
from schoolloc_gis.search.problem.goals import check_goal

_FILES = {
    "closures": "tradeoff.csv",
    "frontier": "frontier.csv",
    "openings": "openings.csv",
    "budgets": "budgets.csv",
}
_COLUMNS = ("closures", "cost", "mean_minutes", "objective", "open_schools", "over_limit")
_WELFARE_COLUMNS = (
    "openings",
    "investment",
    "saving",
    "cost_to_families",
    "welfare_change",
    "displaced",
    "newly_within_reach",
    "newly_enrolled",
)


def trace_curves(
    prepared: Prepared,
    scenario: str | None,
    has_usual_scenarios: bool,
    out: Path | None,
    report: bool,
    progress: Progress,
) -> Result:
    """Trace the curves under a scenario's other rules. What is found is written, come what may."""
    if prepared.study.years:
        prepared.findings.warn(
            "years_unused",
            "The curves are for today's students. Only run and evaluate use [years].",
        )
    with destination(out, prepared, (*store.MAIN_FILES, *_FILES.values())) as folder:
        progress("Solving", 0)
        collector = Collector(prepared, "tradeoff", with_years=False)
        study = prepared.study
        rules = usual_rules(study) if has_usual_scenarios and not scenario else {}
        horizon, compared_with = collector.pose(scenario, "tradeoff", max_closures=None, **rules)
        (case,) = horizon.cases
        check_goal(study.settings, case.scenario, scenario or "NAME")
        if study.settings.search.method == "exact":
            check_enumerable(case.problem, scenario or "tradeoff")
        explorer = Explorer(case, prepared.findings, progress)
        with Ending(lambda: bool(explorer.closures())) as ending:
            explorer.explore()
        if ending.error:
            prepared.findings.warn(
                "curves_cut_short", "The work ended early, so the curves lack points."
            )
        progress("Mapping", 0)
        curves = {
            "closures": explorer.closures(),
            "openings": explorer.openings,
            "frontier": dict(enumerate(explorer.frontier(), 1)),
            "budgets": dict(enumerate(explorer.budgets.values(), 1)),
        }
        names: dict[bytes, str] = {}
        for kind, curve in curves.items():
            for number, outcome in curve.items():
                if names.setdefault(outcome.layout.tobytes(), name := f"{kind}_{number}") == name:
                    collector.add(name, outcome, compared_with)
        listed = {
            kind: [names[outcome.layout.tobytes()] for outcome in curve.values()]
            for kind, curve in curves.items()
            if curve
        }
        collector.extra = {"tradeoff": listed, "show_first": listed["closures"][0]}
        if explorer.budgets:
            collector.extra["budgets"] = list(explorer.budgets)
        result = collector.result()
        result = publish(
            result, folder, report, progress, lambda draft: _write_tables(result, draft)
        )
    ending.raise_any(result.folder)
    return result


def _write_tables(result: Result, folder: Path) -> None:
    summary = result.summary
    listed = result.summary["tradeoff"]
    plans = summary["scenarios"] | summary["comparisons"]

    def row(name: str) -> dict[str, Any]:
        plan = plans[name]
        figures = plan | {
            "closures": plan["actions"]["close"],
            "openings": plan["actions"]["open"],
            "investment": plan["costs"]["change"],
            "saving": plans[plan["compared_with"]]["cost"] - plan["cost"],
        }
        about = {"non_dominated": name in listed["frontier"], "plan": name}
        return (
            {key: figures[key] for key in _COLUMNS}
            | about
            | {key: figures[key] for key in _WELFARE_COLUMNS}
        )

    for kind, names in listed.items():
        table = pd.DataFrame(map(row, names))
        if kind == "budgets":
            table.insert(0, "budget", summary["budgets"])
        write_csv(table, folder / _FILES[kind])
