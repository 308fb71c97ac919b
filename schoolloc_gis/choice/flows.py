"""Who travels where, and by which mode, at a solved equilibrium."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, least_by, run_keys, sum_by
from schoolloc_gis.choice.equilibrium import Equilibrium
from schoolloc_gis.choice.market import LOG_WEIGHT, Market
from schoolloc_gis.choice.utility import value_trips
from schoolloc_gis.choice.zoning import hand_on
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import SiteOptions, chosen
from schoolloc_gis.study.travel_table import TravelMatrix

LEAST_FLOW = 1e-11
"""Students. Far-off schools get less, and listing them would fill the memory for nothing."""


@dataclass(frozen=True)
class Journeys:
    """The trips to open schools. All but `trips` are by group and trip.

    Attributes:
        trips: The rows of the travel matrix that students use.
        students: How many make the trip.
        paid: What each pays in a year, in fees and travel.
        subsidy: What the planner pays for each under the scenario.
        transport: What the planner pays for each because it is long.
        over_time: Whether the trip breaks the time limit.
        over_budget: Whether it breaks the budget.
    """

    trips: TravelMatrix
    students: Floats
    paid: Floats
    subsidy: Floats
    transport: Floats
    over_time: np.ndarray
    over_budget: np.ndarray


def label_utility(market: Market, state: Equilibrium) -> Floats:
    """What its size and majority labels add to each site, by group and site."""
    return market.size_utility[:, state.size_label] + market.peer_utility[:, state.majority]


def site_utility(market: Market, layout: Ints, state: Equilibrium) -> Floats:
    """What each site's option and labels are worth, by group and site."""
    return chosen(market.utility, layout).T + label_utility(market, state)


def pair_layer(market: Market, layout: Ints, layer: int) -> Floats:
    """One layer of the market's trips under a plan, by group and pair."""
    fee_class = chosen(market.fee_class, layout)[market.pair_site]
    return market.trips[layer, fee_class, :, np.arange(len(fee_class))].T


def zoned_sites(market: Market, layout: Ints) -> Ints:
    """Each zone's school under a plan, or -1."""
    zoned = np.full(len(market.students), -1)
    if market.zoning is not None:
        hand_on(market.zoning, np.asarray(layout, np.int64), market.capacity, zoned)
    return zoned


def log_weights(market: Market, layout: Ints) -> Floats:
    """By group and pair: the log weight of the trips, with the pull of a zone's own school."""
    logs = pair_layer(market, layout, LOG_WEIGHT)
    if market.zoning is None:
        return logs
    return logs + market.pull * (
        zoned_sites(market, layout)[run_keys(market.pair_start)] == market.pair_site
    )


def pair_flows(market: Market, layout: Ints, state: Equilibrium) -> Floats:
    """Students by group and pair, equation (17)."""
    is_open = layout[market.pair_site] > 0
    zone = run_keys(market.pair_start)[is_open]
    site = market.pair_site[is_open]
    net_utility = site_utility(market, layout, state) - np.logaddexp(0, state.pressure)
    logs = log_weights(market, layout)[:, is_open] + net_utility[:, site]
    flows = np.zeros((len(logs), len(is_open)))
    outside = np.maximum(market.outside, -1e300)
    for h, students in enumerate(market.students.T):
        # The outside option is one more alternative in each zone.
        keys = np.append(zone, np.arange(len(students)))
        both = np.append(logs[h], outside[:, h])
        flows[h, is_open] = students[zone] * _shares(keys, both, len(students))[: len(zone)]
    return flows


def split_by_mode(
    study: Study,
    matrix: TravelMatrix,
    scenario: Scenario,
    market: Market,
    options: SiteOptions,
    layout: Ints,
    flows: Floats,
) -> Journeys:
    """Split flows by group and pair over the modes."""
    used = np.flatnonzero(flows.sum(axis=0) > LEAST_FLOW)
    keys = run_keys(market.pair_start)[used] * len(layout) + market.pair_site[used]
    order = np.argsort(keys)
    rows = matrix.zone * len(layout) + matrix.site
    first, last = (np.searchsorted(rows, keys[order], side) for side in ("left", "right"))
    pair = np.repeat(used[order], last - first)
    trips = matrix.rows(
        np.arange(len(pair)) + np.repeat(last - np.cumsum(last - first), last - first)
    )
    option_fee = chosen(options.fee, layout)[trips.site]
    valued = [value_trips(study, trips, scenario, h, option_fee) for h in range(len(flows))]
    students = np.array(
        [flows[h, pair] * _shares(pair, v.log_weight, flows.shape[1]) for h, v in enumerate(valued)]
    )
    parts = {
        part: np.array([getattr(v, part) for v in valued])
        for part in ("paid", "subsidy", "transport", "over_time", "over_budget")
    }
    return Journeys(trips, students, **parts)


def _shares(keys: Ints, logs: Floats, count: int) -> Floats:
    weights = np.exp(logs + least_by(keys, -logs, count)[keys])
    return weights / sum_by(keys, weights, count)[keys]
