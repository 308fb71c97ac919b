"""A baseline that holds the real rolls, without being asked."""

from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import (
    Bools,
    Floats,
    Ints,
    any_in_row,
    log_sum_by,
    ratio,
    sum_by,
)
from schoolloc_gis.calibration.constants import fit_constants, with_constants
from schoolloc_gis.calibration.outside import fit_outside
from schoolloc_gis.choice.market import LOG_WEIGHT, Market
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.search.cases import Outcome, solve_today
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.defaults import USUAL_OCCUPANCY
from schoolloc_gis.study.travel_table import TravelMatrix

_WIDE_SPREAD = 100.0  # next to no prior, so that the rolls are met to a thousandth of a student
_LOUD_FACTOR = 1.5
_EMPTIEST = 0.5  # the occupancy that a school with no roll is given at least
_UNCROWDED = 7.0  # a pressure so far below a full school's leaves its price under 0.02
_WORTH_TELLING = 0.02


def holds_rolls(study: Study) -> bool:
    """Whether the study's baseline is fitted to its rolls."""
    rolls = study.sites.enrolment[study.sites.today > 0]
    return bool(study.settings.schools.fit_rolls and np.nansum(rolls) > 0)


def with_students_of_rolls(study: Study, matrix: TravelMatrix, findings: Findings) -> Study:
    """The study with as many students in its schools as their rolls add up to."""
    zones = study.zones
    sites = study.sites
    is_open = study.sites.today > 0
    trips = is_open[matrix.site] & any_in_row(zones.students)[matrix.zone]
    is_reached = is_open & (np.bincount(matrix.site[trips], minlength=len(is_open)) > 0)
    has_school = np.bincount(matrix.zone[trips], minlength=len(zones.ids)) > 0
    residents = float((zones.students * (1 - zones.outside_share))[has_school].sum())
    rolls = np.nansum(sites.enrolment[is_reached])
    unknown = study.seats_today[is_reached & np.isnan(sites.enrolment)].sum()
    wanted = float(
        np.clip(residents, rolls + _EMPTIEST * unknown, rolls + USUAL_OCCUPANCY * unknown)
    )
    # A roll proves that its school holds so many. It says nothing of a queue at the door.
    room = sites.enrolment + _UNCROWDED / study.settings.choice.capacity_steepness
    study = replace(study, sites=replace(sites, proven_room=np.where(is_open, room, np.nan)))
    if not residents or not wanted:
        return study
    factor = wanted / residents
    values = {"rolls": wanted, "students": residents}
    if not 1 / _LOUD_FACTOR <= factor <= _LOUD_FACTOR:
        findings.warn(
            "rolls_far_from_residents",
            "CHECK THE DATA: the schools have {rolls:,.0f} students, but the zones "
            "{students:,.0f}. They may count other ages, or cover another area. Do not act on a "
            "plan until they agree.",
            **values,
        )
    if wanted < residents - 0.5 and not zones.outside_share.any():
        findings.assume(
            "rest_outside",
            "The schools have {rolls:,.0f} of the zones' {students:,.0f} students. The rest are "
            "taken to attend no school in the study.",
            **values,
        )
        share = 1 - wanted / float(zones.students.sum())
        groups = {
            name: group.model_copy(update={"outside": share})
            for name, group in study.settings.groups.items()
        }
        settings = study.settings.model_copy(update={"groups": groups})
        return replace(
            study,
            settings=settings,
            zones=replace(zones, outside_share=np.full(zones.students.shape, share)),
        )
    if abs(wanted - residents) > 0.5:
        findings.assume(
            "students_scaled",
            "The schools have {rolls:,.0f} students and the zones {students:,.0f}, so each zone's "
            "students are multiplied by {factor:.3f}.",
            factor=factor,
            **values,
        )
    source = study.settings.zones.model_copy(update={"scale": factor * study.settings.zones.scale})
    return replace(
        study,
        settings=study.settings.model_copy(update={"zones": source}),
        zones=zones.scaled(factor),
    )


