"""Displaced students favour schools near the one that they lose, and under the same board.

A plain logit would spread them just like the rest of their zone. The *lean* is what must be added
to each log weight to spread them in the favoured way. It leaves a row's total weight as it is.
Welfare counts the trips that result, and never the lean itself, so the lower bounds still hold.
"""

import numpy as np

from schoolloc_gis.arrays import TINY, Bools, Floats, Ints
from schoolloc_gis.choice.admission import spans_under
from schoolloc_gis.choice.boundaries import has_level
from schoolloc_gis.choice.market import LOG_WEIGHT, Market
from schoolloc_gis.compiled import kernel

# In log weight, as found on real closures in the Netherlands. See docs/validation.md.
_SAME_BOARD = 1.0
_PER_KM = -0.3
_FARTHEST_KM = 100.0  # past this, weights could underflow
_LEAST_SHARE = 1e-3  # of a row: fewer displaced students than this spread like all others


def make_lean(market: Market) -> Floats:
    """An array for `find_lean` to fill. It has no pairs where the displaced favour no school."""
    pairs = len(market.pair_site) if market.kinship.is_felt else 0
    return np.zeros((market.students.shape[1], pairs))


@kernel
def find_lean(market: Market, layout: Ints, zoned: Ints, is_admitted: Bools, lean: Floats) -> None:
    """Fill in `lean`, by group and pair.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        zoned: Each zone's school under the layout, or -1.
        is_admitted: By pair: whether the zone's students may attend the site.
        lean: From `make_lean`.
    """
    if lean.shape[1] == 0:
        return
    pair_site = market.pair_site
    today_flows = market.demand.today_flows
    strength = market.kinship.strength
    span = spans_under(market, layout)
    # Shares, by place among a zone's pairs: under the plain logit, of all the row's displaced
    # students, and of those who lose one school.
    usual = np.empty(len(layout))
    moved = np.empty(len(layout))
    favoured = np.empty(len(layout))
    for zone in range(len(zoned)):
        level = market.zone_level[zone]
        first = market.pair_start[zone]
        last = market.pair_start[zone + 1]
        for group in range(len(lean)):
            attending = 0.0
            for pair in range(first, last):
                lean[group, pair] = 0.0
                attending += today_flows[group, pair]
            displaced = 0.0
            for pair in range(first, last):
                lost = pair_site[pair]
                if has_level(span[lost], level) or strength[lost] == 0:
                    continue
                if today_flows[group, pair] <= _LEAST_SHARE * attending:
                    continue
                if displaced == 0:
                    _usual_shares(market, layout, zone, group, zoned[zone], is_admitted, usual)
                    for place in range(last - first):
                        moved[place] = 0.0
                share = today_flows[group, pair] / attending
                displaced += share
                _favoured_shares(market, zone, lost, usual, favoured)
                for place in range(last - first):
                    moved[place] += share * favoured[place]
            if displaced == 0:
                continue
            for place in range(last - first):
                if usual[place] > 0:
                    factor = max(1 - displaced, 0.0) + moved[place] / usual[place]
                    lean[group, first + place] = np.log(max(factor, TINY))


@kernel
def _usual_shares(
    market: Market,
    layout: Ints,
    zone: int,
    group: int,
    zoned_site: int,
    is_admitted: Bools,
    shares: Floats,
) -> None:
    """Fill in, for each pair of a zone, the logit's share before crowding and labels."""
    first = market.pair_start[zone]
    count = market.pair_start[zone + 1] - first
    pair_site = market.pair_site
    fee_class = market.schools.fee_class
    utility = market.schools.utility
    trips = market.trips
    affinity = market.affinity
    best = -np.inf
    for place in range(count):
        pair = first + place
        shares[place] = -np.inf
        if is_admitted[pair]:
            site = pair_site[pair]
            trip = trips[LOG_WEIGHT, fee_class[site, layout[site]], group, pair]
            pull = market.pull if site == zoned_site else 0.0
            shares[place] = trip + affinity[pair] + pull + utility[site, layout[site], group]
            best = max(best, shares[place])
    for place in range(count):
        shares[place] = np.exp(shares[place] - best) if shares[place] > -np.inf else 0.0
    _scale_to_one(shares, count)


@kernel
def _favoured_shares(market: Market, zone: int, lost: int, usual: Floats, shares: Floats) -> None:
    """Fill in, for each pair of a zone, its share of the students who lose a school."""
    first = market.pair_start[zone]
    count = market.pair_start[zone + 1] - first
    pair_site = market.pair_site
    strength, xy_km, board = market.kinship
    for place in range(count):
        shares[place] = 0.0
        if usual[place] > 0:
            site = pair_site[first + place]
            east = xy_km[site, 0] - xy_km[lost, 0]
            north = xy_km[site, 1] - xy_km[lost, 1]
            appeal = _PER_KM * min(np.sqrt(east * east + north * north), _FARTHEST_KM)
            if board[lost] >= 0 and board[site] == board[lost]:
                appeal += _SAME_BOARD
            shares[place] = usual[place] * np.exp(strength[lost] * appeal)
    _scale_to_one(shares, count)


@kernel
def _scale_to_one(weights: Floats, count: int) -> None:
    total = 0.0
    for place in range(count):
        total += weights[place]
    if total > 0:
        for place in range(count):
            weights[place] /= total
