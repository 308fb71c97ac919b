"""Opening rasters, and reading their values as GDAL defines them, a part at a time."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message

Window = tuple[tuple[int, int], tuple[int, int]]
"""The first row and the row past the last, and then the same for columns."""

_CELLS_AT_ONCE = 2**20
_PART_WIDTH = 1024
_GDAL_CACHE_BYTES = 2**27


@contextmanager
def open_raster(path: Path, *, needs_crs: bool = True) -> Iterator[Any]:
    """A raster, or a plain message."""
    import rasterio

    try:
        # GDAL would otherwise keep what it has read, in up to a twentieth of the memory.
        with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES), rasterio.open(path) as raster:
            if needs_crs and raster.crs is None:
                raise InputError(
                    Message(
                        "{file}: has no CRS. Assign one, as with QGIS's Assign projection.",
                        file=path.name,
                    )
                )
            yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(
            Message(
                "{file}: cannot be read as a raster ({error}). Use a GeoTIFF.",
                file=path.name,
                error=error,
            )
        ) from None


def apply_transform(transform: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Map points by a raster's transform, whose own operator differs between versions.

    Args:
        transform: An affine transform, as from columns and rows to a CRS, or its inverse.
        x: Each point's first coordinate, such as its column.
        y: Its second, such as its row.
    """
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def part_shape(raster: Any) -> tuple[int, int]:
    """The rows and columns to read at once. A file that is stored in rows is read in rows."""
    width = min(max(raster.block_shapes[0][1], _PART_WIDTH), raster.width)
    return max(_CELLS_AT_ONCE // width, 1), width


def as_values(raster: Any, stored: np.ma.MaskedArray, voids: Collection[float] = ()) -> Floats:
    """Stored numbers with the band's scale and offset, and NaN where there is no data.

    Args:
        raster: The open raster.
        stored: What was read from its first band, with its mask.
        voids: Stored numbers that mean no data, though the file does not say so.
    """
    values = stored.data.astype(float)
    is_void = np.ma.getmaskarray(stored) | np.isinf(values) | np.isin(values, list(voids))
    values[is_void] = np.nan
    return values * raster.scales[0] + raster.offsets[0]


def values_at(raster: Any, row: Ints, column: Ints, voids: Collection[float] = ()) -> Floats:
    """The values of single cells, with NaN for no data and outside the raster.

    Only the parts of the file that hold those cells are read.

    Args:
        raster: The raster, as rasterio opened it.
        row: Each cell's row, from 0.
        column: Each cell's column, from 0.
        voids: Stored numbers that mean no data, though the file does not say so.
    """
    values = np.full(len(row), np.nan)
    is_inside = (row >= 0) & (row < raster.height) & (column >= 0) & (column < raster.width)
    if not is_inside.any():
        return values
    height, width = part_shape(raster)
    part = row // height * raster.width + column // width
    cells = np.flatnonzero(is_inside)
    cells = cells[np.argsort(part[cells], kind="stable")]
    for own in np.split(cells, np.flatnonzero(np.diff(part[cells])) + 1):
        top = row[own].min()
        left = column[own].min()
        window = (top, row[own].max() + 1), (left, column[own].max() + 1)
        stored = raster.read(1, window=window, masked=True)
        values[own] = as_values(raster, stored[row[own] - top, column[own] - left], voids)
    return values
