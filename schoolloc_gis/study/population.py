"""Grids of people: they give zones their students and origins, or become the zones.

Each square's trips start, and its new school would stand, where its people are. A raster whose
cells are about `grid_km` wide gives its own cells as the zones. Where tiles overlap, the first with
people counts.
"""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Ints, sum_by
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import people_raster, people_table, positions, rasters
from schoolloc_gis.study.readers.files import RASTERS, Files
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.readers.people import KEY, MOST_POINTS, Homes
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.section import as_list
from schoolloc_gis.study.settings.sources import Population, ZoneSettings

_CELLS_ACROSS = 4  # the fewest cells across a small zone; larger ones are divided
_SQUARES_ACROSS_BLOCK = 16
_LIKE_SIZE = 1.4
_SECTION = "[zones.population]"


class People:
    """The files that a study names for its population: rasters, or tables of places."""

    def __init__(self, source: Population, files: Files, key: str = KEY) -> None:
        """Open the files.

        Args:
            source: Names them, and says what they hold.
            files: Opens the study's files, and collects what is found in them.
            key: The setting that messages name for them.
        """
        self._findings = files.findings
        self._tiles = []
        self._places = []
        paths = {files.locate(written, key): written for written in as_list(source.path)}
        if not paths:
            raise InputError(Message("{key} path names no file. Give one.", key=key))
        self.label = listing((path.name for path in paths), 3)
        for path, written in paths.items():
            if _is_raster(path):
                crs = positions.parse_crs(source.crs, _SECTION) if source.crs else None
                self._tiles.append(people_raster.open_tile(path, crs, source.per, files.findings))
            else:
                table = files.open(source.model_copy(update={"path": written}), _SECTION)
                self._places.append(people_table.read_places(table, source, files.findings))

    def extent(self, margin_m: float) -> gpd.GeoSeries:
        """The area that the files cover, with a margin around those that list only places."""
        areas = [tile.outline() for tile in self._tiles]
        for places in self._places:
            own = positions.in_metres(places.geometry)
            box = shapely.box(*own.total_bounds).buffer(margin_m, join_style="mitre")
            area = gpd.GeoSeries([box.segmentize(box.length / 200)], crs=own.crs)
            areas.append(area.to_crs(places.geometry.crs))
        return pd.concat([area.to_crs(areas[0].crs) for area in areas], ignore_index=True)

    def tile_with_cells_of(self, size_m: float, crs: Any) -> people_raster.Tile | None:
        """The only file, if it is a raster whose cells are about so wide in a metric CRS."""
        if self._places or len(self._tiles) != 1:
            return None
        (tile,) = self._tiles
        cells = math.prod(tile.shape)
        if cells > MOST_POINTS:  # they would be added up as they are read
            return None
        own_m = math.sqrt(tile.outline().to_crs(crs).area.sum() / cells)
        return tile if 1 / _LIKE_SIZE < own_m / size_m < _LIKE_SIZE else None

    def within(self, shapes: gpd.GeoSeries, detail_m: float | None = None) -> Homes:
        """The people within polygons in metres, at points fit for zones so wide."""
        if (shapely.get_dimensions(shapes.to_numpy()) < 2).any():
            raise InputError(
                Message(
                    "{file}: a grid of people needs zones that are polygons. Give [zones] "
                    "polygons, or a boundary and {key} grid_km.",
                    file=self.label,
                    key=KEY,
                )
            )
        cell_m = (detail_m or math.sqrt(np.quantile(shapes.area, 0.05))) / _CELLS_ACROSS
        parts = [people_table.people_within(places, shapes, cell_m) for places in self._places]
        if self._tiles:
            parts.append(people_raster.people_within(self._tiles, shapes, cell_m, self._findings))
        homes = Homes.joined(parts)
        if not len(homes.zone):
            raise InputError(
                Message(
                    "{file}: has nobody within the zones. Check its area and its CRS.",
                    file=self.label,
                )
            )
        return homes


def counted_zones(
    table: Table, zones: ZoneSettings, source: Population, files: Files
) -> tuple[Table, Homes]:
    """The zones with the columns `population` and `students`, and where their people live.

    Args:
        table: The zones, which must be polygons.
        zones: `[zones]`, which says how to read their shapes.
        source: The files of people, and the share of them who are students.
        files: Opens the study's files, and collects what is found in them.
    """
    people = People(source, files)
    homes = people.within(_polygons(table, zones))
    return _with_counts(table, homes, people.label, source, files), homes


