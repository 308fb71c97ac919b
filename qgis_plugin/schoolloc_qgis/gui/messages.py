"""The engine's messages in the panel's terms: controls for keys and commands, layers for files.

A message may be in any language, but keys and commands are never translated. So only those are
looked for, and no words around them.
"""

from __future__ import annotations

import re
from typing import Any

from ..words import tr
from .controls import Control, as_typed
from .study import ROLES, Keys, Study

_VALUE = r"""\{[^{}]*(?:\{[^{}]*\}[^{}]*)*\}|\[[^\]]*\]|"[^"]*"|-?[\w.]*\w"""
_KEY = r"[a-z]+(?:_[a-z]+)*"
_TABLES = (
    "zones|schools|candidates|boundaries|travel|modes|types|levels|classes|costs|groups|choice|"
    "objective|cover|years|scenarios|search|robustness|output"
)
_TABLE = rf"\[(?P<table>(?:{_TABLES})(?:\.[^\]]+)?)\]"
_SETTING = rf"(?P<key>{_KEY})\b(?: = (?P<value>{_VALUE}))?"
# A value's own words are in plain quotes, and a label that is already in place in curly ones.
_QUOTED = r"(?<!\w)'[^']*'(?!\w)|“[^”]*”"
# How a message names a setting with its table, in the order in which they are looked for.
_WITH_TABLE = (
    # With dots, after the study file's name.
    rf"^\S+\.toml ?: (?P<table>[\w.]+)\.{_SETTING}",
    # After its table.
    rf"{_TABLE}(?: ?:)? {_SETTING}",
    # Before its table and a word such as "under", with any alternative. A plain word is no key.
    rf"\b(?=\w+ = |\w+_|crs ){_SETTING}(?(value)(?: \w+ \w+ = (?:{_VALUE}))?) \w+ {_TABLE}",
)
# A key by itself is told from a word by its marks: `close`, [close], max_closures or close = 5.
_ALONE = rf"(?<![\w./\\-])(?P<open>[`\[])?{_SETTING}(?(open)[`\]])(?![\w/\\]|\.\w)"
_COMMAND = r"`?schoolloc (?P<command>[a-z]+)(?: --[a-z-]+)*`?|(?<![\w-])(?P<flag>--[a-z][a-z-]*)"
# The tables that have a name after their own, as in [scenarios.careful].
_NAMED = ("scenarios", "levels", "groups")
# Any file may have these, so each means a control only in a message that names the control's file.
_OF_ANY_FILE = ("path", "id", "name", "crs", "encoding", "decimal", "filter", "within_km", "levels")


