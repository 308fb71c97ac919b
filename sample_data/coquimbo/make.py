"""Makes this folder's zones and roads from the AequilibraE wheel.

pip download --no-deps aequilibrae==1.7.2
python sample_data/coquimbo/make.py aequilibrae-1.7.2-*.whl
"""

import io
import sqlite3
import sys
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

HERE = Path(__file__).parent
SECONDARY_SHARE = 0.055  # four school years out of a life of some 75
METRIC_CRS = 32719


def make_zones(database: Path) -> gpd.GeoDataFrame:
    """The zones with their population, and estimated students in three income groups."""
    zones = gpd.read_file(database, layer="zones")[["zone_id", "geometry"]]
    # GDAL takes the population column for whole numbers, and would cut the fractions off.
    with closing(sqlite3.connect(database)) as connection:
        people = dict(connection.execute("SELECT zone_id, population FROM zones"))
    population = zones["zone_id"].map(people)
    students = (SECONDARY_SHARE * population).round()
    # No income data comes with the zones. Denser zones are taken to be poorer.
    density = (population / zones.to_crs(METRIC_CRS).area).rank(pct=True)
    low, high = (
        (students * (0.25 + 0.4 * density)).round(),
        (students * (0.25 - 0.2 * density)).round(),
    )
    counts = {
        "population": population.round(),
        "est_low": low,
        "est_medium": students - low - high,
        "est_high": high,
    }
    table = pd.DataFrame(counts).astype(int)
    table.insert(0, "id", zones["zone_id"].map("{:03d}".format))
    return gpd.GeoDataFrame(
        table, geometry=shapely.set_precision(zones.make_valid(), 1e-6), crs=4326
    )


def make_roads(database: Path) -> gpd.GeoDataFrame:
    """The real roads, without the model's connectors, under OpenStreetMap's keys."""
    links = gpd.read_file(database, layer="links").query("link_type != 'centroid_connector'")
    tags = {
        "highway": links["link_type"],
        "oneway": np.where(links["direction"] == 1, "yes", "no"),
        "maxspeed": links["speed_ab"],
    }
    lines = gpd.GeoDataFrame(
        tags, geometry=links.geometry.transform(lambda xy: xy.round(6)), crs=4326
    )
    # Fewer, longer features keep the file small. Lines still join wherever they share a vertex.
    merged = lines.groupby(list(tags), dropna=False)["geometry"].agg(
        lambda some: shapely.line_merge(shapely.multilinestrings(some.to_numpy()), directed=True)
    )
    return gpd.GeoDataFrame(merged.reset_index(), crs=4326).explode(ignore_index=True)


def main(wheel: str) -> None:
    """Write zones.gpkg and roads.gpkg."""
    with zipfile.ZipFile(wheel) as outer:
        inner = io.BytesIO(outer.read("aequilibrae/reference_files/coquimbo.zip"))
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(inner) as archive:
        database = Path(archive.extract("project_database.sqlite", scratch))
        for name, layer in (("zones", make_zones(database)), ("roads", make_roads(database))):
            (path := HERE / f"{name}.gpkg").unlink(missing_ok=True)
            layer.to_file(path, layer=name, VERSION="1.2", SPATIAL_INDEX="NO")


if __name__ == "__main__":
    main(sys.argv[1])
