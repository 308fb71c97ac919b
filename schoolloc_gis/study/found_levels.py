"""The levels that a file of schools shows, whether or not its study states any."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, ratio
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.levels import Levels, lowest_to_highest
from schoolloc_gis.study.readers import grade_columns
from schoolloc_gis.study.readers.grade_columns import AGE_IN_GRADE_0, RollColumns
from schoolloc_gis.study.readers.spans import read_span
from schoolloc_gis.study.readers.study_file import assignment
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import words_of
from schoolloc_gis.study.settings.schema import Settings

_GRADES = np.arange(-2, 14)
# Spans that differ only outside these, as with a nursery, are alike.
_LOWEST_COMPARED = 1
_HIGHEST_COMPARED = 12
_PLAIN_SHARE = 0.05  # of the schools must teach some grade, and as many lack it
_CUT_SHARE = 0.01  # of the schools must start or end at a grade, for a level to do so
_USUAL_START_SHARE = 0.1
_TOO_MANY_FOR_CHANCE = 5  # students that a school would have in the grades that are empty
_LEAST_READABLE = 0.8
_COUNTED_GRADES = re.compile(r"(?:^|_)(?:p?k|(?:grades?_?|g)(\d\d?)(?:_|-|_to_))[-_]?(\d\d?)(?!\d)")


@dataclass(frozen=True)
class FoundLevels:
    """Settings that would give a study the levels of its schools.

    Attributes:
        columns: The columns that show them.
        schools: The keys of `[schools]`.
        levels: The table `[levels]`, which is empty beside `[schools] grades`.
        ages: Roughly, the ages that they teach.
        parts: The rolls of each grade or level, if there are any.
        unreadable: Cells of spans that name no grades.
    """

    columns: list[str]
    schools: dict[str, Any]
    levels: dict[str, dict[str, Any]]
    ages: range
    parts: list[RollColumns] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)

    def lines(self) -> tuple[list[str], list[str]]:
        """The lines of `[schools]`, and those of `[levels]`."""
        schools = [assignment(key, value) for key, value in self.schools.items()]
        return schools, [assignment(name, level) for name, level in self.levels.items()]


def find_levels(
    table: Table, enrolment: Floats | None = None, grades: range | None = None
) -> FoundLevels | None:
    """The levels of some schools, or None unless their spans plainly differ.

    Args:
        table: The schools.
        enrolment: By row: the roll that a study counts, which may be that of only some grades.
        grades: The grades that the study is known to count.
    """
    if enrolment is not None:
        table = table.rows(enrolment != 0)
        enrolment = enrolment[enrolment != 0]
    by_grade = grade_columns.rolls_by_grade(table.columns)
    if (rolls := _rolls(table, by_grade)) is not None:
        return _from_rolls(by_grade, rolls, enrolment)
    by_level = grade_columns.rolls_by_level(table.columns)
    if (rolls := _rolls(table, by_level)) is not None:
        return _from_rolls(by_level, rolls, enrolment)
    for columns in span_columns(table)[:1]:
        offered, _ = _read_grades(table, columns)
        offered = offered[any_in_row(offered)]
        is_compared = (_GRADES >= _LOWEST_COMPARED) & (_GRADES <= _HIGHEST_COMPARED)
        if grades is not None:
            is_compared &= np.isin(_GRADES, grades)
        if _differ(offered[:, is_compared], ~offered[:, is_compared]):
            return levels_of_spans(table, columns, grades)
    return None


def span_columns(table: Table) -> list[list[str]]:
    """Each column, or pair of a lowest and a highest, that mostly holds ranges of grades."""
    found = []
    for columns in grade_columns.span_candidates(table.columns):
        offered, unreadable = _read_grades(table, columns)
        ranges = np.count_nonzero(offered.sum(axis=1) > 1)
        readable = np.count_nonzero(any_in_row(offered))
        if 2 * ranges > readable >= _LEAST_READABLE * (readable + len(unreadable)):
            found.append(columns)
    return found


def levels_of_spans(
    table: Table, columns: list[str], grades: range | None = None
) -> FoundLevels | None:
    """Levels that start and end where the schools' spans do. None if there are no spans.

    Args:
        table: The schools.
        columns: One column of spans, or the two with the lowest and the highest grade or age.
        grades: The grades that the study counts, with 0 for kindergarten, if that is known.
    """
    offered, unreadable = _read_grades(table, columns)
    if grades is not None:
        offered &= np.isin(_GRADES, grades)
    is_by_age = grade_columns.holds_ages(columns)
    if is_by_age:
        # Schools for ages up to 18 and up to 19 teach the same years.
        offered &= _GRADES <= _HIGHEST_COMPARED
    if not offered.any():
        return None
    cuts = _cuts(offered[any_in_row(offered)])
    schools: dict[str, Any] = {"levels": columns if columns[1:] else columns[0]}
    if is_by_age:
        schools["first_age"] = cuts[0] + AGE_IN_GRADE_0
    elif cuts[0] != 1:
        schools["first_grade"] = cuts[0]
    name = _name_by_age if is_by_age else _name_by_grade
    levels = {name(first, end): {"grades": end - first} for first, end in pairwise(cuts)}
    return FoundLevels(columns, schools, levels, _ages(cuts[0], cuts[-1]), unreadable=unreadable)


def warn_of_ignored_levels(
    table: Table, enrolment: Floats, settings: Settings, findings: Findings
) -> None:
    """Warn if a study has no levels, though its schools' spans plainly differ.

    Args:
        table: The schools.
        enrolment: By row: the roll that the study counts, or NaN.
        settings: Show whether the study has levels, and which grades it counts.
        findings: Receives any warning, and what is assumed.
    """
    source = settings.schools
    if settings.levels or source.grades or source.levels is not None:
        return
    found = find_levels(table, enrolment, _grades_counted(settings))
    if found is None:
        return
    tables = zip(("[schools]", "[levels]"), found.lines(), strict=True)
    findings.warn(
        "levels_ignored",
        "{file}: by {columns}, these schools teach different grades, but the study has no levels, "
        "so any student may be sent to any of them. Keep one level with [schools] filter, or add: "
        "{lines}",
        file=table.label,
        columns=listing(found.columns, None),
        lines="; ".join(f"{name} {', '.join(lines)}" for name, lines in tables if lines),
    )


def _grades_counted(settings: Settings) -> range | None:
    """The grades of a study whose columns have names such as `k5_roll`, or `age_6_11`."""
    named = [_COUNTED_GRADES.search(words_of(name)) for name in settings.schools.enrolment or ()]
    ends = [int(end or 0) for found in named if found for end in found.groups()]
    if named and all(named):
        return range(min(ends), max(ends) + 1)
    students = [name for group in settings.groups.values() for name in group.students or ()]
    if ages := grade_columns.ages_in(students):
        # An age is in two grades, so the last is left out.
        return range(ages.start - AGE_IN_GRADE_0, ages.stop - AGE_IN_GRADE_0 - 1)
    return None


def _rolls(table: Table, parts: list[RollColumns]) -> Floats | None:
    """By row and part, with 0 for a blank. None unless the columns hold counts of students."""
    if not parts or not len(table):
        return None
    rolls = np.column_stack(
        [np.nansum([table.parse(column, ".,") for column in part.columns], 0) for part in parts]
    )
    # Columns of 0 and 1 only mark what is taught.
    return rolls if rolls.max() > 1 else None


def _from_rolls(
    parts: list[RollColumns], rolls: Floats, enrolment: Floats | None
) -> FoundLevels | None:
    counted = _counted_parts(rolls, enrolment)
    parts = parts[counted]
    rolls = rolls[:, counted]
    rolls = rolls[any_in_row(rolls)]
    offered = lowest_to_highest(rolls > 0)
    # In a small school, the lowest or highest grade is often empty by chance.
    sizes = np.array([part.grades for part in parts])
    missing = rolls.sum(axis=1) * ratio(~offered @ sizes, offered @ sizes, 0.0)
    lacking = ~offered & (missing >= _TOO_MANY_FOR_CHANCE)[:, None]
    first = np.array([part.first_grade for part in parts])
    is_compared = (first >= _LOWEST_COMPARED) & (first <= _HIGHEST_COMPARED)
    if not _differ(offered[:, is_compared], lacking[:, is_compared]):
        return None
    columns = [column for part in parts for column in part.columns]
    ages = _ages(parts[0].first_grade, parts[-1].first_grade + parts[-1].grades)
    if sizes.max() == 1:
        return FoundLevels(columns, {"grades": columns}, {}, ages, parts)
    levels = {
        part.name: {
            "grades": part.grades,
            "enrolment": part.columns if part.columns[1:] else part.columns[0],
        }
        for part in parts
    }
    return FoundLevels(columns, {}, levels, ages, parts)


def _counted_parts(rolls: Floats, enrolment: Floats | None) -> slice:
    """The run of grades or levels that adds up most nearly to the roll, or else all with any."""
    taught = np.flatnonzero(rolls.any(axis=0)).tolist()
    if enrolment is None or np.isnan(enrolment).all():
        return slice(taught[0], taught[-1] + 1)
    runs = [slice(first, last + 1) for first in taught for last in taught if first <= last]
    return min(runs, key=lambda run: np.nansum(np.abs(rolls[:, run].sum(axis=1) - enrolment)))


def _differ(offered: Bools, lacking: Bools) -> bool:
    """Whether many schools teach some grade, and many lack it. Each is by school and grade."""
    fewer = np.minimum(offered.sum(axis=0), lacking.sum(axis=0))
    return bool((fewer >= max(_PLAIN_SHARE * len(offered), 1)).any())


def _read_grades(table: Table, columns: list[str]) -> tuple[Bools, list[str]]:
    """By row and each of `_GRADES`: whether it is taught. Then the cells that name no grades."""
    first_age = int(_GRADES[0]) + AGE_IN_GRADE_0 if grade_columns.holds_ages(columns) else None
    names = [f"level {grade}" for grade in _GRADES]
    each = Levels(names, np.ones_like(_GRADES), _GRADES, np.arange(len(names)), True, first_age)
    cells = [table.filled_text(column) for column in columns]
    rows = list(zip(*cells, strict=True))
    read = {row: read_span(" - ".join(row), each) if all(row) else None for row in set(rows)}
    spans = np.array([own.span if (own := read[row]) else 0 for row in rows], np.int64)
    return each.within(spans), [" - ".join(row) for row in rows if any(row) and not read[row]]


def _cuts(offered: Bools) -> list[int]:
    """The grades at which levels start, and then the one after the last."""
    starts = _GRADES[offered.argmax(axis=1)]
    ends = _GRADES[::-1][offered[:, ::-1].argmax(axis=1)] + 1
    cuts = _common(np.append(starts, ends), _CUT_SHARE * len(offered))
    # Schools that start a little earlier than the rest have a nursery, which is no level.
    early = starts[starts <= _LOWEST_COMPARED]
    first = max(_common(early, _USUAL_START_SHARE * len(early)), default=cuts[0])
    later = [cut for cut in cuts if cut > max(first, _LOWEST_COMPARED)]
    return [first, *(later or [int(ends.max())])]


def _common(values: Ints, least: float) -> list[int]:
    distinct, counts = np.unique(values, return_counts=True)
    return [int(value) for value in distinct[counts >= least]]


def _ages(first: int, end: int) -> range:
    return range(first + AGE_IN_GRADE_0, end + AGE_IN_GRADE_0)


def _name_by_age(first: int, end: int) -> str:
    return f"ages {first + AGE_IN_GRADE_0}-{end + AGE_IN_GRADE_0}"


def _name_by_grade(first: int, end: int) -> str:
    # Without the word, a spreadsheet would turn `6-8` in a plan into a date.
    lowest, highest = ("PK" if grade < 0 else str(grade or "K") for grade in (first, end - 1))
    return f"grade {lowest}" if end == first + 1 else f"grades {lowest}-{highest}"
