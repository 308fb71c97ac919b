"""Refuses features that lie so far from the rest that their coordinates must be wrong."""

import geopandas as gpd
import numpy as np
import shapely

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.positions import inner_points, km_to_nearest
from schoolloc_gis.study.readers.table import Table


def check_near_zones(
    geometry: gpd.GeoSeries, zones: gpd.GeoSeries, table: Table, limit_km: float
) -> None:
    """Refuse features that lie far from every zone.

    Args:
        geometry: By row of the table: its shape, in any CRS.
        zones: The zones' shapes, in a CRS in metres.
        table: Gives the features' names for the message.
        limit_km: The farthest that a feature may be from its nearest zone.
    """
    km = km_to_nearest(geometry, zones)
    if not (far := km > limit_km).any():
        return
    swapped = geometry[far].transform(lambda xy: xy[:, ::-1])
    if (km_to_nearest(swapped, zones) <= limit_km).all():
        remedy = Message("Their x and y (longitude and latitude) are swapped: swap them back.")
    elif far.all():
        remedy = Message(
            "Check the CRS of both layers, and set crs in {section} or [zones].",
            section=table.section,
        )
    else:
        remedy = Message(
            "Correct their coordinates, leave them out with {section} filter or within_km, or "
            "raise [travel] max_distance_km.",
            section=table.section,
        )
    raise InputError(
        Message(
            "{file}: too far from the zones: {ids}. {remedy}",
            file=table.label,
            ids=_with_distances(table, far, km),
            remedy=remedy,
        )
    )


def check_no_stray(zones: gpd.GeoSeries, table: Table, limit_km: float) -> None:
    """Refuse a zone that lies far from all the others.

    Args:
        zones: By row of the table: its shape, in a CRS in metres.
        table: Gives the zones' names for the message.
        limit_km: A zone that is this near to another is never refused.
    """
    points = shapely.points(inner_points(zones))
    (own, _), metres = shapely.STRtree(points).query_nearest(
        points, return_distance=True, exclusive=True, all_matches=False
    )
    km = np.zeros(len(zones))
    km[own] = metres / 1000
    # Zones in a desert are all far apart; a mistake stands out from the rest.
    if (far := km > max(limit_km, 10 * np.median(km))).any():
        raise InputError(
            Message(
                "{file}: far from every other zone: {ids}. Correct their coordinates, or raise "
                "[travel] max_distance_km.",
                file=table.label,
                ids=_with_distances(table, far, km),
            )
        )


def _with_distances(table: Table, far: Bools, km: Floats) -> str:
    rows = zip(table.name_rows(far), km[far], strict=True)
    return listing(
        Message("{row} ({distance:,.0f} km)", row=row, distance=distance) for row, distance in rows
    )
