"""Calibrating a study to its schools' rolls."""

import numpy as np

from schoolloc_gis.arrays import Floats, sum_by
from schoolloc_gis.calibration.calibrated import (
    Calibrated,
    describe_findings,
    describe_schools,
    refits_rolls,
)
from schoolloc_gis.calibration.constants import SPREAD_FROM_ROLLS, fit_constants, with_constants
from schoolloc_gis.calibration.misses import note_misses
from schoolloc_gis.calibration.outside import fit_outside
from schoolloc_gis.calibration.rolls import fit_today, rolls_of
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, Note, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.travel_table import TravelMatrix

_SCALE_WORTH_TELLING = 0.005
_ROLLS_CANNOT_TELL = Note(
    "rolls_cannot_tell",
    "Rolls give one number per school, and the constants use them all. They cannot tell how "
    "families weigh time, money, modes or attributes, which stay as the study has them, nor how "
    "many more would come to a full school. No zone can be held out, so a close fit here is no "
    "evidence of a good model.",
)


def calibrate_to_rolls(study: Study, matrix: TravelMatrix) -> Calibrated:
    """Fit one constant per school, leaving the tastes as they are.

    Args:
        study: The study, with a roll for at least one school.
        matrix: Its trips.
    """
    rolls = rolls_of(study)
    if not np.nansum(rolls):
        raise InputError(
            Message(
                "There is nothing to fit to. Give [schools] an enrolment column, or give --flows."
            )
        )
    findings = Findings()
    uncalibrated = fit_outside(with_constants(study, {}), matrix).state.enrolment
    roll_scale = 1.0 if refits_rolls(study) else _scale_of_rolls(rolls, uncalibrated, findings)
    _warn_of_missing_rolls(study, findings)
    target = roll_scale * rolls
    if refits_rolls(study):
        # The fit that is reported must be the one that each run will make.
        today = fit_today(study, matrix)
    else:
        today = fit_constants(study, matrix, target, SPREAD_FROM_ROLLS)

    schools = describe_schools(today, target)
    note_misses(schools, study.settings.choice.scale, findings)
    findings.assumptions.append(_ROLLS_CANNOT_TELL)
    fit = {
        "fitted_to": "rolls",
        "roll_scale": roll_scale,
        "roll_overlap": {
            "model": _overlap(target, today.state.enrolment),
            "uncalibrated": _overlap(target, uncalibrated),
            "nearest_school": _overlap(target, _enrolment_by_nearest_school(study, matrix)),
        },
        **describe_findings(findings),
        "schools": schools,
    }
    return Calibrated(today, fit)


def _scale_of_rolls(rolls: Floats, enrolment: Floats, findings: Findings) -> float:
    """The factor that makes the known rolls add up to their schools' modelled enrolment."""
    is_known = ~np.isnan(rolls)
    total = rolls[is_known].sum()
    scale = enrolment[is_known].sum() / total
    if abs(scale - 1) > _SCALE_WORTH_TELLING:
        findings.warn(
            "rolls_scaled",
            "The rolls add up to {rolls:,.0f}, but those schools draw {drawn:,.0f} students from "
            "the zones. Each roll was scaled by {scale:.3f}, so it is their shares that are "
            "fitted.",
            rolls=total,
            drawn=scale * total,
            scale=scale,
        )
    return scale


def _warn_of_missing_rolls(study: Study, findings: Findings) -> None:
    is_missing = (study.sites.today > 0) & np.isnan(study.sites.enrolment)
    if is_missing.any():
        findings.warn(
            "no_roll_to_fit",
            "Schools with no roll keep a constant of 0: {ids}.",
            ids=listing(np.array(study.sites.ids)[is_missing]),
        )


def _enrolment_by_nearest_school(study: Study, matrix: TravelMatrix) -> Floats:
    """By site: its students if everyone attended the quickest of today's schools."""
    nearest = matrix.quickest_sites(study.sites.today > 0, len(study.zones.ids))
    has_school = nearest >= 0
    return sum_by(
        nearest[has_school], study.zones.students_inside[has_school], len(study.sites.ids)
    )


def _overlap(target: Floats, predicted: Floats) -> float:
    """The share of the known rolls that a prediction accounts for. Both are by site."""
    is_known = ~np.isnan(target)
    return float(np.minimum(target, predicted)[is_known].sum() / target[is_known].sum())
