"""Keeping `[levels]` in step with the fields of grades or spans that are chosen in the panel."""

from pathlib import Path
from typing import Any

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.found_levels import levels_of_spans
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.grade_columns import holds_ages, lowest_first
from schoolloc_gis.study.settings.schema import Settings

LEVEL_FIELDS = (["schools", "grades"], ["schools", "levels"])
_NUMBERING = ("first_grade", "first_age")


def level_changes(settings: Settings, folder: Path) -> list[tuple[list[str], Any]]:
    """What else must change in a study, now that one of `LEVEL_FIELDS` has.

    Args:
        settings: The study, with that change.
        folder: What its paths are relative to.
    """
    source = settings.schools
    # The panel lists fields in the layer's order, which may be g1, g10, g2.
    spans = lowest_first([name for name in source.levels or () if name])
    changes: list[tuple[list[str], Any]] = [
        (["schools", key], columns)
        for key, columns in (("grades", lowest_first(source.grades)), ("levels", spans))
        if columns and columns != getattr(source, key)
    ]
    # Levels that have only a number of grades were cut from spans. Any others are the user's own.
    is_cut = all(level.model_fields_set <= {"grades"} for level in settings.levels.values())
    if (source.grades and not settings.levels) or not (source.grades or is_cut):
        return changes
    if source.grades or not spans:
        if holds_ages(spans):
            # They were counted from the first age, which goes with the levels.
            changes.append((["schools", "levels"], None))
        return [*changes, *((["schools", key], None) for key in _NUMBERING), (["levels"], None)]
    table = Files(folder, Findings()).open(source, "[schools]")
    found = levels_of_spans(table, [table.require(name, "[schools] levels") for name in spans[:2]])
    if found is None and settings.levels:
        return changes  # the field may hold the levels' names
    if found is None or len(spans) > 2:
        raise InputError(
            Message(
                "{file}: no spans of grades are in {spans}. Choose one field with values such as "
                "K-5, or two: the lowest grade or age, and the highest.",
                file=table.label,
                spans=listing(spans),
            )
        )
    numbering = [(["schools", key], found.schools.get(key)) for key in _NUMBERING]
    return [*changes, *numbering, (["levels"], found.levels)]
