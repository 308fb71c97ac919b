"""Reading what a forecast starts from: counts by year, place, and grade or age."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.identity import identified, refuse_repeats
from schoolloc_gis.study.readers.table import Table, words_of
from schoolloc_gis.study.readers.years import read_years

YEARS_USED = 4
_A_CLASS = 10
_BEFORE_GRADE_1 = {"pk": -2, "prek": -2, "pre_k": -2, "k": -1, "kg": -1, "reception": -1}
_AGE = re.compile(r"(?:age[sd]?|edad|idade)_?(\d\d?)(?:\D{1,4}(\d\d?))?")
_NO_GRADE = re.compile(
    rf"total|^all|^(x|y|lon|lat)$|capac|^f?id$|^schoolloc_row$|{column_names.LIKE_AN_ID}"
)


@dataclass(frozen=True)
class History:
    """Counts in consecutive years.

    Attributes:
        ids: The schools or zones, sorted.
        last_year: The year of the last counts.
        counts: By year, id, and grade or age.
        names: By grade or age: its column.
        is_student: By grade or age: whether it counts. Younger children only age into it.
        is_by_age: Whether these are residents, who cannot choose another row as students can.
    """

    ids: list[str]
    last_year: int
    counts: Floats
    names: list[str]
    is_student: Bools
    is_by_age: bool = False

    @property
    def students(self) -> Floats:
        """By year and id."""
        return self.counts[:, :, self.is_student].sum(axis=2)

    def until(self, years: int) -> "History":
        """What was known after its first so many years."""
        last = self.last_year - len(self.counts) + years
        return replace(self, last_year=last, counts=self.counts[:years])


def read_history(
    table: Table, grades: Sequence[str], ages: str | None, year: int | None, findings: Findings
) -> History:
    """Read rolls by grade or, with the students' `ages`, children by age."""
    usual = column_names.PLACE_ID
    if not table.find(usual):
        raise InputError(
            f"{table.label}: there is no column 'id'. Give that name to the schools' or zones' ids."
        )
    table = identified(table, None, usual, findings, may_repeat=True)
    years = _years(table, year)
    row, ids = pd.factorize(table.text(str(table.id_column)), sort=True)
    is_repeated = pd.DataFrame({"id": row, "year": years}).duplicated(keep=False).to_numpy()
    refuse_repeats(table, is_repeated, "Keep one row for each id and year.")
    values, names, is_student = (
        _by_age(table, ages, findings) if ages else _by_grade(table, grades, findings)
    )
    last = first = int(years.max())
    while first - 1 in years:
        first -= 1
    if (early := years < first).any():
        findings.warn(
            "gap_in_history",
            "{file} lacks the year {year}, so the years before it are not used.",
            file=table.label,
            year=str(first - 1),
        )
    counts = np.zeros((last - first + 1, len(ids), len(is_student)))
    counts[years[~early] - first, row[~early]] = values[~early]
    if not counts[-1].any():
        raise InputError(
            f"{table.label}: has no students in {last}, its last year. Delete those rows."
        )
    history = History(list(ids), last, counts, names, is_student, bool(ages))
    _warn_of_holes(history, table.label, findings)
    return history


def _warn_of_holes(history: History, label: str, findings: Findings) -> None:
    """A blank or a missing row counts as no students, which a whole class seldom turns into."""
    counts = history.counts[-YEARS_USED:]
    is_open = counts.sum(axis=2) > 0
    was_taught = (counts[:-1, :, :-1] >= _A_CLASS) & (counts[:-1, :, 1:] > 0)
    has_hole = (was_taught & (counts[1:, :, 1:] == 0)).any(axis=2) & is_open[1:]
    has_hole |= is_open[:-1] & ~is_open[1:] & is_open[-1]
    year, row = np.nonzero(has_hole)
    if len(row):
        first = history.last_year - len(has_hole) + 1
        findings.warn(
            "holes_in_history",
            "{file}: these lose a whole class or year at once, which lowers their forecast. Fill "
            "in any count that is only missing: {ids}.",
            file=label,
            ids=listing(f"{history.ids[k]} ({first + t})" for t, k in zip(year, row, strict=True)),
        )


def _years(table: Table, year: int | None) -> Ints:
    if table.find(column_names.YEAR):
        return read_years(table)
    if year is None:
        raise InputError(
            f"{table.label}: there is no column 'year'. Add it, or give the year of the counts "
            "with --year."
        )
    return np.full(len(table), year)


