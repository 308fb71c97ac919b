"""Plans with levels: who may attend where, classes, and changes of span."""

import itertools

import numpy as np
import pytest

import schoolloc_gis
from schoolloc_gis.errors import InputError, NoAdmissiblePlanError
from schoolloc_gis.search.bounds.lower_bound import lower_bound
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.tidying import tidy
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.site_options import Size
from tests.laws.mixes import SCENARIO, random_mix
from tests.support import CASES, edit_csv, expected, planning_study, posed, search, seeds

SIX = CASES / "levels_six" / "study.toml"
LEVELS = {"lower": {"grades": 4, "share": 0.5}, "upper": {"grades": 4, "share": 0.5}}
SPANS = ["lower", "upper", "lower;upper"]


def study(folder, students, schools, minutes, **settings):
    """`students` is by zone, and `minutes` by zone and school."""
    zones = {"id": list(students), "students": list(students.values())}
    trips = [
        (zone, site, trip)
        for zone, row in zip(students, minutes, strict=True)
        for site, trip in zip(schools["id"], row, strict=True)
    ]
    usual = {"levels": LEVELS, "modes": {"walk": {"max_minutes": 200}}}
    return planning_study(folder, zones, schools, trips, **usual | settings)


def planned(path, rows):
    (plan := path.with_name("plan.csv")).write_text(rows, encoding="utf-8")
    return schoolloc_gis.evaluate(path, plan=plan).summary["scenarios"]["plan"]


def found(path):
    return schoolloc_gis.run(path).summary["scenarios"]["own"]


def test_every_scenario_reaches_its_reference():
    plans = schoolloc_gis.run(SIX).summary["scenarios"]
    reference = expected("levels_six")
    for name, wanted in ({"baseline": reference["baseline"]} | reference["scenarios"]).items():
        plan = plans[name]
        for key in ("objective", "cost", "mean_minutes", "welfare_change", "multigrade"):
            assert plan[key] == pytest.approx(wanted[key], abs=1e-4), (name, key)
        for id_, school in wanted["schools"].items():
            own = {key: plan["schools"][id_][key] for key in school}
            assert own == pytest.approx(school, abs=1e-3), (name, id_)


@pytest.mark.parametrize(
    ("students", "classes", "is_multigrade"),
    [(10, 2, True), (36, 3, True), (48, 4, False), (80, 4, False), (150, 6, False)],
)
def test_classes_of_one_level_by_hand(students, classes, is_multigrade, tmp_path):
    """Four grades, at most two to a class, mixed below 12 a grade, and 25 to a full class."""
    path = study(
        tmp_path,
        {"x": students},
        {"id": ["A"], "capacity": 300},
        [[5]],
        levels={"only": {"grades": 4}},
        classes={"grades_per_class": 2, "cost": 1000},
    )
    today = schoolloc_gis.evaluate(path).summary["scenarios"]["baseline"]
    assert today["schools"]["A"]["classes"] == pytest.approx(classes)
    assert today["costs"]["classes"] == pytest.approx(1000 * (classes - students / 25), abs=1e-6)
    assert sum(today["costs"].values()) == pytest.approx(today["cost"])
    assert today["multigrade"] == is_multigrade
    assert today["multigrade_students"] == pytest.approx(students * is_multigrade)


def test_with_rolls_by_grade_classes_mix_over_the_whole_span(tmp_path):
    rolls = {f"g{grade}": [5] for grade in range(1, 7)}
    path = planning_study(
        tmp_path,
        {"id": ["x"], "students": [30]},
        {"id": ["A"]} | rolls,
        [("x", "A", 5)],
        schools={"grades": list(rolls)},
    )
    today = schoolloc_gis.evaluate(path).summary["scenarios"]["baseline"]
    assert today["schools"]["A"]["classes"] == pytest.approx(30 / 12)


