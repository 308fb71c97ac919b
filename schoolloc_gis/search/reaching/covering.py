"""Maximal covering as arrays, and the greedy rule."""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Bools, Floats, Ints

ROUNDING = 1e-9


class Covering(NamedTuple):
    """Choose sites, within a count and a budget, so that the zones that they reach are worth most.

    Attributes:
        reaches: By site and zone: 1 where the site reaches the zone.
        worth: By zone: its students, weighted by their groups.
        price: By site: the yearly cost of building there.
        most: How many sites may be chosen.
        budget: The most that their prices may add up to, or infinity.
    """

    reaches: sparse.csr_array
    worth: Floats
    price: Floats
    most: int
    budget: float

    def zones_of(self, site: int) -> Ints:
        """The zones that a site reaches."""
        return self.reaches.indices[self.reaches.indptr[site] : self.reaches.indptr[site + 1]]

    def times_reached(self, sites: Ints) -> Ints:
        """By zone: how many of some sites reach it."""
        return np.bincount(self.reaches[sites].indices, minlength=len(self.worth))

    def value(self, sites: Ints) -> float:
        """The worth of the zones that some sites reach."""
        return float(self.worth[self.times_reached(sites) > 0].sum())

    def without_limits(self) -> "Covering":
        """The problem in which every site may be chosen."""
        return self._replace(most=len(self.price), budget=np.inf)


def greedy(
    covering: Covering, start: Ints, *, per_price: bool = False, among: Ints | None = None
) -> Ints:
    """Add the site that adds most, again and again, while one fits the limits and adds anything.

    Args:
        covering: The sites, the zones and the limits.
        start: The sites that are chosen already.
        per_price: Whether to rank sites by what they add for their price.
        among: The only sites that may be added. By default, all may.

    Returns:
        The sites of `start`, followed by the new ones in the order in which they were added.
    """
    left = covering.worth * (covering.times_reached(start) == 0)
    money = covering.budget - covering.price[start].sum()
    divisor = np.ones(len(covering.price))
    if per_price and covering.price.any():
        divisor = np.maximum(covering.price, ROUNDING * covering.price.max())
    merit = covering.reaches @ left / divisor
    sites = np.flatnonzero(merit > 0) if among is None else among
    queue = list(zip((-merit[sites]).tolist(), sites.tolist(), strict=True))
    heapq.heapify(queue)
    picked = start.tolist()
    # A site's merit only falls, so one that is still first when brought up to date is the best.
    while queue and len(picked) < covering.most:
        _, site = heapq.heappop(queue)
        zones = covering.zones_of(site)
        own = left[zones].sum() / divisor[site]
        if own <= 0 or covering.price[site] > money:
            continue
        if queue and (-own, site) > queue[0]:
            heapq.heappush(queue, (-own, site))
            continue
        picked.append(site)
        left[zones] = 0
        money -= covering.price[site]
    return np.array(picked, np.int64)


def in_building_order(covering: Covering, sites: Ints) -> Ints:
    """Some sites, ordered so that each adds the most to those before it.

    Under a budget, each adds the most for its price.
    """
    per_price = bool(np.isfinite(covering.budget))
    useful = greedy(covering.without_limits(), sites[:0], per_price=per_price, among=sites)
    return np.append(useful, np.setdiff1d(sites, useful))


def added_in_turn(covering: Covering, sites: Ints, values: Floats) -> Floats:
    """For each of some sites: what it adds to those before it.

    Args:
        covering: Says which zones each site reaches.
        sites: The sites, in order.
        values: By zone: what is added up, such as its students. A zone counts for the first site
            that reaches it.
    """
    is_left: Bools = np.ones(len(values), bool)
    added = np.zeros(len(sites))
    for place, site in enumerate(sites):
        zones = covering.zones_of(site)
        added[place] = values[zones][is_left[zones]].sum()
        is_left[zones] = False
    return added


def without_idle(covering: Covering, sites: Ints) -> Ints:
    """Some sites, less those whose zones the others reach too. The dearest are dropped first."""
    times = covering.times_reached(sites)
    kept = []
    for site in sites[np.argsort(-covering.price[sites], kind="stable")]:
        zones = covering.zones_of(site)
        if (times[zones] == 1).any():
            kept.append(site)
        else:
            times[zones] -= 1
    return np.sort(np.array(kept, np.int64))
