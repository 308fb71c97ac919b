"""`evaluate` and `run`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.analysis.explain import explain_actions
from schoolloc_gis.analysis.robustness import Spreader, assess_robustness, one_by_one
from schoolloc_gis.analysis.summary import summarise_search
from schoolloc_gis.analysis.today import usual_rules
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.findings import listing
from schoolloc_gis.options import GoalName
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.pipeline.collect import Collector, destination, publish
from schoolloc_gis.pipeline.endings import Ending
from schoolloc_gis.pipeline.phased import Phaser
from schoolloc_gis.pipeline.prepare import Prepared
from schoolloc_gis.progress import Progress, under_name
from schoolloc_gis.result import Result
from schoolloc_gis.search.bounds.lower_bound import Bound
from schoolloc_gis.search.cases import Outcome, pose
from schoolloc_gis.search.exact.enumeration import check_enumerable
from schoolloc_gis.search.optimise import Optimum, nearest_allowed, optimise
from schoolloc_gis.search.paper.nearest_school import assume_nearest, nearest_school_layout
from schoolloc_gis.search.problem.goals import check_goal
from schoolloc_gis.search.reorganisation import solve_plan, warn_of_full_hosts
from schoolloc_gis.search.stopping import stop_after
from schoolloc_gis.study.consistency import BASELINE, NEAREST_ASSUMED, NEAREST_CHOSEN, PLAN
from schoolloc_gis.study.plan_file import PlanFile, describe_links, read_plan
from schoolloc_gis.study.settings.schema import Scenario


def evaluate(
    prepared: Prepared,
    plan: Path | Mapping[str, str | float] | None,
    scenario: str | None,
    out: Path | None,
    report: bool,
    progress: Progress,
) -> Result:
    """Score today's schools, and a plan if there is one or a scenario."""
    given = PlanFile() if plan is None else read_plan(plan, prepared.study, prepared.files)
    rules = prepared.scenario(scenario) if scenario else None
    with destination(out, prepared) as folder:
        progress("Solving", 0)
        collector = Collector(prepared, "evaluate", rules)
        phaser = Phaser(collector, years, progress) if (years := prepared.study.years) else None
        if plan is not None or scenario:
            timeline = None
            most = prepared.study.settings.search.explain_actions
            if phaser:
                outcome, compared_with, timeline = phaser.evaluate(given, scenario, PLAN)
            else:
                case, compared_with = collector.pose(scenario, PLAN)
                outcome = solve_plan(case, given)
            warn_of_full_hosts(outcome, given, prepared.findings)
            links = describe_links(given, prepared.study)
            collector.add(
                PLAN,
                outcome,
                compared_with,
                timeline=timeline,
                explanations=explain_actions(outcome, most, progress),
                **links,
            )
            if broken := collector.scenarios[PLAN]["rules_broken"]:
                prepared.findings.warn(
                    "plan_not_admissible",
                    "The plan is not admissible. It breaks: {rules}.",
                    rules=listing(rule["rule"] for rule in broken),
                )
        return publish(collector.result(), folder, report, progress)


def run(
    prepared: Prepared,
    scenarios: Sequence[str] | None,
    out: Path | None,
    report: bool,
    progress: Progress,
    *,
    spread: Spreader = one_by_one,
    batch_key: str | None = None,
) -> Result:
    """Optimise the scenarios. What is found is written even if one fails, or on Ctrl-C."""
    names = list(dict.fromkeys(scenarios or prepared.study.settings.scenarios))
    for name in names:
        check_goal(prepared.study.settings, prepared.scenario(name), name)
    found: dict[str, Optimum] = {}
    with destination(out, prepared) as folder:
        progress("Solving", 0)
        collector = Collector(prepared, "run")
        phaser = Phaser(collector, years, progress) if (years := prepared.study.years) else None
        if prepared.study.settings.search.method == "exact":
            for name in names:
                rules = prepared.scenario(name).model_copy(update={"subsidy": {}})
                check_enumerable(pose(collector.today, rules).problem, name)
        with Ending(lambda: bool(found)) as ending:
            for name in names:
                _optimise_scenario(
                    collector, phaser, name, found, spread, under_name(name, progress)
                )
            # That model knows no years, so its plan would not compare with these.
            if prepared.study.settings.search.nearest_school and not phaser:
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
            lambda draft: _write_history(found, draft),
        )
    ending.raise_any(result.folder)
    if collector.failed:
        reasons = "\n".join(
            f"Scenario '{name}': {reason}" for name, reason in collector.failed.items()
        )
        raise NoAdmissiblePlanError(
            reasons + (f"\nThe other scenarios are in {result.folder}." if result.folder else "")
        )
    return result


