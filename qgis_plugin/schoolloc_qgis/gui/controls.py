"""Controls that each show and change one setting of the study."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProcessingException
from qgis.gui import (
    QgsCheckableComboBox,
    QgsExpressionLineEdit,
    QgsFileWidget,
)
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QLineEdit, QWidget

from ..layer_files import ROW_FIELD
from ..words import tr
from .filters import as_expression, matching
from .study import ROLES, Keys, Study, as_list
from .widgets import narrow, note


class Control:
    """A widget for the setting that some keys lead to.

    Attributes:
        pattern: The keys. `*` stands for the scenario or level that is being edited.
        wild: The name of that.
        label: What the panel and its messages call it.
        is_percent: Whether it shows a share as a percentage.
        is_storing: Whether it is changing the setting at this moment.
        is_shortcut: Whether it sets only some values of a setting that has another control too.
    """

    is_shortcut = False

    def __init__(self, study: Study, keys: Keys, label: str, widget: QWidget) -> None:
        """Build it. The other controls take the same arguments, but make their own widget.

        Args:
            study: The study.
            keys: The names that lead to the setting.
            label: What the control is called.
            widget: What the user sees.
        """
        self.study = study
        self.pattern = keys
        self.label = label
        self.widget = widget
        self.wild = ""
        self.is_percent = False
        self.is_storing = False
        self._is_required = False
        self._is_showing = False

    @property
    def keys(self) -> Keys:
        """The keys, with the scenario filled in."""
        return tuple(self.wild if key == "*" else key for key in self.pattern)

    @property
    def is_set(self) -> bool:
        """Whether its setting has a value, which must then not be hidden."""
        return not self.is_shortcut and self.study.get(self.keys) is not None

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
        if self._is_showing:
            return
        self.is_storing = True
        try:
            self.study.set(self.keys, value)
        finally:
            self.is_storing = False
        if value is None and self._is_required:
            self.study.set(self.keys[:-1], None)
            self.study.changed.emit()

    def required(self) -> Control:
        """Itself, as a setting without which its table means nothing, so that both are cleared."""
        self._is_required = True
        return self


class Text(Control):
    """Words."""

    def __init__(self, study: Study, keys: Keys, label: str, hint: str = "") -> None:
        super().__init__(study, keys, label, QLineEdit())
        self.widget.setPlaceholderText(hint)
        self.widget.textChanged.connect(self._take_text)

    def meant(self, text: str) -> Any:
        """What some typed text stands for."""
        return text

    def show(self, value: Any) -> None:
        if not self.widget.hasFocus():
            self.widget.setText("" if value is None else str(value))

    def _take_text(self, text: str) -> None:
        text = text.strip()
        self.store(self.meant(text) if text else None)


class Number(Text):
    """A number, which stays as typed until the engine has read it with a file's care."""

    def __init__(
        self, study: Study, keys: Keys, label: str, hint: str = "", *, is_percent: bool = False
    ) -> None:
        super().__init__(study, keys, label, hint)
        self.is_percent = is_percent

    def meant(self, text: str) -> Any:
        return {"typed": text, "percent": self.is_percent}

    def show(self, value: Any) -> None:
        super().show(as_typed(value, is_percent=self.is_percent))


class Choice(Control):
    """One of some options, by their labels. The first is what holds when nothing is set."""

    def __init__(
        self, study: Study, keys: Keys, label: str, options: Callable[[], dict[str, Any]]
    ) -> None:
        super().__init__(study, keys, label, narrow(QComboBox()))
        self._options = options
        self._values: list[Any] = []
        self.widget.currentIndexChanged.connect(self._take_index)

    def show(self, value: Any) -> None:
        options = self._options()
        if value not in (None, *options.values()):
            options = {**options, ", ".join(map(str, as_list(value))) or str(value): value}
        self._values = list(options.values())
        self.widget.clear()
        self.widget.addItems(list(options))
        self.widget.setCurrentIndex(self._values.index(value) if value in self._values else 0)

    def _take_index(self, index: int) -> None:
        if index >= 0:
            self.store(self._values[index])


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
        *,
        unset: str = "",
    ) -> None:
        super().__init__(study, keys, label, narrow(QgsCheckableComboBox()))
        self.role = role
        self.widget.setDefaultText(unset or tr("found by its name"))
        self.widget.checkedItemsChanged.connect(
            lambda _: self.store(self.widget.checkedItems() or None)
        )

    def show(self, value: Any) -> None:
        chosen = [name for name in as_list(value) if name]
        self.widget.clear()
        self.widget.addItems(list(dict.fromkeys([*field_names(self.study, self.role), *chosen])))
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
        if not (layer and text):
            return
        stated = as_expression(self.study.get(("schools", "filter")))
        kept = self.study.expressions.get("filter", stated)
        if self.keys[-1] == "locked" and kept:
            text = f"({text}) AND ({kept})"
        with suppress(QgsProcessingException):  # it may be half typed
            count = len(matching(layer, text))
            self.count.setText(tr("{count} of {all} rows", count=count, all=layer.featureCount()))


def as_typed(value: Any, *, is_percent: bool = False) -> str:
    """A number as a control shows it, whether it is in the study file or still waits as typed."""
    if isinstance(value, dict):
        return str(value["typed"])
    if isinstance(value, (int, float)):
        return f"{value * (100 if is_percent else 1):.12g}"
    return "" if value is None else str(value)


def field_names(study: Study, role: str) -> list[str]:
    """The fields of a role's layer."""
    layer = study.layer(role)
    return [name for name in layer.fields().names() if name != ROW_FIELD] if layer else []


def field(study: Study, role: str, key: str, label: str) -> Choice:
    """One field of a role's layer, which the engine finds by its name unless it is chosen.

    Args:
        study: The study.
        role: The role.
        key: The setting, within the role's table.
        label: What the control is called.
    """
    usual = {tr("found by its name"): None, tr("none"): ""}
    return _field_choice(study, (*ROLES[role], key), label, role, usual)


def named_field(study: Study, keys: Keys, label: str, role: str = "schools") -> Choice:
    """One field, which the engine reads only if it is chosen.

    Args:
        study: The study.
        keys: Those of the setting.
        label: What the control is called.
        role: That of the layer which has the field.
    """
    return _field_choice(study, keys, label, role, {tr("none"): None})


def _field_choice(study: Study, keys: Keys, label: str, role: str, usual: dict[str, Any]) -> Choice:
    def options() -> dict[str, Any]:
        return {**usual, **{name: name for name in field_names(study, role)}}

    return Choice(study, keys, label, options)
