"""A project's print layouts: each plan's map, and an atlas with a page for each of its changes.

Their words are variables of the layout, so that no name of the user's is read as an expression.
"""

from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element  # nosec B405: only writes XML

import numpy as np
import shapely
from pyproj import CRS

from schoolloc_gis.arrays import Floats
from schoolloc_gis.outputs import spans, wording
from schoolloc_gis.outputs.boundaries.levels import Level
from schoolloc_gis.outputs.boundaries.tables import loads
from schoolloc_gis.outputs.briefs import Brief, partner_headings
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.level_briefs import pair_headings
from schoolloc_gis.outputs.maps.lettering import wrapped
from schoolloc_gis.outputs.qgis.elements import by_expression, crs_element, node, option
from schoolloc_gis.result import Result, all_plans

_PAGE = 65638
_MAP = 65639
_LABEL = 65641
_LEGEND = 65642
_SCALE_BAR = 65646
_MAP_ID = "{00000000-0000-0000-0000-000000000001}"
_LEAST_SCALE = 8_000
_COLUMNS = (84, 20, 24, 26, 28)  # of the table of moves, in millimetres
_COLUMNS_WITH_LEVELS = (66, 29, 18, 20, 23, 26)
_TITLE_LETTERS = 100  # more would not fit one line at full size
_LOAD_BOXES = ((203, 28, 27, 158), (231, 28, 19, 158), (250, 28, 20, 158))
_MOST_LOADS = 54
Box = tuple[float, float, float, float]
"""Left, top, width and height, in millimetres. All stays within Letter as well as A4."""


@dataclass(frozen=True)
class View:
    """What a layout's map shows.

    Attributes:
        theme: The map theme.
        crs: The project's CRS.
        bounds: The whole study, in that.
        legend: The title of each layer that the legend lists, by its id.
    """

    theme: str
    crs: CRS
    bounds: Floats
    legend: dict[str, str]


def map_layout(
    result: Result, name: str, say: Language, view: View, level: Level | None
) -> Element:
    """A plan's map on a landscape page.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
        view: What the map shows.
        level: The set of boundaries that it shows, if any. Their schools are listed beside it.
    """
    plan = all_plans(result)[name]
    rules = wording.rules(result, name, say)
    if broken := ", ".join(rule["rule"] for rule in plan["rules_broken"]):
        rules = [say("This plan breaks: {rules}.", rules=say.rules(broken)), *rules]
    words = {
        "title": wording.headline(result, name, say),
        "subtitle": "  ·  ".join(
            [result.summary["name"], view.theme, wording.key_figures(result, name, say)]
        ),
        "credit": " ".join([*rules, wording.credit(result, say)]),
    }
    has_loads = level is not None and plan["compared_with"] != name
    width, legend_width = (135, 52) if has_loads else (180, 72)
    is_short = len(words["title"]) <= _TITLE_LETTERS
    items = [
        _label("@title", (12, 9, 255, 9), 13 if is_short else 10, is_bold=True),
        _label("@subtitle", (12, 18, 255, 9), 8.5),
        *_map_with_keys(view, (12, 28, width, 158), (width + 15, 28, legend_width, 158), 1),
        _label("@credit", (12, 188, 255, 14), 6.5),
    ]
    if level and has_loads:
        columns = _load_columns(result, name, say, level)
        words |= {f"loads{k}": text for k, text in enumerate(columns)}
        items += [_label(f"@loads{k}", box, 6.5) for k, box in enumerate(_LOAD_BOXES)]
    return _layout(name, say("Map: {plan}", plan=view.theme), (297, 210), items, words)


def _load_columns(result: Result, name: str, say: Language, level: Level) -> list[str]:
    """One level's schools, their students and how full they are, with those that change first."""
    table = loads(result, name)
    table = table[table["id"].isin(set(np.ravel(level.schools(result.layers[f"{name}_zones"]))))]
    change = (table["enrolment"] - table["enrolment_before"]).abs().round()
    listed = table.iloc[np.lexsort((table["name"], -change))[:_MOST_LOADS]]
    rows = [[say("School"), say("Students"), say("Full")]]
    for school in listed.itertuples():
        rows.append(
            [
                wrapped(school.name, 6.5, 2.7 * _LOAD_BOXES[0][2], 1)[0],
                say.change(school.enrolment_before, school.enrolment, ",.0f"),
                say.change(school.fill_before, school.fill, ".0%"),
            ]
        )
    if len(table) > len(listed):
        rows.append([f"… (+{len(table) - len(listed)})", "", ""])
    return ["\n".join(column) for column in zip(*rows, strict=True)]


