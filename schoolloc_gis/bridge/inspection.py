"""A first look at a layer for the plugin's panel: guesses at its columns, and a copy to draw."""

import tomllib
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from schoolloc_gis.bridge.study_edits import apply_changes
from schoolloc_gis.findings import Findings
from schoolloc_gis.outputs.gis_files import write_layer
from schoolloc_gis.pipeline.samples import copy_sample
from schoolloc_gis.study.guess import guess_study
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.positions import read_geometry
from schoolloc_gis.study.readers.study_file import read_settings
from schoolloc_gis.study.settings.sources import LayerSource


def guess_role(
    role: str, written: str, zones: str, crs: str | None, folder: Path
) -> dict[str, Any]:
    """The tables of a study file that `init` would write for the zones or the schools."""
    paths = {name: path for name, path in ({"zones": zones} | {role: written}).items() if path}
    content = tomllib.loads(guess_study(paths, folder, crs))
    keys = (role, "groups" if role == "zones" else "levels")
    return {key: content[key] for key in keys if key in content}


def write_view(source: LayerSource, folder: Path, path: Path) -> None:
    """Copy all rows of a table into a GeoPackage, in order, with numbers as numbers."""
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
