"""A lower bound for objectives of cost, minutes and school size, such as the paper's.

The relaxation lets sites be partly open, and sends each student to the open school with the least
minutes, full or not. It keeps the rules that depend on the plan alone. What is left of the
objective is linear but for the number of schools and the total minutes. So each linear programme,
at one number of schools and one price of minutes, gives an inequality that all plans obey, and the
bound is the least objective that these inequalities leave possible.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from schoolloc_gis.arrays import Floats, any_in_row, least_by, run_starts, sum_by
from schoolloc_gis.search.bounds.best_case import list_reachable
from schoolloc_gis.search.bounds.size_score import label_floors, size_score_limits
from schoolloc_gis.search.milp.layouts import layout_rows, option_row
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import Rows, between, incidence, widened
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import Term, objective, weight_on
from schoolloc_gis.search.problem.rules import rules_in_force
from schoolloc_gis.search.problem.scoring import Score

BUILT_IN: tuple[int, ...] = ()
"""The metrics whose limits the relaxation keeps without rows."""
_ROW_BUNDLES = 100
_GRID_POINTS = 4_000
_SOLVER_ERROR = 1e-6


def can_bound(term: Term) -> bool:
    """Whether the relaxation holds for an objective with this term."""
    return {
        metric.COST: term.is_linear and term.weight > 0,
        metric.SIZE_SCORE: term.is_linear and term.weight < 0,
        metric.MINUTES: term.is_per_student and term.weight > 0,
        metric.MULTIGRADE: not term.is_per_student and term.weight > 0,
        metric.SCHOOLS: not term.is_per_student,
    }.get(term.metric, False)


def lower_bound(problem: Problem, best: Score) -> float | None:
    """No admissible plan scores below this. `best` is an admissible plan; None if HiGHS fails."""
    relaxation = _Relaxation(problem)
    relaxation.add_cuts((best.layout > 0).astype(float))
    counts = relaxation.school_counts()
    if counts is None:
        return None
    least = max(relaxation.least_minutes, 1e-9)
    minutes = np.append(np.geomspace(least, 4 * max(best.mean_minutes, least), _GRID_POINTS), 1e9)
    by_count = np.array([_nonlinear_part(problem, n, best.mean_minutes) for n in counts])
    by_minutes = np.array([_nonlinear_part(problem, counts[0], t) for t in minutes]) - by_count[0]
    linear = np.full((len(counts), len(minutes) - 1), -np.inf)
    schools = best.schools
    price = 0.0
    for attempt in range(24 if len(best.layout) < 300 else 12):
        if (solved := relaxation.solve(schools, price)) is None:
            break
        value, per_school = solved
        # Within a cell of the grid, each part is taken at the end where it is lowest.
        allowed = value + per_school * (counts[:, None] - schools) - price * minutes[1:]
        linear = np.maximum(linear, allowed)
        total = linear + by_count[:, None] + by_minutes[:-1]
        row, column = np.unravel_index(np.argmin(total), total.shape)
        schools = counts[row]
        cell = min(int(column), _GRID_POINTS - 2)
        slope = (by_minutes[cell + 1] - by_minutes[cell]) / (minutes[cell + 1] - minutes[cell])
        # Below the relaxation's own minutes, only a high price rules a cell out.
        is_too_quick = minutes[cell + 1] < 0.98 * relaxation.minutes
        price = slope * (4 if is_too_quick and attempt % 2 else 1)
    bound = float((linear + by_count[:, None] + by_minutes[:-1]).min()) - _SOLVER_ERROR
    return bound if np.isfinite(bound) else None


def _nonlinear_part(problem: Problem, schools: float, mean_minutes: float) -> float:
    """The objective of a plan that costs and scores nothing, with the fewest multigrade schools."""
    metrics = np.zeros(metric.METRIC_COUNT)
    multigrade = np.where(problem.allowed, problem.option_metrics[:, :, metric.MULTIGRADE], 1).min(
        axis=1
    )
    metrics[[metric.SCHOOLS, metric.PLACED, metric.MINUTES]] = schools, 1, mean_minutes
    metrics[metric.MULTIGRADE] = multigrade.sum()
    return objective(problem.terms, metrics)


class _Relaxation:
    """Variables: the plan; the schools with each size label; each bundle of rows' minutes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        reachable = list_reachable(problem.market)
        usable = any_in_row(problem.allowed[:, 1:])[reachable.site]
        order = np.lexsort((reachable.minutes, reachable.row))
        order = order[usable[order]]
        self.row = reachable.row[order]
        self.site = reachable.site[order]
        self.trip = reachable.minutes[order]
        self.starts = run_starts(self.row, len(reachable.students))
        self.share = reachable.students / reachable.students.sum()
        self.least_minutes = self.minutes = float(self.share @ self.trip[self.starts[:-1]])
        # Rows with the same nearest stretch of sites share a cut, which keeps the programme small.
        place = np.argsort(problem.market.site_order)[self.site[self.starts[:-1]]]
        self.bundle = place * min(_ROW_BUNDLES, len(problem.today)) // len(problem.today)

        labels = len(problem.size_score) - 1
        self.plan_size = problem.allowed.size
        self.first_bundle = self.plan_size + labels
        self.width = self.first_bundle + int(self.bundle.max()) + 1
        self.cost = np.zeros(self.width)
        money = weight_on(problem.terms, metric.COST)
        self.cost[: self.plan_size] = money * option_row(problem, metric.COST)
        self.subsidy = (
            money * reachable.students @ least_by(reachable.row, reachable.subsidy, len(self.share))
        )
        by_score = weight_on(problem.terms, metric.SIZE_SCORE)
        self.cost[self.plan_size : self.first_bundle] = by_score * problem.size_score[1:]
        self.count = widened(option_row(problem, metric.SCHOOLS)[None], self.width)
        rules = [rule for rule in rules_in_force(problem) if rule.metric != metric.STRANDED]
        self.rows = [*layout_rows(problem, rules), self._label_rows()]
        if by_score:
            constants, terms = size_score_limits(
                problem, any_in_row(problem.allowed[:, 1:]), ~problem.allowed[:, 0]
            )
            scores = np.tile(problem.size_score[1:], (len(constants), 1))
            limits = np.hstack([-terms.reshape(len(constants), -1), scores])
            self.rows.append(between(sparse.csr_array(limits), -np.inf, constants))

    def school_counts(self) -> np.ndarray | None:
        """Every number of schools that the rules allow."""
        ends = [self._solve(sign * self.count.toarray()[0], None) for sign in (1, -1)]
        if any(end.status for end in ends):
            return None
        return np.arange(np.ceil(ends[0].fun - 1e-6), np.floor(1e-6 - ends[1].fun) + 1)

    def solve(self, schools: float, price: float) -> tuple[float, float] | None:
        """The least linear part plus `price` times mean minutes, and its slope in schools."""
        cost = self.cost.copy()
        cost[self.first_bundle :] = price
        result = self._solve(1e3 * cost, schools)
        if result.status:
            return None
        layout = result.x[: self.plan_size].reshape(self.problem.allowed.shape)
        self.minutes = result.x[self.first_bundle :].sum()
        if price:
            self.add_cuts(layout[:, 1:].sum(axis=1))
        return result.fun / 1e3 + self.subsidy, result.eqlin.marginals[-1] / 1e3

    def add_cuts(self, openness: Floats) -> None:
        """Add Benders cuts: a row travels at least u, less what open sites nearer than u save."""
        reached = np.cumsum(openness[self.site])
        before = np.append(0, reached)[self.starts[:-1]]
        enough = np.minimum(np.searchsorted(reached, before + 1 - 1e-6), self.starts[1:] - 1)
        level = self.trip[enough]
        saves = np.flatnonzero(self.trip < level[self.row])
        row = self.row[saves]
        bundles = self.width - self.first_bundle
        saving = self.share[row] * (level[row] - self.trip[saves])
        per_site = incidence(self.bundle[row], self.site[saves], (bundles, len(openness)), saving)
        # In terms of each site's `closed` variable, which takes one column and not one per option.
        closed = np.arange(len(openness)) * self.problem.allowed.shape[1]
        spread = incidence(np.arange(len(openness)), closed, (len(openness), self.first_bundle))
        matrix = sparse.hstack([-per_site @ spread, sparse.identity(bundles)])
        floor = sum_by(self.bundle, self.share * level, bundles) - per_site.sum(axis=1)
        self.rows.append(between(100 * matrix, 100 * floor, np.inf))

    def _label_rows(self) -> Rows:
        """Labels: one per school, none above what its seats allow, and enough students for all."""
        market = self.problem.market
        floors = label_floors(market)
        can_reach = (market.schools.capacity.ravel() > floors[:, None]).astype(float)
        at_least = np.hstack([-can_reach, np.triu(np.ones((len(floors),) * 2))])
        filled = np.append(np.zeros(self.plan_size), floors / market.labels.capacity[1])
        high = np.append(np.zeros(len(floors)), market.students.sum() / market.labels.capacity[1])
        return between(sparse.csr_array(np.vstack([at_least, filled])), -np.inf, high)

    def _solve(self, cost: Floats, schools: float | None) -> OptimizeResult:
        matrix = sparse.vstack([widened(rows[0], self.width) for rows in self.rows], format="csr")
        low, high = (np.concatenate([rows[side] for rows in self.rows]) for side in (1, 2))
        fixed = low == high
        has_low = np.isfinite(low) & ~fixed
        has_high = np.isfinite(high) & ~fixed
        upper = np.append(
            self.problem.allowed.ravel(), np.full(self.width - self.plan_size, np.inf)
        )
        return linprog(
            cost,
            A_ub=sparse.vstack([matrix[has_high], -matrix[has_low]]),
            b_ub=np.concatenate([high[has_high], -low[has_low]]),
            A_eq=sparse.vstack([matrix[fixed], *([] if schools is None else [self.count])]),
            b_eq=np.append(low[fixed], [] if schools is None else schools),
            bounds=np.column_stack([np.zeros(self.width), upper]),
        )
