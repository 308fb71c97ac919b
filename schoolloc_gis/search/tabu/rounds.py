"""Rounds of trajectories, and the random changes that give them new starts.

A round's trajectories are fixed by the seed, run on any number of threads, and are read in order.
So the result does not depend on the number of cores.
"""

from collections.abc import Callable, Sequence

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.tabu.moves import Surrogate
from schoolloc_gis.search.tabu.parameters import TUNING, Budget
from schoolloc_gis.search.tabu.trajectory import Trajectory, Visit


def follow_round(
    record: Record,
    problem: Problem,
    surrogate: Callable[[], Surrogate],
    plans: Sequence[Ints],
    budget: Budget,
    rng: np.random.Generator,
) -> bool:
    """Follow a trajectory from each plan, and say whether there is a new best.

    Args:
        record: Is offered the best plans of each.
        problem: The record's own, or a pruned one.
        surrogate: Makes one for each trajectory.
        plans: Where they start.
        budget: Of each.
        rng: Gives each a generator of its own.
    """

    def follow(task: tuple[Ints, np.random.Generator]) -> tuple[list[Visit], int]:
        trajectory = Trajectory(problem, surrogate(), budget, task[1])
        return trajectory.follow(task[0], record.stop), trajectory.solves

    improved = False
    for visits, solves in map_in_threads(follow, zip(plans, rng.spawn(len(plans)), strict=True)):
        record.log.solves += solves
        for place, visit in enumerate(visits[: record.keep + 2]):
            if place == 0 or (visit.violation or -1, visit.objective) < record.threshold:
                improved |= record.offer(visit.layout)
    return improved


def perturbed(record: Record, problem: Problem, rng: np.random.Generator) -> Ints:
    """One of the best plans, with a few or many sites given other options."""
    plans = record.scores
    allowed = problem.allowed
    layout = plans[int(len(plans) * rng.random() ** 2)].layout.copy()
    most = min(max(4, record.best.schools // 2), TUNING.most_perturbed)
    for _ in range(rng.integers(2, most + 1)):
        a = rng.choice(np.append(np.flatnonzero(layout), 0))
        b = rng.integers(len(layout))
        if rng.random() < TUNING.swap_share and allowed[a, layout[b]] and allowed[b, layout[a]]:
            layout[a], layout[b] = layout[b], layout[a]
        else:
            layout[b] = rng.choice(np.flatnonzero(allowed[b]))
    return layout
