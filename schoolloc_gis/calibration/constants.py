"""One constant per school, so that today's equilibrium has the enrolments that were counted."""

from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.calibration.inversion import Inversion
from schoolloc_gis.choice.logit import label_utility
from schoolloc_gis.choice.market import Market, build_market, with_schools, with_students
from schoolloc_gis.search.cases import Outcome, solve_today
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import list_options
from schoolloc_gis.study.travel_table import TravelMatrix

SPREAD_FROM_ROLLS = 2.0
"""The standard deviation that constants are expected to have, when only rolls are known."""
_LABEL_ROUNDS = 6


def with_constants(study: Study, constants: dict[str, float]) -> Study:
    """The study with other school constants."""
    return replace(
        study, settings=study.settings.model_copy(update={"school_constants": constants})
    )


def fit_constants(
    study: Study,
    matrix: TravelMatrix,
    target: Floats,
    spread: float,
    trips_from: Market | None = None,
    *,
    may_rescale: bool = False,
) -> Outcome:
    """Today's equilibrium under fitted constants, those of the outside option included.

    Each school's constant c solves enrolment + c / spread^2 = target: the mode of a Poisson
    likelihood under a normal prior. So a constant stays near 0 unless many students say otherwise.

    Args:
        study: The study.
        matrix: Its trips.
        target: By site: its students, or NaN where they are not known.
        spread: The standard deviation that constants are expected to have.
        trips_from: As in `solve_today`.
        may_rescale: Whether zones' students may be scaled, where an area's rolls do not match them.
    """
    study, students = with_constants(study, {}), study.zones.students
    options = list_options(study)
    if trips_from is None:
        market = build_market(study, options, matrix, Scenario(), students)
    else:
        market = with_students(with_schools(trips_from, study, options), study, students)
    known = np.flatnonzero(~np.isnan(target))
    scale = study.settings.choice.scale
    labels = np.zeros((students.shape[1], len(target)))
    if market.labels.size_utility.any() or market.labels.peer_utility.any():
        labels = label_utility(market, solve_today(study, matrix, trips_from=market).state)
    tried: dict[bytes, Outcome] = {}
    # Labels follow the constants, so each round fits under those that the last one gave.
    while labels.tobytes() not in tried and len(tried) < _LABEL_ROUNDS:
        inversion = Inversion(study, market, options.today, labels, target, spread)
        constants, outside, factor = inversion.solve(may_rescale=may_rescale)
        fitted = with_constants(
            study, {study.sites.ids[j]: round(float(constants[j] / scale), 6) for j in known}
        )
        zones = replace(study.zones.scaled(factor), outside_utility=outside / scale)
        latest = solve_today(replace(fitted, zones=zones), matrix, trips_from=market)
        tried[labels.tobytes()] = latest
        labels = label_utility(market, latest.state)
    return min(
        tried.values(),
        key=lambda outcome: np.abs(outcome.state.enrolment - target)[known].sum(),
    )
