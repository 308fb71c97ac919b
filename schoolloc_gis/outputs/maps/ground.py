"""The land under a result's maps, in metres: zones, roads, and where things are."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Floats
from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.maps.frames import Frame
from schoolloc_gis.outputs.maps.marks import Lines, Mark, Paint, rectangle, traced
from schoolloc_gis.result import Result
from schoolloc_gis.study.neighbours import land_of
from schoolloc_gis.study.readers.positions import local_crs

_HATCH_POINTS = 3.5
_SHORTEST_ROAD = 0.8  # points
_MOST_MINOR_INK = 0.5  # points of minor road per square point; more is a grey smear


class Ground:
    """Keeps what it has cut out for each frame, so that the maps of all plans share it."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.crs = local_crs(result.layers["origins"].geometry)
        self.origins = self.points("origins")
        self.place_xy = self.points("places")
        places = result.layers.get("places", pd.DataFrame(columns=["name", "kind"]))
        self.place_names = list(places["name"])
        self.is_town = places["kind"].isin(symbols.TOWNS).to_numpy()
        roads = result.layers.get("roads")
        self._roads = {
            rank: shapely.STRtree(self._shapes("roads")[roads["rank"] == rank])
            for rank in symbols.ROADS
            if roads is not None
        }
        self._cut: dict[Frame, tuple[np.ndarray, np.ndarray, list[Mark], list[Mark]]] = {}
        self._zone_tree = shapely.STRtree(self.zones)

    def points(self, layer: str) -> Floats:
        """Where a layer's points are; NaN for one with no position."""
        return shapely.bounds(self._shapes(layer))[:, :2]

    @cached_property
    def zones(self) -> np.ndarray:
        """Each zone's polygon, or for a point the land around it that is nearest to it."""
        shapes = self._shapes("baseline_zones").copy()
        if (is_point := shapely.get_dimensions(shapes) < 2).any():
            xy = np.unique(self.origins, axis=0)
            spacing = KDTree(xy).query(self.origins, min(4, len(xy) + 1))[0][:, 1:]
            spacing = np.where(np.isfinite(spacing), spacing, 1_000).mean(axis=1)
            reach = np.clip(1.1 * spacing, np.median(spacing), 3 * np.median(spacing))
            points = shapely.points(self.origins[is_point])
            shapes[is_point] = shapely.buffer(points, reach[is_point], quad_segs=4)
            if len(xy) > 1:
                wide = shapely.box(*shapely.total_bounds(shapes))
                cells = shapely.get_parts(
                    shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=wide)
                )
                own = shapely.make_valid(cells)[shapely.STRtree(cells).nearest(points)]
                shapes[is_point] = shapely.intersection(shapes[is_point], own)
        return shapes

    def marks(self, frame: Frame, values: pd.Series, shading: symbols.Shading) -> list[Mark]:
        """The zones, shaded by some values, under the roads.

        Args:
            frame: The ground that is shown, and its size on the page.
            values: A number for each zone. One with NaN is left unshaded.
            shading: The classes of those numbers, and their colours.
        """
        rows, zones, below, above = self._cut_out(frame)
        known = values.to_numpy(float)[rows]
        shaded = list[Mark]()
        rank = np.where(np.isnan(known), -1, np.digitize(known, shading.breaks))
        for k, colour in enumerate(shading.colours):
            own = zones[(rank == k) & ~shapely.is_empty(zones)]
            if len(own) and colour != symbols.LAND:
                shaded.append(traced(own, Paint(colour, colour, 0.2)))
                if colour in symbols.HATCHED:
                    shaded.append(hatching(own))
        return [*below, *shaded, *above]

    @cached_property
    def zoned_land(self) -> np.ndarray:
        """As `zones`, but a point has the land that boundaries give it, which leaves no gaps."""
        return land_of(self._shapes("baseline_zones"), self.origins)

    def faint_roads(self, frame: Frame, opacity: float) -> list[Mark]:
        """The roads, or the zones' borders, in white for a map of strong colours."""
        return [
            replace(mark, paint=Paint(None, symbols.PAPER, 0.6 * mark.paint.width, opacity))
            for mark in self._cut_out(frame)[3]
            if isinstance(mark, Lines)
        ]

    def _cut_out(self, frame: Frame) -> tuple[np.ndarray, np.ndarray, list[Mark], list[Mark]]:
        """A frame's zones, as rows and shapes, and what is drawn under and over their shading."""
        if frame not in self._cut:
            rows = np.sort(self._zone_tree.query(shapely.box(*frame.bounds)))
            zones = frame.cut(self.zones[rows])
            land: list[Mark] = [
                rectangle(0, 0, frame.width, frame.height, Paint(symbols.PAPER)),
                traced(zones, Paint(symbols.LAND, symbols.LAND, 0.4)),
            ]
            self._cut[frame] = rows, zones, land, self._lines(frame, zones)
        return self._cut[frame]

    def _shapes(self, layer: str) -> np.ndarray:
        if layer not in self.result.layers:
            return np.zeros(0, object)
        return self.result.layers[layer].geometry.to_crs(self.crs).to_numpy()

    def _lines(self, frame: Frame, zones: np.ndarray) -> list[Mark]:
        """The roads, and where there are none the zones' borders."""
        marks: list[Mark] = []
        for rank, tree in self._roads.items():
            lines = tree.geometries[np.sort(tree.query(shapely.box(*frame.bounds)))]
            lengths = shapely.length(lines) / frame.metres_per_point
            if rank == "minor":
                if lengths.sum() > _MOST_MINOR_INK * frame.width * frame.height:
                    continue
                lines = lines[lengths > _SHORTEST_ROAD]
            colour, pixels = symbols.ROADS[rank]
            marks.append(traced(frame.cut(lines), Paint(None, colour, 0.5 * pixels)))
        if not self._roads or np.count_nonzero(~shapely.is_empty(zones)) < 300:
            marks.insert(0, traced(zones, Paint(None, symbols.PAPER, 0.35)))
        return marks


def hatching(areas: np.ndarray, colour: str = symbols.HATCH) -> Mark:
    """Slanted lines over some areas on the page, which tell gains from losses in grey print."""
    area = shapely.union_all(shapely.make_valid(areas))
    left, top, right, bottom = np.nan_to_num(area.bounds)
    sums = (
        np.arange((left + top) // _HATCH_POINTS, (right + bottom) / _HATCH_POINTS) * _HATCH_POINTS
    )
    ends = [np.column_stack([sums - y, np.full(len(sums), y)]) for y in (top, bottom)]
    lines = shapely.multilinestrings(shapely.linestrings(np.stack(ends, axis=1)))
    pieces = shapely.get_parts(shapely.intersection(lines, area))
    return traced(pieces[shapely.get_dimensions(pieces) == 1], Paint(None, colour, 0.35))
