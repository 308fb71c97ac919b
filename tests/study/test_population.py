"""Grids of people, on invented ones."""

import tracemalloc

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
import shapely

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.population import People
from schoolloc_gis.study.readers import people_raster, positions, rasters
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.settings.sources import Population
from schoolloc_gis.study.settlements import central_point
from tests.support import FAULTS, ORIGIN, UTM, loaded, prepared


def write_raster(path, people, cell=100, corner=ORIGIN, crs=UTM, dtype="float32", **band):
    """`corner` is the lower left one."""
    frame = rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1] + cell * len(people))
    height, width = people.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, crs, frame, dtype) as raster:
        raster.write(people.astype(dtype), 1)
        for key, value in band.items():
            setattr(raster, key, value)
    return str(path)


def counted(folder, zones, path, **source):
    """Each zone's people, and all that was said about them."""
    files = Files(folder, Findings())
    people = People(Population(path=path, share=1, **source), files)
    homes = people.within(positions.in_metres(zones.geometry))
    said = " ".join(map(str, files.findings.warnings + files.findings.assumptions))
    return np.bincount(homes.zone, homes.people, len(zones)), said


def boxes(**corners):
    shapes = [shapely.box(*(np.tile(ORIGIN, 2) + each)) for each in corners.values()]
    return gpd.GeoDataFrame({"id": list(corners)}, geometry=shapes, crs=UTM)


@pytest.mark.parametrize("most_cells", [10**6, 200])
def test_zones_get_their_students_and_origins(most_cells, tmp_path, monkeypatch):
    monkeypatch.setattr(people_raster, "MOST_POINTS", most_cells)
    people = np.full((20, 40), -99999.0)
    people[2, 3], people[15, 30], people[16, 30] = 500, 200, 100
    source = {"path": write_raster(tmp_path / "p.tif", people), "share": 0.1}
    zones = boxes(west=(0, 0, 2000, 2000), east=(2000, 0, 4000, 2000)).to_crs(4326)
    layers = schoolloc_gis.evaluate({"zones": {"population": source}}, zones=zones).layers
    origins = layers["origins"].to_crs(UTM).set_index("id")
    assert origins["students"].to_dict() == pytest.approx({"west": 50, "east": 30})
    assert origins.geometry["west"].distance(shapely.Point(ORIGIN + np.array([350, 1750]))) < 80


def test_a_cell_is_shared_among_smaller_zones(tmp_path):
    source = {"path": write_raster(tmp_path / "p.tif", np.array([[1000]]), 1000), "share": 1}
    zones = boxes(a=(0, 0, 250, 1000), b=(250, 0, 1000, 1000))
    students = prepared({"zones": {"population": source}}, zones=zones).study.zones.students
    assert students.ravel() == pytest.approx([250, 750], abs=30)


@pytest.mark.parametrize("has_boundary", [True, False])
def test_a_grid_holds_everyone_once(has_boundary, tmp_path):
    people = np.random.default_rng(0).poisson(0.5, (50, 50))
    source = {"path": write_raster(tmp_path / "p.tif", people), "share": 0.2, "grid_km": 1.5}
    boundary = {"zones": boxes(half=(0, 0, 2500, 5000))} if has_boundary else {}
    zones = prepared({"zones": {"population": source}}, **boundary).study.zones
    assert zones.students.sum() == pytest.approx(
        0.2 * people[:, : 25 if has_boundary else 50].sum()
    )
    assert zones.shapes.area.max() == pytest.approx(1500**2, rel=1e-3)
    assert zones.shapes.intersects(
        gpd.GeoSeries.from_xy(*zones.xy.T, crs=zones.shapes.crs).buffer(1)
    ).all()


def test_new_schools_go_to_the_villages_that_have_none(tmp_path):
    people = np.zeros((20, 300))
    people[10, [5, 150, 295]] = 1000
    source = {"path": write_raster(tmp_path / "p.tif", people), "share": 0.1, "grid_km": 1}
    school = boxes(old=(500, 900, 600, 1000)).assign(capacity=330)
    study = {
        "zones": {"population": source},
        "candidates": {"zones": True},
        "scenarios": {"two": {"goal": "access", "max_openings": 2, "max_closures": 0}},
    }
    schools = schoolloc_gis.run(study, schools=school).layers["two_schools"]
    opened = schools.query("action == 'open'").geometry.x - ORIGIN[0]
    assert sorted(opened) == pytest.approx([15_050, 29_550], abs=100)


@pytest.mark.parametrize(
    ("fault", "students", "warning"),
    [
        ("raster_offset", 320, ""),
        ("raster_density", 320, ""),
        ("raster_undeclared_nodata", 280, "65535"),
        ("raster_partial_cover", 320, "covers only 50%"),
        ("population_as_table", 200, ""),
    ],
)
def test_published_grids_are_counted(fault, students, warning):
    study, warnings = loaded(FAULTS / fault)
    assert study.zones.students.sum() == pytest.approx(students)
    assert warning in warnings
    assert ("covers only" in warnings) == (fault == "raster_partial_cover")


def test_a_huge_raster_is_read_in_little_memory():
    tracemalloc.start()
    study, _ = loaded(FAULTS / "huge_population")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert study.zones.students.sum() == pytest.approx(0.2 * 4096)
    assert peak < 200e6


