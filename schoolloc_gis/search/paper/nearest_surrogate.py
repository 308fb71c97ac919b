"""The surrogate for goals that count minutes: moves are judged by the nearest-school assignment."""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.search.paper.nearest_assignment import (
    NEAREST,
    PASSED_ON,
    Nearness,
    assign_zones,
    make_assignment,
)
from schoolloc_gis.search.paper.nearest_moves import list_moves, make_scan
from schoolloc_gis.search.paper.parameters import PAPER
from schoolloc_gis.search.paper.size_scores import guess_size_scores
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import weight_on
from schoolloc_gis.search.problem.scoring import add_up_options, uncovered
from schoolloc_gis.search.tabu.moves import Shortlist, Step
from schoolloc_gis.search.tabu.parameters import TUNING

_SIZES_TRIED = TUNING.option_reach + 2  # the most for an empty site


class NearestSurrogate:
    """A `Surrogate`. It can also stand in for the solve, through `estimate`."""

    def __init__(self, problem: Problem, near: Nearness) -> None:
        self.worth = 1 / max(problem.today_metrics[metric.SCHOOLS], 1)
        self._problem = problem.with_hard_seats()
        self._near = near
        self._assignment = make_assignment(problem.market)
        self._over_limit_missed = 0.0  # students past a limit whom the assignment does not see
        self._noise = 0.0
        self._counts_size_score = weight_on(problem.terms, metric.SIZE_SCORE) != 0
        self._state: Equilibrium | None = None  # of the layout last taken in, if it was solved

    def fit(self, layout: Ints, state: Equilibrium, metrics: Floats) -> None:
        """Assign the zones under a solved layout. `Surrogate` explains the arguments.

        The rules on longer trips are about real trips. So it also notes how far the assignment's
        trips are from the equilibrium's.
        """
        market = self._problem.market
        assignment = self._assignment
        self._state = state
        assigned = assign_zones(self._near, market.schools.capacity, layout, assignment)
        room = self._problem.zone_limits.max_minutes - state.zone_minutes
        room[np.isnan(room)] = np.inf  # a zone with no school has no trip that could grow
        assignment.farthest[:] = assignment.minutes[NEAREST] + room / PASSED_ON
        self._over_limit_missed = metrics[metric.OVER_LIMIT] - assigned[metric.OVER_LIMIT]
        self._noise = PAPER.noise * self._near.detour * market.labels.capacity[1]

    def estimate(self, layout: Ints) -> Floats:
        """Take in a layout that is not solved, and give its metrics."""
        problem = self._problem
        self._state = None
        self._noise = 0.0  # no solve will follow to pick out the moves that are truly good
        metrics = np.zeros(metric.METRIC_COUNT)
        add_up_options(problem.option_metrics, problem.offset, layout, metrics)
        metrics[metric.PLACED] += self._near.students.sum()
        metrics[metric.UNCOVERED] += uncovered(problem.cover, layout).sum()
        metrics += assign_zones(
            self._near, problem.market.schools.capacity, layout, self._assignment
        )
        metrics[metric.OVER_LIMIT] += self._over_limit_missed
        return metrics

    def shortlist(self, step: Step, length: int, rng: np.random.Generator) -> Shortlist:
        """The best moves from the layout last taken in. `Surrogate` explains the arguments."""
        if step.movable.shape[1] > _SIZES_TRIED:
            step = step._replace(movable=_thinned(step.movable, step.layout))
        problem = self._problem
        if self._counts_size_score and self._state is not None:
            option_metrics = problem.option_metrics.copy()
            scores = guess_size_scores(problem, step.layout, self._state, rng)
            option_metrics[:, :, metric.SIZE_SCORE] = scores
            problem = problem._replace(option_metrics=option_metrics)
        scan = make_scan(problem, length, self._noise, rng)
        list_moves(problem, self._near, self._assignment, step, scan)
        is_filled = np.isfinite(scan.values)
        return Shortlist(scan.moves[is_filled], scan.values[is_filled])


def _thinned(movable: Bools, layout: Ints) -> Bools:
    """The movable options, with only a few evenly spaced ones of an empty site's many sizes."""
    size_count = movable.sum(axis=1, keepdims=True)
    stride = np.maximum(np.ceil(size_count / _SIZES_TRIED), 1)
    place = movable.cumsum(axis=1) - 1
    is_kept = place % stride == 0
    is_kept[layout > 0] = True
    return movable & is_kept
