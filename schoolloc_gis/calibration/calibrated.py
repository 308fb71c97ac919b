"""What a calibration hands on: today's equilibrium, and the content of fit.json."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.calibration.rolls import rolls_of
from schoolloc_gis.findings import Findings, Note
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.site_options import chosen

_CARRY_OVER = Note(
    "constants_carry_over",
    "A school keeps its constant when it is resized or stays as it is. A new school has about "
    "the average, and differs from that only by its attributes.",
)


@dataclass(frozen=True)
class Calibrated:
    """Today's equilibrium under the fitted study, and the content of fit.json."""

    today: Outcome
    fit: dict[str, Any]


def refits_rolls(study: Study) -> bool:
    """Whether the fitted study fits its rolls again in each run.

    A study file holds a constant for each school, but none for each of its levels.
    """
    return study.levels.are_stated and bool(np.nansum(rolls_of(study)) > 0)


def describe_schools(today: Outcome, target: Floats) -> dict[str, dict[str, Any]]:
    """The `schools` of fit.json, by id.

    Args:
        today: The fitted equilibrium.
        target: By site: the enrolment that was aimed at. Sites with NaN are left out.
    """
    study = today.study
    capacity = chosen(today.market.schools.capacity, today.layout)
    return {
        study.sites.ids[site]: {
            "observed": target[site],
            "predicted": today.state.enrolment[site],
            "capacity": capacity[site],
            "constant": study.school_constants[site],
        }
        for site in np.flatnonzero(~np.isnan(target))
    }


def describe_findings(findings: Findings) -> dict[str, Any]:
    """The `notes` and `warnings` of fit.json in English, and both as translatable `remarks`."""
    notes = [*findings.assumptions, _CARRY_OVER]
    return {
        "notes": list(map(str, notes)),
        "warnings": list(map(str, findings.warnings)),
        "remarks": [note.as_json() for note in (*findings.warnings, *notes)],
    }
