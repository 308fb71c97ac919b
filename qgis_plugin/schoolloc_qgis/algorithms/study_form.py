"""The parameters that describe a study, and the study file that they become."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Iterator

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingException,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterMatrix,
)

from .. import compat
from ..engine.process import Cancelled, require_engine, run_engine
from ..layer_files import write_features
from ..words import engine_language, tr
from .base import Algorithm, Inputs


def report_languages() -> dict[str, str | None]:
    """The engine's languages by name. Saved models hold positions, so the first three stay."""
    found = {"As in the settings, or as QGIS": None, "English": "en", "Español": "es"}
    for path in sorted(Path(__file__).parents[1].glob("engine/source/*/locale/*.po")):
        name = path.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
        found[name] = path.stem
    return found


_LANGUAGES = report_languages()
_FOUND = "Found by its name if left empty."
# Parameter: layer, key in the study file, label, help, and whether it is advanced.
_FIELDS = {
    "ZONE_ID": ("ZONES", "zones.id", "Zone id", "A value that differs for each zone.", True),
    "ENROLMENT": (
        "SCHOOLS",
        "schools.enrolment",
        "Students in each school today",
        "Sets a school's size where no type or capacity does.",
        False,
    ),
    "SCHOOL_ID": (
        "SCHOOLS",
        "schools.id",
        "School id",
        "A value that differs for each school.",
        True,
    ),
    "SCHOOL_NAME": (
        "SCHOOLS",
        "schools.name",
        "School name",
        "Shown on maps and in the report.",
        True,
    ),
    "CAPACITY": ("SCHOOLS", "schools.capacity", "School capacity", "Its seats today.", True),
    "SCHOOL_TYPE": (
        "SCHOOLS",
        "schools.type",
        "School type",
        "One of the school types, or closed for a candidate site.",
        True,
    ),
    "PERFORMANCE": (
        "SCHOOLS",
        "schools.performance",
        "School performance",
        "Poor, good or outstanding.",
        True,
    ),
}
_LAYERS = {
    "ZONES": "zones",
    "SCHOOLS": "schools",
    "ROADS": "travel.roads",
    "CANDIDATES": "candidates",
    "EXCLUDE": "candidates.exclude",
}
_FILES = {
    "OSM": "travel.roads.path",
    "GTFS": "travel.gtfs",
    "MATRIX": "travel.matrix.path",
    "FORECAST": "years.forecast.path",
}


def add_study_parameters(algorithm: Algorithm, *, with_schools: bool = True) -> None:
    """Add the layers, fields and files of a study. Only the zones are required."""

    def layer(
        name: str, label: str, kinds: list[Any], help_: str, *, advanced: bool = False
    ) -> None:
        source = QgsProcessingParameterFeatureSource(name, label, kinds, optional=name != "ZONES")
        algorithm.add(source, help_, advanced=advanced)
        if name == "ZONES":
            algorithm.add(
                QgsProcessingParameterField(
                    "STUDENTS", "Students in each zone", None, name, compat.ANY_FIELD, True, True
                ),
                f"{tr('One field, or one for each income group, poorest first.')} {tr(_FOUND)}",
            )
        for field, (parent, _, title, about, is_advanced) in _FIELDS.items():
            if parent == name:
                picker = QgsProcessingParameterField(
                    field, title, None, name, compat.ANY_FIELD, False, True
                )
                algorithm.add(picker, f"{tr(about)} {tr(_FOUND)}", advanced=is_advanced)

    def file(name: str, label: str, pattern: str, help_: str) -> None:
        algorithm.add(
            QgsProcessingParameterFile(name, label, optional=True, fileFilter=pattern),
            help_,
            advanced=True,
        )

    places = [compat.POLYGONS, compat.POINTS]
    layer("ZONES", "Zones", places, "Polygons or points where students live.")
    if with_schools:
        layer(
            "SCHOOLS",
            "Today's schools",
            places,
            "If left empty, set covering places them.",
        )
    layer(
        "ROADS",
        "Roads",
        [compat.LINES],
        "If left empty, and with no OpenStreetMap file, trips are straight lines.",
    )
    layer(
        "CANDIDATES",
        "Sites for new schools",
        places,
        "With no schools and no sites, every zone is a site.",
        advanced=True,
    )
    layer(
        "EXCLUDE",
        "Areas where nothing may open",
        [compat.POLYGONS],
        "Such as flood plains.",
        advanced=True,
    )
    file(
        "OSM",
        "OpenStreetMap file",
        "OpenStreetMap (*.pbf *.osm)",
        "In place of the layer of roads.",
    )
    file("GTFS", "Timetable (GTFS)", "GTFS (*.zip)", "Without one, buses run on all main roads.")
    file(
        "MATRIX",
        "Ready travel table",
        "CSV, Parquet, Excel (*.csv *.parquet *.xlsx)",
        "zone, site, mode, minutes and yearly cost, in place of roads.",
    )
    file(
        "FORECAST",
        "Forecast",
        "CSV, Excel (*.csv *.xlsx)",
        "Its students by year. Each change then gets a year.",
    )
    algorithm.add(
        QgsProcessingParameterMatrix(
            "TYPES",
            "School types",
            3,
            False,
            [tr("Name"), tr("Seats"), tr("Yearly cost")],
            optional=True,
        ),
        "Only if schools come in fixed sizes. Leave teaching out of the cost.",
        advanced=True,
    )
    file(
        "SETTINGS",
        "Other settings, from a study file",
        "TOML (*.toml)",
        "Its costs, groups, modes and the like apply, with the layers above.",
    )
    algorithm.add(
        QgsProcessingParameterEnum(
            "LANGUAGE", "Language of the report", list(_LANGUAGES), False, 0
        ),
        "Also that of the maps' legends.",
        advanced=True,
    )


def write_study(
    inputs: Inputs, changes: dict[str, Any] | None = None, limits: dict[str, Any] | None = None
) -> Path:
    """Save the layers and a study file in a new folder.

    `changes` are by dotted key, with None for no change. `limits` are rules for every scenario.
    """
    require_engine()
    folder = inputs.new_folder()
    content: dict[str, Any] = {}
    for name, key in _LAYERS.items():
        content[f"{key}.path"] = export_layer(inputs, name, folder)
    for name, (_, key, *_) in _FIELDS.items():
        content[key] = inputs.get("String", name)
    if inputs.path("OSM") and content["travel.roads.path"]:
        raise QgsProcessingException(
            tr("Give either a layer of roads or an OpenStreetMap file, not both.")
        )
    content.update(
        {key: str(inputs.path(name)) for name, key in _FILES.items() if inputs.path(name)}
    )
    content["types"] = _types(inputs.get("Matrix", "TYPES") or [])
    content["output.language"] = list(_LANGUAGES.values())[inputs.get("Enum", "LANGUAGE") or 0]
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
    """Save the layers that are given, and give each as the engine's flag of the same name."""
    saved = {name: export_layer(inputs, name, folder) for name in names}
    return [f"--{name.lower()}={folder / path}" for name, path in saved.items() if path]


def export_layer(inputs: Inputs, name: str, folder: Path) -> str | None:
    """Copy a layer as the user sees it: selection, filter and unsaved edits included."""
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
    return {
        name: {"capacity": seats, **({"operating_cost": cost} if cost else {})}
        for name, seats, cost in rows
    } or None
