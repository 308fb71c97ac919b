"""Public data sets, read in place."""

import numpy as np
import pytest

import schoolloc_gis
from benchmarks.levels import puerto_rico
from benchmarks.rutland_routes import compare_with_osmnx
from benchmarks.seattle import seattle_study
from tests.support import cli, edit_study, real_data


def test_rutland_runs_unchanged_and_makes_sense(tmp_path):
    assert cli("run", real_data("rutland") / "study.toml", "--out", tmp_path).exit_code == 0
    plans = schoolloc_gis.read_result(tmp_path).summary["scenarios"]
    today = plans["baseline"]
    assert (today["open_schools"], today["students"], today["stranded"]) == (
        17,
        pytest.approx(2753),
        0,
    )
    assert 8 < today["mean_minutes"] < 20
    assert (
        min(today["mode_shares"]["walk"], today["mode_shares"]["private"])
        > 0.2
        > 0.1
        > today["mode_shares"]["bike"]
    )
    assert plans["cautious"]["actions"]["close"] < plans["free"]["actions"]["close"]


@pytest.mark.parametrize("name", ["rutland", "coquimbo"])
def test_the_cautious_plan_is_one_to_sign(name):
    result = schoolloc_gis.run(real_data(name), scenarios=["cautious"])
    plan, schools = result.summary["scenarios"]["cautious"], result.layers["cautious_schools"]
    assert schools["enrolment_before"].tolist() == pytest.approx(schools["roll"].tolist(), abs=0.01)
    assert plan["seats"] >= 1.05 * schools["roll"].sum()
    closed, kept = schools.query("action == 'close'"), schools.query("action != 'close'")
    assert (kept["capacity"] >= kept["roll"]).all()
    assert (closed["roll"] <= schools["roll"].median()).all()
    assert (closed["saving"] > closed["cost_to_families"]).all()
    assert result.layers["cautious_zones"]["welfare_change"].min() >= -5
    assert -0.05 < plan["terms"]["cost"] <= 0 <= plan["search"]["gap"] <= 0.01


def test_seattles_own_proposal_stands_beside_a_plan_that_spares_the_poor(tmp_path):
    study = seattle_study(real_data("seattle"), tmp_path)
    out = tmp_path / "out"
    result = schoolloc_gis.run(study, out, scenarios=["cautious"], plan=tmp_path / "district.csv")
    plans = result.summary["scenarios"]
    savings = [action["saving"] for action in plans["cautious"]["explanations"].values()]
    assert 0 < max(savings) < 436_000
    poor = next(row for row in plans["cautious"]["impact"] if row["group"] == "low_income")
    assert poor["burden"] < 1.5
    assert plans["plan"]["actions"]["close"] == 4
    assert "Sanislo" in (out / "report.html").read_text(encoding="utf-8")


def test_puerto_ricos_real_plan_from_its_register_alone(tmp_path):
    study, real = puerto_rico(real_data("puerto_rico_2018"), tmp_path)
    edit_study(study, search={"explain_actions": 0})
    plan = schoolloc_gis.evaluate(study, plan=real).summary["scenarios"]["plan"]
    for school in plan["schools"].values():
        taught = {grade for grade, students in school["enrolment_by_level"].items() if students}
        assert taught <= set(school["levels"].split(";"))
    # These are the figures that the data's own note gives.
    rows = {row["group"]: row for row in plan["impact"]}
    for setting, closed, schools in (("RURAL", 191, 529), ("URBANA", 100, 589)):
        row = rows[f"setting: {setting}"]
        assert (row["schools_closed"], row["schools"]) == (closed, schools)
    displaced = plan["displaced_from_closed"] + plan["other_students_of_closed"]
    assert displaced == pytest.approx(55_945, abs=0.5)
    assert rows["poverty_pct"]["share_of_closed"] == pytest.approx(0.836, abs=5e-4)
    assert plan["stranded"] == 0


def test_rutland_distances_agree_with_osmnx():
    for mode, pairs in compare_with_osmnx(real_data("rutland")).groupby("mode"):
        assert len(pairs) > 1900, mode
        assert np.median(np.abs(pairs["km"] / pairs["osmnx_km"] - 1)) < 0.01, mode


@pytest.mark.parametrize("national", [False, True], ids=["local file", "national directory"])
def test_coquimbo_runs_from_the_ministrys_file_and_a_timetable(national):
    folder = real_data("coquimbo")
    path = (
        real_data("chile_schools_mineduc") / "directorio_oficial_ee_2025.csv"
        if national
        else folder / "schools_mineduc.csv"
    )
    study = {
        "zones": {"path": folder / "zones_census2017.geojson"},
        "groups": {"all": {"students": "age_6_14"}},
        "schools": {
            "path": path,
            "enrolment": "MAT_ENS_2",
            "within_km": 2,
            "filter": {"ESTADO_ESTAB": 1, "MAT_ENS_2": {"min": 1}},
        },
        "travel": {"roads": folder / "roads.gpkg", "gtfs": folder / "gtfs.zip"},
    }
    study["schools"]["fit_rolls"] = False
    today = schoolloc_gis.evaluate(study).summary["scenarios"]["baseline"]
    assert (
        today["students"]
        == 45_850
        == pytest.approx(sum(school["enrolment"] for school in today["schools"].values()))
    )
    assert 140 < today["open_schools"] < 160
    assert 0 < today["mode_shares"]["public"] < 0.1  # the feed has one route


def test_the_windows_1252_register():
    path = real_data("chile_schools_mineduc") / "nuble_reencoded_cp1252.csv"
    source = {"path": path, "filter": {"ESTADO_ESTAB": 1, "LATITUD": {"max": 0}}}
    result = schoolloc_gis.evaluate(
        {"zones": source, "schools": source, "groups": {"all": {"students": "MAT_TOTAL"}}}
    )
    assert result.layers["baseline_schools"]["name"].str.contains("Ñ").any()
    assert any("Windows-1252" in note["text"] for note in result.summary["assumptions"])


def test_porto_alegre_on_both_feeds():
    folder = real_data("porto_alegre")
    study = {
        "zones": {"path": folder / "poa_hexgrid.csv"},
        "groups": {"all": {"students": "population"}},
        "candidates": {"path": folder / "poa_hexgrid.csv", "filter": {"schools": {"min": 1}}},
        "modes": {"walk": {}, "public": {}},
        # The bus feed holds the afternoon only.
        "travel": {
            "roads": folder / "poa.osm.pbf",
            "gtfs": [folder / "poa_eptc.zip", folder / "poa_trensurb.zip"],
            "transit": {"bell": "14:00"},
        },
    }
    minutes = schoolloc_gis.matrix(study).pivot(
        index=["zone", "site"], columns="mode", values="minutes"
    )
    assert minutes.index.levshape == (1227 - 6, 177)  # six zones are on islands with no site
    assert minutes["public"].notna().mean() > 0.8
    assert 25 < minutes["public"].median() < minutes["walk"].median() * 0.7
