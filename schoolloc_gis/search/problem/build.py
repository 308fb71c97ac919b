"""From a study and a scenario to a `Problem`."""

import numpy as np

from schoolloc_gis.arrays import (
    Bools,
    Floats,
    Ints,
    any_in_row,
    least_by,
    ratio,
    run_keys,
    run_starts,
    sum_by,
)
from schoolloc_gis.choice import equilibrium
from schoolloc_gis.choice.equilibrium import Equilibrium
from schoolloc_gis.choice.market import Market, best_log_weights
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.goals import goal_of
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import pack
from schoolloc_gis.search.problem.rules import RULES
from schoolloc_gis.search.problem.scoring import read_metrics
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Reach, Scenario
from schoolloc_gis.study.site_options import SiteOptions, allowed_options, chosen
from schoolloc_gis.study.travel_table import TravelMatrix

_FIT_ERROR = 0.05  # students by which a fitted enrolment may pass the roll


def build_problem(
    study: Study, options: SiteOptions, matrix: TravelMatrix, scenario: Scenario, market: Market
) -> Problem:
    """A scenario's problem, with no goal and no limit until `compared_with` ties it to today."""
    settings = study.settings
    students = market.students.sum(axis=1)
    size_score = np.array([0, *(kind.size_score for kind in settings.types.values())], float)
    allowed = allowed_options(study, options, scenario)
    is_open = options.today[market.pair_site] > 0
    is_reached = sum_by(run_keys(market.pair_start), is_open, len(students)) > 0
    has_no_other = any_in_row((market.students > 0) & np.isinf(market.outside))
    needs_cover = (students > 0) & (scenario.school_within is not None)
    zone, site = np.zeros((2, 0), np.int64)
    if scenario.school_within:
        zone, site, minutes = minutes_by_mode(study, matrix, scenario.school_within)
        near = np.flatnonzero((minutes <= scenario.school_within.minutes) & needs_cover[zone])
        near = near[np.argsort(site[near], kind="stable")]
        zone = zone[near]
        site = site[near]
    return Problem(
        market=market,
        terms=pack([]),
        today=options.today,
        today_metrics=np.zeros(metric.METRIC_COUNT),
        allowed=allowed,
        option_metrics=_option_metrics(study, options, market, size_score),
        offset=np.zeros(metric.METRIC_COUNT),
        limit=np.full(metric.METRIC_COUNT, np.inf),
        violation_weight=np.ones(metric.METRIC_COUNT),
        size_score=size_score,
        max_enrolment=_max_enrolment(study, options, allowed),
        max_minutes=np.full(len(students), np.inf),
        today_welfare=np.zeros(market.students.shape),
        minutes_per_utility=np.zeros(len(settings.groups)),
        group_weight=np.array([group.weight for group in settings.groups.values()], float),
        max_loss=np.full(len(students), np.inf),
        needs_school=(students > 0) & (is_reached | has_no_other),
        needs_cover=needs_cover,
        cover_start=run_starts(site, len(study.sites.ids)),
        cover_zone=zone.astype(np.int64),
    )


