"""Levels as study files and registers give them."""

import numpy as np
import pandas as pd
import pytest
import shapely

import schoolloc_gis
from schoolloc_gis.errors import InputError
from schoolloc_gis.study.level_settings import levels_of
from schoolloc_gis.study.readers.spans import read_span
from schoolloc_gis.study.settings.schema import Settings
from tests.support import edit_study, planning_study, prepared

GRADES = ["k", *(f"g{grade}" for grade in range(1, 13))]
TWO_LEVELS = {"lower": {"grades": 4, "share": 0.5}, "upper": {"grades": 4, "share": 0.5}}


def town(folder, schools, /, **settings):
    """Two zones of 100 students, each 10 minutes from every school."""
    trips = [(zone, site, 10) for zone in "xy" for site in schools["id"]]
    zones = {"id": ["x", "y"], "students": [100, 100], "young": [70, 50], "old": [30, 50]}
    return planning_study(folder, zones, schools, trips, **settings)


def spans(ready):
    return [ready.study.levels.text(span) for span in ready.study.sites.span]


def warnings(ready):
    return {note.key: str(note) for note in ready.findings.warnings}


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("K-5", "K–5"),
        ("PK - 6", "K–6"),
        ("k - 5", "K–5"),
        ("KG-08", "K–8"),
        ("Pre-K to 2nd", "K–2"),
        ("1° a 8°", "1–8"),
        ("1º a 6º básico", "1–6"),
        ("1° a 4° medio", "9–12"),
        ("7° básico a IV medio", "7–12"),
        ("1° básico a 4° medio", "1–12"),
        ("I-VIII", "1–8"),
        ("Y7–Y11", "7–11"),
        ("P-6", "K–6"),
        ("10", "10"),
        ("K - 6 , EEE", "K–6"),
        ("10 - 12 - SGS", "10–12"),
        ("7-9 EEI", "7–9"),
        ("PK,K,1,2,6-8", "K–2, 6–8"),
        ("g1;g2;g3", "1–3"),
        ("k-g2", "K–2"),
        ("13-14", ""),
    ],
)
def test_spans_are_read_as_registers_write_them(text, label):
    levels = levels_of(Settings(schools={"grades": GRADES}))
    assert levels.label(read_span(text, levels).span) == label


@pytest.mark.parametrize(
    "text", ["ADULTOS", "42889", "2017-06-03 00:00:00", "5-Jan", "01-may", "8-3", "?"]
)
def test_what_is_no_span_is_not_guessed(text):
    assert read_span(text, levels_of(Settings(schools={"grades": GRADES}))) is None


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"levels": ["lower", "Upper", "lower; upper", ""]}, {}),
        ({"span": ["1-4", "5° a 8°", "1-8", "K-12"]}, {"levels": "span"}),
        ({"low": [1, 5, 1, "PK"], "high": [4, 8, 8, 9]}, {"levels": ["low", "high"]}),
        (
            {"low_age": [4, 8, 4, 3], "high_age": [8, 12, 12, 18]},
            {"levels": ["low_age", "high_age"], "first_age": 4},
        ),
    ],
)
def test_names_grades_and_ages_give_the_same_spans(columns, keys, tmp_path):
    schools = {"id": list("ABCD"), "capacity": 90} | columns
    ready = prepared(town(tmp_path, schools, levels=TWO_LEVELS, schools=keys))
    assert spans(ready) == ["lower", "upper", "lower;upper", "lower;upper"]
    assert "spans_rounded" not in warnings(ready)


def test_a_span_runs_from_the_lowest_roll_to_the_highest_and_rolls_are_held_by_grade(tmp_path):
    rolls = {"g1": [40, 0, 10], "g2": [0, 30, 20], "g3": [35, 65, ""]}
    study = town(tmp_path, {"id": list("ABC")} | rolls, schools={"grades": list(rolls)})
    schools = schoolloc_gis.evaluate(study).summary["scenarios"]["baseline"]["schools"]
    assert [own["levels"] for own in schools.values()] == ["g1;g2;g3", "g2;g3", "g1;g2"]
    found = [list(own["enrolment_by_level"].values()) for own in schools.values()]
    assert np.array(found) == pytest.approx(
        np.array([[40, 0, 35], [0, 30, 65], [10, 20, 0]]), abs=0.05
    )


def test_grades_that_all_schools_treat_alike_are_solved_as_one(tmp_path):
    rolls = {"g1": [30, 10, 0], "g2": [20, 25, 0], "g3": [0, 15, 40], "g4": [0, 20, 40]}
    study = town(tmp_path, {"id": list("ABC")} | rolls, schools={"grades": list(rolls)})
    assert prepared(study).study.levels.band.tolist() == [0, 0, 2, 2]
    schools = schoolloc_gis.evaluate(study).summary["scenarios"]["baseline"]["schools"]
    assert list(schools["B"]["enrolment_by_level"].values()) == pytest.approx(
        [10, 25, 15, 20], abs=0.01
    )

    (plan := tmp_path / "plan.csv").write_text("id,levels\nA,g1\n", encoding="utf-8")
    after = schoolloc_gis.evaluate(study, plan=plan).summary["scenarios"]["plan"]["schools"]
    assert after["A"]["enrolment_by_level"]["g2"] == 0
    assert after["B"]["enrolment_by_level"]["g2"] == pytest.approx(45, abs=0.01)