def fit_today(study: Study, matrix: TravelMatrix, trips_from: Market | None = None) -> Outcome:
    """The baseline, with whatever the study leaves to be fitted: its constants, its outside."""
    if holds_rolls(study):
        return with_local_constants(
            fit_constants(
                study, matrix, rolls_of(study), _WIDE_SPREAD, trips_from, may_rescale=True
            )
        )
    if study.zones.outside_share.any():
        return fit_outside(study, matrix, trips_from)
    return solve_today(study, matrix, trips_from=trips_from)


def with_local_constants(today: Outcome) -> Outcome:
    """Give each empty site the mean constant of the schools that its nearest zones are near.

    Constants drift from town to town, since only their differences within reach matter. At 0, a
    new school would draw everyone in one town and nobody in another.
    """
    study = today.study
    market = today.market
    is_open = today.layout > 0
    if is_open.all():
        return today
    constants = np.array([study.settings.school_constants.get(id_, 0.0) for id_ in study.sites.ids])
    zone = market.pair_zone
    site = market.pair_site
    zones = len(market.students)
    nearness = market.trips[LOG_WEIGHT, 0].mean(axis=0) + market.affinity
    students = market.students.sum(axis=1)

    def mean_by(keys: Ints, pairs: Bools, values: Floats, count: int) -> Floats:
        weight = np.exp(
            nearness[pairs] - log_sum_by(keys[pairs], nearness[pairs], count)[keys[pairs]]
        )
        return sum_by(keys[pairs], weight * values[pairs], count)

    by_zone = mean_by(zone, is_open[site], constants[site], zones)
    by_site = mean_by(site, students[zone] > 0, by_zone[zone], len(is_open)).round(6)
    own = dict(zip(study.sites.ids, np.where(is_open, constants, by_site).tolist(), strict=True))
    return solve_today(
        with_constants(study, own), today.case.matrix, students=market.students, trips_from=market
    )


def rolls_of(study: Study) -> Floats:
    """Each of today's schools' rolls, and NaN for other sites."""
    return np.where(study.sites.today > 0, study.sites.enrolment, np.nan)


def note_fit(today: Outcome, students: Floats, findings: Findings) -> None:
    """Say how the baseline stands to the rolls, and to the `students` that it was fitted from."""
    study = today.study
    predicted = today.state.enrolment
    rolls = rolls_of(study)
    miss = np.nan_to_num(np.abs(predicted - rolls))
    worst = np.argsort(-miss.round(6), kind="stable")
    missed = worst[(miss > np.fmax(_WORTH_TELLING * rolls, 0.5))[worst]]
    schools = listing(
        f"{study.sites.names[j]} ({predicted[j]:.0f} / {rolls[j]:.0f})" for j in missed
    )
    factors = ratio(study.zones.students.sum(axis=1), students.sum(axis=1), 1.0)
    if np.ptp(factors) > 1e-9:
        findings.warn(
            "zones_rescaled",
            "In parts of the area the rolls do not match the students who live there, as when some "
            "cross its border. So zones' students are multiplied by {low:.2f} to {high:.2f}, most "
            "in: {ids}.",
            low=float(factors.min()),
            high=float(factors.max()),
            ids=listing(
                np.array(study.zones.ids)[
                    np.argsort(-np.abs(np.log(factors)).round(6), kind="stable")[:5]
                ]
            ),
        )
    if holds_rolls(study):
        findings.assume(
            "rolls_held",
            "Each school has a pull of its own, fitted so that today's students are its roll. It "
            "keeps that when it is resized, and a new school is like those around it.",
        )
        if len(missed):
            findings.warn(
                "rolls_out_of_reach",
                "The zones within reach of these schools do not match their rolls (modelled / "
                "real): {ids}. Their students may live outside the study.",
                ids=schools,
            )
    elif len(missed):
        findings.warn(
            "rolls_not_held",
            "Today is not fitted to the rolls, and misses these (modelled / "
            "real, {count:,} in all): {ids}. To fit it, set [schools] fit_rolls = true.",
            count=len(missed),
            ids=schools,
        )
