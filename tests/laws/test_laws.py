"""What every plan must obey, over random mixes of features. docs/contributing.md lists the laws."""

import itertools
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.arrays import ratio
from schoolloc_gis.bridge.what_if import WhatIf
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.pipeline.collect import Collector
from schoolloc_gis.progress import silent
from schoolloc_gis.search.phasing.schedules import Schedule
from schoolloc_gis.search.planner import bound_of
from schoolloc_gis.search.record import SearchLog
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import read_plan
from tests.laws.mixes import GOALS, SCENARIO, SITES, ZONES, random_action, random_mix
from tests.support import edit_csv, edit_study, prepared, seeds

SEEDS = seeds(24)
MOST_LAYOUTS = 400
NO_DOUBT = {"draws": 1, "tastes": 0, "demand": 0, "zone_demand": 0, "costs": 0}
FIGURES = ("objective", "cost", "mean_minutes", "cost_to_families", "displaced", "outside")


def horizon_of(mix):
    ready = prepared(mix.path)
    return ready, Collector(ready, "evaluate").pose(SCENARIO, "plan")[0]


def evaluated(mix, plan=None):
    summary = schoolloc_gis.evaluate(mix.path, plan=plan, scenario=SCENARIO).summary
    return summary["scenarios"]["plan"]


def figures(plan):
    return [plan[key] for key in FIGURES]


@pytest.mark.parametrize("seed", SEEDS)
def test_students_are_conserved_and_attend_only_where_they_may(seed, tmp_path):
    mix = random_mix(tmp_path, seed, without=["rolls"])
    ready, horizon = horizon_of(mix)
    plan = read_plan(mix.write_plan([random_action(mix, seed)]), ready.study, ready.files)
    zones = mix.table("zones")
    residents = zones["later" if mix.has("own_students") else "poor"] + zones["rich"]
    growth = ready.study.settings.years.growth.values() if mix.has("years") else [1]
    for factor, outcome in zip(growth, horizon.solve(plan), strict=True):
        flows = outcome.flows
        state = outcome.state
        study = outcome.study
        placed = np.bincount(flows.zone, flows.value, len(study.zones.ids))
        students = outcome.market.students
        attending = (students * state.welfare.attending).sum(axis=1)
        unplaced = students.sum(axis=1) - placed
        is_stranded = np.isnan(state.welfare.choice).all(axis=1)
        assert study.by_area(students).sum(axis=1) == pytest.approx(factor * residents.to_numpy())
        assert placed == pytest.approx(attending, abs=1e-6)
        assert unplaced.min() > -1e-6
        assert unplaced[~is_stranded].sum() == pytest.approx(state.totals[-1], abs=1e-6)
        assert np.bincount(flows.site, flows.value, 4) == pytest.approx(state.enrolment, abs=1e-6)
        assert (outcome.seats[flows.site] > 0).all()
        assert offers(outcome.spans[flows.site], study.zone_level[flows.zone]).all()
        assert state.level_enrolment.sum(axis=1) == pytest.approx(state.enrolment, abs=1e-6)
        if mix.has("strict"):
            zoned = state.zoned[flows.zone]
            assert ((zoned == flows.site) | (zoned < 0)).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_changing_nothing_scores_zero(seed, tmp_path):
    _, horizon = horizon_of(random_mix(tmp_path, seed, without=["subsidy"]))
    for outcome in horizon.solve(Plan()):
        assert outcome.objective == pytest.approx(0, abs=1e-9)
        assert np.nan_to_num(outcome.welfare_change.counted) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("seed", "always"),
    [*((seed, []) for seed in seeds(24)), *((seed, ["redraw"]) for seed in seeds(9))],
)
def test_a_plan_scores_the_same_wherever_it_is_scored(seed, always, tmp_path):
    mix = random_mix(tmp_path, seed, always=always, robustness=NO_DOUBT)
    try:
        result = schoolloc_gis.run(mix.path, tmp_path / "out", report=False)
    except NoAdmissiblePlanError:
        assert not evaluated(mix)["admissible"]
        return
    found = result.summary["scenarios"][SCENARIO]
    file = tmp_path / "out" / "plans" / f"{SCENARIO}.csv"
    again = evaluated(mix, file)
    assert again["admissible"]
    assert figures(again) == pytest.approx(figures(found), abs=1e-6)
    (scratch := tmp_path / "scratch").mkdir()
    tried = WhatIf(mix.path, scratch, silent).answer(str(file), [])
    assert tried["objective"] == pytest.approx(found["objective"], abs=1e-9)
    assert not any(note["key"] == "false_bound" for note in result.summary["warnings"])
    doubt = found["robustness"]
    assert (doubt["admissible_share"], doubt["max_regret"]) == (1, pytest.approx(0, abs=2e-6))


@pytest.mark.parametrize("seed", seeds(30))
def test_the_explanation_of_an_only_action_is_the_plans_total(seed, tmp_path):
    mix = random_mix(tmp_path, seed)
    row = random_action(mix, seed)
    plan = evaluated(mix, mix.write_plan([row]))
    unchanged = evaluated(mix)  # which is today, unless there is a subsidy
    action = plan["explanations"][row["id"]]
    assert action["saving"] == pytest.approx(unchanged["cost"] - plan["cost"], abs=1e-3)
    for key in ("cost_to_families", "displaced"):
        assert action[key] == pytest.approx(plan[key] - unchanged[key], abs=1e-3)
    gain = unchanged["objective"] - plan["objective"]
    assert action["undone"]["objective"] == pytest.approx(gain, abs=1e-8)


