"""Walking and cycling across rasters, against hand calculations, networkx and AccessMod."""

import itertools
import math

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from pyproj import Geod

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.bridge.new_sites import SiteAdder
from schoolloc_gis.findings import Findings
from schoolloc_gis.pipeline.prepare import make_request, prepare_travel
from schoolloc_gis.progress import silent
from schoolloc_gis.study.readers.study_file import format_settings, read_settings
from schoolloc_gis.study.settings.relocation import with_paths
from schoolloc_gis.travel import trip_finder
from schoolloc_gis.travel.routing import route_last_sites
from schoolloc_gis.travel.terrain import grid
from tests.support import UTM, UTM_SCALE, at, cli, lines, points, real_data

WALK = {"walk": {"speed_kph": 6}}
FLAT = np.full((21, 21), 0.02)  # 3 km/h
PATH = {"highway": "path"}


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raster(name, values, transform=None, crs=UTM, scale=1, offset=0, **profile):
    """By default, the cell in row r and column c has its middle at (100 c, -100 r)."""
    left, top = at((-50, 50))
    side = 100 * UTM_SCALE
    profile |= {"height": len(values), "width": values.shape[1], "dtype": values.dtype, "crs": crs}
    transform = transform or rasterio.Affine(side, 0, left, 0, -side, top)
    with rasterio.open(name, "w", count=1, transform=transform, **profile) as file:
        file.write(values, 1)
        file.scales = [scale]
        file.offsets = [offset]
    return name


def barriers(*shapes):
    gpd.GeoSeries(shapely.transform(shapes, at), crs=UTM).to_file("barriers.gpkg")
    return "barriers.gpkg"


def route(zones=None, schools=None, modes=WALK, roads=None, **travel):
    if "land_cover" not in travel:
        travel = {"friction": raster("flat.tif", FLAT)} | travel
    return schoolloc_gis.matrix(
        {"modes": modes, "travel": travel},
        zones=points(zones or {"z": (0, -1000)}, students=10),
        schools=points(schools or {"s": (2000, -1000)}, type="small"),
        roads=roads,
    )


def minutes(table, by=("zone", "site")):
    return pytest.approx(table.set_index(list(by))["minutes"].to_dict(), rel=1e-4, abs=0.01)


def only_trip(table):
    (row,) = table.itertuples()
    return pytest.approx((row.minutes, row.km), rel=1e-4, abs=0.01)


def warned(table, words):
    return any(words in warning for warning in table.attrs["warnings"])


@pytest.mark.parametrize(("zone_count", "limit"), [(4, None), (16, None), (16, 25)])
def test_rough_and_hilly_ground_matches_networkx(zone_count, limit, monkeypatch):
    rng = np.random.default_rng(1)
    pace = np.where(rng.random((14, 17)) < 0.2, np.nan, rng.uniform(0.01, 0.04, (14, 17)))
    height = rng.uniform(0, 40, pace.shape)
    cells = list(map(tuple, np.argwhere(np.isfinite(pace))))
    graph = nx.empty_graph(cells, nx.DiGraph)
    for a, b in itertools.permutations(cells, 2):
        metres = 100 * math.dist(a, b)
        if metres < 150 and np.isfinite([pace[a[0], b[1]], pace[b[0], a[1]]]).any():
            slope = (height[b] - height[a]) / metres
            slower = math.exp(3.5 * abs(slope + 0.05)) / math.exp(3.5 * 0.05)
            graph.add_edge(a, b, weight=metres * (pace[a] + pace[b]) / 2 * slower)
    chosen = {f"p{n}": cells[n] for n in rng.choice(len(cells), 20, replace=False)}
    places = [(id_, (100 * column, -100 * row)) for id_, (row, column) in chosen.items()]
    zones = dict(places[:zone_count])
    schools = dict(places[zone_count:])
    if limit:
        for name in ("_ALL_PAIRS_UP_TO", "NEAREST_SITES", "NEAREST_SCHOOLS"):
            monkeypatch.setattr(trip_finder, name, 0)
    table = route(
        zones,
        schools,
        {"walk": {"max_minutes": limit or 45}},
        friction=raster("pace.tif", pace),
        elevation=raster("height.tif", height),
        horizon=1,
    )
    reached = {z: nx.single_source_dijkstra_path_length(graph, chosen[z], limit) for z in zones}
    expected = {
        (z, s): reached[z][chosen[s]] for z in zones for s in schools if chosen[s] in reached[z]
    }
    assert len(expected) > 15
    assert minutes(table) == expected


