"""Which of a history's columns are grades, in what order, and whether they add up to its total."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.forecasting.reading import grade_names as names
from schoolloc_gis.forecasting.reading.cells import agrees, has_numbers, rough_counts
from schoolloc_gis.forecasting.reading.grade_names import GradeName, Rank
from schoolloc_gis.forecasting.reading.total_column import ADVICE, MOST_ROWS, adds_up, total_of
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.table import Table

Grades = dict[str, list[str]]
"""By name, youngest first: the columns that add up to each grade."""


def stated_grades(table: Table, written: Sequence[str]) -> Grades:
    """The grades that the user named. `a+b` is the sum of two columns."""
    grades = {}
    for text in written:
        parts = [text] if table.find([text]) else [part.strip() for part in text.split("+")]
        # A long table's grade `01` has become the column `g1`.
        columns = [
            table.find([part, f"g{part.lstrip('0')}"]) or table.require(part, "--grades")
            for part in parts
        ]
        grades["+".join(columns)] = columns
    if len(set(columns_of(grades))) < len(columns_of(grades)) or len(grades) < len(written):
        raise InputError(
            Message(
                "--grades names a column twice: {columns}. Name each once.",
                columns=listing(written),
            )
        )
    return grades


def columns_of(grades: Grades) -> list[str]:
    """All the columns of some grades."""
    return list(chain(*grades.values()))


def find_grades(table: Table, others: list[str], findings: Findings) -> Grades:
    """Work out which columns are grades, and in what order.

    Args:
        table: A history with a column for each grade.
        others: Its columns that are neither id nor year.
        findings: Receives any warning, and what is assumed.
    """
    numeric = [column for column in others if has_numbers(table, column)]
    read = {
        column: name
        for column, name in names.read_grade_names(others).items()
        if column in numeric or not (name.rest or table.is_blank(column).all())
    }
    grades = _by_rank(table, _main_family(table, _without_subtotals(table, read)))
    if len(grades) > 1 or (grades and not _unknown(numeric, columns_of(grades))):
        _warn_of_gaps(grades, read, table.label, findings)
        taken = columns_of(grades)
        if odd := [c for c in taken if read[c].rest and read[c].rank[0] != names.PRESCHOOL]:
            _warn_of_unknown_names(odd, table.label, findings)
        grades = _with_neighbours(table, grades, [c for c in numeric if c not in read], findings)
    else:
        grades = _unnamed(table, numeric, findings)
    if len(grades) > 1:
        findings.assume(
            "grade_columns",
            "{file}: these columns are taken as the grades, youngest first: {columns}.",
            file=table.label,
            columns=listing(("+".join(own) for own in grades.values()), None),
        )
    if unused := [column for column in numeric if column not in columns_of(grades)]:
        findings.assume(
            "not_grades",
            "{file}: these columns are not taken as grades: {columns}.",
            file=table.label,
            columns=listing(unused),
        )
    return grades


def _unknown(columns: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    return [c for c in columns if c not in taken and not names.is_no_grade(c)]


def _without_subtotals(table: Table, read: dict[str, GradeName]) -> dict[str, GradeName]:
    """`K5` may be the class of five-year-olds, or the sum of kindergarten to grade 5."""
    plain = {c: own.rank for c, own in read.items() if not own.rest}
    kept = dict(read)
    for column in read:
        if span := re.search(r"(?i)k\W?_?([1-5])(?!\d)", column):
            within = [c for c in plain if c != column and plain[c] <= (0, int(span[1]))]
            within.sort(key=plain.__getitem__)
            runs = (within[first:] for first in range(len(within) - 1))
            is_sum = any(adds_up(table, run, column) for run in runs)
            has_twin = any(plain[other] == read[column].rank for other in within)
            if is_sum or (has_twin and not read[column].splits):
                del kept[column]
    return kept


def _main_family(table: Table, read: dict[str, GradeName]) -> dict[str, GradeName]:
    """Of series such as `Grade 1`, `Grade 1 Hispanic` and `Klasa 1`, those that count everyone."""
    families = defaultdict[str, dict[str, GradeName]](dict)
    for column, name in read.items():
        if not name.rest or not names.is_no_grade(name.rest):
            families[name.rest][column] = name
    main = families.pop("", {})
    ranks = {name.rank for name in main.values()}
    is_whole = sum(rank[0] > names.PRESCHOOL for rank in ranks) > 1
    # Beside plain grades, `Phone 7` is none, but `PK (all programs)` is.
    rivals = [
        own
        for own in families.values()
        if ranks.isdisjoint(name.rank for name in own.values())
        and (
            all(name.rank[0] == names.PRESCHOOL for name in own.values())
            or (len(own) > 1 and not is_whole)
        )
    ]
    added = {column: name for own in rivals for column, name in own.items()}
    if len({(name.rank, name.rest) for name in added.values()}) == len(
        {name.rank for name in added.values()}
    ):
        return main | added
    if adds_up(table, [*main, *added], total_of(table, [*main, *added])):
        return main | {c: name._replace(splits=frozenset({"kind"})) for c, name in added.items()}
    raise InputError(
        Message(
            "{file}: several columns may hold the same grade: {columns}. {remedy}",
            file=table.label,
            columns=listing(added),
            remedy=ADVICE,
        )
    )


def _by_rank(table: Table, read: dict[str, GradeName]) -> Grades:
    by_rank = defaultdict[Rank, dict[frozenset[str], list[str]]](lambda: defaultdict(list))
    for column, name in read.items():
        by_rank[name.rank][name.splits].append(column)
    grades = {}
    for rank in sorted(by_rank):
        columns = _whole_grade(table, by_rank[rank])
        usual = names.usual_name(rank) or "+".join(columns)
        grades[columns[0] if len(columns) == 1 else usual] = columns
    return grades


def _whole_grade(table: Table, by_split: dict[frozenset[str], list[str]]) -> list[str]:
    """The columns that count each of a grade's students once."""
    wholes = by_split.pop(frozenset(), [])
    sums = [rough_counts(table, own).sum(axis=1) for own in by_split.values()]
    parts = list(by_split.values())[int(np.argmax(np.sum(sums, axis=1)))] if sums else []
    if not wholes:
        return parts
    counts = rough_counts(table, wholes)
    if (counts == counts[:, :1]).all():
        wholes = wholes[:1]
    elif ((counts > 0).sum(axis=1) > 1).any():
        raise InputError(
            Message(
                "{file}: these seem to hold the same grade: {columns}. {remedy}",
                file=table.label,
                columns=listing(wholes),
                remedy=ADVICE,
            )
        )
    if not parts:
        return wholes
    whole = rough_counts(table, wholes).sum(axis=1)
    part = rough_counts(table, parts).sum(axis=1)
    # A grade's columns may change from one year to the next.
    if not (whole * part).any():
        return wholes + parts
    if agrees(whole, part).mean() >= MOST_ROWS or not any("attendance" in s for s in by_split):
        return wholes
    raise InputError(
        Message(
            "{file}: does not show whether {columns} includes {parts}. ",
            file=table.label,
            columns=listing(wholes),
            parts=listing(parts),
        )
        + ADVICE
    )


