"""The rules as linear constraints, for the lower bounds and the integer programmes.

There is one variable for each site and option, which is 1 where the site takes the option. Every
plan that keeps a rule obeys its rows, so a bound built on them is valid.

`max_displaced` is bounded by the students who no longer fit into their school. `max_added_minutes`,
`max_added_over_limit` and `max_leaving` have no rows, which only loosens the bound.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Ints, any_in_row, ratio, run_keys, sum_by
from schoolloc_gis.choice.logit import best_log_weights
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import Rows, between, by_site, incidence
from schoolloc_gis.search.problem.model import SOLVE_ERROR, TOLERANCE, Cover, Problem

_LARGEST_LOG = 50  # keeps an exponential finite. So large a weight meets any need on its own.
_MOST_DROPPING = 30  # so many schools around a zone may all drop its level
_SLIGHT = 0.01  # a site that meets less of a zone's need counts as open, which keeps rows short


def open_rows(problem: Problem) -> sparse.csr_array:
    """One row for each site, which is 1 where the plan has a school there."""
    return by_site(problem.option_metrics[:, :, metric.SCHOOLS])


def sum_row(which: int) -> Callable[[Problem], Rows]:
    """The rows of a rule whose metric is at least the sum of what the sites' options add."""

    def rows(problem: Problem) -> Rows:
        scale = problem.violation_weight[which]
        row = sparse.csr_array(scale * problem.option_metrics[:, :, which].reshape(1, -1))
        return between(row, -np.inf, scale * (problem.limit[which] - problem.offset[which]))

    return rows


def reach_rows(problem: Problem) -> Rows:
    """Each zone that needs a school has an open site within reach."""
    market = problem.market
    # A zone that reaches more sites than can be closed needs no row.
    seats_needed = problem.offset[metric.SEAT_SHORTFALL] - problem.limit[metric.SEAT_SHORTFALL]
    fewest_open = max(seats_needed / market.schools.capacity.max(), 1e-9)
    empty_today = np.count_nonzero(problem.today == 0)
    most_closed = min(market.site_count - fewest_open, empty_today + problem.limit[metric.CLOSURES])
    if problem.may_change_spans:
        most_closed = max(most_closed, _MOST_DROPPING)
    is_at_risk = (np.diff(market.pair_start) <= most_closed) & problem.zone_limits.needs_school
    reach = incidence(market.pair_zone, market.pair_site, (market.zone_count, market.site_count))
    return _enough_open(problem, reach[is_at_risk], 1 << market.zone_level[is_at_risk])


def cover_rows(problem: Problem, cover: Cover) -> Rows:
    """Each place of a cover that needs an open site has one."""
    shape = len(cover.is_needed), len(problem.today)
    serves = incidence(cover.place, run_keys(cover.start), shape)
    return _enough_open(problem, serves[cover.is_needed], cover.wanted[cover.is_needed])


def loss_rows(problem: Problem) -> Rows:
    """A zone's welfare is at most the logsum of its open sites. docs/model.md derives the rows."""
    market = problem.market
    zone = market.pair_zone
    yardstick = problem.yardstick
    max_loss = problem.zone_limits.max_loss
    today = np.nan_to_num(yardstick.today.choice)

    # By zone and group: the minutes that one unit of log weight is worth to all its students.
    minutes = market.students * yardstick.minutes_per_utility * ~np.isnan(yardstick.today.choice)
    group_share = ratio(minutes, minutes.sum(axis=1, keepdims=True), 0.0)
    is_limited = np.isfinite(max_loss) & any_in_row(minutes)
    residents = market.students.sum(axis=1)
    minutes_allowed = (np.where(is_limited, max_loss, 0) + SOLVE_ERROR) * residents

    # By zone: the weight, relative to today's, that its open sites must add up to.
    needed = np.exp(-ratio(minutes_allowed, minutes.sum(axis=1), 0.0))
    outside_weight = np.exp(np.minimum(market.demand.outside - today, _LARGEST_LOG))
    needed -= (group_share * outside_weight).sum(axis=1)

    logs = best_log_weights(market) + market.labels.best_utility[:, None] - today[zone].T
    pair_weight = (group_share[zone].T * np.exp(np.minimum(logs, _LARGEST_LOG))).sum(axis=0)
    is_slight = pair_weight < _SLIGHT * needed[zone]
    needed -= sum_by(zone[is_slight], pair_weight[is_slight], market.zone_count)
    is_limited &= needed > 0
    kept = ~is_slight & is_limited[zone]
    share_of_need = np.minimum(pair_weight[kept] / needed[zone[kept]], 1)
    shape = market.zone_count, market.site_count
    rows = incidence(zone[kept], market.pair_site[kept], shape, share_of_need)
    return _enough_open(problem, rows[is_limited], 1 << market.zone_level[is_limited])


def displaced_rows(problem: Problem) -> Rows:
    """At least those students are displaced who no longer fit into their school."""
    market = problem.market
    scale = problem.violation_weight[metric.DISPLACED]
    enrolment = market.by_site(market.demand.today_flows).sum(axis=1)
    unseated = np.maximum(enrolment[:, None] - problem.max_enrolment - TOLERANCE, 0)
    row = sparse.csr_array(scale * unseated.reshape(1, -1))
    return between(row, -np.inf, scale * problem.limit[metric.DISPLACED])


def burden_rows(problem: Problem) -> Rows:
    """For each group, what the closures add towards `max_burden` is not above 0."""
    scale = problem.violation_weight[metric.EXCESS_BURDEN]
    by_closure = sparse.csr_array(scale * problem.school_limits.burden.T)
    return between(
        by_closure @ _closed(problem), -np.inf, scale * problem.limit[metric.EXCESS_BURDEN]
    )


def _closed(problem: Problem) -> sparse.csr_array:
    """One row for each site, which is 1 where the plan has no school there."""
    sites, options = problem.allowed.shape
    return incidence(np.arange(sites), np.arange(sites) * options, (sites, sites * options))


def _enough_open(problem: Problem, worth: sparse.csr_array, wanted: Ints) -> Rows:
    """Rows that say: the schools that offer some levels are worth at least 1 together.

    They are written as a limit on the worth of the other sites, which takes fewer columns.

    Args:
        problem: The market, the goal and the rules.
        worth: By row and site: what a school there is worth towards the row's 1.
        wanted: By row: the levels, as a span.
    """
    lost = worth @ _closed(problem)
    for span in np.unique(wanted):
        lacks_level = problem.allowed & (span & ~problem.market.schools.span != 0)
        lacks_level[:, 0] = False
        if lacks_level.any():
            own_rows = sparse.diags_array((wanted == span).astype(float))
            lost += own_rows @ worth @ by_site(lacks_level.astype(float))
    return between(lost, -np.inf, worth.sum(axis=1) - 1)
