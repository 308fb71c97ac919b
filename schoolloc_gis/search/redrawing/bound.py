"""An objective that no boundaries can beat, where the board's costs are exact."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from schoolloc_gis.arrays import Floats
from schoolloc_gis.machine import run_aside
from schoolloc_gis.search.redrawing.model import Board
from schoolloc_gis.search.redrawing.relaxation import relax
from schoolloc_gis.search.stopping import Stop

_MOST_LINEAR_PAIRS = 60_000  # up to so many pairs, a linear programme finds the best prices
# With more, the relaxation takes as many steps as these allow.
_PAIR_STEPS = 1e9  # steps times pairs
_MOST_STEPS = 2_000


def least_cost(board: Board, worth: float, stop: Stop) -> float:
    """A cost that no drawing within a board's limits can beat.

    Args:
        board: The units, their pairs and the schools' limits.
        worth: About what it costs to move one student, in units of the objective.
        stop: Ends the linear programme early, which only loosens the bound.
    """
    pair_count = max(len(board.pairs.site), 1)
    if pair_count <= _MOST_LINEAR_PAIRS:
        prices = run_aside(lambda: _best_prices(board, worth), lambda: bool(stop))
        if prices is not None:
            # Whatever the solver's tolerances, the value at its prices is a true bound.
            return relax(board, worth, 0, prices).value
    return relax(board, worth, min(int(_PAIR_STEPS / pair_count), _MOST_STEPS)).value


def _best_prices(board: Board, worth: float) -> Floats | None:
    """The duals of the linear programme in which units and options may be split."""
    _, pairs, schools = board
    site, option = np.nonzero(np.isfinite(schools.cost))
    site_count, load_count = schools.base_load.shape
    pair_count = len(pairs.site)

    def by_site_and_load(sites: np.ndarray, values: Floats) -> sparse.coo_array:
        rows = (sites[:, None] * load_count + np.arange(load_count)).ravel()
        columns = np.repeat(np.arange(len(sites)), load_count)
        return sparse.coo_array(
            (values.ravel(), (rows, columns)), (site_count * load_count, len(sites))
        )

    def one_each(owner: np.ndarray) -> sparse.coo_array:
        row = np.unique(owner, return_inverse=True)[1]
        return sparse.coo_array((np.ones(len(row)), (row, np.arange(len(row)))))

    if not pair_count:
        return None
    loads = by_site_and_load(pairs.site, pairs.load)
    limits = sparse.block_array(
        [
            [loads, -by_site_and_load(site, schools.most[site, option])],
            [-loads, by_site_and_load(site, schools.least[site, option])],
            [sparse.coo_array(pairs.adds.T), sparse.coo_array(schools.adds[site, option].T)],
        ]
    )
    base_load = schools.base_load.ravel()
    choices = sparse.block_diag([one_each(pairs.unit), one_each(site)])
    solved = linprog(
        np.append(pairs.cost, schools.cost[site, option]) / worth,
        A_ub=limits,
        b_ub=np.concatenate([-base_load, base_load, schools.room]),
        A_eq=choices,
        b_eq=np.ones(choices.shape[0]),
    )
    if not solved.success:
        return None
    over, under, totals = np.split(
        -worth * solved.ineqlin.marginals, [len(base_load), 2 * len(base_load)]
    )
    return np.append(over - under, np.maximum(totals, 0))
