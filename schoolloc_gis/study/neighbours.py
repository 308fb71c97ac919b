"""Which zones lie side by side, in spite of the slivers, gaps and islands of real ones."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Bools, Floats, Ints

_USUAL_GAP_METRES = 5.0  # polygons that are drawn this near each other touch
_WIDEST_GAP_METRES = 100.0
# A shorter border is a corner that was drawn roughly, unless it is this share of a small zone's.
_CORNER_METRES = 20.0
_CORNER_SHARE = 0.05
# Two points are no neighbours if they are so many times farther apart than each is from its
# third nearest.
_FAR_SPACINGS = 2.0
_NEAR_POINTS = 3
_LEAST_CONTACT_METRES = 0.01


@dataclass(frozen=True)
class Adjacency:
    """The borders between areas. Each stands twice, once each way, sorted by `area`.

    Attributes:
        land: By area: its polygon in metres, or None in a study of tables alone.
        area: The area on one side of each border.
        neighbour: The area on the other side.
        metres: Each border's length. It is 0 for a crossing to an island.
        square_metres: By area: its size.
        perimeter: By area, in metres.
    """

    land: np.ndarray | None
    area: Ints
    neighbour: Ints
    metres: Floats
    square_metres: Floats
    perimeter: Floats

    def pieces(self, label: Ints) -> Ints:
        """By area: a number that it shares with those that it can reach within its own `label`."""
        is_inside = label[self.area] == label[self.neighbour]
        return components(self.area[is_inside], self.neighbour[is_inside], len(label))


def find_adjacency(shapes: np.ndarray | None, xy: Floats, zoned: Ints) -> Adjacency:
    """The borders between some areas.

    Args:
        shapes: By area: its polygon or point in metres. None without geometry.
        xy: By area and axis: a point inside it.
        zoned: By area and level: its school today, or -1.
    """
    if shapes is None:
        nothing = np.zeros(0, np.int64)
        return Adjacency(None, nothing, nothing, np.zeros(0), np.zeros(len(xy)), np.zeros(len(xy)))
    land = land_of(shapes, xy)
    perimeter = shapely.length(land)
    first, second, metres, is_side = _contacts(land, perimeter)
    is_point = shapely.get_dimensions(shapes) < 2
    if is_point.any():
        is_side &= ~(is_point[first] & is_point[second] & _are_far_apart(xy, first, second))
    is_side |= _holds_a_boundary_together(first, second, metres, is_side, zoned)
    crossings = _crossings(land, first[is_side], second[is_side])
    first = np.append(first[is_side], crossings[:, 0])
    second = np.append(second[is_side], crossings[:, 1])
    metres = np.append(metres[is_side], np.zeros(len(crossings)))
    area = np.append(first, second)
    neighbour = np.append(second, first)
    order = np.lexsort((neighbour, area))
    return Adjacency(
        land,
        area[order],
        neighbour[order],
        np.tile(metres, 2)[order],
        shapely.area(land),
        perimeter,
    )


def land_of(shapes: np.ndarray, xy: Floats) -> np.ndarray:
    """Each zone's polygon, or for a point the land that is nearer to it than to the others."""
    land = shapes.copy()
    is_point = shapely.get_dimensions(land) < 2
    if is_point.any():
        everywhere = shapely.multipoints(np.unique(xy, axis=0))
        spacing = np.ptp(xy, axis=0).max() / np.sqrt(len(xy)) or 1_000
        outline = everywhere.convex_hull.buffer(spacing / 2)
        cells = shapely.get_parts(shapely.voronoi_polygons(everywhere, extend_to=outline))
        cells = shapely.make_valid(cells) if len(cells) else np.array([outline])
        own = shapely.STRtree(cells).nearest(shapely.points(xy[is_point]))
        land[is_point] = shapely.intersection(cells[own], outline)
    return land


