"""Everything for which `run` refuses a scenario before it searches, so that `check` can say so."""

from collections.abc import Sequence

from schoolloc_gis.errors import InputError, NoAdmissiblePlanError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Message
from schoolloc_gis.pipeline.prepare import Prepared
from schoolloc_gis.search.cases import Case, Outcome, pose, solve_today
from schoolloc_gis.search.diagnosis import explain_conflict, find_obstacle
from schoolloc_gis.search.exact.enumeration import check_enumerable
from schoolloc_gis.search.horizon import Horizon, pose_horizon, solve_baselines, students_by_period
from schoolloc_gis.search.milp.layouts import (
    INFEASIBLE,
    cheapest_layout,
    layout_rules,
    nearest_allowed,
)
from schoolloc_gis.search.optimise import check_method
from schoolloc_gis.search.phasing.schedules import case_within_caps
from schoolloc_gis.search.phasing.search import check_years_enumerable
from schoolloc_gis.search.problem.goals import check_goal
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.reaching.needs import find_needs
from schoolloc_gis.study.reach import only_reaches, reach_scenarios
from schoolloc_gis.travel.nearest import site_cap


def list_refusals(prepared: Prepared) -> list[str]:
    """Why `run` would refuse any of a study's scenarios. A reason that they share is told once."""
    today = solve_today(prepared.study, prepared.matrix, trips_from=prepared.market)
    problems: list[str] = []
    scenarios_by_reason: dict[str, list[str]] = {}
    for name in prepared.study.settings.scenarios:
        try:
            check_searchable(today, [name])
        except InputError as error:
            problems += error.problems
            continue
        if reason := _why_no_plan(_horizon_of(today, name)):
            scenarios_by_reason.setdefault(reason, []).append(name)
    for reason, names in scenarios_by_reason.items():
        problems.append(
            Message("[scenarios] {names}: {reason}", names=listing(names), reason=reason)
        )
    return list(dict.fromkeys(problems))


def check_searchable(today: Outcome, names: Sequence[str]) -> None:
    """Refuse scenarios whose goal or size does not suit the search. This stops a whole run."""
    settings = today.study.settings
    method = settings.search.method
    for name in names:
        scenario = settings.scenarios[name]
        check_goal(settings, scenario, name)
        if name in reach_scenarios(settings):
            _check_reach_alone(today, name)
            continue
        if method == "tabu":
            continue
        problem = pose(today, scenario.model_copy(update={"subsidy": {}})).problem
        check_method(problem, method)
        if method == "exact":
            check_enumerable(problem, name)
            if today.study.years:
                check_years_enumerable(_horizon_of(today, name))


def _check_reach_alone(today: Outcome, name: str) -> None:
    """With a cap on each zone's sites, the trips to most sites within reach would be missing."""
    if not only_reaches(today.study.settings) and site_cap(today.study):
        raise InputError(
            Message(
                "[scenarios.{name}]: in a study this large, the goal 'reach' cannot run beside "
                "other goals. Run it apart, with --scenario {name}, or in a study file of its own.",
                name=name,
            )
        )


def _horizon_of(today: Outcome, name: str) -> Horizon:
    study = today.study
    baselines = solve_baselines(today, students_by_period(today, name, study.years))
    return pose_horizon(baselines, study.settings.scenarios[name], study.years)


def _why_no_plan(horizon: Horizon) -> str | None:
    """What rules out every plan of a scenario. `run` then goes on to the next."""
    if (case := horizon.cases[0]).is_for_reach:
        try:
            find_needs(case.study, case.scenario, case.problem.market.students, case.near)
        except NoAdmissiblePlanError as error:
            return str(error)
        return None
    for period, year in enumerate(horizon.years):
        case = case_within_caps(horizon, period)
        # Until anything can be built, a rule may stay as broken as it is.
        if case.may_build and (reason := _obstacle_or_conflict(case)):
            return (
                Message("in {year}, {reason}", year=year, reason=reason)
                if len(horizon.years) > 1
                else reason
            )
    return None


def _obstacle_or_conflict(case: Case) -> str | None:
    problem = case.problem
    if obstacle := find_obstacle(case.study, case.matrix, case.scenario, problem):
        return Message("no plan can keep the rule {obstacle}", obstacle=obstacle)
    metrics = score_layout(problem, nearest_allowed(problem, problem.today)).metrics
    if all(metrics[rule.metric] <= problem.limit[rule.metric] for rule in layout_rules(problem)):
        return None
    if cheapest_layout(problem).status == INFEASIBLE:
        return Message(
            "{conflict} Relax one of the rules.", conflict=explain_conflict(case.study, problem)
        )
    return None
