"""`tradeoff`."""

from pathlib import Path
from typing import Any

import pandas as pd

from schoolloc_gis.analysis.boundary_curves import BoundaryExplorer
from schoolloc_gis.analysis.today import usual_rules
from schoolloc_gis.analysis.tradeoff import Explorer
from schoolloc_gis.outputs import store
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.pipeline.collect import Collector, destination, publish
from schoolloc_gis.pipeline.endings import Ending
from schoolloc_gis.pipeline.prepare import Prepared
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import Result
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.exact.enumeration import check_enumerable
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.problem.goals import check_goal
from schoolloc_gis.study.plan_file import describe_links

Curves = dict[str, dict[int, Outcome]]
"""By kind of curve and number of point: the plan."""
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
    """Find the best plans along each trade-off curve, such as one for each number of closures.

    If Ctrl-C or an error ends the work, the plans found so far are still written.

    Args:
        prepared: The study, with its travel times.
        scenario: The scenario whose other rules the plans keep, if the user named one.
        has_usual_scenarios: Whether the study states no scenarios, so that the usual rules apply.
        out: The folder to write to, or None to write nothing.
        report: Whether to draw the report, figures and QGIS project too.
        progress: Is told how far the work is.
    """
    if prepared.study.years:
        prepared.findings.warn(
            "years_unused",
            "The curves are for today's students. Only run and evaluate use [years].",
        )
    scenarios = prepared.study.settings.scenarios
    if not scenario and all(each.redraw for each in scenarios.values()):
        scenario = next(iter(scenarios))
    with destination(out, prepared, (*store.MAIN_FILES, *_FILES.values())) as folder:
        progress("Solving", 0)
        collector = Collector(prepared, "tradeoff", with_years=False)
        study = prepared.study
        rules = usual_rules(study) if has_usual_scenarios and not scenario else {}
        redraws = bool(scenario and prepared.scenario(scenario).redraw)
        if not redraws:
            rules |= {"max_closures": None}
        horizon, compared_with = collector.pose(scenario, "tradeoff", **rules)
        check_goal(study.settings, horizon.cases[0].scenario, scenario or "NAME")
        if redraws:
            curves, ending = _boundary_curves(horizon, collector, progress)
        else:
            curves, ending = _school_curves(horizon, collector, scenario, progress)
        if ending.error:
            prepared.findings.warn(
                "curves_cut_short", "The work ended early, so the curves lack points."
            )
        progress("Mapping", 0)
        listed = _add_plans(curves, collector, compared_with)
        first = listed["balance"][-1] if redraws else listed["closures"][0]
        collector.extra = {"tradeoff": listed, "show_first": first} | collector.extra
        result = collector.result()
        result = publish(
            result, folder, report, progress, lambda draft: _write_tables(result, draft)
        )
    ending.raise_any(result.folder)
    return result


def _school_curves(
    horizon: Horizon, collector: Collector, scenario: str | None, progress: Progress
) -> tuple[Curves, Ending]:
    (case,) = horizon.cases
    if case.study.settings.search.method == "exact":
        check_enumerable(case.problem, scenario or "tradeoff")
    explorer = Explorer(case, collector.prepared.findings, progress)
    with Ending(lambda: bool(explorer.closures())) as ending:
        explorer.explore()
    if explorer.budgets:
        collector.extra["budgets"] = list(explorer.budgets)
    curves = {
        "closures": explorer.closures(),
        "openings": explorer.openings,
        "frontier": dict(enumerate(explorer.frontier(), 1)),
        "budgets": dict(enumerate(explorer.budgets.values(), 1)),
    }
    return curves, ending


def _boundary_curves(
    horizon: Horizon, collector: Collector, progress: Progress
) -> tuple[Curves, Ending]:
    explorer = BoundaryExplorer(horizon, collector.prepared.findings, progress)
    with Ending(lambda: bool(explorer.balance)) as ending:
        explorer.explore()
    curves = {"balance": explorer.balance, "travel": explorer.travel}
    return {kind: dict(enumerate(curve, 1)) for kind, curve in curves.items()}, ending


def _add_plans(curves: Curves, collector: Collector, compared_with: str) -> dict[str, list[str]]:
    """Add each plan once, under the name of its first point, and list the names by curve."""
    names: dict[bytes, str] = {}
    listed: dict[str, list[str]] = {}
    for kind, curve in curves.items():
        for number, outcome in curve.items():
            key = outcome.layout.tobytes() + outcome.state.zoned.tobytes()
            if key not in names:
                names[key] = f"{kind}_{number}"
                links = describe_links(outcome.plan, outcome.study) if outcome.plan.zones else {}
                collector.add(names[key], outcome, compared_with, **links)
            listed.setdefault(kind, []).append(names[key])
    return listed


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
        about = {"non_dominated": name in listed.get("frontier", [name]), "plan": name}
        return (
            {key: figures[key] for key in _COLUMNS}
            | about
            | {key: figures[key] for key in _WELFARE_COLUMNS}
        )

    if "balance" in listed:
        rows = [
            {"curve": kind, "reassigned": plans[name]["reassigned"]}
            | {key: plans[name]["boundaries"][key] for key in ("least_fill", "most_fill")}
            | {"admissible": plans[name]["admissible"]}
            | row(name)
            for kind, names in listed.items()
            for name in names
        ]
        write_csv(pd.DataFrame(rows), folder / _FILES["closures"])
        return
    for kind, names in listed.items():
        table = pd.DataFrame(map(row, names))
        if kind == "budgets":
            table.insert(0, "budget", summary["budgets"])
        write_csv(table, folder / _FILES[kind])
