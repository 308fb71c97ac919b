"""Columns of the zones that the panel offers as each level's students, or as today's boundaries."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from schoolloc_gis.study.readers import column_names as usual
from schoolloc_gis.study.readers.identity import positions_among
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold, words_of

_MOST_NAMED_LEVELS = 6
_LEAST_SHARE = 0.8  # of a column's cells must be schools, or numbers, for it to be offered
# What levels are called, from the lowest up, and how many grades each usually has.
_USUAL_GRADES = {
    r"pre|nursery|kinder|infant|inicial|maternelle": 1,
    r"prim|[eé]l[eé]m|b[aá]sic|fundamental": 6,
    r"middle|junior|lower|coll[eè]ge": 3,
    r"high|senior|upper|m[eé]di[ao]|lyc[eé]e": 4,
    r"sec[ou]nd": 6,
}


def find_offers(zones: Table, schools: Table, id_column: str | None) -> dict[str, Any]:
    """What the panel can offer for two layers.

    Args:
        zones: The zones.
        schools: The schools.
        id_column: The schools' column of ids, if it is known.

    Returns:
        `boundaries`, the sets of the zones' columns that name schools. And if a column of the
        schools names levels that the zones' columns are called after: that `level_column`, its
        `levels`, and the sets of columns of `students`. A set has a column for each level.
    """
    zoning = [name for name in zones.columns if _names_schools(zones, name, schools, id_column)]
    for column in schools.columns:
        levels = named_levels(schools, column)
        families = _families(zones.columns, list(levels))
        if not families:
            continue
        return {
            "level_column": column,
            "levels": levels,
            "students": [
                family
                for family in families
                if all(name not in zoning and _holds_numbers(zones, name) for name in family)
            ],
            "boundaries": [family for family in families if set(family) <= set(zoning)],
        }
    return {"boundaries": [[name] for name in zoning]}


def named_levels(schools: Table, column: str) -> dict[str, dict[str, int]]:
    """The table `[levels]` for a column of a few names, such as `primary`. It is empty for others.

    A school with several levels has them joined by `;`.
    """
    cells = schools.text(column).unique()
    parts = (part.strip() for cell in cells for part in cell.split(";"))
    names = list({fold(part): part for part in parts if part}.values())
    are_words = all(re.search(r"[^\W\d]", name) for name in names)
    are_known = all(_rank(name) < len(_USUAL_GRADES) for name in names)
    are_ids = len(cells) == len(schools) and not are_known
    if are_ids or not (are_words and 1 < len(names) <= _MOST_NAMED_LEVELS):
        return {}
    grades = [*_USUAL_GRADES.values(), 1]
    return {name: {"grades": grades[_rank(name)]} for name in sorted(names, key=_rank)}


def _rank(level: str) -> int:
    """The position of a level's name in `_USUAL_GRADES`. Unknown names come after all of those."""
    for rank, pattern in enumerate(_USUAL_GRADES):
        if re.search(rf"\b(?:{pattern})", level.lower()):
            return rank
    return len(_USUAL_GRADES)


def _families(columns: list[str], levels: list[str]) -> list[list[str]]:
    """Each set of columns whose names differ only in the level, in the order of the levels."""
    by_pattern: dict[str, dict[str, str]] = defaultdict(dict)
    for level in levels:
        word = re.compile(rf"(?<![a-z]){re.escape(words_of(level))}(?![a-z])")
        for column in columns:
            pattern, count = word.subn("*", words_of(column))
            if count:
                by_pattern[pattern][level] = column
    return [list(own.values()) for own in by_pattern.values() if len(own) == len(levels)]


def _holds_numbers(table: Table, column: str) -> bool:
    return bool(np.isfinite(table.parse(column, ".,")).mean() >= _LEAST_SHARE)


def _names_schools(zones: Table, column: str, schools: Table, id_column: str | None) -> bool:
    """Whether a column of the zones mostly holds the schools' ids, or their names."""
    cells = zones.text(column)[~zones.is_blank(column)]
    if cells.nunique() < 2 or re.fullmatch("fid|id|schoolloc_row", column.lower()):
        return False
    for own in filter(None, (id_column, schools.find(usual.NAME))):
        known = list(schools.text(own).map(fold).unique())
        if (positions_among(cells.map(fold), known) >= 0).mean() >= _LEAST_SHARE:
            return True
    return False
