"""What a page is drawn with. Positions are in points, from the top left."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import shapely

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.outputs import symbols

LEADING = 1.18
"""The distance between lines of text, over its size."""
Style = Literal["normal", "bold", "italic"]


@dataclass(frozen=True, eq=False)
class Paint:
    """How a shape is filled and outlined. A colour of None leaves that out."""

    fill: str | None = None
    stroke: str | None = None
    width: float = 0.5
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines, or with a fill the rings of areas. `is_first` marks where each starts."""

    xy: Floats
    is_first: Bools
    paint: Paint
    role: str = ""


@dataclass(frozen=True, eq=False)
class Dots:
    """Circles."""

    xy: Floats
    radius: Floats
    paint: Paint


@dataclass(frozen=True)
class Text:
    """Lines of text. `y` is the top of the first, and `x` is where `anchor` says."""

    x: float
    y: float
    lines: tuple[str, ...]
    size: float
    colour: str = symbols.INK
    anchor: Literal["start", "middle", "end"] = "start"
    style: Style = "normal"
    has_halo: bool = False
    role: str = ""

    def baseline(self, line: int) -> float:
        """Where the letters of one line stand."""
        return self.y + self.size * (0.9 + LEADING * line)


Mark = Lines | Dots | Text


@dataclass
class Page:
    """Marks from the bottom up, each with how far it is moved. It grows to hold what is added."""

    width: float
    height: float = 0.0
    marks: list[tuple[Mark, float, float]] = field(default_factory=list)

    def add(self, marks: Iterable[Mark], x: float = 0.0, y: float = 0.0) -> None:
        """Draw some marks on top.

        Args:
            marks: What to draw, from the bottom up.
            x: How far to move them to the right, in points.
            y: How far to move them down, in points.
        """
        self.marks += [(mark, x, y) for mark in marks]

    def place(self, other: "Page", x: float, y: float) -> None:
        """Draw another page on top.

        Args:
            other: The page to draw. This one grows downwards to hold it.
            x: Where its left edge goes, in points.
            y: Where its top edge goes, in points.
        """
        self.marks += [(mark, x + dx, y + dy) for mark, dx, dy in other.marks]
        self.height = max(self.height, y + other.height)

    def append(self, other: "Page", gap: float = 0.0) -> None:
        """Draw another page below all that is there."""
        self.place(other, 0, self.height + gap)


def polyline(xy: Floats | list[tuple[float, float]], paint: Paint, role: str = "") -> Lines:
    """One line, or one ring if it has a fill.

    Args:
        xy: Its vertices, in points.
        paint: The fill and the outline.
        role: The class by which a page's styles and tests find it.
    """
    return Lines(np.array(xy, float), np.arange(len(xy)) == 0, paint, role)


def rectangle(x: float, y: float, width: float, height: float, paint: Paint) -> Lines:
    """A rectangle, from its top left corner.

    Args:
        x: Its left edge, in points.
        y: Its top edge, in points.
        width: How far it reaches to the right, in points.
        height: How far it reaches down, in points.
        paint: The fill and the outline.
    """
    return polyline(
        [(x, y), (x + width, y), (x + width, y + height), (x, y + height), (x, y)], paint
    )


def traced(shapes: np.ndarray, paint: Paint) -> Lines:
    """The lines of some geometry that is in points already, or the rings of its polygons."""
    parts = shapely.get_parts(shapes)
    is_area = shapely.get_dimensions(parts) == 2
    if is_area.any():
        parts = shapely.get_rings(shapely.normalize(parts[is_area]))  # holes run the other way
    xy, line = shapely.get_coordinates(parts, return_index=True)
    return Lines(xy, np.diff(line, prepend=-1) > 0, paint)
