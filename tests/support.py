"""What several test modules build their studies from."""

import json
import os
import shutil
import time
import tomllib
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

from schoolloc_gis.cli import app
from schoolloc_gis.pipeline.prepare import make_request, prepare
from schoolloc_gis.progress import silent
from schoolloc_gis.search.cases import pose, solve_today
from schoolloc_gis.search.optimise import optimise
from schoolloc_gis.study.load import load_study
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.study_file import format_settings
from schoolloc_gis.study.settings.schema import Scenario, Search

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
FAULTS = ROOT / "tests" / "faults"
WELFARE_CASES = sorted(
    path.name for kind in ("welfare", "prudent") for path in CASES.glob(f"{kind}_*")
)
CASE_NAMES = sorted(
    {path.name for path in CASES.iterdir() if path.is_dir()} - {*WELFARE_CASES, "levels_six"}
)
HOSTILE = '=O\'Higgins `${1}` {{ 7*7 }} </script><img src=x onerror=alert(1)> \\ $x^$ & "q"'
UTM, ORIGIN = "EPSG:32631", np.array([500_000.0, 5_000_000.0])
UTM_SCALE = 0.9996  # metres on the map per metre on the ground, at ORIGIN


def need(found, reason):
    """Skip a test whose tool or data is missing, except in CI, where that is a failure."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return found


def seeds(count):
    """The seeds of a random test: all in CI, and elsewhere the first third, to save time."""
    return range(count if os.environ.get("CI") else -(-count // 3))


def wait_until(is_done):
    for _ in range(6000):
        if is_done():
            return
        time.sleep(0.02)
    pytest.fail("waited two minutes")


def real_data(name):
    folder = ROOT.parent / "shared" / "data" / name
    need(folder.exists(), f"needs the public data set {name} in ../shared/data")
    return folder


def cli(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def expected(case):
    return json.loads((CASES / case / "expected.json").read_text(encoding="utf-8"))


def copy_case(case, folder, **changes):
    """Copy a reference case, merging tables into its study file. None removes a table."""
    shutil.copytree(CASES / case, folder, dirs_exist_ok=True)
    return edit_study(folder / "study.toml", **changes)


def edit_study(path, **changes):
    content = tomllib.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    for key, value in changes.items():
        content[key] = content.get(key, {}) | value if isinstance(value, dict) else value
    content = {key: value for key, value in content.items() if value is not None}
    path.write_text(format_settings(content, ""), encoding="utf-8")
    return path


def edit_csv(path, change):
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    change(table).to_csv(path, index=False)


def prepared(study, **layers):
    return prepare(make_request(study, **layers), silent)


def loaded(study, **layers):
    """A study as its files give it, before any routing, and its warnings as one text."""
    request = make_request(study, **layers)
    files = Files(request.folder, request.findings, request.given)
    return load_study(request.settings, files)[0], " ".join(map(str, request.findings.warnings))


def posed(study, scenario=None, **layers):
    """A study's case for a scenario, given by name or as a dictionary."""
    ready = prepared(study, **layers)
    rules = ready.scenario(scenario) if isinstance(scenario, str) else Scenario(**scenario or {})
    return pose(solve_today(ready.study, ready.matrix), rules)


def at(xy):
    """Metres on the ground from ORIGIN, as UTM coordinates."""
    return ORIGIN + UTM_SCALE * np.asarray(xy, float)


def points(places, **columns):
    """A layer from {id: (x, y)}."""
    geometry = shapely.points(at(list(places.values())))
    return gpd.GeoDataFrame({"id": list(places), **columns}, geometry=geometry, crs=UTM)


def lines(*roads):
    """A layer from (vertices, tags) pairs."""
    geometry = [shapely.linestrings(at(vertices)) for vertices, _ in roads]
    return gpd.GeoDataFrame(
        [tags for _, tags in roads], index=range(len(roads)), geometry=geometry, crs=UTM
    )


def table_study(folder, zones, schools, trips, **settings):
    """A study of tables alone: {zone: students}, {site: type} and (zone, site, minutes) on foot."""
    folder.mkdir(exist_ok=True)
    pd.DataFrame(list(zones.items()), columns=["id", "students"]).to_csv(
        folder / "zones.csv", index=False
    )
    if schools:
        pd.DataFrame(list(schools.items()), columns=["id", "type"]).to_csv(
            folder / "schools.csv", index=False
        )
    table = pd.DataFrame(trips, columns=["zone", "site", "minutes"]).assign(mode="walk", cost=0)
    table.to_csv(folder / "travel.csv", index=False)
    usual = {
        "zones": {"path": "zones.csv"},
        "schools": {"path": "schools.csv"} if schools else None,
        "travel": {"matrix": "travel.csv"},
        "types": {
            "small": {"capacity": 100, "operating_cost": 1000},
            "large": {"capacity": 200, "operating_cost": 1500},
        },
        "costs": {"open_per_seat": 3, "expand_per_seat": 2, "shrink_per_seat": 1, "close": 50},
        "groups": {"all": {"time": -0.1, "money": 0.01}},
        "objective": {"cost": 0.5},
    }
    return edit_study(folder / "study.toml", **usual | settings)


