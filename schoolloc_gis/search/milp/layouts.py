"""Mixed-integer programmes over plans, solved by HiGHS."""

from collections.abc import Collection

import numpy as np
from scipy.optimize import OptimizeResult

from schoolloc_gis.arrays import Bools, Floats, Ints, least_by, sum_by
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import Rows, between, by_site, solve_milp
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.rules import Rule, rules_in_force
from schoolloc_gis.search.stopping import Stop

INFEASIBLE = 2  # SciPy's status


def option_row(problem: Problem, which: int) -> Floats:
    """A metric's coefficient for each of the plan's variables: one per site and option."""
    return problem.option_metrics[:, :, which].ravel()


def layout_rules(problem: Problem) -> list[Rule]:
    """The rules in force that a plan keeps or breaks whatever families choose."""
    return [rule for rule in rules_in_force(problem) if rule.rows_suffice]


def layout_rows(problem: Problem, rules: Collection[Rule] | None = None) -> list[Rows]:
    """One option per site, and the rows of some rules, or else of all that are in force."""
    rules = rules_in_force(problem) if rules is None else rules
    one_each = between(by_site(np.ones(problem.allowed.shape)), 1, 1)
    return [one_each, *(rule.rows(problem) for rule in rules if rule.rows)]


def usable_options(problem: Problem) -> Bools:
    """The allowed options, less those that break a rule whatever the other sites do."""
    usable = problem.allowed.copy()
    options = problem.allowed.shape[1]
    for matrix, _, most in layout_rows(problem)[1:]:
        entries = matrix.tocoo()
        site = entries.col // options
        is_open = usable.ravel()[entries.col]
        # The least that each site adds to each row: 0, unless all its options are in the row.
        keys, key = np.unique(
            entries.row.astype(np.int64) * len(usable) + site, return_inverse=True
        )
        least = least_by(key[is_open], entries.data[is_open], len(keys))
        is_whole = np.bincount(key, is_open, len(keys)) == usable.sum(axis=1)[keys % len(usable)]
        least = np.where(is_whole, least, np.minimum(least, 0))
        slack = most - sum_by(keys // len(usable), least, len(most))
        usable.ravel()[entries.col[entries.data - least[key] > slack[entries.row] + 1e-9]] = False
    return usable if usable.any(axis=1).all() else problem.allowed


def nearest_allowed(problem: Problem, layout: Ints) -> Ints:
    """A layout with each barred option replaced by the nearest allowed one, the larger on a tie."""
    distance = np.abs(np.arange(problem.allowed.shape[1]) - layout[:, None] - 0.25)
    return np.where(problem.allowed, distance, np.inf).argmin(axis=1)


def layout_from(result: OptimizeResult, problem: Problem) -> Ints | None:
    """The plan in a solution, or None if none was found."""
    if result.x is None:
        return None
    return result.x[: problem.allowed.size].reshape(problem.allowed.shape).argmax(axis=1)


def cheapest_layout(
    problem: Problem, rules: Collection[Rule] | None = None, stop: Stop | None = None
) -> OptimizeResult:
    """A plan that keeps some rules at a low cost. Its status says if there is none."""
    cost = option_row(problem, metric.COST)
    return solve_milp(
        cost / max(cost.max(), 1e-300),
        layout_rows(problem, rules),
        len(cost),
        problem.allowed.ravel().astype(float),
        mip_rel_gap=0.2,
        node_limit=200,
        stop=stop,
    )
