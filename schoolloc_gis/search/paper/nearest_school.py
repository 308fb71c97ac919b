"""The usual planning model: students go to the nearest school with room, at least cost and time."""

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Floats, Ints, ranks_within, ratio, sum_by
from schoolloc_gis.choice import market as layers
from schoolloc_gis.choice.logit import pair_layer
from schoolloc_gis.choice.market import Market, attending
from schoolloc_gis.choice.placed import state_of_flows
from schoolloc_gis.choice.state import make_equilibrium
from schoolloc_gis.choice.welfare import Yardstick
from schoolloc_gis.search.bounds.site_prices import relax
from schoolloc_gis.search.cases import Case, Outcome
from schoolloc_gis.search.milp.layouts import nearest_allowed
from schoolloc_gis.search.paper.estimated import estimated_layout
from schoolloc_gis.search.paper.facility_location import assignment_layout
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness, pair_mean
from schoolloc_gis.search.paper.search import with_sparse_choices
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import between, incidence, solve_milp
from schoolloc_gis.search.problem.model import TOLERANCE, Problem
from schoolloc_gis.search.problem.objective import Term, pack, unpack, weight_on
from schoolloc_gis.search.problem.scoring import Score, score_state
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.batches import Descent
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.priced import pruned
from schoolloc_gis.study.site_options import chosen

_MILP_SITES = 60  # up to so many sites, a facility-location programme is solved too
_MILP_GAP = 0.005
_MILP_NODES = 20
# A zone may be sent to so many of its nearest schools. The later numbers serve if seats run out.
_SCHOOLS_TO_TRY = (12, 48, 192)
_SQUEEZE_COST = 100  # a student past a school's seats costs so many of the longest trips
_SHARP_MINUTES = 1.0  # a school this much farther is e times less likely


def nearest_school_layout(
    problem: Problem, start: Ints, seed: int, stop: Stop, effort: float = 1.0
) -> Ints:
    """The best layout if students went to the nearest school with room.

    It weighs cost against minutes at the rate that the problem's own goal has under today's
    schools.

    Args:
        problem: The scenario's problem, whose rules the layout keeps if it can.
        start: A layout to start from.
        seed: Fixes every random choice.
        stop: Ends the search early.
        effort: A factor on how long the search of a large study keeps trying.
    """
    problem = problem.with_own_spans().with_hard_seats()
    start = nearest_allowed(problem, start)
    is_small = len(start) <= _MILP_SITES
    if not is_small and weight_on(problem.terms, metric.LOST_MINUTES):
        return _search_by_sharp_logit(problem, seed, stop, effort)

    minute_cost = _minute_cost(problem)
    terms = [term for term in unpack(problem.terms) if term.metric == metric.COST]
    terms.append(Term(metric.MINUTES, minute_cost, problem.today_metrics[metric.MINUTES]))
    whole = problem._replace(terms=pack(terms))
    thinned = with_sparse_choices(whole)
    near = measure_nearness(thinned.market)
    layouts = [start, estimated_layout(thinned, near, start, np.random.default_rng(seed), stop)]
    if is_small:
        by_programme = assignment_layout(
            thinned,
            near,
            minute_cost,
            choices=_SCHOOLS_TO_TRY[0],
            gap=_MILP_GAP,
            most_nodes=_MILP_NODES,
            stop=stop,
        )
        if by_programme is not None:
            layouts.append(by_programme)
    # The surrogate lets students stay at a full school for a detour, where this model moves them.
    # So the model itself has the last word.
    return min(layouts, key=lambda layout: assume_nearest(whole, layout)[0].rank)


def assumed_outcome(case: Case, layout: Ints) -> Outcome:
    """A layout's outcome if students went where the nearest-school model sends them."""
    score, flows = assume_nearest(case.problem, layout)
    return Outcome(
        **vars(score),
        case=case,
        plan=case.plan_of(layout),
        problem=case.problem,
        known_flows=flows,
        is_chosen=False,
    )


def assume_nearest(problem: Problem, layout: Ints) -> tuple[Score, Floats]:
    """Score a layout as the nearest-school model would, and give its flows by group and pair."""
    market = problem.market
    shares = _assigned_shares(problem.with_hard_seats().market, layout)
    flows = shares * attending(market)[market.pair_zone].T
    state = state_of_flows(market, layout, flows)

    # The model knows no other harm than a longer trip, so that is all that changes welfare.
    minutes = _pair_minutes(market, layout, flows)
    minutes_today = _pair_minutes(market, problem.today, market.demand.today_flows)
    added = sum_by(market.pair_zone, minutes - minutes_today, market.zone_count)
    added_per_student = ratio(added, market.students.sum(axis=1), 0.0)
    yardstick = problem.yardstick
    lost_utility = ratio(added_per_student[:, None], yardstick.minutes_per_utility, 0.0)
    is_placed = ~np.isnan(state.welfare.choice)
    state.welfare.choice[is_placed] = (yardstick.today.choice - lost_utility)[is_placed]
    state.welfare.trip[:] = np.nan
    return score_state(problem, layout, state), flows


