"""How firm a plan's actions are, and a board's own proposals beside ours."""

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.analysis import firmness
from schoolloc_gis.errors import InputError
from schoolloc_gis.search.tabu import priced
from tests.support import cli, edit_study, planning_study

PER_SCHOOL = 100_000
MINUTE = 100
RULES = {"safeguards": False, "max_openings": 0, "shrink": False}


def villages(folder, detours, **settings):
    """A town with a large school, and villages of 50 whose students have a detour to it.

    Closing a village's school saves 100,000, and costs families 5,000 for each minute of detour.
    """
    names = list(detours)
    trips = [("town", "T", 5)]
    for name, detour in detours.items():
        trips += [(name.lower(), name, 5), (name.lower(), "T", 5 + detour)]
    usual = {
        "groups": {"all": {"time": -1.0}},
        "modes": {"walk": {"max_minutes": 200}},
        "costs": {"per_school": PER_SCHOOL, "per_seat": 0, "close": 0},
        "objective": {"minute_value": MINUTE},
        "search": {"nearest_school": False},
        "scenarios": {"s": RULES},
    }
    return planning_study(
        folder,
        {"id": ["town", *map(str.lower, names)], "students": [200, *[50] * len(names)]},
        {"id": ["T", *names], "capacity": [900, *[120] * len(names)]},
        trips,
        **usual | settings,
    )


def firmness_of(study, **options):
    return schoolloc_gis.run(study, **options).summary["scenarios"]["s"].get("firmness")


@pytest.mark.parametrize("is_small", [True, False])
def test_a_closure_is_firm_if_it_pays_at_twice_the_harm(is_small, tmp_path, monkeypatch):
    monkeypatch.setattr(firmness, "is_small_study", lambda _: is_small)
    monkeypatch.setattr(priced, "is_small_study", lambda _: is_small)
    found = firmness_of(villages(tmp_path, {"NEAR": 6, "MID": 15, "FAR": 30, "REMOTE": 50}))
    assert found["actions"] == {
        "NEAR": {"holds": True, "dropped_at": [], "stand_ins": {}},
        "MID": {"holds": False, "dropped_at": ["minute_double", "school_half"], "stand_ins": {}},
    }
    assert found["added"] == {
        "minute_half": {"FAR": "close"},
        "minute_double": {},
        "school_half": {},
        "school_double": {"FAR": "close"},
    }


def test_a_near_equal_school_is_named_as_a_stand_in(tmp_path):
    rules = {"s": RULES | {"max_closures": 1}}
    study = villages(tmp_path, {"A": 15, "B": 16, "C": 45}, scenarios=rules)
    stand_ins = firmness_of(study)["actions"]["A"]["stand_ins"]
    assert stand_ins == {"B": pytest.approx(50 * MINUTE, rel=0.01)}


def test_the_value_of_a_minute_is_not_varied_where_the_goal_ignores_it(tmp_path):
    rules = {"s": RULES | {"goal": "cost", "max_added_minutes": 20}}
    found = firmness_of(villages(tmp_path, {"A": 15, "B": 45}, scenarios=rules))
    assert found["variants"] == ["school_half", "school_double"]
    assert found["actions"]["A"]["holds"]


def test_firmness_says_when_it_is_skipped(tmp_path, monkeypatch):
    monkeypatch.setattr(firmness, "_MOST_ENTRIES", 2)
    assert firmness_of(villages(tmp_path, {"A": 15})) == {"skipped": "too_large"}


def plan_file(path, *closed):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame({"id": closed, "type": "closed"}).to_csv(path, index=False)
    return path


def test_several_plans_score_as_each_does_alone(tmp_path):
    study = villages(tmp_path, {"A": 6, "B": 30})
    files = [plan_file(tmp_path / "board.csv", "B"), plan_file(tmp_path / "parents.csv", "A")]
    together = schoolloc_gis.evaluate(study, plan=files).summary["scenarios"]
    assert list(together) == ["baseline", "board", "parents"]
    for file in files:
        alone = schoolloc_gis.evaluate(study, plan=file).summary["scenarios"]["plan"]
        assert together[file.stem]["objective"] == alone["objective"]
    assert together["board"]["cost_to_families"] == pytest.approx(50 * 30 * MINUTE, rel=0.01)


def test_a_run_judges_the_boards_plans_by_its_own_rules(tmp_path):
    rules = {"s": RULES | {"max_closures": 1}}
    study = villages(tmp_path, {"A": 6, "B": 30}, scenarios=rules)
    mild = plan_file(tmp_path / "mild.csv", "B")
    harsh = plan_file(tmp_path / "harsh.csv", "A", "B")
    done = cli("run", study, "--out", tmp_path / "out", "--plan", mild, "--plan", harsh)
    assert done.exit_code == 0, done.output
    summary = schoolloc_gis.read_result(tmp_path / "out").summary
    plans = summary["scenarios"]
    assert plans["s"]["objective"] < 0 < plans["mild"]["objective"]
    assert (plans["mild"]["admissible"], plans["harsh"]["admissible"]) == (True, False)
    assert any("'harsh' is not admissible" in each["text"] for each in summary["warnings"])


def test_plans_whose_names_clash_are_all_kept(tmp_path):
    study = villages(tmp_path, {"A": 6, "B": 30})
    names = ["s.csv", "baseline.csv", "x/Board.csv", "y/board.csv", "a&b=c.csv"]
    files = [plan_file(tmp_path / name, "A") for name in names]
    result = schoolloc_gis.run(
        study, tmp_path / "out", plan=[*files, {"B": "closed"}], report=False
    )
    plans = result.summary["scenarios"]
    assert len({name.casefold() for name in plans}) == 2 + len(files) + 1
    titles = [each["proposal"] for each in plans.values() if "proposal" in each]
    assert titles == [file.stem for file in files]
    assert np.ptp([each["objective"] for each in plans.values() if "proposal" in each]) == 0


@pytest.mark.parametrize(
    ("rule", "missing"), [({"kind_within": 20}, "kind"), ({"max_burden": 2}, "compare_by")]
)
def test_a_rule_without_its_column_is_refused(rule, missing, tmp_path):
    study = edit_study(villages(tmp_path, {"A": 6}), scenarios={"s": rule})
    with pytest.raises(InputError, match=missing):
        schoolloc_gis.run(study)
