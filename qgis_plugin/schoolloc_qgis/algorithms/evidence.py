"""The algorithms that give evidence for a decision."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingOutputFile,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFeatureSource,
)

from .. import compat
from ..engine.process import run_engine
from .base import Algorithm, MappingAlgorithm
from .inputs import Inputs
from .planning import add_search_parameters, search_changes
from .study_form import add_study_parameters
from .study_writing import export_layer, table_options, write_study


class Calibrate(Algorithm):
    """Fits how families choose to what you have counted.

    With a table of observed flows (the fields zone, site and students, and group and mode if
    known), it estimates how much time, money and school attributes matter, and tests that on
    held-out zones. Without one, it gives each school a pull of its own, so that today's rolls come
    out.

    Use the fitted study with "Run a study file", or as the other settings of any algorithm here.
    """

    key = "calibrate"
    title = "Calibrate"

    def initAlgorithm(self, config: Any = None) -> None:
        add_study_parameters(self)
        self.add(
            QgsProcessingParameterFeatureSource(
                "FLOWS", "Observed flows", [compat.ANY_TABLE], optional=True
            ),
            "Without these, the schools' rolls are used.",
        )
        self.add(
            QgsProcessingParameterBoolean("LOG_TIME", "Let the first minutes matter more", False),
            "Estimates a term in the log of time. Needs flows.",
            advanced=True,
        )
        self.add_folder()
        self.add_output(QgsProcessingOutputFile("FITTED", "Fitted study file"))
        self.add_output(QgsProcessingOutputFile("PLOT", "Observed against predicted"))

    def work(self, inputs: Inputs) -> dict[str, Any]:
        study = write_study(inputs)
        flows = export_layer(inputs, "FLOWS", study.parent)
        fitted = study.with_name("fitted")
        options = []
        if flows:
            options += ["--flows", study.parent / flows]
        if inputs.get("Boolean", "LOG_TIME"):
            options.append("--log-time")
        run_engine(["calibrate", study, "--out", fitted, *options], inputs.feedback)
        return {
            "OUTPUT": str(study.parent),
            "STUDY_FILE": str(study),
            "FITTED": str(fitted / "study.toml"),
            "PLOT": str(fitted / "fit.png"),
        }


class TradeOff(MappingAlgorithm):
    """Finds the best plan for each number of closures or new schools, and for each budget.

    The report has the curves: choose a point to see its map. tradeoff.csv has the figures.
    """

    key = "tradeoff"
    title = "Trade-off: what each closure buys"

    def initAlgorithm(self, config: Any = None) -> None:
        add_study_parameters(self)
        add_search_parameters(self)
        self.add_results()

    def work(self, inputs: Inputs) -> dict[str, Any]:
        study = write_study(inputs, search_changes(inputs))
        return self.solve(inputs, ["tradeoff", study], study, study.parent)


class Backtest(Algorithm):
    """Predicts a change that really happened, and scores that against what was counted afterwards.

    Give the layers as they were before the change, and either flows or rolls from after it. The
    log sets the model beside simple rules, such as sending everyone to the nearest school.
    """

    key = "backtest"
    title = "Backtest a past change"

    def initAlgorithm(self, config: Any = None) -> None:
        add_study_parameters(self)
        for name, label, help_ in (
            ("PLAN", "Plan", "The change that was made: an id, and a type or capacity."),
            ("FLOWS", "Flows counted afterwards", "The fields zone, site and students."),
            ("ROLLS", "Rolls counted afterwards", "The fields id and enrolment."),
        ):
            self.add(
                QgsProcessingParameterFeatureSource(
                    name, label, [compat.ANY_TABLE], optional=name != "PLAN"
                ),
                help_,
            )
        self.add_folder()
        self.add_output(QgsProcessingOutputFile("SCORES", "Scores"))

    def work(self, inputs: Inputs) -> dict[str, Any]:
        study = write_study(inputs)
        tables = table_options(inputs, ("PLAN", "FLOWS", "ROLLS"), study.parent)
        run_engine(["backtest", study, "--out", study.parent, *tables], inputs.feedback)
        return {
            "OUTPUT": str(study.parent),
            "STUDY_FILE": str(study),
            "SCORES": str(study.with_name("backtest.json")),
        }
