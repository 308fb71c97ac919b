"""What the report says of firmness, proposals, inherited problems and unfinished searches."""

import re
from contextlib import ExitStack
from html import unescape

import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.analysis.explain import explain_actions
from schoolloc_gis.analysis.summary import summarise_search
from schoolloc_gis.console import Console
from schoolloc_gis.outputs import basis, store
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.web.report import page_templates
from schoolloc_gis.pipeline.collect import Collector
from schoolloc_gis.progress import silent
from schoolloc_gis.search.bounds.lower_bound import Bound
from schoolloc_gis.search.record import Improvement, SearchLog
from schoolloc_gis.study.plan_file import read_plan
from tests.support import HOSTILE, edit_csv, edit_study, planning_study, prepared

VARIANTS = ["minute_half", "minute_double", "school_half", "school_double"]


@pytest.fixture
def study(tmp_path):
    zones = {"id": ["east", "west"], "students": [90, 90]}
    names = ["Ash", "Beech", HOSTILE, "Damson"]
    schools = {"id": list("abcd"), "name": names, "capacity": 300}
    trips = [(zone, site, 5 + 2 * k) for zone in zones["id"] for k, site in enumerate("abcd")]
    scenarios = {"ours": {"shrink": False}, "strict": {"max_closures": 1}}
    return planning_study(tmp_path / "study", zones, schools, trips, scenarios=scenarios)


def add(collector, name, sizes, scenario=None, log=None, gap=None, **more):
    """Add a given plan, as a search's if there is a log."""
    ready = collector.prepared
    horizon, compared_with = collector.pose(scenario, name)
    outcomes = horizon.solve(read_plan(sizes, ready.study, ready.files))
    if log:
        value = horizon.objective(outcomes)
        log.history.append(Improvement(1, 0, value))
        bound = Bound(None if gap is None else value - gap, [])
        more["search"] = summarise_search(value, log, bound, outcomes[-1], [])
    explanations = explain_actions(horizon, outcomes)
    collector.add_plan(name, horizon, outcomes, compared_with, explanations=explanations, **more)


def drawn(collector, folder):
    """The text of each page, drawn from the stored folder alone."""
    folder.mkdir()
    store.write_data(collector.result(), folder)
    stored = store.read_result(folder)
    store.write_exports(stored, folder)
    store.write_presentation(stored, folder, silent)
    texts = {}
    for path in folder.rglob("*.html"):
        page = path.read_text(encoding="utf-8")
        assert "<img src=x" not in page
        plain = re.sub(r"(?s)<(script|style).*?</\1>|<.*?>", " ", page)
        texts[path.stem] = " ".join(unescape(plain).split())
    return texts


def printed(collector, capsys):
    with ExitStack() as cleanup:
        Console("plain", cleanup).show(collector.result())
    return "".join(capsys.readouterr())


def test_firmness_is_shown_from_the_first_screen_to_the_briefs(study, tmp_path):
    firmness = {
        "skipped": None,
        "variants": VARIANTS,
        "actions": {
            "b": {"holds": False, "dropped_at": VARIANTS[1:3], "stand_ins": {"c": 1200.0}},
            "d": {"holds": True, "dropped_at": [], "stand_ins": {}},
        },
        "added": {"school_double": {"a": "close"}},
    }
    collector = Collector(prepared(study), "run")
    add(collector, "ours", {"b": "closed", "d": "closed"}, "ours", SearchLog(), firmness=firmness)
    texts = drawn(collector, tmp_path / "out")
    for sentence in (
        "1 of 2 closures are still chosen when the value of families' time, or the cost of a",
        "families' time counts twice as much Beech – –",
        "a school costs twice as much – Ash –",
        "No school is made smaller.",
    ):
        assert sentence in texts["report"]
    for sentence in (
        "dropped when families' time counts twice as much or a school costs half as much.",
        f"Could close in its place: {HOSTILE} (worse by 1,200 USD a year).",
        "The lost choice: a cost of",
        "what this change adds to that charge, so it can be more or less than either.",
    ):
        assert sentence in texts["ours"]
    assert "not been tried" not in texts["ours"]
    actions = pd.read_csv(tmp_path / "out" / "tables" / "actions.csv", keep_default_na=False)
    columns = actions[["id", "holds", "stand_ins"]]
    assert columns.to_numpy().tolist() == [["b", 0, "c"], ["d", 1, ""]]


@pytest.mark.parametrize(
    ("reason", "words"), [("too_large", "study is too large"), ("cut_short", "was cut short")]
)
def test_skipped_firmness_gives_its_reason(reason, words, study, tmp_path):
    collector = Collector(prepared(study), "run")
    add(collector, "ours", {"d": "closed"}, "ours", SearchLog(), firmness={"skipped": reason})
    for text in drawn(collector, tmp_path / "out").values():
        assert words in text