def atlas_layout(
    result: Result, name: str, say: Language, view: View, briefs: list[Brief], layer_id: str
) -> Element:
    """A portrait page for each change. A feature's id is its row in the layer, from 1.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
        view: What the map shows.
        briefs: What each page says.
        layer_id: The project's id for the layer of changes, whose features the atlas steps through.
    """
    has_levels = spans.has_levels(result)
    widths = _COLUMNS_WITH_LEVELS if has_levels else _COLUMNS
    # Levels add lines to the legend and to the text, and the map gives up the room for both.
    lift = 10 if has_levels else 0
    box = (14, 40, 182, 105 - 2 * lift)
    words = {
        "subtitle": f"{result.summary['name']}  ·  {view.theme}",
        "credit": wording.credit(result, say),
        **{f"heading{k}": text for k, text in enumerate(partner_headings(result, say))},
    }
    sites = result.layers[f"{name}_schools"].geometry.to_crs(view.crs).to_numpy()
    xy = shapely.bounds(sites)[:, :2] * view.crs.axis_info[0].unit_conversion_factor
    for brief in briefs:
        rows = [*brief.rows, *brief.moves["source"], *brief.moves["target"]]
        feature = rows[0] + 1
        reach = np.abs(xy[rows] - xy[rows[0]])
        scale = 2_400 * np.nanmax(np.append(reach / box[2:], 0))
        words |= {
            f"number_{feature}": str(brief.number),
            f"title_{feature}": f"{brief.number}  {brief.title}",
            f"facts_{feature}": "   ·   ".join(
                say.labelled(*fact).replace(" ", "\xa0") for fact in brief.facts
            ),
            f"text_{feature}": _text(brief, say),
            f"named_{feature}": ",".join(str(row + 1) for row in rows),
            **{
                f"column{k}_{feature}": "\n".join(
                    wrapped(cells[k], 8, 2.7 * width, 1)[0] for cells in brief.partners
                )
                for k, width in enumerate(widths)
            },
            f"scale_{feature}": f"{max(scale, _LEAST_SCALE):.0f}",
        }
    items = [
        _label("@subtitle", (14, 10, 182, 6), 8.5),
        _label(_own("title"), (14, 16, 182, 13), 13, is_bold=True),
        _label(_own("facts"), (14, 29, 182, 10), 9),
        *_map_with_keys(
            view, box, (14, 147 - 2 * lift, 182, 39 + lift), 3, f"to_real({_own('scale')})"
        ),
        *_table_of_moves(14, 187 - lift, widths),
        _label(_own("text"), (14, 217 - lift, 182, 43 + lift), 8),
        _label("@credit", (14, 261, 182, 9), 6.5),
    ]
    layout = _layout(name, say("Briefs: {plan}", plan=view.theme), (210, 297), items, words)
    # A pair has one page, which is that of its first school.
    seconds = ", ".join(str(row + 1) for brief in briefs for row in brief.rows[1:])
    only: dict[str, Any] = (
        {"filterFeatures": 1, "featureFilter": f"$id NOT IN ({seconds})"} if seconds else {}
    )
    layout.append(
        node(
            "Atlas",
            enabled=1,
            coverageLayer=layer_id,
            pageNameExpression='"name"',
            sortFeatures=1,
            sortAscending=1,
            sortKey=f"to_int({_own('number')})",
            filenamePattern="'brief_'||@atlas_featurenumber",
            **only,
        )
    )
    return layout


def _text(brief: Brief, say: Language) -> str:
    """What an atlas page says under its table of moves."""
    headings = pair_headings(say)[1:]
    pair = [
        " · ".join([school, *map(say.labelled, headings, cells)]) for school, *cells in brief.pair
    ]
    lines = [brief.remark, *pair, brief.teaching, brief.building, brief.families]
    return "\n".join(filter(None, [*lines, " ".join(brief.doubts)]))


def _own(word: str) -> str:
    return f"var('{word}_' || $id)"


def _table_of_moves(left: float, top: float, widths: tuple[int, ...]) -> list[Element]:
    """Labels as columns, since not every QGIS can show HTML."""
    labels = []
    for k, width in enumerate(widths):
        labels += [
            _label(f"@heading{k}", (left, top, width, 8), 8, is_bold=True),
            _label(_own(f"column{k}"), (left, top + 8, width, 21), 8),
        ]
        left += width
    return labels


