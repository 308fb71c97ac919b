"""Attendance boundaries as districts publish them. All are invented."""

import geopandas as gpd
import pytest
import shapely

from schoolloc_gis import InputError
from tests.support import FAULTS, UTM, at, loaded, points


def zoned(study):
    return ["" if site < 0 else study.sites.ids[site] for site in study.zoned_site]


def strip(west, east):
    return shapely.box(*at((west, 0)), *at((east, 100)))


@pytest.mark.parametrize(
    ("fault", "schools", "warning"),
    [
        ("boundaries_mixed_levels", ["A", "B", "A"], ""),
        ("boundaries_shared_zone", ["A", "B", "A"], "belong to several schools"),
        ("kml_unclosed_rings", ["A", "B"], "were closed: 2"),
    ],
)
def test_published_boundaries(fault, schools, warning):
    study, warnings = loaded(FAULTS / fault)
    assert zoned(study) == schools
    assert warning in warnings
    assert "none of today's" not in warnings


@pytest.mark.parametrize(
    ("cell", "school", "is_shared"),
    [
        ("Lewis and Clark", "A", False),
        ("Clark / Lewis and Clark", "B", True),
        ("Clark or A", "B", True),
        ("Hill Middle; Clark", "B", False),
        ("Mason and Clark", "", False),
        ("A;A", "A", False),
    ],
)
def test_a_cell_may_list_schools(cell, school, is_shared, tmp_path):
    zones = points({"y": (0, 0), "z": (9, 0)}, students=5, school=["A", cell])
    schools = points({"A": (0, 0), "B": (9, 0)}, name=["Lewis and Clark", "Clark"], capacity=90)
    study, warnings = loaded({"boundaries": {"school": "school"}}, zones=zones, schools=schools)
    assert (zoned(study)[1], "several schools" in warnings) == (school, is_shared)


@pytest.mark.parametrize(
    ("claims", "school", "warning"),
    [
        ([("A", 0, 30), ("B", 30, 70), ("A", 70, 100)], "A", ""),
        ([("A", 0, 10), ("next door", 10, 100)], "", "none of today's schools"),
        ([("A", 0, 40), ("B", 40, 75), ("middle", 0, 100)], "A", ""),
        ([("B", 0, 100), ("A", 0, 100)], "A", "several schools"),
    ],
)
def test_polygons_compete_for_a_zone(claims, school, warning, tmp_path):
    drawn = [{"school": name, "geometry": strip(*ends)} for name, *ends in claims]
    gpd.GeoDataFrame(drawn, crs=UTM).to_file(tmp_path / "b.gpkg")
    study, warnings = loaded(
        {"boundaries": {"path": str(tmp_path / "b.gpkg"), "school": "school"}},
        zones=gpd.GeoDataFrame({"id": ["z"], "students": 5}, geometry=[strip(0, 100)], crs=UTM),
        schools=points({"A": (0, 0), "B": (9, 0)}, capacity=90),
    )
    assert zoned(study) == [school]
    assert warning in warnings if warning else not warnings


def test_polygons_as_text_are_mended_or_named(tmp_path):
    def read(second):
        ring = "POLYGON\xa0((2.9 45.1, 3.1 45.1, 3.1 45.2, 2.9 45.2))"
        (tmp_path / "b.csv").write_text(f'school,wkt\nA,"{ring}"\nA,"{second}"', encoding="utf-8")
        source = {"path": str(tmp_path / "b.csv"), "school": "school", "crs": "EPSG:4326"}
        zones = points({"z": (0, 0)}, students=5)
        return loaded(
            {"boundaries": source}, zones=zones, schools=points({"A": (0, 0)}, capacity=9)
        )

    study, warnings = read("POLYGON ((4 45, 5")
    assert zoned(study) == ["A"]
    assert "were closed: 1" in warnings
    assert "damaged or no polygons, and are left out: A" in warnings
    with pytest.raises(InputError, match="coordinates that are no numbers: row 3"):
        read("POLYGON ((4 45, inf 45, 5 46, 4 45))")
