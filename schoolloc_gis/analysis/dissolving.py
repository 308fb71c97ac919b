"""Zones merged into boundaries, without the slivers that real planning units leave between them."""

import numpy as np
import shapely

from schoolloc_gis.study.neighbours import Adjacency

_LEAST_CRACK_METRES = 5.0
# A crack is as wide as the gap between neighbours at this quantile, in a sample of so many pairs.
_CRACK_QUANTILE = 0.9
_SAMPLE = 500


class Dissolver:
    """Merges areas, in metres. A boundary that several plans share is merged once."""

    def __init__(self, adjacency: Adjacency) -> None:
        self._land = np.asarray(adjacency.land)
        self._inner = shapely.STRtree(shapely.point_on_surface(self._land))
        self._usual_size = np.median(adjacency.square_metres)
        self._crack = self._widest_crack(adjacency)
        self._merged: dict[bytes, shapely.Geometry] = {}

    def merge(self, areas: np.ndarray) -> shapely.Geometry:
        """Some areas, by their rows, as one shape."""
        key = areas.tobytes()
        if key not in self._merged:
            self._merged[key] = self._mended(shapely.union_all(self._land[areas]), areas)
        return self._merged[key]

    def _mended(self, union: shapely.Geometry, areas: np.ndarray) -> shapely.Geometry:
        """A union of areas without its cracks, small holes and splinters."""
        widened = union.buffer(self._crack, join_style="mitre")
        closed = widened.buffer(-self._crack, join_style="mitre")
        if closed.is_empty:
            return union
        parts = [self._without_gaps(part, areas) for part in shapely.get_parts(closed)]
        kept = [part for part in parts if not self._is_splinter(part)]
        return shapely.union_all(kept or parts)

    def _without_gaps(self, part: shapely.Polygon, areas: np.ndarray) -> shapely.Polygon:
        """A hole stays if another school's zone is in it, or if it is as large as a zone."""
        holes = []
        for ring in part.interiors:
            hole = shapely.Polygon(ring)
            is_large = hole.area >= self._usual_size
            if is_large or not np.isin(self._inner.query(hole, "contains"), areas).all():
                holes.append(ring)
        return shapely.Polygon(part.exterior, holes)

    def _is_splinter(self, part: shapely.Polygon) -> bool:
        """Whether a piece is a thin stray of a zone that lies elsewhere."""
        is_thin = part.area < self._crack * part.length
        return is_thin and not len(self._inner.query(part, "intersects"))

    def _widest_crack(self, adjacency: Adjacency) -> float:
        """How far apart neighbours are drawn. Some layers leave out the streets between them."""
        pairs = np.flatnonzero(adjacency.metres > 0)
        pairs = pairs[:: max(len(pairs) // _SAMPLE, 1)]
        first = self._land[adjacency.area[pairs]]
        second = self._land[adjacency.neighbour[pairs]]
        gap = np.quantile(shapely.distance(first, second), _CRACK_QUANTILE) if len(pairs) else 0.0
        return max(float(gap), _LEAST_CRACK_METRES)
