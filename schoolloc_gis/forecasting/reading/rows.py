"""The steps from a history's table to one row of counts for each id and year."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.forecasting.reading import grades, keys, shapes, total_rows
from schoolloc_gis.forecasting.reading.cells import count_columns, with_decimal_mark
from schoolloc_gis.forecasting.reading.grade_names import AGE
from schoolloc_gis.forecasting.reading.total_column import check_total, total_of
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import words_of
from schoolloc_gis.study.readers.years import read_years


@dataclass(frozen=True)
class Rows:
    """A history's counts, with one row for each id and year.

    Attributes:
        ids: By row.
        years: By row.
        counts: By row, and grade or age.
        names: By grade or age.
        is_student: By grade or age: whether it counts.
    """

    ids: list[str]
    years: Ints
    counts: Floats
    names: list[str]
    is_student: Bools


@dataclass(frozen=True)
class _Columns:
    """The columns of counts, and by column its weight in each grade or age."""

    columns: list[str]
    weights: Floats
    names: list[str]
    is_student: Bools


def read_rows(
    table: Table, stated: Sequence[str], ages: str | None, year: int | None, findings: Findings
) -> Rows:
    """Read rolls by grade, or children by age, as one row for each id and year.

    Args:
        table: The history as it was published.
        stated: The columns of grades that the user named, youngest first, or none to find them.
        ages: The students' ages, such as `6-11`, if the counts are of residents by age.
        year: The year of all the counts, if the table does not say.
        findings: Receives any warning, and what is assumed.
    """
    table = _tidied(table, stated, year, findings)
    found = _by_age(table, ages, findings) if ages else _by_grade(table, stated, findings)
    total = None if ages else total_of(table, found.columns)
    table = with_decimal_mark(table, found.columns, total, findings)
    by_row = count_columns(table, found.columns, findings) @ found.weights
    first, place = keys.places_of(table, table.named["year"])
    counts = np.zeros((len(first), len(found.names)))
    np.add.at(counts, place, by_row)
    places = table.rows(first)
    years = read_years(places)
    is_kept = ~total_rows.unlabelled_totals(places, years, counts, findings)
    column = str(table.id_column)
    ids = places.text(column).to_numpy()
    if (is_blank := (ids == "") & is_kept).any():
        remedy = Message("Fill it in") + table.remedy(
            Message("leave those rows out"), f"filter={column}!="
        )
        raise places.fault(column, is_blank, Message("needs an id in every row"), remedy + ".")
    if total:
        students = by_row.sum(axis=1)[is_kept[place]]
        check_total(table.rows(is_kept[place]), total, students, bool(stated), findings)
    return Rows(list(ids[is_kept]), years[is_kept], counts[is_kept], found.names, found.is_student)


def _tidied(table: Table, stated: Sequence[str], year: int | None, findings: Findings) -> Table:
    """The table with an id, a year, a column for each grade, and no rows that are called totals."""
    _require_rows(table)
    table = shapes.with_years(table, year, stated, findings)
    grade = shapes.grade_column(table)
    within = [table.named["year"], *filter(None, [grade])]
    table = total_rows.without_labelled_totals(keys.with_id(table, within), findings)
    _require_rows(table)
    table = keys.one_row_each(_with_plain_years(table, findings), within, findings)
    if table.id_column not in (table.named.get("id"), table.find(column_names.PLACE_ID[:1])):
        findings.assume(
            "history_id",
            "{file}: the ids are taken from {column}.",
            file=table.label,
            column=str(table.id_column),
        )
    return shapes.widened(table, grade, findings) if grade else table


def _require_rows(table: Table) -> None:
    if not len(table):
        raise InputError(
            Message(
                "{file}: has no rows of schools or zones. Check that it is the right file.",
                file=table.label,
            )
        )


def _with_plain_years(table: Table, findings: Findings) -> Table:
    column = table.named["year"]
    years = read_years(table)
    latest = int(years.argmax())
    if (written := table.text(column).iloc[latest]) != str(years[latest]):
        findings.assume(
            "year_read",
            "{file}: '{written}' is taken as the year {year}, and the others likewise.",
            file=table.label,
            written=written,
            year=str(years[latest]),
        )
    return keys.with_column(table, column, years)


def _by_grade(table: Table, stated: Sequence[str], findings: Findings) -> _Columns:
    if stated:
        found = grades.stated_grades(table, stated)
    else:
        taken = (table.id_column, table.named["year"], *keys.naming_columns(table))
        found = grades.find_grades(table, [c for c in table.columns if c not in taken], findings)
    columns = grades.columns_of(found)
    weights = np.array([[column in own for own in found.values()] for column in columns], float)
    return _Columns(columns, weights, list(found), np.ones(len(found), bool))


def _by_age(table: Table, ages: str, findings: Findings) -> _Columns:
    limits = re.fullmatch(r"\s*(\d\d?)\s*\W\s*(\d\d?)\s*", ages)
    if not limits or int(limits[1]) > int(limits[2]):
        raise InputError(
            Message("--ages is '{ages}'. Give the youngest and the oldest, as in 6-11.", ages=ages)
        )
    youngest = int(limits[1])
    oldest = int(limits[2])
    bands = {
        column: range(int(found[1]), int(found[2] or found[1]) + 1)
        for column in table.columns
        if (found := AGE.fullmatch(words_of(column))) and int(found[1]) <= oldest
    }
    held = sorted(age for band in bands.values() for age in band if age <= oldest)
    if held != list(range(min([*held, youngest]), oldest + 1)):
        raise InputError(
            Message(
                "{file}: needs each age up to {oldest} once, in columns such as age_6 or age_6_9, "
                "but has {columns}. Rename or delete columns, or correct --ages.",
                file=table.label,
                oldest=oldest,
                columns=listing(bands, 30) or Message("none"),
            )
        )
    if wide := [column for column, band in bands.items() if len(band) > 1]:
        findings.assume(
            "age_bands",
            "The children in {columns} are spread evenly over their ages.",
            columns=listing(wide),
        )
    every = np.array(held)
    spread = np.array([np.isin(every, band) / len(band) for band in bands.values()])
    names = [f"age_{age}" for age in held]
    return _Columns(list(bands), spread, names, every >= youngest)