def test_levels_take_their_students_from_columns_of_the_zones(tmp_path):
    levels = {"lower": {"students": "young"}, "upper": {"students": "old"}}
    schools = {"id": ["A", "B"], "capacity": 300, "levels": ["lower", "upper"]}
    result = schoolloc_gis.evaluate(town(tmp_path, schools, levels=levels))
    flows = result.layers["baseline_flows"].set_index(["zone", "site"])["students"]
    assert flows.to_dict() == pytest.approx(
        {("x", "A"): 70, ("x", "B"): 30, ("y", "A"): 50, ("y", "B"): 50}
    )
    assert result.layers["baseline_zones"]["id"].tolist() == ["x", "y"]


def test_shares_that_contradict_the_rolls_give_way_with_a_warning(tmp_path):
    schools = {"id": ["A", "B"], "enrolment": [140, 60], "levels": ["lower", "upper"]}
    ready = prepared(town(tmp_path, schools, levels=TWO_LEVELS))
    assert ready.study.zones.students.ravel() == pytest.approx([70, 30, 70, 30])
    assert "1.40 (lower), 0.60 (upper)" in warnings(ready)["levels_rescaled"]


def test_each_level_has_its_own_boundaries(tmp_path):
    schools = {"id": list("ABC"), "capacity": 300, "levels": ["lower", "lower", "upper"]}
    boundaries = {"school": ["first", "second"], "strict": True}
    study = town(tmp_path, schools, levels=TWO_LEVELS, boundaries=boundaries)
    zones = {"id": ["x", "y"], "students": [100, 60], "first": ["A", "B"], "second": "C"}
    pd.DataFrame(zones).to_csv(tmp_path / "zones.csv", index=False)
    result = schoolloc_gis.evaluate(study, plan={"A": "closed"})
    assert result.layers["baseline_schools"]["enrolment"].tolist() == pytest.approx([50, 30, 80])
    assert result.layers["plan_schools"]["enrolment"].tolist() == pytest.approx([0, 80, 80])


@pytest.mark.parametrize(
    ("settings", "columns", "words"),
    [
        ({}, {"levels": ["lower;uper", ""]}, "A has 'lower;uper'"),
        ({"schools": {"grades": ["g1"]}}, {"g1": 5}, "Keep one or the other"),
        ({"levels": {"lower": {"share": 0.8}}}, {}, "add up to 1.3"),
        ({"scenarios": {"own": {"spans": ["1-6"]}}}, {}, "no span of whole levels"),
        ({"levels": None, "scenarios": {"own": {"spans": ["1-6"]}}}, {}, "spans needs levels"),
        ({"schools": {"levels": ["low_age", "top"]}}, {"low_age": 4, "top": 9}, "first_age"),
        (
            {"levels": None, "schools": {"grades": ["g1", "g10", "g2"]}},
            {"g1": 5, "g10": 5, "g2": 5},
            "lowest up: g1, g2, g10",
        ),
    ],
)
def test_faults_of_levels_are_named(settings, columns, words, tmp_path):
    study = town(tmp_path, {"id": ["A", "B"], "capacity": 200} | columns, levels=TWO_LEVELS)
    with pytest.raises(InputError, match=words):
        prepared(edit_study(study, **settings))


def register(folder, **columns):
    """Two schools in a town, and one in a village 6 km away."""
    places = {"id": list("ABV"), "lon": [10, 10.004, 10.08], "lat": 47}
    pd.DataFrame(places | columns).to_csv(folder / "schools.csv", index=False)
    return edit_study(folder / "study.toml", schools={"path": "schools.csv"})


def test_a_register_alone_is_a_study_that_says_so(tmp_path):
    result = schoolloc_gis.evaluate(register(tmp_path, enrolment=[200, 100, 12]))
    zones = result.layers["baseline_zones"]
    schools = result.layers["baseline_schools"]
    assert zones["students"].tolist() == [200, 100, 12]
    assert schools["enrolment"].tolist() == pytest.approx([200, 100, 12], abs=0.01)
    assert shapely.contains(zones.geometry.to_numpy(), schools.geometry.to_numpy()).all()
    assert result.summary["students_around_schools"]
    assert "students_around_schools" in [note["key"] for note in result.summary["warnings"]]


def test_a_register_without_rolls_is_refused(tmp_path):
    with pytest.raises(InputError, match="no school has a roll"):
        prepared(register(tmp_path, capacity=100))


def test_from_a_register_cautious_leaves_a_village_its_school(tmp_path):
    study = register(tmp_path, enrolment=[900, 700, 3])
    plans = schoolloc_gis.run(study, scenarios=["cautious", "free"]).summary["scenarios"]
    assert plans["free"]["schools"]["V"]["type"] == "closed"
    assert plans["cautious"]["schools"]["V"]["type"] != "closed"


def test_no_search_closes_a_school_that_teaches_none_of_the_levels(tmp_path):
    study = register(tmp_path, g1=[100, 0, 20], g2=[100, 0, 20])
    edit_study(study, schools={"grades": ["g1", "g2"]})
    summary = schoolloc_gis.run(study, scenarios=["free"]).summary
    assert summary["scenarios"]["free"]["schools"]["B"]["type"] != "closed"
    assert summary["scenarios"]["free"]["schools"]["B"]["enrolment"] == 0
