"""A layer as a file that the engine can read."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Iterable

from qgis.core import (
    QgsProcessingException,
    QgsProviderRegistry,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from .words import tr

_READ_AS_THEY_ARE = (".gpkg", ".shp", ".geojson", ".csv", ".xlsx", ".ods")


def own_file(layer: QgsVectorLayer) -> tuple[Path, str | None] | None:
    """A layer's file and its name in that, unless QGIS shows something else than the file holds."""
    if layer.providerType() != "ogr" or layer.subsetString() or layer.isModified():
        return None
    parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
    path = Path(parts["path"])
    is_extended = layer.fields().count() != layer.dataProvider().fields().count()
    if is_extended or layer.crs() != layer.dataProvider().crs() or not path.is_file():
        return None
    name = parts.get("layerName") if path.suffix.lower() in (".gpkg", ".xlsx", ".ods") else None
    return (path, name or None) if path.suffix.lower() in _READ_AS_THEY_ARE else None


def stamp(path: Path) -> str:
    """What changes when a file does, or the log in which a GeoPackage keeps new edits."""
    parts = [path, path.with_suffix(".dbf"), path.with_name(f"{path.name}-wal")]
    facts = [each.stat() for each in parts if each.exists()]
    return repr([(own.st_size, own.st_mtime_ns) for own in facts if own.st_size])


def write_features(source: Any, features: Iterable[Any], path: Path, transforms: Any) -> None:
    """Copy some features of a layer or a feature source into a GeoPackage."""
    path.parent.mkdir(parents=True, exist_ok=True)
    options = QgsVectorFileWriter.SaveVectorOptions()
    # A GeoPackage takes a field called fid for its key, and refuses repeats in it.
    options.driverName = "GPKG"
    options.layerOptions = ["FID=schoolloc_row"]
    writer = QgsVectorFileWriter.create(
        str(path), source.fields(), source.wkbType(), source.sourceCrs(), transforms, options
    )
    for feature in features:
        if not writer.addFeature(feature):
            raise QgsProcessingException(
                tr(
                    "{layer}: feature {id} cannot be saved.",
                    layer=source.sourceName(),
                    id=feature.id(),
                )
                + f" {writer.errorMessage()}"
            )
    del writer  # closes the file
