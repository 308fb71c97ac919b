"""Choosing a role's layer: what the project has to offer, and what its names suggest."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt.QtWidgets import QComboBox, QFileDialog

from ..words import tr
from .controls import Control
from .study import ROLES, Study
from .widgets import button, narrow, row
from .workflow import Workflow

_SHAPES = {"roads": "Line", "boundaries": "Polygon"}
_USUAL_SHAPES = "Point|Polygon|No"
# Each must match a whole word of a layer's name.
_LIKELY_WORDS = {
    "zones": r"zon[ae]s?|tracts?|census\w*|censo|censal(es)?|lsoas?|barrios?|manzanas?",
    "schools": r"\w*schools?|escuelas?|colegios?|establec\w*|[eé]coles?|escolas?",
    "roads": r"(osm)?roads?|streets?|calles?|vial\w*|caminos?|highways?",
}
# What the list holds in place of a layer's id.
_FILE = "file"
_GONE = "gone"


class Source(Control):
    """A role's data: one of the project's layers, or a file."""

    def __init__(self, work: Workflow, role: str, label: str, unset: str) -> None:
        self.box = narrow(QComboBox())
        browse = button(tr("File…"), self._ask_for_file)
        super().__init__(work.study, ROLES[role], label, row(self.box, browse))
        self._work = work
        self.role = role
        self._unset = unset
        self._shown = ""
        self.box.activated.connect(lambda _: self._take_choice())

    def choose_file(self, path: str) -> None:
        """Use a file."""
        self._work.use_file(self.role, Path(path).resolve())

    def show(self, value: Any) -> None:
        study = self.study
        own = study.table(self.role) or study.layer(self.role)
        file = study.file(self.role)
        self.box.clear()
        self.box.addItem(self._unset, "")
        for layer in offered_layers(self.role):
            if layer is own or layer is not study.layer(self.role):
                self.box.addItem(layer.name(), layer.id())
        if file and study.has_only_a_copy(self.role):
            name = study.layers[self.role].get("name", file.stem)
            self.box.addItem(tr("{layer} (removed)", layer=name), _GONE)
            self.box.addItem(tr("The earlier copy of {layer}", layer=name), _FILE)
            self._shown = _GONE
        elif own:
            self._shown = own.id()
            if self.box.findData(own.id()) < 0:
                self.box.addItem(own.name(), own.id())
        elif file:
            self.box.addItem(file.name, _FILE)
            self._shown = _FILE
        else:
            self._shown = ""
        self.box.setCurrentIndex(self.box.findData(self._shown))

    def _take_choice(self) -> None:
        chosen = self.box.currentData()
        file = self.study.file(self.role)
        if chosen == self._shown:
            return
        self._shown = chosen
        if chosen == _FILE and file:
            self._work.use_file(self.role, file)
        else:
            self._work.use_layer(self.role, QgsProject.instance().mapLayer(chosen))
        self.refresh()

    def _ask_for_file(self) -> None:
        kinds = "*.gpkg *.shp *.geojson *.csv *.xlsx *.xls *.ods *.zip *.parquet *.pbf *.osm"
        path, _ = QFileDialog.getOpenFileName(
            self.widget, self.label, "", f"{tr('Data')} ({kinds});;* (*)"
        )
        if path:
            self.choose_file(path)


def offered_layers(role: str) -> list[QgsVectorLayer]:
    """The user's own layers with the right kind of geometry, the likeliest by its name first."""
    layers = [
        layer
        for layer in users_layers()
        if re.search(_SHAPES.get(role, _USUAL_SHAPES), _shape(layer))
    ]
    return sorted(layers, key=lambda layer: likely_role(layer) != role)


def users_layers() -> list[QgsVectorLayer]:
    """The project's vector layers that are no results."""
    return [
        node.layer()
        for node in QgsProject.instance().layerTreeRoot().findLayers()
        if isinstance(node.layer(), QgsVectorLayer) and not node.customProperty("schoolloc/kind")
    ]


def likely_layers(study: Study) -> dict[str, QgsVectorLayer]:
    """For each role that has no data yet, the first unused layer whose name says that it fits."""
    used = [layer for role in ROLES for layer in (study.layer(role), study.table(role))]
    found: dict[str, QgsVectorLayer] = {}
    for role in _LIKELY_WORDS:
        if study.file(role) or role in study.layers:
            continue
        for layer in offered_layers(role):
            if likely_role(layer) == role and layer not in used:
                found.setdefault(role, layer)
    return found


def likely_role(layer: QgsVectorLayer) -> str | None:
    """The role that a layer's name suggests. Its geometry decides for one such as School zones."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", layer.name())
    words = re.findall(r"[^\W\d_]+", spaced.lower())
    roles = ["schools", "zones"]
    if "Line" in _shape(layer):
        roles = ["roads"]
    elif "Polygon" in _shape(layer):
        roles = ["zones", "schools"]
    for role in roles:
        if any(re.fullmatch(_LIKELY_WORDS[role], word) for word in words):
            return role
    return None


def _shape(layer: QgsVectorLayer) -> str:
    return str(QgsWkbTypes.displayString(layer.wkbType()))
