"""The algorithm that projects students."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingOutputFile,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from .. import compat
from ..engine.process import require_engine, run_engine
from ..results import EVENTS
from .base import Algorithm
from .inputs import Inputs
from .planning import add_number
from .study_writing import export_layer, table_options

_TABLES = {
    "BIRTHS": ("Births", "The fields year and births, for the whole area."),
    "HOUSING": (
        "Planned housing",
        "The fields year and dwellings, and the id of a school or zone.",
    ),
    "PLACES": ("Schools or zones, to place the housing", "Each development goes to the nearest."),
    "TOTAL": ("Official total", "The fields year and students. The forecast is scaled to it."),
}


class Forecast(Algorithm):
    """Projects students, from rolls by grade and year, or from resident children by age.

    The log shows how it does on your own history, beside assuming no change. Give forecast.csv to
    the study panel, under Scenarios, and each change of a plan gets a year.
    """

    key = "forecast"
    title = "Forecast students"
    _made = ""

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            QgsProcessingParameterFeatureSource("HISTORY", "History", [compat.ANY_TABLE]),
            "The fields year and id, and one for each grade or age.",
        )
        self.add(
            QgsProcessingParameterNumber("YEARS", "Years ahead", compat.INTEGER, 5, False, 1),
            "How far to look.",
        )
        self.add(
            QgsProcessingParameterField(
                "GRADES", "Grades", None, "HISTORY", compat.ANY_FIELD, True, True
            ),
            "Youngest first. If left empty, all the fields of numbers.",
        )
        self.add(
            QgsProcessingParameterString("AGES", "Or the ages of students", optional=True),
            "As in 6-11, for residents in fields such as age_3.",
        )
        add_number(
            self,
            "YEAR",
            "Year of the counts",
            compat.INTEGER,
            "If no field gives it.",
            advanced=False,
        )
        for name, (label, help_) in _TABLES.items():
            self.add(
                QgsProcessingParameterFeatureSource(name, label, [compat.ANY_TABLE], optional=True),
                help_,
                advanced=True,
            )
        add_number(
            self,
            "YIELD",
            "Students for each dwelling",
            compat.DOUBLE,
            "Unless a field called yield says.",
        )
        add_number(
            self,
            "ENTRY_AGE",
            "Age in the first grade",
            compat.INTEGER,
            "It links that grade to the births. 5 if left empty.",
        )
        self.add(
            QgsProcessingParameterFolderDestination("OUTPUT", "Output folder"),
            "Nothing is overwritten: if the folder is in use, the run gets a subfolder.",
        )
        self.add_output(QgsProcessingOutputFile("FORECAST", "Forecast"))

    def work(self, inputs: Inputs) -> dict[str, Any]:
        require_engine()
        folder = inputs.new_folder()
        given = {
            "years": inputs.get("Int", "YEARS"),
            "grades": ",".join(inputs.get("Fields", "GRADES") or []) or None,
            "ages": inputs.get("String", "AGES"),
            "year": inputs.get("Int", "YEAR"),
            "yield": inputs.get("Double", "YIELD"),
            "entry-age": inputs.get("Int", "ENTRY_AGE"),
        }
        options = [f"--{name}={value}" for name, value in given.items() if value is not None]
        history = folder / str(export_layer(inputs, "HISTORY", folder))
        run_engine(
            [
                "forecast",
                history,
                "--out",
                folder,
                *options,
                *table_options(inputs, tuple(_TABLES), folder),
            ],
            inputs.feedback,
        )
        self._made = str(folder / "forecast.csv")
        return {"OUTPUT": str(folder), "FORECAST": self._made}

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        if self._made:
            EVENTS.forecast_made.emit(self._made)
        return {}
