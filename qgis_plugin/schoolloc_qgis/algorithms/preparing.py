"""The algorithms that come before planning."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputFile,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsVectorLayer,
)

from ..engine import installer
from ..engine.process import run_engine
from ..plain_style import make_plain
from ..results import EVENTS, remember
from ..words import tr
from .base import Algorithm
from .inputs import Inputs
from .study_form import add_study_parameters
from .study_writing import write_study

_SAMPLES = {"La Serena and Coquimbo, Chile": "coquimbo", "A synthetic rural district": "rural"}


class SetUpEngine(Algorithm):
    """Downloads the engine's packages, about 300 MB, into a Python environment of its own.

    Nothing is installed into QGIS's Python. To use a Python that has the packages already, as on a
    computer with no internet, name it instead.
    """

    key = "setup"
    title = "Set up the engine"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            QgsProcessingParameterFile(
                "PYTHON", "Use this Python instead", optional=True, fileFilter="* (*)"
            ),
            "Python 3.11 or later, with the packages in the plugin's engine/requirements.txt.",
        )
        self.add_output(QgsProcessingOutputFile("ENGINE", "The engine's Python"))

    def work(self, inputs: Inputs) -> dict[str, Any]:
        named = inputs.get("File", "PYTHON")  # not resolved: an environment's python is a link
        python = (
            installer.adopt(Path(named).absolute(), inputs.feedback)
            if named
            else installer.install(inputs.feedback)
        )
        return {"ENGINE": str(python)}


class LoadSample(Algorithm):
    """Copies a sample study into a folder, and adds its layers to the project.

    The study panel opens it, if it holds no study yet. Any algorithm here takes its layers too.
    The city's roads and zones are real, and its students are estimates. The district is invented.
    """

    key = "sample"
    title = "Load the sample"
    _study: Path | None = None

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            QgsProcessingParameterEnum("SAMPLE", "Sample", list(_SAMPLES), False, 0),
            "The district is smaller, and is quicker.",
        )
        self.add_folder()

    def work(self, inputs: Inputs) -> dict[str, Any]:
        folder = inputs.new_folder()
        run_engine(
            ["bridge", "sample", list(_SAMPLES.values())[inputs.get("Enum", "SAMPLE")], folder],
            inputs.feedback,
        )
        self._study = folder / "study.toml"
        return {"OUTPUT": str(folder), "STUDY_FILE": str(self._study)}

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        project = context.project()
        if self._study and project:
            group = project.layerTreeRoot().insertGroup(0, tr("Sample"))
            titles = {
                "schools": tr("Sample schools"),
                "roads": tr("Sample roads"),
                "zones": tr("Sample zones"),
            }
            for name, title in titles.items():
                path = self._study.with_name(f"{name}.gpkg")
                if path.exists():
                    layer = QgsVectorLayer(str(path), title, "ogr")
                    make_plain(layer, name)
                    group.addLayer(project.addMapLayer(layer, False))
            remember(project, self._study)
            EVENTS.study_offered.emit()
        return {}


class CheckInputs(Algorithm):
    """Lists every problem in the layers at once, each with its remedy.

    If there is none, it lists what would be assumed, and the seats against the students.
    """

    key = "check"
    title = "Check inputs"

    def initAlgorithm(self, config: Any = None) -> None:
        add_study_parameters(self)
        self.add_folder()
        self.add_output(QgsProcessingOutputString("FINDINGS", "Findings"))

    def work(self, inputs: Inputs) -> dict[str, Any]:
        study = write_study(inputs)
        findings = run_engine(["check", study], inputs.feedback)
        return {"OUTPUT": str(study.parent), "STUDY_FILE": str(study), "FINDINGS": findings}


class TravelMatrix(Algorithm):
    """Routes walking, cycling, public transport and driving from every zone to every site.

    Minutes and kilometres are one way, and costs are per year. With roads, a layer of diagnostics
    shows how each point joins them, and which pieces are not connected.
    """

    key = "matrix"
    title = "Travel matrix"

    def initAlgorithm(self, config: Any = None) -> None:
        add_study_parameters(self)
        self.add_folder()
        self.add_output(QgsProcessingOutputVectorLayer("TRAVEL", "Travel table"))
        self.add_output(QgsProcessingOutputVectorLayer("DIAGNOSTICS", "Road diagnostics"))

    def work(self, inputs: Inputs) -> dict[str, Any]:
        study = write_study(inputs)
        command = ["matrix", study, "--out", study.with_name("travel.csv")]
        layers = {"TRAVEL": str(study.with_name("travel.csv"))}
        if inputs.get("Source", "ROADS") is not None or inputs.path("OSM"):
            command += ["--diagnostics", study.with_name("diagnostics.gpkg")]
            layers["DIAGNOSTICS"] = f"{command[-1]}|layername=diagnostics"
        run_engine(command, inputs.feedback)
        # Without this file, QGIS reads every column of a CSV as text.
        study.with_name("travel.csvt").write_text(
            "String,String,String,Real,Real,Real\n", encoding="utf-8"
        )
        for name, source in layers.items():
            details = QgsProcessingContext.LayerDetails(
                self.outputDefinition(name).description(), inputs.context.project(), name
            )
            details.forceName = True
            inputs.context.addLayerToLoadOnCompletion(source, details)
        return {"OUTPUT": str(study.parent), "STUDY_FILE": str(study), **layers}
