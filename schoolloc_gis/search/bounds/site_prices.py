"""A lower bound for objectives of cost and welfare, by Lagrangian relaxation.

Any equilibrium is one way to split students over open schools within `max_overfill`, so the best
such split bounds it. With a *price* on each row of students and a *toll* on each rule, every site
then decides alone. Any prices give a valid bound. docs/model.md has the derivation.

Under the goal `cost`, a unit of utility is given a tiny positive worth. That only lowers the bound,
since entropy is never negative. Trips that the planner pays for count at their cheapest mode. In
smaller studies, an integer programme then keeps the rules exactly in place of tolls.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, log_sum_by, run_starts
from schoolloc_gis.choice.logit import best_log_weights
from schoolloc_gis.choice.market import SUBSIDY
from schoolloc_gis.search.bounds.site_values import Offers, value_sites
from schoolloc_gis.search.milp.layouts import layout_from, layout_rows, usable_options
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.classes import least_class_cost
from schoolloc_gis.search.problem.linear import solve_milp
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import Term, objective, weight_on
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.site_options import chosen

BUILT_IN = (metric.OVERFILL,)
"""The metrics whose limits the relaxation keeps without rows."""
_SMOOTHINGS = (1e-2, 2e-3, 4e-4)  # each is divided by the number of schools
_STEPS = 60  # at each smoothing
_LEAST_TEMPERATURE = 1e-4  # divided by the number of students. The bound loses a few times this.
_MILP_OPTIONS = 8_000  # with more usable options, no integer programme tightens the bound
_MILP_SCALE = 1e3  # keeps costs well above the solver's tolerance
_MARGIN = 1e-6  # for rounding error
_TOLL_CURVATURE = 0.03  # a rough factor on the curvature along a toll, which only scales the steps
# For the first prices only, in log weight.
_EMPTY_SITE_HANDICAP = 30.0  # an empty site counts for so much less than a school
_FIRST_SLACK = 3.0  # all sites together take at most exp(this) times a row's students


@dataclass(frozen=True)
class Relaxation:
    """The bound, and the layouts that its prices point to.

    Attributes:
        value: No admissible plan has a lower objective.
        layout: The best layout at those prices.
        odds: By site and option: how often a site takes it near those prices.
    """

    value: float
    layout: Ints
    odds: Floats


def can_bound(term: Term) -> bool:
    """Whether the relaxation holds for an objective with this term."""
    return term.metric in (metric.COST, metric.LOST_MINUTES) and term.is_linear and term.weight > 0


def lower_bound(problem: Problem, best: Score) -> float | None:
    """No admissible plan scores below this. This relaxation has no use for the `best` layout."""
    return relax(problem, Stop()).value


def relax(
    problem: Problem, stop: Stop, *, is_quick: bool = False, surcharge: Floats | None = None
) -> Relaxation:
    """Raise the bound by a quasi-Newton method, on ever sharper smoothings of it.

    Args:
        problem: The market, the goal and the rules.
        stop: Ends it early, with a bound that is valid but loose.
        is_quick: Whether to halve the steps, and leave out the integer programme.
        surcharge: By site and option: a guess at costs that the relaxation does not know. It
            steers the layouts, and has no part in the bound.
    """
    steps = _STEPS // 2 if is_quick else _STEPS
    smoothings = np.array(_SMOOTHINGS) / max(problem.today_metrics[metric.SCHOOLS], 1)
    dual = _Dual(problem)
    with_programme = not is_quick and dual.usable.sum() <= _MILP_OPTIONS

    def best_at_these_prices() -> tuple[float, Ints]:
        found = dual.keeping_rules(stop) if with_programme and not stop else None
        return found or (dual.best_value, dual.odds.argmax(axis=1))

    for smoothing in smoothings:
        dual.climb(smoothing, steps, stop)
    value, layout = best_at_these_prices()
    if surcharge is not None and not stop:
        dual.add_costs(surcharge)
        for smoothing in smoothings[1:]:
            dual.climb(smoothing, steps // 3, stop)
        layout = best_at_these_prices()[1]
    return Relaxation(value - _MARGIN, layout, dual.odds)


def _sizes_per_span(span: Ints) -> int:
    """How many options in a row have the same span at every site. `span` is by site and option."""
    has_changed = (span[:, 2:] != span[:, 1:-1]).any(axis=0)
    return int(np.gcd.reduce(np.append(1 + np.flatnonzero(has_changed), span.shape[1] - 1)))


def _first_prices(
    problem: Problem, row: Ints, site: Ints, logs: Floats, outside: Floats
) -> tuple[Floats, Bools]:
    """By row: its first price, and whether it has any alternative at all.

    At those prices, today's schools would together take just the row's students.

    Args:
        problem: Gives today's schools.
        row: By offer: its row.
        site: By offer: its site.
        logs: By offer: its log weight, as in `Offers`.
        outside: By row: the log weight of attending no school, in the same units.
    """
    market = problem.market
    groups = market.students.shape[1]
    span_today = chosen(market.schools.span, problem.today)
    is_offered_today = offers(span_today[site], market.zone_level[row // groups])
    logs_today = np.where(is_offered_today, logs, logs - _EMPTY_SITE_HANDICAP)
    today = np.logaddexp(log_sum_by(row, logs_today, len(outside)), outside)
    all_sites = log_sum_by(row, logs, len(outside))
    has_alternative = np.isfinite(today)
    prices = np.where(has_alternative, -np.maximum(today, all_sites - _FIRST_SLACK), 0)
    return prices, has_alternative


class _Dual:
    """The bound as a function of a point: a price for each row, and then a toll for each rule.

    A row's *temperature* is what one unit of one student's utility adds to the objective. Log
    weights and prices here are divided by it.

    Attributes:
        usable: By site and option: whether any admissible plan can take it.
        odds: By site and option: its weight in the site's soft choice, at the latest point.
        best_value: The highest bound at any point so far.
    """

    def __init__(self, problem: Problem) -> None:
        market = problem.market
        yardstick = problem.yardstick
        zones, groups = market.students.shape
        cost_weight = weight_on(problem.terms, metric.COST)
        welfare_weight = weight_on(problem.terms, metric.LOST_MINUTES)
        by_group = welfare_weight * yardstick.group_weight * yardstick.minutes_per_utility
        temperature = np.maximum(by_group, _LEAST_TEMPERATURE / market.students.sum())
        # By zone and group. A row with no welfare today is not compared with anything.
        utility_worth = np.where(np.isnan(yardstick.today.choice), 0.0, by_group)

        self._problem = problem
        self.usable = usable_options(problem)
        self._students = market.students.ravel()
        self._temperature = np.tile(temperature, zones)

        zone = market.pair_zone
        utility = best_log_weights(market) + market.labels.best_utility[:, None]
        worth = utility_worth[zone].T * utility - cost_weight * market.trips[SUBSIDY].min(axis=0)
        row = zone * groups + np.arange(groups)[:, None]
        site = np.broadcast_to(market.pair_site, row.shape)
        can_open = any_in_row(self.usable[:, 1:])
        is_offered = (self._students[row] > 0) & can_open[site]
        logs = (worth / temperature[:, None] - 1)[is_offered]
        row = row[is_offered]
        site = site[is_offered]
        order = np.argsort(site, kind="stable")
        self._offers = Offers(
            start=run_starts(site[order], market.site_count),
            row=row[order],
            log_weight=logs[order],
            students=self._students,
            level=np.repeat(market.zone_level, groups),
            temperature=temperature,
            most=problem.max_enrolment + _MARGIN,
            span=market.schools.span,
            sizes=_sizes_per_span(market.schools.span),
        )
        has_outside = np.isfinite(market.demand.outside)
        outside = utility_worth * np.where(has_outside, market.demand.outside, 0) / temperature - 1
        self._outside = np.where(has_outside, outside, -np.inf).ravel()

        self._rows = layout_rows(problem)
        rule_rows = self._rows[1:]  # the first say that each site takes one option
        self._rules = sparse.vstack([matrix for matrix, _, _ in rule_rows], format="csr")
        self._most = np.concatenate([most for _, _, most in rule_rows])

        prices, has_alternative = _first_prices(problem, row, site, logs, self._outside)
        self._point = np.append(prices, np.zeros(len(self._most)))
        self._to_place = self._students * has_alternative

        welfare_today = np.nansum(utility_worth * market.students * yardstick.today.choice)
        self._constant = objective(problem.terms, problem.offset) + welfare_today
        class_cost = least_class_cost(problem.classes, self._offers.most)
        option_cost = cost_weight * (problem.option_metrics[:, :, metric.COST] + class_cost)
        self._cost = np.where(self.usable, option_cost, np.inf)
        self._values = np.zeros(self._cost.shape)
        self.odds = np.zeros(self._cost.shape)
        self.best_value = -np.inf
        # At the best point: the part of the bound that no site decides, and each option's value.
        self._best_parts = (0.0, self._cost)

    def add_costs(self, costs: Floats) -> None:
        """Make options dearer, by site and option. From then on, `best_value` is no bound."""
        self._cost = self._cost + costs
        self.best_value = -np.inf

    def climb(self, smoothing: float, steps: int, stop: Stop) -> None:
        """Move the point uphill for so many steps, on the bound with one smoothing."""

        def halt_if_asked(intermediate_result: object) -> None:
            if stop:
                raise StopIteration

        scale = self._scale(smoothing)
        lowest = np.append(np.full(len(self._students), -np.inf), np.zeros(len(self._most)))
        found = minimize(
            self._negated,
            self._point / scale,
            args=(scale, smoothing),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([lowest, np.full(len(lowest), np.inf)]),
            callback=halt_if_asked,
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-9, "gtol": 1e-9},
        )
        self._point = found.x * scale
        self._negated(found.x, scale, smoothing)  # leaves the odds of that point

    def keeping_rules(self, stop: Stop) -> tuple[float, Ints] | None:
        """A bound and a layout from an integer programme at the best prices, if it finds one.

        The programme keeps the rules outright, where the relaxation only charges tolls on them.
        """
        undecided, values = self._best_parts
        least = values.min(axis=1, keepdims=True)
        scale = _MILP_SCALE * len(values)
        result = solve_milp(
            np.where(self.usable, scale * (values - least), 0).ravel(),
            self._rows,
            values.size,
            self.usable.ravel().astype(float),
            mip_rel_gap=1e-3,
            node_limit=20,
            stop=stop,
        )
        layout = layout_from(result, self._problem)
        if layout is None:
            return None
        return max(self.best_value, undecided + least.sum() + result.mip_dual_bound / scale), layout

    def _scale(self, smoothing: float) -> Floats:
        """For each element of the point: about one over the root of the curvature along it."""
        is_free = (self.usable & (self.usable.sum(axis=1) > 1)[:, None]).ravel()
        spread = self._rules.power(2) @ is_free / self.usable.sum(axis=1).mean()
        curvature = np.append(
            self._temperature * self._students, _TOLL_CURVATURE * spread / smoothing
        )
        return np.where(curvature > 0, curvature, 1) ** -0.5

    def _negated(self, scaled: Floats, scale: Floats, smoothing: float) -> tuple[float, Floats]:
        """Minus the smoothed bound, and its gradient. It keeps the best unsmoothed bound seen."""
        prices, tolls = np.split(scaled * scale, [len(self._students)])
        option_toll = (tolls @ self._rules).reshape(self._cost.shape)
        taken = np.empty(len(prices))
        soft_sum = value_sites(
            self._offers,
            prices,
            self._cost + option_toll,
            smoothing,
            self._values,
            self.odds,
            taken,
        )
        outside = self._outside + prices
        share_leaving = np.exp(np.minimum(outside, 0))
        earned = self._to_place * (prices - share_leaving - np.maximum(outside, 0))
        undecided = self._constant + (self._temperature * earned).sum()
        tolls_refunded = (tolls * self._most).sum()
        value = undecided - tolls_refunded + self._values.min(axis=1).sum()
        if value > self.best_value:
            self.best_value = value
            self._best_parts = (undecided, self._values - option_toll)
        by_price = self._temperature * (self._to_place * (1 - share_leaving) - taken)
        by_toll = self._rules @ self.odds.ravel() - self._most
        return -(undecided - tolls_refunded + soft_sum), -np.append(by_price, by_toll) * scale
