"""Changing a study file for the plugin's panel, keeping its other keys and its comments."""

import json
import tomllib
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from schoolloc_gis.bridge.compose import groups_for, typed_number
from schoolloc_gis.bridge.level_columns import named_levels
from schoolloc_gis.bridge.level_edits import LEVEL_FIELDS, level_changes
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.safe_folder import replacing_file
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.study_file import parse_settings, read_settings, study_text
from schoolloc_gis.study.settings.relocation import as_written, path_from, with_paths
from schoolloc_gis.study.settings.schema import Settings

Change = tuple[list[str], Any]
"""The names that lead to a key, and its value. None takes it out. A value, or each of a list, may
also be `{"file": path}` or `{"typed": text}`. A typed percentage has `"percent"`, and `"most"` if
it may pass 100. The key `students` takes the zones' columns, and makes the groups."""
_GROUP_COLUMNS = {"students", "share"}


def apply_changes(study: Path, changes: list[Change], language: str = "en") -> dict[str, Any]:
    """Change a study file, or start one, and give its content. A refused change changes nothing.

    Args:
        study: The study file.
        changes: The changes, in order.
        language: That of any refusal.
    """
    document = _read(study)
    for keys, value in changes:
        if keys == ["students"]:
            _set_students(document, value or [], language)
        else:
            _set(document, keys, _meant(value, keys, study.parent, language))
    # A guess brings its own levels, after its fields.
    of_levels = [keys for keys, _ in changes if keys in (*LEVEL_FIELDS, ["levels"])]
    if of_levels and of_levels[-1] in LEVEL_FIELDS:
        changed = parse_settings(document.unwrap(), study.name)
        for keys, value in _level_changes(changed, study.parent):
            _set(document, keys, value)
    text = tomlkit.dumps(document)
    settings = parse_settings(tomllib.loads(text), study.name)
    if changes:
        _write(study, text)
    return _plain(as_written(settings))


def copy_study(study: Path, target: Path, carried: list[str]) -> dict[str, Any]:
    """Write a study file into another folder with its comments, and give the content there.

    Args:
        study: The study file.
        target: The new one.
        carried: The files and folders beside the study that go with it. Paths into these stay as
            they are, and all others are rewritten to lead to the same files as before.
    """
    folder = study.parent.resolve()

    def from_target(written: str) -> str:
        path = (folder / Path(written.replace("\\", "/")).expanduser()).resolve()
        if any(path.is_relative_to(folder / name) for name in carried):
            return path.relative_to(folder).as_posix()
        return path_from(target.parent, path)

    document = _read(study)
    settings = parse_settings(document.unwrap(), study.name)
    content = _plain(with_paths(settings, from_target))
    for keys, value in differences(_plain(as_written(settings)), content):
        _set(document, keys, value)
    _write(target, tomlkit.dumps(document))
    return content


def settings_seen_from(folder: Path, study: Path) -> dict[str, Any]:
    """The content of a study file, with paths that are relative to some folder."""
    settings = read_settings(study, Findings())
    return _plain(with_paths(settings, lambda path: path_from(folder, study.parent / path)))


def differences(old: Any, new: Any) -> list[Change]:
    """The changes that turn one study's content into another's."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [([], new)]
    return [
        ([key, *inner], value)
        for key in old | new
        for inner, value in differences(old.get(key), new.get(key))
    ]


def _read(study: Path) -> tomlkit.TOMLDocument:
    if not study.exists():
        return tomlkit.document()
    read_settings(study, Findings())  # a file that is not valid gets the usual message
    return tomlkit.parse(study_text(study, Findings()))


def _write(study: Path, text: str) -> None:
    with replacing_file(study) as draft:
        draft.write_text(text, encoding="utf-8")


def _plain(content: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(content, default=str))


def _set_students(document: tomlkit.TOMLDocument, columns: list[str], language: str) -> None:
    groups = document.unwrap().get("groups", {})
    with_settings = [name for name, group in groups.items() if set(group) - _GROUP_COLUMNS]
    if with_settings and not columns:
        say = Language(language)
        raise InputError(
            say(
                "With no column of students, these groups would lose their settings: {names}. "
                "Choose at least one as [groups] students.",
                names=listing(with_settings),
            )
        )
    _set(document, ["groups"], groups_for(columns, groups) or None)


def _level_changes(settings: Settings, folder: Path) -> list[Change]:
    """As `level_changes`, for a column that may hold names such as `primary` in place of spans."""
    try:
        return level_changes(settings, folder)
    except InputError:
        columns = settings.schools.levels or []
        if len(columns) != 1:
            raise
        table = Files(folder, Findings()).open(settings.schools, "[schools]")
        levels = named_levels(table, table.require(columns[0], "[schools] levels"))
        if not levels:
            raise
        return [(["levels"], levels)]


def _meant(value: Any, keys: list[str], folder: Path, language: str) -> Any:
    if isinstance(value, list):
        return [_meant(each, keys, folder, language) for each in value]
    if isinstance(value, dict) and value.keys() == {"file"}:
        return path_from(folder, Path(value["file"]))
    if isinstance(value, dict) and value.keys() - {"percent", "most"} == {"typed"}:
        return _typed(value, f"[{'.'.join(keys[:-1])}] {keys[-1]}", language)
    return value


def _typed(value: dict[str, Any], place: str, language: str) -> float:
    number = typed_number(value["typed"].removesuffix("%"), place, language)
    if not value.get("percent"):
        return number
    most = value.get("most", 100)
    if not 0 <= number <= most:
        say = Language(language)
        raise InputError(
            say("{place} is {number:g}. Give 0 to {most}.", place=place, number=number, most=most)
        )
    return round(number / 100, 12)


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
    _set(
        table[key],
        rest,
        value,
        depth + 1,
        is_named=key in ("scenarios", "groups", "modes", "levels"),
    )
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
