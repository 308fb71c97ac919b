"""Registers and census tables in the forms in which they are published. All values are invented."""

import csv
import io
import os
import shutil
import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.numbers import parse_angle
from schoolloc_gis.study.settings.sources import TableSource
from tests.support import FAULTS, cli, edit_study, points, prepared


def guessed(folder, out, crs=None):
    """The study that `init` writes for a folder's zones and schools."""
    schools = next(folder.glob("schools.*"))
    return schoolloc_gis.init(
        out / "new.toml", zones=folder / "zones.csv", schools=schools, crs=crs
    )


def table_of(tmp_path, content, **source):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    files = Files(tmp_path, Findings())
    return files.open(TableSource(path="t.csv", **source), "[zones]"), files.findings


@pytest.mark.parametrize(
    ("fault", "total", "value"),
    [
        ("acs_geoid_prefix", "students", 200),
        ("nomis_preamble", "students", 200),
        ("footer_notes", "students", 200),
        ("xlsx_last_row", "schools", 2),
        ("repeated_register_rows", "schools", 1),
        ("population_raster", "students", 90),
    ],
)
def test_published_tables_are_read(fault, total, value):
    found = schoolloc_gis.check(FAULTS / fault)
    assert (found.problems, found.totals.get(total)) == ([], value)


@pytest.mark.parametrize(
    ("fault", "crs", "rolls"),
    [
        ("dms_coordinates", None, [350]),
        ("elsi_formula_cells", None, [350, 0]),
        ("gias_closed_schools", "EPSG:27700", [350]),
        ("hxl_tag_row", None, [350]),
        ("ods_title_row", None, [120, 220]),
        ("two_row_header_xlsx", None, [130, 220]),
        ("wkt_column_named_shape", "EPSG:4326", [np.nan]),
        ("xls_workbook", None, [350]),
    ],
)
def test_init_reads_published_registers(fault, crs, rolls, tmp_path):
    sites = prepared(guessed(FAULTS / fault, tmp_path, crs)).study.sites
    assert sites.enrolment.tolist() == pytest.approx(rolls, nan_ok=True)


def test_ids_written_as_formulas_keep_their_zeros():
    sites = prepared(FAULTS / "elsi_formula_cells").study.sites
    assert sites.ids == ["019900100001", "019900100002"]


def test_coordinates_that_a_spreadsheet_has_mangled_are_quoted(tmp_path):
    with pytest.raises(InputError, match=r"'-638\.712\.345'.*thousands marks"):
        guessed(FAULTS / "excel_mangled_coordinates", tmp_path)


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("7°57'03.6\"N", 7.951),
        ("W 11 42 3,6", -11.701),
        ("-0°30'", -0.5),
        ("33.5 S", -33.5),
        ("7°61'N", np.nan),
        ("-7°30'S", np.nan),
        ("11°42'O", np.nan),  # west in Spanish, east in German
    ],
)
def test_angles(text, degrees):
    assert parse_angle(text) == pytest.approx(degrees, nan_ok=True)


def test_a_cut_name_needs_a_shapefile_and_no_rival(tmp_path):
    assert "ambiguous" in schoolloc_gis.check(FAULTS / "name_prefix_shapefile").problems[0]
    zones = points({"a": (0, 0), "b": (900, 0)}, students_2=[100, 200])
    groups = {"all": {"students": "students_2035"}}
    for suffix in ("shp", "gpkg"):
        zones.to_file(tmp_path / f"zones.{suffix}")
    shapefile, package = (
        schoolloc_gis.check({"zones": {"path": tmp_path / name}, "groups": groups})
        for name in ("zones.shp", "zones.gpkg")
    )
    assert any("students_2 is taken for 'students_2035'" in n for n in shapefile.assumptions)
    assert "no column 'students_2035'" in package.problems[0]
    later = {"later": {"students": {"all": "students_2045"}}}
    both = {"zones": {"path": tmp_path / "zones.shp"}, "groups": groups, "scenarios": later}
    assert "ambiguous" in schoolloc_gis.check(both).problems[0]


