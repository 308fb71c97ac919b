"""The surrogate for goals that count minutes: moves are judged by the nearest-school assignment."""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.search.paper.nearest_assignment import (
    PASSED_ON,
    Nearness,
    assign_zones,
    make_assignment,
)
from schoolloc_gis.search.paper.nearest_moves import list_moves, make_scan
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import add_up_options, count_cover
from schoolloc_gis.search.tabu.moves import Shortlist, Step
from schoolloc_gis.search.tabu.parameters import TUNING

_SIZES_TRIED = TUNING.option_reach + 2


class NearestSurrogate:
    """See `Surrogate`. It can also stand in for the solve, through `estimate`."""

    def __init__(self, problem: Problem, near: Nearness) -> None:
        self.problem = problem.with_hard_seats()
        self.near = near
        self.assignment = make_assignment(problem.market)
        self.bias = np.zeros(metric.METRIC_COUNT)
        self.noise = 0.0
        self.worth = 1 / max(problem.today_metrics[metric.SCHOOLS], 1)

    def fit(self, layout: Ints, state: Equilibrium, metrics: Floats) -> None:
        """Assign the zones, and line that up with the equilibrium for the rules on longer trips."""
        market = self.problem.market
        assignment = self.assignment
        assigned = assign_zones(self.near, market.schools.capacity, layout, assignment)
        room = np.fmin(
            self.problem.zone_limits.max_minutes - state.zone_minutes, np.inf
        )  # NaN is no limit
        assignment.farthest[:] = assignment.minutes[0] + room / PASSED_ON
        self.bias[metric.OVER_LIMIT] = metrics[metric.OVER_LIMIT] - assigned[metric.OVER_LIMIT]
        self.noise = TUNING.noise * self.near.detour * market.labels.capacity[1]

    def estimate(self, layout: Ints) -> Floats:
        """Take in a plan that is not solved, and give its metrics."""
        problem = self.problem
        metrics = np.zeros(metric.METRIC_COUNT)
        self.noise = 0.0
        add_up_options(problem.option_metrics, problem.offset, layout, metrics)
        cover = count_cover(problem.cover, layout)
        metrics[metric.PLACED] += self.near.students.sum()
        metrics[metric.UNCOVERED] += (problem.cover.is_needed & (cover == 0)).sum()
        assigned = assign_zones(self.near, problem.market.schools.capacity, layout, self.assignment)
        return metrics + assigned + self.bias

    def shortlist(self, step: Step, length: int, rng: np.random.Generator) -> Shortlist:
        """See `Surrogate`."""
        if step.movable.shape[1] > _SIZES_TRIED:
            step = step._replace(movable=_thinned(step.movable, step.layout))
        scan = make_scan(self.problem, length, self.noise)
        list_moves(self.problem, self.near, self.assignment, step, scan, rng)
        found = np.isfinite(scan.values)
        return Shortlist(scan.moves[found], scan.values[found])


def _thinned(movable: Bools, layout: Ints) -> Bools:
    """The movable options, with only a few of an empty site's many sizes."""
    stride = np.maximum(np.ceil(movable.sum(axis=1, keepdims=True) / _SIZES_TRIED), 1)
    return movable & ((layout > 0)[:, None] | ((movable.cumsum(axis=1) - 1) % stride == 0))
