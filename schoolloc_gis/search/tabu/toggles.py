"""What opening or closing each site alone would do, if no school's price of crowding changed."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, run_starts
from schoolloc_gis.choice import market as layers
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.metrics import METRIC_COUNT
from schoolloc_gis.search.problem.model import Problem

_LEAST_SHARE = 3e-3
_NEIGHBOURS = 16
_LARGEST_PULL = 6.0  # under strict assignment, still enough to see where students would go next


class Toggles(NamedTuple):
    """The effects by site, and the working arrays behind them.

    Attributes:
        effect: By site and metric: the change in what the trips add.
        demand: Its students, or those that it would draw.
        mobile: Those of them who would leave per unit of its price, to schools with room.
        neighbour: By site and rank: the sites whose demand it changes most.
        shift: By site and rank: that change.
        zoned: By zone: its school under the plan, or -1.
        site_start: Where each site's entries in `site_pair` start.
        site_pair: The pairs, by site.
        pair_zone: Each pair's zone.
        share: By group and pair: its share of the row, or for an empty site the odds of it.
        mean: By layer, zone and group: the mean of each of the market's layers, and then the share
            in schools with room, and the share who go where they do today.
        felt_start: Where each row's entries in the next two start.
        felt_site: The sites whose share of each row matters.
        felt_share: Those shares.
    """

    effect: Floats
    demand: Floats
    mobile: Floats
    neighbour: Ints
    shift: Floats
    zoned: Ints
    site_start: Ints
    site_pair: Ints
    pair_zone: Ints
    share: Floats
    mean: Floats
    felt_start: Ints
    felt_site: Ints
    felt_share: Floats
    pull: float


_ROOMY = 4
_STAYING = 5


def make_toggles(problem: Problem) -> Toggles:
    """Working arrays for one thread."""
    market = problem.market
    sites = len(problem.today)
    order = np.argsort(market.pair_site, kind="stable")
    entries = market.demand.today_flows.size + 1
    return Toggles(
        effect=np.zeros((sites, METRIC_COUNT)),
        demand=np.zeros(sites),
        mobile=np.zeros(sites),
        neighbour=np.zeros((sites, min(sites, _NEIGHBOURS)), np.int64),
        shift=np.zeros((sites, min(sites, _NEIGHBOURS))),
        zoned=np.full(len(market.students), -1),
        site_start=run_starts(market.pair_site[order], sites),
        site_pair=order,
        pair_zone=market.pair_zone,
        share=np.zeros(market.demand.today_flows.shape),
        mean=np.zeros((6, *market.students.shape)),
        felt_start=np.zeros(market.students.size + 1, np.int64),
        felt_site=np.zeros(entries, np.int64),
        felt_share=np.zeros(entries),
        pull=_LARGEST_PULL
        if market.boundaries and market.boundaries.is_strict
        else min(market.pull, _LARGEST_PULL),
    )


@kernel
def find_shares(
    problem: Problem, layout: Ints, net_utility: Floats, price: Floats, toggles: Toggles
) -> None:
    """Fill in the shares and means. `net_utility` is by group and site, empty sites included."""
    market = problem.market
    share = toggles.share
    mean = toggles.mean
    trips = market.trips
    pair_site = market.pair_site
    (zones, groups) = market.demand.students.shape
    felt_site = toggles.felt_site
    felt_share = toggles.felt_share
    today = market.demand.today_flows
    end = 0
    pull = toggles.pull
    for zone in range(zones):
        pairs = range(market.pair_start[zone], market.pair_start[zone + 1])
        for h in range(groups):
            top = max(market.demand.outside[zone, h], -1e9)
            for pair in pairs:
                share[h, pair] = (
                    trips[layers.LOG_WEIGHT, 0, h, pair]
                    + market.affinity[pair]
                    + net_utility[h, pair_site[pair]]
                )
                share[h, pair] += pull if pair_site[pair] == toggles.zoned[zone] else 0.0
                top = max(top, share[h, pair]) if layout[pair_site[pair]] > 0 else top
            total = outside = np.exp(market.demand.outside[zone, h] - top)
            for pair in pairs:
                share[h, pair] = np.exp(min(share[h, pair] - top, 30.0))
                total += share[h, pair] * (layout[pair_site[pair]] > 0)
            total = total if total > 0 else 1.0
            students = market.demand.students[zone, h]
            for layer in range(len(mean)):
                mean[layer, zone, h] = outside / total if layer == _ROOMY else 0.0
            for pair in pairs:
                site = pair_site[pair]
                part = share[h, pair] = share[h, pair] / total
                felt_site[end] = site
                felt_share[end] = part if layout[site] > 0 else part / (1 + part)
                end += part > _LEAST_SHARE and students > 0
                if layout[site] > 0 and part > 1e-6 and students > 0:
                    for layer in range(1, _ROOMY):
                        mean[layer, zone, h] += part * trips[layer, 0, h, pair]
                    mean[_ROOMY, zone, h] += part * (0.3 if price[site] > 0.2 else 1.0)
                    mean[_STAYING, zone, h] += min(part, today[h, pair] / students)
            toggles.felt_start[zone * groups + h + 1] = end


@kernel
def find_effects(
    problem: Problem,
    layout: Ints,
    state: Equilibrium,
    price: Floats,
    losses: Floats,
    toggles: Toggles,
) -> None:
    """Fill in the rest, once the shares are known. `losses` is each zone's, in minutes."""
    market = problem.market
    share = toggles.share
    mean = toggles.mean
    effect = toggles.effect
    trips = market.trips
    students = market.demand.students
    today = market.demand.today_flows
    felt_start = toggles.felt_start
    felt_site = toggles.felt_site
    felt_share = toggles.felt_share
    groups = students.shape[1]
    shift = np.zeros(len(layout))
    touched = np.empty(len(layout) + 1, np.int64)
    for site in range(len(layout)):
        is_open = layout[site] > 0
        count = 0
        demand = 0.0
        mobile = 0.0
        for m in range(METRIC_COUNT):
            effect[site, m] = 0.0
        for entry in range(toggles.site_start[site], toggles.site_start[site + 1]):
            pair = toggles.site_pair[entry]
            zone = toggles.pair_zone[pair]
            everyone = lost = longer = 0.0
            for h in range(groups):
                size = students[zone, h]
                part = share[h, pair]
                everyone += size
                if part < 1e-5 or size == 0:
                    continue
                # The row's total weight changes by this factor, and its means by `pull`.
                factor = max(1 - part, 1e-9) if is_open else 1 + part
                pull = 1 - 1 / factor
                own = part if is_open else part / factor
                if (factor < 1e-8) if is_open else (factor > 1e12):
                    effect[site, metric.STRANDED] += size * (
                        is_open - np.isnan(state.zone_minutes[zone])
                    )
                    pull = 0.0 if is_open else 1.0
                minutes = -size * np.log(factor) * problem.yardstick.minutes_per_utility[h]
                if toggles.zoned[zone] == site:
                    # The next school, with about half of the rest, gets the pull in its place.
                    regained = np.log(0.5 + 0.5 * np.exp(toggles.pull))
                    minutes -= size * regained * problem.yardstick.minutes_per_utility[h]
                lost += minutes
                effect[site, metric.LOST_MINUTES] += problem.yardstick.group_weight[h] * minutes
                longer += (
                    size
                    * pull
                    * (trips[layers.MINUTES, 0, h, pair] - mean[layers.MINUTES, zone, h])
                )
                for layer, m in (
                    (layers.SUBSIDY, metric.COST),
                    (layers.OVER_LIMIT, metric.OVER_LIMIT),
                ):
                    effect[site, m] += (
                        size * pull * (trips[layer, 0, h, pair] - mean[layer, zone, h])
                    )
                stays = min(size * own, today[h, pair])
                effect[site, metric.DISPLACED] += (
                    stays if is_open else size * own * mean[_STAYING, zone, h] - stays
                )
                roomy = mean[_ROOMY, zone, h]
                demand += size * own
                mobile += (
                    size
                    * own
                    * (
                        roomy - own * (0.3 if price[site] > 0.2 else 1.0)
                        if is_open
                        else roomy / factor
                    )
                )
                row = zone * groups + h
                for k in range(felt_start[row], felt_start[row + 1] * (own > _LEAST_SHARE)):
                    other = felt_site[k]
                    if other != site:
                        touched[count] = other
                        count += shift[other] == 0
                        gain = -pull * felt_share[k]
                        if is_open and layout[other] == 0:
                            gain = felt_share[k] / (factor + felt_share[k] * part) - felt_share[k]
                        shift[other] += size * gain + (1e-12 if is_open else -1e-12)
            if everyone > 0:
                over = losses[zone] - problem.zone_limits.max_loss[zone]
                effect[site, metric.EXCESS_LOSS] += max(over + lost / everyone, 0.0) - max(
                    over, 0.0
                )
                over = state.zone_minutes[zone] - problem.zone_limits.max_minutes[zone]
                if not np.isnan(over):
                    effect[site, metric.DELAY] += max(over + longer / everyone, 0.0) - max(
                        over, 0.0
                    )
        toggles.demand[site] = demand
        toggles.mobile[site] = mobile
        _keep_largest(shift, touched, count, site, toggles.neighbour[site], toggles.shift[site])


@kernel
def _keep_largest(
    shift: Floats, touched: Ints, count: int, site: int, kept: Ints, amounts: Floats
) -> None:
    """List the sites with the largest shifts, padded with `site`, and clear `shift`."""
    for rank in range(len(kept)):
        kept[rank] = site
        amounts[rank] = 0.0
    for k in range(count):
        other = touched[k]
        rank = len(kept) - 1
        if abs(shift[other]) > abs(amounts[rank]):
            while rank > 0 and abs(amounts[rank - 1]) < abs(shift[other]):
                kept[rank] = kept[rank - 1]
                amounts[rank] = amounts[rank - 1]
                rank -= 1
            kept[rank] = other
            amounts[rank] = shift[other]
        shift[other] = 0.0