@pytest.mark.parametrize("reason", ["time limit", "interrupt"])
def test_a_search_that_was_cut_short_gives_no_advice(reason, study, tmp_path, capsys):
    collector = Collector(prepared(study), "run")
    add(collector, "ours", {}, "ours", SearchLog(stopped_by=reason))
    text = drawn(collector, tmp_path / "out")["report"]
    assert text.count("No advice yet") == text.count("Run it again") == 2  # headline and overview
    assert not re.search("Change nothing|best plan|best of", text)
    assert "no advice yet for ours" in printed(collector, capsys)


def test_the_gap_is_a_share_of_the_cost_and_of_the_gain(study, tmp_path, capsys):
    edit_study(study, objective={"minute_value": 1})
    collector = Collector(prepared(study), "run")
    add(collector, "ours", {"d": "closed"}, "ours", SearchLog(), gap=0.01)
    add(collector, "strict", {}, "strict", SearchLog(is_proven=True), gap=0)
    ours = collector.scenarios["ours"]
    share = 0.01 / -ours["objective"]
    assert ours["search"]["gap_of_gain"] == pytest.approx(share)
    assert collector.scenarios["strict"]["search"]["gap_of_gain"] is None
    wanted = f"gains at most {share:.1%} more than"
    assert wanted in drawn(collector, tmp_path / "out")["report"]
    shown = printed(collector, capsys)
    assert wanted in shown
    assert re.search("strict .*proven", shown)


def test_proposals_stand_beside_the_other_plans(study, tmp_path):
    collector = Collector(prepared(study), "run")
    add(collector, "ours", {"d": "closed"}, "ours", SearchLog())
    closed = {"a": "closed", "d": "closed"}
    add(collector, "plan", closed, "strict", proposal=HOSTILE, judged_by="strict")
    text = drawn(collector, tmp_path / "out")["report"]
    compared = text.partition("Your proposals, compared")[2].partition("side by side")[0]
    assert f"Your proposal “{HOSTILE}” 2 " in compared
    assert "More than 1 schools close: Ash, Damson. Judged by the rules of “Strict”." in compared
    assert "Damson Close Close Ash Close –" in compared


def test_shrinking_is_a_part_of_its_own(study, tmp_path):
    costs = {"per_school": 1000, "per_seat": 10, "shrink_per_seat": 1, "close": 100}
    edit_study(study, costs=costs)
    collector = Collector(prepared(study), "run")
    add(collector, "plan", {"a": 200, "d": "closed"})
    text = drawn(collector, tmp_path / "out")["report"]
    assert "smaller saves 900 USD a year. The rest of the plan saves 3,900 USD." in text
    parts = {
        each.part: each.is_placeholder
        for each in basis.dependences(collector.result(), "plan", Language("en"))
    }
    assert parts["Making schools smaller: a gain of 900 a year."] is False
    assert "Running costs: a gain of 4,000 a year." in parts


def test_inherited_problems_are_told_from_the_plans_own(tmp_path, capsys):
    zones = {"id": ["far", "near"], "students": [150, 50]}
    schools = {"id": list("abc"), "name": ["Ash", "Beech", "Cedar"], "capacity": [100, 300, 300]}
    trips = [("far", "a", 40), ("near", "b", 5), ("near", "c", 35)]
    rules = {"school_within": {"minutes": 30, "mode": "walk"}, "protect_rolls": True}
    study = planning_study(tmp_path / "study", zones, schools, trips, scenarios={"near": rules})
    collector = Collector(prepared(study), "evaluate")
    add(collector, "plan", {"b": "closed"}, "near")
    text = drawn(collector, tmp_path / "out")["report"]
    own, _, inherited = text.partition("Some problems exist today")
    assert "no school near enough: Zone near." in own
    assert "no school near enough: Zone far. Schools that stay overfull: Ash." in inherited
    shown = printed(collector, capsys)
    assert "no worse than today: far." in shown
    assert "Overfull today, and no fuller in plan: Ash." in shown
    panel = page_templates(Language("en")).get_template("what_if.html")
    assert "Schools that stay overfull: Ash." in panel.render(result=collector.result())


def test_the_newly_enrolled_are_a_part_of_the_gain(study):
    edit_study(study, groups={"all": {"outside": 0.3}}, costs={"per_student": 100})
    types = ["closed", "", "", ""]
    edit_csv(study.parent / "schools.csv", lambda table: table.assign(type=types))
    result = schoolloc_gis.evaluate(study, plan={"a": 300})
    cost = 100 * result.summary["scenarios"]["plan"]["newly_enrolled"]
    say = Language("en")
    parts = [each.part for each in basis.dependences(result, "plan", say)]
    assert f"Teaching the newly enrolled: a cost of {say.money(cost)} a year." in parts


def test_a_batchs_index_gives_no_figures_for_a_search_without_advice():
    row = {"study": "north", "scenario": "ours", "students": 9, "no_advice": True}
    row |= {"warnings": 0, "error": None, "report": None}
    index = page_templates(Language("en")).get_template("index.html")
    assert "No advice yet" in index.render(rows=[row], notes=[], style="")
