"""A history's column of all students, against which its grades are checked."""

from collections.abc import Sequence

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.forecasting.reading import grade_names as names
from schoolloc_gis.forecasting.reading.cells import agrees, has_numbers, rough_counts
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.table import Table

MOST_ROWS = 0.9  # published tables have a few rows that do not add up
_TOO_MANY = 1.05  # grades this far above their total count some students twice
ADVICE = Message("Name the grades, youngest first, as in --grades K1+K2,G1,G2, where + adds up.")


def total_of(table: Table, columns: Sequence[str]) -> str | None:
    """Of the table's other columns of all students, the one nearest to the sum of some columns."""
    if stated := table.named.get("students"):
        return None if stated in columns else stated
    totals = [c for c in table.columns if c not in columns and _is_total(table, c)]
    if not totals or not columns:
        return next(iter(totals), None)
    summed = rough_counts(table, columns).sum(axis=1, keepdims=True)
    return totals[int(np.abs(rough_counts(table, totals) - summed).sum(axis=0).argmin())]


def check_total(
    table: Table, total: str, students: Floats, is_stated: bool, findings: Findings
) -> None:
    """Warn where the grades do not add up to the total, and refuse them if far above it.

    Args:
        table: The history.
        total: Its column of all students.
        students: By row: the sum of its grades.
        is_stated: Whether the user chose the grades. They may then be only some of the total.
        findings: Receives any warning, and what is assumed.
    """
    stated = table.parse(total, ".,")
    is_off = np.isfinite(stated) & ~agrees(students, stated)
    if is_stated:
        is_off &= students > stated
    if not is_off.any():
        return
    is_known = np.isfinite(stated)
    summed = float(students[is_known].sum())
    whole = float(stated[is_known].sum())
    if summed > _TOO_MANY * whole and not is_stated:
        raise InputError(
            Message(
                "{file}: the columns that look like grades add up to {summed:,.0f} students over "
                "all years, but '{total}' to only {whole:,.0f}. {remedy}",
                file=table.label,
                summed=summed,
                total=total,
                whole=whole,
                remedy=ADVICE,
            )
        )
    findings.warn(
        "grades_miss_total",
        "{file}: over all years, the grades add up to {students:,.0f} students, and {column} to "
        "{total:,.0f}. Only the grades are forecast. They differ for: {ids}.",
        file=table.label,
        students=summed,
        column=total,
        total=whole,
        ids=listing(dict.fromkeys(table.name_rows(is_off)), 5),
    )


def _is_total(table: Table, column: str) -> bool:
    return names.is_total(column) and has_numbers(table, column)


def adds_up(table: Table, columns: Sequence[str], total: str | None) -> bool:
    """Whether some columns make up a total in nearly every row.

    Args:
        table: The history.
        columns: The columns to add up.
        total: The column to compare them with. With None, the answer is no.
    """
    if total is None or not columns:
        return False
    whole = rough_counts(table, [total])[:, 0]
    is_met = agrees(rough_counts(table, columns).sum(axis=1), whole)[whole > 0]
    return bool(is_met.size and is_met.mean() >= MOST_ROWS)
