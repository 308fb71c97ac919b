"""The manual is short, its guides and examples work, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from docs.make_reference import PAGE, reference
from schoolloc_gis import read_result
from schoolloc_gis.study.readers.study_file import parse_settings
from tests.support import ROOT, cli

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
# A block of code, and any words before it that tell the reader to put it in a file.
BLOCK = re.compile(
    r"(?:(?:Save\sthis\sas|Add\sthis\sto\sthe\send\sof)\s`(\S+)`:\n\n)?```(\w+)\n(.*?)```",
    re.DOTALL,
)
GUIDES = ("close-or-build.md", "boundaries.md", "reach.md", "years.md")
MOST_WORDS = 22_000


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def follow(name):
    """Do what a page says, in the current folder."""
    names = {}
    for target, language, code in BLOCK.findall(text_of(name)):
        if language == "toml":
            assert parse_settings(tomllib.loads(code), name).model_fields_set
        if target:
            with Path(target).open("a", encoding="utf-8") as file:
                file.write(code)
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line)
            done = cli(*arguments)
            assert (program, done.exit_code) == ("schoolloc", 0), done.output


def changes(result, scenario):
    schools = result.layers[f"{scenario}_schools"].query("action not in ['keep', 'unused']")
    return dict(zip(schools["name"], schools["action"], strict=True))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_reference_is_what_the_settings_classes_say():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run docs/make_reference.py"


def test_the_manual_is_short():
    assert sum(len(text_of(name).split()) for name in PAGES) < MOST_WORDS


def test_the_guide_to_closing_and_building_gives_what_it_says():
    follow("close-or-build.md")
    result = read_result("results")
    plans = result.summary["scenarios"]
    assert changes(result, "close") == {"Ash": "close"}
    assert changes(result, "plan") == {"Yew": "close"}
    assert plans["plan"]["cost"] > plans["close"]["cost"]
    assert not plans["plan"]["admissible"]
    assert changes(result, "build") == {"Meadow Lane": "open"}
    added_cost = plans["build"]["cost"] - plans["baseline"]["cost"]
    assert 0 < -plans["build"]["cost_to_families"] < added_cost


def test_the_guide_to_redrawing_gives_what_it_says():
    follow("boundaries.md")
    rezoned = pd.read_csv("redrawn/tables/rezoned.csv")
    assert rezoned[["name", "to_name"]].to_numpy().tolist() == [["Castle", "Elm"], ["Heath", "Elm"]]
    assert rezoned["reassigned"].sum() == 110
    assert (rezoned["minutes"] < rezoned["minutes_before"]).all()


def test_the_guide_to_reach_gives_what_it_says():
    follow("reach.md")
    built = pd.read_csv("reached/tables/new_schools.csv")
    assert built["name"].tolist() == ["Cruz", "Vega"]
    assert built["added"].sum() == 490


def test_the_guide_to_looking_ahead_gives_what_it_says():
    follow("years.md")
    result = read_result("phased")
    assert changes(result, "phased") == {"Ash Primary": "close"}
    assert result.layers["phased_schools"]["year"].max() == 2028
    assert "At the top of the range" in Path("phased/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name",
    [name for name in PAGES if name not in ("README.md", *GUIDES) and "```" in text_of(name)],
)
def test_the_examples_run(name):
    follow(name)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(name)):
        target = PAGES[name].parent / path if path else PAGES[name]
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
