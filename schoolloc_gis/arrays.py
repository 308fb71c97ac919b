"""Array types, and the few array idioms that several stages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names say what an array holds. NumPy's own types cannot follow that through arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]


def any_in_row(table: NDArray[Any]) -> Bools:
    """Whether each row has a value that is not zero."""
    return np.asarray(table.any(axis=1))


def run_starts(sorted_keys: Ints, count: int) -> Ints:
    """Where the run of each key 0..count-1 starts, followed by the total length."""
    return np.searchsorted(sorted_keys, np.arange(count + 1)).astype(np.int64)


def run_keys(starts: Ints) -> Ints:
    """The key of every element: the inverse of `run_starts`."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def ranks_within(keys: Ints, values: Floats) -> Ints:
    """The rank of each value among those with the same key, 0 for the smallest."""
    order = np.lexsort((values, keys))
    ranks = np.empty(len(keys), np.int64)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def matching_pairs(keys: Ints, others: Ints) -> tuple[Ints, Ints]:
    """The positions in two arrays of every pair of equal elements, in the order of the first."""
    order = np.argsort(others, kind="stable")
    start = np.searchsorted(others[order], keys)
    counts = np.searchsorted(others[order], keys, side="right") - start
    first = np.repeat(np.arange(len(keys)), counts)
    place = np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    return first, order[start[first] + place]


def sum_by(keys: Ints, values: Floats, count: int) -> Floats:
    """The sum of the values of each key 0..count-1."""
    return np.bincount(keys, values, count).astype(np.float64)


def least_by(keys: Ints, values: Floats, count: int) -> Floats:
    """The least value of each key 0..count-1, or infinity where it has none."""
    least = np.full(count, np.inf)
    np.minimum.at(least, keys, values)
    return least


def log_sum_by(keys: Ints, logs: Floats, count: int) -> Floats:
    """The log of the sum of exp(logs) for each key 0..count-1, or minus infinity with none."""
    top = -least_by(keys, -logs, count)
    shift = np.where(np.isfinite(top), top, 0.0)
    return top + np.log(np.maximum(sum_by(keys, np.exp(logs - shift[keys]), count), 1e-300))


def shares_by(keys: Ints, logs: Floats, count: int) -> Floats:
    """Each exp(log) as a share of those with the same key, 0..count-1. Minus infinity has none."""
    totals = log_sum_by(keys, logs, count)
    return np.exp(logs - np.where(np.isfinite(totals), totals, 0.0)[keys])


def ratio(top: Floats | float, bottom: Floats, otherwise: float = np.nan) -> Floats:
    """Divide, with `otherwise` where there is nothing to divide by."""
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    return np.divide(top, bottom, out=np.full(shape, otherwise), where=bottom > 0)
