"""A study's settings with every path rewritten, for a study file in another folder."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from schoolloc_gis.study.settings.schema import Settings

_PATH_KEYS = (
    "zones.path",
    "zones.table.path",
    "zones.settlements.path",
    "zones.population.path",
    "schools.path",
    "candidates.path",
    "candidates.exclude.path",
    "boundaries.path",
    "pair_constants",
    "years.forecast.path",
    "travel.roads.path",
    "travel.matrix.path",
    "travel.gtfs",
    "travel.friction",
    "travel.land_cover.path",
    "travel.land_cover.speeds",
    "travel.barriers.path",
    "travel.elevation",
)


def as_written(settings: Settings) -> dict[str, Any]:
    """The keys that the user set, as plain data."""
    return settings.model_dump(exclude_unset=True, exclude_none=True)


def with_paths(settings: Settings, change: Callable[[str], str]) -> dict[str, Any]:
    """`as_written`, with a change made to each path."""
    content = as_written(settings)
    for scenario in content.get("scenarios", {}).values():
        if "keep" in scenario:
            scenario["keep"] = change(scenario["keep"])
    for key in _PATH_KEYS:
        *tables, last = key.split(".")
        table = content
        for name in tables:
            table = table.get(name, {})
        if isinstance(paths := table.get(last), str | list):
            table[last] = (
                [change(path) for path in paths] if isinstance(paths, list) else change(paths)
            )
    return content


def path_from(folder: Path, path: Path) -> str:
    """How a study file in a folder names a path: relative if they are near, else in full."""
    try:
        relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # on another Windows drive
        return path.resolve().as_posix()
    return (path.resolve() if relative.parts[:3] == ("..",) * 3 else relative).as_posix()


def set_key(content: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """Set a key in a study, making its tables as needed, and give the table that holds it.

    Args:
        content: A study file as nested dictionaries. It is changed in place.
        key: The key after its tables, such as `objective.cost`.
        value: Its new value.
    """
    *tables, last = key.split(".")
    for name in tables:
        if not isinstance(content.get(name), dict):
            content[name] = {}
        content = content[name]
    content[last] = value
    return content
