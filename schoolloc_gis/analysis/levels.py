"""A solved plan by level: spans, students and classes, and the schools that it pairs."""

from typing import Any

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Floats, Ints, ratio, sum_by
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.problem.classes import SchoolClasses, classes_under
from schoolloc_gis.search.problem.scoring import mixes_grades
from schoolloc_gis.study.level_zones import balanced
from schoolloc_gis.study.levels import offers

_SOMEBODY = 0.5  # students
_SLIVER = 1e-6  # of a student


def classes_of(outcome: Outcome) -> SchoolClasses:
    """By site: its classes."""
    return classes_under(outcome.problem.classes, outcome.layout, outcome.state)


def level_enrolment(outcome: Outcome) -> Floats:
    """By site and level: the students.

    The levels of a band are solved as one. Each school's are split again as its rolls are, as far
    as the number of students in each level allows.
    """
    study = outcome.study
    levels = study.levels
    enrolment = outcome.state.level_enrolment.copy()
    # A sliver keeps a level with nobody in it today open to others.
    rolls = np.nan_to_num(study.sites.level_rolls, nan=1.0) + _SLIVER
    shares = study.zones.level_share
    shares = ratio(shares, shares.sum(axis=1, keepdims=True), 0.0)
    flows = outcome.flows
    students = sum_by(flows.zone, flows.value, len(shares)) @ shares
    for band in levels.bands:
        is_own = levels.band == band
        if is_own.sum() > 1:
            enrolment[:, is_own] = balanced(rolls[:, is_own], enrolment[:, band], students[is_own])
    return enrolment


def summarise_levels(outcome: Outcome) -> dict[str, Any]:
    """What a plan's summary says of classes that mix grades."""
    is_multigrade = mixes_grades(outcome.problem, outcome)
    students = outcome.state.enrolment * is_multigrade
    if not outcome.study.levels.are_stated:
        return {"multigrade": int(is_multigrade.sum()), "multigrade_students": students.sum()}
    classes = classes_of(outcome)
    return {
        "multigrade": int(is_multigrade.sum()),
        "multigrade_students": classes.mixed_students.sum(),
        "classes": classes.classes.sum(),
    }


def school_levels(outcome: Outcome) -> list[dict[str, Any]]:
    """By site: the keys that levels add to its entry in the summary."""
    levels = outcome.study.levels
    if not levels.are_stated:
        return [{} for _ in outcome.layout]
    by_level = level_enrolment(outcome).tolist()
    return [
        {
            "levels": levels.text(span),
            "enrolment_by_level": dict(zip(levels.names, students, strict=True)),
            "classes": classes,
        }
        for span, students, classes in zip(
            outcome.spans, by_level, classes_of(outcome).classes.tolist(), strict=True
        )
    ]


def level_columns(outcome: Outcome) -> dict[str, Any]:
    """The columns that levels add to the table of schools."""
    study = outcome.study
    levels = study.levels
    if not levels.are_stated:
        return {}
    before = outcome.before
    labels = {span: levels.label(span) for span in {*before.spans, *outcome.spans}}
    was = classes_of(before)
    now = classes_of(outcome)
    ids = np.array([*study.sites.ids, ""], object)
    by_level = zip(levels.names, level_enrolment(outcome).T, strict=True)
    return {
        "levels_before": [labels[span] for span in before.spans],
        "levels": [labels[span] for span in outcome.spans],
        "paired_with": ids[partners(outcome)],
        "classes_before": was.classes,
        "classes": now.classes,
        "multigrade_before": was.is_multigrade,
        "multigrade": now.is_multigrade,
        **{f"level_{name}": students for name, students in by_level},
    }


def partners(outcome: Outcome) -> Ints:
    """By site: the school that it is paired with, or -1.

    Two schools are a pair if each drops some levels, and the other takes most of those students.
    """
    dropped = np.where(outcome.layout > 0, outcome.before.spans & ~outcome.spans, 0)
    if np.count_nonzero(dropped) < 2:
        return np.full(len(dropped), -1)
    zone_level = outcome.study.zone_level
    shape = len(zone_level), len(dropped)
    before = outcome.before.flows
    leaving = before.value * offers(dropped[before.site], zone_level[before.zone])
    after = outcome.flows
    shares = after.value / sum_by(after.zone, after.value, shape[0])[after.zone]
    from_homes = sparse.csr_array((leaving, (before.zone, before.site)), shape)
    moving = from_homes.T @ sparse.csr_array((shares, (after.zone, after.site)), shape)
    heir = moving.argmax(axis=1)
    sends_any = moving.sum(axis=1) >= _SOMEBODY
    is_paired = sends_any & sends_any[heir] & (heir[heir] == np.arange(len(heir)))
    return np.where(is_paired, heir, -1)
