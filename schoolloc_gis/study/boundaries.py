"""Attendance boundaries: each zone's school today."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, ratio, sum_by
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study, Zones
from schoolloc_gis.study.planning_units import zone_table
from schoolloc_gis.study.readers import positions
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.school_names import SchoolNames
from schoolloc_gis.study.settings.section import as_list
from schoolloc_gis.study.settings.sources import BoundarySettings
from schoolloc_gis.study.travel_table import TravelMatrix

_SLIVER_SHARE = 0.05  # a boundary that holds less of a zone has no claim on it
_MOSTLY = 0.8
_HALF = 0.5


class _Claims(NamedTuple):
    """The schools that a file names for the zones. A zone's stronger claims come first.

    Attributes:
        label: What messages call the file.
        zone: Each claim's zone.
        school: The id or name of its school, or "".
        share: The share of the zone that its boundary holds.
    """

    label: str
    zone: Ints
    school: pd.Series
    share: Floats


def read_boundaries(study: Study, files: Files) -> Study:
    """The study with each zone's school, if it has boundaries."""
    source = study.settings.boundaries
    findings = files.findings
    if source is None:
        return study
    if not source.path and not source.school:
        nowhere = np.full((len(study.zones.ids), len(study.levels.names)), -1)
        return replace(study, zoned_site=nowhere[:, 0].copy(), zoned_by_level=nowhere)
    if source.path:
        claims = _from_polygons(source, study.zones, files)
    else:
        claims = _from_columns(source, study, files)
    claims, site = _by_school(claims, SchoolNames(study.sites))
    written = claims.school
    if (site < 0).all():
        raise InputError(
            Message(
                "{file}: the column '{column}' names none of today's schools. It holds {values}, "
                "and the schools are {schools}. Correct [boundaries] school.",
                file=claims.label,
                column=listing(as_list(source.school)),
                values=listing(sorted(set(written) - {""})) or Message("nothing"),
                schools=listing(study.sites.ids, 5),
            )
        )
    zoned, is_used, is_shared = _strongest_claims(study, claims, site)
    if is_shared.any():
        findings.warn(
            "zones_shared",
            "{file}: these zones belong to several schools, but a zone can have only one for each "
            "level. It gets the first that is named, or the one with the smaller boundary. Split "
            "them, state the schools' levels, or leave them blank to choose freely: {ids}.",
            file=claims.label,
            ids=listing(np.array(study.zones.ids)[is_shared]),
        )
    if (split := is_used & (site >= 0) & (claims.share < _MOSTLY)).any():
        findings.assume(
            "zones_across_boundaries",
            "Zones that straddle boundaries count wholly in the one that holds most of them: "
            "{ids}.",
            ids=listing(np.array(study.zones.ids)[np.unique(claims.zone[split])]),
        )
    _note_strangers(claims, site < 0, any_in_row(zoned < 0), findings)
    unzoned = (study.sites.today > 0) & ~np.isin(np.arange(len(study.sites.ids)), zoned)
    if source.strict and unzoned.any():
        findings.warn(
            "schools_without_boundary",
            "These schools have no boundary, so under strict assignment they get no zoned student: "
            "{ids}. If they draw from everywhere, take `strict` out.",
            ids=listing(np.array(study.sites.ids)[unzoned]),
        )
    return replace(study, zoned_site=zoned[:, 0].copy(), zoned_by_level=zoned)


def without_unreachable_schools(study: Study, matrix: TravelMatrix, findings: Findings) -> Study:
    """The study, in which a zone that cannot reach its assigned school chooses freely.

    Args:
        study: It changes only if its boundaries are strict.
        matrix: Its trips.
        findings: Receives any warning, and what is assumed.
    """
    source = study.settings.boundaries
    if source is None or study.zoned_site is None or not source.strict:
        return study
    is_cut_off = study.zoned_site >= 0
    is_cut_off[matrix.zone[study.zoned_site[matrix.zone] == matrix.site]] = False
    if not is_cut_off.any():
        return study
    findings.warn(
        "zoned_school_out_of_reach",
        "These zones have no trip to the school of their boundary, so their students choose "
        "freely. Check their boundary, and the roads or the travel table: {ids}.",
        ids=listing(np.array(study.zones.ids)[is_cut_off]),
    )
    return replace(study, zoned_site=np.where(is_cut_off, -1, study.zoned_site))


def _by_school(claims: _Claims, names: SchoolNames) -> tuple[_Claims, Ints]:
    """The claims with one school each, where a cell lists several. And each one's site, or -1."""
    listed = names.listed_in(list(claims.school.unique()))
    school = claims.school.map(listed).explode()
    codes, distinct = pd.factorize(school)
    own = school.index.to_numpy()
    claims = _Claims(claims.label, claims.zone[own], school, claims.share[own])
    return claims, names.find(list(distinct))[codes]


