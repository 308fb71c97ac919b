"""Who may attend where: a mask over a market's pairs.

A pair that is not admitted is no alternative at all. It has no weight, and adds nothing to welfare.
A school admits only the levels that it offers, and under strict boundaries only its own zones.
"""

import numpy as np

from schoolloc_gis.arrays import Bools, Ints
from schoolloc_gis.choice.boundaries import Boundaries, draw_boundaries, has_level
from schoolloc_gis.choice.market import Market
from schoolloc_gis.compiled import kernel


@kernel
def admit(market: Market, layout: Ints, zoned: Ints, is_admitted: Bools) -> None:
    """Find who may attend where under a layout.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        zoned: Receives each zone's school under the layout, or -1.
        is_admitted: Receives, by pair, whether the zone's students may attend the site.
    """
    pair_site = market.pair_site
    pair_start = market.pair_start
    span = spans_under(market, layout)
    for zone in range(len(zoned)):
        level = market.zone_level[zone]
        for pair in range(pair_start[zone], pair_start[zone + 1]):
            is_admitted[pair] = has_level(span[pair_site[pair]], level)
    seats = np.empty(len(layout))
    for site in range(len(layout)):
        seats[site] = market.schools.capacity[site, layout[site]]
    draw_boundaries(market.boundaries, market.demand, market.zone_level, span, seats, zoned)
    _bar_other_schools(market.boundaries, pair_start, pair_site, zoned, is_admitted)


@kernel
def spans_under(market: Market, layout: Ints) -> Ints:
    """By site: the levels that it offers under a layout."""
    span = np.empty(len(layout), np.int64)
    for site in range(len(layout)):
        span[site] = market.schools.span[site, layout[site]]
    return span


@kernel
def _bar_other_schools(
    boundaries: Boundaries | None,
    pair_start: Ints,
    pair_site: Ints,
    zoned: Ints,
    is_admitted: Bools,
) -> None:
    """Under strict boundaries, a zone that has a school may attend no other."""
    if boundaries is None:
        return
    for zone in range(len(zoned)):
        if boundaries.is_strict and zoned[zone] >= 0:
            for pair in range(pair_start[zone], pair_start[zone + 1]):
                is_admitted[pair] &= pair_site[pair] == zoned[zone]


def admitted_pairs(market: Market, layout: Ints) -> tuple[Bools, Ints]:
    """By pair, whether a layout admits it. And by zone, the school of its boundary or -1."""
    zoned = np.full(market.zone_count, -1)
    is_admitted = market.is_offered_under(layout)
    # Without boundaries the answer is known, and a first run need not wait for the compiler.
    if market.boundaries is not None:
        admit(market, np.asarray(layout, np.int64), zoned, is_admitted)
    return is_admitted, zoned


def may_be_zoned(market: Market) -> Bools:
    """By pair: whether some layout could make the site the zone's own school."""
    if market.boundaries is None:
        return np.zeros(len(market.pair_site), bool)
    has_school = market.boundaries.school[market.pair_zone] >= 0
    return has_school & market.boundaries.takes_zones[market.pair_site]
