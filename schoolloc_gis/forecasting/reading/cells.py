"""The counts in a history's cells, whose decimal mark is decided from the whole table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.table import Table

_NOT_TAUGHT = ("†", "\u2013", "\u2014")  # the first is NCES's "not applicable"
_DOUBTFUL = r"[1-9]\d{0,2}[.,]\d{3}"
_ROUNDING = 1.0  # students


def count_columns(table: Table, columns: Sequence[str], findings: Findings) -> Floats:
    """By row and column: the students. A blank is a grade that the school does not have.

    Args:
        table: The history.
        columns: Its columns of counts.
        findings: Receives any warning, and what is assumed.
    """
    signs = [sign for sign in _NOT_TAUGHT if sign not in (table.replacements or {})]
    cells = table.frame[list(columns)]
    frame = table.frame.copy()
    frame[list(columns)] = cells.mask(cells.isin(signs))
    table = replace(table, frame=frame)
    counts = [read_counts(table, column, None, findings, blank_ok=True) for column in columns]
    return np.nan_to_num(np.column_stack(counts))


def rough_counts(table: Table, columns: Sequence[str]) -> Floats:
    """By row and column: the students, with 0 for any fault. They only show what a column is."""
    counts = np.column_stack([table.parse(each, ".,") for each in columns])
    return np.nan_to_num(counts, posinf=0, neginf=0)


def has_numbers(table: Table, column: str) -> bool:
    """Whether any cell of a column is a number."""
    cells = table.frame[column]
    # Most columns show it in their first cell, and a history's are asked many times.
    if len(cells) and str(cells.iloc[0]).isdecimal():
        return True
    return bool(np.isfinite(table.parse(column, ".,")).any())


def agrees(counts: Floats, totals: Floats) -> Bools:
    """Where counts are their totals, but for rounding."""
    return np.abs(counts - totals) < _ROUNDING


def with_decimal_mark(
    table: Table, columns: Sequence[str], total: str | None, findings: Findings
) -> Table:
    """The table with its decimal mark set, if all its counts together show which it is.

    One column of values like `1.020` cannot show that.

    Args:
        table: The history.
        columns: Its columns of counts.
        total: The column that they should add up to, if any.
        findings: Receives any warning, and what is assumed.
    """
    if table.decimal:
        return table
    every = [*columns, *filter(None, [total])]
    cells = pd.unique(table.frame[every].to_numpy(object).ravel())
    texts = pd.Series([cell.strip() for cell in cells if isinstance(cell, str)], dtype=object)
    doubtful = texts[texts.str.fullmatch(_DOUBTFUL).astype(bool)]
    marks = set(doubtful.str[-4])
    if len(marks) != 1:
        return table
    (mark,) = marks
    other = "." if mark == "," else ","
    if texts.drop(doubtful.index).str.fullmatch(rf"\d*[{mark}]\d+").any():
        return replace(table, decimal=mark)
    as_thousands = replace(table, decimal=other)
    fits = [_rows_that_add_up(replace(table, decimal=own), columns, total) for own in (other, mark)]
    if fits[0] < fits[1]:
        return replace(table, decimal=mark)
    # What writes 980 with no decimals would not write 1.020 for a number near 1.
    has_idle_zero = doubtful.str.endswith("0").any() and texts.str.fullmatch(r"[1-9]\d*").any()
    has_other_decimals = texts.str.fullmatch(rf"[\d{mark}]*[{other}]\d+").any()
    if fits[0] > fits[1] or has_idle_zero or has_other_decimals or table.likely_decimal == other:
        findings.assume(
            "thousands_mark",
            "{file}: '{written}' is read as {number}.",
            file=table.label,
            written=doubtful.iloc[0],
            number=doubtful.iloc[0].replace(mark, ""),
        )
        return as_thousands
    return table


def _rows_that_add_up(table: Table, columns: Sequence[str], total: str | None) -> int:
    if total is None:
        return 0
    counts = rough_counts(table, columns).sum(axis=1)
    return int(agrees(counts, rough_counts(table, [total])[:, 0]).sum())