@pytest.mark.parametrize("seed", seeds(12))
def test_one_year_is_the_same_as_no_years(seed, tmp_path):
    mix = random_mix(tmp_path, seed, without=["years"])
    file = mix.write_plan([random_action(mix, seed)])

    def answers():
        found = figures(evaluated(mix, file))
        with suppress(NoAdmissiblePlanError):
            found += figures(schoolloc_gis.run(mix.path).summary["scenarios"][SCENARIO])
        return found

    plain = answers()
    edit_study(mix.path, years={"growth": {"2030": 1.0}})
    assert answers() == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_passes_an_admissible_plan(seed, tmp_path):
    _, horizon = horizon_of(random_mix(tmp_path, seed))
    rng = np.random.default_rng(seed)
    layouts = list(itertools.product(*map(np.flatnonzero, horizon.cases[-1].problem.allowed)))
    layouts = rng.permutation(layouts)[:MOST_LAYOUTS]
    admissible = []
    for layout in layouts:
        start = rng.integers(len(horizon.years), size=len(layout)) * (rng.random() < 0.5)
        outcomes = horizon.solve(Schedule(np.array(layout), start).as_plan(horizon))
        if horizon.is_admissible(outcomes):
            admissible.append(outcomes)
    if admissible:
        admissible.sort(key=horizon.objective)
        bound = bound_of(horizon, admissible[-1], SearchLog()).value
        assert bound is None or bound <= horizon.objective(admissible[0])


def where_only_minutes_count(folder, seed):
    """A mix under prudent welfare in which a trip is worth its minutes and nothing else."""
    without = ["labels", "logsum", "subsidy", "transport", "own_students", "years"]
    mix = random_mix(folder, seed, without=without, modes={"walk": {"max_minutes": 200}})
    edit_csv(folder / "travel.csv", lambda table: table[table["mode"] == "walk"])
    edit_csv(folder / "schools.csv", lambda table: table.assign(performance="good"))
    rules = {SCENARIO: {"goal": "welfare"}}
    edit_study(mix.path, schools={"new_performance": "good"}, scenarios=rules)
    return mix


def minutes_saved(mix, outcome):
    """By zone and group: how much shorter the trips are, from the flows and the travel table."""
    trips = mix.table("travel").pivot(index="zone", columns="site", values="minutes")
    minutes = trips.reindex(index=ZONES, columns=SITES).fillna(0).to_numpy()
    minutes = minutes[outcome.study.zone_area]
    means = []
    shares = []
    for own in (outcome.before, outcome):
        students = students_by_row(own)
        attending = students.sum(axis=2)
        means.append(ratio((students * minutes[:, None]).sum(axis=2), attending, np.nan))
        shares.append(ratio(attending, own.market.students, 0.0))
    return np.maximum(*shares) * (means[0] - means[1])


def students_by_row(outcome):
    """By zone, group and site."""
    market = outcome.market
    students = np.zeros((market.zone_count, 2, len(SITES)))
    students[market.pair_zone, :, market.pair_site] = outcome.group_flows.T
    return students


@pytest.mark.parametrize("seed", seeds(30))
def test_a_zone_gains_no_more_than_its_trips_show(seed, tmp_path):
    """So a merger, a designation or a boundary gives nothing to a zone that travels as before."""
    mix = where_only_minutes_count(tmp_path, seed)
    ready, horizon = horizon_of(mix)
    plan = read_plan(mix.write_plan([random_action(mix, seed)]), ready.study, ready.files)
    (outcome,) = horizon.solve(plan)
    saved = minutes_saved(mix, outcome)
    has_trips = ~np.isnan(saved)
    change = outcome.welfare_change
    assert has_trips.sum() >= 6
    assert change.by_trips[has_trips] == pytest.approx(saved[has_trips], abs=1e-5)
    assert (change.counted[has_trips] <= saved[has_trips] + 1e-5).all()


@pytest.mark.parametrize("seed", seeds(12))
def test_splitting_the_only_school_in_reach_gains_nothing(seed, tmp_path):
    """Where there are other schools, a twin gains only the minutes of those who switch to it."""
    mix = where_only_minutes_count(tmp_path, seed)

    def twin_of_a(table):
        to_a = table[table["site"] == "A"]
        others = table[(table["site"] != "N") & ~table["zone"].isin(to_a["zone"])]
        return pd.concat([to_a, to_a.assign(site="N"), others])

    edit_csv(tmp_path / "travel.csv", twin_of_a)
    edit_study(mix.path, boundaries=None, schools={"fit_rolls": False})
    ready, horizon = horizon_of(mix)
    halves = [{"id": "A", "capacity": 90}, {"id": "N", "capacity": 90}]
    (outcome,) = horizon.solve(read_plan(mix.write_plan(halves), ready.study, ready.files))
    assert outcome.state.enrolment[-1] > 1
    assert np.nanmax(outcome.welfare_change.counted) <= 1e-6


@pytest.mark.parametrize("seed", [seed for seed in range(12) if GOALS[seed % 4] != "paper"])
def test_moving_money_for_needs_changes_no_plan(seed, tmp_path):
    """It holds while each budget covers the cost of a school. One that does not is warned of."""
    mix = random_mix(tmp_path, seed, always=["budgets"])

    def answers():
        found = figures(evaluated(mix, {"A": "closed"}))
        with suppress(NoAdmissiblePlanError):
            found += figures(schoolloc_gis.run(mix.path).summary["scenarios"][SCENARIO])
        return found

    before = answers()
    schools = mix.table("schools").replace("", np.nan).astype({"needy": float, "spending": float})
    moved = schools["needy"][1]
    schools.loc[[0, 1], "needy"] += [moved, -moved]
    schools.loc[[0, 1], "spending"] += [400 * moved, -400 * moved]
    schools.to_csv(tmp_path / "schools.csv", index=False)
    assert answers() == pytest.approx(before, abs=1e-6)
