"""Zones for a study that has only a register of schools: each school's students live around it."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely

from schoolloc_gis.arrays import Floats, ratio
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.study.level_zones import likely_rolls
from schoolloc_gis.study.model import Sites, Study, Zones
from schoolloc_gis.study.readers import positions
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import ids_of, names_of
from schoolloc_gis.study.readers.strays import check_no_stray
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.site_rows import SiteRows
from schoolloc_gis.study.zones import blank_zones, with_students

_ROLL = "students around the school"
_RADIUS_METRES = 3_000
_CIRCLE_SEGMENTS = 6  # in a quarter


def has_only_schools(settings: Settings, files: Files) -> bool:
    """Whether a study has schools, but nothing that says where students live."""
    has_zones = files.has(settings.zones, "[zones]") or settings.zones.population
    return not has_zones and files.has(settings.schools, "[schools]")


def zones_around(schools: SiteRows, settings: Settings, files: Files) -> Zones:
    """A zone around each school, with its roll as the students.

    Groups may take their shares from the schools' columns, as they would from those of zones.

    Args:
        schools: The register's rows, with their rolls.
        settings: Gives the groups, and says how to read the schools' positions.
        files: Opens the study's files, and collects what is found in them.
    """
    table = schools.table
    findings = files.findings
    if not np.nansum(schools.enrolment):
        raise InputError(
            Message(
                "{file}: with no [zones], each school's students are taken to live around it, but "
                "no school has a roll. Name its column as [schools] enrolment, or add [zones].",
                file=table.label,
            )
        )
    findings.warn(
        "students_around_schools",
        "The study has no zones, so each school's students are taken to live around it. Trips "
        "today are then too short, and children who attend no school are not seen. Give [zones] "
        "before you act on a plan.",
    )
    groups = {
        name: group if group.students else group.model_copy(update={"students": [_ROLL]})
        for name, group in settings.groups.items()
    }
    counted = replace(table, frame=table.frame.assign(**{_ROLL: np.nan_to_num(schools.enrolment)}))
    zones = blank_zones(ids_of(table), names_of(table, settings.schools.name), settings)
    zones = with_students(zones, counted, settings.model_copy(update={"groups": groups}), files)
    points = positions.read_geometry(table, settings.schools, findings)
    if points is None or points.isna().any():
        return zones
    metric = positions.in_metres(points)
    check_no_stray(metric, table, settings.travel.max_distance_km)
    xy = positions.inner_points(metric)
    shapes = gpd.GeoSeries(_cells_around(xy), crs=metric.crs)
    geometry = shapes.to_crs(points.crs)
    return replace(
        zones, geometry=geometry, shapes=shapes, xy=xy, is_settled=np.ones(len(xy), bool)
    )


def with_own_levels(study: Study) -> Study:
    """A study of a register, in which each zone's students have the levels of its school's."""
    sites: Sites = study.sites
    position = {id_: site for site, id_ in enumerate(sites.ids)}
    rolls = likely_rolls(study)[[position[id_] for id_ in study.zones.ids]]
    shares = ratio(rolls, rolls.sum(axis=1, keepdims=True), 0.0)
    return replace(study, zones=replace(study.zones, level_share=shares))


def _cells_around(xy: Floats) -> np.ndarray:
    """For each point, the land that is nearer to it than to any other, up to a radius."""
    points = shapely.points(xy)
    circles = shapely.buffer(points, _RADIUS_METRES, quad_segs=_CIRCLE_SEGMENTS)
    # Schools that share a building share a cell.
    distinct = shapely.multipoints(np.unique(xy.round(), axis=0))
    if shapely.get_num_geometries(distinct) < 2:
        return circles
    frame = shapely.box(*shapely.total_bounds(circles))
    cells = shapely.get_parts(shapely.voronoi_polygons(distinct, extend_to=frame))
    nearest = shapely.STRtree(cells).nearest(shapely.points(xy.round()))
    return shapely.intersection(circles, shapely.make_valid(cells[nearest]))