def _minute_cost(problem: Problem) -> float:
    """What one more minute of one student adds to the objective, under today's schools."""
    cost = weight_on(problem.terms, metric.LOST_MINUTES)
    minutes_today = problem.today_metrics[metric.MINUTES]
    if minutes_today > 0:
        cost += weight_on(problem.terms, metric.MINUTES) / minutes_today
    return cost


def _pair_minutes(market: Market, layout: Ints, flows: Floats) -> Floats:
    """By pair: the minutes of all its students. `flows` is by group and pair."""
    return (flows * pair_layer(market, layout, layers.MINUTES)).sum(axis=0)


def _search_by_sharp_logit(problem: Problem, seed: int, stop: Stop, effort: float) -> Ints:
    """A large study's layout, by our own search with families who mind nothing but minutes."""
    market = _minding_only_minutes(problem.market)
    groups = market.students.shape[1]
    yardstick = Yardstick(
        today=make_equilibrium(market).welfare,
        reassignment_minutes=0.0,
        minutes_per_utility=np.full(groups, _SHARP_MINUTES),
        group_weight=np.ones(groups),
        is_prudent=False,
    )
    problem = pruned(problem._replace(market=market, yardstick=yardstick))
    start = relax(problem, stop, is_quick=effort < TUNING.thorough_effort).layout
    descent = Descent(problem, np.random.default_rng(seed), TUNING.quick_effort)
    return descent.follow(start, stop).layout


def _minding_only_minutes(market: Market) -> Market:
    """The market with no tastes but for time, no boundaries, and nobody attending elsewhere."""
    trips = market.trips.copy()
    trips[layers.LOG_WEIGHT] = -trips[layers.MINUTES] / _SHARP_MINUTES
    schools = market.schools._replace(
        utility=np.zeros_like(market.schools.utility),
        constant=np.zeros_like(market.schools.constant),
    )
    labels = market.labels._replace(
        size_utility=np.zeros_like(market.labels.size_utility),
        peer_utility=np.zeros_like(market.labels.peer_utility),
    )
    return market._replace(
        trips=trips,
        affinity=np.zeros_like(market.affinity),
        boundaries=None,
        kinship=layers.NO_KINSHIP,
        pull=0.0,
        schools=schools,
        labels=labels,
    ).with_demand(students=attending(market), outside=np.full(market.students.shape, -np.inf))


def _assigned_shares(market: Market, layout: Ints) -> Floats:
    """By pair: the share of its zone that it takes, at least total minutes within capacity."""
    zone = market.pair_zone
    minutes = pair_mean(market, layers.MINUTES)
    students = attending(market).sum(axis=1)
    seats = chosen(market.schools.capacity, layout)
    shares = np.zeros(len(zone))
    usable = np.flatnonzero(market.is_offered_under(layout) & (students[zone] > 0))
    if len(usable) == 0:
        return shares
    rank = ranks_within(zone[usable], minutes[usable])
    unavoidable = max(students[np.unique(zone[usable])].sum() - seats.sum(), 0)
    for school_count in _SCHOOLS_TO_TRY:
        pairs = usable[rank < school_count]
        sent, squeezed_in = _send_students(market, pairs, minutes, students, seats)
        if squeezed_in - unavoidable < TOLERANCE or len(pairs) == len(usable):
            break
    shares[pairs] = sent / students[zone[pairs]]
    return shares


def _send_students(
    market: Market, pairs: Ints, minutes: Floats, students: Floats, seats: Floats
) -> tuple[Floats, float]:
    """Solve the transport problem. Where seats run out, students squeeze in at a high cost.

    Args:
        market: The students, and the schools within their reach.
        pairs: The pairs that may be used.
        minutes: By the market's pair: the length of the trip.
        students: By zone: how many must be sent.
        seats: By site: its seats, or 0 if it is closed.

    Returns:
        The students sent along each of `pairs`, and how many are past their school's seats.
    """
    zone = market.pair_zone[pairs]
    served = np.unique(zone)
    columns = np.arange(len(pairs))
    sent = incidence(zone, columns, (market.zone_count, len(pairs)))[served]
    load = incidence(market.pair_site[pairs], columns, (market.site_count, len(pairs)))
    seated = sparse.hstack([load, -sparse.identity(market.site_count)])
    rows = [between(sent, students[served], students[served]), between(seated, -np.inf, seats)]
    squeeze_cost = np.full(market.site_count, _SQUEEZE_COST * (minutes.max() + 1))
    solution = solve_milp(np.append(minutes[pairs], squeeze_cost), rows, 0, np.inf).x
    return np.maximum(solution[: len(pairs)], 0), solution[len(pairs) :].sum()
