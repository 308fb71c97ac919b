"""The best schedule for one scenario. docs/years.md describes the steps."""

import math
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from schoolloc_gis.arrays import Bools, Ints
from schoolloc_gis.errors import InputError, NoAdmissiblePlanError
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.bounds.site_prices import relax
from schoolloc_gis.search.diagnosis import list_violations
from schoolloc_gis.search.optimise import Optimum, has_prices, nearest_allowed, optimise
from schoolloc_gis.search.phasing.horizon import Horizon, Schedule
from schoolloc_gis.search.phasing.timing import Menus, Timer, choices, descend
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.stopping import Stop, stop_after
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.study.settings.schema import Search
from schoolloc_gis.study.site_options import chosen

_MOST_ENUMERATED = 500_000
_FEW_CHOICES = 160  # over all sites; with no more, moves of two sites and fresh starts are tried
_FRESH_STARTS = 6
_PAIRS_SOLVED = 6e7  # what improving a schedule may spend, at an effort of 1


def optimise_years(
    horizon: Horizon, search: Search, progress: Progress
) -> tuple[Schedule, Optimum]:
    """The best admissible schedule, and its last plan with the objective of all years."""
    menus = {
        site: choices(horizon, site, np.flatnonzero(allowed).tolist())
        for site, allowed in enumerate(horizon.cases[-1].problem.allowed)
    }
    is_exact = search.method == "exact"
    with stop_after(search.time_limit) as stop:
        timer = Timer(horizon, stop)
        if is_exact:
            _enumerate(timer, menus, progress)
        else:
            _improve(timer, _Sweeper(timer, search, progress).starts(), menus, search, progress)
        progress("Checking the plan", 0)
        bound = None if is_exact or stop else _bound(horizon, stop)
        seconds = stop.elapsed
        stopped_by = stop.reason
    if timer.rank[0] >= 0:
        if stopped_by == "interrupt":
            raise KeyboardInterrupt
        raise NoAdmissiblePlanError(_failure(horizon, timer.best, is_exact and not stopped_by))
    last = replace(horizon.cases[-1].outcome(timer.best.option).score, objective=timer.rank[1])
    is_proven = is_exact and not stopped_by
    return timer.best, Optimum(
        [last], timer.history, timer.solves, seconds, stopped_by, is_proven, bound
    )


@dataclass
class _Sweeper:
    """Makes schedules from one-year searches, each held to what the years beside it have done."""

    timer: Timer
    search: Search
    progress: Progress
    _done: int = 0
    _expected: int = 1

    def starts(self) -> list[Schedule]:
        """A schedule from each of the last year, the year with most students, and the first."""
        horizon = self.timer.horizon
        found = []
        students = [case.problem.market.students.sum() for case in horizon.cases]
        anchors = sorted({len(students) - 1, int(np.argmax(students)), 0}, reverse=True)
        self._expected = len(students) * (len(anchors) + 1)
        for anchor in anchors:
            plans = self._around(anchor)
            found.append(horizon.schedule(plans))
            if horizon.overspending(horizon.spending(found[-1])).any():
                found[-1] = horizon.schedule(self._within_caps(plans))
            self.timer.offer(found[-1:])
        return found

    def _around(self, anchor: int) -> list[Ints]:
        """The best plan for one year; before it, parts of that; after it, additions to it."""
        horizon = self.timer.horizon
        today = self.timer.horizon.today
        so_far = np.cumsum(horizon.caps)
        plans = [today] * len(horizon.years)
        plans[anchor] = self._best(anchor, self._adding_to(today), so_far[anchor], today, 1)
        for t in range(anchor - 1, -1, -1):
            plans[t] = self._best(t, self._either(today, plans[t + 1]), so_far[t], plans[t + 1])
        for t in range(anchor + 1, len(plans)):
            plans[t] = self._best(t, self._adding_to(plans[t - 1]), so_far[t], plans[t - 1])
        return plans

    def _within_caps(self, plans: list[Ints]) -> list[Ints]:
        """The same changes, none sooner, and each year those worth most within its cap."""
        horizon = self.timer.horizon
        delayed = [self.timer.horizon.today]
        for t, layout in enumerate(plans):
            spent = chosen(horizon.cases[t].options.change_cost, delayed[-1]).sum()
            delayed.append(
                self._best(
                    t, self._either(delayed[-1], layout), spent + horizon.caps[t], delayed[-1]
                )
            )
        return delayed[1:]

    def _either(self, first: Ints, second: Ints) -> Bools:
        options = np.arange(self.timer.horizon.cases[0].problem.allowed.shape[1])
        return (options == first[:, None]) | (options == second[:, None])

    def _adding_to(self, layout: Ints) -> Bools:
        return self._either(layout, layout) | (layout == self.timer.horizon.today)[:, None]

    def _best(
        self,
        period: int,
        allowed: Bools,
        most: float,
        usual: Ints,
        effort: float = TUNING.quick_effort,
    ) -> Ints:
        """One year's best plan among some options, or if none is admissible the `usual` one."""
        case = self.timer.horizon.cases[period]
        timer = self.timer
        self._done += 1
        self.progress("Searching", min(self._done / self._expected, 1))
        both = allowed & case.problem.allowed
        both = np.where(both.any(axis=1, keepdims=True), both, allowed)
        limit = min(most * (1 + 1e-12), case.problem.limit[metric.INVESTMENT])
        problem = case.problem._replace(allowed=both).with_limits({metric.INVESTMENT: limit})
        usual = nearest_allowed(problem, usual)
        if timer.stop or both.sum() == len(both):
            return usual
        search = self.search.model_copy(
            update={"effort": effort * self.search.effort, "alternatives": 0}
        )
        try:
            found = optimise(
                case.study,
                case.matrix,
                case.scenario,
                problem,
                search,
                silent,
                (usual,),
                timer.stop,
            )
        except NoAdmissiblePlanError:
            return usual
        timer.solves += found.solves
        return found.plans[0].layout


