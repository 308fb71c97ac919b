"""Who is affected, against hand calculations and the plans' own totals."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import schoolloc_gis
from tests.laws.mixes import SCENARIO, random_action, random_mix
from tests.support import HOSTILE, edit_csv, edit_study, planning_study, seeds

FIRST_COLUMNS = "scenario group students schools schools_closed displaced added_minutes".split()


def village_study(folder, **settings):
    """The village's 80 split evenly between a and b, which are as near. The town's 120 attend c."""
    zones = {"id": ["town", "village"], "students": [120, 80]}
    schools = {
        "id": ["a", "b", "c"],
        "capacity": 1000,
        "enrolment": [40, 40, 120],
        "poor": [30, 10, 12],
        "area": ["rural", "rural", HOSTILE],
    }
    trips = [("village", "a", 10), ("village", "b", 10), ("town", "c", 5)]
    study = planning_study(folder, zones, schools, trips, **settings)
    columns = {"needs": ["poor"], "compare_by": ["area"], "fit_rolls": False}
    return edit_study(study, schools=columns, groups={"all": {"time": -0.1, "money": 0.01}})


def rows_of(result):
    return {row["group"]: row for row in result.summary["scenarios"]["plan"]["impact"]}


def test_a_closure_falls_on_its_schools_groups(tmp_path):
    result = schoolloc_gis.evaluate(village_study(tmp_path), tmp_path / "out", plan={"a": "closed"})
    rows = rows_of(result)
    assert list(rows) == ["everyone", "poor", f"area: {HOSTILE}", "area: rural", "all"]
    keys = ("students", "schools", "schools_closed", "displaced", "closure_rate", "burden")
    for group, wanted in {
        "everyone": (200, 3, 1, 40, 1 / 3, 1),
        "poor": (52, 3, 1, 30, 1 / 3, (30 / 40) / (52 / 200)),
        "area: rural": (80, 2, 1, 40, 1 / 2, 1 / 0.4),
        f"area: {HOSTILE}": (120, 1, 0, 0, 0, 0),
    }.items():
        assert [rows[group][key] for key in keys] == pytest.approx(wanted, abs=1e-4), group
    # The village loses one of two equal schools, which is worth log(2) / 0.1 minutes.
    assert rows["poor"]["welfare_change"] == pytest.approx(-6.93147 * 40 / 52, abs=1e-3)

    table = pd.read_csv(tmp_path / "out" / "tables" / "impact.csv")
    assert list(table.columns[:8]) == [*FIRST_COLUMNS, "welfare_change"]
    mix = pd.read_csv(tmp_path / "out" / "tables" / "school_mix.csv")
    assert mix[["id", "group"]].to_numpy().tolist() == [["b", "poor"]]
    assert mix[["share_before", "share"]].iloc[0].tolist() == pytest.approx([10 / 40, 40 / 80])
    sheet = openpyxl.load_workbook(tmp_path / "out" / "tables" / "tables.xlsx")["impact"]
    assert [cell.value for cell in sheet["B"]] == ["group", *table["group"]]
    assert "25.0% → 50.0%" in (tmp_path / "out" / "briefs" / "plan.html").read_text("utf-8")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "“poor”: 75% of the closed schools&#39; students, against 26% of all" in page
    assert "max_burden = 1.5 }" in page
    assert "<img src=x" not in page


def test_a_closed_schools_students_bear_their_own_longer_trip(tmp_path):
    study = village_study(tmp_path)
    edit_csv(tmp_path / "travel.csv", lambda table: table.assign(minutes=[10, 16, 5]))
    result = schoolloc_gis.evaluate(study, plan={"a": "closed"})
    today = result.layers["baseline_schools"].set_index("id")["enrolment"]
    poor = today * [30 / 40, 10 / 40, 12 / 120]
    rows = rows_of(result)
    assert rows["everyone"]["added_minutes_from_closed"] == pytest.approx(6)
    assert rows["everyone"]["added_minutes"] == pytest.approx(6 * today["a"] / 200)
    assert rows["poor"]["added_minutes"] == pytest.approx(6 * poor["a"] / poor.sum())


@pytest.mark.parametrize(("most", "is_kept"), [(2.88, False), (2.89, True)])
def test_the_burden_is_what_the_rule_limits(most, is_kept, tmp_path):
    study = village_study(tmp_path, scenarios={"fair": {"max_burden": most}})
    result = schoolloc_gis.evaluate(study, plan={"a": "closed"}, scenario="fair")
    assert (max(row["burden"] for row in rows_of(result).values()) <= most) == is_kept
    assert result.summary["scenarios"]["plan"]["admissible"] == is_kept


@pytest.mark.parametrize("km", [[2, 5, 1], None])
def test_car_kilometres_count_both_ways_on_every_school_day(km, tmp_path):
    study = edit_study(village_study(tmp_path), travel={"school_days": 100})
    edit_csv(tmp_path / "travel.csv", lambda table: table.assign(mode="private", km=km))
    plan = schoolloc_gis.evaluate(study, plan={"a": "closed"}).summary["scenarios"]["plan"]
    assert plan["added_car_km"] == (pytest.approx(40 * (5 - 2) * 2 * 100) if km else None)


@pytest.mark.parametrize("seed", seeds(16))
def test_the_rows_add_up_to_the_plans_totals(seed, tmp_path):
    mix = random_mix(tmp_path, seed)
    edit_csv(
        tmp_path / "schools.csv",
        lambda table: table.assign(side=np.resize(["east", "west"], len(table))),
    )
    edit_study(mix.path, schools={"compare_by": ["side"]})
    file = mix.write_plan([random_action(mix, seed)])
    result = schoolloc_gis.evaluate(mix.path, plan=file, scenario=SCENARIO)
    plans = result.summary["scenarios"] | result.summary["comparisons"]
    plan = plans["plan"]
    before = plans[plan["compared_with"]]
    table = pd.DataFrame(plan["impact"])
    everyone = table.iloc[0]
    for key in ("students", "displaced", "displaced_from_closed", "displaced_others"):
        assert everyone[key] == pytest.approx(plan[key], abs=1e-4), key
    assert everyone["welfare_change"] == pytest.approx(plan["welfare_change"])
    assert everyone["schools_closed"] == plan["actions"]["close"]
    for source in ("category", "group"):
        parts = table[table["source"] == source]
        assert parts["displaced"].sum() == pytest.approx(plan["displaced"], abs=1e-4)
        assert parts["share_of_all"].sum() == pytest.approx(1)
    if plan["outside"] == plan["stranded"] == before["stranded"] == 0:
        added = plan["mean_minutes"] - before["mean_minutes"]
        assert everyone["added_minutes"] == pytest.approx(added, abs=1e-6)
        sides = table[table["source"] == "category"]
        assert sides["added_minutes"] @ sides["share_of_all"] == pytest.approx(added, abs=1e-6)
