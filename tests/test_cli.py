import inspect
import json
import subprocess
import sys

import pandas as pd
import pytest

import schoolloc_gis
from tests.support import CASES, ROOT, cli, edit_study


def test_the_demo_runs_and_leaves_a_study_to_edit(tmp_path):
    assert cli("demo", "--out", tmp_path).exit_code == 0
    result = schoolloc_gis.read_result(tmp_path)
    summary = result.summary
    plans = summary["scenarios"]
    assert list(plans) == ["baseline", "cautious", "coverage", "free"]
    assert all(plan["admissible"] for plan in list(plans.values())[1:])
    assert -0.05 < plans["free"]["objective"] <= plans["cautious"]["objective"] < 0
    assert 8 < plans["baseline"]["mean_minutes"] < 25
    assert all(0.01 < share < 0.6 for share in plans["baseline"]["mode_shares"].values())
    assert "estimates" in summary["note"]
    schools = result.layers["free_schools"]
    assert schools["name"].is_unique
    assert schools["name"].str.fullmatch(r"\D+ School \(invented\)").all()
    assert {"primary", "secondary", "primary, secondary"} <= set(schools["levels"])
    assert {"close", "open", "grow"} <= set(result.actions["action"])
    assert all(each.saving > each.cost_to_families for each in result.plans["cautious"].actions)
    assert (tmp_path / "report.html").stat().st_size < 5e6
    assert {path.name for path in (tmp_path / "figures").glob("free.*")} == {"free.png", "free.pdf"}
    edit_study(tmp_path / "study.toml", name="Mine")
    again = cli("demo", "--out", tmp_path)
    assert (again.exit_code, "would be overwritten" in again.stderr) == (2, True)


def test_the_samples_are_small():
    assert (
        sum(path.stat().st_size for path in (ROOT / "sample_data").rglob("*") if path.is_file())
        < 3e6
    )


@pytest.mark.parametrize("name", ["travel.csv", "travel.parquet"])
def test_a_written_matrix_gives_the_same_result_as_the_roads(rural, tmp_path, name):
    assert (
        cli(
            "matrix", rural, "--out", tmp_path / name, "--diagnostics", tmp_path / "roads.gpkg"
        ).exit_code
        == 0
    )
    table = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(tmp_path / name)
    assert list(table) == ["zone", "site", "mode", "minutes", "cost", "km"]
    study = tmp_path / "study.toml"
    study.write_bytes(rural.read_bytes())
    edit_study(edit_study(study, travel=None), travel={"matrix": name})
    layers = {"zones": rural.with_name("zones.gpkg"), "schools": rural.with_name("schools.csv")}
    assert (
        schoolloc_gis.evaluate(study, **layers).summary["scenarios"]
        == schoolloc_gis.evaluate(rural).summary["scenarios"]
    )


def test_an_inadmissible_plan_is_scored_with_a_warning(tmp_path):
    case = CASES / "ten_zones"
    done = cli(
        "evaluate",
        case / "study.toml",
        "--plan",
        case / "plan_too_few_seats.csv",
        "--out",
        tmp_path,
        "--no-report",
    )
    assert (done.exit_code, "not admissible" in done.stderr) == (0, True)
    assert {path.name for path in tmp_path.iterdir()} == {
        ".schoolloc",
        "summary.json",
        "results.gpkg",
        "plans",
        "tables",
    }


def test_progress_as_json_lines_and_an_unknown_scenario(tmp_path):
    done = cli(
        "run", CASES / "ten_zones", "--scenario", "fre", "--progress", "json", "--out", tmp_path
    )
    events = [json.loads(line) for line in done.stderr.splitlines()]
    assert (done.exit_code, events[0]["event"]) == (2, "progress")
    assert events[-1] == {
        "event": "error",
        "message": "There is no scenario 'fre'. Did you mean 'free'?",
    }


def test_an_unforeseen_error_shows_no_traceback(tmp_path, monkeypatch):
    monkeypatch.delenv("SCHOOLLOC_DEBUG")
    monkeypatch.setattr(schoolloc_gis.api, "run", lambda *_, **__: 1 / 0)
    done = cli("run", "study.toml", "--out", tmp_path)
    assert (done.exit_code, "Traceback" in done.stderr, "ZeroDivisionError" in done.stderr) == (
        1,
        False,
        True,
    )


def test_help_and_a_mistake_in_the_settings_load_no_heavy_package():
    code = (
        "import sys, schoolloc_gis.cli; schoolloc_gis.check({'zone': 1}); "
        "print({'numba', 'pandas', 'scipy'} & set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout
        == "set()\n"
    )


def test_shared_options_are_keywords_and_flags_alike():
    for name in ("run", "tradeoff", "batch"):
        assert "time_limit" in inspect.signature(getattr(schoolloc_gis, name)).parameters
        assert "--time-limit" in cli(name, "--help").stdout
    with pytest.raises(TypeError, match="seed"):
        schoolloc_gis.evaluate("study.toml", seed=1)
