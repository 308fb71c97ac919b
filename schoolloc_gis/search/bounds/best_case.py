"""Metrics that no equilibrium can beat, from which enumeration and the lower bound both start."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import (
    Bools,
    Floats,
    Ints,
    least_by,
    log_sum_by,
    run_starts,
    sum_by,
)
from schoolloc_gis.choice.logit import best_log_weights
from schoolloc_gis.choice.market import (
    LOG_WEIGHT,
    MINUTES,
    SUBSIDY,
    Market,
)
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import between, solve_milp
from schoolloc_gis.search.problem.metrics import METRICS
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import unpack, weight_on

_NEARLY_FULL = -3.0  # a pressure at which crowding costs a school 5% of its weight


@dataclass(frozen=True)
class Reachable:
    """For each group in each zone (a row), the sites that it can reach.

    However a row splits over open schools, its mean trip is at least the least of these.

    Attributes:
        students: By row.
        row: Each entry's row, in rising order.
        site: Each entry's site.
        minutes: Its minutes, averaged over modes as the row would use them.
        subsidy: Its subsidy, likewise.
    """

    students: Floats
    row: Ints
    site: Ints
    minutes: Floats
    subsidy: Floats


def list_reachable(market: Market) -> Reachable:
    """The sites of every row that has students.

    With an outside option, nothing is known of who travels. One row then stands for all, and no
    mean trip is shorter than the shortest trip to each site.
    """
    if np.isfinite(market.demand.outside).any():
        least = least_by(
            market.pair_site, market.trips[MINUTES].min(axis=(0, 1)), len(market.schools.capacity)
        )
        sites = np.flatnonzero(np.isfinite(least))
        none = np.zeros(len(sites), np.int64)
        return Reachable(market.students.sum().reshape(1), none, sites, least[sites], 0.0 * none)
    students = market.students.T.ravel()
    zone = market.pair_zone
    groups = np.arange(market.students.shape[1])
    row = (groups[:, None] * len(market.students) + zone).ravel()
    keep = students[row] > 0
    return Reachable(
        students[students > 0],
        (np.cumsum(students > 0) - 1)[row[keep]],
        np.tile(market.pair_site, len(groups))[keep].astype(np.int64),
        *(market.trips[layer].min(axis=0).ravel()[keep] for layer in (MINUTES, SUBSIDY)),
    )


def terms_without_best_case(terms: np.ndarray) -> list[str]:
    """The metrics of an objective of which nothing is known in the direction that it favours."""
    lacking = []
    for term in unpack(terms):
        known = METRICS[term.metric].best_case
        needed = "lower" if term.weight > 0 else "upper"
        if known not in ("exact", needed) or (term.is_per_student and term.weight < 0):
            lacking.append(METRICS[term.metric].name)
    return lacking


class BestCase:
    """What the trips add to each metric at best, given only which sites are open."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.reachable = list_reachable(problem.market)
        self.starts = run_starts(self.reachable.row, len(self.reachable.students))[:-1]
        self.size_score = cache(partial(most_size_score, problem))
        self.counts_size_score = weight_on(problem.terms, metric.SIZE_SCORE) != 0
        self.counts_welfare = weight_on(problem.terms, metric.LOST_MINUTES) != 0 or np.isfinite(
            problem.limit[metric.LOST_MINUTES]
        )
        self.log_weights = (
            best_log_weights(problem.market) + problem.market.labels.best_utility[:, None]
        )

    def metrics(self, is_open: Bools) -> Floats | None:
        """The metrics before any site's option adds to them; None if students are stranded.

        Those with no `best_case` are minus infinity, so that no limit on them rules a plan out.
        """
        reachable = self.reachable
        metrics = self.problem.offset.copy()
        closed = np.where(is_open, 0, np.inf)[reachable.site]
        for which, values in (
            (metric.MINUTES, reachable.minutes),
            (metric.COST, reachable.subsidy),
        ):
            metrics[which] += reachable.students @ np.minimum.reduceat(values + closed, self.starts)
        if not np.isfinite(metrics[metric.MINUTES]):
            return None
        metrics[metric.PLACED] += reachable.students.sum()
        if self.counts_size_score:
            metrics[metric.SIZE_SCORE] = self.size_score(int(is_open.sum()))
        if self.counts_welfare:
            metrics[metric.LOST_MINUTES] += self._least_loss(is_open)
        else:
            metrics[metric.LOST_MINUTES] = -np.inf
        metrics[[each.best_case is None for each in METRICS]] = -np.inf
        return metrics

    def _least_loss(self, is_open: Bools) -> float:
        """No split over open schools gives more than their logsum, with the best labels."""
        problem = self.problem
        market = self.problem.market
        pairs = is_open[market.pair_site]
        lost = 0.0
        zone = market.pair_zone[pairs]
        for h, logs in enumerate(self.log_weights):
            logsum = np.logaddexp(
                log_sum_by(zone, logs[pairs], len(market.students)), market.demand.outside[:, h]
            )
            fall = np.nan_to_num(problem.yardstick.today.choice[:, h] - logsum, posinf=0)
            lost += (
                problem.yardstick.group_weight[h]
                * problem.yardstick.minutes_per_utility[h]
                * (market.students[:, h] @ fall)
            )
        return lost


