"""Attendance boundaries: each zone's school today, and which zones lie side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Ints, ranks_within
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.model import Study, Zones
from schoolloc_gis.study.readers import column_names, positions
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import identified, positions_among
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.sources import BoundarySettings
from schoolloc_gis.study.travel_table import TravelMatrix

_SLIVER_METRES = 5  # polygons that are drawn this near each other touch
_NEAREST_POINTS = 5


def read_boundaries(study: Study, files: Files) -> Study:
    """The study with each zone's school, if it has boundaries."""
    source = study.settings.boundaries
    findings = files.findings
    if source is None:
        return study
    if source.path:
        label, written = _from_polygons(source, study.zones, files)
    elif study.settings.zones.population and study.settings.zones.population.grid_km:
        raise InputError(
            "[boundaries]: zones of a grid have no columns. Give polygons as its path."
        )
    else:
        table = files.open(study.settings.zones, "[zones]")
        table = identified(table, study.settings.zones.id, column_names.ZONE_ID, findings)
        column = table.require(source.school, "[boundaries] school")
        label = table.label
        written = table.text(column).mask(table.is_blank(column), "")
    site = positions_among(written, study.sites.ids)
    names = list(map(fold, study.sites.names))
    by_name = {name: j for j, name in enumerate(names) if names.count(name) == 1}
    site = np.where(site < 0, [by_name.get(fold(text), -1) for text in written], site)
    site = np.where((site >= 0) & (study.sites.today[site] > 0) & (written != ""), site, -1)
    if (site < 0).all():
        raise InputError(
            f"{label}: the column '{source.school}' names none of today's schools. It holds "
            f"{listing(sorted(set(written)))}, and the schools are {listing(study.sites.ids, 5)}. "
            "Correct [boundaries] school."
        )
    if strangers := sorted(set(written[site < 0]) - {""}):
        findings.warn(
            "unknown_zoned_schools",
            "{file}: these boundaries belong to none of today's schools, so their zones choose "
            "freely: {ids}.",
            file=label,
            ids=listing(strangers),
        )
    unzoned = (study.sites.today > 0) & ~np.isin(np.arange(len(names)), site)
    if source.strict and unzoned.any():
        findings.warn(
            "schools_without_boundary",
            "These schools have no boundary, so under strict assignment they get no zoned student: "
            "{ids}. If they draw from everywhere, take `strict` out.",
            ids=listing(np.array(study.sites.ids)[unzoned]),
        )
    return replace(study, zoned_site=site)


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


def neighbouring_zones(zones: Zones) -> tuple[Ints, Ints]:
    """Each pair of zones that touch, both ways and sorted; for points, those that are nearest."""
    if zones.shapes is None or len(zones.ids) < 2:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    shapes = zones.shapes.to_numpy()
    if (shapely.get_dimensions(shapes) == 2).all():
        pairs = shapely.STRtree(shapes).query(shapes, "dwithin", _SLIVER_METRES).T
    else:
        nearest = KDTree(zones.xy).query(zones.xy, min(_NEAREST_POINTS + 1, len(shapes)))[1]
        pairs = np.column_stack(
            [np.repeat(np.arange(len(shapes)), nearest.shape[1]), nearest.ravel()]
        )
    pairs = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0).astype(np.int64)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return pairs[:, 0].copy(), pairs[:, 1].copy()


def _from_polygons(source: BoundarySettings, zones: Zones, files: Files) -> tuple[str, pd.Series]:
    """The school of the boundary that holds most of each zone, or of two alike the smaller."""
    table = files.open(source, "[boundaries]")
    column = table.require(source.school, "[boundaries] school")
    areas = positions.require_geometry(table, source, files.findings)
    if zones.shapes is None or not (shapely.get_dimensions(areas.to_numpy()) == 2).any():
        raise InputError(f"{table.label}: boundaries need polygons here, and zones with positions.")
    shapes = zones.shapes.to_numpy()
    areas = shapely.make_valid(areas.to_crs(zones.shapes.crs).to_numpy())
    zone, area = shapely.STRtree(areas).query(shapes, "intersects")
    size = shapely.area(shapes[zone])
    schools = table.text(column).to_numpy()
    share = np.where(
        size > 0,
        shapely.area(shapely.intersection(shapes[zone], areas[area])) / np.maximum(size, 1e-9),
        1,
    )
    order = np.lexsort((schools[area].astype(str), shapely.area(areas[area]).round()))
    zone = zone[order]
    area = area[order]
    share = share[order].round(3)
    best = (ranks_within(zone, -share) == 0) & (share > 0.05)
    if (split := best & (share < 0.8)).any():
        files.findings.assume(
            "zones_across_boundaries",
            "Zones that straddle boundaries count wholly in the one that holds most of them: "
            "{ids}.",
            ids=listing(np.array(zones.ids)[np.sort(zone[split])]),
        )
    written = np.full(len(shapes), "", object)
    written[zone[best]] = schools[area[best]]
    return table.label, pd.Series(written, dtype=object)
