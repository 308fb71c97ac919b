"""Grids of people that are published as points or as polygons, such as hexagons."""

import re
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Floats, Ints, run_keys
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names, positions
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.people import (
    KEY,
    MOST_DIVISIONS,
    MOST_POINTS,
    Homes,
    density_area,
)
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.sources import Population

_PEOPLE = (
    "population", "pop", "people", "persons", "poblacion", "personas", "habitantes", "populacao",
    "habitants", "einwohner",
)  # fmt: skip


class Places(NamedTuple):
    """The inhabited rows of a table.

    Attributes:
        geometry: Each one's point or polygon.
        value: Its people, or its density.
        density_m2: The area that a density is for, or None for counts.
    """

    geometry: gpd.GeoSeries
    value: Floats
    density_m2: float | None


def read_places(table: Table, source: Population, findings: Findings) -> Places:
    """Where a table's people are. Anyone without a position is an error.

    Args:
        table: Points or polygons, each with a count or a density of people.
        source: Says which column that is, and how to read the positions.
        findings: Receives any warning, and what is assumed.
    """
    geometry = positions.require_geometry(table, source, findings)
    column = _people_column(table, source, findings)
    values = read_counts(table, column, None, findings)
    if (is_lost := geometry.isna().to_numpy() & (values > 0)).any():
        remedy = Message("Give them one, or delete them if they are totals.")
        raise table.fault(column, is_lost, Message("has people with no position"), remedy)
    if not values.any():
        raise InputError(
            Message(
                "{file}: has nobody in the column '{column}'. Check {key} weight.",
                file=table.label,
                column=column,
                key=KEY,
            )
        )
    area = density_area(source.per, column, [table.label], table.label, findings)
    geometry = geometry[values > 0]
    if area and (shapely.get_dimensions(geometry.to_numpy()) < 2).any():
        raise InputError(
            Message(
                "{file}: points have no area, so their densities give no count of people. Use the "
                "publisher's counts, or its raster.",
                file=table.label,
            )
        )
    if repeats := int(geometry.bounds.duplicated().sum()):
        findings.warn(
            "people_repeated",
            "{file}: rows that repeat a position are added up: {count:,}. If they are other years "
            "or totals, leave them out with `filter`.",
            file=table.label,
            count=repeats,
        )
    return Places(geometry, values[values > 0], area)


def people_within(places: Places, shapes: gpd.GeoSeries, cell_m: float) -> Homes:
    """The people of a table who live in some polygons. Each counts once.

    Args:
        places: The table's inhabited rows.
        shapes: The polygons, in a CRS in metres.
        cell_m: A place that is a polygon is spread evenly over points about so many metres apart.
    """
    own = places.geometry.to_crs(shapes.crs)
    west, south, east, north = shapes.total_bounds
    bounds = own.bounds.to_numpy()
    is_near = np.isfinite(bounds).all(axis=1)
    is_near &= (bounds[:, :2] <= (east, north)).all(axis=1)
    is_near &= (bounds[:, 2:] >= (west, south)).all(axis=1)
    if not is_near.any():
        return Homes.joined([])
    own = own[is_near]
    people = places.value[is_near]
    if places.density_m2:
        people = people * own.area.to_numpy() / places.density_m2
    place, xy = _spread(own, cell_m)
    people = (people / np.bincount(place))[place]
    zone, point = shapely.STRtree(shapely.points(xy)).query(shapes.to_numpy(), "intersects")
    # A point on a border is in two zones. The order of the rows must not matter either.
    once = np.unique(point, return_index=True)[1]
    once = once[np.lexsort(xy[point[once]].T)]
    return Homes(zone[once], xy[point[once]], people[point[once]])


def _people_column(table: Table, source: Population, findings: Findings) -> str:
    if column := table.choose(source.weight, "weight", _PEOPLE):
        return column
    is_layer = isinstance(table.frame, gpd.GeoDataFrame)
    taken = positions.coordinate_columns(table, source) or ()
    others = [
        name
        for name in table.columns
        if name not in taken
        and fold(name) not in (*column_names.ID, *column_names.YEAR, *column_names.WKT, "h3")
        and not re.search(column_names.LIKE_AN_ID, fold(name))
        and (not is_layer or pd.api.types.is_numeric_dtype(table.frame[name]))
    ]
    likely = [name for name in others if re.search(column_names.LIKE_PEOPLE, fold(name))] or others
    if len(likely) != 1:
        raise InputError(
            Message(
                '{file}: which column counts the people? Add weight = "<column>" to {key}. The '
                "columns are: {columns}.",
                file=table.label,
                key=KEY,
                columns=listing(table.columns, 60),
            )
        )
    findings.assume(
        "people_column",
        "{file}: the column {column} is taken to count the people.",
        file=table.label,
        column=likely[0],
    )
    return likely[0]


def _spread(shapes: gpd.GeoSeries, cell_m: float) -> tuple[Ints, Floats]:
    """At least one point in each shape: each point's shape, and its position."""
    bounds = shapes.bounds.to_numpy()
    size = bounds[:, 2:] - bounds[:, :2]
    most = min(MOST_DIVISIONS, max(int(np.sqrt(MOST_POINTS / len(shapes))), 1))
    # A lattice fits a hexagon badly, so it is twice as fine as a raster's.
    across = np.minimum(np.ceil(2 * size.max(axis=1) / cell_m), most).astype(np.int64)
    starts = np.append(0, np.cumsum(across**2))
    shape = run_keys(starts)
    steps = np.column_stack(np.divmod(np.arange(len(shape)) - starts[shape], across[shape]))
    xy = bounds[shape, :2] + size[shape] * (steps + 0.5) / across[shape, None]
    is_inside = shapely.contains_xy(shapes.to_numpy()[shape], *xy.T)
    missed = np.setdiff1d(np.arange(len(shapes)), shape[is_inside])
    middles = positions.inner_points(shapes.iloc[missed])
    return np.append(shape[is_inside], missed), np.vstack([xy[is_inside], middles])
