"""The line that `init` writes for a grid of people."""

from pathlib import Path

import geopandas as gpd

from schoolloc_gis.study.guess_layers import line
from schoolloc_gis.study.readers.positions import in_metres
from schoolloc_gis.study.readers.text import find_file
from schoolloc_gis.study.settings.relocation import path_from

USUAL_SHARE = 0.1
"""The share of all people who are a study's students, where nothing says which ages it is for."""
MISSING_FILE = "population.tif"
_FEWEST_ZONES = 10  # fewer polygons than this are the outline of a study, and not its zones
_GRID_KM = (0.25, 0.5, 1, 2, 5, 10)
_MOST_SQUARES = 3_000


def population_line(written: str | None, zones: gpd.GeoSeries, share: float, folder: Path) -> str:
    """The setting `[zones] population`.

    Args:
        written: The grid's file. With none, the line asks for one.
        zones: The polygons of `[zones]`. If they are few, squares within them become the zones.
        share: The share of the people who are students.
        folder: Where the study file will be.
    """
    comment = "share is A GUESS at how many of the people are your students"
    if written is None:
        path = MISSING_FILE
        comment = f"FILL IN a raster of people, as from WorldPop or GHSL. The {comment}"
    else:
        path = path_from(folder, find_file(written, Path(), "--population"))
    value = {"path": path, "share": share}
    if len(zones) < _FEWEST_ZONES:
        km2 = in_metres(zones.dropna()).area.sum() / 1e6
        fitting = [km for km in _GRID_KM if km2 / km**2 <= _MOST_SQUARES]
        value["grid_km"] = min(fitting, default=_GRID_KM[-1])
    return line("population", value, comment)
