"""Showing a command's progress, messages and answer, and how it ends."""

import json
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import typer

from schoolloc_gis.console.answers import (
    backtest_lines,
    calibration_lines,
    check_lines,
    forecast_lines,
)
from schoolloc_gis.console.plans import result_lines, result_warnings
from schoolloc_gis.console.streams import point_rich_at_stderr
from schoolloc_gis.errors import SchoollocError, describe_failure
from schoolloc_gis.languages import translate
from schoolloc_gis.messages import Message
from schoolloc_gis.result import Backtest, Calibration, Check, Forecast, Result

CANCELLED = 130
_LEAST_PROGRESS_SHOWN = 0.01


class Console(logging.Handler):
    """Writes to the terminal for one command. As a log handler, it also shows our warnings.

    Args:
        style: How progress is shown: `bar`, `plain`, `json` or `none`. `auto` is a bar in a
            terminal, and else plain.
        cleanup: Takes the bar away when the command ends.
    """

    def __init__(self, style: str, cleanup: ExitStack) -> None:
        super().__init__(logging.WARNING)
        if style == "auto":
            style = "bar" if sys.stderr.isatty() else "plain"
        self.style = style
        self._step = ""
        self._done = -1.0
        self._bar = None
        if style == "bar":
            from rich import console, progress

            point_rich_at_stderr()
            columns = (
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TimeElapsedColumn(),
            )
            self._bar = progress.Progress(
                *columns,
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("Starting", total=None)
            cleanup.callback(self._bar.stop)

    def progress(self, step: str, done: float) -> None:
        """Show the step under way, and the share of it that is done."""
        is_new = step != self._step
        if not is_new and done < self._done + _LEAST_PROGRESS_SHOWN:
            return
        self._step = step
        self._done = done
        if self._bar:
            self._bar.start()
            self._bar.update(self._task, description=step, total=1, completed=done)
        elif self.style == "json":
            self.event("progress", step=step, done=round(done, 3))
        elif self.style == "plain" and is_new:
            typer.echo(f"{step}...", err=True)

    def tell(self, kind: str, message: str) -> None:
        """Show a warning or an error, in the language of SCHOOLLOC_LANGUAGE."""
        message = translate(message)
        self._pause()
        if self.style == "json":
            self.event(kind, message=message)
        else:
            typer.echo(f"{kind.capitalize()}: {message}", err=True)

    def emit(self, record: logging.LogRecord) -> None:
        """Show a log record as a warning."""
        self.tell("warning", record.getMessage())

    def print(self, *lines: str) -> None:
        """Show a command's answer."""
        self._pause()
        typer.echo("\n".join(lines))

    def warn(self, warnings: Iterable[str]) -> None:
        """Show warnings."""
        for warning in warnings:
            self.tell("warning", warning)

    def event(self, event: str, **content: Any) -> None:
        """Write one JSON line."""
        typer.echo(json.dumps({"event": event, **content}), err=True)

    def show(self, result: Result) -> None:
        """Show a result's warnings, its plans side by side, and where it is."""
        self.warn(result_warnings(result))
        self.print(*result_lines(result))

    def show_check(self, check: Check) -> None:
        """Show all that a check found, except its problems."""
        if lines := check_lines(check):
            self.print(*lines)

    def show_calibration(self, calibration: Calibration, scores: list[str]) -> None:
        """Show the estimates, how well they fit, and what they leave open."""
        self.warn(calibration.fit["warnings"])
        self.print(*calibration_lines(calibration, scores))

    def show_backtest(self, backtest: Backtest) -> None:
        """Show the model beside the simple rules."""
        self.warn(backtest.warnings)
        self.print(*backtest_lines(backtest))

    def show_forecast(self, forecast: Forecast) -> None:
        """Show the area's totals, and how the forecast did on the history."""
        self.warn(forecast.summary["warnings"])
        self.print(*forecast_lines(forecast))

    def _pause(self) -> None:
        if self._bar:
            self._bar.stop()


@contextmanager
def reporting(style: str = "auto") -> Iterator[Console]:
    """Run a command, and turn whatever ends it into a message and an exit code."""
    with ExitStack() as cleanup:
        console = Console(style, cleanup)
        log = logging.getLogger("schoolloc_gis")
        log.addHandler(console)
        cleanup.callback(log.removeHandler, console)
        try:
            yield console
        except SchoollocError as error:
            console.tell("error", str(error))
            raise typer.Exit(error.exit_code) from None
        except KeyboardInterrupt as interrupt:
            console.tell("cancelled", str(interrupt) or Message("Nothing was written."))
            raise typer.Exit(CANCELLED) from None
        except typer.Exit:
            raise
        except Exception as error:  # noqa: BLE001
            console.tell("error", describe_failure(error))
            raise typer.Exit(1) from None
