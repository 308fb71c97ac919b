"""One constant per school, so that today's equilibrium has the enrolments that were counted."""

from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, ratio
from schoolloc_gis.calibration.inversion import Inverted, invert
from schoolloc_gis.calibration.roll_equations import build_equations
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
    """The study with other school constants, which are utilities by site id."""
    settings = study.settings.model_copy(update={"school_constants": constants})
    return replace(study, settings=settings, level_constants=None)


def with_constants_by_level(study: Study, by_level: Floats, is_stated: Bools) -> Study:
    """The study with a constant for each school and level.

    A school's constant is the mean over its levels. Each level's own is its difference from that.

    Args:
        study: Its earlier constants are dropped.
        by_level: By site and level: the utility. NaN stands for the site's mean.
        is_stated: By site: whether it gets a constant at all.
    """
    is_known = ~np.isnan(by_level) & study.levels.within(study.sites.span)
    mean = ratio(np.where(is_known, by_level, 0).sum(axis=1), is_known.sum(axis=1), 0.0).round(6)
    constants = {study.sites.ids[site]: float(mean[site]) for site in np.flatnonzero(is_stated)}
    study = with_constants(study, constants)
    if not study.levels.are_stated:
        return study
    rest = np.nan_to_num(by_level - mean[:, None]) * is_stated[:, None]
    return replace(study, level_constants=rest.round(6))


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
        study: The zones, sites and settings.
        matrix: Its trips.
        target: By site: its students, or NaN where they are not known.
        spread: The standard deviation that constants are expected to have.
        trips_from: A market of the same study, whose trips are reused to save time.
        may_rescale: Whether zones' students may be scaled, where an area's rolls do not match them.
    """
    study = with_constants(study, {})
    students = study.zones.students
    options = list_options(study)
    if trips_from is None:
        market = build_market(study, options, matrix, Scenario(), students)
    else:
        market = with_students(with_schools(trips_from, study, options), study, students)
    labels = np.zeros((students.shape[1], len(target)))
    if market.labels.size_utility.any() or market.labels.peer_utility.any():
        labels = label_utility(market, solve_today(study, matrix, trips_from=market).state)

    # Labels change with the constants. So each round fits under the labels that the last one ended
    # with, until some labels come round again.
    outcomes: dict[bytes, Outcome] = {}
    while labels.tobytes() not in outcomes and len(outcomes) < _LABEL_ROUNDS:
        equations = build_equations(study, market, options.today, labels, target, spread)
        inverted = invert(study, equations, may_rescale=may_rescale)
        today = solve_today(_with_inverted(study, inverted, target), matrix, trips_from=market)
        outcomes[labels.tobytes()] = today
        labels = label_utility(market, today.state)
    return min(outcomes.values(), key=lambda each: np.nansum(np.abs(each.state.enrolment - target)))


def _with_inverted(study: Study, inverted: Inverted, target: Floats) -> Study:
    """The study with the fitted students and outside option, and a constant for each target."""
    scale = study.settings.choice.scale
    study = with_constants_by_level(study, inverted.constants / scale, ~np.isnan(target))
    zones = replace(study.zones.scaled(inverted.factor), outside_utility=inverted.outside / scale)
    return replace(study, zones=zones)