def test_students_of_a_closed_school_pass_a_nearer_one_without_their_level(tmp_path):
    schools = {"id": list("ABC"), "capacity": 300, "levels": ["lower", "upper", "lower"]}
    path = study(tmp_path, {"x": 200}, schools, [[5, 5, 40]])
    with pytest.raises(InputError, match="B, which teaches none of their levels"):
        planned(path, "id,type,receiving\nA,closed,B\n")
    plan = planned(path, "id,type\nA,closed\n")
    assert plan["schools"]["B"]["enrolment_by_level"] == pytest.approx({"lower": 0, "upper": 100})
    assert plan["schools"]["C"]["enrolment"] == pytest.approx(100)
    assert plan["explanations"]["A"]["proposed_receiving"] == ["C"]


def test_nobody_of_any_level_may_be_stranded(tmp_path):
    schools = {"id": ["A", "B"], "capacity": 300, "levels": ["lower", "lower;upper"]}
    plan = planned(study(tmp_path, {"x": 200}, schools, [[5, 9]]), "id,levels\nB,lower\n")
    assert plan["stranded"] == pytest.approx(100)
    assert [(rule["rule"], rule["ids"]) for rule in plan["rules_broken"]] == [
        ("stranded", ["x (upper)"])
    ]


def test_a_merged_school_has_the_levels_of_both(tmp_path):
    schools = {"id": ["A", "B"], "capacity": 300, "levels": ["lower", "upper"]}
    path = study(tmp_path, {"x": 200}, schools, [[5, 5]], costs={"change_level": 700, "close": 0})
    plan = planned(path, "id,merge_into\nA,B\n")
    assert plan["schools"]["B"]["levels"] == "lower;upper"
    assert plan["schools"]["B"]["enrolment"] == pytest.approx(200)
    assert plan["costs"]["change"] == 700
    assert plan["welfare_change"] == pytest.approx(0, abs=1e-6)
    # The merger is one change, whose figures stand once.
    assert plan["explanations"]["A"]["undone"]["objective"] == pytest.approx(-plan["objective"])
    assert "saving" not in plan["explanations"]["B"]


def test_a_school_that_moves_takes_its_levels_along(tmp_path):
    schools = {"id": list("ABC"), "capacity": 300, "levels": ["lower", "upper", "upper"]}
    path = study(tmp_path, {"x": 200}, schools, [[20, 5, 5]])
    plan = planned(path, "id,type,move_to\nA,,B\nB,closed,\n")
    assert plan["schools"]["A"]["enrolment_by_level"] == pytest.approx({"lower": 100, "upper": 0})
    assert plan["mean_minutes"] == pytest.approx(5)


def test_two_small_schools_are_paired_as_lower_and_upper(tmp_path):
    path = study(
        tmp_path,
        {"x": 160},
        {"id": ["A", "B"], "capacity": 90},
        [[5, 6]],
        classes={"cost": 40_000},
        costs={"change_level": 1_000},
        scenarios={"own": {"spans": SPANS, "max_closures": 0, "shrink": False}},
    )
    plan = found(path)
    assert {own["levels"] for own in plan["schools"].values()} == {"lower", "upper"}
    assert (plan["actions"]["pair"], plan["multigrade"]) == (2, 0)
    # Undoing one of a pair undoes both.
    assert plan["explanations"]["A"]["undone"]["objective"] == pytest.approx(-plan["objective"])


@pytest.mark.parametrize(("children", "levels"), [(160, "lower;upper"), (6, "lower")])
def test_a_remote_village_gets_upper_grades_only_if_it_can_fill_them(children, levels, tmp_path):
    path = study(
        tmp_path,
        {"town": 400, "village": children},
        {"id": ["T", "V"], "capacity": [600, 180], "levels": ["", "lower"]},
        [[5, 60], [60, 5]],
        classes={"cost": 40_000},
        scenarios={"own": {"spans": SPANS, "max_closures": 0, "safeguards": True}},
    )
    assert found(path)["schools"]["V"]["levels"] == levels


def test_under_safeguards_a_school_keeps_one_of_its_levels(tmp_path):
    """Otherwise a school with few grades and nobody in them is a closure that no limit counts."""
    levels = {"lower": {"grades": 9, "share": 0.5}, "upper": {"grades": 1, "share": 0.5}}
    schools = {"id": ["A", "B"], "capacity": [600, 30], "levels": ["", "lower"]}
    settings = {"levels": levels, "classes": {"cost": 40_000}, "costs": {"change_level": 100}}
    for is_guarded, wanted in ((False, "upper"), (True, "lower")):
        rules = {"own": {"spans": SPANS, "max_closures": 0, "safeguards": is_guarded}}
        path = study(tmp_path, {"x": 500}, schools, [[5, 70]], scenarios=rules, **settings)
        assert found(path)["schools"]["B"]["levels"] == wanted