def random_study(folder, seed, sites=5, zones=7):
    """A small study of tables with tight seats, missing trips, fees, and any of the rules."""
    rng = np.random.default_rng(seed)
    folder.mkdir(exist_ok=True)
    groups, types = ["a", "b"], ["tiny", "small", "large"]
    zone_xy, site_xy = rng.uniform(0, 25, (zones, 2)), rng.uniform(0, 25, (sites, 2))
    zone_ids, site_ids = [f"Z{i}" for i in range(zones)], [f"S{j}" for j in range(sites)]
    students = rng.integers(0, int(70 * sites / zones), (zones, 2))
    pd.DataFrame(students, columns=groups).assign(id=zone_ids).to_csv(
        folder / "zones.csv", index=False
    )
    today = ["large", "small", *rng.choice(["closed", *types], sites - 2)]
    schools = {
        "id": site_ids,
        "type": today,
        "performance": rng.choice(["poor", "good"], sites),
        "fee": rng.choice([0, 20], sites),
        "capacity": np.where(rng.random(sites) < 0.2, rng.integers(60, 220, sites), np.nan),
    }
    pd.DataFrame(schools).to_csv(folder / "schools.csv", index=False)
    km = np.linalg.norm(zone_xy[:, None] - site_xy, axis=2)
    trips = [
        (
            zone_ids[i],
            site_ids[j],
            mode,
            round(start + pace * km[i, j], 2),
            round(price * (3 + km[i, j]), 1),
        )
        for i, j in np.ndindex(km.shape)
        for mode, start, pace, price in (("walk", 2, 9, 0), ("public", 8, 1.7, 7))
        if j == 0 or rng.random() > 0.15
    ]
    pd.DataFrame(trips, columns=["zone", "site", "mode", "minutes", "cost"]).to_csv(
        folder / "travel.csv", index=False
    )
    rules = {
        "school_within": {"minutes": 38, "mode": "public"},
        "subsidy": {"a": 0.8},
        "max_closures": int(rng.integers(0, 3)),
        "max_openings": int(rng.integers(0, 2)),
        "max_investment": 20_000,
        "max_added_minutes": 4,
        "max_added_over_limit": 5,
        "locked": ["S1"],
        "allowed_types": {"S2": ["closed", "small"]},
    }

    def tastes(budget):
        return {
            "budget": budget,
            "time": -rng.uniform(0.04, 0.12),
            "money": rng.uniform(0.002, 0.01),
            "performance": {"poor": 0, "good": rng.uniform(0, 1)},
            "size": {kind: rng.uniform(-0.3, 0.4) for kind in types},
            "peers": {group: rng.uniform(-0.8, 0.8) for group in groups},
        }

    return edit_study(
        folder / "study.toml",
        zones={"path": "zones.csv"},
        schools={"path": "schools.csv", "new_performance": "good"},
        travel={"matrix": "travel.csv"},
        modes={"walk": {"max_minutes": 45}, "public": {"max_minutes": 50}},
        types={
            "tiny": {
                "capacity": 50,
                "operating_cost": 25_000,
                "size_score": 0.5,
                "multigrade": True,
            },
            "small": {"capacity": 110, "operating_cost": 44_000, "size_score": 1},
            "large": {
                "capacity": 230,
                "operating_cost": 76_000,
                "size_score": 6,
                "fee": int(rng.choice([0, 25])),
            },
        },
        costs={"open_per_seat": 150, "expand_per_seat": 90, "shrink_per_seat": 10, "close": 6000},
        groups={"a": tastes(140), "b": tastes(600)},
        choice={
            "budget_steepness": float(rng.choice([0.1, 1])),
            "capacity_steepness": float(rng.choice([0.25, 1])),
        },
        objective={
            "travel": 0.6,
            "size": 0.3,
            "multigrade": 0.1,
            "size_measure": str(rng.choice(["enrolment", "score"])),
            "max_overfill": float(rng.choice([0.01, 0.1])),
        },
        scenarios={"rules": {key: value for key, value in rules.items() if rng.random() < 0.25}},
    )


def planning_study(folder, zones, schools, trips, /, **settings):
    """A study under the usual goal, sizes and costs. `zones` and `schools` are columns."""
    folder.mkdir(exist_ok=True)
    pd.DataFrame(zones).to_csv(folder / "zones.csv", index=False)
    pd.DataFrame(schools).to_csv(folder / "schools.csv", index=False)
    table = pd.DataFrame(trips, columns=["zone", "site", "minutes"])
    table.assign(mode="walk", cost=0, km=table["minutes"] / 10).to_csv(
        folder / "travel.csv", index=False
    )
    edit_study(
        folder / "study.toml",
        zones={"path": "zones.csv"},
        schools={"path": "schools.csv"},
        travel={"matrix": "travel.csv"},
    )
    return edit_study(folder / "study.toml", **settings)


def random_welfare_study(folder, seed, labels=True):
    """A `random_study` under one of the planning goals, with any of their rules."""
    path, rng = random_study(folder, seed), np.random.default_rng([seed, 1])
    content = tomllib.loads(path.read_text(encoding="utf-8"))
    groups = {
        name: group
        | {"weight": float(rng.choice([1, 1.5]))}
        | ({"outside": rng.uniform(0.02, 0.3)} if seed % 2 else {})
        | ({} if labels else {"size": {}, "peers": {}})
        for name, group in content["groups"].items()
    }
    rules = {"spare_seats": 0.1, "protect_rolls": True, "max_displaced": 120, "max_loss_minutes": 6}
    rules = {key: value for key, value in rules.items() if rng.random() < 0.35}
    goal = ("welfare", "cost", "access")[seed % 3]
    rules |= {"max_investment": 25_000} if goal == "access" else {}
    return edit_study(
        path,
        groups=groups,
        costs={"per_student": 900},
        objective={"goal": goal, "minute_value": 8},
        scenarios={"rules": content["scenarios"]["rules"] | rules},
    )


def search(case, **options):
    return optimise(case, Search(**options), silent)
