"""The best plan for a scenario over all its years, and how far from the optimum that can be."""

from collections.abc import Sequence
from dataclasses import replace

from schoolloc_gis.progress import Progress
from schoolloc_gis.search.around_links import ranked_in_full
from schoolloc_gis.search.bounds.lower_bound import Bound, lower_bound
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.optimise import optimise
from schoolloc_gis.search.phasing.schedules import Schedule, case_within_caps
from schoolloc_gis.search.phasing.search import bound_of_years, optimise_years
from schoolloc_gis.search.record import SearchLog
from schoolloc_gis.search.redrawing.plans import redrawn_plans
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.settings.schema import Search


def best_plans(
    horizon: Horizon,
    search: Search,
    progress: Progress,
    *,
    starts: Sequence[Plan] = (),
    prove: bool = False,
) -> tuple[list[Plan], SearchLog]:
    """Search for the best admissible plan.

    Args:
        horizon: The scenario and its years.
        search: The method, seed, effort and time limit.
        progress: Told how far the search is.
        starts: Plans to start from, besides today's schools. An earlier search found them.
        prove: Whether to end with a proof, where that takes only a second or two.

    Returns:
        The best plan followed by any runners-up, and how the search went.

    Raises:
        NoAdmissiblePlanError: There is none, or none was found. It says why.
    """
    if horizon.cases[0].scenario.redraw:
        return redrawn_plans(horizon, search, progress, starts)
    if not horizon.cases[0].kept.has_links:
        return _searched_plans(horizon, search, progress, starts, prove=prove)
    plans, log = _searched_plans(horizon, search, progress, starts, prove=False)
    return ranked_in_full(horizon, plans), replace(log, bound=None, is_proven=False)


def _searched_plans(
    horizon: Horizon, search: Search, progress: Progress, starts: Sequence[Plan], *, prove: bool
) -> tuple[list[Plan], SearchLog]:
    schedules = [Schedule.of_plan(plan, horizon) for plan in starts]
    if len(horizon.cases) > 1:
        schedule, log = optimise_years(horizon, search, progress, schedules, prove=prove)
        return [schedule.as_plan(horizon)], log
    case = case_within_caps(horizon, 0)
    layouts = [schedule.option for schedule in schedules]
    record = optimise(case, search, progress, starts=layouts, prove=prove)
    return [case.plan_of(score.layout) for score in record.scores], record.log


def bound_of(horizon: Horizon, outcomes: Sequence[Outcome], log: SearchLog) -> Bound:
    """An objective that no admissible plan can beat, if one can be found.

    Args:
        horizon: The scenario and its years.
        outcomes: By period: those of the best plan found.
        log: How the search for it went.
    """
    case = horizon.cases[0]
    if case.scenario.redraw:
        return Bound(None if case.kept.designated else log.bound, [])
    if case.kept.has_links:
        return Bound(None, [])  # the bounds know nothing of links
    if log.is_proven:
        return Bound(horizon.objective(outcomes), [])
    if len(horizon.cases) == 1:
        return lower_bound(case_within_caps(horizon, 0).problem, outcomes[0], log.bound)
    return Bound(None if log.stopped_by else bound_of_years(horizon), [])
