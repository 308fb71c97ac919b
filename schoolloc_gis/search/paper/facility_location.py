"""The facility-location programme, in which students are sent to schools."""

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Ints, any_in_row, ranks_within, run_keys
from schoolloc_gis.search.milp.layouts import layout_from, layout_rows, option_row
from schoolloc_gis.search.paper.nearest_assignment import Nearness
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import between, by_site, incidence, solve_milp
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import weight_on
from schoolloc_gis.search.problem.rule_rows import open_rows
from schoolloc_gis.search.stopping import Stop

# Costs are scaled and rounded, so that the solver sees the same numbers in any currency.
_LARGEST_COST = 1000
_COST_DECIMALS = 6


def assignment_layout(
    problem: Problem,
    near: Nearness,
    minute_cost: float,
    *,
    schools: int | None = None,
    choices: int,
    gap: float,
    most_nodes: int,
    stop: Stop,
) -> Ints | None:
    """The best layout if students could be sent to schools, or None if the solver finds none.

    The variables say whether each site takes each option, and then what share of its zone each
    trip carries.

    Args:
        problem: The rules and the costs.
        near: Minutes between zones and sites.
        minute_cost: What one minute of one student adds to the objective.
        schools: How many schools there must be, if that is fixed.
        choices: How many of its nearest sites a zone may be sent to.
        gap: The solver ends within this share of the optimum.
        most_nodes: The solver ends after so many branches in any case.
        stop: Ends it early.
    """
    entry_site = run_keys(near.site_start)
    usable = np.flatnonzero(any_in_row(problem.allowed[entry_site, 1:]))
    kept = usable[ranks_within(near.zone[usable], near.minutes[usable]) < choices]
    zone = near.zone[kept]
    site = entry_site[kept]
    students = near.students[zone]
    zone_count = len(near.students)
    trip_count = len(kept)
    trips = np.arange(trip_count)

    no_options = sparse.csr_array((zone_count, problem.allowed.size))
    share_sent = sparse.hstack([no_options, incidence(zone, trips, (zone_count, trip_count))])
    load = incidence(site, trips, (len(problem.today), trip_count), students)
    load_less_seats = sparse.hstack([-by_site(problem.market.schools.capacity), load])
    share_less_open = sparse.hstack([-open_rows(problem)[site], sparse.identity(trip_count)])
    rows = [
        *layout_rows(problem),
        between(share_sent.tocsr()[near.students > 0], 1, 1),
        between(load_less_seats, -np.inf, 0),
        between(share_less_open, -np.inf, 0),
    ]
    if schools is not None:
        school_count = sparse.csr_array(option_row(problem, metric.SCHOOLS)[None])
        rows.append(between(school_count, schools, schools))

    option_cost = weight_on(problem.terms, metric.COST) * option_row(problem, metric.COST)
    cost = np.concatenate([option_cost, minute_cost * students * near.minutes[kept]])
    if cost.max() > 0:
        cost = np.round(_LARGEST_COST * cost / cost.max(), _COST_DECIMALS)
    upper = np.concatenate([problem.allowed.ravel(), np.ones(trip_count)])
    result = solve_milp(
        cost, rows, len(option_cost), upper, stop=stop, mip_rel_gap=gap, node_limit=most_nodes
    )
    return layout_from(result, problem)
