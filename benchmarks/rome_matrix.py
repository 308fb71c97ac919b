"""`matrix` for Rome, 2,000 zones by 2,000 sites, as a whole command, beside SciPy's routing alone.

python -m benchmarks.rome_matrix

The command starts Python, reads a GeoPackage of 258,000 lines, joins and routes them with no cached
routes, and writes every trip. SciPy is handed the finished graph, and writes nothing.
"""

import os
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csgraph, csr_matrix

from benchmarks.commands import study_file, timed
from benchmarks.common import print_table
from benchmarks.routing import Array, load
from schoolloc_gis.machine import compiled_folder

_COUNT = 2_000
_ROME_IN_UTM = (290_000, 4_640_000)


def write_study(folder: Path, xy: Array, edges: Array, zones: Array, sites: Array) -> Path:
    """A study on foot, with no cut-off."""
    xy = xy - xy.mean(axis=0).round() + _ROME_IN_UTM
    roads = gpd.GeoDataFrame(geometry=shapely.linestrings(xy[edges]), crs=32633)
    roads.assign(highway="residential").to_file(folder / "roads.gpkg")
    for name, nodes in (("zones", zones), ("sites", sites)):
        columns = {"id": [f"{name[0]}{number:04d}" for number in range(len(nodes))], "students": 10}
        points = gpd.GeoDataFrame(columns, geometry=shapely.points(xy[nodes]), crs=32633)
        points.to_file(folder / f"{name}.gpkg")
    return study_file(
        folder,
        zones={"path": "zones.gpkg"},
        candidates={"path": "sites.gpkg"},
        travel={"roads": "roads.gpkg"},
        modes={"walk": {"max_minutes": 10_000}},
    )


def main() -> None:
    """Time both, and compare their distances."""
    xy, edges, metres, _, _ = load()
    zones, sites = np.random.default_rng(0).choice(len(xy), (2, _COUNT), replace=False)
    start = time.perf_counter()
    graph = csr_matrix((metres, edges.T), (len(xy), len(xy)))
    parts = [csgraph.dijkstra(graph, False, some)[:, zones] for some in np.split(sites, 40)]
    seconds = time.perf_counter() - start
    os.environ["NUMBA_CACHE_DIR"] = str(compiled_folder())
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        study = write_study(folder, xy, edges, zones, sites)
        for suffix in ("parquet", "csv"):
            os.environ["SCHOOLLOC_CACHE"] = str(folder / suffix)
            own = timed("matrix", study, "--out", folder / f"travel.{suffix}")
            times = round(seconds / own["seconds"], 1)
            rows.append({"file": suffix, "SciPy, s": round(seconds, 1), "times": times} | own)
        table = pd.read_parquet(folder / "travel.parquet")
    print_table(rows)
    zone, site = (table[column].str[1:].astype(int) for column in ("zone", "site"))
    is_same = np.isclose(1000 * table["km"], np.vstack(parts)[site, zone], rtol=1e-3)
    print(f"{len(table):,} trips, of which {is_same.mean():.1%} are within 0.1% of SciPy's")


if __name__ == "__main__":
    main()
