"""An engine process that keeps one study in memory, and answers without blocking QGIS."""

from __future__ import annotations

import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ..engine.environment import engine_command
from ..engine.process import Process, as_event, require_engine


class WarmEngine(QObject):
    """Sends requests, and signals each event that comes back."""

    heard = pyqtSignal(dict)

    def __init__(self, study: Path) -> None:
        super().__init__()
        self._folder = tempfile.mkdtemp(prefix="schoolloc-")
        self._process = Process(
            engine_command(require_engine(), "bridge", "what-if", study, self._folder)
        )
        self._has_failed = False
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._listen)
        self._timer.start(20)

    def ask(self, **request: Any) -> None:
        """Send a request."""
        self._process.send(json.dumps(request))

    def stop(self) -> None:
        """End the process, and delete its files."""
        self._timer.stop()
        self._process.stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _listen(self) -> None:
        for line in iter(lambda: self._process.next_line(0), None):
            event = as_event(line)
            self._has_failed = event["event"] == "error"
            self.heard.emit(event)
        if self._process.has_ended:
            self._timer.stop()
            if not self._has_failed:
                self.heard.emit(
                    {"event": "error", "message": "The engine stopped. Press Start again."}
                )
