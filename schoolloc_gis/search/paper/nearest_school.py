"""The usual planning model: students go to the nearest school with room, at least cost and time."""

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Floats, Ints, ranks_within, ratio, sum_by
from schoolloc_gis.choice import market as layers
from schoolloc_gis.choice.logit import pair_layer
from schoolloc_gis.choice.market import Market, attending
from schoolloc_gis.choice.placed import state_of_flows
from schoolloc_gis.choice.state import Welfare
from schoolloc_gis.choice.welfare import Yardstick
from schoolloc_gis.search.bounds.site_prices import relax
from schoolloc_gis.search.cases import Case, Outcome
from schoolloc_gis.search.paper.facility_location import assignment_layout
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness, pair_mean
from schoolloc_gis.search.paper.search import follow_surrogate, with_sparse_choices
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import between, incidence, solve_milp
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import Term, pack, unpack, weight_on
from schoolloc_gis.search.problem.scoring import Score, score_state
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.batches import Descent
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.priced import pruned

_MILP_SITES = 60
_SCHOOLS_TO_TRY = 12
_SHARP_MINUTES = 1.0  # a school this much farther is e times less likely


def nearest_school_layout(
    problem: Problem, start: Ints, seed: int, stop: Stop, effort: float = 1.0
) -> Ints:
    """The plan with the least cost and assumed travel, each priced as in our objective today."""
    if len(start) > _MILP_SITES and weight_on(problem.terms, metric.LOST_MINUTES):
        return _by_sharp_logit(problem.with_hard_seats(), seed, stop, effort)
    today = problem.today_metrics
    minute_cost = weight_on(problem.terms, metric.MINUTES) / (today[metric.MINUTES] or np.inf)
    minute_cost += weight_on(problem.terms, metric.LOST_MINUTES)
    terms = [term for term in unpack(problem.terms) if term.metric == metric.COST]
    terms.append(Term(metric.MINUTES, minute_cost, today[metric.MINUTES]))
    whole = problem.with_hard_seats()._replace(terms=pack(terms))
    problem = with_sparse_choices(whole)
    near = measure_nearness(problem.market)
    # The surrogate lets students stay at a full school for a detour, where this model moves them.
    plans = [
        start,
        follow_surrogate(problem, near, start, np.random.default_rng(seed), stop).layout,
    ]
    if len(start) <= _MILP_SITES:
        limits = {"mip_rel_gap": 0.005, "node_limit": 20}
        best = assignment_layout(
            problem, near, minute_cost, stop=stop, schools=None, choices=_SCHOOLS_TO_TRY, **limits
        )
        plans += [] if best is None else [best]
    return min(plans, key=lambda layout: assume_nearest(whole, layout)[0].rank)


def _by_sharp_logit(problem: Problem, seed: int, stop: Stop, effort: float) -> Ints:
    """A large study's plan, by our own search with families who mind nothing but minutes."""
    market = problem.market
    trips = problem.market.trips.copy()
    trips[layers.LOG_WEIGHT] = -trips[layers.MINUTES] / _SHARP_MINUTES
    labels = market.labels
    market = market._replace(
        trips=trips,
        affinity=0 * market.affinity,
        boundaries=None,
        pull=0.0,
        schools=market.schools._replace(
            utility=0 * market.schools.utility, constant=0 * market.schools.constant
        ),
        labels=labels._replace(
            size_utility=0 * labels.size_utility, peer_utility=0 * labels.peer_utility
        ),
    ).with_demand(students=attending(market), outside=np.full(market.students.shape, -np.inf))
    groups = market.students.shape[1]
    yardstick = Yardstick(
        Welfare(*np.zeros((3, *market.students.shape))),
        np.full(groups, _SHARP_MINUTES),
        np.ones(groups),
        False,
    )
    problem = pruned(problem._replace(market=market, yardstick=yardstick))
    start = relax(problem, stop, is_quick=effort < TUNING.thorough_effort).layout
    return (
        Descent(problem, np.random.default_rng(seed), TUNING.quick_effort)
        .follow(start, stop)
        .layout
    )


def assume_nearest(problem: Problem, layout: Ints) -> tuple[Score, Floats]:
    """Score a plan as that model would, and give its flows by group and pair."""
    market = problem.market
    inside = attending(problem.market)
    zone = market.pair_zone
    flows = _assigned_shares(problem.with_hard_seats().market, layout) * inside[zone].T
    # That model knows no other harm than a longer trip.
    after, before = (
        (each * pair_layer(market, options, layers.MINUTES)).sum(axis=0)
        for each, options in ((flows, layout), (market.demand.today_flows, problem.today))
    )
    longer = ratio(sum_by(zone, after - before, len(inside)), market.students.sum(axis=1), 0.0)
    state = state_of_flows(market, layout, flows)
    welfare = problem.yardstick.today.choice - ratio(
        longer[:, None], problem.yardstick.minutes_per_utility, 0.0
    )
    state.welfare.choice[:] = np.where(np.isnan(state.welfare.choice), np.nan, welfare)
    state.welfare.trip[:] = np.nan
    return score_state(problem, layout, state), flows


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


def _assigned_shares(market: Market, layout: Ints) -> Floats:
    """The share of its zone that each pair takes, at least total minutes within capacity."""
    zone = market.pair_zone
    minutes = pair_mean(market, layers.MINUTES)
    students = attending(market).sum(axis=1)
    shares = np.zeros(len(zone))
    is_open = np.flatnonzero((layout[market.pair_site] > 0) & (students[zone] > 0))
    rank = ranks_within(zone[is_open], minutes[is_open])
    seats = market.schools.capacity[np.arange(len(layout)), layout]
    tried = _SCHOOLS_TO_TRY
    while len(is_open):
        pairs = is_open[rank < tried]
        each = np.arange(len(pairs))
        sent = incidence(zone[pairs], each, (len(students), len(pairs)))[np.unique(zone[pairs])]
        load = incidence(market.pair_site[pairs], each, (len(layout), len(pairs)))
        demand = students[np.unique(zone[pairs])]
        # Where seats run out, students squeeze in at a cost that any trip undercuts.
        rows = [
            between(sent, demand, demand),
            between(sparse.hstack([load, -sparse.identity(len(layout))]), -np.inf, seats),
        ]
        cost = np.append(minutes[pairs], np.full(len(layout), 100 * (minutes.max() + 1)))
        solution = solve_milp(cost, rows, 0, np.inf).x
        squeezed = solution[len(pairs) :].sum() - max(demand.sum() - seats.sum(), 0)
        if squeezed < 1e-6 or tried > min(rank.max(), 4 * _SCHOOLS_TO_TRY):
            shares[pairs] = np.maximum(solution[: len(pairs)], 0) / students[zone[pairs]]
            break
        tried *= 4
    return shares
