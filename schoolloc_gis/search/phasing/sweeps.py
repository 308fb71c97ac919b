"""First schedules, made of one search for each year. Each keeps to what the year beside it does."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Ints
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.milp.layouts import nearest_allowed
from schoolloc_gis.search.optimise import optimise
from schoolloc_gis.search.phasing.schedules import Schedule, ScheduleRecord, case_within_caps
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.study.settings.schema import Search
from schoolloc_gis.study.site_options import chosen


@dataclass
class Sweeper:
    """Solves one year in full, and then works back and forward from it.

    Attributes:
        record: Is offered each schedule.
        search: The seed and effort.
        progress: Told how far the sweeps are.
    """

    record: ScheduleRecord
    search: Search
    progress: Progress
    _searches_done: int = 0
    _searches_expected: int = 1

    def schedules(self) -> list[Schedule]:
        """A schedule from each of the last year, the year with most students, and the first."""
        horizon = self.record.horizon
        students = [case.problem.market.students.sum() for case in horizon.cases]
        anchors = sorted({len(students) - 1, int(np.argmax(students)), 0}, reverse=True)
        self._searches_expected = len(students) * (len(anchors) + 1)
        found = []
        for anchor in anchors:
            layouts = self._around(anchor)
            schedule = Schedule.of_layouts(layouts)
            if horizon.overspending(schedule.spending(horizon)).any():
                schedule = Schedule.of_layouts(self._delayed(layouts))
            self.record.offer([schedule])
            found.append(schedule)
        return found

    def _around(self, anchor: int) -> list[Ints]:
        """A layout for each period, worked out from the best one for the period `anchor`.

        Each earlier period makes some of the next one's changes. Each later one may only add
        changes.
        """
        today = self.record.today
        layouts = [today] * len(self.record.horizon.years)
        layouts[anchor] = self._best(anchor, self._adding_to(today), today, effort=1)
        for period in reversed(range(anchor)):
            later = layouts[period + 1]
            layouts[period] = self._best(period, self._either(today, later), later)
        for period in range(anchor + 1, len(layouts)):
            earlier = layouts[period - 1]
            layouts[period] = self._best(period, self._adding_to(earlier), earlier)
        return layouts

    def _delayed(self, layouts: list[Ints]) -> list[Ints]:
        """The layouts with changes put off until each period keeps its cap. The best come first."""
        horizon = self.record.horizon
        so_far = self.record.today
        delayed = []
        for period, wanted in enumerate(layouts):
            spent = chosen(horizon.cases[period].options.change_cost, so_far).sum()
            most = spent + horizon.caps[period]
            so_far = self._best(period, self._either(so_far, wanted), so_far, most=most)
            delayed.append(so_far)
        return delayed

    def _either(self, first: Ints, second: Ints) -> Bools:
        """By site and option: the options of two layouts."""
        options = np.arange(self.record.horizon.cases[0].problem.allowed.shape[1])
        return (options == first[:, None]) | (options == second[:, None])

    def _adding_to(self, layout: Ints) -> Bools:
        """By site and option: a layout's own changes, and any option at the other sites."""
        return self._either(layout, layout) | (layout == self.record.today)[:, None]

    def _best(
        self,
        period: int,
        among: Bools,
        fallback: Ints,
        *,
        most: float | None = None,
        effort: float = TUNING.quick_effort,
    ) -> Ints:
        """One period's best layout.

        Args:
            period: Its position among the years.
            among: By site and option: those to choose from.
            fallback: The layout to start from, and to give if none is admissible.
            most: The limit on the yearly cost of all changes by then, if not the caps' sum.
            effort: A factor on the search's effort.
        """
        self._searches_done += 1
        self.progress("Searching", min(self._searches_done / self._searches_expected, 1))
        case = case_within_caps(self.record.horizon, period, most)
        allowed = among & case.problem.allowed
        allowed = np.where(allowed.any(axis=1, keepdims=True), allowed, among)
        case = case.with_problem(case.problem._replace(allowed=allowed))
        fallback = nearest_allowed(case.problem, fallback)
        is_decided = allowed.sum() == len(allowed)
        if is_decided or self.record.stop:
            return fallback
        search = self.search.model_copy(
            update={"effort": effort * self.search.effort, "alternatives": 0}
        )
        try:
            found = optimise(case, search, silent, starts=[fallback], clock=self.record.stop)
        except NoAdmissiblePlanError:
            return fallback
        self.record.log.solves += found.log.solves
        return found.best.layout
