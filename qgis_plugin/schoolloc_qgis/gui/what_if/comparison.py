"""The window that sets hand-made plans beside the optimiser's, under the same rules."""

from __future__ import annotations

from functools import partial
from typing import Callable

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QDialog,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ...words import tr
from ..live_engine import Event
from ..widgets import button, note, row
from .desk import Desk
from .figures import figure_labels
from .found_plans import FoundPlan, starting_from
from .hand_plan import Content

_COLUMN_PIXELS = 150


class Comparison(QDialog):
    """A column for today's schools, and one for each plan.

    Attributes:
        table: The figures.
        report: The button for a report on all of them.
    """

    def __init__(
        self, desk: Desk, report: Callable[[dict[str, str]], None], parent: QWidget
    ) -> None:
        """`report` is given the text of each plan's file, by its name."""
        super().__init__(parent)
        self._desk = desk
        self._plan_texts: dict[str, str] = {}
        self.setWindowTitle(tr("Plans side by side"))
        self._rules = note()
        self.table = QTableWidget()
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.horizontalHeader().setDefaultSectionSize(_COLUMN_PIXELS)
        self.table.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.report = button(tr("Report on them all"), lambda: self._report(report))
        layout = QVBoxLayout(self)
        layout.addWidget(self._rules)
        layout.addWidget(self.table)
        layout.addWidget(row(note(), self.report, button(tr("Done"), self.accept)))
        desk.plans.changed.connect(self.hide)  # its figures are then out of date

    def compare(self, found: list[FoundPlan]) -> None:
        """Score today's schools, the optimiser's latest plans and all hand-made ones."""
        desk = self._desk
        rules = desk.answer["rules"]
        columns = [(tr("Today's schools"), Content({}, rules, []))]
        columns += [
            (f"{plan.title} ({plan.run})", starting_from(plan.path, plan.title))
            for plan in found
            if plan.is_latest
        ]
        columns += [(plan.name, plan.content) for plan in desk.plans.all]
        title = dict(desk.session.choices["scenarios"]).get(rules)
        self._rules.setText(
            tr("All are judged by the rules of “{name}”.", name=title)
            if title
            else tr("All are judged by no scenario's rules.")
        )
        labels = figure_labels()
        self._keys = [key for key in labels if key in desk.answer["figures"]]
        titles = [labels[key] for key in self._keys]
        if desk.session.choices["boundary_maps"]:
            self._keys.append("warnings")
            titles.append(tr("Broken boundaries"))
        self._plan_texts = {}
        self.report.setEnabled(False)
        self.table.clear()
        self.table.setRowCount(len(titles))
        self.table.setColumnCount(len(columns))
        self.table.setVerticalHeaderLabels(titles)
        self.table.setHorizontalHeaderLabels([name for name, _ in columns])
        for column, (name, content) in enumerate(columns):
            width = self.fontMetrics().boundingRect(name).width() + 24
            self.table.setColumnWidth(column, max(width, _COLUMN_PIXELS))
            done = partial(self._show_column, column, name)
            desk.session.ask(content._replace(rules=rules), done, want="figures")
        self.resize(min(220 + self.table.horizontalHeader().length(), 1000), 440)
        self.show()

    def _show_column(self, column: int, name: str, answer: Event) -> None:
        if answer["event"] == "error":
            cells = {"rules": answer["message"]}
        else:
            cells = {**answer["figures"], "warnings": str(len(answer["warnings"]))}
            if column:
                self._plan_texts[name] = answer["plan_text"]
        for place, key in enumerate(self._keys):
            item = QTableWidgetItem(cells.get(key) or "\N{EN DASH}")
            item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            self.table.setItem(place, column, item)
        self.report.setEnabled(column + 1 == self.table.columnCount() and bool(self._plan_texts))

    def _report(self, report: Callable[[dict[str, str]], None]) -> None:
        self.accept()
        report(self._plan_texts)
