"""Columns that `init` knows by their values alone, and lists of those that it cannot decide on."""

import re
from collections.abc import Sequence

import numpy as np

from schoolloc_gis.findings import listing
from schoolloc_gis.study.readers import column_names as usual
from schoolloc_gis.study.readers.grade_columns import span_candidates
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import words_of

_VALUES_SHOWN = 3
_CODE_DIGITS = 5  # a count of students seldom has as many in every row
_LARGEST_USUAL_ROLL = 5_000
_FIRST_YEAR = 1500
_MOST_CATEGORIES = 8
_MOST_LISTED = 12
_LONGEST_VALUE = 40


def with_values(table: Table, columns: Sequence[str]) -> str:
    """Some columns, each with its first values, so that a reader can tell what they hold.

    Args:
        table: Any table.
        columns: Those to show.
    """
    shown = []
    for column in columns:
        values = [text for text in table.text(column).unique() if text]
        shown.append(f"{column} ({', '.join(values[:_VALUES_SHOWN])})")
    return listing(shown, 2 * _MOST_LISTED) or "none"


def numeric_codes(table: Table) -> list[str]:
    """The columns of digits that are codes: with leading zeros, or all long and of one length."""
    found = []
    for column in _apart_from_positions(table):
        texts = table.text(column)
        lengths = texts.str.len()
        is_long = lengths.min() == lengths.max() >= _CODE_DIGITS
        is_count = re.search(f"{usual.LIKE_PEOPLE}|{usual.LIKE_A_ROLL}", words_of(column))
        is_code = texts.str.match(r"0\d").any() or (is_long and not is_count)
        if is_code and texts.str.fullmatch(r"\d+").all():
            found.append(column)
    return found


def unique_columns(table: Table) -> list[str]:
    """The columns that could be ids, as every row has a value of its own."""
    texts = {column: table.text(column) for column in _apart_from_positions(table)}
    return [column for column, own in texts.items() if own.is_unique and (own != "").all()]


def possible_rolls(table: Table, columns: Sequence[str]) -> list[str]:
    """Those of some columns of numbers that could count a school's students.

    Args:
        table: The schools.
        columns: Their columns of numbers, in the order that the answer keeps.
    """
    known = (*usual.SITE_ID, *usual.FEE, *usual.PERFORMANCE, *usual.BUDGET, "schoolloc_row")
    others = {*numeric_codes(table), *(table.find([name]) for name in known)}
    found = []
    for column in set(columns).intersection(_apart_from_positions(table)) - others:
        values = table.parse(column, ".,")
        is_other = re.search(usual.LIKE_AN_ID, words_of(column))
        is_other = is_other or (
            re.search(usual.LIKE_A_YEAR, words_of(column)) and np.nanmin(values) > _FIRST_YEAR
        )
        if not is_other and np.nanmax(values) > 1 and np.nanmedian(values) < _LARGEST_USUAL_ROLL:
            found.append(column)
    return sorted(found, key=columns.index)


def category_lines(table: Table, taken: Sequence[str | None]) -> list[str]:
    """A comment for each column of a few values, any of which may be a status or a sector.

    Args:
        table: The schools.
        taken: The columns whose meaning is known already.
    """
    lines = []
    spans = {column for own in span_candidates(table.columns) for column in own}
    for column in [c for c in _apart_from_positions(table) if c not in spans]:
        texts = table.text(column)
        counts = texts.value_counts().sort_index()
        is_category = len(counts) < len(table) and texts.str.fullmatch(r"\d?").all()
        is_category |= bool(np.isnan(table.parse(column, ".,")).all())
        if column not in taken and is_category and 1 < len(counts) <= _MOST_CATEGORIES:
            values = (f"{count:,} '{text[:_LONGEST_VALUE]}'" for text, count in counts.items())
            lines.append("#   " + " ".join(f"{column}: {listing(values)}".split()))
    # Words say more than codes.
    return sorted(lines, key=lambda text: not re.search(r"'[^\W\d]", text))[:_MOST_LISTED]


def _apart_from_positions(table: Table) -> list[str]:
    places = [
        table.find(own) for own in (usual.LONGITUDE, usual.LATITUDE, usual.X, usual.Y, usual.WKT)
    ]
    return [column for column in table.columns if column not in places]
