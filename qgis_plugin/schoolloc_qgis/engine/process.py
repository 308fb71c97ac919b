"""Subprocesses that never block QGIS, and can be cancelled even while they are silent."""

from __future__ import annotations

import json
import os
import queue
import subprocess  # nosec B404: the engine runs apart from QGIS by design
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Iterator

from qgis.core import QgsProcessingException

from ..words import step_name, tr
from . import environment

NOT_SET_UP = (
    "The engine is not set up. Choose Plugins > School Location > Set up the engine, or run the "
    "algorithm of that name."
)
_SECONDS_TO_END = 3


class Cancelled(Exception):
    """The user cancelled."""


class Process:
    """A running program, whose output comes line by line.

    Args:
        command: The program and its arguments.
        variables: Its environment. By default, ours without what is meant for QGIS.
    """

    def __init__(self, command: list[str], variables: dict[str, str] | None = None) -> None:
        self._lines: queue.Queue[str | None] = queue.Queue()
        try:
            self._process = subprocess.Popen(  # nosec B603: a list of arguments, and no shell
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
                env=variables or environment.clean_variables(),
                cwd=tempfile.gettempdir(),
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise QgsProcessingException(
                tr(
                    "{program} cannot be started ({reason}).",
                    program=command[0],
                    reason=error.strerror,
                )
            ) from None
        self.has_ended = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def next_line(self, seconds: float) -> str | None:
        """The next line, or None if there is none within some seconds or the program has ended."""
        with suppress(queue.Empty):
            line = self._lines.get(timeout=seconds)
            self.has_ended = line is None
            return line
        return None

    def follow(self, feedback: Any) -> Iterator[str]:
        """Every line until the program ends. Ends it if `feedback` is cancelled."""
        self._close_input()
        while not self.has_ended:
            if feedback.isCanceled():
                self.stop()
                raise Cancelled
            line = self.next_line(0.05)
            if line is not None:
                yield line

    def send(self, line: str) -> None:
        """Write a line to the program. If it has died, its output says so."""
        if self._process.stdin:
            with suppress(OSError):
                self._process.stdin.write(line + "\n")
                self._process.stdin.flush()

    def exit_code(self) -> int:
        """Wait for the end."""
        return self._process.wait()

    def stop(self) -> None:
        """End the program. The engine's output is safe against that at any moment."""
        self._close_input()
        self._process.kill()
        self._process.wait()
        if os.name == "nt":
            # There we have ended only a launcher. The real Python keeps its files open a little
            # longer, until its output ends.
            self._reader.join(_SECONDS_TO_END)

    def _close_input(self) -> None:
        if self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()

    def _read(self) -> None:
        if self._process.stdout:
            with self._process.stdout as output:
                for line in output:
                    self._lines.put(line.rstrip())
        self._lines.put(None)


def as_event(line: str) -> dict[str, Any]:
    """One of the engine's JSON lines, or any other line as an event of kind `text`."""
    with suppress(ValueError):
        event = json.loads(line)
        if isinstance(event, dict) and "event" in event:
            return event
    return {"event": "text", "message": line}


def require_engine() -> Path:
    """The engine's interpreter, or a message that says how to get one."""
    python = environment.find_engine()
    if python is None:
        raise QgsProcessingException(tr(NOT_SET_UP))
    return python


def run_engine(
    arguments: list[Any], feedback: Any, python: Path | None = None, tolerated: tuple[int, ...] = ()
) -> str:
    """Run a command of `schoolloc`, and pass its progress on.

    Args:
        arguments: The command's name and arguments.
        feedback: A `QgsProcessingFeedback`, which shows the progress and can cancel.
        python: The interpreter, if not the one that is set up.
        tolerated: Exit codes whose error is shown, and not raised.

    Returns:
        What the command printed, followed by any tolerated error.
    """
    command = environment.engine_command(
        python or require_engine(), *arguments, "--progress", "json"
    )
    process = Process(command)
    text = []
    step = ""
    error = None
    for event in map(as_event, process.follow(feedback)):
        if event["event"] == "progress":
            if event["step"] != step:
                step = event["step"]
                feedback.setProgressText(step_name(step))
            feedback.setProgress(100 * event["done"])
        elif event["event"] == "warning":
            feedback.pushWarning(event["message"])
        elif event["event"] == "text":
            text.append(event["message"])
            feedback.pushConsoleInfo(event["message"])
        else:
            error = event["message"]
    code = process.exit_code()
    if code and code not in tolerated:
        last_words = " ".join(text[-1:])
        raise QgsProcessingException(
            error
            or f"{tr('The engine stopped. Try again, or set it up again.')} ({code}: {last_words})"
        )
    if error:
        feedback.reportError(error)
        text.append(error)
    return "\n".join(text)
