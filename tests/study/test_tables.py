"""The same data, however it was saved, gives the same study or a message that names the doubt."""

import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.study.readers import limits
from schoolloc_gis.study.readers.numbers import parse_numbers
from tests.support import prepared

CLEAN = (
    "id,name,lon,lat,students\n"
    "01101,Ñuñoa,-70.6,-33.45,1234.5\n"
    '1101,"Peña, Alta",-70.62,-33.46,80\n'
    "NA,O'Higgins,-70.65,-33.4,0.25\n"
)
EUROPEAN = (
    "id;name;lon;lat;students\n"
    "01101;Ñuñoa;-70,6;-33,45;1.234,5\n"
    "1101;Peña, Alta;-70,62;-33,46;80\n"
    "NA;O'Higgins;-70,65;-33,4;0,25\n"
)
ROWS = [
    ["01101", "Ñuñoa", -70.6, -33.45, 1234.5],
    ["1101", "Peña, Alta", -70.62, -33.46, 80],
    ["NA", "O'Higgins", -70.65, -33.4, 0.25],
]
FRAME = pd.DataFrame(ROWS, columns=["id", "name", "lon", "lat", "students"])
LAYER = gpd.GeoDataFrame(
    FRAME.drop(columns=["lon", "lat"]),
    geometry=gpd.points_from_xy(FRAME["lon"], FRAME["lat"]),
    crs=4326,
)


def read(path, study=None, **source):
    zones = prepared({"zones": {"path": path, **source}} | (study or {})).study.zones
    degrees = zones.geometry.to_crs(4326)
    columns = zones.ids, zones.names, degrees.x.round(6), degrees.y.round(6), zones.students[:, 0]
    return [list(row) for row in zip(*columns, strict=True)]


def saved(tmp_path, content, name="zones.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        EUROPEAN,
        EUROPEAN.replace(";", "\t").encode("utf-16"),
        EUROPEAN.encode("utf-16-le"),
        EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + EUROPEAN,
        "Students by zone, 2024\n\n" + CLEAN.replace("\nNA", "\n,,,,\n\nNA"),
        "Students by zone;;;;\n" + EUROPEAN.replace("\n", ";\n"),
        CLEAN.replace("id,name,lon,lat,students", " ID , Name,LON,Lat, Students "),
        CLEAN.replace("1234.5", '"1,234.5"'),
        EUROPEAN.replace("1.234,5", "1\u00a0234,5").replace(";80", "; 80 "),
        "Place,,Position,,Count\n" + CLEAN,
        f"```csv\n{CLEAN}```\n",
        CLEAN + "\nProvisional figures\n",
    ],
    ids=range(16),
)
def test_csv_files_however_saved(tmp_path, content):
    assert read(saved(tmp_path, content)) == ROWS


def test_a_workbook_with_a_title_and_formatted_ids(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Students by zone"],
        [],
        list(FRAME),
        [1101, *ROWS[0][1:]],
        [1101, *ROWS[1][1:4], "80"],
        ROWS[2],
    ]:
        book.active.append(row)
    book.active["A4"].number_format = "00000"
    book.save(tmp_path / "zones.xlsx")
    assert read(tmp_path / "zones.xlsx") == ROWS


@pytest.mark.parametrize(
    "name", ["zones.gpkg", "zones.geojson", "zones.shp", "zones.gdb", "zones.parquet"]
)
def test_layer_formats(tmp_path, name):
    layer, path = LAYER.to_crs(32719), tmp_path / name
    if name.endswith("parquet"):
        layer.to_parquet(path)
    else:
        layer.to_file(path, driver="OpenFileGDB" if name.endswith("gdb") else None)
    assert read(path) == ROWS


@pytest.mark.parametrize(
    ("encoding", "has_cpg"), [("ISO-8859-1", False), ("utf-8", False), ("CP850", True)]
)
def test_zipped_shapefiles_with_cut_names_in_any_encoding(tmp_path, encoding, has_cpg):
    LAYER.rename(columns={"students": "students_2"}).to_file(
        tmp_path / "zonas.shp", encoding=encoding
    )
    with zipfile.ZipFile(tmp_path / "zones.zip", "w") as archive:
        for part in tmp_path.glob("zonas.*"):
            if has_cpg or part.suffix != ".cpg":
                archive.write(part, f"datos/{part.name}")
    assert read(tmp_path / "zones.zip", {"groups": {"all": {"students": "Students 2024"}}}) == ROWS


def test_several_layers_are_listed(tmp_path):
    for name in ("north", "south"):
        LAYER.to_file(tmp_path / "zones.gpkg", layer=name)
    with pytest.raises(InputError, match=r"several layers.*north, south"):
        read(tmp_path / "zones.gpkg")
    assert read(tmp_path / "zones.gpkg", layer="South") == ROWS


