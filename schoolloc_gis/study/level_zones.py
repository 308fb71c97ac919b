"""Splitting each area into one zone for each band of levels.

Students of different levels choose among different schools, just as those of different areas do. So
after this split, the model needs only a mask of who may attend where.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, any_in_row, least_by, ratio, run_starts, sum_by
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.level_settings import spans_of
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study, Zones
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.settings.defaults import USUAL_OCCUPANCY
from schoolloc_gis.study.travel_table import TravelMatrix

# The schools around an area are those up to so many minutes past its nearest of every level.
_AROUND_MINUTES = 15
_BALANCING_ROUNDS = 60


def split_by_level(
    study: Study, matrix: TravelMatrix, planned_spans: Iterable[int], findings: Findings
) -> tuple[Study, TravelMatrix]:
    """The study with a zone for each area and band, and the trips to the schools that offer it.

    Args:
        study: A study whose zones are still its areas.
        matrix: Its trips.
        planned_spans: Any spans that the user's own plans give to schools.
        findings: Receives what was assumed.
    """
    levels = study.levels
    if not levels.are_stated:
        return study, matrix
    spans = [*study.sites.span, *planned_spans]
    for scenario in study.settings.scenarios.values():
        spans += spans_of(scenario, levels)
    # A forecast by grade moves each intake up on its own, so its grades are kept apart.
    if not (study.zones.year_level_share or (study.years and study.years.school_levels)):
        levels = levels.merged_for(np.array(spans))
    areas = replace(study.zones, level_share=_level_shares(study, matrix, findings))
    study = replace(study, levels=levels, unsplit=areas)
    zoned_site = None
    if study.zoned_by_level is not None:
        zoned_site = study.zoned_by_level[:, levels.bands].ravel()
    study = replace(study, zones=_split_zones(study, areas), zoned_site=zoned_site)
    return study, trips_by_level(study, matrix, study.sites.span)


def trips_by_level(study: Study, by_area: TravelMatrix, spans: Ints) -> TravelMatrix:
    """The trips from each zone to the sites that may offer its level.

    Args:
        study: A study that is split by level.
        by_area: The trips from its areas.
        spans: By site: all levels that it may offer.
    """
    bands = study.levels.bands
    is_needed = _ever_has_students(study.zones) | (study.zoned_site is not None)
    area_start = run_starts(by_area.zone, len(study.areas.ids))
    rows = [np.zeros(0, np.int64)]
    zones = [np.zeros(0, np.int64)]
    for zone in np.flatnonzero(is_needed):
        area, band = divmod(zone, len(bands))
        own = np.arange(area_start[area], area_start[area + 1])
        rows.append(own[offers(spans[by_area.site[own]], bands[band])])
        zones.append(np.full(len(rows[-1]), zone))
    check_limit(
        "travel rows",
        sum(map(len, rows)),
        Message("The study, split by level"),
        Message("Split the area, or give [levels] of several grades each."),
    )
    split = by_area.rows(np.concatenate(rows))
    return replace(split, zone=np.concatenate(zones), by_area=by_area)


def likely_rolls(study: Study) -> Floats:
    """By site and level: the roll, or else the school's students spread evenly over its grades.

    A school with no roll at all is taken to be as full as usual. An empty site has nobody.
    """
    sites = study.sites
    totals = np.where(
        np.isnan(sites.enrolment), USUAL_OCCUPANCY * study.seats_today, sites.enrolment
    )
    offered = study.levels.within(sites.span) * study.levels.grades
    spread = totals[:, None] * ratio(offered, offered.sum(axis=1, keepdims=True), 0.0)
    return (
        np.where(np.isnan(sites.level_rolls), spread, sites.level_rolls)
        * (sites.today > 0)[:, None]
    )


def balanced(table: Floats, row_sums: Floats, column_sums: Floats) -> Floats:
    """Scale a table's rows and columns in turn, until they add up as wanted.

    Args:
        table: Weights of 0 or more.
        row_sums: What each row must add up to.
        column_sums: What each column should add up to, as nearly as the rows allow.
    """
    for _ in range(_BALANCING_ROUNDS):
        table = table * ratio(column_sums, table.sum(axis=0), 1.0)
        table = table * ratio(row_sums, table.sum(axis=1), 0.0)[:, None]
    return table


def _level_shares(study: Study, matrix: TravelMatrix, findings: Findings) -> Floats:
    """By area and level: the share of its students. Those that are not stated divide the rest."""
    stated = study.zones.level_share
    is_unstated = np.isnan(stated).any(axis=0)
    if not is_unstated.any():
        return stated
    grades = study.levels.grades * is_unstated
    rolls = likely_rolls(study) * is_unstated
    rest = np.maximum(1 - np.nansum(stated, axis=1), 0)
    if not rolls.any():
        findings.assume("levels_by_grades", "Every grade is taken to have as many students.")
        return np.where(is_unstated, rest[:, None] * grades / grades.sum(), stated)
    findings.assume(
        "levels_by_rolls",
        "Each zone's students are split into levels as the rolls of the schools around it are.",
    )
    around = _rolls_around(study, matrix, rolls)
    students = rest * study.zones.students.sum(axis=1)
    overall = rolls.sum(axis=0) / rolls.sum()
    around[~any_in_row(around)] = overall
    _warn_of_missing_levels(
        study, any_in_row((around == 0) & (overall > 0)) & (students > 0), findings
    )
    counts = balanced(around, students, overall * students.sum())
    # An area with nobody today may have students in a later year.
    counts = np.where((students > 0)[:, None], counts, around)
    shares = rest[:, None] * counts / counts.sum(axis=1, keepdims=True)
    return np.where(is_unstated, shares, stated)


def _rolls_around(study: Study, matrix: TravelMatrix, rolls: Floats) -> Floats:
    """By area and level: the sum of the rolls, by site and level, of the schools around it."""
    area_count = len(study.zones.ids)
    area, site, minutes = matrix.quickest_trips()
    radius = np.zeros(area_count)
    for roll in rolls.T:
        is_taught = roll[site] > 0
        nearest = least_by(area[is_taught], minutes[is_taught], area_count)
        radius = np.maximum(radius, np.where(np.isfinite(nearest), nearest, 0))
    is_around = minutes <= radius[area] + _AROUND_MINUTES
    area = area[is_around]
    site = site[is_around]
    return np.column_stack([sum_by(area, roll[site], area_count) for roll in rolls.T])


def _warn_of_missing_levels(study: Study, lacks_level: Floats, findings: Findings) -> None:
    if lacks_level.any():
        findings.warn(
            "levels_out_of_reach",
            "These zones reach no school for some level, so the study counts nobody of that level "
            "there, and cannot see their need. Give each level its students in [levels]: {ids}.",
            ids=listing(np.array(study.zones.ids)[lacks_level]),
        )


def _split_zones(study: Study, areas: Zones) -> Zones:
    levels = study.levels
    bands = levels.bands
    area = np.repeat(np.arange(len(areas.ids)), len(bands))
    in_band = levels.band[:, None] == bands
    labels = [f" ({levels.band_label(band)})" for band in bands]

    def split(students: Floats, level_share: Floats = areas.level_share) -> Floats:
        return students[area] * (level_share @ in_band).reshape(-1, 1)

    def of_zones(level_share: Floats) -> Floats:
        return np.tile(in_band.T, (len(areas.ids), 1)) * level_share[area]

    by_year = {year: _filled_in(own, areas) for year, own in areas.year_level_share.items()}
    return replace(
        areas,
        ids=[id_ + label for id_ in areas.ids for label in labels],
        names=[name + label for name in areas.names for label in labels],
        students=split(areas.students),
        level_share=of_zones(areas.level_share),
        year_level_share={year: of_zones(own) for year, own in by_year.items()},
        scenario_students={name: split(own) for name, own in areas.scenario_students.items()},
        year_students={
            year: split(own, by_year.get(year, areas.level_share))
            for year, own in areas.year_students.items()
        },
        outside_share=areas.outside_share[area],
        outside_utility=areas.outside_utility[area],
        geometry=None
        if areas.geometry is None
        else areas.geometry.iloc[area].reset_index(drop=True),
        shapes=None if areas.shapes is None else areas.shapes.iloc[area].reset_index(drop=True),
        xy=areas.xy[area],
        is_settled=areas.is_settled[area],
    )


def _filled_in(shares: Floats, areas: Zones) -> Floats:
    """By area and level: a later year's shares. An area that has none changes as the rest do."""
    is_given = ~np.isnan(shares[:, :1])
    weights = areas.students.sum(axis=1) * (shares.sum(axis=1) > 0)
    today = areas.level_share
    moved = today * ratio(weights @ np.nan_to_num(shares), weights @ today, 1.0)
    return np.where(is_given, shares, ratio(moved, moved.sum(axis=1, keepdims=True), 0.0))


def _ever_has_students(zones: Zones) -> Floats:
    every_demand = [
        zones.students,
        *zones.scenario_students.values(),
        *zones.year_students.values(),
    ]
    return any_in_row(np.sum(every_demand, axis=0))
