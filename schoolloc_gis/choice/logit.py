"""The logit over a market's pairs, in NumPy: log weights, logsums, shares and flows.

Arrays of log weights are by group and pair. Minus infinity marks a pair that is no alternative.
"""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, log_sum_by
from schoolloc_gis.choice.admission import admitted_pairs, may_be_zoned
from schoolloc_gis.choice.displaced import find_lean, make_lean
from schoolloc_gis.choice.market import LOG_WEIGHT, Market
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.study.site_options import chosen


def pair_layer(market: Market, layout: Ints, layer: int) -> Floats:
    """By group and pair: one layer of the market's trips.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option, which sets its fee.
        layer: `LOG_WEIGHT`, `MINUTES`, `SUBSIDY` or `OVER_LIMIT`.
    """
    fee_class = chosen(market.schools.fee_class, layout)[market.pair_site]
    return market.trips[layer, fee_class, :, np.arange(len(fee_class))].T


def label_utility(market: Market, state: Equilibrium) -> Floats:
    """By group and site: what the school's size and majority labels add to its log weight."""
    labels = market.labels
    return labels.size_utility[:, state.size_label] + labels.peer_utility[:, state.majority]


def crowding_prices(state: Equilibrium) -> Floats:
    """By site: what crowding takes off the school's log weight."""
    return np.logaddexp(0, state.pressure)


def trip_log_weights(market: Market, layout: Ints) -> Floats:
    """The log weights under a layout, before what the schools themselves are worth.

    They hold the trip, the pair's affinity, and the pull of the zone's own school.
    """
    is_admitted, zoned = admitted_pairs(market, layout)
    logs = pair_layer(market, layout, LOG_WEIGHT) + market.affinity
    if market.pull:
        logs += market.pull * (zoned[market.pair_zone] == market.pair_site)
    logs[:, ~is_admitted] = -np.inf
    return logs


def log_weights(market: Market, layout: Ints, state: Equilibrium | None = None) -> Floats:
    """By group and pair: the whole log weight under a layout.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        state: The layout's equilibrium. Without it, labels and crowding are left out.
    """
    by_site = chosen(market.schools.utility, layout).T
    if state is not None:
        by_site = by_site + label_utility(market, state) - crowding_prices(state)
    return trip_log_weights(market, layout) + by_site[:, market.pair_site]


def best_log_weights(market: Market) -> Floats:
    """The most that each log weight can be under any layout, before labels. All are finite."""
    best_utility = market.schools.utility[:, 1:].max(axis=1).T
    logs = market.trips[LOG_WEIGHT].max(axis=0) + best_utility[:, market.pair_site]
    logs += market.affinity
    if market.pull:
        logs += market.pull * may_be_zoned(market)
    return logs


def logsums(market: Market, logs: Floats) -> Floats:
    """By zone and group: the log of the total weight of its schools, or minus infinity."""
    is_used = np.isfinite(logs).any(axis=0)
    zone = market.pair_zone[is_used]
    return np.column_stack([log_sum_by(zone, own[is_used], market.zone_count) for own in logs])


def shares(market: Market, logs: Floats, *, with_outside: bool = True) -> Floats:
    """By group and pair: the share of the row that goes there.

    Args:
        market: The students, and the schools within their reach.
        logs: By group and pair: the log weight.
        with_outside: Whether some may attend no school. If not, a row's shares add up to 1.
    """
    totals = logsums(market, logs)
    if with_outside:
        totals = np.logaddexp(totals, market.demand.outside)
    # A row with no alternative has no shares, whatever it is divided by.
    totals[np.isinf(totals)] = 0.0
    return np.exp(logs - totals[market.pair_zone].T)


def pair_flows(market: Market, layout: Ints, state: Equilibrium) -> Floats:
    """By group and pair: the students who go there in an equilibrium, equation (17).

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        state: The layout's equilibrium.
    """
    logs = log_weights(market, layout, state)
    if market.kinship.is_felt:
        is_admitted, zoned = admitted_pairs(market, layout)
        lean = make_lean(market)
        find_lean(market, np.asarray(layout, np.int64), zoned, is_admitted, lean)
        logs += lean
    return market.students[market.pair_zone].T * shares(market, logs)
