"""The goal `reach` on Guatemala, and beside spopt on San Francisco.

python -m benchmarks.reach [scale] [recipe] [peer]

`peer` needs SPOPT_PYTHON to name a Python that has spopt.
"""

import json
import os
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import tomlkit

import schoolloc_gis
from benchmarks.common import DATA, print_table, run_parts, run_python

GUATEMALA = DATA / "guatemala"
SAN_FRANCISCO = DATA / "spopt_sf"
DISTANCES = SAN_FRANCISCO / "SF_network_distance_candidateStore_16_censusTract_205_new.csv"
_SPOPT = """
import sys, pandas, pulp
from spopt.locate import MCLP
table = pandas.read_csv(sys.argv[1])
metres = table.pivot(index="DestinationName", columns="name", values="distance")
people = table.groupby("DestinationName")["demand"].first()[metres.index].to_numpy()
model = MCLP.from_cost_matrix(metres.to_numpy(), people, float(sys.argv[2]), int(sys.argv[3]))
print(model.solve(pulp.PULP_CBC_CMD(msg=False)).problem.objective.value())
"""


def cells() -> pd.DataFrame:
    """The centres of the inhabited cells, with their people."""
    with rasterio.open(GUATEMALA / "population_2017.tif") as raster:
        people = raster.read(1, masked=True).filled(0)
        row, column = np.nonzero(people > 0)
        lon, lat = raster.xy(row, column)
    ids = [f"c{number:06}" for number in range(len(row))]
    return pd.DataFrame({"id": ids, "lon": lon, "lat": lat, "students": people[row, column]})


def write_study(folder: Path, zones: dict, schools: Path, count: int) -> Path:
    """A study in which 3 km in a straight line is within reach."""
    content = {
        "zones": zones,
        "schools": {"path": str(schools)},
        "candidates": {"zones": True},
        "travel": {"detour": 1},
        "cover": {"minutes": 40, "mode": "walk"},
        "scenarios": {"build": {"goal": "reach", "max_openings": count}},
    }
    (folder / "study.toml").write_text(tomlkit.dumps(content), encoding="utf-8")
    return folder / "study.toml"


def measure(study: Path, *flags: str) -> dict[str, str]:
    """Run a study as a whole command."""
    out = study.parent / "out"
    before = os.times()
    seconds, memory = run_python("-m", "schoolloc_gis", "run", study, "--out", out, *flags)
    plan = json.loads((out / "summary.json").read_text("utf-8"))["scenarios"]["build"]
    return {
        "new schools": plan["actions"]["open"],
        "out of reach": f"{plan['out_of_reach']['before']:,.0f}",
        "reached": f"{plan['newly_within_reach']:,.0f}",
        "gap": f"{plan['search']['gap_of_gain']:.2%}",
        "seconds": f"{seconds:.0f}",
        "CPU seconds": f"{sum(os.times()[2:4]) - sum(before[2:4]):.0f}",
        "MB": f"{max(memory):,.0f}",
    }


def scale(folder: Path) -> None:
    """The cells as zones and sites, with the four usual modes and no report."""
    zones = cells()
    schools = pd.read_csv(GUATEMALA / "schools_2017.csv")
    departments = gpd.read_file(GUATEMALA / "departments.gpkg").to_crs(4326)
    is_named = departments.astype(str).apply(
        lambda row: "alta verapaz" in str([*row]).lower(), axis=1
    )
    department = departments[is_named].union_all()
    west = zones["lon"].quantile(1 / 3)
    areas = {
        "Alta Verapaz": (20, lambda t: gpd.points_from_xy(t["lon"], t["lat"]).within(department)),
        "the western third": (117, lambda table: table["lon"] <= west),
        "Guatemala": (350, lambda table: table["lon"].notna()),
    }
    rows = []
    for name, (count, holds) in areas.items():
        zones[holds(zones)].to_csv(folder / "cells.csv", index=False)
        schools[holds(schools)].to_csv(folder / "schools.csv", index=False)
        study = write_study(folder, {"path": "cells.csv"}, folder / "schools.csv", count)
        rows.append(
            {"area": name, "cells": f"{holds(zones).sum():,}"} | measure(study, "--no-report")
        )
    print_table(rows)


def recipe(folder: Path) -> None:
    """Guatemala from the raster and the departments, with the report."""
    people = {"path": str(GUATEMALA / "population_2017.tif"), "share": 1, "grid_km": 1}
    zones = {"path": str(GUATEMALA / "departments.gpkg"), "population": people}
    print_table([measure(write_study(folder, zones, GUATEMALA / "schools_2017.csv", 350))])


def peer(folder: Path) -> None:
    """People covered in San Francisco, by us and by spopt's integer programme."""
    table = pd.read_csv(DISTANCES, dtype={"DestinationName": str})
    table = table.rename(columns={"DestinationName": "zone", "name": "site", "demand": "students"})
    trips = table[["zone", "site"]].assign(mode="walk", minutes=table["distance"] / 100, cost=0)
    trips.to_csv(folder / "trips.csv", index=False)
    pd.DataFrame({"id": table["site"].unique()}).to_csv(folder / "sites.csv", index=False)
    zones = table.groupby("zone", as_index=False)["students"].first().rename(columns={"zone": "id"})
    rows = []
    for metres, count in ((5_000, 4), (5_000, 2), (3_000, 4), (3_000, 8), (2_000, 6)):
        study = {
            "candidates": {"path": str(folder / "sites.csv")},
            "travel": {"matrix": str(folder / "trips.csv")},
            "cover": {"minutes": metres / 100},
            "scenarios": {"build": {"goal": "reach", "max_openings": count}},
        }
        plan = schoolloc_gis.run(study, zones=zones).summary["scenarios"]["build"]
        command = [os.environ["SPOPT_PYTHON"], "-c", _SPOPT, DISTANCES, str(metres), str(count)]
        theirs = float(subprocess.run(command, capture_output=True, check=True).stdout)
        covered = {"ours": f"{plan['within_reach']:,.0f}", "spopt": f"{theirs:,.0f}"}
        rows.append({"metres": metres, "sites": count} | covered)
    print_table(rows)


if __name__ == "__main__":
    run_parts(scale, recipe, peer)
