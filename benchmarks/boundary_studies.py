"""The studies on which boundaries are tested. Each follows the SOURCE.md of its data."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from benchmarks.commands import study_file

# The tests count straight kilometres, so a minute stands for one, and no limit ever bites.
IN_KILOMETRES = {
    "travel": {"detour": 1.0},
    "modes": {"walk": {"speed_kph": 60, "max_minutes": 1_000}},
}
_SEATS_OF_NEW_SCHOOL = 1_550


def _both_goals(**rules: Any) -> dict[str, Any]:
    return {
        "objective": {"reassignment_minutes": 0},
        "scenarios": {
            "nearest": {"goal": "access", "max_investment": 0, **rules},
            "fewest": {"goal": "stability", **rules},
        },
    }


def beaverton(data: Path, folder: Path) -> Path:
    """A sixth high school has been built, and all six are to be 90 to 100% full."""
    schools = pd.read_csv(data / "schools.csv", dtype=str).query("level == 'high'")
    schools[["id", "name", "lon", "lat", "capacity"]].to_csv(folder / "schools.csv", index=False)
    return study_file(
        folder,
        zones={"path": str(data / "zones.gpkg")},
        schools={"path": "schools.csv"},
        boundaries={"school": "high", "strict": True},
        **IN_KILOMETRES,
        **_both_goals(redraw=schools["id"].tolist(), fill=[0.9, 1.0]),
    )


def durham_level(data: Path, folder: Path, level: str) -> Path:
    """Every school of one level is to be within ten points of the level's mean load."""
    schools = pd.read_csv(data / "schools.csv").query("level == @level")
    students = gpd.read_file(data / "zones.gpkg")[f"attending_{level}"].sum()
    mean = float(students / schools["capacity"].sum())
    return study_file(
        folder,
        zones={"path": str(data / "zones.gpkg")},
        groups={"all": {"students": f"attending_{level}"}},
        schools={"path": str(data / "schools.csv"), "filter": {"level": level}},
        boundaries={"school": level, "strict": True},
        **IN_KILOMETRES,
        **_both_goals(redraw=True, fill=[mean - 0.1, mean + 0.1]),
    )


def durham_site(data: Path, folder: Path) -> Path:
    """One more high school, in any zone outside the centre, and the first boundaries for all."""
    zones = gpd.read_file(data / "zones.gpkg")
    centres = zones.to_crs(zones.estimate_utm_crs()).centroid.to_crs(4326)
    places = pd.DataFrame({"id": zones["id"], "lon": centres.x, "lat": centres.y})
    schools = pd.read_csv(data / "schools.csv")[["name", "zone", "capacity"]]
    schools = schools.merge(places, left_on="zone", right_on="id").assign(locked=True)
    schools.assign(id=schools["name"]).to_csv(folder / "schools.csv", index=False)
    sites = places[zones["region"] != "Central"]
    sites = sites.assign(min_capacity=_SEATS_OF_NEW_SCHOOL, max_capacity=_SEATS_OF_NEW_SCHOOL)
    sites.to_csv(folder / "sites.csv", index=False)
    rules = {"goal": "access", "max_openings": 1, "redraw": True, "fill": [0.7, 1.05]}
    return study_file(
        folder,
        zones={"path": str(data / "zones.gpkg")},
        groups={"all": {"students": "students"}},
        schools={"path": "schools.csv", "classroom": 50},
        candidates={"path": "sites.csv"},
        boundaries={"strict": True},
        scenarios={"site": rules},
        **IN_KILOMETRES,
    )


def generated(folder: Path, zone_count: int, school_count: int, seed: int = 0) -> Path:
    """An invented region of towns and country, whose students have drifted from its boundaries."""
    rng = np.random.default_rng(seed)
    side = 700 * np.sqrt(zone_count)
    towns = rng.uniform(0, side, (school_count // 10 + 1, 2))
    xy = towns[rng.integers(len(towns), size=zone_count)] + rng.normal(0, 3_000, (zone_count, 2))
    is_rural = (rng.random(zone_count) < 0.5) | (xy < 0).any(axis=1) | (xy > side).any(axis=1)
    xy[is_rural] = rng.uniform(0, side, (is_rural.sum(), 2))
    xy += [500_000, 5_000_000]
    outline = shapely.box(*xy.min(axis=0) - 100, *xy.max(axis=0) + 100)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(xy)))
    cells = cells[shapely.STRtree(cells).nearest(shapely.points(xy))]
    places = shapely.points(xy[rng.choice(zone_count, school_count, replace=False)])
    school = shapely.STRtree(places).nearest(shapely.points(xy))
    students = rng.poisson(10, zone_count)
    seats = np.bincount(school, students) / 0.92 * rng.lognormal(0, 0.12, school_count)
    columns = {"id": range(zone_count), "students": students, "school": school}
    layers = {
        "zones": (columns, shapely.intersection(cells, outline)),
        "schools": ({"id": range(school_count), "capacity": seats.round()}, places),
    }
    for name, (table, shapes) in layers.items():
        gpd.GeoDataFrame(table, geometry=shapes, crs=32631).to_file(folder / f"{name}.gpkg")
    return study_file(
        folder,
        note="All of this is invented.",
        zones={"path": "zones.gpkg"},
        schools={"path": "schools.gpkg"},
        boundaries={"school": "school", "strict": True},
        scenarios={"even": {"redraw": True, "fill": [0.8, 1.05], "max_investment": 0}},
    )


def durham_all_levels(data: Path, folder: Path) -> Path:
    """All three levels at once, with no more split feeders than today."""
    levels = ["elementary", "middle", "high"]
    students = [f"attending_{level}" for level in levels]
    rules = {"redraw": True, "fill": [0.5, 0.95], "max_investment": 0, "max_split_feeders": 2}
    return study_file(
        folder,
        zones={"path": str(data / "zones.gpkg")},
        groups={"all": {"students": students}},
        schools={"path": str(data / "schools.csv"), "levels": "level"},
        levels={
            level: {"grades": grades, "students": column}
            for level, grades, column in zip(levels, (6, 3, 4), students, strict=True)
        },
        boundaries={"school": levels, "strict": True},
        scenarios={"feeders": rules},
    )
