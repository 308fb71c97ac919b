"""What lies under the schools on the zoomable map: zones, boundaries and roads."""

import folium
import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.boundaries.colours import school_colours
from schoolloc_gis.outputs.boundaries.levels import Level, mapped_levels
from schoolloc_gis.outputs.boundaries.tables import school_names
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.notebook.canvas import Canvas, stroke, swatch, tooltip
from schoolloc_gis.outputs.reach.classes import need_classes, served_classes
from schoolloc_gis.result import MOST_DRAWN_ZONES, Result, all_plans

_OPACITY = 0.7
_POINT_ZONE_PIXELS = 9
_MOST_PICTURE_PIXELS = 1_200  # along the longer side
_PIXELS_PER_GAP = 0.8  # under 1, so that a grid of zones leaves no empty stripes
_DASHES = "5 4"


def draw_land(canvas: Canvas, result: Result, name: str, say: Language) -> None:
    """Draw a plan's zones, and any boundaries. Those of a plan that redraws are shown first.

    Args:
        canvas: The map.
        result: The result, with names.
        name: The plan's name.
        say: The language of the legend and the tooltips.
    """
    redrawn = mapped_levels(result, name)
    _draw_zones(canvas, result, name, say, is_shown=not redrawn)
    for level in redrawn:
        _draw_redrawn(canvas, result, name, say, level, is_shown=level == redrawn[0])
    if not redrawn and f"{name}_boundaries" in result.layers:
        _draw_outlines(canvas, result, name, say)


def draw_roads(canvas: Canvas, roads: gpd.GeoDataFrame, title: str) -> None:
    """Draw the study's roads.

    Args:
        canvas: The map.
        roads: The result's layer of roads.
        title: What the list of layers calls them.
    """
    group = canvas.group(title)
    for rank, (colour, width) in symbols.ROADS.items():
        parts = shapely.get_parts(roads.geometry[roads["rank"] == rank].to_numpy())
        # One shape with many parts is far smaller on the page than a feature for each road.
        whole = gpd.GeoSeries([shapely.multilinestrings(parts)], crs=roads.crs)
        canvas.draw(group, whole, [{"color": colour, "weight": width}])


def _draw_zones(
    canvas: Canvas, result: Result, name: str, say: Language, *, is_shown: bool
) -> None:
    zones = result.layers[f"{name}_zones"]
    if "out_of_reach" in zones:
        title = say("Who is out of reach")
        colours, labels = _by_reach(result, name, say)
    else:
        title = say.shading_title(symbols.shading_of(result, name))
        colours, labels = _by_shading(result, name, say)
    group = canvas.group(title, is_shown=is_shown)
    if len(zones) > MOST_DRAWN_ZONES:
        _picture(canvas.in_degrees(result.layers["origins"].geometry), colours).add_to(group)
    else:
        usual = {"color": symbols.BORDER, "weight": 0.5, "radius": _POINT_ZONE_PIXELS}
        styles = [usual | _fill(colour) for colour in colours]
        is_today = all_plans(result)[name]["compared_with"] == name
        tooltips = [_zone_tooltip(zone, say, is_today) for zone in zones.to_dict("records")]
        canvas.draw(group, zones.geometry, styles, tooltips)
    if is_shown:
        canvas.explain(title, [(swatch(colour), label) for colour, label in labels.items()])


def _by_shading(result: Result, name: str, say: Language) -> tuple[np.ndarray, dict[str, str]]:
    """Each zone's colour as in the report, and each colour's label."""
    shading = symbols.shading_of(result, name)
    values = result.layers[f"{name}_zones"][shading.column].to_numpy(float)
    colours = np.array(shading.colours)[np.digitize(values, shading.breaks)]
    colours[np.isnan(values)] = symbols.LAND
    labels = dict(zip(shading.colours, say.class_labels(shading), strict=True))
    if np.isnan(values).any():
        labels.setdefault(symbols.LAND, say("no students placed"))
    return colours, labels


def _by_reach(result: Result, name: str, say: Language) -> tuple[np.ndarray, dict[str, str]]:
    """Each zone's colour by its students who are out of reach, and each colour's label."""
    zones = result.layers[f"{name}_zones"]
    left_out = zones["out_of_reach"].to_numpy(float)
    was_out = zones["out_of_reach_before"].to_numpy(float) > 0
    colours = np.where(was_out, symbols.NEWLY_REACHED, symbols.WITHIN_REACH)
    labels = {}
    for need in need_classes(result, name, say):
        colours[(left_out > need.low) & (left_out <= need.high)] = need.colour
        labels[need.colour] = need.label
    labels |= served_classes(say)
    return colours, {colour: label for colour, label in labels.items() if colour in colours}


