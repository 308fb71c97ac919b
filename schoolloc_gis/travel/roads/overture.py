"""Overture's rules on road segments, as OpenStreetMap's tags."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from schoolloc_gis.study.readers.table import Table

_MODES = {
    "vehicle": "vehicle",
    "motor_vehicle": "motor_vehicle",
    "car": "motorcar",
    "bus": "bus",
    "bicycle": "bicycle",
    "foot": "foot",
}
_COLUMNS = ("access_restrictions", "speed_limits", "road_surface")


def tags_of(table: Table) -> list[dict[str, str]]:
    """Each segment's tags. A rule for part of a segment counts for all of it."""
    columns = (table.find([name]) for name in _COLUMNS)
    cells = (table.frame[column] if column else [None] * len(table) for column in columns)
    return [_tags(*map(_rules, row)) for row in zip(*cells, strict=True)]


def _rules(cell: Any) -> list[dict[str, Any]]:
    if isinstance(cell, str):  # as in a GeoPackage
        with suppress(ValueError):
            cell = json.loads(cell)
    return [rule for rule in _listed(cell) if isinstance(rule, dict)]


def _listed(cell: Any) -> list[Any]:
    return list(cell) if isinstance(cell, list | np.ndarray) else []


def _tags(access: list[Any], limits: list[Any], surfaces: list[Any]) -> dict[str, str]:
    tags: dict[str, str] = {}
    for rule in access:
        tags |= _access_tags(rule)
    if speeds := [rule["max_speed"] for rule in limits if rule.get("max_speed")]:
        tags["maxspeed"] = ";".join(
            f"{speed['value']} {speed.get('unit') or 'km/h'}" for speed in speeds
        )
    if values := [rule["value"] for rule in surfaces if rule.get("value")]:
        tags["surface"] = values[0]
    return tags


def _access_tags(rule: dict[str, Any]) -> dict[str, str]:
    when = rule.get("when") or {}
    is_denied = rule.get("access_type") == "denied"
    if when.get("during") or _listed(when.get("vehicle")):  # for some hours, or for lorries
        return {}
    modes = _listed(when.get("mode"))
    keys = [_MODES[mode] for mode in modes if mode in _MODES] if modes else ["access"]
    if heading := when.get("heading"):
        value = "no" if not is_denied else "yes" if heading == "backward" else "-1"
        return {
            "oneway" if key in ("access", "vehicle") else f"oneway:{key}": value for key in keys
        }
    if _listed(when.get("recognized")):
        return {} if is_denied else dict.fromkeys(keys, "private")
    if purposes := _listed(when.get("using")):
        value = "destination" if "at_destination" in purposes else "private"
        return {} if is_denied else dict.fromkeys(keys, value)
    return dict.fromkeys(keys, "no" if is_denied else "yes")
