"""What each further closure, new school or sum of money buys."""

from contextlib import suppress

import numpy as np

from schoolloc_gis.analysis.cut_short import warn_of_time_limit
from schoolloc_gis.arrays import Ints, any_in_row
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.findings import Findings
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.cases import Case, Outcome
from schoolloc_gis.search.optimise import optimise
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.goals import families_loss, goal_name, paper_parts
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import pack
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.study.site_options import chosen

_MOST_CLOSURE_POINTS = 40
_CLOSURES_PAST_BEST = 3
_MOST_OPENINGS = 6
_INVESTMENT_STEPS = (0.5, 1, 2, 3, 5, 8)  # in about the cost of one new school
_QUICK_FROM_SITES = 16  # with so many sites, each point is searched with less effort
_ROUNDING_ERROR = 1e-12  # as a share of a limit on spending

# The frontier has so many budgets above the cheapest plan's cost.
_BUDGETS = 10
_PAST_TODAY = 0.02  # they end this share of today's cost past it, or past the cheapest plan's
# Under the paper's goal they end at the larger of these.
_TIMES_TODAY = 1.3
_TIMES_CHEAPEST = 1.1

# Weights on cost, with the rest on harm. The lesser part only breaks ties.
_ONLY_COST = 0.999
_EVENLY = 0.5
_ONLY_HARM = 0.001


def _cost(outcome: Outcome) -> float:
    return outcome.metrics[metric.COST]


