"""What all our algorithms share."""

from __future__ import annotations

import html
import inspect
import json
import shutil
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFolderDestination,
)

from .. import compat
from ..engine.process import Cancelled, run_engine
from ..results import load_results
from ..words import tr
from .inputs import Inputs

_NO_ADMISSIBLE_PLAN = 3


class Algorithm(QgsProcessingAlgorithm):
    """An algorithm whose help is its docstring. Subclasses give `key`, `title` and `work`."""

    key = ""
    title = ""

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return tr(self.title)

    def shortHelpString(self) -> str:
        paragraphs = (inspect.getdoc(self) or "").split("\n\n")
        return "\n".join(html.escape(tr(" ".join(paragraph.split()))) for paragraph in paragraphs)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        inputs = Inputs(self, parameters, context, feedback)
        try:
            return self.work(inputs)
        except Cancelled:
            for folder in inputs.new_folders:
                shutil.rmtree(folder, ignore_errors=True)
            feedback.pushInfo(tr("Cancelled. Nothing was kept."))
            return {}
        except OSError as error:
            raise QgsProcessingException(
                f"{error.filename}: {error.strerror}. {tr('Choose another output folder.')}"
            ) from None

    def work(self, inputs: Inputs) -> dict[str, Any]:
        """Do the algorithm's job, and give its outputs."""
        raise NotImplementedError

    def add(self, parameter: Any, help_: str, *, advanced: bool = False) -> None:
        """Add a parameter with its help, in the user's language.

        Args:
            parameter: The parameter, with its English label.
            help_: Its English help.
            advanced: Whether it is folded away.
        """
        parameter.setDescription(tr(parameter.description()))
        parameter.setHelp(tr(help_))
        if isinstance(parameter, QgsProcessingParameterEnum):
            parameter.setOptions([tr(option) for option in parameter.options()])
        if advanced:
            parameter.setFlags(parameter.flags() | compat.ADVANCED)
        self.addParameter(parameter)

    def add_output(self, output: Any) -> None:
        """Add an output, with its label in the user's language."""
        output.setDescription(tr(output.description()))
        self.addOutput(output)

    def add_folder(self) -> None:
        """Add the output folder, and the study file that a run leaves in it."""
        self.add(
            QgsProcessingParameterFolderDestination("OUTPUT", "Output folder"),
            "Nothing is overwritten: if the folder is in use, the run gets a subfolder.",
        )
        self.add_output(QgsProcessingOutputFile("STUDY_FILE", "Study file"))


class MappingAlgorithm(Algorithm):
    """An algorithm that ends with a folder of results, which it loads into the project."""

    _to_load: tuple[Path, Path] | None = None

    def add_results(self) -> None:
        """Add the parameters and outputs that come last."""
        self.add(
            QgsProcessingParameterBoolean("LOAD", "Add the results to the project", True),
            "Switch this off in models and batches that only need the files.",
            advanced=True,
        )
        self.add_folder()
        self.add_output(QgsProcessingOutputHtml("REPORT", "Report"))
        for kind in ("schools", "zones", "flows"):
            self.add_output(
                QgsProcessingOutputVectorLayer(f"PLAN_{kind.upper()}", f"The first plan's {kind}")
            )

    def solve(
        self, inputs: Inputs, command: list[Any], study: Path, folder: Path
    ) -> dict[str, Any]:
        """Run a command that writes results into a folder, and give the algorithm's outputs.

        Args:
            inputs: The run's parameters.
            command: The arguments of `schoolloc`, less `--out`.
            study: The study file that the results belong to.
            folder: Where they go.
        """
        text = run_engine(
            [*command, "--out", folder], inputs.feedback, tolerated=(_NO_ADMISSIBLE_PLAN,)
        )
        if not (folder / "summary.json").exists():
            raise QgsProcessingException(text)
        scenarios = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["scenarios"]
        plans = list(scenarios)
        for name in plans[1:]:
            rules = json.dumps(scenarios[name]["rules"], ensure_ascii=False)
            inputs.feedback.pushInfo(
                tr("Rules in force for {name}: {rules}", name=name, rules=rules)
            )
        if inputs.get("Boolean", "LOAD"):
            self._to_load = folder, study
        first_plan = plans[1] if len(plans) > 1 else plans[0]  # today's schools come before it
        layer = f"{folder / 'results.gpkg'}|layername={first_plan}"
        return {
            "OUTPUT": str(folder),
            "STUDY_FILE": str(study),
            "REPORT": str(folder / "report.html"),
            **{f"PLAN_{kind.upper()}": f"{layer}_{kind}" for kind in ("schools", "zones", "flows")},
        }

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        # Only this step runs on the main thread, where the project may be changed.
        if self._to_load and context.project():
            load_results(*self._to_load, context.project())
        return {}
