"""The arguments and flags that several commands share."""

from collections.abc import Callable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from schoolloc_gis.options import (
    Option,
    spelled_out,
)

Style = StrEnum("Style", ["auto", "bar", "plain", "json", "none"])
Format = StrEnum("Format", ["shp", "geojson"])
MapStyle = StrEnum("MapStyle", ["changes", "paper"])
Sample = StrEnum("Sample", ["coquimbo", "rural"])

Study = Annotated[Path, typer.Argument(help="The study file.", show_default=False)]
Out = Annotated[Path, typer.Option("--out", help="The folder for the results.", show_default=False)]
PlanFiles = Annotated[
    list[Path] | None,
    typer.Option(
        help="A CSV file of id, and type or capacity. Other sites stay as they are. Repeat it to "
        "compare several."
    ),
]
NoReport = Annotated[
    bool, typer.Option("--no-report", help="Skip the report, figures and QGIS project.")
]
Shown = Annotated[Style, typer.Option("--progress", help="How progress goes to stderr.")]


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each of its `**options`."""

    def flag(kind: Any, option: Option) -> Any:
        if kind == Sequence[str] | None:
            kind = list[str] | None  # the only sequence that typer knows
        names = [option.flag] if option.flag else []
        return Annotated[kind, typer.Option(*names, help=option.help)]

    signature = spelled_out(command, flag)
    command.__signature__ = signature  # type: ignore[attr-defined]
    command.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    return command


def value_of(choice: StrEnum | None) -> Any:
    """The text of a choice, if one was made."""
    return None if choice is None else choice.value