def grid_zones(
    zones: ZoneSettings, source: Population, files: Files, *, keeps_cells: bool = False
) -> tuple[Table, gpd.GeoSeries, Homes]:
    """Make zones of the inhabited squares of a grid.

    Args:
        zones: `[zones]`. The grid covers its polygons or, if it has no file, all the people.
        source: The files of people, and the width of a square in kilometres.
        files: Opens the study's files, and collects what is found in them.
        keeps_cells: Whether a raster's own cells become the squares, if they are about as large.
            Another grid would split each village, and blur who is just within a limit.

    Returns:
        The squares as an identified table, the same in metres, and where their people live.
    """
    people = People(source, files)
    size = 1000 * (source.grid_km or 1)
    if files.has(zones, "[zones]"):
        boundary = files.open(zones, "[zones]")
        outline = positions.require_geometry(boundary, zones, files.findings).dropna()
        if outline.empty:
            raise InputError(
                Message("{file}: no zone has a position. Check the file.", file=boundary.label)
            )
    else:
        outline = people.extent(size)
    shapes = positions.in_metres(outline)
    tile = people.tile_with_cells_of(size, shapes.crs) if keeps_cells else None
    homes = people.within(shapes, 2 * _CELLS_ACROSS * size if tile else size)
    places = tile.cells_at(homes.xy, shapes.crs) if tile else homes.xy / size
    corners, square = _distinct(np.floor(places).astype(np.int64))
    check_limit("zones", len(corners), people.label, Message("Raise {key} grid_km.", key=KEY))
    if tile:
        squares = tile.cell_shapes(corners).to_crs(shapes.crs)
        files.findings.assume(
            "own_cells", "The cells of {file} are the zones, as they are.", file=people.label
        )
    else:
        area = shapely.union_all(shapes.to_numpy())
        squares = gpd.GeoSeries(_squares_within(area, corners, size), crs=shapes.crs)
    geometry = squares.to_crs(outline.crs)
    # A sliver along the border may cross itself in another CRS.
    for row in np.flatnonzero(~geometry.is_valid):
        geometry.iloc[row] = shapely.make_valid(geometry.iloc[row], method="structure")
    digits = len(str(len(squares)))
    frame = gpd.GeoDataFrame(
        {"id": [f"G{number:0{digits}}" for number in range(1, len(squares) + 1)]},
        geometry=geometry,
    )
    homes = homes._replace(zone=square)
    table = Table(frame, people.label, "[zones]", id_column="id")
    return _with_counts(table, homes, people.label, source, files), squares, homes


def _is_raster(path: Path) -> bool:
    suffix = path.suffix.lower()
    # GDAL would take some tables of x, y and a value for rasters.
    if suffix in (*RASTERS, ".csv", ".tsv", ".txt"):
        return suffix in RASTERS
    with suppress(InputError), rasters.open_raster(path, needs_crs=False):
        return True
    return False


def _distinct(pairs: Ints) -> tuple[Ints, Ints]:
    """The distinct pairs in order, and each pair's place among them."""
    low = pairs.min(axis=0)
    span = pairs[:, 1].max() - low[1] + 1
    place, keys = pd.factorize((pairs[:, 0] - low[0]) * span + pairs[:, 1] - low[1], sort=True)
    return low + np.column_stack(np.divmod(keys, span)), place


def _squares_within(area: Any, corners: Ints, size: float) -> np.ndarray:
    """The squares at some corners of a grid, cut to an area that each reaches into."""
    squares = shapely.box(*(size * corners.T), *(size * (corners.T + 1)))
    rings = shapely.segmentize(shapely.get_rings(shapely.get_parts(area)), size / 2)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    sides = shapely.linestrings(np.stack([xy[:-1], xy[1:]], axis=1)[np.diff(ring) == 0])
    edge = np.unique(shapely.STRtree(squares).query(sides)[1])
    if not len(edge):
        return squares
    # Cutting by a country's whole border is slow, so that is first cut into blocks.
    blocks, block = _distinct(corners[edge] // _SQUARES_ACROSS_BLOCK)
    low = size * (_SQUARES_ACROSS_BLOCK * blocks.T - 1)
    high = size * (_SQUARES_ACROSS_BLOCK * (blocks.T + 1) + 1)
    near = shapely.intersection(area, shapely.box(*low, *high))[block]
    for number, cut in zip(edge, shapely.intersection(squares[edge], near), strict=True):
        parts = shapely.get_parts(cut)
        parts = parts[shapely.area(parts) > 0]
        if len(parts):
            squares[number] = parts[0] if len(parts) == 1 else shapely.multipolygons(parts)
    return squares


def _polygons(table: Table, zones: ZoneSettings) -> gpd.GeoSeries:
    geometry = positions.require_geometry(table, zones, Findings())  # they are read again later
    if geometry.isna().all():
        raise InputError(
            Message("{file}: no zone has a position. Check the file.", file=table.label)
        )
    return positions.in_metres(geometry)


def _with_counts(table: Table, homes: Homes, label: str, source: Population, files: Files) -> Table:
    people = sum_by(homes.zone, homes.people, len(table))
    files.findings.assume(
        "students_from_raster",
        "Students are estimated as {share:.1%} of the {people:,.0f} people that {file} has within "
        "the zones.",
        share=source.share,
        people=float(people.sum()),
        file=label,
    )
    return replace(
        table, frame=table.frame.assign(population=people, students=source.share * people)
    )
