"""Hand-computed networks, one for each kind of fault that real road files have."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.outputs import sheets
from schoolloc_gis.travel import trip_finder
from schoolloc_gis.travel.roads import map_lines
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.tags import parse_speed
from tests.support import UTM, at, lines, points

STREET = {"highway": "residential"}
MODES = {"walk": {"speed_kph": 6}, "bike": {"speed_kph": 12}, "private": {"extra_minutes": 0}}


def route(roads, zones=None, schools=None, study=None, **travel):
    zones, schools = zones or {"z": (0, 0)}, schools or {"s": (1000, 0)}
    layers = {
        "zones": points(zones, students=10),
        "schools": points(schools, type="small"),
        "roads": roads,
    }
    return schoolloc_gis.matrix({"modes": MODES, "travel": travel} | (study or {}), **layers)


def by_mode(table, column="km"):
    return pytest.approx(dict(zip(table["mode"], table[column], strict=True)), rel=1e-3, abs=1e-4)


def all_modes(km):
    return dict.fromkeys(MODES, km)


def test_points_on_one_long_edge_are_joined_along_it():
    table = route(lines(([(-9000, 0), (9000, 0)], STREET)), {"z": (0, 30)}, {"s": (1000, -20)})
    assert by_mode(table) == all_modes(1.05)
    assert by_mode(table, "minutes") == {
        "walk": 10.5,
        "bike": 5.25,
        "private": 60 / 25 + 0.05 * 60 / 30,
    }


def test_roads_are_drawn_from_junction_to_junction_as_shapely_would():
    graph = nx.gnm_random_graph(60, 55, seed=0)
    nx.add_cycle(graph, range(60, 65))
    tail, head = np.array(graph.edges).T
    xy = np.random.default_rng(0).random((65, 2))
    roads = Roads(xy, tail, head, 0 * tail, 0 * tail, pd.DataFrame())
    expected = shapely.line_merge(shapely.multilinestrings(roads.lines()))
    drawn = shapely.multilinestrings(map_lines._merged(roads))
    assert shapely.normalize(drawn) == shapely.normalize(expected)


@pytest.mark.parametrize("rows", [0, 7])
def test_a_long_csv_is_written_as_pandas_would(rows, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "_ROWS_PER_TASK", 2)
    ids = ["007", "a,b", 'say "no"', "=1+1", "two\nlines", "Ñuble", "-3"]
    table = pd.DataFrame({"zone": ids, "km": [0, 2, 1 / 3, np.nan, 1234567.5, 0.001, 5e8]})[:rows]
    sheets.write_csv(table, tmp_path / "plain.csv")
    sheets.write_long_csv(table.astype({"zone": "category"}), tmp_path / "long.csv")
    assert (tmp_path / "long.csv").read_bytes() == (tmp_path / "plain.csv").read_bytes()


def test_a_loose_stub_loses_to_the_main_network():
    roads = lines(([(-500, 0), (1000, 0)], STREET), ([(-20, 70), (20, 70)], STREET))
    assert by_mode(route(roads, {"z": (0, 60)})) == all_modes(1.06)


def test_an_island_with_its_own_school_works_and_reaches_nothing_else():
    roads = lines(([(0, 0), (5000, 0)], STREET), ([(0, 400), (1200, 400)], STREET))
    table = route(roads, {"land": (0, 0), "isle": (0, 400)}, {"s": (1000, 0), "t": (900, 400)})
    assert set(zip(table["zone"], table["site"], table["km"].round(2), strict=True)) == {
        ("land", "s", 1),
        ("isle", "t", 0.9),
    }
    assert any("cut off" in warning and "isle" in warning for warning in table.attrs["warnings"])


def test_walkers_and_cyclists_keep_off_motorways():
    roads = lines(
        ([(-200, 100), (0, 100), (1000, 100)], STREET),
        ([(-200, 100), (-200, 0)], {"highway": "motorway_link", "oneway": "no"}),
        ([(-200, 0), (1000, 0), (1000, 100)], {"highway": "motorway"}),
    )
    table = route(roads, {"z": (0, 10)}, {"s": (1000, 100)})
    assert by_mode(table) == {"walk": 1.09, "bike": 1.09, "private": 1.69}


@pytest.mark.parametrize(
    "end", [(500, 0), (300, 0), (300, 0.3)], ids=["on a vertex", "on a segment", "just short"]
)
def test_a_line_that_ends_on_another_joins_it(end):
    roads = lines(([(0, 0), (500, 0), (900, 0)], STREET), ([(end[0], 4000), end], STREET))
    assert by_mode(route(roads, schools={"s": (end[0], 4000)})) == all_modes(4 + end[0] / 1000)


@pytest.mark.parametrize(
    ("vertex", "tags", "options", "km"),
    [
        ([], {}, {}, 3.0),
        ([(500, 0)], {}, {}, 1.0),
        ([(500, 0)], {"bridge": "yes"}, {}, 3.0),
        ([(500, 0)], {"tunnel": "T"}, {}, 3.0),
        ([], {}, {"join_crossings": True}, 1.0),
        ([], {"bridge": "yes"}, {"join_crossings": True}, 3.0),
    ],
)
def test_crossing_lines_join_only_at_a_junction(vertex, tags, options, km):
    roads = lines(
        ([(0, 0), *vertex, (1000, 0), (1000, -500), (500, -500)], STREET),
        ([(500, -500), *vertex, (500, 500)], STREET | tags),
    )
    table = schoolloc_gis.matrix(
        {"modes": MODES, "travel": {"roads": options}},
        zones=points({"z": (0, 0)}, students=1),
        schools=points({"s": (500, 500)}, type="small"),
        roads=roads,
    )
    assert by_mode(table) == all_modes(km)


def test_parallel_roads_give_the_quicker_and_a_zero_length_link_connects():
    roads = lines(
        ([(0, 0), (100, 0)], {"speed": 60}),
        ([(100, 0), (100, 0)], {"speed": 60}),
        ([(100, 0), (3100, 0)], {"speed": 36}),
        ([(100, 0), (3100, 0)], {"speed": 60}),
        ([(3100, 0), (3200, 0)], {"speed": 60}),
    )
    assert route(roads, schools={"s": (3200, 0)}).set_index("mode")["minutes"][
        "private"
    ] == pytest.approx(3.2, rel=1e-3)


def test_multi_lines_and_heights_are_used_and_empty_features_counted():
    parts = [
        np.column_stack([at(part), [5, 90]]) for part in ([(0, 0), (400, 0)], [(400, 0), (1000, 0)])
    ]
    shapes = [shapely.MultiLineString(parts), shapely.LineString(), None, shapely.Point(at((5, 5)))]
    table = route(gpd.GeoDataFrame(geometry=shapes, crs=UTM))
    assert by_mode(table) == all_modes(1)
    assert any("left out: 3" in warning for warning in table.attrs["warnings"])


@pytest.mark.parametrize(
    "crs", ["EPSG:4326", "EPSG:3857", "+proj=utm +zone=31 +units=us-ft +datum=WGS84"]
)
def test_the_crs_and_the_order_of_rows_change_nothing(crs):
    rng = np.random.default_rng(0)
    grid = {
        node: np.array(node) * 400 + rng.normal(0, 40, 2) + [0, 1_660_000]
        for node in np.ndindex(6, 6)
    }  # 60° N
    roads = lines(
        *(([grid[a], grid[b]], {"highway": "tertiary"}) for a, b in nx.grid_2d_graph(6, 6).edges)
    )
    squares = points({f"z{i}": grid[i, i] + 50 for i in range(6)}, students=9)
    layers = {
        "zones": squares.set_geometry(squares.buffer(260)),
        "schools": points({"s": grid[0, 5] + 9}, type="small"),
        "roads": roads,
    }
    moved = {
        name: layer.to_crs(crs).sample(frac=1, random_state=1) for name, layer in layers.items()
    }
    pd.testing.assert_frame_equal(
        schoolloc_gis.matrix({}, **moved), schoolloc_gis.matrix({}, **layers), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("text", "kph"),
    [
        ("50", 50),
        ("30 mph", 48.28),
        ("50;80", 65),
        ("70|100", 85),
        ("RO:urban", 50),
        ("walk", 6),
        ("DE:zone30", 30),
        ("42,5", 42.5),
        ("0", None),
        ("none", None),
        ("", None),
        ("signals", None),
        ("999", None),
        ("-1", None),
    ],
)
def test_speeds(text, kph):
    assert parse_speed(text) == (kph and pytest.approx(kph, abs=0.01))


def test_unusable_speeds_get_the_class_default_and_are_counted():
    roads = lines(
        *(
            ([(250 * i, 0), (250 * i + 250, 0)], STREET | {"maxspeed": v})
            for i, v in enumerate([None, "0", "none", "40"])
        )
    )
    layers = {
        "zones": points({"z": (0, 0)}, students=1),
        "schools": points({"s": (1000, 0)}, type="small"),
        "roads": roads,
    }
    assert by_mode(route(roads), "minutes") == {
        "walk": 10,
        "bike": 5,
        "private": 60 * (0.75 / 25 + 0.25 / 32),
    }
    assert any("3 of 4" in note for note in schoolloc_gis.check({}, **layers).assumptions)


@pytest.mark.parametrize(
    ("tags", "direct"),
    [
        ({"oneway": "yes"}, "walk bike private"),
        ({"oneway": "-1"}, "walk"),
        ({"oneway": "-1", "oneway:bicycle": "no"}, "walk bike"),
        ({"access": "private"}, ""),
        ({"access": "private", "foot": "yes"}, "walk"),
        ({"motor_vehicle": "no"}, "walk bike"),
        ({"highway": "steps"}, "walk"),
        ({"highway": "cycleway"}, "walk bike"),
        ({"highway": "construction"}, ""),
        ({"highway": None, "route": "ferry"}, "walk bike private"),
        ({"highway": None, "route": "ferry", "foot": "yes"}, "walk bike"),
    ],
)
def test_each_mode_obeys_its_own_rules(tags, direct):
    roads = lines(
        ([(0, 0), (1000, 0)], STREET | tags), ([(0, 0), (0, 2000), (1000, 2000), (1000, 0)], STREET)
    )
    assert by_mode(route(roads)) == {mode: 1 if mode in direct else 5 for mode in MODES}


def test_a_roundabout_goes_one_way():
    ring = [(1000, 0), (0, 0), (0, 500), (1000, 500), (1000, 0)]
    assert by_mode(route(lines((ring, STREET | {"junction": "roundabout"})))) == {
        "walk": 1,
        "bike": 2,
        "private": 2,
    }


def test_gravel_slows_wheels_and_rules_can_be_overridden():
    roads = lines(
        ([(0, 0), (1000, 0)], {"highway": "residential", "surface": "gravel", "oneway": "-1"})
    )
    modes = {
        "walk": {"speed_kph": 6},
        "bike": {"speed_kph": 12, "obey_oneway": False},
        "private": {"obey_oneway": False, "speeds": {"residential": 40}, "unpaved_factor": 0.5},
    }
    assert by_mode(route(roads, study={"modes": modes}), "minutes") == {
        "walk": 10,
        "bike": 5 / 0.7,
        "private": 2 + 3,
    }


def test_the_users_own_columns_and_codes():
    own = {"tipo": "A", "vel": 60, "dir": 2, "sup": "R"}
    roads = lines(
        ([(1000, 0), (0, 0)], own),
        ([(0, 0), (0, 50), (1000, 50), (1000, 0)], own | {"vel": 20, "dir": 0}),
    )
    source = {
        "road_class": "tipo",
        "speed": "vel",
        "direction": "dir",
        "surface": "sup",
        "class_codes": {"A": "primary"},
        "surface_codes": {"R": "unpaved"},
    }
    layers = {
        "zones": points({"z": (0, 0)}, students=1),
        "schools": points({"s": (1000, 0)}, type="small"),
        "roads": roads,
    }
    with pytest.raises(InputError, match=r"'dir' needs directions.*row 1 has '2'"):
        schoolloc_gis.matrix({"travel": {"roads": source}}, **layers)
    table = schoolloc_gis.matrix(
        {"modes": MODES, "travel": {"roads": source | {"direction_codes": {"2": "backward"}}}},
        **layers,
    )
    assert by_mode(table, "minutes") == {"walk": 10, "bike": 5 / 0.7, "private": 1}


def test_a_zone_and_a_school_with_the_same_id_are_unrelated():
    assert by_mode(
        route(lines(([(0, 0), (7000, 0)], STREET)), {"1": (0, 0)}, {"1": (7000, 0)})
    ) == all_modes(7)


def test_the_bus_model_and_yearly_costs():
    roads = lines(
        ([(0, 600), (0, 0)], STREET),
        ([(0, 0), (9000, 0)], {"highway": "primary"}),
        ([(9000, 0), (9000, 300)], STREET),
    )
    costs = {"cost_per_year": 7, "cost_per_trip": 0.5, "cost_per_km": 0.1}
    study = {"modes": {"walk": {"speed_kph": 6}, "public": costs | {"speed_kph": 30}}}
    table = route(
        roads,
        {"z": (0, 600)},
        {"s": (9000, 300), "next door": (0, 300)},
        study,
        school_days=100,
        transit={"wait_minutes": 5},
    )
    bus = table[table["mode"] == "public"].set_index("site")
    assert list(bus.index) == ["s"]
    assert bus.loc["s", ["minutes", "km", "cost"]].tolist() == pytest.approx(
        [6 + 5 + 18 + 3, 9.9, 7 + 200 * 1.4], rel=1e-3
    )


def test_without_roads_trips_are_straight_and_the_output_says_so():
    table = route(None, detour=1.5)
    assert by_mode(table) == all_modes(1.5)
    assert "straight lines" in table.attrs["warnings"][0]


def origin_of(shape, study=None, roads=None):
    zones = gpd.GeoDataFrame(
        {"id": ["z"], "students": [5]}, geometry=[shapely.transform(shape, at)], crs=UTM
    )
    result = schoolloc_gis.evaluate(
        study or {}, zones=zones, schools=points({"s": (0, 0)}, type="small"), roads=roads
    )
    return shapely.transform(
        result.layers["origins"].geometry[0], lambda xy: (xy - at((0, 0))) / 0.9996
    )


def test_a_crescents_origin_is_inside_it():
    crescent = shapely.Point(0, 0).buffer(1000).difference(shapely.Point(200, 0).buffer(900))
    assert not crescent.contains(crescent.centroid)
    assert crescent.contains(origin_of(crescent))


def test_a_huge_zones_origin_is_where_people_live(tmp_path):
    huge = shapely.box(-100, -100, 20_000, 20_000)
    village = [([(0, y), (600, y)], STREET) for y in (0, 100, 200)]
    roads = lines(*village, ([(0, 0), (0, 100), (0, 200), (0, 9000)], {"highway": "unclassified"}))
    assert origin_of(huge, roads=roads).distance(shapely.Point(200, 100)) < 300
    points({"a": (0, 9000), "b": (500, 0), "c": (0, 100)}, people=[900, 20, 30]).to_file(
        tmp_path / "homes.gpkg"
    )
    study = {"zones": {"settlements": {"path": tmp_path / "homes.gpkg", "weight": "people"}}}
    assert origin_of(huge, study, roads).distance(shapely.Point(0, 9000)) < 1


def test_a_large_study_keeps_near_pairs_and_a_remote_zones_nearest_sites(monkeypatch):
    monkeypatch.setattr(trip_finder, "_ALL_PAIRS_UP_TO", 0)
    schools = {f"s{i:02d}": (1000 * i + 500, 0) for i in range(20)}
    table = route(
        lines(([(0, 0), (90_000, 0)], STREET)),
        {"town": (0, 0), "remote": (80_000, 0)},
        schools,
        {"modes": {"walk": {"speed_kph": 6, "max_minutes": 50}}},
    )
    reached = table.groupby("zone")["site"].agg(list)
    assert reached["town"] == list(schools)[:10]
    assert reached["remote"] == list(schools)[-8:]


def test_the_diagnostics_show_connectors_far_points_and_loose_pieces():
    roads = lines(([(0, 0), (3000, 0)], STREET), ([(0, 5000), (100, 5000)], STREET))
    layers = {
        "zones": points({"near": (0, 40), "far": (2000, -900)}, students=3),
        "schools": points({"s": (1000, 5)}, type="small"),
        "roads": roads,
    }
    result = schoolloc_gis.evaluate({"modes": {"walk": {}}}, **layers)
    found = result.layers["diagnostics"]
    assert set(zip(found["kind"], found["id"], found["metres"].round(), strict=True)) == {
        ("connector", "near", 40),
        ("connector", "s", 5),
        ("far", "far", 900),
        ("disconnected", "", 100),
    }
    assert "far (0.9 km)" in result.summary["warnings"][0]["text"]


def test_hills_slow_walking_and_cycling(tmp_path):
    rasterio = pytest.importorskip("rasterio", reason="needs the elevation extra")
    west, north = at((-500, 500))
    profile = {
        "driver": "GTiff",
        "width": 20,
        "height": 10,
        "count": 1,
        "dtype": "float32",
        "crs": UTM,
    }
    with rasterio.open(
        tmp_path / "hill.tif",
        "w",
        transform=rasterio.Affine(100, 0, west, 0, -100, north),
        **profile,
    ) as raster:
        raster.write(np.tile(np.arange(20, dtype="float32") * 10, (10, 1)), 1)
    table = route(lines(([(0, 0), (1000, 0)], STREET)), elevation=tmp_path / "hill.tif")
    assert by_mode(table, "minutes") == {"walk": 10 * np.exp(0.35), "bike": 5 * 2.5, "private": 2.4}


def test_roads_in_another_place_are_refused():
    with pytest.raises(InputError, match="far from any road"):
        route(lines(([(0, 60_000), (1000, 60_000)], STREET)))
