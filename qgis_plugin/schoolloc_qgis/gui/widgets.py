"""Small things that the panel's pages share."""

from __future__ import annotations

from typing import Any, Callable

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QCompleter,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPushButton,
    QWidget,
)

from ..words import tr


def button(text: str, handle: Callable[[], Any]) -> QPushButton:
    """A button."""
    own = QPushButton(text)
    own.clicked.connect(lambda _checked=False: handle())
    return own


def toggle(text: str, handle: Callable[[], Any]) -> QPushButton:
    """A button that stays pressed."""
    own = button(text, handle)
    own.setCheckable(True)
    return own


def row(*widgets: QWidget) -> QWidget:
    """Some widgets side by side. Buttons give way to the others."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    has_others = not all(isinstance(each, QPushButton) for each in widgets)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget, int(not has_others or not isinstance(widget, QPushButton)))
    return holder


def note(text: str = "") -> QLabel:
    """Text that wraps, and stays text whatever it holds."""
    label = QLabel(text)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def form_on(widget: QWidget) -> QFormLayout:
    """A form whose fields take the width that there is."""
    form = QFormLayout(widget)
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    form.setVerticalSpacing(4)
    return form


def narrow(box: QComboBox) -> QComboBox:
    """Keep a long entry from widening the panel."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(8)
    return box


def search_box(hint: str) -> QComboBox:
    """A list in which typing any part of a name finds it."""
    box = narrow(QComboBox())
    box.setEditable(True)
    box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
    box.lineEdit().setPlaceholderText(hint)
    box.completer().setCompletionMode(QCompleter.CompletionMode.PopupCompletion)
    box.completer().setFilterMode(Qt.MatchFlag.MatchContains)
    return box


def agrees(parent: QWidget, question: str) -> bool:
    """Ask the user."""
    return (
        QMessageBox.question(parent, tr("School Location"), question)
        == QMessageBox.StandardButton.Yes
    )