class Explorer:
    """Searches one case under changing rules, each time from the plans found before.

    Attributes:
        seen: Every admissible plan found, scored on the case's own problem.
        closure_counts: The numbers of closures that have been searched.
        openings: The best plan with exactly so many new schools.
        budgets: The best plan for families within each limit on investment.
    """

    def __init__(self, case: Case, findings: Findings, progress: Progress) -> None:
        self.case = case
        self.findings = findings
        self.progress = progress
        self.is_paper = goal_name(case.study.settings, case.scenario) == "paper"
        self.seen: dict[bytes, Outcome] = {}
        self.closure_counts: list[int] = []
        self.openings: dict[int, Outcome] = {}
        self.budgets: dict[float, Outcome] = {}

    def explore(self) -> None:
        """Trace every curve. What has been found stays, whatever ends this."""
        self._trace_closures()
        self._trace_frontier()
        if not self.is_paper:
            self._trace_openings()
            self._trace_budgets()

    def closures(self) -> dict[int, Outcome]:
        """The best plan seen for each number of closures that was searched and has one."""
        best = {}
        for outcome in sorted(self.seen.values(), key=lambda each: each.rank, reverse=True):
            best[int(outcome.metrics[metric.CLOSURES])] = outcome
        return {count: best[count] for count in sorted(self.closure_counts) if count in best}

    def frontier(self) -> list[Outcome]:
        """The plans seen that no other beats on both cost and harm, cheapest first.

        Harm is the families' loss of welfare, or under the paper's goal the mean trip.
        """

        def harm(outcome: Outcome) -> float:
            if self.is_paper:
                return outcome.mean_minutes
            return outcome.metrics[metric.LOST_MINUTES] / (outcome.metrics[metric.PLACED] or 1)

        least_gain = 1e-9 if self.is_paper else 1e-6  # in minutes; less is the error of a solve
        kept: list[Outcome] = []
        for outcome in sorted(self.seen.values(), key=lambda each: (_cost(each), harm(each))):
            if not kept or harm(outcome) < harm(kept[-1]) - least_gain:
                kept.append(outcome)
        return kept

    def _trace_closures(self) -> None:
        """Exactly so many closures, from 0 to about as many as the best plan of all has."""
        problem = self.case.problem
        self.progress("Closures", 0)
        best = self._search(problem, (), is_quick=False)
        found = int(best.metrics[metric.CLOSURES])
        today = int(np.count_nonzero(problem.today))
        self.closure_counts.append(found)
        # Where the best plan closes few or none, the question is what the next closure would cost.
        most = found if self.is_paper else min(found + _CLOSURES_PAST_BEST, today - 1)
        counts = np.linspace(0, most, min(most + 1, _MOST_CLOSURE_POINTS)).round().astype(int)
        previous = problem.today
        for count in np.setdiff1d(counts, found).tolist():
            self.progress("Closures", count / most)
            exactly = problem.with_limits({metric.CLOSURES: count, metric.KEPT: today - count})
            with suppress(NoAdmissiblePlanError):
                previous = self._search(exactly, (previous, best.layout)).layout
            self.closure_counts.append(count)

    def _trace_frontier(self) -> None:
        """The least harm within each of a range of yearly costs."""
        step_name = "Cost against travel" if self.is_paper else "Cost against welfare"
        self.progress(step_name, 0)
        cheapest = _cost(self._search(self._weighing(_ONLY_COST), (self.frontier()[0].layout,)))
        today = self.case.problem.today_metrics[metric.COST]
        shares = np.linspace(0, 1, _BUDGETS + 1)[1:]
        if self.is_paper:
            dearest = max(_TIMES_TODAY * today, _TIMES_CHEAPEST * cheapest)
            shares = shares**2  # more of the budgets lie near the cheapest
        else:
            dearest = max(today, cheapest) + _PAST_TODAY * today
        for step, share in enumerate(shares):
            self.progress(step_name, step / _BUDGETS)
            budget = cheapest + share * (dearest - cheapest)
            start = [outcome for outcome in self.frontier() if _cost(outcome) <= budget][-1]
            within = self._weighing(_ONLY_HARM).with_limits({metric.COST: budget})
            self._search(within, (start.layout,), keep=1)

    def _trace_openings(self) -> None:
        """Exactly so many new schools, placed and sized by what they give and cost."""
        problem = self._only_adding(self._weighing(_EVENLY))
        is_empty = problem.today == 0
        previous = problem.today
        most = min(int((is_empty & any_in_row(problem.allowed[:, 1:])).sum()), _MOST_OPENINGS)
        for count in range(1, most + 1):
            self.progress("New schools", (count - 1) / most)
            limits = {metric.OPENINGS: count, metric.UNUSED: is_empty.sum() - count}
            with suppress(NoAdmissiblePlanError):
                self.openings[count] = self._search(
                    problem.with_limits(limits), (previous,), keep=1
                )
                previous = self.openings[count].layout

    def _trace_budgets(self) -> None:
        """The most for families from rising investment, in steps of about one new school."""
        problem = self._only_adding(self._weighing(_ONLY_HARM))
        costs = problem.option_metrics[:, :, metric.INVESTMENT]
        if not (is_useful := problem.allowed & (costs > 0)).any():
            return
        unit = self.openings[1].metrics[metric.INVESTMENT] if 1 in self.openings else 0
        unit = unit or np.median(costs[is_useful])
        previous = problem.today
        for step, times in enumerate(_INVESTMENT_STEPS):
            self.progress("Budgets", step / len(_INVESTMENT_STEPS))
            budget = float(f"{times * unit:.2g}")
            with suppress(NoAdmissiblePlanError):
                within = problem.with_limits({metric.INVESTMENT: budget * (1 + _ROUNDING_ERROR)})
                self.budgets[budget] = self._search(within, (previous,), keep=1)
                previous = self.budgets[budget].layout

    def _weighing(self, cost: float) -> Problem:
        """The problem with this weight on cost, and the rest on harm."""
        problem = self.case.problem
        weights = self.case.study.settings.objective
        parts = paper_parts(weights, problem.today_metrics)
        money = parts["cost"]
        if self.is_paper:
            harm = parts["travel"]._replace(weight=-parts["travel"].weight)
        else:
            harm = families_loss(weights.minute_value or 1, problem.today_metrics)
        terms = [
            money._replace(weight=cost * money.weight),
            harm._replace(weight=(1 - cost) * harm.weight),
        ]
        return problem._replace(terms=pack(terms))

    def _only_adding(self, problem: Problem) -> Problem:
        """The problem with no school closed or made smaller, unless it must be."""
        seats = self.case.options.seats
        return problem.without_options(seats < chosen(seats, problem.today)[:, None])

    def _search(
        self,
        problem: Problem,
        starts: tuple[Ints, ...],
        *,
        is_quick: bool = True,
        keep: int | None = None,
    ) -> Outcome:
        """The best plan of a changed problem, scored on the case's own.

        Args:
            problem: The case's problem, with another goal or other rules.
            starts: Layouts to start from, besides today's.
            is_quick: Whether a large study is searched with less effort.
            keep: How many of the best plans are added to `seen`. By default, all that the search
                gives.
        """
        case = self.case
        search = self.case.study.settings.search
        if is_quick and len(problem.today) >= _QUICK_FROM_SITES:
            search = search.model_copy(update={"effort": TUNING.quick_effort * search.effort})
        record = optimise(case.with_problem(problem), search, silent, starts=starts)
        if record.log.stopped_by == "interrupt":
            raise KeyboardInterrupt
        if record.log.stopped_by:
            warn_of_time_limit(self.findings, "tradeoff")
        for found in record.scores[:keep]:
            self.seen[found.layout.tobytes()] = case.solve(case.plan_of(found.layout))
        return self.seen[record.best.layout.tobytes()]