def _contacts(land: np.ndarray, perimeter: Floats) -> tuple[Ints, Ints, Floats, Bools]:
    """Each two polygons that nearly touch.

    It gives the first and the second of each pair, the metres of their common border, and whether
    that is a side and not just a corner.
    """
    tree = shapely.STRtree(land)
    gap = _usual_gap(land, tree)
    first, second = tree.query(land, "dwithin", gap)
    first, second = np.array([first, second])[:, first < second]
    outlines = shapely.boundary(land)
    metres = shapely.length(shapely.intersection(outlines[first], outlines[second]))
    shorter = np.minimum(perimeter[first], perimeter[second])
    is_side = metres >= np.minimum(_CORNER_METRES, _CORNER_SHARE * shorter)

    # Borders that were drawn twice, or reprojected, seldom meet exactly.
    widened = land.copy()
    needed = np.unique(second)
    widened[needed] = shapely.buffer(land[needed], gap, quad_segs=2)
    beside = shapely.length(shapely.intersection(outlines[first], widened[second])) - 2 * gap
    least = np.maximum(np.minimum(2 * _CORNER_METRES, _CORNER_SHARE * shorter), 2 * gap)
    is_rough = beside >= metres + least
    return first, second, np.where(is_rough, beside, metres), is_side | is_rough


def _are_far_apart(xy: Floats, first: Ints, second: Ints) -> Bools:
    """For some pairs of points: whether empty land or water lies between them."""
    places = np.unique(xy, axis=0)
    spacing = KDTree(places).query(xy, [min(_NEAR_POINTS + 1, len(places))])[0][:, 0]
    metres = np.linalg.norm(xy[first] - xy[second], axis=1)
    return metres > _FAR_SPACINGS * np.maximum(spacing[first], spacing[second])


def _usual_gap(land: np.ndarray, tree: shapely.STRtree) -> float:
    """The metres within which polygons count as touching.

    Some layers leave the streets out, so that hardly any two polygons really do.
    """
    sample = land[:: max(len(land) // 500, 1)]
    _, gaps = tree.query_nearest(sample, return_distance=True, exclusive=True, all_matches=False)
    usual = 1.5 * np.quantile(gaps, 0.75) if len(gaps) else 0.0
    return float(np.clip(usual, _USUAL_GAP_METRES, _WIDEST_GAP_METRES))


def _holds_a_boundary_together(
    first: Ints, second: Ints, metres: Floats, is_side: Bools, zoned: Ints
) -> Bools:
    """The very short borders without which one of today's boundaries would be in more pieces."""
    is_needed = np.zeros(len(first), bool)
    for school in zoned.T:
        is_inside = (school[first] == school[second]) & (school[first] >= 0)
        piece = components(first[is_inside & is_side], second[is_inside & is_side], len(school))
        is_needed |= is_inside & (piece[first] != piece[second])
    return is_needed & (metres > _LEAST_CONTACT_METRES)


def _crossings(land: np.ndarray, first: Ints, second: Ints) -> Ints:
    """Pairs of areas that join each island to the nearest other land, until all is one."""
    links = np.zeros((0, 2), np.int64)
    tree = shapely.STRtree(land)
    while True:
        island = components(
            np.append(first, links[:, 0]), np.append(second, links[:, 1]), len(land)
        )
        sizes = np.bincount(island)
        if len(sizes) == 1:
            return links
        added = []
        for own in np.delete(np.arange(len(sizes)), sizes.argmax()):
            added.append(_nearest_shore(land, tree, island == own))
        links = np.unique(np.vstack([links, np.sort(added, axis=1)]), axis=0)


def _nearest_shore(land: np.ndarray, tree: shapely.STRtree, is_island: Bools) -> tuple[int, int]:
    """The area of an island, and the area off it, that are nearest to each other."""
    members = np.flatnonzero(is_island)
    reach = _WIDEST_GAP_METRES
    while True:
        own, other = tree.query(land[members], "dwithin", reach)
        own = members[own[~is_island[other]]]
        other = other[~is_island[other]]
        if len(other):
            metres = shapely.distance(land[own], land[other]).round(1)
            best = np.lexsort((other, own, metres))[0]
            return int(own[best]), int(other[best])
        reach *= 2


def components(first: Ints, second: Ints, count: int, *, strong: bool = False) -> Ints:
    """By node of a graph: a number that it shares with all the nodes that it is connected to.

    Args:
        first: By link: the node at one end.
        second: By link: the node at its other end.
        count: How many nodes there are.
        strong: Whether links are one-way, so that two nodes must each be reached from the other.
    """
    links = sparse.csr_matrix((np.ones(len(first), bool), (first, second)), (count, count))
    connection = "strong" if strong else "weak"
    return connected_components(links, connection=connection)[1].astype(np.int64)
