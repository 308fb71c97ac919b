"""By which mode students travel, once it is known where they go."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, shares_by
from schoolloc_gis.choice.market import Market
from schoolloc_gis.choice.utility import value_trips
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.travel_table import TravelMatrix

LEAST_FLOW = 1e-11
"""In students. Far-off schools get less, and listing them would fill the memory for nothing."""


@dataclass(frozen=True)
class Journeys:
    """The trips to open schools. All fields but `trips` are by group and trip.

    Attributes:
        trips: The rows of the travel matrix that students use.
        students: How many make the trip.
        paid: What each pays in a year, in fees and travel.
        subsidy: What the planner pays for each under the scenario.
        transport: What the planner pays for each because the trip is long.
        over_time: Whether the trip breaks the time limit.
        over_budget: Whether it breaks the budget.
    """

    trips: TravelMatrix
    students: Floats
    paid: Floats
    subsidy: Floats
    transport: Floats
    over_time: Bools
    over_budget: Bools


def split_by_mode(
    study: Study,
    matrix: TravelMatrix,
    scenario: Scenario,
    market: Market,
    option_fee: Floats,
    flows: Floats,
) -> Journeys:
    """Split each flow over its modes.

    Args:
        study: Gives the tastes and the modes.
        matrix: The trips that the market was built from.
        scenario: Gives the subsidy.
        market: Says which zone and site each pair is.
        option_fee: By site: what its option adds to its fee.
        flows: Students by group and pair.
    """
    used = np.flatnonzero(flows.sum(axis=0) > LEAST_FLOW)
    pair_keys = market.pair_zone[used] * market.site_count + market.pair_site[used]
    order = np.argsort(pair_keys)
    row_keys = matrix.zone * market.site_count + matrix.site
    first_row = np.searchsorted(row_keys, pair_keys[order], "left")
    mode_counts = np.searchsorted(row_keys, pair_keys[order], "right") - first_row
    pair = np.repeat(used[order], mode_counts)
    rows_skipped = first_row - (np.cumsum(mode_counts) - mode_counts)
    trips = matrix.rows(np.arange(len(pair)) + np.repeat(rows_skipped, mode_counts))

    valued = [
        value_trips(study, trips, scenario, group, option_fee[trips.site])
        for group in range(len(flows))
    ]
    mode_shares = np.array([shares_by(pair, own.log_weight, flows.shape[1]) for own in valued])
    return Journeys(
        trips=trips,
        students=flows[:, pair] * mode_shares,
        paid=np.array([own.paid for own in valued]),
        subsidy=np.array([own.subsidy for own in valued]),
        transport=np.array([own.transport for own in valued]),
        over_time=np.array([own.over_time for own in valued]),
        over_budget=np.array([own.over_budget for own in valued]),
    )
