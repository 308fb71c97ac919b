"""Every kind of road source gives the same trips, and the cache never gives stale ones."""

import networkx as nx
import numpy as np
import osmium
import osmnx
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.travel import build
from schoolloc_gis.travel.roads.osm import read_osm
from schoolloc_gis.travel.roads.shortest_paths import Graph
from tests.support import UTM, lines, points

CORNERS = points(
    {
        1: (0, 0),
        2: (1000, 0),
        3: (1000, 2000),
        4: (0, 2000),
        5: (-300, 0),
        6: (1300, 0),
        7: (0, 90_000),
        8: (99, 90_000),
    }
).to_crs(4326)
NODES = {
    id_: (point.x, point.y) for id_, point in zip(CORNERS["id"], CORNERS.geometry, strict=True)
}
WAYS = [([2, 1], {"oneway": "yes"}), ([1, 4, 3, 2], {}), ([5, 1], {}), ([2, 6], {}), ([7, 8], {})]
LAYERS = {
    "zones": points({"z": (-300, 0)}, students=5),
    "schools": points({"s": (1300, 0)}, type="small"),
}
KM = pytest.approx({"walk": 1.6, "private": 5.6}, rel=1e-3)


def km(roads=None, **source):
    study = {"modes": {"walk": {}, "private": {}}, "travel": {"roads": source} if source else {}}
    table = schoolloc_gis.matrix(study, roads=roads, **LAYERS)
    return dict(zip(table["mode"], table["km"], strict=True))


def write_osm(path, sign=1, ways_first=False, missing=()):
    nodes = [
        f'<node id="{sign * id_}" lon="{x:.7f}" lat="{y:.7f}"/>' for id_, (x, y) in NODES.items()
    ]
    ways = [
        f'<way id="{number + 1}">'
        + "".join(f'<nd ref="{sign * ref}"/>' for ref in [*refs, *missing])
        + "".join(f'<tag k="{k}" v="{v}"/>' for k, v in (tags | {"highway": "residential"}).items())
        + "</way>"
        for number, (refs, tags) in enumerate(WAYS)
    ]
    path.write_text(
        f'<osm version="0.6">{"".join(ways + nodes if ways_first else nodes + ways)}</osm>',
        encoding="utf-8",
    )
    return path


@pytest.mark.parametrize(
    "form", [{}, {"sign": -1}, {"ways_first": True}, {"missing": [99]}], ids=str
)
def test_osm_xml(tmp_path, form):
    assert km(write_osm(tmp_path / "Ñuble.osm", **form)) == KM


def test_osm_pbf_is_clipped_while_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # on Windows, libosmium takes only plain letters in a path
    with osmium.SimpleWriter("roads.osm.pbf") as writer:
        for item in osmium.FileProcessor(write_osm(tmp_path / "roads.osm").name):
            writer.add(item)
    assert km(tmp_path / "roads.osm.pbf") == KM
    assert (
        len(read_osm(tmp_path / "roads.osm.pbf", (2.9, 45.1, 3.1, 45.3), UTM, Findings()).tags)
        == len(WAYS) - 1
    )


def test_a_damaged_extract_gets_a_message(tmp_path):
    (tmp_path / "roads.osm.pbf").write_bytes(b"<html>Not found</html>")
    with pytest.raises(InputError, match="Download it again"):
        km(tmp_path / "roads.osm.pbf")


@pytest.mark.parametrize("simplify", [True, False])
def test_osmnx_graphs_and_graphml(tmp_path, simplify):
    graph = osmnx.graph_from_xml(
        write_osm(tmp_path / "roads.osm"), simplify=simplify, retain_all=True
    )
    osmnx.save_graphml(graph, tmp_path / "roads.graphml")
    assert km(graph) == KM
    assert km(osmnx.project_graph(graph)) == KM
    assert km(tmp_path / "roads.graphml") == KM


def test_a_plain_networkx_graph():
    graph = nx.Graph(crs=4326)
    graph.add_nodes_from((id_, {"x": x, "y": y}) for id_, (x, y) in NODES.items())
    graph.add_edge(5, 6, length=2500)
    assert km(graph) == pytest.approx({"walk": 2.5, "private": 2.5}, rel=1e-3)


def test_the_cache_follows_content_and_routing_settings_only(tmp_path, monkeypatch):
    monkeypatch.setenv("SCHOOLLOC_CACHE", str(tmp_path / "cache"))
    routed, route_study = [], build.route_study
    monkeypatch.setattr(
        build, "route_study", lambda *arguments: routed.append(1) or route_study(*arguments)
    )
    path = tmp_path / "roads.geojson"

    def drive(bend=None, study=None, **car):
        if bend is not None:
            lines(([(-300, 0), (-300, bend), (1300, bend), (1300, 0)], {"speed": None})).to_file(
                path
            )
        table = schoolloc_gis.matrix(
            {"modes": {"private": car}} | (study or {}), roads=path, **LAYERS
        )
        return len(routed), round(table["km"][0], 1), round(table["cost"][0])

    first = drive(200)
    assert (
        drive(study={"scenarios": {"other": {"max_closures": 1}}, "objective": {"cost": 0.1}})
        == first
        == (1, 2.0, 494)
    )
    assert drive(cost_per_km=0) == (1, 2.0, 190)
    assert drive(speeds={"road": 20})[0] == 2
    assert drive(700)[:2] == (3, 3.0)
    for file in (tmp_path / "cache" / "routes").iterdir():
        file.write_bytes(file.read_bytes()[:-99])
    assert drive()[:2] == (4, 3.0)


@pytest.mark.parametrize("seed", range(8))
def test_contracted_graphs_agree_with_networkx(seed):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(0, 150, (2, rng.integers(150, 420)))
    values = rng.uniform(0, 9, (len(tail), 2, 2))
    values[:, :, 0][rng.random((len(tail), 2)) < 0.2] = np.inf
    oracle = nx.MultiDiGraph()
    oracle.add_nodes_from(range(150))
    for link, side in zip(*np.nonzero(np.isfinite(values[:, :, 0])), strict=True):
        oracle.add_edge(
            *(tail[link], head[link])[:: 1 - 2 * side],
            weight=values[link, side, 0],
            km=values[link, side, 1],
        )
    starts, ends = rng.integers(0, 150, 5 + 10 * (seed % 2)), rng.integers(0, 150, 10)
    limit, wanted = [np.inf, 14][seed // 4], {}
    for i, start in enumerate(starts):
        minutes, paths = nx.single_source_dijkstra(oracle, start, cutoff=limit)
        for j, end in enumerate(ends):
            if end in minutes:
                steps = [
                    min(oracle[a][b].values(), key=lambda edge: edge["weight"])
                    for a, b in nx.utils.pairwise(paths[end])
                ]
                wanted[i, j] = pytest.approx([minutes[end], sum(step["km"] for step in steps)])
    legs = Graph(tail, head, values, 150, np.append(starts, ends)).between(starts, ends, limit)
    assert (
        dict(zip(zip(legs.start, legs.end, strict=True), legs.values.tolist(), strict=True))
        == wanted
    )
