"""The baseline of every run, fitted to the schools' rolls where the study has them."""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio, shares_by, sum_by
from schoolloc_gis.calibration.constants import fit_constants, with_constants_by_level
from schoolloc_gis.calibration.outside import fit_outside
from schoolloc_gis.choice.market import LOG_WEIGHT, LOWEST_FEE, Market
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.search.cases import Outcome, solve_today
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.travel_table import TravelMatrix

_WIDE_SPREAD = 100.0  # next to no prior, so that the rolls are met to a thousandth of a student
# A school is named if the model misses its roll by both this share and so many students.
_SHARE_WORTH_TELLING = 0.02
_STUDENTS_WORTH_TELLING = 0.5
_ZONES_NAMED = 5
_ROUNDING_ERROR = 1e-9
_NEARNESS_PER_MINUTE = -0.3  # in log weight, by the quickest mode


def holds_rolls(study: Study) -> bool:
    """Whether the study's baseline is fitted to its rolls."""
    return bool(study.settings.schools.fit_rolls and np.nansum(rolls_of(study)) > 0)


def rolls_of(study: Study) -> Floats:
    """By site: its roll, or NaN if it has none or is closed today."""
    return np.where(study.sites.today > 0, study.sites.enrolment, np.nan)


def fit_today(study: Study, matrix: TravelMatrix, trips_from: Market | None = None) -> Outcome:
    """The baseline, with its outside option fitted, and its constants too if it holds its rolls.

    Args:
        study: The zones, sites and settings.
        matrix: Its trips.
        trips_from: A market of the same study, whose trips are reused to save time.
    """
    if not holds_rolls(study):
        return fit_outside(study, matrix, trips_from)
    rolls = rolls_of(study)
    today = fit_constants(study, matrix, rolls, _WIDE_SPREAD, trips_from, may_rescale=True)
    return with_local_constants(today)


def with_local_constants(today: Outcome) -> Outcome:
    """The baseline, with each empty site given the mean constant of the schools around it.

    Constants drift from town to town, since only their differences within reach matter. At 0, a
    new school would draw everyone in one town and nobody in another. The same goes for a level
    that a school does not offer yet, unless the school is less liked than those around it.
    """
    study = today.study
    market = today.market
    is_offered = study.levels.within(today.spans)
    if is_offered.all():
        return today
    scale = study.settings.choice.scale
    constants = study.school_constants[:, None] + market.schools.level_constant / scale
    zone = market.pair_zone
    level = market.zone_level[zone]
    site = market.pair_site
    # `trip_log_weights` would bar the empty sites, whose trips are needed here.
    nearness = market.trips[LOG_WEIGHT, LOWEST_FEE].mean(axis=0) + market.affinity
    nearness -= market.schools.level_constant[site, level]
    to_school = is_offered[site, level]
    of_pair = constants[site, level][to_school]
    by_zone = _mean_by(zone[to_school], of_pair, nearness[to_school], market.zone_count)
    if study.levels.are_stated:
        around = _around_by_level(today, by_zone)
        # A school that families shun would not become an average one by adding a level.
        lead = ratio(((constants - around) * is_offered).sum(axis=1), is_offered.sum(axis=1), 0.0)
        around += np.minimum(lead, 0)[:, None]
    else:
        from_homes = market.students.sum(axis=1)[zone] > 0
        means = by_zone[zone[from_homes]]
        around = _mean_by(site[from_homes], means, nearness[from_homes], market.site_count)[:, None]

    filled = np.where(is_offered, constants, around)
    study = with_constants_by_level(study, filled, np.ones(len(filled), bool))
    return solve_today(study, today.case.matrix, students=market.students, trips_from=market)


def _around_by_level(today: Outcome, by_zone: Floats) -> Floats:
    """By site and level: the mean of some values over the zones around it that have students.

    The market lacks the pairs with levels that a site does not offer, so this goes by minutes.
    """
    study = today.study
    trips = today.case.matrix.by_area or today.case.matrix
    area, site, minutes = trips.quickest_trips()
    nearness = _NEARNESS_PER_MINUTE * minutes
    is_placed = ~np.isnan(today.state.zone_minutes)
    around = np.zeros(study.sites.level_rolls.shape)
    for place, band in enumerate(study.levels.bands):
        zone = area * study.zones_per_area + place
        kept = is_placed[zone]
        means = _mean_by(site[kept], by_zone[zone[kept]], nearness[kept], len(around))
        around[:, study.levels.band == band] = means[:, None]
    return around


def _mean_by(keys: Ints, values: Floats, log_weights: Floats, count: int) -> Floats:
    """The weighted mean of the values of each key 0..count-1, or 0 where it has none."""
    return sum_by(keys, shares_by(keys, log_weights, count) * values, count)


def note_fit(today: Outcome, students: Floats, findings: Findings) -> None:
    """Say where the baseline departs from the rolls, or from the zones' students.

    Args:
        today: The baseline.
        students: By zone and group: how many lived there before the fit.
        findings: Receives the notes.
    """
    _warn_of_rescaled_zones(today.study, students, findings)
    missed = _missed_schools(today)
    if holds_rolls(today.study):
        findings.assume(
            "rolls_held",
            "Each school has a pull of its own, fitted so that today's students are its roll. It "
            "keeps that when it is resized, and a new school is like those around it.",
        )
        if missed:
            findings.warn(
                "rolls_out_of_reach",
                "The zones within reach of these schools do not match their rolls (modelled / "
                "real): {ids}. Their students may live outside the study.",
                ids=listing(missed),
            )
    elif missed:
        findings.warn(
            "rolls_not_held",
            "Today is not fitted to the rolls, and misses these (modelled / "
            "real, {count:,} in all): {ids}. To fit it, set [schools] fit_rolls = true.",
            count=len(missed),
            ids=listing(missed),
        )


def _missed_schools(today: Outcome) -> list[str]:
    """Each school whose roll is missed, with its modelled and real students, the worst first."""
    names = today.study.sites.names
    modelled = today.state.enrolment
    rolls = rolls_of(today.study)
    miss = np.nan_to_num(np.abs(modelled - rolls))
    is_missed = miss > np.fmax(_SHARE_WORTH_TELLING * rolls, _STUDENTS_WORTH_TELLING)
    return [
        f"{names[site]} ({modelled[site]:.0f} / {rolls[site]:.0f})"
        for site in _largest_first(miss)
        if is_missed[site]
    ]


def _warn_of_rescaled_zones(study: Study, students_before: Floats, findings: Findings) -> None:
    factors = ratio(study.zones.students.sum(axis=1), students_before.sum(axis=1), 1.0)
    if np.ptp(factors) > _ROUNDING_ERROR:
        most_changed = _largest_first(np.abs(np.log(factors)))[:_ZONES_NAMED]
        findings.warn(
            "zones_rescaled",
            "In parts of the area the rolls do not match the students who live there, as when some "
            "cross its border. So zones' students are multiplied by {low:.2f} to {high:.2f}, most "
            "in: {ids}.",
            low=float(factors.min()),
            high=float(factors.max()),
            ids=listing(np.array(study.zones.ids)[most_changed]),
        )


def _largest_first(values: Floats) -> Ints:
    """The positions of the values in falling order. Rounding error does not break ties."""
    return np.argsort(-values.round(6), kind="stable")
