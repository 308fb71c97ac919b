"""Starts a language's catalogue, or brings it up to date: python docs/make_catalogue.py es.

A third plural form is for millions: repeat the second.
"""

import ast
import io
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from babel import Locale
from babel.messages import Catalog, pofile

from schoolloc_gis.languages import ERROR, LOCALE_FOLDER, read_catalogue
from schoolloc_gis.outputs.language import NOT_NOTES, WORD, format_1_keys
from schoolloc_gis.study.readers.library_errors import WORDINGS

PACKAGE = LOCALE_FOLDER.parent
DUMMY_FIELDS = re.compile(rb'"(Report-Msgid-Bugs-To|PO-Revision-Date|Last-Translator): .*\n')
USUAL_NAMES = (
    "closed, small, medium, large, multigrade, poor, good, outstanding, all, low, high, walk, "
    "bike, public, private, cautious, few_closures, coverage, subsidy, free, new_schools, main, "
    "minor, connector, far, disconnected, cut off, gap, group medium"
).split(", ")


def calls(path: Path) -> Iterator[tuple[str, list[Any]]]:
    """The name and the constant arguments of each call in a module or template."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Call):
                name = getattr(node.func, "id", getattr(node.func, "attr", ""))
                yield name, [a.value for a in node.args if isinstance(a, ast.Constant)]
    else:
        for call in jinja2.Environment().parse(text).find_all(jinja2.nodes.Call):
            name = getattr(call.node, "name", getattr(call.node, "attr", ""))
            yield name, [a.value for a in call.args if isinstance(a, jinja2.nodes.Const)]


def english_messages() -> set[tuple[str | None, Any]]:
    """The context and the English of all that a report or an error says. A plural is a pair."""
    found: set[tuple[str | None, Any]] = {(WORD, name) for name in USUAL_NAMES}
    found |= {(ERROR, wording) for wording in WORDINGS}
    for path in (*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")):
        for name, texts in calls(path):
            if name in ("say", "self") and texts:
                found.add((None, texts[0]))
            elif name == "Message" and texts:
                found.add((ERROR, texts[0]))
            elif name == "count" and len(texts) == 2:
                found.add((None, tuple(texts)))
            elif name in ("warn", "assume", "Note") and len(texts) == 2:
                found.add((texts[0], texts[1]))
    in_use = {context for context, _ in found}
    return found | {(key, text) for text, key in format_1_keys().items() if key not in in_use}


def updated(code: str) -> Catalog:
    """A catalogue of today's messages. A note keeps its translation, even once it is retired."""
    old = read_catalogue(code)
    messages = english_messages()
    notes = {entry.context: entry for entry in old if entry.context not in NOT_NOTES}
    in_use = {context for context, _ in messages}
    messages |= {(key, entry.id) for key, entry in notes.items() if key not in in_use}
    name = str(Locale.parse(code).display_name).capitalize()
    new = Catalog(code, project="schoolloc-gis", language_team=name, fuzzy=False)
    new.header_comment = f"# {name}\n# Model-translated."
    new.creation_date = old.creation_date
    for context, text in sorted(messages, key=lambda message: (message[0] or "", str(message[1]))):
        known = notes.get(context) or old.get(text, context)
        new.add(text, known.string if known else "", context=context).flags.clear()
    return new


def write(catalogue: Catalog) -> None:
    """Write a catalogue's file, without the header fields that gettext fills with dummies."""
    pofile.write_po(text := io.BytesIO(), catalogue, width=100)
    content = DUMMY_FIELDS.sub(b"", text.getvalue()).replace(b" VERSION\\n", b"\\n", 1)
    (LOCALE_FOLDER / f"{catalogue.locale}.po").write_bytes(content)


if __name__ == "__main__":
    write(updated(sys.argv[1]))