@pytest.mark.parametrize(
    ("columns", "wanted"),
    [
        (["pupil_teacher_ratio", "enrolment_rate", "total_pupils"], "total_pupils"),
        (["pupils_fsm", "enrol_boys", "enrol_girls"], ["enrol_boys", "enrol_girls"]),
        (["Enrolment Girls", "TotalEnrolment"], "TotalEnrolment"),
        (["PctStudents", "pupils_grade_1", "pupils_grade_2"], ["pupils_grade_1", "pupils_grade_2"]),
    ],
)
def test_init_takes_no_ratio_or_part_for_the_roll(columns, wanted, tmp_path):
    place = {"id": ["a", "b"], "lon": [9.0, 9.01], "lat": 45.0}
    pd.DataFrame(place | {"students": 50}).to_csv(tmp_path / "zones.csv", index=False)
    schools = place | dict.fromkeys(columns, 30) | {"SY_STATUS_TEXT": ["Reopened", "2-Closed"]}
    pd.DataFrame(schools).to_csv(tmp_path / "schools.csv", index=False)
    study = guessed(tmp_path, tmp_path)
    content = tomllib.loads(study.read_text(encoding="utf-8"))["schools"]
    assert (content["enrolment"], content["filter"]) == (wanted, {"SY_STATUS_TEXT": ["Reopened"]})
    edit_study(study, schools={"filter": {}})
    assert any("are not open" in note for note in schoolloc_gis.check(study).warnings)


def test_init_names_repeated_ids(tmp_path):
    text = guessed(FAULTS / "repeated_register_rows", tmp_path).read_text(encoding="utf-8")
    assert "REPEATED" in text
    assert "0990002B" in text


def test_a_schools_file_with_no_rows_is_an_error(tmp_path):
    folder = shutil.copytree(FAULTS / "elsi_formula_cells", tmp_path / "study")
    (folder / "schools.csv").write_text("id,lon,lat,enrolment\n", encoding="utf-8")
    assert "has no rows" in schoolloc_gis.check(folder).problems[0]


def test_ids_saved_as_decimals_join(tmp_path):
    (tmp_path / "census.csv").write_text(
        "id,students\n2.0,7\n9.0,1\n1.0,5\n9.0,1\n", encoding="utf-8"
    )
    zones = points({"1": (0, 0), "2": (500, 0)})
    study = prepared({"zones": {"table": str(tmp_path / "census.csv")}}, zones=zones).study
    assert study.zones.students.ravel().tolist() == [5, 7]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Средняя школа № 5", "cp1251"),
        ("北京市第一小学", "gbk"),
        ("臺北市立中山國民小學", "big5"),
        ("서울초등학교", "cp949"),
        ("さくら小学校", "cp932"),
        ("Escuela Ñuñoa São João", "cp1252"),
    ],
)
def test_legacy_encodings_are_detected(name, encoding, tmp_path):
    table, findings = table_of(tmp_path, f"id,name\n1,{name}\n".encode(encoding))
    assert table.text("name").tolist() == [name]
    assert "not UTF-8" in str(findings.assumptions[0])


def test_a_stray_byte_garbles_nothing_else(tmp_path):
    table, findings = table_of(tmp_path, "id,name\n1,Ñuñoa\n2,Pe".encode() + b"\xf1a\n")
    assert table.text("name").tolist() == ["Ñuñoa", "Peña"]
    assert "line 3" in str(findings.warnings[0])


def test_the_header_row_can_be_stated(tmp_path):
    text = "Table,7,of 2021\nid,Age,\n,5,6\na,1,2\n"
    assert table_of(tmp_path, text, header_row=[2, 3])[0].columns == ["id", "Age 5", "Age 6"]
    with pytest.raises(InputError, match="header_row is 9"):
        table_of(tmp_path, text, header_row=9)


