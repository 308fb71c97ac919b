"""Prudent welfare, the newly enrolled and the safeguards, on studies worked out by hand."""

import math
import shutil

import numpy as np
import pytest

import schoolloc_gis
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.batches import Descent
from tests.support import FAULTS, edit_csv, edit_study, planning_study, posed

MINUTE = 75


def best(study, scenario, **options):
    return schoolloc_gis.run(study, **options).summary["scenarios"][scenario]


def closed(plan):
    return [id_ for id_, each in plan["explanations"].items() if each["action"] == "close"]


def broken(study, plan, scenario="s"):
    found = schoolloc_gis.evaluate(study, plan=plan, scenario=scenario).summary["scenarios"]["plan"]
    return {(rule["rule"], *rule["ids"]) for rule in found["rules_broken"]}


@pytest.mark.parametrize("method", ["tabu", "exact"])
def test_a_far_village_is_served_before_a_twin_is_built(method):
    plan = best(FAULTS / "twin_school_next_door", "one_new", method=method)
    opened = [id_ for id_, each in plan["explanations"].items() if each["action"] == "open"]
    assert opened == ["village_site"]


def test_a_full_school_is_charged_by_its_students_trips():
    study = FAULTS / "full_school_read_as_unpopular"
    assert closed(best(study, "one", method="exact")) == ["NEAR"]
    far = schoolloc_gis.evaluate(study, plan={"FAR": "closed"}).summary["scenarios"]["plan"]
    assert far["cost_to_families"] == pytest.approx(30 * 30 * MINUTE, rel=0.03)
    assert far["explanations"]["FAR"]["cost_by_choice"] < 0.4 * far["cost_to_families"]


def test_a_merger_gives_the_host_town_nothing():
    study = FAULTS / "merger_gains_from_nothing"
    merged = schoolloc_gis.evaluate(study, plan=study / "plan.csv")
    plain = schoolloc_gis.evaluate(study, plan={"V": "closed"}).summary["scenarios"]["plan"]
    # Today a share of each zone walks 20 minutes more, to the other school.
    stray = 1 / (1 + math.exp(0.15 * 20))
    town, village = merged.layers["plan_zones"]["welfare_change"]
    assert town <= 20 * stray + 0.01
    assert village <= -20 * (1 - 2 * stray)
    loss = merged.summary["scenarios"]["plan"]["cost_to_families"]
    assert 0.65 * plain["cost_to_families"] < loss <= plain["cost_to_families"]


def test_the_newly_enrolled_are_paid_for_and_those_who_leave_save_nothing(tmp_path):
    study = FAULTS / "newly_enrolled_taught_free"
    plan = schoolloc_gis.evaluate(study, plan=study / "plan.csv").summary["scenarios"]["plan"]
    assert plan["newly_enrolled"] == pytest.approx(261, abs=1)
    assert plan["costs"]["students"] == pytest.approx(2_500 * (500 + plan["newly_enrolled"]))
    assert sum(plan["costs"].values()) == pytest.approx(plan["cost"])
    study = FAULTS / "closure_drives_students_out"
    found = schoolloc_gis.evaluate(study, plan={"V": "closed"}).summary["scenarios"]
    assert found["plan"]["costs"]["students"] == pytest.approx(2_500 * 560)


@pytest.mark.parametrize("minutes", [80, 25, 15])
def test_a_village_is_not_driven_out_of_school_unless_the_study_allows_it(minutes, tmp_path):
    study = shutil.copytree(FAULTS / "closure_drives_students_out", tmp_path / "study")
    edit_csv(study / "trips.csv", lambda table: table.replace({"minutes": {"80": str(minutes)}}))
    assert "V" not in closed(best(study, "free", method="exact"))
    assert ("max_leaving", "village") in broken(study, {"V": "closed"}, "free")
    edit_study(study / "study.toml", scenarios={"free": {"safeguards": True, "max_leaving": 1}})
    assert closed(best(study, "free", method="exact")) == (["V"] if minutes == 15 else [])


def three_schools(folder, schools=None, rules=None, **settings):
    """Three villages in a row, ten minutes apart, each with its school."""
    ids = ["a", "b", "c"]
    trips = [(f"z{i}", id_, 5 + 10 * abs(i - j)) for i in range(3) for j, id_ in enumerate(ids)]
    return planning_study(
        folder,
        {"id": ["z0", "z1", "z2"], "students": [100, 100, 100]},
        {"id": ids, "capacity": [300, 300, 300], "enrolment": [100, 100, 100]} | (schools or {}),
        trips,
        scenarios={"s": rules or {"safeguards": True}},
        **settings,
    )


def test_no_school_is_cut_below_a_roll_that_the_model_misses(tmp_path):
    study = three_schools(tmp_path, {"enrolment": [100, 100, 280]}, groups={"all": {"time": -0.15}})
    assert broken(study, {"c": 150}) == {("protect_rolls", "c")}
    assert broken(study, {"a": 150}) == set()


def test_a_school_that_the_model_mostly_misses_is_not_closed(tmp_path):
    schools = {"enrolment": [100, 100, 100]}
    study = three_schools(tmp_path, schools, school_constants={"c": -5.0})
    assert broken(study, {"c": "closed"}) == {("protect_rolls", "c")}
    assert "c" not in closed(best(study, "s"))


def test_no_school_is_cut_while_it_takes_in_students_or_turns_any_away(tmp_path):
    study = three_schools(tmp_path)
    assert broken(study, {"b": 240}) == set()
    assert broken(study, {"a": "closed", "b": 240}) == {("protect_rolls", "b")}
    assert broken(study, {"b": 101}) == {("protect_rolls", "b")}
    found = schoolloc_gis.run(study).layers["s_schools"].query("action == 'shrink'")
    assert (found["enrolment"] - found["enrolment_before"]).abs().max() <= 0.5 or found.empty


