"""One scenario over the years: a case for each, how much each counts, and what links them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.search.cases import Case, Outcome, pose
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.study.settings.costs import yearly_share
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import chosen

_ROUNDING = 1e-9


class Schedule(NamedTuple):
    """By site: its option in the end, and the period from which it has it."""

    option: Ints
    start: Ints

    def with_site(self, site: int, option: int, start: int) -> "Schedule":
        """The schedule with another change at one site."""
        changed = Schedule(self.option.copy(), self.start.copy())
        changed.option[site] = option
        changed.start[site] = start
        return changed


@dataclass(frozen=True)
class Horizon:
    """A scenario's periods. Each starts in a planned year, and lasts until the next.

    Attributes:
        years: The year in which each starts.
        cases: Each one's problem, against today's schools with that year's students.
        worth: What a yearly sum in each is worth in the first year.
        weights: What each one's objective counts. They add up to 1.
        caps: The most that each may add to the yearly cost of change.
        first_built: The first in which a school may open or grow.
    """

    years: list[int]
    cases: list[Case]
    worth: Floats
    weights: Floats
    caps: Floats
    first_built: int

    @property
    def today(self) -> Ints:
        """Each site's option today."""
        return self.cases[0].problem.today

    def layout(self, schedule: Schedule, period: int) -> Ints:
        """Each site's option in one period."""
        return np.where(schedule.start <= period, schedule.option, self.today)

    def schedule(self, plans: Sequence[Ints]) -> Schedule:
        """The schedule that ends with the last of some plans, each change from its first."""
        return Schedule(plans[-1].copy(), np.argmax(np.array(plans) == plans[-1], axis=0))

    def spending(self, schedule: Schedule) -> Floats:
        """By period: the yearly cost of the changes that start in it."""
        costs = chosen(self.cases[0].options.change_cost, schedule.option)
        return np.bincount(schedule.start, costs, len(self.years))

    def overspending(self, spending: Floats) -> Floats:
        """By period: how far some spending passes the cap."""
        return np.maximum(spending - self.caps * (1 + _ROUNDING), 0)


def pose_years(baselines: Sequence[Outcome], years: list[int], scenario: Scenario) -> Horizon:
    """A scenario over some years, from today's schools with the students of each."""
    settings = baselines[0].case.study.settings
    ahead = np.array(years) - years[0]
    discounted = (1 + settings.costs.discount_rate) ** -np.arange(ahead[-1] + 1.0)
    worth = np.add.reduceat(discounted, ahead)
    # Each objective is a share of its year's cost, so this makes the sum one of money.
    weights = worth * [each.score.metrics[metric.COST] or 1 for each in baselines]
    cap = np.inf if scenario.max_yearly_investment is None else scenario.max_yearly_investment
    first_built = int(np.searchsorted(ahead, scenario.lead_years))
    cases = [pose(baseline, scenario) for baseline in baselines]
    return Horizon(
        years,
        [*map(before_building, cases[:first_built]), *cases[first_built:]],
        worth,
        weights / weights.sum(),
        cap * yearly_share(settings) * np.diff(ahead, prepend=-1),
        first_built,
    )


def before_building(case: Case) -> Case:
    """A year in which nothing can be built yet. A rule that today's schools break may stay so."""
    problem = case.problem
    seats = case.options.seats
    allowed = problem.allowed & (seats <= chosen(seats, problem.today)[:, None])
    limit = np.where(
        problem.today_metrics > problem.limit, problem.today_metrics + 1e-4, problem.limit
    )
    # A school that has to grow waits for that, and is not left with closing as its only choice.
    allowed[np.arange(len(seats)), problem.today] |= (problem.allowed & ~allowed).any(axis=1)
    # A school that is too full gets the usual margin, or it would bar every change around it.
    most = problem.max_enrolment.copy()
    limit[metric.OVERFILL] = problem.limit[metric.OVERFILL]
    if case.today:
        rolls = np.fmax(case.today.score.state.enrolment, case.study.sites.enrolment)
        full = np.flatnonzero(rolls > chosen(most, problem.today))
        margin = 1 + case.study.settings.objective.max_overfill
        most[full, problem.today[full]] = margin * rolls[full]
    return replace(case, problem=problem._replace(allowed=allowed, limit=limit, max_enrolment=most))
