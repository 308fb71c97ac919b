"""Each row's logit shares under a solved layout, with the odds of each site that could open."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice import market as layers
from schoolloc_gis.choice.boundaries import has_level
from schoolloc_gis.choice.logit import crowding_prices, label_utility
from schoolloc_gis.choice.market import Market
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.compiled import kernel
from schoolloc_gis.study.site_options import chosen

FELT_SHARE = 3e-3
"""A site with a smaller share of a row is no neighbour of the row's other sites."""
# Estimates treat a strict boundary as a pull this strong, which still shows where a zone would go
# next. No reported figure depends on it.
_LARGEST_PULL = 6.0
_LARGEST_LOG_ODDS = 30.0
_LOWEST_LOG = -1e9  # stands for the best log weight of a row with no alternative
_FULL_PRICE = 0.2  # a school with a higher price of crowding counts as full
_OPENNESS_WHEN_FULL = 0.3


class RowMeans(NamedTuple):
    """Means over each row's students. Each array is by zone and group.

    Attributes:
        inside: The share that attends a school in the study.
        minutes: The trip, among those who do.
        trip_value: As `Welfare.trip`, among those who do.
        subsidy: What the planner pays for a student's trips.
        over_limit: The share past a time limit or budget.
        price: The price of crowding.
        roomy: The share at schools that could take more, or outside.
        staying: The share that goes where it goes today.
    """

    inside: Floats
    minutes: Floats
    trip_value: Floats
    subsidy: Floats
    over_limit: Floats
    price: Floats
    roomy: Floats
    staying: Floats


class RowShares(NamedTuple):
    """Working arrays for one thread, which `update_shares` fills in.

    Attributes:
        share: By group and pair: the share of the row. For a site that does not offer the row's
            level, it is the odds of the site against all the row's alternatives.
        means: Means over each row.
        price: By site: its price of crowding.
        visible: By group and site: what the school and its labels are worth, without its constant.
        span: By site: the levels that it offers.
        pull: The pull of a zone's own school.
        felt_start: Where each row's entries in the next two start.
        felt_site: The sites with more than `FELT_SHARE` of the row.
        felt_share: Their shares. An empty site has the share that it would get on opening.
    """

    share: Floats
    means: RowMeans
    price: Floats
    visible: Floats
    span: Ints
    pull: float
    felt_start: Ints
    felt_site: Ints
    felt_share: Floats


def make_row_shares(market: Market) -> RowShares:
    """Working arrays for one thread."""
    zones, groups = market.students.shape
    entries = groups * len(market.pair_site)
    is_strict = market.boundaries is not None and market.boundaries.is_strict
    return RowShares(
        share=np.zeros((groups, len(market.pair_site))),
        means=RowMeans(*(np.zeros((zones, groups)) for _ in RowMeans._fields)),
        price=np.zeros(market.site_count),
        visible=np.zeros((groups, market.site_count)),
        span=np.zeros(market.site_count, np.int64),
        pull=_LARGEST_PULL if is_strict else min(market.pull, _LARGEST_PULL),
        felt_start=np.zeros(zones * groups + 1, np.int64),
        felt_site=np.zeros(entries, np.int64),
        felt_share=np.zeros(entries),
    )


def update_shares(market: Market, layout: Ints, state: Equilibrium, rows: RowShares) -> None:
    """Work out each row's shares under a solved layout.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        state: The layout's equilibrium.
        rows: Receives the shares, and their means.
    """
    is_open = layout > 0
    schools = market.schools
    as_it_is = chosen(schools.utility, layout).T + label_utility(market, state)
    # Nothing is known of a new school's labels, so they are taken to be half as good as can be.
    if_opened = schools.utility[:, 1].T + 0.5 * market.labels.best_utility[:, None]
    rows.visible[:] = np.where(is_open, as_it_is, if_opened) - schools.constant
    rows.price[:] = np.where(is_open, crowding_prices(state), 0.0)
    rows.span[:] = chosen(schools.span, layout)
    _find_shares(market, layout, state.zoned, rows)


@kernel
def openness(price: float) -> float:
    """How readily a school with some price of crowding takes more students: 1 if it has room."""
    return _OPENNESS_WHEN_FULL if price > _FULL_PRICE else 1.0


@kernel
def _find_shares(market: Market, layout: Ints, zoned: Ints, rows: RowShares) -> None:
    students = market.demand.students
    today_flows = market.demand.today_flows
    zones, groups = students.shape
    trips = market.trips
    affinity = market.affinity
    pair_site = market.pair_site
    constant = market.schools.constant
    shares, means, price, visible, span, pull, felt_start, felt_site, felt_share = rows
    end = 0
    for zone in range(zones):
        pairs = range(market.pair_start[zone], market.pair_start[zone + 1])
        level = market.zone_level[zone]
        for group in range(groups):
            # `shares` holds log weights, then weights, and at last shares.
            top = max(market.demand.outside[zone, group], _LOWEST_LOG)
            for pair in pairs:
                site = pair_site[pair]
                log = trips[layers.LOG_WEIGHT, layers.LOWEST_FEE, group, pair] + affinity[pair]
                log += visible[group, site] + constant[site] - price[site]
                if site == zoned[zone]:
                    log += pull
                shares[group, pair] = log
                if has_level(span[site], level):
                    top = max(top, log)
            outside = np.exp(market.demand.outside[zone, group] - top)
            total = outside
            for pair in pairs:
                shares[group, pair] = np.exp(min(shares[group, pair] - top, _LARGEST_LOG_ODDS))
                if has_level(span[pair_site[pair]], level):
                    total += shares[group, pair]
            if total == 0:
                total = 1.0

            size = students[zone, group]
            inside = 0.0
            minutes = 0.0
            trip_value = 0.0
            subsidy = 0.0
            over_limit = 0.0
            mean_price = 0.0
            roomy = outside / total
            staying = 0.0
            for pair in pairs:
                site = pair_site[pair]
                share = shares[group, pair] / total
                shares[group, pair] = share
                if size == 0:
                    continue
                is_offered = has_level(span[site], level)
                if share > FELT_SHARE and (is_offered or layout[site] == 0):
                    felt_site[end] = site
                    felt_share[end] = share if is_offered else share / (1 + share)
                    end += 1
                if is_offered:
                    inside += share
                    minutes += share * trips[layers.MINUTES, layers.LOWEST_FEE, group, pair]
                    trip = trips[layers.LOG_WEIGHT, layers.LOWEST_FEE, group, pair]
                    trip_value += share * (trip + visible[group, site])
                    subsidy += share * trips[layers.SUBSIDY, layers.LOWEST_FEE, group, pair]
                    over_limit += share * trips[layers.OVER_LIMIT, layers.LOWEST_FEE, group, pair]
                    mean_price += share * price[site]
                    roomy += share * openness(price[site])
                    staying += min(share, today_flows[group, pair] / size)
            felt_start[zone * groups + group + 1] = end
            means.inside[zone, group] = inside
            means.minutes[zone, group] = minutes / inside if inside > 0 else 0.0
            means.trip_value[zone, group] = trip_value / inside if inside > 0 else 0.0
            means.subsidy[zone, group] = subsidy
            means.over_limit[zone, group] = over_limit
            means.price[zone, group] = mean_price
            means.roomy[zone, group] = roomy
            means.staying[zone, group] = staying
