"""Heights of road nodes, from a raster."""

from pathlib import Path
from typing import Any

import numpy as np
from pyproj import Transformer

from schoolloc_gis.arrays import Floats, ratio
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.rasters import apply_transform, open_raster, values_at

_LAND_METRES = (-500, 8_900)  # from the Dead Sea to Everest
_VOIDS = (-32768, -32767, -9999, 32767, 65535)  # a scale could bring these within that range
_FOOT_METRES = 0.3048


def sample_heights(path: Path, xy: Floats, crs: Any, findings: Findings) -> Floats:
    """The height of some points in metres, or NaN where the raster has none.

    Args:
        path: A raster of heights. It is interpolated between the centres of its cells.
        xy: By point and axis: its position.
        crs: The study's CRS, which is in metres.
        findings: Receives any warning, and what is assumed.
    """
    heights = np.full(len(xy), np.nan)
    with open_raster(path) as raster:
        x, y = Transformer.from_crs(crs, raster.crs.to_wkt(), always_xy=True).transform(*xy.T)
        column, row = apply_transform(~raster.transform, x, y)
        inside = (column >= 0) & (column <= raster.width) & (row >= 0) & (row <= raster.height)
        if not inside.any():
            raise InputError(
                Message("{file}: covers none of the roads. Check its area and CRS.", file=path.name)
            )
        heights[inside] = _interpolated(raster, row[inside] - 0.5, column[inside] - 0.5)
    if unknown := float(np.isnan(heights).mean()):
        findings.warn(
            "no_height",
            "{file} has no height for {share:.1%} of the road nodes, which count as flat.",
            file=path.name,
            share=unknown,
        )
    return heights


def _interpolated(raster: Any, row: Floats, column: Floats) -> Floats:
    """Heights between the centres of four cells. Those with data must weigh more than half."""
    rows = np.floor(row).astype(np.int64) + np.array([[0], [0], [1], [1]])
    columns = np.floor(column).astype(np.int64) + np.array([[0], [1], [0], [1]])
    weights = (1 - np.abs(rows - row)) * (1 - np.abs(columns - column))
    rows = rows.clip(0, raster.height - 1)
    columns = columns.clip(0, raster.width - 1)
    corners = values_at(raster, rows.ravel(), columns.ravel(), _VOIDS).reshape(4, -1)
    if any(word in (raster.units[0] or "").lower() for word in ("ft", "foot", "feet")):
        corners *= _FOOT_METRES
    # Files mark voids with a height that no land has, and do not always declare it.
    weights *= (corners > _LAND_METRES[0]) & (corners < _LAND_METRES[1])
    known = weights.sum(axis=0)
    return ratio((weights * np.nan_to_num(corners)).sum(axis=0), known * (known > 0.5))
