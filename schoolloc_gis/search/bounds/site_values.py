"""What each site's options are worth when it may take students at given prices, on its own.

A site that would take more students than it may is charged a *rent* on each seat, which is raised
until they fit. `site_prices.py` explains prices and temperatures.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import TINY, Floats, Ints
from schoolloc_gis.choice.boundaries import has_level
from schoolloc_gis.compiled import kernel

_NEGLIGIBLE = -25.0  # a share of exp(this), summed over a country, is far under the bound's margin
_FAR = 20.0  # in units of the smoothing: an option this much worse than the best is never chosen
_LARGEST_LOG = 600.0  # keeps an exponential finite
_MOST_RENT_STEPS = 40
_SEAT_TOLERANCE = 1e-4  # as a share of the seats. Any rent gives a valid limit, so this is ample.
_LEAST_CHANCE = 1e-9  # options that are chosen less often take no students


class Offers(NamedTuple):
    """The rows of students that each site can reach. A row is one group in one zone.

    Attributes:
        start: Where each site's entries start.
        row: Each entry's row.
        log_weight: What the trip is worth, over its group's temperature, less 1.
        students: By row: how many there are.
        level: By row: the level of its students.
        temperature: By group: what one unit of one student's utility adds to the objective.
        most: By site and option: the most students that it may take.
        span: By site and option: the levels that it offers.
        sizes: How many options there are for each span. They follow each other.
    """

    start: Ints
    row: Ints
    log_weight: Floats
    students: Floats
    level: Ints
    temperature: Floats
    most: Floats
    span: Ints
    sizes: int


class _Reach(NamedTuple):
    """Working arrays for the entries of one site that are not negligible at the present prices.

    Attributes:
        row: Each entry's row.
        log_share: The log of the share of its row that the site would take, with seats to spare.
        share: That share, which may be above 1.
        discount: By group: what the rent on a seat multiplies a share by.
    """

    row: Ints
    log_share: Floats
    share: Floats
    discount: Floats


@kernel
def value_sites(
    offers: Offers,
    prices: Floats,
    cost: Floats,
    smoothing: float,
    values: Floats,
    chosen: Floats,
    taken: Floats,
) -> float:
    """Let each site pick an option by a soft minimum, and give the sum of those minima.

    Args:
        offers: The students in reach.
        prices: By row: what taking a student earns, over its group's temperature.
        cost: By site and option; infinite for one that it may not take.
        smoothing: How soft the minimum is.
        values: Receives, by site and option, a lower limit on its cost less its earnings.
        chosen: Receives each option's weight in the soft minimum.
        taken: Receives, by row, the students that the sites take between them.
    """
    site_count, option_count = cost.shape
    start = offers.start
    longest = 0
    for site in range(site_count):
        longest = max(longest, start[site + 1] - start[site])
    discount = np.empty(len(offers.temperature))
    reach = _Reach(np.empty(longest, np.int64), np.empty(longest), np.empty(longest), discount)
    rents = np.zeros(option_count)
    for row in range(len(taken)):
        taken[row] = 0.0

    total = 0.0
    for site in range(site_count):
        values[site, 0] = cost[site, 0]
        best = cost[site, 0]
        count = 0
        filled_for = 0  # the first option of the span that `reach` holds
        for first in range(1, option_count, offers.sizes):
            is_usable = False
            for option in range(first, first + offers.sizes):
                values[site, option] = np.inf
                is_usable |= cost[site, option] < np.inf
            if is_usable:
                count = _fill_reach(offers, site, first, prices, reach)
                filled_for = first
                best = _value_sizes(
                    offers, site, first, reach, count, cost, best, smoothing, values, rents
                )
        weight = 0.0
        for option in range(option_count):
            chosen[site, option] = np.exp((best - values[site, option]) / smoothing)
            weight += chosen[site, option]
        total += best - smoothing * np.log(weight)

        # Options with the same rent take the same students, so their chances are added up first.
        chance = 0.0
        chosen[site, 0] /= weight
        for option in range(option_count - 1, 0, -1):
            chosen[site, option] /= weight
            chance += chosen[site, option]
            first = option - (option - 1) % offers.sizes
            if option > first and rents[option - 1] == rents[option]:
                continue
            if chance > _LEAST_CHANCE:
                if filled_for != first:
                    count = _fill_reach(offers, site, first, prices, reach)
                    filled_for = first
                _take_students(offers, reach, count, rents[option], chance, taken)
            chance = 0.0
    return total


@kernel
def _fill_reach(offers: Offers, site: int, option: int, prices: Floats, reach: _Reach) -> int:
    """Put a site's entries for the levels of an option into `reach`, and count them."""
    span = offers.span[site, option]
    level = offers.level
    entry_row = offers.row
    log_weight = offers.log_weight
    rows, log_shares, shares, _ = reach
    count = 0
    for entry in range(offers.start[site], offers.start[site + 1]):
        rows[count] = entry_row[entry]
        log_shares[count] = log_weight[entry] + prices[entry_row[entry]]
        # Every entry is written, and `count` moves past it only if it is kept. This runs for
        # every pair of a country, where an `if` would be slower.
        count += (log_shares[count] > _NEGLIGIBLE) & has_level(span, level[entry_row[entry]])
    for entry in range(count):
        shares[entry] = np.exp(min(log_shares[entry], _LARGEST_LOG))
    return count


