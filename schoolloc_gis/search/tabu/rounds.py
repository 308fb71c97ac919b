"""Rounds of trajectories, and the random changes that give them new starts.

A round's trajectories are fixed by the seed, run on any number of threads, and are read in order.
So the result does not depend on the number of cores.
"""

from collections.abc import Callable, Sequence

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import rank_of
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.tabu.moves import Surrogate
from schoolloc_gis.search.tabu.parameters import TUNING, Budget
from schoolloc_gis.search.tabu.trajectory import Trajectory, Visit


def follow_round(
    record: Record,
    problem: Problem,
    surrogate: Callable[[], Surrogate],
    starts: Sequence[Ints],
    budget: Budget,
    rng: np.random.Generator,
) -> bool:
    """Follow a trajectory from each of some layouts, and say whether there is a new best.

    Args:
        record: Is offered the best layouts of each trajectory.
        problem: The record's own problem, or a pruned one.
        surrogate: Makes a surrogate for each trajectory.
        starts: The layouts to start from.
        budget: What each trajectory may spend.
        rng: Gives each trajectory a generator of its own.
    """

    def follow(task: tuple[Ints, np.random.Generator]) -> tuple[list[Visit], int]:
        start, own_rng = task
        trajectory = Trajectory(problem, surrogate(), budget, own_rng)
        visits = trajectory.follow(start, record.stop)
        return visits, trajectory.solves

    improved = False
    tasks = zip(starts, rng.spawn(len(starts)), strict=True)
    for visits, solves in map_in_threads(follow, tasks):
        record.log.solves += solves
        best, *runners_up = visits[: record.keep + TUNING.spare_visits]
        improved |= record.offer(best.layout)
        for visit in runners_up:
            if rank_of(visit.violation, visit.objective) < record.threshold:
                improved |= record.offer(visit.layout)
    return improved


def perturbed(record: Record, problem: Problem, rng: np.random.Generator) -> Ints:
    """One of the best layouts, with a few or many sites given other options.

    Args:
        record: Has the best layouts so far.
        problem: Says which options are allowed.
        rng: Draws the layout and its changes.
    """
    allowed = problem.allowed
    # Squaring the draw favours the better layouts.
    place = int(len(record.scores) * rng.random() ** 2)
    layout = record.scores[place].layout.copy()
    most_when_small, most_when_large = TUNING.most_perturbed
    most = min(max(most_when_small, record.best.schools // 2), most_when_large)
    for _ in range(rng.integers(TUNING.least_perturbed, most + 1)):
        # Site 0 is added so that there is one to draw even if no school is open.
        school = rng.choice(np.append(np.flatnonzero(layout), 0))
        site = rng.integers(len(layout))
        can_swap = allowed[school, layout[site]] and allowed[site, layout[school]]
        if rng.random() < TUNING.swap_share and can_swap:
            layout[[school, site]] = layout[[site, school]]
        else:
            layout[site] = rng.choice(np.flatnonzero(allowed[site]))
    return layout
