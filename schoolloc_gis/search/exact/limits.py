"""All that is known of a layout's metrics before it is solved, in the form that a walk reads."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, any_in_row
from schoolloc_gis.search.bounds.best_case import BestCase
from schoolloc_gis.search.bounds.size_score import most_size_score, size_score_limits
from schoolloc_gis.search.exact.walk import Limits
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.classes import least_class_cost
from schoolloc_gis.search.problem.metrics import METRICS, OPTION_METRIC_COUNT
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import unpack

_LOWER = 1.0
_UPPER = -1.0
_ROUNDING_ERROR = 1e-12  # as a share: a solve adds the same numbers up in another order


class _Limit(NamedTuple):
    """A limit on one side of a metric: a constant, plus what is added by site and option."""

    metric: int
    side: float
    constant: float
    adds: Floats


class LimitFinder:
    """Finds the limits that a problem's goal and rules have a use for.

    A rule whose metric has no best case gets none, and is checked only by solving.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._best_case = BestCase(problem)
        self._most_size_score = cache(partial(most_size_score, problem))
        most_students = problem.max_enrolment + problem.limit[metric.OVERFILL]
        self._least_class_cost = least_class_cost(problem.classes, most_students)
        self._goal_sides = set()
        for term in unpack(problem.terms):
            self._goal_sides.add((term.metric, _LOWER if term.weight > 0 else _UPPER))
            if term.is_per_student:
                self._goal_sides.add((metric.PLACED, _UPPER))
        rule_sides = {
            (which, _LOWER)
            for which, each in enumerate(METRICS)
            if each.best_case in ("exact", "lower") and np.isfinite(problem.limit[which])
        }
        self._sides = sorted(self._goal_sides | rule_sides)
        self._most = problem.limit + _ROUNDING_ERROR * np.abs(problem.limit)

    def limits(self, options: Bools) -> Limits | None:
        """The limits that hold for every layout made of some options, a mask by site and option.

        It is None if every such layout strands a zone.
        """
        problem = self._problem
        may_open = any_in_row(options[:, 1:])
        best_case = self._best_case.metrics(may_open)
        if best_case is None:
            return None
        nothing = np.zeros(options.shape)
        found = []
        for which, side in self._sides:
            adds = problem.option_metrics[:, :, which] if which < OPTION_METRIC_COUNT else nothing
            if (which, side) == (metric.COST, _LOWER):
                adds = adds + self._least_class_cost
            found.append(_Limit(which, side, best_case[which], adds))
        if self._best_case.least_loss is not None:
            constant, adds = self._best_case.least_loss.by_option(may_open)
            found.append(_Limit(metric.LOST_MINUTES, _LOWER, constant, adds))
        if (metric.SIZE_SCORE, _UPPER) in self._goal_sides:
            found += self._size_limits(may_open, ~options[:, 0])
        return self._packed(options, found)

    def _size_limits(self, may_open: Bools, is_open: Bools) -> list[_Limit]:
        constants, adds = size_score_limits(self._problem, may_open, is_open)
        found = [
            _Limit(metric.SIZE_SCORE, _UPPER, constant, added)
            for constant, added in zip(constants, adds, strict=True)
        ]
        if (may_open == is_open).all() and is_open.any():
            most = self._most_size_score(int(is_open.sum()))
            found.append(_Limit(metric.SIZE_SCORE, _UPPER, most, np.zeros(adds.shape[1:])))
        return found

    def _packed(self, options: Bools, found: list[_Limit]) -> Limits:
        which = np.array([limit.metric for limit in found], np.int64)
        sign = np.array([limit.side for limit in found])
        adds = np.empty((*options.shape, len(found)))
        for number, limit in enumerate(found):
            adds[:, :, number] = limit.side * limit.adds
        is_for_goal = [(limit.metric, limit.side) in self._goal_sides for limit in found]
        return Limits(
            options=np.ascontiguousarray(options),
            metric=which,
            sign=sign,
            constant=sign * [limit.constant for limit in found],
            adds=adds,
            most=np.where(sign == _LOWER, self._most[which], np.inf),
            is_for_goal=np.array(is_for_goal, bool),
        )


def open_or_closed(limits: Limits) -> Limits:
    """The limits with two options for each site: closed, or open at its most favourable size."""
    may_take = limits.options[:, 1:]
    if_open = np.where(may_take[:, :, None], limits.adds[:, 1:], np.inf).min(axis=1)
    return limits._replace(
        options=np.column_stack([limits.options[:, 0], any_in_row(may_take)]),
        adds=np.stack([limits.adds[:, 0], if_open], axis=1),
    )
