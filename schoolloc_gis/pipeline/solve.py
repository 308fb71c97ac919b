"""`evaluate` and `run`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.analysis.cut_short import warn_of_time_limit
from schoolloc_gis.analysis.explain import explain_actions
from schoolloc_gis.analysis.firmness import assess_firmness
from schoolloc_gis.analysis.robustness import Spreader, assess_robustness, one_by_one
from schoolloc_gis.analysis.summary import summarise_search
from schoolloc_gis.analysis.today import usual_rules
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Joined, Message
from schoolloc_gis.options import GoalName
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.pipeline.collect import Collector, destination, publish
from schoolloc_gis.pipeline.endings import Ending
from schoolloc_gis.pipeline.prepare import PlanSource, Prepared
from schoolloc_gis.pipeline.proposals import Proposal, add_proposal, read_proposals
from schoolloc_gis.pipeline.reach import add_reach_plan
from schoolloc_gis.pipeline.refusals import check_searchable
from schoolloc_gis.progress import Progress, under_name
from schoolloc_gis.result import Result
from schoolloc_gis.search.bounds.lower_bound import Bound
from schoolloc_gis.search.cases import pose
from schoolloc_gis.search.milp.layouts import nearest_allowed
from schoolloc_gis.search.paper.nearest_school import assumed_outcome, nearest_school_layout
from schoolloc_gis.search.planner import best_plans, bound_of
from schoolloc_gis.search.record import SearchLog
from schoolloc_gis.search.stopping import stop_after
from schoolloc_gis.study.consistency import BASELINE, NEAREST_ASSUMED, NEAREST_CHOSEN, PLAN
from schoolloc_gis.study.locks import teaching_no_level
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import describe_links
from schoolloc_gis.study.reach import reach_scenarios
from schoolloc_gis.study.settings.schema import Scenario


def evaluate(
    prepared: Prepared,
    plans: Sequence[PlanSource],
    scenario: str | None,
    out: Path | None,
    report: bool,
    progress: Progress,
) -> Result:
    """Score today's schools, and each plan. A scenario with no plan is scored with no change."""
    proposals = read_proposals(plans, prepared)
    if scenario and not proposals:
        proposals = [Proposal(PLAN, None, Plan())]
    rules = prepared.scenario(scenario) if scenario else None
    with destination(out, prepared) as folder:
        progress("Solving", 0)
        collector = Collector(prepared, "evaluate", rules)
        for proposal in proposals:
            add_proposal(collector, proposal, scenario, progress)
        return publish(collector.result(), folder, report, progress)


def run(
    prepared: Prepared,
    scenarios: Sequence[str] | None,
    out: Path | None,
    report: bool,
    progress: Progress,
    *,
    plans: Sequence[PlanSource] = (),
    spread: Spreader = one_by_one,
    batch_key: str | None = None,
) -> Result:
    """Optimise the scenarios. What is found is written even if one fails, or on Ctrl-C.

    The user's own `plans` are scored beside them, under the first scenario.
    """
    names = list(dict.fromkeys(scenarios or prepared.study.settings.scenarios))
    for name in names:
        prepared.scenario(name)  # refuses an unknown name
    proposals = read_proposals(plans, prepared, names)
    found: dict[str, SearchLog] = {}
    reaching = reach_scenarios(prepared.study.settings)
    with destination(out, prepared) as folder:
        progress("Solving", 0)
        collector = Collector(prepared, "run")
        check_searchable(collector.today, names)
        with Ending(lambda: bool(found)) as ending:
            for name in names:
                if name in reaching:
                    _reach_scenario(collector, name, found, under_name(name, progress))
                else:
                    _optimise_scenario(collector, name, found, spread, under_name(name, progress))
            for proposal in proposals:
                add_proposal(collector, proposal, names[0], under_name(proposal.name, progress))
            # That model knows no years and draws no boundaries, so its plan would not compare.
            # Nor would it with a plan for reach, which closes nothing.
            is_unlike = all(prepared.scenario(name).redraw or name in reaching for name in names)
            is_comparable = not prepared.study.years and not is_unlike
            if prepared.study.settings.search.nearest_school and is_comparable:
                progress("Nearest-school plan", 0)
                _add_nearest_school(collector)
            collector.extra |= {"batch_key": batch_key} if batch_key else {}
        if ending.error:
            left = [
                name
                for name in names
                if name not in collector.scenarios and name not in collector.failed
            ]
            prepared.findings.warn(
                "interrupted",
                "The run was interrupted. Scenarios left out: {names}.",
                names=listing(left) or "0",
            )
        # With no plan to show, an earlier result is worth more than a new baseline.
        result = publish(
            collector.result(),
            folder if found else None,
            report,
            progress,
            lambda draft: _write_history(found, collector, draft),
        )
    ending.raise_any(result.folder)
    if collector.failed:
        reasons = Joined(
            "\n",
            (
                Message("Scenario '{name}': {reason}", name=name, reason=reason)
                for name, reason in collector.failed.items()
            ),
        )
        raise NoAdmissiblePlanError(
            reasons
            + (
                "\n" + Message("The other scenarios are in {folder}.", folder=result.folder)
                if result.folder
                else ""
            )
        )
    return result


