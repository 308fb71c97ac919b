"""Which zones lie under a stroke, inside a lasso, or in a selection."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCoordinateTransform,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)

from .map import PICK_PIXELS

_POINT = QgsWkbTypes.GeometryType.PointGeometry
_POLYGON = QgsWkbTypes.GeometryType.PolygonGeometry


def zones_at(shape: QgsGeometry, zones: QgsVectorLayer, canvas: Any) -> list[Any]:
    """The features of the zones that a shape stands for.

    A point or a line takes all that it touches. A polygon takes those whose middle is inside it,
    so that brushing past a large zone does not take it.

    Args:
        shape: In the map's CRS.
        zones: The layer of zones.
        canvas: The map.
    """
    is_area = shape.type() == _POLYGON
    if zones.geometryType() == _POINT and not is_area:
        shape = shape.buffer(PICK_PIXELS * canvas.mapUnitsPerPixel(), 4)
    shape = transformed(shape, canvas.mapSettings().destinationCrs(), zones.crs())
    engine = QgsGeometry.createGeometryEngine(shape.constGet())
    engine.prepareGeometry()
    found = []
    for zone in zones.getFeatures(QgsFeatureRequest().setFilterRect(shape.boundingBox())):
        tested = zone.geometry().pointOnSurface() if is_area else zone.geometry()
        if not tested.isNull() and engine.intersects(tested.constGet()):
            found.append(zone)
    return found


def zones_in_selection(layer: QgsVectorLayer, zones: QgsVectorLayer, canvas: Any) -> list[Any]:
    """The features of the zones that the selected features of any layer stand for.

    Args:
        layer: The layer with the selection.
        zones: The layer of zones.
        canvas: The map.
    """
    if layer is zones:
        return list(zones.selectedFeatures())
    crs = canvas.mapSettings().destinationCrs()
    found = {}
    for feature in filter(lambda each: each.hasGeometry(), layer.selectedFeatures()):
        shape = transformed(feature.geometry(), layer.crs(), crs)
        here = zones_at(shape, zones, canvas)
        if shape.type() == _POINT and here:
            # A selected point stands for one zone, however crowded the map is.
            own = transformed(shape, crs, zones.crs())
            distances = [zone.geometry().distance(own) for zone in here]
            here = [here[distances.index(min(distances))]]
        found.update({zone["id"]: zone for zone in here})
    return list(found.values())


def transformed(shape: QgsGeometry, source: Any, target: Any) -> QgsGeometry:
    """A copy of a shape, taken from a `source` CRS into a `target` one."""
    copy = QgsGeometry(shape)
    copy.transform(QgsCoordinateTransform(source, target, QgsProject.instance()))
    return copy
