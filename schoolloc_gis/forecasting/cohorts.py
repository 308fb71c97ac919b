"""Moving each cohort up a grade a year. docs/years.md gives the reasons for each number here."""

from collections.abc import Mapping

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio
from schoolloc_gis.forecasting.history import YEARS_USED, History

_PRIOR_STUDENTS = 300  # a school's own survival counts half once it has seen so many move up
_DAMPING = 0.6  # the share of its own survival that lasts another year
_LATEST_WEIGHT = 0.6  # of the last two intakes
_INTAKE_RATIO = 1.25  # a grade this much larger than the one below it takes in new students
_USUAL_END = 0.15  # a grade at which this share of schools ends is where growing ones stop
# The share of the change that the cohorts show which is believed, for a school and for the area.
_SCHOOL_TRUST = 0.6
_AREA_TRUST = 0.75


def project(history: History, years: int, entrants: Mapping[int, float]) -> Floats:
    """Students by year ahead and id.

    Args:
        history: What is known.
        years: How far to look.
        entrants: By year: the births of those who then reach the first grade or age.
    """
    counts = history.counts[-YEARS_USED:]
    today = history.students[-1]
    area = counts.sum(axis=1, keepdims=True)
    births = _birth_factors(area[:, 0, 0], history.last_year, years, entrants)
    if history.is_by_age:
        return _moved_up(counts, births, history.is_student).sum(axis=2)
    own, whole = (
        _moved_up(each, births, history.is_student).sum(axis=2) for each in (counts, area)
    )
    # A school that is adding grades will not stay as it is.
    year_before = counts[max(len(counts) - 2, 0)]
    trust = np.where(_is_adding_grades(counts[-1], year_before), 1, _SCHOOL_TRUST)
    own = today + trust * (own - today)
    whole = today.sum() + _AREA_TRUST * (whole - today.sum())
    return own * ratio(whole, own.sum(axis=1, keepdims=True), 0.0)


def grade_shares(history: History, years: int, entrants: Mapping[int, float]) -> Floats:
    """By year ahead, id, and grade or age: its share of the students of that id.

    Unlike `project`, this is not pulled towards "no change", which would blur a small class into
    those around it.

    Args:
        history: The counts so far.
        years: How many years to look ahead.
        entrants: By year: the births of those who then reach the first grade or age.
    """
    counts = history.counts[-YEARS_USED:]
    births = _birth_factors(counts[:, :, 0].sum(axis=1), history.last_year, years, entrants)
    students = _moved_up(counts, births, history.is_student)
    # A row whose classes have all left may still be given students, as by new housing.
    today = counts[-1][:, history.is_student]
    for other in (today, students.sum(axis=1, keepdims=True), 1.0):
        students = np.where(students.any(axis=2, keepdims=True), students, other)
    return students / students.sum(axis=2, keepdims=True)


def _moved_up(counts: Floats, births: Floats, is_student: Bools) -> Floats:
    """Cohort survival, by year ahead, row and grade.

    Each row's own rate is shrunk towards that of all, and fades.
    """
    last = counts[-1]
    before = counts[max(len(counts) - 2, 0)]
    below = counts[:-1, :, :-1]
    above = counts[1:, :, 1:]
    fed = (below * (above > 0)).sum(axis=0)
    arrived = above.sum(axis=0)
    is_intake = last > 0
    takes_newcomers = arrived > _INTAKE_RATIO * fed + 3 * np.sqrt(arrived)
    is_intake[:, 1:] &= takes_newcomers | _is_lowest(last, before)
    is_seen = (below > 0) & (above > 0) & ~is_intake[:, 1:]
    below = (below * is_seen).sum(axis=0)
    above = (above * is_seen).sum(axis=0)
    survival = ratio(above.sum(axis=0), below.sum(axis=0), 1.0)
    own = (above.sum(axis=1) + _PRIOR_STUDENTS) / (below @ survival + _PRIOR_STUDENTS)
    intake = np.where(before > 0, _LATEST_WEIGHT * last + (1 - _LATEST_WEIGHT) * before, last)
    is_taught = _grades_taught(last, before)
    now = last
    students = []
    for ahead, born in enumerate(births):
        moved = np.zeros(now.shape)
        moved[:, 1:] = now[:, :-1] * survival * own[:, None] ** (_DAMPING**ahead)
        now = np.where(is_intake, intake, moved) * is_taught
        now[:, 0] *= born
        students.append(now[:, is_student])
    return np.array(students)


def _is_lowest(last: Floats, before: Floats) -> Bools:
    """By school, and each grade but the first: whether it is the lowest that the school has.

    That is not so in a school that had the grade below last year, and is being phased out.
    """
    return ((last > 0).cumsum(axis=1) == 1)[:, 1:] & (before[:, :-1] == 0)


def _top_grade(rolls: Floats) -> Ints:
    """By school, or -1 for one that is closed."""
    return np.where(rolls > 0, np.arange(rolls.shape[1]), -1).max(axis=1)


def _is_adding_grades(last: Floats, before: Floats) -> Bools:
    return _top_grade(last) > _top_grade(before)


def _grades_taught(last: Floats, before: Floats) -> Bools:
    """By school and grade. One that has just added a grade goes on to where schools end."""
    grades = np.arange(last.shape[1])
    top = _top_grade(last)
    is_growing = _is_adding_grades(last, before)
    settled = top[(top >= 0) & ~is_growing]
    is_end = np.bincount(settled, minlength=len(grades)) >= max(_USUAL_END * len(settled), 1)
    is_end[-1] = True
    end = np.array([grades[is_end & (grades >= grade)][0] for grade in grades])
    return grades <= np.where(is_growing, end[top], top)[:, None]


def _birth_factors(
    intakes: Floats, last_year: int, years: int, entrants: Mapping[int, float]
) -> Floats:
    """By year ahead: the intake that births promise, as a multiple of the recent intake.

    Past the last births that are known, the factor stays as it is.
    """
    known = [
        (count, entrants[year])
        for year, count in enumerate(intakes, last_year - len(intakes) + 1)
        if year in entrants
    ]
    lately = _LATEST_WEIGHT * intakes[-1] + (1 - _LATEST_WEIGHT) * intakes[max(len(intakes) - 2, 0)]
    factors = np.ones(years + 1)
    for ahead in range(1, years + 1):
        factors[ahead] = factors[ahead - 1]
        if known and lately and last_year + ahead in entrants:
            entered, born = np.sum(known[-3:], axis=0)
            factors[ahead] = entrants[last_year + ahead] * entered / born / lately
    return factors[1:]
