"""One year's goal and rules, as costs, loads and totals. `model.py` explains those words."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio, sum_by
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem import zoning
from schoolloc_gis.search.problem.boundary_rules import BoundaryRules
from schoolloc_gis.search.problem.goals import families_loss
from schoolloc_gis.search.problem.objective import weight_on
from schoolloc_gis.search.redrawing.effects import Effects
from schoolloc_gis.search.redrawing.model import STUDENTS
from schoolloc_gis.study.site_options import chosen

_OPTION_TOTALS = (
    metric.INVESTMENT,
    metric.SEAT_SHORTFALL,
    metric.SPARE_SHORTFALL,
    metric.CUT_STUDENTS,
    metric.CLOSURES,
    metric.OPENINGS,
)
# A goal that leaves something out still breaks its ties by it, at these weights.
_MINUTE_IN_STUDENTS = 1e-4  # under `stability` and `balance`
_FAMILIES_UNDER_COST = 1e-3
_COST_UNDER_OTHERS = 1e-5
_ROUNDING_ERROR = 1e-9  # as a share of a limit on spending


class YearTable(NamedTuple):
    """The parts of `Pairs` and `Schools` that one year gives, by the market's pairs.

    Attributes:
        pair_cost: By pair: what it adds to the objective.
        pair_load: By load and pair: what it adds at its school.
        pair_adds: By total and pair: what it adds to that total.
        option_cost: By site and option: what it adds to the objective.
        option_adds: By site, option and total: what it adds to that total.
        least: By site, option and load: the lower end of the load's range.
        most: By site, option and load: the upper end.
        base_load: By site and load: what it has whatever its boundary.
        room: By total: its limit, less what no choice here changes.
        is_students: By load: whether it is the school's students.
    """

    pair_cost: Floats
    pair_load: Floats
    pair_adds: Floats
    option_cost: Floats
    option_adds: Floats
    least: Floats
    most: Floats
    base_load: Floats
    room: Floats
    is_students: Bools


def year_table(
    outcome: Outcome,
    rules: BoundaryRules,
    pairs: Ints,
    effects: Effects,
    cap: float,
    margin: float,
    *,
    breaks_ties: bool,
) -> YearTable:
    """One year's table. It gives exactly the loads and totals of the plan that it is made from.

    Args:
        outcome: The solved plan.
        rules: Its rules for boundaries.
        pairs: The positions of some pairs in the plan's market.
        effects: What would follow from each of those pairs.
        cap: The most that all changes may cost, besides the scenario's own limit.
        margin: By how many students each limit is tightened.
        breaks_ties: Whether the costs have small terms that are no part of the objective.
    """
    problem = outcome.problem
    market = outcome.market
    zone = market.pair_zone[pairs]
    site = market.pair_site[pairs]
    is_zoned = outcome.state.zoned[zone] == site

    pair_load = _loads(outcome, zone, effects.drawn)
    solved = _loads(outcome, market.pair_zone, outcome.group_flows)
    base_load = [
        sum_by(market.pair_site, real, market.site_count)
        - sum_by(site[is_zoned], modelled[is_zoned], market.site_count)
        for real, modelled in zip(solved, pair_load, strict=True)
    ]
    least, most = _ranges(outcome, rules, len(pair_load), margin)

    limit = problem.limit.copy()
    limit[metric.INVESTMENT] = min(limit[metric.INVESTMENT], cap * (1 + _ROUNDING_ERROR))
    by_pair = {
        metric.REASSIGNED: effects.reassigned,
        metric.DISPLACED: effects.displaced,
        metric.OVER_LIMIT: effects.over_limit,
    }
    totals = [which for which in (*by_pair, *_OPTION_TOTALS) if np.isfinite(limit[which])]
    pair_adds = np.zeros((len(totals), len(pairs)))
    option_adds = np.zeros((*problem.allowed.shape, len(totals)))
    room = limit[totals] - outcome.metrics[totals]
    for place, which in enumerate(totals):
        if which in by_pair:
            pair_adds[place] = by_pair[which]
            # Who is reassigned is known exactly, and so needs no margin.
            own_margin = 0.0 if which == metric.REASSIGNED else margin
            room[place] += by_pair[which][is_zoned].sum() - own_margin
        else:
            in_students = problem.violation_weight[which] * market.labels.capacity[1]
            option_adds[:, :, place] = in_students * problem.option_metrics[:, :, which]
            room[place] *= in_students
            room[place] += chosen(option_adds[:, :, place], outcome.layout).sum()

    per_money, per_minute, per_reassigned = _weights(outcome, breaks_ties=breaks_ties)
    was_attending = market.by_zone(market.demand.today_flows).sum(axis=1)[zone]
    newcomers = problem.newcomers.cost * np.maximum(effects.attending - was_attending, 0)
    pair_cost = per_money * (effects.subsidy + newcomers) + per_minute * effects.weighted_loss
    return YearTable(
        pair_cost=pair_cost + per_reassigned * effects.reassigned,
        pair_load=pair_load,
        pair_adds=pair_adds,
        option_cost=per_money * problem.option_metrics[:, :, metric.COST],
        option_adds=option_adds,
        least=least,
        most=most,
        base_load=np.transpose(base_load),
        room=room,
        is_students=np.arange(len(pair_load)) == STUDENTS,
    )


def barred_pairs(outcome: Outcome, pairs: Ints, effects: Effects) -> Bools:
    """For each of some pairs: whether zoning by it would break a rule for its zone.

    Args:
        outcome: The solved plan, which has the rules.
        pairs: The positions of some pairs in its market.
        effects: What would follow from each of those pairs.
    """
    market = outcome.market
    limits = outcome.problem.zone_limits
    zone = market.pair_zone[pairs]
    is_barred = effects.minutes > limits.max_minutes[zone]
    is_barred |= ratio(effects.lost, market.students.sum(axis=1)[zone]) > limits.max_loss[zone]
    return is_barred | (effects.attending < limits.min_attending[zone])


def _loads(outcome: Outcome, zone: Ints, flows: Floats) -> Floats:
    """By load and pair: what some students add to their school's loads.

    The first load is the students themselves. Under `max_need_gap` each need has two more: one is
    above 0 at a school whose share of the need is too high, and the other where it is too low.
    `flows` is by group and pair, and `zone` gives each pair's zone.
    """
    students = flows.sum(axis=0)
    gap = outcome.case.scenario.max_need_gap
    if gap is None:
        return students[None]
    needy = zoning.with_need(outcome.study, zone, flows)
    usual = zoning.district_need_shares(outcome.study, outcome.market)[:, None]
    return np.vstack([students, needy - (usual + gap) * students, (usual - gap) * students - needy])


def _ranges(
    outcome: Outcome, rules: BoundaryRules, loads: int, margin: float
) -> tuple[Floats, Floats]:
    """By site, option and load: the least and the most."""
    everyone = outcome.market.students.sum()
    seats = rules.seats
    least = np.full((*seats.shape, loads), -everyone)
    most = np.full(least.shape, everyone)
    is_ruled = rules.is_redrawn[:, None] & (seats > 0)
    most[:, :, STUDENTS] = np.where(
        seats > 0, np.minimum(outcome.problem.max_enrolment, everyone), everyone
    )
    least[:, :, STUDENTS] = np.where(is_ruled, 0, -everyone)
    if fill := rules.scenario.fill:
        least[is_ruled, STUDENTS] = fill[0] * seats[is_ruled] + margin
        most[is_ruled, STUDENTS] = np.minimum(most[is_ruled, STUDENTS], fill[1] * seats[is_ruled])
    most[is_ruled, 1:] = 0
    most[is_ruled] -= margin
    return least, most


def _weights(outcome: Outcome, *, breaks_ties: bool) -> tuple[float, float, float]:
    """What the search counts for a unit of money, a student's minute and a student reassigned."""
    problem = outcome.problem
    today = problem.today_metrics
    per_money = weight_on(problem.terms, metric.COST)
    per_minute = weight_on(problem.terms, metric.LOST_MINUTES)
    per_reassigned = weight_on(problem.terms, metric.REASSIGNED)
    per_imbalance = weight_on(problem.terms, metric.IMBALANCE)
    if not breaks_ties:
        return per_money, per_minute, per_reassigned
    minute_value = outcome.study.settings.objective.minute_value or 1
    if per_student := per_reassigned + per_imbalance / outcome.seats.max():
        per_minute = _MINUTE_IN_STUDENTS * per_student
    elif not per_minute:
        per_minute = _FAMILIES_UNDER_COST * families_loss(minute_value, today).weight
    if not per_money:
        per_money = _COST_UNDER_OTHERS * per_minute / minute_value
    return per_money, per_minute, per_reassigned