def label_floors(market: Market) -> Floats:
    """The fewest students that a school with each size label has, from the smallest label up."""
    seats = market.labels.capacity
    return seats[np.searchsorted(seats, seats[1:]) - 1]


def most_size_score(problem: Problem, schools: int) -> float:
    """The highest sum of size scores that the students can fill in so many schools."""
    rows = sparse.csr_array([np.ones(len(problem.size_score) - 1), label_floors(problem.market)])
    limits = between(
        rows, np.array([schools, 0]), np.array([schools, problem.market.students.sum()])
    )
    best = solve_milp(-problem.size_score[1:], [limits], rows.shape[1], schools, mip_rel_gap=0)
    return -best.fun


def fewest_students(market: Market, is_open: Bools) -> Floats:
    """An enrolment that each open school reaches at any equilibrium, by site and option.

    Either the school is nearly full, or crowding hardly counts against it and it draws at least
    what it would with the worst labels, against rivals that have room and the best labels.
    """
    pairs = np.flatnonzero(is_open[market.pair_site])
    zone = market.pair_zone[pairs]
    site = market.pair_site[pairs]
    zones = len(market.students)
    handicap = np.ptp(market.labels.size_utility[:, 1:], axis=1) + np.ptp(
        market.labels.peer_utility, axis=1
    )
    handicap += market.pull
    handicap += np.logaddexp(0, _NEARLY_FULL)
    drawn = np.zeros(len(is_open))
    if market.boundaries is not None and market.boundaries.is_strict:
        return np.zeros(market.schools.capacity.shape)
    for h, students in enumerate(market.students.T):
        trips = market.trips[LOG_WEIGHT, :, h][:, pairs] + market.affinity[pairs]
        own = market.schools.utility[site, 1:, h]
        logs = np.array([trips.min(axis=0) + own.min(axis=1), trips.max(axis=0) + own.max(axis=1)])
        top = -least_by(zone, -logs.max(axis=0), zones)[zone]
        own = np.exp(logs.min(axis=0) - handicap[h] - top)
        rival = np.exp(logs.max(axis=0) - top)
        others = np.maximum(sum_by(zone, rival, zones)[zone] - rival, 0) + 1e-12
        others += np.exp(
            np.minimum(market.demand.outside[zone, h] - market.labels.best_utility[h] - top, 700)
        )
        drawn += sum_by(site, students[zone] * own / (own + others), len(is_open))
    nearly_full = market.schools.capacity + (_NEARLY_FULL - market.offset) / market.steepness
    return np.clip(nearly_full, 0, drawn[:, None])


def size_score_limits(problem: Problem, may_open: Bools, is_open: Bools) -> tuple[Floats, Floats]:
    """Limits on a plan's size score, each a constant plus a term by site and option.

    A school earns a label only by drawing students whom the other schools can spare. Each limit
    puts one price on those students (a Lagrangian relaxation). They hold for every plan that opens
    all of `is_open` and nothing outside `may_open`.
    """
    market = problem.market
    floors = label_floors(problem.market)
    scores = problem.size_score[1:]
    fewest = fewest_students(market, may_open)[:, :, None]
    spare = market.students.sum() - fewest[is_open, 1:].min(axis=1).sum()
    needed = np.maximum(floors, fewest)
    possible = (market.schools.capacity[:, :, None] > floors) & (floors - fewest <= max(spare, 0))
    prices = np.append(0, np.geomspace(0.5, 8, 7) * scores.max() / market.labels.capacity[-1])
    worth = np.where(possible, scores - prices[:, None, None, None] * needed, -np.inf).max(axis=3)
    worth[:, :, 0] = 0
    return prices * market.students.sum() + 1e-9, worth