def _reach_scenario(
    collector: Collector, name: str, found: dict[str, SearchLog], progress: Progress
) -> None:
    """As `_optimise_scenario`, for the goal `reach`."""
    try:
        found[name] = add_reach_plan(collector, name, progress)
    except NoAdmissiblePlanError as error:
        collector.failed[name] = str(error)
        return
    if found[name].stopped_by == "interrupt":
        raise KeyboardInterrupt


def _optimise_scenario(
    collector: Collector,
    name: str,
    found: dict[str, SearchLog],
    spread: Spreader,
    progress: Progress,
) -> None:
    """Add a scenario's best plan to the collector and its log to `found`, or note its failure."""
    settings = collector.prepared.study.settings
    findings = collector.prepared.findings
    progress("Searching", 0)
    horizon, compared_with = collector.pose(name, name)
    try:
        plans, log = best_plans(horizon, settings.search, progress, prove=True)
    except NoAdmissiblePlanError as error:
        collector.failed[name] = str(error)
        return
    outcomes, *runners_up = map(horizon.solve, plans)
    objective = horizon.objective(outcomes)
    bound = Bound(None, [])
    evidence: dict[str, Any] = {}
    # The plan is worth keeping even if what follows does not finish.
    with Ending(lambda: True) as ending:
        if log.stopped_by == "interrupt":
            raise KeyboardInterrupt
        progress("Checking the plan", 0)
        bound = collector.checked(bound_of(horizon, outcomes, log), objective, name)
        evidence["explanations"] = explain_actions(horizon, outcomes, progress)
        if firmness := assess_firmness(horizon, outcomes, log, evidence["explanations"], progress):
            evidence["firmness"] = firmness
        if settings.robustness.draws:
            evidence["robustness"] = assess_robustness(horizon, plans[0], spread, progress)
    if plans[0].has_links or settings.candidates.points:
        evidence |= describe_links(plans[0], collector.prepared.study)
    search = summarise_search(objective, log, bound, outcomes[-1], [own[-1] for own in runners_up])
    collector.add_plan(name, horizon, outcomes, compared_with, search=search, **evidence)
    found[name] = log
    if log.stopped_by == "time limit" or evidence.get("robustness", {}).get("draws_cut_short"):
        warn_of_time_limit(findings, name)
    if ending.error:
        raise ending.error


def _add_nearest_school(collector: Collector) -> None:
    study = collector.prepared.study
    # That model weighs cost against minutes, whatever the study asks of its own plans.
    goal: GoalName = "paper" if study.settings.objective.goal == "paper" else "welfare"
    rules = Scenario(goal=goal, locked=teaching_no_level(study.sites), **usual_rules(study))
    case = pose(collector.today, rules)
    search = study.settings.search
    start = nearest_allowed(case.problem, case.problem.today)
    with stop_after(search.time_limit) as stop:
        layout = nearest_school_layout(case.problem, start, search.seed, stop, search.effort)
        if stop.reason == "interrupt":
            raise KeyboardInterrupt
        if stop.reason:
            warn_of_time_limit(collector.prepared.findings, NEAREST_ASSUMED)
    collector.add(NEAREST_ASSUMED, assumed_outcome(case, layout), BASELINE, is_comparison=True)
    collector.add(NEAREST_CHOSEN, case.solve(case.plan_of(layout)), BASELINE, is_comparison=True)


def _write_history(found: dict[str, SearchLog], collector: Collector, folder: Path) -> None:
    """The one file with timings, so that summary.json is the same from run to run."""
    rows = []
    for name, log in found.items():
        rows += [(name, *step) for step in log.history]
        rows.append((name, log.solves, log.seconds, collector.scenarios[name]["objective"]))
    table = pd.DataFrame(rows, columns=["scenario", "plans_solved", "seconds", "objective"])
    write_csv(
        table.assign(seconds=np.round(table["seconds"], 3)),
        folder / "tables" / "search_history.csv",
    )
