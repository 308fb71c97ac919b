"""Overture's road segments, cut where their rules change, with those as OpenStreetMap's tags.

Of the rules that match a traveller, Overture's schema has the last one decide.

Rules for some hours or for lorries are ignored, and rail and water are left out.
"""

import json
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from shapely.ops import substring

from schoolloc_gis.study.readers.table import Table

Rule = dict[str, Any]

_TRAVELLERS = {
    "foot": {"foot"},
    "bicycle": {"bicycle", "vehicle"},
    "motorcar": {"car", "motor_vehicle", "vehicle"},
    "bus": {"bus", "motor_vehicle", "vehicle"},
}
"""By OpenStreetMap's key: the modes of Overture's that include it."""
_COLUMNS = ("access_restrictions", "speed_limits", "road_surface", "road_flags")
_FLAGS = {
    "is_bridge": {"bridge": "yes"},
    "is_tunnel": {"tunnel": "yes"},
    "is_under_construction": {"highway": "construction"},
    "is_abandoned": {"highway": "abandoned"},
}
_ONEWAY: dict[Any, str] = {(): "no", ("backward",): "yes", ("forward",): "-1"}
_AT_VERTEX_METRES = 1.0
_AT_VERTEX_SHARE = 0.002  # positions are rounded, and measured on the ellipsoid


def is_overture(table: Table) -> bool:
    """Whether a layer has Overture's columns. Its connectors have no subtype."""
    if not table.find(["class"]):
        return False
    if kinds := table.find(["subtype"]):
        written = set(table.filled_text(kinds)) - {""}
        return bool(written) and written <= {"road", "rail", "water"}
    return bool(table.find(["access_restrictions", "road_flags"]))


def as_pieces(table: Table, shapes: np.ndarray) -> tuple[Table, np.ndarray]:
    """A row and a line, in metres, for each stretch with the same rules. Connectors are dropped."""
    is_segment = shapely.get_dimensions(shapes) != 0
    table = table.rows(is_segment)
    cells = [_rules_in(table, name) for name in (*_COLUMNS, "connectors")]
    rows = []
    lines = []
    kept: list[list[list[Rule]]] = [[] for _ in _COLUMNS]
    for row, (shape, *rules, connectors) in enumerate(zip(shapes[is_segment], *cells, strict=True)):
        cuts = {end for own in rules for rule in own for end in _listed(rule.get("between"))}
        # Off the ground, lines join only at their ends.
        if {"bridge", "tunnel"} & _flag_tags(rules[-1]).keys():
            cuts |= {each["at"] for each in connectors if each.get("at")}
        for line, middle in _cut(shape, sorted(cut for cut in cuts if 0 < cut < 1)):
            rows.append(row)
            lines.append(line)
            for column, own in zip(kept, rules, strict=True):
                column.append([rule for rule in own if _reaches(rule, middle)])
    frame = table.frame.iloc[rows].reset_index(drop=True)
    for name, column in zip(_COLUMNS, kept, strict=True):
        if any(column):  # otherwise it may be plain text of the user's own
            frame[table.find([name])] = np.fromiter(column, object, len(column))
    return replace(table, frame=frame), np.array(lines, object)


def tags_of(table: Table) -> list[dict[str, str]]:
    """Each row's tags. Every rule that it has counts for all of it."""
    cells = (_rules_in(table, name) for name in _COLUMNS)
    return [
        _access_tags(access) | _speed_tags(limits) | _surface_tags(surfaces) | _flag_tags(flags)
        for access, limits, surfaces, flags in zip(*cells, strict=True)
    ]


def _rules_in(table: Table, name: str) -> list[list[Rule]]:
    column = table.find([name])
    return list(map(_rules, table.frame[column])) if column else [[]] * len(table)


def _rules(cell: Any) -> list[Rule]:
    if isinstance(cell, str):  # as in a GeoPackage
        with suppress(ValueError):
            cell = json.loads(cell)
    return [rule for rule in _listed(cell) if isinstance(rule, dict)]


def _listed(cell: Any) -> list[Any]:
    return list(cell) if isinstance(cell, list | np.ndarray) else []


