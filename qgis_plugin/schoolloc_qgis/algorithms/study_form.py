"""The parameters that describe a study."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterMatrix,
)

from .. import compat
from ..words import tr
from .base import Algorithm


def report_languages() -> dict[str, str | None]:
    """The engine's languages by name. Saved models hold positions, so the first three stay."""
    found = {"As in the settings, or as QGIS": None, "English": "en", "Español": "es"}
    for path in sorted(Path(__file__).parents[1].glob("engine/source/*/locale/*.po")):
        name = path.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
        found[name] = path.stem
    return found


LANGUAGES = report_languages()
_FOUND = "Found by its name if left empty."
# Parameter: layer, key in the study file, label, help, and whether it is advanced.
FIELDS = {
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
LAYERS = {
    "ZONES": "zones",
    "SCHOOLS": "schools",
    "ROADS": "travel.roads",
    "CANDIDATES": "candidates",
    "EXCLUDE": "candidates.exclude",
}
FILES = {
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
        for field, (parent, _, title, about, is_advanced) in FIELDS.items():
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
        QgsProcessingParameterEnum("LANGUAGE", "Language of the report", list(LANGUAGES), False, 0),
        "Also that of the maps' legends.",
        advanced=True,
    )