@pytest.mark.parametrize("west", [20, 179.5])
def test_a_world_in_degrees_has_narrow_cells_in_the_north(west):
    world = rasterio.Affine(0.1, 0, -180.05, 0, -0.1, 62.05)
    values = np.full((40, 3600), 10, np.uint8)
    friction = raster("world.tif", values, world, 4326, scale=0.001, offset=0.002)
    east = (west + 0.8 + 180) % 360 - 180
    places = shapely.points([(west, 60), (east, 60), (west, 60.5)])
    layer = gpd.GeoDataFrame({"id": ["z", "east", "north"]}, geometry=places, crs=4326)
    table = schoolloc_gis.matrix(
        {"modes": WALK, "travel": {"friction": friction}},
        zones=layer[:1].assign(students=10),
        schools=layer[1:].assign(type="small"),
    )
    metres = Geod(ellps="WGS84").inv([west] * 2, [60] * 2, [east, west], [60, 60.5])[2]
    assert minutes(table) == {("z", "east"): 0.012 * metres[0], ("z", "north"): 0.012 * metres[1]}


def test_within_one_cell_the_way_is_straight():
    assert only_trip(route({"z": (-30, -20)}, {"s": (30, -20)})) == (1.2, 0.06)


def test_a_zone_is_crossed_at_the_pace_of_its_own_ground():
    zones = points({"z": (1000, -1000)}, students=10)
    zones.geometry = zones.buffer(600 * UTM_SCALE, 64)
    study = {"modes": WALK, "travel": {"friction": raster("flat.tif", FLAT), "detour": 1}}
    assert only_trip(schoolloc_gis.matrix(study, zones=zones)) == (6, 0.3)


@pytest.mark.parametrize("nothing", [np.nan, -9999, 0])
def test_a_diagonal_of_no_data_cannot_be_crossed(nothing):
    river = raster("river.tif", np.where(np.eye(21), nothing, FLAT))
    table = route(schools={"s": (2000, -1000), "near": (500, -1000)}, friction=river)
    assert minutes(table) == {("z", "near"): 10}
    assert warned(table, "cut these off from the rest: s.")
    assert warned(table, "0 or less") == (nothing <= 0)


@pytest.mark.parametrize(("nodata", "trips"), [(None, 0), (80, 1)])
def test_land_cover_is_open_at_a_corner_only_between_cells_of_no_data(nodata, trips):
    cover = raster("cover.tif", np.where(np.eye(21), 80, 10).astype(np.uint8), nodata=nodata)
    table = route(land_cover={"path": cover, "speeds": {10: 3, 80: 0}})
    assert len(table) == trips
    assert warned(table, "only at a corner (places: 20)") == bool(trips)


def test_a_bicycle_is_pushed_up_a_steep_hill_and_ridden_down():
    hill = raster("hill.tif", 30.0 * np.arange(21) + 0 * FLAT)
    ends = {"foot": (0, 0), "top": (100, 0)}
    table = route(ends, ends, WALK | {"bike": {"speed_kph": 9}}, elevation=hill).query("km > 0")
    assert minutes(table, ["zone", "mode"]) == {
        ("foot", "walk"): 2 * math.exp(3.5 * 0.3),
        ("foot", "bike"): 2 * math.exp(3.5 * 0.3),
        ("top", "walk"): 2 * math.exp(3.5 * 0.2),
        ("top", "bike"): 2 * 6 / 9 / 1.4,
    }


def test_merged_cells_keep_a_thin_river(monkeypatch):
    monkeypatch.setattr(grid, "MOST_CELLS", 50)
    river = FLAT.copy()
    river[:, 12] = np.nan
    schools = {"s": (1900, -1000), "near": (1000, -1000)}
    table = route({"z": (100, -1000)}, schools, friction=raster("river.tif", river))
    assert minutes(table) == {("z", "near"): 18}
    assert warned(table, "merged to about 300 m")


