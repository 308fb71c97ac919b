import json
import shutil

import geopandas as gpd
import openpyxl
import pandas as pd
import pyogrio
import pytest

import schoolloc_gis
from schoolloc_gis.outputs import gis_files
from schoolloc_gis.outputs.gis_files import short_names
from tests.support import HOSTILE, cli, table_study


def test_the_folder_reads_back_whole(result):
    stored = schoolloc_gis.read_result(result.folder)
    assert (
        stored.summary
        == result.summary
        == json.loads((result.folder / "summary.json").read_text(encoding="utf-8"))
    )
    assert stored.layers.keys() == result.layers.keys()
    assert set(stored.summary["provenance"]["inputs"]) == {
        "study.toml",
        "zones.gpkg",
        "schools.csv",
        "roads.gpkg",
    }
    assert {layer.crs.to_epsg() for layer in stored.layers.values()} == {32718}
    styled = pyogrio.read_dataframe(result.folder / "results.gpkg", layer="layer_styles")[
        "f_table_name"
    ]
    assert set(styled) == set(stored.layers)


@pytest.mark.parametrize("name", ["baseline", "free", "nearest_assumed"])
def test_layers_agree_with_each_other_and_the_summary(result, name):
    plan = (result.summary["scenarios"] | result.summary["comparisons"])[name]
    schools, zones, flows, catchments = (
        result.layers[f"{name}_{kind}"] for kind in ("schools", "zones", "flows", "catchments")
    )
    assert dict(zip(schools["id"], schools["enrolment"], strict=True)) == {
        id_: each["enrolment"] for id_, each in plan["schools"].items()
    }
    assert flows.groupby("site")["students"].sum().to_dict() == pytest.approx(
        schools.set_index("id").query("enrolment > 0")["enrolment"].to_dict(), abs=0.03
    )
    assert flows.filter(regex="^by_").sum(axis=1).to_numpy() == pytest.approx(
        flows["students"].to_numpy()
    )
    assert schools.filter(like="students_").sum(axis=1).to_numpy() == pytest.approx(
        schools["enrolment"].to_numpy()
    )
    assert zones["mean_minutes"] @ zones["students"] / 3670 == pytest.approx(plan["mean_minutes"])
    assert zones["share_walk"] @ zones["students"] / 3670 == pytest.approx(
        plan["mode_shares"]["walk"]
    )
    assert sum(plan["minutes_histogram"]) == pytest.approx(3670)
    assert (
        zones["main_school"].tolist()
        == flows.loc[flows["students"].round(6).groupby(flows["zone"]).idxmax(), "site"].tolist()
    )
    assert catchments.area.sum() == pytest.approx(zones.area.sum())


def test_welfare_is_the_change_in_the_logsum(tmp_path):
    study = table_study(
        tmp_path, {"z": 20}, {"a": "small", "b": "small"}, [("z", "a", 5), ("z", "b", 5)]
    )
    zones = schoolloc_gis.evaluate(study, plan={"b": "closed"}).layers["plan_zones"]
    assert zones[["minutes_change", "welfare_change"]].iloc[0].tolist() == pytest.approx(
        [0, -0.693147 / 0.1], abs=1e-5
    )


def test_plans_read_back_to_the_same_figures(result):
    found = result.summary["scenarios"]["few_closures"]
    for file, wanted in (
        ("few_closures.csv", found),
        ("alternatives/few_closures_2.csv", found["search"]["alternatives"][0]),
    ):
        again = schoolloc_gis.evaluate(
            result.folder.parent, plan=result.folder / "plans" / file, scenario="few_closures"
        )
        assert again.summary["scenarios"]["plan"]["objective"] == wanted["objective"]


def test_the_papers_tables(result):
    networks, changes = (
        pd.read_csv(result.folder / "tables" / name, index_col=0)
        for name in ("table3_networks.csv", "table4_changes.csv")
    )
    assert networks.loc["baseline", ["schools", "students_per_school"]].tolist() == pytest.approx(
        [34, 3670 / 34]
    )
    for columns in ("type_", "majority_", "performance_"):
        assert networks.filter(like=columns).sum(axis=1).tolist() == networks["schools"].tolist()
    free = changes.loc["free"]
    assert free["quality_pct"] == pytest.approx(
        (free["school_size_pct"] - free["travel_time_pct"]) / 2
    )
    assert free["total_pct"] == pytest.approx((free["quality_pct"] - free["cost_pct"]) / 2)


def test_names_stay_text_in_spreadsheets(result):
    cell = openpyxl.load_workbook(result.folder / "tables" / "tables.xlsx")["actions"]["C2"]
    assert (cell.value.startswith(HOSTILE), cell.data_type) == (True, "s")
    assert pd.read_csv(result.folder / "tables" / "actions.csv")["name"][0].startswith(
        "'" + HOSTILE
    )


def test_ids_like_formulas_survive_a_round_trip(tmp_path):
    study = table_study(
        tmp_path, {"=z": 20}, {"@a": "small", "-1": "small"}, [("=z", "@a", 5), ("=z", "-1", 9)]
    )
    first = schoolloc_gis.evaluate(study, tmp_path / "out", plan={"@a": "large"}).summary[
        "scenarios"
    ]
    assert (tmp_path / "out" / "plans" / "plan.csv").read_text() == "id,type\n-1,small\n'@a,large\n"
    assert (
        schoolloc_gis.evaluate(study, plan=tmp_path / "out" / "plans" / "plan.csv").summary[
            "scenarios"
        ]
        == first
    )


def test_shapefiles_have_short_names_and_a_lookup(result):
    lookup = pd.read_csv(result.folder / "shp" / "field_names.csv", index_col="short_name")[
        "full_name"
    ]
    zones = gpd.read_file(result.folder / "shp" / "free_zones.shp").rename(columns=lookup)
    assert zones["welfare_change_low"].tolist() == pytest.approx(
        result.layers["free_zones"]["welfare_change_low"].tolist(), nan_ok=True
    )
    assert gpd.read_file(result.folder / "geojson" / "free_schools.geojson")["name"][0].startswith(
        HOSTILE
    )
    short = short_names(
        ["students_año_2024", "students_ano_2025", "students_ano_2026", "学生", "生徒"]
    )
    assert len(set(short.values())) == 5
    assert all(len(name) <= 10 and name.isascii() for name in short.values())


def test_report_redraws_from_the_folder_alone(result, tmp_path):
    folder = shutil.copytree(result.folder, tmp_path / "moved")
    before = {
        name: (folder / name).read_bytes()
        for name in ("report.html", "summary.json", "figures/free.png", "project.qgz")
    }
    (folder / "report.html").unlink()
    assert cli("report", folder).exit_code == 0
    assert [name for name in before if (folder / name).read_bytes() != before[name]] == []
    assert cli("report", folder, "--language", "es", "--min-flow", 9, "--all-trips").exit_code == 0
    assert "9 o más estudiantes" in (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "summary.json").read_bytes() == before["summary.json"]
    assert cli("report", tmp_path).exit_code == 2


def test_a_layer_written_in_parts_reads_back_whole(result, tmp_path, monkeypatch):
    monkeypatch.setattr(gis_files, "_ROWS_AT_ONCE", 7)
    flows = result.layers["free_flows"].head(30)
    gis_files.write_layer(flows, tmp_path / "parts.gpkg", "flows")
    assert (
        pyogrio.read_dataframe(tmp_path / "parts.gpkg").to_numpy().tolist()
        == flows.to_numpy().tolist()
    )
