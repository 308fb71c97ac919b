"""The binary heap of Dijkstra's search, whose top is the node with the fewest minutes.

It starts at position 1, so the children of position n are 2n and 2n + 1. Its arrays need room for
one more entry than it ever holds.
"""

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.compiled import inner_kernel


@inner_kernel
def lift(keys: Floats, queued: Ints, place: Ints | None, at: int, node: int, key: float) -> None:
    """Put a node in the heap at some position, and move it up past all larger keys.

    Args:
        keys: By position: the minutes.
        queued: By position: the node.
        place: By node: its position. None if the search never lowers a key.
        at: The position after the last one for a new entry, or the node's own to lower its key.
        node: The node.
        key: Its minutes.
    """
    while at > 1 and keys[at >> 1] > key:
        keys[at] = keys[at >> 1]
        queued[at] = queued[at >> 1]
        if place is not None:
            place[queued[at]] = at
        at >>= 1
    keys[at] = key
    queued[at] = node
    if place is not None:
        place[node] = at


@inner_kernel
def drop_top(keys: Floats, queued: Ints, place: Ints | None, size: int) -> int:
    """Remove the entry at position 1, and give the heap's new size.

    Args:
        keys: By position: the minutes.
        queued: By position: the node.
        place: By node: its position. None if the search never lowers a key.
        size: How many entries there are, at least 1.
    """
    last_key = keys[size]
    last_node = queued[size]
    size -= 1
    at = 1
    while 2 * at <= size:
        # The smaller child, without an `if`, which the processor would guess wrong half the time.
        child = 2 * at + (keys[2 * at + 1] < keys[2 * at])
        if keys[child] >= last_key:
            break
        keys[at] = keys[child]
        queued[at] = queued[child]
        if place is not None:
            place[queued[at]] = at
        at = child
    keys[at] = last_key
    queued[at] = last_node
    if place is not None:
        place[last_node] = at
    return size
