import math

import pandas as pd
import pytest

import schoolloc_gis
from tests.support import FAULTS, planning_study

ZONES = {"id": ["x", "y"], "students": [121, 100]}
TRIPS = [("x", "a", 5), ("x", "b", 40), ("y", "a", 40), ("y", "b", 5)]


def study(folder, settings=None, **columns):
    return planning_study(folder, ZONES, {"id": ["a", "b"], **columns}, TRIPS, **settings or {})


def saving(path, plan):
    found = schoolloc_gis.evaluate(path, plan=plan).summary["scenarios"]
    return found["baseline"]["cost"] - found["plan"]["cost"]


def test_placeholder_costs_and_classrooms_by_hand(tmp_path):
    path = study(tmp_path, capacity=[200, 130])
    found = schoolloc_gis.evaluate(path, plan={"a": 140, "b": 160}).summary["scenarios"]
    assert found["baseline"]["cost"] == 2 * 150_000 + 330 * 500 + 221 * 2_500
    assert found["plan"]["costs"] == {
        "operating": 2 * 150_000 + 300 * 500,
        "change": 60 * 100 + 30 * 800,
        "subsidy": 0,
        "students": 221 * 2_500,
    }


def test_the_search_moves_by_classrooms_within_a_columns_limits(tmp_path):
    settings = {"scenarios": {"s": {"max_closures": 0, "protect_rolls": True}}}
    path = study(tmp_path, settings, capacity=[305, 305], min_capacity=[200, None])
    result = schoolloc_gis.run(path, tmp_path / "out", report=False)
    assert result.layers["s_schools"]["capacity"].tolist() == [215, 125]
    again = schoolloc_gis.evaluate(path, plan=tmp_path / "out" / "plans" / "s.csv", scenario="s")
    assert (
        again.summary["scenarios"]["plan"]["schools"] == result.summary["scenarios"]["s"]["schools"]
    )
    broken = schoolloc_gis.evaluate(path, plan={"a": 185}).summary["scenarios"]["plan"][
        "rules_broken"
    ]
    assert [(rule["rule"], rule["ids"]) for rule in broken] == [("allowed_types", ["a"])]


def test_a_plan_takes_types_capacities_or_both(tmp_path):
    path, plan = study(tmp_path, capacity=[200, 130]), tmp_path / "plan.csv"
    for text, seats in (
        ("id,type\na,large\nb,medium", [360, 130]),
        ("id,capacity\na,0\nb,333", [0, 333]),
        ("id;type;capacity\na;closed;200\nb;;150", [0, 150]),
    ):
        plan.write_text(text, encoding="utf-8")
        assert (
            schoolloc_gis.evaluate(path, plan=plan).layers["plan_schools"]["capacity"].tolist()
            == seats
        )
    plan.write_text("id,type,capacity\na,small,300", encoding="utf-8")
    assert (
        "the capacity counts: a"
        in schoolloc_gis.evaluate(path, plan=plan).summary["warnings"][0]["text"]
    )


@pytest.mark.parametrize("goal", ["welfare", "cost", "paper"])
def test_seats_that_were_assumed_are_never_a_saving(goal):
    result = schoolloc_gis.run(FAULTS / "roll_only_phantom_saving", method="exact", goal=goal)
    schools = result.layers["s_schools"]
    assert (schools["capacity"].tolist(), schools["seats_assumed"].all()) == ([150, 120], True)
    assert result.summary["scenarios"]["s"]["objective"] == pytest.approx(0, abs=1e-9)


def test_neither_a_cut_nor_a_closure_saves_the_seats_that_were_assumed(tmp_path):
    path = study(tmp_path, enrolment=[121, 100])
    assert saving(path, {"a": 125}) == pytest.approx(-25 * 100)
    assert saving(path, {"a": "closed"}) == pytest.approx(150_000 - 50_000)


@pytest.mark.parametrize("roll", [26, 27, 54, 81, 108, 120])
def test_one_more_pupil_changes_the_saving_by_under_a_classroom(tmp_path, roll):
    savings = []
    for pupils in (roll, roll + 1):
        zones = {"id": ["x", "y"], "students": [pupils, 300]}
        schools = {"id": ["a", "b"], "enrolment": [pupils, 300], "capacity": [None, 480]}
        trips = [("x", "a", 5), ("x", "b", 12), ("y", "a", 12), ("y", "b", 5)]
        path = planning_study(
            tmp_path, zones, schools, trips, scenarios={"s": {"protect_rolls": True}}
        )
        found = schoolloc_gis.run(path, method="exact").summary["scenarios"]
        savings.append(found["baseline"]["cost"] - found["s"]["cost"])
    assert min(savings) > 0
    assert abs(savings[1] - savings[0]) <= 30 * 500 + 30 * 100


