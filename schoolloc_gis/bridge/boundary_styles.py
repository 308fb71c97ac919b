"""How QGIS draws the layers of `boundary_view.py`."""

from pathlib import Path
from xml.etree.ElementTree import Element, tostring  # nosec B405: only writes XML

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.qgis.elements import Rule, line, marker, node, part, renderer, symbol

_IS_MOVED = """"school_before" NOT IN ('', "school")"""
_OF_SCHOOL = {"fillColor": '"colour"'}


def write_boundary_styles(folder: Path, say: Language, *, are_areas: bool) -> dict[str, str]:
    """Write a QML file for each of the layers, and give their paths by kind.

    Args:
        folder: Where to write.
        say: The reader's language.
        are_areas: Whether the zones are polygons, and not points.
    """
    labels = (say("Zones that change school"), say("Locked"), say("Broken boundary"))
    signs = _area_signs() if are_areas else _point_signs()
    tests = ("", _IS_MOVED, '"locked"', '"broken"')
    titles = (say("Each zone in its school's colour"), *labels)
    styles: dict[str, list[Rule]] = {
        "zoning": list(zip(titles, tests, signs, strict=True)),
        "outlines": [("", "", line(symbols.INK, 0.45))],
    }
    paths = {}
    for kind, rules in styles.items():
        qml = node("qgis", renderer(rules), version="3.22.0", styleCategories="Symbology")
        path = folder / f"{kind}.qml"
        path.write_text(tostring(qml, encoding="unicode"), encoding="utf-8")
        paths[kind] = str(path)
    return paths


def _area_signs() -> list[Element]:
    """The symbols of all zones, and of those that are moved, locked and broken."""
    parts = [
        part(
            "SimpleFill",
            _OF_SCHOOL | {"outlineColor": 'darker("colour", 130)'},
            color=symbols.SCHOOL_COLOURS[0],
            outline_color=symbols.ORIGIN,
            outline_width=0.15,
        ),
        part("SimpleFill", level=1, color=symbols.INK, style="b_diagonal", outline_style="no"),
        part("SimpleFill", level=1, color=symbols.INK, style="dense6", outline_style="no"),
        part("SimpleFill", level=2, style="no", outline_color=symbols.CLOSED, outline_width=1.4),
    ]
    return [symbol("fill", each) for each in parts]


def _point_signs() -> list[Element]:
    """As `_area_signs`, for zones that are points."""
    parts = [
        marker("circle", symbols.SCHOOL_COLOURS[0], 3, _OF_SCHOOL, outline_color=symbols.PAPER),
        marker("line", symbols.INK, 3, angle=45, outline_color=symbols.INK),
        marker("square", symbols.INK, 1, outline_style="no"),
        marker("cross2", symbols.CLOSED, 4, outline_color=symbols.CLOSED, outline_width=0.7),
    ]
    return [symbol("marker", each) for each in parts]