class Reworded:
    """One message.

    Attributes:
        text: Its new words.
        control: The first control that it names, if any.
        needs_file: Whether it names a setting for which the panel has no control.
    """

    def __init__(
        self, text: str, study: Study, controls: list[Control], commands: dict[str, str]
    ) -> None:
        """Reword a message.

        Args:
            text: The engine's words.
            study: The study that they are about.
            controls: The panel's controls.
            commands: By command, such as `check`, or by flag: the label of what does the same.
        """
        self._study = study
        self._controls = [each for each in controls if not each.is_shortcut]
        self._commands = commands
        self._original = text
        self._named: list[Control] = []
        self.needs_file = False
        for pattern in _WITH_TABLE:
            text = _replace(pattern, self._for_setting, text)
        text = _replace(_TABLE, self._for_table, text)
        text = _replace(_ALONE, self._for_key, text)
        text = _replace(_COMMAND, self._for_command, text)
        text = re.sub(r"\bAdd (?=“)", "Set ", text)
        text = re.sub(r"\badd (?=“)", "set ", text)
        self.text = self._with_layer_names(text)
        self.control = next(iter(self._named), None)

    def _for_setting(self, found: Any) -> str:
        keys = (*found["table"].split("."), found["key"])
        name = ""
        if keys[0] in _NAMED and len(keys) > 2:
            name = keys[1]
            keys = (keys[0], "*", *keys[2:])
        if keys[0] == "groups" and keys[-1] == "students":
            keys = ("students",)
        control = next((each for each in self._controls if _sets(each.pattern, keys)), None)
        is_only_for_blanks = keys[-1] == "replace" and '""' not in found[0]
        if control is None or is_only_for_blanks:
            return str(found[0])
        label = self._label(control, found["value"])
        has_several = len(self._study.get((keys[0],)) or ()) > 1
        return f"{label} ({name})" if name and "*" in control.pattern and has_several else label

    def _for_table(self, found: Any) -> str:
        keys = tuple(found["table"].split("."))
        next_word = re.match(rf" {_KEY}( =)?", found.string[found.end() :])
        has_key = next_word and re.search("[_=]", next_word[0])
        if keys[0] == "scenarios" and keys[1:] and not has_key:
            return f"“{keys[1]}”"
        table = {("travel",): ROLES["roads"], ("years",): ("years", "forecast", "path")}
        own = [each for each in self._controls if each.pattern == table.get(keys, keys)]
        is_other_key_of_travel = keys == ("travel",) and next_word
        if has_key or is_other_key_of_travel or not own:
            self.needs_file = True
            return str(found[0])
        return self._label(own[0], None)

    def _for_key(self, found: Any) -> str:
        key = found["key"]
        is_marked = found["open"] or found["value"] or "_" in key
        is_field = not (found["value"] or found["open"]) and self._is_field(key)
        if not is_marked or is_field or re.fullmatch(_TABLE, found[0]):
            return str(found[0])
        own = [each for each in self._controls if each.pattern[-1] == key or _is_rule(each, key)]
        if key in _OF_ANY_FILE:
            own = [each for each in own if self._is_about(each.pattern[:-1])]
        rules = [each for each in own if _is_rule(each, key)]
        # Of the other controls that end in a key, the key alone means the least deep.
        control = rules[0] if rules else min(own, key=lambda each: len(each.pattern), default=None)
        if control:
            return self._label(control, found["value"])
        if found["open"] or found["value"]:
            self.needs_file = True
        return str(found[0])

    def _for_command(self, found: Any) -> str:
        label = self._commands.get(found["command"] or found["flag"])
        return f"“{label}”" if label else str(found[0])

    def _label(self, control: Control, value: str | None) -> str:
        """A control's label, with any value that the user could type into it."""
        self._named.append(control)
        if value == '""':
            return f"“{control.label}” = {tr('none')}"
        numbers = (value or "").strip("[]").split(", ")
        if not all(re.fullmatch(r"-?\d+(\.\d+)?", number) for number in numbers):
            return f"“{control.label}”"
        typed = [as_typed(float(number), is_percent=control.is_percent) for number in numbers]
        between = f" {tr('to')} "
        return f"“{control.label}” = {between.join(typed)}"

    def _is_field(self, name: str) -> bool:
        layers = filter(None, map(self._study.layer, ROLES))
        return any(layer.fields().indexOf(name) >= 0 for layer in layers)

    def _is_about(self, table: Keys) -> bool:
        file = self._study.file_of((*table, "path")) if table in ROLES.values() else None
        return file is not None and file.name in self._original

    def _with_layer_names(self, text: str) -> str:
        for role in ROLES:
            file = self._study.file(role)
            layer = self._study.own_layer(role) or self._study.layer(role)
            if file and layer:
                alone = rf"(?<![\w/\\]){re.escape(file.name)}"
                text = layer.name().join(re.split(alone, text))
        return text


def _replace(pattern: str, change: Any, text: str) -> str:
    """Change each match of a pattern that is not within quotes."""
    return re.sub(
        f"(?P<quoted>{_QUOTED})|{pattern}", lambda found: found["quoted"] or change(found), text
    )


def _sets(pattern: Keys, keys: Keys) -> bool:
    """Whether a control sets a key, a part of it, or as for a subsidy one entry of it."""
    if pattern[: len(keys)] == keys:
        return True
    return pattern[-1] == "subsidy" and keys[:-1] == pattern


def _is_rule(control: Control, key: str) -> bool:
    return control.pattern[:3] == ("scenarios", "*", key)
