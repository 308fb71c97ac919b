"""Who may use which road, in which direction, and how fast."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.settings.schema import Mode
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.tags import (
    DIRECTIONS,
    UNPAVED,
    distinct_rows,
    is_off_ground,
    parse_speed,
)

CAR_KPH = {
    "motorway": 95, "motorway_link": 55, "trunk": 70, "trunk_link": 45, "primary": 55,
    "primary_link": 40, "secondary": 48, "secondary_link": 35, "tertiary": 42, "tertiary_link": 30,
    "unclassified": 35, "road": 35, "residential": 25, "living_street": 10, "service": 15,
    "track": 20, "ferry": 15,
}  # fmt: skip
"""Typical driving speeds, junctions included, where a road has no usable speed of its own."""
PATHS = ("footway", "pedestrian", "path", "steps", "cycleway", "bridleway", "corridor", "platform")
UNUSABLE = (
    "construction", "proposed", "planned", "abandoned", "disused", "razed", "no", "raceway",
    "bus_guideway", "busway", "escape", "rest_area", "services", "elevator", "bus_stop",
    "via_ferrata", "layby", "traffic_island", "emergency_bay", "crossing",
)  # fmt: skip
BUS_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary", "road", "ferry")
SHARE_OF_SPEED_LIMIT = 0.8
_PUSHING_KPH = 4.0
_STEPS_FACTOR = 0.5
_ACCESS_KEYS = {
    "walk": ("foot", "access"),
    "bike": ("bicycle", "vehicle", "access"),
    "private": ("motorcar", "motor_vehicle", "vehicle", "access"),
    "public": ("bus", "psv", "motor_vehicle", "vehicle", "access"),
}
_OWN_KEYS = {
    "walk": ("foot",),
    "bike": ("bicycle",),
    "private": ("motorcar", "motor_vehicle"),
    "public": ("bus", "psv"),
}
"""The keys that open a class of road which is otherwise not the mode's."""
_BARRED = frozenset(
    "no private agricultural forestry military use_sidepath emergency delivery permit restricted "
    "hgv goods taxi foot bicycle bus psv motorcar motor_vehicle".split()
)
_INVITED = frozenset(("yes", "designated", "permissive", "official", "destination"))
_NEVER_OPEN = ("construction", "proposed", "planned", "abandoned", "disused", "razed", "no")
_BUSWAYS = ("busway", "bus_guideway")
_ONEWAY_KEYS = {
    "walk": (),
    "bike": ("oneway:bicycle",),
    "private": ("oneway:motorcar", "oneway:motor_vehicle"),
    "public": ("oneway:bus", "oneway:psv", "oneway:motor_vehicle"),
}
_CONTRAFLOW_KEYS = {
    "bike": ("cycleway", "cycleway:left", "cycleway:right", "cycleway:both"),
    "public": ("busway", "busway:left", "busway:right"),
}
_STEEPEST = 0.3

Tags = Mapping[str, str]


def way_speeds(tags: pd.DataFrame, name: str, mode: Mode) -> Floats:
    """By way and direction (forward, backward): a mode's km/h, or 0 where it may not go.

    Args:
        tags: By way: its tags, as in `Roads`.
        name: "walk", "bike", "private" or "public".
        mode: That mode's settings.
    """
    kinds, examples = distinct_rows(tags)
    speeds = [
        _speed(way, name, mode) * np.array(_directions(way, name, mode))
        for way in examples.to_dict("records")
    ]
    return np.array(speeds, float).reshape(-1, 2)[kinds]


def segment_minutes(roads: Roads, speeds: Floats, name: str) -> Floats:
    """By segment and direction (forward, backward): the minutes, or infinity if it is barred.

    Args:
        roads: The network, with any heights.
        speeds: In km/h, from `way_speeds`.
        name: The mode. Slope matters only to "walk" and "bike".
    """
    kph = speeds[roads.way]
    if roads.height is not None and name in ("walk", "bike"):
        is_level = aloft_ways(roads.tags)
        rise = (
            np.nan_to_num(roads.height[roads.head] - roads.height[roads.tail])
            * ~is_level[roads.way]
        )
        slope = np.clip(rise / np.maximum(roads.metres, 1e-3), -_STEEPEST, _STEEPEST)
        kph = kph * slope_factor(np.column_stack([slope, -slope]), name)
    return np.divide(
        0.06 * roads.metres[:, None], kph, out=np.full(kph.shape, np.inf), where=kph > 0
    )


def aloft_ways(tags: pd.DataFrame) -> Bools:
    """Whether each way is a bridge, a tunnel or a ferry, and so does not follow the ground."""
    is_built = np.array(list(map(is_off_ground, tags["bridge"], tags["tunnel"])), bool)
    return is_built | (tags["route"] == "ferry").to_numpy()


def slope_factor(slope: Floats, name: str) -> Floats:
    """Speed on a slope over speed on the flat: Tobler's hiking function, and ours for bicycles."""
    if name == "walk":
        return np.exp(-3.5 * (np.abs(slope + 0.05) - 0.05))
    return np.where(slope > 0, 1 / (1 + 15 * np.abs(slope)), np.minimum(1 - 5 * slope, 1.4))


