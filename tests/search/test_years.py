"""Plans over several years, against enumeration of studies that have no years."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.search.problem import metrics as metric
from tests.support import edit_study, planning_study, posed, random_study, seeds

YEARS, RATE = (2030, 2031, 2032), 0.05


def best_by_enumeration(study, growth, cap, lead):
    """The least discounted objective, from each year's own study."""
    zones, values, weights = pd.read_csv(study.with_name("zones.csv")), [], []
    for ahead, factor in enumerate(growth):
        case = posed(study, "rules", zones=zones.assign(a=zones.a * factor, b=zones.b * factor))
        plans = itertools.product(*map(np.flatnonzero, case.problem.allowed))
        scored = {plan: case.solve(case.plan_of(np.array(plan))) for plan in plans}
        values.append({plan: own.objective for plan, own in scored.items() if not own.violation})
        weights.append(case.today.metrics[metric.COST] / (1 + RATE) ** ahead)
    today, sites = case.problem.today, np.arange(len(case.problem.today))
    seats, costs = case.options.seats, case.options.change_cost

    def is_allowed(plans):
        for ahead, (before, after) in enumerate(itertools.pairwise([today, *map(np.array, plans)])):
            changes = before != after
            is_building = (seats[sites, after] > seats[sites, today]).any()
            if (
                (changes & (before != today)).any()
                or costs[sites, after][changes].sum() > cap
                or (ahead < lead and is_building)
            ):
                return False
        return True

    def paths_to(last):
        for starts in itertools.product(range(len(growth)), repeat=len(last)):
            yield tuple(
                tuple(np.where(np.array(starts) <= ahead, last, today))
                for ahead in range(len(growth))
            )

    sums = [
        np.average([own[plan] for own, plan in zip(values, plans, strict=True)], weights=weights)
        for plans in {plans for last in values[-1] for plans in paths_to(last)}
        if all(plan in own for own, plan in zip(values, plans, strict=True)) and is_allowed(plans)
    ]
    return min(sums)


@pytest.mark.parametrize("seed", seeds(8))
def test_three_periods_equal_enumeration(seed, tmp_path):
    rng = np.random.default_rng(seed)
    growth = [1.0, *rng.uniform(0.45, 1.35, 2).round(2).tolist()]
    study = random_study(tmp_path, seed, sites=3, zones=5)
    groups = tomllib.loads(study.read_text(encoding="utf-8"))["groups"]
    cap, lead = (9000, np.inf)[seed % 2], int(seed % 4 == 1)
    edit_study(
        study,
        groups={name: own | {"size": {}, "peers": {}} for name, own in groups.items()},
        objective={"goal": "welfare", "minute_value": 8, "max_overfill": 0.3},
        costs={"discount_rate": RATE},
        scenarios={"rules": {}},
    )
    best = best_by_enumeration(study, growth, cap, lead)
    rules = {"lead_years": lead} | ({"max_yearly_investment": cap} if cap < np.inf else {})
    years = {"growth": dict(zip(map(str, YEARS), growth, strict=True))}
    edit_study(study, years=years, scenarios={"rules": rules})
    for method in ("tabu", "exact"):
        plan = schoolloc_gis.run(study, method=method).summary["scenarios"]["rules"]
        assert plan["objective"] == pytest.approx(best, abs=1e-6)


def two_villages(folder, growth=None, rules=None, **settings):
    """Two full schools, ten minutes apart. Either can hold all the students once they halve."""
    if growth:
        settings["years"] = {"growth": {str(2030 + k): own for k, own in enumerate(growth)}}
    return planning_study(
        folder,
        {"id": ["east", "west"], "students": [100, 90], "later": [50, 45]},
        {"id": ["E", "W"], "type": "small", "enrolment": [100, 90]},
        [("east", "E", 5), ("east", "W", 15), ("west", "E", 15), ("west", "W", 5)],
        **{"types": {"small": {"capacity": 100, "operating_cost": 500_000}}} | settings,
        scenarios={"mine": rules or {}},
    )


def changes(result, name="mine"):
    schools = result.layers[f"{name}_schools"].query("action != 'keep'")
    return list(schools[["id", "action", "year"]].itertuples(index=False, name=None))


def test_a_school_closes_once_the_other_can_take_its_students(tmp_path):
    result = schoolloc_gis.run(two_villages(tmp_path, [1, 0.8, 0.5, 0.45]), tmp_path / "out")
    years = result.summary["scenarios"]["mine"]["years"]
    assert changes(result) == [("W", "close", 2032)]
    assert [row["seats"] for row in years] == [200, 200, 100, 100]
    assert [row["students"] for row in years] == pytest.approx([190, 152, 95, 85.5])
    assert "Year by year" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    again = schoolloc_gis.evaluate(
        tmp_path, plan=tmp_path / "out" / "plans" / "mine.csv", scenario="mine"
    )
    assert again.summary["scenarios"]["plan"]["years"] == [pytest.approx(row) for row in years]


def test_no_school_closes_in_a_dip(tmp_path):
    assert changes(schoolloc_gis.run(two_villages(tmp_path, [0.5, 0.5, 0.5, 1]))) == []


def test_a_plan_that_closes_too_soon_is_told_in_which_year_it_fails(tmp_path):
    study = two_villages(tmp_path, [1, 0.8, 0.5])
    (tmp_path / "plan.csv").write_text("id,type,year\nW,closed,2031\n", encoding="utf-8")
    plan = schoolloc_gis.evaluate(study, plan=tmp_path / "plan.csv").summary["scenarios"]["plan"]
    assert [row["admissible"] for row in plan["years"]] == [True, False, True]
    assert {rule["year"] for rule in plan["rules_broken"]} == {2031}


