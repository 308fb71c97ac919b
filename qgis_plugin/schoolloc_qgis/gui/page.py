"""A step of the panel: a form whose rows show only where they apply."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtWidgets import QFormLayout, QVBoxLayout, QWidget

from .controls import Control
from .study import Keys, Study
from .widgets import form_on

Condition = Callable[[], Any]
_ROW_PIXELS = 4


class _Row(NamedTuple):
    widgets: list[QWidget]
    applies: Condition


class Page(QWidget):
    """One step of the panel: a form of controls, in sections."""

    def __init__(self, study: Study) -> None:
        super().__init__()
        self.study = study
        self.controls: list[Control] = []
        self._rows: list[_Row] = []
        self._sections: dict[QWidget, list[_Row]] = {}
        self._revealed: Control | None = None
        self._column = QVBoxLayout(self)
        self._column.setSpacing(_ROW_PIXELS)
        self._column.addStretch()
        self.form = self._new_form(self._column)
        study.changed.connect(self.refresh)
        study.edited.connect(self._follow_edit)

    def section(self, title: str, *, is_open: bool = True) -> None:
        """Start a section, which can be folded. It is hidden while none of its rows applies."""
        box = QgsCollapsibleGroupBoxBasic(title)
        column = QVBoxLayout(box)
        column.addStretch()
        # Unfolding shows all of a box's children, so the rows lie one level further down.
        self.form = self._new_form(column)
        self._column.insertWidget(self._column.count() - 1, box)
        self._sections[box] = []
        box.setScrollOnExpand(False)
        box.setCollapsed(not is_open)

    def add(self, *controls: Control, when: Condition | None = None) -> None:
        """Add some controls to the last section. Any with a value shows, whatever `when` says."""
        for control in controls:
            self.controls.append(control)

            def applies(control: Control = control) -> bool:
                is_wanted = control is self._revealed or control.widget.hasFocus()
                return when is None or is_wanted or control.is_set or bool(when())

            self.add_row(control.widget, control.label, when=applies)

    def add_row(
        self, widget: QWidget, label: str | None = None, *, when: Condition | None = None
    ) -> None:
        """Add any widget to the last section.

        Args:
            widget: The widget.
            label: What stands before it. With none, it takes the whole width.
            when: Whether it applies to the study as that is now. By default it always does.
        """
        if label is None:
            self.form.addRow(widget)
        else:
            self.form.addRow(label, widget)
        widgets = [each for each in (widget, self.form.labelForField(widget)) if each is not None]
        row = _Row(widgets, when or (lambda: True))
        self._rows.append(row)
        if self._sections:
            list(self._sections.values())[-1].append(row)

    def reveal(self, control: Control) -> None:
        """Show a control even if it does not apply, and unfold its section."""
        self._revealed = control
        self.show_what_applies()
        for box in self._sections:
            if box.isAncestorOf(control.widget):
                box.setCollapsed(False)

    def refresh(self) -> None:
        """Show the study as it is now."""
        for control in self.controls:
            control.refresh()
        self.show_what_applies()

    def show_what_applies(self) -> None:
        """Hide the rows and sections that the study has no use for."""
        for row in self._rows:
            applies = bool(row.applies())
            for widget in row.widgets:
                widget.setVisible(applies)
        for box, rows in self._sections.items():
            box.setVisible(any(not row.widgets[0].isHidden() for row in rows))

    def _new_form(self, column: QVBoxLayout) -> QFormLayout:
        holder = QWidget()
        form = form_on(holder)
        form.setContentsMargins(0, 0, 0, 0)
        column.insertWidget(column.count() - 1, holder)
        return form

    def _follow_edit(self, keys: Keys) -> None:
        """Some settings have a control in two places."""
        for control in self.controls:
            if control.keys == keys and not control.is_storing:
                control.refresh()
        self.show_what_applies()
