"""Costs from budgets, repairs, and the worth of a subsidy."""

import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.pipeline.prepare import make_request, prepare_travel
from schoolloc_gis.progress import silent
from schoolloc_gis.study.site_options import chosen, list_options
from tests.support import FAULTS, edit_study, planning_study, real_data

NEEDS = ["poor", "special"]
FIXED = 400_000


def schools_of(count=24, noise=0.0, fixed=FIXED, seed=0):
    """Schools whose budgets are a fixed part, 7,000 a student, and 3,000 and 20,000 a need."""
    rng = np.random.default_rng(seed)
    rolls = rng.integers(150, 450, count)
    table = pd.DataFrame({"id": [f"s{k:02}" for k in range(count)], "enrolment": rolls})
    table["capacity"] = rolls + 150
    table["poor"] = rng.integers(20, 120, count)
    table["special"] = rng.integers(5, 40, count)
    table["money"] = fixed + 7_000 * rolls + 3_000 * table["poor"] + 20_000 * table["special"]
    table["money"] += (noise * rng.standard_normal(count)).round()
    return table


def study_of(folder, table, source=None, **settings):
    """The schools in a row, five minutes apart, each with its roll living beside it."""
    ids = sorted(table["id"])
    zones = {"id": table["id"], "students": table["enrolment"].fillna(0)}
    trips = [
        (zone, site, 5 + 5 * abs(i - j))
        for i, zone in enumerate(ids)
        for j, site in enumerate(ids)
        if abs(i - j) <= 2
    ]
    (folder / "study.toml").unlink(missing_ok=True)
    usual = {"currency": "USD", "schools": {"budget": "money", "needs": NEEDS} | (source or {})}
    return planning_study(folder, zones, table, trips, **usual | settings)


def read(path):
    """A study, and the texts of its warnings and assumptions by their keys."""
    ready = prepare_travel(make_request(path), silent)
    findings = ready.findings
    return ready.study, {note.key: str(note) for note in findings.warnings + findings.assumptions}


def savings(study):
    """By site: the running costs that its closure saves."""
    options = list_options(study)
    return chosen(options.operating_cost, options.today) - options.operating_cost[:, 0]


def spread_over_sizes(study):
    """By site: how far its running cost differs between its sizes."""
    return np.ptp(list_options(study).operating_cost[:, 1:], axis=1)


def test_seattle_gives_the_published_fit(tmp_path):
    folder = real_data("seattle")
    budgets = pd.read_csv(folder / "budgets.csv").query("kind == 'E' and year == '2023-24'")
    seats = pd.read_csv(folder / "schools.csv")[["name", "capacity"]]
    table = budgets.merge(seats).rename(columns={"name": "id", "budget": "money"})
    needs = ["bilingual", "low_income", "special_needs"]
    study, notes = read(study_of(tmp_path, table, {"needs": needs}))
    fit = study.cost_fit
    assert len(fit.ids) == 62
    assert (round(fit.fixed, -3), round(fit.fixed_error, -3)) == (436_000, 183_000)
    assert (round(fit.per_student), round(fit.error, 3)) == (7_386, 0.067)
    assert savings(study) == pytest.approx(fit.fixed)
    assert not notes.keys() & {"budgets_without_needs", "fixed_cost_unsure", "budget_outliers"}

    study, notes = read(study_of(tmp_path, table, {"needs": []}))
    assert (round(study.cost_fit.fixed, -4), round(study.cost_fit.error, 3)) == (1_720_000, 0.172)
    assert "overstated" in notes["budgets_without_needs"]


def test_the_fit_agrees_with_numpy_and_with_refitting(tmp_path):
    table = schools_of(noise=60_000)
    table["special"] = np.where(table.index == 3, 9, 0)  # one school alone sets this term
    fit = read(study_of(tmp_path, table))[0].cost_fit
    terms = np.column_stack([np.ones(24), table[["enrolment", *NEEDS]]])
    money = table["money"].to_numpy()
    coefficients, squares = np.linalg.lstsq(terms, money, rcond=None)[:2]
    assert fit.coefficients == pytest.approx(coefficients)
    variances = np.diag(np.linalg.inv(terms.T @ terms)) * squares / 20
    assert fit.standard_errors == pytest.approx(np.sqrt(variances))
    misses = [
        money[k]
        - terms[k] @ np.linalg.lstsq(np.delete(terms, k, 0), np.delete(money, k), rcond=None)[0]
        for k in range(24)
    ]
    assert fit.error == pytest.approx(np.abs(misses).sum() / money.sum())


