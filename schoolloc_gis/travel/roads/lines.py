"""Roads from a line layer: its columns as tags, and its lines joined where they meet."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.readers.positions import require_geometry
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.sources import RoadSource
from schoolloc_gis.travel.roads import overture
from schoolloc_gis.travel.roads.network import Roads, components, roads_from_vertices
from schoolloc_gis.travel.roads.schemas import read_tags
from schoolloc_gis.travel.roads.tags import is_off_ground


def read_lines(table: Table, source: RoadSource, crs: Any, findings: Findings) -> Roads:
    """Turn a layer into a network. Lines join at shared vertices and where one ends on another."""
    shapes = require_geometry(table, source, findings).to_crs(crs).to_numpy()
    if overture.is_overture(table):
        table, shapes = overture.as_pieces(table, shapes)
    tags, is_road = read_tags(table, source, findings)
    table = table.rows(is_road)
    shapes = shapes[is_road]
    tags = tags[is_road]
    parts, way = shapely.get_parts(shapes, return_index=True)
    parts, inner = shapely.get_parts(parts, return_index=True)  # multi-lines inside collections
    is_line = (
        (shapely.get_dimensions(parts) == 1)
        & np.isfinite(shapely.length(parts))
        & ~shapely.is_empty(parts)
    )
    parts = parts[is_line]
    way = way[inner][is_line]
    if not len(parts):
        raise InputError(
            f"{table.label}: holds no lines that are roads. Give [travel] roads a layer of them."
        )
    if skipped := len(table) - len(np.unique(way)):
        findings.warn(
            "not_lines",
            "{file}: features that are empty or not lines were left out: {count}.",
            file=table.label,
            count=skipped,
        )
    # Each part is a way of its own, so that the parts of one feature can join each other.
    tags = tags.iloc[way]
    levels = _levels(tags)
    xy, line = shapely.get_coordinates(parts, return_index=True)
    is_end = (np.diff(line, prepend=-1) > 0) | (np.diff(line, append=len(parts)) > 0)
    # A vertex halfway along a bridge is not the same node as the one on the road beneath it.
    spots = pd.DataFrame(np.round(xy, 3) + 0.0).assign(level=np.where(is_end, 0, levels[line]))
    node = spots.groupby([0, 1, "level"]).ngroup().to_numpy()
    roads = roads_from_vertices(xy, node, line, line, tags)
    roads = _join_ends(roads, node[is_end], line[is_end], levels, source.tolerance_m)
    return _join_crossings(roads, levels, source.join_crossings, table.label, findings)


def _levels(tags: pd.DataFrame) -> Ints:
    """0 for each way on the ground, and another number for each kind of bridge, tunnel or layer."""
    names = [
        f"{bridge} {tunnel} {layer}"
        if is_off_ground(bridge, tunnel) or layer not in ("", "0")
        else ""
        for bridge, tunnel, layer in zip(tags["bridge"], tags["tunnel"], tags["layer"], strict=True)
    ]
    return np.unique(["", *names], return_inverse=True)[1][1:]


def _join_ends(roads: Roads, ends: Ints, ways: Ints, levels: Ints, tolerance: float) -> Roads:
    """Join each line's end to the other lines within the tolerance."""
    tree = shapely.STRtree(roads.lines())
    end, segment = tree.query(shapely.points(roads.xy[ends]), "dwithin", max(tolerance, 2e-3))
    node = ends[end]
    other = roads.way[segment]
    touching = np.concatenate([roads.tail, roads.head])
    meets = np.isin(node * len(levels) + other, touching * len(levels) + np.tile(roads.way, 2))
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
    first, second = shapely.STRtree(lines).query(lines, "crosses")
    ends = np.column_stack([roads.tail, roads.head])
    share_a_node = (ends[first][:, :, None] == ends[second][:, None, :]).any(axis=(1, 2))
    keep = (
        (first < second) & (levels[roads.way[first]] == levels[roads.way[second]]) & ~share_a_node
    )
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
