"""Changing a study file for the plugin's panel, keeping its other keys and its comments."""

import json
import tomllib
from collections.abc import Iterator, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from schoolloc_gis.bridge.compose import groups_for, typed_number
from schoolloc_gis.bridge.level_edits import LEVEL_FIELDS, level_changes
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.safe_folder import replacing_file
from schoolloc_gis.study.readers.study_file import parse_settings, read_settings, study_text
from schoolloc_gis.study.settings.relocation import as_written, path_from, with_paths

Change = tuple[list[str], Any]
"""The names that lead to a key, and its value. None takes it out. A value may also be
`{"typed": text}`, with `"percent"` if it is one, or `{"file": path}`. The key `students` takes
the zones' columns, and makes the groups."""


def apply_changes(study: Path, changes: list[Change], language: str = "en") -> dict[str, Any]:
    """Change a study file, or start one, and give its content. A refused change changes nothing."""
    if study.exists():
        read_settings(study, Findings())  # a file that is not valid gets the usual message
    document = tomlkit.parse(study_text(study, Findings()) if study.exists() else "")
    for keys, value in changes:
        if keys == ["students"]:
            groups = groups_for(value or [], document.unwrap().get("groups", {}))
            _set(document, ["groups"], groups or None)
        else:
            _set(document, keys, _meant(value, keys, study.parent, language))
    # A guess brings its own levels, after its fields.
    of_levels = [keys for keys, _ in changes if keys in (*LEVEL_FIELDS, ["levels"])]
    if of_levels and of_levels[-1] in LEVEL_FIELDS:
        changed = parse_settings(document.unwrap(), study.name)
        for keys, value in level_changes(changed, study.parent):
            _set(document, keys, value)
    text = tomlkit.dumps(document)
    settings = parse_settings(tomllib.loads(text), study.name)
    if changes:
        with replacing_file(study) as draft:
            draft.write_text(text, encoding="utf-8")
    return _plain(as_written(settings))


def keep_fit(study: Path, fitted: Path) -> tuple[dict[str, Any], list[Change]]:
    """Put a calibration into its study. Gives the content, and the changes that undo that."""

    def content_of(file: Path) -> dict[str, Any]:
        settings = read_settings(file, Findings())
        return _plain(
            with_paths(settings, lambda path: path_from(study.parent, file.parent / path))
        )

    own = content_of(study)
    new = content_of(fitted)
    return apply_changes(study, list(_differences(own, new, []))), list(_differences(new, own, []))


def _plain(content: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(content, default=str))


def _differences(old: Any, new: Any, keys: list[str]) -> Iterator[Change]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), [*keys, key])
    elif old != new:
        yield keys, new


def _meant(value: Any, keys: list[str], folder: Path, language: str) -> Any:
    if isinstance(value, dict) and value.keys() == {"file"}:
        return path_from(folder, Path(value["file"]))
    if isinstance(value, dict) and value.keys() - {"percent"} == {"typed"}:
        place = f"[{'.'.join(keys[:-1])}] {keys[-1]}"
        number = typed_number(value["typed"].removesuffix("%"), place, language)
        if value.get("percent") and not 0 <= number <= 100:
            say = Language(language)
            raise InputError(
                say("{place} is {number:g}. Give 0 to 100.", place=place, number=number)
            )
        return round(number / 100, 12) if value.get("percent") else number
    return value


def _set(
    table: MutableMapping[str, Any],
    keys: list[str],
    value: Any,
    depth: int = 1,
    *,
    is_named: bool = False,
) -> None:
    """A table that is left empty goes too, unless it `is_named` by the user, as a scenario is."""
    key = keys[0]
    rest = keys[1:]
    if not rest:
        if value is None:
            table.pop(key, None)
        else:
            table[key] = _as_item(value, depth)
        return
    if not isinstance(table.get(key), Mapping):
        if value is None and key not in table:
            return
        # `roads = "file"` is short for a table with that path.
        table[key] = _as_item({"path": str(table[key])} if key in table else {}, depth)
    _set(table[key], rest, value, depth + 1, is_named=key in ("scenarios", "groups", "modes"))
    if not table[key] and not (depth == 2 and is_named):
        del table[key]


def _as_item(value: Any, depth: int) -> Any:
    """Tables at the top get headings, and those within them one line."""
    if not isinstance(value, dict):
        return value
    item = tomlkit.table() if depth == 1 else tomlkit.inline_table()
    for key, inner in value.items():
        item[key] = _as_item(inner, depth + 1)
    return item
