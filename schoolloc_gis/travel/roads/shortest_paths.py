"""Shortest paths between many nodes of a graph."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, run_starts
from schoolloc_gis.compiled import kernel
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.travel.heap import drop_top, lift
from schoolloc_gis.travel.roads.contraction import contract

_SOURCES_PER_TASK = 16


@dataclass(frozen=True)
class Legs:
    """Paths between points: their positions in the two lists given, and measures, minutes first."""

    start: Ints
    end: Ints
    values: Floats

    def rows(self, which: np.ndarray) -> "Legs":
        """Some of the paths."""
        return Legs(self.start[which], self.end[which], self.values[which])


def joined(parts: list[Legs]) -> Legs:
    """Several sets of paths as one."""
    return Legs(
        *(
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("start", "end", "values")
        )
    )


class Graph:
    """A graph that is ready for queries between some of its nodes, the terminals."""

    def __init__(
        self, tail: Ints, head: Ints, values: Floats, node_count: int, terminals: Ints
    ) -> None:
        """Shrink a graph, keeping the distances between its terminals.

        Args:
            tail: By link: its first node.
            head: By link: its second node.
            values: By link, direction (forward, backward) and measure. The first measure is
                minutes, which are infinite where the link is barred.
            node_count: How many nodes there are.
            terminals: The nodes at which paths may start or end.
        """
        is_kept = np.zeros(node_count, bool)
        is_kept[terminals] = True
        links = tail.astype(np.int32), head.astype(np.int32), np.ascontiguousarray(values, float)
        tail, head, self._values = contract(*links, is_kept)
        is_kept[tail] = True
        is_kept[head] = True
        self._number = np.cumsum(is_kept) - 1
        self._count = int(is_kept.sum())
        self._ends = self._number[tail], self._number[head]

    def between(self, starts: Ints, ends: Ints, limit: float = np.inf) -> Legs:
        """The quickest path from each start to each end, where there is one within a limit.

        Args:
            starts: Terminals, by their numbers in the graph as it was given.
            ends: Other terminals, or the same.
            limit: The longest path, in minutes.
        """
        is_backward = len(ends) < len(starts)
        sources, targets = (ends, starts) if is_backward else (starts, ends)
        sources = self._number[sources]
        targets = self._number[targets]
        tail, head = self._ends[::-1] if is_backward else self._ends
        order = np.argsort(tail, kind="stable")
        links = run_starts(tail[order], self._count), head[order].astype(np.uint32)
        costs = np.ascontiguousarray(self._values[order, 0]), self._values[order]

        def search(first: int) -> Legs:
            some = sources[first : first + _SOURCES_PER_TASK]
            found = np.empty((len(some), len(targets), self._values.shape[1]))
            _dijkstra(*links, *costs, some, targets, float(limit), found)
            source, target = np.nonzero(np.isfinite(found[:, :, 0]))
            pair = (source + first).astype(np.int32), target.astype(np.int32)
            return Legs(*(pair[::-1] if is_backward else pair), found[source, target])

        return joined(map_in_threads(search, range(0, max(len(sources), 1), _SOURCES_PER_TASK)))


@kernel
def _dijkstra(
    start: Ints,
    head: Ints,
    cost: Floats,
    values: Floats,
    sources: Ints,
    targets: Ints,
    limit: float,
    found: Floats,
) -> None:
    """Fill in `found`, by source, target and measure. Its minutes are infinite past the limit.

    The links of a node run from its `start` to the next node's. `cost` is the first of their
    `values`, kept apart because the inner loop reads nothing else.
    """
    nodes = len(start) - 1
    measures = values.shape[1]
    best = np.empty(nodes)
    carried = np.zeros((nodes, measures))
    parent = np.zeros(nodes, np.uint32)
    via = np.zeros(nodes, np.uint32)
    keys = np.empty(len(head) + 2)
    queued = np.empty(len(head) + 2, np.uint32)
    for index in range(len(sources)):
        source = sources[index]
        for node in range(nodes):
            best[node] = np.inf
        # A node that improves is put in the heap again, and its older entry is skipped.
        best[source] = 0.0
        keys[1] = 0.0
        queued[1] = source
        size = 1
        while size:
            key = keys[1]
            node = queued[1]
            size = drop_top(keys, queued, None, size)
            if key > best[node]:
                continue
            for m in range(1, measures):
                carried[node, m] = (
                    0.0 if node == source else carried[parent[node], m] + values[via[node], m]
                )
            for link in range(np.uint64(start[node]), np.uint64(start[node + 1])):
                reached = key + cost[link]
                other = head[link]
                if reached < best[other] and reached <= limit:
                    best[other] = reached
                    parent[other] = node
                    via[other] = link
                    size += 1
                    lift(keys, queued, None, size, other, reached)
        for target in range(len(targets)):
            found[index, target, 0] = best[targets[target]]
            for m in range(1, measures):
                found[index, target, m] = carried[targets[target], m]
