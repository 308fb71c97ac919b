"""The columns that `init` knows by their names: ids, names and counts of people."""

import re
from collections.abc import Sequence

import numpy as np

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.study import guess_columns as unsure
from schoolloc_gis.study.guess_layers import line
from schoolloc_gis.study.readers import column_names as usual
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import words_of


def columns_like(table: Table, pattern: str) -> list[str]:
    """The columns whose names match a pattern.

    Args:
        table: Any table.
        pattern: A regular expression, for names as `words_of` writes them.
    """
    return [column for column in table.columns if re.search(pattern, words_of(column))]


def naming_lines(table: Table, id_names: Sequence[str]) -> list[str]:
    """The lines for the columns of ids and of names.

    Args:
        table: Zones or schools.
        id_names: The usual names of their column of ids, the likeliest first.
    """
    texts = [column for column in table.columns if np.isnan(table.parse(column, ".,")).all()]
    options = [
        *filter(None, (table.find([name]) for name in id_names)),
        *columns_like(table, usual.LIKE_AN_ID),
        *unsure.numeric_codes(table),
        *texts,
    ]
    ids = [c for c in options if table.text(c).is_unique and not (table.text(c) == "").any()]
    if ids:
        lines = [line("id", ids[0])]
    elif unique := unsure.unique_columns(table):
        hint = f"rows are numbered. CHECK if the ids are in {unsure.with_values(table, unique)}"
        lines = [line("id", "", hint)]
    else:
        lines = [line("id", "", "no column is unique, so rows are numbered")]
    own = table.find(id_names) or next(iter(columns_like(table, "^identif")), None)
    if own and (not ids or ids[0] in texts) and 0.5 < table.text(own).nunique() / len(table) < 1:
        repeated = listing(table.text(own)[table.text(own).duplicated()].unique(), 5)
        lines = [line("id", own, f"REPEATED, so keep one row of each with a filter: {repeated}")]
    names = [
        *filter(None, [table.find(usual.NAME)]),
        *(c for c in columns_like(table, "name|^nom|nm$") if table.text(c).is_unique),
    ]
    return lines + [line("name", name) for name in names[:1]]


def count_columns(table: Table, columns: Sequence[str | None]) -> list[str]:
    """The columns that count people: wholes before parts, then those with none missing.

    Args:
        table: Any table.
        columns: Those to choose from, the likeliest first. None is skipped.
    """
    known = {
        c: np.isfinite(table.parse(c, ".,")).mean()
        for c in columns
        if c and not re.search(f"{usual.LIKE_A_RATIO}|{usual.LIKE_A_SUBSET}", words_of(c))
    }
    return sorted(
        (c for c in known if known[c] > 0.5),
        key=lambda c: (whole_of(c) != words_of(c), known[c] < 1),
    )


def whole_of(column: str) -> str:
    """A column's name with `*` for its sex or grade, which the parts of one count share."""
    return re.sub(usual.LIKE_A_PART, "*", words_of(column))


def parts_of(key: str, options: list[str]) -> list[str]:
    """The first option, or if that is one sex or grade, all the columns that go with it.

    Args:
        key: The setting that the columns are for. Only `capacity` never adds several up.
        options: From `count_columns`.
    """
    whole = whole_of(options[0])
    return [c for c in options if whole_of(c) == whole and key != "capacity"] or options[:1]


def count_line(key: str, table: Table, options: list[str]) -> str:
    """The line for a count, with its total and the other columns that it could be.

    Args:
        key: The setting that the line gives.
        table: The table that has the columns.
        options: From `count_columns`.
    """
    whole = whole_of(options[0])
    parts = parts_of(key, options)
    rest = [c for c in options if c not in parts]
    others = f"; or {listing(rest, 5)}" if rest else ""
    try:
        total = f"{sum(np.nansum(table.parse(c, table.likely_decimal)) for c in parts):,.0f} in all"
    except InputError:
        total = "its decimal mark is unclear"
    if len(parts) > 1:
        return line(key, parts, f"guessed: {total}{others}")
    doubt = "" if whole == words_of(parts[0]) else "CHECK that this is everyone, "
    return line(key, parts[0], f"guessed: {doubt}{total}{others}")
