"""Reading a result, and drawing it again."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Unpack

from schoolloc_gis.api.arguments import StrPath
from schoolloc_gis.options import (
    LanguageOptions,
    with_options,
)
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.result import Result


@with_options
def report(
    folder: StrPath,
    *,
    min_flow: float | None = None,
    formats: Sequence[Literal["shp", "geojson"]] | None = None,
    map_style: Literal["changes", "paper"] | None = None,
    all_trips: bool | None = None,
    progress: Progress = silent,
    **options: Unpack[LanguageOptions],
) -> Result:
    """Draw a result folder's report, figures, tables and QGIS project again, without solving.

    A setting that is given stands in for the one of that name in the study's `[output]`.

    Args:
        folder: A folder of results.
        min_flow: The fewest students for whom a line is drawn.
        formats: Formats in which to write the layers, besides the GeoPackage.
        map_style: Maps of what changes, or as in the paper.
        all_trips: Whether maps also draw the trips from every zone.
        progress: Called with each step and the share of it that is done.
    """
    from schoolloc_gis.pipeline.export import redraw

    drawn = {
        "min_flow": min_flow,
        "formats": formats,
        "map_style": map_style,
        "all_trips": all_trips,
    }
    return redraw(Path(folder), {**options, **drawn}, progress)


def read_result(folder: StrPath) -> Result:
    """Read a result folder."""
    from schoolloc_gis.outputs import store

    return store.read_result(Path(folder))
