"""Small studies in which two features meet, each with an answer worked out by hand."""

import shutil

import pytest

import schoolloc_gis
from schoolloc_gis.pipeline import solve
from schoolloc_gis.search.bounds.lower_bound import Bound
from tests.support import FAULTS, edit_csv, edit_study


def evaluate(name, scenario=None):
    plan = FAULTS / name / "plan.csv"
    return schoolloc_gis.evaluate(
        FAULTS / name, plan=plan if plan.exists() else None, scenario=scenario
    )


def warning_keys(result):
    return {note["key"]: note["text"] for note in result.summary["warnings"]}


def test_a_zone_with_no_trip_to_its_strict_school_chooses_freely_and_is_named():
    result = schoolloc_gis.run(FAULTS / "strict_pull_closes_school", method="exact")
    plan = result.summary["scenarios"]["free"]
    assert plan["actions"]["close"] == 0
    assert plan["cost_to_families"] == pytest.approx(0, abs=1)
    assert warning_keys(result)["zoned_school_out_of_reach"].endswith(": c.")


def test_strict_boundaries_do_not_drive_an_unzoned_zone_outside():
    result = evaluate("strict_pull_outside")
    zones = result.layers["baseline_zones"]
    assert zones["outside"].tolist() == pytest.approx([40, 40, 40], abs=7)
    assert zones["stranded"].sum() == 0
    assert result.summary["scenarios"]["baseline"]["admissible"]


def test_under_strict_boundaries_the_zones_go_to_the_receiving_school():
    zone = evaluate("strict_pull_receiving").layers["plan_zones"].set_index("id").loc["a"]
    assert (zone["zoned_school"], zone["main_school"]) == ("C", "C")
    assert zone["welfare_change"] == pytest.approx(5 - 12)


def test_zones_are_handed_on_by_the_loads_of_their_year():
    result = evaluate("years_boundaries_stale_load")
    assert result.layers["plan_zones"]["zoned_school"].tolist() == ["B", "B", "C"]
    assert result.summary["scenarios"]["plan"]["cost_to_families"] == pytest.approx(100 * 3 * 75)


def test_loads_follow_the_year_where_boundaries_only_pull(tmp_path):
    study = shutil.copytree(FAULTS / "years_boundaries_stale_load", tmp_path / "study")
    edit_csv(study / "schools.csv", lambda table: table.assign(enrolment=200))
    edit_study(study / "study.toml", boundaries={"strict": False, "pull": 2})
    result = schoolloc_gis.evaluate(study, plan=study / "plan.csv")
    assert result.layers["plan_zones"]["zoned_school"].tolist() == ["B", "B", "C"]


def test_years_keep_a_scenarios_students_in_a_zone_that_is_empty_today():
    plan = evaluate("years_drop_new_zone", "housing").summary["scenarios"]["plan"]
    assert [row["students"] for row in plan["years"]] == pytest.approx([600, 600])
    assert {rule["rule"] for rule in plan["rules_broken"]} == {"seats", "max_overfill"}


def test_the_bound_holds_while_a_rule_waits_for_a_building():
    plans = [
        schoolloc_gis.run(FAULTS / "lead_years_false_gap", seed=seed).summary["scenarios"]["cover"]
        for seed in (2, 0)
    ]
    bounds = [plan["search"]["lower_bound"] for plan in plans]
    assert bounds[0] == bounds[1] < min(plan["objective"] for plan in plans)


def test_a_false_bound_is_never_a_gap_of_zero(monkeypatch):
    monkeypatch.setattr(solve, "bound_of", lambda *_: Bound(1.0, []))
    result = schoolloc_gis.run(FAULTS / "strict_pull_closes_school")
    search = result.summary["scenarios"]["free"]["search"]
    assert (search["lower_bound"], search["gap"]) == (None, None)
    assert "false_bound" in warning_keys(result)


def test_draws_keep_the_yearly_cap():
    result = schoolloc_gis.run(FAULTS / "robustness_ignores_yearly_cap", method="exact")
    doubt = result.summary["scenarios"]["tight"]["robustness"]
    assert doubt["shares"] == {"N": {"unused": 1}, "T": {"keep": 1}}
    assert doubt["max_regret"] == 0


def test_a_merger_is_explained_as_a_merger():
    plan = evaluate("merger_gains_from_nothing").summary["scenarios"]["plan"]
    assert plan["explanations"]["V"]["cost_to_families"] == pytest.approx(plan["cost_to_families"])


def test_undoing_a_closure_undoes_the_move_into_its_building(tmp_path):
    (tmp_path / "plan.csv").write_text("id,type,move_to\nT,closed,\nV,,T\n", encoding="utf-8")
    result = schoolloc_gis.evaluate(
        FAULTS / "merger_gains_from_nothing", plan=tmp_path / "plan.csv"
    )
    plan = result.summary["scenarios"]["plan"]
    assert plan["explanations"]["T"]["cost_to_families"] == pytest.approx(plan["cost_to_families"])
