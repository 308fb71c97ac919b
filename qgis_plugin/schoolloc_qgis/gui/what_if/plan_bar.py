"""The row that chooses a plan, with its menu, undo and redo."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsApplication
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QInputDialog,
    QMenu,
    QToolButton,
    QWidget,
)

from ...words import tr
from ..widgets import agrees, narrow
from .desk import Desk
from .found_plans import FoundPlan, starting_from
from .hand_plan import Content


class PlanBar(QWidget):
    """Manages the plans as wholes.

    Attributes:
        names: The list of hand-made plans.
        menu: What can be done with them. It is built anew each time that it opens.
    """

    def __init__(self, desk: Desk, found: Callable[[], list[FoundPlan]]) -> None:
        """`found` gives the optimiser's plans as they now are."""
        super().__init__()
        self._desk = desk
        self._plans = desk.plans
        self._found = found
        self.names = narrow(QComboBox())
        self.names.activated.connect(lambda place: desk.plans.choose(desk.plans.all[place]))
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._build_menu)
        opener = QToolButton()
        opener.setText(tr("Plan"))
        opener.setMenu(self.menu)
        opener.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self.undo = _icon_button("/mActionUndo.svg", tr("Undo"), desk.plans.undo)
        self.redo = _icon_button("/mActionRedo.svg", tr("Redo"), desk.plans.redo)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(opener)
        layout.addWidget(self.names, 3)
        layout.addWidget(self.undo)
        layout.addWidget(self.redo)
        desk.plans.changed.connect(self.refresh)

    def refresh(self) -> None:
        """Show the plans as they now are."""
        current = self._plans.current
        self.names.clear()
        self.names.addItems([plan.name for plan in self._plans.all])
        self.names.setCurrentIndex(self.names.findText(current.name))
        self.undo.setEnabled(current.can_undo)
        self.redo.setEnabled(current.can_redo)
        self.setEnabled(bool(self._plans.all))

    def export(self, path: str) -> None:
        """Save the plan as a CSV file that `evaluate` reads."""
        try:
            Path(path).write_bytes(self._desk.answer["plan_text"].encode("utf-8"))
        except OSError:
            self._desk.warn(
                tr("{path} cannot be written. Close it, or save it elsewhere.", path=path)
            )

    def _build_menu(self) -> None:
        self.menu.clear()
        new = self.menu.addMenu(tr("New, starting from"))
        _add_action(new, tr("Today's schools"), lambda: self._add(tr("My plan"), None))
        for plan in self._found():
            _add_action(new, f"{plan.run}: {plan.title}", partial(self._start_from, plan))
        current = self._plans.current
        _add_action(self.menu, tr("Duplicate…"), lambda: self._add(current.name, current.content))
        _add_action(self.menu, tr("Rename…"), self._rename)
        _add_action(self.menu, tr("Delete…"), self._delete)
        self.menu.addSeparator()
        rules = self.menu.addMenu(tr("Judge it by the rules of"))
        for name, title in [
            ("", tr("No scenario")),
            *self._desk.session.choices.get("scenarios", []),
        ]:
            action = _add_action(rules, title, partial(self._plans.change, rules=name))
            action.setCheckable(True)
            action.setChecked(name == self._desk.answer.get("rules"))
        export = _add_action(self.menu, tr("Export as CSV…"), self._ask_where_to_export)
        export.setEnabled(self._desk.is_up_to_date)

    def _ask_for_name(self, proposed: str) -> str:
        name, is_given = QInputDialog.getText(self, tr("Plan"), tr("Its name"), text=proposed)
        return " ".join(name.split()) if is_given else ""

    def _add(self, proposed: str, content: Content | None) -> None:
        name = self._ask_for_name(self._plans.free_name(proposed))
        if name:
            self._plans.add(name, content)

    def _start_from(self, plan: FoundPlan) -> None:
        try:
            content = starting_from(plan.path, f"{plan.run}: {plan.title}")
        except (OSError, ValueError):
            self._desk.warn(
                tr("The plan in {path} cannot be read, and is left alone.", path=plan.path)
            )
        else:
            self._add(tr("{plan}, by hand", plan=plan.title), content)

    def _rename(self) -> None:
        name = self._ask_for_name(self._plans.current.name)
        if name:
            self._plans.rename(name)

    def _delete(self) -> None:
        if agrees(self, tr("Delete the plan “{name}” for good?", name=self._plans.current.name)):
            self._plans.delete()

    def _ask_where_to_export(self) -> None:
        proposed = self._plans.current.study.with_name(f"{file_name(self._plans.current.name)}.csv")
        path, _ = QFileDialog.getSaveFileName(
            self, tr("Export as CSV…"), str(proposed), "CSV (*.csv)"
        )
        if path:
            self.export(path)


def file_name(name: str) -> str:
    """A plan's name, less what a file's name cannot hold."""
    kept = "".join(letter if letter.isalnum() or letter in " ,-()" else "_" for letter in name)
    return kept[:60].strip() or "plan"


def _add_action(menu: QMenu, text: str, handle: Callable[[], Any]) -> Any:
    action = menu.addAction(text.replace("&", "&&"))
    action.triggered.connect(lambda _checked=False: handle())
    return action


def _icon_button(icon: str, tip: str, handle: Callable[[], Any]) -> QToolButton:
    own = QToolButton()
    own.setIcon(QgsApplication.getThemeIcon(icon))
    own.setToolTip(tip)
    own.setAccessibleName(tip)
    own.clicked.connect(lambda _checked=False: handle())
    return own
