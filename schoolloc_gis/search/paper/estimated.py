"""A trajectory that trusts the nearest-school surrogate, and so solves no equilibria on its way."""

from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.search.paper.nearest_assignment import Nearness
from schoolloc_gis.search.paper.nearest_surrogate import NearestSurrogate
from schoolloc_gis.search.paper.parameters import PAPER
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.moves import Shortlist, Step
from schoolloc_gis.search.tabu.parameters import Budget
from schoolloc_gis.search.tabu.trajectory import Trajectory, Visit

_LEAST_GAIN = 1e-9  # a tabu move must beat the best layout by more than rounding error


def estimated_layout(
    problem: Problem, near: Nearness, start: Ints, rng: np.random.Generator, stop: Stop
) -> Ints:
    """The best layout that such a trajectory finds.

    Args:
        problem: The market, the goal and the rules.
        near: Its trips.
        start: The layout to start from.
        rng: The source of the trajectory's random choices.
        stop: Ends it early.
    """
    budget = PAPER.estimated
    if len(start) > PAPER.estimated_sites:
        by_schools = int(np.count_nonzero(start)) // PAPER.schools_per_idle_step
        patience = max(PAPER.estimated_patience, by_schools)
        budget = replace(budget, patience=patience, sample=PAPER.sampling.sample)
    trajectory = _EstimatedTrajectory(problem, NearestSurrogate(problem, near), budget, rng)
    return trajectory.follow(start, stop)[0].layout


class _EstimatedTrajectory(Trajectory):
    surrogate: NearestSurrogate

    def __init__(
        self,
        problem: Problem,
        surrogate: NearestSurrogate,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(problem, surrogate, budget, rng)
        if np.isfinite(problem.limit[[metric.OVER_LIMIT, metric.DELAY]]).any():
            # These rules compare with today's real trips, which the surrogate has to see once.
            super()._measure(problem.today)

    def _measure(self, layout: Ints) -> Floats:
        return self.surrogate.estimate(layout)

    def _judge(self, step: Step, best: Visit) -> Shortlist:
        # The surrogate's values are final here, so it can tell when a tabu move is a new best.
        if best.violation == 0:
            step = step._replace(aspiration=best.objective - _LEAST_GAIN)
        return self.surrogate.shortlist(step, self.budget.shortlist, self.rng)
