"""Engine processes whose events arrive without blocking QGIS."""

from __future__ import annotations

import json
import shutil
import tempfile
from collections import deque
from pathlib import Path
from typing import Any, Callable, Dict

from qgis.core import QgsProcessingException
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ..engine.environment import engine_command
from ..engine.process import Process, as_event, require_engine
from ..words import step_name, tr

Event = Dict[str, Any]


class LiveEngine(QObject):
    """One command. It signals each event, and last one of the kind `ended`."""

    heard = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(prefix="schoolloc-"))
        self._process: Process | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._listen)

    def start(self, *arguments: Any) -> None:
        """Start the command."""
        self._process = Process(engine_command(require_engine(), *arguments))
        self._timer.start(20)

    def ask(self, **request: Any) -> None:
        """Send a request to a command that reads them."""
        if self._process:
            self._process.send(json.dumps(request))

    def stop(self) -> None:
        """End the process, and delete its scratch folder."""
        self._timer.stop()
        if self._process:
            self._process.stop()
        self._process = None
        shutil.rmtree(self.folder, ignore_errors=True)

    def _listen(self) -> None:
        while self._process:
            line = self._process.next_line(0)
            if line is not None:
                self.heard.emit(as_event(line))
            elif self._process.has_ended:
                self._timer.stop()
                self.heard.emit({"event": "ended", "code": self._process.exit_code()})
                return
            else:
                return


class Jobs(QObject):
    """Runs commands one after another. One that fails drops those that wait."""

    progressed = pyqtSignal(str, float)
    failed = pyqtSignal(str)
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._waiting: deque[Callable[[], None]] = deque()
        self._engine: LiveEngine | None = None

    @property
    def is_busy(self) -> bool:
        """Whether anything runs or waits."""
        return bool(self._engine or self._waiting)

    def then(self, step: Callable[[], None]) -> None:
        """Take a step once those before it are done. It may start one command."""
        self._waiting.append(step)
        self.changed.emit()
        QTimer.singleShot(0, self._advance)

    def ask(self, study: Path, do: str, done: Callable[[Event], None], **request: Any) -> None:
        """Within a step: have the engine do one thing for the panel.

        Args:
            study: The study file.
            do: The thing, as the engine's `bridge panel` calls it.
            done: Hears the answer.
            **request: What else that thing needs.
        """
        engine = LiveEngine()
        path = engine.folder / "request.json"
        path.write_text(json.dumps({"study": str(study), "do": do, **request}), encoding="utf-8")
        self._follow(engine, ["bridge", "panel", path], done, ())

    def run(
        self, arguments: list[Any], done: Callable[[Event], None], tolerated: tuple[int, ...] = ()
    ) -> None:
        """Within a step: run a command.

        Args:
            arguments: Those of `schoolloc`.
            done: Hears the answer, with the `error` of any tolerated exit.
            tolerated: The exit codes that are no failure.
        """
        self._follow(LiveEngine(), arguments, done, tolerated)

    def cancel(self) -> None:
        """End all."""
        self._waiting.clear()
        if self._engine:
            self._engine.stop()
        self._engine = None
        self.changed.emit()

    def _advance(self) -> None:
        try:
            while self._waiting and not self._engine:
                self._waiting.popleft()()
        except (QgsProcessingException, OSError) as error:
            self._fail(str(error))
        self.changed.emit()

    def _fail(self, message: str) -> None:
        self.cancel()
        self.failed.emit(message)

    def _follow(
        self,
        engine: LiveEngine,
        arguments: list[Any],
        done: Callable[[Event], None],
        tolerated: tuple[int, ...],
    ) -> None:
        answer: Event = {"error": ""}

        def hear(event: Event) -> None:
            kind = event["event"]
            if kind == "progress":
                self.progressed.emit(step_name(event["step"]), event["done"])
            elif kind == "answer":
                answer.update(event)
            elif kind == "error":
                answer["error"] += event["message"] + "\n"
            elif kind == "ended" and event["code"] not in (0, *tolerated):
                self._fail(
                    answer["error"].strip()
                    or tr("The engine stopped. Try again, or set it up again.")
                )
            elif kind == "ended":
                engine.stop()
                self._engine = None
                self._waiting.appendleft(lambda: done(answer))
                QTimer.singleShot(0, self._advance)

        self._engine = engine
        engine.heard.connect(hear)
        engine.start(*arguments, "--progress", "json")
        self.progressed.emit(tr("Starting"), 0)
