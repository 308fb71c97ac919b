"""What `run` and `tradeoff` do under the goal `reach`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from schoolloc_gis.analysis.cut_short import warn_of_time_limit
from schoolloc_gis.analysis.reach import whole_curve
from schoolloc_gis.analysis.summary import summarise_search
from schoolloc_gis.outputs import store
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.pipeline.collect import Collector, destination, publish
from schoolloc_gis.pipeline.prepare import Request, prepare
from schoolloc_gis.progress import Progress, under_name
from schoolloc_gis.result import Result
from schoolloc_gis.search.bounds.lower_bound import Bound
from schoolloc_gis.search.problem.goals import check_goal
from schoolloc_gis.search.reaching.needs import find_needs
from schoolloc_gis.search.reaching.plans import sized_plan
from schoolloc_gis.search.reaching.search import choose_sites
from schoolloc_gis.search.record import SearchLog
from schoolloc_gis.study.settings.schema import Scenario

_POINTS = 4
_EVERY_COUNT_UP_TO = 10
_PLANS = "openings.csv"
_CURVE = "reach.csv"


def add_reach_plan(collector: Collector, name: str, progress: Progress) -> SearchLog:
    """Add a scenario's best plan to a result, and give the log of its search.

    In a study that was narrowed, the plan's sites have been chosen already.

    Args:
        collector: Has the study, and receives the plan.
        name: A scenario whose goal is `reach`.
        progress: Is told how far the work is.
    """
    prepared = collector.prepared
    study = prepared.study
    horizon, compared_with = collector.pose(name, name)
    (case,) = horizon.cases
    siting = prepared.narrowing.sitings.get(name) if prepared.narrowing else None
    if siting is None:
        progress("Searching", 0)
        needs = find_needs(study, case.scenario, case.problem.market.students, case.near)
        siting = choose_sites(needs, study.settings.search, study.sites.ids)
    progress("Checking the plan", 0)
    outcome = case.solve(sized_plan(case, siting))
    log = siting.log
    bound = Bound(outcome.objective if log.is_proven else log.bound, [])
    bound = collector.checked(bound, outcome.objective, name)
    search = summarise_search(outcome.objective, log, bound, outcome, [])
    collector.add_plan(name, horizon, [outcome], compared_with, search=search)
    if log.stopped_by == "time limit":
        warn_of_time_limit(prepared.findings, name)
    return log


def trace_reach(
    request: Request, name: str, out: Path | None, report: bool, progress: Progress
) -> Result:
    """Find the best plans for rising parts of a scenario's limit on new schools or spending.

    The result also has the students reached by any number of new schools.

    Args:
        request: The study as the user gave it.
        name: A scenario whose goal is `reach`.
        out: The folder to write to, or None to write nothing.
        report: Whether to draw the report, figures and QGIS project too.
        progress: Is told how far the work is.
    """
    request = request.with_only([name])
    scenario = request.settings.scenarios[name]
    check_goal(request.settings, scenario, name)
    steps = _steps_towards(scenario)
    settings = request.settings.model_copy(update={"scenarios": steps})
    prepared = prepare(replace(request, settings=settings), progress)
    with destination(out, prepared, (*store.MAIN_FILES, _PLANS, _CURVE)) as folder:
        progress("Solving", 0)
        collector = Collector(prepared, "tradeoff")
        needs = prepared.narrowing.needs if prepared.narrowing else {}
        # Forced changes may rule out the first steps. If they rule out the last, that is told.
        names = list(needs) or list(steps)[-1:]
        for step in names:
            add_reach_plan(collector, step, under_name(step, progress))
        progress("New schools", 0)
        collector.extra = {
            "tradeoff": {"openings": names},
            "show_first": names[-1],
            "reach_curve": whole_curve(needs[names[-1]]),
        }
        result = collector.result()
        return publish(result, folder, report, progress, lambda draft: _write_tables(result, draft))


def _steps_towards(scenario: Scenario) -> dict[str, Scenario]:
    """The scenario under rising parts of its limit on new schools, or else of its budget."""
    if (most := scenario.max_openings) is None:
        budgets = np.linspace(0, scenario.max_investment or 0, _POINTS + 1)[1:].tolist()
        return {
            f"budgets_{number}": scenario.model_copy(update={"max_investment": budget})
            for number, budget in enumerate(budgets, 1)
        }
    points = max(most, 1) if most <= _EVERY_COUNT_UP_TO else _POINTS
    counts = np.linspace(0, most, points + 1)[1:].round().astype(int).tolist()
    return {f"openings_{n}": scenario.model_copy(update={"max_openings": n}) for n in counts}


def _write_tables(result: Result, folder: Path) -> None:
    plans = result.summary["scenarios"]
    rows = [
        {
            "plan": name,
            "openings": plans[name]["actions"]["open"],
            "investment": plans[name]["costs"]["change"],
            **{key: plans[name][key] for key in ("cost", "mean_minutes", "newly_within_reach")},
            "gap_of_gain": plans[name]["search"]["gap_of_gain"],
        }
        for name in result.summary["tradeoff"]["openings"]
    ]
    write_csv(pd.DataFrame(rows), folder / _PLANS)
    curve = pd.DataFrame(result.summary["reach_curve"])
    curve.insert(0, "openings", np.arange(1, len(curve) + 1))
    write_csv(curve.rename(columns={"students": "newly_within_reach"}), folder / _CURVE)
