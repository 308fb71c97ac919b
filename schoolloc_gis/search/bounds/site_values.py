"""What each site's options are worth when it may take students at given prices, on its own."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.compiled import kernel

_NEGLIGIBLE = -25.0  # a share of exp(this), summed over a country, is far under the bound's margin
_FAR = 20.0  # in units of the smoothing: an option this much worse than the best is never chosen


class Offers(NamedTuple):
    """The rows of students that each site can reach. A row is one group in one zone.

    Attributes:
        start: Where each site's entries start.
        row: Each entry's row.
        log_weight: What the trip is worth, over its group's temperature, less 1.
        students: By row.
        temperature: By group: what one unit of one student's utility adds to the objective.
        most: By site and option: the most students that it may take.
    """

    start: Ints
    row: Ints
    log_weight: Floats
    students: Floats
    temperature: Floats
    most: Floats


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
    sites, options = cost.shape
    start, entry_row, log_weight, students, temperature, most = offers
    groups = len(temperature)
    longest = 0
    total = 0.0
    hottest = 0.0
    for h in range(groups):
        hottest = max(hottest, temperature[h])
    for site in range(sites):
        longest = max(longest, start[site + 1] - start[site])
    rows = np.empty(longest, np.int64)
    logs = np.empty(longest)
    shares = np.empty(longest)
    rent = np.zeros(options)
    cut = np.empty(groups)
    for row in range(len(taken)):
        taken[row] = 0.0
    for site in range(sites):
        count = 0
        for entry in range(start[site], start[site + 1]):
            rows[count] = entry_row[entry]
            logs[count] = log_weight[entry] + prices[entry_row[entry]]
            count += logs[count] > _NEGLIGIBLE
        for k in range(count):
            shares[k] = np.exp(min(logs[k], 600.0))
        # From the largest option down, the rent on a seat only rises.
        price = 0.0
        best = cost[site, 0]
        demand, slope, earned = _demand(
            rows, logs, shares, count, students, temperature, price, cut
        )
        values[site, 0] = best
        for option in range(options - 1, 0, -1):
            seats = most[site, option]
            low = price
            high = np.inf
            value = cost[site, option] - earned - price * seats
            for _ in range(40):
                is_settled = abs(demand - seats) < 1e-4 * seats or (price == 0 and demand < seats)
                if is_settled or not value < min(best + _FAR * smoothing, np.inf):
                    break
                low, high = (price, high) if demand > seats else (min(low, 0.5 * price), price)
                moved = price + np.log(max(demand, 1e-300) / seats) * demand / max(slope, 1e-300)
                moved = min(moved, 2 * price + 5 * hottest)
                price = moved if low < moved < high else 0.5 * (low + min(high, 3 * price + 1e-300))
                demand, slope, earned = _demand(
                    rows, logs, shares, count, students, temperature, price, cut
                )
                value = cost[site, option] - earned - price * seats
            values[site, option] = value
            rent[option] = price
            best = min(best, value)
        weight = 0.0
        for option in range(options):
            chosen[site, option] = np.exp((best - values[site, option]) / smoothing)
            weight += chosen[site, option]
        total += best - smoothing * np.log(weight)
        waiting = 0.0
        for option in range(options - 1, -1, -1):
            chosen[site, option] /= weight
            waiting += chosen[site, option]
            if option > 0 and (option == 1 or rent[option - 1] != rent[option]):
                for h in range(groups):
                    cut[h] = np.exp(-rent[option] / temperature[h])
                for k in range(count * (waiting > 1e-9)):
                    taken[rows[k]] += (
                        waiting * students[rows[k]] * min(shares[k] * cut[rows[k] % groups], 1.0)
                    )
                waiting = 0.0
    return total


@kernel
def _demand(
    rows: Ints,
    logs: Floats,
    shares: Floats,
    count: int,
    students: Floats,
    temperature: Floats,
    rent: float,
    cut: Floats,
) -> tuple[float, float, float]:
    """At a rent on each seat: the students taken, how fast they fall with it, and the earnings."""
    groups = len(temperature)
    for h in range(groups):
        cut[h] = np.exp(-rent / temperature[h])
    demand = slope = earned = 0.0
    for k in range(count):
        h = rows[k] % groups if groups > 1 else 0
        share = shares[k] * cut[h]
        size = students[rows[k]]
        if logs[k] > 600:
            share = np.exp(min(logs[k] - rent / temperature[h], 0.0))
        if share < 1:
            demand += size * share
            slope += size * share / temperature[h]
            earned += size * share * temperature[h]
        else:
            demand += size
            earned += size * (temperature[h] * (logs[k] + 1) - rent)
    return demand, slope, earned
