"""Array types, and the few array idioms that several stages share.

A *key* is a whole number from 0 that says what an element belongs to, such as a trip's zone. Where
keys are sorted, the elements with the same key form a *run*.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names say what an array holds. NumPy's own types cannot follow that through arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

TINY = 1e-300
"""Stands in for 0 where a logarithm or a quotient must stay finite.

Cached compiled loops keep their own copy, and do not notice a change to this file.
"""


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
    """By key: the sum of its values.

    Args:
        keys: By element: its key.
        values: By element: what is added up.
        count: How many keys there are, and so the length of the answer.
    """
    return np.bincount(keys, values, count).astype(np.float64)


def least_by(keys: Ints, values: Floats, count: int) -> Floats:
    """By key: its least value, or infinity if it has none. The arguments are as in `sum_by`."""
    least = np.full(count, np.inf)
    np.minimum.at(least, keys, values)
    return least


def log_sum_by(keys: Ints, logs: Floats, count: int) -> Floats:
    """By key: the log of the sum of its weights, or minus infinity if it has none.

    Args:
        keys: By element: its key.
        logs: By element: the log of its weight.
        count: How many keys there are, and so the length of the answer.
    """
    top = -least_by(keys, -logs, count)
    shift = np.where(np.isfinite(top), top, 0.0)
    return top + np.log(np.maximum(sum_by(keys, np.exp(logs - shift[keys]), count), TINY))


def shares_by(keys: Ints, logs: Floats, count: int) -> Floats:
    """By element: its share of the weight of all those with the same key.

    The arguments are as in `log_sum_by`. An element whose log is minus infinity has a share of 0.
    """
    totals = log_sum_by(keys, logs, count)
    return np.exp(logs - np.where(np.isfinite(totals), totals, 0.0)[keys])


def ratio(top: Floats | float, bottom: Floats, otherwise: float = np.nan) -> Floats:
    """Divide `top` by `bottom`, and give `otherwise` wherever `bottom` is not above 0."""
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    return np.divide(top, bottom, out=np.full(shape, otherwise), where=bottom > 0)
