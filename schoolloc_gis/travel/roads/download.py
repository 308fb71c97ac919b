"""Roads from an Overpass server, saved as an extract so that a file's rules hold for them.

An osmnx graph would not do: it has applied its own rules for access and one-way streets.
"""

import gzip
import hashlib
import math
import os
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring  # nosec B405: only writes XML

import shapely

from schoolloc_gis.errors import InputError
from schoolloc_gis.machine import cache_folder
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress
from schoolloc_gis.study.readers.files import Box
from schoolloc_gis.travel.roads.network import TAGS
from schoolloc_gis.travel.roads.places import KINDS

_HEADER = (
    b'<osm version="0.6" copyright="OpenStreetMap contributors" '
    b'license="https://opendatacommons.org/licenses/odbl/1-0/">'
)
_PLACE_TAGS = ("place", "name")


def download_roads(box: Box, overpass_url: str | None, progress: Progress) -> Path:
    """The extract of a box's roads, downloaded unless an earlier run did.

    Args:
        box: In degrees. Across the 180th meridian, west exceeds east.
        overpass_url: The server that the study states, if any.
        progress: Told of the download, and of each wait.
    """
    west, south = (math.floor(100 * edge) / 100 for edge in box[:2])
    east, north = (math.ceil(100 * edge) / 100 for edge in box[2:])
    name = hashlib.sha256(repr((west, south, east, north, overpass_url)).encode()).hexdigest()[:24]
    path = cache_folder() / "downloads" / f"{name}.osm.gz"
    if path.exists():
        return path
    # Imported late, as osmnx is slow to load and most studies download nothing.
    from schoolloc_gis.study.openstreetmap import servers, tiles

    servers.find_server("overpass", overpass_url)  # a faulty address is the first thing to tell
    sides = [(west, east)] if west < east else [(west, 180), (-180, east)]
    area = shapely.union_all([shapely.box(left, south, right, north) for left, right in sides])
    km2 = tiles.area_km2(area)
    most_km2 = tiles.largest_km2(overpass_url)
    if km2 > most_km2:
        raise InputError(
            Message(
                "[travel.roads] download: the study and its margin cover {km2:,.0f} km2, and the "
                "most that this server should be asked for is {most_km2:,} km2. Download an "
                ".osm.pbf extract, as from download.geofabrik.de, and give it as [travel] roads.",
                km2=km2,
                most_km2=most_km2,
            )
        )
    extract = download_extract(area, overpass_url, progress)
    draft = path.with_suffix(f".{os.getpid()}.partial")
    try:
        draft.write_bytes(extract)
        return draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def download_extract(area: shapely.Geometry, overpass_url: str | None, progress: Progress) -> bytes:
    """An area's roads, ferries and names of towns, as the content of an .osm.gz file.

    Args:
        area: Polygons in degrees.
        overpass_url: The server that the study states, if any.
        progress: Told of the download, and of each wait.
    """
    from schoolloc_gis.study.openstreetmap import servers, tiles

    server = servers.find_server("overpass", overpass_url)
    wanted: tiles.Tags = {"highway": True, "route": "ferry", "place": list(KINDS)}
    lines = {}
    for question, told in tiles.tile_questions(area, wanted, "the roads", server, progress):
        for element in _needed(servers.raw_answer(question, told)["elements"]):
            lines[element["type"], element["id"]] = _as_xml(element)
    # Sorting puts the nodes first, as in any extract.
    content = b"\n".join([_HEADER, *(lines[key] for key in sorted(lines)), b"</osm>"])
    return gzip.compress(content, compresslevel=6, mtime=0)


def _needed(elements: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The ways that are roads or ferries, their nodes, and the nodes that name a place."""
    ways = [
        way
        for way in elements
        if way["type"] == "way" and {"highway", "route"} & way.get("tags", {}).keys()
    ]
    on_ways = {node for way in ways for node in way["nodes"]}
    nodes = [
        node
        for node in elements
        if node["type"] == "node" and (node["id"] in on_ways or "place" in node.get("tags", {}))
    ]
    return nodes + ways


def _as_xml(element: dict[str, Any]) -> bytes:
    attributes: dict[str, str] = {
        key: str(element[key]) for key in ("id", "lon", "lat") if key in element
    }
    xml = Element(element["type"], attributes)
    for node in element.get("nodes", []):
        SubElement(xml, "nd", ref=str(node))
    kept = TAGS if element["type"] == "way" else _PLACE_TAGS
    for key, value in element.get("tags", {}).items():
        if key in kept:
            SubElement(xml, "tag", k=key, v=value)
    return tostring(xml)
