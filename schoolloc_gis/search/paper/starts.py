"""Layouts from integer programmes, which give the search starts that are far from today's."""

from schoolloc_gis.arrays import Ints, any_in_row, least_by, ranks_within, run_keys
from schoolloc_gis.search.milp.cover import fewest_sites, sized_layout
from schoolloc_gis.search.milp.layouts import nearest_allowed
from schoolloc_gis.search.paper.facility_location import assignment_layout
from schoolloc_gis.search.paper.nearest_assignment import Nearness, measure_nearness
from schoolloc_gis.search.paper.parameters import PAPER
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import mean_minutes, weight_on
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.search.stopping import Stop


def cover_starts(problem: Problem) -> list[Ints]:
    """A list of the layout with the fewest schools that leave no zone far away.

    It is empty in a large study.
    """
    if len(problem.today) > PAPER.cover_start_sites:
        return []
    near = measure_nearness(problem.market)
    seats = problem.market.schools.capacity * problem.allowed
    site = run_keys(near.site_start)
    is_usable = any_in_row(seats)[site]
    zone = near.zone[is_usable]
    site = site[is_usable]
    minutes = near.minutes[is_usable]

    nearest = least_by(zone, minutes, len(near.students))
    unavoidable = nearest[near.students > 0].max()
    limit = max(unavoidable, PAPER.cover_start_reach * mean_minutes(problem.today_metrics))
    is_near = ranks_within(zone, minutes) < PAPER.start_choices
    is_open, _ = fewest_sites(
        zone[is_near], site[is_near], minutes[is_near], limit, near.students, len(seats), quick=True
    )
    layout = sized_layout(zone, site, minutes, near.students, is_open, seats)
    return [nearest_allowed(problem, layout)]


def facility_starts(problem: Problem, near: Nearness, best: Score, stop: Stop) -> list[Ints]:
    """The facility-location layout, unless the study is large or the solver finds none.

    Args:
        problem: The market, the goal and the rules.
        near: Its trips.
        best: The best layout so far. The new one has as many schools, and values minutes alike.
        stop: Ends the solver early.
    """
    if len(best.layout) > PAPER.milp_start_sites or stop or not best.mean_minutes:
        return []
    # The goal's term for travel is not linear. This is its slope at the best layout.
    slope = mean_minutes(problem.today_metrics) / best.mean_minutes / best.metrics[metric.MINUTES]
    layout = assignment_layout(
        problem,
        near,
        weight_on(problem.terms, metric.MINUTES) * slope,
        schools=best.schools,
        choices=PAPER.start_choices,
        gap=PAPER.milp_start_gap,
        most_nodes=1,
        stop=stop,
    )
    return [] if layout is None else [layout]
