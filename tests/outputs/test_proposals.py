"""What a board reads about its own proposals."""

import re
import tomllib
from html import unescape

import pytest

import schoolloc_gis
from schoolloc_gis.outputs import affected, briefs, firmness
from schoolloc_gis.outputs.language import Language
from tests.support import cli, edit_csv, edit_study, planning_study

SAY = Language("en")


@pytest.fixture
def study(tmp_path):
    """One zone of 400, which sends 100 to each of four like schools."""
    schools = {"id": list("abcd"), "name": ["Ash", "Beech", "Cedar", "Damson"], "capacity": 600}
    trips = [("town", site, 10) for site in "abcd"]
    return planning_study(tmp_path, {"id": ["town"], "students": [400]}, schools, trips)


def plan_file(study, text, name="plan.csv"):
    path = study.parent / name
    path.write_text(text.replace(" ", "\n"), encoding="utf-8")
    return path


def brief_of(result, school):
    return next(each for each in briefs.list_briefs(result, "plan", SAY) if school in each.title)


def report_text(result):
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    return " ".join(unescape(re.sub(r"(?s)<(script|style).*?</\1>|<.*?>", " ", page)).split())


def warnings_of(result):
    return {note["key"]: note["text"] for note in result.summary["warnings"]}


@pytest.mark.parametrize(
    ("second", "wanted"),
    [
        # 80 of each follow, and the other 20 split evenly.
        ("d", {"ac": 90, "ad": 10, "bc": 10, "bd": 90}),
        ("c;d", {"ac": 90, "ad": 10, "bc": 50, "bd": 50}),
    ],
)
def test_followers_count_for_their_own_closed_school(second, wanted, study):
    edit_study(study, groups={"all": {"time": -0.1}}, choice={"receiving_share": 0.8})
    plan = plan_file(study, f"id,receiving a,c b,{second}")
    result = schoolloc_gis.evaluate(study, plan=plan)
    moves = result.layers["plan_moves"]
    found = dict(zip(moves["from_site"] + moves["to_site"], moves["students"], strict=True))
    # Where two closed schools share a host, their shares of it are estimated.
    assert found == pytest.approx(wanted, abs=0.1 if second == "d" else 1)
    assert "Designated to receive its students: Cedar. Up to 80%" in brief_of(result, "Ash").remark


def test_a_brief_tells_a_proposed_school_from_a_designated_one(study):
    plan = plan_file(study, "id,receiving,receiving_share a,d,0")
    remark = brief_of(schoolloc_gis.evaluate(study, plan=plan), "Ash").remark
    assert "Proposed to receive its students: Damson." in remark


def with_areas(study, areas):
    edit_csv(study.parent / "schools.csv", lambda table: table.assign(area=areas))
    return edit_study(study, schools={"compare_by": ["area"]})


def test_the_advised_line_keeps_the_cautious_rules(study):
    with_areas(study, ["rural", "urban", "urban", "urban"])
    before = schoolloc_gis.evaluate(study, plan={"a": "closed"}, scenario="cautious")
    line = affected.burden_warning(before, "plan", SAY).partition("of that name: ")[2]
    edit_study(study, scenarios=tomllib.loads(line))
    after = schoolloc_gis.evaluate(study, plan={"a": "closed"}, scenario="cautious")
    rules = [each.summary["scenarios"]["plan"]["rules"] for each in (before, after)]
    assert rules[1] == rules[0] | {"max_burden": 1.5}
    assert "scenario_lacks_usual_rules" not in warnings_of(after)

    edit_study(study, scenarios={"cautious": {"max_burden": 1.5}})
    warning = warnings_of(schoolloc_gis.evaluate(study))["scenario_lacks_usual_rules"]
    assert "'cautious'" in warning
    assert "max_closures" in warning


@pytest.mark.parametrize("given", ["urban", "0.4"])
def test_blanks_are_a_group_that_max_burden_protects(given, study):
    edit_study(with_areas(study, ["", given, given, given]), scenarios={"s": {"max_burden": 2}})
    result = schoolloc_gis.evaluate(study, plan={"a": "closed"}, scenario="s")
    plan = result.summary["scenarios"]["plan"]
    burdens = {row["group"]: row["burden"] for row in plan["impact"]}
    assert burdens["area: not given"] == pytest.approx(4)
    assert [rule["rule"] for rule in plan["rules_broken"]] == ["max_burden"]


def test_a_misspelt_column_of_a_plan_is_named(study):
    plan = plan_file(study, "id,name,type,recieving,notes a,Ash,closed,c,old", "board.csv")
    notes = schoolloc_gis.evaluate(study, plan=plan).summary["warnings"]
    (text,) = [note["text"] for note in notes if note["key"] == "plan_column_misspelt"]
    assert re.search("board.csv.*'recieving'.*'receiving'", text)
    with pytest.raises(schoolloc_gis.InputError, match="'recieving' meant as 'receiving'"):
        schoolloc_gis.evaluate(study, plan=plan_file(study, "id,recieving a,c"))


