"""A layer as a file that the engine can read."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any, Iterable, Iterator

from qgis.core import (
    QgsDataProvider,
    QgsFeature,
    QgsProcessingException,
    QgsProviderRegistry,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from .words import tr

ROW_FIELD = "schoolloc_row"
"""The key of the GeoPackages that we write. The usual one, `fid`, may have repeats in the data."""
_READ_AS_THEY_ARE = (".gpkg", ".shp", ".geojson", ".csv", ".xlsx", ".ods")
_WITH_LAYERS = (".gpkg", ".xlsx", ".ods")
_PARTS_OF_ORIGIN = ("path", "layerName", "dbname", "schema", "table", "url", "typename")


def source_parts(layer: QgsVectorLayer) -> dict[str, Any]:
    """The parts of a layer's source, such as its `path`."""
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())


def source_file(layer: QgsVectorLayer) -> Path | None:
    """The file that a layer comes from, if any."""
    path = source_parts(layer).get("path")
    return Path(path) if path else None


def own_file(layer: QgsVectorLayer) -> tuple[Path, str | None] | None:
    """A layer's file and its name in that, unless QGIS shows something else than the file holds."""
    path = source_file(layer)
    if layer.providerType() != "ogr" or path is None or not path.is_file():
        return None
    provider = layer.dataProvider()
    has_other_rows = layer.subsetString() or layer.isModified()
    has_other_fields = layer.fields().names() != provider.fields().names()
    if has_other_rows or has_other_fields or layer.crs() != provider.crs():
        return None
    if path.suffix.lower() not in _READ_AS_THEY_ARE:
        return None
    name = source_parts(layer).get("layerName") if path.suffix.lower() in _WITH_LAYERS else None
    return path, name or None


def origin(layer: QgsVectorLayer) -> dict[str, str]:
    """What says where a layer's data is, without its filter. It is empty for a scratch layer."""
    parts = source_parts(layer)
    return {key: str(parts[key]) for key in _PARTS_OF_ORIGIN if parts.get(key)}


def is_same_origin(first: dict[str, str], second: dict[str, str]) -> bool:
    """Whether two of those are the same data. A file's only layer need not be named."""
    shared = first.keys() & second.keys()
    return bool(shared) and all(Path(first[key]) == Path(second[key]) for key in shared)


def read_from(layer: QgsVectorLayer, source: str, provider: str) -> None:
    """Give a layer another source. It keeps its name, style, joins and CRS.

    Args:
        layer: The layer, which is not being edited.
        source: The new source.
        provider: Its kind, such as `ogr`.
    """
    crs = layer.crs()
    layer.setDataSource(source, layer.name(), provider, QgsDataProvider.ProviderOptions())
    layer.setCrs(crs)


def stamp(path: Path) -> str:
    """What changes when a file does, or the log in which a GeoPackage keeps new edits."""
    parts = [path, path.with_suffix(".dbf"), path.with_name(f"{path.name}-wal")]
    facts = [each.stat() for each in parts if each.exists()]
    return repr([(own.st_size, own.st_mtime_ns) for own in facts if own.st_size])


def digest(layer: QgsVectorLayer) -> str:
    """What changes when anything does that a copy of a layer would hold."""
    summed = hashlib.sha256(repr((layer.fields().names(), layer.crs().toWkt())).encode())
    for feature in layer.getFeatures():
        summed.update(repr(feature.attributes()).encode())
        summed.update(bytes(feature.geometry().asWkb()))
    return summed.hexdigest()


def features_to_copy(layer: QgsVectorLayer) -> Iterator[QgsFeature]:
    """A layer's features as QGIS shows them, with a blank for each key that is yet to be given."""
    provider = layer.dataProvider()
    placeholders = {
        index: provider.defaultValueClause(index) for index in provider.pkAttributeIndexes()
    }
    row_index = layer.fields().indexOf(ROW_FIELD)
    for feature in layer.getFeatures():
        for index, placeholder in placeholders.items():
            if index == row_index or feature[index] == placeholder:
                feature[index] = None
        yield feature


def write_features(source: Any, features: Iterable[Any], path: Path, transforms: Any) -> None:
    """Copy some features into a GeoPackage, which appears only once it is whole.

    Args:
        source: The layer or feature source, for its fields, geometry type and CRS.
        features: Those of its features to write.
        path: The GeoPackage.
        transforms: The project's transform context.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".partial.{path.name}")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    options.layerName = path.stem
    options.layerOptions = [f"FID={ROW_FIELD}"]
    writer = QgsVectorFileWriter.create(
        str(draft), source.fields(), source.wkbType(), source.sourceCrs(), transforms, options
    )
    failure = _add_features(writer, features, source.sourceName())
    del writer  # closes the file
    if failure:
        if draft.exists():
            draft.unlink()
        raise QgsProcessingException(failure)
    draft.replace(path)


def _add_features(writer: QgsVectorFileWriter, features: Iterable[Any], name: str) -> str:
    """Gives the message of any failure."""
    if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
        return f"{name}: {writer.errorMessage()}"
    for feature in features:
        if not writer.addFeature(feature):
            failure = tr("{layer}: feature {id} cannot be saved.", layer=name, id=feature.id())
            return f"{failure} {writer.errorMessage()}"
    return ""
