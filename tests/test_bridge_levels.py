"""What the engine does for the plugin's panel in a study with levels."""

import zipfile
from xml.etree import ElementTree

import geopandas as gpd
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.bridge.inspection import inspect_role
from schoolloc_gis.bridge.study_edits import apply_changes
from schoolloc_gis.bridge.what_if import WhatIf
from schoolloc_gis.progress import silent
from tests.support import edit_study
from tests.what_if_support import saved_plan

GRADES = ["g1", "g2", "g3", "g4"]
LOWER = {"do": "levels", "site": "B", "levels": "g1;g2"}


def street(folder, **settings):
    """A junior school, one with all grades, and a senior one."""
    (folder / "schools.csv").write_text(
        "id,lon,lat,capacity,g4,g1,g2,g3,taught\nA,3,45,200,0,20,20,0,1-2\n"
        "B,3.01,45,200,20,20,20,20,1-4\nC,3.02,45,200,20,0,0,20,3-4\n"
    )
    (folder / "zones.csv").write_text(
        "id,lon,lat,students,junior,senior\na,3,45,80,A,B\nc,3.02,45,80,B,C\n"
    )
    schools = {"path": "schools.csv", "grades": GRADES}
    return edit_study(folder / "study.toml", **{"schools": schools} | settings)


def levels(answer):
    return {site["id"]: site["levels"] for site in answer["sites"]}


def test_schools_alone_are_guessed_with_their_grades(tmp_path):
    street(tmp_path)
    paths = {"schools": str(tmp_path / "schools.csv")}
    guess = inspect_role("schools", paths, None, None, tmp_path)["guess"]
    assert guess["schools"]["grades"] == GRADES


def test_the_levels_follow_the_fields_that_are_chosen(tmp_path):
    study = street(tmp_path, schools={"path": "schools.csv"})
    content = apply_changes(study, [(["schools", "levels"], ["taught"])])
    assert content["levels"] == {"grades 1-2": {"grades": 2}, "grades 3-4": {"grades": 2}}
    assert "levels" not in apply_changes(study, [(["schools", "levels"], None)])
    with pytest.raises(InputError, match="no spans of grades are in id"):
        apply_changes(study, [(["schools", "levels"], ["id"])])
    apply_changes(study, [(["schools", "levels"], ["taught"])])
    content = apply_changes(study, [(["schools", "grades"], ["g4", "g1", "g2", "g3"])])
    assert content["schools"]["grades"] == GRADES
    assert schoolloc_gis.check(study).problems == []


@pytest.mark.parametrize(
    ("edits", "spans"),
    [
        ([LOWER], {"B": "g1;g2"}),
        ([LOWER, {"do": "levels", "site": "A", "levels": "g3;g4"}], {"A": "g3;g4"}),
        ([{"do": "merge", "site": "A", "other": "C"}], {"C": "g1;g2;g3;g4"}),
        ([{"do": "receive", "site": "B", "other": "C"}], {"B": "", "C": "g3;g4"}),
        ([{"do": "zone", "site": "C", "zone": "a"}, {"do": "zone", "site": "A", "zone": "c"}], {}),
        ([{"do": "zone", "site": "B", "zone": "c"}, {"do": "zone", "site": "A", "zone": "c"}], {}),
        ([{"do": "zone", "site": "B", "zone": "c"}, LOWER], {"B": "g1;g2"}),
        (
            [{"do": "add", "site": "N", "place": [3.0, 45.001], "size": 90}, LOWER | {"site": "N"}],
            {"N": "g1;g2"},
        ),
    ],
)
def test_edits_score_as_their_saved_plan_does(edits, spans, tmp_path):
    zoned = {"zones": {"path": "zones.csv"}, "boundaries": {"school": ["junior", "senior"]}}
    study = street(tmp_path, **zoned)
    answer = WhatIf(study, tmp_path, silent).answer("", edits)
    assert spans.items() <= levels(answer).items()
    plan = schoolloc_gis.evaluate(study, plan=saved_plan(answer, tmp_path)).summary["scenarios"][
        "plan"
    ]
    assert answer["objective"] == pytest.approx(plan["objective"], rel=1e-4)
    assert abs(plan["objective"]) > 1e-5


def test_a_plan_with_spans_that_the_study_lacks_is_saved_whole(tmp_path):
    (tmp_path / "mine.csv").write_text("id,levels\nB,1-3\n")
    session = WhatIf(street(tmp_path), tmp_path, silent)
    answer = session.answer(str(tmp_path / "mine.csv"), [{"do": "size", "site": "B", "size": 150}])
    saved = pd.read_csv(saved_plan(answer, tmp_path), index_col="id").loc["B"]
    assert (saved["levels"], saved["capacity"]) == ("g1;g2;g3", 150)
    assert ("g1;g2;g3", "1\N{EN DASH}3") in answer["spans"]


def test_a_limit_on_multigrade_schools_is_eased(tmp_path):
    study = street(tmp_path, scenarios={"none": {"max_multigrade": 0}}, classes={"mix_below": 15})
    edit = {"do": "add", "site": "N", "place": [3.06, 45.0], "size": 30}
    answer = WhatIf(study, tmp_path, silent).answer("", [edit], want="locked")
    assert any("mix grades: at most 1" in each for each in answer["eased"])


def test_boundaries_are_edited_and_printed_level_by_level(tmp_path):
    zoned = {"zones": {"path": "zones.csv"}, "boundaries": {"school": ["junior", "senior"]}}
    study = street(tmp_path, **zoned)
    session = WhatIf(study, tmp_path, silent)
    choices = session.choices()
    assert choices["boundary_spans"] == ["g1;g2", "g3;g4"]
    edits = [
        {"do": "zone", "site": "C", "zones": ["a"]},
        {"do": "add", "site": "N", "place": [3.06, 45.0], "size": 30, "levels": "g3;g4"},
    ]
    answer = session.answer("", edits, view=1)
    zoning = gpd.read_file(answer["geopackage"], layer="plan_zoning")
    assert (list(zoning["school_before"]), list(zoning["school"])) == (["B", "B"], ["C", "B"])
    assert list(gpd.read_file(answer["geopackage"], layer="plan_schools")["id"]) == ["B", "C", "N"]
    assert answer["warnings"][-1] == "School N has no zones."

    schoolloc_gis.evaluate(study, tmp_path / "out", plan=saved_plan(answer, tmp_path))
    with zipfile.ZipFile(tmp_path / "out" / "project.qgz") as archive:
        project = ElementTree.fromstring(archive.read("project.qgs"))
    pages = {
        layout.get("name"): ElementTree.tostring(layout, "unicode")
        for layout in project.iter("Layout")
    }
    senior = pages[f"Map: Proposed plan: {choices['boundary_maps'][1]}"]
    assert ("School C" in senior, "School A" in senior) == (True, False)
