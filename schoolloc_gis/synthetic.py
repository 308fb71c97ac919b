"""Seeded synthetic rural districts, for trials and benchmarks. Nothing in them is real."""

import math
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path
from scipy.spatial import Delaunay, KDTree

from schoolloc_gis.arrays import Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs.gis_files import write_layer
from schoolloc_gis.outputs.safe_folder import claim_folder
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.readers.study_file import format_settings

# The paper's district: 45 zones, about 3,670 students, 34 schools.
_STUDENTS_PER_SITE = 3_670 / 45
_SCHOOLS_PER_SITE = 34 / 45
_METRES_BETWEEN_SITES = 5_000
_CRS = "EPSG:32718"
_CENTRE = np.array([700_000, 5_700_000])
_TYPES = {"small": (120, 44_000, 1), "medium": (240, 76_000, 5), "large": (360, 105_000, 15)}
# Share of students, budget, time, money, and how much performance and peers matter.
_GROUPS = {
    "low": (0.55, 160, -0.11, 0.012, 0.3),
    "medium": (0.35, 450, -0.12, 0.006, 0.5),
    "high": (0.1, 1500, -0.13, 0.002, 0.7),
}
FILES = ("study.toml", "zones.gpkg", "roads.gpkg", "schools.csv")


def write_district(folder: Path, zones: int, sites: int, seed: int) -> Path:
    """Write a district's zones, roads, schools and study file, and give the study file.

    Args:
        folder: Where the files go. None of them may be there already.
        zones: How many villages it has.
        sites: How many of those have a school, or could have one.
        seed: Of the random choices. The same seed gives the same district.
    """
    if not 4 <= sites <= zones or seed < 0:
        raise InputError(
            Message(
                "A district needs at least 4 sites, as many zones or more, and a seed of 0 or more."
            )
        )
    check_limit("zones", zones, Message("The district"), Message("Ask for fewer."))
    rng = np.random.default_rng(seed)
    xy = _villages(rng, zones, _METRES_BETWEEN_SITES * math.sqrt(sites))
    size = rng.lognormal(0, 0.7, zones)
    totals = 1 + rng.multinomial(
        max(round(_STUDENTS_PER_SITE * sites) - zones, 0), size / size.sum()
    )
    mixes = rng.dirichlet(14 * np.array([group[0] for group in _GROUPS.values()]), zones)
    students = pd.DataFrame(rng.multinomial(totals, mixes), columns=list(_GROUPS))
    students.insert(0, "id", _ids("Z", zones))
    with claim_folder(folder) as target:
        target.check_free(FILES)
        with target.replacing(keep_rest=True) as draft:
            write_layer(
                gpd.GeoDataFrame(students, geometry=_polygons(xy), crs=_CRS),
                draft / "zones.gpkg",
                "zones",
            )
            write_layer(_roads(rng, xy, totals), draft / "roads.gpkg", "roads")
            write_csv(_schools(rng, xy, totals, sites), draft / "schools.csv")
            text = format_settings(
                _settings(zones, sites, seed),
                f"Synthetic: schoolloc generate --zones {zones} --sites {sites} --seed {seed}",
            )
            (draft / "study.toml").write_text(text, encoding="utf-8", newline="\n")
    return folder / "study.toml"


def _ids(letter: str, count: int) -> list[str]:
    return [f"{letter}{number:0{len(str(count))}d}" for number in range(1, count + 1)]


def _villages(rng: np.random.Generator, count: int, side: float) -> Floats:
    """Points that are scattered, but not on top of each other."""
    xy = rng.uniform(-side / 2, side / 2, (count, 2))
    for _ in range(12):
        crowded = KDTree(xy).query_pairs(0.5 * side / math.sqrt(count), output_type="ndarray")
        crowded = np.unique(crowded[:, 1])
        xy[crowded] = rng.uniform(-side / 2, side / 2, (len(crowded), 2))
    return np.round(xy[np.argsort(-xy[:, 1])] + _CENTRE)


def _polygons(xy: Floats) -> np.ndarray:
    points = shapely.multipoints(xy)
    land = points.convex_hull.buffer(0.35 * np.ptp(xy, axis=0).max() / math.sqrt(len(xy)))
    cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=land))
    return shapely.intersection(cells[shapely.STRtree(cells).nearest(shapely.points(xy))], land)


