"""The languages of reports and errors: English, and one for each file in `locale/`."""

import os
import re
from functools import cache
from pathlib import Path
from string import Formatter
from typing import TYPE_CHECKING, Any

from schoolloc_gis.messages import Joined, Message

if TYPE_CHECKING:
    from babel.messages import Catalog

LOCALE_FOLDER = Path(__file__).with_name("locale")
LANGUAGES = ("en", *sorted(path.stem for path in LOCALE_FOLDER.glob("*.po")))
ERROR = "error"
"""The context, in a catalogue, of every `Message`."""


def read_catalogue(code: str) -> "Catalog":
    """A language's gettext catalogue, which is empty if it has no file."""
    from babel.messages import Catalog, pofile

    if not (path := LOCALE_FOLDER / f"{code}.po").exists():
        return Catalog(code)
    with path.open("rb") as file:
        return pofile.read_po(file, code)


def number_marks(code: str) -> dict[int, str]:
    """A table for `str.translate` that gives an English number a language's own marks."""
    from babel import numbers

    return {ord(","): numbers.get_group_symbol(code), ord("."): numbers.get_decimal_symbol(code)}


def translate(text: str, language: str | None = None) -> str:
    """An error in the user's language. What has no translation stays in English.

    Args:
        text: A `Message`, or else plain text, which is left as it is.
        language: Such as `es` or `pt_BR`. By default it is that of the environment variable
            SCHOOLLOC_LANGUAGE.
    """
    wanted = language or os.environ.get("SCHOOLLOC_LANGUAGE", "")
    code = re.split(r"[-_.]", wanted.strip().lower())[0]
    if code == "en" or code not in LANGUAGES:
        return text
    return _translator(code).translate(text)


class _Translator(Formatter):
    """Puts messages, and the messages within them, into one language."""

    def __init__(self, code: str) -> None:
        self._marks = number_marks(code)
        done = [entry for entry in read_catalogue(code) if entry.string and not entry.fuzzy]
        # An error may quote a note, such as a broken rule. Its own entries come last, and so win.
        done.sort(key=lambda entry: entry.context == ERROR)
        self._templates = {entry.id: str(entry.string) for entry in done if entry.context}

    def translate(self, text: str) -> str:
        if isinstance(text, Joined):
            return self.translate(text.separator).join(map(self.translate, text.parts))
        if isinstance(text, Message):
            return self.vformat(self._templates.get(text.template, text.template), (), text.values)
        return text

    def format_field(self, value: Any, format_spec: str) -> str:
        if not format_spec:
            return self.translate(str(value))
        written = format(value, format_spec)
        # A number with grouped thousands is only to be read. The user may have to type any other.
        return written.translate(self._marks) if "," in format_spec else written


@cache
def _translator(code: str) -> _Translator:
    return _Translator(code)
