"""From a study and a scenario to a `Problem`."""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, least_by, ratio
from schoolloc_gis.choice import state as totals
from schoolloc_gis.choice.logit import best_log_weights
from schoolloc_gis.choice.market import Market
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.choice.welfare import Yardstick
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem import protection, safeguards
from schoolloc_gis.search.problem.classes import class_rules
from schoolloc_gis.search.problem.goals import goal_name, goal_of
from schoolloc_gis.search.problem.model import (
    SOLVE_ERROR,
    Cover,
    Newcomers,
    Problem,
    SchoolLimits,
    ZoneLimits,
    make_cover,
)
from schoolloc_gis.search.problem.objective import pack
from schoolloc_gis.search.problem.reach import without_unstated_seats
from schoolloc_gis.search.problem.rules import RULES
from schoolloc_gis.search.problem.scoring import read_metrics, uncovered
from schoolloc_gis.study.kept import keeping
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.reach import only_reaches
from schoolloc_gis.study.settings.defaults import reassignment_minutes
from schoolloc_gis.study.settings.schema import Reach, Scenario
from schoolloc_gis.study.site_options import SiteOptions, allowed_options, chosen
from schoolloc_gis.study.travel_table import TravelMatrix


def build_problem(
    study: Study,
    options: SiteOptions,
    matrix: TravelMatrix,
    scenario: Scenario,
    market: Market,
    today: Equilibrium,
) -> Problem:
    """Turn a scenario into the arrays that the searches read.

    Args:
        study: The zones, sites and settings.
        options: What each of the study's sites can be.
        matrix: Its trips.
        scenario: The goal and the rules.
        market: How families choose under the scenario, with today's flows filled in.
        today: Today's schools with the same students. The goal and the limits start from this.
    """
    settings = study.settings
    size_score = np.array([0, *(kind.size_score for kind in settings.types.values())], float)
    allowed = keeping(allowed_options(study, options, scenario), study, options, scenario)
    option_metrics = _option_metrics(study, options, market, size_score)
    overfull_from = _overfull_from(study, options, allowed)
    max_enrolment = overfull_from
    if scenario.protect_rolls:
        now = safeguards.enrolment_now(study, market)
        losing = safeguards.students_losing_seats(study, options, today, now)
        option_metrics[:, :, metric.CUT_STUDENTS] = losing
        overfull_from = safeguards.as_full_as_today(overfull_from, study, options, now)
        most_when_changed = safeguards.most_when_changed(options, market, today)
        max_enrolment = np.minimum(overfull_from, most_when_changed)
    problem = Problem(
        market=market,
        terms=pack([]),
        today=options.today,
        today_metrics=np.zeros(metric.METRIC_COUNT),
        allowed=allowed,
        option_metrics=option_metrics,
        offset=_offset(study, scenario, market, today),
        limit=np.full(metric.METRIC_COUNT, np.inf),
        violation_weight=np.ones(metric.METRIC_COUNT),
        size_score=size_score,
        max_enrolment=max_enrolment,
        yardstick=_yardstick(study, scenario, market, today),
        zone_limits=_zone_limits(scenario, market, options.today, today),
        school_limits=SchoolLimits(
            overfull_from=overfull_from,
            kinds=protection.kind_cover(study, market, options.today, scenario.kind_within),
            burden=protection.burden_of_closing(study, market, scenario.max_burden),
        ),
        newcomers=Newcomers(_cost_per_newcomer(study, scenario), today.totals[totals.OUTSIDE]),
        classes=class_rules(study, options),
        cover=_school_within(study, matrix, scenario, market),
    )
    # The goal and some limits are relative to today's metrics, which the problem itself measures.
    read_metrics(problem, problem.today, today, problem.today_metrics)
    for rule in RULES:
        problem.limit[rule.metric] = _or_no_limit(rule.limit(scenario, problem.today_metrics))
        problem.violation_weight[rule.metric] = 1 / rule.school_worth(problem)
    if goal_name(settings, scenario) == "reach" or only_reaches(settings):
        problem = without_unstated_seats(problem, study)
    terms = goal_of(settings, scenario).terms(settings.objective, problem.today_metrics)
    return problem._replace(terms=pack(terms))


