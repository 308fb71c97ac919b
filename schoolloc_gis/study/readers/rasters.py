"""Opening rasters, and reading one of people as weighted points."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.errors import InputError

_MOST_CELLS = 4_000_000
_MOST_DIVISIONS = 30


@contextmanager
def open_raster(path: Path) -> Iterator[Any]:
    """A raster that has a CRS, or a plain message."""
    import rasterio

    try:
        with rasterio.open(path) as raster:
            if raster.crs is None:
                raise InputError(
                    f"{path.name}: has no CRS. Assign one, as with QGIS's Assign projection."
                )
            yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{path.name}: cannot be read as a raster ({error}). Use a GeoTIFF."
        ) from None


def extent(path: Path) -> gpd.GeoSeries:
    """The area that a raster covers."""
    with open_raster(path) as raster:
        box = shapely.box(*raster.bounds)
        return gpd.GeoSeries([box.segmentize(box.length / 200)], crs=raster.crs.to_wkt())


def people_within(
    path: Path, shapes: gpd.GeoSeries, cell_m: float
) -> tuple[Ints, Floats, Floats, str]:
    """The inhabited cells in some polygons: each one's polygon, centre and people, and the CRS.

    Cells are divided evenly down to `cell_m`, or added up where there are too many. Each counts
    once, in the polygon that holds its centre.
    """
    from rasterio import features

    with open_raster(path) as raster:
        if raster.count > 1:
            raise InputError(
                f"{path.name}: has {raster.count} bands. Add up those that you need into one, as "
                "with QGIS's Raster calculator."
            )
        crs = raster.crs.to_wkt()
        own = shapes.to_crs(crs)
        if own.crs.is_geographic:
            own = own.transform(lambda xy: _beside(xy, sum(raster.bounds[::2]) / 2))
        columns, rows = apply_transform(~raster.transform, *own.get_coordinates().to_numpy().T)
        low = np.clip(np.floor([rows.min(), columns.min()]), 0, raster.shape).astype(int)
        high = np.clip(np.ceil([rows.max(), columns.max()]), 0, raster.shape).astype(int)
        if not (cells := int(np.prod(high - low))):
            raise InputError(f"{path.name}: covers none of the zones. Check its area and its CRS.")
        merged = math.ceil(math.sqrt(cells / _MOST_CELLS))
        people = _summed(raster, low, high, merged)
        transform = _regridded(raster.transform, low, merged)
    own_m = math.sqrt(
        abs(transform.determinant) * shapes.area.sum() / shapely.area(own.to_numpy()).sum()
    )
    most = min(_MOST_DIVISIONS, math.isqrt(_MOST_CELLS // people.size))
    divided = max(min(math.ceil(own_m / cell_m), most), 1)
    people = people.repeat(divided, 0).repeat(divided, 1) / divided**2
    transform = _regridded(transform, 0 * low, 1 / divided)
    zone = features.rasterize(
        ((shape, number) for number, shape in enumerate(own) if shape is not None),
        people.shape,
        fill=-1,
        transform=transform,
        dtype="int32",
    )
    row, column = np.nonzero((zone >= 0) & (people > 0))
    xy = np.column_stack(apply_transform(transform, column + 0.5, row + 0.5))
    return zone[row, column].astype(np.int64), xy, people[row, column], crs


def apply_transform(transform: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Map points by a raster's transform, whose own operator differs between versions."""
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def _regridded(transform: Any, corner: Ints, scale: float) -> Any:
    """The transform of a grid that starts at a row and column, with cells so many times as wide."""
    a, b, _, d, e, _ = transform[:6]
    c, f = apply_transform(transform, corner[1], corner[0])
    return type(transform)(scale * a, scale * b, c, scale * d, scale * e, f)


def _beside(xy: Floats, middle: float) -> Floats:
    """Longitudes in the convention of a raster, which may run past 180."""
    return xy - np.outer(360 * np.round((xy[:, 0] - middle) / 360), [1, 0])


def _summed(raster: Any, low: Ints, high: Ints, merged: int) -> Floats:
    """A window's people, added up in blocks. It is read in strips, as a country may not fit."""
    strips = []
    height = merged * 256
    for top in range(low[0], high[0], height):
        window = (top, min(top + height, high[0])), (low[1], high[1])
        # Files mark empty cells with a negative number, and do not always declare it.
        strip = np.fmax(raster.read(1, window=window, masked=True).astype(float).filled(0), 0)
        for axis in (0, 1):
            strip = np.add.reduceat(strip, np.arange(0, strip.shape[axis], merged), axis)
        strips.append(strip)
    return raster.scales[0] * np.vstack(strips)