def test_only_the_part_of_a_budget_that_stays_behind_is_saved(tmp_path):
    columns = {"enrolment": [121, 100], "money": [500_000, 400_000]}
    settings = {"schools": {"budget": "money"}, "costs": {"per_student": 3_000, "close": 0}}
    path = study(tmp_path, settings, **columns)
    assert schoolloc_gis.evaluate(path).summary["scenarios"]["baseline"]["cost"] == pytest.approx(
        900_000
    )
    assert saving(path, {"b": "closed"}) == pytest.approx(100_000)
    path.unlink()
    path = study(tmp_path, enrolment=[121, 100], operating_cost=[500_000, 400_000])
    assert schoolloc_gis.evaluate(path).summary["scenarios"]["baseline"]["cost"] == pytest.approx(
        900_000
    )
    assert saving(path, {"b": "closed"}) == pytest.approx(400_000 * 210 / 460 - 50_000)


def test_transport_that_the_planner_pays_undoes_a_saving(tmp_path):
    path = study(
        tmp_path,
        {"costs": {"transport": {"beyond_km": 3, "per_student": 900, "per_km": 100}}},
        capacity=[300, 130],
    )
    found = schoolloc_gis.evaluate(path, plan={"b": "closed"}).summary["scenarios"]
    stray = 1 / (1 + math.exp(35 * 0.15) * (1 + 19 * math.exp(-5)))
    assert found["baseline"]["costs"]["transport"] == pytest.approx(221 * stray * 1_300, rel=1e-4)
    assert found["plan"]["costs"]["transport"] == pytest.approx(100 * 1_300)


@pytest.mark.parametrize(("large", "warns"), [(1_130_000, True), (600_000, False)])
def test_types_whose_costs_include_teaching_draw_a_warning(tmp_path, large, warns):
    types = {
        "small": {"capacity": 120, "operating_cost": 480_000},
        "large": {"capacity": 360, "operating_cost": large},
    }
    path = study(tmp_path, {"types": types}, type=["large", "small"])
    assert any("teaching" in text for text in schoolloc_gis.check(path).warnings) == warns


def test_a_school_keeps_its_own_label_among_types_of_one_size():
    schools = schoolloc_gis.evaluate(FAULTS / "equal_capacity_types").layers["baseline_schools"]
    assert schools["size_label"].tolist() == ["multi", "graded"]
    assert schools["enrolment"][1] == pytest.approx(100 / (1 + math.exp(-4)), abs=1e-4)


def test_a_site_that_is_forced_open_draws_a_warning():
    warnings = schoolloc_gis.check(FAULTS / "candidate_forced_open").warnings
    assert any("forces a school to open there: c" in text for text in warnings)


def test_schools_are_locked_by_a_filter(tmp_path):
    columns = {"capacity": [300, 300], "COD_DEPE2": [1, 3]}
    check = schoolloc_gis.check(study(tmp_path, **columns))
    assert check.unlocked_schools == 2
    assert any("locked = { COD_DEPE2 = [3] }" in text for text in check.warnings)
    for place in ("schools", "scenarios"):
        lock = {"locked": {"COD_DEPE2": [2, 3]}}
        settings = {"scenarios": {"s": {}}} | {place: lock if place == "schools" else {"s": lock}}
        path = study(tmp_path / place, settings, **columns)
        schools = schoolloc_gis.run(path).layers["s_schools"]
        assert schools["action"].tolist()[1] == "keep" != schools["action"][0]
    assert schoolloc_gis.check(tmp_path / "schools").unlocked_schools == 1


def test_init_guesses_the_schools_to_lock(tmp_path):
    places = {"id": ["a", "b"], "lon": [5.0, 5.01], "lat": [50.0, 50.0], "students": [90, 80]}
    pd.DataFrame(places).assign(Sector=["Public", "Private"]).to_csv(
        file := tmp_path / "both.csv", index=False
    )
    path = schoolloc_gis.init(tmp_path / "study.toml", zones=file, schools=file)
    assert 'locked = { Sector = ["Private"] }' in path.read_text(encoding="utf-8")
    assert schoolloc_gis.check(path).unlocked_schools == 1
