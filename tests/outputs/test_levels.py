"""How changes of levels, classes, and a study with no zones are shown."""

import json
import re
import zipfile
from contextlib import ExitStack
from html import unescape
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.console import Console
from schoolloc_gis.outputs import affected, basis, spans, store, symbols, wording
from schoolloc_gis.outputs.briefs import list_briefs
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.maps.marks import Text
from schoolloc_gis.outputs.maps.sheets import Sheets
from schoolloc_gis.outputs.printed.figures import titled_page
from tests.browser import find_browser, open_browser
from tests.support import HOSTILE, copy_case, edit_study, need

SAY = Language("en")
AROUND = "students are taken to live around it"
GRADES = ["k", "g1", "g2", "g3"]
# Each village is too far from the others for anybody to leave it.
REGISTER = [
    ("a", "Ash", 0.0, 40, 40, 40, 40),
    ("b", HOSTILE, 0.004, 30, 30, 30, 30),
    ("c", "Cedar", 1.0, 5, 5, 5, 5),
    ("d", "Damson", 1.004, 25, 25, 0, 0),
    ("e", "Elm", 1.008, 20, 20, 20, 0),
    ("f", "Fir", 1.012, 3, 3, 0, 0),
]
PLAN = [
    ("a", "", "2-3", ""),
    ("b", "", "K-1", ""),
    ("c", "", "3", ""),
    ("d", "", "K-2", 330),
    ("e", "", "2-3", ""),
    ("f", "closed", "", ""),
]


@pytest.fixture(scope="module")
def register(tmp_path_factory):
    """A plan with every change of levels, in a study with no zones, read back from its folder."""
    folder = tmp_path_factory.mktemp("register")
    schools = pd.DataFrame(REGISTER, columns=["id", "name", "lon", *GRADES])
    schools.assign(lat=10.0, capacity=300).to_csv(folder / "schools.csv", index=False)
    plan = pd.DataFrame(PLAN, columns=["id", "type", "levels", "capacity"])
    plan.to_csv(folder / "plan.csv", index=False)
    study = edit_study(
        folder / "study.toml",
        schools={"path": "schools.csv", "grades": GRADES},
        classes={"cost": 30_000},
        output={"formats": ["shp"]},
    )
    schoolloc_gis.evaluate(study, folder / "out", plan=folder / "plan.csv")
    return schoolloc_gis.read_result(folder / "out")


def words(page):
    assert "<img src=x" not in page
    return " ".join(unescape(re.sub(r"(?s)<(script|style).*?</\1>|<.*?>", " ", page)).split())


def report_of(result):
    return (result.folder / "report.html").read_text(encoding="utf-8")


def brief_pages(result):
    page = (result.folder / "briefs" / "plan.html").read_text(encoding="utf-8")
    return [words(article) for article in re.findall(r"(?s)<article.*?</article>", page)]


def project_of(result):
    with zipfile.ZipFile(result.folder / "project.qgz") as archive:
        return ElementTree.fromstring(archive.read("project.qgs"))


def test_each_change_has_its_own_words(register):
    assert wording.headline(register, "plan", SAY) == (
        "Close 1 school, form 1 pair of schools, drop levels at 1 school, add levels at 1 school "
        "and change levels at 1 school."
    )
    assert [brief.title for brief in list_briefs(register, "plan", SAY)] == [
        "Close Fir",
        f"Pair {HOSTILE} (K–1) and Ash (2–3)",
        "Drop grades K–2 at Cedar",
        "Add grade 2 at Damson, and add 30 seats",
        "Change Elm from grades K–2 to grades 2–3",
    ]
    assert spans.label(register, {"k", "g2", "g3"}) == "K, 2–3"


def test_briefs_give_the_levels_and_who_must_move(register):
    closure, pair, drop, add, _ = brief_pages(register)
    assert "Levels: K–1. " in closure
    assert "To Damson K–2 6 " in closure
    assert "Ash K–3 → 2–3 160 → 140 300 6.4 → 5.6 No" in pair
    assert "Ash stops teaching grades K–1. Students who must leave: 80." in pair
    assert f"To {HOSTILE}, from Ash K–1 80 " in pair
    assert "Levels: K–3 → 3. Classes: 2.0 → 1.0. " in drop
    assert "Cedar stops teaching grades K–2. Students who must leave: 15." in drop
    assert "Some mix grades today, and none would." in drop
    assert "Damson starts to teach grade 2." in add


