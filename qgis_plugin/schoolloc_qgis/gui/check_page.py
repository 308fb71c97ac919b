"""The second step: problems, in terms of the user's layers and of the panel's controls."""

from __future__ import annotations

from typing import Any, Callable

from qgis.core import QgsApplication, QgsFeatureRequest, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from ..results import open_file
from ..words import tr
from .controls import Control
from .live_engine import Event
from .messages import Reworded
from .widgets import button, note
from .workflow import Workflow

_ICONS = {
    "problem": "/mIconCritical.svg",
    "warning": "/mIconWarning.svg",
    "assumption": "/mIconInfo.svg",
}
_LEAST_SCALE = 10_000


class CheckPage(QWidget):
    """The list of findings. A click on one shows its features, or else its control."""

    def __init__(
        self,
        iface: Any,
        work: Workflow,
        reword: Callable[[str], Reworded],
        reveal: Callable[[Control], None],
    ) -> None:
        """Build it.

        Args:
            iface: QGIS's interface.
            work: What acts on the study.
            reword: Puts a message of the engine's into the panel's terms.
            reveal: Shows a control, wherever it is.
        """
        super().__init__()
        self._iface = iface
        self._work = work
        self._reword = reword
        self._reveal = reveal
        self.verdict = note()
        self.list = QListWidget()
        self.findings: list[Event] = []
        self.list.setWordWrap(True)
        self.list.setAlternatingRowColors(True)
        self.list.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.itemClicked.connect(
            lambda item: self.point_at(self.findings[self.list.row(item)])
        )
        self.list.itemDoubleClicked.connect(self._open_study_file)
        self.start = button(tr("Check the study"), lambda: work.check(self._show_answer))
        layout = QVBoxLayout(self)
        for widget in (self.start, self.verdict, self.list):
            layout.addWidget(widget)

    def show_failure(self, message: str) -> None:
        """List what stopped some other step."""
        heading, *problems = message.split("\n- ")
        self.show_findings([{"kind": "problem", "text": text} for text in problems or [heading]])
        self.verdict.setText(
            f"{tr('That could not be done.')} {tr('Click a line to see what it is about.')}"
        )

    def show_findings(self, findings: list[Event]) -> None:
        """List some findings."""
        self.list.clear()
        self.verdict.clear()
        self.findings = findings
        for finding in findings:
            message = self._reword(finding["text"])
            finding.update(control=message.control, needs_file=message.needs_file)
            icon = QgsApplication.getThemeIcon(_ICONS[finding["kind"]])
            text = message.text
            if message.needs_file:
                remark = tr(
                    "What the panel lacks is set in the study file. Double-click to open it."
                )
                text = f"{text} {remark}"
            self.list.addItem(QListWidgetItem(icon, text))

    def point_at(self, finding: Event) -> None:
        """Select and zoom to a finding's features. With none, go to its control."""
        is_found = False
        for role, rows in finding.get("rows", {}).items():
            layer = self._work.study.layer(role)
            if layer:
                self._show_rows(layer, rows)
                is_found = True
        if not is_found and finding["control"]:
            self._reveal(finding["control"])

    def _show_rows(self, layer: QgsVectorLayer, rows: list[int]) -> None:
        features = layer.getFeatures(QgsFeatureRequest().setNoAttributes())
        ids = [feature.id() for feature in features]
        layer.selectByIds([ids[row] for row in rows if row < len(ids)])
        node = QgsProject.instance().layerTreeRoot().findLayer(layer)
        node.setItemVisibilityCheckedParentRecursive(True)
        self._iface.setActiveLayer(layer)
        if any(feature.hasGeometry() for feature in layer.selectedFeatures()):
            canvas = self._iface.mapCanvas()
            canvas.zoomToSelected(layer)
            canvas.zoomScale(max(canvas.scale(), _LEAST_SCALE))
        else:
            self._iface.showAttributeTable(layer, "is_selected()")

    def _open_study_file(self, item: QListWidgetItem) -> None:
        if self.findings[self.list.row(item)]["needs_file"]:
            open_file(self._work.study.required_path)

    def _show_answer(self, answer: Event) -> None:
        self.show_findings(answer["findings"])
        totals = {
            key: f"{value:,.0f}".replace(",", "\u202f") for key, value in answer["totals"].items()
        }
        verdict = tr("Correct these problems, and check again.")
        if totals:
            verdict = tr(
                "No problems. {students} students live in {zones} zones, and {schools} schools "
                "have {seats} seats. A plan may change {unlocked} of them.",
                unlocked=answer["unlocked"],
                **totals,
            )
        self.verdict.setText(f"{verdict} {tr('Click a line to see what it is about.')}")
