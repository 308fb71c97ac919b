"""The layers and symbols of a plan that is shown by its boundaries."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.boundaries.colours import school_colours
from schoolloc_gis.outputs.boundaries.levels import Level, mapped_levels
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.qgis.elements import Rule, marker, part, quoted, symbol
from schoolloc_gis.result import Result, all_plans


@dataclass(frozen=True)
class Overlay:
    """One way to draw a layer of the GeoPackage.

    Attributes:
        title: What the list of layers calls it.
        layer: The layer's name in the GeoPackage.
        rule: Which features are drawn, and how. None leaves the layer its usual style.
        place: Of its level, among those that are mapped. The lowest, 0, starts switched on.
        subset: A filter on the layer's rows, or "".
    """

    title: str
    layer: str
    rule: Rule | None
    place: int
    subset: str = ""


def overlays(result: Result, plan: str, say: Language) -> dict[str, Overlay]:
    """By kind, from the top down: each level's schools, reassigned zones, outlines and boundaries.

    Args:
        result: Has the plan's figures and layers.
        plan: The plan's key in the summary.
        say: The reader's language.
    """
    found = {}
    today = f"{all_plans(result)[plan]['compared_with']}_boundaries"
    zones = f"{plan}_zones"
    levels = mapped_levels(result, plan)
    for place, level in enumerate(levels):
        suffix = f"_{place + 1}" if place else ""
        if len(levels) > 1:
            title = say.labelled(say("Schools"), level.title)
            subset = _without_other_levels(result, plan, level, levels)
            found[f"schools{suffix}"] = Overlay(title, f"{plan}_schools", None, place, subset)
        parts = {}
        if level.is_reassigned(result.layers[zones]).any():
            is_area = "Polygon" in " ".join(result.layers[zones].geom_type.dropna().unique())
            # A white line, as in print, would hide the plan's own and vanish in the legend.
            edge = part(
                "SimpleFill",
                style="no",
                outline_color=symbols.INK,
                outline_width=0.35,
                outline_style="dot",
            )
            outlines = ("", _of_level(result, today, level), symbol("fill", edge))
            parts["rezoned"] = say("Zones that change school"), zones, _rezoned(level, is_area)
            parts["outlines"] = say("Today's boundaries"), today, outlines
        coloured = coloured_boundaries(result, plan, level)
        parts["boundaries"] = say("Attendance boundaries"), f"{plan}_boundaries", coloured
        for kind, (title, layer, rule) in parts.items():
            found[kind + suffix] = Overlay(
                say.labelled(title, level.title) if level.title else title, layer, rule, place
            )
    return found


def _without_other_levels(result: Result, plan: str, level: Level, levels: list[Level]) -> str:
    """A filter that leaves out the schools which have boundaries at other levels only."""
    zoned = {own: set(np.ravel(own.schools(result.layers[f"{plan}_zones"]))) for own in levels}
    others = set[str]().union(*zoned.values()) - zoned[level]
    rows = np.flatnonzero(result.layers[f"{plan}_schools"]["id"].isin(others))
    return f"fid NOT IN ({', '.join(map(str, rows + 1))})" if len(rows) else ""


def coloured_boundaries(result: Result, plan: str, level: Level) -> Rule:
    """One level's boundaries, each in its school's colour.

    Args:
        result: Has the plan's figures and layers.
        plan: The plan's key in the summary.
        level: The set of boundaries to draw.
    """
    by_colour = defaultdict[str, list[str]](list)
    for id_, colour in sorted(school_colours(result).items()):
        by_colour[colour].append(quoted(id_))
    cases = " ".join(
        f"""WHEN "id" IN ({", ".join(ids)}) THEN '{colour}'""" for colour, ids in by_colour.items()
    )
    fill = part(
        "SimpleFill",
        {"fillColor": f"CASE {cases} END"},
        color=symbols.SCHOOL_COLOURS[0],
        outline_color=symbols.INK,
        outline_width=0.5,
    )
    return "", _of_level(result, f"{plan}_boundaries", level), symbol("fill", fill, opacity=0.8)


def _of_level(result: Result, layer: str, level: Level) -> str:
    return f'"level" = {quoted(level.label)}' if "level" in result.layers[layer] else ""


def _rezoned(level: Level, is_area: bool) -> Rule:
    def text_of(column: str) -> str:
        return "coalesce(\"{}\", '')".format(level.column(column).replace('"', '""'))

    before = text_of("zoned_school_before")
    after = text_of("zoned_school")
    if is_area:
        hatch = part("SimpleFill", color=symbols.INK, style="b_diagonal", outline_style="no")
        sign = symbol("fill", hatch)
    else:
        sign = symbol("marker", marker("line", symbols.INK, 3, angle=45, outline_color=symbols.INK))
    return "", f"{before} NOT IN ('', {after})", sign
