"""What the report's table of schools and its zoomable map need, as compact JSON."""

import math
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.outputs import spans, symbols, wording
from schoolloc_gis.outputs.changes import changed_rows, main_moves
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, all_plans
from schoolloc_gis.study.readers.positions import crosses_180, in_one_piece

_PER_DEGREE = 100_000  # about a metre
_MOST_POINTS = 250_000
_MOST_FLOWS = 200_000
_LEAST_LISTED = 0.5  # students; a school's intake lists smaller flows as one
_COLUMNS = ("roll", "enrolment_before", "enrolment", "capacity_before", "capacity", "mean_minutes")
SHADINGS = (symbols.WELFARE_CHANGE, symbols.MINUTES_CHANGE, symbols.MINUTES)


def table_data(result: Result, say: Language) -> dict[str, Any]:
    """The sites once, and each plan's schools as columns."""
    sites = result.layers["baseline_schools"]
    plans = {}
    years = [row["year"] for row in all_plans(result)["baseline"].get("years", [])]
    for name in all_plans(result):
        schools = result.layers[f"{name}_schools"]
        plans[name] = {"action": schools["action"].tolist()}
        # Fewer digits would round twice, and differ by one from the briefs.
        plans[name] |= {column: rounded(schools[column], 5) for column in _COLUMNS}
        if spans.has_levels(result):
            rows = schools[["levels_before", "levels", "capacity_before", "capacity"]]
            plans[name]["levels"] = [spans.change(row, say) for row in rows.to_dict("records")]
        if years and f"capacity_{years[0]}" in schools:
            plans[name]["byYear"] = {
                column: [schools[f"{column}_{year}"].round().astype(int).tolist() for year in years]
                for column in ("capacity", "enrolment", "low", "high")
            }
    return {
        "years": years,
        "language": say.code.replace("_", "-"),
        "sites": {"id": sites["id"].tolist(), "name": sites["name"].tolist()},
        "plans": plans,
        "actions": {action: say.action(action) for action in ("keep", *symbols.CHANGES)},
    }


