"""Routing across terrain, beside scikit-image's MCP, which has no slope and so gets none.

uv run --with scikit-image python -m benchmarks.terrain

Both start from a raster in memory, and search from the side with fewer points. MCP has no limit on
a trip, so with one it gets a window around each start, as small as the fastest ground allows.
"""

import math
import os
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import shapely
from geopandas import GeoDataFrame
from scipy.ndimage import gaussian_filter

from benchmarks.common import DATA, print_table, stopwatch
from benchmarks.routing import Array
from schoolloc_gis.findings import Findings
from schoolloc_gis.pipeline.prepare import make_request
from schoolloc_gis.study.load import load_study
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.travel.terrain.router import TerrainRouter
from schoolloc_gis.travel.terrain.terrain_sources import locate_terrain

_CELL_M = 1_000


def malawi() -> Array:
    """Minutes per metre from Malawi's land cover, with 5 km/h on roads."""
    with rasterio.open(DATA / "malawi_accessmod" / "landcover.tif") as raster:
        cover = raster.read(1, masked=True).filled(0)
    return 0.06 / np.select([cover == 2, cover == 3, cover > 0], [4, 2, 5], np.nan)


def generated(side: int) -> Array:
    """Patchy ground of 1.5 to 5 km/h, with lakes."""
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), 3)
    noise /= noise.std()
    return np.where(noise < -1.8, np.nan, 0.06 / np.clip(3.5 + noise, 1.5, 5))


def peer(pace: Array, zones: Array, sites: Array, limit: float) -> tuple[Array, Array, Array]:
    """The zone, site and minutes of each trip, between rows and columns."""
    from skimage.graph import MCP_Geometric

    costs = np.nan_to_num(_CELL_M * pace, nan=-1)
    if math.isinf(limit):
        finder = MCP_Geometric(costs)
        table = np.array([finder.find_costs([site], zones)[0][*zones.T] for site in sites]).T
        return *np.nonzero(np.isfinite(table)), table[np.isfinite(table)]
    zone_at = np.full(pace.shape, -1)
    zone_at[*zones.T] = np.arange(len(zones))
    reach = int(limit / costs[costs > 0].min())
    trips = []
    for site, (row, column) in enumerate(sites.tolist()):
        top = max(row - reach, 0)
        left = max(column - reach, 0)
        window = np.s_[top : row + reach + 1, left : column + reach + 1]
        minutes = MCP_Geometric(costs[window]).find_costs([(row - top, column - left)])[0]
        is_trip = (minutes <= limit) & (zone_at[window] >= 0)
        trips.append((zone_at[window][is_trip], np.full(is_trip.sum(), site), minutes[is_trip]))
    zone, site, minutes = map(np.concatenate, zip(*trips, strict=True))
    return zone, site, minutes


def compare(name: str, pace: Array, zone_count: int, site_count: int, limit: float) -> dict:
    """Time both routers between cells drawn at random."""
    rng = np.random.default_rng(0)
    cells = np.argwhere(np.isfinite(pace))
    zones, sites = (rng.permutation(cells)[:count] for count in (zone_count, site_count))
    # In this projection the cells are true squares, as MCP takes them to be.
    crs = "+proj=aeqd +lat_0=0 +lon_0=0 +datum=WGS84"
    left, top = _CELL_M * np.array([-pace.shape[1], pace.shape[0]]) / 2
    transform = rasterio.Affine(_CELL_M, 0, left, 0, -_CELL_M, top)
    rows, columns = np.vstack([zones, sites]).T + 0.5
    places = shapely.points(left + _CELL_M * columns, top - _CELL_M * rows)
    layer = GeoDataFrame({"id": range(len(places)), "students": 1}, geometry=places, crs=crs)
    seconds: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "friction.tif")
        with rasterio.open(
            path, "w", "GTiff", *pace.shape[::-1], 1, crs, transform, "float32"
        ) as f:
            f.write(pace.astype(np.float32), 1)
        some = layer.iloc[: min(zone_count, 2_000)]  # enough to span the raster
        request = make_request({"travel": {"friction": str(path)}}, zones=some)
        files = Files(Path(), Findings(), request.given)
        study = load_study(request.settings, files)[0]
        terrain = locate_terrain(study, files)()
    xy = layer.to_crs(study.metric_crs).get_coordinates().to_numpy()
    starts, ends = np.split(np.arange(len(xy)), [zone_count])
    modes = study.settings.modes
    TerrainRouter(terrain, xy[:1], "walk", modes).between(starts[:1], starts[:1], 1)  # loads code
    for threads in ("1", "2"):
        os.environ["SCHOOLLOC_THREADS"] = threads
        with stopwatch(seconds, threads):
            legs = TerrainRouter(terrain, xy, "walk", modes).between(starts, ends, limit)
    with stopwatch(seconds, "peer"):
        zone, site, minutes = peer(pace, zones, sites, limit)
    pairs = zone * site_count + site, legs.start.astype(np.int64) * site_count + legs.end
    _, theirs, ours = np.intersect1d(*pairs, return_indices=True)
    differences = np.abs(legs.values[ours, 0] - minutes[theirs]) / np.maximum(minutes[theirs], 1)
    return {
        "raster": f"{name}, {pace.size:,} cells",
        "zones by sites": f"{zone_count:,} by {site_count:,}",
        "limit": limit,
        "MCP, s": f"{seconds['peer']:.2f}",
        "one thread": f"{seconds['1']:.2f}",
        "two": f"{seconds['2']:.2f}",
        "times, one thread": f"{seconds['peer'] / seconds['1']:.1f}",
        "trips, MCP's and ours": f"{len(minutes):,} / {len(legs.start):,}",
        "within 0.1%": f"{(differences < 1e-3).mean():.2%}",
    }


def main() -> None:
    """Compare the routers with no limit, with a long one, and for a country with a short one."""
    print_table(
        [
            compare("Malawi", malawi(), 2_000, 200, math.inf),
            compare("generated", generated(1_000), 2_000, 10, math.inf),
            compare("generated", generated(1_000), 20_000, 2_000, 500),
            compare("generated", generated(450), 130_000, 100_000, 45),
        ]
    )


if __name__ == "__main__":
    main()
