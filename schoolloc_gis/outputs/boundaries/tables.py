"""Loads, feeders and the zones that change school, for the report and for `tables/`."""

from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import ratio
from schoolloc_gis.outputs.boundaries.levels import boundary_plans, list_levels
from schoolloc_gis.result import Result, all_plans

_FEEDER_KEYS = ["level", "from_site", "to_site"]


def boundary_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables by name. There are none unless a plan redraws."""
    plans = all_plans(result)
    names = [name for name in boundary_plans(result) if plans[name]["compared_with"] != name]
    makers = {"boundary_loads": loads, "feeders": feeders}
    # A trade-off has too many plans to list the zones of each. Its layers have them.
    if "tradeoff" not in result.summary:
        makers["rezoned"] = rezoned
    tables = {}
    for title, make in makers.items():
        parts = {name: table for name in names if len(table := make(result, name))}
        if parts:
            whole = pd.concat(parts, names=["scenario"])
            tables[title] = whole.reset_index("scenario").reset_index(drop=True)
    return tables


def loads(result: Result, name: str) -> pd.DataFrame:
    """A row for each school that has a boundary, today or under a plan."""
    plan = all_plans(result)[name]
    after = plan["boundaries"]["schools"]
    before = all_plans(result)[plan["compared_with"]]["boundaries"]["schools"]
    schools = pd.DataFrame(result.layers[f"{name}_schools"])
    schools = schools[schools["id"].isin(list(after))]

    def figure(source: dict[str, Any], key: str, missing: float = 0) -> list[Any]:
        return [source.get(id_, {}).get(key, missing) for id_ in schools["id"]]

    def need_shares(source: dict[str, Any], need: str) -> np.ndarray:
        shares = [source.get(id_, {}).get("need_shares", {}).get(need) for id_ in schools["id"]]
        return np.array(shares, float)

    sizes = ["enrolment_before", "enrolment", "capacity_before", "capacity"]
    students_before, students, seats_before, seats = schools[sizes].to_numpy(float).T
    described = [column for column in ("id", "name", "levels", "action") if column in schools]
    table = schools[[*described, *sizes]].assign(
        fill_before=ratio(students_before, seats_before),
        fill=ratio(students, seats),
        is_redrawn=figure(after, "is_redrawn", True),
        gained=figure(after, "gained"),
        lost=figure(after, "lost"),
        pieces_before=figure(before, "pieces"),
        pieces=figure(after, "pieces"),
    )
    for need in plan["boundaries"]["need_shares"]:
        table[f"share_before_{need}"] = need_shares(before, need)
        table[f"share_{need}"] = need_shares(after, need)
    return table


def feeders(result: Result, name: str) -> pd.DataFrame:
    """A row for each way from a school to one of the next level, today or under a plan."""
    plan = all_plans(result)[name]
    states = {"_before": all_plans(result)[plan["compared_with"]], "": plan}
    rows: dict[tuple[str, ...], dict[str, float]] = {}
    for when, state in states.items():
        for way in state["boundaries"]["feeders"]:
            row = rows.setdefault(tuple(way[key] for key in _FEEDER_KEYS), {})
            row |= {f"students{when}": way["students"], f"share{when}": way["share"]}
    figures = ["students_before", "students", "share_before", "share"]
    table = pd.DataFrame(list(rows), columns=_FEEDER_KEYS).join(
        pd.DataFrame(list(rows.values()), columns=figures, dtype=float).fillna(0)
    )
    names = school_names(result)
    table.insert(2, "from_name", table["from_site"].map(names))
    table.insert(4, "to_name", table["to_site"].map(names))
    for when, state in states.items():
        table[f"is_split{when}"] = table["from_site"].isin(state["boundaries"]["split_feeders"])
    rank = pd.factorize(table["level"])[0]
    return table.iloc[np.lexsort((-table["share"], table["from_site"], table["from_name"], rank))]


def rezoned(result: Result, name: str) -> pd.DataFrame:
    """A row for each zone, and level, whose school a plan changes."""
    zones = result.layers[f"{name}_zones"]
    names = school_names(result) | {"": ""}
    parts = []
    for level in list_levels(result):
        before, after = level.schools(zones)
        columns = {
            "id": zones["id"],
            "name": zones["name"],
            **({"level": level.title} if level.title else {"reassigned": zones["reassigned"]}),
            "from_site": before,
            "from_name": [names[id_] for id_ in before],
            "to_site": after,
            "to_name": [names[id_] for id_ in after],
            "minutes_before": zones[level.column("zoned_minutes_before")].astype(float),
            "minutes": zones[level.column("zoned_minutes")].astype(float),
        }
        parts.append(pd.DataFrame(columns)[before != after])
    return pd.concat(parts)


def school_names(result: Result) -> dict[str, str]:
    """Each site's name, by its id."""
    return dict(result.layers["baseline_schools"][["id", "name"]].to_numpy())
