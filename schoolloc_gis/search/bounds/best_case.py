"""Metrics that no equilibrium can beat, from which enumeration and the lower bound both start."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, least_by
from schoolloc_gis.choice.market import MINUTES, SUBSIDY, Market
from schoolloc_gis.search.bounds.least_loss import LeastLoss
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.metrics import METRICS
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import unpack


@dataclass(frozen=True)
class Reachable:
    """For each group in each zone (a row), the sites that it can reach.

    However a row splits over open schools, its mean trip is at least the least of these.

    Attributes:
        students: By row: how many there are.
        row: Each entry's row, in rising order.
        site: Each entry's site.
        minutes: Each entry's minutes, averaged over modes as the row would use them.
        subsidy: What the planner pays for each entry's trip, averaged in the same way.
    """

    students: Floats
    row: Ints
    site: Ints
    minutes: Floats
    subsidy: Floats


def list_reachable(market: Market) -> Reachable:
    """The sites of every row that has students. With an outside option, one row stands for all."""
    if np.isfinite(market.demand.outside).any():
        return _as_one_row(market)
    students = market.students.T.ravel()
    has_students = students > 0
    groups = np.arange(market.students.shape[1])
    row = (groups[:, None] * market.zone_count + market.pair_zone).ravel()
    keep = has_students[row]
    new_number = np.cumsum(has_students) - 1
    return Reachable(
        students=students[has_students],
        row=new_number[row[keep]],
        site=np.tile(market.pair_site, len(groups))[keep].astype(np.int64),
        minutes=market.trips[MINUTES].min(axis=0).ravel()[keep],
        subsidy=market.trips[SUBSIDY].min(axis=0).ravel()[keep],
    )


def _as_one_row(market: Market) -> Reachable:
    """All students as one row, for when it is not known who travels.

    No mean trip is shorter than the shortest trip to any open site.
    """
    pair_minutes = market.trips[MINUTES].min(axis=(0, 1))
    shortest = least_by(market.pair_site, pair_minutes, market.site_count)
    sites = np.flatnonzero(np.isfinite(shortest))
    return Reachable(
        students=market.students.sum().reshape(1),
        row=np.zeros(len(sites), np.int64),
        site=sites,
        minutes=shortest[sites],
        subsidy=np.zeros(len(sites)),
    )


def terms_without_best_case(terms: np.ndarray) -> list[str]:
    """The metrics of an objective of which nothing is known in the direction that it favours."""
    lacking = []
    for term in unpack(terms):
        needed = "lower" if term.weight > 0 else "upper"
        is_known = METRICS[term.metric].best_case in ("exact", needed)
        if term.is_per_student:
            is_known = is_known and term.metric == metric.MINUTES
        if not is_known:
            lacking.append(METRICS[term.metric].name)
    return lacking


class BestCase:
    """What the trips add to each metric at best, given only which sites may be open.

    Attributes:
        least_loss: The limits on welfare, or None if neither the goal nor a rule counts it.
    """

    def __init__(self, problem: Problem) -> None:
        market = problem.market
        self._problem = problem
        self._pair_zone = market.pair_zone
        has_students = any_in_row(market.students)
        self._must_attend = problem.zone_limits.needs_school & has_students
        if problem.limit[metric.STRANDED] > 0:
            self._must_attend[:] = False

        # It is known who travels only if all who can reach a school must attend one. A zone that
        # needs no school may be left without one, by closures or by a strict boundary.
        may_attend = has_students & (np.diff(market.pair_start) > 0)
        has_outside = np.isfinite(market.demand.outside).any()
        knows_who_travels = not has_outside and self._must_attend[may_attend].all()
        self._reachable = list_reachable(market) if knows_who_travels else _as_one_row(market)
        # Without that knowledge there is a limit on the mean trip, but none on the sum of trips.
        counts_total = np.isfinite(problem.limit[metric.MINUTES]) or any(
            term.metric == metric.MINUTES and not term.is_per_student
            for term in unpack(problem.terms)
        )
        self._limits_minutes = knows_who_travels or not counts_total

        self.least_loss = None
        is_in_goal = metric.LOST_MINUTES in problem.terms["metric"]
        if is_in_goal or np.isfinite(problem.limit[metric.LOST_MINUTES]):
            self.least_loss = LeastLoss(problem, self._must_attend)

    def metrics(self, may_open: Bools) -> Floats | None:
        """The metrics before any site's option adds to them, as `Metric.best_case` describes.

        Args:
            may_open: By site. The answer holds for every admissible layout that opens no other.

        Returns:
            By metric, with minus infinity where nothing is known. None if a zone is stranded.
        """
        problem = self._problem
        is_stranded = self._must_attend.copy()
        is_stranded[self._pair_zone[may_open[problem.market.pair_site]]] = False
        if is_stranded.any():
            return None

        reachable = self._reachable
        is_open = may_open[reachable.site]
        row = reachable.row[is_open]
        minutes = least_by(row, reachable.minutes[is_open], len(reachable.students))
        subsidy = least_by(row, reachable.subsidy[is_open], len(reachable.students))
        is_placed = np.isfinite(minutes)
        placed = reachable.students[is_placed]

        metrics = problem.offset.copy()
        metrics[metric.PLACED] += placed.sum()
        metrics[metric.COST] += placed @ subsidy[is_placed]
        if self._limits_minutes:
            metrics[metric.MINUTES] += placed @ minutes[is_placed]
        metrics[metric.LOST_MINUTES] = -np.inf
        if self.least_loss is not None:
            metrics[metric.LOST_MINUTES] = self.least_loss.with_ample_seats(may_open)
        metrics[[each.best_case is None for each in METRICS]] = -np.inf
        return metrics