def test_a_pair_is_counted_once(register):
    explained = register.summary["scenarios"]["plan"]["explanations"]
    loss = explained["a"]["cost_to_families"]
    assert loss > 0
    actions = pd.read_csv(register.folder / "tables" / "actions.csv")
    pair = actions[actions["action"] == "pair"]
    assert len(pair) == 2
    assert pair["cost_to_families"].sum() == pytest.approx(loss)
    table = re.search(r'(?s)<table class="actions">.*?</table>', report_of(register))[0]
    assert table.count(f"<td>{SAY.amount(loss)}</td>") == 1
    assert re.findall(r"plan\.html#(\d)", table) == list("122345")
    assert project_of(register).find(".//Atlas").get("featureFilter") == "$id NOT IN (1)"


def test_a_mergers_host_says_where_its_sums_are(tmp_path):
    study = copy_case("levels_six", tmp_path)
    (plan := tmp_path / "plan.csv").write_text("id,merge_into\nS01,S06\n", encoding="utf-8")
    schoolloc_gis.evaluate(study, tmp_path / "out", plan=plan)
    text = words((tmp_path / "out" / "briefs" / "plan.html").read_text(encoding="utf-8"))
    assert text.count("Its sums are counted with those of the merger.") == 1
    assert "so many changes" not in text


def test_a_pair_in_two_steps_is_listed_in_both_years(register):
    schools = register.layers["plan_schools"].assign(year=[2031, 2030, 2030, 2030, 2030, 2030])
    phased = schoolloc_gis.Result(register.summary, register.layers | {"plan_schools": schools})
    titles = wording.changes_by_year(phased, "plan", SAY)
    assert titles[2031] == ["Drop grades K–1 at Ash"]
    assert f"Drop grades 2–3 at {HOSTILE}" in titles[2030]
    assert wording.named_changes(phased, "plan", SAY)[1].endswith("(2–3), in 2030 and 2031")


def test_the_first_screen_counts_mixed_classes_and_dropped_levels(register):
    text = words(report_of(register))
    # Cedar has 20 students in four grades, and Fir 6 in two. Elm is left with too few for its two.
    at_elm = register.summary["scenarios"]["plan"]["schools"]["e"]["enrolment"]
    assert at_elm < 24
    assert "mix grades: 2 without the plan, and 1 with it." in text
    assert f"Students in such classes: 26 without, and {at_elm:.0f} with." in text
    # Ash sends away 80, its partner 60, Cedar 15 and Elm 40.
    assert "195 students must leave a school that drops their level." in text


def test_the_parts_of_the_gain_include_classes_and_add_up(register):
    plans = register.summary["scenarios"]
    gains = {}
    for each in basis.dependences(register, "plan", SAY):
        part, sign, amount = re.match(r"(.*): a (gain|cost) of ([\d,]+)", each.part).groups()
        gains[part] = float(amount.replace(",", "")) * (1 if sign == "gain" else -1)
    saved = plans["baseline"]["costs"]["classes"] - plans["plan"]["costs"]["classes"]
    assert gains["Part-empty classes"] == pytest.approx(saved, rel=0.005)
    whole = plans["baseline"]["cost"] - plans["plan"]["cost"] - plans["plan"]["cost_to_families"]
    assert sum(gains.values()) == pytest.approx(whole, abs=0.01 * max(map(abs, gains.values())))


def test_levels_have_rows_of_impact_but_raise_no_warning(register):
    assert "Level: K–1 246 1 of 6 (17%) 6 " in words(report_of(register))
    impact = pd.read_excel(register.folder / "tables" / "tables.xlsx", "impact", engine="openpyxl")
    assert impact.query("scenario == 'plan' and source == 'level'")["students"].sum() == (
        pytest.approx(416)
    )
    row = {"group": "K", "burden": 3.0, "displaced_from_closed": 100}
    rows = [row | {"source": "level"}, row | {"source": "need"}]
    assert affected.burdened({"impact": rows, "groups": {}}) == rows[1:]


def test_each_change_has_a_shape_of_its_own_and_is_in_a_legend_only_if_present(register):
    shapes = [shape for shape, _ in symbols.CHANGES.values()]
    assert len(set(shapes)) == len(shapes)
    names = {SAY.action(action) for action in symbols.SPAN_CHANGES}
    sheets = Sheets(register, SAY)
    assert names <= set(lines_of(sheets.whole("plan")[0]))
    assert not names & set(lines_of(sheets.whole("baseline")[0]))
    labels = {rule.get("label") for rule in project_of(register).iter("rule")}
    assert names <= labels
    assert SAY.action("grow") not in labels


