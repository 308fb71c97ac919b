"""A scenario's `keep`, and "Optimise the rest", over random mixes of features."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import schoolloc_gis
from schoolloc_gis.bridge.what_if import WhatIf
from schoolloc_gis.errors import InputError, NoAdmissiblePlanError
from schoolloc_gis.pipeline.collect import Collector
from schoolloc_gis.progress import silent
from schoolloc_gis.search import around_links
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.site_options import Size
from tests.laws.mixes import SCENARIO, SCHOOLS, ZONES, random_mix
from tests.support import edit_study, planning_study, prepared, seeds

AROUND = f"{SCENARIO}_around_edits"


def random_edits(mix, seed):
    """One edit of a school, and in a study with boundaries a painted zone and a locked one."""
    rng = np.random.default_rng([seed, 30])
    site = str(rng.choice(SCHOOLS[1:]))
    kinds = [
        {"do": "receive", "site": site, "other": "A"},
        {"do": "merge", "site": site, "other": "A"},
        {"do": "size", "site": site, "size": 137},
        {"do": "size", "site": "N", "size": "large"},
    ]
    if mix.has("levels"):
        kinds.append({"do": "levels", "site": site, "levels": "1-4"})
    edits = [kinds[rng.integers(len(kinds))]]
    if mix.has("pull", "strict"):
        painted, locked = map(str, rng.permutation(ZONES)[:2])
        edits += [
            {"do": "zone", "site": "A", "zones": [painted]},
            {"do": "lock", "zones": [locked]},
        ]
    return edits


def around_edits(tmp_path, seed, **features):
    mix = random_mix(tmp_path, seed, **features)
    edits = random_edits(mix, seed)
    (scratch := tmp_path / "scratch").mkdir()
    session = WhatIf(mix.path, scratch, silent)
    study = session.answer("", edits, rules=SCENARIO, want="locked")["study"]
    return mix, session, edits, study


def schools_of(zones, id_):
    """A zone's school at each level that has one."""
    row = zones.set_index("id").loc[id_].filter(regex="^zoned_school(?!_before)")
    by_level = row.drop("zoned_school") if len(row) > 1 else row
    return {level: school for level, school in by_level.dropna().items() if school}


@pytest.mark.parametrize("always", [(), ("redraw",)])
@pytest.mark.parametrize("seed", seeds(18))
def test_the_optimised_plan_has_every_edit(seed, always, tmp_path):
    if always:
        always = (*always, ["pull", "strict"][seed % 2])
    without = ("pull", "strict") if always else ()
    mix, session, edits, study = around_edits(tmp_path, seed, always=always, without=without)
    only_edits = schoolloc_gis.evaluate(study, plan=study[:-4] + "csv", scenario=AROUND)
    edited = only_edits.summary["scenarios"]["plan"]
    try:
        result = schoolloc_gis.run(study, tmp_path / "out", report=False)
    except NoAdmissiblePlanError:
        assert not edited["admissible"]
        return
    found = result.summary["scenarios"][AROUND]
    assert found["admissible"]
    if edited["admissible"]:
        assert found["objective"] <= edited["objective"] + 1e-6

    # Making the same edits again changes nothing, so the plan has them all.
    plan = str(tmp_path / "out" / "plans" / f"{AROUND}.csv")
    alone, again = (session.answer(plan, own) for own in ([], edits))
    assert again["objective"] == pytest.approx(alone["objective"], abs=1e-6)
    if mix.has("pull", "strict"):
        before = schools_of(only_edits.layers["plan_zones"], edits[-1]["zones"][0])
        after = schools_of(result.layers[f"{AROUND}_zones"], edits[-1]["zones"][0])
        assert before.items() <= after.items()


