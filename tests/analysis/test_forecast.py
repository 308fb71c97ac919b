"""Forecasts against cohorts that are worked out by hand."""

import re

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.forecasting.accuracy import Trial, row_range
from tests.support import cli, points, real_data

GRADES = ["g1", "g2", "g3"]


def history(**schools):
    """From each school's rolls by grade, in the years up to 2020."""
    rows = [
        (year, id_, *rolls)
        for id_, own in schools.items()
        for year, rolls in enumerate(own, 2021 - len(own))
        if rolls
    ]
    return pd.DataFrame(rows, columns=["year", "id", *GRADES])


def students(found):
    return found.table.groupby("id")["students"].agg(list).to_dict()


def drifting(seed, schools=80, years=12):
    """Cohorts that enter and leave by chance, in a district that shrinks."""
    rng, rows = np.random.default_rng(seed), []
    for school in range(schools):
        intake = rng.uniform(20, 120)
        rolls = rng.poisson(intake, 6)
        for year in range(2010, 2010 + years):
            intake *= rng.lognormal(-0.02, 0.05)
            rolls = np.r_[rng.poisson(intake), rng.binomial(rolls[:-1], 0.95)]
            rows.append((year, f"s{school}", *rolls))
    return pd.DataFrame(rows, columns=["year", "id", *(f"g{n}" for n in range(1, 7))])


STEADY = history(a=[(30, 30, 30)] * 3, b=[(10, 10, 10)] * 3)


def test_a_steady_district_stays_as_it_is():
    assert students(schoolloc_gis.forecast(STEADY, years=3)) == {"a": [90] * 3, "b": [30] * 3}


def test_a_large_class_leaves_and_a_quarter_of_the_change_is_held_back():
    rolls = history(a=[(70, 30, 30), (30, 70, 30), (30, 30, 70)])
    assert students(schoolloc_gis.forecast(rolls, years=2)) == {"a": [130 - 0.75 * 40] * 2}


def test_a_closed_school_is_left_out_and_a_new_one_adds_its_grades():
    rolls = history(
        old=[(900, 900, 900)] * 2 + [(920, 920, 920)],
        gone=[(20, 20, 20), (20, 20, 20), None],
        new=[None, None, (40, 0, 0)],
    )
    found = schoolloc_gis.forecast(rolls, years=4)
    new = students(found)["new"]
    assert set(students(found)) == {"old", "new"}
    assert new == pytest.approx([80, 120, 120, 120], rel=0.1)
    assert any("gone" in note for note in found.summary["assumptions"])


def test_births_move_the_intake():
    births = pd.DataFrame({"year": range(2013, 2017), "births": [100, 100, 100, 50]})
    found = schoolloc_gis.forecast(STEADY, years=3, births=births)
    assert [row["students"] for row in found.summary["totals"]] == pytest.approx(
        [120 - 0.75 * 20 * classes for classes in (1, 2, 3)]
    )


def test_residents_age_into_school_and_out_of_it():
    ages = pd.DataFrame({"id": ["z"], "age_4": 5, "age_5": 10, "age_6": 20, "age_7": 40})
    found = schoolloc_gis.forecast(ages, years=3, ages="6-7", year=2020)
    assert students(found) == {"z": [10 + 20, 5 + 10, 5 + 5]}
    assert any("too short" in warning for warning in found.summary["warnings"])


def test_housing_adds_students_from_its_year_at_the_nearest_school():
    housing = points({"estate": (900, 0)}, year=2022, dwellings=200)
    places = points({"a": (0, 0), "b": (1000, 0)})
    found = schoolloc_gis.forecast(
        STEADY, years=3, housing=housing, places=places, per_dwelling=0.25
    )
    assert students(found) == {"a": [90] * 3, "b": [30, 80, 80]}


def test_an_official_total_is_reached_evenly():
    total = pd.DataFrame({"year": [2022], "students": [60]})
    assert students(schoolloc_gis.forecast(STEADY, years=3, total=total))["a"] == [67.5, 45, 45]


def test_row_order_changes_nothing():
    rolls = drifting(0, schools=10)
    ordered, shuffled = map(schoolloc_gis.forecast, (rolls, rolls.sample(frac=1, random_state=1)))
    pd.testing.assert_frame_equal(ordered.table, shuffled.table)


