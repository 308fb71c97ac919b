"""A lower bound for objectives of cost, minutes and school size, such as the paper's.

The relaxation lets sites be partly open, and sends each student to the open school with the least
minutes, full or not. It keeps the rules that depend on the layout alone. What is left of the
objective is linear but for the number of schools and the total minutes. So each linear programme,
at one number of schools and one price of minutes, gives an inequality that all layouts obey, and
the bound is the least objective that these inequalities leave possible.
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
_ROW_BUNDLES = 100  # the most bundles of rows, each with one variable for its minutes
_GRID_POINTS = 4_000  # on the grid of mean minutes
_GRID_REACH = 4  # the grid is fine up to so many times the best layout's minutes
_SOLVER_ERROR = 1e-6
_SHORTEST_TRIP = 1e-9
_ENDLESS_TRIP = 1e9
_PROGRAMMES = 24  # how many are solved. From `_MANY_SITES` on, it is half as many.
_MANY_SITES = 300
_TOO_QUICK = 0.98  # of the relaxation's own minutes
_HIGH_PRICE = 4  # times the objective's slope in minutes
# Costs and cuts are scaled up, so that the solver's tolerances are small beside them.
_COST_SCALE = 1e3
_CUT_SCALE = 100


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
    """No admissible layout scores below this, or None if HiGHS fails. `best` is admissible."""
    relaxation = _Relaxation(problem)
    relaxation.add_cuts((best.layout > 0).astype(float))
    counts = relaxation.school_counts()
    if counts is None:
        return None
    least = max(relaxation.least_minutes, _SHORTEST_TRIP)
    most = _GRID_REACH * max(best.mean_minutes, least)
    minutes = np.append(np.geomspace(least, most, _GRID_POINTS), _ENDLESS_TRIP)
    # The part that is not linear is a sum of one function of schools and one of minutes.
    by_count = np.array([_nonlinear_part(problem, count, best.mean_minutes) for count in counts])
    by_minutes = np.array([_nonlinear_part(problem, counts[0], trip) for trip in minutes])
    by_minutes -= by_count[0]
    # By number of schools and cell of the grid: the least that the linear part can be.
    linear = np.full((len(counts), len(minutes) - 1), -np.inf)
    schools = best.schools
    price = 0.0
    programmes = _PROGRAMMES if len(best.layout) < _MANY_SITES else _PROGRAMMES // 2
    for attempt in range(programmes):
        solved = relaxation.solve(schools, price)
        if solved is None:
            break
        value, per_school = solved
        # Within a cell of the grid, each part is taken at the end where it is lowest.
        allowed = value + per_school * (counts[:, None] - schools) - price * minutes[1:]
        linear = np.maximum(linear, allowed)
        total = linear + by_count[:, None] + by_minutes[:-1]
        # The next programme is solved where the bound is weakest.
        row, column = np.unravel_index(np.argmin(total), total.shape)
        schools = counts[row]
        cell = min(int(column), _GRID_POINTS - 2)
        price = (by_minutes[cell + 1] - by_minutes[cell]) / (minutes[cell + 1] - minutes[cell])
        # Below the relaxation's own minutes, only a high price rules a cell out.
        is_too_quick = minutes[cell + 1] < _TOO_QUICK * relaxation.minutes
        if is_too_quick and attempt % 2 == 1:
            price *= _HIGH_PRICE
    bound = float((linear + by_count[:, None] + by_minutes[:-1]).min()) - _SOLVER_ERROR
    return bound if np.isfinite(bound) else None


def _nonlinear_part(problem: Problem, schools: float, mean_minutes: float) -> float:
    """The objective of a plan with no cost, no size score, and the fewest multigrade schools."""
    metrics = np.zeros(metric.METRIC_COUNT)
    is_multigrade = problem.option_metrics[:, :, metric.MULTIGRADE]
    must_be_multigrade = np.where(problem.allowed, is_multigrade, 1).min(axis=1)
    metrics[metric.MULTIGRADE] = must_be_multigrade.sum()
    metrics[metric.SCHOOLS] = schools
    metrics[metric.PLACED] = 1
    metrics[metric.MINUTES] = mean_minutes
    return objective(problem.terms, metrics)


class _Relaxation:
    """The linear programme.

    Its variables come in three blocks: whether each site takes each option, how many schools have
    each size label, and what each bundle of rows adds to the mean minutes. The attributes `row`,
    `site` and `trip` list each row's sites, nearest first.
    """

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
        self.least_minutes = float(self.share @ self.trip[self.starts[:-1]])
        self.minutes = self.least_minutes  # those of the latest solution
        # Rows with the same nearest stretch of sites share a cut, which keeps the programme small.
        place = np.argsort(problem.market.site_order)[self.site[self.starts[:-1]]]
        self.bundle = place * min(_ROW_BUNDLES, len(problem.today)) // len(problem.today)

        labels = len(problem.size_score) - 1
        self.option_count = problem.allowed.size
        self.first_bundle = self.option_count + labels
        self.width = self.first_bundle + int(self.bundle.max()) + 1
        self.cost = np.zeros(self.width)
        money = weight_on(problem.terms, metric.COST)
        self.cost[: self.option_count] = money * option_row(problem, metric.COST)
        least_subsidy = least_by(reachable.row, reachable.subsidy, len(self.share))
        self.subsidy = money * reachable.students @ least_subsidy
        by_score = weight_on(problem.terms, metric.SIZE_SCORE)
        self.cost[self.option_count : self.first_bundle] = by_score * problem.size_score[1:]
        self.count = widened(option_row(problem, metric.SCHOOLS)[None], self.width)
        rules = [rule for rule in rules_in_force(problem) if rule.metric != metric.STRANDED]
        self.rows = [*layout_rows(problem, rules), self._label_rows()]
        if by_score:
            self.rows.append(self._size_score_rows())

    def school_counts(self) -> np.ndarray | None:
        """Every number of schools that the rules allow."""
        count = self.count.toarray()[0]
        fewest = self._solve(count, None)
        most = self._solve(-count, None)
        if fewest.status or most.status:
            return None
        first = np.ceil(fewest.fun - _SOLVER_ERROR)
        last = np.floor(_SOLVER_ERROR - most.fun)
        return np.arange(first, last + 1)

    def solve(self, schools: float, price: float) -> tuple[float, float] | None:
        """The least linear part plus `price` times mean minutes, and its slope in schools."""
        cost = self.cost.copy()
        cost[self.first_bundle :] = price
        result = self._solve(_COST_SCALE * cost, schools)
        if result.status:
            return None
        layout = result.x[: self.option_count].reshape(self.problem.allowed.shape)
        self.minutes = result.x[self.first_bundle :].sum()
        if price:
            self.add_cuts(layout[:, 1:].sum(axis=1))
        return result.fun / _COST_SCALE + self.subsidy, result.eqlin.marginals[-1] / _COST_SCALE

    def add_cuts(self, openness: Floats) -> None:
        """Add Benders cuts that are tight where each site is as open as `openness` says.

        A row travels at least some level of minutes, less what the open sites nearer than that
        save it. Its level is the trip at which its sites first add up to one whole school.
        """
        reached = np.cumsum(openness[self.site])
        before = np.append(0, reached)[self.starts[:-1]]
        enough = np.minimum(
            np.searchsorted(reached, before + 1 - _SOLVER_ERROR), self.starts[1:] - 1
        )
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
        self.rows.append(between(_CUT_SCALE * matrix, _CUT_SCALE * floor, np.inf))

    def _size_score_rows(self) -> Rows:
        """The labels' total score is no more than the students who can reach the schools allow."""
        problem = self.problem
        may_open = any_in_row(problem.allowed[:, 1:])
        must_open = ~problem.allowed[:, 0]
        constants, terms = size_score_limits(problem, may_open, must_open)
        scores = np.tile(problem.size_score[1:], (len(constants), 1))
        limits = np.hstack([-terms.reshape(len(constants), -1), scores])
        return between(sparse.csr_array(limits), -np.inf, constants)

    def _label_rows(self) -> Rows:
        """Labels: one per school, none above what its seats allow, and enough students for all."""
        market = self.problem.market
        floors = label_floors(market)
        can_reach = (market.schools.capacity.ravel() > floors[:, None]).astype(float)
        this_label_or_larger = np.triu(np.ones((len(floors), len(floors))))
        at_least = np.hstack([-can_reach, this_label_or_larger])
        filled = np.append(np.zeros(self.option_count), floors / market.labels.capacity[1])
        high = np.append(np.zeros(len(floors)), market.students.sum() / market.labels.capacity[1])
        return between(sparse.csr_array(np.vstack([at_least, filled])), -np.inf, high)

    def _solve(self, cost: Floats, schools: float | None) -> OptimizeResult:
        matrix = sparse.vstack([widened(rows[0], self.width) for rows in self.rows], format="csr")
        low = np.concatenate([rows[1] for rows in self.rows])
        high = np.concatenate([rows[2] for rows in self.rows])
        fixed = low == high
        has_low = np.isfinite(low) & ~fixed
        has_high = np.isfinite(high) & ~fixed
        upper = np.append(
            self.problem.allowed.ravel(), np.full(self.width - self.option_count, np.inf)
        )
        equal_rows = matrix[fixed]
        equal_to = low[fixed]
        if schools is not None:
            equal_rows = sparse.vstack([equal_rows, self.count])
            equal_to = np.append(equal_to, schools)
        return linprog(
            cost,
            A_ub=sparse.vstack([matrix[has_high], -matrix[has_low]]),
            b_ub=np.concatenate([high[has_high], -low[has_low]]),
            A_eq=equal_rows,
            b_eq=equal_to,
            bounds=np.column_stack([np.zeros(self.width), upper]),
        )