def test_schools_that_teach_no_level_do_not_set_the_size_of_dots():
    schools = pd.DataFrame({"capacity": [600, 30, 0], "levels": ["K–5", "", ""]})
    assert symbols.sets_scale(schools).tolist() == [True, False, False]
    assert symbols.sets_scale(schools[["capacity"]]).tolist() == [True, True, False]


def lines_of(page):
    return [line for mark, _, _ in page.marks if isinstance(mark, Text) for line in mark.lines]


def test_every_output_says_that_students_live_around_their_schools(register, capsys):
    for first_screen in re.findall(
        r'(?s)<section class="answer".*?</section>', report_of(register)
    ):
        assert AROUND in words(first_screen)
        assert "live in zones" not in first_screen
    assert [AROUND in page for page in brief_pages(register)] == [True] * 5
    assert AROUND in " ".join(lines_of(titled_page(Sheets(register, SAY), "plan")))
    assert (
        AROUND in openpyxl.load_workbook(register.folder / "tables/tables.xlsx").active["A2"].value
    )
    project = project_of(register)
    assert AROUND in project.findtext("projectMetadata/abstract")
    layouts = [ElementTree.tostring(each, "unicode") for each in project.iter("Layout")]
    assert [AROUND in layout for layout in layouts] == [True] * 3
    with ExitStack() as cleanup:
        Console("plain", cleanup).show(register)
    printed = capsys.readouterr().out
    assert AROUND in printed
    assert re.search(r"\nbaseline +0 +2 +26 +[\d,]+\nplan +5 +1 +\d+ +[\d,]+\n", printed)


def test_the_new_columns_have_aliases_and_short_names(register):
    aliases = {each.get("field"): each.get("name") for each in project_of(register).iter("alias")}
    assert [field for field, alias in aliases.items() if field == alias] == []
    assert aliases["level_k"] == "Students of level K"
    short = pd.read_csv(register.folder / "shp" / "field_names.csv").set_index("full_name")
    assert short["short_name"].is_unique
    assert {"levels_before", "paired_with", "multigrade_before", "worst_level"} <= set(short.index)


def test_the_table_of_schools_and_the_zoomable_map_show_levels(register):
    need(find_browser(), "needs Chromium")
    with open_browser() as browser:
        browser.get((register.folder / "report.html").as_uri())
        cells = browser.execute_script(
            "return [...document.querySelectorAll('#schools tr')]"
            ".map(row => [...row.cells].slice(0, 4).map(cell => cell.textContent))"
        )
        assert cells[0] == ["School", "Action", "Levels", "Roll today"]
        assert ["Cedar", "Drop levels", "K–3 → 3", "20"] in cells
        outlines = browser.execute_script(
            "byId('explore').open = true; drawExplorer(true);"
            "return [...document.querySelectorAll('.school polygon')]"
            ".map(shape => shape.getAttribute('points'))"
        )
        assert (len(outlines), len(set(outlines))) == (6, 5)
        legend = browser.find_element("css selector", ".legend [data-plan=plan]").text
        assert legend.splitlines() == [
            "Close",
            "Pair",
            "Drop levels",
            "Add levels",
            "Change levels",
        ]
        assert not browser.get_log("browser")


def test_stated_levels_keep_their_names_and_a_scenario_lists_its_spans(tmp_path):
    study = copy_case("levels_six", tmp_path)
    (tmp_path / "plan.csv").write_text("id,type,levels\nS01,,lower;upper\n", encoding="utf-8")
    result = schoolloc_gis.evaluate(
        study, tmp_path / "out", plan=tmp_path / "plan.csv", scenario="unmixed"
    )
    text = words(report_of(result))
    assert "Add upper at School S01" in text
    assert "these levels: lower; upper; lower, upper." in text
    assert "Schools with classes that mix grades: at most 0." in text
    assert AROUND not in text
    assert not (result.folder / "tables" / "notes.csv").exists()


def test_students_whom_the_study_leaves_out_are_mentioned(register, tmp_path):
    assert "these figures omit" not in report_of(register)
    summary = json.loads(json.dumps(register.summary))
    summary["scenarios"]["plan"]["other_students_of_closed"] = 41.0
    store.write_presentation(
        schoolloc_gis.Result(summary, register.layers), tmp_path, lambda step, done: None
    )
    text = words((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert text.count("also teach at least 41 students whom these figures omit.") == 2
