"""Who has a school within `[cover]`, and how the goal `reach` scores that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.reach import cover_of, level_minutes, modes_within
from schoolloc_gis.study.settings.schema import Reach
from schoolloc_gis.study.site_options import chosen
from schoolloc_gis.study.travel_table import TravelMatrix


class NearPairs(NamedTuple):
    """Each pair of zone and site that is within the limit, once, with its quickest minutes."""

    zone: Ints
    site: Ints
    minutes: Floats


def near_pairs(study: Study, matrix: TravelMatrix, reach: Reach | None = None) -> NearPairs:
    """The pairs of zone and site that are within a time limit.

    Args:
        study: The zones, sites and settings.
        matrix: The study's trips.
        reach: The limit and its mode. By default it is `[cover]`, or a level's own limit if it has
            one.
    """
    settings = study.settings
    limit = reach.minutes if reach else level_minutes(study)[study.zone_level][matrix.zone]
    counted = modes_within(settings, reach or cover_of(settings))
    is_counted = np.array([name in counted for name in settings.modes])
    near = matrix.rows((matrix.minutes <= limit) & is_counted[matrix.mode])
    return NearPairs(*near.quickest_trips())


def has_school_near(study: Study, near: NearPairs, spans: Ints) -> Bools:
    """By zone: whether a site within the limit offers its level.

    Args:
        study: Gives each zone's level.
        near: The pairs within the limit.
        spans: By site: the levels that it offers, or 0 if it is closed.
    """
    is_offered = offers(spans[near.site], study.zone_level[near.zone])
    return np.bincount(near.zone[is_offered], minlength=len(study.zones.ids)) > 0


def zone_worth(study: Study, students: Floats) -> Floats:
    """By zone: its students, weighted by their groups. `students` is by zone and group."""
    return students @ np.array([group.weight for group in study.settings.groups.values()], float)


def without_unstated_seats(problem: Problem, study: Study) -> Problem:
    """The problem in which no rule rests on seats that are only assumed."""
    is_assumed = study.sites.has_assumed_seats
    if not is_assumed.any():
        return problem
    limits = problem.school_limits
    overfull_from = np.where(is_assumed[:, None], np.inf, limits.overfull_from)
    problem = problem._replace(
        max_enrolment=np.where(is_assumed[:, None], np.inf, problem.max_enrolment),
        school_limits=limits._replace(overfull_from=overfull_from),
    )
    return problem.with_limits({metric.SEAT_SHORTFALL: np.inf, metric.SPARE_SHORTFALL: np.inf})


def with_reach_scored(study: Study, problem: Problem, near: NearPairs, score: Score) -> Score:
    """A score with the objective of the goal `reach`.

    That is minus the share of all students, weighted by their groups, who are brought within reach.

    Args:
        study: Gives the groups' weights and the zones' levels.
        problem: Gives the students and today's layout.
        near: The pairs within the limit.
        score: The solved layout.
    """
    worth = zone_worth(study, problem.market.students)

    def worth_in_reach(layout: Ints) -> float:
        spans = chosen(problem.market.schools.span, layout)
        return worth[has_school_near(study, near, spans)].sum()

    before = worth_in_reach(problem.today)
    now = worth_in_reach(score.layout)
    return replace(score, objective=float((before - now) / (worth.sum() or 1)))
