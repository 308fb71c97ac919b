"""The `schoolloc` command."""

import os
import sys
from typing import Annotated

import typer

from schoolloc_gis.bridge import commands as bridge
from schoolloc_gis.cli.evidence import backtest, calibrate, forecast
from schoolloc_gis.cli.plans import batch, demo, evaluate, report, run, tradeoff
from schoolloc_gis.cli.studies import check, generate, init, keys, matrix
from schoolloc_gis.console import (
    CANCELLED,
    choose_encodings,
    command_arguments,
    keep_libraries_off_stdout,
)
from schoolloc_gis.machine import collect_garbage_seldom, keep_blas_to_one_thread
from schoolloc_gis.version import __version__

# In the order that `--help` lists them.
_COMMANDS = (
    demo, init, check, keys, matrix, evaluate, run, calibrate, backtest, forecast,
    tradeoff, batch, report, generate,
)  # fmt: skip

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.add_typer(bridge.app, name="bridge", hidden=True)
for command in _COMMANDS:
    app.command()(command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"schoolloc-gis {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Where to open, close, grow or shrink schools, given how families choose them.

    A table's name may be followed by options, all in quotes, as in
    "rolls.xlsx|sheet=2024|id=Code|decimal=,|replace=<5:2|filter=level=primary"

    New here? Try: schoolloc demo --out demo
    """


def main() -> None:
    """Run the command line."""
    keep_libraries_off_stdout()
    collect_garbage_seldom()
    keep_blas_to_one_thread()
    choose_encodings()
    try:
        app(command_arguments(), prog_name="schoolloc")
    except SystemExit as ending:
        if ending.code == CANCELLED:
            # All is written, and a usual exit would wait for a solver that was left running.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(CANCELLED)
        raise
