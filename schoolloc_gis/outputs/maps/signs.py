"""The symbols that maps and their legends share."""

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.maps.marks import Dots, Lines, Mark, Paint, polyline

_BEND = 0.13


def change_signs(action: str, at: Floats, radius: float) -> list[Mark]:
    """The symbol of a change at each of some places.

    Args:
        action: One of `symbols.CHANGES`.
        at: The centres, in points.
        radius: How far each symbol reaches, in points.
    """
    shape, colour = symbols.CHANGES[action]
    marks: list[Mark] = [
        outlines(shape, at, radius, Paint(colour, symbols.PAPER, radius / 7), "change")
    ]
    if action == "close":
        arms = 0.42 * radius * np.array([(-1, -1), (1, 1), (-1, 1), (1, -1)])
        xy = (at[:, None] + arms).reshape(-1, 2)
        marks.append(
            Lines(xy, np.arange(len(xy)) % 2 == 0, Paint(None, symbols.PAPER, radius / 3.6))
        )
    return marks


def outlines(shape: str, at: Floats, radius: float, paint: Paint, role: str = "") -> Lines:
    """One of `symbols.OUTLINES` at each of some places.

    Args:
        shape: The key of the outline.
        at: The centres, in points.
        radius: How far each symbol reaches, in points.
        paint: The fill and the outline.
        role: The class by which a page's styles and tests find it.
    """
    ring = radius * np.array(symbols.OUTLINES[shape]) * (1, -1)
    xy = (at[:, None] + ring).reshape(-1, 2)
    return Lines(xy, np.arange(len(xy)) % len(ring) == 0, paint, role)


def school_dots(at: Floats, radius: Floats, fullness: Floats) -> list[Mark]:
    """Schools that stay as they are: the larger the more seats, and the darker the fuller.

    Args:
        at: The centres, in points.
        radius: Each dot's radius, in points.
        fullness: Each school's students over its seats.
    """
    rank = symbols.fullness_classes(fullness)
    edge = float(np.clip(np.median(radius) / 6, 0.15, 0.45)) if len(radius) else 0
    return [
        Dots(at[rank == k], radius[rank == k], Paint(colour, symbols.ORIGIN, edge))
        for k, colour in enumerate(symbols.FULLNESS.colours)
        if (rank == k).any()
    ]


def arrow_path(start: Floats, end: Floats, clear: tuple[float, float]) -> Floats:
    """The middle line of a bent arrow that keeps clear of its two ends; empty if too short.

    Args:
        start: The centre of the school that is left, in points.
        end: The centre of the school that is joined, in points.
        clear: The gaps to leave at the start and at the end, in points.
    """
    step = end - start
    bend = (start + end) / 2 + _BEND * np.array([step[1], -step[0]])
    length = float(np.hypot(*step))
    if length < sum(clear) + 4:
        return np.zeros((0, 2))
    t = np.linspace(clear[0] / length, 1 - clear[1] / length, 16)[:, None]
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * end


def arrow(path: Floats, width: float) -> Mark:
    """An arrow along a line, which widens to its head."""
    run = np.append(0, np.cumsum(np.hypot(*np.diff(path, axis=0).T)))
    head = min(2.6 + 1.5 * width, 0.7 * run[-1])
    along = np.linspace(0, run[-1] - head, 8)
    shaft = np.column_stack([np.interp(along, run, each) for each in path.T])
    ahead = np.diff(np.vstack([shaft, path[-1]]), axis=0)
    across = ahead[:, ::-1] * (1, -1) / np.hypot(*ahead.T)[:, None]
    side = across * np.linspace(0.3, 0.5, len(shaft))[:, None] * width
    barb = across[-1] * max(0.5 * head, 0.8 * width)
    ring = [*(shaft + side), shaft[-1] + barb, path[-1], shaft[-1] - barb, *(shaft - side)[::-1]]
    return polyline(np.array(ring), Paint(symbols.ARROW, opacity=0.85))
