"""The forms that the public functions accept, and their conversion into one."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import geopandas
    import networkx
    import pandas

StrPath: TypeAlias = str | PathLike[str]
StudySource: TypeAlias = StrPath | Mapping[str, Any]
"""A study file, or its content as a dictionary, with paths relative to the working folder."""
Layer: TypeAlias = "StrPath | geopandas.GeoDataFrame | pandas.DataFrame | None"
Counts: TypeAlias = "StrPath | pandas.DataFrame | None"
GivenPlan: TypeAlias = StrPath | Mapping[str, str | float]
"""A plan file, or types and seats by id."""
GivenPlans: TypeAlias = GivenPlan | Sequence[GivenPlan] | None
RoadLayer: TypeAlias = "StrPath | geopandas.GeoDataFrame | networkx.Graph | None"


def as_texts(some: StrPath | Sequence[StrPath] | None) -> list[str]:
    """One name or path, or any number, as a list."""
    return [str(some)] if isinstance(some, str | PathLike) else [str(each) for each in some or ()]


def as_plans(given: GivenPlans) -> list[Path | Mapping[str, str | float]]:
    """One plan, or any number, as a list."""
    listed = [given] if isinstance(given, str | PathLike | Mapping) else given or []
    return [each if isinstance(each, Mapping) else Path(each) for each in listed]


def as_path(path: StrPath | None) -> Path | None:
    """A path, if one is given."""
    return None if path is None else Path(path)


def as_table(counts: Counts) -> "Path | pandas.DataFrame | None":
    """A table's path, or else the frame itself."""
    return Path(counts) if isinstance(counts, str | PathLike) else counts
