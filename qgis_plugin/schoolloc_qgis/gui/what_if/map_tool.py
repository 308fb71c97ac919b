"""The one map tool of what if, which takes a click, a brush stroke or a lasso."""

from __future__ import annotations

from typing import Any, Callable

from qgis.core import QgsGeometry, QgsPointXY, QgsWkbTypes
from qgis.gui import QgsMapTool, QgsRubberBand
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QAbstractButton

CLICK = "click"
BRUSH = "brush"
LASSO = "lasso"
_PREVIEW_OPACITY = 170  # of 255


class StrokeTool(QgsMapTool):
    """As elsewhere in QGIS, a right click or Esc cancels: first a stroke, and then the tool."""

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self._button: QAbstractButton | None = None
        self._mode = CLICK
        self._points: list[QgsPointXY] = []
        self._bands: list[QgsRubberBand] = []
        self._done: Callable[[QgsGeometry], None] = lambda _shape: None
        self._touch: Callable[[QgsGeometry], None] | None = None

    @property
    def is_drawing(self) -> bool:
        """Whether the mouse button is down."""
        return bool(self._points)

    def arm(
        self,
        button: QAbstractButton,
        mode: str,
        done: Callable[[QgsGeometry], None],
        touch: Callable[[QgsGeometry], None] | None = None,
    ) -> None:
        """Take over the map. Pressing the same button again gives it back.

        Args:
            button: Stays pressed while the tool works for it.
            mode: `CLICK`, `BRUSH` or `LASSO`.
            done: Hears the point, line or polygon that was drawn, in the map's CRS.
            touch: Hears each part of a stroke as it is drawn.
        """
        is_again = button is self._button
        self.put_away()
        if not is_again:
            self._button = button
            self._mode = mode
            self._done = done
            self._touch = touch
            button.setChecked(True)
            self.canvas().setMapTool(self)

    def put_away(self) -> None:
        """Give the map back."""
        self.canvas().unsetMapTool(self)
        self.clear_preview()

    def preview(self, shape: QgsGeometry, colour: str) -> None:
        """Show a shape in the map's CRS at once, until the map has been drawn anew."""
        band = QgsRubberBand(self.canvas(), shape.type())
        fill = QColor(colour)
        fill.setAlpha(_PREVIEW_OPACITY)
        band.setColor(fill)
        band.setWidth(2)
        band.setToGeometry(shape, None)
        self._bands.append(band)

    def clear_preview(self) -> None:
        """Take all previews off the map."""
        for band in self._bands:
            self.canvas().scene().removeItem(band)
        self._bands = []

    def deactivate(self) -> None:
        self._cancel_stroke()
        if self._button:
            self._button.setChecked(False)
        self._button = None
        super().deactivate()

    def canvasPressEvent(self, event: Any) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            return
        self._points = [QgsPointXY(event.mapPoint())]
        if self._touch:
            self._touch(self._shape())
        if self._mode == LASSO:
            self._bands.append(
                QgsRubberBand(self.canvas(), QgsWkbTypes.GeometryType.PolygonGeometry)
            )
            self._bands[-1].setFillColor(QColor(255, 255, 255, 90))
            self._bands[-1].setStrokeColor(QColor(Qt.GlobalColor.black))
            self._bands[-1].addPoint(self._points[0])

    def canvasMoveEvent(self, event: Any) -> None:
        if not self._points or self._mode == CLICK:
            return
        self._points.append(QgsPointXY(event.mapPoint()))
        if self._touch:
            self._touch(QgsGeometry.fromPolylineXY(self._points[-2:]))
        if self._mode == LASSO and self._bands:
            self._bands[-1].addPoint(self._points[-1])

    def canvasReleaseEvent(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.RightButton:
            self._cancel()
        elif event.button() == Qt.MouseButton.LeftButton and self._points:
            shape = self._shape()
            self._points = []
            if self._mode == LASSO:
                self.clear_preview()
            self._done(shape)

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._cancel()
        else:
            event.ignore()

    def _cancel(self) -> None:
        if self._points:
            self._cancel_stroke()
        else:
            self.put_away()

    def _cancel_stroke(self) -> None:
        self._points = []
        self.clear_preview()

    def _shape(self) -> QgsGeometry:
        points = self._points
        if all(point == points[0] for point in points):
            return QgsGeometry.fromPointXY(points[0])
        if self._mode == LASSO and len(points) > 2:
            return QgsGeometry.fromPolygonXY([[*points, points[0]]]).makeValid()
        return QgsGeometry.fromPolylineXY(points)
