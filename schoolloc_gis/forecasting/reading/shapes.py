"""Histories with a sheet or columns for each year, or a row for each grade, put in one shape."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.forecasting.reading import grade_names as names
from schoolloc_gis.forecasting.reading import keys
from schoolloc_gis.forecasting.reading.cells import count_columns, has_numbers, with_decimal_mark
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.given import open_given, parse_given
from schoolloc_gis.study.readers.spreadsheets import WORKBOOKS, sheet_names
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold, words_of
from schoolloc_gis.study.readers.years import parse_years, year_in_name

YEAR = "year counted"
"""The column of years, in a table that had none."""
_SECTION = Message("the history")
_ROLES = ("id", "year", "grade", "age", "students")
_LIKE_A_GRADE = (
    r"grade|grado|year|level|nivel|niveau|class|curso|serie|leerjaar|groep|klass|stufe|standard|"
    r"kelas|^(std|form)$"
)
_AGE_COLUMN = ("age", "edad", "idade", "leeftijd", "alter")
_MOST_GRADES = 60


def open_history(written: Path | pd.DataFrame, files: Files) -> Table:
    """Read a history. The sheets of a workbook that are named after years make one table."""
    if isinstance(written, pd.DataFrame):
        return open_given(written, _SECTION, files, _ROLES)
    given = parse_given(written, _SECTION, _ROLES)
    path = files.locate(str(given.source.path), _SECTION)
    is_workbook = path.suffix.lower() in WORKBOOKS and not given.source.layer
    sheets = sheet_names(path) if is_workbook else []
    years = parse_years(pd.Series(sheets, dtype=object))
    by_sheet = {name: year for name, year in zip(sheets, years, strict=True) if np.isfinite(year)}
    has_one_each = len(set(by_sheet.values())) == len(by_sheet)
    if not by_sheet or not has_one_each or len(by_sheet) < min(len(sheets), 2):
        return given.open(files, _SECTION)
    frames = []
    rows = []
    spelled: dict[str, str] = {}
    for sheet, year in by_sheet.items():
        source = given.source.model_copy(update={"layer": sheet})
        table = replace(given, source=source).open(files, _SECTION)
        _refuse_twins(table)
        if len(by_sheet) == 1 and _has_own_years(table):
            break
        frame = table.frame.rename(columns=lambda name: spelled.setdefault(_undated(name), name))
        rows += [Message("{row} of sheet {sheet}", row=row, sheet=sheet) for row in frame.index]
        frames.append(frame.assign(**{YEAR: int(year)}))
    files.findings.assume(
        "sheets_as_years",
        "{file}: these sheets are read: {sheets}.",
        file=table.label,
        sheets=listing(by_sheet),
    )
    if not frames:
        return table
    # An index of any other type would turn the messages into plain text.
    frame = pd.concat(frames).set_axis(pd.Index(rows, dtype=object))
    frame = frame.rename(columns=_without_year)
    named = {role: spelled[_undated(column)] for role, column in table.named.items()}
    return replace(table, frame=frame, named={"year": YEAR} | named)


def with_years(table: Table, year: int | None, stated: Sequence[str], findings: Findings) -> Table:
    """The table with a column of years: its own, or one made from its columns' names.

    Args:
        table: The history as it was published.
        year: The year of all the counts, if the user gave it.
        stated: The columns of grades that the user named. They are not searched for years.
        findings: Receives any warning, and what is assumed.
    """
    _refuse_twins(table)
    column = keys.year_column(table, is_stated=year is not None)
    if column is None:
        has_stated = bool(stated) and all(table.find([name]) for name in stated)
        dated = {} if has_stated else _dated_columns(table)
        if len(dated) > 1 or (dated and year is None):
            table = _stacked(table, dated, findings)
        elif year is not None:
            table = keys.with_column(table, YEAR, year)
        else:
            remedy = table.remedy(Message("name its column"), "year=COLUMN")
            raise InputError(
                Message(
                    "{file}: there is no column 'year'. Add it{remedy}. If all the counts are of "
                    "one year, give that with --year.",
                    file=table.label,
                    remedy=remedy,
                )
            )
    return replace(table, named={**table.named, "year": column or YEAR})


def grade_column(table: Table) -> str | None:
    """In a table with a row for each grade or age: the column that says which."""
    if stated := table.named.get("grade") or table.named.get("age"):
        return stated
    numeric = [c for c in names.read_grade_names(table.columns) if has_numbers(table, c)]
    if len(numeric) > 1 or sum(map(names.is_age, table.columns)) > 1:
        return None
    for column in table.columns:
        labels = list(table.text(column).unique())
        if column == table.named["year"] or not 1 < len(labels) <= _MOST_GRADES:
            continue
        grades = [name for name, own in names.read_grade_names(labels).items() if not own.rest]
        is_called_so = re.search(_LIKE_A_GRADE, words_of(column))
        has_words = any(re.match(r"(?i)(grade|year)\b|k$|kinder", name) for name in grades)
        is_place = column in keys.naming_columns(table)
        if 2 * len(grades) >= len(labels) and (is_called_so or (has_words and not is_place)):
            return column
    return table.find(_AGE_COLUMN) or table.find(["grade", "grado"])


def widened(table: Table, column: str, findings: Findings) -> Table:
    """Turn a table with a row for each grade or age into one with a column for each.

    Args:
        table: A history with its id and year columns set.
        column: The column that says which grade or age a row counts.
        findings: Receives any warning, and what is assumed.
    """
    year = table.named["year"]
    counted = _count_columns(table, [str(table.id_column), year, column])
    table = with_decimal_mark(table, counted, None, findings)
    students = count_columns(table, counted, findings).sum(axis=1)
    is_by_age = column in (table.named.get("age"), table.find(_AGE_COLUMN))
    labels = table.text(column).map(lambda text: _label(text, is_by_age))
    codes, distinct = pd.factorize(labels)
    first, place = keys.places_of(table, year)
    counts = np.full((len(first), len(distinct)), np.nan)
    counts[place, codes] = 0
    np.add.at(counts, (place, codes), students)
    kept = [c for c in table.columns if c in (table.id_column, year) or not has_numbers(table, c)]
    kept = [
        c for c in dict.fromkeys(kept + keys.naming_columns(table)) if c not in (column, *distinct)
    ]
    frame = table.frame.iloc[first][kept].copy()
    frame[list(distinct)] = counts
    findings.assume(
        "grades_in_rows",
        "{file}: each row is taken to count, in {students}, the grade or age in {column}.",
        file=table.label,
        students="+".join(counted),
        column=column,
    )
    return replace(table, frame=frame, named={"year": year})


def _refuse_twins(table: Table) -> None:
    if twins := list(table.frame.columns[table.frame.columns.duplicated()]):
        remedy = table.remedy(
            Message("give the numbers of all the rows that name them"), "header_row=3,4"
        )
        raise InputError(
            Message(
                "{file}: several columns are called '{column}'. Rename all but one{remedy}.",
                file=table.label,
                column=twins[0],
                remedy=remedy,
            )
        )


def _has_own_years(table: Table) -> bool:
    return bool(keys.year_column(table, is_stated=False) or _dated_columns(table))


def _without_year(name: str) -> str:
    """A column's name less any year in it, unless the year is all of it."""
    found = year_in_name(name)
    return found[1] if found and found[1] else name


