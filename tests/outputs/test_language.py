import ast
import json
import re
import shutil
import zipfile
from functools import cache
from html.parser import HTMLParser
from string import Formatter
from xml.etree import ElementTree

import pytest
from babel import Locale

import schoolloc_gis
from docs.make_catalogue import english_messages
from schoolloc_gis import languages
from schoolloc_gis.languages import ERROR, LANGUAGES, LOCALE_FOLDER, read_catalogue
from schoolloc_gis.outputs.language import NOT_NOTES, Language
from tests.support import ROOT

PLUGIN = ROOT / "qgis_plugin" / "schoolloc_qgis"


def fields(template):
    return sorted(
        (part[1], part[2], part[3] or "") for part in Formatter().parse(template) if part[1]
    )


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_each_language_has_every_message_with_its_fields(code):
    entries = [entry for entry in read_catalogue(code) if entry.id]
    found, wanted = {(entry.context, entry.id) for entry in entries}, english_messages()
    assert wanted <= found, f"run docs/make_catalogue.py {code}"
    assert [text for context, text in found - wanted if context in (None, ERROR)] == []
    for entry in entries:
        english, own = (
            text[-1] if entry.pluralizable else text for text in (entry.id, entry.string)
        )
        assert own, english
        assert fields(english) == fields(own)
        if entry.pluralizable:
            assert all(entry.string), english
            assert fields(entry.id[0]) == fields(entry.string[0])


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_a_catalogue_names_its_language_and_no_person(code):
    header = (LOCALE_FOLDER / f"{code}.po").read_text(encoding="utf-8").partition("\n\n")[0]
    name = Locale.parse(code).display_name.capitalize()
    assert header.splitlines()[:2] == [f"# {name}", "# Model-translated."]
    assert "@" not in header


def test_a_key_names_one_note():
    keys = [context for context, _ in english_messages() if context not in NOT_NOTES]
    assert len(keys) == len(set(keys))


def test_a_language_is_one_file_with_its_own_plurals_and_marks(tmp_path, monkeypatch):
    (tmp_path / "pl.po").write_text(
        'msgid "{n} school"\nmsgid_plural "{n:,} schools"\nmsgstr[0] "{n} szkoła"\n'
        'msgstr[1] "{n:,} szkoły"\nmsgstr[2] "{n:,} szkół"\n',
        encoding="utf-8",
    )
    monkeypatch.setattr(languages, "LOCALE_FOLDER", tmp_path)
    counted = [Language("pl").count(n, "{n} school", "{n:,} schools") for n in (1, 22, 1005)]
    assert counted == ["1 szkoła", "22 szkoły", "1\xa0005 szkół"]


def test_a_note_stays_translated_under_another_wording():
    note = {"key": "empty_zones", "template": "Nobody lives in {ids}.", "values": {"ids": "a"}}
    assert Language("es").note(note) == "Zonas sin estudiantes: a."
    assert Language("en").note(note) == "Nobody lives in a."


