"""QGIS styles for the layers, written as XML without QGIS."""

from typing import Any
from xml.etree.ElementTree import Element  # nosec B405: only writes XML

import numpy as np
import pandas as pd

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.boundaries.levels import mapped_levels
from schoolloc_gis.outputs.changes import arrows_per_school
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.qgis.boundary_styles import coloured_boundaries
from schoolloc_gis.outputs.qgis.elements import (
    Rule,
    line,
    marker,
    node,
    part,
    quoted,
    renderer,
    rgba,
    symbol,
    within,
)
from schoolloc_gis.outputs.qgis.fields import field_elements
from schoolloc_gis.outputs.reach.qgis import reach_rules
from schoolloc_gis.result import Result

IS_CHANGED = "\"action\" NOT IN ('keep', 'unused')"
YEAR_VARIABLE = "schoolloc_year"
"""In a plan with years, the variable of a project or layer that says which one is drawn."""
_IS_LATER = f'coalesce("year" > to_int(@{YEAR_VARIABLE}), false)'
# An atlas page names only its school and those that it shares students with, and draws their moves.
_ON_THE_PAGE = "var('named_' || @atlas_featureid)"
_IS_NAMED = f"array_contains(string_to_array({_ON_THE_PAGE}), to_string($id))"
_IS_OWN_MOVE = (
    f"if({_ON_THE_PAGE} IS NULL, true, "
    """attribute(@atlas_feature, 'id') IN ("from_site", "to_site") OR """
    """attribute(@atlas_feature, 'paired_with') IN ("from_site", "to_site"))"""
)
_CHANGE_MM = 4.0
_PAPER_MM = 4.2
_NAMES_BELOW_SCALE = 40_000
_SITES_BELOW_SCALE = 300_000
_FEW_SCHOOLS = 30
_FEW_BOUNDARIES = 150
_SHAPES = {
    "up": ("equilateral_triangle", 0, 1.35),
    "down": ("equilateral_triangle", 180, 1.35),
    "star": ("star", 0, 1.5),
    "square": ("square", 0, 0.85),
    "diamond": ("diamond", 0, 1.2),
    "plus": ("cross_fill", 0, 1.2),
}
"""QGIS's name for a shape of ours, its angle, and the factor that makes it look as large."""


def layer_kind(name: str) -> tuple[str, str]:
    """The plan that a layer belongs to ("" for the whole study's), and its kind."""
    plan, _, kind = name.rpartition("_")
    return plan, kind


def geometry_kind(layer: pd.DataFrame) -> str | None:
    """QGIS's word for a layer's geometry, or None if it has none."""
    if "geometry" not in layer:
        return None
    types = " ".join(layer.geom_type.dropna().unique())
    if "Polygon" in types:
        return "Polygon"
    return "Point" if "Point" in types else "Line"


def add_style(
    element: Element,
    result: Result,
    name: str,
    say: Language,
    only: str = "",
    rule: Rule | None = None,
) -> None:
    """Give a layer's element its symbols, labels and fields.

    Args:
        element: The XML of the layer in a project, or of its style.
        result: Has the layer.
        name: The layer's name, such as `baseline_schools`.
        say: The reader's language.
        only: Of a layer of schools, `changes` or `others` draws only those. "" draws all.
        rule: For another layer: one symbol in place of its usual ones.
    """
    layer = result.layers[name]
    plan, kind = layer_kind(name)
    element.extend(field_elements(layer, kind, result.summary.get("levels", {}), say))
    if "geometry" not in layer:
        return
    labels = None
    if kind == "schools":
        element.append(_school_renderer(result, layer, say, only))
        labels = _school_labels(layer, say, only, have_boundaries=bool(mapped_levels(result, plan)))
    elif kind == "places":
        element.append(node("renderer-v2", type="nullSymbol"))
        is_town = f'"kind" IN ({", ".join(map(quoted, symbols.TOWNS))})'
        labels = [
            (is_town, _label(9, symbols.PLACE, 7, fontItalic=1)),
            (f"NOT {is_town}", _label(6.5, symbols.PLACE, 2, 120_000, fontItalic=1)),
        ]
    else:
        element.append(renderer([rule] if rule else _rules(result, name, say)))
    if labels:
        rules = (
            node("rule", own, key=f"label{k}", filter=test) for k, (test, own) in enumerate(labels)
        )
        element.append(node("labeling", node("rules", *rules, key="root"), type="rule-based"))
    element.set("labelsEnabled", str(int(bool(labels))))