def _undated(name: str) -> str:
    return fold(_without_year(name))


def _dated_columns(table: Table) -> dict[int, dict[str, str]]:
    """By year: the columns of counts whose names hold it, by the rest of their names."""
    dated = defaultdict[int, dict[str, str]](dict)
    spelled: dict[str, str] = {}
    for column in table.columns:
        if found := year_in_name(column):
            rest = re.sub(r"\[.*?\]|\(\s*\)", "", found[1]).strip() or "students"
            if dated[found[0]].setdefault(spelled.setdefault(fold(rest), rest), column) != column:
                raise InputError(
                    Message(
                        "{file}: '{column}' and '{other}' seem to be the same count. Delete one.",
                        file=table.label,
                        column=column,
                        other=dated[found[0]][spelled[fold(rest)]],
                    )
                )
    rests = list(spelled.values())
    counts = {*names.read_grade_names(rests), *filter(names.is_age, rests)}
    # A year that has only something else, such as `capacity_2030`, is no year of the history.
    counts = counts or set(filter(names.is_total, rests)) or set(rests)
    return {year: own for year, own in sorted(dated.items()) if counts & own.keys()}


def _stacked(table: Table, dated: dict[int, dict[str, str]], findings: Findings) -> Table:
    rests = {rest for own in dated.values() for rest in own}
    shared = [c for c in table.columns if not year_in_name(c) and c not in rests]
    frames = [
        table.frame[[*shared, *own.values()]]
        .set_axis([*shared, *own], axis=1)
        .assign(**{YEAR: year})
        for year, own in dated.items()
    ]
    findings.assume(
        "years_in_columns",
        "{file}: the years are taken from the columns' names: {years}.",
        file=table.label,
        years=listing(dated, 30),
    )
    return replace(table, frame=pd.concat(frames))


def _count_columns(table: Table, taken: Sequence[str]) -> list[str]:
    """Of a table with a row for each grade: the column of students, or those of its parts."""
    if stated := table.find(["students", *column_names.ENROLMENT]):
        return [stated]
    others = [c for c in table.columns if c not in (*taken, *keys.naming_columns(table))]
    numeric = [column for column in others if has_numbers(table, column)]
    totals = list(filter(names.is_total, numeric))
    parts = list(filter(names.is_part, numeric))
    unknown = [column for column in numeric if not names.is_no_grade(column)]
    if len(totals) == 1:
        return totals
    if not totals and len(parts) == 2:
        return parts
    if not totals and len(unknown) == 1:
        return unknown
    raise table.lacks("students")


def _label(text: str, is_by_age: bool) -> str:
    if is_by_age and re.match(r"\d", text):
        return "_".join(["age", *re.findall(r"\d+", text)])
    return f"g{int(text)}" if re.fullmatch("[0-9]{1,2}", text) else text or "(blank)"
