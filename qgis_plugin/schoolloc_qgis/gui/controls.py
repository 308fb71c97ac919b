"""Controls that each show and change one setting of the study."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProcessingException
from qgis.gui import (
    QgsCheckableComboBox,
    QgsCollapsibleGroupBoxBasic,
    QgsExpressionLineEdit,
    QgsFileWidget,
)
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QLineEdit, QWidget

from ..words import tr
from .filters import as_expression, matching
from .study import ROLES, Keys, Study
from .widgets import form_on, narrow, note


class Control:
    """A widget for the setting that some keys lead to.

    A key of `*` stands for the scenario that is being edited, which `wild` names.
    """

    def __init__(self, study: Study, keys: Keys, label: str, widget: QWidget) -> None:
        self.study = study
        self.pattern = keys
        self.label = label
        self.widget = widget
        self.wild = ""
        self._is_showing = False

    @property
    def keys(self) -> Keys:
        """The keys, with the scenario filled in."""
        return tuple(self.wild if key == "*" else key for key in self.pattern)

    def refresh(self) -> None:
        """Show the setting as it is now."""
        self._is_showing = True
        try:
            self.show(self.study.get(self.keys))
        finally:
            self._is_showing = False

    def show(self, value: Any) -> None:
        """Show a value."""
        raise NotImplementedError

    def store(self, value: Any) -> None:
        """Change the setting, unless the widget has changed only to show it."""
        if not self._is_showing:
            self.study.set(self.keys, value)


class Text(Control):
    """Words."""

    def __init__(self, study: Study, keys: Keys, label: str, hint: str = "") -> None:
        super().__init__(study, keys, label, QLineEdit())
        self.widget.setPlaceholderText(hint)
        self.widget.textChanged.connect(
            lambda text: self.store(self.meant(text.strip()) if text.strip() else None)
        )

    def meant(self, text: str) -> Any:
        """What some typed text stands for."""
        return text

    def show(self, value: Any) -> None:
        if not self.widget.hasFocus():
            self.widget.setText("" if value is None else str(value))


class Number(Text):
    """A number, which stays as typed until the engine has read it with a file's care."""

    def __init__(
        self, study: Study, keys: Keys, label: str, hint: str = "", *, is_percent: bool = False
    ) -> None:
        super().__init__(study, keys, label, hint)
        self._is_percent = is_percent

    def meant(self, text: str) -> Any:
        return {"typed": text, "percent": self._is_percent}

    def show(self, value: Any) -> None:
        if isinstance(value, (int, float)):
            value = f"{value * (100 if self._is_percent else 1):.12g}"
        super().show(value["typed"] if isinstance(value, dict) else value)


class Choice(Control):
    """One of some options, by their labels. The first is what holds when nothing is set."""

    def __init__(
        self, study: Study, keys: Keys, label: str, options: Callable[[], dict[str, Any]]
    ) -> None:
        super().__init__(study, keys, label, narrow(QComboBox()))
        self._options = options
        self._values: list[Any] = []
        self.widget.currentIndexChanged.connect(
            lambda index: self.store(self._values[index]) if index >= 0 else None
        )

    def show(self, value: Any) -> None:
        options = self._options()
        options = options if value in (None, *options.values()) else {**options, str(value): value}
        self._values = list(options.values())
        self.widget.clear()
        self.widget.addItems(list(options))
        self.widget.setCurrentIndex(self._values.index(value) if value in self._values else 0)


class Switch(Control):
    """Yes or no."""

    def __init__(self, study: Study, keys: Keys, label: str) -> None:
        super().__init__(study, keys, label, QCheckBox())
        self.widget.toggled.connect(lambda is_on: self.store(is_on or None))

    def show(self, value: Any) -> None:
        self.widget.setChecked(bool(value))