def test_points_in_water_go_ashore_unless_it_is_far():
    shore = raster("shore.tif", np.where(np.arange(21) > 5, np.nan, FLAT))
    table = route(schools={"pier": (700, -1000), "ship": (2000, -1000)}, friction=shore)
    assert minutes(table) == {("z", "pier"): 14}
    assert warned(table, "pier (200 m)")
    assert warned(table, "no trip on foot or by bicycle: ship.")


@pytest.mark.parametrize(
    "river",
    [
        [(-100, 100), (2100, -2100)],
        [(1000, 100), (1000, -2100)],
        [(300, 100), (1730, -610), (420, -1333), (1900, -2100)],
    ],
)
def test_no_trip_crosses_a_river_however_near_the_banks(river):
    rng = np.random.default_rng(0)
    line = shapely.LineString(river)
    beside = shapely.get_coordinates(line.interpolate(rng.uniform(0.1, 0.9, 40), normalized=True))
    xy = beside + rng.normal(0, 30, beside.shape)
    is_west = shapely.contains_xy(shapely.Polygon([*river, (-900, -2100), (-900, 100)]), *xy.T)
    places = {str(number): spot for number, spot in enumerate(xy)}
    table = route(places, places, barriers=barriers(line))
    pairs = set(zip(table["zone"].astype(int), table["site"].astype(int), strict=True))
    assert pairs == set(map(tuple, np.argwhere(is_west[:, None] == is_west)))


def test_a_lake_is_walked_round():
    lake = barriers(shapely.box(950, -2100, 1050, -550))
    metres = 1000 + 1000 * math.sqrt(2)
    assert only_trip(route(barriers=lake)) == (0.02 * metres, metres / 1000)


def test_a_road_bridges_a_river_only_where_it_crosses():
    river = barriers(shapely.LineString([(1020, 100), (1020, -2100)]))
    along_the_bank = ([(1030, 0), (1030, -2000)], PATH)
    assert route(roads=lines(along_the_bank), barriers=river).empty
    bridge = ([(1010, 0), (1040, 0)], PATH | {"bridge": "yes"})
    on_land = 1900 * math.sqrt(2) + 100 + 10 + 60
    table = route(roads=lines(bridge), barriers=river)
    assert only_trip(table) == (0.02 * on_land + 0.01 * 30, (on_land + 30) / 1000)


def test_a_road_is_taken_where_it_is_quicker_and_crosses_no_data():
    river = raster("river.tif", np.where(np.arange(21) == 10, np.nan, FLAT))
    road = lines(([(0, -970), (2000, -970)], {"highway": "residential"}))
    modes = WALK | {"bike": {"speed_kph": 12}, "private": {"extra_minutes": 0}}
    table = route(modes=modes, roads=road, friction=river)
    assert minutes(table, ["mode"]) == {
        "walk": 0.02 * 60 + 0.01 * 2000,
        "bike": 0.01 * 60 + 0.005 * 2000,
        "private": 0.002 * 60 + 60 * 2 / 25,
    }


def test_a_school_beyond_the_raster_is_reached_by_road():
    road = lines(([(0, -1000), (5000, -1000)], PATH))
    assert only_trip(route(schools={"s": (5000, -700)}, roads=road)) == (53, 5.3)


def test_motor_modes_need_roads_or_go_straight_with_a_warning():
    usual = route(modes={})
    assert set(usual["mode"]) == {"walk", "bike"}
    assert not warned(usual, "straight lines")
    assert warned(route(modes={"private": {}}), "trips by private are straight lines")


def test_speeds_by_class_come_inline_or_from_a_table_that_is_read_afresh(tmp_path):
    cover = raster("cover.tif", np.where(np.arange(21) < 10, 10, 40 + 0 * FLAT).astype(np.uint8))
    table = route(land_cover={"path": cover, "speeds": {10: 2, 40: 4}})
    assert only_trip(table) == (950 * 0.03 + 1050 * 0.015, 2)
    for kph in (4, 5):
        (tmp_path / "speeds.csv").write_text(f"Class;Speed\n10;1,5\n40;{kph}\n", encoding="utf-8")
        table = route(land_cover={"path": cover, "speeds": "speeds.csv"})
        assert only_trip(table) == (950 * 0.04 + 1050 * 0.06 / kph, 2)