def report_unknown_tags(tags: pd.DataFrame, modes: Mapping[str, Mode], findings: Findings) -> None:
    """Say which classes and speeds were not understood, and what stood in for them.

    Args:
        tags: By way: its tags, as in `Roads`.
        modes: By name: each mode's settings. A class that any gives a speed counts as known.
        findings: Receives any warning, and what is assumed.
    """
    known = {"", *CAR_KPH, *PATHS, *UNUSABLE, *(c for mode in modes.values() for c in mode.speeds)}
    if unknown := sorted(set(tags["highway"]) - known):
        findings.warn(
            "unknown_road_classes",
            "Unknown road classes count as ordinary roads, with buses; translate them with "
            "`class_codes`: {names}.",
            names=listing(unknown),
        )
    drivable = tags[~tags["highway"].isin(PATHS + UNUSABLE)]
    written = drivable["speed"].where(drivable["speed"] != "", drivable["maxspeed"]).value_counts()
    unusable = [text for text in written.index if parse_speed(text) is None]
    if unusable:
        findings.assume(
            "default_speeds",
            "Roads with no usable speed get the usual one for their class: {count:,} of {total:,}.",
            count=int(written[unusable].sum()),
            total=len(drivable),
        )
    if any(unusable):
        findings.assume(
            "unusable_speeds",
            "These values are no usable speed: {values}.",
            values=listing(sorted(filter(None, unusable))),
        )


def road_class(way: Tags) -> str:
    """A way's class, with `road` for one that has none."""
    return "ferry" if way["route"] == "ferry" else way["highway"] or "road"


def _access(way: Tags, name: str) -> tuple[set[str], bool, bool]:
    """The values of the mode's most specific tag, and whether they bar it, or invite it."""
    keys = _ACCESS_KEYS[name]
    key = next((key for key in keys if way[key]), "access")
    values = {value.strip() for value in way[key].split(";")}
    is_named = bool(values & set(keys))  # as in access=psv
    barred = _BARRED | {"customers"} if name in ("private", "public") else _BARRED
    is_invited = is_named or (key in _OWN_KEYS[name] and bool(values & _INVITED))
    return values, values <= barred and not is_named, is_invited


def _speed(way: Tags, name: str, mode: Mode) -> float:
    kind = road_class(way)
    own_kph = mode.speed_kph or 0.0
    access, is_barred, invited = _access(way, name)
    if mode.obey_access and is_barred:
        return 0.0
    if kind in mode.speeds:
        kph = mode.speeds[kind]
    elif kind in _NEVER_OPEN or (
        kind in UNUSABLE and not invited and not (name == "public" and kind in _BUSWAYS)
    ):
        kph = 0.0
    elif kind == "ferry":
        takes_cars = way["ferry"] in CAR_KPH or not (way["foot"] or way["ferry"] in PATHS)
        is_open = bool(access & _INVITED) and way["ferry"] not in PATHS
        may_board = name in ("walk", "bike") or is_open or invited or takes_cars
        kph = (float(way["ferry_kph"]) or CAR_KPH["ferry"]) if may_board else 0.0
    elif name in ("private", "public"):
        kph = _driving_speed(way, kind)
        if not kph and invited and kind != "steps":  # a path that is open to this vehicle
            kph = CAR_KPH["living_street"]
        if name == "public":
            kph = min(kph, own_kph) if invited or _has_buses(kind) else 0.0
    elif (kind.startswith("motorway") or way["motorroad"] == "yes") and not invited:
        kph = 0.0
    elif kind == "steps":
        kph = own_kph * _STEPS_FACTOR if name == "walk" else 0.0
    elif name == "bike" and (
        "dismount" in access
        or (kind in ("footway", "pedestrian", "corridor", "platform") and not invited)
    ):
        kph = min(own_kph, _PUSHING_KPH)
    else:
        kph = own_kph
    is_unpaved = way["surface"] in UNPAVED or (kind == "track" and not way["surface"])
    # A speed from the user's own column already allows for the surface.
    is_measured = name == "private" and parse_speed(way["speed"]) is not None
    if is_unpaved and not (is_measured and mode.unpaved_factor):
        kph *= mode.unpaved_factor or 0.0
    return kph


def _has_buses(kind: str) -> bool:
    is_known = kind in CAR_KPH or kind in PATHS
    return kind.removesuffix("_link") in BUS_ROADS or not is_known


def _driving_speed(way: Tags, kind: str) -> float:
    if kind in PATHS:
        return 0.0
    if own := parse_speed(way["speed"]):
        return own
    usual = CAR_KPH.get(kind, CAR_KPH["road"])
    if limit := parse_speed(way["maxspeed"]):
        # A country lane may carry the national limit, which nobody reaches on it.
        return min(SHARE_OF_SPEED_LIMIT * limit, 1.5 * usual if way["highway"] else np.inf)
    return usual


def _directions(way: Tags, name: str, mode: Mode) -> tuple[bool, bool]:
    written = way["oneway"]
    if not written and (
        way["junction"] in ("roundabout", "circular") or way["highway"] == "motorway"
    ):
        written = "yes"
    has_contraflow = any(way[key].startswith("opposite") for key in _CONTRAFLOW_KEYS.get(name, ()))
    if name == "bike":
        against = "yes" if DIRECTIONS.get(written) == "backward" else "-1"
        sides = way["cycleway:left:oneway"], way["cycleway:right:oneway"]
        has_contraflow |= "no" in sides or against in sides
    own = next((way[key] for key in _ONEWAY_KEYS[name] if way[key]), "")
    written = own or ("no" if has_contraflow else written)
    direction = DIRECTIONS.get(written, "both") if mode.obey_oneway else "both"
    return direction != "backward", direction != "forward"
