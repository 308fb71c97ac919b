"""Which of a plan's actions hold when a minute, or a school, is worth half or twice as much."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.cases import Case, Outcome
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.phasing.schedules import Schedule, case_within_caps
from schoolloc_gis.search.phasing.search import best_nearby
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.goals import goal_name
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.record import SearchLog
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.batches import Descent
from schoolloc_gis.search.tabu.logit_surrogate import LogitSurrogate
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.priced import is_small_study, pruned
from schoolloc_gis.search.tabu.tidying import best_to_toggle
from schoolloc_gis.search.tabu.trajectory import Trajectory
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.settings.costs import cost_of_seats
from schoolloc_gis.study.site_options import Size, chosen, layout_actions

Variant = Callable[[Problem], Problem]

# An entry is one group's trip from a zone to a site. Past these, the searches would take too long.
_MOST_ENTRIES = 150_000
_MOST_ENTRIES_OVER_YEARS = 3_000
_NEIGHBOURS_TRIED = 3
_MOST_SWAPS = 80
_MOST_STAND_INS = 3
_NEAR_EQUAL = 0.25  # a stand-in is worse by at most this share of what the closure saves


def assess_firmness(
    horizon: Horizon,
    outcomes: Sequence[Outcome],
    log: SearchLog,
    explanations: dict[str, dict[str, Any]],
    progress: Progress,
) -> dict[str, Any] | None:
    """The summary's `firmness`, or None under a goal whose plan these values do not decide.

    Args:
        horizon: The scenario and its years.
        outcomes: By period: those of the best plan.
        log: How the search for it went.
        explanations: From `explain_actions`.
        progress: Told how far it is.
    """
    outcome = outcomes[-1]
    variants = _variants(outcome.case)
    if not variants or outcome.case.scenario.redraw:
        return None
    if log.stopped_by:
        return {"skipped": "cut_short"}
    entries = outcome.market.demand.today_flows.size * len(outcomes)
    if entries > (_MOST_ENTRIES if len(outcomes) == 1 else _MOST_ENTRIES_OVER_YEARS):
        return {"skipped": "too_large"}
    progress("Trying other values", 0)
    layouts = _best_layouts(horizon, outcome, list(variants.values()))

    ids = outcome.study.sites.ids
    options = outcome.case.options
    done = layout_actions(options, outcome.layout)
    done_instead = {
        name: layout_actions(options, layout)
        for name, layout in zip(variants, layouts, strict=True)
    }
    dropped_at = {
        site: [name for name, own in done_instead.items() if own[site] != done[site]]
        for site in np.flatnonzero(outcome.layout != options.today).tolist()
    }
    added = {
        name: {
            ids[site]: own[site]
            for site in np.flatnonzero(np.isin(own, ["close", "open"]) & (own != done))
        }
        for name, own in done_instead.items()
    }
    shaky = [site for site, names in dropped_at.items() if names and done[site] == "close"]
    stand_ins = _stand_ins(horizon, outcomes, shaky, explanations, added)
    return {
        "skipped": None,
        "variants": list(variants),
        "actions": {
            ids[site]: {
                "holds": not names,
                "dropped_at": names,
                "stand_ins": stand_ins.get(site, {}),
            }
            for site, names in dropped_at.items()
        },
        "added": added,
    }


def _variants(case: Case) -> dict[str, Variant]:
    """By name: the changes of value that could change the best plan under the case's goal."""
    goal = goal_name(case.study.settings, case.scenario)
    variants: dict[str, Variant] = {}
    if goal == "welfare":
        variants["minute_half"] = partial(_with_minute_value, factor=0.5)
        variants["minute_double"] = partial(_with_minute_value, factor=2.0)
    if goal in ("welfare", "cost"):
        fixed = _fixed_costs(case)
        variants["school_half"] = partial(_with_added_cost, by_site=-0.5 * fixed)
        variants["school_double"] = partial(_with_added_cost, by_site=fixed)
    return variants


def _with_minute_value(problem: Problem, factor: float) -> Problem:
    terms = problem.terms.copy()
    terms["weight"][terms["metric"] == metric.LOST_MINUTES] *= factor
    return problem._replace(terms=terms)


def _with_added_cost(problem: Problem, by_site: Floats) -> Problem:
    option_metrics = problem.option_metrics.copy()
    option_metrics[:, 1:, metric.COST] += by_site[:, None]
    return problem._replace(option_metrics=option_metrics)