@pytest.mark.parametrize(
    ("travel", "message"),
    [
        ({"land_cover": "cover.tif"}, "cover.tif: these classes have no speed: 10"),
        ({"land_cover": {"path": "cover.tif", "speeds": {"forest": 2}}}, "speeds.*'forest'"),
        ({"land_cover": {"path": "cover.tif", "speeds": {10: 0}}}, "no cell .* can be crossed"),
        ({"land_cover": {"path": "cover.tif", "speeds": "absent.csv"}}, "absent.csv"),
        ({"land_cover": "cover.tif", "friction": "cover.tif"}, "only one of"),
        ({"friction": "far.tif"}, "far.tif: covers none of the zones"),
        ({"elevation": "far.tif"}, "far.tif: covers none of the terrain"),
        ({"friction": None, "barriers": "barriers.gpkg"}, "barriers need a terrain"),
        ({"barriers": "barriers.gpkg"}, "needs lines or polygons"),
    ],
)
def test_a_bad_terrain_is_refused(travel, message):
    raster("cover.tif", np.full(FLAT.shape, 10, np.uint8))
    raster("far.tif", FLAT, rasterio.Affine(100, 0, 100_000, 0, -100, 1_000_000))
    barriers(shapely.Point(0, 0))
    with pytest.raises(InputError, match=message):
        route(**travel)


def test_friction_in_another_unit_is_noticed():
    assert warned(route(friction=raster("seconds.tif", 60 * FLAT)), "only 0.05 km/h")
    assert warned(route(friction=raster("motor.tif", FLAT / 20)), "up to 60 km/h")


def test_the_terrains_files_move_with_a_study(tmp_path):
    text = r"""[travel]
    friction = "a\f.tif"
    barriers = "a\b.shp"
    land_cover = { path = "a\n.tif", speeds = "a\t.csv" }"""
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    settings = read_settings(tmp_path / "study.toml", Findings())
    assert with_paths(settings, str.upper)["travel"] == {
        "friction": "A/F.TIF",
        "barriers": {"path": "A/B.SHP"},
        "land_cover": {"path": "A/N.TIF", "speeds": "A/T.CSV"},
    }


def test_a_site_added_in_what_if_is_routed_across_the_terrain():
    request = make_request(
        {"modes": WALK, "travel": {"friction": raster("flat.tif", FLAT)}},
        zones=points({"z": (0, 0)}, students=10),
        schools=points({"a": (500, 0), "b": (900, 0)}, type="small"),
    )
    prepared = prepare_travel(request, silent)
    assert prepared.travel.source == "terrain"
    trips = route_last_sites(prepared.study, 1, SiteAdder(prepared)._network.result())
    assert only_trip(trips) == (18, 0.9)


def test_malawi_takes_as_long_as_in_accessmod(tmp_path):
    data = real_data("malawi_accessmod")
    places = {"path": str(data / "facilities.csv"), "x": "x", "y": "y", "crs": "EPSG:32636"}
    cover = {"path": str(data / "landcover.tif"), "speeds": str(data / "speeds.csv")}
    study = {
        "zones": places,
        "groups": {"all": {"students": "capacity"}},
        "candidates": places,
        "modes": {"walk": {}},
        "travel": {"land_cover": cover, "elevation": str(data / "elevation.tif")},
    }
    (tmp_path / "study.toml").write_text(format_settings(study, ""), encoding="utf-8")
    assert cli("matrix", "study.toml", "--out", "times.csv").exit_code == 0
    ours = pd.read_csv("times.csv", index_col=["zone", "site"])["minutes"]
    theirs = pd.read_csv(data / "accessmod_times.csv", index_col=["origin", "destination"])
    errors = np.abs(ours.loc[theirs.index].to_numpy() - theirs["minutes"].to_numpy())
    assert len(errors) == 90
    assert errors.mean() < 1