def test_an_overfull_school_may_stay_as_full_but_no_fuller(tmp_path):
    study = three_schools(tmp_path, {"capacity": [80, 300, 300]})
    assert broken(study, {}) == set()
    assert ("max_overfill", "a") in broken(study, {"b": "closed"})
    assert best(study, "s")["objective"] <= 0


def test_a_large_overfull_school_may_gain_a_two_hundredth(tmp_path):
    """A closure far away sends it a few students, which must not bar that closure."""

    def breaks_overfill(students):
        zones = {"id": ["near", "far"], "students": [1000, students]}
        schools = {"id": ["a", "b"], "capacity": [800, 300]}
        trips = [("near", "a", 5), ("far", "a", 9), ("far", "b", 5)]
        rules = {"s": {"safeguards": True}}
        study = planning_study(tmp_path, zones, schools, trips, scenarios=rules)
        return ("max_overfill", "a") in broken(study, {"b": "closed"})

    assert not breaks_overfill(4)
    assert breaks_overfill(6)


def test_a_retreat_undoes_only_the_closure_that_breaks_a_rule(tmp_path):
    zones = {"id": ["town", "village"], "students": [200, 20]}
    schools = {"id": ["a", "b", "v"], "capacity": [300, 60, 60]}
    trips = [("town", "a", 5), ("town", "b", 6), ("village", "v", 5), ("village", "a", 30)]
    problem = posed(
        planning_study(tmp_path, zones, schools, trips), {"max_added_minutes": 5}
    ).problem
    both_closed = score_layout(problem, problem.today * [1, 0, 0])
    assert not both_closed.admissible
    mended = Descent(problem, np.random.default_rng(0), 1)._retreat(both_closed, Stop())
    assert mended.admissible
    assert (mended.layout > 0).tolist() == [True, False, True]


def test_a_breach_that_the_plan_does_not_worsen_is_told_apart(tmp_path):
    study = three_schools(tmp_path, {"capacity": [80, 300, 300]}, {"max_closures": 0})

    def inherited(plan):
        found = schoolloc_gis.evaluate(study, plan=plan, scenario="s").summary["scenarios"]["plan"]
        return {rule["rule"]: rule["is_inherited"] for rule in found["rules_broken"]}

    assert inherited({"c": 270}) == {"max_overfill": True}
    assert inherited({"b": "closed"}) == {"max_overfill": False, "max_closures": False}


def test_cautious_shrinks_only_on_a_cost_per_seat_that_is_stated(tmp_path):
    study = edit_study(three_schools(tmp_path, objective={"minute_value": 900}), scenarios=None)
    assert best(study, "cautious", scenarios=["cautious"])["actions"]["shrink"] == 0
    edit_study(study, costs={"per_seat": 500})
    plan = best(study, "cautious", scenarios=["cautious"])
    assert plan["actions"]["shrink"] == 3
    assert plan["saving_from_shrinking"] == pytest.approx((900 - plan["seats"]) * (500 - 100))


def test_the_last_school_of_its_kind_nearby_stays(tmp_path):
    schools = {"faith": ["Catholic", "secular", "Catholic"]}
    study = three_schools(tmp_path, schools, {"kind_within": 20})
    edit_study(study, schools={"kind": "faith"})
    flows = schoolloc_gis.evaluate(study).layers["baseline_flows"].query("site == 'a'")
    to_c = flows["zone"].map({"z0": 25, "z1": 15, "z2": 5}) @ flows["students"] / 100
    assert 20 < to_c < 24
    assert broken(study, {"a": "closed"}) == {("kind_within", "a")}
    assert closed(best(study, "s")) == []
    edit_study(study, scenarios={"s": {"kind_within": to_c + 0.1}})
    assert broken(study, {"a": "closed"}) == set()
    assert broken(study, {"a": "closed", "c": "closed"}) >= {("kind_within", "a", "c")}
    edit_study(study, scenarios=None)
    assert best(study, "cautious", scenarios=["cautious"])["rules"]["kind_within"] == 20


@pytest.mark.parametrize("method", ["tabu", "exact"])
def test_closures_may_not_fall_mostly_on_one_group(method, tmp_path):
    study = three_schools(tmp_path, {"poor": [20, 70, 30]}, {"max_closures": 1})
    edit_study(study, schools={"needs": "poor"}, objective={"minute_value": 20})
    assert closed(best(study, "s", method=method)) == ["b"]
    # The poor are 40% of all students, and 70% of b's.
    edit_study(study, scenarios={"s": {"max_closures": 1, "max_burden": 1.7}})
    assert broken(study, {"b": "closed"}) == {("max_burden", "b")}
    assert closed(best(study, "s", method=method)) in (["a"], ["c"])
    edit_study(study, scenarios={"s": {"max_burden": 1.8}})
    assert broken(study, {"b": "closed"}) == set()


def test_the_cautious_plan_leaves_alone_the_schools_that_it_would_misjudge(tmp_path):
    names = ["Aula Hospitalaria", "Lyceum", "Tiny", "Large"]
    schools = {
        "id": ["H", "L", "T", "X"],
        "name": names,
        "primary": [10, 12, 40, 300],
        "enrolment": [10, 600, 40, 300],
        "capacity": [30, 30, 60, 600],
    }
    trips = [("z", site, 10) for site in schools["id"]]
    zones = {"id": ["z"], "students": [362]}
    study = planning_study(tmp_path, zones, schools, trips, schools={"enrolment": "primary"})
    found = schoolloc_gis.run(study, scenarios=["cautious", "few_closures"]).summary["scenarios"]
    assert closed(found["few_closures"]) == ["H"]
    assert closed(found["cautious"]) == ["T"]
