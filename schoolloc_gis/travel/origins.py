"""Where in a polygon trips start, and how far a trip inside the polygon is."""

import numpy as np
import shapely

from schoolloc_gis.arrays import Floats, run_starts
from schoolloc_gis.study.model import Zones
from schoolloc_gis.study.settlements import central_point
from schoolloc_gis.travel.roads.network import Roads

# How many people live along a metre of each class of road, relative to a residential street.
_HOMES = {
    "residential": 1.0,
    "living_street": 1.0,
    "service": 0.2,
    "track": 0.02,
    "path": 0.01,
    "footway": 0.01,
    "bridleway": 0.01,
    "motorway": 0.0,
    "motorway_link": 0.0,
    "trunk": 0.02,
}
_HOMES_ELSEWHERE = 0.1
_SAMPLE_METRES = 100


def place_origins(zones: Zones, roads: Roads | None) -> tuple[Floats, Floats]:
    """Each zone's origin, and the straight kilometres from there to its typical home.

    Without settlement points, homes are taken to lie along the roads, mostly the residential ones.
    """
    shapes = np.asarray(zones.shapes)
    xy = zones.xy.copy()
    spread = 0.5 * np.sqrt(shapely.area(shapes) / np.pi)
    if roads is None or not spread.any():
        return xy, spread / 1000
    points, weights = _homes_along(roads)
    zone, point = shapely.STRtree(shapely.points(points)).query(shapes, "contains")
    starts = run_starts(zone, len(shapes))
    for i in np.unique(zone):
        inside = point[starts[i] : starts[i + 1]]
        if not zones.is_settled[i]:
            xy[i] = central_point(points[inside], weights[inside])
        metres = np.linalg.norm(points[inside] - xy[i], axis=1)
        order = np.argsort(metres)
        reached = np.cumsum(weights[inside][order])
        spread[i] = metres[order][np.searchsorted(reached, reached[-1] / 2)]
    return xy, spread / 1000


def _homes_along(roads: Roads) -> tuple[Floats, Floats]:
    density = roads.tags["highway"].map(_HOMES).fillna(_HOMES_ELSEWHERE) * (
        roads.tags["route"] != "ferry"
    )
    homes = density.to_numpy(float)[roads.way] * roads.metres
    samples = np.where(homes > 0, np.ceil(roads.metres / _SAMPLE_METRES - 1e-3), 0).astype(np.int64)
    segment = np.repeat(np.arange(len(samples)), samples)
    place_in_segment = np.arange(len(segment)) - (np.cumsum(samples) - samples)[segment]
    along = (place_in_segment + 0.5) / samples[segment]
    start = roads.xy[roads.tail[segment]]
    end = roads.xy[roads.head[segment]]
    return start + along[:, None] * (end - start), homes[segment] / samples[segment]