def _optimise_scenario(
    collector: Collector,
    phaser: Phaser | None,
    name: str,
    found: dict[str, Optimum],
    spread: Spreader,
    progress: Progress,
) -> None:
    study = collector.prepared.study
    findings = collector.prepared.findings
    timeline = None
    progress("Searching", 0)
    try:
        if phaser:
            (outcome, compared_with, timeline), optimum = phaser.optimise(name, progress)
        else:
            case, compared_with = collector.pose(name, name)
            optimum = optimise(
                study, case.matrix, case.scenario, case.problem, study.settings.search, progress
            )
            outcome = Outcome(case, optimum.plans[0])
    except NoAdmissiblePlanError as error:
        collector.failed[name] = str(error)
        return
    case = outcome.case
    bound = Bound(None, [])
    evidence: dict[str, Any] = {}
    # The plan is worth keeping even if what follows does not finish.
    with Ending(lambda: True) as ending:
        if optimum.stopped_by == "interrupt":
            raise KeyboardInterrupt
        progress("Checking the plan", 0)
        if timeline and len(timeline.summary["years"]) > 1 and not optimum.is_proven:
            known = optimum.known_bound
            bound = Bound(None if known is None else min(known, optimum.plans[0].objective), [])
        else:
            bound = optimum.bound(case.problem)
        evidence["explanations"] = explain_actions(
            outcome, study.settings.search.explain_actions, progress
        )
        if study.settings.robustness.draws:
            evidence["robustness"] = assess_robustness(outcome, spread, progress)
    collector.add(
        name,
        outcome,
        compared_with,
        timeline=timeline,
        search=summarise_search(case, optimum, bound),
        **evidence,
    )
    found[name] = optimum
    if optimum.stopped_by == "time limit" or evidence.get("robustness", {}).get("draws_cut_short"):
        findings.warn(
            "time_limit",
            "The time limit cut the search for '{name}' short, so another run may differ.",
            name=name,
        )
    if ending.error:
        raise ending.error


def _add_nearest_school(collector: Collector) -> None:
    study = collector.prepared.study
    # That model weighs cost against minutes, whatever the study asks of its own plans.
    goal: GoalName = "paper" if study.settings.objective.goal == "paper" else "welfare"
    case = pose(collector.today, Scenario(goal=goal, **usual_rules(study)))
    search = study.settings.search
    start = nearest_allowed(case.problem, case.problem.today)
    with stop_after(search.time_limit) as stop:
        plan = nearest_school_layout(case.problem, start, search.seed, stop, search.effort)
        if stop.reason == "interrupt":
            raise KeyboardInterrupt
        if stop.reason:
            collector.prepared.findings.warn(
                "time_limit",
                "The time limit cut the search for '{name}' short, so another run may differ.",
                name=NEAREST_ASSUMED,
            )
    collector.add(
        NEAREST_ASSUMED,
        Outcome(case, *assume_nearest(case.problem, plan), is_chosen=False),
        BASELINE,
        is_comparison=True,
    )
    collector.add(NEAREST_CHOSEN, case.outcome(plan), BASELINE, is_comparison=True)


def _write_history(found: dict[str, Optimum], folder: Path) -> None:
    """The one file with timings, so that summary.json is the same from run to run."""
    rows = [
        (name, *step)
        for name, optimum in found.items()
        for step in [
            *optimum.history,
            (optimum.solves, optimum.seconds, optimum.plans[0].objective),
        ]
    ]
    table = pd.DataFrame(rows, columns=["scenario", "plans_solved", "seconds", "objective"])
    write_csv(
        table.assign(seconds=np.round(table["seconds"], 3)),
        folder / "tables" / "search_history.csv",
    )
