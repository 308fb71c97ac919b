"""The shapes, colours and classes of every map: in QGIS, in print and in the report.

Colours come from Okabe and Ito's palette and from ColorBrewer's schemes for colour-blind readers.
"""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from schoolloc_gis.result import Result

INK, PAPER, LAND, BORDER = "#1f2933", "#ffffff", "#efede6", "#c9c6bd"
FLOW, ORIGIN, TODAY, PLANNED = "#33518a", "#52606d", "#9aa5b1", "#0072b2"
ROADS = {"minor": ("#cbc3b0", 0.6), "main": ("#b3a88f", 1.4)}
"""Colour and width in pixels."""
CLOSED = "#c2410c"
BADGES = {"open": "★", "grow": "+", "shrink": "\u2212"}
DIAGNOSTICS = {
    "connector": "#9aa5b1",
    "far": "#e69f00",
    "cut off": "#d55e00",
    "disconnected": "#cc79a7",
}
_GRADES = ("#e69f00", "#56b4e9", "#004c7a", "#009e73", "#cc79a7", "#f0e442")
_NO_GRADE = "#9aa5b1"
OUTLINES = {
    "triangle": [(0, 1.15), (1.1, -0.8), (-1.1, -0.8)],
    "square": [(-0.8, 0.8), (0.8, 0.8), (0.8, -0.8), (-0.8, -0.8)],
    "diamond": [(0, 1.15), (1.15, 0), (0, -1.15), (-1.15, 0)],
    "circle": [
        (np.sin(angle), np.cos(angle)) for angle in np.linspace(0, 2 * np.pi, 20, endpoint=False)
    ],
    "pentagon": [
        (np.sin(angle), np.cos(angle)) for angle in np.linspace(0, 2 * np.pi, 5, endpoint=False)
    ],
}


@dataclass(frozen=True)
class Shading:
    """Classes of a column of the zones: the values between them, and a colour for each."""

    column: str
    breaks: tuple[float, ...]
    colours: tuple[str, ...]

    def classes(self) -> list[tuple[float, float, str]]:
        """The low end, high end and colour of each class."""
        ends = (-np.inf, *self.breaks, np.inf)
        return list(zip(ends[:-1], ends[1:], self.colours, strict=True))


MINUTES = Shading(
    "mean_minutes", (10, 15, 20, 30), ("#eff3e6", "#d9f0d3", "#bfe4c4", "#9bd3c8", "#74b9d1")
)
MINUTES_CHANGE = Shading(
    "minutes_change",
    (-5, -1, 1, 5, 10),
    ("#b2abd2", "#d8daeb", LAND, "#fee0b6", "#fdb863", "#e58f35"),
)
WELFARE_CHANGE = Shading("welfare_change", (-10, -5, -1, 1, 5), MINUTES_CHANGE.colours[::-1])


def type_symbols(result: Result) -> dict[str, tuple[str, float]]:
    """Each type's shape and relative size: the paper's triangle, square and diamond."""
    types = list(result.summary["provenance"]["settings"]["types"])
    shapes = ["circle"] * (len(types) > 3) + ["triangle", "square", "diamond", "pentagon"]
    sizes = np.linspace(0.9, 1.25, len(types)).tolist()
    return dict(zip(types, zip(cycle(shapes), sizes), strict=False))


def grade_colours(result: Result) -> dict[str, str]:
    """The colour of each performance grade that occurs, worst first; "" is no grade."""
    found = set(result.layers["baseline_schools"]["performance"])
    if len(found) == 1:
        return dict.fromkeys(found, PLANNED)
    utility = next(iter(result.summary["provenance"]["settings"]["groups"].values()))["performance"]
    grades = sorted(found - {""}, key=lambda grade: (utility.get(grade, 0), grade))
    return dict(zip(grades, cycle(_GRADES))) | ({"": _NO_GRADE} if "" in found else {})


def heavy_flow(result: Result) -> float:
    """The students on a line of full width, the same for all of a result's maps."""
    students = result.layers["baseline_flows"]["students"]
    drawn = students[students >= min_flow(result)]
    return float(drawn.quantile(0.98)) if len(drawn) else 1.0


def min_flow(result: Result) -> float:
    """The fewest students for whom a line is drawn."""
    return result.summary["provenance"]["settings"]["output"]["min_flow"]


def flow_opacity(weight: Any, lines: int) -> Any:
    """How dark a line is, by its share of `heavy_flow`. Light ones fade as a map gets busier."""
    faintest = float(np.clip(60 / max(lines, 1), 0.04, 0.3))
    return faintest + (0.65 - faintest) * weight
