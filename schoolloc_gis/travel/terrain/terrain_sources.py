"""Finding and reading a study's terrain: its friction or land cover, heights and barriers."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.rasters import open_raster
from schoolloc_gis.travel.roads.road_sources import study_corners
from schoolloc_gis.travel.terrain import barriers, steps
from schoolloc_gis.travel.terrain.grid import Grid, grid_around, read_rows
from schoolloc_gis.travel.terrain.model import KPH_AT_UNIT_PACE, Terrain
from schoolloc_gis.travel.terrain.paces import Classes, Friction, read_classes

_CELLS_READ_AT_ONCE = 4_000_000
_SLOWEST_USUAL_KPH = 0.3
_HEIGHTS_ON_EARTH = (-500, 9_000)  # any other stands for no data


def locate_terrain(study: Study, files: Files) -> Callable[[], Terrain] | None:
    """Record the hashes of the terrain's files, and give the function that reads it, if any."""
    travel = study.settings.travel
    if not travel.has_terrain:
        return None
    found = {key: files.locate(path, f"[travel] {key}") for key, path in travel.terrain_files()}
    return lambda: _read_terrain(study, found, files)


def _read_terrain(study: Study, found: dict[str, Path], files: Files) -> Terrain:
    travel = study.settings.travel
    findings = files.findings
    path = found.get("friction") or found["land_cover"]
    label = path.name
    reader = read_classes(travel.land_cover, label, files) if travel.land_cover else Friction(label)
    with open_raster(path) as raster:
        if raster.count > 1:
            raise InputError(
                Message(
                    "{file}: has {count} bands, as a picture does. Give a raster with one, which "
                    "holds the values themselves.",
                    file=label,
                    count=raster.count,
                )
            )
        grid = grid_around(raster, study_corners(study), study.metric_crs, label)
        pace, is_by_vehicle, ground = _read_cells(raster, grid, reader)
    reader.report(findings)
    shapes = np.zeros(0, object)
    if travel.barriers:
        shapes = barriers.read_barriers(travel.barriers, grid, files)
    pace[barriers.covered_cells(shapes, grid)] = np.inf
    if np.isinf(pace).all():
        raise InputError(
            Message(
                "{file}: no cell in the study area can be crossed. Check its area and its CRS, its "
                "value for no data, and any speeds and barriers.",
                file=label,
            )
        )
    segments = barriers.segments_of(shapes)
    xy = grid.middles_in_metres().reshape(-1, 2)
    is_open = steps.open_steps(ground, grid)
    if travel.land_cover:
        is_open = _with_corners_open(is_open, ground, grid, label, findings)
    is_open &= ~barriers.crossed_steps(segments, grid)
    step_km = steps.step_lengths(is_open, xy, pace, grid)
    height = None
    if "elevation" in found:
        height = _read_heights(found["elevation"], grid, np.isfinite(pace), findings)
    terrain = Terrain(
        label,
        grid,
        xy,
        _cell_width(grid),
        pace,
        is_by_vehicle,
        height,
        step_km,
        steps.connected_pieces(step_km, grid),
        shapely.STRtree(shapely.linestrings(segments)),
    )
    _report(terrain, "friction" in found, findings)
    return terrain


