"""Rivers, fences and lakes from a layer. They bar the steps that cross them, and so cannot leak."""

import numpy as np
import shapely

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.positions import require_geometry
from schoolloc_gis.study.settings.sources import LayerSource
from schoolloc_gis.travel.terrain.grid import Grid
from schoolloc_gis.travel.terrain.model import HALF, STEPS

SECTION = "[travel.barriers]"
# A line through the very middle of a cell would leave that cell on neither bank.
_NUDGE = np.array([1.37e-4, 0.59e-4])


def read_barriers(source: LayerSource, grid: Grid, files: Files) -> np.ndarray:
    """The barriers that lie on a grid, as single lines and polygons in its rows and columns.

    Args:
        source: `[travel.barriers]`.
        grid: Where the terrain's cells lie.
        files: Opens the study's files, and collects what is found in them.
    """
    table = files.open(source, SECTION)
    layer = require_geometry(table, source, files.findings)
    shapes = _single_parts(layer.dropna().to_numpy())
    if not len(shapes) or (shapely.get_dimensions(shapes) == 0).any():
        raise InputError(
            Message(
                "{file}: {section} needs lines or polygons, and nothing else. Check its `layer` "
                "and `filter`, and remove any points.",
                file=table.label,
                section=SECTION,
            )
        )
    shapes = shapely.transform(shapes, lambda xy: grid.positions(xy, layer.crs) + _NUDGE)
    with np.errstate(invalid="ignore"):
        shapes = shapes[np.isfinite(shapely.length(shapes))]
    frame = shapely.box(-1, -1, *grid.shape)
    shapes = shapes[shapely.intersects(shapely.envelope(shapes), frame)]
    shapes = _single_parts(shapely.intersection(shapely.make_valid(shapes), frame))
    if not len(shapes):
        files.findings.warn(
            "no_barriers_near",
            "{file}: no barrier lies in the study area. Check its area and its CRS.",
            file=table.label,
        )
    return shapes[shapely.get_dimensions(shapes) > 0]


def covered_cells(shapes: np.ndarray, grid: Grid) -> Bools:
    """Whether each cell's middle is inside a polygon."""
    from rasterio import Affine, features

    polygons = shapes[shapely.get_dimensions(shapes) == 2]
    if not len(polygons):
        return np.zeros(grid.shape, bool).ravel()
    to_position = Affine(0, 1, -0.5, 1, 0, -0.5)
    return (
        features.rasterize(polygons, grid.shape, transform=to_position, dtype="uint8").ravel() > 0
    )


def segments_of(shapes: np.ndarray) -> Floats:
    """By straight segment of the lines and outlines: the positions of its two ends."""
    is_polygon = shapely.get_dimensions(shapes) == 2
    lines = np.append(shapes[~is_polygon], shapely.get_rings(shapes[is_polygon]))
    vertices, line = shapely.get_coordinates(lines, return_index=True)
    first = np.flatnonzero(np.diff(line) == 0)
    return np.stack([vertices[first], vertices[first + 1]], axis=1)


def crossed_steps(segments: Floats, grid: Grid) -> Bools:
    """By row, column and the first half of `STEPS`: whether a segment crosses it."""
    is_crossed = np.zeros((*grid.shape, HALF), bool)
    for step, (down, right) in enumerate(STEPS[:HALF]):
        # Steps in one direction form parallel lines, on which this measure is a whole number.
        across = segments @ (right, -down)
        first = np.floor(across.min(axis=1)) + 1
        counts = (np.floor(across.max(axis=1)) + 1 - first).astype(int)
        own = np.repeat(np.arange(len(segments)), counts)
        line = first[own] + np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
        share = (line - across[own, 0]) / (across[own, 1] - across[own, 0])
        spots = segments[own, 0] + share[:, None] * (segments[own, 1] - segments[own, 0])
        past_middle = spots[:, 0 if down else 1] % 1
        cells = grid.cells_at(spots - past_middle[:, None] * (down, right))
        is_crossed.reshape(-1, HALF)[cells[cells >= 0], step] = True
    return is_crossed


def is_clear(barriers: shapely.STRtree, starts: Floats, ends: Floats) -> Bools:
    """Whether the straight line from each start to its own end meets no barrier.

    Args:
        barriers: Their straight segments, in the grid's rows and columns.
        starts: By line: the row and column at which it starts.
        ends: By line: those at which it ends.
    """
    clear = np.ones(len(starts), bool)
    if len(barriers) and len(starts):
        lines = shapely.linestrings(np.stack([starts, ends], axis=1))
        clear[barriers.query(lines, "intersects")[0]] = False
    return clear


def _single_parts(shapes: np.ndarray) -> np.ndarray:
    parts = shapely.get_parts(shapely.get_parts(shapes))  # a collection may hold multi-lines
    return parts[~shapely.is_empty(parts)]
