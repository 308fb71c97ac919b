import itertools
import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import schoolloc_gis
from schoolloc_gis.choice import plain
from schoolloc_gis.choice.utility import value_trips
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.study.site_options import chosen
from tests.support import (
    CASE_NAMES,
    CASES,
    copy_case,
    edit_csv,
    edit_study,
    expected,
    posed,
    random_study,
    random_welfare_study,
    table_study,
)


def assert_matches(found, wanted):
    assert found["objective"] == pytest.approx(wanted["objective"], abs=1e-6)
    assert found["cost"] == pytest.approx(wanted["cost"], rel=1e-8)
    assert found["mean_minutes"] == pytest.approx(wanted["mean_minutes"], abs=1e-5)
    assert found["settled"] == wanted["settled"]
    assert found["schools"].keys() == wanted["schools"].keys()
    for id_, school in wanted["schools"].items():
        assert found["schools"][id_] == {
            "type": school["type"],
            "enrolment": pytest.approx(school["enrolment"], abs=1e-3),
        }


@pytest.mark.parametrize("case", CASE_NAMES)
def test_evaluate_matches_the_independent_solver(case):
    wanted, study = expected(case), CASES / case / "study.toml"
    for plan, figures in wanted["plans"].items():
        found = schoolloc_gis.evaluate(study, plan=CASES / case / plan).summary["scenarios"]
        assert_matches(found["baseline"], wanted["baseline"])
        assert_matches(found["plan"], figures)
    for scenario, figures in wanted["scenarios"].items():
        plan = {id_: school["type"] for id_, school in figures["schools"].items()}
        assert_matches(
            schoolloc_gis.evaluate(study, plan=plan, scenario=scenario).summary["scenarios"][
                "plan"
            ],
            figures,
        )


def equation_15(folder, schools):
    """The paper's choice probabilities over all five indices, from the study's files alone."""
    study = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
    zones = pd.read_csv(folder / "zones.csv", index_col="id")
    fees = pd.read_csv(folder / "schools.csv", index_col="id")["fee"]
    travel = {
        row[:3]: row[3:] for row in pd.read_csv(folder / "travel.csv").itertuples(index=False)
    }
    choice = {"scale": 1, "time_steepness": 1} | study["choice"]

    def log_cut(excess, steepness):
        return -np.logaddexp(0, steepness * (excess + math.log(0.95 / 0.05) / steepness))

    students = {}
    for (h, group), i in itertools.product(study["groups"].items(), zones.index):
        logs = {}
        for j, (k, kind), (m, mode) in itertools.product(
            schools, study["types"].items(), study["modes"].items()
        ):
            school = schools[j]
            if school["type"] != k or (i, j, m) not in travel:
                continue  # x_jk = 0
            minutes, cost = travel[i, j, m]
            q = fees[j] + kind.get("fee", 0) + cost
            v = (
                group["performance"][school["performance"]]
                + group["time"] * minutes
                + group["money"] * (group["budget"] - q)
            )
            v += group["size"][school["size_label"]] + group["peers"][school["majority"]]
            logs[j, k, m] = (
                choice["scale"] * v
                + log_cut(minutes - mode["max_minutes"], choice["time_steepness"])
                + log_cut(q - group["budget"], choice["budget_steepness"])
                + log_cut(school["enrolment"] - school["capacity"], choice["capacity_steepness"])
            )
        total = np.logaddexp.reduce(list(logs.values()))
        students |= {
            (h, i, *key): zones.loc[i, h] * math.exp(log - total) for key, log in logs.items()
        }
    return pd.Series(students).rename_axis(["h", "i", "j", "k", "m"])


@pytest.mark.parametrize("source", [*CASE_NAMES, 0, 1, 2, 3, 4])
def test_the_solution_is_a_fixed_point_of_equation_15(source, tmp_path):
    study = (
        random_study(tmp_path, source) if isinstance(source, int) else copy_case(source, tmp_path)
    )
    layers = schoolloc_gis.evaluate(study).layers
    schools = layers["baseline_schools"].set_index("id")
    students = equation_15(tmp_path, schools.to_dict("index"))
    enrolment = students.groupby("j").sum().reindex(schools.index, fill_value=0)
    assert enrolment.to_numpy() == pytest.approx(schools["enrolment"].to_numpy(), abs=1e-4)
    flows = layers["baseline_flows"].set_index(["zone", "site"])
    for (h, m), some in students.groupby(["h", "m"]):
        wanted = some.groupby(["i", "j"]).sum().reindex(flows.index, fill_value=0)
        assert flows[f"{h}_by_{m}"].to_numpy() == pytest.approx(wanted.to_numpy(), abs=1e-4)


def test_two_schools_with_room_split_as_a_plain_logit(tmp_path):
    study = table_study(
        tmp_path, {"z": 50}, {"a": "small", "b": "small"}, [("z", "a", 5), ("z", "b", 15)]
    )
    schools = schoolloc_gis.evaluate(study).summary["scenarios"]["baseline"]["schools"]
    assert schools["a"]["enrolment"] == pytest.approx(50 / (1 + math.exp(-1)), abs=1e-6)