def _rules(result: Result, name: str, say: Language) -> list[Rule]:
    plan, kind = layer_kind(name)
    if kind == "zones" and "out_of_reach" in result.layers[name]:
        are_areas = geometry_kind(result.layers[name]) == "Polygon"
        return reach_rules(result, plan, say, are_areas=are_areas)
    if kind == "zones":
        return _zone_rules(symbols.shading_of(result, plan), result.layers[name], say)
    if kind == "flows":
        return _flow_rules(result, say)
    if kind == "moves":
        return [_move_rule(result, result.layers[name], say)]
    if kind == "boundaries" and (levels := mapped_levels(result, plan)):
        return [coloured_boundaries(result, plan, levels[0])]
    if kind in ("catchments", "boundaries"):
        outline = part("SimpleFill", style="no", outline_color=symbols.PLANNED, outline_width=0.5)
        return [("", "", symbol("fill", outline))]
    if kind == "roads":
        return [
            (say.word(rank), f'"rank" = {quoted(rank)}', line(colour, 0.26 * width))
            for rank, (colour, width) in symbols.ROADS.items()
        ]
    if kind == "diagnostics":
        return [
            (say.word(what), f'"kind" = {quoted(what)}', line(colour, 0.6))
            for what, colour in symbols.DIAGNOSTICS.items()
        ]
    return [("", "", symbol("marker", marker("circle", symbols.ORIGIN, 1.1, outline_style="no")))]


def _school_renderer(result: Result, schools: pd.DataFrame, say: Language, only: str) -> Element:
    is_paper = symbols.output_of(result)["map_style"] == "paper"
    counts = schools["action"].value_counts()
    rules = list[Rule]()
    for action in symbols.CHANGES:
        if only != "others" and action in counts:
            # The more symbols of its rank there are, the smaller each is drawn.
            rank = symbols.MAJOR if action in symbols.MAJOR else symbols.CHANGES
            rivals = schools["action"].isin(rank).sum()
            size = np.clip(26 / np.sqrt(rivals), 1.6, _CHANGE_MM) * (0.65 if is_paper else 1)
            sign = _change_symbol(action, size, is_beside=is_paper and action != "close")
            is_due = f" AND NOT {_IS_LATER}" if "year" in schools else ""
            rules.append((say.action(action), f'"action" = {quoted(action)}{is_due}', sign))
    if rules and "year" in schools:
        ring = marker("circle", symbols.PAPER, 2.2, outline_color=symbols.CLOSED, outline_width=0.4)
        rules.append((say("changes in a later year"), _IS_LATER, symbol("marker", ring)))
    if only == "changes":
        return renderer(rules) if _builds_many(schools) else _set_apart(renderer(rules))
    rules += _paper_rules(result, schools, say) if is_paper else _quiet_rules(schools, say)
    if "locked" in schools and (schools["locked"] & (schools["action"] == "keep")).any():
        square = marker("square", symbols.INK, 0.7, outline_style="no")
        rules.append(
            (say("Locked").lower(), '"locked" AND "action" = \'keep\'', symbol("marker", square))
        )
    if "unused" in counts:
        ring = marker("circle", symbols.PAPER, 1, outline_color=symbols.TODAY, outline_width=0.15)
        rules.append((say.action("unused"), "\"action\" = 'unused'", symbol("marker", ring)))
    return renderer(rules)


def _builds_many(schools: pd.DataFrame) -> bool:
    """Whether a plan for reach has so many new schools that names or rings would hide the map."""
    return "build_order" in schools and bool(schools["build_order"].count() > _FEW_SCHOOLS)


def _change_symbol(action: str, size: float, *, is_beside: bool) -> Element:
    shape, colour = symbols.CHANGES[action]
    name, angle, factor = _SHAPES.get(shape, (shape, 0, 1))
    common: dict[str, Any] = {
        "level": 2 if action in symbols.MAJOR else 1,
        "outline_color": symbols.PAPER,
    }
    offset = "0,0"
    if is_beside:
        offset = "-2.4,2.4" if angle else "2.4,-2.4"  # an offset turns with its symbol
    parts = [
        marker(
            name,
            colour,
            size * factor,
            angle=angle,
            offset=offset,
            outline_width=size / 16,
            **common,
        )
    ]
    if shape == "minus":  # no simple marker is a bar
        common |= {"symbol_width": round(1.15 * size, 2), "symbol_height": round(0.45 * size, 2)}
        common |= {"color": colour, "offset": offset, "outline_width": size / 16}
        parts = [part("EllipseMarker", symbol_name="rectangle", **common)]
    if action == "close":
        parts.append(marker("cross2", symbols.PAPER, 0.4 * size, outline_width=size / 8, **common))
    return symbol("marker", *parts)


