"""The list of a plan's edits, from which any one can be taken out."""

from __future__ import annotations

from html import escape

from qgis.PyQt.QtWidgets import QHBoxLayout, QListWidget, QWidget

from ...words import tr
from ..widgets import agrees, button
from .plans import Plans


class EditList(QWidget):
    """The edits in the order made, under the plan that they start from."""

    def __init__(self, plans: Plans) -> None:
        super().__init__()
        self._plans = plans
        self.list = QListWidget()
        self.remove = button(tr("Take out"), self._remove)
        self.remove.setToolTip(tr("Take the chosen edit out of the plan, and keep the others."))
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.list, 1)
        layout.addWidget(self.remove)
        self.list.currentRowChanged.connect(lambda place: self.remove.setEnabled(place > 0))
        plans.changed.connect(self.refresh)

    def refresh(self) -> None:
        """Show the current plan's edits."""
        start, _, edits = self._plans.current.content
        self.list.clear()
        self.list.addItem(tr("Start from {plan}", plan=start.get("title") or tr("Today's schools")))
        self.list.item(0).setToolTip(
            "".join(f"<p>{escape(own['words'])}</p>" for own in start.get("edits", []))
        )
        self.list.addItems([edit["words"] for edit in edits])
        self.list.scrollToBottom()
        self.remove.setEnabled(False)

    def _remove(self) -> None:
        """A new site takes its other edits with it."""
        edits = self._plans.current.content.edits
        place = self.list.currentRow() - 1
        gone = edits[place]
        kept = [*edits[:place], *edits[place + 1 :]]
        rest = kept
        if gone["do"] == "add":
            rest = [
                edit for edit in kept if gone["site"] not in (edit.get("site"), edit.get("other"))
            ]
        if rest == kept or agrees(self, tr("Take out the other edits of this site too?")):
            self._plans.change(edits=rest)
