"""Putting the files of a study's roles on the map."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    QgsLayerTreeGroup,
    QgsProcessingException,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorLayer,
)

from ..layer_files import own_file, stamp
from ..plain_style import make_plain
from ..study_folders import INPUTS, first_free, is_writable
from ..words import tr
from .live_engine import Jobs
from .study import ROLES, Study

# The engine reads these better than QGIS does, so QGIS gets a view: a copy that is only drawn.
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".zip")
_NOT_DRAWN = (".pbf", ".osm", ".bz2", ".gz", ".graphml")
_MARK = "schoolloc/data"


class Drawing:
    """Adds layers for a study's files. Each method is one step of the jobs."""

    def __init__(self, study: Study, jobs: Jobs) -> None:
        self._study = study
        self._jobs = jobs

    def draw(self, role: str) -> None:
        """Draw a role's file, unless the project has it already."""
        study = self._study
        path = study.file(role)
        can_draw = path and path.exists() and path.suffix.lower() not in _NOT_DRAWN
        if path is None or not can_draw or study.layer(role):
            study.changed.emit()
        elif (
            path.suffix.lower() in _TABLES or study.get((*ROLES[role], "crs")) or study.table(role)
        ):
            self._draw_view(role, path)
        else:
            self._draw_file(role, path)

    def redraw_if_stale(self, role: str) -> None:
        """Have QGIS show what the engine will read."""
        study = self._study
        link = study.layers.get(role)
        if link is None:
            return
        layer = study.layer(role)
        path = study.file(role)
        if layer is None:
            has_expressions = role == "schools" and any(study.expressions.values())
            is_yet_to_be_drawn = not link["id"]
            if has_expressions or is_yet_to_be_drawn:
                self.draw(role)
        elif link["is_view"] and layer.subsetString():
            raise QgsProcessingException(
                tr(
                    "{layer} is only a copy of a file, so its filter does not count. Clear it. "
                    "Pick schools under Data, or filter a layer of your own.",
                    layer=layer.name(),
                )
            )
        elif link["is_view"] and path and link.get("stamp") != stamp(path):
            QgsProject.instance().removeMapLayer(layer)
            link["id"] = ""
            self.draw(role)

    def _draw_view(self, role: str, path: Path) -> None:
        study = self._study
        folder = study.folder / INPUTS
        if not is_writable(folder):
            folder = Path(QgsProcessingUtils.tempFolder())
        view = first_free(folder, f"{role}_view_", ".gpkg")
        drawn = stamp(path)

        def add(_answer: object) -> None:
            table = study.table(role)
            layer = _add_layer(role, str(view), table.name() if table else path.stem)
            if layer:
                layer.setReadOnly(True)
                link = study.layers.setdefault(role, {})
                link.update(id=layer.id(), is_view=True, stamp=drawn)
                study.save()
            study.changed.emit()

        source = {**study.get(ROLES[role]), "path": str(path)}
        self._jobs.ask(study.required_path, "view", add, source=source, view=str(view))

    def _draw_file(self, role: str, path: Path) -> None:
        name = self._study.get((*ROLES[role], "layer"))
        source = f"{path}|layername={name}" if name else str(path)
        # The dialogs and earlier releases name their copies so, as the user's own file may be.
        is_copy = path.parts[-2:] == (INPUTS, f"{role}.gpkg")
        title = f"copy_of_{role}" if is_copy else path.stem
        layer = _layer_of(path, name) or _add_layer(role, source, title)
        if layer:
            self._study.link(role, layer)
        self._study.changed.emit()


def data_group() -> QgsLayerTreeGroup | None:
    """The group of the layers that the panel has added, if there is one."""
    groups = QgsProject.instance().layerTreeRoot().findGroups()
    return next((group for group in groups if group.customProperty(_MARK)), None)


def _layer_of(path: Path, name: str | None) -> QgsVectorLayer | None:
    """The project's layer that shows a file just as it is."""
    for layer in QgsProject.instance().mapLayers().values():
        found = isinstance(layer, QgsVectorLayer) and own_file(layer)
        if found and found[0].resolve() == path.resolve() and name in (None, found[1]):
            return layer
    return None


def _add_layer(role: str, source: str, name: str) -> QgsVectorLayer | None:
    layer = QgsVectorLayer(source, name, "ogr")
    if not layer.isValid():
        return None
    make_plain(layer, role)
    project = QgsProject.instance()
    group = data_group()
    if group is None:
        group = project.layerTreeRoot().insertGroup(0, tr("Study data"))
        group.setCustomProperty(_MARK, True)
    group.insertLayer(-1 if role == "zones" else 0, project.addMapLayer(layer, False))
    return layer