def _set_apart(inner: Element) -> Element:
    """A renderer that sets symbols which would cover each other around their common place."""
    centre = symbol("marker", marker("circle", symbols.INK, 0.5, outline_style="no"))
    centre.set("name", "centerSymbol")
    return node(
        "renderer-v2", inner, centre, type="pointDisplacement", tolerance=2.2, toleranceUnit="MM",
        placement=1, circleWidth=0.1, circleColor=rgba(symbols.TODAY), circleRadiusAddition=-1,
    )  # fmt: skip


def _quiet_rules(schools: pd.DataFrame, say: Language) -> list[Rule]:
    seats = schools.loc[symbols.sets_scale(schools), "capacity"]
    usual = float(np.clip(22 / np.sqrt(max(len(seats), 1)), 1.2, 2.8))
    # An atlas draws its legend as if for the page's school, which may have no seats.
    middle = f"{seats.median() if len(seats) else 1:g}"
    size = f'{usual:.2f} * sqrt(coalesce(nullif("capacity", 0), {middle}) / {middle})'
    return [
        (
            label,
            "\"action\" = 'keep' AND "
            + within(f'round({_in_year("enrolment", schools)} / "capacity", 3)', low, high),
            symbol(
                "marker",
                marker(
                    "circle",
                    colour,
                    usual,
                    {"size": size},
                    outline_color=symbols.ORIGIN,
                    outline_width=0.15,
                ),
            ),
        )
        for (low, high, colour), label in zip(
            symbols.FULLNESS.classes(), say.fullness_labels(), strict=True
        )
    ]


def _paper_rules(result: Result, schools: pd.DataFrame, say: Language) -> list[Rule]:
    rules = []
    for kind, (shape, size) in symbols.type_symbols(result).items():
        for grade, colour in symbols.grade_colours(result).items():
            if ((schools["type"] == kind) & (schools["performance"] == grade)).any():
                label = ", ".join(say.word(word) for word in (kind, grade) if word)
                test = (
                    f'"type" = {quoted(kind)} AND coalesce("performance", \'\') = {quoted(grade)}'
                )
                across = _PAPER_MM * size * (0.8 if shape == "square" else 1)
                sign = marker(shape, colour, across, outline_color=symbols.PAPER, outline_width=0.3)
                rules.append((label, test, symbol("marker", sign)))
    return rules


def _zone_rules(shading: symbols.Shading, zones: pd.DataFrame, say: Language) -> list[Rule]:
    def fill(colour: str) -> Element:
        if geometry_kind(zones) != "Polygon":
            size = float(np.clip(140 / np.sqrt(len(zones)), 2.5, 7))
            parts = [marker("circle", colour, size, outline_style="no")]
            stroke = marker("line", symbols.HATCH, size, angle=45, outline_color=symbols.HATCH)
            if colour in symbols.HATCHED:
                parts.append(stroke)
            return symbol("marker", *parts)
        parts = [part("SimpleFill", color=colour, outline_color=symbols.PAPER, outline_width=0.15)]
        hatch = part("SimpleFill", color=symbols.HATCH, style="b_diagonal", outline_style="no")
        if colour in symbols.HATCHED:
            parts.append(hatch)
        return symbol("fill", *parts)

    value = _in_year(shading.column, zones)
    if symbols.LAND in shading.colours:
        value = f"coalesce({value}, 0)"
        rest = []
    else:
        rest = [(say("no students placed"), f"{value} IS NULL", fill(symbols.LAND))]
    classes = zip(shading.classes(), say.class_labels(shading), strict=True)
    return [
        *(
            (label, within(value, low, high), fill(colour))
            for (low, high, colour), label in classes
        ),
        *rest,
    ]


def _in_year(column: str, layer: pd.DataFrame) -> str:
    """The expression for a column in the year that is drawn, where the layer has it by year."""
    if not layer.columns.str.fullmatch(rf"{column}_\d{{4}}").any():
        return f'"{column}"'
    return f"coalesce(attribute($currentfeature, '{column}_' || @{YEAR_VARIABLE}), \"{column}\")"


def _move_rule(result: Result, moves: pd.DataFrame, say: Language) -> Rule:
    width = f'(0.15 + "students" / {max(moves["students"].max(), 10):g})'
    shaft = part("SimpleLine", {"outlineWidth": width}, line_color=symbols.ARROW, line_width=0.5)
    # At the arrow's end, the school would hide its head.
    head = part("MarkerLine", placement="centralpoint", rotate=1)
    head.append(
        symbol(
            "marker",
            marker(
                "filled_arrowhead",
                symbols.ARROW,
                3,
                {"size": f"2.6 + 1.8 * {width}"},
                outline_style="no",
            ),
        )
    )
    test = f'"rank" <= {arrows_per_school(moves)} AND "students" >= {symbols.min_flow(result):g}'
    test += f" AND {_IS_OWN_MOVE}"
    if "year" in moves:
        test += f" AND NOT {_IS_LATER}"
    return say("students who change school"), test, symbol("line", shaft, head, opacity=0.85)


