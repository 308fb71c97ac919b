import itertools

import numpy as np
import pytest

import schoolloc_gis
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.search.bounds import site_prices
from schoolloc_gis.search.bounds.lower_bound import lower_bound
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.rules import rules_in_force
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.stopping import Stop
from tests.support import (
    CASES,
    FAULTS,
    WELFARE_CASES,
    cli,
    copy_case,
    expected,
    planning_study,
    posed,
    random_welfare_study,
    search,
    seeds,
)

REFERENCES = [
    (name, scenario) for name in WELFARE_CASES for scenario in expected(name)["scenarios"]
]


@pytest.mark.parametrize(("name", "scenario"), REFERENCES)
def test_evaluate_matches_the_independent_solver(name, scenario):
    wanted = expected(name)
    plan = {id_: each["type"] for id_, each in wanted["scenarios"][scenario]["schools"].items()}
    found = schoolloc_gis.evaluate(CASES / name, plan=plan, scenario=scenario).summary["scenarios"]
    for ours, theirs in (
        (found["baseline"], wanted["baseline"]),
        (found["plan"], wanted["scenarios"][scenario]),
    ):
        assert ours["objective"] == pytest.approx(theirs["objective"], abs=1e-7)
        for key in ("cost", "mean_minutes", "welfare_change", "displaced", "outside"):
            if key in theirs:
                assert ours[key] == pytest.approx(theirs[key], abs=1e-4), key
        for id_, school in theirs["schools"].items():
            assert ours["schools"][id_] == school | {
                "enrolment": pytest.approx(school["enrolment"], abs=1e-3)
            }


@pytest.mark.parametrize(("name", "scenario"), REFERENCES)
def test_the_reference_optima_are_found(name, scenario):
    case, wanted = posed(CASES / name, scenario), expected(name)["scenarios"][scenario]
    found = search(case)
    assert (
        lower_bound(case.problem, found.best, found.log.bound).value
        <= found.best.objective
        <= wanted["objective"] + 1e-6
    )
    if wanted["proven"]:
        exact = search(case, method="exact")
        assert exact.log.is_proven
        assert exact.best.objective == pytest.approx(wanted["objective"], abs=1e-6)


@pytest.mark.parametrize("seed", seeds(24))
def test_methods_bound_and_rows_agree_with_trying_every_plan(seed, tmp_path):
    case = posed(random_welfare_study(tmp_path, seed, labels=seed % 4 < 2), "rules")
    problem = case.problem
    every = [score_layout(problem, plan) for plan in itertools.product(range(4), repeat=5)]
    admissible = [scored for scored in every if scored.admissible]
    if not admissible:
        for method in ("exact", "tabu"):
            with pytest.raises(NoAdmissiblePlanError):
                search(case, method=method, effort=0.2)
        return
    variables = np.array([np.eye(4)[scored.layout].ravel() for scored in admissible])
    for rule in rules_in_force(problem):
        if rule.rows:
            matrix, _, most = rule.rows(problem)
            assert (variables @ matrix.T <= most + 1e-9).all(), rule.key
    best = min(scored.objective for scored in admissible)
    assert site_prices.relax(problem, Stop()).value <= best
    second = {"cost": metric.LOST_MINUTES, "access": metric.COST}.get(
        case.study.settings.objective.goal
    )
    for found in (search(case, method="exact"), search(case, seed=seed, effort=0.5)):
        assert found.best.objective == pytest.approx(best, abs=1e-6)
        if second is not None:
            tied = min(each.metrics[second] for each in admissible if each.objective <= best + 1e-6)
            assert found.best.metrics[second] == pytest.approx(tied, abs=1e-4)


@pytest.mark.parametrize("seed", seeds(8))
def test_with_seats_to_spare_no_closure_raises_welfare(seed, tmp_path):
    path = random_welfare_study(tmp_path, seed, labels=False)
    case = posed(path, {"growth": 1})
    market = case.problem.market
    roomy = market.schools._replace(capacity=100 * case.options.seats)
    problem = case.problem._replace(market=market._replace(schools=roomy))
    plan = np.full(5, 2)
    for site in np.random.default_rng(seed).permutation(np.arange(1, 5)):
        before, plan[site] = score_layout(problem, plan).state.welfare.choice, 0
        assert not (score_layout(problem, plan).state.welfare.choice > before + 1e-9).any()


def test_closing_the_only_affordable_school_is_a_loss():
    folder = FAULTS / "welfare_over_budget"
    plan = schoolloc_gis.evaluate(folder, plan=folder / "plan.csv").summary["scenarios"]["plan"]
    assert (plan["better_off"], plan["worse_off"], plan["over_budget"]) == pytest.approx(
        (0, 100, 100)
    )
    # 20 minutes nearer, but 600 in fees and 400 over a budget of 200.
    fall = 20 * 0.15 - 600 * 0.002 - 400 * 20 / 200 - np.log(19)
    assert plan["welfare_change"] == pytest.approx(fall / 0.15, abs=1e-3)


