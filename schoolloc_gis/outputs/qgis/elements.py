"""The pieces of QGIS's XML that styles, projects and layouts are made of."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from xml.etree.ElementTree import Element, SubElement  # nosec B405: only writes XML

import numpy as np
from pyproj import CRS

from schoolloc_gis.study.readers.text import printable

Rule = tuple[str, str, Element]
"""A label, the filter expression and the symbol."""


def node(tag: str, *children: Element, text: str | None = None, **attributes: Any) -> Element:
    """An element. Its attributes may be numbers."""
    element = Element(tag, {key: printable(str(value)) for key, value in attributes.items()})
    element.text = text and printable(text)
    element.extend(children)
    return element


def option(value: Any, name: str | None = None) -> Element:
    """A value, a list of texts or a dictionary, as QGIS stores settings."""
    named = {} if name is None else {"name": name}
    if isinstance(value, Mapping):
        return node(
            "Option", *(option(inner, key) for key, inner in value.items()), type="Map", **named
        )
    if isinstance(value, list):
        return node("Option", *map(option, value), type="StringList", **named)
    if isinstance(value, bool):
        return node("Option", type="bool", value=str(value).lower(), **named)
    return node("Option", type="int" if isinstance(value, int) else "QString", value=value, **named)


def by_expression(tag: str, expressions: Mapping[str, str]) -> Element:
    """Properties that expressions give."""
    own = {
        key: {"active": True, "expression": text, "type": 3} for key, text in expressions.items()
    }
    return node(tag, option({"name": "", "properties": own, "type": "collection"}))


def part(
    kind: str, expressions: Mapping[str, str] | None = None, level: int = 0, **properties: Any
) -> Element:
    """One layer of a symbol. A higher `level` is drawn over all other features.

    Args:
        kind: QGIS's class of symbol layer, such as `SimpleFill`.
        expressions: By property: the expression that gives it for each feature.
        level: The pass in which QGIS draws it.
        properties: Its settings under QGIS's names. Colours are written as #0072b2.
    """
    texts = {
        key: rgba(value) if key.endswith("color") else str(value)
        for key, value in properties.items()
    }
    layer = node("layer", option(texts), enabled=1)
    layer.attrib |= {"class": kind, "pass": str(level)}
    if expressions:
        layer.append(by_expression("data_defined_properties", expressions))
    return layer


def symbol(kind: str, *parts: Element, opacity: float = 1) -> Element:
    """A `marker`, `line` or `fill`."""
    return node("symbol", *parts, type=kind, alpha=f"{opacity:g}", name="0")


def marker(
    shape: str,
    colour: str,
    size: float,
    expressions: Mapping[str, str] | None = None,
    **properties: Any,
) -> Element:
    """One layer of a marker.

    Args:
        shape: QGIS's name for it, such as `circle`.
        colour: A colour such as #0072b2.
        size: Its width, in millimetres.
        expressions: By property: the expression that gives it for each feature.
        properties: More settings, as in `part`.
    """
    return part(
        "SimpleMarker", expressions, name=shape, color=colour, size=round(size, 2), **properties
    )


def line(colour: str, width: float, opacity: float = 1) -> Element:
    """A plain line.

    Args:
        colour: A colour such as #0072b2.
        width: In millimetres.
        opacity: From 0 for invisible to 1 for solid.
    """
    stroke = part("SimpleLine", line_color=colour, line_width=round(width, 2), capstyle="round")
    return symbol("line", stroke, opacity=opacity)


def renderer(rules: list[Rule]) -> Element:
    """A renderer by rules."""
    whole = node("renderer-v2", type="RuleRenderer")
    listed = SubElement(whole, "rules", key="root")
    drawn = SubElement(whole, "symbols")
    for number, (label, condition, own) in enumerate(rules):
        listed.append(
            node("rule", key=f"rule{number}", symbol=number, label=label, filter=condition)
        )
        own.set("name", str(number))
        drawn.append(own)
    return whole


def crs_element(crs: CRS) -> Element:
    """A coordinate system."""
    wkt, code = _described(crs)
    return node("spatialrefsys", node("wkt", text=wkt), node("authid", text=code))


@lru_cache(8)
def _described(crs: CRS) -> tuple[str, str]:
    return crs.to_wkt(), ":".join(crs.to_authority(min_confidence=100) or ())


def rgba(colour: str) -> str:
    """A colour such as #0072b2, as QGIS writes it."""
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))


def quoted(text: str) -> str:
    """Text in an expression."""
    return "'" + text.replace("\\", "\\\\").replace("'", "''") + "'"


def within(value: str, low: float, high: float) -> str:
    """The test that an expression lies in a class.

    Args:
        value: The expression.
        low: The class's lowest value, or minus infinity.
        high: The first value above the class, or infinity.
    """
    tests = [
        f"{value} {sign} {end:g}" for sign, end in ((">=", low), ("<", high)) if np.isfinite(end)
    ]
    return " AND ".join(tests)
