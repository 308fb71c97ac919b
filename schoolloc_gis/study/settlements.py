"""Where in each zone people live, and so where its trips start."""

import math
from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely

from schoolloc_gis.arrays import Floats, run_starts
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study import population
from schoolloc_gis.study.model import Zones
from schoolloc_gis.study.readers import positions
from schoolloc_gis.study.readers.files import RASTERS, Files
from schoolloc_gis.study.readers.people import Homes
from schoolloc_gis.study.settings.sources import Population, Settlements

_MEDOID_CANDIDATES = 200
_DISTANCES_AT_ONCE = 50_000


def read_settlements(shapes: gpd.GeoSeries, source: Settlements, files: Files) -> Homes:
    """The places where people live within the zones.

    Args:
        shapes: The zones' polygons, in a CRS in metres.
        source: A layer of points with any weights, or a raster of people.
        files: Opens the study's files, and collects what is found in them.
    """
    if source.path and source.path.lower().endswith(RASTERS):
        # Densities place an origin as well as counts do.
        grid = Population(path=source.path, crs=source.crs, share=1, per="cell")
        return population.People(grid, files, "[zones] settlements").within(shapes)
    table = files.open(source, "[zones.settlements]")
    geometry = positions.require_geometry(table, source, files.findings)
    xy = positions.inner_points(geometry.to_crs(shapes.crs))
    weights: Floats = np.ones(len(table))
    if column := table.choose(source.weight, "weight", ()):
        weights = table.numbers(column)
    zone, point = shapely.STRtree(shapely.points(xy)).query(shapes.to_numpy(), "intersects")
    zone = zone[weights[point] > 0]
    point = point[weights[point] > 0]
    if not len(zone):
        raise InputError(
            Message(
                "{file}: no point lies in any zone. Check the file and its CRS.", file=table.label
            )
        )
    return Homes(zone, xy[point], weights[point])


def with_origins_at(zones: Zones, homes: Homes, findings: Findings) -> Zones:
    """The zones, with each origin at the most central of the places where its people live.

    Args:
        zones: One that has no such place keeps its origin.
        homes: The places, each with its zone and its people.
        findings: Receives any warning, and what is assumed.
    """
    point = np.argsort(homes.zone, kind="stable")
    starts = run_starts(homes.zone[point], len(zones.ids))
    counts = np.diff(starts)
    is_settled = counts > 0
    origins = zones.xy.copy()
    # A national grid has too many zones to take one at a time.
    for count in np.unique(counts[is_settled]).tolist():
        alike = np.flatnonzero(counts == count)
        at_once = max(_DISTANCES_AT_ONCE // count**2, 1)
        for first in range(0, len(alike), at_once):
            some = alike[first : first + at_once]
            inside = point[starts[some, None] + np.arange(count)]
            origins[some] = _central_points(homes.xy[inside], homes.people[inside])
    if not is_settled.all():
        findings.assume(
            "no_settlement",
            "Zones with no settlement point, whose origin comes from their roads or shape: {ids}.",
            ids=listing(np.array(zones.ids)[~is_settled]),
        )
    return replace(zones, xy=origins, is_settled=is_settled)


def central_point(xy: Floats, weights: Floats) -> Floats:
    """The point, among those given, that is nearest on average to all of them."""
    return _central_points(xy[None], weights[None])[0]


def _central_points(xy: Floats, weights: Floats) -> Floats:
    """`central_point` for several sets of as many points, which are by set and point."""
    sets = np.arange(len(xy))[:, None]
    order = np.lexsort((xy[:, :, 1], xy[:, :, 0]))
    tried = order
    # Among many points, only an even sample and the heaviest are tried as the centre.
    step = math.ceil(xy.shape[1] / _MEDOID_CANDIDATES)
    if step > 1:
        heaviest = order[sets, weights[sets, order].argmax(axis=1, keepdims=True)]
        tried = np.hstack([order[:, ::step], heaviest])
    x, y = np.ascontiguousarray(np.moveaxis(xy, 2, 0))
    east = x[sets, tried][:, :, None] - x[:, None]
    north = y[sets, tried][:, :, None] - y[:, None]
    spread = np.einsum("stp,sp->st", np.sqrt(east**2 + north**2), weights)
    is_best = spread <= spread.min(axis=1, keepdims=True) * (1 + 1e-6)
    return xy[sets, tried[sets, is_best.argmax(axis=1, keepdims=True)]][:, 0]
