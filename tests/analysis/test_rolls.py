import math

import pytest

import schoolloc_gis
from tests.support import planning_study

TRIPS = [("x", "a", 5), ("x", "b", 15), ("y", "a", 15), ("y", "b", 5), ("far", "b", 30)]


def study(folder, rolls, settings=None, **columns):
    zones = {"id": ["x", "y", "far"], "students": [100, 100, 40], "private": [0.5, 0, 0.25]}
    schools = {"id": ["a", "b"], "enrolment": rolls, **columns}
    return planning_study(folder, zones, schools, TRIPS, **settings or {})


def today(path):
    result = schoolloc_gis.evaluate(path)
    notes = {note["key"] for kind in ("warnings", "assumptions") for note in result.summary[kind]}
    return result.layers["baseline_schools"]["enrolment"].tolist(), result, notes


@pytest.mark.parametrize(
    ("rolls", "students", "outside", "note"),
    [
        ([40, 260], 300, 0, "students_scaled"),
        ([130, 50], 240, 60, "rest_outside"),
        ([100, 400], 500, 0, "rolls_far_from_residents"),
        ([20, 100], 240, 120, "rolls_far_from_residents"),
    ],
)
def test_the_baseline_holds_the_rolls(tmp_path, rolls, students, outside, note):
    enrolment, result, notes = today(study(tmp_path, rolls))
    baseline = result.summary["scenarios"]["baseline"]
    assert enrolment == pytest.approx(rolls, abs=2e-3)
    assert (baseline["students"], baseline["outside"]) == pytest.approx(
        (students, outside), abs=2e-3
    )
    assert note in notes
    assert baseline["admissible"]


def test_a_roll_above_the_seats_is_held_and_taken_for_no_queue(tmp_path):
    path = study(tmp_path, [140, 100], capacity=[100, 200])
    enrolment, result, _ = today(path)
    assert enrolment == pytest.approx([140, 100], abs=2e-3)
    assert result.summary["scenarios"]["baseline"]["above_capacity"] == pytest.approx(40, abs=2e-3)
    grown = schoolloc_gis.evaluate(path, plan={"a": 220}).summary["scenarios"]["plan"]
    assert grown["schools"]["a"]["enrolment"] == pytest.approx(140, abs=1)


def test_zones_are_scaled_where_no_constant_could_fill_the_rolls(tmp_path):
    """Only 200 students can reach a, and the 40 who live far off can reach only b."""
    enrolment, result, notes = today(study(tmp_path, [210, 30]))
    students = result.layers["baseline_zones"].set_index("id")["students"]
    assert enrolment == pytest.approx([210, 30], abs=0.05)
    assert students["far"] == pytest.approx(30, abs=0.5)  # a few near students choose b too
    assert "zones_rescaled" in notes


def test_a_roll_out_of_reach_is_named(tmp_path):
    zones, schools = {"id": ["x"], "students": [100]}, {"id": ["a", "b"], "enrolment": [60, 40]}
    _, result, _ = today(planning_study(tmp_path, zones, schools, [("x", "a", 5), ("x", "b", 200)]))
    assert any("b (0 / 40)" in note["text"] for note in result.summary["warnings"])


@pytest.mark.parametrize(
    "settings",
    [
        {"schools": {"fit_rolls": False}},
        {"groups": {"all": {"time": -0.15}}},
        {"school_constants": {"a": 0.0}},
    ],
)
def test_a_study_that_opts_out_is_left_as_it_is_and_told(tmp_path, settings):
    enrolment, result, notes = today(study(tmp_path, [40, 260], settings, capacity=[300, 300]))
    assert enrolment == pytest.approx([100, 140], abs=1e-3)
    assert "rolls_held" not in notes
    assert any("a (100 / 40)" in note["text"] for note in result.summary["warnings"])


@pytest.mark.parametrize("fit_rolls", [False, True])
def test_an_outside_share_by_zone_and_by_group(tmp_path, fit_rolls):
    def outside(share):
        settings = {"groups": {"all": {"outside": share}}, "schools": {"fit_rolls": fit_rolls}}
        _, result, _ = today(study(tmp_path, [60, 120], settings, capacity=[62, 200]))
        return result.layers["baseline_zones"].set_index("id")["outside"]

    assert outside("private").to_dict() == pytest.approx({"far": 10, "x": 50, "y": 0}, abs=1e-3)
    by_group = outside(0.25)
    assert by_group.sum() == pytest.approx(60, abs=1e-3)
    assert by_group["far"] / 40 > 3 * by_group["y"] / 100


