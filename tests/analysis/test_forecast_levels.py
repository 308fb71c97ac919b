"""A forecast by grade that feeds a study's levels, against a cohort followed by hand."""

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.search.cases import solve_today
from schoolloc_gis.search.horizon import students_by_period
from tests.support import edit_study, prepared

GRADES = ["g1", "g2", "g3", "g4"]
# A class of 10, among others of 30, is in the second grade and so leaves after two more years.
LATER = {2021: [30, 30, 10, 30], 2022: [30, 30, 30, 10], 2023: [30, 30, 30, 30]}


def study_of(folder, forecast, *, has_zones, **settings):
    """A junior school and a senior one, with the rolls of 2020."""
    pd.DataFrame(forecast).to_csv(folder / "forecast.csv", index=False)
    (folder / "schools.csv").write_text(
        "id,lon,lat,g1,g2,g3,g4,enrolment\nJ,3,45,30,10,0,0,40\nS,3.01,45,0,0,30,30,60\n"
    )
    (folder / "zones.csv").write_text("id,lon,lat,students\na,3,45,75\nb,3.01,45,25\n")
    usual = {
        "zones": {"path": "zones.csv"} if has_zones else None,
        "schools": {"path": "schools.csv", "grades": GRADES},
        "years": {"forecast": "forecast.csv"},
    }
    return edit_study(folder / "study.toml", **usual | settings)


def by_school(**more):
    rows = [("J", year, *own[:2], 0, 0) for year, own in LATER.items()]
    rows += [("S", year, 0, 0, *own[2:]) for year, own in LATER.items()]
    table = pd.DataFrame(rows, columns=["id", "year", *GRADES])
    return table.assign(students=table[GRADES].sum(axis=1), **more)


def students(path):
    """By year, area and band."""
    ready = prepared(path)
    study = ready.study
    periods = students_by_period(solve_today(study, ready.matrix), "", study.years)
    return np.reshape(periods, (len(periods), -1, study.zones_per_area))


def test_the_forecast_moves_a_small_class_up_and_its_grades_add_up():
    past = {2018: [30, 30, 30, 30], 2019: [10, 30, 30, 30], 2020: [30, 10, 30, 30]}
    history = pd.DataFrame([(year, "a", *own) for year, own in past.items()])
    table = schoolloc_gis.forecast(history.set_axis(["year", "id", *GRADES], axis=1), years=2).table
    # Intakes are 0.6 of the last and 0.4 of the one before, so 22.
    cohorts = np.array([[22, 30, 10, 30], [22, 22, 30, 10]])
    totals = 100 + 0.75 * (cohorts.sum(axis=1, keepdims=True) - 100)
    assert table["students"].tolist() == pytest.approx(totals.ravel())
    wanted = totals * cohorts / cohorts.sum(axis=1, keepdims=True)
    assert table[GRADES].to_numpy() == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("has_zones", [True, False])
def test_a_small_class_moves_from_the_junior_school_to_the_senior(has_zones, tmp_path):
    path = study_of(tmp_path, by_school(), has_zones=has_zones)
    wanted = np.array(list(LATER.values()))
    assert students(path).sum(axis=1) == pytest.approx(wanted, abs=0.01)


def test_one_schools_levels_grow_apart(tmp_path):
    forecast = {"id": "A", "year": [2021], "g1": 30, "g2": 30, "g3": 10, "g4": 30}
    levels = {"lower": {"grades": 2, "enrolment": "low"}, "upper": {"grades": 2, "enrolment": "up"}}
    path = study_of(tmp_path, forecast, has_zones=True, levels=levels, schools={"path": "one.csv"})
    (tmp_path / "one.csv").write_text("id,lon,lat,low,up\nA,3,45,40,60\n")
    assert students(path)[0] == pytest.approx(np.outer([0.75, 0.25], [60, 40]), abs=0.01)


@pytest.mark.parametrize("columns", [GRADES, ["age_6", "age_7", "age_8", "age_9"]])
def test_a_zone_that_is_left_out_follows_the_levels_of_the_rest(columns, tmp_path):
    forecast = pd.DataFrame([["a", 2021, 20, 25, 15, 15]], columns=["id", "year", *columns])
    found = students(study_of(tmp_path, forecast, has_zones=True))
    assert found[0] == pytest.approx(np.outer([1, 1 / 3], [20, 25, 15, 15]), abs=0.01)


def test_grades_that_the_study_lacks_are_left_out(tmp_path):
    forecast = by_school(k=50).assign(students=lambda table: table["students"] + 50)
    assert students(study_of(tmp_path, forecast, has_zones=True))[0].sum() == pytest.approx(100)


def test_too_few_grades_give_a_warning_and_the_totals(tmp_path):
    path = study_of(tmp_path, by_school().drop(columns="g4"), has_zones=False)
    assert any("do not make up" in each for each in schoolloc_gis.check(path).warnings)
    assert students(path)[0].sum(axis=1) == pytest.approx([60, 40])


def test_a_study_with_no_levels_reads_the_totals(tmp_path):
    path = study_of(tmp_path, by_school(), has_zones=True, schools={"path": "schools.csv"})
    assert students(path).sum(axis=(1, 2)) == pytest.approx([100, 100, 120], abs=0.01)