def _read_cells(raster: Any, grid: Grid, reader: Friction | Classes) -> tuple[Floats, Bools, Ints]:
    """Each cell's pace and whether it is a vehicle's, and the raster's own kinds of ground."""
    rows, columns = grid.shape
    merged = grid.merged
    pace = np.empty(grid.shape, np.float32)
    is_by_vehicle = np.empty(grid.shape, bool)
    ground = np.empty((rows * merged, columns * merged), np.uint8)

    def summed(values: np.ndarray) -> Floats:
        return values.reshape(-1, merged, columns, merged).sum(axis=1).sum(axis=2)

    at_once = max(_CELLS_READ_AT_ONCE // (columns * merged**2), 1)
    for first in range(0, rows, at_once):
        last = min(first + at_once, rows)
        values = read_rows(raster, grid, first, last - first)
        own, own_by_vehicle = reader.paces(values, raster)
        is_finite = np.isfinite(own)
        count = summed(is_finite)
        ground[first * merged : last * merged] = np.select(
            [is_finite, np.isnan(values)], [steps.OPEN, steps.NO_DATA], steps.BARRED
        )
        pace[first:last] = ratio(summed(np.where(is_finite, own, 0)), count, np.inf)
        is_by_vehicle[first:last] = 2 * summed(own_by_vehicle & is_finite) > count
    pace[ground[merged // 2 :: merged, merged // 2 :: merged] != steps.OPEN] = np.inf
    return pace.ravel(), is_by_vehicle.ravel(), ground


def _with_corners_open(
    is_open: Bools, ground: Ints, grid: Grid, label: str, findings: Findings
) -> Bools:
    """Land cover is read as AccessMod reads it, so that the two give the same times."""
    more_open = steps.open_steps(ground, grid, past_no_data=True)
    if count := int((more_open & ~is_open).sum()):
        findings.warn(
            "terrain_corners",
            "{file}: as in AccessMod, trips may pass where two cells of no data meet only at a "
            "corner (places: {count:,}). To close a river, give it a class with speed 0.",
            file=label,
            count=count,
        )
    return more_open


def _cell_width(grid: Grid) -> float:
    """The side of a square with the area of a cell at the study's centre."""
    corner, *others = grid.positions(np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]))
    return float(abs(np.linalg.det(np.array(others) - corner)) ** -0.5)


def _read_heights(path: Path, grid: Grid, is_needed: Bools, findings: Findings) -> Floats:
    from rasterio import band, warp

    heights = np.full(grid.shape, np.nan, np.float32)
    with open_raster(path) as raster:
        warp.reproject(
            band(raster, 1),
            heights,
            dst_transform=grid.transform,
            dst_crs=grid.crs.to_wkt(),
            dst_nodata=np.nan,
            resampling=warp.Resampling.bilinear,
        )
        metres = heights.ravel() * raster.scales[0] + raster.offsets[0]
    lowest, highest = _HEIGHTS_ON_EARTH
    metres[(metres < lowest) | (metres > highest)] = np.nan
    unknown = float(np.isnan(metres[is_needed]).mean())
    if unknown == 1:
        raise InputError(
            Message(
                "{file}: covers none of the terrain. Check its area and its CRS.", file=path.name
            )
        )
    if unknown:
        findings.warn(
            "no_terrain_height",
            "{file} has no height for {share:.1%} of the ground in and around the study area, "
            "which counts as flat.",
            file=path.name,
            share=unknown,
        )
    return metres


def _report(terrain: Terrain, is_friction: bool, findings: Findings) -> None:
    can_cross = np.isfinite(terrain.pace)
    kph = KPH_AT_UNIT_PACE / terrain.pace[can_cross]
    if terrain.grid.merged > 1:
        findings.warn(
            "terrain_merged",
            "{file} has too many cells, so they were merged to about {metres:,.0f} m. Roads and "
            "bridges narrower than that are lost, unless they are in [travel] roads.",
            file=terrain.label,
            metres=terrain.cell_m,
        )
    if (usual := float(np.median(kph))) < _SLOWEST_USUAL_KPH:
        findings.warn(
            "terrain_slow",
            "{file}: the usual speed is only {kph:.2g} km/h. Friction must be in minutes per "
            "metre, and speeds in km/h.",
            file=terrain.label,
            kph=usual,
        )
    if terrain.is_by_vehicle[can_cross].any():
        findings.warn(
            "terrain_by_vehicle",
            "{file}: some ground is crossed by vehicle, at up to {kph:,.0f} km/h, even on trips "
            "that count as walking. If students walk all the way, give speeds on foot.",
            file=terrain.label,
            kph=float(kph.max()),
        )
    if is_friction and terrain.height is not None:
        findings.warn(
            "slope_twice",
            "Slope is added to {file}. If its friction allows for slope already, as the Malaria "
            "Atlas Project's does, remove [travel] elevation.",
            file=terrain.label,
        )
