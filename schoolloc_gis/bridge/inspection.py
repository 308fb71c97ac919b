"""A first look at a layer for the plugin's panel: guesses at its columns, and a copy to draw."""

import re
import tomllib
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from schoolloc_gis.bridge.level_columns import find_offers
from schoolloc_gis.bridge.study_edits import apply_changes
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.outputs.gis_files import write_layer
from schoolloc_gis.pipeline.samples import copy_sample
from schoolloc_gis.study.guess import guess_study
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.given import parse_given
from schoolloc_gis.study.readers.positions import read_geometry
from schoolloc_gis.study.readers.study_file import read_settings
from schoolloc_gis.study.settings.sources import LayerSource

# How `init` marks a key whose column it has not found.
_TO_FILL_IN = re.compile(r"^(?:# )?(\w+) = [^#\n]*# FILL IN", re.MULTILINE)


def inspect_role(
    role: str, paths: dict[str, str], crs: str | None, id_column: str | None, folder: Path
) -> dict[str, Any]:
    """What the panel should know of a new file of zones or schools.

    Args:
        role: `zones` or `schools`.
        paths: The files of those roles that the study has, as `init` takes them.
        crs: The role's CRS, if the user gave one.
        id_column: The schools' column of ids, if it is known.
        folder: The study's folder.

    Returns:
        The tables that `init` would write for the role, as the `guess`. The keys that it leaves
        `unfilled`. And the `offers` of `find_offers`, if there are both zones and schools.
    """
    text = guess_study({key: paths[key] for key in paths.keys() & {"zones", role}}, folder, crs)
    content = tomllib.loads(text)
    tables = (role, "groups" if role == "zones" else "levels")
    guess = {key: content[key] for key in tables if key in content}
    asked = "students" if role == "zones" else "enrolment"
    unfilled = [key for key in _TO_FILL_IN.findall(text) if key == asked]
    if unfilled:
        # `init` names a column that is not there, so that its study cannot run unread.
        guess.pop("groups", None)
        guess[role].pop(asked, None)
    id_column = id_column or guess.get("schools", {}).get("id")
    return {"guess": guess, "unfilled": unfilled, "offers": _offers(paths, id_column)}


def _offers(paths: dict[str, str], id_column: str | None) -> dict[str, Any]:
    if paths.keys() != {"zones", "schools"}:
        return {}
    files = Files(Path(), Findings())
    try:
        zones = parse_given(paths["zones"], "--zones", ()).open(files, "--zones")
        schools = parse_given(paths["schools"], "--schools", ()).open(files, "--schools")
    except InputError:
        return {}  # the other role's file is at fault, which its own guess or the check will say
    return find_offers(zones, schools, schools.find([id_column] if id_column else []))


def write_view(source: LayerSource, folder: Path, path: Path) -> None:
    """Copy all rows of a table into a GeoPackage, in order, with numbers as numbers.

    Args:
        source: The table. Its filter is ignored.
        folder: What its path is relative to.
        path: The GeoPackage.
    """
    source = source.model_copy(update={"filter": {}})
    table = Files(folder, Findings()).open(source, "the table")
    columns = {}
    for name in table.columns:
        text = table.text(name)
        is_blank = table.is_blank(name)
        numbers = table.parse(name, table.likely_decimal or ",")
        is_number = np.isfinite(numbers[~is_blank]).all() and not text.str.match(r"0\d").any()
        is_whole = (np.nan_to_num(numbers) % 1 == 0).all() and np.abs(np.nan_to_num(numbers)).max(
            initial=0
        ) < 2**53
        columns[name] = (
            pd.array(numbers, "Int64" if is_whole else float) if is_number else text.to_numpy()
        )
    frame = pd.DataFrame(columns)
    shapes = read_geometry(table, source, Findings())
    layer = (
        frame
        if shapes is None
        else gpd.GeoDataFrame(frame, geometry=shapes.to_numpy(), crs=shapes.crs)
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_layer(layer, path, path.stem, FID="schoolloc_row")


def copy_sample_for_qgis(name: str, folder: Path) -> None:
    """Copy a sample. A table of schools becomes a layer of points, which its study then reads."""
    study = copy_sample(name, folder)
    if (source := read_settings(study, Findings()).schools).path:
        write_view(source, folder, folder / "schools.gpkg")
        apply_changes(study, [(["schools", "path"], "schools.gpkg"), (["schools", "crs"], None)])
