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
    """The pairs within some limit, or by default within `[cover]` and each level's own."""
    settings = study.settings
    limit = reach.minutes if reach else level_minutes(study)[study.zone_level][matrix.zone]
    counted = modes_within(settings, reach or cover_of(settings))
    is_counted = np.array([name in counted for name in settings.modes])
    near = matrix.rows((matrix.minutes <= limit) & is_counted[matrix.mode])
    return NearPairs(*near.quickest_trips())


def has_school_near(study: Study, near: NearPairs, spans: Ints) -> Bools:
    """By zone: whether a near site offers its level. `spans` is by site, and 0 where closed."""
    is_offered = offers(spans[near.site], study.zone_level[near.zone])
    return np.bincount(near.zone[is_offered], minlength=len(study.zones.ids)) > 0


def zone_worth(study: Study, students: Floats) -> Floats:
    """By zone: its students, who are by zone and group, times their groups' weights."""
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
    """A score whose objective is minus the share of all students, by weight, brought in reach."""
    worth = zone_worth(study, problem.market.students)
    before, now = (
        worth[has_school_near(study, near, chosen(problem.market.schools.span, layout))].sum()
        for layout in (problem.today, score.layout)
    )
    return replace(score, objective=float((before - now) / (worth.sum() or 1)))
