"""The columns of a schools' file that `init` offers for budgets, needs and who is affected."""

import re
from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.study.readers import column_names as usual
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import words_of
from schoolloc_gis.study.traits import MOST_CODES

_MOST_COLUMNS = 5


@dataclass(frozen=True)
class Offer:
    """A key of `[schools]` that some columns may fill.

    Attributes:
        key: The key.
        value: Its column, or its list of columns.
        comment: What the user should check.
        is_sure: Whether to put it to use, and not only suggest it.
    """

    key: str
    value: str | list[str]
    comment: str
    is_sure: bool = False


def offers(table: Table, rolls: Floats) -> list[Offer]:
    """What the columns' names and values suggest. `rolls` is by row, with NaN where unknown."""
    budget = _money(table, "budget", usual.BUDGET, usual.LIKE_A_BUDGET, "whole yearly budgets")
    found = [
        budget,
        _needs(table, rolls, has_budget=budget is not None and budget.is_sure),
        _money(table, "repairs", usual.REPAIRS, usual.LIKE_REPAIRS, "repairs due, in capital"),
        _condition(table),
        _kind(table),
        _compare_by(table),
    ]
    return [offer for offer in found if offer]


def _like(table: Table, pattern: str) -> list[str]:
    """The columns with such a name that are not blank throughout."""
    named = [column for column in table.columns if _is_like(column, pattern)]
    return [column for column in named if not table.is_blank(column).all()]


def _is_like(column: str, pattern: str) -> bool:
    return re.search(pattern, words_of(column)) is not None


def _is_readable(table: Table, column: str, likely: str | None = None) -> bool:
    """Whether a study could read a column as numbers, with no more settings."""
    try:
        table.numbers(column, blank_ok=True, likely=likely)
    except InputError:
        return False
    return True


def _others(columns: list[str]) -> str:
    return f"; or {listing(columns[1:], _MOST_COLUMNS)}" if columns[1:] else ""


def _money(
    table: Table, key: str, sure_names: tuple[str, ...], pattern: str, meaning: str
) -> Offer | None:
    """A column of sums. It is sure only by its exact name: a part or a rate would mislead."""
    totals = {
        column: np.nansum(table.parse(column, ".,"))
        for column in _like(table, pattern)
        if not _is_like(column, usual.LIKE_A_RATIO)
    }
    columns = sorted(
        (column for column in totals if totals[column] > 0),
        key=lambda column: (words_of(column) not in sure_names, -totals[column]),
    )
    if not columns:
        return None
    is_sure = words_of(columns[0]) in sure_names and _is_readable(table, columns[0])
    return Offer(key, columns[0], meaning + _others(columns), is_sure)


def _needs(table: Table, rolls: Floats, *, has_budget: bool) -> Offer | None:
    """Columns of whole counts within the roll. Beside a budget they are too important to omit."""
    columns = []
    for column in _like(table, usual.LIKE_A_NEED):
        if _is_like(column, f"{usual.LIKE_A_RATIO}|{usual.LIKE_A_SHARE}|{usual.LIKE_A_BUDGET}"):
            continue
        counts = table.parse(column, ".,")
        known = counts[np.isfinite(counts)]
        # A column of 0 and 1 marks schools, and counts no students.
        is_count = known.max(initial=0) > 1 and not (known % 1).any()
        if is_count and (counts > rolls).mean() < 0.1:
            columns.append(column)
    if not columns:
        return None
    is_sure = has_budget and all(_is_readable(table, column, likely="") for column in columns)
    return Offer("needs", columns, "counts of students whose funding follows them", is_sure)


def _condition(table: Table) -> Offer | None:
    if not (columns := _like(table, usual.LIKE_A_CONDITION)):
        return None
    comment = "the building's condition, for the briefs" + _others(columns)
    return Offer("condition", columns[0], comment, words_of(columns[0]) in usual.CONDITION)


def _has_categories(table: Table, column: str) -> bool:
    return 1 < table.text(column).nunique() <= MOST_CODES


def _kind(table: Table) -> Offer | None:
    """Never sure, since it can bar closures, and a column called `kind` may hold anything."""
    columns = [each for each in _like(table, usual.LIKE_A_KIND) if _has_categories(table, each)]
    if not columns:
        return None
    return Offer("kind", columns[0], "faith, language or the like" + _others(columns))


def _compare_by(table: Table) -> Offer | None:
    settings = _like(table, usual.LIKE_A_SETTING)
    columns = [each for each in settings if _has_categories(table, each)]
    columns += [
        each for each in _like(table, usual.LIKE_A_NEED) if _is_like(each, usual.LIKE_A_SHARE)
    ]
    if not columns:
        return None
    columns = list(dict.fromkeys(columns))[:_MOST_COLUMNS]
    return Offer("compare_by", columns, "categories or shares by which to show who is affected")