def _zone_tooltip(zone: dict[str, float], say: Language, is_today: bool) -> str:
    minutes = say.format_field(zone["mean_minutes"], ".1f")
    lines = [
        say.labelled(say("Students"), say.format_field(zone["students"], ",.0f")),
        say.labelled(say.shading_title(symbols.MINUTES), minutes),
    ]
    if not is_today:
        for shading in (symbols.MINUTES_CHANGE, symbols.WELFARE_CHANGE):
            change = say.format_field(zone[shading.column], "+.1f")
            lines.append(say.labelled(say.shading_title(shading), change))
    if "out_of_reach" in zone:
        left_out = say.change(zone["out_of_reach_before"], zone["out_of_reach"])
        lines.append(say.labelled(say("Out of reach"), left_out))
    return tooltip(str(zone["name"]), *lines)


def _picture(origins: gpd.GeoSeries, colours: np.ndarray) -> folium.raster_layers.ImageOverlay:
    """Zones as the pixels of one image, where a shape for each would stall the browser.

    `origins` is in degrees. A pixel that several zones share takes the darkest of their colours.
    """
    lon = origins.x.to_numpy()
    # The map stretches latitude, as Mercator's does, so the image's rows must too.
    stretched = np.degrees(np.arcsinh(np.tan(np.radians(origins.y.to_numpy()))))
    xy = np.column_stack([lon, stretched])
    distinct = np.unique(xy, axis=0)
    gaps = KDTree(distinct).query(distinct, 2)[0][:, 1]
    side = max(np.median(gaps) / _PIXELS_PER_GAP, np.ptp(xy, axis=0).max() / _MOST_PICTURE_PIXELS)
    low = xy.min(axis=0) - side / 2
    column, row = ((xy - low) // side).astype(int).T
    image = np.zeros((row.max() + 1, column.max() + 1, 4), np.uint8)
    channels = {colour: [*bytes.fromhex(colour[1:]), 255] for colour in np.unique(colours)}
    for colour in sorted(channels, key=lambda own: -sum(channels[own])):
        image[row[colours == colour], column[colours == colour]] = channels[colour]
    high = low + side * np.array([image.shape[1], image.shape[0]])
    south, north = np.degrees(np.arctan(np.sinh(np.radians([low[1], high[1]])))).tolist()
    bounds = [[south, float(low[0])], [north, float(high[0])]]
    return folium.raster_layers.ImageOverlay(image, bounds, origin="lower", opacity=_OPACITY)


def _draw_redrawn(
    canvas: Canvas, result: Result, name: str, say: Language, level: Level, *, is_shown: bool
) -> None:
    """One level's boundaries in their schools' colours, under the zones that change school."""
    group = canvas.group(_boundaries_title(level, say), is_shown=is_shown)
    boundaries = level.boundaries(result, name)
    colours = school_colours(result)
    names = school_names(result)
    edge = {"color": symbols.INK, "weight": 1}
    canvas.draw(
        group,
        boundaries.geometry,
        [edge | _fill(colours[id_]) for id_ in boundaries["id"]],
        [tooltip(names[id_], level.title) for id_ in boundaries["id"]],
    )

    zones = result.layers[f"{name}_zones"]
    changed = zones[level.is_reassigned(zones)]
    names[""] = say("no zoned school")
    tooltips = [
        tooltip(zone, f"{names[before]} → {names[after]}")
        for zone, before, after in zip(changed["name"], *level.schools(changed), strict=True)
    ]
    dashed = edge | {"weight": 2, "dashArray": _DASHES, "radius": _POINT_ZONE_PIXELS}
    dashed |= _fill(symbols.INK, opacity=0.15)
    canvas.draw(group, changed.geometry, [dashed] * len(changed), tooltips)
    if is_shown:
        entries = [(swatch(symbols.SCHOOL_COLOURS[0]), say("a colour for each school"))]
        if all_plans(result)[name]["compared_with"] != name:
            entries.append((stroke(symbols.INK, _DASHES), say("zones that change school")))
        canvas.explain(say("Attendance boundaries"), entries)


def _draw_outlines(canvas: Canvas, result: Result, name: str, say: Language) -> None:
    """The boundaries of a plan that does not redraw them, as lines over the zones' shading."""
    style = {"color": symbols.PLANNED, "weight": 1.5, "fill": False}
    layer = result.layers[f"{name}_boundaries"]
    labels = layer["level"].unique() if "level" in layer else [""]
    for number, label in enumerate(labels):
        level = Level(label, label)
        boundaries = level.boundaries(result, name)
        group = canvas.group(_boundaries_title(level, say), is_shown=number == 0)
        canvas.draw(group, boundaries.geometry, [style] * len(boundaries))
    canvas.explain(
        say("Attendance boundaries"),
        [(stroke(symbols.PLANNED), say("the edge of a school's area"))],
    )


def _boundaries_title(level: Level, say: Language) -> str:
    title = say("Attendance boundaries")
    return say.labelled(title, level.title) if level.title else title


def _fill(colour: str, opacity: float = _OPACITY) -> dict[str, object]:
    return {"fill": True, "fillColor": str(colour), "fillOpacity": opacity}