def test_today_costs_the_budgets_and_a_closure_saves_only_the_fixed_part(tmp_path):
    table = schools_of(noise=60_000)
    summary = schoolloc_gis.evaluate(study_of(tmp_path, table), plan={"s05": "closed"}).summary
    today = summary["scenarios"]["baseline"]["cost"]
    assert today == pytest.approx(table["money"].sum())
    fixed = summary["cost_fit"]["fixed"]["value"]
    assert today - summary["scenarios"]["plan"]["cost"] == pytest.approx(fixed - 50_000)
    assert not summary["costs_are_placeholders"]


@pytest.mark.parametrize("types", [{}, {"small": {"capacity": 300}, "large": {"capacity": 600}}])
def test_seats_cost_nothing_and_a_new_school_or_one_without_a_budget_the_fixed_part(
    tmp_path, types
):
    table = schools_of().assign(type="")
    table.loc[0, "money"] = np.nan
    table.loc[1, "type"] = "closed"
    study, notes = read(study_of(tmp_path, table, types=types))
    options = list_options(study)
    assert np.delete(savings(study), 1) == pytest.approx(FIXED)
    assert spread_over_sizes(study) == pytest.approx(0, abs=1e-6)
    assert options.operating_cost[1, 1:] == pytest.approx(FIXED)
    assert options.change_cost[1, 1] == 1_200 * options.seats[1, 1]
    assert "s00" in notes["budget_missing"]


def test_stated_costs_beat_the_fit(tmp_path):
    table = schools_of()
    study, notes = read(study_of(tmp_path, table, costs={"per_school": 900_000, "per_seat": 100}))
    assert savings(study) == pytest.approx(900_000 + 100 * table["capacity"])
    assert (study.cost_fit.fixed, study.cost_fit.is_used) == (pytest.approx(FIXED), False)
    assert "stated_cost_above_fit" in notes

    types = {"only": {"capacity": 600, "operating_cost": 300_000}}
    study, notes = read(study_of(tmp_path, table.assign(type="only"), types=types))
    assert savings(study) == pytest.approx(300_000)
    assert "stated_cost_above_fit" not in notes


def test_an_operating_cost_beside_a_budget_is_what_a_closure_saves(tmp_path):
    table = schools_of().assign(operating_cost=[650_000, 1e9] + [np.nan] * 22)
    study, notes = read(study_of(tmp_path, table))
    assert savings(study)[:3] == pytest.approx([650_000, table["money"][1], FIXED])
    assert "s01" in notes["budget_limits_saving"]


def test_with_few_schools_the_default_is_saved_within_the_budget(tmp_path):
    table = schools_of(19)
    table.loc[0, "money"] = 2_500 * table["enrolment"][0] + 40_000
    summary = schoolloc_gis.evaluate(path := study_of(tmp_path, table)).summary
    assert summary["scenarios"]["baseline"]["cost"] == pytest.approx(table["money"].sum())
    assert (summary["cost_fit"], summary["costs_are_placeholders"]) == (None, True)
    assert savings(read(path)[0]) == pytest.approx([40_000] + [150_000] * 18)
    path = study_of(tmp_path, table, costs={"per_school": 30_000})
    assert not schoolloc_gis.evaluate(path).summary["costs_are_placeholders"]


def test_a_negative_fixed_part_saves_nothing_by_any_change(tmp_path):
    table = schools_of(fixed=-200_000).assign(operating_cost=[90_000] + [np.nan] * 23)
    study, notes = read(study_of(tmp_path, table))
    assert savings(study) == pytest.approx([90_000] + [0] * 23)
    assert spread_over_sizes(study) == pytest.approx(0, abs=1e-6)
    assert "-200,000" in notes["no_fixed_cost"]


def test_each_doubt_about_the_fit_is_named(tmp_path):
    def notes_of(table, **source):
        return read(study_of(tmp_path, table, source))[1]

    assert "fixed_cost_unsure" in notes_of(schools_of(noise=400_000, seed=1))
    table = schools_of(noise=20_000)
    assert "budget_outliers" not in notes_of(table)
    smallest = table["enrolment"].idxmin()
    table.loc[smallest, "money"] *= 2
    assert f"these: {table['id'][smallest]}." in notes_of(table)["budget_outliers"]
    table = schools_of().assign(same=7, both=lambda t: t["poor"] + t["special"])
    notes = notes_of(table, needs=["same", *NEEDS, "both"])
    assert "same, both." in notes["needs_not_fitted"]
    assert "400,000" in notes["costs_fitted"]
    assert "poor" in notes_of(table.assign(poor=150 - table["poor"]))["needs_cost_less"]
    for odd in ({"money": table["money"] / table["enrolment"]}, {"enrolment": 300}):
        assert "budgets_ignore_rolls" in notes_of(table.assign(**odd), needs=[])


