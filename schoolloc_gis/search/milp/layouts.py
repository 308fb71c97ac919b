"""Mixed-integer programmes over layouts, with one variable for each site and option."""

from collections.abc import Collection

import numpy as np
from scipy.optimize import OptimizeResult

from schoolloc_gis.arrays import Bools, Floats, Ints, least_by, sum_by
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import Rows, between, by_site, solve_milp
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.rule import Rule
from schoolloc_gis.search.problem.rules import rules_in_force
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.study.site_options import chosen

INFEASIBLE = 2  # SciPy's status
_ROUNDING_ERROR = 1e-9
_TOWARDS_LARGER = 0.25  # of an option: enough to break a tie in distance, and no more
# A cheap layout serves as a start or as evidence, so it need not be the cheapest.
_CHEAP_ENOUGH = 0.2
_MOST_NODES = 200


def option_row(problem: Problem, which: int) -> Floats:
    """By variable: what its option adds to the metric `which`."""
    return problem.option_metrics[:, :, which].ravel()


def layout_rules(problem: Problem) -> list[Rule]:
    """The rules in force that a layout keeps or breaks whatever families choose."""
    return [rule for rule in rules_in_force(problem) if rule.rows_suffice]


def layout_rows(problem: Problem, rules: Collection[Rule] | None = None) -> list[Rows]:
    """The rows that give each site one option, followed by those of the rules.

    Args:
        problem: The market, the goal and the rules.
        rules: Which to keep, if not all that are in force. Those with no rows are left out.
    """
    if rules is None:
        rules = rules_in_force(problem)
    one_each = between(by_site(np.ones(problem.allowed.shape)), 1, 1)
    return [one_each, *(rule.rows(problem) for rule in rules if rule.rows)]


def usable_options(problem: Problem) -> Bools:
    """By site and option: the allowed ones, less those that break a rule whatever others do."""
    usable = problem.allowed.copy()
    for rows in layout_rows(problem)[1:]:
        usable &= ~_sure_to_break(rows, usable)
    # If a site has no option left, no layout is admissible. The searches then explain why.
    if not usable.any(axis=1).all():
        return problem.allowed
    return usable


def _sure_to_break(rows: Rows, usable: Bools) -> Bools:
    """By site and option: whether it takes a row past its limit, however little the others add."""
    matrix, _, most = rows
    site_count, option_count = usable.shape
    entries = matrix.tocoo()
    is_usable = usable.ravel()[entries.col]

    # A block is the entries of one site in one row.
    keys = entries.row.astype(np.int64) * site_count + entries.col // option_count
    block_keys, block = np.unique(keys, return_inverse=True)
    block_row, block_site = np.divmod(block_keys, site_count)
    least = least_by(block[is_usable], entries.data[is_usable], len(block_keys))
    # An option with no entry in the row adds 0.
    has_all = np.bincount(block, is_usable, len(block_keys)) == usable.sum(axis=1)[block_site]
    least = np.where(has_all, least, np.minimum(least, 0))

    slack = most - sum_by(block_row, least, len(most))
    is_too_much = entries.data - least[block] > slack[entries.row] + _ROUNDING_ERROR
    breaks = np.zeros(usable.size, bool)
    breaks[entries.col[is_too_much]] = True
    return breaks.reshape(usable.shape)


def nearest_allowed(problem: Problem, layout: Ints) -> Ints:
    """A layout with each barred option replaced by the nearest allowed one, the larger on a tie."""
    options = np.arange(problem.allowed.shape[1])
    distance = np.abs(options - layout[:, None] - _TOWARDS_LARGER)
    span = problem.market.schools.span
    is_other_span = (span != chosen(span, layout)[:, None]) & (options > 0) & (layout > 0)[:, None]
    distance[is_other_span] += len(options)  # any size with the same levels comes first
    return np.where(problem.allowed, distance, np.inf).argmin(axis=1)


def layout_from(result: OptimizeResult, problem: Problem) -> Ints | None:
    """The layout in the first variables of a programme's result, or None if it found none."""
    if result.x is None:
        return None
    return result.x[: problem.allowed.size].reshape(problem.allowed.shape).argmax(axis=1)


def cheapest_layout(
    problem: Problem, rules: Collection[Rule] | None = None, stop: Stop | None = None
) -> OptimizeResult:
    """Look for a layout that keeps some rules at a low cost.

    Args:
        problem: The market, the goal and the rules.
        rules: Which to keep, if not all that are in force.
        stop: May end the solve early.

    Returns:
        The solver's result, for `layout_from`. Its status is `INFEASIBLE` if there is no layout.
    """
    cost = option_row(problem, metric.COST)
    return solve_milp(
        cost / max(cost.max(), np.finfo(float).tiny),
        layout_rows(problem, rules),
        integers=len(cost),
        upper=problem.allowed.ravel().astype(float),
        stop=stop,
        mip_rel_gap=_CHEAP_ENOUGH,
        node_limit=_MOST_NODES,
    )
