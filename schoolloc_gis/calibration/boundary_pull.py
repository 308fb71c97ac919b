"""How strongly families are drawn to their zoned school, from the rolls alone."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from schoolloc_gis.arrays import Ints, log_sum_by, sum_by
from schoolloc_gis.calibration.rolls import rolls_of
from schoolloc_gis.choice.market import LOG_WEIGHT, build_market
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import chosen, list_options
from schoolloc_gis.study.travel_table import TravelMatrix

_USUAL_PULL = 2.0
_LARGEST_PULL = 6.0
_FEWEST_SCHOOLS = 20


def with_pull(study: Study, matrix: TravelMatrix, findings: Findings) -> Study:
    """The study with a pull for its boundaries, if it has some and states none."""
    source = study.settings.boundaries
    if source is None or study.zoned_site is None or source.strict or source.pull is not None:
        return study
    if (
        rolls_of(study)[np.unique(study.zoned_site[study.zoned_site >= 0])] > 0
    ).sum() >= _FEWEST_SCHOOLS:
        pull = _best_pull(study, matrix, study.zoned_site)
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
    """The study with another pull, if it has boundaries."""
    if study.settings.boundaries is None:
        return study
    source = study.settings.boundaries.model_copy(update={"pull": round(pull, 3)})
    return replace(study, settings=study.settings.model_copy(update={"boundaries": source}))


def _best_pull(study: Study, matrix: TravelMatrix, zoned: Ints) -> float:
    """The pull under which the rolls are likeliest, with no constant for any school."""
    options = list_options(study)
    rolls = rolls_of(study)
    market = build_market(study, options, matrix, Scenario(), study.zones.students)
    pairs = np.flatnonzero(options.today[market.pair_site] > 0)
    zone = market.pair_zone[pairs]
    site = market.pair_site[pairs]
    logs = (market.trips[LOG_WEIGHT, 0] + market.affinity)[:, pairs] + chosen(
        market.schools.utility, options.today
    ).T[:, site]
    is_known = (rolls > 0) & np.isin(np.arange(len(rolls)), zoned)
    is_own = zoned[zone] == site

    def misfit(pull: float) -> float:
        drawn = np.full(len(rolls), 1e-9)
        for students, own in zip(market.students.T, logs + pull * is_own, strict=True):
            shares = np.exp(own - log_sum_by(zone, own, len(students))[zone])
            drawn += sum_by(site, students[zone] * shares, len(rolls))
        return float(-(rolls[is_known] * np.log(drawn[is_known] / drawn[is_known].sum())).sum())

    return float(minimize_scalar(misfit, bounds=(0, _LARGEST_PULL), options={"xatol": 0.01}).x)
