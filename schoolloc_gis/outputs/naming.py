"""A result as people read it: with names wherever it has only ids."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from schoolloc_gis.findings import listing
from schoolloc_gis.outputs.breaches import describe_breach, split_breaches
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.wording import has_no_zones
from schoolloc_gis.result import Result
from schoolloc_gis.study.readers.positions import local_crs

_NEAR_METRES = 4_000
ABOUT_ZONES = re.compile(
    r"zones?|far_from_road|no_settlement|stranded|school_within|minutes|max_leaving"
)
_LISTED = re.compile(r"(.+?)((?: \(.*\))?(?: … \(\+[\d,]+\))?)")


def with_names(result: Result, say: Language) -> Result:
    """The result with a name for every school and zone, in its layers and in its notes."""
    schools = result.layers["baseline_schools"]
    zones = result.layers["baseline_zones"]
    is_named = (schools["name"] != schools["id"]).to_numpy()
    landmarks = [result.layers.get("places"), schools[is_named & (schools["capacity"] > 0)]]
    names = {
        "schools": _school_names(schools, _nearest(schools, landmarks[:1]), say),
        "zones": _zone_names(zones, _nearest(result.layers.get("origins", zones), landmarks), say),
    }
    if has_no_zones(result):
        of_school = dict(zip(schools["id"], names["schools"], strict=True))
        names["zones"] = [say("Around {school}", school=of_school[id_]) for id_ in zones["id"]]
    layers = {}
    for name, layer in result.layers.items():
        kind = name.rpartition("_")[2]
        layers[name] = layer.assign(name=names[kind]) if kind in names else layer
    by_id = {
        kind: dict(zip(layer["id"], names[kind], strict=True))
        for kind, layer in (("schools", schools), ("zones", zones))
    }
    summary = result.summary | {
        kind: [_named_note(note, by_id) for note in result.summary[kind]]
        for kind in ("warnings", "assumptions")
    }
    for kind in ("scenarios", "comparisons"):
        summary[kind] = {
            name: plan | {"rules_broken": _named_breaches(plan, by_id)}
            for name, plan in result.summary[kind].items()
        }
    return replace(result, summary=summary, layers=layers)


def for_console(result: Result) -> Result:
    """The result with the names that the user gave, and any figures, in the text of its notes."""
    say = Language("en")
    by_id = {
        kind: dict(result.layers[f"baseline_{kind}"][["id", "name"]].to_numpy())
        for kind in ("schools", "zones")
    }

    def warning(note: dict[str, Any]) -> dict[str, Any]:
        named = _named_note(note, by_id)
        if named is note:
            return note
        return note | {"text": note["template"].format(**named["values"])}

    def breaches(plan: dict[str, Any]) -> list[dict[str, Any]]:
        rules = _named_breaches(plan, by_id)
        return [rule | {"text": describe_breach(result, rule, say)} for rule in rules]

    summary = result.summary | {"warnings": [warning(note) for note in result.summary["warnings"]]}
    summary["scenarios"] = {
        name: plan | {"rules_broken": breaches(plan)}
        for name, plan in result.summary["scenarios"].items()
    }
    return replace(result, summary=summary)


def _named_breaches(plan: dict[str, Any], by_id: dict[str, dict[str, str]]) -> list[dict[str, Any]]:
    """A breach is split first, since splitting lists its ids anew."""
    return [_named_note(rule, by_id) for rule in split_breaches(plan["rules_broken"])]


def _school_names(schools: pd.DataFrame, near: list[str], say: Language) -> list[str]:
    names = []
    is_shared = schools["name"].duplicated(keep=False)
    for id_, name, shared, place in zip(
        schools["id"], schools["name"], is_shared, near, strict=True
    ):
        own = name
        detail = ""
        if name == id_:
            detail = place
            # An id with a space in it is a name already.
            if " " not in id_:
                own = say("School {id}", id=id_.removeprefix("zone:"))
        if shared:
            detail = place or id_
        names.append(f"{own} ({detail})" if detail else own)
    return names


def _zone_names(zones: pd.DataFrame, near: list[str], say: Language) -> list[str]:
    names = []
    for id_, name, place in zip(zones["id"], zones["name"], near, strict=True):
        if name != id_:
            names.append(name)
        elif place:
            names.append(say("Near {place} (zone {id})", place=place, id=id_))
        else:
            names.append(say("Zone {id}", id=id_))
    return names


def _nearest(points: pd.DataFrame, landmarks: list[pd.DataFrame | None]) -> list[str]:
    """The name of the landmark nearest to each point, from the first layer that has one near."""
    found = np.full(len(points), "", object)
    for layer in landmarks:
        if layer is None or "geometry" not in layer:
            continue
        placed = layer[layer.geometry.notna()]
        if placed.empty:
            continue
        crs = local_crs(placed.geometry)
        xy = shapely.bounds(points.geometry.to_crs(crs).to_numpy())[:, :2]
        own = shapely.bounds(placed.geometry.to_crs(crs).to_numpy())[:, :2]
        wanted = np.flatnonzero((found == "") & np.isfinite(xy).all(axis=1))
        metres, nearest = KDTree(own).query(xy[wanted])
        names = placed["name"].to_numpy(object)[nearest]
        found[wanted] = np.where(metres < _NEAR_METRES, names, "")
    return found.tolist()


def _named_note(note: dict[str, Any], by_id: dict[str, dict[str, str]]) -> dict[str, Any]:
    """The note with names for its ids. Its key says whether a shared id is a zone or a school."""
    if not isinstance(written := note["values"].get("ids"), str):
        return note
    zones = by_id["zones"]
    schools = by_id["schools"]
    is_about_zones = ABOUT_ZONES.search(note.get("key") or note.get("rule", ""))
    known = schools | zones if is_about_zones else zones | schools
    parts = [_LISTED.fullmatch(part) for part in written.split(", ")]
    if not all(part and part[1] in known for part in parts):
        return note
    named = listing((known[part[1]] + part[2] for part in parts if part), None)
    return note | {"values": note["values"] | {"ids": named}}
