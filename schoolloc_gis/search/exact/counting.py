"""How many layouts a problem has, among those that keep its limits on closures and openings."""

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem


def count_layouts(problem: Problem) -> int:
    """How many layouts there are."""
    return _count(problem, problem.allowed[:, 1:].sum(axis=1))


def count_open_sets(problem: Problem) -> int:
    """How many sets of open sites there are."""
    return _count(problem, np.minimum(problem.allowed[:, 1:].sum(axis=1), 1))


def _count(problem: Problem, ways_open: Ints) -> int:
    ways_closed = problem.allowed[:, 0].astype(int)
    was_open = problem.today > 0
    of_schools = _count_ways(
        ways_open[was_open], ways_closed[was_open], problem.limit[metric.CLOSURES]
    )
    of_empty_sites = _count_ways(
        ways_closed[~was_open], ways_open[~was_open], problem.limit[metric.OPENINGS]
    )
    return of_schools * of_empty_sites


def _count_ways(ways_to_stay: Ints, ways_to_change: Ints, most_changes: float) -> int:
    """The ways in which some sites can each stay or change, with at most so many changes."""
    # Python's own integers do not overflow.
    by_changes = [1]
    for stay, change in zip(ways_to_stay.tolist(), ways_to_change.tolist(), strict=True):
        if most_changes >= len(ways_to_stay):
            by_changes = [by_changes[0] * (stay + change)]
        else:
            pairs = zip([*by_changes, 0], [0, *by_changes], strict=True)
            by_changes = [stay * as_many + change * one_fewer for as_many, one_fewer in pairs]
            del by_changes[int(most_changes) + 1 :]
    return sum(by_changes)
