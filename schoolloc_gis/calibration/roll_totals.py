"""Making the zones' students add up to the schools' rolls, before any constant is fitted."""

from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Floats, any_in_row, ratio, sum_by
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.level_zones import balanced, likely_rolls
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.defaults import USUAL_OCCUPANCY
from schoolloc_gis.study.travel_table import TravelMatrix

UNCROWDED = 7.0
"""A pressure so far below a full school's leaves the price of crowding under 0.02."""
_SUSPECT_FACTOR = 1.5  # rolls and residents that differ by more probably count different things
_LEAST_OCCUPANCY = 0.5  # of a school with no roll
_ROUNDING = 0.5  # students
_SHARE_WORTH_TELLING = 0.02


def with_students_of_rolls(study: Study, matrix: TravelMatrix, findings: Findings) -> Study:
    """The study with as many students in its schools as their rolls add up to.

    Surplus residents attend no school in the study, unless it already says how many do that. In
    every other case the zones' students are scaled.

    Args:
        study: The zones, sites and settings.
        matrix: Its trips. Zones and schools with none are not counted.
        findings: Receives what was assumed.
    """
    residents_by_level, enrolled_by_level = _count_students(study, matrix)
    residents = float(residents_by_level.sum())
    enrolled = float(enrolled_by_level.sum())
    study = _with_proven_room(study)
    if not residents or not enrolled:
        return study
    if study.zones_per_area > 1:
        study = _with_levels_of_rolls(study, residents_by_level, enrolled_by_level, findings)
    factor = enrolled / residents
    if not 1 / _SUSPECT_FACTOR <= factor <= _SUSPECT_FACTOR:
        findings.warn(
            "rolls_far_from_residents",
            "CHECK THE DATA: the schools have {rolls:,.0f} students, but the zones "
            "{students:,.0f}. They may count other ages, or cover another area. Do not act on a "
            "plan until they agree.",
            rolls=enrolled,
            students=residents,
        )
    if enrolled < residents - _ROUNDING and not study.zones.outside_share.any():
        findings.assume(
            "rest_outside",
            "The schools have {rolls:,.0f} of the zones' {students:,.0f} students. The rest are "
            "taken to attend no school in the study.",
            rolls=enrolled,
            students=residents,
        )
        return _with_outside_share(study, 1 - enrolled / float(study.zones.students.sum()))
    if abs(enrolled - residents) > _ROUNDING:
        findings.assume(
            "students_scaled",
            "The schools have {rolls:,.0f} students and the zones {students:,.0f}, so each zone's "
            "students are multiplied by {factor:.3f}.",
            factor=factor,
            rolls=enrolled,
            students=residents,
        )
    return _with_students_scaled(study, factor)


def _count_students(study: Study, matrix: TravelMatrix) -> tuple[Floats, Floats]:
    """By level: the students in the study's schools according to the zones, and to the rolls."""
    rolls = study.sites.enrolment
    is_usable = (study.sites.today > 0)[matrix.site] & any_in_row(study.zones.students)[matrix.zone]
    is_reached = np.bincount(matrix.site[is_usable], minlength=len(rolls)) > 0
    has_school = np.bincount(matrix.zone[is_usable], minlength=len(study.zones.ids)) > 0
    levels = study.levels
    inside = study.zones.students_inside * has_school
    residents = sum_by(study.zone_level, inside, len(levels.names))
    # Schools with no roll take the remaining residents, as far as their seats make that likely.
    known = np.nansum(rolls[is_reached])
    other_seats = study.seats_today * (is_reached & np.isnan(rolls))
    fewest = known + _LEAST_OCCUPANCY * other_seats.sum()
    most = known + USUAL_OCCUPANCY * other_seats.sum()
    enrolled = np.clip(residents.sum(), fewest, most)
    if study.zones_per_area == 1:
        return residents[:1], np.array([enrolled])

    # A school with no rolls by level takes those whom the others leave, as far as its span allows.
    in_band = levels.band[:, None] == np.arange(len(levels.names))
    by_site = likely_rolls(study) @ in_band * is_reached[:, None]
    lacks_level_rolls = any_in_row(np.isnan(study.sites.level_rolls))
    counted = by_site[~lacks_level_rolls].sum(axis=0)
    left = np.maximum(residents * ratio(enrolled, residents.sum(), 0.0) - counted, _ROUNDING)
    of_other_seats = (enrolled - known) * ratio(other_seats, other_seats.sum(), 0.0)
    totals = np.where(np.isnan(rolls), of_other_seats, rolls)[lacks_level_rolls]
    return residents, counted + balanced(by_site[lacks_level_rolls], totals, left).sum(axis=0)


def _with_levels_of_rolls(
    study: Study, residents: Floats, enrolled: Floats, findings: Findings
) -> Study:
    """The study in which each level has the same share of the residents as of the rolls.

    What the zones then have too many or too few of is the same share of every level.
    """
    factor = ratio(enrolled / enrolled.sum(), residents / residents.sum(), 1.0)
    bands = study.levels.bands
    if np.abs(factor - 1).max() > _SHARE_WORTH_TELLING:
        labels = [study.levels.band_label(band) for band in bands]
        findings.warn(
            "levels_rescaled",
            "The levels' shares of the zones' students differ from their shares of the rolls, so "
            "their students are multiplied by: {factors}.",
            factors=listing(
                f"{own:.2f} ({label})" for label, own in zip(labels, factor[bands], strict=True)
            ),
        )
    return replace(study, zones=study.zones.scaled(factor[study.zone_level, None]))


def _with_proven_room(study: Study) -> Study:
    """The study with room in each school for its whole roll.

    A roll above a school's seats shows that it can hold so many, and not that it turns any away.
    """
    sites = study.sites
    room = sites.enrolment + UNCROWDED / study.settings.choice.capacity_steepness
    return replace(study, sites=replace(sites, proven_room=np.where(sites.today > 0, room, np.nan)))


def _with_outside_share(study: Study, share: float) -> Study:
    groups = {
        name: group.model_copy(update={"outside": share})
        for name, group in study.settings.groups.items()
    }
    settings = study.settings.model_copy(update={"groups": groups})
    zones = replace(study.zones, outside_share=np.full(study.zones.students.shape, share))
    return replace(study, settings=settings, zones=zones)


def _with_students_scaled(study: Study, factor: float) -> Study:
    source = study.settings.zones.model_copy(update={"scale": factor * study.settings.zones.scale})
    settings = study.settings.model_copy(update={"zones": source})
    return replace(study, settings=settings, zones=study.zones.scaled(factor))