def _improve(
    timer: Timer,
    starts: list[Schedule],
    menus: Menus,
    search: Search,
    progress: Progress,
) -> None:
    progress("Timing the changes", 0)
    horizon = timer.horizon
    menus = {site: own for site, own in menus.items() if len(own) > 1}
    most = (
        timer.solves
        + search.effort * _PAIRS_SOLVED / horizon.cases[0].problem.market.today_flows.size
    )
    if sum(map(len, menus.values())) > _FEW_CHOICES:
        menus = _near_starts(menus, starts, horizon.today)
        descend(timer, timer.best, menus, most, in_pairs=False)
        return
    rng = np.random.default_rng(search.seed)
    count = len(starts) + math.ceil(_FRESH_STARTS * search.effort)
    for number in range(count):
        progress("Timing the changes", number / count)
        start = starts[number] if number < len(starts) else timer.best
        for site in rng.permutation(list(menus))[: 3 * (number >= len(starts))]:
            start = start.with_site(site, *menus[site][rng.integers(len(menus[site]))])
        descend(timer, start, menus, most, in_pairs=True)


def _near_starts(menus: Menus, starts: list[Schedule], today: Ints) -> Menus:
    """In a large study, only sizes that a one-year search chose, or the next, are worth a solve."""
    kept = {}
    for site, own in menus.items():
        if found := {each.option[site] for each in starts} - {today[site]}:
            near = {
                today[site],
                *found,
                *(option + step for option in found - {0} for step in (-1, 1)),
            }
            kept[site] = [choice for choice in own if choice[0] in near]
    return kept


def _enumerate(timer: Timer, menus: Menus, progress: Progress) -> None:
    if (count := math.prod(map(len, menus.values()))) > _MOST_ENUMERATED:
        raise InputError(
            f"Over its years, this study has more than {_MOST_ENUMERATED:,} plans, which is too "
            "many for --method exact. Use tabu, lock some sites, or raise [years] step."
        )
    schedules = (Schedule(*np.array(each).T) for each in product(*menus.values()))
    for done in range(0, count, 200):
        if timer.stop:
            return
        progress("Searching", done / count)
        timer.offer(list(islice(schedules, 200)))


def _bound(horizon: Horizon, stop: Stop) -> float | None:
    """No schedule beats the sum of each year's own bound, which ignores that changes last."""
    problems = [
        case.problem.with_limits(
            {metric.INVESTMENT: min(most * (1 + 1e-9), case.problem.limit[metric.INVESTMENT])}
        )
        for case, most in zip(horizon.cases, np.cumsum(horizon.caps), strict=True)
    ]
    if not has_prices(problems[0]):
        return None
    return float(
        horizon.weights
        @ map_in_threads(lambda each: relax(each, stop, is_quick=True).value, problems)
    )


def _failure(horizon: Horizon, nearest: Schedule, is_proven: bool) -> str:
    """What the schedule that came nearest breaks, in the first year in which it breaks anything."""
    start = (
        "no admissible plan exists"
        if is_proven
        else "no admissible plan was found, though one may exist"
    )
    for t, (year, case) in enumerate(zip(horizon.years, horizon.cases, strict=True)):
        score = case.outcome(horizon.layout(nearest, t)).score
        if broken := list_violations(case.study, case.problem, score):
            rules = " ".join(f"[{each.rule}] {each.note}" for each in broken)
            limits = ("max_yearly_investment", "lead_years")
            own = [key for key in limits if getattr(case.scenario, key)]
            remedy = ", or ".join(["Relax that rule", *own])
            return f"{start}. In {year}, the nearest breaks: {rules} {remedy}."
    return f"{start}. The nearest costs more in one year than max_yearly_investment. Raise that."