def test_blank_and_suppressed_needs(tmp_path):
    table = schools_of().astype({"poor": object})
    table.loc[2, "poor"] = ""
    study, notes = read(study_of(tmp_path, table))
    assert (study.sites.needs[2, 0], len(study.cost_fit.ids)) == (0, 23)
    assert savings(study) == pytest.approx(FIXED)
    assert "poor is blank for s02" in notes["needs_blank"]
    table.loc[2, "poor"] = "<5"
    (problem,) = schoolloc_gis.check(study_of(tmp_path, table)).problems
    assert all(part in problem for part in ("schools.csv", "'poor'", "s02 has '<5'", "replace"))
    assert read(study_of(tmp_path, table, {"replace": {"<5": 2}}))[0].sites.needs[2, 0] == 2


def test_needs_that_are_no_counts(tmp_path):
    table = schools_of()
    share = (table["poor"] / table["enrolment"]).round(3)
    percent = (100 * share).round().astype(int)
    for name, values in (("poor", share), ("poor", percent.astype(str) + "%"), ("pct", percent)):
        path = study_of(tmp_path, table.assign(**{name: values}), {"needs": [name]})
        (problem,) = schoolloc_gis.check(path).problems
        assert all(part in problem for part in ("schools.csv", name, "s00 has", "compare_by"))
    notes = read(study_of(tmp_path, table.assign(poor=(100 * share).round(1))))[1]
    assert "needs_like_percentages" in notes
    table.loc[4, "poor"] = 999
    assert "s04 has '999'" in read(study_of(tmp_path, table))[1]["needs_above_roll"]


def plan_of(folder, table, **settings):
    path = study_of(folder, table, scenarios={"s": {"max_closures": 2}}, **settings)
    plan = schoolloc_gis.run(edit_study(path, search={"nearest_school": False})).summary
    plan = plan["scenarios"]["s"]
    assert plan["actions"]["close"]
    seats = {id_: (own["type"], own.get("capacity")) for id_, own in plan["schools"].items()}
    return seats, pytest.approx(plan["objective"], rel=1e-6)


@pytest.mark.parametrize(
    ("count", "noise", "costs"),
    [(20, 0, {}), (20, 60_000, {"per_school": FIXED}), (8, 60_000, {"per_school": FIXED})],
)
def test_moving_needy_students_and_their_money_changes_no_plan(tmp_path, count, noise, costs):
    table = schools_of(count, noise)
    before = plan_of(tmp_path, table, costs=costs)
    for need, price in zip(NEEDS, (3_000, 20_000), strict=True):
        moved = np.random.default_rng(1).permutation(table[need])
        table["money"] += price * (moved - table[need])
        table[need] = moved
    assert plan_of(tmp_path, table, costs=costs)[0] == before[0]


@pytest.mark.parametrize("count", [8, 20])
def test_neither_the_unit_of_money_nor_the_order_of_rows_matters(tmp_path, count):
    table = schools_of(count, noise=60_000)
    settings = {"currency": "pesos", "costs": {"close": 0}}
    before = plan_of(tmp_path, table, **settings)
    table = table.assign(money=1000 * table["money"]).sample(frac=1, random_state=0)
    assert plan_of(tmp_path, table, **settings) == before
    assert plan_of(tmp_path, table, costs={"close": 0}, currency=None) == before


def test_budgets_of_no_named_currency_draw_a_warning(tmp_path):
    study, notes = read(study_of(tmp_path, schools_of(), currency=None))
    assert (study.settings.price_level, "budget_currency" in notes) == (1, True)


def test_the_papers_goal_with_its_own_types_saves_all_but_teaching(tmp_path):
    table = schools_of()
    settings = {"objective": {"goal": "paper"}, "costs": {"per_student": 3_000}}
    study = read(study_of(tmp_path, table, types={"only": {"capacity": 600}}, **settings))[0]
    assert savings(study) == pytest.approx(table["money"] - 3_000 * table["enrolment"])
    assert study.cost_fit is None


def test_operating_costs_alone_point_to_the_key_for_budgets(tmp_path):
    source = {"budget": "", "operating_cost": "money"}
    study, notes = read(study_of(tmp_path, schools_of(), source))
    assert study.cost_fit is None
    assert "[schools] budget" in notes["name_whole_budgets"]


@pytest.mark.parametrize(("costs", "years"), [({}, 30), ({"lifetime_years": 10}, 10)])
def test_a_closure_avoids_repairs_and_no_change_of_size_does(tmp_path, costs, years):
    table = schools_of().assign(due=[2e6] + [np.nan] * 23)
    study, notes = read(study_of(tmp_path, table, {"repairs": "due"}, costs=costs))
    yearly = 2e6 / sum(1.04**-year for year in range(1, years + 1))
    assert study.sites.repairs[:2].tolist() == [2e6, 0]
    assert savings(study)[:2] == pytest.approx([FIXED + yearly, FIXED])
    assert spread_over_sizes(study) == pytest.approx(0, abs=1e-6)
    assert f"{years} years at 4.0%" in notes["repairs_spread"]


