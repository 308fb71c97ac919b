"""A plan as a folium map, in the colours and shapes of the report."""

from typing import Any

import folium
import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import suggestion
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs import spans, symbols, wording
from schoolloc_gis.outputs.breaches import own_breaches
from schoolloc_gis.outputs.changes import changed_schools, main_moves, weighed
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.naming import with_names
from schoolloc_gis.outputs.notebook.canvas import Canvas, stroke, symbol, tooltip
from schoolloc_gis.outputs.notebook.land import draw_land, draw_roads
from schoolloc_gis.outputs.store import language_of
from schoolloc_gis.result import Result, all_plans, is_national, opening_plan

_BARB = 0.12  # the length of an arrow's head, as a share of the arrow's
_TIP = 0.65  # how far along an arrow its head is. At the end, the school would hide it.


def draw_plan(result: Result, name: str | None, *, basemap: bool) -> folium.Map:
    """The map that `Result.explore` gives.

    Args:
        result: The result.
        name: The plan's name, or None for the one on which the report opens.
        basemap: Whether to draw on OpenStreetMap's tiles, in place of the study's roads.
    """
    name = _checked_name(result, name)
    say = language_of(result)
    result = with_names(result, say)
    schools = result.layers[f"{name}_schools"]
    zones = result.layers[f"{name}_zones"]
    in_use = schools.geometry[schools["action"] != "unused"]
    canvas = Canvas(pd.concat([zones.geometry, in_use]), basemap=basemap)
    draw_land(canvas, result, name, say)
    if not is_national(result):
        if "roads" in result.layers and not basemap:
            draw_roads(canvas, result.layers["roads"], say("Roads"))
        _draw_moves(canvas, result, name, say)
    _draw_kept_schools(canvas, schools, say)
    _draw_changes(canvas, result, name, say)
    remarks = [
        wording.headline(result, name, say),
        wording.key_figures(result, name, say),
        *own_breaches(result, name, say),
        result.summary["note"],
    ]
    title = f"{result.summary['name']} · {say.plan_title(name)}"
    return canvas.finish(title, remarks, wording.credit(result, say))


def _checked_name(result: Result, name: str | None) -> str:
    """The name of the plan to draw, if it can be drawn."""
    if name is None:
        name = opening_plan(result)
    if name in result.summary["failed"]:
        raise InputError(
            Message(
                "The scenario '{name}' has no plan: {reason}",
                name=name,
                reason=result.summary["failed"][name],
            )
        )
    if name not in all_plans(result):
        raise InputError(
            Message(
                "There is no plan '{name}'. {hint}",
                name=name,
                hint=suggestion(str(name), all_plans(result)),
            )
        )
    if "origins" not in result.layers:
        raise InputError(
            Message(
                "The study '{name}' has no coordinates, so it has no map. Give its zones and "
                "schools as layers, or with columns of longitude and latitude.",
                name=result.summary["name"],
            )
        )
    return name


def _draw_kept_schools(canvas: Canvas, schools: gpd.GeoDataFrame, say: Language) -> None:
    """The schools that stay as they are: the larger the more seats, and the darker the fuller."""
    kept = schools[schools["action"] == "keep"]
    if kept.empty:
        return
    seats = kept["capacity"].to_numpy(float)
    fitted = seats[symbols.sets_scale(kept)]
    usual_seats = np.median(fitted if len(fitted) else seats)
    usual_pixels = np.clip(45 / np.sqrt(len(kept)), 1.5, 7)
    pixels = np.clip(usual_pixels * np.sqrt(seats / usual_seats), 1, 14).round(1)
    colours = symbols.FULLNESS.colours
    ranks = symbols.fullness_classes(kept["enrolment"].to_numpy(float) / seats)
    edge = {"color": symbols.ORIGIN, "weight": 1, "fill": True, "fillOpacity": 1}
    styles = [
        edge | {"fillColor": colours[rank], "radius": radius}
        for rank, radius in zip(ranks, pixels.tolist(), strict=True)
    ]
    tooltips = [tooltip(own["name"], *_facts(own, say)) for own in kept.to_dict("records")]
    is_all = (schools["action"] != "unused").sum() == len(kept)
    title = say("Schools") if is_all else say("Other schools")
    canvas.draw(canvas.group(title), kept.geometry, styles, tooltips)
    signs = [symbol("circle", colour, symbols.ORIGIN) for colour in colours]
    canvas.explain(title, list(zip(signs, say.fullness_labels(), strict=True)))


