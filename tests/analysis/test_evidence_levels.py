"""`calibrate`, `backtest`, `matrix` and `batch`, with levels and with a register alone."""

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.study.observed import read_observed
from tests.support import cli, edit_study, prepared

ROLLS = {"A": [60, 0], "B": [30, 50], "C": [0, 70], "D": [30, 0]}
LEVELS = {name: {"grades": 4, "enrolment": name} for name in ("lower", "upper")}
FLOWS = [("a", "A", 60), ("a", "B", 40), ("a", "C", 20), ("b", "B", 40), ("b", "C", 50)]
FLOWS += [("b", "D", 30)]


def town(folder, *, has_zones=True, **settings):
    """Along a road: a junior school, one with both levels, a senior one, and a junior one."""
    schools = pd.DataFrame(ROLLS.values(), columns=list(LEVELS))
    schools = schools.assign(id=list(ROLLS), lon=[3, 3.02, 3.004, 3.03], lat=45, side=list("wwee"))
    schools.assign(capacity=300).to_csv(folder / "schools.csv", index=False)
    (folder / "zones.csv").write_text("id,lon,lat,students\na,3,45,120\nb,3.03,45,120\n")
    zones = {"path": "zones.csv"} if has_zones else None
    content = {"zones": zones, "schools": {"path": "schools.csv"}, "levels": LEVELS}
    return edit_study(folder / "study.toml", **content | settings)


def flows(rows):
    return pd.DataFrame(rows, columns=["zone", "site", "students"])


def rolls_today(study):
    schools = schoolloc_gis.evaluate(study).summary["scenarios"]["baseline"]["schools"]
    return np.array([list(schools[id_]["enrolment_by_level"].values()) for id_ in ROLLS])


def test_a_flow_goes_to_the_levels_that_the_other_schools_leave(tmp_path):
    ready = prepared(town(tmp_path))
    observed = read_observed(flows(FLOWS), ready.study, ready.files)
    to_b = observed.rows(observed.site == 1)
    # Each zone has 60 of each level. All of a's juniors are at A, and half of b's are at D.
    assert to_b.zone.tolist() == [1, 2, 3]
    assert to_b.students == pytest.approx([40, 30, 10], abs=0.01)


@pytest.mark.parametrize("has_zones", [True, False])
@pytest.mark.parametrize("has_flows", [True, False])
def test_a_calibrated_study_keeps_its_rolls_by_level(has_flows, has_zones, tmp_path):
    study = town(tmp_path, has_zones=has_zones, groups={"all": {"time": -0.05}})
    own = [(id_, id_, sum(rolls)) for id_, rolls in ROLLS.items()]
    counted = flows(FLOWS if has_zones else own) if has_flows else None
    fitted = schoolloc_gis.calibrate(study, tmp_path / "fit", flows=counted)
    assert set(fitted.predicted_flows["zone"]) == ({"a", "b"} if has_zones else set(ROLLS))
    wanted = np.array(list(ROLLS.values()))
    assert rolls_today(tmp_path / "fit" / "study.toml") == pytest.approx(wanted, abs=0.05)


def test_a_habit_of_an_area_is_kept_as_a_constant_of_that_area(tmp_path):
    # Twelve areas at one place, of which the odd ones favour A over D, and the even ones D.
    areas = [f"z{number:02}" for number in range(12)]
    rows = []
    for number, area in enumerate(areas):
        to_a = 90 if number % 2 else 10
        rows += [(area, "A", to_a), (area, "D", 100 - to_a), (area, "C", 100)]
    study = town(tmp_path)
    zones = pd.DataFrame({"id": areas, "lon": 3.01, "lat": 45, "students": 200})
    zones.to_csv(tmp_path / "zones.csv", index=False)
    (tmp_path / "schools.csv").write_text(
        "id,lon,lat,lower,upper,capacity\n"
        "A,3,45,600,0,2000\nC,3.01,45,0,1200,2000\nD,3.02,45,600,0,2000\n"
    )
    fit = schoolloc_gis.calibrate(study, tmp_path / "fit", flows=flows(rows), report=False).fit
    assert fit["in_sample"]["zones"] == 12
    assert set(pd.read_csv(tmp_path / "fit" / "pair_constants.csv")["zone"]) == set(areas)
    again = schoolloc_gis.evaluate(tmp_path / "fit" / "study.toml").layers["baseline_flows"]
    both = flows(rows).merge(again, on=["zone", "site"])
    assert both["students_y"].tolist() == pytest.approx(both["students_x"].tolist(), abs=3)


def test_the_simple_rules_of_a_backtest_respect_levels(tmp_path):
    # Zone a's nearest school after A is C, which has no juniors. So they go to B.
    later = [("a", "B", 100), *FLOWS[2:]]
    scores = schoolloc_gis.backtest(
        town(tmp_path), plan={"A": "closed"}, flows=flows(later), flows_before=flows(FLOWS)
    ).scores
    assert scores["affected_zones"]["zones"] == 1
    overlap = scores["affected_zones"]["overlap"]
    assert overlap["nearest_school"] == pytest.approx(1, abs=1e-3)
    assert overlap["no_change"] == pytest.approx(0.5)


def test_a_backtest_moves_the_students_of_a_dropped_level(tmp_path):
    (tmp_path / "plan.csv").write_text("id,levels\nB,lower\n")
    rolls = pd.DataFrame({"id": list(ROLLS), "enrolment": [60, 30, 120, 30]})
    study = town(tmp_path, has_zones=False)
    scores = schoolloc_gis.backtest(study, plan=tmp_path / "plan.csv", rolls=rolls).scores
    errors = scores["all_schools"]["mean_error"]
    assert errors["nearest_school"] == pytest.approx(0, abs=0.01)
    assert errors["no_change"] == pytest.approx(25)


@pytest.mark.parametrize("has_zones", [True, False])
def test_the_matrix_is_by_area_and_can_be_read_back(has_zones, tmp_path):
    study = town(tmp_path, has_zones=has_zones)
    table = schoolloc_gis.matrix(study, tmp_path / "travel.csv")
    assert set(table["zone"]) == ({"a", "b"} if has_zones else set(ROLLS))
    routed = rolls_today(study)
    from_table = rolls_today(edit_study(study, travel={"matrix": "travel.csv"}))
    assert from_table == pytest.approx(routed, abs=0.01)


def test_a_register_is_split_by_a_column_of_its_schools(tmp_path):
    study = town(tmp_path, has_zones=False, scenarios={"same": {"max_closures": 0}})
    done = cli("batch", study, "--split-by", "side", "--no-report", "--out", tmp_path / "out")
    assert done.exit_code == 0, done.output
    table = pd.read_csv(tmp_path / "out" / "batch.csv").query("scenario == 'same'")
    students = dict(zip(table["study"], table["students"], strict=True))
    assert students == pytest.approx({"w": 140, "e": 100})


def test_a_level_with_no_flows_is_named(tmp_path):
    juniors = flows([("a", "A", 60), ("b", "D", 30), ("b", "A", 5)])
    warnings = schoolloc_gis.calibrate(town(tmp_path), flows=juniors).fit["warnings"]
    (warning,) = [each for each in warnings if "no observed flow" in each]
    assert warning.endswith(": upper.")
