"""The layers that show a what-if plan."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCoordinateTransform,
    QgsGeometry,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...results import list_runs
from ...words import tr

_MARK = "schoolloc/what_if"
PICK_PIXELS = 10


class WhatIfMap:
    """Layers that are pointed at each new answer's GeoPackage."""

    def __init__(self) -> None:
        self._ids: dict[str, str] = {}

    def show(self, answer: dict[str, Any], roads: QgsVectorLayer | None) -> None:
        """Draw an answer above all else, in place of the runs, with a copy of any roads."""
        project = QgsProject.instance()
        root = QgsProject.instance().layerTreeRoot()
        kinds = [kind for kind in self._ids if self.layer(kind)]
        is_new = kinds != answer["layers"] or not root.children()[0].customProperty(_MARK)
        if is_new:
            self.remove()
            root.insertGroup(0, tr("What if")).setCustomProperty(_MARK, True)
        for run in list_runs(project):
            run.group.setItemVisibilityChecked(False)
            run.group.setExpanded(False)
        titles = {
            "schools": tr("Schools"),
            "moves": tr("Where students go"),
            "zones": answer.get("shading"),
            "outlines": tr("Attendance boundaries"),
            "zoning": tr("Zones"),
        }
        for kind in answer["layers"]:
            source = f"{answer['geopackage']}|layername=plan_{kind}"
            layer = self.layer(kind)
            title = f"{titles[kind]} ({tr('What if')})"
            style = answer.get("styles", {}).get(kind)
            if layer is None and kind in ("zones", "zoning") and roads:
                self._add_roads(roads.clone())
            if layer is None:
                layer = project.addMapLayer(QgsVectorLayer(source, title, "ogr"), False)
                root.children()[0].addLayer(layer).setCustomProperty("schoolloc/kind", kind)
                self._ids[kind] = layer.id()
            else:
                options = layer.dataProvider().ProviderOptions()
                layer.setDataSource(source, title, "ogr", options, not style)
            if style:
                layer.loadNamedStyle(style)
            if kind == "schools" and "styles" in answer:
                _name_at_any_scale(layer)
            # Its file is gone with the next answer, and any change to it would be too.
            layer.setReadOnly(True)
            layer.setCustomProperty(_MARK, True)
            layer.triggerRepaint()
        if is_new:
            # The layers panel misses a group's state unless it changes after it has children.
            root.children()[0].setExpanded(False)
            root.children()[0].setExpanded(True)

    def highlight(self, school: str | None) -> None:
        """Select one school, and its boundary."""
        for layer in filter(None, map(self.layer, ("schools", "outlines"))):
            own = [feature.id() for feature in layer.getFeatures() if feature["id"] == school]
            if own != list(layer.selectedFeatureIds()):
                layer.selectByIds(own)

    def _add_roads(self, copy: QgsVectorLayer) -> None:
        project = QgsProject.instance()
        copy.setName(f"{tr('Roads')} ({tr('What if')})")
        copy.setCustomProperty(_MARK, True)
        node = project.layerTreeRoot().children()[0].addLayer(project.addMapLayer(copy, False))
        node.setCustomProperty("schoolloc/kind", "roads")
        node.setExpanded(False)

    def layer(self, kind: str) -> QgsVectorLayer | None:
        """One of the layers, unless the user has removed it."""
        return QgsProject.instance().mapLayer(self._ids.get(kind, ""))

    def school_near(self, place: QgsGeometry, canvas: Any) -> str | None:
        """The id of the school that was clicked at some place of the canvas, if any was."""
        layer = self.layer("schools")
        if layer is None:
            return None
        crs = canvas.mapSettings().destinationCrs()
        to_canvas = QgsCoordinateTransform(layer.crs(), crs, QgsProject.instance())
        found = []
        for feature in layer.getFeatures():
            point = feature.geometry()
            if not point.isNull():
                point.transform(to_canvas)
                found.append((point.distance(place), feature["id"]))
        distance, id_ = min(found, default=(0, None))
        return id_ if distance <= PICK_PIXELS * canvas.mapUnitsPerPixel() else None

    def remove(self) -> None:
        """Take the layers out of the project."""
        project = QgsProject.instance()
        project.removeMapLayers(
            [id_ for id_, layer in project.mapLayers().items() if layer.customProperty(_MARK)]
        )
        root = project.layerTreeRoot()
        for group in root.findGroups():
            if group.customProperty(_MARK):
                # What is left, the user has put there.
                place = root.children().index(group)
                root.insertChildNodes(place, [node.clone() for node in group.children()])
                root.removeChildNode(group)
        self._ids = {}


def _name_at_any_scale(schools: QgsVectorLayer) -> None:
    """One paints for a school by its name, so as many names are shown as there is room for."""
    for rule in schools.labeling().rootRule().children() if schools.labeling() else ():
        rule.settings().scaleVisibility = False


def save_as_empty(layer: Any, element: Any, document: Any) -> None:
    """Save one of our layers as an empty one, since its file will be gone. The panel redraws it."""
    if not layer.customProperty(_MARK):
        return
    for tag, text in (
        ("datasource", QgsWkbTypes.displayString(layer.wkbType())),
        ("provider", "memory"),
    ):
        node = element.firstChildElement(tag)
        node.replaceChild(document.createTextNode(text), node.firstChild())
