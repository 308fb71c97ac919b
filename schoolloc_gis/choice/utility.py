"""The weight of each way to get to each school, equations (5) to (9)."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Floats, least_by
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.travel_table import TravelMatrix

# With this over the budget as steepness, a cost at 70% of the budget is hardly felt.
_BUDGET_STEEPNESS = 20.0


@dataclass(frozen=True)
class Trips:
    """What each row of the travel matrix is to one group.

    Attributes:
        log_weight: The log of its weight, before the school's own utility and crowding.
        paid: Fees and travel costs that the family pays in a year.
        subsidy: What the planner pays in a year under the scenario.
        transport: What the planner pays for a long trip, in any scenario.
        cut_off: The part of `log_weight` that comes from the time limit and the budget.
        over_time: Whether it breaks the mode's time limit.
        over_budget: Whether it breaks the group's budget.
    """

    log_weight: Floats
    paid: Floats
    subsidy: Floats
    transport: Floats
    cut_off: Floats
    over_time: np.ndarray
    over_budget: np.ndarray


def cut_offset(eta: float) -> float:
    """The shift that leaves an alternative the share `eta` of its weight, exactly at a limit."""
    return float(np.log((1 - eta) / eta))


def value_trips(
    study: Study, matrix: TravelMatrix, scenario: Scenario, group: int, option_fee: Floats | float
) -> Trips:
    """Value every trip for one group. `option_fee` is what the site's option adds to its fee."""
    settings = study.settings
    choice = study.settings.choice
    name, tastes = list(settings.groups.items())[group]
    covered = settings.modes if scenario.subsidy_modes is None else scenario.subsidy_modes
    shares = np.array(
        [scenario.subsidy.get(name, 0) * (mode in covered) for mode in settings.modes]
    )
    fare, transport = _after_transport(study, matrix)
    subsidy = fare * shares[matrix.mode]
    paid = study.sites.fee[matrix.site] + option_fee + fare - subsidy
    utility = (
        np.array([tastes.modes[mode] for mode in settings.modes])[matrix.mode]
        + (tastes.time or 0) * matrix.minutes
        - (tastes.money or 0) * paid
    )
    if matrix.affinity is not None:
        utility += matrix.affinity
    if tastes.log_time:
        utility += tastes.log_time * np.log1p(matrix.minutes)
    limits = np.array([mode.max_minutes for mode in settings.modes.values()], float)
    late = matrix.minutes - limits[matrix.mode]
    cut_off = _cut(late, choice.time_steepness, choice.eta)
    budget = np.inf if tastes.budget is None else tastes.budget
    if np.isfinite(budget):
        span = budget or settings.price_level or 1
        cut_off += _cut(
            paid - budget, choice.budget_steepness or _BUDGET_STEEPNESS / span, choice.eta
        )
    return Trips(
        choice.scale * utility + cut_off, paid, subsidy, transport, cut_off, late > 0, paid > budget
    )


def _after_transport(study: Study, matrix: TravelMatrix) -> tuple[Floats, Floats]:
    """What each trip costs the family and the planner, where the planner pays for long ones."""
    rule = study.settings.costs.transport
    modes = list(study.settings.modes)
    if rule is None:
        return matrix.cost, np.zeros(len(matrix.cost))
    pairs, pair = np.unique(matrix.zone * len(study.sites.ids) + matrix.site, return_inverse=True)
    km = least_by(pair, matrix.km, len(pairs))[pair]
    covered = rule.modes or (["public"] if "public" in modes else modes)
    is_paid = np.isin(modes, covered)[matrix.mode] & (km > rule.beyond_km)
    is_priced = rule.per_student is not None or rule.per_km is not None
    price = (rule.per_student or 0) + (rule.per_km or 0) * km if is_priced else matrix.cost
    return matrix.cost * ~is_paid, price * is_paid


def _cut(excess: Floats, steepness: float, eta: float) -> Floats:
    return -np.logaddexp(0, steepness * excess + cut_offset(eta))
