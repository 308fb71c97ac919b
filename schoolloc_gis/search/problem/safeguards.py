"""What `protect_rolls` asks of each school, as limits on its options. docs/model.md has reasons."""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, ratio
from schoolloc_gis.choice.market import Market
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.site_options import SiteOptions, chosen

UNNOTICED = 0.5
"""A gain of fewer students is ignored, since every change sends a sliver of one to every school."""
# Closures across a city add a student or two to every large school. Were that a breach, a plan
# would buy each overfull one a classroom, or close nothing.
_UNNOTICED_SHARE = 0.005
_FIT_ERROR = 0.05  # students by which a fitted enrolment may pass the roll
# A school's roll is mostly missed if the share of it that the model finds is under this many times
# the share that it finds of all rolls.
_MOSTLY_MISSED = 0.5


def as_full(students: Floats) -> Floats:
    """The most students that schools may have and still count as no fuller than with `students`."""
    return students + np.maximum(UNNOTICED, _UNNOTICED_SHARE * students)


def cuts(options: SiteOptions) -> Bools:
    """By site and option: whether it keeps the school open with fewer seats than today."""
    return (options.seats > 0) & (options.seats < chosen(options.seats, options.today)[:, None])


def enrolment_now(study: Study, market: Market) -> Floats:
    """By site: about how many students the model gives it this year.

    The market may hold the students of a later year, so its flows are scaled back to the study's.
    """
    share_now = ratio(study.zones.students, market.students, 0.0)
    return market.by_site(market.demand.today_flows * share_now[market.pair_zone].T).sum(axis=1)


def students_losing_seats(
    study: Study, options: SiteOptions, today: Equilibrium, now: Floats
) -> Floats:
    """By site and option: the school's students whom the option would leave without a seat.

    A school's students are its roll or its modelled students, whichever is more. A closure, or a
    level that is dropped, counts only where the model misses most of the roll, since it cannot then
    know who would be harmed.

    Args:
        study: Gives the rolls.
        options: What each of its sites can be.
        today: Today's schools, with the students of the year in question.
        now: By site: its modelled students this year, from `enrolment_now`.
    """
    roll = np.where(options.today > 0, np.nan_to_num(study.sites.enrolment), 0.0)
    roll_then = roll * ratio(today.enrolment, now, 1.0)
    unseated = np.maximum(today.enrolment, roll_then)[:, None] - options.seats
    losing = np.where(cuts(options) & (unseated > _FIT_ERROR), unseated, 0.0)
    share_found = min(float(ratio(now[roll > 0].sum(), roll.sum(), 1.0)), 1.0)
    is_missed = now < _MOSTLY_MISSED * share_found * roll - UNNOTICED
    turns_away = chosen(options.span, options.today)[:, None] & ~options.span != 0
    turns_away[:, 0] = True
    return np.where(turns_away & is_missed[:, None], (roll - now)[:, None], losing)


def as_full_as_today(most: Floats, study: Study, options: SiteOptions, now: Floats) -> Floats:
    """A limit on enrolment, by site and option, raised where a school is overfull today.

    Args:
        most: By site and option: the limit that `max_overfill` alone sets.
        study: Gives the rolls.
        options: What each of its sites can be.
        now: By site: its modelled students this year, from `enrolment_now`.
    """
    is_kept = (options.today > 0)[:, None] & (options.seats > 0) & ~cuts(options)
    no_fuller = as_full(np.fmax(now, study.sites.enrolment))
    return np.where(is_kept, np.maximum(most, no_fuller[:, None]), most)


def most_when_changed(options: SiteOptions, market: Market, today: Equilibrium) -> Floats:
    """By site and option: the most students that a school may have once it is cut, or adds levels.

    It may not be so full that it turns any away, as new levels would push its own students out. A
    school that is cut may not take in more than today either. Other options have no such limit.

    Args:
        options: What each site can be.
        market: Gives the shape of the capacity cut-off.
        today: Today's schools, with the students of the year in question.
    """
    # A low price of crowding is about exp(pressure), and turns away that share of the students.
    pressure = np.log(UNNOTICED / np.maximum(options.room, 1))
    uncrowded = np.maximum(options.room + (pressure - market.offset) / market.steepness, 0)
    most = np.minimum(uncrowded, today.enrolment[:, None] + UNNOTICED)
    span_today = chosen(options.span, options.today)[:, None]
    adds_levels = (options.span & ~span_today != 0) & (options.today > 0)[:, None]
    return np.select([cuts(options), adds_levels], [most, uncrowded], np.inf)


def cut_in_demand(problem: Problem, score: Score) -> Bools:
    """By site: whether it has more students than `most_when_changed` allows."""
    is_past_limit = score.state.enrolment > chosen(problem.max_enrolment, score.layout)
    return is_past_limit & chosen(problem.is_guarded_cut, score.layout)
