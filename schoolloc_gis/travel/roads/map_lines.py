"""Lines for maps: the roads as a background, and what snapping made of them."""

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Floats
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
    """A connector for each of the first points, each loose piece of road, and the gaps between."""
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
    parts += [pd.DataFrame(gaps, columns=DIAGNOSTIC_COLUMNS)] if gaps else []
    return pd.concat(parts).assign(mode=mode)[DIAGNOSTIC_COLUMNS]


def _merged(roads: Roads) -> np.ndarray:
    if not len(roads.tail):
        return np.zeros(0, object)
    return shapely.get_parts(shapely.line_merge(shapely.multilinestrings(roads.lines())))
