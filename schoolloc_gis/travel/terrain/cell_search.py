"""Dijkstra's search over cells and roads, at a cost that follows only the nodes that it visits."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.compiled import kernel
from schoolloc_gis.travel.heap import drop_top, lift

ENTRIES = 2
"""A point has two ways into the graph: its cell, and then a node on a road."""


class Links(NamedTuple):
    """The graph in one direction. Cells are the first nodes.

    Attributes:
        offsets: What each step adds to a cell's number.
        step_minutes: By cell and step; infinite where it is barred.
        step_km: By cell and step: its length.
        start: Where each node's other links start.
        head: Each such link's far node.
        values: Its minutes and km.
    """

    offsets: Ints
    step_minutes: Floats
    step_km: Floats
    start: Ints
    head: Ints
    values: Floats


class Points(NamedTuple):
    """The ends of trips.

    Attributes:
        node: By point and entry, or -1.
        km: By point and entry: how far off the node is.
        pace: Each point's minutes per km, on the way there.
        xy: Its place, in metres.
    """

    node: Ints
    km: Floats
    pace: Floats
    xy: Floats


class Wanted(NamedTuple):
    """The targets' entries by node, as linked lists that count from 1 and end in 0.

    Attributes:
        first: By node: the first entry there.
        following: By entry: the next at the same node.
        node_count: How many nodes have any.
    """

    first: Ints
    following: Ints
    node_count: int


class Scratch(NamedTuple):
    """One thread's arrays, each as long as the nodes. Searches leave `minutes` infinite.

    Attributes:
        minutes: The quickest way to each node so far.
        km: Its length.
        place: Where the node is in the heap.
        keys: A binary heap of minutes, from position 1.
        queued: Its nodes.
        visited: The nodes that the search has touched.
    """

    minutes: Floats
    km: Floats
    place: Ints
    keys: Floats
    queued: Ints
    visited: Ints


def new_scratch(node_count: int) -> Scratch:
    """Arrays for any number of searches, one after another."""
    size = node_count + 2
    km, keys = np.zeros((2, size))
    place, queued, visited = np.zeros((3, size), np.uint32)
    return Scratch(np.full(size, np.inf), km, place, keys, queued, visited)


def index_targets(targets: Points, node_count: int) -> Wanted:
    """Link up the entries at each node."""
    nodes = targets.node.ravel()
    entries = np.flatnonzero(nodes >= 0)
    entries = entries[np.argsort(nodes[entries], kind="stable")]
    is_first = np.diff(nodes[entries], prepend=-1) > 0
    first = np.zeros(node_count, np.int32)
    first[nodes[entries[is_first]]] = entries[is_first] + 1
    following = np.zeros(len(nodes), np.int32)
    following[entries[:-1]] = np.where(is_first[1:], 0, entries[1:] + 1)
    return Wanted(first, following, int(is_first.sum()))


@kernel
def search_from(
    links: Links, sources: Points, targets: Points, wanted: Wanted, limit: float, scratch: Scratch
) -> Floats:
    """A row of source, target, minutes and km for each trip within a limit.

    Args:
        links: The graph, in the direction from sources to targets.
        sources: The points to search from, one after another.
        targets: The points to find.
        wanted: From `index_targets`, for those targets.
        limit: The longest trip, in minutes. It must be finite.
        scratch: From `new_scratch`. No other thread may be using it.
    """
    found = np.empty((1024, 4))
    count = 0
    for source in range(len(sources.node)):
        visited = _spread(links, sources, source, wanted, limit, scratch)
        for index in range(visited):
            entry = wanted.first[scratch.visited[index]]
            while entry:
                target = (entry - 1) // ENTRIES
                way, minutes, km = _arrival(sources, source, targets, target, scratch)
                if way == (entry - 1) % ENTRIES and minutes <= limit:
                    if count == len(found):
                        found = _doubled(found)
                    found[count, 0] = source
                    found[count, 1] = target
                    found[count, 2] = minutes
                    found[count, 3] = km
                    count += 1
                entry = wanted.following[entry - 1]
        for index in range(visited):
            scratch.minutes[scratch.visited[index]] = np.inf
    return found[:count]


@kernel
def _spread(
    links: Links, sources: Points, source: int, wanted: Wanted, limit: float, scratch: Scratch
) -> int:
    """Search until the limit, or until all targets are found. Give the number of nodes touched."""
    offsets, step_minutes, step_km, start, head, values = links
    minutes, km, place, keys, queued, visited = scratch

    # numba writes an inner function into its callers, where a kernel would count references.
    def improve(node: int, key: float, length: float, size: int, touched: int) -> tuple[int, int]:
        if minutes[node] == np.inf:
            visited[touched] = node
            touched += 1
            size += 1
            place[node] = size
        minutes[node] = key
        km[node] = length
        lift(keys, queued, place, int(place[node]), node, key)
        return size, touched

    size = 0
    touched = 0
    for way in range(ENTRIES):
        if sources.node[source, way] >= 0:
            length = sources.km[source, way]
            key = length * sources.pace[source]
            size, touched = improve(sources.node[source, way], key, length, size, touched)
    left = wanted.node_count
    while size and left:
        node = queued[1]
        key = keys[1]
        size = drop_top(keys, queued, place, size)
        if wanted.first[node] > 0:
            left -= 1
        if node < len(step_minutes):
            for step in range(len(offsets)):
                reached = key + step_minutes[node, step]
                other = node + offsets[step]
                if reached <= limit and reached < minutes[other]:
                    length = km[node] + step_km[node, step]
                    size, touched = improve(other, reached, length, size, touched)
        if len(head):
            for link in range(start[node], start[node + 1]):
                reached = key + values[link, 0]
                if reached <= limit and reached < minutes[head[link]]:
                    length = km[node] + values[link, 1]
                    size, touched = improve(head[link], reached, length, size, touched)
    return touched


@kernel
def _arrival(
    sources: Points, source: int, targets: Points, target: int, scratch: Scratch
) -> tuple[int, float, float]:
    """The quicker of a target's entries, and the minutes and km of the whole trip by it."""
    quickest = (-1, np.inf, 0.0)
    for way in range(ENTRIES):
        node = targets.node[target, way]
        if node < 0:
            continue
        if way == 0 and node == sources.node[source, 0]:  # within one cell, the way is straight
            east = sources.xy[source, 0] - targets.xy[target, 0]
            north = sources.xy[source, 1] - targets.xy[target, 1]
            km = np.hypot(east, north) / 1000
            minutes = km * targets.pace[target]
        else:
            km = scratch.km[node] + targets.km[target, way]
            minutes = scratch.minutes[node] + targets.km[target, way] * targets.pace[target]
        if minutes < quickest[1]:
            quickest = (way, minutes, km)
    return quickest


@kernel
def _doubled(rows: Floats) -> Floats:
    longer = np.empty((2 * len(rows), rows.shape[1]))
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            longer[row, column] = rows[row, column]
    return longer
