"""A file that `init` is given: opening it, and the lines that say how it is read."""

from pathlib import Path
from typing import Any

import geopandas as gpd

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names as usual
from schoolloc_gis.study.readers import positions
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.given import Given, parse_given
from schoolloc_gis.study.readers.study_file import assignment
from schoolloc_gis.study.readers.text import find_file
from schoolloc_gis.study.settings.relocation import path_from


class GivenLayer:
    """An opened file, and the lines that say where it is and where its rows are.

    Args:
        written: The file's name, with any options after it.
        role: `zones` or `schools`.
        folder: Where the study file will be.
        crs: The CRS that the user gave for files that state none.
        zones_crs: The CRS to guess if there is no other.

    Attributes:
        lines: The start of its table in the study file, less any filter.
        filter: The filter that was given with it.
        table: The rows that pass that filter.
        geometry: Their positions.
    """

    def __init__(
        self, written: str, role: str, folder: Path, crs: str | None, zones_crs: Any = None
    ) -> None:
        given = parse_given(written, f"--{role}", ("id", "x", "y"))
        source = given.source
        findings = Findings()
        self.lines = [f"[{role}]", *source_lines(given, f"--{role}", folder)]
        self.filter = stated_filter(given)
        self.table = given.open(Files(Path(), findings), f"--{role}")
        frame = self.table.frame
        is_layer = isinstance(frame, gpd.GeoDataFrame)
        if not is_layer and (columns := positions.coordinate_columns(self.table, source)):
            self.lines += [line("x", columns[0]), line("y", columns[1])]
            source = source.model_copy(update={"x": columns[0], "y": columns[1]})
        is_longitude = source.x and source.x == self.table.find(usual.LONGITUDE)
        if not (source.crs or (frame.crs if is_layer else is_longitude)):
            code = crs or (zones_crs and zones_crs.to_string())
            if not code and (is_layer or source.x):
                raise InputError(
                    Message(
                        "{file}: has no coordinate system (CRS). Give it with --crs EPSG:code.",
                        file=self.table.label,
                    )
                )
            if code:
                self.lines.append(
                    line("crs", code, "" if crs else "guessed: the same as the zones'")
                )
            source = source.model_copy(update={"crs": code})
        if not len(self.table):
            raise InputError(
                Message(
                    "{file}: has no rows. Check that it is the right file.", file=self.table.label
                )
            )
        self.geometry = positions.require_geometry(self.table, source, findings)


def line(key: str, value: Any, comment: str = "") -> str:
    """One line of a study file.

    Args:
        key: The setting.
        value: Its value.
        comment: What to say of it, on the same line.
    """
    text = assignment(key, value)
    return f"{text}  # {' '.join(comment.split())}" if comment else text


def source_lines(given: Given, flag: str, folder: Path) -> list[str]:
    """The lines for a file and the options after its name, less any filter.

    Args:
        given: The file and its options.
        flag: The flag that named it, for messages.
        folder: Where the study file will be.
    """
    path = find_file(str(given.source.path), Path(), flag)
    stated = given.source.model_dump(exclude_defaults=True, exclude={"filter"})
    stated["path"] = path_from(folder, path)
    if given.replacements:
        stated["replace"] = given.replacements
    return [line(key, value) for key, value in stated.items()]


def filter_lines(conditions: dict[str, Any], comment: str = "") -> list[str]:
    """The line for a filter, or none for an empty one.

    Args:
        conditions: By column: the values to keep.
        comment: What to say of them.
    """
    return [line("filter", conditions, comment)] if conditions else []


def stated_filter(given: Given) -> dict[str, Any]:
    """The filter after a file's name, as a study file holds it."""
    return dict(given.source.model_dump(exclude_defaults=True).get("filter", {}))
