"""How strongly families are drawn to their zoned school, from the rolls alone."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from schoolloc_gis.arrays import Ints, shares_by, sum_by
from schoolloc_gis.calibration.pairs import open_pairs
from schoolloc_gis.calibration.rolls import rolls_of
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.travel_table import TravelMatrix

# Pulls here are log weights.
_USUAL_PULL = 2.0
_LARGEST_PULL = 6.0
_FEWEST_SCHOOLS = 20  # with a boundary and a roll; fewer cannot measure the pull
_LEAST_ENROLMENT = 1e-9  # keeps a log finite


def with_pull(study: Study, matrix: TravelMatrix, findings: Findings) -> Study:
    """The study with a pull for its boundaries, if it has some and states none.

    Args:
        study: The zones, sites and settings.
        matrix: Its trips.
        findings: Receives what was assumed.
    """
    source = study.settings.boundaries
    if source is None or study.zoned_site is None or source.strict or source.pull is not None:
        return study
    schools = np.intersect1d(np.flatnonzero(rolls_of(study) > 0), study.zoned_site)
    if len(schools) >= _FEWEST_SCHOOLS:
        pull = _best_pull(study, matrix, study.zoned_site, schools)
        findings.assume(
            "pull_from_rolls",
            "A zone's own school is {odds:.1f} times as likely as it would be otherwise, which "
            "best explains the rolls. Flows would measure it better.",
            odds=float(np.exp(pull)),
        )
    else:
        pull = _USUAL_PULL
        findings.assume(
            "usual_pull",
            "A zone's own school is taken to be {odds:.1f} times as likely as it would be "
            "otherwise. Set [boundaries] pull, or calibrate to flows.",
            odds=float(np.exp(pull)),
        )
    return with_this_pull(study, pull / study.settings.choice.scale)


def with_this_pull(study: Study, pull: float) -> Study:
    """The study with another pull, given as a utility, if it has boundaries."""
    if study.settings.boundaries is None:
        return study
    source = study.settings.boundaries.model_copy(update={"pull": round(pull, 3)})
    return replace(study, settings=study.settings.model_copy(update={"boundaries": source}))


def _best_pull(study: Study, matrix: TravelMatrix, zoned_site: Ints, schools: Ints) -> float:
    """The pull under which the rolls of some schools are likeliest, with no constant fitted."""
    rolls = rolls_of(study)[schools]
    site_count = len(study.sites.ids)
    zone, site, logs = open_pairs(study, matrix)
    is_own_school = zoned_site[zone] == site

    def negative_log_likelihood(pull: float) -> float:
        pulled = logs + np.where(is_own_school, pull, 0.0)
        enrolment = np.full(site_count, _LEAST_ENROLMENT)
        for students, group_logs in zip(study.zones.students.T, pulled, strict=True):
            flows = students[zone] * shares_by(zone, group_logs, len(students))
            enrolment += sum_by(site, flows, site_count)
        shares = enrolment[schools] / enrolment[schools].sum()
        return float(-(rolls * np.log(shares)).sum())

    bounds = (0, _LARGEST_PULL)
    return float(minimize_scalar(negative_log_likelihood, bounds=bounds, options={"xatol": 0.01}).x)
