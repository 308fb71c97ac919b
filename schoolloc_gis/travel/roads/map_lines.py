"""Lines for maps: the roads as a background, and what snapping made of them."""

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.compiled import kernel
from schoolloc_gis.travel.roads.gaps import GAP, widest_gaps
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.profiles import PATHS, UNUSABLE
from schoolloc_gis.travel.roads.snapping import Snapped

FAR_METRES = 500
DIAGNOSTIC_COLUMNS = ["kind", "mode", "feature", "id", "metres", "geometry"]
_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary")


def background_roads(roads: Roads) -> pd.DataFrame:
    """The roads that cars use, merged and simplified, with `rank` main or minor."""
    kind = roads.tags["highway"].str.removesuffix("_link")
    is_main = kind.isin(_MAIN_ROADS).to_numpy()
    is_minor = ~is_main & ~kind.isin((*PATHS, *UNUSABLE, "service", "track")).to_numpy()
    tolerance = max(np.ptp(roads.xy, axis=0).max() / 8_000, 1.0)
    parts = [
        pd.DataFrame(
            {
                "rank": rank,
                "geometry": shapely.simplify(_merged(roads.segments(ways[roads.way])), tolerance),
            }
        )
        for rank, ways in (("minor", is_minor), ("main", is_main))
    ]
    return pd.concat(parts, ignore_index=True)


def diagnose(
    snapped: Snapped, mode: str, xy: Floats, features: list[str], ids: list[str]
) -> pd.DataFrame:
    """Lines that show how points join a mode's roads, with the `DIAGNOSTIC_COLUMNS`.

    First comes a line from each point to its road. Then come the pieces of road that are cut off,
    and the gaps that cut points off.

    Args:
        snapped: The points on the roads.
        mode: The mode's name.
        xy: By point and axis: its position in metres. Points past the last id are left out.
        features: By point: "zone" or "site".
        ids: By point: its id.
    """
    count = len(ids)
    metres = snapped.metres[:count]
    kind = np.where(metres > FAR_METRES, "far", "connector")
    connectors = {
        "kind": np.where(snapped.is_cut_off[:count], "cut off", kind),
        "feature": features,
        "id": ids,
        "metres": metres,
        "geometry": shapely.linestrings(
            np.stack([xy[:count], snapped.roads.xy[snapped.node[:count]]], axis=1)
        ),
    }
    loose = _merged(snapped.roads.segments(snapped.is_loose))
    pieces = {
        "kind": "disconnected",
        "feature": "road",
        "id": "",
        "metres": shapely.length(loose),
        "geometry": loose,
    }
    gaps = [
        (GAP, mode, features[point], ids[point], line.length, line)
        for point, line in widest_gaps(snapped, count).items()
    ]
    parts = [pd.DataFrame(connectors), pd.DataFrame(pieces)]
    if gaps:
        parts.append(pd.DataFrame(gaps, columns=DIAGNOSTIC_COLUMNS))
    return pd.concat(parts).assign(mode=mode)[DIAGNOSTIC_COLUMNS]


def _merged(roads: Roads) -> np.ndarray:
    """Lines from junction to junction. Shapely's `line_merge` takes seconds for a city."""
    if not len(roads.tail):
        return np.zeros(0, object)
    ends = np.column_stack([roads.tail, roads.head]).astype(np.int64).ravel()
    order = np.argsort(ends, kind="stable")
    pairs = order[np.bincount(ends)[ends[order]] == 2].reshape(-1, 2)
    onward = np.full(len(ends), -1, np.int64)
    onward[pairs] = pairs[:, ::-1]
    # Lines start at junctions and dead ends. What is left after those are rings.
    end, line = _follow(onward, np.argsort(onward >= 0, kind="stable"))
    return shapely.linestrings(roads.xy[ends[end]], indices=line)


@kernel
def _follow(onward: Ints, starts: Ints) -> tuple[Ints, Ints]:
    """The ends of segments along each line in turn, and their lines.

    Segment n has the ends 2n and 2n + 1. `onward` is the one other end at the same node, or -1.
    """
    is_drawn = np.zeros(len(onward) // 2, np.bool_)
    ends = np.empty(len(onward), np.int64)
    lines = np.empty(len(onward), np.int64)
    count = 0
    line = -1
    for start in starts:
        if is_drawn[start // 2]:
            continue
        line += 1
        ends[count] = start
        lines[count] = line
        count += 1
        end = start
        while end >= 0 and not is_drawn[end // 2]:
            is_drawn[end // 2] = True
            ends[count] = end ^ 1
            lines[count] = line
            count += 1
            end = onward[end ^ 1]
    return ends[:count], lines[:count]
