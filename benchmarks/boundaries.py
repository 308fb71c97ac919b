"""Drawing boundaries, as whole commands with the report.

python -m benchmarks.boundaries [marks] [new_site] [feeders] [large]

Distances and pieces are worked out here from the result's polygons, apart from the search.
"""

from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

import schoolloc_gis
from benchmarks import boundary_studies as studies
from benchmarks.areas import timed
from benchmarks.common import DATA, print_table, run_parts

_KM_PER_MILE = 1.609344


def broken_boundaries(zones: gpd.GeoDataFrame) -> int:
    """How many boundaries are in more pieces than one, and than today. Corners join nothing."""

    def pieces(by: str) -> pd.Series:
        land = zones[zones[by] != ""].dissolve(by).buffer(0.001).buffer(-0.002)
        counts = [(shapely.area(shapely.get_parts(own)) > 100).sum() for own in land]
        return pd.Series(counts, land.index, float)

    now = pieces("zoned_school")
    before = pieces("zoned_school_before").reindex(now.index).fillna(1)
    return int((now > before).sum())


def measured(folder: Path, study: Path, scenario: str) -> dict[str, Any]:
    """Run a scenario, and measure its plan."""
    row = timed(folder, "run", study, "--scenario", scenario)
    result = schoolloc_gis.read_result(folder / "out")
    plan = result.summary["scenarios"][scenario]
    zones = result.layers[f"{scenario}_zones"]
    zones = zones.to_crs(zones.estimate_utm_crs())
    schools = result.layers[f"{scenario}_schools"].to_crs(zones.crs).set_index("id")
    km = zones.centroid.distance(schools.geometry[zones["zoned_school"]], align=False) / 1000
    students = zones["students"]
    bound = plan["search"]["lower_bound"]
    return {
        "mean km": f"{km @ students / students.sum():.4f}",
        "student-miles": f"{km @ students / _KM_PER_MILE:,.0f}",
        "reassigned": f"{plan['reassigned']:,.0f}",
        "bound": f"{bound * students.sum():,.0f}" if plan["goal"] == "stability" else "",
        "fill": f"{plan['boundaries']['least_fill']:.0%} to {plan['boundaries']['most_fill']:.0%}",
        "broken": broken_boundaries(zones),
        "opens": ", ".join(schools.index[schools["action"] == "open"]),
    } | row


def marks(folder: Path) -> None:
    """The shortest trips and the fewest reassigned, in Beaverton and at each level in Durham."""
    rows = []
    for name in ("beaverton", "elementary", "middle", "high"):
        if name == "beaverton":
            study = studies.beaverton(DATA / name, folder)
        else:
            study = studies.durham_level(DATA / "durham_three_levels", folder, name)
        rows += [
            {"study": f"{name}, {scenario}"} | measured(folder, study, scenario)
            for scenario in ("nearest", "fewest")
        ]
    print_table(rows)


def new_site(folder: Path) -> None:
    """Durham's sixth high school, and the first boundaries for all six."""
    print_table([measured(folder, studies.durham_site(DATA / "durham", folder), "site")])


def feeders(folder: Path) -> None:
    """Durham's three levels at once, with no more split feeders than today."""
    study = studies.durham_all_levels(DATA / "durham_three_levels", folder)
    print_table([measured(folder, study, "feeders")])


def large(folder: Path) -> None:
    """An invented region of 20,000 zones and 400 schools."""
    print_table([measured(folder, studies.generated(folder, 20_000, 400), "even")])


if __name__ == "__main__":
    run_parts(marks, new_site, feeders, large)
