"""Whether a plan survives doubt: the scenario solved again under seeded draws."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from schoolloc_gis.analysis.tables import actions, actions_of
from schoolloc_gis.arrays import Floats, ratio
from schoolloc_gis.calibration.rolls import fit_today
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.cases import solve_today
from schoolloc_gis.search.horizon import Horizon, pose_horizon, solve_baselines
from schoolloc_gis.search.planner import best_plans
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.settings.costs import CHANGE_COSTS
from schoolloc_gis.study.settings.defaults import has_paper_types
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.settings.section import Section
from schoolloc_gis.study.travel_table import TravelMatrix

AnySection = TypeVar("AnySection", bound=Section)


@dataclass(frozen=True)
class Advice:
    """A recommended plan, with all that is needed to doubt it on another machine.

    Attributes:
        study: The zones, sites and settings.
        matrix: Its trips.
        scenario: The goal, the rules and the subsidy.
        students: By period, zone and group: how many live there.
        plan: What is recommended.
    """

    study: Study
    matrix: TravelMatrix
    scenario: Scenario
    students: list[Floats]
    plan: Plan


@dataclass(frozen=True)
class Draw:
    """What one draw found.

    Attributes:
        actions: By site: the action of its best plan. None if no plan is admissible.
        is_admissible: Whether the advice keeps the rules in it.
        regret: How much worse the advice scores than its best plan.
        is_cut_short: Whether the time limit ended its search.
    """

    actions: np.ndarray | None
    is_admissible: bool
    regret: float
    is_cut_short: bool = False


Spreader = Callable[[Callable[[Advice, int], Draw], Advice, range], Iterable[Draw]]
"""Calls a function on the advice and each number, here or on a cluster, and answers in order."""


def one_by_one(
    work: Callable[[Advice, int], Draw], advice: Advice, numbers: range
) -> Iterable[Draw]:
    """A `Spreader` for this machine, where each search uses all cores."""
    return (work(advice, number) for number in numbers)


def assess_robustness(
    horizon: Horizon, plan: Plan, spread: Spreader, progress: Progress
) -> dict[str, Any]:
    """The share of draws in which each action is chosen, and the plan's regret.

    Args:
        horizon: The scenario and its years.
        plan: The recommended plan.
        spread: Runs the draws, here or on a cluster.
        progress: Told the share of the draws that is done.
    """
    first = horizon.cases[0]
    study = first.study
    count = study.settings.robustness.draws
    students = [case.problem.market.students for case in horizon.cases]
    advice = Advice(study, first.matrix, first.scenario, students, plan)
    draws = []
    for draw in spread(solve_draw, advice, range(count)):
        draws.append(draw)
        progress("Robustness", len(draws) / count)
    with_plan = [draw.actions for draw in draws if draw.actions is not None]
    chosen = np.array(with_plan, str).reshape(-1, len(study.sites.ids))
    shares = {
        action: (chosen == action).sum(axis=0) / max(len(chosen), 1)
        for action in (*actions_of(study), "unused")
    }
    regrets = [draw.regret for draw in draws if draw.is_admissible]
    return {
        "draws": count,
        "draws_without_plan": count - len(chosen),
        "draws_cut_short": sum(draw.is_cut_short for draw in draws),
        "admissible_share": len(regrets) / count,
        "mean_regret": float(np.mean(regrets)) if regrets else None,
        "max_regret": max(regrets, default=None),
        "shares": {
            id_: {action: share[site] for action, share in shares.items() if share[site]}
            for site, id_ in enumerate(study.sites.ids)
        },
    }


def solve_draw(advice: Advice, number: int) -> Draw:
    """Solve one draw. Its factors depend only on the seed and its number, in every scenario."""
    horizon = draw_horizon(advice, number)
    search = advice.study.settings.search
    quick = search.model_copy(
        update={"effort": TUNING.quick_effort * search.effort, "seed": search.seed + number}
    )
    try:
        plans, log = best_plans(horizon, quick, silent, starts=[advice.plan])
    except NoAdmissiblePlanError:
        return Draw(None, False, np.nan)
    if log.stopped_by == "interrupt":
        raise KeyboardInterrupt
    advised = horizon.solve(advice.plan)
    best = horizon.solve(plans[0])
    regret = max(horizon.objective(advised) - horizon.objective(best), 0.0)
    is_cut_short = log.stopped_by is not None
    return Draw(actions(best[-1]), horizon.is_admissible(advised), regret, is_cut_short)


def draw_horizon(advice: Advice, number: int) -> Horizon:
    """The scenario, with each doubtful figure times a random factor whose mean is 1."""
    rng = np.random.default_rng([advice.study.settings.search.seed, number])
    study = _with_other_costs(_with_other_tastes(advice.study, rng), rng)
    # Tastes are in doubt, but the rolls and the share outside are not.
    if study.settings.robustness.tastes:
        today = fit_today(study, advice.matrix)
    else:
        today = solve_today(study, advice.matrix)
    factors = _demand_factors(study, rng)
    students = [factor * own for factor, own in zip(factors, advice.students, strict=True)]
    return pose_horizon(solve_baselines(today, students), advice.scenario, study.years)


def _factor(rng: np.random.Generator, spread: float, size: Any = None) -> Any:
    """A random factor whose mean is 1, and whose log has the standard deviation `spread`."""
    return rng.lognormal(-(spread**2) / 2, spread, size)


def _scaled(section: AnySection, **factors: float) -> AnySection:
    scaled = {key: getattr(section, key) * factor for key, factor in factors.items()}
    return section.model_copy(update=scaled)


def _with_other_tastes(study: Study, rng: np.random.Generator) -> Study:
    spread = study.settings.robustness.tastes
    groups = {}
    for name, group in study.settings.groups.items():
        haste = _factor(rng, spread)
        groups[name] = _scaled(group, time=haste, log_time=haste, money=_factor(rng, spread))
    return replace(study, settings=study.settings.model_copy(update={"groups": groups}))


def _with_other_costs(study: Study, rng: np.random.Generator) -> Study:
    settings = study.settings
    spread = settings.robustness.costs
    types = {
        name: _scaled(kind, operating_cost=_factor(rng, spread))
        for name, kind in settings.types.items()
    }
    changes = _factor(rng, spread, len(CHANGE_COSTS))
    costs = _scaled(settings.costs, **dict(zip(CHANGE_COSTS, changes, strict=True)))
    sites = replace(
        study.sites,
        operating_cost=study.sites.operating_cost * _factor(rng, spread, len(study.sites.ids)),
        change_costs=study.sites.change_costs * changes,
        repairs=study.sites.repairs * changes[-1],
    )
    per_school = settings.costs.per_school
    per_seat = settings.costs.per_seat
    if per_school is not None and per_seat is not None and not has_paper_types(settings):
        by_school = _factor(rng, _spread_of_fixed_cost(study))
        by_seat = _factor(rng, spread)
        costs = _scaled(costs, per_school=by_school, per_seat=by_seat)
        # Closing a school that has a budget saves the fixed part of it. That is one estimate for
        # all such schools, so they share one error.
        with_budget = by_school * study.sites.operating_cost
        own_costs = np.where(sites.budget > 0, with_budget, sites.operating_cost)
        sites = replace(sites, operating_cost=own_costs)
        # A type that was priced from these two costs stays in step with them.
        for name, kind in settings.types.items():
            if kind.operating_cost == per_school + per_seat * kind.capacity:
                cost = by_school * per_school + by_seat * per_seat * kind.capacity
                types[name] = kind.model_copy(update={"operating_cost": cost})
    settings = settings.model_copy(update={"types": types, "costs": costs})
    return replace(study, settings=settings, sites=sites)


def _spread_of_fixed_cost(study: Study) -> float:
    """The error of the fit to the budgets, where there is one and the study states no spread."""
    doubt = study.settings.robustness
    fit = study.cost_fit
    if fit is None or not fit.is_used or fit.fixed <= 0 or "costs" in doubt.model_fields_set:
        return doubt.costs
    return float(np.sqrt(np.log1p((fit.fixed_error / fit.fixed) ** 2)))


def _demand_factors(study: Study, rng: np.random.Generator) -> list[Floats]:
    """By period: a factor on each zone's students, as a column.

    A zone's error has the same direction in every year, and grows with the years.
    """
    doubt = study.settings.robustness
    years = study.years
    area = doubt.demand
    local = doubt.zone_demand
    if years and years.is_forecast:
        # The forecast's own errors serve for any spread that the study does not state.
        if "demand" not in doubt.model_fields_set:
            area = years.area_spread[-1]
        if "zone_demand" not in doubt.model_fields_set:
            local = years.local_spread[-1]
    in_last_year = _factor(rng, area) * _factor(rng, local, (len(study.areas.ids), 1))
    in_last_year = in_last_year[study.zone_area]
    if years is None:
        return [in_last_year]
    spreads = np.hypot(years.area_spread, years.local_spread)
    return [in_last_year**share for share in ratio(spreads, spreads[-1], 1.0)]
