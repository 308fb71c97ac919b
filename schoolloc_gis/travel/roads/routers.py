"""Minutes and kilometres between a fixed list of points: by road, by bus, or in a straight line."""

from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Floats, Ints, any_in_row
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.profiles import segment_minutes
from schoolloc_gis.travel.roads.shortest_paths import Graph, Legs
from schoolloc_gis.travel.roads.snapping import Snapped

MINUTES, KM, RIDDEN_KM = range(3)
_SHORTEST_RIDE_KM = 0.2


class Router(Protocol):
    """Finds paths between points, which it knows by their positions in one list."""

    def between(self, starts: Ints, ends: Ints, limit: float) -> Legs:
        """The quickest path from each start to each end, where there is one within a limit.

        Args:
            starts: Positions in the router's list of points.
            ends: Positions in the same list.
            limit: The longest trip, in minutes.
        """


class StraightRouter:
    """Straight lines times a detour factor, at one speed, after a fixed delay."""

    def __init__(self, xy: Floats, detour: float, kph: float, delay: float = 0.0) -> None:
        """Get ready for trips between some points.

        Args:
            xy: By point and axis: its position in metres.
            detour: A trip's length over that of the straight line.
            kph: The speed along that length.
            delay: The minutes added to every trip.
        """
        self._xy = xy
        self._detour = detour
        self._kph = kph
        self._delay = delay

    def between(self, starts: Ints, ends: Ints, limit: float) -> Legs:
        """See `Router`."""
        radius = max(limit - self._delay, 0) / 60 * self._kph * 1000 / self._detour
        trees = KDTree(self._xy[starts]), KDTree(self._xy[ends])
        pairs = trees[0].sparse_distance_matrix(trees[1], radius, output_type="ndarray")
        return self._legs(pairs["i"], pairs["j"], pairs["v"])

    def to_nearest(self, starts: Ints, ends: Ints, count: int) -> Legs:
        """The paths from each start in turn to its nearest ends, nearest first.

        Args:
            starts: Positions in the router's list of points.
            ends: Positions in the same list.
            count: How many ends each start gets. There must be that many.
        """
        metres, end = KDTree(self._xy[ends]).query(self._xy[starts], count)
        return self._legs(np.repeat(np.arange(len(starts)), count), end.ravel(), metres.ravel())

    def _legs(self, start: Ints, end: Ints, metres: Floats) -> Legs:
        km = metres * self._detour / 1000
        values = np.column_stack([self._delay + 60 * km / self._kph, km, km])
        return Legs(start.astype(np.int32), end.astype(np.int32), values)


class RoadRouter:
    """Paths along roads, with a straight connector at each end."""

    def __init__(
        self,
        graph: Graph,
        leave_from: Ints,
        arrive_at: Ints,
        connectors: Floats,
        least_ride: float = 0.0,
    ) -> None:
        """Get ready for trips between some points.

        Args:
            graph: The roads, with minutes, km and km ridden on each link.
            leave_from: By point: the node at which its trips start.
            arrive_at: By point: the node at which trips to it end.
            connectors: By point: the same three measures between it and its node.
            least_ride: A trip on which fewer km are ridden is dropped.
        """
        self._graph = graph
        self._leave_from = leave_from
        self._arrive_at = arrive_at
        self._connectors = connectors
        self._least_ride = least_ride

    def between(self, starts: Ints, ends: Ints, limit: float) -> Legs:
        """See `Router`."""
        legs = self._graph.between(self._leave_from[starts], self._arrive_at[ends], limit)
        for measure, connector in enumerate(self._connectors.T):
            legs.values[:, measure] += connector[starts][legs.start] + connector[ends][legs.end]
        keep = (legs.values[:, MINUTES] <= limit) & (legs.values[:, RIDDEN_KM] >= self._least_ride)
        return legs if keep.all() else legs.rows(keep)


def road_router(snapped: Snapped, speeds: Floats, name: str, connector_kph: float) -> RoadRouter:
    """A router for walking, cycling or driving.

    Args:
        snapped: The points on the mode's roads.
        speeds: In km/h, from `way_speeds`.
        name: The mode's name.
        connector_kph: The speed between a point and its road.
    """
    roads = snapped.roads
    values = _link_values(roads, segment_minutes(roads, speeds, name), is_ridden=True)
    graph = Graph(roads.tail, roads.head, values, len(roads.xy), snapped.node)
    km = snapped.metres / 1000
    return RoadRouter(
        graph, snapped.node, snapped.node, np.column_stack([60 * km / connector_kph, km, km])
    )


def bus_router(
    on_foot: Snapped,
    all_roads: Roads,
    walk_speeds: Floats,
    bus_speeds: Floats,
    walk_kph: float,
    wait: float,
) -> RoadRouter:
    """The bus model: walk to a road with buses, wait, ride along such roads, and walk on.

    The graph has a copy of the roads for each of the three stages. A trip can move from each copy
    only to the next.

    Args:
        on_foot: The points on the roads that can be walked.
        all_roads: The whole network, since buses also use roads that nobody may walk.
        walk_speeds: In km/h, from `way_speeds`.
        bus_speeds: The same for buses.
        walk_kph: The speed between a point and its road.
        wait: The minutes until a bus comes.
    """
    paths = on_foot.roads
    count = len(on_foot.roads.xy)
    # Splitting added nodes only to roads that can be walked; the others are as they were.
    unwalkable = all_roads.segments(~any_in_row(walk_speeds)[all_roads.way])
    walking = _link_values(paths, segment_minutes(paths, walk_speeds, "walk"), is_ridden=False)
    links = [(paths.tail + stage, paths.head + stage, walking) for stage in (0, 2 * count)]
    served = [roads.segments(any_in_row(bus_speeds)[roads.way]) for roads in (paths, unwalkable)]
    for roads in served:
        riding = _link_values(roads, segment_minutes(roads, bus_speeds, "public"), is_ridden=True)
        links.append((roads.tail + count, roads.head + count, riding))
    stops = np.union1d(served[0].tail, served[0].head)
    for stage, minutes in ((0, wait), (count, 0.0)):
        one_way = np.broadcast_to([[minutes, 0, 0], [np.inf, 0, 0]], (len(stops), 2, 3))
        links.append((stops + stage, stops + stage + count, one_way))
    tail, head, values = (np.concatenate(column) for column in zip(*links, strict=True))
    leave_from = on_foot.node
    arrive_at = on_foot.node + 2 * count
    graph = Graph(tail, head, values, 3 * count, np.append(leave_from, arrive_at))
    km = on_foot.metres / 1000
    connectors = np.column_stack([60 * km / walk_kph, km, np.zeros(len(km))])
    return RoadRouter(graph, leave_from, arrive_at, connectors, _SHORTEST_RIDE_KM)


def _link_values(roads: Roads, minutes: Floats, *, is_ridden: bool) -> Floats:
    km = np.broadcast_to(roads.metres[:, None] / 1000, minutes.shape)
    return np.stack([minutes, km, km * is_ridden], axis=2)