def map_data(result: Result, say: Language) -> dict[str, Any]:
    """Geometry once, and each plan's zones and trips as columns."""
    layers = result.layers
    plans = all_plans(result)
    layers = layers | in_degrees(layers)
    zones = layers["baseline_zones"]
    sites = layers["baseline_schools"]
    roads = layers.get("roads", zones.iloc[:0].assign(rank=""))
    corners = np.array([zones.total_bounds, sites.total_bounds]).reshape(-1, 2)[:, ::-1]
    return {
        "bounds": [np.nanmin(corners, axis=0).tolist(), np.nanmax(corners, axis=0).tolist()],
        "zones": {
            "name": zones["name"].tolist(),
            "rings": rings_of(zones),
            "origin": _points(layers["origins"]),
        },
        "sites": _points(sites),
        "roads": [
            {
                "colour": colour,
                "width": width,
                "lines": _encode(simplified(roads[roads["rank"] == rank])),
            }
            for rank, (colour, width) in symbols.ROADS.items()
        ],
        "plans": {name: _plan(result, name, _MOST_FLOWS // len(plans)) for name in plans},
        "groups": [say.group(group) for group in result.summary["scenarios"]["baseline"]["groups"]],
        "changes": {
            action: {"colour": colour, "outline": outline(shape)}
            for action, (shape, colour) in symbols.CHANGES.items()
        },
        "shadings": {
            shading.column: {"breaks": shading.breaks, "colours": shading.colours}
            for shading in (*SHADINGS, symbols.FULLNESS)
        },
        "colours": {
            "flow": symbols.FLOW,
            "arrow": symbols.ARROW,
            "edge": symbols.ORIGIN,
            "land": symbols.LAND,
            "border": symbols.BORDER,
            "chosen": symbols.PLANNED,
        },
        "minFlow": symbols.min_flow(result),
        "heavyFlow": symbols.heavy_flow(result),
        "words": {
            "students": say("Students"),
            "seats": say("Seats"),
            "from": say("They come from"),
            "elsewhere": say("elsewhere") if wording.has_no_zones(result) else say("other zones"),
            "today": say("Students today"),
            **{shading.column: say.shading_title(shading) for shading in SHADINGS},
        },
    }


def outline(shape: str) -> str:
    """The points of a symbol of the zoomable map, as an SVG polygon has them."""
    return " ".join(f"{8 * x:.1f},{-8 * y:.1f}" for x, y in symbols.OUTLINES[shape])


def _plan(result: Result, name: str, most_flows: int) -> dict[str, Any]:
    schools = result.layers[f"{name}_schools"]
    zones = result.layers[f"{name}_zones"]
    flows = result.layers[f"{name}_flows"]
    least = min(_LEAST_LISTED, symbols.min_flow(result))
    moves = main_moves(result, name)
    flows = flows[flows["students"] >= least].nlargest(most_flows, "students")
    lines = int((flows["students"] >= symbols.min_flow(result)).sum())
    return {
        "shading": symbols.shading_of(result, name).column,
        "changed": changed_rows(schools).tolist(),
        "moves": moves[["source", "target", "students"]].round(1).to_numpy().tolist(),
        "byGroup": [
            rounded(schools[f"students_{group}"], 1) for group in all_plans(result)[name]["groups"]
        ],
        "zones": {
            column: rounded(zones[column], 2)
            for column in ("students", *(shading.column for shading in SHADINGS))
        },
        "flows": {
            "zone": pd.Index(zones["id"]).get_indexer(flows["zone"]).tolist(),
            "site": pd.Index(schools["id"]).get_indexer(flows["site"]).tolist(),
            "students": rounded(flows["students"], 1),
        },
        "opacity": [symbols.flow_opacity(weight, lines) for weight in (0, 1)],
    }


def rounded(column: pd.Series, digits: int) -> list[float | None]:
    """A column for JSON, which has no NaN."""
    return [
        None if math.isnan(value) else value
        for value in column.astype(float).round(digits).tolist()
    ]


def in_degrees(layers: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The layers whose shapes are drawn, with an area across 180 degrees kept in one piece."""
    names = [
        name
        for name in ("baseline_zones", "baseline_schools", "origins", "roads", "shapes")
        if name in layers
    ]
    drawn: dict[str, pd.DataFrame] = {name: layers[name].to_crs(4326) for name in names}
    if not crosses_180(np.concatenate([drawn[name].total_bounds[::2] for name in names[:2]])):
        return drawn
    return {name: layer.set_geometry(in_one_piece(layer.geometry)) for name, layer in drawn.items()}


def _points(layer: pd.DataFrame) -> list[list[float] | None]:
    lon_lat = shapely.bounds(layer.geometry.to_numpy())[:, :2].round(5)
    return [None if math.isnan(lon) else [lat, lon] for lon, lat in lon_lat.tolist()]


def simplified(layer: gpd.GeoDataFrame | gpd.GeoSeries) -> np.ndarray:
    """Shapes in degrees, as detailed as the size of the file allows."""
    shapes = layer.geometry.to_numpy()
    for tolerance in 2.0 ** np.arange(1, 10) / _PER_DEGREE:
        simple = shapely.simplify(shapes, tolerance)
        if shapely.get_num_coordinates(simple).sum() <= _MOST_POINTS:
            return simple
    if (shapely.get_dimensions(simple) == 1).all():
        # Of too many roads, only the longest are kept. No zone can be left out.
        return simple[np.argsort(-shapely.length(simple))[: _MOST_POINTS // 3]]
    return simple


def rings_of(zones: pd.DataFrame) -> list[list[list[int]]]:
    """The rings of each of a layer's shapes, encoded."""
    return [_encode(shapely.get_rings(shapely.get_parts(shape))) for shape in simplified(zones)]


def _encode(lines: np.ndarray) -> list[list[int]]:
    """Each line as whole steps of latitude and longitude, the first from 0."""
    lon_lat, line = shapely.get_coordinates(lines, return_index=True)
    whole = np.round(lon_lat[:, ::-1] * _PER_DEGREE).astype(np.int64)
    steps = np.diff(whole, axis=0, prepend=0)
    is_first = np.diff(line, prepend=-1) > 0
    steps[is_first] = whole[is_first]
    return [part.ravel().tolist() for part in np.split(steps, np.flatnonzero(is_first))[1:]]
