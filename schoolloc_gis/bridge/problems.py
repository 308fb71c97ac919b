"""What `check` finds, each with the layer and the features that it is about."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.naming import ABOUT_ZONES
from schoolloc_gis.pipeline.start import check_study
from schoolloc_gis.progress import Progress
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.study_file import read_settings
from schoolloc_gis.study.readers.table import Table

_ROLES = ("zones", "schools", "candidates")
_ITEM = re.compile(r"(?<=[:,] )([^:,]+?)(?= has '| is blank| \(|, |\. |\.$| …|$)")


def list_findings(study: Path, language: str, progress: Progress) -> dict[str, Any]:
    """Problems, warnings and assumptions, and the totals if there is no problem."""
    (check, findings) = check_study(study, {}, progress)
    say = Language(language)
    tables = _tables(study)
    found = [
        {"kind": "problem", "text": text, **_features(text, text, "", tables)}
        for text in check.problems
    ]
    for kind, notes in (("warning", findings.warnings), ("assumption", findings.assumptions)):
        found += [
            {
                "kind": kind,
                "text": say.note(note.as_json()),
                **_features(str(note), note.values.get("ids", ""), note.key, tables),
            }
            for note in notes
        ]
    return {"findings": found, "totals": check.totals, "unlocked": check.unlocked_schools}


def _tables(study: Path) -> dict[str, tuple[Table, list[str | None]]]:
    """By role: all rows of its file, and the columns by which messages name them."""
    tables = {}
    for role in _ROLES:
        with suppress(InputError):
            source = getattr(read_settings(study, Findings()), role).model_copy(
                update={"filter": {}}
            )
            table = Files(study.parent, Findings()).open(source, f"[{role}]")
            usual = column_names.ZONE_ID if role == "zones" else column_names.SITE_ID
            tables[role] = (
                table,
                [
                    table.find([named] if named else names)
                    for named, names in ((source.id, usual), (source.name, column_names.NAME))
                ],
            )
    return tables


def _features(
    text: str, listing: Any, key: str, tables: dict[str, tuple[Table, list[str | None]]]
) -> dict[str, Any]:
    """By role, the positions in its file of the rows that a message lists."""
    written = getattr(listing, "listed", None) or _ITEM.findall(f": {listing}")
    names = {name for each in written for name in (each, each.partition(" (")[0])}
    own = {role: each for role, each in tables.items() if text.startswith(each[0].label)}
    rows = {}
    for role, (table, columns) in (own or (tables if key else {})).items():
        is_named = np.isin([f"row {row}" for row in table.frame.index], list(names))
        for column in filter(None, columns):
            is_named |= table.text(column).isin(names).to_numpy()
        rows[role] = np.flatnonzero(is_named).tolist()
    rows = {role: some for role, some in rows.items() if some}
    if len(rows) > 1 and len(written) < sum(map(len, rows.values())):  # zones and schools share ids
        rows = {
            role: some
            for role, some in rows.items()
            if (role == "zones") == bool(ABOUT_ZONES.search(key))
        }
    return {"rows": rows}
