"""Counts of students: columns added up, split into groups, and suppressed values replaced."""

from collections.abc import Mapping, Sequence

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.schema import Group

_REST = "rest"


class Counts:
    """Reads counts from the first of some aligned tables that has the column."""

    def __init__(
        self, tables: Sequence[Table], replacements: Mapping[str, float], findings: Findings
    ) -> None:
        """Get ready to read.

        Args:
            tables: Tables with the same rows in the same order.
            replacements: By text, such as `<5`: the count that it stands for.
            findings: Receives any warning, and what is assumed.
        """
        self.tables = tables
        self.replacements = replacements
        self.findings = findings

    def by_group(self, groups: Mapping[str, Group], other: Mapping[str, list[str]]) -> Floats:
        """Students by zone and group, taking a group's columns from `other` where it has them."""
        students = np.zeros((len(self.tables[0]), len(groups)))
        taken: dict[tuple[str, ...], Floats] = {}
        rest_last = sorted(enumerate(groups.items()), key=lambda item: item[1][1].share == _REST)
        for h, (name, group) in rest_last:
            with self.findings.collecting():
                columns = tuple(
                    other.get(name) or group.students or [self._usual(name, group, groups)]
                )
                key = f"[groups.{name}] students"
                total = sum(self.column(column, key) for column in columns)
                used = taken.setdefault(columns, np.zeros(len(students)))
                share = (
                    np.maximum(1 - used, 0)
                    if group.share == _REST
                    else self.share(group.share, f"[groups.{name}] share")
                )
                used += share
                students[:, h] = total * share
        for columns, used in taken.items():
            if len(groups) == 1 and 0 < used.min() == used.max() < 1:
                self.findings.assume(
                    "students_estimated",
                    "Students are estimated as {share:.1%} of {column}.",
                    share=float(used[0]),
                    column="+".join(columns),
                )
                continue
            if (off := np.abs(used - 1) > 0.011).any() and not self.findings.problems:
                self._report_shares(columns, used, off)
        return students

    def _report_shares(self, columns: Sequence[str], used: Floats, off: Bools) -> None:
        if (used > 1.011).any():
            raise InputError(
                Message(
                    "[groups]: the shares of '{columns}' add up to {total:.3g}, so students would "
                    "count twice. Give each group its own column, or shares that sum to 1.",
                    columns="+".join(columns),
                    total=used.max(),
                )
            )
        self.findings.warn(
            "shares_under_one",
            "The groups' shares of '{column}' add up to less than 1, so some are left out: {ids}.",
            column="+".join(columns),
            ids=listing(self.tables[0].name_rows(off)),
        )

    def _usual(self, name: str, group: Group, groups: Mapping[str, Group]) -> str:
        shares_a_total = len(groups) == 1 or group.share != 1
        for table in self.tables:
            if column := table.find([name, *(column_names.STUDENTS if shares_a_total else ())]):
                return column
        raise InputError(
            Message(
                "{file}: there is no column of students for the group '{name}'. Add students = "
                '"<column>" under [groups.{name}]. The columns are: {columns}.',
                file=self.tables[0].label,
                name=name,
                columns=listing(self.tables[0].columns, 60),
            )
        )

    def _holder(self, name: str, key: str) -> tuple[Table, str]:
        table = next((table for table in self.tables if table.find([name])), self.tables[0])
        return table, table.require(name, key)

    def column(self, name: str, key: str) -> Floats:
        """The counts in the column that the setting `key` names."""
        table, column = self._holder(name, key)
        return read_counts(table, column, self.replacements, self.findings)

    def share(self, given: float | str, key: str) -> Floats | float:
        """A share that the setting `key` gives as a number, or as a column."""
        if not isinstance(given, str):
            return given
        table, column = self._holder(given, key)
        share = table.numbers(column, likely=".,")
        if (share > 1).any():
            raise table.fault(
                column, share > 1, Message("needs shares from 0 to 1"), Message("Divide by 100.")
            )
        return share


def read_counts(
    table: Table,
    column: str,
    replacements: Mapping[str, float] | None,
    findings: Findings,
    *,
    blank_ok: bool = False,
) -> Floats:
    """A column of people, noting each blank or suppressed count that the user replaced.

    Args:
        table: Holds the column.
        column: Its name, exactly as the table has it.
        replacements: By text, such as `<5`: the count that it stands for. None if the table's
            settings have no such key.
        findings: Receives any warning, and what is assumed.
        blank_ok: Whether a blank is NaN, and not an error.
    """
    for written, number in (replacements or table.replacements or {}).items():
        if (found := (table.text(column) == written).to_numpy()).any():
            findings.assume(
                "count_replaced",
                "{file}: '{written}' in {column} counts as {number:g} for {ids}.",
                file=table.label,
                written=written,
                column=column,
                number=number,
                ids=listing(table.name_rows(found)),
            )
    # Estimates have decimals throughout; a few marks among whole numbers may separate thousands.
    marked = table.text(column).str.contains(".", regex=False)
    likely = table.likely_decimal if marked.all() and len(table) > 2 else ""
    return table.numbers(column, blank_ok=blank_ok, likely=likely, replacements=replacements)
