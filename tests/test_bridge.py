"""What the engine does for the plugin's dialogs and its what-if panel."""

import tomllib

import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.bridge.compose import compose_study
from schoolloc_gis.bridge.what_if import WhatIf
from schoolloc_gis.progress import silent
from tests.support import edit_study


def composed(folder, base="", limits=None, **changes):
    form = {"base": str(base), "name": "x", "students": [], "limits": limits, "changes": changes}
    return tomllib.loads(compose_study(form, folder))


def test_a_dialogs_limits_are_added_to_the_scenarios_of_its_settings(tmp_path):
    own = {
        "locked": ["a"],
        "subsidy": {"low": 1.0},
        "school_within": {"minutes": 30, "mode": "walk"},
    }
    base = edit_study(tmp_path / "study.toml", scenarios={"mine": own})
    limits = {"max_closures": 2, "school_within": {"minutes": 20}}
    assert composed(tmp_path, base, limits)["scenarios"] == {
        "mine": own | {"max_closures": 2, "school_within": {"minutes": 20, "mode": "walk"}}
    }
    assert composed(tmp_path, limits=limits)["scenarios"] == {
        "your_limits": {"safeguards": True} | limits
    }


def test_typed_numbers_get_the_care_of_a_files(tmp_path):
    def cost(text):
        types = {"one": {"capacity": "200", "operating_cost": text}}
        return composed(tmp_path, types=types)["types"]["one"]["operating_cost"]

    assert {cost(text) for text in ("1,100,000", "1.100.000", "1 100 000", "1100000,0")} == {
        1_100_000
    }
    with pytest.raises(InputError, match=r"one has '650\.000'"):
        cost("650.000")


def test_limits_that_edits_pass_are_eased_and_not_dropped(tmp_path):
    rules = {"max_added_minutes": 0.01, "max_loss_minutes": 0.01, "max_closures": 0}
    study = edit_study(schoolloc_gis.generate(tmp_path, zones=8), scenarios={"tight": rules})
    today = schoolloc_gis.evaluate(study).layers["baseline_schools"].query("capacity > 0")
    smallest = today.sort_values("enrolment")["id"].iloc[0]
    answer = WhatIf(study, tmp_path, silent).answer(
        "", [{"do": "size", "site": smallest, "size": "closed"}], lock=True
    )
    result = schoolloc_gis.evaluate(
        answer["study"], plan={smallest: "closed"}, scenario="around_your_edits"
    )
    plan, zones = result.summary["scenarios"]["plan"], result.layers["plan_zones"]
    assert len(answer["eased"]) == 3
    assert not {rule["rule"] for rule in plan["rules_broken"]} & rules.keys()
    assert 0 < plan["rules"]["max_added_minutes"] - zones["minutes_change"].max() <= 0.1