def test_under_safeguards_new_levels_do_not_push_students_out(tmp_path):
    schools = {"id": ["A", "B"], "capacity": [600, 120], "levels": ["", "lower"]}
    rules = {"own": {"safeguards": True}}
    path = study(tmp_path, {"x": 200}, schools, [[40, 5]], scenarios=rules)
    (plan := tmp_path / "plan.csv").write_text("id,levels\nB,lower;upper\n", encoding="utf-8")
    summary = schoolloc_gis.evaluate(path, plan=plan, scenario="own").summary
    broken = summary["scenarios"]["plan"]["rules_broken"]
    assert [(rule["key"], rule["ids"]) for rule in broken] == [
        ("broken_levels_without_room", ["B"])
    ]


def test_a_classroom_and_a_level_that_nothing_needs_are_tidied_away(tmp_path):
    schools = {"id": ["A", "B"], "capacity": 300, "levels": ["", "lower"]}
    rules = {"own": {"spans": SPANS, "max_closures": 0, "shrink": False}}
    case = posed(study(tmp_path, {"x": 200}, schools, [[5, 60]], scenarios=rules), "own")
    wasteful = Plan({0: Size(2, 330.0), 1: Size(2, 300.0)}, levels={1: 3})
    record = Record(case.problem, 1, Stop())
    record.offer(case.solve(wasteful).layout)
    assert record.best.objective > 0
    tidy(record)
    assert record.best.layout.tolist() == case.problem.today.tolist()


def test_the_wrong_one_of_two_schools_is_swapped_for_the_right_one(tmp_path):
    """Either may close, but A is nearer to all students."""
    schools = {"id": ["A", "B"], "capacity": 300, "levels": ["", ""]}
    rules = {"own": {"shrink": False}}
    case = posed(study(tmp_path, {"x": 200}, schools, [[5, 9]], scenarios=rules), "own")
    record = Record(case.problem, 1, Stop())
    record.offer(case.solve(Plan({0: Size(0, 0.0)})).layout)
    tidy(record)
    assert (record.best.layout > 0).tolist() == [True, False]


def test_a_closed_schools_zone_goes_to_one_school_in_all_its_grades(tmp_path):
    """B has room for one grade of x only. C is a little farther, and has room for both."""
    schools = {"id": list("ABC"), "capacity": [300, 70, 300]}
    boundaries = {"school": "school", "strict": True}
    minutes = [[5, 6, 7], [9, 5, 9], [9, 9, 5]]
    path = study(tmp_path, {"x": 100, "y": 10, "z": 10}, schools, minutes, boundaries=boundaries)
    edit_csv(tmp_path / "zones.csv", lambda table: table.assign(school=list("ABC")))
    plan = planned(path, "id,type\nA,closed\n")
    assert [own["enrolment"] for own in plan["schools"].values()] == pytest.approx([0, 10, 110])


def test_the_published_search_refuses_spans():
    with pytest.raises(InputError, match="cannot change a school's levels"):
        search(posed(SIX, "respan"), method="paper")


@pytest.mark.parametrize("seed", seeds(12))
def test_both_searches_and_the_bound_agree_with_enumeration(seed, tmp_path):
    mix = random_mix(tmp_path, seed, without=["years", "classrooms"], always=["levels", "spans"])
    case = posed(mix.path, SCENARIO)
    problem = case.problem
    layouts = itertools.product(*map(np.flatnonzero, problem.allowed))
    scores = [score_layout(problem, np.array(layout)) for layout in layouts]
    best = min(scores, key=lambda score: score.rank)
    if not best.admissible:
        with pytest.raises(NoAdmissiblePlanError):
            search(case)
        return
    for method in ("exact", "tabu"):
        assert search(case, method=method).best.objective == pytest.approx(best.objective, abs=2e-6)
    bound = lower_bound(problem, best).value
    assert bound is None or bound <= best.objective
