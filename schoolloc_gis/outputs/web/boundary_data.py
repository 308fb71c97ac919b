"""What the report's finder of zones needs, as compact JSON, and the rows of its feeders."""

import math
from typing import Any

import pandas as pd

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.boundaries import tables
from schoolloc_gis.outputs.boundaries.colours import school_colours
from schoolloc_gis.outputs.boundaries.levels import Level, boundary_plans, list_levels
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.web.report_data import in_degrees, rings_of, rounded
from schoolloc_gis.result import Result, all_plans


def finder_data(result: Result, say: Language) -> dict[str, Any] | None:
    """Each zone's school and trip, by plan and level. None unless a plan redraws."""
    names = boundary_plans(result)
    if not names:
        return None
    zones = result.layers["baseline_zones"]
    levels = list_levels(result)
    data = {
        "zones": {"id": zones["id"].tolist(), "name": zones["name"].tolist()},
        "levels": [level.title for level in levels],
        "plans": {
            name: {
                "today": all_plans(result)[name]["compared_with"],
                "levels": [_zoning(result, name, level) for level in levels],
            }
            for name in names
        },
        "words": {
            "trip": say("{school}, {minutes} min", school="{school}", minutes="{minutes}"),
            "none": say("no zoned school"),
            "changes": say("changes"),
            "stays": say("stays the same"),
        },
    }
    if "baseline_boundaries" in result.layers:
        data |= _boundaries(result, names, levels)
    return data


def _zoning(result: Result, name: str, level: Level) -> dict[str, Any]:
    zones = result.layers[f"{name}_zones"]
    row = pd.Index(result.layers["baseline_schools"]["id"]).get_indexer
    return {
        "school": row(level.schools(zones)[1]).tolist(),
        "minutes": rounded(zones[level.column("zoned_minutes")], 2),
    }


def _boundaries(result: Result, names: list[str], levels: list[Level]) -> dict[str, Any]:
    """Each shape once, and by plan and level each school with the number of its shape."""
    ids = result.layers["baseline_schools"]["id"]
    site = {id_: row for row, id_ in enumerate(ids)}
    numbers: dict[Any, int] = {}
    boundaries: dict[str, list[Any]] = {name: [] for name in names}
    for name in names:
        for level in levels:
            layer = level.boundaries(result, name)
            shapes = [numbers.setdefault(shape, len(numbers)) for shape in layer.geometry]
            boundaries[name].append(list(zip(map(site.get, layer["id"]), shapes, strict=True)))
    zones = result.layers["baseline_zones"]
    distinct = type(zones)(geometry=list(numbers), crs=zones.crs)
    colours = school_colours(result)
    return {
        "boundaries": boundaries,
        "shapes": rings_of(in_degrees(result.layers | {"shapes": distinct})["shapes"]),
        "colours": [colours.get(id_) for id_ in ids],
        "ink": symbols.INK,
    }


def feeder_rows(result: Result, name: str, say: Language) -> list[dict[str, Any]]:
    """For each school that feeds others: where its students go, today and under a plan.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    rows: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for way in tables.feeders(result, name).to_dict("records"):
        rows.setdefault((way["level"], way["from_site"]), []).append(way)

    def described(ways: list[dict[str, Any]], when: str) -> dict[str, Any]:
        used = sorted(ways, key=lambda way: -way[f"share{when}"])
        shares = [(way["to_name"], way[f"share{when}"]) for way in used if way[f"share{when}"]]
        return {
            "schools": [
                f"{school} ({_percent(share, say)})" if share < 1 else school
                for school, share in shares
            ],
            "is_split": ways[0][f"is_split{when}"],
        }

    return [
        {
            "level": level,
            "name": ways[0]["from_name"],
            "before": described(ways, "_before"),
            "after": described(ways, ""),
        }
        for (level, _), ways in rows.items()
    ]


def _percent(share: float, say: Language) -> str:
    """Rounded down, so that a share just short of a split does not read as one."""
    return say.format_field(math.floor(1000 * share + 1e-6) / 1000, ".1%")