def test_the_self_test_reports_what_a_forecast_from_the_past_would_have_done():
    rolls = drifting(1, schools=20, years=5)
    counted = rolls.set_index(["year", "id"]).sum(axis=1)
    past = schoolloc_gis.forecast(rolls.query("year < 2014"), years=1).table.set_index("id")
    (score,) = schoolloc_gis.forecast(rolls, years=1).summary["accuracy"]
    then = counted[2014].reindex(past.index)
    assert score["error"] == pytest.approx((past["students"] - then).abs().sum() / then.sum(), 1e-3)
    assert score["no_change_error"] == pytest.approx(
        (counted[2013] - then).abs().sum() / then.sum()
    )
    assert score["range_held"] == pytest.approx(then.between(past["low"], past["high"]).mean())


@pytest.mark.parametrize("seed", range(3))
def test_on_generated_districts_it_beats_no_change_and_its_range_holds(seed):
    for score in schoolloc_gis.forecast(drifting(seed), years=3).summary["accuracy"]:
        assert score["error"] < score["no_change_error"]
        assert 0.7 < score["range_held"] < 0.9


def test_the_range_is_even_and_wider_past_the_years_that_the_history_has_seen():
    errors = np.linspace(-10, 40, 99)
    seen = Trial(2, 1, *np.full((2, 99), 400.0), 400 + errors, np.ones(99, bool), (1, 1, 1))
    low, high, _ = row_range([seen], 1, np.array([400.0]))
    assert [*low, *high] == pytest.approx([394.6, 435.4], abs=0.1)
    low, high, _ = row_range([seen], 2, np.array([400.0]))
    assert 400 - low == pytest.approx(high - 400)
    assert high - 400 > 35.4 * 2**0.75


def test_on_chicago_it_beats_no_change_and_its_range_holds():
    rolls = real_data("chicago") / "enrolment_by_grade.csv"
    grades = ["k", *(f"g{n}" for n in range(1, 9))]
    scores = schoolloc_gis.forecast(rolls, grades=grades).summary["accuracy"]
    assert [round(scores[k]["no_change_error"], 3) for k in (0, 2)] == [0.057, 0.125]  # published
    for score in scores:
        assert score["error"] < score["no_change_error"]
        assert 0.72 < score["range_held"] < 0.88


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rolls: pd.concat([rolls, rolls[:1]]), {}, "one row for each id and year"),
        (lambda rolls: rolls.drop(columns="year"), {}, "no column 'year'"),
        (lambda rolls: rolls.assign(g2=-1), {}, "g2"),
        (lambda rolls: rolls, {"grades": ["g9"]}, "g9"),
        (lambda rolls: rolls, {"ages": "6-11"}, "needs each age up to 11"),
        (lambda rolls: rolls, {"years": 0}, "--years is 0"),
        (lambda rolls: rolls, {"per_dwelling": 0.3}, "Give --housing too"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(InputError, match=message):
        schoolloc_gis.forecast(change(STEADY), **options)


def test_the_command_writes_the_table(tmp_path):
    STEADY.to_csv(tmp_path / "rolls.csv", index=False)
    done = cli("forecast", tmp_path / "rolls.csv", "--years", 2, "--out", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "forecast.csv")
    assert (done.exit_code, list(table)) == (0, ["id", "year", "students", "low", "high", *GRADES])
    assert table["year"].tolist() == [2021, 2022] * 2
    assert (table["low"] < table["students"]).all()
    assert (table["students"] < table["high"]).all()


def test_grades_are_put_in_order_and_their_sum_is_left_out():
    rolls = drifting(2, schools=5).rename(columns={"g1": "K", "g6": "g10"})
    jumbled = rolls[sorted(rolls.columns)].assign(k10=rolls.iloc[:, 2:].sum(axis=1))
    assert students(schoolloc_gis.forecast(jumbled)) == students(schoolloc_gis.forecast(rolls))


@pytest.mark.parametrize(
    ("rolls", "options", "warning"),
    [
        (history(a=[(30, 30, 30), (30, np.nan, 30)]), {}, "whole class or year.*: a .2020"),
        (history(a=[(9, 9, 9), None, (9, 9, 9)], b=[(9, 9, 9)] * 3), {}, "year at once.*a .2019"),
        (history(a=[(50, 50, 5)]), {}, r"change by \+\d+% in the first year"),
        (STEADY, {"total": pd.DataFrame({"year": [2021], "students": 1200})}, "10.00 times"),
        (STEADY, {"births": pd.DataFrame({"year": [2020], "births": 9})}, "They need 2015"),
    ],
)
def test_doubtful_input_is_warned_of(rolls, options, warning):
    warnings = schoolloc_gis.forecast(rolls, **options).summary["warnings"]
    assert re.search(warning, " ".join(warnings))
