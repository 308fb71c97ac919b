"""A lower bound for objectives of cost and welfare, by Lagrangian relaxation.

Any equilibrium is one way to split students over open schools within `max_overfill`, so the best
such split bounds it. With a price on each row of students and on each rule, every site then decides
alone. Any prices give a valid bound. docs/model.md has the derivation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from schoolloc_gis.arrays import Floats, Ints, any_in_row, log_sum_by, run_starts
from schoolloc_gis.choice.logit import best_log_weights
from schoolloc_gis.choice.market import SUBSIDY
from schoolloc_gis.search.bounds.site_values import Offers, value_sites
from schoolloc_gis.search.milp.layouts import layout_from, layout_rows, usable_options
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import solve_milp
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import Term, objective, weight_on
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.search.stopping import Stop

BUILT_IN = (metric.OVERFILL,)
"""The metrics whose limits the relaxation keeps without rows."""
_SMOOTHINGS = (1e-2, 2e-3, 4e-4)  # over the number of schools: well under what one is worth
_STEPS = 60  # at each smoothing
_LEAST_TEMPERATURE = 1e-4  # over the number of students; the bound loses a few times this
_MILP_OPTIONS = 8_000
_MARGIN = 1e-6


@dataclass(frozen=True)
class Relaxation:
    """The bound, and the plans that its prices point to.

    Attributes:
        value: No admissible plan has a lower objective.
        plan: The best plan at those prices.
        odds: By site and option: how often a site takes it near those prices.
    """

    value: float
    layout: Ints
    odds: Floats


def can_bound(term: Term) -> bool:
    """Whether the relaxation holds for an objective with this term."""
    return term.metric in (metric.COST, metric.LOST_MINUTES) and term.is_linear and term.weight > 0


def lower_bound(problem: Problem, best: Score) -> float | None:
    """No admissible plan scores below this. `best` is an admissible plan."""
    return relax(problem, Stop()).value


def relax(problem: Problem, stop: Stop, *, is_quick: bool = False) -> Relaxation:
    """Raise the bound by a quasi-Newton method on ever sharper smoothings of it.

    `is_quick` halves the steps, and leaves out the programme that keeps the rules in whole sites.
    """
    steps = _STEPS // 2 if is_quick else _STEPS
    dual = _Dual(problem)
    point = np.append(dual.first_prices, np.zeros(len(dual.most)))
    lowest = np.append(np.full(len(dual.first_prices), -np.inf), np.zeros(len(dual.most)))

    def halt_if_asked(intermediate_result: object) -> None:
        if stop:
            raise StopIteration

    odds = dual.chosen
    for smoothing in np.array(_SMOOTHINGS) / max(problem.today_metrics[metric.SCHOOLS], 1):
        scale = dual.scale(smoothing)
        found = minimize(
            dual.negated,
            point / scale,
            args=(scale, smoothing),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([lowest, np.full(len(point), np.inf)]),
            callback=halt_if_asked,
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-9, "gtol": 1e-9},
        )
        point = found.x * scale
        dual.negated(found.x, scale, smoothing)
        odds = dual.chosen.copy()
    value = dual.best_value
    layout = odds.argmax(axis=1)
    if dual.usable.sum() <= _MILP_OPTIONS and not (stop or is_quick):
        value, layout = dual.keeping_rules(value, layout, stop)
    return Relaxation(value - _MARGIN, layout, odds)


class _Dual:
    """The bound as a function of prices: one for each row of students, then one for each rule."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        market = problem.market
        (zones, groups) = market.students.shape
        sites = len(problem.today)
        money = weight_on(problem.terms, metric.COST)
        by_group = (
            weight_on(problem.terms, metric.LOST_MINUTES)
            * problem.yardstick.group_weight
            * problem.yardstick.minutes_per_utility
        )
        temperature = np.maximum(by_group, _LEAST_TEMPERATURE / market.students.sum())
        worth = by_group * ~np.isnan(problem.yardstick.today.choice)
        self.usable = usable_options(problem)
        zone = market.pair_zone
        utility = best_log_weights(market) + market.labels.best_utility[:, None]
        logs = (worth[zone].T * utility - money * market.trips[SUBSIDY].min(axis=0)) / temperature[
            :, None
        ] - 1
        row = zone * groups + np.arange(groups)[:, None]
        site = np.broadcast_to(market.pair_site, logs.shape)
        self.students = market.students.ravel()
        self.temperature = np.tile(temperature, zones)
        kept = (self.students[row] > 0) & any_in_row(self.usable[:, 1:])[site]
        row = row[kept]
        site = site[kept]
        logs = logs[kept]
        order = np.argsort(site, kind="stable")
        self.offers = Offers(
            run_starts(site[order], sites),
            row[order],
            logs[order],
            self.students,
            temperature,
            problem.max_enrolment + _MARGIN,
        )
        has_outside = np.isfinite(market.demand.outside)
        outside = worth * np.where(has_outside, market.demand.outside, 0) / temperature - 1
        self.outside = np.where(has_outside, outside, -np.inf).ravel()
        # The prices at which today's schools would take each row once, or else all sites would.
        now = logs - 30.0 * (problem.today[site] == 0)
        reach = np.logaddexp(log_sum_by(row, now, zones * groups), self.outside)
        self.first_prices = np.where(
            np.isfinite(reach), -np.maximum(reach, log_sum_by(row, logs, zones * groups) - 3), 0
        )
        self.wanted = self.students * np.isfinite(reach)
        self.constant = objective(problem.terms, problem.offset) + np.nansum(
            worth * market.students * problem.yardstick.today.choice
        )
        self.cost = np.where(self.usable, money * problem.option_metrics[:, :, metric.COST], np.inf)
        self.rows = layout_rows(problem)
        self.rules = sparse.vstack([rows[0] for rows in self.rows[1:]], format="csr")
        self.most = np.concatenate([rows[2] for rows in self.rows[1:]])
        self.values, self.chosen = np.zeros((2, *self.cost.shape))
        self.best_value = -np.inf
        self.best_cut = (0.0, self.cost)

    def scale(self, smoothing: float) -> Floats:
        """By variable: about one over the root of the curvature along it."""
        is_free = (self.usable & (self.usable.sum(axis=1) > 1)[:, None]).ravel()
        spread = self.rules.power(2) @ is_free / self.usable.sum(axis=1).mean()
        curvature = np.append(self.temperature * self.students, 0.03 * spread / smoothing)
        return np.where(curvature > 0, curvature, 1) ** -0.5

    def negated(self, scaled: Floats, scale: Floats, smoothing: float) -> tuple[float, Floats]:
        """Minus the smoothed bound, and its gradient. Keeps the best unsmoothed bound seen."""
        prices, tolls = np.split(scaled * scale, [len(self.students)])
        toll = (tolls @ self.rules).reshape(self.cost.shape)
        taken = np.empty(len(prices))
        soft = value_sites(
            self.offers, prices, self.cost + toll, smoothing, self.values, self.chosen, taken
        )
        outside = self.outside + prices
        leaving = np.exp(np.minimum(outside, 0))
        paid = self.wanted * (prices - leaving - np.maximum(outside, 0))
        rest = self.constant + (self.temperature * paid).sum()
        owed = (tolls * self.most).sum()
        if (value := rest - owed + self.values.min(axis=1).sum()) > self.best_value:
            self.best_value = value
            self.best_cut = (rest, self.values - toll)
        by_price = self.temperature * (self.wanted * (1 - leaving) - taken)
        gradient = np.append(by_price, self.rules @ self.chosen.ravel() - self.most)
        return -(rest - owed + soft), -gradient * scale

    def keeping_rules(self, value: float, layout: Ints, stop: Stop) -> tuple[float, Ints]:
        """A bound and a plan, improved by keeping the rules in whole sites and not at a price."""
        rest, values = self.best_cut
        least = values.min(axis=1, keepdims=True)
        sites = len(values)
        result = solve_milp(
            np.where(self.usable, 1e3 * sites * (values - least), 0).ravel(),
            self.rows,
            values.size,
            self.usable.ravel().astype(float),
            mip_rel_gap=1e-3,
            node_limit=20,
            stop=stop,
        )
        if (found := layout_from(result, self.problem)) is None:
            return value, layout
        return max(value, rest + least.sum() + result.mip_dual_bound / 1e3 / sites), found