def test_repairs_stay_with_the_building_when_a_school_moves(tmp_path):
    table = schools_of(4).assign(due=[3e5, 9e5, 0, 0])
    source = {"repairs": "due"}
    path = study_of(tmp_path, table, source, costs={"discount_rate": 0})
    (tmp_path / "plan.csv").write_text("id,type,move_to\ns00,,s01\ns01,closed,\n")
    plans = schoolloc_gis.evaluate(path, plan=tmp_path / "plan.csv").summary["scenarios"]
    saved = plans["baseline"]["costs"]["operating"] - plans["plan"]["costs"]["operating"]
    assert saved == pytest.approx(150_000 + 3e5 / 30)


def test_the_report_shows_the_fit_and_the_briefs_the_buildings(tmp_path):
    table = schools_of().assign(due=2e6, state="Poor roof")
    path = study_of(tmp_path, table, {"repairs": "due", "condition": "state"})
    out = tmp_path / "out"
    schoolloc_gis.evaluate(path, out=out, plan={"s05": "closed", "s06": 900})
    page = (out / "report.html").read_text(encoding="utf-8")
    section = page.partition('id="cost-fit"')[2].partition("</section>")[0]
    assert all(f"<td>{figure}</td>" in section for figure in ("400,000", "7,000", "20,000"))
    assert section.count("<circle") == 24
    closed, grown = (out / "briefs" / "plan.html").read_text(encoding="utf-8").split("<article")[1:]
    assert all(words in closed for words in ("Poor roof", "Repairs avoided", "2.00 million"))
    assert "Repairs due" in grown

    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert summary.pop("cost_fit")["schools"]["s00"]["budget"] == table["money"][0]
    (out / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    schoolloc_gis.report(out)
    assert "cost-fit" not in (out / "report.html").read_text(encoding="utf-8")


def test_a_subsidy_is_worth_what_it_costs(tmp_path):
    path = shutil.copytree(FAULTS / "subsidy_counted_twice", tmp_path / "study") / "study.toml"

    def evaluated():
        summary = schoolloc_gis.evaluate(path, scenario="free_bus").summary
        tilts = [note["text"] for note in summary["warnings"] if note["key"] == "subsidy_tilted"]
        return summary["scenarios"]["plan"], tilts

    plan, tilts = evaluated()
    assert (plan["objective"], tilts) == (pytest.approx(0, abs=1e-9), [])
    assert plan["cost_to_families"] == pytest.approx(-160_000)
    edit_study(path, groups={"all": {"time": -0.3}})
    assert evaluated()[0]["objective"] == pytest.approx(0, abs=1e-9)

    edit_study(path, groups={"all": {"money": 0.002}})
    plan, (tilt,) = evaluated()
    assert plan["cost_to_families"] == pytest.approx(-320_000)
    assert "free_bus" in tilt
    assert "2.00 times" in tilt
    assert "subsidy_tilted" in read(edit_study(path, scenarios=None))[1]


def test_the_papers_goal_keeps_the_usual_weight_on_money(tmp_path):
    path = shutil.copytree(FAULTS / "subsidy_counted_twice", tmp_path / "study") / "study.toml"
    study, notes = read(edit_study(path, objective={"goal": "paper"}))
    assert study.settings.groups["all"].money == 0.002
    assert "subsidy_tilted" not in notes


def test_init_uses_the_columns_that_it_is_sure_of_and_suggests_the_rest(tmp_path):
    table = schools_of().rename(columns={"poor": "low_income", "special": "SpecialNeeds"})
    table = table.assign(lon=5 + table.index / 100, lat=50, budget_special=9e5, condition="B")
    table = table.assign(backlog_2024=1e6, faith=["none", "Catholic"] * 12, pct_fsm=12.5)
    table["rural"] = [0, 1] * 12

    def written(name):
        table.rename(columns={"money": name}).to_csv(file := tmp_path / "both.csv", index=False)
        path = schoolloc_gis.init(tmp_path / f"{name}.toml", zones=file, schools=file)
        text = path.read_text(encoding="utf-8")
        return path, text.replace('students = "students"', 'students = "enrolment"')

    path, text = written("budget")
    source = tomllib.loads(text)["schools"]
    assert (source["budget"], source["condition"]) == ("budget", "condition")
    assert source["needs"] == ["low_income", "SpecialNeeds"]
    for line in ('repairs = "backlog_2024"', 'kind = "faith"', 'compare_by = ["rural", "pct_fsm"]'):
        assert f"# {line}" in text
        text = text.replace(f"# {line}", line)
    path.write_text(text, encoding="utf-8")
    assert read(path)[0].cost_fit.fixed == pytest.approx(FIXED)
    assert '# budget = "funding"' in written("funding")[1]