def test_students_beyond_every_limit_still_travel_and_are_counted(tmp_path):
    trips = [("near", "a", 5), ("far", "a", 5000), ("far", "b", 5001)]
    study = table_study(
        tmp_path, {"near": 10, "far": 30, "island": 7}, {"a": "small", "b": "small"}, trips
    )
    today = schoolloc_gis.evaluate(study).summary["scenarios"]["baseline"]
    assert today["schools"]["b"]["enrolment"] == pytest.approx(30 / (1 + math.exp(1.1)))
    assert (today["over_time"], today["stranded"]) == (pytest.approx(30), 7)
    assert today["mean_minutes"] == pytest.approx(
        (50 + 150_000 + today["schools"]["b"]["enrolment"]) / 40
    )
    assert [(rule["rule"], rule["ids"]) for rule in today["rules_broken"]] == [
        ("stranded", ["island"])
    ]


def test_labels_that_cycle_name_the_schools_that_flip():
    plan = {
        id_: school["type"]
        for id_, school in expected("ten_zones")["scenarios"]["free"]["schools"].items()
    }
    found = schoolloc_gis.evaluate(CASES / "ten_zones", plan=plan).summary["scenarios"]["plan"]
    assert not found["settled"]
    assert found["admissible"]
    assert (
        set()
        < set(found["flipping_schools"])
        <= {id_ for id_, kind in plan.items() if kind != "closed"}
    )


@pytest.fixture(scope="module", params=[1, 1000], ids=["soft budgets", "budgets as steps"])
def district(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("district")
    return posed(copy_case("forty_five_zones", folder, choice={"budget_steepness": request.param}))


@given(seed=st.integers(0, 10**6), closed=st.floats(0, 0.97))
def test_students_are_conserved_from_any_start(district, seed, closed):
    rng = np.random.default_rng(seed)
    plan = rng.integers(1, 4, 45) * (rng.random(45) > closed)
    plan[seed % 45] = 1
    cold = score_layout(district.problem, plan)
    warm = score_layout(district.problem, plan, pressure=rng.normal(0, 50, 45))
    assert cold.state.enrolment.sum() == pytest.approx(
        district.problem.market.students.sum(), abs=1e-6
    )
    assert warm.state.enrolment == pytest.approx(cold.state.enrolment, abs=1e-4)


def test_row_order_and_currency_change_nothing(tmp_path):
    def solve(name, factor):
        study = copy_case("ten_zones", tmp_path / name, choice=None, costs=None)
        content = tomllib.loads(study.read_text(encoding="utf-8"))
        groups = {
            h: group | {"budget": group["budget"] * factor, "money": group["money"] / factor}
            for h, group in content["groups"].items()
        }
        types = {
            k: kind | {"operating_cost": kind["operating_cost"] * factor}
            for k, kind in content["types"].items()
        }
        edit_study(study, groups=groups, types=types)
        for file, column in (("travel.csv", "cost"), ("schools.csv", "fee")):
            edit_csv(
                study.parent / file,
                lambda t, c=column: t.assign(**{c: t[c].astype(float) * factor}).sample(
                    frac=1, random_state=factor
                ),
            )
        edit_csv(
            study.parent / "zones.csv", lambda table: table.sample(frac=1, random_state=factor)
        )
        return schoolloc_gis.run(study, scenarios=["subsidy"]).summary["scenarios"]["subsidy"]

    thousands, pesos = solve("thousands", 1), solve("pesos", 1000)
    assert_matches(pesos | {"cost": pesos["cost"] / 1000}, thousands)


def test_any_column_can_sway_families(tmp_path):
    tastes = {
        "time": -0.1,
        "money": 0,
        "attributes": {"score": 0.02, "owner": {"state": 0, "church": 0.3}},
    }
    study = table_study(
        tmp_path,
        {"z": 50},
        {"a": "small", "b": "small"},
        [("z", "a", 5), ("z", "b", 5)],
        groups={"all": tastes},
    )
    edit_csv(
        tmp_path / "schools.csv",
        lambda table: table.assign(Score=[60, 50], owner=["Church", "state"]),
    )
    schools = schoolloc_gis.evaluate(study).summary["scenarios"]["baseline"]["schools"]
    assert schools["a"]["enrolment"] == pytest.approx(50 / (1 + math.exp(-0.5)), abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_compiled_model_is_the_plain_one(seed, tmp_path):
    case = posed(random_welfare_study(tmp_path, seed))
    study, matrix, market = case.study, case.matrix, case.problem.market
    plan = np.append([3, 2], np.random.default_rng(seed).integers(0, 4, 3))
    log_weight, fee = (
        np.full((*market.students.shape, 6, 2), -np.inf),
        chosen(case.options.fee, plan),
    )
    for h in range(2):
        trips = value_trips(study, matrix, case.scenario, h, fee[matrix.site]).log_weight
        log_weight[matrix.zone, h, matrix.site, matrix.mode] = (
            trips + study.sites.utility[matrix.site, h]
        )
    log_weight[:, :, 5, 0] = market.demand.outside
    outcome, is_there = case.solve(case.plan_of(plan)), np.append(plan > 0, True)
    flows, log_weight = plain.equilibrium(
        market.students,
        log_weight[:, :, is_there],
        np.append(outcome.seats, np.inf)[is_there],
        label_capacity=market.labels.capacity[1:],
        size_utility=market.labels.size_utility[:, 1:],
        peer_utility=market.labels.peer_utility,
        steepness=market.steepness,
        eta=0.05,
    )
    trips, slot = outcome.journeys.trips, np.cumsum(plan > 0) - 1
    wanted = flows[trips.zone, :, slot[trips.site], trips.mode].T
    assert outcome.journeys.students == pytest.approx(wanted, abs=1e-5)
    assert outcome.state.welfare.choice == pytest.approx(
        plain.welfare(flows, log_weight), abs=1e-6, nan_ok=True
    )