@pytest.mark.parametrize(
    ("dtype", "void"),
    [("uint8", 255), ("int16", 32767), ("int32", 9999), ("float32", 3.4e38), ("float32", 99999)],
)
def test_undeclared_voids_hold_nobody(dtype, void, tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "_CELLS_AT_ONCE", 10)
    people = np.full((10, 10), 2.0)
    people[0, 0] = people[9, :4] = void
    path = write_raster(tmp_path / "p.tif", people, dtype=dtype)
    found, said = counted(tmp_path, boxes(a=(0, 0, 1000, 1000)), path)
    assert found == pytest.approx([190])
    assert "taken to have no data" in said


def test_a_raster_clipped_to_another_area_is_told_of(tmp_path):
    path = write_raster(tmp_path / "p.tif", np.tile([5, 5, 5, -1], (4, 1)), nodata=-1)
    found, said = counted(tmp_path, boxes(a=(0, 0, 400, 400)), path)
    assert found == pytest.approx([60])
    assert "no data for 25%" in said


@pytest.mark.parametrize(
    ("unit", "per_km2"), [("people/km²", 1), ("persons km-2", 1), ("hab/ha", 100)]
)
def test_densities_in_degrees_count_by_true_area(unit, per_km2, tmp_path):
    grid = {"cell": 0.01, "corner": (10, 60), "crs": "EPSG:4326", "units": [unit]}
    path = write_raster(tmp_path / "p.tif", np.full((20, 20), 7), **grid)
    zone = shapely.box(10, 60, 10.2, 60.2).segmentize(0.01)
    km2 = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(zone)[0]) / 1e6
    found, _ = counted(tmp_path, gpd.GeoDataFrame(geometry=[zone], crs=4326), path)
    assert found == pytest.approx([7 * per_km2 * km2], rel=1e-4)


@pytest.mark.parametrize("name", ["gtm_pd_2020.tif", "Densidad.tif"])
def test_a_name_that_suggests_densities_must_be_settled(name, tmp_path):
    path = write_raster(tmp_path / name, np.full((10, 10), 50))
    zones = boxes(a=(0, 0, 1000, 1000))
    with pytest.raises(InputError, match='per = "km2"'):
        counted(tmp_path, zones, path)
    assert counted(tmp_path, zones, path, per="km2")[0] == pytest.approx([50])
    assert counted(tmp_path, zones, path, per="cell")[0] == pytest.approx([5000])


@pytest.mark.parametrize("most_points", [10**6, 30])
def test_overlapping_tiles_count_everyone_once(most_points, tmp_path, monkeypatch):
    monkeypatch.setattr(people_raster, "MOST_POINTS", most_points)
    people = np.random.default_rng(0).poisson(3, (10, 30))
    west = people[:, :20].copy()
    west[:5, 15:] = -1  # beyond its country's border
    tiles = [
        write_raster(tmp_path / "w.tif", west, nodata=-1),
        write_raster(tmp_path / "e.tif", people[:, 10:], corner=np.add(ORIGIN, (1000, 0))),
    ]
    found, said = counted(tmp_path, boxes(a=(0, 0, 1700, 1000), b=(1700, 0, 3000, 1000)), tiles)
    assert found == pytest.approx([people[:, :17].sum(), people[:, 17:].sum()])
    assert said == ""


def test_tiles_on_both_sides_of_180_degrees(tmp_path):
    tiles = [
        write_raster(tmp_path / f"{lon}.tif", np.ones((10, 10)), 0.01, (lon, -17), "EPSG:4326")
        for lon in (179.9, -180)
    ]
    zones = gpd.GeoDataFrame(geometry=[shapely.box(179.95, -17, 180.03, -16.9)], crs=4326)
    assert counted(tmp_path, zones, tiles) == (pytest.approx([80]), "")


def test_hexagons_are_shared_by_area_and_points_count_once(tmp_path):
    zones = boxes(a=(-900, -900, 0, 900), b=(0, -900, 900, 900))
    turns = np.arange(6) * np.pi / 3
    hexagon = shapely.Polygon(ORIGIN + 500 * np.column_stack([np.cos(turns), np.sin(turns)]))
    for name, shape in (("hexagons", hexagon), ("points", hexagon.centroid)):
        layer = gpd.GeoDataFrame({"h3": ["88a"], "pop_2020": [600]}, geometry=[shape], crs=UTM)
        layer.to_file(tmp_path / f"{name}.gpkg")
    assert counted(tmp_path, zones, "hexagons.gpkg")[0] == pytest.approx([300, 300], rel=0.1)
    assert sorted(counted(tmp_path, zones, "points.gpkg")[0]) == [0, 600]
    by_area = counted(tmp_path, zones, "hexagons.gpkg", per="km2")[0].sum()
    assert by_area == pytest.approx(600 * hexagon.area / 1e6, rel=0.002)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("lon,lat,men,women\n3,45.16,1,2", "which column counts"),
        ("lon,lat,pop\n3,45.16,5\n,,5", "people with no position"),
        ("lon,lat,density\n3,45.16,5", "densities"),
    ],
)
def test_doubtful_tables_of_people_are_refused(text, complaint, tmp_path):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=complaint):
        counted(tmp_path, boxes(a=(-900, 0, 900, 900)), "p.csv")


def test_an_origin_is_the_home_nearest_to_all():
    rng = np.random.default_rng(1)
    xy = rng.uniform(0, 1000, (40, 2))
    weights = rng.uniform(1, 9, 40)
    best = min(xy, key=lambda own: weights @ np.hypot(*(xy - own).T))
    assert central_point(xy, weights).tolist() == best.tolist()
