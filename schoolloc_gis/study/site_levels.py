"""Which levels each school offers, and how many students it has in each.

A school that has students in no level is changed by no search.
"""

from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, ratio
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.levels import DASH, Levels, lowest_to_highest
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.grade_columns import holds_ages
from schoolloc_gis.study.readers.spans import read_span
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.schema import Settings

UNSTATED = -1
"""In place of a span that a row leaves blank."""
_MOST_UNREADABLE = 0.05  # of the rows. More than that is the wrong column, and no slip.
# Grades that hold this share of all rolls are the whole school, bar its ungraded students.
_WHOLE_SCHOOL = 0.9


def read_level_rolls(table: Table, settings: Settings, findings: Findings) -> Floats | None:
    """By row and level: the roll, or None without such columns. A row of blanks is all NaN.

    Args:
        table: The schools.
        settings: Names the columns, in `[levels]` or `[schools] grades`.
        findings: Receives any warning, and what is assumed.
    """
    source = settings.schools
    named = [level.enrolment for level in settings.levels.values() if level.enrolment]
    key = "[levels] enrolment" if named else "[schools] grades"
    named = named or [[column] for column in source.grades]
    if not named:
        return None
    rolls = np.zeros((len(table), len(named)))
    is_known = np.zeros(len(table), bool)
    for level, columns in enumerate(named):
        for name in columns:
            column = table.require(name, key)
            counts = read_counts(table, column, source.replace, findings, blank_ok=True)
            # Registers leave blank the grades that a school does not teach.
            rolls[:, level] += np.nan_to_num(counts)
            is_known |= ~np.isnan(counts)
    return np.where(is_known[:, None], rolls, np.nan)


def with_ungraded(rolls: Floats, totals: Floats, findings: Findings) -> Floats:
    """Spread the students who are in no grade over their school's grades.

    This is done only if the study's grades are nearly all that the schools teach. A school with
    most of its students in no grade is of another kind, and is left alone.

    Args:
        rolls: By school and grade: the students.
        totals: By school: its whole roll, or NaN.
        findings: Receives any warning, and what is assumed.
    """
    graded = rolls.sum(axis=1)
    is_known = ~np.isnan(graded + totals)
    if graded[is_known].sum() < _WHOLE_SCHOOL * totals[is_known].sum():
        return rolls
    is_raised = (totals > graded) & (totals <= 2 * graded)
    if is_raised.any():
        findings.assume(
            "ungraded_spread",
            "{count:,.0f} students are on their school's roll but in none of the grades. They are "
            "spread over its grades.",
            count=float((totals - graded)[is_raised].sum()),
        )
    return rolls * np.where(is_raised, ratio(totals, graded), 1.0)[:, None]


def read_spans(
    table: Table, named: list[str] | None, levels: Levels, findings: Findings, *, may_skip: bool
) -> Ints:
    """By row: its span, or `UNSTATED`.

    Args:
        table: Sites, or a plan.
        named: The column of spans, or those of their two ends. By default it is `levels`.
        levels: The study's levels.
        findings: Receives what was rounded or skipped.
        may_skip: Whether the schools' spans are known anyway, so that a few may be unreadable.
    """
    columns = _span_columns(table, named, levels)
    if not columns:
        return np.full(len(table), UNSTATED)
    cells = [table.filled_text(column) for column in columns]
    texts = [" - ".join(row) if any(row) else "" for row in zip(*cells, strict=True)]
    read = {text: read_span(text, levels) for text in set(texts)}
    spans = [read[text] for text in texts]
    is_filled = np.array([bool(text) for text in texts], bool)
    is_unreadable = is_filled & np.array([span is None for span in spans], bool)
    if len(columns) == 2:
        is_unreadable |= is_filled & ((cells[0] == "") | (cells[1] == "")).to_numpy()
    # Messages quote the two ends as one cell.
    column = " - ".join(columns)
    table = replace(table, frame=table.frame.assign(**{column: texts}))
    most_unreadable = _MOST_UNREADABLE * is_filled.sum() if may_skip else 0
    if is_unreadable.sum() > most_unreadable:
        wanted = Message(
            "needs grades such as 1-6, or levels from {levels} joined by ';'",
            levels=listing(levels.names),
        )
        remedy = Message(
            "Correct those. A spreadsheet turns 1-6 into a date, unless the column is text."
        )
        raise table.fault(column, is_unreadable, wanted, remedy)
    if is_unreadable.any():
        findings.warn(
            "spans_unreadable",
            "{file}: these name no grades, so each school keeps those that it has students in: "
            "{cells}.",
            file=table.label,
            cells=table.quote_cells(column, is_unreadable),
        )
    is_rounded = np.array([bool(span and span.is_rounded) for span in spans], bool)
    if is_rounded.any():
        findings.warn(
            "spans_rounded",
            "{file}: some spans cover only part of a level, and count for it if they have half its "
            "grades: {cells}. The levels are grades {grades}. Check [levels], and [schools] "
            "first_grade.",
            file=table.label,
            cells=table.quote_cells(column, is_rounded),
            grades=_grades_of_levels(levels),
        )
    stated = np.array([span.span if span else UNSTATED for span in spans], np.int64)
    return np.where(is_unreadable, UNSTATED, stated)


def spans_today(
    table: Table, stated: Ints, rolls: Floats, levels: Levels, findings: Findings
) -> Ints:
    """By row: the levels that the school offers today, as a span.

    That is its stated span and any other level in which it has students. With none stated, it runs
    from its lowest level with students to its highest, or else over all levels.

    Args:
        table: The schools or candidates.
        stated: By row: its span, or `UNSTATED`.
        rolls: By row and level: the students, or NaN.
        levels: The study's levels.
        findings: Receives any warning, and what is assumed.
    """
    has_students = rolls > 0
    is_between = lowest_to_highest(has_students)
    by_rolls = np.where(any_in_row(np.isnan(rolls)), levels.full_span, levels.span_of(is_between))
    taught = levels.span_of(has_students)
    is_widened: Bools = (stated != UNSTATED) & (taught & ~stated != 0)
    if is_widened.any():
        findings.warn(
            "spans_widened",
            "These schools have students in levels that their span leaves out, so they are taken "
            "to offer those too: {ids}.",
            ids=listing(table.name_rows(is_widened)),
        )
    return np.where(stated == UNSTATED, by_rolls, stated | taught)


def _span_columns(table: Table, named: list[str] | None, levels: Levels) -> list[str]:
    key = f"{table.section} levels"
    if named is None:
        usual = table.find(["levels"])
        return [usual] if usual else []
    columns = [table.require(name, key) for name in named if name]
    if len(columns) > 2:
        raise InputError(
            Message(
                "{key} names {count} columns. Give one of spans, or two: the lowest grade and the "
                "highest. Columns of rolls by grade go in [schools] grades.",
                key=key,
                count=len(columns),
            )
        )
    if levels.first_age is None and holds_ages(columns):
        raise InputError(
            Message(
                "{file}: {columns} seem to hold ages. Add [schools] first_age, the age at which "
                "children enter the study's lowest grade.",
                file=table.label,
                columns=listing(columns),
            )
        )
    return columns


def _grades_of_levels(levels: Levels) -> str:
    last = levels.first_grade + levels.grades - 1
    ends = zip(levels.names, levels.first_grade, last, strict=True)
    return listing(f"{lowest}{DASH}{highest} ({name})" for name, lowest, highest in ends)