def two_villages(folder, **settings):
    trips = [("x", "a", 5), ("x", "b", 35), ("y", "a", 35), ("y", "b", 5)]
    schools = {"id": ["a", "b"], "capacity": [60, 300]}
    return planning_study(
        folder, {"id": ["x", "y"], "students": [40, 200]}, schools, trips, **settings
    )


def test_an_action_is_worth_doing_up_to_its_break_even_value(tmp_path):
    rules = {"s": {"allowed_types": {"a": ["closed", 60], "b": [300]}}}
    best = schoolloc_gis.run(two_villages(tmp_path, scenarios=rules)).summary["scenarios"]["s"]
    action, stray = best["explanations"]["a"], 1 / (1 + np.exp(4.5) * (1 + 19 * np.exp(-10)))
    minutes = (40 * -np.log(stray) + 200 * -np.log(1 - stray)) / 0.15
    assert action["saving"] == pytest.approx(150_000 + 60 * 500 - 50_000)
    assert action["cost_to_families"] == pytest.approx(75 * minutes, rel=1e-5)
    assert action["displaced"] == pytest.approx(40 + 160 * stray, rel=1e-5)
    assert action["break_even_minute_value"] == pytest.approx(130_000 / minutes, rel=1e-5)
    assert best["objective"] == pytest.approx((75 * minutes - 130_000) / 1_080_000, rel=1e-5)
    for factor, kind in ((0.99, "closed"), (1.01, "small")):
        path = two_villages(tmp_path, objective={"minute_value": factor * 130_000 / minutes})
        result = schoolloc_gis.run(path, tmp_path / "out")
        assert result.summary["scenarios"]["s"]["schools"]["a"]["type"] == kind
    assert "Change nothing." in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("rules", "plan", "rule", "ids"),
    [
        ({"spare_seats": 0.26}, {"a": "closed"}, "spare_seats", []),
        ({"protect_rolls": True}, {"b": 180}, "protect_rolls", ["b"]),
        ({"max_displaced": 41}, {"a": "closed"}, "max_displaced", []),
        ({"max_loss_minutes": 29}, {"a": "closed"}, "max_loss_minutes", ["x"]),
    ],
)
def test_each_planning_rule_is_named_when_broken(tmp_path, rules, plan, rule, ids):
    path = two_villages(tmp_path, scenarios={"s": rules})
    found = schoolloc_gis.evaluate(path, plan=plan, scenario="s").summary["scenarios"]
    assert found["baseline"]["admissible"]
    assert (rule, ids) in [(each["rule"], each["ids"]) for each in found["plan"]["rules_broken"]]


def test_access_needs_a_limit_on_spending(tmp_path):
    done = cli("run", two_villages(tmp_path), "--goal", "access", "--out", tmp_path / "out")
    assert done.exit_code == 2
    assert "max_investment or max_openings" in done.stderr


def test_weights_select_the_papers_goal_and_the_flag_overrides_all(tmp_path):
    def goals(study, **options):
        found = schoolloc_gis.evaluate(study, scenario="cheapest", **options).summary["scenarios"]
        return found["baseline"]["goal"], found["plan"]["goal"]

    assert goals(CASES / "welfare_eight") == ("cost", "cost")
    assert (
        schoolloc_gis.evaluate(CASES / "welfare_eight").summary["scenarios"]["baseline"]["goal"]
        == "welfare"
    )
    assert goals(CASES / "welfare_eight", goal="paper") == ("paper", "paper")
    assert goals(copy_case("ten_zones", tmp_path, scenarios={"cheapest": {}})) == ("paper", "paper")


def test_the_usual_scenarios_have_safeguards_but_under_the_papers_goal(tmp_path):
    def cautious(goal):
        summary = schoolloc_gis.evaluate(
            two_villages(tmp_path), scenario="cautious", goal=goal
        ).summary
        return summary["scenarios"]["plan"]["rules"]

    added = {"spare_seats": 0.05, "protect_rolls": True, "max_loss_minutes": 5, "shrink": False}
    assert cautious("welfare") == cautious("paper") | added
    assert not added.keys() & cautious("paper").keys()


def test_a_large_study_is_searched_alike_on_any_number_of_threads(tmp_path, monkeypatch):
    study, summaries = schoolloc_gis.generate(tmp_path, zones=130, sites=70, seed=1), []
    for threads in ("1", "5"):
        monkeypatch.setenv("SCHOOLLOC_THREADS", threads)
        summaries.append(schoolloc_gis.run(study, scenarios=["cautious"], goal="welfare").summary)
    assert summaries[0] == summaries[1]
    assert summaries[0]["scenarios"]["cautious"]["objective"] < -0.01
