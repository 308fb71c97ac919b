"""Mixed-integer programmes over plans, solved by HiGHS."""

from collections.abc import Collection

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from schoolloc_gis.arrays import Floats, Ints, ranks_within, run_keys
from schoolloc_gis.search import objective as figure
from schoolloc_gis.search.problem import Problem
from schoolloc_gis.search.sketch import Nearness

PLAN_RULES = (
    figure.STRANDED,
    figure.SHORTFALL,
    figure.UNCOVERED,
    figure.CLOSURES,
    figure.KEPT,
    figure.OPENINGS,
    figure.INVESTMENT,
)
"""The rules that a plan keeps or breaks whatever families choose."""
INFEASIBLE = 2  # SciPy's status

Rows = tuple[sparse.csr_array, Floats, Floats]


def solve_milp(
    cost: Floats, rows: list[Rows], integers: int, upper: Floats | float = 1.0, **options: float
) -> OptimizeResult:
    """Minimise over variables from 0 to `upper`, of which the first `integers` are whole."""
    constraints = [
        LinearConstraint(widened(matrix, len(cost)), low, high)
        for matrix, low, high in rows
        if matrix.shape[0]
    ]
    return milp(
        cost,
        constraints=constraints,
        integrality=np.arange(len(cost)) < integers,
        bounds=Bounds(0, upper),
        options={key: value for key, value in options.items() if np.isfinite(value)},
    )


def widened(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    """A matrix with empty columns added on the right, and the index type that HiGHS takes."""
    matrix = sparse.csr_array(matrix)
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=(matrix.shape[0], columns))


def incidence(
    row: Ints, column: Ints, shape: tuple[int, int], values: Floats | None = None
) -> sparse.csr_array:
    """A matrix of ones, or of values, at some rows and columns."""
    return sparse.csr_array((np.ones(len(row)) if values is None else values, (row, column)), shape)


def between(matrix: sparse.csr_array, low: Floats | float, high: Floats | float) -> Rows:
    """Constraint rows with their limits."""
    count = matrix.shape[0]
    return matrix, np.broadcast_to(low, count), np.broadcast_to(high, count)


def by_site(values: Floats) -> sparse.csr_array:
    """The rows that add up, for each site, its values by type times the plan's variables."""
    sites, types = values.shape
    cells = np.arange(sites * types)
    return incidence(cells // types, cells, (sites, sites * types), values.ravel())


def ledger_row(problem: Problem, which: int) -> Floats:
    """A figure's coefficient for each of the plan's variables: one per site and type."""
    return problem.ledger[:, :, which].ravel()


def plan_rows(problem: Problem, rules: Collection[int] = PLAN_RULES) -> list[Rows]:
    """One type per site, and some of the `PLAN_RULES`."""
    market, is_open = problem.market, by_site(problem.ledger[:, :, figure.SCHOOLS])
    shape = len(market.students), len(problem.today)
    rows = [between(by_site(np.ones(problem.allowed.shape)), 1, 1)]
    for which in rules:
        if which == figure.STRANDED:
            reach = incidence(run_keys(market.pair_start), market.pair_site, shape)
            # A zone that reaches more sites than can be closed needs no row.
            fewest = market.students.sum() / market.capacity.max() * (figure.SHORTFALL in rules)
            at_risk = np.diff(market.pair_start) <= shape[1] - max(fewest, 1e-9)
            rows.append(between(reach[at_risk & market.students.any(axis=1)] @ is_open, 1, np.inf))
        elif which == figure.UNCOVERED:
            cover = incidence(problem.cover_zone, run_keys(problem.cover_start), shape)
            rows.append(between(cover[problem.needs_cover] @ is_open, 1, np.inf))
        elif np.isfinite(most := problem.ceiling[which] - problem.offset[which]):
            scale = problem.unit[which]
            row = sparse.csr_array(scale * ledger_row(problem, which)[None])
            rows.append(between(row, -np.inf, scale * most))
    return rows


def plan_from(result: OptimizeResult, problem: Problem) -> Ints | None:
    """The plan in a solution, or None if none was found."""
    if result.x is None:
        return None
    return result.x[: problem.allowed.size].reshape(problem.allowed.shape).argmax(axis=1)


def cheapest_plan(
    problem: Problem, rules: Collection[int] = PLAN_RULES, seconds: float = np.inf
) -> OptimizeResult:
    """A plan that keeps some rules at a low cost. Its status says if there is none."""
    cost = ledger_row(problem, figure.COST)
    return solve_milp(
        cost / max(cost.max(), 1e-300),
        plan_rows(problem, rules),
        len(cost),
        problem.allowed.ravel().astype(float),
        mip_rel_gap=0.2,
        node_limit=200,
        time_limit=seconds,
    )


def assignment_plan(
    problem: Problem,
    near: Nearness,
    minute_cost: float,
    *,
    schools: int | None = None,
    choices: int,
    **options: float,
) -> Ints | None:
    """The best plan if students could be sent to schools, within capacity: a facility location.

    Args:
        problem: The plan's rules and costs.
        near: Minutes between zones and sites.
        minute_cost: What one student-minute adds to the objective.
        schools: How many schools there must be.
        choices: How many of its nearest sites a zone may be sent to.
        options: Limits on the solver's work.
    """
    site, goal = run_keys(near.site_start), problem.goal
    usable = np.flatnonzero(problem.allowed[site, 1:].any(axis=1))
    kept = usable[ranks_within(near.zone[usable], near.minutes[usable]) < choices]
    zone, site, students = near.zone[kept], site[kept], near.students[near.zone[kept]]
    zones, sites, pairs = len(near.students), len(problem.today), np.arange(len(kept))
    is_open = by_site(problem.ledger[:, :, figure.SCHOOLS])
    sent = sparse.hstack(
        [sparse.csr_array((zones, is_open.shape[1])), incidence(zone, pairs, (zones, len(kept)))]
    )
    load = incidence(site, pairs, (sites, len(kept)), students)
    rows = [
        *plan_rows(problem),
        between(sent.tocsr()[near.students > 0], 1, 1),
        between(sparse.hstack([-by_site(problem.market.capacity), load]), -np.inf, 0),
        between(sparse.hstack([-is_open[site], sparse.identity(len(kept))]), -np.inf, 0),
    ]
    if schools is not None:
        count = sparse.csr_array(ledger_row(problem, figure.SCHOOLS)[None])
        rows.append(between(count, schools, schools))
    plan_cost = goal.cost_weight * ledger_row(problem, figure.COST) / (goal.cost or np.inf)
    cost = np.concatenate([plan_cost, minute_cost * students * near.minutes[kept]])
    upper = np.concatenate([problem.allowed.ravel(), np.ones(len(kept))])
    # Rounded, so that the solver sees the same numbers in any currency.
    cost = np.round(1000 * cost / max(cost.max(), 1e-300), 6)
    return plan_from(solve_milp(cost, rows, len(plan_cost), upper, **options), problem)