def compared_with(
    problem: Problem, today: Equilibrium, study: Study, scenario: Scenario
) -> Problem:
    """Give a problem its goal and its limits, which both start from today's equilibrium."""
    settings = study.settings
    market = problem.market
    students = market.students.sum() - today.totals[equilibrium.OUTSIDE]
    offset = problem.offset.copy()
    adds = problem.option_metrics.copy()
    offset[metric.COST] = (settings.costs.per_student or 0) * students
    offset[metric.SEAT_SHORTFALL] = students
    offset[metric.SPARE_SHORTFALL] = (1 + (scenario.spare_seats or 0)) * students
    offset[metric.DISPLACED] = today.totals[equilibrium.PLACED]
    seats = -adds[:, :, metric.SEAT_SHORTFALL]
    is_cut = (seats > 0) & (seats < chosen(seats, problem.today)[:, None])
    cut = today.enrolment[:, None] - seats
    adds[:, :, metric.CUT_STUDENTS] = np.where(is_cut & (cut > _FIT_ERROR), cut, 0)
    is_placed = ~np.isnan(today.zone_minutes)
    usual_minutes = today.totals[equilibrium.TOTAL_MINUTES] / (
        today.totals[equilibrium.PLACED] or 1
    )
    problem = problem._replace(
        offset=offset,
        option_metrics=adds,
        max_minutes=np.where(
            is_placed, today.zone_minutes + _most(scenario.max_added_minutes), np.inf
        ),
        max_loss=np.where(is_placed, _most(scenario.max_loss_minutes), np.inf),
        today_welfare=_welfare_to_compare_with(market, today),
        minutes_per_utility=_minutes_per_utility(study, usual_minutes),
    )
    metrics = np.zeros(metric.METRIC_COUNT)
    limit = problem.limit.copy()
    weight = problem.violation_weight.copy()
    read_metrics(problem, problem.today, today, metrics)
    metrics[metric.DISPLACED] = 0
    for rule in RULES:
        limit[rule.metric] = _most(rule.limit(scenario, metrics))
        weight[rule.metric] = 1 / rule.school_worth(problem)
    terms = pack(goal_of(settings, scenario).terms(settings.objective, metrics))
    return problem._replace(
        terms=terms, today_metrics=metrics, limit=limit, violation_weight=weight
    )


def _most(limit: float | None) -> float:
    return np.inf if limit is None else limit


def _welfare_to_compare_with(market: Market, today: Equilibrium) -> Floats:
    """Today's. Students who are stranded today are compared with a school at their best site."""
    if not (np.isnan(today.welfare) & (market.students > 0)).any():
        return today.welfare
    zone = run_keys(market.pair_start)
    zones = len(market.students)
    best = -np.column_stack([least_by(zone, -logs, zones) for logs in best_log_weights(market)])
    return np.where(np.isnan(today.welfare) & np.isfinite(best), best, today.welfare)


def _minutes_per_utility(study: Study, usual_minutes: float) -> Floats:
    """0 for a group that does not mind time, whose welfare has no measure in minutes."""
    groups = study.settings.groups.values()
    scale = study.settings.choice.scale
    per_minute = [-(group.time or 0) - group.log_time / (1 + usual_minutes) for group in groups]
    return ratio(1.0, scale * np.array(per_minute), 0.0)


def _max_enrolment(study: Study, options: SiteOptions, allowed: Bools) -> Floats:
    """A school that is overfull today and cannot grow out of it may stay so."""
    margin = 1 + study.settings.objective.max_overfill
    is_stuck = margin * (options.seats * allowed).max(axis=1) < study.sites.enrolment
    proven = np.fmax(options.seats, study.sites.proven_room[:, None])
    return margin * np.where(is_stuck[:, None], np.minimum(options.room, proven), options.seats)


def minutes_by_mode(study: Study, matrix: TravelMatrix, reach: Reach) -> tuple[Ints, Ints, Floats]:
    """The zone, site and minutes of each trip by one mode.

    Where there is no public transport to a school, as when it is next door, the walk counts.
    """
    modes = list(study.settings.modes)
    rows = matrix.mode == modes.index(str(reach.mode))
    if reach.mode == "public" and "walk" in modes:
        pair = matrix.zone * len(study.sites.ids) + matrix.site
        walks = np.flatnonzero(matrix.mode == modes.index("walk"))
        rides = np.append(pair[rows], -1)
        rows[walks[rides[np.searchsorted(rides[:-1], pair[walks])] != pair[walks]]] = True
    return matrix.zone[rows], matrix.site[rows], matrix.minutes[rows]


def _option_metrics(
    study: Study, options: SiteOptions, market: Market, size_score: Floats
) -> Floats:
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
    values[:, :, metric.SIZE_SCORE] = np.maximum.accumulate(size_score)[market.full_label]
    return values