def _cut(shape: Any, cuts: list[float]) -> list[tuple[Any, float | None]]:
    """A line's pieces between some shares of its length, each with the share at its middle."""
    if not cuts or shape is None or not 0 < shape.length < np.inf:
        return [(shape, None)]
    if shapely.get_num_geometries(shape) > 1:
        return [(shape, None)]
    line = shapely.get_geometry(shape, 0)
    steps = np.linalg.norm(np.diff(shapely.get_coordinates(line), axis=0), axis=1)
    vertices = np.append(0, np.cumsum(steps))
    wanted = np.array([0, *cuts, 1]) * line.length
    nearest = vertices[np.abs(vertices - wanted[:, None]).argmin(axis=1)]
    is_near = np.abs(nearest - wanted) <= max(_AT_VERTEX_METRES, _AT_VERTEX_SHARE * line.length)
    metres = np.where(is_near, nearest, wanted)
    return [
        (substring(line, start, end), (low + high) / 2)
        for (start, end), (low, high) in zip(pairwise(metres), pairwise([0, *cuts, 1]), strict=True)
        if end > start
    ]


def _reaches(rule: Rule, share: float | None) -> bool:
    """Whether a rule holds so far along its segment. None stands for anywhere."""
    between = _listed(rule.get("between"))
    return share is None or not between or between[0] <= share <= between[-1]


def _matching(rules: list[Rule], traveller: str) -> list[tuple[Rule, Rule]]:
    """A traveller's rules with their conditions, bar those for some hours or for lorries."""
    found = []
    for rule in rules:
        when = rule.get("when") or {}
        modes = set(_listed(when.get("mode")))
        is_ours = not modes or modes & _TRAVELLERS[traveller]
        if is_ours and not when.get("during") and not _listed(when.get("vehicle")):
            found.append((rule, when))
    return found


def _users(when: Rule) -> set[str]:
    """The purposes and statuses to which a rule is limited."""
    return {*_listed(when.get("using")), *_listed(when.get("recognized"))}


def _access_tags(rules: list[Rule]) -> dict[str, str]:
    if not rules:
        return {}
    tags = {}
    for traveller in _TRAVELLERS:
        own = _matching(rules, traveller)
        barred = _barred_headings(own)
        is_closed = barred is not None and len(barred) == 2
        tags[traveller] = "no" if is_closed else _access(own)
        if traveller != "foot":
            tags[f"oneway:{traveller}"] = _ONEWAY.get(barred, "")
    # A walker is bound by this only where the study says so.
    for_all = [each for each in _matching(rules, "foot") if not _listed(each[1].get("mode"))]
    return tags | {"oneway": _ONEWAY.get(_barred_headings(for_all), "")}


def _access(rules: list[tuple[Rule, Rule]]) -> str:
    """A traveller's tag. "" leaves it to the class of road, where "yes" would open any."""
    value = None
    for rule, when in rules:
        if when.get("heading"):
            continue
        is_denied = rule.get("access_type") == "denied"
        users = _users(when)
        is_named = bool(set(_listed(when.get("mode"))) - {"vehicle"})
        if not users or (users & {"at_destination", "as_student"} and not is_denied):
            if is_denied:
                value = "no"
            elif is_named:
                value = "yes"
            else:
                value = ""
        elif value is None and not is_denied:
            # To be open to some is to be closed to the rest.
            value = "customers" if "as_customer" in users else "private"
    return value or ""


def _barred_headings(rules: list[tuple[Rule, Rule]]) -> tuple[str, ...] | None:
    """The directions in which a traveller may not go, or None if no rule names one."""
    is_barred = {
        when["heading"]: rule.get("access_type") == "denied"
        for rule, when in rules
        if when.get("heading") and not _users(when)
    }
    return tuple(filter(is_barred.get, is_barred)) if is_barred else None


def _speed_tags(rules: list[Rule]) -> dict[str, str]:
    """The limit for any car at any time. Where the two directions differ, both are listed."""
    limits = {}
    for rule, when in _matching(rules, "motorcar"):
        if (speed := rule.get("max_speed")) and speed.get("value") and not _users(when):
            for heading in [when["heading"]] if when.get("heading") else ["forward", "backward"]:
                limits[heading] = f"{speed['value']} {speed.get('unit') or 'km/h'}"
    return {"maxspeed": ";".join(sorted(set(limits.values())))}


def _surface_tags(rules: list[Rule]) -> dict[str, str]:
    values = [rule["value"] for rule in rules if rule.get("value") not in (None, "unknown")]
    return {"surface": values[-1]} if values else {}


def _flag_tags(rules: list[Rule]) -> dict[str, str]:
    flags = [flag for rule in rules for flag in _listed(rule.get("values"))]
    return {key: value for flag in flags for key, value in _FLAGS.get(flag, {}).items()}
