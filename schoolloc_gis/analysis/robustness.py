"""Whether a plan survives doubt: the scenario solved again under seeded draws."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schoolloc_gis.analysis.tables import ACTIONS, actions
from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.calibration.rolls import fit_today
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.cases import Outcome, pose, solve_today
from schoolloc_gis.search.optimise import optimise
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.costs import CHANGE_COSTS
from schoolloc_gis.study.settings.defaults import has_paper_types
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.travel_table import TravelMatrix


@dataclass(frozen=True)
class Advice:
    """A recommended plan, with all that is needed to doubt it on another machine."""

    study: Study
    matrix: TravelMatrix
    scenario: Scenario
    students: Floats
    layout: Ints


@dataclass(frozen=True)
class Draw:
    """One draw's best actions (None if no plan is admissible), and how the advice does in it."""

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


def assess_robustness(outcome: Outcome, spread: Spreader, progress: Progress) -> dict[str, Any]:
    """The share of draws in which each action is chosen, and the plan's regret."""
    case = outcome.case
    count = outcome.case.study.settings.robustness.draws
    draws = []
    advice = Advice(
        case.study, case.matrix, case.scenario, case.problem.market.students, outcome.score.layout
    )
    for draw in spread(solve_draw, advice, range(count)):
        draws.append(draw)
        progress("Robustness", len(draws) / count)
    chosen = np.array([draw.actions for draw in draws if draw.actions is not None], str).reshape(
        -1, len(advice.layout)
    )
    shares = {
        action: (chosen == action).sum(axis=0) / max(len(chosen), 1)
        for action in (*ACTIONS, "unused")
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
            for site, id_ in enumerate(case.study.sites.ids)
        },
    }


def solve_draw(advice: Advice, number: int) -> Draw:
    """Solve one draw. Its factors depend only on the seed and its number, in every scenario."""
    search = advice.study.settings.search
    study, students = perturbed(
        advice.study, advice.students, np.random.default_rng([search.seed, number])
    )
    # Tastes are in doubt, but the rolls and the share outside are not.
    fitted = fit_today(study, advice.matrix).case
    today = solve_today(fitted.study, advice.matrix, students, None, fitted.problem.market)
    study = fitted.study
    case = pose(today, advice.scenario)
    advised = case.outcome(advice.layout).score
    quick = search.model_copy(
        update={"effort": TUNING.quick_effort * search.effort, "seed": search.seed + number}
    )
    try:
        optimum = optimise(
            study, case.matrix, case.scenario, case.problem, quick, silent, (advice.layout,)
        )
    except NoAdmissiblePlanError:
        return Draw(None, False, np.nan)
    if optimum.stopped_by == "interrupt":
        raise KeyboardInterrupt
    best = optimum.plans[0]
    regret = max(advised.objective - best.objective, 0.0)
    return Draw(
        actions(Outcome(case, best)), advised.admissible, regret, optimum.stopped_by is not None
    )


def perturbed(study: Study, students: Floats, rng: np.random.Generator) -> tuple[Study, Floats]:
    """The study and its students, with each doubtful figure times a random factor of mean 1."""
    settings = study.settings
    spread = study.settings.robustness
    if study.years and study.years.is_forecast:
        errors = {
            "demand": study.years.area_spread[-1],
            "zone_demand": study.years.local_spread[-1],
        }
        spread = spread.model_copy(
            update={key: own for key, own in errors.items() if key not in spread.model_fields_set}
        )

    def factor(sigma: float, size: Any = None) -> Any:
        return rng.lognormal(-(sigma**2) / 2, sigma, size)

    def scaled(section: Any, **factors: float) -> Any:
        return section.model_copy(
            update={key: getattr(section, key) * by for key, by in factors.items()}
        )

    groups = {
        name: scaled(
            group,
            time=(haste := factor(spread.tastes)),
            log_time=haste,
            money=factor(spread.tastes),
        )
        for name, group in settings.groups.items()
    }
    types = {
        name: scaled(kind, operating_cost=factor(spread.costs))
        for name, kind in settings.types.items()
    }
    changes = factor(spread.costs, len(CHANGE_COSTS))
    costs = scaled(settings.costs, **dict(zip(CHANGE_COSTS, changes, strict=True)))
    own_costs = study.sites.operating_cost * factor(spread.costs, len(study.sites.ids))
    sites = replace(
        study.sites, operating_cost=own_costs, change_costs=study.sites.change_costs * changes
    )
    demand = factor(spread.demand) * factor(spread.zone_demand, (len(students), 1))
    if costs.per_school is not None and not has_paper_types(settings):
        costs = scaled(costs, per_school=factor(spread.costs), per_seat=factor(spread.costs))
        types = {
            name: kind.model_copy(
                update={"operating_cost": costs.per_school + costs.per_seat * kind.capacity}
            )
            for name, kind in types.items()
        }
    settings = settings.model_copy(update={"groups": groups, "types": types, "costs": costs})
    return replace(study, settings=settings, sites=sites), students * demand
