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
_BUDGETS = 10
_CLOSURES_PAST_BEST = 3
_MOST_OPENINGS = 6
_INVESTMENT_STEPS = (0.5, 1, 2, 3, 5, 8)
_DEAREST = 1.3  # times today's cost
_QUICK_FROM_SITES = 16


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
        best = {
            int(s.metrics[metric.CLOSURES]): s
            for s in sorted(self.seen.values(), key=lambda s: s.rank, reverse=True)
        }
        return {count: best[count] for count in sorted(self.closure_counts) if count in best}

    def frontier(self) -> list[Outcome]:
        """The plans seen that no other beats on both cost and harm, cheapest first.

        Harm is the families' loss of welfare, or under the paper's goal the mean trip.
        """

        def harm(score: Outcome) -> float:
            students = score.metrics[metric.PLACED] or 1
            return (
                score.mean_minutes
                if self.is_paper
                else score.metrics[metric.LOST_MINUTES] / students
            )

        kept: list[Outcome] = []
        for score in sorted(self.seen.values(), key=lambda s: (s.metrics[metric.COST], harm(s))):
            if not kept or harm(score) < harm(kept[-1]) - (1e-9 if self.is_paper else 1e-6):
                kept.append(score)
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
        cheapest = self._search(self._weighing(0.999), (self.frontier()[0].layout,)).metrics[
            metric.COST
        ]
        today = self.case.problem.today_metrics[metric.COST]
        dearest = (
            max(_DEAREST * today, 1.1 * cheapest)
            if self.is_paper
            else max(today, cheapest) + 0.02 * today
        )
        for step, share in enumerate(np.linspace(0, 1, _BUDGETS + 1)[1:] ** (1 + self.is_paper)):
            self.progress(step_name, step / _BUDGETS)
            budget = cheapest + share * (dearest - cheapest)
            start = [s for s in self.frontier() if s.metrics[metric.COST] <= budget][-1]
            self._search(
                self._weighing(0.001).with_limits({metric.COST: budget}), (start.layout,), keep=1
            )

    def _trace_openings(self) -> None:
        """Exactly so many new schools, placed and sized by what they give and cost."""
        problem = self._only_adding(self._weighing(0.5))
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
        problem = self._only_adding(self._weighing(0.001))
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
                within = problem.with_limits({metric.INVESTMENT: budget * (1 + 1e-12)})
                self.budgets[budget] = self._search(within, (previous,), keep=1)
                previous = self.budgets[budget].layout

    def _weighing(self, cost: float) -> Problem:
        """The problem with this weight on cost, and the rest on harm."""
        problem = self.case.problem
        weights = self.case.study.settings.objective
        money, travel = (
            paper_parts(weights, problem.today_metrics)[key] for key in ("cost", "travel")
        )
        harm = (
            travel._replace(weight=-travel.weight)
            if self.is_paper
            else families_loss(weights.minute_value or 1, problem.today_metrics)
        )
        terms = [
            money._replace(weight=cost * money.weight),
            harm._replace(weight=(1 - cost) * harm.weight),
        ]
        return problem._replace(terms=pack(terms))

    def _only_adding(self, problem: Problem) -> Problem:
        """The problem with no school closed or made smaller, unless it must be."""
        seats = self.case.options.seats
        allowed = problem.allowed & (seats >= chosen(seats, problem.today)[:, None])
        return problem._replace(
            allowed=np.where(any_in_row(allowed)[:, None], allowed, problem.allowed)
        )

    def _search(
        self,
        problem: Problem,
        starts: tuple[Ints, ...],
        *,
        is_quick: bool = True,
        keep: int | None = None,
    ) -> Outcome:
        """The best plan of a changed problem, scored, like its runners-up, on the case's own."""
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