def _with_neighbours(table: Table, grades: Grades, rest: list[str], findings: Findings) -> Grades:
    """Add the columns of unknown name before or among the grades, if the total needs them."""
    taken = columns_of(grades)
    place = {column: k for k, column in enumerate(table.columns)}
    first = min(place[column] for column in taken)
    last = max(place[column] for column in taken)
    while first and table.columns[first - 1] in _unknown(rest):
        first -= 1
    beside = [column for column in _unknown(rest) if first <= place[column] <= last + 1]
    total = total_of(table, taken)
    if not beside or adds_up(table, taken, total):
        return grades
    # One after the last grade may as well be the ungraded, or the first in a sorted table.
    placed = [column for column in beside if place[column] < last]
    if taken == sorted(taken, key=place.__getitem__):
        for start in range(len(placed)):
            if adds_up(table, taken + placed[start:], total):
                every = grades | {column: [column] for column in placed[start:]}
                return dict(sorted(every.items(), key=lambda item: place[item[1][0]]))
    findings.warn(
        "maybe_grades",
        "{file}: {columns} stand beside the grades, but are left out. If they are grades, name "
        "all with --grades.",
        file=table.label,
        columns=listing(beside),
    )
    return grades


def _unnamed(table: Table, numeric: list[str], findings: Findings) -> Grades:
    """Where no name shows a grade: columns that make up the total, or that are all there is."""
    if sum(map(names.is_age, numeric)) > 1 or (numeric and all(map(names.is_age, numeric))):
        raise InputError(
            Message(
                "{file}: the columns are ages. Say which are students, as in --ages 6-11. If they "
                "are rolls by age, name them with --grades.",
                file=table.label,
            )
        )
    unknown = _unknown(numeric)
    total = total_of(table, unknown)
    if (
        len(unknown) > 1
        and "students" not in table.named
        and (unknown == numeric or adds_up(table, unknown, total))
    ):
        _warn_of_unknown_names(unknown, table.label, findings)
        return {column: [column] for column in unknown}
    if only := total or (unknown == numeric and next(iter(unknown), None)):
        findings.warn(
            "history_without_grades",
            "{file} has no grades, so no class can be followed, and the forecast stays near the "
            "latest counts of {column}.",
            file=table.label,
            column=only,
        )
        return {only: [only]}
    raise InputError(
        Message(
            "{file}: no column is known to hold a grade's students. {remedy} Numbers are in: "
            "{columns}.",
            file=table.label,
            remedy=ADVICE,
            columns=listing(numeric, 30) or Message("none"),
        )
    )


def _warn_of_unknown_names(columns: list[str], label: str, findings: Findings) -> None:
    findings.warn(
        "grades_by_position",
        "{file}: no name shows that {columns} are grades. Check them and their order.",
        file=label,
        columns=listing(columns),
    )


def _warn_of_gaps(
    grades: Grades, read: dict[str, GradeName], label: str, findings: Findings
) -> None:
    ranked = [(name, *read[own[0]].rank) for name, own in grades.items()]
    for (lower, stage, number), (upper, next_stage, next_number) in pairwise(ranked):
        if stage == next_stage != names.PRESCHOOL and next_number > number + 1:
            findings.warn(
                "grade_missing",
                "{file} has no grade between {lower} and {upper}, so classes skip it. Add any "
                "that is missing.",
                file=label,
                lower=lower,
                upper=upper,
            )
