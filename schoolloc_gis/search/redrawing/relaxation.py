"""The same problem with zones that may be split and boundaries in any number of pieces.

Each limit gets a price (a Lagrangian relaxation). Every unit then picks its school alone, and every
school its size. Any prices give a lower bound, and good ones give a drawing to start from.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.compiled import inner_kernel, lean_kernel
from schoolloc_gis.search.redrawing.model import Board

# The first and the last step in a price, as shares of `worth`.
_FIRST_STEP = 0.3
_LAST_STEP = 1e-4
_SLIGHT = 20.0  # in students: a limit that is passed by less takes a shorter step
_MOMENTUM = 0.7  # the share of a price's direction that is kept from one step to the next
_RUSH = 1.25  # the factor on a price's step for as long as it keeps going one way
_MOST_PRICE = 1e4  # times `worth`: past this, a limit is taken to be out of reach


class Relaxed(NamedTuple):
    """The relaxation at the best prices found.

    Attributes:
        value: A cost that no drawing within the limits can beat.
        prices: By site and load, as one row, followed by the price of each total.
        pair: By unit: its best pair at those prices, or -1.
        layout: By site: its best option.
    """

    value: float
    prices: Floats
    pair: Ints
    layout: Ints


def relax(board: Board, worth: float, steps: int, prices: Floats | None = None) -> Relaxed:
    """Raise the bound by subgradient steps.

    Args:
        board: The units, their pairs and the schools' limits. Shapes and feeders are left out.
        worth: About what it costs to move one student, in units of the objective.
        steps: How many steps to take.
        prices: The prices to start from, as in `Relaxed`. By default, all are 0.
    """
    schools = board.schools
    count = schools.base_load.size + len(schools.room)
    best = np.zeros(count) if prices is None else prices.copy()
    pair = np.zeros(len(board.ground.tier), np.int64)
    layout = np.zeros(len(schools.cost), np.int64)
    value = _ascend(board, worth, steps, best, pair, layout, np.zeros((4, count)))
    return Relaxed(value, best, pair, layout)


def priced_costs(board: Board, prices: Floats) -> tuple[Floats, Floats]:
    """What each pair costs at some prices, and what each option does, by site and option."""
    _, pairs, schools = board
    load_prices = prices[: schools.base_load.size].reshape(schools.base_load.shape)
    total_prices = prices[schools.base_load.size :]
    by_pair = pairs.cost + (pairs.load * load_prices[pairs.site]).sum(axis=1)
    by_pair += (pairs.adds * total_prices).sum(axis=1)
    by_option = schools.cost + (schools.adds * total_prices).sum(axis=2)
    return by_pair, by_option


@lean_kernel
def _ascend(
    board: Board, worth: float, steps: int, best: Floats, pair: Ints, layout: Ints, work: Floats
) -> float:
    """Leave the best prices in `best`, with their pairs and layout, and give their value."""
    prices = work[0]
    slope = work[1]  # how far each limit is passed
    drift = work[2]  # a running mean of the slope
    haste = work[3]  # a factor on each price's step
    load_count = board.schools.base_load.size
    for which in range(len(best)):
        prices[which] = best[which]
        haste[which] = 1.0
    best_value = -np.inf
    for step in range(steps + 1):
        if step == steps:
            for which in range(len(best)):
                prices[which] = best[which]
        value = _value(board, prices, slope, pair, layout)
        if value > best_value:
            best_value = value
            for which in range(len(best)):
                best[which] = prices[which]
        length = worth * _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** (step / max(steps, 1))
        for which in range(len(best)):
            if slope[which] * drift[which] > 0:
                haste[which] = min(haste[which] * _RUSH, 1 / _LAST_STEP)
            else:
                haste[which] = max(haste[which] / _RUSH**4, 1.0)
            drift[which] = _MOMENTUM * drift[which] + (1 - _MOMENTUM) * slope[which]
            change = length * haste[which] * drift[which] / (abs(drift[which]) + _SLIGHT)
            price = prices[which] + change
            # Most prices belong at exactly 0, so none steps over it.
            if price * prices[which] < 0:
                price = 0.0
            least = -_MOST_PRICE * worth if which < load_count else 0.0
            prices[which] = min(max(price, least), _MOST_PRICE * worth)
    return best_value


@inner_kernel
def _value(board: Board, prices: Floats, slope: Floats, pair: Ints, layout: Ints) -> float:
    """The relaxation's value at some prices. `slope` receives how far each limit is passed."""
    _, pairs, schools = board
    sites, loads = schools.base_load.shape
    totals = len(schools.room)
    first_total = sites * loads
    value = 0.0
    for which in range(totals):
        slope[first_total + which] = -schools.room[which]
        value -= prices[first_total + which] * schools.room[which]
    for site in range(sites):
        for which in range(loads):
            slope[site * loads + which] = schools.base_load[site, which]
            value += prices[site * loads + which] * schools.base_load[site, which]
    for unit in range(len(pair)):
        least = np.inf
        pair[unit] = -1
        for own in range(pairs.start[unit], pairs.start[unit + 1]):
            cost = pairs.cost[own]
            for which in range(loads):
                cost += prices[pairs.site[own] * loads + which] * pairs.load[own, which]
            for which in range(totals):
                cost += prices[first_total + which] * pairs.adds[own, which]
            if cost < least:
                least = cost
                pair[unit] = own
        if pair[unit] < 0:
            continue
        value += least
        for which in range(loads):
            slope[pairs.site[pair[unit]] * loads + which] += pairs.load[pair[unit], which]
        for which in range(totals):
            slope[first_total + which] += pairs.adds[pair[unit], which]
    for site in range(sites):
        value += _choose_option(board, site, prices, slope, layout)
        for which in range(totals):
            slope[first_total + which] += schools.adds[site, layout[site], which]
        for which in range(loads):
            at = site * loads + which
            slope[at] -= _best_load(board, site, layout[site], which, prices[at], slope[at])
    return value


@inner_kernel
def _choose_option(board: Board, site: int, prices: Floats, drawn: Floats, layout: Ints) -> float:
    """Put a site's best option into `layout`, and give its cost. `drawn` has the loads."""
    schools = board.schools
    loads = schools.base_load.shape[1]
    least = np.inf
    for option in range(schools.cost.shape[1]):
        cost = schools.cost[site, option]
        if cost == np.inf:
            continue
        for which in range(len(schools.room)):
            cost += prices[schools.base_load.size + which] * schools.adds[site, option, which]
        for which in range(loads):
            at = site * loads + which
            load = _best_load(board, site, option, which, prices[at], drawn[at])
            cost -= prices[at] * load
            if schools.load_weight[site, which] > 0:
                fill = load / schools.seats[site, option]
                cost += schools.load_weight[site, which] * abs(1 - fill)
        if cost < least:
            least = cost
            layout[site] = option
    return least


@inner_kernel
def _best_load(
    board: Board, site: int, option: int, which: int, price: float, drawn: float
) -> float:
    """The load within its range that a school would choose, were it paid the price for each unit.

    Where it does not mind, it takes the load that it has `drawn`.
    """
    schools = board.schools
    least = schools.least[site, option, which]
    most = schools.most[site, option, which]
    seats = schools.seats[site, option]
    if abs(price) * seats < schools.load_weight[site, which]:
        return min(max(seats, least), most)
    if price == 0:
        return min(max(drawn, least), most)
    return most if price > 0 else least