def test_the_notes_of_format_1_stay_translated(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format_1", tmp_path / "old")
    summary = schoolloc_gis.read_result(folder).summary
    notes = summary["warnings"] + summary["assumptions"]
    assert notes
    assert [note for note in notes if Language("es").note(note) == note["text"]] == []


def test_numbers_follow_the_language():
    assert Language("en")("{x:,.1f} {y:+.0%}", x=1234.5, y=-0.001) == "1,234.5 0%"
    assert Language("es")("{x:,.1f} {name}", x=-1234.5, name="1.5") == "−1.234,5 1.5"
    assert Language("es", "CLP").money(12_340_000) == "12,3 millones de CLP"
    assert Language("en", "thousand CLP").money(404_123) == "404 million CLP"


def texts_given_to(function, folder):
    """The texts that a function gets first: written out, as a choice, or by a variable's name."""
    found = set()
    for path in folder.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        values = {
            ast.unparse(node.targets[0]): node.value
            for node in nodes
            if isinstance(node, ast.Assign)
        }
        for node in nodes:
            if not (isinstance(node, ast.Call) and node.args):
                continue
            if ast.unparse(node.func).rpartition(".")[2].lstrip("_") == function:
                first = values.get(ast.unparse(node.args[0]), node.args[0])
                options = [first.body, first.orelse] if isinstance(first, ast.IfExp) else [first]
                found |= {each.value for each in options if isinstance(each, ast.Constant)}
    return {text for text in found if text}


def dialog_texts(path):
    """The labels and help in a file of algorithms, which their base class translates."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    found, not_shown = set(), set()
    for node in nodes:
        if isinstance(node, ast.ClassDef) and re.search(r"\n    title = '\w", ast.unparse(node)):
            found |= {" ".join(part.split()) for part in ast.get_docstring(node).split("\n\n")}
        elif isinstance(node, ast.Expr | ast.JoinedStr):
            not_shown.update(ast.iter_child_nodes(node))
        # A kind of parameter, such as "Boolean", looks like a label.
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(".get"):
            not_shown.update(node.args[:1])
        elif isinstance(node, ast.Assign | ast.Compare) and ast.unparse(node).startswith("kind ="):
            not_shown.update(ast.iter_child_nodes(node))
    shown = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in not_shown]
    prose = re.compile(r"[A-Z][a-zñ]+|[A-Z][\w'-]*[,:]? [^*]+|[a-z].* .*\.")
    return found | {text for text in shown if isinstance(text, str) and prose.fullmatch(text)}


@cache
def engine_steps():
    return texts_given_to("progress", LOCALE_FOLDER.parent) | {"Downloading the roads"}


@cache
def plugin_texts():
    """All that the plugin translates."""
    dialogs = [dialog_texts(path) for path in PLUGIN.glob("algorithms/*.py")]
    outputs = {f"The first plan's {kind}" for kind in ("schools", "zones", "flows")}
    return texts_given_to("tr", PLUGIN).union(*dialogs, outputs, engine_steps())


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_the_plugin_has_each_of_its_texts_and_no_other(code):
    own = json.loads((PLUGIN / "locale" / f"{code}.json").read_text(encoding="utf-8"))
    assert {"Cancel", "Output folder", "On foot"} <= plugin_texts()
    assert sorted(plugin_texts() - own.keys()) == []
    assert sorted(own.keys() - plugin_texts()) == []
    assert [text for text in own if not own[text] or fields(text) != fields(own[text])] == []
    assert list(own) == sorted(own)


def test_the_engines_steps_can_be_looked_up():
    steps = engine_steps()
    assert {"Searching", "Reading roads", "Cost against welfare"} <= steps
    # Under a scenario's name a step arrives in lower case, and gets only its first capital back.
    assert [step for step in steps if step != step.capitalize()] == []


class PageText(HTMLParser):
    """What a page shows or reads aloud, and the words that it keeps for its scripts."""

    def __init__(self, path):
        super().__init__()
        self.texts, self._tag, self._id = [], "", None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self._tag, self._id = tag, dict(attrs).get("id")
        spoken = ("alt", "aria-label", "placeholder", "title")
        self.texts += [value for name, value in attrs if name in spoken]

    def handle_data(self, data):
        if self._tag not in ("script", "style"):
            self.texts.append(data)
        elif self._id in ("study-data", "map-data") and data.strip():
            kept = json.loads(data)
            self.texts += [*kept.get("actions", {}).values(), *kept.get("words", {}).values()]
            self.texts += kept.get("groups", [])


def project_texts(path):
    """The names, labels and aliases of a QGIS project, and the words of its layouts."""
    with zipfile.ZipFile(path) as archive:
        (name,) = [name for name in archive.namelist() if name.endswith(".qgs")]
        root = ElementTree.fromstring(archive.read(name))
    named = ("layer-tree-group", "layer-tree-layer", "alias", "visibility-preset", "Layout")
    options = ("schoolloc/answer", "schoolloc/title", "legend/title-label")
    return [
        *(each.get("name", "") for tag in named for each in root.iter(tag)),
        *(each.get("label", "") for each in root.iter()),
        *(each.text for each in root.iter("layername")),
        *(each.get("value") for each in root.iter("Option") if each.get("name") in options),
        *(each.get("value") for each in root.iterfind(".//Option[@name='variableValues']/Option")),
    ]


def words(texts):
    """The words of some texts or plural forms, without fields, settings and file names."""
    joined = "\n".join(text if isinstance(text, str) else " ".join(text) for text in texts)
    plain = re.sub(r"\{.*?\}|`.*?`|\[.*?\]( students)?|\w+([._]\w+)+", " ", joined.lower())
    return set(re.findall(r"[^\W\d]{2,}", plain))


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_nothing_is_left_in_english(result, code, tmp_path):
    entries = [entry for entry in read_catalogue(code) if entry.id and entry.context != ERROR]
    english = words(entry.id for entry in entries) - words(entry.string for entry in entries)
    assert {"the", "of", "school", "students", "seats", "today", "walk"} <= english
    folder = shutil.copytree(result.folder, tmp_path / "out")
    schoolloc_gis.report(folder, language=code)
    pages = [folder / "report.html", *folder.glob("briefs/*.html")]
    found = {path.name: PageText(path).texts for path in pages}
    found["project.qgz"] = project_texts(folder / "project.qgz")
    assert len(found) == 4
    # The study's own words, and the name of a column of its roads.
    own = (result.summary["note"], result.summary["credit"], ": surface.")
    given = re.compile("|".join(map(re.escape, own)))
    for name, texts in found.items():
        assert Language(code)("Their trip, minutes") in "".join(texts) or name == "report.html"
        assert {text for text in texts if words([given.sub("", text)]) & english} == set(), name
