"""What each further student who is reassigned buys, in even loads or in shorter trips."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from schoolloc_gis.analysis.cut_short import warn_of_time_limit
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.boundary_rules import fill_of
from schoolloc_gis.search.redrawing.answers import Answer
from schoolloc_gis.search.redrawing.search import Redrawer
from schoolloc_gis.search.stopping import stop_after

# The ranges of fill that are tried, as shares of today's.
_RANGE_SHARES = (0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05)
# The limits on reassignment, as shares of the way from the fewest to that of the shortest trips.
_REASSIGNED_SHARES = (0.05, 0.15, 0.3, 0.55)
_EFFORT = 0.25  # for each point
_ANY_FILL = (0.0, 100.0)
_LEAST_GAIN = 1e-9  # a smaller fall in harm is rounding error


class BoundaryExplorer:
    """Redraws one scenario under changing rules. Its schools and sizes are those of its best plan.

    Attributes:
        balance: The plans with the fewest reassigned for ever narrower ranges of fill.
        travel: Those with the shortest trips within the scenario's rules, for ever more reassigned.
    """

    def __init__(self, horizon: Horizon, findings: Findings, progress: Progress) -> None:
        (self._case,) = horizon.cases
        self._horizon = horizon
        self._findings = findings
        self._progress = progress
        self._layout = self._case.problem.today
        self.balance: list[Outcome] = []
        self.travel: list[Outcome] = []

    def explore(self) -> None:
        """Trace both curves. What has been found stays, whatever ends this."""
        self._progress("Even loads", 0)
        own = self._search(self._horizon, None)
        if not own.violation:
            self._layout = own.drawing.layout
        self._trace_balance()
        if not self.balance:
            raise NoAdmissiblePlanError(
                Message(
                    "no boundaries were found that keep the rules, at any fill. Run the scenario "
                    "to see which rule stands in the way."
                )
            )
        if not own.violation:
            self._trace_travel(own)

    def _trace_balance(self) -> None:
        answer = self._redraw(None, goal="stability", fill=_ANY_FILL)
        rules = self._case.boundary_rules
        if answer.violation or rules is None:
            return
        outcome = self._add(self.balance, answer, _spread)
        fill = fill_of(rules, outcome)
        counts = ~np.isnan(fill)
        mean = outcome.state.enrolment[counts].sum() / outcome.seats[counts].sum()
        widest = np.abs(fill[counts] - mean).max()
        for step, share in enumerate(_RANGE_SHARES):
            self._progress("Even loads", step / len(_RANGE_SHARES))
            narrower = (max(mean - share * widest, 0), mean + share * widest)
            answer = self._redraw(answer, goal="stability", fill=narrower)
            if answer.violation:
                return
            self._add(self.balance, answer, _spread)

    def _trace_travel(self, own: Answer) -> None:
        self._progress("Shorter trips", 0)
        fewest = self._redraw(own, goal="stability")
        shortest = self._redraw(own, goal="access")
        least = fewest.outcomes[0].metrics[metric.REASSIGNED]
        most = shortest.outcomes[0].metrics[metric.REASSIGNED]
        answers = [fewest]
        shares = _REASSIGNED_SHARES if most > least else ()
        for step, share in enumerate(shares):
            self._progress("Shorter trips", step / len(_REASSIGNED_SHARES))
            limit = least + share * (most - least)
            answers.append(self._redraw(answers[-1], goal="access", max_reassigned=limit))
        for answer in (*answers, shortest):
            if not answer.violation:
                self._add(self.travel, answer, lambda outcome: outcome.mean_minutes)

    def _add(
        self, curve: list[Outcome], answer: Answer, harm: Callable[[Outcome], float]
    ) -> Outcome:
        """Score a plan under the scenario's own rules, and add it to a curve.

        The curve keeps only the points that no other beats on both reassignment and `harm`.
        """
        outcome = self._case.solve(answer.plan)
        points = sorted(
            [*curve, outcome], key=lambda own: (own.metrics[metric.REASSIGNED], harm(own))
        )
        curve.clear()
        for point in points:
            if not curve or harm(point) < harm(curve[-1]) - _LEAST_GAIN:
                curve.append(point)
        return outcome

    def _redraw(self, start: Answer | None, **changes: object) -> Answer:
        """The best boundaries under some changed keys. The curves count no harm in reassignment."""
        case = self._case.with_scenario(**{"max_reassigned": None} | changes)
        problem = case.problem._replace(
            allowed=np.arange(case.problem.allowed.shape[1]) == self._layout[:, None],
            yardstick=case.problem.yardstick._replace(reassignment_minutes=0.0),
        )
        return self._search(replace(self._horizon, cases=[case.with_problem(problem)]), start)

    def _search(self, horizon: Horizon, start: Answer | None) -> Answer:
        search = self._case.study.settings.search
        search = search.model_copy(update={"effort": _EFFORT * search.effort})
        with stop_after(search.time_limit) as stop:
            redrawer = Redrawer(horizon, search, stop)
            answer = redrawer.best(silent, [start.plan] if start else [])
            if not answer.violation:
                answer = redrawer.tidied(answer, None)
        if stop.reason == "interrupt":
            raise KeyboardInterrupt
        if stop.reason:
            warn_of_time_limit(self._findings, "tradeoff")
        return answer


def _spread(outcome: Outcome) -> float:
    """The fill of the fullest redrawn school, less that of the emptiest."""
    rules = outcome.case.boundary_rules
    fill = fill_of(rules, outcome) if rules else np.zeros(1)
    return float(np.nanmax(fill) - np.nanmin(fill))