@pytest.mark.parametrize(("written", "separator"), [("1.234", ","), ("1,234", ";"), ("1.234", ";")])
def test_a_doubtful_mark_is_named_until_the_user_decides(tmp_path, written, separator):
    path = saved(
        tmp_path,
        "id,lon,lat,students\na,-70.6,-33.4,@\nb,-70.7,-33.4,80\n".replace(",", separator).replace(
            "@", written
        ),
    )
    with pytest.raises(
        InputError, match=rf"'students' does not show whether.*a has '{written}'.*decimal ="
    ):
        read(path)
    assert read(path, decimal=".")[0][-1] == (1.234 if "." in written else 1234)


@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_numbers_survive_any_locale(cents, marks):
    texts = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    assert parse_numbers(pd.Series(texts, dtype=object), None) == pytest.approx(
        np.array(cents) / 100
    )


@pytest.mark.parametrize("value", ["", "*", "<5", "-3", "n/a", "12 kids", "inf"])
def test_a_count_that_is_no_count_is_listed_and_can_be_replaced(tmp_path, value):
    path = saved(tmp_path, CLEAN.replace(",80", f",{value}"))
    with pytest.raises(
        InputError, match=r"zones.csv: column 'students'.*1101 (is blank|has).*replace ="
    ):
        read(path)
    assert read(path, replace={value: 2})[1][-1] == 2


def test_whole_number_ids_stay_whole_beside_a_null(tmp_path):
    LAYER.assign(id=pd.array([7, None, 9], "Int64"), keep=[1, 0, 1]).to_file(
        tmp_path / "zones.gpkg"
    )
    with pytest.raises(InputError, match="needs an id in every row: row 2"):
        read(tmp_path / "zones.gpkg")
    assert [row[0] for row in read(tmp_path / "zones.gpkg", filter={"keep": 1})] == ["7", "9"]


@pytest.mark.parametrize("fid", [["a", "b", "c"], [1, 1, 2]])
def test_a_column_called_fid_does_no_harm(tmp_path, fid):
    LAYER.assign(fid=fid).to_file(tmp_path / "zones.shp")
    result = schoolloc_gis.evaluate(
        {}, tmp_path / "out", zones=tmp_path / "zones.shp", report=False
    )
    assert (
        schoolloc_gis.read_result(result.folder).layers["baseline_zones"]["id"].tolist()
        == FRAME["id"].tolist()
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("\n1101", "\n01101"), "ids more than once: row 2 has '01101', row 3"),
        (CLEAN.replace('"Peña, Alta"', "Peña, Alta"), "row 3 has 6 values"),
        (CLEAN.replace('Alta"', "Alta"), "never closed"),
        (
            CLEAN.replace("students", "students,Students").replace("Students", "students"),
            "several columns",
        ),
        (CLEAN + "TOTAL,,,,1314.75\n", "has a row of totals: row 5"),
        ("", "the file is empty"),
        ("id,lon,lat,students\n", "has no rows"),
        (bytes(range(256)), "cannot be read"),
    ],
)
def test_broken_files_get_a_message(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, content))


@pytest.mark.parametrize(
    "name", ["a.gpkg", "a.shp", "a.xlsx", "a.zip", "a.parquet", "a.geojson", "a.docx"]
)
def test_a_file_that_is_not_what_its_name_says(tmp_path, name):
    with pytest.raises(InputError, match=f"{name}: cannot be"):
        read(saved(tmp_path, "not data", name))


def test_an_invalid_polygon_is_repaired_and_reported():
    bow_tie = shapely.Polygon([(-70.6, -33.4), (-70.5, -33.5), (-70.5, -33.4), (-70.6, -33.5)])
    ready = prepared({}, zones=LAYER.set_geometry([bow_tie, *LAYER.geometry[1:]], crs=4326))
    assert ready.study.zones.geometry[0].is_valid
    assert "repaired: 01101" in str(ready.findings.warnings[0])


@pytest.mark.parametrize(
    ("kind", "name"),
    [("zones", "zones.csv"), ("sites", "zones.csv"), ("unpacked bytes", "zones.zip")],
)
def test_limits_are_refused_with_the_count(tmp_path, monkeypatch, kind, name):
    with zipfile.ZipFile(tmp_path / "zones.zip", "w") as archive:
        archive.write(saved(tmp_path, CLEAN), "zones.csv")
    assert read(tmp_path / name) == ROWS
    monkeypatch.setitem(limits.LIMITS, kind, 2)
    with pytest.raises(InputError, match=rf"\d {kind} is past the limit of 2"):
        read(tmp_path / name)
