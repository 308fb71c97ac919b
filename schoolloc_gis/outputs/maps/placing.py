"""Finding room on a map, so that no symbol or label of a change is covered."""

from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Floats
from schoolloc_gis.outputs.maps.lettering import width_of
from schoolloc_gis.outputs.maps.marks import LEADING

_PUSHES = 400
# Right and left read best, then the corners, then above and below.
_DIRECTIONS = np.array(
    [(1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1), (0, -1), (0, 1)], float
)
NEAR = (1.5,)
FAR = (1.5, 6, 12, 20, 30, 45, 65, 90, 130, 180)
"""The gaps, in points, at which a label is tried."""
Anchor = Literal["start", "middle", "end"]


def spread(xy: Floats, reach: Floats, width: float, height: float) -> Floats:
    """Positions near the true ones, at which symbols stay in the frame and do not overlap.

    Args:
        xy: Where the symbols belong, in points.
        reach: Half the side of each symbol's square, in points.
        width: The frame's width, in points.
        height: The frame's height, in points.
    """
    if not len(xy):
        return xy.copy()
    turn = 2.4 * np.arange(len(xy))  # so that two at one address part in some direction
    at = xy + 1e-3 * np.column_stack([np.cos(turn), np.sin(turn)])
    edge = reach[:, None] + 0.15
    for _ in range(_PUSHES):
        at = np.clip(at, edge, (width, height) - edge)
        first, second = KDTree(at).query_pairs(2 * edge.max(), np.inf, output_type="ndarray").T
        apart = at[first] - at[second]
        distance = np.maximum(np.abs(apart).max(axis=1, keepdims=True), 1e-9)
        overlap = edge[first] + edge[second] - distance
        if not (overlap > 0).any():
            break
        push = 0.55 * apart / distance * (overlap + 0.2) * (overlap > 0)
        np.add.at(at, first, push)
        np.add.at(at, second, -push)
    return at


def text_size(lines: list[str], size: float, *, is_bold: bool = False) -> Floats:
    """The width and height that some lines take.

    Args:
        lines: The text, already broken into lines.
        size: The font's size, in points.
        is_bold: Whether the letters are bold, and so wider.
    """
    width = max(width_of(line, size, is_bold=is_bold) for line in lines)
    return np.array([width, size * LEADING * len(lines)])


class Room:
    """What is taken in a frame. Boxes are left, top, right and bottom."""

    def __init__(self, width: float, height: float) -> None:
        self._corner = np.array([width, height])
        self._taken = np.zeros((0, 4))
        self._busy = np.zeros((0, 2))

    def take(self, boxes: Floats) -> None:
        """Keep all labels off some boxes."""
        self._taken = np.vstack([self._taken, boxes])

    def avoid(self, xy: Floats) -> None:
        """Keep labels off some points, where there is a choice."""
        self._busy = np.vstack([self._busy, xy])

    def find(
        self,
        at: Floats,
        radius: float,
        size: Floats,
        gaps: tuple[float, ...],
        *,
        is_shy: bool = False,
    ) -> tuple[Floats, Anchor] | None:
        """Take the best free box beside a symbol, and say how to align text in it.

        Args:
            at: The symbol's centre, in points.
            radius: How far the symbol reaches, in points.
            size: The box's width and height, in points.
            gaps: The distances from the symbol at which to try the box, in points.
            is_shy: Whether to give up rather than cover a point that `avoid` was given.
        """
        direction = np.tile(_DIRECTIONS, (len(gaps), 1))
        gap = np.repeat(gaps, len(_DIRECTIONS))[:, None]
        slant = np.abs(direction).sum(axis=1, keepdims=True) ** -0.5
        start = at + direction * (radius + gap * slant)
        low = start + (direction - 1) / 2 * size
        boxes = np.hstack([low, low + size])
        is_free = (low >= 2).all(axis=1) & (low + size <= self._corner - 2).all(axis=1)
        is_free &= ~_overlaps(boxes, self._taken).any(axis=1)
        busy = self._busy[
            np.abs(self._busy - at).max(axis=1, initial=0) < size.max() + radius + max(gaps)
        ]
        covered = _overlaps(boxes, np.hstack([busy - 1, busy + 1])).sum(axis=1)
        if is_shy:
            is_free &= covered == 0
        if not is_free.any():
            return None
        # A leader that runs under another label points at the wrong name.
        along = np.stack([at + share * (start - at) for share in (0.5, 0.7, 0.9)]).reshape(-1, 2)
        crossed = (
            _overlaps(np.hstack([along, along]), self._taken).any(axis=1).reshape(3, -1).sum(axis=0)
        )
        cost = gap[:, 0] + 5 * np.minimum(covered, 6) + 12 * crossed * (gap[:, 0] > 2)
        best = int(np.argmin(np.where(is_free, cost + 0.1 * (np.arange(len(cost)) % 8), np.inf)))
        self.take(boxes[best] + (-1, -0.5, 1, 0.5))
        self.avoid(at + np.linspace(0, 1, int(gap[best, 0] / 3) + 1)[:, None] * (start[best] - at))
        anchors: tuple[Anchor, ...] = ("end", "middle", "start")
        return boxes[best], anchors[int(direction[best, 0]) + 1]


def _overlaps(boxes: Floats, others: Floats) -> np.ndarray:
    """By box and other box: whether they share any room."""
    a = boxes[:, None]
    b = others[None]
    return (
        (a[..., 0] < b[..., 2])
        & (a[..., 1] < b[..., 3])
        & (a[..., 2] > b[..., 0])
        & (a[..., 3] > b[..., 1])
    )
