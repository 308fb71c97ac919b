"""Roads from an OpenStreetMap extract, clipped while it is read."""

import re
from array import array
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import pandas as pd
from pyproj import Transformer

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.files import Box
from schoolloc_gis.study.readers.text import read_bytes
from schoolloc_gis.travel.roads.network import TAGS, Roads, roads_from_vertices

SUFFIXES = (".pbf", ".osm", ".osm.bz2", ".osm.gz")


def read_osm(path: Path, box: Box, crs: Any, findings: Findings) -> Roads:
    """Read the roads and ferries that reach into a box.

    Args:
        path: The extract, with one of `SUFFIXES`.
        box: In degrees.
        crs: The metric CRS of the result.
        findings: Is told of roads that the extract cuts off.
    """
    _refuse_partial_answer(path)
    try:
        refs, sizes, degrees, tags = _read_ways(path, box)
        _find_unplaced_nodes(path, refs, degrees)
    except (RuntimeError, ValueError) as error:
        raise InputError(
            Message(
                "{file}: cannot be read as OpenStreetMap data ({error}). Download it again.",
                file=path.name,
                error=error,
            )
        ) from None
    way = np.repeat(np.arange(len(sizes)), sizes)
    is_placed = ~np.isnan(degrees[:, 0])
    if not is_placed.all():
        findings.assume(
            "roads_cut",
            "{file}: roads that leave the extract were cut at its edge: {count}.",
            file=path.name,
            count=len(np.unique(way[~is_placed])),
        )
    # A node with no position splits its way into two lines.
    line = way + np.cumsum(~is_placed)
    to_metres = Transformer.from_crs(4326, crs, always_xy=True)
    xy = np.column_stack(to_metres.transform(*degrees[is_placed].T))
    return roads_from_vertices(xy, refs[is_placed], line[is_placed], way[is_placed], tags)


def _refuse_partial_answer(path: Path) -> None:
    if path.suffix.lower() != ".osm":
        return
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2_000, 0))
        if remark := re.search(rb"<remark>\s*([^<]*error[^<]*?)\s*</remark>", file.read()):
            raise InputError(
                Message(
                    "{file}: the server gave up before it had sent all roads ({error}). Download "
                    "it again, or a smaller area.",
                    file=path.name,
                    error=remark[1].decode(errors="replace"),
                )
            )


def _has_placed_ways(path: Path) -> bool:
    """Whether ways carry their nodes' positions, as in Overpass's `out geom`."""
    if path.suffix.lower() == ".pbf":
        return False
    ways: Any = osmium.FileProcessor(readable(path), osmium.osm.WAY)
    return next((way.nodes[0].location.valid() for way in ways if len(way.nodes)), False)


def readable(path: Path) -> Any:
    """A file as libosmium can open it."""
    # On Windows, libosmium cannot open a path with letters outside the system's code page.
    if str(path).isascii():
        return str(path)
    suffix = next(suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix))
    return osmium.io.FileBuffer(read_bytes(path), suffix[1:])


def _read_ways(path: Path, box: Box) -> tuple[np.ndarray, list[int], np.ndarray, pd.DataFrame]:
    """All ways' node ids end to end, each way's count of them, their positions, and the tags."""
    refs = array("q")
    degrees = array("d")
    sizes = []
    tags = []
    keys = frozenset(TAGS) - {"speed"}
    ways: Any = osmium.FileProcessor(readable(path), osmium.osm.NODE | osmium.osm.WAY)
    if not _has_placed_ways(path):
        ways = ways.with_locations()
    ways = ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
    ways = ways.with_filter(osmium.filter.KeyFilter("highway", "route"))
    for way in ways:
        is_road = "highway" in way.tags or way.tags["route"] == "ferry"
        if not is_road or len(way.nodes) < 2 or _is_outside(way.nodes, box):
            continue
        for node in way.nodes:
            place = node.location
            # Some exports give no ids, and then a place stands for its node.
            refs.append(node.ref or (place.x << 32) + place.y)
            degrees.extend((place.lon, place.lat) if place.valid() else (np.nan, np.nan))
        sizes.append(len(way.nodes))
        tags.append({key: value.strip().lower() for key, value in way.tags if key in keys})
    return np.array(refs, np.int64), sizes, np.array(degrees).reshape(-1, 2), pd.DataFrame(tags)


def _is_outside(nodes: Any, box: Box) -> bool:
    """Whether a way's ends and middle all lie beyond the same side of the box."""
    places = [nodes[index].location for index in (0, len(nodes) // 2, len(nodes) - 1)]
    if not all(place.valid() for place in places):
        return False
    lons = [place.lon for place in places]
    lats = [place.lat for place in places]
    return max(lons) < box[0] or max(lats) < box[1] or min(lons) > box[2] or min(lats) > box[3]


def _find_unplaced_nodes(path: Path, refs: np.ndarray, degrees: np.ndarray) -> None:
    """Look again for nodes that come after their way, or have an editor's negative ids."""
    unplaced = np.flatnonzero(np.isnan(degrees[:, 0]))
    if not len(unplaced):
        return
    wanted = set(refs[unplaced].tolist())
    nodes: Any = osmium.FileProcessor(readable(path), osmium.osm.NODE)
    if min(wanted) > 0:
        nodes = nodes.with_filter(osmium.filter.IdFilter(wanted))
    found = {n.id: (n.lon, n.lat) for n in nodes if n.id in wanted and n.location.valid()}
    degrees[unplaced] = [found.get(ref, (np.nan, np.nan)) for ref in refs[unplaced].tolist()]
