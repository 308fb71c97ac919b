"""Calibrations that outlive their data, and what the panel needs to keep and start a study."""

import tomllib

import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.bridge.inspection import inspect_role
from schoolloc_gis.bridge.study_edits import apply_changes, copy_study
from tests.support import cli, edit_csv, edit_study

STALE = "fitted to other data"


def small_study(folder, **settings):
    (folder / "zones.csv").write_text(
        "id,lon,lat,students,school\na,3,45,90,A\nb,3.01,45,61,B\nc,3.02,45,7,B\n"
    )
    (folder / "schools.csv").write_text(
        "id,lon,lat,enrolment,stage,notes\nA,3,45,47,high;primary,x\nB,3.01,45,110,primary,y\n"
    )
    files = {name: {"path": f"{name}.csv"} for name in ("zones", "schools")}
    edit_study(folder / "study.toml", **files)
    return edit_study(folder / "study.toml", **settings)


def calibrated(folder, flows=None, **settings):
    schoolloc_gis.calibrate(
        small_study(folder, **settings), folder / "fitted", flows=flows, report=False
    )
    return folder / "fitted" / "study.toml"


def stale_warnings(study):
    check = schoolloc_gis.check(study)
    assert check.problems == []
    return [text for text in check.warnings if STALE in text]


FLOWS = pd.DataFrame({"zone": list("aabbc"), "site": list("ABABB"), "students": [4, 5, 1, 5, 1]})


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"flows": FLOWS},
        {"zones": None},
        {"boundaries": {"school": "school"}},
        {"levels": {"primary": {"share": 0.8}, "high": {"share": 0.2}}},
    ],
    ids="".join,
)
def test_a_calibration_is_not_stale_while_what_it_read_is_the_same(tmp_path, settings):
    study = calibrated(tmp_path, **settings)
    edit_csv(tmp_path / "schools.csv", lambda table: table[::-1].assign(notes="new"))
    edit_study(study, costs={"per_school": 1}, candidates={"points": {"New": [3.015, 45.0]}})
    assert stale_warnings(study) == []


@pytest.mark.parametrize(
    ("file", "change", "table"),
    [
        ("zones", {"students": ["90", "61", "8"]}, "[zones]"),
        ("zones", {"school": list("AAB")}, "[boundaries]"),
        ("zones", {"lat": "45.02"}, "[travel]"),
        ("schools", {"lat": ["45", "45.001"]}, "[schools], [travel]"),
        ("schools", {"enrolment": ["57", "100"]}, "[schools]"),
        ("schools", {"capacity": "120"}, "[schools]"),
    ],
)
def test_a_calibration_warns_of_the_data_that_has_changed(tmp_path, file, change, table):
    study = calibrated(tmp_path, boundaries={"school": "school"})
    edit_csv(tmp_path / f"{file}.csv", lambda own: own.assign(**change))
    [warning] = stale_warnings(study)
    assert f"since: {table}." in warning


def test_each_command_warns_until_the_study_is_fitted_again(tmp_path):
    study = calibrated(tmp_path, scenarios={"same": {"max_investment": 0}})
    edit_csv(tmp_path / "zones.csv", lambda table: table[:2])
    for command in ("evaluate", "run"):
        done = cli(command, study, "--out", tmp_path / command, "--no-report")
        assert STALE in " ".join(done.output.split())
    again = schoolloc_gis.calibrate(study, tmp_path / "again", report=False)
    assert STALE not in " ".join(again.fit["warnings"])
    assert stale_warnings(tmp_path / "again" / "study.toml") == []
    # As an earlier release wrote it.
    assert stale_warnings(edit_study(study, calibrated_to=None)) == []


def test_a_copied_study_keeps_its_comments_and_finds_its_files(tmp_path):
    study = tmp_path / "old" / "study.toml"
    study.parent.mkdir()
    study.write_text(
        '# mine\n[zones]\npath = "inputs/z.gpkg"\n\n[travel]\nroads = "r.gpkg"\n'
        'gtfs = ["../g.zip"]\n'
    )
    target = tmp_path / "new" / "deeper" / "study.toml"
    copy_study(study, target, ["inputs"])
    assert target.read_text().startswith("# mine")
    assert tomllib.loads(target.read_text()) == {
        "zones": {"path": "inputs/z.gpkg"},
        "travel": {"roads": {"path": "../../old/r.gpkg"}, "gtfs": ["../../g.zip"]},
    }


def test_unticking_all_students_drops_no_groups_settings(tmp_path):
    study = small_study(tmp_path, groups={"all": {"students": "students", "time": -0.1}})
    with pytest.raises(InputError, match="would lose their settings: all"):
        apply_changes(study, [(["students"], [])])


def test_a_field_of_names_gives_levels_from_the_lowest_up(tmp_path):
    content = apply_changes(small_study(tmp_path), [(["schools", "levels"], ["stage"])])
    assert list(content["levels"]) == ["primary", "high"]


def test_a_field_that_names_schools_is_offered_as_boundaries(tmp_path):
    small_study(tmp_path)
    paths = {role: str(tmp_path / f"{role}.csv") for role in ("zones", "schools")}
    answer = inspect_role("schools", paths, None, None, tmp_path)
    assert answer["offers"] == {"boundaries": [["school"]]}