def _layout(
    plan: str, title: str, size: tuple[int, int], items: list[Element], words: dict[str, str]
) -> Element:
    variables = option(
        {
            "schoolloc/plan": plan,
            "variableNames": list(words),
            "variableValues": list(words.values()),
        }
    )
    page = node("PageCollection", _item(_PAGE, (0, 0, *size)))
    for level, item in enumerate(items, 1):
        item.set("zValue", str(level))
    return node(
        "Layout",
        page,
        *items,
        node("customproperties", variables),
        name=title,
        units="mm",
        printResolution=200,
    )


def _item(kind: int, box: Box, *children: Element, **attributes: Any) -> Element:
    left, top, width, height = box
    place = {"position": f"{left},{top},mm", "size": f"{width},{height},mm"}
    return node(
        "LayoutItem", *children, type=kind, visibility=1, referencePoint=0, **place, **attributes
    )


def _font(tag: str, size: float, *, is_bold: bool = False) -> Element:
    return node(
        tag, description=f"Sans Serif,{size},-1,5,{75 if is_bold else 50},0,0,0,0,0", style=""
    )


def _label(expression: str, box: Box, size: float, *, is_bold: bool = False) -> Element:
    font = _font("LabelFont", size, is_bold=is_bold)
    return _item(
        _LABEL,
        box,
        font,
        labelText=f"[% {expression} %]",
        htmlState=0,
        halign=1,
        valign=32,
        background="false",
        marginX=0,
        marginY=0,
    )


def _map_with_keys(
    view: View, box: Box, legend_box: Box, columns: int, scale: str | None = None
) -> list[Element]:
    """A map, its scale bar and its legend. With a `scale`, the atlas moves the map."""
    centre = (view.bounds[:2] + view.bounds[2:]) / 2
    span = view.bounds[2:] - view.bounds[:2]
    half = np.array(box[2:]) * (span / box[2:]).max() / 2
    extent = dict(
        zip(("xmin", "ymin", "xmax", "ymax"), [*(centre - half), *(centre + half)], strict=True)
    )
    parts = [node("Extent", **extent), node("crs", crs_element(view.crs))]
    if scale:
        parts.append(node("AtlasMap", atlasDriven=1, scalingMode=0, margin=0.1))
        parts.append(
            node(
                "LayoutObject",
                by_expression("dataDefinedProperties", {"dataDefinedMapScale": scale}),
            )
        )
    map_ = _item(
        _MAP,
        box,
        *parts,
        uuid=_MAP_ID,
        id="map",
        frame="true",
        outlineWidthM="0.15,mm",
        followPreset="true",
        followPresetName=view.theme,
        mapFlags=0,
        labelMargin="1,mm",
    )
    bar = _item(
        _SCALE_BAR,
        (box[0] + 2, box[1] + box[3] - 10, 45, 8),
        node("text-style", fontSize=7),
        mapUuid=_MAP_ID,
        style="Line Ticks Up",
        unitType="km",
        unitLabel="km",
        numMapUnitsPerScaleBarUnit=1,
        numSegments=1,
        numSegmentsLeft=0,
        segmentSizeMode=1,
        minBarWidth=15,
        maxBarWidth=40,
        height=1.5,
        labelBarSpace=1,
        background="false",
    )
    layers = (
        node(
            "layer-tree-layer",
            node("customproperties", option({"legend/title-label": title})),
            id=id_,
            name=title,
            checked="Qt::Checked",
        )
        for id_, title in view.legend.items()
    )
    styles = (
        node("style", _font("styleFont", 7.5, is_bold=True), name="subgroup", marginTop=2),
        node("style", _font("styleFont", 7.5), name="symbolLabel", marginTop=1, marginLeft=2),
        node("style", name="symbol", marginTop=1),
    )
    legend = _item(
        _LEGEND,
        legend_box,
        node("styles", *styles),
        node("layer-tree-group", *layers),
        map_uuid=_MAP_ID,
        id="legend",
        title="",
        columnCount=columns,
        symbolWidth=6,
        symbolHeight=3.2,
        maxSymbolSize=4,
        boxSpace=0,
        columnSpace=6,
        resizeToContents=0,
        background="false",
        wrapChar="|",
    )
    return [map_, bar, legend]