def test_a_plan_is_held_to_the_lead_time_and_the_yearly_cap(tmp_path):
    types = {
        name: {"capacity": n, "operating_cost": n} for name, n in (("small", 100), ("big", 200))
    }
    rules = {"lead_years": 1, "max_yearly_investment": 999}
    study = two_villages(tmp_path, [1, 1], rules, types=types, costs={"expand_per_seat": 10})
    result = schoolloc_gis.evaluate(study, plan={"E": "big"}, scenario="mine")
    broken = result.summary["scenarios"]["plan"]["rules_broken"]
    assert {rule["rule"] for rule in broken} == rules.keys()


@pytest.mark.parametrize("seed", seeds(3))
def test_with_one_year_the_results_are_those_without_years(seed, tmp_path):
    study = schoolloc_gis.generate(tmp_path, zones=10, seed=seed)
    plain = schoolloc_gis.run(study, scenarios=["free"]).summary["scenarios"]["free"]
    edit_study(study, years={"growth": {"2030": 1.0}})
    phased = schoolloc_gis.run(study, scenarios=["free"]).summary["scenarios"]["free"]
    for key in ("objective", "cost", "mean_minutes", "actions"):
        assert phased[key] == pytest.approx(plain[key], abs=1e-9)


@pytest.mark.parametrize("ids", [("E", "W"), ("east", "west")])
def test_a_forecast_by_school_or_by_zone_gives_the_years(ids, tmp_path):
    study = two_villages(tmp_path, years={"forecast": "forecast.csv"})
    rows = [(ids[0], 2030, 100), (ids[1], 2030, 90), (ids[0], 2032, 60), (ids[1], 2032, 30)]
    table = pd.DataFrame(rows, columns=["id", "year", "students"])
    table.eval("low = students - 10").eval("high = students + 10").to_csv(
        tmp_path / "forecast.csv", index=False
    )
    result = schoolloc_gis.run(study, draws=2)
    plan = result.summary["scenarios"]["mine"]
    assert [row["students"] for row in plan["years"]] == pytest.approx([190, 140, 90], abs=0.5)
    assert plan["years"][-1]["high"] - plan["years"][-1]["low"] == pytest.approx(40, rel=0.05)
    assert changes(result) == [("W", "close", 2032)]


def test_the_zones_own_columns_give_the_years(tmp_path):
    study = two_villages(
        tmp_path, years={"students": {"2030": "students", "2034": "later"}, "step": 2}
    )
    years = schoolloc_gis.evaluate(study).summary["scenarios"]["baseline"]["years"]
    assert {row["year"]: row["students"] for row in years} == pytest.approx(
        {2030: 190, 2032: 142.5, 2034: 95}
    )


def test_a_fitted_study_and_a_batch_keep_the_years(tmp_path):
    study = two_villages(tmp_path / "villages", years={"forecast": "forecast.csv"})
    study.with_name("forecast.csv").write_text(
        "id,year,students\nE,2030,100\nW,2030,90\nE,2031,50\nW,2031,40\n", encoding="utf-8"
    )
    schoolloc_gis.calibrate(study, tmp_path / "fit", report=False)
    schoolloc_gis.batch(tmp_path / "fit", tmp_path / "all", workers=1, report=False)
    assert changes(schoolloc_gis.read_result(tmp_path / "all" / "fit")) == [("W", "close", 2031)]


def test_a_crowded_school_waits_to_grow_and_is_not_closed_meanwhile(tmp_path):
    study = planning_study(
        tmp_path,
        {"id": ["town"], "students": [720]},
        {"id": ["full", "big", "tiny"], "capacity": [300, 900, 300], "enrolment": [340, 350, 30]},
        [("town", site, 10) for site in ("full", "big", "tiny")],
        years={"growth": {"2030": 1.0, "2033": 1.0}},
        scenarios={"mine": {"shrink": False, "max_closures": 1, "lead_years": 2}},
    )
    result = schoolloc_gis.run(study, tmp_path / "out")
    assert {("tiny", "close", 2030), ("full", "grow", 2032)} <= {*changes(result)}
    plan = tmp_path / "out" / "plans" / "mine.csv"
    again = schoolloc_gis.evaluate(study, plan=plan, scenario="mine")
    assert again.summary["scenarios"]["plan"]["admissible"]


def test_the_parts_of_the_gain_add_up_to_the_objective(tmp_path):
    plan = schoolloc_gis.run(two_villages(tmp_path, [1, 0.5, 0.4])).summary["scenarios"]["mine"]
    costs = sum(row["cost_without"] / 1.04**ahead for ahead, row in enumerate(plan["years"]))
    assert sum(plan["present_gains"].values()) == pytest.approx(-plan["objective"] * costs)


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ({"growth": {"2030": 1.0}, "students": {"2030": "later"}}, "no more than one"),
        ({"growth": {"2030": 80}}, "write 0.8"),
        ({"growth": {"2030-31": 1.0}}, "'2030-31' is no year"),
    ],
)
def test_bad_years_are_refused(years, message, tmp_path):
    with pytest.raises(InputError, match=message):
        schoolloc_gis.evaluate(two_villages(tmp_path, years=years))
