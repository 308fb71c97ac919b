"""Schedules, which are plans over several years as arrays, and their ranking."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.search.cases import Case
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.scoring import rank_of, score_layout
from schoolloc_gis.search.record import Improvement, SearchLog
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.site_options import chosen, find_layout

Rank = tuple[float, float]
"""From `rank_of`: the violation, or -1 for none, and then the objective. Lower is better."""
_ROUNDING_ERROR = 1e-9  # as a share of a limit on spending


class Schedule(NamedTuple):
    """What each site becomes, and when.

    Attributes:
        option: By site: its option in the end.
        start: By site: the period from which it has that option. Until then it stays as it is.
    """

    option: Ints
    start: Ints

    @classmethod
    def of_layouts(cls, layouts: Sequence[Ints]) -> "Schedule":
        """From a layout for each period: the last one's changes, each when it first appears."""
        return cls(layouts[-1].copy(), np.argmax(np.array(layouts) == layouts[-1], axis=0))

    @classmethod
    def of_plan(cls, plan: Plan, horizon: Horizon) -> "Schedule":
        """The schedule of a plan that has only listed sizes, and no links."""
        case = horizon.cases[0]
        option = find_layout(case.study, case.options, plan.sizes, plan.levels)
        start = np.zeros(len(option), np.int64)
        start[list(plan.years)] = np.searchsorted(horizon.years, list(plan.years.values()))
        return cls(option, start)

    def as_plan(self, horizon: Horizon) -> Plan:
        """The plan that the schedule stands for."""
        plan = horizon.cases[0].plan_of(self.option)
        return replace(plan, years={site: horizon.years[self.start[site]] for site in plan.sizes})

    def layout(self, period: int, today: Ints) -> Ints:
        """Each site's option in one period, given today's layout."""
        return np.where(self.start <= period, self.option, today)

    def spending(self, horizon: Horizon) -> Floats:
        """By period: the yearly cost of the changes that start in it."""
        costs = chosen(horizon.cases[0].options.change_cost, self.option)
        return np.bincount(self.start, costs, len(horizon.years))

    def with_site(self, site: int, option: int, start: int) -> "Schedule":
        """A copy of the schedule with another choice at one site.

        Args:
            site: Which site changes.
            option: What it becomes in the end.
            start: The period from which it has that option.
        """
        changed = Schedule(self.option.copy(), self.start.copy())
        changed.option[site] = option
        changed.start[site] = start
        return changed


class ScheduleRecord:
    """Ranks schedules, and keeps the best. It solves no period's layout twice.

    Attributes:
        horizon: The scenario and its years.
        today: Today's layout.
        stop: The search's clock.
        best: The best schedule so far.
        rank: The rank of that schedule.
        log: How the search has gone.
    """

    def __init__(self, horizon: Horizon, stop: Stop) -> None:
        first = horizon.cases[0].problem
        self.horizon = horizon
        self.today = first.today
        self.stop = stop
        self.best = Schedule(first.today, np.zeros_like(first.today))
        self.rank: Rank = (np.inf, np.inf)
        self.log = SearchLog()
        # By period and layout: the violation and the objective.
        self._known: dict[tuple[int, bytes], tuple[float, float]] = {}
        self._is_large = len(first.market.pair_site) > TUNING.small_pairs
        self._overspending_weight = first.violation_weight[metric.INVESTMENT]

    @property
    def is_admissible(self) -> bool:
        """Whether the best schedule keeps every rule."""
        return self.rank[0] < 0

    def offer(self, schedules: Sequence[Schedule]) -> list[Rank]:
        """Rank some schedules."""
        keys = []
        unsolved = {}
        for schedule in schedules:
            own_keys = []
            for period in range(len(self.horizon.years)):
                layout = schedule.layout(period, self.today)
                key = (period, layout.astype(np.int16).tobytes())
                own_keys.append(key)
                if key not in self._known:
                    unsolved[key] = (period, layout)
            keys.append(own_keys)
        # Threads cost more than they save on a small study.
        spread = map_in_threads if self._is_large else map
        self._known.update(zip(unsolved, spread(self._solve, unsolved.values()), strict=True))
        self.log.solves += len(unsolved)
        return [self._rank(schedule, own) for schedule, own in zip(schedules, keys, strict=True)]

    def _rank(self, schedule: Schedule, keys: list[tuple[int, bytes]]) -> Rank:
        horizon = self.horizon
        violations, objectives = np.array([self._known[key] for key in keys]).T
        overspent = horizon.overspending(schedule.spending(horizon)).sum()
        violation = violations.sum() + self._overspending_weight * overspent
        rank = rank_of(violation, objectives @ horizon.weights)
        if rank < self.rank:
            self.best = schedule
            self.rank = rank
            if self.is_admissible:
                self.log.history.append(Improvement(self.log.solves, self.stop.elapsed, rank[1]))
        return rank

    def _solve(self, task: tuple[int, Ints]) -> tuple[float, float]:
        period, layout = task
        case = self.horizon.cases[period]
        pressure = case.today.state.pressure if case.today else None
        score = score_layout(case.problem, layout, pressure=pressure)
        return score.violation, score.objective


def case_within_caps(horizon: Horizon, period: int, most: float | None = None) -> Case:
    """One period's case, with a limit on the yearly cost of all changes made by then.

    Args:
        horizon: The scenario and its years.
        period: The position of one of those years.
        most: The limit, in money a year. By default, it is the sum of the caps so far.
    """
    case = horizon.cases[period]
    if most is None:
        most = float(horizon.caps[: period + 1].sum())
    limit = min(most * (1 + _ROUNDING_ERROR), case.problem.limit[metric.INVESTMENT])
    return case.with_problem(case.problem.with_limits({metric.INVESTMENT: limit}))
