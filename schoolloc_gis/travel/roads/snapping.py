"""Attaching points to the roads that a mode can use: to the nearest spot on a useful segment."""

from dataclasses import dataclass

import numpy as np
import shapely

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, sum_by
from schoolloc_gis.study.neighbours import components
from schoolloc_gis.travel.roads.network import Roads

# A point stays on a separate piece of road, and does not join the main network, if that is more
# than so many metres farther away. The metres depend on how much the piece is like a real island.
_DETOUR_FROM_ISLAND = 150  # the piece is long enough, and links a zone with a site
_DETOUR_FROM_PIECE = 500  # it is one or the other
_DETOUR_FROM_STUB = 2_000  # it is neither
_LONG_ENOUGH = 1_000


@dataclass(frozen=True)
class Snapped:
    """Points on a network.

    Attributes:
        roads: The usable roads, with a node for each point.
        node: Each point's node.
        metres: The straight distance from each point to its node.
        is_cut_off: By point: whether its piece of network is not the largest.
        is_loose: By segment: whether its piece of network is not the largest.
    """

    roads: Roads
    node: Ints
    metres: Floats
    is_cut_off: Bools
    is_loose: Bools


def snap(roads: Roads, speeds: Floats, xy: Floats, is_zone: Bools, is_site: Bools) -> Snapped:
    """Attach points to the roads that a mode may use. There must be some.

    Args:
        roads: The whole network.
        speeds: In km/h, from `way_speeds`.
        xy: By point and axis: its position in metres.
        is_zone: By point: whether it is a zone's origin.
        is_site: By point: whether it is a site. A separate piece of road that links a zone with a
            site is more likely a real island.
    """
    roads = roads.segments(any_in_row(speeds)[roads.way])
    piece = components(roads.tail, roads.head, len(roads.xy))
    length = sum_by(piece[roads.tail], roads.metres, piece.max() + 1)
    can_join = _is_through_road(roads, speeds, piece, length)
    is_ferry = (roads.tags["route"] == "ferry").to_numpy()[roads.way]
    # A motorway has no driveways.
    is_closed = (
        is_ferry | roads.tags["highway"].str.startswith("motorway").to_numpy(bool)[roads.way]
    )
    if (can_join & ~is_closed).any():
        can_join &= ~is_closed
    lines = roads.lines()
    points = shapely.points(xy)
    main = int(np.argmax(length))
    segment_piece = piece[roads.tail]
    if not (can_join & (segment_piece == main)).any():
        can_join |= segment_piece == main

    segment, metres = _nearest(lines, can_join & (segment_piece == main), points)
    others = can_join & (segment_piece != main)
    if others.any():
        own, own_metres = _nearest(lines, others, points)
        nearer = own_metres < metres
        claimed = np.unique(segment_piece[own[nearer]])
        for candidate in claimed[np.argsort(-length[claimed], kind="stable")]:
            here = nearer & (segment_piece[own] == candidate)
            links = (
                (here & is_zone).any() and (here & is_site).any() and np.ptp(xy[here], axis=0).any()
            )
            merits = int(links) + int(length[candidate] >= _LONG_ENOUGH)
            detour = (_DETOUR_FROM_STUB, _DETOUR_FROM_PIECE, _DETOUR_FROM_ISLAND)[merits]
            if (metres[here] - own_metres[here] > detour).any():
                unsettled = np.flatnonzero(nearer)
                found, distance = _nearest(
                    lines, others & (segment_piece == candidate), points[unsettled]
                )
                gain = metres[unsettled] - distance
                moves = gain > min(detour, _DETOUR_FROM_ISLAND)
                segment[unsettled[moves]] = found[moves]
                metres[unsettled[moves]] = distance[moves]
    split, node = roads.split(segment, roads.fractions(segment, xy))
    piece = np.append(piece, np.zeros(len(split.xy) - len(piece), piece.dtype))
    piece[node] = segment_piece[segment]
    return Snapped(split, node, metres, piece[node] != main, piece[split.tail] != main)


def _nearest(lines: np.ndarray, among: Bools, points: np.ndarray) -> tuple[Ints, Floats]:
    return nearest_lines(lines, among, points)[1:]


def nearest_lines(
    lines: np.ndarray, among: Bools, points: np.ndarray, within: float | None = None
) -> tuple[Ints, Ints, Floats]:
    """The points that have a line nearby, the nearest line to each, and the metres to it.

    Args:
        lines: Shapely lines, in metres.
        among: By line: whether it may be chosen.
        points: Shapely points, in metres.
        within: The most metres from a point to its line, or None for any distance.
    """
    candidates = np.flatnonzero(among)
    (point, line), metres = shapely.STRtree(lines[candidates]).query_nearest(
        points, within, return_distance=True
    )
    # Of equally near lines, take the same one however the file is ordered.
    middle = shapely.get_coordinates(shapely.centroid(lines[candidates[line]])).round(2)
    order = np.lexsort((middle[:, 1], middle[:, 0], point))
    first = order[np.diff(point[order], prepend=-1) > 0]
    return point[first], candidates[line[first]], metres[first]


def _is_through_road(roads: Roads, speeds: Floats, piece: Ints, length: Floats) -> Bools:
    """Whether each segment can be both reached and left, in a piece where most can."""
    forward, backward = (speeds[roads.way] > 0).T
    if (forward & backward).all():
        return forward
    tail = np.append(roads.tail[forward], roads.head[backward])
    head = np.append(roads.head[forward], roads.tail[backward])
    loop = components(tail, head, len(roads.xy), strong=True)
    is_inside = loop[roads.tail] == loop[roads.head]
    loop_length = sum_by(loop[roads.tail], roads.metres * is_inside, len(roads.xy))
    is_through = is_inside & (loop_length[loop[roads.tail]] >= length[piece[roads.tail]] / 2)
    return is_through | ~np.isin(piece[roads.tail], piece[roads.tail[is_through]])
