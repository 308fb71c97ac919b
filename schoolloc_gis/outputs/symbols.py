"""The shapes, colours and classes of every map: in QGIS, in print and in the report.

Colours come from Okabe and Ito's palette and from ColorBrewer's schemes for colour-blind readers.
"""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.result import Result, all_plans

INK = "#1f2933"
PAPER = "#ffffff"
LAND = "#f3f1ea"
BORDER = "#c9c6bd"
FLOW = "#33518a"
ORIGIN = "#52606d"
TODAY = "#9aa5b1"
PLANNED = "#0072b2"
ROADS = {"minor": ("#d3ccbb", 0.6), "main": ("#b9af98", 1.4)}
"""Colour and width in pixels."""
CLOSED = "#c2410c"
ARROW = "#1f2933"
PLACE = "#7a6f58"
HATCH = "#3d7ea6"
CHANGES = {
    "close": ("circle", CLOSED),
    "open": ("star", "#007a5a"),
    "pair": ("square", "#33518a"),
    "drop_levels": ("minus", "#a3246b"),
    "add_levels": ("plus", "#00707f"),
    "change_levels": ("diamond", "#6b5200"),
    "grow": ("up", "#0060a0"),
    "shrink": ("down", "#8a4b9c"),
}
"""The shape and colour of each change. The shape alone tells them apart."""
SPAN_CHANGES = ("pair", "drop_levels", "add_levels", "change_levels")
"""The changes to the levels of a school that stays open."""
MAJOR = ("close", "open")
"""The changes that matter most, which stay large and named on a crowded map."""
TOWNS = ("city", "town")
DIAGNOSTICS = {
    "connector": "#9aa5b1",
    "far": "#e69f00",
    "cut off": "#d55e00",
    "disconnected": "#cc79a7",
    "gap": "#000000",
}
_GRADES = ("#e69f00", "#56b4e9", "#004c7a", "#009e73", "#cc79a7", "#f0e442")
SCHOOL_COLOURS = (
    "#77aadd",
    "#eedd88",
    "#ee8866",
    "#99ddff",
    "#44bb99",
    "#ffaabb",
    "#bbcc33",
    "#aa88cc",
    "#c99a3c",
)
"""For boundaries. The first seven are from Paul Tol's light scheme for colour-blind readers."""
_NO_GRADE = "#9aa5b1"
OUTLINES = {
    "up": [(0, 1.05), (1.12, -0.9), (-1.12, -0.9)],
    "down": [(0, -1.05), (-1.12, 0.9), (1.12, 0.9)],
    "star": [
        (reach * np.sin(k * np.pi / 5), reach * np.cos(k * np.pi / 5))
        for k, reach in enumerate((1.15, 0.6) * 5)
    ],
    "minus": [(-1.15, 0.45), (1.15, 0.45), (1.15, -0.45), (-1.15, -0.45)],
    "plus": [
        (x * cos + y * sin, y * cos - x * sin)
        for cos, sin in ((1, 0), (0, 1), (-1, 0), (0, -1))
        for x, y in ((-0.4, 1.15), (0.4, 1.15), (0.4, 0.4))
    ],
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


_LOSSES = ("#fddaa8", "#fbb871", "#e68a3f")
HATCHED = ("#d6e8f3", "#a6cde6")
"""Gains are hatched, because in grey print they are as dark as losses."""
MINUTES = Shading(
    "mean_minutes", (10, 15, 20, 30), ("#eaf4d9", "#d3ebc3", "#b4dfbd", "#8ccbbd", "#68b2c2")
)
MINUTES_CHANGE = Shading("minutes_change", (-1, -0.2, 0.2, 1, 3), (*HATCHED[::-1], LAND, *_LOSSES))
WELFARE_CHANGE = Shading("welfare_change", (-3, -1, -0.2, 0.2, 1), MINUTES_CHANGE.colours[::-1])
OUT_OF_REACH = ("#fde0b2", "#f59b42", "#b3300a")
"""From few students to many."""
NEWLY_REACHED = "#74b9e0"
WITHIN_REACH = "#e4e4e0"
FULLNESS = Shading("utilisation", (0.7, 0.95), (PAPER, "#c5ccd4", "#74808e"))


def output_of(result: Result) -> dict[str, Any]:
    """The `[output]` table that a result is drawn under."""
    stored = result.summary["provenance"]["settings"]["output"]
    return {"map_style": "changes", "all_trips": False} | stored


def shading_of(result: Result, name: str) -> Shading:
    """What a plan's zones are shaded by. A trip that gets shorter can still be a loss."""
    plan = all_plans(result)[name]
    if plan["compared_with"] == name:
        return MINUTES
    return MINUTES_CHANGE if plan["welfare_change"] is None else WELFARE_CHANGE


def type_symbols(result: Result) -> dict[str, tuple[str, float]]:
    """Each type's shape and relative size: the paper's triangle, square and diamond."""
    types = list(result.summary["provenance"]["settings"]["types"])
    shapes = ["triangle", "square", "diamond", "pentagon"]
    if len(types) > 3:
        shapes.insert(0, "circle")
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


def sets_scale(schools: pd.DataFrame) -> Bools:
    """Which schools the size of dots is fitted to.

    A register can list many that teach none of the study's levels, each with a token few seats.
    """
    is_open = schools["capacity"] > 0
    return (is_open & (schools.get("levels") != "")).to_numpy()


def fullness_classes(fullness: Floats) -> Ints:
    """Each school's class in `FULLNESS`, from its students over its seats."""
    return np.digitize(np.nan_to_num(fullness).round(3), FULLNESS.breaks)


def heavy_flow(result: Result) -> float:
    """The students on a line of full width, the same for all of a result's maps."""
    students = result.layers["baseline_flows"]["students"]
    drawn = students[students >= min_flow(result)]
    return float(drawn.quantile(0.98)) if len(drawn) else 1.0


def min_flow(result: Result) -> float:
    """The fewest students for whom a line is drawn."""
    return output_of(result)["min_flow"]


def flow_opacity(weight: Any, lines: int) -> Any:
    """How dark a line is, by its share of `heavy_flow`. Light ones fade as a map gets busier."""
    faintest = float(np.clip(60 / max(lines, 1), 0.04, 0.3))
    return faintest + (0.65 - faintest) * weight
