"""Shrinks a road graph to the few nodes that matter, with every distance between them kept.

A node is removed by joining its neighbours directly. Most nodes only bend a road, and most others
have three or four neighbours, so a city shrinks to little more than its zones and schools.
"""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.compiled import kernel

# Each pass removes the nodes with at most so many neighbours. Dead ends go first: they add no link.
_PASSES = np.array([1, 2, 2, 3, 3, 4, 4, 5, 6, 7, 8, 10, 12])


@kernel
def contract(tail: Ints, head: Ints, values: Floats, is_kept: Bools) -> tuple[Ints, Ints, Floats]:
    """Remove the nodes that are cheap to remove, and join up their neighbours.

    The links that remain are one-way. They are given as their tails, their heads, and their values
    by link and measure.

    Args:
        tail: By link: its first node.
        head: By link: its second node.
        values: By link, direction (forward, backward) and measure. The first measure is the one to
            minimise, and is infinite where the link is barred. The others are added up along the
            way.
        is_kept: By node: whether it must stay.
    """
    measures = values.shape[2]
    room = 8 * len(tail) + 1024
    # Each node has a linked list of half-links; a barred direction is still there, as infinity.
    first = np.full(len(is_kept), -1, np.int32)
    following = np.empty(room, np.int32)
    target = np.empty(room, np.int32)
    cost = np.empty((room, measures))
    used = 0
    for link in range(len(tail)):
        if tail[link] == head[link]:
            continue
        for side in range(2):
            node, target[used] = (head[link], tail[link]) if side else (tail[link], head[link])
            following[used] = first[node]
            first[node] = used
            for m in range(measures):
                cost[used, m] = values[link, side, m]
            used += 1

    is_gone = np.zeros(len(is_kept), np.bool_)
    link_to = np.full(len(is_kept), -1, np.int32)
    leaving = np.empty(_PASSES[-1] + 1, np.int32)
    for most in _PASSES:
        for node in range(len(is_kept)):
            if is_kept[node] or is_gone[node] or used + most * most > room:
                continue
            degree = 0
            half = first[node]
            while half >= 0 and degree <= most:
                leaving[degree] = half
                degree = degree + 1
                half = following[half]
            if degree > most:
                continue
            is_gone[node] = True
            for own in range(degree):
                neighbour = target[leaving[own]]
                arriving = -1
                half = first[neighbour]
                previous = -1
                while half >= 0:
                    if target[half] != node:
                        link_to[target[half]] = half
                        previous = half
                    else:
                        if arriving < 0 or cost[half, 0] < cost[arriving, 0]:
                            arriving = half
                        if previous < 0:
                            first[neighbour] = following[half]
                        else:
                            following[previous] = following[half]
                    half = following[half]
                # With parallel links a neighbour comes twice, and is done the first time.
                onward_count = degree if arriving >= 0 else 0
                for other in range(onward_count):
                    onward = leaving[other]
                    end = target[onward]
                    if end == neighbour:
                        continue
                    half = link_to[end]
                    if half < 0:
                        half = used
                        link_to[end] = half
                        target[half] = end
                        following[half] = first[neighbour]
                        first[neighbour] = half
                        cost[half, 0] = np.inf
                        used = used + 1
                    if cost[arriving, 0] + cost[onward, 0] < cost[half, 0]:
                        for m in range(measures):
                            cost[half, m] = cost[arriving, m] + cost[onward, m]
                half = first[neighbour]
                while half >= 0:
                    link_to[target[half]] = -1
                    half = following[half]

    tails = np.empty(used, np.int32)
    halves = np.empty(used, np.int32)
    count = 0
    for node in range(len(is_kept)):
        half = -1 if is_gone[node] else first[node]
        while half >= 0:
            tails[count] = node
            halves[count] = half
            if cost[half, 0] < np.inf:  # a barred link is overwritten by the next
                count += 1
            half = following[half]
    heads = np.empty(count, np.int32)
    kept = np.empty((count, measures))
    for link in range(count):
        heads[link] = target[halves[link]]
        for m in range(measures):
            kept[link, m] = cost[halves[link], m]
    return tails[:count], heads, kept
