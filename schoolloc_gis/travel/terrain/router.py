"""The router for walking or cycling across terrain."""

from queue import Empty, SimpleQueue

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, run_starts
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.study.neighbours import components
from schoolloc_gis.study.settings.schema import Mode
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.shortest_paths import Legs, joined
from schoolloc_gis.travel.terrain import cell_search, steps
from schoolloc_gis.travel.terrain.cell_search import Links, Points, Scratch
from schoolloc_gis.travel.terrain.joining import lay_roads, no_overlay, place_points
from schoolloc_gis.travel.terrain.model import Terrain, step_offsets

TERRAIN_MODES = ("walk", "bike")
_NODES_PER_TASK = 2_000_000  # a fraction of a second, which is how long Ctrl-C may wait
_FEWEST_TASKS = 16
_LONGEST_MINUTES = 1e30  # stands in for no limit, so that a barred step is past it


class TerrainRouter:
    """Paths from cell to cell, and along any roads.

    Attributes:
        placed: Where the points are on the terrain.
        points: Their ways into the graph.
    """

    def __init__(
        self,
        terrain: Terrain,
        xy: Floats,
        name: str,
        modes: dict[str, Mode],
        roads: Roads | None = None,
        speeds: Floats | None = None,
    ) -> None:
        """Get ready for one mode's trips between some points.

        Args:
            terrain: The ground.
            xy: By point and axis: its position in metres.
            name: "walk" or "bike".
            modes: By name: each mode's settings. Cycling needs those of walking too.
            roads: Any roads to lay over the ground.
            speeds: The mode's km/h on them, from `way_speeds`.
        """
        kph = modes[name].speed_kph or 1
        pace = terrain.pace
        if name == "bike":
            pace = steps.cycling_pace(terrain, modes["walk"].speed_kph or 1, kph)
        overlay = no_overlay(terrain, len(xy))
        if roads is not None and speeds is not None:
            overlay = lay_roads(terrain, pace, roads, speeds, name, xy)
        self.placed = place_points(terrain, xy)
        cell = self.placed.cell
        self.points = Points(
            np.column_stack([cell, overlay.entry]).astype(np.int64),
            np.column_stack([self.placed.metres, overlay.entry_metres]) / 1000,
            np.where(cell >= 0, 1000 * pace[cell].astype(float), 60 / kph),
            np.ascontiguousarray(xy, float),
        )
        self._terrain = terrain
        self._overlay = overlay
        self._minutes = steps.step_minutes(terrain, pace, name)
        road_kph = 0.0 if speeds is None else speeds.max(initial=0)
        self._cells_per_minute = max(1 / self._minutes.min(), road_kph / 0.06 / terrain.cell_m)
        self._links: dict[bool, Links] = {}
        self._spare: SimpleQueue[Scratch] = SimpleQueue()

    def between(self, starts: Ints, ends: Ints, limit: float) -> Legs:
        """See `Router`."""
        is_backward = len(ends) < len(starts)
        sources, others = (ends, starts) if is_backward else (starts, ends)
        links = self._links_for(is_backward)
        targets = self._some(others)
        wanted = cell_search.index_targets(targets, self._overlay.node_count)
        limit = min(float(limit), _LONGEST_MINUTES)
        size = max(min(self._searches_per_task(limit), len(sources) // _FEWEST_TASKS), 1)

        def search(first: int) -> Legs:
            try:
                scratch = self._spare.get_nowait()
            except Empty:
                scratch = cell_search.new_scratch(self._overlay.node_count)
            some = self._some(sources[first : first + size])
            found = cell_search.search_from(links, some, targets, wanted, limit, scratch)
            self._spare.put(scratch)
            pair = (found[:, 0] + first).astype(np.int32), found[:, 1].astype(np.int32)
            return Legs(*(pair[::-1] if is_backward else pair), found[:, [2, 3, 3]])

        return joined(map_in_threads(search, range(0, max(len(sources), 1), size)))

    def is_cut_off(self, which: Ints) -> Bools:
        """Whether each of some points has no way to where most of them are."""
        overlay = self._overlay
        on_ground = self._terrain.piece
        on_roads = on_ground.max() + 1 + np.arange(overlay.node_count - len(on_ground))
        piece = np.append(on_ground, on_roads)
        piece = components(piece[overlay.tail], piece[overlay.head], piece.max() + 1)[piece]
        nodes = self.points.node[which]
        own = np.where(nodes >= 0, piece[nodes], -1)
        return ~(own == np.bincount(own[own >= 0], minlength=1).argmax()).any(axis=1)

    def _some(self, which: Ints) -> Points:
        return Points(*(column[which] for column in self.points))

    def _searches_per_task(self, limit: float) -> int:
        cells = len(self._terrain.xy)
        in_reach = min((2 * limit * float(self._cells_per_minute) + 3) ** 2, cells)
        return int(_NODES_PER_TASK / (in_reach * self._overlay.node_count / cells))

    def _links_for(self, is_backward: bool) -> Links:
        if is_backward not in self._links:
            terrain = self._terrain
            overlay = self._overlay
            minutes = self._minutes
            if is_backward and terrain.height is not None:
                minutes = steps.reversed_steps(minutes, terrain.grid)
            ends = overlay.tail, overlay.head
            tail, head = ends[::-1] if is_backward else ends
            order = np.argsort(tail, kind="stable")
            self._links[is_backward] = Links(
                step_offsets(terrain.grid).astype(np.int64),
                minutes,
                terrain.step_km,
                run_starts(tail[order], overlay.node_count),
                head[order].astype(np.int64),
                overlay.values[order],
            )
        return self._links[is_backward]
