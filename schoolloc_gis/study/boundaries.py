"""Attendance boundaries: each zone's school today."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study, Zones
from schoolloc_gis.study.planning_units import zone_table
from schoolloc_gis.study.readers import positions
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import positions_among
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.section import as_list
from schoolloc_gis.study.settings.sources import BoundarySettings
from schoolloc_gis.study.travel_table import TravelMatrix

_SLIVER_SHARE = 0.05  # a boundary that holds less of a zone has no claim on it
_MOSTLY = 0.8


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
    written = claims.school
    site = positions_among(written, study.sites.ids)
    names = list(map(fold, study.sites.names))
    by_name = {name: j for j, name in enumerate(names) if names.count(name) == 1}
    site = np.where(site < 0, [by_name.get(fold(text), -1) for text in written], site).astype(int)
    site = np.where((site >= 0) & (study.sites.today[site] > 0) & (written != ""), site, -1)
    if (site < 0).all():
        raise InputError(
            f"{claims.label}: the column '{listing(as_list(source.school))}' names none of today's "
            f"schools. It holds {listing(sorted(set(written)))}, and the schools are "
            f"{listing(study.sites.ids, 5)}. Correct [boundaries] school."
        )
    zoned, is_used = _strongest_claims(study, claims.zone, site)
    if (split := is_used & (claims.share < _MOSTLY)).any():
        findings.assume(
            "zones_across_boundaries",
            "Zones that straddle boundaries count wholly in the one that holds most of them: "
            "{ids}.",
            ids=listing(np.array(study.zones.ids)[np.unique(claims.zone[split])]),
        )
    is_stranger = (site < 0) & (is_used | study.levels.are_stated)
    if strangers := sorted(set(written[is_stranger]) - {""}):
        findings.warn(
            "unknown_zoned_schools",
            "{file}: these boundaries belong to none of today's schools, so their zones choose "
            "freely: {ids}.",
            file=claims.label,
            ids=listing(strangers),
        )
    unzoned = (study.sites.today > 0) & ~np.isin(np.arange(len(names)), zoned)
    if source.strict and unzoned.any():
        findings.warn(
            "schools_without_boundary",
            "These schools have no boundary, so under strict assignment they get no zoned student: "
            "{ids}. If they draw from everywhere, take `strict` out.",
            ids=listing(np.array(study.sites.ids)[unzoned]),
        )
    return replace(study, zoned_site=zoned[:, 0].copy(), zoned_by_level=zoned)


def without_unreachable_schools(study: Study, matrix: TravelMatrix, findings: Findings) -> Study:
    """The study, with no strict boundary for a zone that has no trip to its own school."""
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


def _strongest_claims(study: Study, zone: Ints, site: Ints) -> tuple[Ints, Bools]:
    """By zone and level: the school of the first claim that offers it. And which claims won."""
    levels = study.levels
    zoned = np.full((len(study.zones.ids), len(levels.names)), -1)
    is_used = np.zeros(len(zone), bool)
    for level in range(len(levels.names)):
        # A school that the study lacks may be one of another level, which must not hide the rest.
        is_fit = np.where(site >= 0, offers(study.sites.span[site], level), not levels.are_stated)
        fit = np.flatnonzero(is_fit)
        first = fit[np.unique(zone[fit], return_index=True)[1]]
        zoned[zone[first], level] = site[first]
        is_used[first] = True
    return zoned, is_used


def _schools_in(table: Table, source: BoundarySettings) -> np.ndarray:
    """By row and column of `[boundaries] school`: what is written there, or ""."""
    columns = [table.require(name, "[boundaries] school") for name in as_list(source.school)]
    if not columns:
        raise InputError("[boundaries] school names no column. Give that of each zone's school.")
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
        raise InputError(f"{table.label}: boundaries need polygons here, and zones with positions.")
    shapes = zones.shapes.to_numpy()
    areas = shapely.make_valid(areas.to_crs(zones.shapes.crs).to_numpy())
    zone, area = shapely.STRtree(areas).query(shapes, "intersects")
    overlap = shapely.area(shapely.intersection(shapes[zone], areas[area]))
    share = ratio(overlap, shapely.area(shapes[zone]), 1.0).round(3)
    order = np.lexsort((schools[area, 0].astype(str), shapely.area(areas[area]).round(), -share))
    order = order[share[order] > _SLIVER_SHARE]
    zone, share = (np.repeat(values[order], schools.shape[1]) for values in (zone, share))
    return _Claims(table.label, zone, pd.Series(schools[area[order]].ravel(), dtype=object), share)