def test_an_action_is_needed_only_by_a_rule_that_the_plan_keeps(study):
    edit_study(study, scenarios={"s": {"max_closures": 0}})
    plan = {"a": "closed", "b": "closed", "c": 900, "d": 50}
    result = schoolloc_gis.evaluate(study, plan=plan, scenario="s")
    assert "would break a rule" not in " ".join(brief_of(result, "Ash").doubts)
    edit_study(study, scenarios={"s": {"max_closures": 0, "spare_seats": 1}})
    result = schoolloc_gis.evaluate(study, plan=plan, scenario="s")
    assert "would break a rule" in " ".join(brief_of(result, "Cedar").doubts)


@pytest.mark.parametrize(("loss", "is_outdone"), [(40, True), (60, False)])
def test_a_closure_that_still_pays_is_said_to_be_replaced(loss, is_outdone):
    plan = {
        "explanations": {"a": {"action": "close", "saving": 100, "cost_to_families": loss}},
        "firmness": {
            "skipped": None,
            "actions": {"a": {"holds": False, "dropped_at": ["minute_double"], "stand_ins": {}}},
            "added": {"minute_double": {"b": "close"}},
        },
    }
    text = firmness.of_action(plan, "a", {"a": "Ash", "b": "Beech"}, SAY)
    assert ("take its place in a better plan: Beech." in text) is is_outdone


def test_a_breach_gives_its_figures(study, tmp_path):
    zones = {"id": ["east", "west"], "students": [150, 1]}
    schools = {"id": list("abc"), "name": ["Ash", "Beech", "Cedar"], "capacity": [100, 300, 300]}
    trips = [("east", "a", 5), ("west", "b", 1), ("west", "a", 40)]
    settings = {"groups": {"all": {"time": -1}}, "scenarios": {"s": {"max_burden": 2}}}
    study = planning_study(tmp_path / "full", zones, schools, trips, **settings)
    with_areas(study, ["urban", "rural", "urban"])
    plan = plan_file(study, "id,type b,closed")
    done = cli("evaluate", study, "--plan", plan, "--scenario", "s", "--out", tmp_path / "out")
    for text in (done.output, report_text(schoolloc_gis.read_result(tmp_path / "out"))):
        assert re.search(r"Ash \(151(.0)? students for 100 seats; 150(.0)? without the plan", text)
        assert "one group: Beech. “area: rural” bears 151.00 times its share." in text


def test_estimated_seats_and_knock_on_moves_are_explained(tmp_path):
    zones = {"id": ["east", "west"], "students": [100, 200]}
    schools = {"id": list("abc"), "name": ["Ash", "Beech", "Cedar"], "capacity": [200, None, 600]}
    schools["enrolment"] = [90, 110, 100]
    trips = [("east", "a", 5), ("east", "b", 20), ("west", "b", 10), ("west", "c", 10)]
    study = planning_study(tmp_path / "study", zones, schools, trips)
    result = schoolloc_gis.evaluate(study, tmp_path / "out", plan={"a": "closed"})
    brief = brief_of(result, "Ash")
    assert brief.partners[0][3].startswith("≈ ")
    assert "≈ marks a school" in brief.remark
    text = report_text(result)
    assert "estimated from the students at 1 of the 3 schools" in text
    assert "More students can be displaced than a school has" in text


def test_a_plan_given_twice_is_noticed_and_plan_csv_is_a_file_like_any_other(study):
    edit_study(study, scenarios={"s": {"max_closures": 0}})
    plans = [plan_file(study, "id,type a,closed", name) for name in ("plan.csv", "copy.csv")]
    result = schoolloc_gis.evaluate(study, plan=plans, scenario="s")
    assert "'plan.csv' and 'copy' are the same" in warnings_of(result)["same_plan_twice"]
    assert result.summary["scenarios"]["plan"]["proposal"] == "plan"


def test_a_lone_plan_is_not_called_by_a_name(study):
    edit_study(study, scenarios={"s": {"spare_seats": 9}})
    result = schoolloc_gis.evaluate(study, plan={"a": 700}, scenario="s")
    assert "The plan is not admissible, but only" in " ".join(warnings_of(result).values())


def test_the_report_names_a_broken_rule_in_words(study, tmp_path):
    edit_study(study, scenarios={"s": {"max_closures": 0}})
    result = schoolloc_gis.evaluate(study, tmp_path / "out", plan={"a": "closed"}, scenario="s")
    assert "It breaks: the limit on closures." in report_text(result)
