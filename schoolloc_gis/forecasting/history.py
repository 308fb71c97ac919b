"""Reading what a forecast starts from: counts by year, place, and grade or age."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.forecasting.reading.rows import read_rows
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.identity import bare_id
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.readers.years import read_years

YEARS_USED = 4
_A_CLASS = 10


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
    """Read rolls by grade, or children by age, for the latest run of consecutive years.

    Args:
        table: The history as it was published.
        grades: The columns of grades that the user named, youngest first, or none to find them.
        ages: The students' ages, such as `6-11`, if the counts are of residents by age.
        year: The year of all the counts, if the table does not say.
        findings: Receives any warning, and what is assumed.
    """
    rows = read_rows(table, grades, ages, year, findings)
    years = rows.years
    row, ids = pd.factorize(np.array(rows.ids, object), sort=True)
    last = int(years.max())
    first = last
    while first - 1 in years:
        first -= 1
    if (early := years < first).any():
        findings.warn(
            "gap_in_history",
            "{file} lacks the year {year}, so the years before it are not used.",
            file=table.label,
            year=str(first - 1),
        )
    counts = np.zeros((last - first + 1, len(ids), len(rows.names)))
    counts[years[~early] - first, row[~early]] = rows.counts[~early]
    if not counts[-1].any():
        raise InputError(
            Message(
                "{file}: has no students in {last}, its last year. Delete that year.",
                file=table.label,
                last=last,
            )
        )
    history = History(list(ids), last, counts, rows.names, rows.is_student, bool(ages))
    _warn_of_holes(history, table.label, findings)
    _warn_of_respelled_ids(history, table.label, findings)
    return history


def _warn_of_holes(history: History, label: str, findings: Findings) -> None:
    """Warn where a whole class vanishes. Its count is probably missing, and is read as 0."""
    counts = history.counts[-YEARS_USED:]
    is_open = counts.sum(axis=2) > 0
    was_taught = (counts[:-1, :, :-1] >= _A_CLASS) & (counts[:-1, :, 1:] > 0)
    # No class below feeds a school's lowest grade.
    is_intake = ((counts[:-1] > 0).cumsum(axis=2) == 1) & (counts[:-1] >= _A_CLASS)
    is_expected = is_intake | np.pad(was_taught, ((0, 0), (0, 0), (1, 0)))
    has_hole = (is_expected & (counts[1:] == 0)).any(axis=2) & is_open[1:]
    has_hole |= is_open[:-1] & ~is_open[1:] & is_open[-1]
    # In the first year, a hole shows only in the class that comes out of it.
    is_full = counts[1:2] >= _A_CLASS
    had_hole = ((counts[:1, :, :-1] == 0) & is_full[:, :, :-1] & is_full[:, :, 1:]).any(axis=2)
    has_hole = np.vstack([had_hole & counts[:1].any(axis=2), has_hole])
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


def _warn_of_respelled_ids(history: History, label: str, findings: Findings) -> None:
    """An id that loses its zeros in one year would look like a closure and a new school."""
    alike = defaultdict(list)
    for row, id_ in enumerate(history.ids):
        alike[fold(bare_id(id_)).lstrip("0")].append(row)
    is_open = history.counts.sum(axis=2) > 0
    if respelled := [
        " / ".join(history.ids[row] for row in rows)
        for rows in alike.values()
        if len(rows) > 1 and is_open[:, rows].sum(axis=1).max() == 1
    ]:
        findings.warn(
            "ids_respelled",
            "{file}: these ids count as different places. If they are the same, write each in one "
            "way: {ids}.",
            file=label,
            ids=listing(respelled),
        )


def read_series(table: Table, names: Sequence[str], findings: Findings) -> dict[int, float]:
    """A count for each year, such as births. Several rows of one year are added up.

    Args:
        table: Has a column of years and one of counts.
        names: What the column of counts may be called, the most usual first.
        findings: Receives any warning, and what is assumed.
    """
    if not (column := table.find(names)):
        raise table.lacks(names[0])
    years = read_years(table)
    if len(set(years)) < len(years):
        findings.assume(
            "years_added_up", "{file}: the rows of each year are added up.", file=table.label
        )
    sums = pd.Series(read_counts(table, column, None, findings)).groupby(years).sum()
    if len(sums) == 0 or (sums == 0).any():
        raise InputError(
            Message(
                "{file}: needs a count above 0 for each of its years. Correct or delete those "
                "rows.",
                file=table.label,
            )
        )
    return {int(year): float(count) for year, count in sums.items()}