@kernel
def _value_sizes(
    offers: Offers,
    site: int,
    first: int,
    reach: _Reach,
    count: int,
    cost: Floats,
    best: float,
    smoothing: float,
    values: Floats,
    rents: Floats,
) -> float:
    """Value the sizes of one span at a site, which are its options from `first` on.

    It fills in their `values` and `rents`, and gives the least of those values and of `best`.
    """
    highest_temperature = 0.0
    for temperature in offers.temperature:
        highest_temperature = max(highest_temperature, temperature)

    # From the largest option down, the rent on a seat only rises.
    rent = 0.0
    demand, slope, earned = _demand(offers, reach, count, rent)
    for option in range(first + offers.sizes - 1, first - 1, -1):
        seats = offers.most[site, option]
        low = rent
        high = np.inf
        value = cost[site, option] - earned - rent * seats
        for _ in range(_MOST_RENT_STEPS):
            is_filled = abs(demand - seats) < _SEAT_TOLERANCE * seats
            has_room = rent == 0 and demand < seats
            may_be_chosen = value < best + _FAR * smoothing
            if is_filled or has_room or not may_be_chosen:
                break
            if demand > seats:
                low = rent
            else:
                low = min(low, 0.5 * rent)
                high = rent
            # Newton's step on the log of demand, kept short, or else bisection.
            newton = rent + np.log(max(demand, TINY) / seats) * demand / max(slope, TINY)
            newton = min(newton, 2 * rent + 5 * highest_temperature)
            middle = 0.5 * (low + min(high, 3 * rent + TINY))
            rent = newton if low < newton < high else middle
            demand, slope, earned = _demand(offers, reach, count, rent)
            value = cost[site, option] - earned - rent * seats
        values[site, option] = value
        rents[option] = rent
        best = min(best, value)
    return best


@kernel
def _demand(offers: Offers, reach: _Reach, count: int, rent: float) -> tuple[float, float, float]:
    """At a rent on each seat: the students taken, how fast they fall with it, and the earnings."""
    students = offers.students
    temperature = offers.temperature
    rows, log_shares, shares, discount = reach
    groups = len(temperature)
    for group in range(groups):
        discount[group] = np.exp(-rent / temperature[group])
    demand = 0.0
    slope = 0.0
    earned = 0.0
    for entry in range(count):
        group = rows[entry] % groups if groups > 1 else 0
        size = students[rows[entry]]
        share = shares[entry] * discount[group]
        if log_shares[entry] > _LARGEST_LOG:
            share = np.exp(min(log_shares[entry] - rent / temperature[group], 0.0))
        if share < 1:
            demand += size * share
            slope += size * share / temperature[group]
            earned += size * share * temperature[group]
        else:
            demand += size
            earned += size * (temperature[group] * (log_shares[entry] + 1) - rent)
    return demand, slope, earned


@kernel
def _take_students(
    offers: Offers, reach: _Reach, count: int, rent: float, chance: float, taken: Floats
) -> None:
    """Add to `taken` the students that a site takes at a rent, times the chance of that rent."""
    students = offers.students
    rows, _, shares, discount = reach
    groups = len(discount)
    for group in range(groups):
        discount[group] = np.exp(-rent / offers.temperature[group])
    for entry in range(count):
        row = rows[entry]
        taken[row] += chance * students[row] * min(shares[entry] * discount[row % groups], 1.0)