def before_building(
    problem: Problem, study: Study, options: SiteOptions, today: Equilibrium
) -> Problem:
    """The problem of a year in which nothing can open or grow yet.

    Where today's schools break a rule, a plan may break it as much, since it cannot build yet.

    Args:
        problem: The year's problem, as if building were possible.
        study: Gives the rolls and `max_overfill`.
        options: What each of its sites can be.
        today: Today's schools with that year's students.
    """
    sites = np.arange(len(problem.today))
    allowed = problem.allowed & (options.seats <= chosen(options.seats, problem.today)[:, None])
    # A school that has to grow waits for that, and is not left with closing as its only choice.
    allowed[sites, problem.today] |= any_in_row(problem.allowed & ~allowed)

    # A school that is too full gets the usual margin, or it would bar every change around it.
    max_enrolment = problem.max_enrolment.copy()
    rolls = np.fmax(today.enrolment, study.sites.enrolment)
    full = sites[rolls > chosen(max_enrolment, problem.today)]
    margin = 1 + study.settings.objective.max_overfill
    max_enrolment[full, problem.today[full]] = margin * rolls[full]

    # The rules are lifted for the very zones that break them today. Allowing some number of
    # breaches instead would make the rules' linear rows untrue.
    limits = problem.zone_limits
    needs_school = limits.needs_school & ~np.isnan(today.zone_minutes)
    needs_cover = problem.cover.is_needed & ~uncovered(problem.cover, problem.today)
    eased = problem._replace(
        allowed=allowed,
        max_enrolment=max_enrolment,
        zone_limits=limits._replace(needs_school=needs_school),
        cover=problem.cover._replace(is_needed=needs_cover),
    )
    metrics = np.zeros(metric.METRIC_COUNT)
    read_metrics(eased, eased.today, today, metrics)
    is_broken = metrics > problem.limit
    return eased._replace(limit=np.where(is_broken, metrics + SOLVE_ERROR, problem.limit))


def needs_school(market: Market, today: Ints) -> Bools:
    """By zone: whether it counts as stranded if it reaches no school. `today` is today's layout.

    A zone whose students may all attend elsewhere needs a school only if it reaches one today.
    """
    is_reached = np.zeros(market.zone_count, bool)
    is_reached[market.pair_zone[market.is_offered_under(today)]] = True
    has_students = market.students > 0
    has_no_other_choice = any_in_row(has_students & np.isinf(market.demand.outside))
    return any_in_row(has_students) & (is_reached | has_no_other_choice)


def minutes_by_mode(study: Study, matrix: TravelMatrix, reach: Reach) -> tuple[Ints, Ints, Floats]:
    """The zone, the site and the minutes of each trip by one mode.

    Where there is no public transport to a school, as when it is next door, the walk counts.

    Args:
        study: Gives the modes' names.
        matrix: The trips by all modes.
        reach: Names the mode. Its limit on minutes is not applied here.
    """
    modes = list(study.settings.modes)
    is_used = matrix.mode == modes.index(str(reach.mode))
    if reach.mode == "public" and "walk" in modes:
        pair = matrix.zone * len(study.sites.ids) + matrix.site
        walks = np.flatnonzero(matrix.mode == modes.index("walk"))
        # The pairs are sorted, so a binary search finds each walk's ride, if it has one.
        rides = pair[is_used]
        has_ride = np.append(rides, -1)[np.searchsorted(rides, pair[walks])] == pair[walks]
        is_used[walks[~has_ride]] = True
    return matrix.zone[is_used], matrix.site[is_used], matrix.minutes[is_used]


def _or_no_limit(limit: float | None) -> float:
    return np.inf if limit is None else limit


def _option_metrics(
    study: Study, options: SiteOptions, market: Market, size_score: Floats
) -> Floats:
    """By site, option and metric: what the option adds to a plan's metrics."""
    was_open = (options.today > 0)[:, None]
    is_open = options.seats > 0
    is_multigrade = np.array([False, *(kind.multigrade for kind in study.settings.types.values())])
    values = np.zeros((*is_open.shape, metric.OPTION_METRIC_COUNT))
    values[:, :, metric.COST] = options.operating_cost + options.change_cost
    values[:, :, metric.INVESTMENT] = options.change_cost
    values[:, :, metric.SEAT_SHORTFALL] = -options.seats
    values[:, :, metric.SPARE_SHORTFALL] = -options.seats
    values[:, :, metric.SCHOOLS] = is_open
    values[:, :, metric.MULTIGRADE] = is_multigrade[options.type]
    values[:, :, metric.CLOSURES] = was_open & ~is_open
    values[:, :, metric.KEPT] = was_open & is_open
    values[:, :, metric.OPENINGS] = ~was_open & is_open
    values[:, :, metric.UNUSED] = ~was_open & ~is_open
    values[:, :, metric.SIZE_SCORE] = np.maximum.accumulate(size_score)[market.schools.full_label]
    return values


