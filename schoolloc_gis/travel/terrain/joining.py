"""Joining points to the terrain's cells, and laying roads over them."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, ranks_within
from schoolloc_gis.travel.roads.contraction import contract
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.profiles import aloft_ways, segment_minutes
from schoolloc_gis.travel.roads.snapping import nearest_lines
from schoolloc_gis.travel.terrain.barriers import is_clear
from schoolloc_gis.travel.terrain.model import Terrain

_FARTHEST_MOVE_M = 1_000
_FARTHEST_MOVE_CELLS = 3
_CELLS_TRIED = 12
_CLOSEST_EXITS_M = 25


@dataclass(frozen=True)
class Placed:
    """Points on the terrain.

    Attributes:
        cell: Each point's cell, or -1 if none that can be crossed is near.
        metres: The way to that cell's middle. It is 0 for the point's own, as the raster knows
            no finer.
        is_moved: Whether the point lies where nobody can walk.
    """

    cell: Ints
    metres: Floats
    is_moved: Bools


@dataclass(frozen=True)
class Overlay:
    """One-way links along roads, and between them and cells. Their nodes come after the cells.

    Attributes:
        node_count: The cells and the roads' nodes together.
        tail: Each link's first node.
        head: Its second.
        values: Its minutes and km.
        entry: The node at which each point joins a road, or -1.
        entry_metres: How far off that is.
    """

    node_count: int
    tail: Ints
    head: Ints
    values: Floats
    entry: Ints
    entry_metres: Floats


def place_points(terrain: Terrain, xy: Floats) -> Placed:
    """Put each point in its own cell, or else in the nearest that it can walk to."""
    grid = terrain.grid
    positions = grid.positions(xy)
    cell = grid.cells_at(positions)
    is_moved = (cell < 0) | np.isinf(terrain.pace[cell])
    is_home = ~is_moved
    is_home[is_home] = is_clear(
        terrain.barriers, positions[is_home], grid.middles_of(cell[is_home])
    )
    metres = np.zeros(len(xy))
    cell[~is_home] = -1
    if is_home.all():
        return Placed(cell, metres, is_moved)
    # The nearest cell across water or beside a barrier is one that lacks a step.
    shore = np.flatnonzero(np.isfinite(terrain.pace) & any_in_row(np.isinf(terrain.step_km)))
    away = np.flatnonzero(~is_home)
    distance, found = KDTree(terrain.xy[shore]).query(
        xy[away], _CELLS_TRIED, distance_upper_bound=_farthest_move(terrain)
    )
    is_usable = np.isfinite(distance)
    point, choice = np.nonzero(is_usable)
    is_usable[point, choice] = is_clear(
        terrain.barriers, positions[away[point]], grid.middles_of(shore[found[point, choice]])
    )
    # A point inside a lake has no clear way, and takes the nearest shore.
    chosen = np.arange(len(away)), is_usable.argmax(axis=1)
    cell[away] = np.append(shore, -1)[found[chosen]]
    metres[away] = np.nan_to_num(distance[chosen], posinf=0)
    is_moved[away] |= ~any_in_row(is_usable)
    return Placed(cell, metres, is_moved)


def no_overlay(terrain: Terrain, point_count: int) -> Overlay:
    """The overlay where there are no roads."""
    none = np.zeros(0, np.int32)
    entry = np.full(point_count, -1)
    return Overlay(len(terrain.xy), none, none, np.zeros((0, 2)), entry, np.zeros(point_count))


def lay_roads(
    terrain: Terrain, pace: Floats, roads: Roads, speeds: Floats, name: str, xy: Floats
) -> Overlay:
    """Lay a mode's roads over the terrain, with links to the cells that they pass.

    Roads stay apart from the cells, so one bridges a barrier only where it really crosses it.

    Args:
        terrain: The ground.
        pace: By cell: the mode's minutes per metre.
        roads: The whole network.
        speeds: In km/h, from `way_speeds`.
        name: "walk" or "bike".
        xy: By point and axis: the position, in metres, of each end of a trip.
    """
    roads = roads.segments(any_in_row(speeds)[roads.way])
    if not len(roads.tail):
        return no_overlay(terrain, len(xy))
    is_aloft = aloft_ways(roads.tags)
    roads = _divided(roads, ~is_aloft[roads.way], max(terrain.cell_m / 2, _CLOSEST_EXITS_M))
    exits, cells = _exits(terrain, roads, ~is_aloft[roads.way])
    roads, entry, entry_metres = _entries(terrain, roads, ~is_aloft[roads.way], xy)
    minutes = segment_minutes(roads, speeds, name)
    values = np.stack([minutes, np.broadcast_to(roads.metres[:, None] / 1000, minutes.shape)], 2)
    is_kept = np.zeros(len(roads.xy), bool)
    is_kept[exits] = True
    is_kept[entry[entry >= 0]] = True
    tail, head, along = contract(
        roads.tail.astype(np.int32), roads.head.astype(np.int32), values, is_kept
    )
    metres = np.linalg.norm(roads.xy[exits] - terrain.xy[cells], axis=1)
    across = np.column_stack([metres * pace[cells], metres / 1000])
    first = len(terrain.xy)
    return Overlay(
        first + len(roads.xy),
        np.concatenate([first + tail, first + exits, cells]),
        np.concatenate([first + head, cells, first + exits]),
        np.concatenate([along, across, across]),
        np.where(entry >= 0, first + entry, -1),
        entry_metres,
    )


def _farthest_move(terrain: Terrain) -> float:
    return max(_FARTHEST_MOVE_M, _FARTHEST_MOVE_CELLS * terrain.cell_m)


def _divided(roads: Roads, which: Bools, longest: float) -> Roads:
    """The roads with some segments cut into equal parts."""
    cuts = np.where(which, roads.metres // longest, 0).astype(int)
    segment = np.repeat(np.arange(len(cuts)), cuts)
    number = np.arange(len(segment)) - (np.cumsum(cuts) - cuts)[segment] + 1
    return roads.split(segment, number / (cuts[segment] + 1))[0]


def _exits(terrain: Terrain, roads: Roads, is_on_ground: Bools) -> tuple[Ints, Ints]:
    """Where roads can be left: for each way and cell, the node nearest the middle, and the cell."""
    ends = np.append(roads.tail, roads.head)
    is_dead_end = np.bincount(ends, minlength=len(roads.xy)) == 1
    way = np.zeros(len(roads.xy), np.int64)
    way[ends] = np.tile(roads.way, 2)
    nodes = np.unique(ends[np.tile(is_on_ground, 2) | is_dead_end[ends]])
    placed = place_points(terrain, roads.xy[nodes])
    # A road along a river's cells must not join both banks, but a bridge may stop just short.
    is_near = is_dead_end[nodes] & (placed.metres <= terrain.cell_m)
    can_leave = (placed.cell >= 0) & (~placed.is_moved | is_near)
    nodes = nodes[can_leave]
    cells = placed.cell[can_leave]
    metres = np.linalg.norm(roads.xy[nodes] - terrain.xy[cells], axis=1)
    is_nearest = ranks_within(cells * len(roads.tags) + way[nodes], metres) == 0
    return nodes[is_nearest], cells[is_nearest]


def _entries(
    terrain: Terrain, roads: Roads, is_on_ground: Bools, xy: Floats
) -> tuple[Roads, Ints, Floats]:
    """The roads with a node for each point beside them, those nodes and their metres."""
    placed = place_points(terrain, xy)
    # A point that is off the ground may take a road that is nearer than the shore.
    reach = np.where(placed.cell < 0, _farthest_move(terrain), placed.metres)
    reach = np.maximum(reach, terrain.cell_m)
    entry = np.full(len(xy), -1)
    metres = np.zeros(len(xy))
    point, segment, distance = nearest_lines(
        roads.lines(), is_on_ground, shapely.points(xy), reach.max()
    )
    roads, node = roads.split(segment, roads.fractions(segment, xy[point]))
    positions = terrain.grid.positions
    clear = is_clear(terrain.barriers, positions(xy[point]), positions(roads.xy[node]))
    clear &= distance <= reach[point]
    entry[point[clear]] = node[clear]
    metres[point[clear]] = distance[clear]
    return roads, entry, metres
