"""The parameters of one run of an algorithm."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingAlgorithm

from ..study_folders import first_free


class Inputs:
    """One run's parameters, as plain values.

    Attributes:
        new_folders: Those that the run has made, which go again if it is cancelled.
    """

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: Any,
        feedback: Any,
    ) -> None:
        self.algorithm = algorithm
        self.parameters = parameters
        self.context = context
        self.feedback = feedback
        self.new_folders: list[Path] = []

    def get(self, kind: str, name: str) -> Any:
        """A parameter by QGIS's `parameterAs<kind>`, or None if it is absent or left empty."""
        definition = self.algorithm.parameterDefinition(name)
        value = self.parameters.get(name, definition and definition.defaultValue())
        is_null = hasattr(value, "isNull") and value.isNull()
        if definition is None or value in (None, "", []) or is_null:
            return None
        if kind == "Fields" and hasattr(self.algorithm, "parameterAsStrings"):
            kind = "Strings"
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context)

    def path(self, name: str) -> Path | None:
        """A file parameter, in full."""
        written = self.get("File", name)
        return Path(written).resolve() if written else None

    def new_folder(self) -> Path:
        """An empty folder: the one asked for, or else a new one inside it."""
        asked = Path(
            self.algorithm.parameterAsString(self.parameters, "OUTPUT", self.context)
        ).resolve()
        is_free = not asked.exists() or not any(asked.iterdir())
        folder = asked if is_free else first_free(asked, "run_")
        folder.mkdir(parents=True, exist_ok=True)
        self.new_folders.append(folder)
        return folder
