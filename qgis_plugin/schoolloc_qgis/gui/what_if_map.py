"""The layers that show a what-if plan."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCoordinateTransform,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..results import list_runs
from ..words import tr

_MARK = "schoolloc/what_if"


class WhatIfMap:
    """Layers that are pointed at each new answer's GeoPackage."""

    def __init__(self) -> None:
        self._ids: dict[str, str] = {}

    def show(self, answer: dict[str, Any], roads: QgsVectorLayer | None) -> None:
        """Draw an answer above all else, in place of the runs, with a copy of any roads."""
        project = QgsProject.instance()
        root = QgsProject.instance().layerTreeRoot()
        kinds = [kind for kind in self._ids if self.layer(kind)]
        if kinds != answer["layers"] or not root.children()[0].customProperty(_MARK):
            self.remove()
            root.insertGroup(0, tr("What if")).setCustomProperty(_MARK, True)
        for run in list_runs(project):
            run.group.setItemVisibilityChecked(False)
            run.group.setExpanded(False)
        titles = {
            "schools": tr("Schools"),
            "moves": tr("Where students go"),
            "zones": answer["shading"],
        }
        for kind in answer["layers"]:
            source = f"{answer['geopackage']}|layername=plan_{kind}"
            layer = self.layer(kind)
            title = f"{titles[kind]} ({tr('What if')})"
            if layer is None and kind == "zones" and roads:
                self._add_roads(roads.clone())
            if layer is None:
                layer = project.addMapLayer(QgsVectorLayer(source, title, "ogr"), False)
                root.children()[0].addLayer(layer).setCustomProperty("schoolloc/kind", kind)
                self._ids[kind] = layer.id()
            else:
                layer.setDataSource(
                    source, title, "ogr", layer.dataProvider().ProviderOptions(), True
                )
            layer.setCustomProperty(_MARK, True)
            layer.triggerRepaint()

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

    def nearest(self, kind: str, point: QgsPointXY, crs: object, within: float) -> Any:
        """The feature nearest to a point of the map, if one is within so many map units."""
        layer = self.layer(kind)
        clicked = QgsGeometry.fromPointXY(point)
        found = []
        to_map = layer and QgsCoordinateTransform(layer.crs(), crs, QgsProject.instance())
        for feature in layer.getFeatures() if layer else ():
            place = feature.geometry()
            if not place.isNull():
                place.transform(to_map)
                found.append((place.distance(clicked), feature))
        distance, feature = min(found, key=lambda each: each[0], default=(0, None))
        return feature if distance <= within else None

    def remove(self) -> None:
        """Take the layers out of the project."""
        project = QgsProject.instance()
        project.removeMapLayers(
            [id_ for id_, layer in project.mapLayers().items() if layer.customProperty(_MARK)]
        )
        for group in project.layerTreeRoot().findGroups():
            if group.customProperty(_MARK) and not group.children():
                project.layerTreeRoot().removeChildNode(group)
        self._ids = {}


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
