"""Roads from a line layer: its columns as tags, and its lines joined where they meet.

A line marked as a bridge, tunnel or other layer joins others only at its ends.
"""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.study.neighbours import components
from schoolloc_gis.study.readers.positions import require_geometry
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.sources import RoadSource
from schoolloc_gis.travel.roads import overture
from schoolloc_gis.travel.roads.network import Roads, roads_from_vertices
from schoolloc_gis.travel.roads.schemas import read_tags
from schoolloc_gis.travel.roads.tags import distinct_rows, is_off_ground


def read_lines(table: Table, source: RoadSource, crs: Any, findings: Findings) -> Roads:
    """Turn a layer into a network. Lines join at shared vertices and where one ends on another.

    Args:
        table: The layer's features.
        source: `[travel.roads]`, which names its columns and says how near lines must be to join.
        crs: The study's CRS, which is in metres.
        findings: Receives any warning, and what is assumed.
    """
    layer = require_geometry(table, source, findings)
    if overture.is_overture(table):
        table, pieces = overture.as_pieces(table, layer.to_crs(crs).to_numpy())
        layer = gpd.GeoSeries(pieces, crs=crs)
    tags, is_road = read_tags(table, source, findings)
    xy, line, way = _vertices(layer[is_road], crs)
    if not len(way):
        raise InputError(
            Message(
                "{file}: holds no lines that are roads. Give [travel] roads a layer of them.",
                file=table.label,
            )
        )
    if skipped := int(is_road.sum()) - np.count_nonzero(np.bincount(way)):
        findings.warn(
            "not_lines",
            "{file}: features that are empty or not lines were left out: {count}.",
            file=table.label,
            count=int(skipped),
        )
    # Each part is a way of its own, so that the parts of one feature can join each other.
    tags = tags.iloc[np.flatnonzero(is_road)[way]]
    levels = _levels(tags)
    is_end = (np.diff(line, prepend=-1) > 0) | (np.diff(line, append=len(way)) > 0)
    # A vertex halfway along a bridge is not the same node as the one on the road beneath it.
    spots = pd.DataFrame(np.round(xy, 3) + 0.0).assign(level=np.where(is_end, 0, levels[line]))
    node = spots.groupby([0, 1, "level"]).ngroup().to_numpy()
    roads = roads_from_vertices(xy, node, line, line, tags)
    roads = _join_ends(roads, node[is_end], line[is_end], levels, source.tolerance_m)
    return _join_crossings(roads, levels, source.join_crossings, table.label, findings)


def _vertices(layer: gpd.GeoSeries, crs: Any) -> tuple[Floats, Ints, Ints]:
    """The vertices of a layer's single lines in a CRS, each one's line, and each line's row."""
    parts = layer.to_numpy()
    row = np.arange(len(parts))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        row = row[inner]
    is_line = (shapely.get_dimensions(parts) == 1) & ~shapely.is_empty(parts)
    own, line = shapely.get_coordinates(parts[is_line], return_index=True)
    xy = np.column_stack(Transformer.from_crs(layer.crs, crs, always_xy=True).transform(*own.T))
    is_placed = np.bincount(line, ~np.isfinite(xy).all(axis=1)) == 0
    keep = is_placed[line]
    return xy[keep], (np.cumsum(is_placed) - 1)[line[keep]], row[is_line][is_placed]


def _levels(tags: pd.DataFrame) -> Ints:
    """0 for each way on the ground, and another number for each kind of bridge, tunnel or layer."""
    kind, examples = distinct_rows(tags[["bridge", "tunnel", "layer"]])
    names = [
        f"{bridge} {tunnel} {layer}"
        if is_off_ground(bridge, tunnel) or layer not in ("", "0")
        else ""
        for bridge, tunnel, layer in examples.to_numpy()
    ]
    return np.unique(["", *names], return_inverse=True)[1][1:][kind]


def _join_ends(roads: Roads, ends: Ints, ways: Ints, levels: Ints, tolerance: float) -> Roads:
    """Join each line's end to the other lines within the tolerance."""
    is_new = ~pd.Index(ends * (levels.max() + 1) + levels[ways]).duplicated()
    ends = ends[is_new]
    ways = ways[is_new]
    tree = shapely.STRtree(roads.lines())
    end, segment = tree.query(shapely.points(roads.xy[ends]), "dwithin", max(tolerance, 2e-3))
    node = ends[end]
    other = roads.way[segment]
    touching = np.concatenate([roads.tail, roads.head])
    meetings = touching * len(levels) + np.tile(roads.way, 2)
    meets = pd.Index(node * len(levels) + other).isin(meetings)
    is_loose = np.bincount(touching, minlength=len(roads.xy))[node] <= 1
    # A road that is merely split under a bridge does not end there.
    keep = ~meets & (is_loose | (levels[ways[end]] == levels[other]))
    node = node[keep]
    segment = segment[keep]
    roads, spots = roads.split(segment, roads.fractions(segment, roads.xy[node]))
    return _merge_nodes(roads, node, spots)


def _join_crossings(
    roads: Roads, levels: Ints, join: bool, label: str, findings: Findings
) -> Roads:
    lines = roads.lines()
    pairs = shapely.STRtree(lines).query(lines)
    first, second = pairs[:, pairs[0] < pairs[1]]
    ends = np.column_stack([roads.tail, roads.head])
    share_a_node = (ends[first][:, :, None] == ends[second][:, None, :]).any(axis=(1, 2))
    keep = (levels[roads.way[first]] == levels[roads.way[second]]) & ~share_a_node
    # The exact test is the slow part, and nearly all pairs are ruled out before it.
    keep[keep] = shapely.crosses(lines[first[keep]], lines[second[keep]])
    first = first[keep]
    second = second[keep]
    if not join:
        if len(first):
            findings.assume(
                "crossings_as_bridges",
                "{file}: crossings with no shared vertex count as bridges: {count}. "
                "If they are junctions, set `join_crossings = true`.",
                file=label,
                count=len(first),
            )
        return roads
    points: Floats = shapely.get_coordinates(
        shapely.centroid(shapely.intersection(lines[first], lines[second]))
    )
    both = np.append(first, second)
    roads, spots = roads.split(both, roads.fractions(both, np.vstack([points, points])))
    return _merge_nodes(roads, spots[: len(first)], spots[len(first) :])


def _merge_nodes(roads: Roads, some: Ints, others: Ints) -> Roads:
    _, first, merged = np.unique(
        components(some, others, len(roads.xy)), return_index=True, return_inverse=True
    )
    roads = replace(roads, xy=roads.xy[first], tail=merged[roads.tail], head=merged[roads.head])
    return roads.segments(roads.tail != roads.head)
