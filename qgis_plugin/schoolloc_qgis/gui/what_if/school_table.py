"""The table of every school's students, seats and fullness, before and after."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import QAbstractTableModel, QModelIndex, Qt
from qgis.PyQt.QtGui import QColor, QFont, QKeySequence
from qgis.PyQt.QtWidgets import QAbstractItemView, QApplication, QHeaderView, QTableView

from ...words import tr
from ..live_engine import Event
from .desk import Desk

_ROLE = Qt.ItemDataRole
_FULLNESS = 3
_FELT = 0.5  # in students


class SchoolRows(QAbstractTableModel):
    """Until the user sorts by a column, the schools that change most come first.

    Attributes:
        rows: The engine's sites that are or were schools, as they are listed.
    """

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._titles = (tr("School"), tr("Students"), tr("Seats"), tr("Full"))
        self._column = -1
        self._order = Qt.SortOrder.AscendingOrder
        self.rows: list[Event] = []

    def refresh(self) -> None:
        """List the schools of the last answer."""
        sites = self._desk.answer.get("sites", [])
        schools = [site for site in sites if site["capacity"] or site["capacity_before"]]
        is_falling = self._column >= 0 and self._order == Qt.SortOrder.DescendingOrder
        self.beginResetModel()
        self.rows = sorted(schools, key=self._sort_key, reverse=is_falling)
        self.endResetModel()

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._column = column
        self._order = order
        self.refresh()

    def rowCount(self, _parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, _parent: Any = None) -> int:
        return len(self._titles)

    def headerData(self, section: int, orientation: Any, role: Any = _ROLE.DisplayRole) -> Any:
        is_title = orientation == Qt.Orientation.Horizontal and role == _ROLE.DisplayRole
        return self._titles[section] if is_title else None

    def data(self, index: QModelIndex, role: Any = _ROLE.DisplayRole) -> Any:
        school = self.rows[index.row()]
        column = index.column()
        if role == _ROLE.DisplayRole:
            return [school["name"], *school["cells"]][column]
        if role == _ROLE.DecorationRole and column == 0 and school.get("colour"):
            return QColor(school["colour"])
        if role == _ROLE.TextAlignmentRole and column > 0:
            return int(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        if column == _FULLNESS and school["is_out_of_range"]:
            return self._flag(role)
        return None

    def as_text(self) -> str:
        """The whole table, for pasting into a spreadsheet. Before and after have a column each."""
        keys = ("enrolment_before", "enrolment", "capacity_before", "capacity")
        titles = [
            f"{title} ({when})" for title in self._titles[1:3] for when in (tr("today"), tr("plan"))
        ]
        lines = [[self._titles[0], *titles]]
        lines += [
            [_as_cell(row["name"]), *(f"{row[key]:.0f}" for key in keys)] for row in self.rows
        ]
        return "\n".join("\t".join(line) for line in lines)

    def _flag(self, role: Any) -> Any:
        """How a school that is too full or too empty stands out, and not by colour alone."""
        if role == _ROLE.ForegroundRole:
            return QColor(self._desk.session.choices.get("warning_colour", ""))
        if role == _ROLE.FontRole:
            font = QFont()
            font.setBold(True)
            return font
        return tr("Too full, or too empty for the rules") if role == _ROLE.ToolTipRole else None

    def _sort_key(self, school: Event) -> Any:
        fullness = school["enrolment"] / (school["capacity"] or float("inf"))
        if self._column >= 0:
            name = school["name"].casefold()
            return (name, school["enrolment"], school["capacity"], fullness)[self._column]
        change = abs(school["enrolment"] - school["enrolment_before"])
        change += abs(school["capacity"] - school["capacity_before"])
        is_elsewhere = self._desk.answer["view"] not in (-1, *school.get("maps", []))
        return is_elsewhere, -change * (change >= _FELT), school["name"].casefold()


class SchoolTable(QTableView):
    """A click chooses a school, and Ctrl+C copies the table."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.schools = SchoolRows(desk)
        self.setModel(self.schools)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setShowGrid(False)
        self.setWordWrap(False)
        line = self.fontMetrics().height() + 3
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(line)
        self.verticalHeader().setDefaultSectionSize(line)
        self.setMinimumHeight(6 * line)
        header = self.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        header.setResizeContentsPrecision(100)
        header.setHighlightSections(False)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self.selectionModel().selectionChanged.connect(lambda *_: self._take_choice())
        self.schools.modelReset.connect(self._show_changes)
        desk.school_chosen.connect(self._show_school)

    def keyPressEvent(self, event: Any) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            QApplication.clipboard().setText(self.schools.as_text())
        else:
            super().keyPressEvent(event)

    def _take_choice(self) -> None:
        for index in self.selectionModel().selectedRows():
            id_ = self.schools.rows[index.row()]["id"]
            if id_ != self._desk.school:
                self._desk.choose_school(id_)

    def _mark_school(self) -> None:
        ids = [school["id"] for school in self.schools.rows]
        if self._desk.school in ids:
            self.setAutoScroll(False)
            self.selectRow(ids.index(self._desk.school))
            self.setAutoScroll(True)
        else:
            self.clearSelection()

    def _show_changes(self) -> None:
        """The schools that have changed are at the top, unless the user has sorted the table."""
        self._mark_school()
        if self.horizontalHeader().sortIndicatorSection() not in range(self.schools.columnCount()):
            self.scrollToTop()
        self._show_school()

    def _show_school(self) -> None:
        self._mark_school()
        for index in self.selectionModel().selectedRows():
            self.scrollTo(index)


def _as_cell(name: str) -> str:
    """A name that a spreadsheet will not take for a formula, nor for several cells."""
    text = " ".join(name.split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
