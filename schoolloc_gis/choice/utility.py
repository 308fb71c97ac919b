"""The weight of each way to get to each school, equations (5) to (9)."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, least_by
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.travel_table import TravelMatrix

# Unless the study states one, the steepness is this divided by the budget. A family then hardly
# minds a cost of 70% of its budget.
_BUDGET_STEEPNESS = 20.0


@dataclass(frozen=True)
class Trips:
    """What each row of the travel matrix is to one group.

    Attributes:
        log_weight: The log of its weight, before the school's own utility, affinity and crowding.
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
    over_time: Bools
    over_budget: Bools


def cut_offset(eta: float) -> float:
    """The shift that leaves an alternative the share `eta` of its weight, exactly at a limit."""
    return float(np.log((1 - eta) / eta))


def value_trips(
    study: Study, matrix: TravelMatrix, scenario: Scenario, group: int, option_fee: Floats | float
) -> Trips:
    """Value every trip for one group.

    Args:
        study: Gives the tastes, the fees and the transport that the planner pays for.
        matrix: The trips.
        scenario: Gives the subsidy.
        group: The group's position.
        option_fee: What the site's option adds to its fee: by trip, or one sum for all.
    """
    settings = study.settings
    choice = study.settings.choice
    name, tastes = list(settings.groups.items())[group]
    covered = settings.modes if scenario.subsidy_modes is None else scenario.subsidy_modes
    subsidised_share = np.where(
        np.isin(list(settings.modes), list(covered)), scenario.subsidy.get(name, 0.0), 0.0
    )
    fare, transport = _after_transport(study, matrix)
    subsidy = fare * subsidised_share[matrix.mode]
    paid = study.sites.fee[matrix.site] + option_fee + fare - subsidy
    utility = (
        np.array([tastes.modes[mode] for mode in settings.modes])[matrix.mode]
        + (tastes.time or 0) * matrix.minutes
        - (tastes.money or 0) * paid
    )
    if tastes.log_time:
        utility += tastes.log_time * np.log1p(matrix.minutes)
    limits = np.array([mode.max_minutes for mode in settings.modes.values()], float)
    late = matrix.minutes - limits[matrix.mode]
    cut_off = _cut(late, choice.time_steepness, choice.eta)
    budget = np.inf if tastes.budget is None else tastes.budget
    if np.isfinite(budget):
        usual_steepness = _BUDGET_STEEPNESS / (budget or settings.price_level or 1)
        cut_off += _cut(paid - budget, choice.budget_steepness or usual_steepness, choice.eta)
    return Trips(
        log_weight=choice.scale * utility + cut_off,
        paid=paid,
        subsidy=subsidy,
        transport=transport,
        cut_off=cut_off,
        over_time=late > 0,
        over_budget=paid > budget,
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
    price = matrix.cost
    if rule.per_student is not None or rule.per_km is not None:
        price = (rule.per_student or 0) + (rule.per_km or 0) * km
    return np.where(is_paid, 0.0, matrix.cost), np.where(is_paid, price, 0.0)


def _cut(excess: Floats, steepness: float, eta: float) -> Floats:
    return -np.logaddexp(0, steepness * excess + cut_offset(eta))
