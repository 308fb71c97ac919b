"""Rasters of people, in one tile or several, read as weighted points in bounded memory."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer

from schoolloc_gis.arrays import Bools, Floats, Ints, sum_by
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import rasters
from schoolloc_gis.study.readers.people import (
    MOST_DIVISIONS,
    MOST_POINTS,
    Homes,
    density_area,
)
from schoolloc_gis.study.readers.rasters import apply_transform

_WHOLLY_COVERED = 0.99
_VOID_WORTH_TELLING = 0.1
_TRUE_TO_AREA = 0.005  # a projection that errs by less is taken at its word, as a GIS would
_HUGE = 1e15


@dataclass
class Tile:
    """One raster of people.

    Attributes:
        path: Its file.
        crs: Its CRS.
        transform: From its columns and rows to that CRS.
        shape: Its rows and columns.
        density_m2: The area that its values are for, or None if they are counts.
        voids: The stored numbers that were found to mean no data.
    """

    path: Path
    crs: CRS
    transform: Any
    shape: tuple[int, int]
    density_m2: float | None
    voids: list[float] = field(default_factory=list)

    def outline(self, low: Any = (0, 0), high: Any = None) -> gpd.GeoSeries:
        """The area between two corners, given as a row and a column. By default, all of it."""
        box = shapely.box(*low[::-1], *(self.shape if high is None else high)[::-1])
        corners = shapely.get_coordinates(box.segmentize(box.length / 200))
        xy = np.column_stack(apply_transform(self.transform, *corners.T))
        return gpd.GeoSeries([shapely.Polygon(xy)], crs=self.crs)

    def cells_at(self, xy: Floats, crs: Any) -> Floats:
        """The column and row of each of some points in a CRS."""
        x, y = Transformer.from_crs(crs, self.crs, always_xy=True).transform(*xy.T)
        return np.column_stack(apply_transform(~self.transform, x, y))

    def cell_shapes(self, cells: Ints) -> gpd.GeoSeries:
        """The outlines of some cells, each given as a column and a row."""
        shapes = shapely.box(*cells.T, *(cells.T + 1))
        corners = apply_transform(self.transform, *shapely.get_coordinates(shapes).T)
        return gpd.GeoSeries(
            shapely.set_coordinates(shapes, np.column_stack(corners)), crs=self.crs
        )


class _View(NamedTuple):
    """The zones in a tile's columns and rows, and the corners of the cells around them."""

    tile: Tile
    zones: np.ndarray
    low: Ints
    high: Ints


class _Cells(NamedTuple):
    """Inhabited places in a tile's columns and rows, with the values that add up there."""

    zone: Ints
    column: Floats
    row: Floats
    value: Floats


def open_tile(path: Path, crs: CRS | None, per: str | None, findings: Findings) -> Tile:
    """Describe a raster of people, without reading its cells.

    Args:
        path: A raster with one band.
        crs: The CRS that the study states, which replaces the file's own.
        per: The area that the study says its values are for, such as `km2` or `cell`.
        findings: Receives any warning, and what is assumed.
    """
    with rasters.open_raster(path, needs_crs=crs is None) as raster:
        if raster.count > 1:
            raise InputError(
                Message(
                    "{file}: has {count} bands. Add up those that you need into one, as with "
                    "QGIS's Raster calculator.",
                    file=path.name,
                    count=raster.count,
                )
            )
        tags = {key.lower(): text for key, text in (raster.tags() | raster.tags(1)).items()}
        unit = raster.units[0] or tags.get("units") or tags.get("unit") or ""
        names = [raster.descriptions[0] or "", tags.get("long_name", ""), path.name]
        area = density_area(per, unit, names, path.name, findings)
        return Tile(path, crs or CRS(raster.crs.to_wkt()), raster.transform, raster.shape, area)


