"""The part of a raster that a study crosses, as cells whose middles are known in metres."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.rasters import apply_transform

MOST_CELLS = 4_000_000
_MOST_CELLS_READ = 400_000_000
_MARGINS_KM = (50, 15, 5, 2)  # the widest that keeps to `MOST_CELLS` is taken
_PROJECTED_PER_SIDE = 33


@dataclass(frozen=True)
class Grid:
    """Cells, numbered row by row. A *position* is a row and a column, whole at a cell's middle.

    Attributes:
        crs: The raster's.
        transform: From the grid's columns and rows to that CRS.
        shape: The number of rows and of columns.
        corner: The raster's row and column at which the grid starts.
        merged: How many of the raster's cells lie along one side of the grid's.
        metric_crs: The study's.
    """

    crs: CRS
    transform: Any
    shape: tuple[int, int]
    corner: tuple[int, int]
    merged: int
    metric_crs: CRS

    def positions(self, xy: Floats, crs: Any = None) -> Floats:
        """The positions of points in a CRS, which is the study's unless given."""
        x, y = Transformer.from_crs(crs or self.metric_crs, self.crs, always_xy=True).transform(
            *xy.T
        )
        with np.errstate(invalid="ignore"):  # a point far away may have no place in the CRS
            if self.crs.is_geographic:
                x = _beside(x, self.transform.c + self.transform.a * self.shape[1] / 2)
            column, row = apply_transform(~self.transform, x, y)
        return np.column_stack([row, column]) - 0.5

    def cells_at(self, positions: Floats) -> Ints:
        """The cell at each position, or -1 outside the grid."""
        whole = np.floor(positions + 0.5)
        is_inside = ((whole >= 0) & (whole < self.shape)).all(axis=1)
        cells = np.full(len(positions), -1)
        cells[is_inside] = whole[is_inside] @ (self.shape[1], 1)
        return cells

    def middles_of(self, cells: Ints) -> Floats:
        """The positions of some cells."""
        return np.column_stack(np.divmod(cells, self.shape[1])).astype(float)

    def middles_in_metres(self) -> Floats:
        """By row and column: x and y in the study's CRS.

        A projection is smooth, so a spline through a few points saves projecting millions.
        """
        from scipy.interpolate import RectBivariateSpline

        rows, columns = (np.linspace(0, size, _PROJECTED_PER_SIDE) for size in self.shape)
        own = apply_transform(self.transform, *np.meshgrid(columns, rows))
        projected = Transformer.from_crs(self.crs, self.metric_crs, always_xy=True).transform(*own)
        middles = [np.arange(size) + 0.5 for size in self.shape]
        return np.dstack([RectBivariateSpline(rows, columns, axis)(*middles) for axis in projected])


def grid_around(raster: Any, xy: Floats, metric_crs: CRS, label: str) -> Grid:
    """The cells of a raster around some points, merged if there are too many.

    Args:
        raster: The raster, as rasterio opened it.
        xy: By point and axis: its position in `metric_crs`.
        metric_crs: The study's CRS, which is in metres.
        label: What messages call the file.
    """
    for margin_km in _MARGINS_KM:
        low, high = _window(raster, xy, 1000 * margin_km, metric_crs)
        count = int(np.prod(high - low))
        if count <= MOST_CELLS:
            break
    if not count:
        raise InputError(
            Message("{file}: covers none of the zones. Check its area and its CRS.", file=label)
        )
    if count > _MOST_CELLS_READ:
        raise InputError(
            Message(
                "{file}: {count:,} cells lie in the study area, past the limit of {limit:,}. Make "
                "the cells larger, as with QGIS's Warp.",
                file=label,
                count=count,
                limit=_MOST_CELLS_READ,
            )
        )
    merged = math.ceil(math.sqrt(count / MOST_CELLS))
    low -= low % merged
    rows, columns = (-((low - high) // merged)).tolist()
    a, b, _, d, e, _ = (merged * term for term in raster.transform[:6])
    # With an even number merged, the middle is that of one of the four cells at the centre.
    top, left = low + (merged + 1) % 2 / 2
    c, f = apply_transform(raster.transform, left, top)
    transform = type(raster.transform)(a, b, c, d, e, f)
    corner = int(low[0]), int(low[1])
    return Grid(CRS(raster.crs.to_wkt()), transform, (rows, columns), corner, merged, metric_crs)


def read_rows(raster: Any, grid: Grid, first: int, count: int) -> Floats:
    """The raster's own cells under some rows of the grid, with NaN for no data.

    Args:
        raster: The raster, as rasterio opened it.
        grid: The part of the raster that the study crosses.
        first: The first of the grid's rows to read.
        count: How many of the grid's rows to read.
    """
    values = np.full((count * grid.merged, grid.shape[1] * grid.merged), np.nan, np.float32)
    top = grid.corner[0] + first * grid.merged
    bottom = min(top + len(values), raster.height)
    for turn in (-1, 0, 1) if _circles_the_world(raster) else (0,):
        start = grid.corner[1] + turn * raster.width
        left = max(start, 0)
        right = min(start + values.shape[1], raster.width)
        if left < right:
            part = raster.read(1, window=((top, bottom), (left, right)), masked=True)
            with np.errstate(over="ignore"):  # the largest double often stands for no data
                part = part.astype(np.float32).filled(np.nan)
            values[: bottom - top, left - start : right - start] = part
    return values


def _window(raster: Any, xy: Floats, margin: float, metric_crs: CRS) -> tuple[Ints, Ints]:
    """The first row and column around some points, and those past the last."""
    box = shapely.box(*(xy.min(axis=0) - margin), *(xy.max(axis=0) + margin))
    outline = shapely.get_coordinates(box.segmentize(box.length / 200))
    x, y = Transformer.from_crs(metric_crs, raster.crs.to_wkt(), always_xy=True).transform(
        *outline.T
    )
    if not np.isfinite([x, y]).all():
        return np.zeros(2, int), np.zeros(2, int)
    if raster.crs.is_geographic:
        x = _beside(x, x[0])
        x += 360 * np.round((sum(raster.bounds[::2]) / 2 - x.mean()) / 360)
    columns, rows = apply_transform(~raster.transform, x, y)
    ends = np.array([np.floor([rows.min(), columns.min()]), np.ceil([rows.max(), columns.max()])])
    ends[:, 0] = ends[:, 0].clip(0, raster.height)
    if not _circles_the_world(raster):
        ends[:, 1] = ends[:, 1].clip(0, raster.width)
    return ends[0].astype(int), ends[1].astype(int)


def _circles_the_world(raster: Any) -> bool:
    width = raster.bounds.right - raster.bounds.left
    return bool(raster.crs.is_geographic and abs(width - 360) < raster.res[0] / 2)


def _beside(longitudes: Floats, middle: float) -> Floats:
    return longitudes - 360 * np.round((longitudes - middle) / 360)
