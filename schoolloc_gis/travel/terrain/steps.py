"""Which steps between cells are open, how long they are, and what they take by each mode.

Only land cover's no data can be passed where two cells meet at a corner, as in AccessMod.
"""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.study.neighbours import components
from schoolloc_gis.travel.roads.profiles import slope_factor
from schoolloc_gis.travel.terrain.grid import Grid
from schoolloc_gis.travel.terrain.model import HALF, KPH_AT_UNIT_PACE, STEPS, Terrain, step_offsets

BARRED, NO_DATA, OPEN = np.arange(3, dtype=np.uint8)
"""The kinds of ground in a raster's own cells."""
_STEEPEST = 1.0  # walking is 33 times slower here, and anything steeper may be a fault in the data


def open_steps(ground: Ints, grid: Grid, *, past_no_data: bool = False) -> Bools:
    """By row, column and the first half of `STEPS`: whether the raster's own cells allow it.

    A step is followed through every cell of the raster, so that merging cells loses no river.

    Args:
        ground: By row and column of the raster: `BARRED`, `NO_DATA` or `OPEN`.
        grid: Where the terrain's cells lie.
        past_no_data: Whether a step may pass between two cells of no data that meet at a corner.
    """
    merged = grid.merged
    padded = np.pad(ground, merged, constant_values=BARRED)
    least_beside = NO_DATA if past_no_data else OPEN

    def at(rows: int, columns: int) -> Ints:
        top = merged + merged // 2 + rows
        left = merged + merged // 2 + columns
        return padded[top::merged, left::merged][: grid.shape[0], : grid.shape[1]]

    is_open = np.repeat(at(0, 0)[:, :, None] == OPEN, HALF, axis=2)
    for step, (down, right) in enumerate(STEPS[:HALF]):
        for done in range(1, merged + 1):
            row = done * down
            column = done * right
            # Nobody slips between two cells of a river that meet at a corner.
            beside = np.maximum(at(row - down, column), at(row, column - right))
            is_open[:, :, step] &= (at(row, column) == OPEN) & (beside >= least_beside)
    return is_open


def step_lengths(is_open: Bools, xy: Floats, pace: Floats, grid: Grid) -> Floats:
    """By cell and each of `STEPS`: its length in km, or infinity where it is barred.

    Args:
        is_open: From `open_steps`.
        xy: By cell and axis: its middle, in metres.
        pace: By cell: minutes per metre, or infinity if it cannot be crossed.
        grid: Where the terrain's cells lie.
    """
    km = np.full((len(xy), len(STEPS)), np.inf, np.float32)
    for step, offset in enumerate(step_offsets(grid)[:HALF]):
        cells = np.flatnonzero(is_open[:, :, step].ravel())
        cells = cells[np.isfinite(pace[cells] + pace[cells + offset])]
        lengths = np.hypot(*(xy[cells + offset] - xy[cells]).T) / 1000
        km[cells, step] = lengths
        km[cells + offset, step + HALF] = lengths
    return km


def connected_pieces(step_km: Floats, grid: Grid) -> Ints:
    """By cell: a number that it shares with all the cells that can be walked to from it."""
    piece = np.arange(len(step_km))
    # One direction at a time needs a quarter of the memory.
    for step, offset in enumerate(step_offsets(grid)[:HALF]):
        cells = np.flatnonzero(np.isfinite(step_km[:, step]))
        cells = cells[piece[cells] != piece[cells + offset]]
        piece = components(piece[cells], piece[cells + offset], piece.max() + 1)[piece]
    return piece


def cycling_pace(terrain: Terrain, walk_kph: float, bike_kph: float) -> Floats:
    """By cell: minutes per metre by bicycle.

    Rough ground slows a bicycle by the same share as it slows a walk. Cycling is never slower than
    walking, nor faster than on a good road.

    Args:
        terrain: Has each cell's pace on foot.
        walk_kph: The speed of walking on a good road.
        bike_kph: The speed of cycling on one.
    """
    ridden = np.maximum(terrain.pace * (walk_kph / bike_kph), KPH_AT_UNIT_PACE / bike_kph)
    return np.where(terrain.is_by_vehicle, terrain.pace, np.minimum(ridden, terrain.pace))


def step_minutes(terrain: Terrain, pace: Floats, name: str) -> Floats:
    """By cell and step: a mode's minutes, with half of the step at the pace of each cell.

    Args:
        terrain: Has the steps' lengths, and any heights.
        pace: By cell: the mode's minutes per metre on the flat.
        name: "walk" or "bike".
    """
    minutes = np.full(terrain.step_km.shape, np.inf, np.float32)
    for step, offset in enumerate(step_offsets(terrain.grid)):
        cells = np.flatnonzero(np.isfinite(terrain.step_km[:, step]))
        halves = np.array([cells, cells + offset])
        metres = 1000 * terrain.step_km[cells, step]
        paces = pace[halves]
        if terrain.height is not None:
            rise = np.nan_to_num(terrain.height[halves[1]] - terrain.height[cells])
            slope = np.clip(rise / metres, -_STEEPEST, _STEEPEST)
            sloped = terrain.pace[halves] / slope_factor(slope, "walk")
            if name == "bike":  # it is pushed where that is quicker
                sloped = np.minimum(sloped, paces / slope_factor(slope, name))
            paces = np.where(terrain.is_by_vehicle[halves], paces, sloped)
        minutes[cells, step] = metres * paces.mean(axis=0)
    return minutes


def reversed_steps(minutes: Floats, grid: Grid) -> Floats:
    """By cell and step: the minutes from that neighbour to the cell."""
    back = np.empty_like(minutes)
    for step, offset in enumerate(step_offsets(grid)):
        # What rolls round an edge is a step out of the grid, which is barred as well.
        back[:, step] = np.roll(minutes[:, (step + HALF) % len(STEPS)], -offset)
    return back
