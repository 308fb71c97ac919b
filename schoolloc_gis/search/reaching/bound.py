"""The most that any choice of sites can reach: by prices on the zones, or by an integer programme.

Give each zone a price up to its worth, and let a site earn the prices of all zones that it reaches.
No plan is worth more than the best sites earn, plus what the prices leave of the zones' worth.
"""

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.search.problem.linear import between, solve_milp
from schoolloc_gis.search.reaching.covering import ROUNDING, Covering
from schoolloc_gis.search.stopping import Stop

_STEPS = 600
_MOST_WORK = 2e9  # steps, times pairs
_STEP_SIZES = (0.2, 0.002)  # first and last, as shares of a zone's worth
_MEMORY = 0.9  # of the last direction, which stops the prices from zigzagging
_FIRST_PRICE = 0.7  # as a share of a zone's worth


def priced_bound(covering: Covering, stop: Stop) -> float:
    """A worth that no plan passes: the lower of those under the count and under the budget."""
    limits = [(np.ones(len(covering.price)), float(covering.most))]
    if np.isfinite(covering.budget):
        limits.append((covering.price, covering.budget))
    least = float(covering.worth.sum())
    for size, room in limits:
        if size.sum() > room:
            bound, _ = _zone_prices(covering, size, room, stop)
            least = min(least, bound)
    return least


def bounds_by_count(covering: Covering, counts: Ints, stop: Stop) -> Floats:
    """For 1, 2 and more sites: a worth that no choice of so many passes.

    Args:
        covering: The sites and the zones. Its limits are ignored.
        counts: The numbers of sites for which prices are sought, and so the bound is tightest.
        stop: Ends that early, with bounds that are valid but loose.
    """
    ones = np.ones(len(covering.price))
    least = np.full(len(ones), covering.worth.sum())
    for prices in (covering.worth, *(_zone_prices(covering, ones, n, stop)[1] for n in counts)):
        earned = np.cumsum(np.sort(covering.reaches @ prices)[::-1])
        least = np.minimum(least, earned + (covering.worth - prices).sum())
    return least


def solve_exactly(covering: Covering, nodes: float, stop: Stop) -> tuple[Ints | None, float]:
    """Solve the covering as an integer programme, with HiGHS.

    Args:
        covering: The sites, the zones and the limits.
        nodes: The most branches that the solver may try, or infinity.
        stop: Ends the solver early.

    Returns:
        The best sites found, or None if there are none. And a worth that no choice of sites passes.
    """
    sites, zones = covering.reaches.shape
    needs_site = sparse.hstack([-covering.reaches.T, sparse.identity(zones)], format="csr")
    rows = [
        between(needs_site, -np.inf, 0),
        between(sparse.csr_array(np.ones((1, sites))), -np.inf, covering.most),
    ]
    if np.isfinite(covering.budget):
        rows.append(between(sparse.csr_array(covering.price[None]), -np.inf, covering.budget))
    cost = np.append(np.zeros(sites), -covering.worth)
    found = solve_milp(cost, rows, sites, stop=stop, node_limit=nodes, mip_rel_gap=0)
    if found.x is None:
        return None, np.inf
    picked = np.flatnonzero(found.x[:sites] > 0.5)
    # The solver lets a limit be passed by its tolerance.
    if covering.price[picked].sum() > covering.budget:
        return None, -found.mip_dual_bound
    return picked, -found.mip_dual_bound


def _zone_prices(covering: Covering, size: Floats, room: float, stop: Stop) -> tuple[float, Floats]:
    """The lowest bound found under one limit, and the zones' prices that give it.

    The limit is that the sites' `size`, which is 1 or their price, adds up to at most `room`.
    """
    reaches = covering.reaches
    worth = covering.worth
    share = np.full(len(worth), _FIRST_PRICE)
    direction = np.zeros(len(worth))
    best = (np.inf, worth)
    steps = int(np.clip(_MOST_WORK / reaches.nnz, _STEPS / 10, _STEPS))
    for step in np.geomspace(*_STEP_SIZES, steps):
        prices = share * worth
        earned = reaches @ prices
        sites, parts = _best_that_fit(earned, size, room)
        bound = float((worth - prices).sum() + (earned[sites] * parts).sum())
        if bound < best[0]:
            best = (bound, prices)
        if stop:
            break
        # A zone that is left out must pay more, and one that is reached twice less.
        direction = _MEMORY * direction + (1 - _MEMORY) * (1 - parts @ reaches[sites])
        share = np.clip(share + step * np.clip(direction, -2, 1), 0, 1)
    return best


def _best_that_fit(earned: Floats, size: Floats, room: float) -> tuple[Ints, Floats]:
    """The sites that earn most within some room, and the part of each that fits."""
    merit = earned / np.maximum(size, ROUNDING * max(size.max(), ROUNDING))
    count = len(size)
    if size.min() > 0:
        count = min(int(room / size.min()) + 1, count)
    sites = np.argpartition(-merit, count - 1)[:count]
    sites = sites[np.lexsort((sites, -merit[sites]))]
    own = size[sites]
    left = room - (np.cumsum(own) - own)
    parts = np.clip(np.divide(left, own, out=np.ones(count), where=own > 0), 0, 1)
    return sites[parts > 0], parts[parts > 0]
