"""Linear constraints over a plan's variables, one for each site and option, and their solver."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.machine import run_aside
from schoolloc_gis.search.stopping import Stop

_CUT_SHORT = 1  # SciPy's status
Rows = tuple[sparse.csr_array, Floats, Floats]
"""A matrix, and the least and the most of each of its rows."""


def solve_milp(
    cost: Floats,
    rows: list[Rows],
    integers: int,
    upper: Floats | float = 1.0,
    stop: Stop | None = None,
    **options: float,
) -> OptimizeResult:
    """Minimise a linear cost with HiGHS.

    Args:
        cost: By variable: what one unit of it adds to the sum that is minimised.
        rows: The constraints. A matrix may leave out the last columns.
        integers: How many variables are whole numbers. They come first.
        upper: The most that each variable may be. The least is 0.
        stop: May end the solve early, perhaps with no solution.
        options: HiGHS's own, such as `node_limit`.
    """
    if stop is not None:
        options["time_limit"] = stop.remaining
    constraints = [
        LinearConstraint(widened(matrix, len(cost)), low, high)
        for matrix, low, high in rows
        if matrix.shape[0]
    ]
    solve = partial(
        milp,
        cost,
        constraints=constraints,
        integrality=np.arange(len(cost)) < integers,
        bounds=Bounds(0, upper),
        options={key: value for key, value in options.items() if np.isfinite(value)},
    )
    result = run_aside(solve, lambda: stop is not None and stop.reason == "interrupt")
    return OptimizeResult(x=None, status=_CUT_SHORT) if result is None else result


def widened(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    """A matrix with empty columns added on the right, and the index type that HiGHS takes."""
    matrix = sparse.csr_array(matrix)
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=(matrix.shape[0], columns))


def incidence(
    row: Ints, column: Ints, shape: tuple[int, int], values: Floats | None = None
) -> sparse.csr_array:
    """A sparse matrix with entries at some places.

    Args:
        row: By entry: its row.
        column: By entry: its column.
        shape: The numbers of rows and of columns.
        values: By entry: its value. By default, all are 1.
    """
    return sparse.csr_array((np.ones(len(row)) if values is None else values, (row, column)), shape)


def between(matrix: sparse.csr_array, low: Floats | float, high: Floats | float) -> Rows:
    """Constraints that keep each row's sum within two limits.

    Args:
        matrix: By row and variable: the coefficient.
        low: The least sum: by row, or one for all. Minus infinity is no limit.
        high: The greatest sum, given in the same way.
    """
    count = matrix.shape[0]
    return matrix, np.broadcast_to(low, count), np.broadcast_to(high, count)


def by_site(values: Floats) -> sparse.csr_array:
    """The rows that add up, for each site, its values by option times the plan's variables."""
    sites, options = values.shape
    cells = np.arange(sites * options)
    return incidence(cells // options, cells, (sites, sites * options), values.ravel())
