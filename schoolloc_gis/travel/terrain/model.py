"""The ground that students cross, whatever it was read from."""

from dataclasses import dataclass

import numpy as np
import shapely

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.travel.terrain.grid import Grid

STEPS = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])
"""The rows and columns to each neighbour of a cell. The second half undoes the first."""
HALF = len(STEPS) // 2
KPH_AT_UNIT_PACE = 0.06
"""A speed in km/h is this over the pace in minutes per metre, and the other way round."""


@dataclass(frozen=True)
class Terrain:
    """Cells, and the steps between their middles.

    Attributes:
        label: The name of the raster's file.
        grid: Where the cells lie.
        xy: Each cell's middle in the study's metric CRS.
        cell_m: About how wide a cell is.
        pace: Each cell's minutes per metre on the flat, or infinity if it cannot be crossed.
        is_by_vehicle: Whether that pace is a vehicle's, which neither slope nor mode changes.
        height: Each cell's metres above the sea (NaN where unknown), if there is such a raster.
        step_km: By cell and one of `STEPS`: its length, or infinity where it is barred.
        piece: Each cell's connected piece of ground.
        barriers: The barriers' straight segments, as positions on the grid.
    """

    label: str
    grid: Grid
    xy: Floats
    cell_m: float
    pace: Floats
    is_by_vehicle: Bools
    height: Floats | None
    step_km: Floats
    piece: Ints
    barriers: shapely.STRtree


def step_offsets(grid: Grid) -> Ints:
    """What each of `STEPS` adds to a cell's number."""
    return STEPS @ (grid.shape[1], 1)