def _flow_rules(result: Result, say: Language) -> list[Rule]:
    least = symbols.min_flow(result)
    heavy = symbols.heavy_flow(result)
    steps = [heavy * share for share in (0.25, 0.6) if heavy * share > 1.5 * least]
    ends = sorted({least, *(float(f"{step:.1g}") for step in steps)})
    return [
        (
            say("Trips of {low:g} students or more", low=low),
            within('"students"', low, high),
            line(symbols.FLOW, 0.15 + 0.3 * rank, 0.3 + 0.2 * rank),
        )
        for rank, (low, high) in enumerate(zip(ends, [*ends[1:], np.inf], strict=True))
    ]


def _school_labels(
    schools: pd.DataFrame, say: Language, only: str, *, have_boundaries: bool
) -> list[tuple[str, Element]]:
    """Changes are always named, but on a crowded map the resized schools only from close by."""
    is_major = f'"action" IN ({", ".join(map(quoted, symbols.MAJOR))})'
    changed = schools["action"].isin(symbols.CHANGES).sum()
    kept = (schools["action"] == "keep").sum()
    # The scale from which each kind is named. With 0 it always is.
    major_scale = _SITES_BELOW_SCALE if _builds_many(schools) else 0
    minor_scale = _NAMES_BELOW_SCALE if changed > _FEW_SCHOOLS else 0
    # A coloured boundary means little without the name of its school.
    few = _FEW_BOUNDARIES if have_boundaries else _FEW_SCHOOLS
    kept_scale = _NAMES_BELOW_SCALE // 2 if kept > few else 0
    changes = [
        (is_major, _label(8, symbols.INK, 10, major_scale, fontWeight=75)),
        (
            f"{IS_CHANGED} AND NOT {is_major}",
            _label(7.5, symbols.INK, 8, minor_scale, fontWeight=75),
        ),
    ]
    others = [("\"action\" = 'keep'", _label(7, symbols.ORIGIN, 4, kept_scale))]
    rules = {"changes": changes, "others": others, "": changes + others}[only]
    is_subject = "$id = @atlas_featureid"
    if "paired_with" in schools:
        is_subject = f"""({is_subject} OR "id" IS attribute(@atlas_feature, 'paired_with'))"""
    on_a_page = [
        (f"{_IS_NAMED} AND {is_subject}", _label(8.5, symbols.INK, 10, fontWeight=75)),
        (f"{_IS_NAMED} AND NOT ({is_subject})", _label(7, symbols.ORIGIN, 6)),
    ]
    # As in the report, a school that has only an id is not labelled with a bare number.
    unnamed = f"""replace({quoted(say("School {id}", id="#"))}, '#', replace("id", 'zone:', ''))"""
    name = f"""if("name" = "id" AND strpos("id", ' ') = 0, {unnamed}, "name")"""
    dated = name
    if "year" in schools:
        dated += """ || ' (' || "year" || ')'"""
    for text, labels in ((dated, changes), (name, others + on_a_page)):
        for _, label in labels:
            label[0].attrib |= {"fieldName": text, "isExpression": "1"}
    own = {"changes": IS_CHANGED, "others": f"NOT ({IS_CHANGED})", "": "true"}[only]
    return [(f"{test} AND {_ON_THE_PAGE} IS NULL", label) for test, label in rules] + [
        (f"{own} AND {test}", label) for test, label in on_a_page
    ]


def _label(size: float, colour: str, priority: int, below_scale: int = 0, **font: Any) -> Element:
    """The settings of a label of names. It asks for no font by name, so QGIS uses its own."""
    font.setdefault("fontWeight", 50)
    halo = node("text-buffer", bufferDraw=1, bufferSize=0.7, bufferColor=rgba(symbols.PAPER))
    return node(
        "settings",
        node(
            "text-style",
            halo,
            fieldName="name",
            isExpression=0,
            fontSize=size,
            textColor=rgba(colour),
            **font,
        ),
        node("text-format", autoWrapLength=24, useMaxLineLengthForAutoWrap=1, multilineAlign=3),
        node("placement", placement=6, offsetType=1, dist=0.4, distUnits="MM", priority=priority),
        node(
            "rendering",
            drawLabels=1,
            obstacle=1,
            obstacleFactor=priority / 5,
            scaleVisibility=int(below_scale > 0),
            scaleMin=1,
            scaleMax=below_scale,
        ),
    )
