"""Saving a dialog's layers and parameters as a study that the engine can run."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Iterator

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingException,
)

from .. import compat
from ..engine.process import Cancelled, require_engine, run_engine
from ..layer_files import write_features
from ..words import engine_language, tr
from .inputs import Inputs
from .study_form import FIELDS, FILES, LANGUAGES, LAYERS


def write_study(
    inputs: Inputs, changes: dict[str, Any] | None = None, limits: dict[str, Any] | None = None
) -> Path:
    """Save the layers and a study file in a new folder.

    Args:
        inputs: The run's parameters.
        changes: Other settings by dotted key, with None for no change.
        limits: Rules for every scenario.
    """
    require_engine()
    folder = inputs.new_folder()
    content: dict[str, Any] = {}
    for name, key in LAYERS.items():
        content[f"{key}.path"] = export_layer(inputs, name, folder)
    for name, (_, key, *_) in FIELDS.items():
        content[key] = inputs.get("String", name)
    if inputs.path("OSM") and content["travel.roads.path"]:
        raise QgsProcessingException(
            tr("Give either a layer of roads or an OpenStreetMap file, not both.")
        )
    content.update(
        {key: str(inputs.path(name)) for name, key in FILES.items() if inputs.path(name)}
    )
    content["types"] = _types(inputs.get("Matrix", "TYPES") or [])
    content["output.language"] = list(LANGUAGES.values())[inputs.get("Enum", "LANGUAGE") or 0]
    if not content["output.language"] and not inputs.path("SETTINGS") and engine_language() != "en":
        content["output.language"] = engine_language()
    content.update(changes or {})
    request = {
        "base": str(inputs.path("SETTINGS") or ""),
        "name": tr("Schools for {zones}", zones=inputs.get("Source", "ZONES").sourceName()),
        "students": inputs.get("Fields", "STUDENTS") or [],
        "limits": limits or {},
        "changes": {key: value for key, value in content.items() if value is not None},
    }
    form = folder / "inputs" / "form.json"
    form.write_text(json.dumps(request, indent=1), encoding="utf-8")
    run_engine(["bridge", "compose", form, folder / "study.toml"], inputs.feedback)
    return folder / "study.toml"


def table_options(inputs: Inputs, names: tuple[str, ...], folder: Path) -> list[str]:
    """Save the layers that are given, and give each as the engine's flag of the same name.

    Args:
        inputs: The run's parameters.
        names: The parameters that hold the layers.
        folder: The run's folder.
    """
    saved = {name: export_layer(inputs, name, folder) for name in names}
    return [f"--{name.lower()}={folder / path}" for name, path in saved.items() if path]


def export_layer(inputs: Inputs, name: str, folder: Path) -> str | None:
    """Copy a layer as the user sees it: selection, filter and unsaved edits included.

    Args:
        inputs: The run's parameters.
        name: The parameter that holds the layer.
        folder: The run's folder.

    Returns:
        The copy's path from that folder, or None if no layer is given.
    """
    source = inputs.get("Source", name)
    if source is None:
        if inputs.get("String", name):
            raise QgsProcessingException(
                inputs.algorithm.invalidSourceError(inputs.parameters, name)
            )
        return None
    relative = f"inputs/{name.lower()}.gpkg"

    def features() -> Iterator[Any]:
        # The engine repairs invalid polygons and says so, where Processing would stop or skip them.
        for feature in source.getFeatures(QgsFeatureRequest(), compat.SKIP_GEOMETRY_CHECKS):
            if inputs.feedback.isCanceled():
                raise Cancelled
            yield feature

    write_features(source, features(), folder / relative, inputs.context.transformContext())
    return relative


def _types(cells: list[Any]) -> dict[str, dict[str, Any]] | None:
    texts = [str(cell or "").strip() for cell in cells]
    rows = [row for row in zip(texts[::3], texts[1::3], texts[2::3]) if any(row)]
    # Numbers stay text, so that the engine reads them as it does a file's.
    types: dict[str, dict[str, Any]] = {}
    for name, seats, cost in rows:
        types[name] = {"capacity": seats}
        if cost:
            types[name]["operating_cost"] = cost
    return types or None
