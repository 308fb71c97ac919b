"""An area as tiles that an Overpass server can answer, one at a time."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise, product
from urllib.parse import urlsplit

import geopandas as gpd
import numpy as np
import osmnx
import shapely

from schoolloc_gis.progress import Progress
from schoolloc_gis.study.openstreetmap.servers import Question, Server

Tags = dict[str, bool | str | list[str]]
"""By key: the values wanted, or True for any. An object needs only one of them."""

PUBLIC_KM2 = 20_000
"""Public servers allow a user 1 GB a day. So much well-mapped land can have that much in roads."""
OWN_SERVER_KM2 = 250_000
"""The roads of a whole area are held in memory."""
_PUBLIC_HOSTS = (
    "overpass-api.de", "openstreetmap.de", "openstreetmap.fr", "openstreetmap.ru", "osm.ch",
    "osm.jp", "kumi.systems", "private.coffee", "mail.ru",
)  # fmt: skip
_TILE_DEGREES = 0.6
# osmnx projects each tile and back, which could turn a longitude of 180 into -180.
_WORLD = shapely.box(-179.9999, -89.9, 179.9999, 89.9)
_EQUAL_AREA_CRS = 6933


def area_km2(area: shapely.Geometry) -> float:
    """The size of a shape that is given in degrees."""
    return float(gpd.GeoSeries([area], crs=4326).to_crs(_EQUAL_AREA_CRS).area.sum() / 1e6)


def largest_km2(stated_url: str | None) -> int:
    """The most that may be downloaded, given the `overpass_url` that a study states, if any."""
    if not stated_url:
        return PUBLIC_KM2
    host = f".{urlsplit(stated_url).hostname}"
    is_public = any(host.endswith(f".{public}") for public in _PUBLIC_HOSTS)
    return PUBLIC_KM2 if is_public else OWN_SERVER_KM2


def tile_questions(
    area: shapely.Geometry, tags: Tags, subject: str, server: Server, progress: Progress
) -> Iterator[tuple[Question, Progress]]:
    """The question for each tile of an area, with what to tell of its progress.

    Args:
        area: Polygons in degrees.
        tags: Which objects to ask for.
        subject: What messages call them, as in "the roads".
        server: An Overpass server.
        progress: Told how many of the tiles are done.
    """
    tiles = [tile for part in _apart(area) for tile in _tiles(part)]
    for number, tile in enumerate(tiles):
        named = f"{subject} (tile {number + 1} of {len(tiles)})" if len(tiles) > 1 else subject
        call = partial(osmnx.features_from_polygon, tile, tags)
        question = Question(server, named, repr((tile.bounds, tags)), call)
        yield question, partial(_tell, progress, number / len(tiles))


def _tell(progress: Progress, tiles_done: float, step: str, done: float) -> None:
    progress(step, tiles_done)


def _apart(area: shapely.Geometry) -> list[shapely.Geometry]:
    """An area whole, or as its two sides of the 180th meridian."""
    area = area.intersection(_WORLD)
    west, _, east, _ = area.bounds
    if east - west < 180:
        return [area]
    return [area.intersection(shapely.box(side, -90, side + 180, 90)) for side in (-180, 0)]


def _tiles(area: shapely.Geometry) -> Iterator[shapely.Polygon]:
    west, south, east, north = area.bounds
    for (left, right), (low, high) in product(_spans(west, east), _spans(south, north)):
        part = area.intersection(shapely.box(left, low, right, high))
        if part.area > 0:
            yield shapely.box(*part.bounds)


def _spans(low: float, high: float) -> list[tuple[float, float]]:
    edges = np.linspace(low, high, math.ceil((high - low) / _TILE_DEGREES) + 1).tolist()
    return list(pairwise(edges))
