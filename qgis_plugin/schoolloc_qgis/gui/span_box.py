"""The what-if control that shows a school's levels, and changes them."""

from __future__ import annotations

from typing import Callable

from qgis.PyQt.QtWidgets import QComboBox, QFormLayout, QLabel

from ..words import tr
from .live_engine import Event
from .widgets import narrow


class SpanBox:
    """A list of the spans that a school may be given. A study with no levels hides it."""

    def __init__(self, choose: Callable[[str, str], None]) -> None:
        self._label = QLabel(tr("Levels"))
        self.box = narrow(QComboBox())
        self.box.activated.connect(lambda _: choose(self.box.currentData(), self.box.currentText()))

    def add_to(self, form: QFormLayout) -> None:
        """Put it into a form."""
        form.addRow(self._label, self.box)
        self.show([], {})

    def show(self, spans: list[list[str]], site: Event) -> None:
        """Offer some spans, each as its text and its label, with that of a site chosen."""
        self.box.clear()
        for text, label in spans:
            self.box.addItem(label, text)
        self.box.setCurrentIndex(self.box.findData(site.get("levels")))
        self.box.setEnabled(bool(site.get("capacity")))
        for widget in (self._label, self.box):
            widget.setVisible(bool(spans))