def _counts(table: Table, columns: Sequence[str], findings: Findings) -> Floats:
    """A blank is a grade that the school does not have."""
    return np.nan_to_num(
        np.column_stack(
            [read_counts(table, each, None, findings, blank_ok=True) for each in columns]
        )
    )


def _by_grade(
    table: Table, named: Sequence[str], findings: Findings
) -> tuple[Floats, list[str], Bools]:
    columns = [table.require(name, "--grades") for name in named]
    if not named:
        others = [
            each
            for each in table.columns
            if each not in (table.id_column, table.find(column_names.YEAR))
        ]
        columns = [
            each
            for each in others
            if not _NO_GRADE.search(words_of(each)) and np.isfinite(table.parse(each, ".,")).any()
        ]
        if not columns:
            raise InputError(
                f"{table.label}: no column holds a grade's students. Add one for each grade, in "
                "order."
            )
        if all(_AGE.fullmatch(words_of(each)) for each in columns):
            raise InputError(
                f"{table.label}: the columns are ages. Say which are students, as in --ages 6-11. "
                "If they are rolls by age, name them with --grades."
            )
        columns = _in_order(_without_sum(table, columns, findings))
        findings.assume(
            "grade_columns",
            "{file}: these columns are taken as the grades, youngest first: {columns}.",
            file=table.label,
            columns=listing(columns, None),
        )
    return _counts(table, columns, findings), columns, np.ones(len(columns), bool)


def _without_sum(table: Table, columns: list[str], findings: Findings) -> list[str]:
    counts = _counts(table, columns, findings)
    is_sum = np.isclose(2 * counts, counts.sum(axis=1, keepdims=True)).all(axis=0)
    return [name for name, own in zip(columns, is_sum, strict=True) if not own or is_sum.sum() > 1]


def _in_order(columns: list[str]) -> list[str]:
    """Youngest first, where the names say how: by one series of numbers, after any kindergarten."""
    names = {column: words_of(column) for column in columns}
    numbered = {column: name for column, name in names.items() if name not in _BEFORE_GRADE_1}
    found = [re.fullmatch(r"(\D*)(\d+)(\D*)", name) for name in numbered.values()]
    if not all(found) or len({own[1] for own in found if own}) > 1:
        return columns
    ranks = {column: int(own[2]) for column, own in zip(numbered, found, strict=True) if own}
    return sorted(columns, key=lambda column: _BEFORE_GRADE_1.get(names[column]) or ranks[column])


def _by_age(table: Table, ages: str, findings: Findings) -> tuple[Floats, list[str], Bools]:
    if not (limits := re.fullmatch(r"\s*(\d\d?)\s*\W\s*(\d\d?)\s*", ages)) or int(limits[1]) > int(
        limits[2]
    ):
        raise InputError(f"--ages is '{ages}'. Give the youngest and the oldest, as in 6-11.")
    youngest = int(limits[1])
    oldest = int(limits[2])
    bands = {
        column: range(int(found[1]), int(found[2] or found[1]) + 1)
        for column in table.columns
        if (found := _AGE.fullmatch(words_of(column))) and int(found[1]) <= oldest
    }
    held = sorted(age for band in bands.values() for age in band if age <= oldest)
    if held != list(range(min([*held, youngest]), oldest + 1)):
        raise InputError(
            f"{table.label}: needs each age up to {oldest} once, in columns such as age_6 or "
            f"age_6_9, but has {listing(bands, 30) or 'none'}. Rename or delete columns, or "
            "correct --ages."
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
    return _counts(table, list(bands), findings) @ spread, names, every >= youngest


def read_series(table: Table, names: Sequence[str], findings: Findings) -> dict[int, float]:
    """A count for each year, such as births. Several rows of one year are added up."""
    column = table.find(names) or table.require(names[0], "the file")
    years = read_years(table)
    if len(set(years)) < len(years):
        findings.assume(
            "years_added_up", "{file}: the rows of each year are added up.", file=table.label
        )
    sums = pd.Series(read_counts(table, column, None, findings)).groupby(years).sum()
    if len(sums) == 0 or (sums == 0).any():
        raise InputError(
            f"{table.label}: needs a count above 0 for each of its years. Correct or delete those "
            "rows."
        )
    return {int(year): float(count) for year, count in sums.items()}