def _draw_changes(canvas: Canvas, result: Result, name: str, say: Language) -> None:
    """Each school that changes, with the number and title that its change has in the report."""
    schools = result.layers[f"{name}_schools"]
    has_family_cost = all_plans(result)[name]["goal"] != "paper"
    tooltips = {}
    for number, change in enumerate(changed_schools(schools), 1):
        title = f"{number} {wording.action_title(result, name, change, say)}"
        sums = wording.action_sums(weighed(change), say, with_families=has_family_cost)
        for school in change:
            lines = [*_facts(school, say), *(say.labelled(*each) for each in sums)]
            if len(change) > 1:
                lines.insert(0, school["name"])
                lines.append(
                    say("The two schools are weighed together, and the sums are for both.")
                )
            tooltips[school["id"]] = tooltip(title, *lines)
    if not tooltips:
        return
    group = canvas.group(say("What changes"))
    entries = []
    for action, (shape, colour) in symbols.CHANGES.items():
        own = schools[schools["action"] == action]
        if len(own):
            icon = symbol(shape, colour)
            canvas.draw(group, own.geometry, [{}] * len(own), list(own["id"].map(tooltips)), icon)
            entries.append((icon, say.action(action)))
    canvas.explain(say("What changes"), entries)


def _facts(school: dict[Any, Any], say: Language) -> list[str]:
    """A school's students, seats and levels, without the plan and with it."""
    seats = say("Seats, estimated") if school.get("seats_assumed") else say("Seats")
    facts = {
        say("Students"): say.change(school["enrolment_before"], school["enrolment"]),
        seats: say.change(school["capacity_before"], school["capacity"]),
    }
    if "levels" in school:
        facts[say("Levels")] = spans.change(school, say)
    return [say.labelled(label, value) for label, value in facts.items()]


def _draw_moves(canvas: Canvas, result: Result, name: str, say: Language) -> None:
    """An arrow for each of the moves that the report's map shows."""
    schools = result.layers[f"{name}_schools"]
    places = shapely.bounds(canvas.in_degrees(schools.geometry).to_numpy())[:, :2]
    names = schools["name"].to_numpy()
    moves = main_moves(result, name)
    arrows = []
    styles = []
    tooltips = []
    for move in moves.itertuples():
        if np.isnan(places[[move.source, move.target]]).any():
            continue
        arrows.append(_arrow(places[move.source], places[move.target]))
        width = 1 + 3 * move.students / moves["students"].max()
        styles.append({"color": symbols.ARROW, "weight": round(width, 1), "opacity": 0.85})
        students = say.count(
            move.students, "{n} student changes school", "{n:,} students change school"
        )
        tooltips.append(tooltip(f"{names[move.source]} → {names[move.target]}", students))
    if arrows:
        title = say("Where students go")
        canvas.draw(canvas.group(title), gpd.GeoSeries(arrows, crs=4326), styles, tooltips)
        canvas.explain(title, [(stroke(symbols.ARROW), say("students who change school"))])


def _arrow(start: Floats, end: Floats) -> shapely.MultiLineString:
    """A line with a head, between two places in degrees."""
    along = end - start
    # A degree of longitude is shorter than one of latitude, by this factor.
    narrowing = np.cos(np.radians(start[1]))
    across = np.array([-along[1] / narrowing, along[0] * narrowing])
    tip = start + _TIP * along
    left = tip - _BARB * (along - across / 2)
    right = tip - _BARB * (along + across / 2)
    return shapely.MultiLineString([[start, end], [left, tip, right]])
