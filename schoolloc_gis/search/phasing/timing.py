"""Scoring schedules, and improving one by changing a site or two at a time."""

from collections.abc import Iterable
from itertools import combinations, product

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.search.phasing.horizon import Horizon, Schedule
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.parameters import TUNING

Menus = dict[int, list[tuple[int, int]]]
"""By site: the options that it may take, each with the period from which it does."""
Rank = tuple[float, float]
"""The violation and the objective. Lower is better."""


class Timer:
    """Ranks schedules, and keeps the best. No period's plan is solved twice.

    Attributes:
        best: The best schedule so far.
        rank: Its rank.
        solves: How many plans have been solved.
        history: Plans solved, seconds and objective at each new best admissible schedule.
    """

    def __init__(self, horizon: Horizon, stop: Stop) -> None:
        self.horizon = horizon
        self.stop = stop
        self.solves = 0
        self.history: list[tuple[int, float, float]] = []
        self._known: dict[tuple[int, bytes], Rank] = {}
        self._is_large = len(horizon.cases[0].problem.market.pair_site) > TUNING.small_pairs
        self.best = Schedule(horizon.today, 0 * horizon.today)
        self.rank = (np.inf, np.inf)
        self.offer([self.best])

    def offer(self, schedules: list[Schedule]) -> list[Rank]:
        """Rank some schedules."""
        horizon = self.horizon
        periods = range(len(self.horizon.years))
        plans = [[horizon.layout(schedule, t) for t in periods] for schedule in schedules]
        keys = [
            [(t, layout.astype(np.int16).tobytes()) for t, layout in enumerate(own)]
            for own in plans
        ]
        new = {
            key: layout
            for k, p in zip(keys, plans, strict=True)
            for key, layout in zip(k, p, strict=True)
            if key not in self._known
        }
        tasks = [(key[0], layout) for key, layout in new.items()]
        solved = map_in_threads(self._solve, tasks) if self._is_large else map(self._solve, tasks)
        self._known.update(zip(new, solved, strict=True))
        self.solves += len(new)
        ranks = []
        weight = horizon.cases[0].problem.violation_weight[metric.INVESTMENT]
        for schedule, own in zip(schedules, keys, strict=True):
            broken, values = np.array([self._known[key] for key in own]).T
            violation = (
                broken.sum() + weight * horizon.overspending(horizon.spending(schedule)).sum()
            )
            rank = round(violation, 9) if violation else -1.0, round(values @ horizon.weights, 11)
            if rank < self.rank:
                self.best = schedule
                self.rank = rank
                self.history += [(self.solves, self.stop.elapsed, rank[1])] * (not violation)
            ranks.append(rank)
        return ranks

    def _solve(self, task: tuple[int, Ints]) -> Rank:
        case = self.horizon.cases[task[0]]
        start = case.today.score.state.pressure if case.today else None
        score = score_layout(case.problem, task[1], pressure=start)
        return score.violation, score.objective


def choices(horizon: Horizon, site: int, options: Iterable[int]) -> list[tuple[int, int]]:
    """Each of some options, with each period from which a site may have it."""
    allowed = np.array([case.problem.allowed[site] for case in horizon.cases])
    today = horizon.today[site]
    periods = range(len(allowed))
    return [
        (option, start)
        for option in options
        for start in (periods[:1] if option == today else periods)
        if allowed[start:, option].all() and allowed[:start, today].all()
    ]


def descend(
    timer: Timer,
    schedule: Schedule,
    menus: Menus,
    most_solves: float,
    *,
    in_pairs: bool,
) -> None:
    """Give each site in turn its best of some `choices`, until none gains. Then likewise two."""
    (rank,) = timer.offer([schedule])
    together = 1
    while together <= 1 + in_pairs:
        before = rank
        for sites in combinations(menus, together):
            if timer.stop or timer.solves > most_solves:
                return
            trials = [schedule]
            for site in sites:
                trials = [each.with_site(site, *own) for each, own in product(trials, menus[site])]
            for trial, value in zip(trials, timer.offer(trials), strict=True):
                if value < rank:
                    schedule = trial
                    rank = value
        together = 1 if rank < before else together + 1
