"""What `check` finds, each with the layer and the features that it is about."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, Listed, Note
from schoolloc_gis.languages import translate
from schoolloc_gis.messages import Message, values_of
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.naming import ABOUT_ZONES
from schoolloc_gis.pipeline.start import check_study
from schoolloc_gis.progress import Progress
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.study_file import read_settings
from schoolloc_gis.study.readers.table import Table

_ROLES = ("zones", "schools", "candidates")


class _Layer(NamedTuple):
    """One of the panel's layers.

    Attributes:
        table: All the rows of its file, whatever its filter.
        naming_columns: Its columns of ids and of names, by which messages call a row.
    """

    table: Table
    naming_columns: list[str]


def list_findings(study: Path, language: str, progress: Progress) -> dict[str, Any]:
    """Problems, warnings and assumptions, and the totals if there is no problem.

    Args:
        study: The study file.
        language: The code of the language to give them in, such as `es`.
        progress: Is told how far the check is.
    """
    check, findings = check_study(study, {}, progress)
    say = Language(language)
    layers = _open_layers(study)
    found = [
        {
            "kind": "problem",
            "text": translate(problem, language),
            "rows": _rows_named(problem, _layers_named(problem, layers), is_about_zones=False),
        }
        for problem in check.problems
    ]
    for kind, notes in (("warning", findings.warnings), ("assumption", findings.assumptions)):
        for note in notes:
            text = str(note)
            searched = _layers_named(text, layers) or layers
            rows = _rows_named(text, searched, is_about_zones=bool(ABOUT_ZONES.search(note.key)))
            found.append({"kind": kind, "text": _translated(note, say), "rows": rows})
    return {"findings": found, "totals": check.totals, "unlocked": check.unlocked_schools}


def _translated(note: Note, say: Language) -> str:
    """A note in the user's language, with any phrase among its values, such as "row 3"."""
    values = {
        name: translate(value, say.code) if isinstance(value, str) else value
        for name, value in note.values.items()
    }
    return say.note(replace(note, values=values).as_json())


def _open_layers(study: Path) -> dict[str, _Layer]:
    """By role: each layer that can be read."""
    layers = {}
    for role in _ROLES:
        with suppress(InputError):
            source = getattr(read_settings(study, Findings()), role)
            unfiltered = source.model_copy(update={"filter": {}})
            table = Files(study.parent, Findings()).open(unfiltered, f"[{role}]")
            usual_ids = column_names.ZONE_ID if role == "zones" else column_names.SITE_ID
            columns = (
                table.find([source.id] if source.id else usual_ids),
                table.find([source.name] if source.name else column_names.NAME),
            )
            layers[role] = _Layer(table, [column for column in columns if column])
    return layers


def _layers_named(message: str, layers: dict[str, _Layer]) -> dict[str, _Layer]:
    """The layers whose file is a message's field `file`."""
    files = list(values_of("file", message))
    return {role: layer for role, layer in layers.items() if layer.table.label in files}


def _features_listed(message: str) -> Iterator[set[str]]:
    """For each item of a message's field `ids`: the ids, names or row numbers that it may be."""
    for ids in values_of("ids", message):
        # A warning that comes from the cache of routes has kept only its text.
        items = ids.listed if isinstance(ids, Listed) else ids.partition(" … ")[0].split(", ")
        for item in items:
            if isinstance(item, Message):
                yield {item.values.get("row", item)}
            else:
                yield {item, item.partition(" (")[0]}


def _rows_named(
    message: str, layers: dict[str, _Layer], *, is_about_zones: bool
) -> dict[str, list[int]]:
    """By role: the positions in its file of the features that a message lists."""
    features = list(_features_listed(message))
    names = set[str]().union(*features)
    rows = {}
    for role, (table, naming_columns) in layers.items():
        is_named = np.array([f"row {row}" in names for row in table.frame.index], bool)
        for column in naming_columns:
            is_named |= table.text(column).isin(names).to_numpy()
        if is_named.any():
            rows[role] = np.flatnonzero(is_named).tolist()
    # More rows than items means that zones and schools share some ids.
    if len(rows) > 1 and sum(map(len, rows.values())) > len(features):
        return {role: own for role, own in rows.items() if (role == "zones") == is_about_zones}
    return rows