def people_within(
    tiles: list[Tile], shapes: gpd.GeoSeries, cell_m: float, findings: Findings
) -> Homes:
    """The people of some rasters who live in some polygons.

    Each cell counts once: in the polygon that holds its centre, from the first tile with people
    there. Where there are too many cells, neighbours in one polygon are added up.

    Args:
        tiles: The rasters, which may overlap.
        shapes: The polygons, in a CRS in metres.
        cell_m: Wider cells are divided evenly, down to about so many metres.
        findings: Receives any warning, and what is assumed.
    """
    label = listing((tile.path.name for tile in tiles), 3)
    views = [view for tile in tiles for view in _views(tile, shapes)]
    if not views:
        raise InputError(
            Message("{file}: covers none of the zones. Check its area and its CRS.", file=label)
        )
    outlines = [view.tile.outline(view.low, view.high).to_crs(shapes.crs) for view in views]
    covered = shapely.union_all(shapely.make_valid([outline.iloc[0] for outline in outlines]))
    _warn_of_partial_cover(covered, shapes, label, findings)
    sizes = [int(np.prod(view.high - view.low)) for view in views]
    merged = math.ceil(math.sqrt(sum(sizes) / MOST_POINTS))
    most = min(MOST_DIVISIONS, math.isqrt(MOST_POINTS // sum(sizes)))
    parts = []
    for number, view in enumerate(views):
        own_m2 = outlines[number].area.sum() / sizes[number]
        divided = max(min(math.ceil(math.sqrt(own_m2) / cell_m), most), 1)
        earlier = [
            other.tile
            for other, outline in zip(views[:number], outlines, strict=False)
            if outline.intersection(outlines[number]).area.sum() > own_m2 / 2
        ]
        cells, void_cells = _read_view(view, earlier, divided, merged, findings)
        parts.append(_in_metres(cells, view.tile, divided, shapes.crs))
        void_share = min(void_cells * own_m2 / shapes.area.sum(), 1)
        # Among several tiles, one may fill what another leaves empty.
        if len(views) == 1 and void_share > _VOID_WORTH_TELLING:
            findings.assume(
                "people_no_data",
                "{file} has no data for {share:.0%} of the zones' area. Nobody is taken to live "
                "there.",
                file=label,
                share=float(void_share),
            )
    return Homes.joined(parts)


def _views(tile: Tile, shapes: gpd.GeoSeries) -> Iterator[_View]:
    """Where the zones lie on a tile. Across 180 degrees, they may lie at both its ends."""
    own = shapes.to_crs(tile.crs).to_numpy().copy()
    x, y = shapely.get_coordinates(own).T
    turns = [0]
    if tile.crs.is_geographic:
        x = x - 360 * np.round((x - x[0]) / 360)
        turns = [0, -360, 360]
    if not np.isfinite(x + y).all():
        return
    for turn in turns:
        column, row = apply_transform(~tile.transform, x + turn, y)
        low = np.clip(np.floor([row.min(), column.min()]), 0, tile.shape).astype(np.int64)
        high = np.clip(np.ceil([row.max(), column.max()]), 0, tile.shape).astype(np.int64)
        if (high > low).all():
            zones = shapely.set_coordinates(own.copy(), np.column_stack([column, row]))
            yield _View(tile, zones, low, high)


def _warn_of_partial_cover(
    covered: Any, shapes: gpd.GeoSeries, label: str, findings: Findings
) -> None:
    polygons = shapes.dropna().to_numpy()
    shapely.prepare(covered)
    outside = shapely.difference(polygons[~shapely.covers(covered, polygons)], covered)
    share = 1 - shapely.area(outside).sum() / shapes.area.sum()
    if share < _WHOLLY_COVERED:
        findings.warn(
            "people_partly_covered",
            "{file} covers only {share:.0%} of the zones' area, so people elsewhere are missing. "
            "If there are more tiles, list them all as `path`.",
            file=label,
            share=float(share),
        )


def _read_view(
    view: _View, earlier: list[Tile], divided: int, merged: int, findings: Findings
) -> tuple[_Cells, float]:
    """The inhabited cells within the zones, and how many cells there have no data."""
    tile = view.tile
    tree = shapely.STRtree(view.zones)
    with ExitStack() as stack:
        raster, *others = (
            stack.enter_context(rasters.open_raster(each.path, needs_crs=False))
            for each in (tile, *earlier)
        )
        parts = [_Cells(np.zeros(0, np.int64), *np.zeros((3, 0)))]
        void_cells = 0.0
        for window in _windows(raster, view, divided):
            (top, bottom), (left, right) = window
            near = np.sort(tree.query(shapely.box(left, top, right, bottom)))
            if not len(near):
                continue
            stored = raster.read(1, window=window, masked=True)
            if not (stored.data.any() or np.ma.is_masked(stored) or raster.offsets[0]):
                continue
            if (void := _undeclared_void(raster, stored, tile.voids)) is not None:
                findings.warn(
                    "undeclared_no_data",
                    "{file}: cells that hold {value} are taken to have no data, though the file "
                    "does not say so. If they hold people, give it another no-data value.",
                    file=tile.path.name,
                    value=f"{void:.10g}",
                )
                tile.voids.append(void)
                # The parts read so far may hold it too.
                return _read_view(view, earlier, divided, merged, findings)
            values = rasters.as_values(raster, stored, tile.voids)
            cells, voids = _in_zones(values, top, left, view.zones, near, divided)
            void_cells += voids
            for other, opened in zip(earlier, others, strict=True):
                is_new = ~_has_people(other, opened, tile, cells)
                cells = _Cells(*(each[is_new] for each in cells))
            parts.append(_added_up(cells, merged) if merged > 1 else cells)
    return _Cells(*map(np.concatenate, zip(*parts, strict=True))), void_cells


def _windows(raster: Any, view: _View, divided: int) -> Iterator[rasters.Window]:
    height, width = rasters.part_shape(raster)
    height = max(height // divided**2, 1)
    first_row, first_column = view.low.tolist()
    end_row, end_column = view.high.tolist()
    for top in range(first_row // height * height, end_row, height):
        for left in range(first_column // width * width, end_column, width):
            rows = max(top, first_row), min(top + height, end_row)
            yield rows, (max(left, first_column), min(left + width, end_column))


def _undeclared_void(raster: Any, stored: np.ma.MaskedArray, known: list[float]) -> float | None:
    """The highest stored number, if it is the top of its type, or a row of nines."""
    numbers = stored.compressed()
    numbers = numbers[np.isfinite(numbers) & ~np.isin(numbers, known)]
    if not len(numbers):
        return None
    top = float(numbers.max())
    is_void = top > _HUGE or top in (2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 2**32)
    if raster.nodata is None:
        is_void |= numbers.dtype.kind in "iu" and top == np.iinfo(numbers.dtype).max
        is_void |= bool(re.fullmatch(r"9{5,}", f"{top:.10g}"))
        is_void |= top == 9999 and (numbers == top).sum() > 1  # one such cell may be a town's
    return top if is_void else None


def _in_zones(
    values: Floats, top: int, left: int, zones: np.ndarray, near: Ints, divided: int
) -> tuple[_Cells, float]:
    """As `_read_view`, for one window. Only the zones `near` can reach into it."""
    from rasterio import Affine, features

    values = values.repeat(divided, 0).repeat(divided, 1) / divided**2
    height, width = np.array(values.shape) / divided
    # A long border is slow to hand to GDAL, so only its part in the window is.
    clipped = shapely.clip_by_rect(
        zones[near], left - 1, top - 1, left + width + 1, top + height + 1
    )
    drawn = [
        (shape, number) for shape, number in zip(clipped, near.tolist(), strict=True) if shape.area
    ]
    zone = np.full(values.shape, -1, np.int32)
    if drawn:
        # The frame is shifted by a cell, as GDAL takes the identity for no transform at all.
        frame = Affine(1 / divided, 0, left + 1, 0, 1 / divided, top + 1)
        shifted = ((shapely.transform(shape, lambda xy: xy + 1), own) for shape, own in drawn)
        features.rasterize(shifted, out=zone, transform=frame)
    row, column = np.nonzero((zone >= 0) & (values > 0))
    cells = _Cells(
        zone[row, column].astype(np.int64),
        left + (column + 0.5) / divided,
        top + (row + 0.5) / divided,
        values[row, column],
    )
    # Files mark empty cells with a negative number, and do not always declare it.
    return cells, np.count_nonzero((zone >= 0) & ~(values >= 0)) / divided**2


def _has_people(other: Tile, raster: Any, tile: Tile, cells: _Cells) -> Bools:
    """Whether another tile, which is open as `raster`, has people at some cells of this one."""
    x, y = apply_transform(tile.transform, cells.column, cells.row)
    x, y = Transformer.from_crs(tile.crs, other.crs, always_xy=True).transform(x, y)
    column, row = np.floor(apply_transform(~other.transform, x, y)).astype(np.int64)
    return rasters.values_at(raster, row, column, other.voids) > 0


def _added_up(cells: _Cells, merged: int) -> _Cells:
    """One place for each zone in each block of cells, at the centre of its people."""
    if not len(cells.zone):
        return cells
    keys = [cells.zone, *(np.array([cells.row, cells.column]) // merged).astype(np.int64)]
    keys = [key - key.min() for key in keys]
    key = np.ravel_multi_index(keys, [own.max() + 1 for own in keys])
    _, first, block = np.unique(key, return_index=True, return_inverse=True)
    value = sum_by(block, cells.value, len(first))
    column = sum_by(block, cells.value * cells.column, len(first)) / value
    row = sum_by(block, cells.value * cells.row, len(first)) / value
    return _Cells(cells.zone[first], column, row, value)


def _in_metres(cells: _Cells, tile: Tile, divided: int, crs: Any) -> Homes:
    """The cells as people at points."""
    change = Transformer.from_crs(tile.crs, crs, always_xy=True)

    def place(column: Floats, row: Floats) -> Floats:
        return np.column_stack(change.transform(*apply_transform(tile.transform, column, row)))

    if divided == 1 and tile.density_m2 is None:
        return Homes(cells.zone, place(cells.column, cells.row), cells.value)
    # Projecting is slow, so a cell's parts are placed from its centre and its two sides.
    key = cells.row.astype(np.int64) * tile.shape[1] + cells.column.astype(np.int64)
    keys, cell = np.unique(key, return_inverse=True)
    row, column = np.add(np.divmod(keys, tile.shape[1]), 0.5)
    centre = place(column, row)
    across = 2 * (place(column + 0.5, row) - centre)
    down = 2 * (place(column, row + 0.5) - centre)
    xy = centre[cell]
    xy += across[cell] * (cells.column - column[cell])[:, None]
    xy += down[cell] * (cells.row - row[cell])[:, None]
    if tile.density_m2 is None:
        return Homes(cells.zone, xy, cells.value)
    area = np.abs(across[:, 0] * down[:, 1] - across[:, 1] * down[:, 0])
    if tile.crs.is_projected:
        on_map = abs(tile.transform.determinant) * tile.crs.axis_info[0].unit_conversion_factor ** 2
        area[np.abs(area / on_map - 1) < _TRUE_TO_AREA] = on_map
    return Homes(cells.zone, xy, cells.value * area[cell] / tile.density_m2)
