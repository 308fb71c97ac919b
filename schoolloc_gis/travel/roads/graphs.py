"""Roads from a networkx or osmnx graph, or from GraphML.

In a directed graph, an edge with no twin is one-way. An edge that was merged from several ways gets
the lowest of their classes.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.positions import require_geometry
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.sources import RoadSource
from schoolloc_gis.travel.roads.network import Roads, roads_from_vertices
from schoolloc_gis.travel.roads.schemas import read_tags


def read_graphml(path: Path) -> Any:
    """Read a GraphML file, such as osmnx saves."""
    try:
        return nx.read_graphml(path, force_multigraph=True)
    except (OSError, SyntaxError, ValueError, KeyError, nx.NetworkXError) as error:
        raise InputError(
            Message(
                "{file}: cannot be read as GraphML ({error}). Save it again.",
                file=path.name,
                error=error,
            )
        ) from None


def write_graphml(graph: Any, path: Path) -> None:
    """Save a graph, with its values as text, which is all that GraphML holds of lists and lines."""
    plain = graph.copy()
    for values in (plain.graph, *plain.nodes.values(), *plain.edges.values()):
        values.update({key: str(value) for key, value in values.items()})
    nx.write_graphml(plain, path)


def graph_edges(graph: Any, label: str) -> gpd.GeoDataFrame:
    """A graph's roads as lines, with `_tail` and `_head` numbering their end nodes."""
    if not isinstance(graph, nx.Graph):
        raise InputError(
            Message(
                "{file} is a {kind}. Pass a GeoDataFrame or a graph.",
                file=label,
                kind=type(graph).__name__,
            )
        )
    if unplaced := [
        node for node, data in graph.nodes(data=True) if "x" not in data or "y" not in data
    ]:
        raise InputError(
            Message(
                "{file}: these nodes have no x and y: {ids}. Add them.",
                file=label,
                ids=listing(unplaced),
            )
        )
    xy = {node: (float(data["x"]), float(data["y"])) for node, data in graph.nodes(data=True)}
    number = {node: index for index, node in enumerate(xy)}
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for index, (tail, head, data) in enumerate(graph.edges(data=True)):
        shape = data.get("geometry")
        points = shapely.get_coordinates(
            shapely.from_wkt(shape) if isinstance(shape, str) else shape
        )
        if len(points) < 2:
            points = np.array([xy[tail], xy[head]])
        elif np.linalg.norm(points[0] - xy[tail]) > np.linalg.norm(points[-1] - xy[tail]):
            points = points[::-1]
        # A directed graph holds a two-way road twice.
        twin = (head, tail, points[::-1].tobytes())
        if graph.is_directed() and twin in rows:
            rows[twin]["oneway"] = "no"
            continue
        key = (tail, head, points.tobytes())
        rows[(*key, index) if key in rows else key] = {
            **{name: value for name, value in data.items() if name != "geometry"},
            "oneway": "yes" if graph.is_directed() else "no",
            "_tail": number[tail],
            "_head": number[head],
            "geometry": shapely.linestrings(points),
        }
    if not rows:
        raise InputError(
            Message("{file}: has no edges. Check that it is the right graph.", file=label)
        )
    return gpd.GeoDataFrame(
        list(rows.values()), index=range(1, len(rows) + 1), crs=graph.graph.get("crs")
    )


def roads_from_edges(
    edges: gpd.GeoDataFrame, label: str, source: RoadSource, crs: Any, findings: Findings
) -> Roads:
    """Build a network whose roads join where a graph's do, and nowhere else.

    Args:
        edges: From `graph_edges`.
        label: What messages call the graph.
        source: `[travel.roads]`, which may filter the edges and name their columns.
        crs: The study's CRS, which is in metres.
        findings: Receives any warning, and what is assumed.
    """
    table = Table(edges, label, "[travel.roads]", ".").filtered(source.filter)
    lines = require_geometry(table, source, findings).to_crs(crs).to_numpy()
    xy, line = shapely.get_coordinates(lines, return_index=True)
    node = -1 - np.arange(len(xy))
    node[np.diff(line, prepend=-1) > 0] = table.frame["_tail"]
    node[np.diff(line, append=len(lines)) > 0] = table.frame["_head"]
    roads = roads_from_vertices(xy, node, line, line, read_tags(table, source, findings)[0])
    if "length" not in table.frame:
        return roads
    # A simplified edge without its geometry is longer than the straight line between its ends.
    stated = pd.to_numeric(table.frame["length"], errors="coerce").to_numpy(float)[roads.way]
    is_straight = (shapely.get_num_points(lines) == 2)[roads.way]
    return replace(
        roads, metres=np.where(is_straight & (stated > 1.01 * roads.metres), stated, roads.metres)
    )