def _fixed_costs(case: Case) -> Floats:
    """By site: the yearly cost of having a school there at all, whatever its seats."""
    options = case.options
    settings = case.study.settings
    usual = cost_of_seats(np.zeros(len(options.today)), settings)
    saved_by_closing = chosen(options.operating_cost, options.today) - options.operating_cost[:, 0]
    # A school with a cost of its own has the usual share of it fixed.
    fixed_share = ratio(usual, cost_of_seats(case.study.seats_today, settings), 1.0)
    own = np.where(np.isnan(case.study.sites.operating_cost), usual, fixed_share * saved_by_closing)
    return np.where(options.today > 0, np.minimum(own, saved_by_closing), usual)


def _best_layouts(horizon: Horizon, outcome: Outcome, variants: list[Variant]) -> list[Ints]:
    """The last year's layout of each variant's best plan.

    The plan is near each of those, so one short search from it does the work of a whole one.
    """
    if len(horizon.cases) > 1:
        schedule = Schedule.of_plan(outcome.plan, horizon)
        return [best_nearby(_varied(horizon, variant), schedule).option for variant in variants]
    search = outcome.study.settings.search
    few_pairs = pruned(case_within_caps(horizon, 0).problem)

    def search_from_plan(variant: Variant) -> Ints:
        problem = variant(few_pairs)
        rng = np.random.default_rng(search.seed)
        if is_small_study(outcome.problem):
            trajectory = Trajectory(problem, LogitSurrogate(problem), TUNING.priced, rng)
            return trajectory.follow(outcome.layout, Stop())[0].layout
        return Descent(problem, rng, search.effort).follow(outcome.layout, Stop()).layout

    return map_in_threads(search_from_plan, variants)


def _varied(horizon: Horizon, variant: Variant) -> Horizon:
    cases = [case.with_problem(variant(case.problem)) for case in horizon.cases]
    return replace(horizon, cases=cases)


def _stand_ins(
    horizon: Horizon,
    outcomes: Sequence[Outcome],
    closures: list[int],
    explanations: dict[str, dict[str, Any]],
    added: dict[str, dict[str, str]],
) -> dict[int, dict[str, float]]:
    """For some closures: the schools that could close in its place, and how much worse each is.

    The schools tried are those that its students would go to, those that a variant closes, and
    those that came nearest to closing.
    """
    if not closures:
        return {}
    outcome = outcomes[-1]
    ids = outcome.study.sites.ids
    may_close = outcome.problem.allowed[:, 0] & (outcome.layout > 0) & (outcome.problem.today > 0)
    next_closures = best_to_toggle(outcome.problem, outcome, may_close)[:_MOST_STAND_INS]
    elsewhere = [ids[site] for site in next_closures]
    elsewhere += [id_ for own in added.values() for id_ in own if own[id_] == "close"]
    per_closure = max(_MOST_SWAPS // len(closures), 1)
    swaps = []
    for site in closures:
        neighbours = list(explanations[ids[site]]["students_go_to"])[:_NEIGHBOURS_TRIED]
        others = [ids.index(id_) for id_ in dict.fromkeys([*neighbours, *elsewhere])]
        swaps += [(site, other) for other in others if may_close[other]][:per_closure]

    def loss(swap: tuple[int, int]) -> float:
        plan = _swapped(outcome.plan, *swap, outcome)
        swapped = [
            own.case.solve(plan.in_year(year), like=own, accuracy=FINE)
            for year, own in zip(horizon.years, outcomes, strict=True)
        ]
        if not horizon.is_admissible(swapped):
            return np.inf
        worse = horizon.objective(swapped) - horizon.objective(outcomes)
        return max(worse, 0.0) * outcome.before.metrics[metric.COST]

    found: dict[int, dict[str, float]] = {site: {} for site in closures}
    for worse, (site, other) in sorted(zip(map_in_threads(loss, swaps), swaps, strict=True)):
        is_near_equal = worse <= _NEAR_EQUAL * explanations[ids[site]].get("saving", 0)
        if is_near_equal and len(found[site]) < _MOST_STAND_INS:
            found[site][ids[other]] = worse
    return found


def _swapped(plan: Plan, site: int, other: int, outcome: Outcome) -> Plan:
    """The plan with another school closed, in the same year, in place of one that it closes."""
    rest = plan.undone(site, outcome.study)
    years = rest.years | ({other: plan.years[site]} if site in plan.years else {})
    return replace(rest, sizes=rest.sizes | {other: Size(0, 0.0)}, years=years)
