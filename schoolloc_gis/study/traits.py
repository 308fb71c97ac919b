"""Columns that describe a school without swaying families: its kind, condition and the like."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold, words_of
from schoolloc_gis.study.settings.sources import SchoolSettings

MOST_CODES = 12
# Larger whole numbers are codes only if this many schools share each, on average.
_SCHOOLS_PER_CODE = 3


def read_labels(table: Table, named: str | None, key: str, is_open: Bools) -> list[str]:
    """By row: its text in a column, or "" where that is blank or is not wanted.

    Args:
        table: The schools.
        named: The column that the user named, if any.
        key: The key of `[schools]` that names it, for messages.
        is_open: By row: whether its text is wanted.
    """
    labels = np.full(len(table), "", object)
    if column := table.choose(named, key, ()):
        is_given = is_open & ~table.is_blank(column)
        labels[is_given] = _one_spelling(table.text(column)[is_given].tolist())
    return labels.tolist()


def read_boards(table: Table, named: str | None, is_open: Bools) -> list[str]:
    """By row: the body that runs the school, or "".

    Args:
        table: The schools.
        named: The column that the user named. With None, one with a usual name is looked for.
        is_open: By row: whether it is a school today.
    """
    return read_labels(table, table.choose(named, "board", column_names.BOARD), "board", is_open)


def read_compare_by(
    table: Table, is_open: Bools, source: SchoolSettings, findings: Findings
) -> np.ndarray:
    """By row and column of `compare_by`: a category or a share. None where no school stands.

    Args:
        table: The schools.
        is_open: By row: whether it is a school today.
        source: `[schools]`, which names the columns.
        findings: Receives any warning, and what is assumed.
    """
    values = np.full((len(table), len(source.compare_by)), None)
    schools = table.rows(is_open)
    for place, name in enumerate(source.compare_by):
        with findings.collecting():
            column = table.require(name, "[schools] compare_by")
            values[is_open, place] = _categories_or_shares(schools, column, source, findings)
    return values


def with_blanks(values: np.ndarray) -> np.ndarray:
    """Values by site and column, with each None as "" among categories and NaN among shares."""
    filled = values.copy()
    for column in filled.T:
        has_text = any(isinstance(value, str) for value in column)
        column[np.array([value is None for value in column], bool)] = "" if has_text else np.nan
    return filled


def _categories_or_shares(
    table: Table, column: str, source: SchoolSettings, findings: Findings
) -> np.ndarray:
    """By row: text throughout, or else floats from 0 to 1 throughout."""
    texts = table.text(column)
    is_blank = table.is_blank(column)
    has_sign = bool(texts.str.endswith("%").any())
    bare = replace(table, frame=table.frame.assign(**{column: texts.str.rstrip("% \xa0")}))
    numbers = (bare if has_sign else table).parse(column, ".,")
    is_number = np.isfinite(numbers)
    is_named_share = re.search(column_names.LIKE_A_SHARE, words_of(column)) is not None
    is_text = is_number.sum() <= (~is_blank).sum() / 2 and not (is_named_share and is_number.any())
    if is_text or (not has_sign and not is_named_share and _are_codes(numbers[is_number])):
        if not is_text:
            findings.assume(
                "compare_by_codes",
                "{file}: the numbers in {column} are read as categories.",
                file=table.label,
                column=column,
            )
        # Registers write "None" for a school of no faith, which is a category like any other.
        is_given = ~is_blank | (texts.str.lower() == "none").to_numpy(bool)
        categories = np.full(len(table), "", object)
        categories[is_given] = _one_spelling(texts[is_given].tolist())
        return categories

    # `replace` gives counts, which cannot stand for a share: a suppressed share is unknown.
    is_unknown = is_blank | texts.isin(list(source.replace)).to_numpy(bool)
    if (bad := ~is_unknown & ~((numbers >= 0) & (numbers <= 100))).any():
        raise table.fault(
            column,
            bad,
            Message("is in [schools] compare_by, which takes categories, shares or percentages"),
            Message(
                "Leave an unknown share blank. List a count of students in [schools] needs instead."
            ),
        )
    if has_sign or (numbers > 1).any():
        findings.assume(
            "compare_by_percentages",
            "{file}: {column} is read as percentages.",
            file=table.label,
            column=column,
        )
        return (numbers / 100).astype(object)
    findings.assume(
        "compare_by_shares",
        "{file}: {column} is read as shares from 0 to 1.",
        file=table.label,
        column=column,
    )
    return numbers.astype(object)


def _are_codes(numbers: Floats) -> bool:
    """Whether some numbers are a few whole ones, which are small or else often repeated."""
    distinct = np.unique(numbers)
    if (distinct % 1 != 0).any() or len(distinct) > MOST_CODES + 1:
        return False
    return bool(distinct.max() <= MOST_CODES or _SCHOOLS_PER_CODE * len(distinct) <= len(numbers))


def _one_spelling(texts: list[str]) -> list[str]:
    """The texts, with those that differ only in case, accents or spaces spelt the commonest way."""
    tidy = [" ".join(text.split()) for text in texts]
    counts = Counter(tidy)
    spellings: dict[str, str] = {}
    # A tie goes by the alphabet, so that the order of the rows does not matter.
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        spellings.setdefault(fold(text), text)
    return [spellings[fold(text)] for text in tidy]