@pytest.mark.parametrize(
    "rows", ["a,<5\nb,7\n", "a,7\nUpper Long Green Lane,\n", "a,7\n\nb,\n", "a,7\nNotes Hill,3\n"]
)
def test_rows_of_data_are_not_taken_for_notes(rows, tmp_path):
    assert len(table_of(tmp_path, f"id,students\n{rows}")[0]) == 2


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_forms_gives_the_clean_table(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def maybe(value):
        return value if rng.random() < 0.5 else type(value)()

    count = int(rng.choice([2, 5, 89]))
    ids, rolls = [f"0{n}" for n in range(count)], rng.integers(0, 900, (count, 2)).tolist()
    wrap = maybe('="{}"') or "{}"
    name, encoding = [("Peña", "cp1252"), ("Средняя школа", "cp1251"), ("Ōtaki", "utf-16")][
        seed % 3
    ]
    header = maybe([["id", "name", "roll", ""], ["", "", "Girls", "Total"]])
    rows = [
        *maybe([["Pupils by school"], []]),
        *maybe([["Date :", "2021"], ["Units :", "Persons"], []]),
        *(header or [["id", "name", "girls", "roll"]]),
        *maybe([["#loc+code", "#loc+name", "#population+f", "#population"]]),
        *maybe([["", "", "(pupils)", "(pupils)"]]),
        *([wrap.format(id_), name, *roll] for id_, roll in zip(ids, rolls, strict=True)),
        *maybe([[], ["Figures are rounded to protect pupils"]]),
        *maybe([["Source: a register", " 2021"]]),
    ]
    width, text = maybe(4), io.StringIO()
    writer = csv.writer(text, delimiter=str(rng.choice([",", ";", "\t"])))
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    table, _ = table_of(tmp_path, text.getvalue().encode(maybe(encoding) or "utf-8"))
    assert table.text("id").tolist() == ids
    assert set(table.text("name")) == {name}
    assert table.numbers("roll").tolist() == [roll[1] for roll in rolls]


@pytest.mark.parametrize("convention", ["cut", "past 180"])
def test_an_area_across_180_degrees(convention, tmp_path):
    folder = FAULTS / "antimeridian_split_zone"
    zones = gpd.read_file(folder / "zones.geojson")
    if convention == "past 180":
        zones.geometry = [
            shapely.box(x, -16.81, x + 0.04, -16.79) for x in (179.94, 179.98, 180.02)
        ]
    trips = schoolloc_gis.matrix(folder, zones=zones).set_index("zone")["minutes"]
    assert trips.to_dict() == pytest.approx({"east": 99.8, "mid": 166.3, "west": 232.8}, abs=0.1)
    layers = schoolloc_gis.evaluate(folder, tmp_path, zones=zones).layers
    for name in ("baseline_flows", "baseline_catchments", "baseline_zones"):
        assert np.ptp(layers[name].total_bounds[::2]) < 0.2


@pytest.mark.parametrize("name", ["!schools", "a;b #1 100% [x]?"])
def test_special_characters_in_folder_names(name, tmp_path):
    if os.name == "nt":
        name = name.replace("?", "")  # which Windows forbids
    study = schoolloc_gis.generate(tmp_path / name, zones=6)
    result = schoolloc_gis.evaluate(study, tmp_path / f"out{name}", report=False)
    assert schoolloc_gis.read_result(result.folder).layers.keys() == result.layers.keys()


def test_keys_are_explained_without_the_manual():
    assert "header_row: The number of the row" in cli("keys", "header").output
    assert "per_school" in cli("keys", "costs").output


def test_a_hospital_school_draws_a_warning_until_it_is_locked():
    zones = points({"z": (0, 0)}, students=50)
    schools = points(
        {"a": (0, 0), "b": (500, 0)}, capacity=60, name=["AULA HOSPITALARIA", "Especialidades"]
    )
    free, held = (
        " ".join(schoolloc_gis.check(study, zones=zones, schools=schools).warnings)
        for study in ({}, {"schools": {"locked": {"id": "a"}}})
    )
    assert "filter them out: AULA HOSPITALARIA." in free
    assert "HOSPITALARIA" not in held