def _offset(study: Study, scenario: Scenario, market: Market, today: Equilibrium) -> Floats:
    """By metric: its value before any site adds to it."""
    students = market.students.sum() - today.totals[totals.OUTSIDE]
    offset = np.zeros(metric.METRIC_COUNT)
    offset[metric.COST] = (study.settings.costs.per_student or 0) * students
    offset[metric.SEAT_SHORTFALL] = students
    offset[metric.SPARE_SHORTFALL] = (1 + (scenario.spare_seats or 0)) * students
    offset[metric.DISPLACED] = today.totals[totals.PLACED]
    return offset


def _cost_per_newcomer(study: Study, scenario: Scenario) -> float:
    """The yearly cost of a student whom a plan draws into the study's schools.

    It is 0 under the paper's goal and the logsum measure, which pay only for today's students.
    """
    settings = study.settings
    if goal_name(settings, scenario) == "paper" or settings.objective.welfare_measure == "logsum":
        return 0.0
    return float(settings.costs.per_student or 0)


def _overfull_from(study: Study, options: SiteOptions, allowed: Bools) -> Floats:
    """By site and option: the enrolment past which a school breaks `max_overfill`.

    A school that is overfull today, and cannot grow out of it, may stay so.
    """
    margin = 1 + study.settings.objective.max_overfill
    is_stuck = margin * (options.seats * allowed).max(axis=1) < study.sites.enrolment
    proven = np.fmax(options.seats, study.sites.proven_room[:, None])
    return margin * np.where(is_stuck[:, None], np.minimum(options.room, proven), options.seats)


def _yardstick(study: Study, scenario: Scenario, market: Market, today: Equilibrium) -> Yardstick:
    groups = study.settings.groups.values()
    usual_minutes = today.totals[totals.TOTAL_MINUTES] / (today.totals[totals.PLACED] or 1)
    per_minute = [-(group.time or 0) - group.log_time / (1 + usual_minutes) for group in groups]
    return Yardstick(
        today=today.welfare._replace(choice=_choice_to_compare_with(market, today)),
        minutes_per_utility=ratio(1.0, study.settings.choice.scale * np.array(per_minute), 0.0),
        group_weight=np.array([group.weight for group in groups], float),
        is_prudent=study.settings.objective.welfare_measure == "prudent",
        reassignment_minutes=reassignment_minutes(
            study.settings.objective, is_drawn=bool(scenario.redraw)
        ),
    )


def _choice_to_compare_with(market: Market, today: Equilibrium) -> Floats:
    """By zone and group: what its choices are worth today.

    Students who reach no school today have no such figure. They get that of a school at their best
    site.
    """
    choice = today.welfare.choice
    if not (np.isnan(choice) & (market.students > 0)).any():
        return choice
    zone = market.pair_zone
    best = np.column_stack(
        [-least_by(zone, -logs, market.zone_count) for logs in best_log_weights(market)]
    )
    return np.where(np.isnan(choice) & np.isfinite(best), best, choice)


def _zone_limits(
    scenario: Scenario, market: Market, layout: Ints, today: Equilibrium
) -> ZoneLimits:
    is_placed = ~np.isnan(today.zone_minutes)
    max_minutes = today.zone_minutes + _or_no_limit(scenario.max_added_minutes)
    min_attending = np.full(market.zone_count, -np.inf)
    if scenario.max_leaving is not None:
        # Students with no outside option cannot leave. If they have no school, they are stranded.
        may_leave = np.isfinite(market.demand.outside)
        attending = market.students * today.welfare.attending
        staying = attending.sum(axis=1) * (1 - scenario.max_leaving) - safeguards.UNNOTICED
        min_attending = np.where(any_in_row(may_leave), staying, -np.inf)
    return ZoneLimits(
        needs_school=needs_school(market, layout),
        max_minutes=np.where(is_placed, max_minutes, np.inf),
        max_loss=np.where(is_placed, _or_no_limit(scenario.max_loss_minutes), np.inf),
        min_attending=min_attending,
    )


def _school_within(study: Study, matrix: TravelMatrix, scenario: Scenario, market: Market) -> Cover:
    """The rule `school_within`: which sites are near enough to each zone that has students."""
    reach = scenario.school_within
    wanted = 1 << market.zone_level
    span = market.schools.span
    if reach is None:
        nothing = np.zeros(0, np.int64)
        return make_cover(np.zeros(market.zone_count, bool), wanted, nothing, nothing, span)
    has_students = any_in_row(market.students)
    zone, site, minutes = minutes_by_mode(study, matrix, reach)
    is_near = (minutes <= reach.minutes) & has_students[zone]
    return make_cover(has_students, wanted, zone[is_near], site[is_near], span)
