"""A table that a command or a function is given, with any options after its name.

`rolls.xlsx|sheet=2024|decimal=,|filter=level=primary|replace=<5:2|id=Code` says what a study file
says of its own files. QGIS writes the layer of a file in the same way.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import suggestion
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import find_file, fold
from schoolloc_gis.study.settings.sources import LayerSource

_EXAMPLES = {
    "sheet": "sheet=Rolls",
    "header_row": Message("header_row=4, or header_row=4,5"),
    "encoding": "encoding=cp1250",
    "decimal": Message("decimal=. or decimal=,"),
    "crs": "crs=EPSG:4326",
    "filter": Message("filter=level=primary;middle, filter=zone!=far or filter=year>=2018"),
    "replace": "replace=<5:2",
}
_OTHER_WORDS = {"layer": "sheet", "layername": "sheet", "enrollment": "enrolment"}
_COMPARISON = re.compile(r"(.+?)(!=|>=|<=|=)(.*)")


@dataclass(frozen=True)
class Given:
    """What the user wrote for one table.

    Attributes:
        source: The file, and how to read it.
        replacements: Numbers for blank or suppressed counts.
        columns: By role, such as `id`: the column that the user named for it.
    """

    source: LayerSource
    replacements: dict[str, float] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)

    def open(self, files: Files, flag: str) -> Table:
        """Read the table that was given as `flag`, such as `--flows`."""
        table = files.open(self.source, flag)
        named = {role: table.require(name, f"{role}=") for role, name in self.columns.items()}
        return replace(table, named=named, replacements=self.replacements, crs=self.source.crs)


def open_given(given: Path | pd.DataFrame, flag: str, files: Files, roles: Sequence[str]) -> Table:
    """Read a table that was given to a command or a function, and not by a study file.

    Args:
        given: A frame, or a path from the working folder with any options after it.
        flag: The option by which the user gave it, such as `--flows`.
        files: Opens the study's files, and collects what is found in them.
        roles: The columns that an option may name, such as `id`.
    """
    if isinstance(given, Path):
        return parse_given(given, flag, roles, files.folder).open(files, flag)
    files.given[flag] = given
    return files.open(LayerSource(), flag)


def file_of(written: Path | str) -> Path:
    """The file, less any options."""
    return Path(_parts(written)[0])


def parse_given(
    written: Path | str, flag: str, roles: Sequence[str], folder: Path = Path()
) -> Given:
    """Split a file's name from its options.

    Args:
        written: Such as `rolls.xlsx|sheet=2024`.
        flag: The option by which the user gave it, such as `--flows`.
        roles: The columns that an option may name, such as `id`.
        folder: Where the file will be opened from. Unless that is the working folder, the path is
            made absolute.
    """
    path, *options = _parts(written)
    if folder != Path():
        path = str(find_file(path, Path(), flag).resolve())
    settings: dict[str, Any] = {"path": path, "filter": {}}
    replacements = {}
    columns = {}
    for option in filter(str.strip, options):
        key, value = option.split("=", 1) if "=" in option else ("sheet", option)
        key = _OTHER_WORDS.get(fold(key), fold(key))
        value = value.strip()
        if key in roles:
            columns[key] = value
            continue
        if key not in _EXAMPLES:
            hint = suggestion(key, [*_EXAMPLES, *roles])
            raise InputError(
                Message(
                    "{file}: {flag} has no option '{key}'. {hint}",
                    file=Path(path).name,
                    flag=flag,
                    key=key,
                    hint=hint,
                )
            )
        try:
            if key == "replace":
                text, number = value.rsplit(":", 1)
                replacements[text.strip()] = _amount(number)
            elif key == "filter":
                _add_condition(settings["filter"], value)
            elif key == "header_row":
                settings[key] = value.split(",")
            else:
                settings["layer" if key == "sheet" else key] = value
            LayerSource(**settings)
        except (ValueError, ValidationError):
            raise InputError(
                Message(
                    "{file}: the option '{option}' cannot be read. Write it as in {example}",
                    file=Path(path).name,
                    option=option,
                    example=_EXAMPLES[key],
                )
            ) from None
    return Given(LayerSource(**settings), replacements, columns)


def _parts(written: Path | str) -> list[str]:
    # On Windows, `str` would turn the slash of `N/A` round.
    text = written.as_posix() if isinstance(written, Path) else written
    # Unlike `Path.exists`, this takes a name that no file could have.
    return [text] if os.path.exists(text) else text.split("|")  # noqa: PTH110


def _amount(text: str) -> float:
    number = float(text.replace(",", "."))
    if not 0 <= number < float("inf"):
        raise ValueError(text)
    return number


def _add_condition(conditions: dict[str, Any], text: str) -> None:
    """Add to a filter. Lists of one column grow, and its limits hold together."""
    if not (found := _COMPARISON.fullmatch(text)):
        raise ValueError(text)
    column, sign, value = (part.strip() for part in found.groups())
    own = conditions.setdefault(column, [] if sign == "=" else {})
    if isinstance(own, list) != (sign == "="):
        raise ValueError(text)
    values = [each.strip() for each in value.split(";")]
    if sign == "=":
        own += values
    elif sign == "!=":
        own["other_than"] = [*own.get("other_than", ()), *values]
    else:
        own["min" if sign == ">=" else "max"] = float(value)
