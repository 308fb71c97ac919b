"""The laws under the goal `reach`, which takes neither years nor strict boundaries."""

import tomllib

import pytest

import schoolloc_gis
from tests.laws.mixes import SCENARIO, random_mix
from tests.support import edit_study


@pytest.mark.parametrize("seed", [3, 34])
def test_a_plan_for_reach_scores_the_same_again_and_keeps_its_bound(tmp_path, seed):
    mix = random_mix(tmp_path, seed, without=("years", "lead_years", "yearly_cap", "strict"))
    given = tomllib.loads(mix.path.read_text(encoding="utf-8"))["scenarios"][SCENARIO]
    rules = {key: given[key] for key in given.keys() & {"subsidy", "growth", "safeguards"}}
    scenarios = {SCENARIO: rules | {"goal": "reach", "max_openings": 1}}
    study = edit_study(mix.path, scenarios=scenarios, cover={"minutes": 12, "mode": "walk"})
    result = schoolloc_gis.run(study, tmp_path / "out", report=False)
    plan = result.summary["scenarios"][SCENARIO]
    again = schoolloc_gis.evaluate(
        study, plan=tmp_path / "out" / "plans" / f"{SCENARIO}.csv", scenario=SCENARIO
    )
    for key in ("objective", "cost", "mean_minutes"):
        assert again.summary["scenarios"]["plan"][key] == pytest.approx(plan[key])
    # The search works these out on its own arrays, before anything is solved.
    assert plan["search"]["history"][-1]["objective"] == pytest.approx(plan["objective"])
    assert plan["search"]["lower_bound"] <= plan["objective"]
    added = sum(school["added"] for school in plan["new_schools"])
    assert added == pytest.approx(plan["out_of_reach"]["before"] - plan["out_of_reach"]["after"])
