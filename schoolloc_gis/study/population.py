"""Population rasters: they give zones their students and origins, or become the zones."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from pyproj import Transformer

from schoolloc_gis.arrays import Floats, Ints, sum_by
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.readers import positions, rasters
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.sources import Population, ZoneSettings

_KEY = "[zones] population"
_CELLS_ACROSS = 4  # the fewest cells across a small zone; larger ones are divided


class Homes(NamedTuple):
    """Points where people live, each with its zone's position."""

    zone: Ints
    xy: Floats
    people: Floats
    crs: Any

    def xy_in(self, crs: Any) -> Floats:
        """The points in another CRS."""
        change = Transformer.from_crs(self.crs, crs, always_xy=True)
        return np.column_stack(change.transform(*self.xy.T))


def homes_in(path: Path, shapes: gpd.GeoSeries, detail_m: float | None = None) -> Homes:
    """A raster's people within polygons in metres, in cells fit for zones so wide."""
    if (shapely.get_dimensions(shapes.to_numpy()) < 2).any():
        raise InputError(
            f"{path.name}: a raster needs zones that are polygons. Give [zones] polygons, or a "
            f"boundary and {_KEY} grid_km."
        )
    detail_m = detail_m or math.sqrt(np.quantile(shapes.area, 0.05))
    homes = Homes(*rasters.people_within(path, shapes, detail_m / _CELLS_ACROSS))
    if not len(homes.zone):
        raise InputError(f"{path.name}: has nobody within the zones. Check its area and its CRS.")
    return homes


def counted_zones(
    table: Table, zones: ZoneSettings, source: Population, files: Files
) -> tuple[Table, Homes]:
    """The zones with the columns `population` and `students`, and where their people live."""
    path = files.locate(source.path, _KEY)
    homes = homes_in(path, _polygons(table, zones))
    return _with_counts(table, homes, path, source, files), homes


def grid_zones(
    boundary: Table | None, zones: ZoneSettings, source: Population, files: Files
) -> tuple[Table, Homes]:
    """The inhabited squares of a grid over a boundary, or over the raster, in order of id."""
    path = files.locate(source.path, _KEY)
    size = 1000 * (source.grid_km or 1)
    outline = (
        rasters.extent(path)
        if boundary is None
        else positions.require_geometry(boundary, zones, files.findings).dropna()
    )
    shapes = positions.in_metres(outline)
    homes = homes_in(path, shapes, size)
    corners, square = np.unique(
        np.floor(homes.xy_in(shapes.crs) / size), axis=0, return_inverse=True
    )
    check_limit("zones", len(corners), path.name, f"Raise {_KEY} grid_km.")
    squares = shapely.box(*(size * corners.T), *(size * (corners.T + 1)))
    area = shapely.union_all(shapes.to_numpy())
    shapely.prepare(area)
    for edge in np.flatnonzero(~shapely.contains(area, squares)):
        parts = shapely.get_parts(shapely.intersection(squares[edge], area))
        parts = parts[shapely.area(parts) > 0]
        squares[edge] = shapely.union_all(parts) if len(parts) else squares[edge]
    digits = len(str(len(squares)))
    frame = gpd.GeoDataFrame(
        {"id": [f"G{number:0{digits}}" for number in range(1, len(squares) + 1)]},
        geometry=gpd.GeoSeries(squares, crs=shapes.crs).to_crs(outline.crs),
    )
    homes = homes._replace(zone=square.ravel())
    return _with_counts(Table(frame, path.name, "[zones]"), homes, path, source, files), homes


def _polygons(table: Table, zones: ZoneSettings) -> gpd.GeoSeries:
    geometry = positions.require_geometry(table, zones, Findings())  # they are read again later
    if geometry.isna().all():
        raise InputError(f"{table.label}: no zone has a position. Check the file.")
    return positions.in_metres(geometry)


def _with_counts(table: Table, homes: Homes, path: Path, source: Population, files: Files) -> Table:
    people = sum_by(homes.zone, homes.people, len(table))
    files.findings.assume(
        "students_from_raster",
        "Students are estimated as {share:.1%} of the {people:,.0f} people that {file} has within "
        "the zones. Its cells must be counts, not densities.",
        share=source.share,
        people=float(people.sum()),
        file=path.name,
    )
    return replace(
        table, frame=table.frame.assign(population=people, students=source.share * people)
    )
