"""The user's edits, and the engine that scores them while it keeps the study in memory."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..layer_files import stamp
from ..results import SCOPE
from ..words import engine_language, step_name, tr
from .live_engine import Event, LiveEngine

_ENTRY = "what_if"


class Session(QObject):
    """The edits are saved in the project as they are made, so that none is lost.

    Attributes:
        edits: As the engine takes them, each with its `words`.
        base: The plan file that they start from, or "" for today's schools.
        choices: What the engine said of the study.
        answer: Its last answer.
        unanswered: How many requests it has yet to answer.
    """

    answered = pyqtSignal()
    said = pyqtSignal(str)
    locked = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self._engine: LiveEngine | None = None
        self._source: tuple[Path, bytes, list[str]] | None = None
        self.choices: Event = {}
        self.answer: Event = {}
        self.unanswered = 0
        self.load()

    def load(self) -> None:
        """Take the project's edits."""
        saved = json.loads(QgsProject.instance().readEntry(SCOPE, _ENTRY)[0] or "{}")
        self.edits: list[Event] = saved.get("edits", [])
        self.base: str = saved.get("base", "")

    def start(self, study: Path, inputs: list[Path]) -> None:
        """Load a study, unless it is loaded as it now is, and score the edits."""
        source = study, study.read_bytes(), list(map(stamp, inputs))
        if self._source != source:
            self.stop()
            self._engine = LiveEngine()
            self._source = source
            self._engine.heard.connect(self._hear)
            self._engine.start(
                "bridge", "what-if", study, self._engine.folder, f"--language={engine_language()}"
            )
        self.ask()

    def stop(self) -> None:
        """End the engine. The edits stay."""
        if self._engine:
            self._engine.stop()
        self._engine = None
        self._source = None
        self.choices = {}
        self.answer = {}
        self.unanswered = 0

    def edit(self, edits: list[Event]) -> None:
        """Have these edits."""
        self.edits = edits
        self.ask()

    def ask(self, **more: Any) -> None:
        """Save the edits, and have them scored."""
        request = {"base": self.base, "edits": self.edits}
        project = QgsProject.instance()
        if self.edits or project.readEntry(SCOPE, _ENTRY)[0]:
            project.writeEntry(SCOPE, _ENTRY, json.dumps(request))
        if self._engine:
            self.unanswered += 1
            self._engine.ask(**request, **more)

    def _hear(self, event: Event) -> None:
        kind = event["event"]
        self.unanswered -= kind in ("answer", "locked", "error")
        if kind == "progress":
            self.said.emit(f"{step_name(event['step'])}…")
        elif kind == "error":
            self.said.emit(event["message"])
        elif kind == "ready":
            self.choices = event
        elif kind == "answer":
            self.answer = event
            self.answered.emit()
        elif kind == "locked":
            self.locked.emit(event)
        elif kind == "ended":
            has_said_why = not self.choices and event["code"] == 2
            self.stop()
            if not has_said_why:
                self.said.emit(tr("The engine stopped. Try again, or set it up again."))
