"""What the user must hear about how the zones and sites lie on the terrain."""

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Study
from schoolloc_gis.travel.roads.map_lines import DIAGNOSTIC_COLUMNS
from schoolloc_gis.travel.terrain.model import Terrain
from schoolloc_gis.travel.terrain.router import TerrainRouter


def check_points(
    router: TerrainRouter, terrain: Terrain, study: Study, mode: str, findings: Findings
) -> pd.DataFrame:
    """Warn of zones and sites that were moved or are cut off, and give their diagnostics.

    Args:
        router: Has placed the zones and then the sites.
        terrain: The ground that it placed them on.
        study: Gives their ids.
        mode: "walk" or "bike".
        findings: Receives any warning, and what is assumed.
    """
    zone_count = len(study.zones.ids)
    # A site at a zone's origin would only repeat the zone.
    own = np.flatnonzero(np.append(np.ones(zone_count, bool), study.sites.home_zone < 0))
    ids = np.array(study.zones.ids + study.sites.ids, object)[own]
    cell, on_road = router.points.node[own].T
    is_lost = (cell < 0) & (on_road < 0)
    is_moved = router.placed.is_moved[own] & (cell >= 0) & (on_road < 0)
    is_cut_off = router.is_cut_off(own)
    metres = router.placed.metres[own]
    if is_lost[:zone_count].mean() > 0.5:
        raise InputError(
            Message(
                "{file}: most zones lie outside it, or far from any cell that can be crossed. "
                "Check that it covers the study area, and the CRS of each layer.",
                file=terrain.label,
            )
        )
    if is_lost.any():
        findings.warn(
            "off_terrain",
            "These lie outside {file}, or far from any cell that can be crossed, and so have no "
            "trip on foot or by bicycle: {ids}.",
            file=terrain.label,
            ids=listing(ids[is_lost]),
        )
    if is_moved.any():
        moved = np.flatnonzero(is_moved)[np.argsort(-metres[is_moved], kind="stable")]
        findings.warn(
            "moved_onto_terrain",
            "These lie on ground that cannot be crossed, and reach the nearest that can in a "
            "straight line: {ids}.",
            ids=listing(f"{ids[point]} ({metres[point]:,.0f} m)" for point in moved),
        )
    if (is_cut_off & ~is_lost).any():
        findings.warn(
            "cut_off_by_terrain",
            "By {mode}, water or barriers cut these off from the rest: {ids}.",
            mode=mode,
            ids=listing(ids[is_cut_off & ~is_lost]),
        )
    shown = is_moved | is_cut_off
    xy = router.points.xy[own[shown]]
    middles = np.where(cell[shown, None] >= 0, terrain.xy[cell[shown]], xy)
    connectors = {
        "kind": np.where(is_cut_off[shown], "cut off", "far"),
        "mode": mode,
        "feature": np.where(own[shown] < zone_count, "zone", "site"),
        "id": ids[shown],
        "metres": metres[shown],
        "geometry": shapely.linestrings(np.stack([xy, middles], axis=1)),
    }
    return pd.DataFrame(connectors)[DIAGNOSTIC_COLUMNS]
