"""The schools' counts of students whose funding follows them, as for poverty or language."""

import re

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import words_of
from schoolloc_gis.study.settings.sources import SchoolSettings

_KEY = "[schools] needs"


def read_needs(
    table: Table, rolls: Floats, is_open: Bools, source: SchoolSettings, findings: Findings
) -> Floats:
    """By row and need: the students who have it. NaN where blank, and 0 where no school stands.

    Args:
        table: The schools' file.
        rolls: By row: all the school's students, or NaN.
        is_open: By row: whether it is a school today.
        source: The settings that name the columns.
        findings: Where problems and warnings go.
    """
    columns = [table.require(name, _KEY) for name in source.needs]
    if repeated := sorted({column for column in columns if columns.count(column) > 1}):
        raise InputError(
            Message(
                "{key} lists {columns} twice. List each column once.",
                key=_KEY,
                columns=listing(repeated),
            )
        )
    needs = np.zeros((len(table), len(columns)))
    schools = table.rows(is_open)
    for need, column in enumerate(columns):
        with findings.collecting():
            needs[is_open, need] = _read_need(schools, column, rolls[is_open], source, findings)
    return needs


def _read_need(
    table: Table, column: str, rolls: Floats, source: SchoolSettings, findings: Findings
) -> Floats:
    if (has_sign := table.text(column).str.endswith("%").to_numpy(bool)).any():
        raise _not_counts(table, column, has_sign)
    # Checked first, because a share such as 0.125 is no clear count at all.
    loose = table.parse(column, ".,")
    largest = np.nan_to_num(loose).max(initial=0)
    is_fraction = loose % 1 > 0
    is_named_share = re.search(column_names.LIKE_A_SHARE, words_of(column)) is not None
    if (is_fraction.any() and largest <= 1) or (is_named_share and 0 < largest <= 100):
        raise _not_counts(table, column, loose > 0)

    counts = read_counts(table, column, source.replace, findings, blank_ok=True)
    if (is_blank := np.isnan(counts)).any():
        findings.warn(
            "needs_blank",
            "{file}: {column} is blank for {ids}. They count as having no such students, and are "
            "left out of any fit to the budgets. Write 0 where there are none.",
            file=table.label,
            column=column,
            ids=listing(table.name_rows(is_blank)),
        )
    if (is_above := counts > rolls).any():
        findings.warn(
            "needs_above_roll",
            "{file}: {column} is above the school's roll: {cells}. It must count students, of the "
            "same grades and year as the roll, and not be a percentage or a sum of money.",
            file=table.label,
            column=column,
            cells=table.quote_cells(column, is_above),
        )
    elif largest <= 100 and is_fraction.sum() > (~is_blank).sum() / 2:
        findings.warn(
            "needs_like_percentages",
            "{file}: {column} is read as counts of students, but looks like percentages: {cells}. "
            "If it is, multiply it by the roll and divide by 100.",
            file=table.label,
            column=column,
            cells=table.quote_cells(column, is_fraction),
        )
    return counts


def _not_counts(table: Table, column: str, rows: Bools) -> InputError:
    return table.fault(
        column,
        rows,
        Message(
            "is in {key}, which takes counts of students, but it holds shares or percentages",
            key=_KEY,
        ),
        Message(
            "Turn them into counts with each school's roll, or list the column in [schools] "
            "compare_by instead."
        ),
    )
