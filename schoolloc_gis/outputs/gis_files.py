"""The layers as a styled GeoPackage, and as shapefiles or GeoJSON."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring  # nosec B405: only writes XML

import pandas as pd
import pyogrio
import pyogrio.errors

from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.qgis.styles import add_style
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.outputs.wording import around_schools
from schoolloc_gis.result import Result
from schoolloc_gis.study.readers.gdal_paths import plain_path
from schoolloc_gis.study.readers.text import fold

_STYLES = "layer_styles"
_WAITING = "OGR_SQLITE_SYNCHRONOUS"
_SHORT_LAYER = 20_000
_LONG_LAYER = 50_000
_ROWS_AT_ONCE = 150_000  # GDAL is deaf to Ctrl-C while it writes


def write_geopackage(result: Result, say: Language, path: Path, names: Iterable[str] = ()) -> None:
    """Write the named layers, or all, and the default style of each.

    Args:
        result: Has the layers.
        say: The language of the styles' labels.
        path: The file, to which layers are added if it exists.
        names: The layers to write. With none, all are written.
    """
    styles = []
    for name in names or result.layers:
        layer = result.layers[name]
        write_layer(layer, path, name)
        if "geometry" in layer:
            qml = Element(
                "qgis", version="3.22.0", styleCategories="Symbology|Labeling|Fields|Forms"
            )
            add_style(qml, result, name, say)
            blank = dict.fromkeys(
                (
                    "f_table_catalog",
                    "f_table_schema",
                    "styleSLD",
                    "owner",
                    "ui",
                    "update_time",
                ),
                "",
            )
            own = {
                "f_table_name": name,
                "f_geometry_column": "geom",
                "styleName": name,
                "useAsDefault": True,
                "description": around_schools(result, say),
            }
            styles.append(blank | own | {"styleQML": tostring(qml, encoding="unicode")})
    if styles:
        write_layer(pd.DataFrame(styles), path, _STYLES)


def write_layer(layer: pd.DataFrame, path: Path, name: str, **options: Any) -> None:
    """Add a layer to a GeoPackage, in the version that QGIS 3.22 reads without a warning.

    Args:
        layer: The rows, with or without geometry.
        path: The file, which is made if need be.
        name: What the file calls the layer.
        options: More arguments of pyogrio's `write_dataframe`.
    """
    # In a short layer, an index takes longer to build than it ever saves.
    options.setdefault("SPATIAL_INDEX", "YES" if len(layer) > _SHORT_LAYER else "NO")
    options |= {"layer": name, "driver": "GPKG", "dataset_options": {"VERSION": "1.2"}}
    _write(layer.iloc[:_ROWS_AT_ONCE], path, **options)
    for first in range(_ROWS_AT_ONCE, len(layer), _ROWS_AT_ONCE):
        _write(layer.iloc[first : first + _ROWS_AT_ONCE], path, **options | {"append": True})


def read_geopackage(path: Path) -> dict[str, pd.DataFrame]:
    """The layers that `write_geopackage` wrote."""
    with plain_path(path) as plain:
        names = [name for name, _ in pyogrio.list_layers(plain) if name != _STYLES]
        return {name: pyogrio.read_dataframe(plain, layer=name) for name in names}


def write_other_format(result: Result, suffix: str, folder: Path) -> None:
    """Write each layer that has geometry as `shp` or `geojson`.

    Args:
        result: Has the layers.
        suffix: `shp` or `geojson`.
        folder: Where the files go. It is made if need be.
    """
    folder.mkdir(exist_ok=True)
    layers = {name: layer for name, layer in result.layers.items() if "geometry" in layer}
    short = short_names(column for layer in layers.values() for column in layer.columns)
    for name, layer in layers.items():
        if suffix == "shp":
            _write(layer.rename(columns=short), folder / f"{name}.shp", encoding="UTF-8")
        else:
            _write(layer.to_crs(4326), folder / f"{name}.geojson")
    if suffix == "shp":
        lookup = pd.DataFrame({"short_name": short.values(), "full_name": short.keys()})
        write_csv(lookup, folder / "field_names.csv", for_excel=True)


def short_names(names: Iterable[str]) -> dict[str, str]:
    """A different name of at most 10 ASCII characters for each name."""
    short: dict[str, str] = {}
    for name in sorted(set(names) - {"geometry"}, key=lambda name: (len(name), name)):
        words = re.findall("[a-z0-9]+", fold(name)) or ["field"]
        stem = "_".join(words)
        if len(stem) > 10:
            letters_per_word = max(11 // len(words) - 1, 2)
            stem = "_".join(word[:letters_per_word] for word in words)[:10]
        option = stem
        number = 1
        while option in short.values():
            number += 1
            option = stem[: 10 - len(str(number))] + str(number)
        short[name] = option
    return short


@contextmanager
def _without_waiting_for_disk() -> Iterator[None]:
    """SQLite would wait several times for each layer. `safe_folder` waits once, for the file."""
    users_own = pyogrio.get_gdal_config_option(_WAITING)
    pyogrio.set_gdal_config_options({_WAITING: "OFF"})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({_WAITING: users_own})


def _write(frame: pd.DataFrame, path: Path, **options: Any) -> None:
    try:
        with warnings.catch_warnings(), _without_waiting_for_disk(), plain_path(path) as plain:
            # These are GDAL's remarks on widths and layer names.
            warnings.simplefilter("ignore", RuntimeWarning)
            # Arrow is several times quicker, but needs a recent GDAL.
            is_long = len(frame) > _LONG_LAYER and pyogrio.__gdal_version__ >= (3, 8)
            pyogrio.write_dataframe(
                frame, plain, use_arrow=is_long and path.suffix == ".gpkg", **options
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(str(error).split(": ")[-1]) from error