def _roads(rng: np.random.Generator, xy: Floats, students: Floats) -> gpd.GeoDataFrame:
    """Winding roads between neighbouring villages, paved between towns, and village streets."""
    corners = Delaunay(xy).simplices
    links = np.unique(
        np.sort(np.vstack([corners[:, [0, 1]], corners[:, [1, 2]], corners[:, [0, 2]]])), axis=0
    )
    metres = np.linalg.norm(xy[links[:, 0]] - xy[links[:, 1]], axis=1)
    tree = minimum_spanning_tree(sparse.csr_matrix((metres, links.T), (len(xy),) * 2))
    in_tree = np.asarray((tree + tree.T)[links[:, 0], links[:, 1]]).ravel() > 0
    keep = in_tree | ((metres < 1.3 * np.median(metres)) & (rng.random(len(links)) < 0.6))
    links = links[keep]
    metres = metres[keep]
    in_tree = in_tree[keep]
    towns = np.argsort(-students, kind="stable")[: max(2, round(math.sqrt(len(xy)) / 1.5))]
    graph = sparse.csr_matrix((metres, links.T), (len(xy),) * 2)
    before = shortest_path(graph, directed=False, indices=towns, return_predecessors=True)[1]
    main = set()
    for origin, neighbours in enumerate(KDTree(xy[towns]).query(xy[towns], min(3, len(towns)))[1]):
        for town in towns[neighbours]:
            node = town
            while (previous := before[origin, node]) >= 0:
                main.add((min(node, previous), max(node, previous)))
                node = previous
    is_main = np.array([tuple(link) in main for link in links.tolist()])
    start = xy[links[:, 0]]
    along = xy[links[:, 1]] - xy[links[:, 0]]
    steps = np.linspace(0, 1, 9)
    bends = rng.normal(0, 0.03, (len(links), 2)) @ np.sin(np.pi * np.outer([1, 2], steps))
    lines = (
        start[:, None]
        + steps[:, None] * along[:, None]
        + bends[:, :, None] * (along[:, ::-1] * [1, -1])[:, None]
    )
    reach = 0.07 * np.median(metres) * students[:, None] ** 0.25
    streets = [
        np.stack([xy - reach * way, xy, xy + reach * way], axis=1) for way in ([1, 0.2], [-0.2, 1])
    ]
    classes = np.select([is_main, in_tree], ["primary", "tertiary"], "unclassified").tolist()
    highway = classes + ["residential"] * 2 * len(xy)
    shapes = np.concatenate([shapely.linestrings(np.round(part)) for part in (lines, *streets)])
    surface = ["gravel" if kind == "unclassified" else "asphalt" for kind in highway]
    return gpd.GeoDataFrame({"highway": highway, "surface": surface}, geometry=shapes, crs=_CRS)


def _schools(rng: np.random.Generator, xy: Floats, students: Floats, count: int) -> pd.DataFrame:
    """Sites in the larger villages, most with a school that holds the students nearest to it."""
    by_size = np.argsort(-students * rng.lognormal(0, 0.5, len(xy)), kind="stable")
    sites = np.sort(by_size[:count])
    schools = by_size[: round(_SCHOOLS_PER_SITE * count)]
    load = np.bincount(schools[KDTree(xy[schools]).query(xy)[1]], students, len(xy))[sites]
    seats = [seats for seats, _, _ in _TYPES.values()]
    kind = np.array(list(_TYPES))[np.minimum(np.searchsorted(seats, 0.85 * load), len(seats) - 1)]
    is_school = np.isin(sites, schools)
    grades = rng.choice(["poor", "good", "outstanding"], count, p=[0.4, 0.4, 0.2])
    return pd.DataFrame(
        {
            "id": _ids("S", count),
            "x": xy[sites, 0].astype(int),
            "y": xy[sites, 1].astype(int),
            "type": np.where(is_school, kind, "closed"),
            "performance": np.where(is_school, grades, ""),
        }
    )


def _settings(zones: int, sites: int, seed: int) -> dict[str, Any]:
    def group(name: str) -> dict[str, Any]:
        _, budget, time, money, care = _GROUPS[name]
        return {
            "budget": budget,
            "time": time,
            "money": money,
            "modes": {"bike": -2.0, "private": -1.5},
            "performance": {"poor": 0, "good": care, "outstanding": 2 * care},
            "size": {"medium": 0.2, "large": 0.35},
            "peers": {name: round(care - 0.1, 2)},
        }

    return {
        "name": f"Synthetic rural district ({zones:,} zones, seed {seed})",
        "note": "Every village, road, school and student here is invented.",
        "credit": "Synthetic data.",
        "currency": "thousand CLP",
        "zones": {"path": "zones.gpkg"},
        "schools": {"path": "schools.csv", "crs": _CRS, "new_performance": "outstanding"},
        "travel": {"roads": "roads.gpkg"},
        "modes": {
            "walk": {"max_minutes": 45},
            "bike": {"max_minutes": 45, "cost_per_year": 25},
            "public": {
                "max_minutes": 60,
                "speed_kph": 40,
                "cost_per_trip": 0.1,
                "cost_per_km": 0.015,
            },
            "private": {"max_minutes": 60, "cost_per_trip": 0.3, "cost_per_km": 0.09},
        },
        "types": {
            name: dict(zip(("capacity", "operating_cost", "size_score"), values, strict=True))
            for name, values in _TYPES.items()
        },
        "costs": {
            "open_per_seat": 150,
            "expand_per_seat": 90,
            "shrink_per_seat": 10,
            "close": 6_000,
        },
        "groups": {name: group(name) for name in _GROUPS},
        "objective": {"goal": "paper"},
    }
