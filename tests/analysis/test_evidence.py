import itertools

import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.scoring import score_layout
from tests.support import (
    CASES,
    cli,
    copy_case,
    edit_study,
    expected,
    planning_study,
    posed,
    random_study,
    table_study,
)


def test_the_closures_curve_equals_exact_enumeration(tmp_path):
    assert (
        cli("tradeoff", CASES / "ten_zones", "--out", tmp_path / "out", "--no-report").exit_code
        == 0
    )
    curve = pd.read_csv(tmp_path / "out" / "tradeoff.csv")
    assert curve["closures"].tolist() == list(range(len(curve)))
    assert curve["objective"].iloc[-1] == pytest.approx(
        expected("ten_zones")["scenarios"]["free"]["objective"], abs=1e-6
    )
    limits = {f"most_{count}": {"max_closures": count} for count in range(len(curve))}
    exact = schoolloc_gis.run(
        copy_case("ten_zones", tmp_path, scenarios=limits), scenarios=list(limits), method="exact"
    )
    assert curve["objective"].cummin().tolist() == pytest.approx(
        [exact.summary["scenarios"][name]["objective"] for name in limits], abs=1e-9
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_both_curves_against_every_plan(tmp_path, seed):
    study = random_study(tmp_path, seed)
    problem = posed(study).problem
    every = [
        s
        for s in (score_layout(problem, plan) for plan in itertools.product(range(4), repeat=5))
        if s.admissible
    ]
    summary = schoolloc_gis.tradeoff(study).summary
    closures, frontier = (
        [summary["scenarios"][name] for name in summary["tradeoff"][key]]
        for key in ("closures", "frontier")
    )
    for plan in closures:
        assert plan["objective"] == pytest.approx(
            min(
                s.objective for s in every if s.metrics[metric.CLOSURES] == plan["actions"]["close"]
            )
        )
    assert len(frontier) > 1
    assert frontier[0]["cost"] == min(s.metrics[metric.COST] for s in every)
    for plan in frontier:
        assert not any(
            s.metrics[metric.COST] < plan["cost"] and s.mean_minutes < plan["mean_minutes"] - 1e-9
            for s in every
        )


def test_undoing_each_action_is_what_evaluate_gives():
    plan = schoolloc_gis.run(CASES / "ten_zones", scenarios=["coverage"]).summary["scenarios"]
    today, best = plan["baseline"]["schools"], plan["coverage"]
    types = {id_: school["type"] for id_, school in best["schools"].items()}
    assert best["explanations"].keys() == {id_ for id_ in types if types[id_] != today[id_]["type"]}
    for id_, explained in best["explanations"].items():
        undone = schoolloc_gis.evaluate(
            CASES / "ten_zones", plan=types | {id_: today[id_]["type"]}, scenario="coverage"
        ).summary["scenarios"]["plan"]
        for key in ("cost", "mean_minutes", "above_capacity"):
            assert explained["undone"][key] == pytest.approx(undone[key] - best[key], abs=1e-5)
        if explained["action"] == "close":
            assert sum(explained["students_go_to"].values()) == pytest.approx(
                today[id_]["enrolment"], abs=1.5
            )
            assert all(types[heir] != "closed" for heir in explained["students_go_to"])


def test_robustness_tells_a_sure_action_from_a_toss_up(tmp_path):
    """The empty school always closes. Which of a and b closes hangs on their zones' sizes."""
    trips = [("x", "a", 5), ("x", "b", 15), ("y", "a", 15), ("y", "b", 5), ("x", "empty", 200)]
    study = table_study(
        tmp_path,
        {"x": 31, "y": 30},
        dict.fromkeys(["a", "b", "empty"], "small"),
        trips,
        scenarios={"s": {}},
    )
    result = schoolloc_gis.run(study, draws=30)
    doubt, schools = (
        result.summary["scenarios"]["s"]["robustness"],
        result.layers["s_schools"].set_index("id"),
    )
    assert schools["action"].tolist() == ["keep", "close", "close"]
    assert schools.loc["empty", "chosen_share"] == 1
    assert 0.3 < schools.loc["b", "chosen_share"] < 0.85
    assert schools.loc[["a", "b"], "close_share"].sum() == pytest.approx(1)
    assert (doubt["admissible_share"], 0 < doubt["mean_regret"] < doubt["max_regret"]) == (1, True)
    assert schoolloc_gis.run(study, draws=30).summary == result.summary
    edit_study(study, robustness=dict.fromkeys(["tastes", "demand", "zone_demand", "costs"], 0))
    certain = schoolloc_gis.run(study, draws=3)
    assert certain.layers["s_schools"]["chosen_share"].tolist() == [1, 1, 1]
    assert certain.summary["scenarios"]["s"]["robustness"]["max_regret"] == 0


def test_the_welfare_curves_against_every_plan(tmp_path):
    out = tmp_path / "out"
    summary = schoolloc_gis.tradeoff(CASES / "welfare_eight", out, method="exact").summary
    problem = posed(CASES / "welfare_eight").problem
    adding = itertools.product(*(range(today, 4) for today in problem.today))
    adding = [s for s in (score_layout(problem, plan) for plan in adding) if s.admissible]
    openings, budgets, frontier = (
        pd.read_csv(out / f"{n}.csv") for n in ("openings", "budgets", "frontier")
    )
    assert openings["openings"].tolist() == [1, 2]
    for row in openings.itertuples():
        alike = [s.objective for s in adding if s.metrics[metric.OPENINGS] == row.openings]
        assert row.objective == pytest.approx(min(alike))
    for row in budgets.itertuples():
        within = [
            s.metrics[metric.LOST_MINUTES]
            for s in adding
            if s.metrics[metric.INVESTMENT] <= row.budget
        ]
        assert row.cost_to_families == pytest.approx(5 * min(within), abs=1e-3 * row.budget + 200)
    assert frontier["cost"].is_monotonic_increasing
    assert frontier["cost_to_families"].is_monotonic_decreasing
    assert min(plan["objective"] for plan in summary["scenarios"].values()) <= -0.0293
    assert "Children newly within reach" in (out / "report.html").read_text(encoding="utf-8")


def test_new_schools_bring_children_within_reach_and_into_school(tmp_path):
    zones = {"id": ["town", "valley"], "students": [200, 80]}
    schools = {"id": ["old", "new"], "type": ["", "closed"], "enrolment": [200, None]}
    trips = [("town", "old", 5), ("valley", "old", 50), ("valley", "new", 5)]
    schoolloc_gis.tradeoff(
        planning_study(tmp_path, zones, schools, trips), tmp_path / "out", report=False
    )
    (row,) = pd.read_csv(tmp_path / "out" / "openings.csv").itertuples()
    assert row.newly_within_reach == 80
    assert 70 < row.newly_enrolled < 80


@pytest.mark.parametrize("goal", ["welfare", "cost", "access"])
def test_robustness_under_each_goal(tmp_path, goal):
    study = copy_case("welfare_outside", tmp_path, search={"method": "exact"})
    plan = schoolloc_gis.run(study, scenarios=["build"], goal=goal, draws=2).summary["scenarios"][
        "build"
    ]
    assert (plan["goal"], plan["robustness"]["draws_without_plan"]) == (goal, 0)


@pytest.mark.parametrize("ending", [KeyboardInterrupt, ZeroDivisionError])
def test_a_finished_curve_survives_what_ends_the_next(tmp_path, ending):
    def end(step, done):
        if step.startswith("Cost against"):
            raise ending

    with pytest.raises((KeyboardInterrupt, schoolloc_gis.SchoollocError), match="results so far"):
        schoolloc_gis.tradeoff(CASES / "ten_zones", tmp_path, method="exact", progress=end)
    assert pd.read_csv(tmp_path / "tradeoff.csv")["closures"].tolist() == list(range(7))


def test_an_error_in_one_scenario_keeps_those_before_it(tmp_path):
    def fail(step, done):
        if step.startswith("coverage"):
            raise ZeroDivisionError

    with pytest.raises(schoolloc_gis.SchoollocError, match="results so far"):
        schoolloc_gis.run(CASES / "ten_zones", tmp_path, report=False, progress=fail)
    assert list(schoolloc_gis.read_result(tmp_path).summary["scenarios"]) == ["baseline", "free"]
