"""Hears of the changes to the project's layers that the panel must show."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qgis.core import QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from .layer_choice import users_layers
from .study import ROLES, Study


class LayerWatch(QObject):
    """Signals once for each burst of changes, when QGIS has finished with them.

    Attributes:
        revision: Counts every change, saved or not, that may alter what the study's layers show.
    """

    listed = pyqtSignal(list)
    """Layers were added, removed or renamed. It gives the new ones."""
    data_changed = pyqtSignal()
    """One of the study's layers has other fields, another filter or source, or saved edits."""

    def __init__(self, study: Study) -> None:
        super().__init__()
        self._study = study
        self.revision = 0
        self._added: list[str] = []
        self._listing = self._timer(self._tell_of_list)
        self._changing = self._timer(self.data_changed.emit)
        project = QgsProject.instance()
        project.layersAdded.connect(self._take_added)
        project.layersRemoved.connect(self._list_later)
        self._take_added(list(project.mapLayers().values()))

    def forget_added(self) -> None:
        """Count no layer as new, as when they all came with a project."""
        self._added = []

    def release(self) -> None:
        """Stop listening."""
        project = QgsProject.instance()
        project.layersAdded.disconnect(self._take_added)
        project.layersRemoved.disconnect(self._list_later)
        for layer in project.mapLayers().values():
            for signal, handle in self._connections(layer):
                with suppress(TypeError):  # it was added while signals were blocked
                    signal.disconnect(handle)
        self._listing.stop()
        self._changing.stop()

    def _timer(self, handle: Any) -> QTimer:
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.timeout.connect(handle)
        return timer

    def _connections(self, layer: Any) -> list[tuple[Any, Any]]:
        if not isinstance(layer, QgsVectorLayer):
            return []
        of_data = (
            layer.updatedFields,
            layer.subsetStringChanged,
            layer.dataSourceChanged,
            layer.afterCommitChanges,
            layer.afterRollBack,
        )
        renamed = (layer.nameChanged, self._list_later)
        edited = [(signal, self._count_change) for signal in (*of_data, layer.layerModified)]
        return [renamed, *edited, *((signal, self._note_change) for signal in of_data)]

    def _take_added(self, layers: list[Any]) -> None:
        for layer in layers:
            self._added.append(layer.id())
            for signal, handle in self._connections(layer):
                signal.connect(handle)
        self._list_later()

    def _list_later(self, *_: Any) -> None:
        self._listing.start(0)

    def _tell_of_list(self) -> None:
        layers = map(QgsProject.instance().mapLayer, self._added)
        added = [layer for layer in layers if isinstance(layer, QgsVectorLayer)]
        self.forget_added()
        self.listed.emit(added)

    def _count_change(self) -> None:
        """Joined and calculated fields may draw on any layer of the user's."""
        layer = self.sender()
        own = [find(role) for role in ROLES for find in (self._study.layer, self._study.table)]
        has_added_fields = any(
            each.fields().count() > each.dataProvider().fields().count() for each in own if each
        )
        if layer in own or (has_added_fields and layer in users_layers()):
            self.revision += 1

    def _note_change(self) -> None:
        layer = self.sender()
        if any(layer in (self._study.layer(role), self._study.table(role)) for role in ROLES):
            self._changing.start(0)
