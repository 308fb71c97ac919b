"""The engine that scores plans while it keeps the study in memory."""

from __future__ import annotations

import hashlib
from collections import deque
from pathlib import Path
from typing import Any, Callable, NamedTuple

from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...layer_files import stamp
from ...words import engine_language, step_name, tr
from ..live_engine import Event, LiveEngine
from .hand_plan import Content


class _Request(NamedTuple):
    content: Content
    options: dict[str, Any]
    done: Callable[[Event], None]


class Session(QObject):
    """Puts one request at a time to the engine.

    Attributes:
        choices: What the engine said of the study, once it is ready.
        source: What tells the study that it has loaded from any other version of it.
    """

    ready = pyqtSignal()
    said = pyqtSignal(str)
    """How far the engine is with starting, or why it has stopped."""

    def __init__(self) -> None:
        super().__init__()
        self._engine: LiveEngine | None = None
        self.source: tuple[Path, bytes, list[str]] | None = None
        self.stop()

    @property
    def unanswered(self) -> int:
        """How many requests the engine has yet to answer."""
        return len(self._waiting) + bool(self._asked)

    def start(self, study: Path, inputs: list[Path]) -> None:
        """Load a study, unless it is loaded as it and its input files now are."""
        source = study, study.read_bytes(), list(map(stamp, inputs))
        if self.source == source:
            return
        self.stop()
        self._engine = LiveEngine()
        self.source = source
        self._engine.heard.connect(self._hear)
        self._engine.start(
            "bridge", "what-if", study, self._engine.folder, f"--language={engine_language()}"
        )

    def stop(self) -> None:
        """End the engine."""
        if self._engine:
            self._engine.stop()
        self._engine = None
        self.source = None
        self._waiting: deque[_Request] = deque()
        self._asked: _Request | None = None
        self._has_said_why = False
        self.choices: Event = {}

    def ask(self, content: Content, done: Callable[[Event], None], **options: Any) -> None:
        """Have a plan scored.

        Args:
            content: The plan.
            done: Hears the answer, or an event of the kind `error`.
            options: What to `want` of the engine, and which `view` to draw. A request that wants
                nothing special replaces any such that still waits, since edits may come faster
                than answers.
        """
        if not self._engine:
            return
        if "want" not in options:
            self._waiting = deque(each for each in self._waiting if "want" in each.options)
        self._waiting.append(_Request(content, options, done))
        self._send_next()

    def _send_next(self) -> None:
        if self._asked or not (self._engine and self.choices and self._waiting):
            return
        self._asked = self._waiting.popleft()
        start, rules, edits = self._asked.content
        base = ""
        if start:
            text = start["text"].encode("utf-8")
            path = self._engine.folder / f"start_{hashlib.sha256(text).hexdigest()[:8]}.csv"
            path.write_bytes(text)
            base = str(path)
        edits = [*({**edit, "is_made": True} for edit in start.get("edits", [])), *edits]
        self._engine.ask(
            base=base, edits=edits, rules=rules, points=start.get("points"), **self._asked.options
        )

    def _hear(self, event: Event) -> None:
        kind = event["event"]
        if kind == "progress":
            self.said.emit(f"{step_name(event['step'])}…")
        elif kind == "ready":
            self.choices = event
            self.ready.emit()
        elif kind == "ended":
            has_said_why = self._has_said_why
            self.stop()
            if not has_said_why:
                self.said.emit(
                    tr("The engine stopped. Leave this step and come back, to start it again.")
                )
        elif kind == "error" and not self._asked:
            self._has_said_why = True
            self.said.emit(event["message"])
        elif self._asked and kind in ("answer", "figures", "locked", "error"):
            done = self._asked.done
            self._asked = None
            done(event)
        self._send_next()
