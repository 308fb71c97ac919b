"""The second step: problems, in terms of the user's layers and of the panel's controls."""

from __future__ import annotations

import re
from typing import Any, Callable

from qgis.core import QgsApplication, QgsFeatureRequest, QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from ..words import tr
from .controls import Control
from .live_engine import Event
from .study import ROLES, Keys, Study
from .widgets import button, note
from .workflow import Workflow

_ICONS = {
    "problem": "/mIconCritical.svg",
    "warning": "/mIconWarning.svg",
    "assumption": "/mIconInfo.svg",
}
_VALUE = r"""(?:\{[^{}]*(?:\{[^{}]*\}[^{}]*)*\}|"[^"]*"|[\w.]*\w)"""
_TABLE = r"\[(?P<table>[a-z]+(?:\.[^\]]+)?)\]"
# How the engine's messages name a setting.
_SETTINGS = (
    re.compile(rf"(?P<key>\w+) = {_VALUE}(?: or \w+ = {_VALUE})? (?:to|under|in|a|en) {_TABLE}"),
    re.compile(rf"(?:to |a )?{_TABLE}:? (?P<key>\w+)(?: = {_VALUE})?"),
    re.compile(r"^\S+\.toml: (?P<table>[\w.]+)\.(?P<key>\w+)(?= )"),
)
_LEAST_SCALE = 10_000


def in_users_terms(text: str, study: Study, controls: list[Control]) -> tuple[str, Control | None]:
    """A message with layers for files and controls for keys, and the first such control."""
    named: list[Control] = []

    def label_for(found: Any) -> str:
        keys = (*found["table"].split("."), found["key"])
        keys = ("students",) if keys[0] == "groups" and keys[-1] == "students" else keys
        keys = ("scenarios", "*", *keys[2:]) if keys[0] == "scenarios" else keys
        own = [control for control in controls if _leads_to(control.pattern, keys)]
        if keys[-1] == "replace" and '""' not in found[0]:  # the control is only for blanks
            return found[0]
        named.extend(own[:1])
        return f"“{own[0].label}”" if own else found[0]

    for pattern in _SETTINGS:
        text = pattern.sub(label_for, text)
    for control in controls:
        bare = rf"`{re.escape(control.pattern[-1])}(?: = {_VALUE})?`"
        if "*" in control.pattern and "_" in control.pattern[2]:  # a rule
            bare = rf"\[?\b{control.pattern[2]}\b\]?"
        file = study.file_of((*control.pattern[:-1], "path"))
        if re.search(bare, text) and (file is None or file.name in text):
            text = re.sub(bare, f"“{control.label}”", text)
            named.append(control)
        if control.pattern in ROLES.values():
            text = text.replace(f"[{'.'.join(control.pattern)}]", f"“{control.label}”")
    for role, keys in ROLES.items():
        file = study.file_of((*keys, "path"))
        layer = study.layer(role)
        if file and layer:
            text = text.replace(file.name, layer.name())
    return re.sub(
        r"\b([Aa])dd (?=“)", lambda found: "Set " if found[1] == "A" else "set ", text
    ), next(iter(named), None)


def _leads_to(pattern: Keys, keys: Keys) -> bool:
    """Whether a control sets a key, a part of it, or as for a subsidy one entry of it."""
    return pattern[: len(keys)] == keys or (pattern not in ROLES.values() and keys[:-1] == pattern)


class CheckPage(QWidget):
    """The list of findings. A click on one shows its features, or else its control."""

    def __init__(
        self, iface: Any, work: Workflow, controls: list[Control], reveal: Callable[[Control], None]
    ) -> None:
        super().__init__()
        self._iface = iface
        self._work = work
        self._controls = controls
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
        self.start = button(tr("Check the study"), lambda: work.check(self._show_answer))
        layout = QVBoxLayout(self)
        for widget in (self.start, self.verdict, self.list):
            layout.addWidget(widget)

    def show_failure(self, message: str) -> None:
        """List what stopped some other step."""
        lines = message.split("\n- ")
        self.show_findings([{"kind": "problem", "text": text} for text in lines[len(lines) > 1 :]])
        self.verdict.setText(
            f"{tr('That could not be done.')} {tr('Click a line to see what it is about.')}"
        )

    def show_findings(self, findings: list[Event]) -> None:
        """List some findings."""
        self.list.clear()
        self.verdict.clear()
        self.findings = findings
        for finding in findings:
            text, finding["control"] = in_users_terms(
                finding["text"], self._work.study, self._controls
            )
            self.list.addItem(
                QListWidgetItem(QgsApplication.getThemeIcon(_ICONS[finding["kind"]]), text)
            )

    def point_at(self, finding: Event) -> None:
        """Select and zoom to a finding's features. With none, go to its control."""
        canvas = self._iface.mapCanvas()
        is_found = False
        for role, rows in finding.get("rows", {}).items():
            layer = self._work.study.layer(role)
            if layer:
                ids = [
                    feature.id()
                    for feature in layer.getFeatures(QgsFeatureRequest().setNoAttributes())
                ]
                layer.selectByIds([ids[row] for row in rows if row < len(ids)])
                node = QgsProject.instance().layerTreeRoot().findLayer(layer)
                node.setItemVisibilityCheckedParentRecursive(True)
                self._iface.setActiveLayer(layer)
                if any(feature.hasGeometry() for feature in layer.selectedFeatures()):
                    canvas.zoomToSelected(layer)
                    canvas.zoomScale(max(canvas.scale(), _LEAST_SCALE))
                else:
                    self._iface.showAttributeTable(layer, "is_selected()")
                is_found = True
        if not is_found and finding["control"]:
            self._reveal(finding["control"])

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
