"""Giving a file to a layer that QGIS would forget on closing.

The layer then reads from that file, as after QGIS's own Make Permanent. So QGIS keeps its later
edits, and opens it again, with no help from the plugin.
"""

from __future__ import annotations

import hashlib
import re
from pathlib import Path

from qgis.core import QgsProcessingUtils, QgsVectorLayer

from .layer_files import ROW_FIELD, read_from, source_file, write_features
from .study_folders import copy_path, first_free, lies_in


def is_temporary(path: Path) -> bool:
    """Whether a file is among Processing's outputs that QGIS deletes on closing."""
    return lies_in(path, Path(QgsProcessingUtils.tempFolder()))


def is_scratch(layer: QgsVectorLayer) -> bool:
    """Whether a layer's features last only until QGIS closes."""
    path = source_file(layer)
    return layer.providerType() == "memory" or (path is not None and is_temporary(path))


def make_permanent(layer: QgsVectorLayer, folder: Path) -> Path | None:
    """Save a scratch layer in a folder, and give its new file.

    Nothing is done to any other layer, to an empty one, or to one with unsaved edits.
    """
    if not is_scratch(layer) or layer.isModified() or not _holds_features(layer):
        return None
    was_editing = layer.isEditable()
    layer.rollBack()  # there are no edits to lose, and QGIS changes no source while editing
    subset = layer.subsetString()
    shown = {feature.id() for feature in layer.getFeatures()}
    path = _new_file(layer, folder)
    layer.setSubsetString("")
    try:
        provider = layer.dataProvider()
        features = list(provider.getFeatures())
        write_features(provider, features, path, layer.transformContext())
        read_from(layer, str(path), "ogr")
    finally:
        layer.setSubsetString(subset)
    if subset:
        rows = {row for row, feature in enumerate(features, 1) if feature.id() in shown}
        _keep_rows(layer, rows)
    if was_editing:
        layer.startEditing()
    return path


def bring_back(layer: QgsVectorLayer, folder: Path, copy: Path | None) -> Path | None:
    """Refill a scratch layer that a project has opened empty, and give the file that it now reads.

    Args:
        layer: Any layer. One that has features, or is no scratch layer, is left alone.
        folder: Where `make_permanent` may have saved it after the project was last saved.
        copy: The study's last copy of it, which serves otherwise.
    """
    if layer.providerType() != "memory" or layer.isEditable() or _holds_features(layer):
        return None
    saved = list(folder.glob(f"scratch_*_{_mark(layer)}_*.gpkg"))
    if saved:
        path = max(saved, key=lambda each: int(each.stem.rpartition("_")[2]))
    elif copy and copy.suffix == ".gpkg" and copy.exists() and lies_in(copy, folder):
        path = _new_file(layer, folder)
        copy_path(copy, path)
    else:
        return None
    subset = layer.subsetString()
    read_from(layer, str(path), "ogr")
    layer.setSubsetString(subset)
    return path


def _holds_features(layer: QgsVectorLayer) -> bool:
    """Whether it has any, counting those that a filter hides."""
    provider = layer.dataProvider()
    subset = provider.subsetString()
    provider.setSubsetString("")
    count = provider.featureCount()
    provider.setSubsetString(subset)
    return count > 0


def _new_file(layer: QgsVectorLayer, folder: Path) -> Path:
    name = re.sub(r"\W+", "_", layer.name())[:30]
    return first_free(folder, f"scratch_{name}_{_mark(layer)}_", ".gpkg")


def _mark(layer: QgsVectorLayer) -> str:
    """A few letters that tell a layer's files from those of any other, whatever it is called."""
    return hashlib.sha256(layer.id().encode()).hexdigest()[:6]


def _keep_rows(layer: QgsVectorLayer, rows: set[int]) -> None:
    """A file takes its filter in SQL. Where the old one means something else there, list rows."""
    if {feature.id() for feature in layer.getFeatures()} != rows:
        layer.setSubsetString(f'"{ROW_FIELD}" IN ({", ".join(map(str, sorted(rows))) or "0"})')
