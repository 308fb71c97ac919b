"""Rutland's distances beside an independent computation by osmnx and networkx.

python -m benchmarks.rutland_routes
"""

import tempfile
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import osmium
import osmnx
import pandas as pd

import schoolloc_gis
from benchmarks.common import DATA, print_table

BRITISH_GRID = 27700
NOT_FOR = {
    "walk": {"motorway", "motorway_link"},
    "bike": {"motorway", "motorway_link", "steps"},
    "private": {"footway", "path", "steps", "cycleway", "bridleway", "pedestrian"},
}
OWN_TAG = {"walk": "foot", "bike": "bicycle", "private": "motor_vehicle"}


def read_graph(extract: Path) -> nx.MultiDiGraph:
    """The extract as osmnx reads it, which is from XML."""
    usual_tags = osmnx.settings.useful_tags_way
    with tempfile.TemporaryDirectory() as scratch:
        with osmium.SimpleWriter(str(xml := Path(scratch, "roads.osm"))) as writer:
            for item in osmium.FileProcessor(str(extract), osmium.osm.NODE | osmium.osm.WAY):
                writer.add(item)
        osmnx.settings.useful_tags_way = [*usual_tags, *OWN_TAG.values()]
        try:
            graph = osmnx.graph_from_xml(xml, simplify=False, retain_all=True)
        finally:
            osmnx.settings.useful_tags_way = usual_tags
    return osmnx.project_graph(graph, to_crs=BRITISH_GRID)


def usable_part(graph: nx.MultiDiGraph, mode: str) -> nx.MultiDiGraph:
    """The largest connected network of the roads that a mode may use."""
    edges = [
        edge
        for *edge, tags in graph.edges(keys=True, data=True)
        if tags.get("highway", "construction") not in {*NOT_FOR[mode], "construction", "proposed"}
        and tags.get(OWN_TAG[mode], tags.get("access")) not in ("no", "private")
    ]
    part = graph.edge_subgraph(map(tuple, edges)).copy()
    part = part.to_undirected().to_directed() if mode == "walk" else part
    return osmnx.truncate.largest_component(part, strongly=True)


def nearest_nodes(graph: nx.MultiDiGraph, places: gpd.GeoDataFrame) -> list[tuple[int, float]]:
    """Each place's nearest node, and the metres to it."""
    nodes = osmnx.graph_to_gdfs(graph, edges=False)
    (_, found), metres = nodes.sindex.nearest(
        places.geometry, return_all=False, return_distance=True
    )
    return list(zip(nodes.index[found], metres, strict=True))


def compare_with_osmnx(folder: Path) -> pd.DataFrame:
    """Our km and osmnx's for each zone, school and mode, both by the shortest way."""
    areas = gpd.read_file(folder / "zones_oa.geojson").to_crs(BRITISH_GRID)
    zones = gpd.GeoDataFrame(
        {"id": areas["oa11cd"], "students": 1}, geometry=areas.representative_point()
    )
    table = pd.read_csv(folder / "schools.csv", dtype={"urn": str}).query(
        "education_phase == 'Primary'"
    )
    places = gpd.points_from_xy(table["easting"], table["northing"], crs=BRITISH_GRID)
    schools = gpd.GeoDataFrame({"id": table["urn"].to_numpy(), "type": "small"}, geometry=places)
    graph = read_graph(folder / "roads.osm.pbf")
    classes = {tags["highway"] for *_, tags in graph.edges(data=True) if "highway" in tags} - {
        "construction",
        "proposed",
    }
    # One speed on every road makes the quickest way the shortest.
    modes = {
        mode: {"speeds": dict.fromkeys(classes - barred, 10), "unpaved_factor": 1}
        for mode, barred in NOT_FOR.items()
    }

    def ours(mode: str, starts: gpd.GeoDataFrame, ends: gpd.GeoDataFrame) -> pd.Series:
        trips = schoolloc_gis.matrix(
            {"modes": {mode: modes[mode]}},
            zones=starts,
            schools=ends,
            roads=folder / "roads.osm.pbf",
        )
        return trips.set_index(["zone", "site", "mode"])["km"]

    tables = []
    for mode in modes:
        part = usable_part(graph, mode)
        rows = []
        homes = nearest_nodes(part, zones)
        gates = nearest_nodes(part, schools)
        for site, (end, last) in zip(schools["id"], gates, strict=True):
            metres = nx.single_source_dijkstra_path_length(
                part.reverse(copy=False), end, weight="length"
            )
            rows += [
                (zone, site, mode, (first + metres[start] + last) / 1000, metres[start] / 1000)
                for zone, (start, first) in zip(zones["id"], homes, strict=True)
            ]
        theirs = pd.DataFrame(rows, columns=["zone", "site", "mode", "osmnx_km", "osmnx_node_km"])
        from_nodes = ours(mode, moved(zones, part, homes), moved(schools, part, gates))
        both = pd.DataFrame({"km": ours(mode, zones, schools), "node_km": from_nodes}).dropna()
        tables.append(both.reset_index().merge(theirs))
    return pd.concat(tables)


def moved(
    places: gpd.GeoDataFrame, graph: nx.MultiDiGraph, nodes: list[tuple[int, float]]
) -> gpd.GeoDataFrame:
    """The places, each on its node."""
    x, y = ([graph.nodes[node][axis] for node, _ in nodes] for axis in "xy")
    return places.set_geometry(gpd.points_from_xy(x, y, crs=BRITISH_GRID))


def main() -> None:
    """Print how far the two differ, and whether snapping to nodes explains the outliers."""
    rows = []
    for mode, pairs in compare_with_osmnx(DATA / "rutland").groupby("mode"):
        error = np.abs(pairs["km"] / pairs["osmnx_km"] - 1)
        node_gap = np.abs(pairs["node_km"] - pairs["osmnx_node_km"])
        is_left = node_gap > 0.05 * pairs["osmnx_node_km"] + 0.001
        rows.append(
            {
                "mode": mode,
                "pairs": len(pairs),
                "median": f"{error.median():.2%}",
                "95th percentile": f"{error.quantile(0.95):.1%}",
                "over 5%": (error > 0.05).sum(),
                "over 5% from the same nodes": is_left.sum(),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