def _strongest_claims(study: Study, claims: _Claims, site: Ints) -> tuple[Ints, Bools, Bools]:
    """Each zone's first claim for each level.

    Returns:
        By zone and level, its school or -1. By claim, whether it won. By zone, whether another
        school claims most of the same ground.
    """
    levels = study.levels
    zone = claims.zone
    count = len(study.zones.ids)
    zoned = np.full((count, len(levels.names)), -1)
    is_used = np.zeros(len(zone), bool)
    is_shared = np.zeros(count, bool)
    for level in range(len(levels.names)):
        is_ours = (site >= 0) & offers(study.sites.span[site], level)
        # A school that the study lacks may be of another level, and must not hide ours. Where ours
        # hold little of a zone, it is rather the school next door.
        is_held = sum_by(zone, claims.share * is_ours, count) >= _HALF
        is_rival = (site < 0) & ~is_held[zone] & (not levels.are_stated)
        fit = np.flatnonzero(is_ours | is_rival)
        first = fit[np.unique(zone[fit], return_index=True)[1]]
        zoned[zone[first], level] = site[first]
        is_used[first] = True
        won = sum_by(zone[first], claims.share[first], count)
        overlap = won[zone] + claims.share - 1
        is_shared[zone[is_ours & (site != zoned[zone, level]) & (overlap > _HALF)]] = True
    return zoned, is_used, is_shared


def _note_strangers(claims: _Claims, is_unknown: Bools, is_free: Bools, findings: Findings) -> None:
    """Name the schools that the study lacks. `is_free` is by zone: whether it lacks a school."""
    strangers = set(claims.school[is_unknown]) - {""}
    if missed := strangers & set(claims.school[is_free[claims.zone]]):
        findings.warn(
            "unknown_zoned_schools",
            "{file}: these boundaries belong to none of today's schools, so their zones choose "
            "freely: {ids}.",
            file=claims.label,
            ids=listing(sorted(missed)),
        )
    if strangers - missed:
        findings.assume(
            "other_boundaries",
            "{file}: these boundaries are of schools that are not in the study, and are left out: "
            "{names}.",
            file=claims.label,
            names=listing(sorted(strangers - missed)),
        )


def _schools_in(table: Table, source: BoundarySettings) -> np.ndarray:
    """By row and column of `[boundaries] school`: what is written there, or ""."""
    columns = [table.require(name, "[boundaries] school") for name in as_list(source.school)]
    if not columns:
        raise InputError(
            Message("[boundaries] school names no column. Give that of each zone's school.")
        )
    return np.column_stack([table.filled_text(own) for own in columns])


def _from_columns(source: BoundarySettings, study: Study, files: Files) -> _Claims:
    table = zone_table(study, files)
    schools = _schools_in(table, source)
    zone = np.repeat(np.arange(len(schools)), schools.shape[1])
    return _Claims(table.label, zone, pd.Series(schools.ravel(), dtype=object), np.ones(len(zone)))


def _from_polygons(source: BoundarySettings, zones: Zones, files: Files) -> _Claims:
    """First the boundary that holds most of a zone, and of two alike the smaller."""
    table = files.open(source, "[boundaries]")
    schools = _schools_in(table, source)
    areas = positions.require_geometry(table, source, files.findings)
    if zones.shapes is None or not (shapely.get_dimensions(areas.to_numpy()) == 2).any():
        raise InputError(
            Message(
                "{file}: boundaries need polygons here, and zones with positions.", file=table.label
            )
        )
    is_area = shapely.get_dimensions(areas.to_numpy()) == 2
    # A point or a line beside a school's polygons is only its label or its building.
    labels = set(schools[~is_area].ravel()) - set(schools[is_area].ravel())
    if lost := sorted((labels | set(schools[areas.isna().to_numpy()].ravel())) - {""}):
        files.findings.warn(
            "boundaries_not_polygons",
            "{file}: these boundaries are empty, damaged or no polygons, and are left out: "
            "{names}.",
            file=table.label,
            names=listing(lost),
        )
    shapes = zones.shapes.to_numpy()
    areas = shapely.make_valid(areas[is_area].to_crs(zones.shapes.crs).to_numpy())
    school, areas = _whole_boundaries(schools[is_area], areas)
    zone, area = shapely.STRtree(areas).query(shapes, "intersects")
    overlap = shapely.area(shapely.intersection(shapes[zone], areas[area]))
    share = ratio(overlap, shapely.area(shapes[zone]), 1.0).round(3)
    order = np.lexsort((area, shapely.area(areas)[area].round(), -share))
    order = order[share[order] > _SLIVER_SHARE]
    written = pd.Series(school[area[order]], dtype=object)
    return _Claims(table.label, zone[order], written, share[order])


def _whole_boundaries(schools: np.ndarray, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each school that `_schools_in` found, by column and name, with all its polygons as one."""
    names = []
    whole = []
    for column in schools.T:
        for name in sorted(set(column)):
            names.append(name)
            whole.append(shapely.union_all(areas[column == name]))
    return np.array(names, object), np.array(whole, object)
