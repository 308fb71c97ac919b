"""A register's column that says which schools are open."""

import datetime
import re

from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold, words_of
from schoolloc_gis.study.readers.years import parse_years

_MOST_STATUSES = 15
_OTHER_STATUS = r"enrol|admis|applica|campus|boundar|plan|action|wait"


def closed_statuses(table: Table) -> tuple[str, list[str]] | None:
    """The column of statuses or closing dates, with any of its values that mean not open."""
    for find in (_by_name, _by_values, _by_date):
        for column in table.columns:
            if closed := find(table, column):
                return column, closed
    return None


def telling_values(table: Table, column: str, wanted: str, opposite: str) -> list[str]:
    """The values of one kind in a column that plainly sorts the rows into two kinds.

    There are none unless the column has few values, and some of each kind.

    Args:
        table: The schools.
        column: The column to look in.
        wanted: A pattern for the start of a value of the first kind, such as "closed".
        opposite: A pattern for the other kind, such as "open".
    """
    values = sorted(set(table.text(column)))
    if len(values) > _MOST_STATUSES or column == table.find(column_names.NAME):
        return []
    found = [value for value in values if re.match(wanted, fold(value))]
    has_opposite = any(re.match(opposite, fold(value)) for value in values if value not in found)
    return found if has_opposite else []


def _by_name(table: Table, column: str) -> list[str]:
    name = words_of(column)
    code = column_names.OPEN_CODES.get(name)
    if not (code or re.search(column_names.LIKE_A_STATUS, name)):
        return []
    values = sorted(set(table.text(column)))
    closed = [
        value
        for value in values
        if (value != code if code else re.match(column_names.NOT_OPEN, fold(value)))
    ]
    return closed if len(closed) < len(values) <= _MOST_STATUSES else []


def _by_values(table: Table, column: str) -> list[str]:
    # A row of type `closed` is a site, and a school that is closed to applicants is open.
    if column == table.find(column_names.TYPE) or re.search(_OTHER_STATUS, words_of(column)):
        return []
    return telling_values(table, column, column_names.SAYS_CLOSED, ".*" + column_names.SAYS_OPEN)


def _by_date(table: Table, column: str) -> list[str]:
    if not re.search(column_names.LIKE_A_CLOSING_DATE, words_of(column)):
        return []
    texts = table.text(column)
    # A date to come, or one such as 9999-12-31, is that of a school that is still open.
    is_past = parse_years(texts) <= datetime.date.today().year
    return [] if is_past.all() else sorted(set(texts[is_past]))


def warn_of_closed_schools(table: Table, findings: Findings) -> None:
    """Name the schools that count as open, though their file says otherwise."""
    if found := closed_statuses(table):
        column, closed = found
        findings.warn(
            "closed_schools_kept",
            "{file}: by the column {column}, these schools are not open, yet they count as open. "
            "Leave them out with [schools] filter: {ids}.",
            file=table.label,
            column=column,
            ids=listing(table.name_rows(table.text(column).isin(closed).to_numpy())),
        )
