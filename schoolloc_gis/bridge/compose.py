"""Study files for the plugin's dialogs."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.study.readers.numbers import DoubtfulMarkError, parse_numbers
from schoolloc_gis.study.readers.study_file import format_settings, parse_settings, read_settings
from schoolloc_gis.study.settings.relocation import as_written, path_from, set_key, with_paths
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.settings.section import as_list

# These describe the file that a dialog's layer replaces, and not the layer.
_FILE_KEYS = ("layer", "encoding", "x", "y", "crs")


def compose_study(form: dict[str, Any], folder: Path) -> str:
    """The text of a study in a folder: a `base` study file, if any, with the form's `changes`."""
    base = Path(form["base"])
    settings = read_settings(base, Findings()) if form["base"] else Settings()
    content = {"name": form["name"]} | with_paths(
        settings, lambda path: path_from(folder, base.parent / path)
    )
    changes = form["changes"]
    travel = content.setdefault("travel", {})
    if "travel.matrix.path" in changes:
        for key in ("roads", "gtfs", "friction", "land_cover", "barriers", "elevation"):
            travel.pop(key, None)
    elif changes.keys() & {"travel.roads.path", "travel.gtfs", "travel.friction"}:
        travel.pop("matrix", None)
    if "years.forecast.path" in changes:
        content["years"] = {
            key: own for key, own in content.get("years", {}).items() if key == "step"
        }
    if types := changes.get("types"):
        changes["types"] = {
            name: {key: typed_number(text, f"School types: {name}") for key, text in own.items()}
            for name, own in types.items()
        }
    for key, value in changes.items():
        table = set_key(content, key, value)
        for stale in _FILE_KEYS if key.endswith(".path") else ():
            table.pop(stale, None)
    if limits := form.get("limits"):
        scenarios = content.get("scenarios") or {"your_limits": {"safeguards": True}}
        content["scenarios"] = {name: _merged(own, limits) for name, own in scenarios.items()}
    if columns := form["students"]:
        content["groups"] = groups_for(columns, content.get("groups", {}))
    checked = as_written(
        parse_settings(
            {key: value for key, value in content.items() if value != {}}, Message("The dialog")
        )
    )
    return format_settings(
        checked, "Written by the QGIS plugin. To repeat it: schoolloc run study.toml --out results"
    )


def _merged(rules: dict[str, Any], limits: dict[str, Any]) -> dict[str, Any]:
    return rules | {
        key: rules.get(key, {}) | value if isinstance(value, dict) else value
        for key, value in limits.items()
    }


def groups_for(columns: list[str], groups: dict[str, Any]) -> dict[str, Any]:
    """A group for each column of students. One that the study has already keeps its settings."""
    known = {tuple(as_list(group.get("students", name))): name for name, group in groups.items()}
    names = [known.get((column,), column if len(columns) > 1 else "all") for column in columns]
    return {
        name: {
            key: own
            for key, own in groups.get(name, {}).items()
            if key != "share" or (column,) in known
        }
        | {"students": column}
        for name, column in zip(names, columns, strict=True)
    }


def typed_number(text: str, place: str, language: str = "en") -> float:
    """A number that was typed, read with the same care as a file's.

    Args:
        text: What was typed.
        place: What a refusal calls its setting.
        language: That of a refusal.
    """
    try:
        value = parse_numbers(pd.Series([text.strip()]), None)[0]
    except DoubtfulMarkError:
        value = math.nan
    if not math.isfinite(value):
        say = Language(language)
        raise InputError(
            say(
                "{place} has '{text}', which is no clear number. Write it without marks between "
                "thousands, as in 650000.",
                place=place,
                text=text,
            )
        )
    return int(value) if value.is_integer() else float(value)
