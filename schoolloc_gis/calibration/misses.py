"""Why a fit to rolls misses some schools."""

from dataclasses import replace
from typing import Any

from schoolloc_gis.calibration.constants import SPREAD_FROM_ROLLS
from schoolloc_gis.findings import Findings, Note, listing

_TOLERANCE = 0.02  # the share of a roll by which the fit may miss it
_LEAST_MISS = 0.01  # students
_UNEXPLAINED_MISS = 0.1  # students
_RUNAWAY_CONSTANT = 4  # a school that needs more has too few students within reach
_OVERFULL = "their rolls are above their capacity; give their real capacity"
_REMOTE = "too few of the zones' students live within reach of them"
_SMALL = "they are small, so their constants are held nearer to 0 than an exact fit needs"
_LABELS = "size or majority labels change as the constants do"
# Whole sentences, since languages put the reason in different ways.
_WARNINGS = {
    _OVERFULL: Note(
        "missed_overfull",
        "These schools are off by more than {tolerance:.0%}, because their rolls are above their "
        "capacity; give their real capacity: {ids}.",
    ),
    _REMOTE: Note(
        "missed_remote",
        "These schools are off by more than {tolerance:.0%}, because too few of the zones' "
        "students live within reach of them: {ids}.",
    ),
    _SMALL: Note(
        "missed_small",
        "These schools are off by more than {tolerance:.0%}, because they are small, so their "
        "constants are held nearer to 0 than an exact fit needs: {ids}.",
    ),
    _LABELS: Note(
        "missed_labels",
        "These schools are off by more than {tolerance:.0%}, because size or majority labels "
        "change as the constants do: {ids}.",
    ),
}


def note_misses(schools: dict[str, dict[str, Any]], scale: float, findings: Findings) -> None:
    """Give each school of fit.json that is missed a `missed_because`, and warn of them.

    Args:
        schools: From `describe_schools`. They are changed in place.
        scale: The logit scale.
        findings: Receives one warning for each reason.
    """
    missed: dict[str, list[str]] = {}
    for id_, school in schools.items():
        if reason := _reason(scale, **school):
            school["missed_because"] = reason
            missed.setdefault(reason, []).append(id_)
    findings.warnings += [
        replace(_WARNINGS[reason], values={"tolerance": _TOLERANCE, "ids": listing(ids)})
        for reason, ids in missed.items()
    ]


def _reason(
    scale: float, observed: float, predicted: float, capacity: float, constant: float
) -> str | None:
    if abs(predicted - observed) <= max(_TOLERANCE * observed, _LEAST_MISS):
        return None
    if observed > capacity:
        return _OVERFULL
    if constant > _RUNAWAY_CONSTANT:
        return _REMOTE
    # The prior alone makes the fit fall short by so many students: see `fit_constants`.
    shortfall = constant * scale / SPREAD_FROM_ROLLS**2
    if abs(predicted + shortfall - observed) < _UNEXPLAINED_MISS:
        return _SMALL
    return _LABELS