@pytest.mark.parametrize("seed", seeds(12))
def test_the_rest_is_as_good_as_enumeration_finds(seed, tmp_path):
    *_, study = around_edits(tmp_path, seed, without=("years", "classrooms", "spans"))
    case = Collector(prepared(study), "evaluate").pose(AROUND, "plan")[0].cases[0]
    layouts = itertools.product(*map(np.flatnonzero, case.problem.allowed))
    outcomes = [case.solve(case.plan_of(np.array(layout))) for layout in layouts]
    best = min((own.objective for own in outcomes if own.admissible), default=None)
    if best is None:
        with pytest.raises(NoAdmissiblePlanError):
            schoolloc_gis.run(study)
    else:
        found = schoolloc_gis.run(study).summary["scenarios"][AROUND]
        assert found["objective"] == pytest.approx(best, abs=1e-6)


def test_a_receiving_school_is_neither_closed_nor_shrunk(tmp_path):
    mix = random_mix(tmp_path, 0, without=("years", "levels", "safeguards"), always=("classrooms",))
    mix.write_plan([{"id": "C", "type": "closed", "receiving": "B"}])
    edit_study(mix.path, scenarios={SCENARIO: {"keep": "plan.csv", "goal": "cost"}})
    case = Collector(prepared(mix.path), "evaluate").pose(SCENARIO, "plan")[0].cases[0]
    seats = [case.options.seats[site, case.problem.allowed[site]].tolist() for site in range(3)]
    assert seats == [[0, 150, 180, 210], [180, 210], [0]]


@pytest.mark.parametrize(
    ("row", "rules", "message"),
    [
        ({"id": "A", "type": "closed"}, {"locked": ["A"]}, "changes schools that are locked: A"),
        ({"id": "A", "type": "closed", "year": 2032}, {}, "gives later years for A"),
        ({"id": "A", "type": "closed"}, {"keep": "gone.csv"}, "gone.csv"),
    ],
)
def test_a_plan_that_cannot_be_kept_is_refused(row, rules, message, tmp_path):
    mix = random_mix(tmp_path, 0, always=("years",))
    mix.write_plan([row])
    edit_study(mix.path, scenarios={SCENARIO: {"keep": "plan.csv"} | rules})
    with pytest.raises(InputError, match=message):
        schoolloc_gis.run(mix.path)


def test_a_plan_that_breaks_a_rule_once_solved_in_full_is_mended(tmp_path, monkeypatch):
    """With A and B closed, C alone cannot hold all 200 students."""
    monkeypatch.setattr(around_links, "_FEW_OPTIONS", 0)
    trips = [("x", "A", 5), ("x", "B", 6), ("x", "C", 40), ("y", "C", 5)]
    schools = {"id": list("ABC"), "capacity": [120, 150, 120]}
    (tmp_path / "plan.csv").write_text("id,type,receiving\nA,closed,C\n")
    rules = {"keep": "plan.csv", "shrink": False}
    study = planning_study(
        tmp_path, {"id": ["x", "y"], "students": 100}, schools, trips, scenarios={"s": rules}
    )
    horizon = Collector(prepared(study), "run").pose("s", "s")[0]
    kept = horizon.cases[0].kept
    crowded = replace(kept, sizes=kept.sizes | {1: Size(0, 0.0)})
    assert not horizon.is_admissible(horizon.solve(crowded))
    assert around_links.with_room(horizon, crowded).sizes[2].seats > 180
    best = around_links.ranked_in_full(horizon, [crowded])[0]
    assert (horizon.is_admissible(horizon.solve(best)), best.receiving) == (True, {0: [2]})


def test_making_room_never_cuts_back_a_school_that_grows_later(tmp_path):
    study = planning_study(
        tmp_path,
        {"id": ["x"], "students": 200},
        {"id": ["A"], "capacity": [120]},
        [("x", "A", 5)],
        years={"growth": {"2030": 1.0, "2031": 1.0}},
        scenarios={"s": {"shrink": False}},
    )
    horizon = Collector(prepared(study), "run").pose("s", "s")[0]
    late = Plan({0: Size(2, 240.0)}, years={0: 2031})
    assert around_links.with_room(horizon, late) == late
