"""Lower limits on what families lose under a layout, which need no solve."""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, sum_by
from schoolloc_gis.choice.logit import best_log_weights, logsums, shares
from schoolloc_gis.choice.market import LOG_WEIGHT, Market
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem

_SEAT_PRICES = np.geomspace(0.05, 16, 12)  # in log weight. Higher ones would lose precision.


class LeastLoss:
    """Limits on the metric `LOST_MINUTES` of admissible layouts.

    Each holds for all layouts that open only some of the sites in `may_open`, a mask by site.
    """

    def __init__(self, problem: Problem, must_attend: Bools) -> None:
        """Prepare the limits.

        Args:
            problem: The market, the goal and the rules.
            must_attend: By zone: whether every admissible layout gives it a school.
        """
        market = problem.market
        yardstick = problem.yardstick
        today = yardstick.today
        self._problem = problem
        self._pair_zone = market.pair_zone
        best_labels = market.labels.best_utility[:, None]
        self._log_weights = best_log_weights(market) + best_labels
        self._visible = _best_visible_log_weights(market) + best_labels

        # By group, and by zone and group: what one unit of log weight adds to the metric.
        self._unit = yardstick.group_weight * yardstick.minutes_per_utility
        self._row_unit = market.students * self._unit * ~np.isnan(today.choice)
        # A row that is left with no alternative at all has no welfare, and so no change in it.
        has_outside = np.isfinite(market.demand.outside)
        self._is_compared = has_outside | must_attend[:, None]
        self._gain_if_none_attend = np.where(self._is_compared, -np.inf, 0.0)
        self._gain_if_none_attend[has_outside] = (market.demand.outside - today.choice)[has_outside]

    def with_ample_seats(self, may_open: Bools) -> float:
        """The least loss, whatever the schools' sizes."""
        gain = self._gain_by_choice(self._open_only(self._log_weights, may_open))
        if self._problem.yardstick.is_prudent:
            # Where either has no trip, the gain by trips is NaN, and that by choice stands alone.
            gain = np.fmin(gain, self._gain_by_trips(may_open))
        return self._total_loss(gain)

    def by_option(self, may_open: Bools) -> tuple[float, Floats]:
        """A limit that knows of seats: a constant, and what is added by site and option.

        Put a price on a school's seats. Its students then gain at most their logsum at that price,
        plus the price of all the seats (a Lagrangian relaxation). Prices at several schools take
        more from a logsum together than apart, so each school can be priced on its own.
        """
        problem = self._problem
        market = problem.market
        logs = self._open_only(self._log_weights, may_open)
        constant = self._total_loss(self._gain_by_choice(logs))
        seats = problem.max_enrolment + problem.limit[metric.OVERFILL]
        if not (np.isfinite(seats).all() and self._unit.any()):
            return constant, np.zeros(seats.shape)

        # By price, group and pair. A group to whom a seat is worth little is charged less.
        prices = _SEAT_PRICES * self._unit.max()
        least_unit = prices[:, None] / _SEAT_PRICES[-1]
        weight_lost = -np.expm1(-prices[:, None] / np.maximum(self._unit, least_unit))
        logsum_falls = -np.log1p(-shares(market, logs) * weight_lost[:, :, None])

        pair_unit = (self._row_unit * self._is_compared)[self._pair_zone].T
        by_pair = (pair_unit * logsum_falls).sum(axis=1)
        by_site = np.array([sum_by(market.pair_site, own, market.site_count) for own in by_pair])
        losses = by_site[:, :, None] - prices[:, None, None] * seats
        return constant, np.maximum(losses.max(axis=0), 0)

    def _open_only(self, logs: Floats, may_open: Bools) -> Floats:
        return np.where(may_open[self._problem.market.pair_site], logs, -np.inf)

    def _gain_by_choice(self, logs: Floats) -> Floats:
        """By zone and group. No split over a row's alternatives is worth more than their logsum."""
        market = self._problem.market
        best = np.logaddexp(logsums(market, logs), market.demand.outside)
        return best - self._problem.yardstick.today.choice

    def _gain_by_trips(self, may_open: Bools) -> Floats:
        """By zone and group. A row's mean trip is no better than its best one."""
        today = self._problem.yardstick.today
        best = np.full(today.trip.shape, -np.inf)
        np.maximum.at(best, self._pair_zone, self._open_only(self._visible, may_open).T)
        gain = np.where(np.isfinite(best), best - today.trip, np.nan)
        # The share of the row that this counts for is at least today's, and at most 1.
        return np.where(gain > 0, gain, today.attending * gain)

    def _total_loss(self, gain: Floats) -> float:
        """The metric, from the most that each row gains if some of it attends a school."""
        gain = np.maximum(gain, self._gain_if_none_attend)
        counts = (self._row_unit > 0) & np.isfinite(gain)
        offset = self._problem.offset[metric.LOST_MINUTES]
        return float(offset - self._row_unit[counts] @ gain[counts])


def _best_visible_log_weights(market: Market) -> Floats:
    """By group and pair: the most that a trip and its school add to `Welfare.trip`.

    Labels are left out.
    """
    schools = market.schools
    best_utility = schools.utility[:, 1:].max(axis=1).T - schools.constant
    return market.trips[LOG_WEIGHT].max(axis=0) + best_utility[:, market.pair_site]