def test_driving_students_away_saves_nothing(tmp_path):
    found = schoolloc_gis.evaluate(
        study(tmp_path, [130, 50]), plan={"a": "closed", "b": 210}
    ).summary["scenarios"]
    assert found["plan"]["newly_enrolled"] < -10
    assert (
        found["plan"]["costs"]["students"]
        == found["baseline"]["costs"]["students"]
        == pytest.approx(180 * 2500)
    )


def test_a_calibrated_study_keeps_the_students_of_the_rolls(tmp_path):
    for rolls in ([80, 220], [100, 80]):
        schoolloc_gis.calibrate(study(tmp_path, rolls), tmp_path / "fitted", report=False)
        assert today(tmp_path / "fitted")[0] == pytest.approx(rolls, rel=0.02)


def test_a_new_school_draws_like_those_around_it(tmp_path):
    """The north must send students south to meet the rolls, so its constants are all low."""
    zones = {"id": ["north", "south"], "students": [200, 200]}
    schools = {"id": ["n", "s", "new"], "type": ["", "", "closed"], "enrolment": [100, 300, None]}
    trips = [("north", "n", 5), ("north", "new", 5), ("north", "s", 40), ("south", "s", 5)]
    path = planning_study(tmp_path, zones, schools, trips)
    found = schoolloc_gis.evaluate(path, plan={"new": 240}).summary["scenarios"]["plan"]["schools"]
    assert found["new"]["enrolment"] == pytest.approx(found["n"]["enrolment"], rel=0.05)


def strict_study(folder, outside, *, rolls=None, school_of_c=None):
    """Zones a and b each have a school. Zone c is as far from one as from the other."""
    zones = {
        "id": ["a", "b", "c"],
        "students": [100, 100, 100],
        "school": ["A", "B", school_of_c],
        "private": [0.5, 0.3, 0.4],
    }
    schools = {"id": ["A", "B"], "capacity": [400, 400]}
    if rolls:
        schools["enrolment"] = rolls
    trips = [("a", "A", 5), ("a", "B", 10), ("b", "A", 10), ("b", "B", 5)]
    trips += [("c", "A", 12), ("c", "B", 12)]
    return planning_study(
        folder,
        zones,
        schools,
        trips,
        boundaries={"school": "school", "strict": True},
        schools={"fit_rolls": bool(rolls)},
        groups={"all": {"outside": outside, "time": -0.1}},
    )


@pytest.mark.parametrize("rolls", [None, [100, 80]])
@pytest.mark.parametrize("outside", [0.4, "private"])
def test_strict_boundaries_keep_the_outside_share_and_the_rolls(tmp_path, outside, rolls):
    enrolment, result, notes = today(strict_study(tmp_path, outside, rolls=rolls))
    baseline = result.summary["scenarios"]["baseline"]
    a, b, c = result.layers["baseline_zones"]["outside"]
    assert (a + b + c, baseline["stranded"]) == pytest.approx((120, 0), abs=2e-3)
    assert baseline["admissible"]
    assert "zones_rescaled" not in notes
    if rolls:
        assert enrolment == pytest.approx(rolls, abs=2e-3)
    if outside == "private":
        assert (a, b, c) == pytest.approx((50, 30, 40), abs=2e-3)
    else:
        # Zone c may attend both schools, each 7 minutes farther than it is from its own zone.
        odds_a, odds_b, odds_c = ((100 - left) / left for left in (a, b, c))
        assert odds_c == pytest.approx((odds_a + odds_b) * math.exp(-0.7), rel=1e-3)


@pytest.mark.parametrize(
    ("outside", "rolls", "students"),
    [(0, [170, 130], [85, 130, 85]), ("private", [99, 84], [90, 120, 90])],
)
def test_where_nobody_chooses_the_rolls_scale_the_zones_and_give_no_constants(
    tmp_path, outside, rolls, students
):
    path = strict_study(tmp_path, outside, rolls=rolls, school_of_c="A")
    enrolment, result, _ = today(path)
    assert enrolment == pytest.approx(rolls, abs=2e-3)
    assert result.layers["baseline_zones"]["students"].tolist() == pytest.approx(students, abs=0.01)
    # Zone a travels 5 minutes more, and c as long as before. No constant adds a gain or a loss.
    zones = schoolloc_gis.evaluate(path, plan={"A": "closed"}).layers["plan_zones"]
    change = zones.set_index("id")["welfare_change"]
    assert change["c"] == pytest.approx(0, abs=0.01)
    assert -5.01 < change["a"] < 0