class Fields(Control):
    """Some fields of a role's layer. `unset` says what it means to choose none of them."""

    def __init__(
        self,
        study: Study,
        keys: Keys,
        label: str,
        role: str,
        chosen: Callable[[], Any] | None = None,
        *,
        unset: str = "",
    ) -> None:
        super().__init__(study, keys, label, narrow(QgsCheckableComboBox()))
        self._role = role
        self._chosen = chosen
        self.widget.setDefaultText(unset or tr("found by its name"))
        self.widget.checkedItemsChanged.connect(
            lambda _: self.store(self.widget.checkedItems() or None)
        )

    def show(self, value: Any) -> None:
        value = self._chosen() if self._chosen else value
        chosen = [value] if isinstance(value, str) else value or []
        self.widget.clear()
        self.widget.addItems(list(dict.fromkeys([*field_names(self.study, self._role), *chosen])))
        self.widget.setCheckedItems(chosen)


class File(Control):
    """A file that is no layer."""

    def __init__(self, study: Study, keys: Keys, label: str, pattern: str) -> None:
        super().__init__(study, keys, label, QgsFileWidget())
        self.widget.setFilter(pattern)
        self.widget.fileChanged.connect(
            lambda path: self.store({"file": str(Path(path).resolve())} if path else None)
        )

    def show(self, value: Any) -> None:
        self.widget.setFilePath(str(self.study.file_of(self.keys) or ""))


class Schools(Control):
    """Some of the schools, by an expression. It says how many that picks."""

    def __init__(self, study: Study, key: str, label: str) -> None:
        super().__init__(study, ("schools", key), label, QgsExpressionLineEdit())
        self.count = note()
        self.widget.expressionChanged.connect(self.store)

    def store(self, value: Any) -> None:
        if not self._is_showing:
            self.study.expressions[self.keys[-1]] = value.strip()
            self.study.save()
            self._count()

    def show(self, value: Any) -> None:
        self.widget.setLayer(self.study.layer("schools"))
        self.widget.setEnabled(self.study.layer("schools") is not None)
        text = self.study.expressions.get(self.keys[-1], as_expression(value))
        if text != self.widget.expression().strip():
            self.widget.setExpression(text)
        self._count()

    def _count(self) -> None:
        layer = self.study.layer("schools")
        text = self.widget.expression().strip()
        self.count.setText("")
        with suppress(QgsProcessingException):  # it may be half typed
            if layer and text:
                own = as_expression(self.study.get(("schools", "filter")))
                kept = self.keys[-1] == "locked" and self.study.expressions.get("filter", own)
                text = f"({text}) AND ({kept})" if kept else text
                self.count.setText(
                    tr(
                        "{count} of {all} rows",
                        count=len(matching(layer, text)),
                        all=layer.featureCount(),
                    )
                )


def field_names(study: Study, role: str) -> list[str]:
    """The fields of a role's layer."""
    layer = study.layer(role)
    return [name for name in layer.fields().names() if name != "schoolloc_row"] if layer else []


def field(study: Study, role: str, key: str, label: str) -> Choice:
    """One field of a role's layer."""
    usual = {tr("found by its name"): None, tr("none"): ""}
    return Choice(
        study,
        (*ROLES[role], key),
        label,
        lambda: {**usual, **{name: name for name in field_names(study, role)}},
    )


def named_field(study: Study, role: str, key: str, label: str) -> Choice:
    """One field of a role's layer, which the engine reads only if it is named."""
    return Choice(
        study,
        (*ROLES[role], key),
        label,
        lambda: {tr("none"): None, **{name: name for name in field_names(study, role)}},
    )


class Page(QWidget):
    """One step of the panel: a form of controls, in sections."""

    def __init__(self, study: Study) -> None:
        super().__init__()
        self.study = study
        self.controls: list[Control] = []
        self.top = self.form = form_on(self)
        study.changed.connect(self.refresh)

    def section(self, title: str, *, is_open: bool = True) -> QWidget:
        """Start a section, which can be folded."""
        box = QgsCollapsibleGroupBoxBasic(title)
        self.form = form_on(box)
        self.top.addRow(box)
        box.setScrollOnExpand(False)
        box.setCollapsed(not is_open)
        return box

    def add(self, *controls: Control) -> None:
        """Add some controls to the last section."""
        for control in controls:
            self.form.addRow(control.label, control.widget)
            self.controls.append(control)

    def refresh(self) -> None:
        """Show the study as it is now."""
        for control in self.controls:
            control.refresh()
