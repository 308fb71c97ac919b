"""A forecast's columns of grades, ages or levels, added up to a study's levels."""

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.grade_columns import ages_in, rolls_by_grade
from schoolloc_gis.study.readers.table import Table

_RANGE = ("low", "high")

Columns = list[list[str]]
"""By level: the columns that add up to it."""


def read_forecast_levels(table: Table, study: Study, findings: Findings) -> Floats | None:
    """By row and level: the students. None if the study has no levels, or the table lacks some.

    Args:
        table: A forecast, perhaps with a column for each grade, age or level.
        study: Has the levels to add those up to.
        findings: Receives any warning, and what is assumed.
    """
    levels = study.levels
    if not levels.are_stated:
        return None
    by_grade = {own.first_grade: own.name for own in rolls_by_grade(table.columns)}
    by_age = {ages[0]: c for c in table.columns if (ages := ages_in([c])) and len(ages) == 1}
    columns = (
        _by_name(table, study)
        or _by_number(by_grade, 0, study)
        or _by_age(by_age, study, table.label, findings)
    )
    if columns is None:
        if unused := [*by_grade.values(), *by_age.values(), *_named_like_levels(table, study)]:
            last = levels.first_grade[-1] + levels.grades[-1] - 1
            findings.warn(
                "forecast_not_by_level",
                "{file}: the columns {columns} do not make up the study's levels, which are grades "
                "{first} to {last}. So each level keeps its share of the students. Forecast those "
                "grades, or set [schools] first_grade.",
                file=table.label,
                columns=listing(dict.fromkeys(unused)),
                first=int(levels.first_grade[0]),
                last=int(last),
            )
        return None
    counts = [
        [read_counts(table, column, None, findings, blank_ok=True) for column in own]
        for own in columns
    ]
    return np.column_stack([np.nansum(own, axis=0) for own in counts])


def _by_name(table: Table, study: Study) -> Columns | None:
    """Columns that are called as the levels are, or as their rolls or students."""
    stated = study.settings.levels.values()
    for names in (
        [[name] for name in study.levels.names],
        [level.enrolment or [] for level in stated],
        [level.students or [] for level in stated],
    ):
        columns = [[_find(table, name) for name in own] for own in names]
        if columns and all(own and all(own) for own in columns):
            return columns
    return None


def _find(table: Table, name: str) -> str:
    """The column of some name, or "".

    A forecast's columns `low` and `high` are its range, even if a level has such a name.
    """
    is_range = name.lower() in _RANGE and all(table.find([end]) for end in _RANGE)
    return "" if is_range else table.find([name]) or ""


def _named_like_levels(table: Table, study: Study) -> list[str]:
    return [column for name in study.levels.names if (column := _find(table, name))]


def _by_number(columns: dict[int, str], shift: int, study: Study) -> Columns | None:
    """Each level's columns, from columns that are known by their grade plus `shift`."""
    levels = study.levels
    numbers = [
        range(first + shift, first + shift + grades)
        for first, grades in zip(levels.first_grade, levels.grades, strict=True)
    ]
    if any(number not in columns for own in numbers for number in own):
        return None
    return [[columns[number] for number in own] for own in numbers]


def _by_age(
    columns: dict[int, str], study: Study, label: str, findings: Findings
) -> Columns | None:
    """From columns by age, if the study gives its first age or has as many grades."""
    levels = study.levels
    first_age = levels.first_age
    if first_age is None:
        if len(columns) != levels.grades.sum():
            return None
        first_age = min(columns)
        findings.assume(
            "forecast_first_age",
            "{file}: children of {age} are taken to be in the study's lowest grade.",
            file=label,
            age=first_age,
        )
    return _by_number(columns, first_age - int(levels.first_grade[0]), study)
