"""The facility-location programme, in which students are sent to schools."""

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Ints, ranks_within, run_keys
from schoolloc_gis.search.milp.layouts import layout_from, layout_rows, option_row
from schoolloc_gis.search.paper.nearest_assignment import Nearness
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import between, by_site, incidence, solve_milp
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import weight_on
from schoolloc_gis.search.problem.rule_rows import open_rows
from schoolloc_gis.search.stopping import Stop


def assignment_layout(
    problem: Problem,
    near: Nearness,
    minute_cost: float,
    *,
    schools: int | None = None,
    choices: int,
    stop: Stop,
    **options: float,
) -> Ints | None:
    """The best plan if students could be sent to schools, within capacity: a facility location.

    Args:
        problem: The plan's rules and costs.
        near: Minutes between zones and sites.
        minute_cost: What one student-minute adds to the objective.
        schools: How many schools there must be.
        choices: How many of its nearest sites a zone may be sent to.
        stop: Ends it early.
        options: Limits on the solver's work.
    """
    site = run_keys(near.site_start)
    usable = np.flatnonzero(problem.allowed[site, 1:].any(axis=1))
    kept = usable[ranks_within(near.zone[usable], near.minutes[usable]) < choices]
    zone = near.zone[kept]
    site = site[kept]
    students = near.students[near.zone[kept]]
    zones = len(near.students)
    sites = len(problem.today)
    pairs = np.arange(len(kept))
    is_open = open_rows(problem)
    sent = sparse.hstack(
        [sparse.csr_array((zones, is_open.shape[1])), incidence(zone, pairs, (zones, len(kept)))]
    )
    load = incidence(site, pairs, (sites, len(kept)), students)
    rows = [
        *layout_rows(problem),
        between(sent.tocsr()[near.students > 0], 1, 1),
        between(sparse.hstack([-by_site(problem.market.schools.capacity), load]), -np.inf, 0),
        between(sparse.hstack([-is_open[site], sparse.identity(len(kept))]), -np.inf, 0),
    ]
    if schools is not None:
        count = sparse.csr_array(option_row(problem, metric.SCHOOLS)[None])
        rows.append(between(count, schools, schools))
    plan_cost = weight_on(problem.terms, metric.COST) * option_row(problem, metric.COST)
    cost = np.concatenate([plan_cost, minute_cost * students * near.minutes[kept]])
    upper = np.concatenate([problem.allowed.ravel(), np.ones(len(kept))])
    # Rounded, so that the solver sees the same numbers in any currency.
    cost = np.round(1000 * cost / max(cost.max(), 1e-300), 6)
    return layout_from(solve_milp(cost, rows, len(plan_cost), upper, stop=stop, **options), problem)
