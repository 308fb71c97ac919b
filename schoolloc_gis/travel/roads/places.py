"""The names of towns and villages, where the roads file has them."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import osmium
import pandas as pd
import pyogrio
import pyogrio.errors
import shapely

from schoolloc_gis.study.readers.files import Box
from schoolloc_gis.study.readers.gdal_paths import plain_path
from schoolloc_gis.travel.roads import osm

KINDS = ("city", "town", "suburb", "village", "quarter", "neighbourhood", "hamlet")
"""Largest first, as OpenStreetMap calls them."""
COLUMNS = ["name", "kind", "geometry"]


def read_places(path: Path, box: Box, crs: Any) -> pd.DataFrame:
    """The named places within a box, largest first.

    They only label maps, so a file in which they cannot be found has none.

    Args:
        path: The roads file.
        box: In degrees.
        crs: The metric CRS of the result.
    """
    found = gpd.GeoDataFrame(columns=COLUMNS, geometry="geometry", crs=4326)
    with suppress(RuntimeError, ValueError, KeyError):
        if path.name.lower().endswith(osm.SUFFIXES):
            found = _from_osm(path)
        elif path.suffix.lower() == ".gpkg":
            found = _from_geopackage(path)
    found = found[found["kind"].isin(KINDS) & (found["name"].fillna("") != "")]
    found = found[found.intersects(shapely.box(*box))].to_crs(crs)
    found = found.assign(rank=found["kind"].map(KINDS.index)).sort_values(["rank", "name"])
    return pd.DataFrame({name: found[name].to_numpy() for name in COLUMNS})


def _from_osm(path: Path) -> gpd.GeoDataFrame:
    nodes: Any = osmium.FileProcessor(osm.readable(path), osmium.osm.NODE)
    rows = [
        (node.tags.get("name"), node.tags["place"], shapely.Point(node.lon, node.lat))
        for node in nodes.with_filter(osmium.filter.KeyFilter("place"))
    ]
    return gpd.GeoDataFrame(rows, columns=COLUMNS, geometry="geometry", crs=4326)


def _from_geopackage(path: Path) -> gpd.GeoDataFrame:
    """A layer of points beside the roads, as GDAL or Geofabrik name it and its columns."""
    with plain_path(path) as plain:
        for name, shape in pyogrio.list_layers(plain):
            if shape == "Point" and (name == "points" or "places" in name):
                layer = pyogrio.read_dataframe(plain, layer=name).to_crs(4326)
                return layer.assign(kind=layer["place" if "place" in layer else "fclass"])[COLUMNS]
    raise KeyError(path)
