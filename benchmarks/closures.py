"""Predictions of real closures and of unseen zones, beside simple rules.

python -m benchmarks.closures [netherlands] [chicago] [london]
"""

import sys
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import schoolloc_gis
from benchmarks.common import DATA, print_table

PROVINCES = ("Drenthe", "Gelderland", "Groningen", "Limburg", "Overijssel", "Zeeland")


def read(name: str, **options: Any) -> pd.DataFrame:
    """A table of the public data, with ids as text."""
    return pd.read_csv(
        DATA / name, dtype=dict.fromkeys(("id", "zone", "site", "to"), str), **options
    )


def placed_right(counted: pd.DataFrame, predicted: pd.DataFrame) -> pd.Series:
    """By zone: the students in the right school, with the prediction scaled to the zone's count."""
    predicted = predicted.groupby(["zone", "site"])["students"].sum()
    shares = (predicted / predicted.groupby("zone").transform("sum")).rename("share")
    both = counted.join(shares, on=["zone", "site"]).fillna(0)
    expected = both["share"] * both.groupby("zone")["students"].transform("sum")
    return np.minimum(expected, both["students"]).groupby(both["zone"]).sum()


def dutch_province(name: str) -> pd.DataFrame:
    """By zone: its test set, its pupils in 2024, and how many each predictor from 2017 places."""
    zones = read("netherlands/zones.csv")
    schools = read("netherlands/schools.csv")
    zones = zones[zones["province"] == name]
    schools = schools[schools["province"] == name]
    before, after = (read(f"netherlands/flows_{year}.csv") for year in (2017, 2024))
    before = before[before["zone"].isin(zones["id"]) & before["site"].isin(schools["id"])]
    after = after[after["zone"].isin(zones["id"])]
    layers = {"zones": zones, "schools": schools.drop(columns=["fate", "id_2024"])}
    closed = schools.loc[schools["fate"] == "closed", "id"]
    plan = dict.fromkeys(closed, "closed")
    fitted = schoolloc_gis.calibrate({}, flows=before, **layers).study
    predictions = {
        title: schoolloc_gis.evaluate(
            study | {"search": {"explain_actions": 0}}, plan=plan, **layers
        ).layers["plan_flows"]
        for title, study in (("fitted to flows", fitted), ("fitted to rolls", {}))
    }
    predictions["old shares"] = before[~before["site"].isin(closed)]
    predictions["nearest neighbour"] = before  # a closed school's later id is its neighbour's
    later_id = schools.set_index("id")["id_2024"]
    placed = {
        title: placed_right(after, flows.assign(site=flows["site"].map(later_id)))
        for title, flows in predictions.items()
    }
    table = pd.DataFrame(placed | {"students": after.groupby("zone")["students"].sum()})
    return table.join(zones.set_index("id")["test_set"]).assign(province=name)


def netherlands() -> None:
    """Six provinces fitted on 2017, with their closed schools closed, against 2024."""
    table = pd.concat(map(dutch_province, PROVINCES))
    rows = []
    for by in (["test_set"], ["test_set", "province"]):
        for key, zones in table.groupby(by):
            totals = zones.select_dtypes("number").sum()
            overlaps = totals.drop("students") / totals["students"]
            rows.append(
                {"zones": f"{', '.join(key)} ({len(zones)})", **overlaps.map("{:.3f}".format)}
            )
    print_table(rows)


def chicago_scores(
    folder: Path, *, named: bool, moved: bool = False, boundaries: bool = False
) -> dict[str, Any]:
    """The backtest of the 2013 closures, for the schools within 2 km of one."""
    schools = read("chicago/schools.csv").dropna(subset="lon").query("k8_2012 > 0")
    actions = read("chicago/actions.csv").query("happened")
    actions = actions[actions["id"].isin(schools["id"]) & actions["to"].isin(schools["id"])]
    plan: dict[str, dict[str, str]] = defaultdict(dict)
    for id_ in schools.loc[schools["fate"] == "closed", "id"]:
        plan[id_]["type"] = "closed"
        hosts = actions[actions["id"] == id_].query("link == 'welcoming_school'")["to"]
        plan[id_]["receiving"] = ";".join(hosts) if named else ""
    for move in actions.query("link == 'relocates_into_building_of'").itertuples() if moved else ():
        if plan.get(move.to, {}).get("type") == "closed":
            plan[move.id]["move_to"] = move.to
    pd.DataFrame.from_dict(plan, orient="index").rename_axis("id").to_csv(folder / "plan.csv")
    study = {"schools": {"enrolment": "k8_2012"}} | (
        {"boundaries": {"school": "school_2012"}} if boundaries else {}
    )
    return schoolloc_gis.backtest(
        study,
        plan=folder / "plan.csv",
        rolls=schools[["id"]].assign(enrolment=schools["k8_2013"]),
        zones=read("chicago/zones.csv").drop(columns="school_2013"),
        schools=schools[["id", "name", "lon", "lat", "capacity", "k8_2012"]],
    ).scores["nearby_schools"]


def chicago() -> None:
    """Fitted to the rolls of 2012, with 47 schools closed, against each roll's change by 2013."""
    rows = []
    for title, options in (
        ("no school named", {"named": False}),
        ("boundaries, no school named", {"named": False, "boundaries": True}),
        ("welcoming schools named", {"named": True}),
        ("those, and moves", {"named": True, "moved": True}),
        ("those, moves and boundaries", {"named": True, "moved": True, "boundaries": True}),
    ):
        with TemporaryDirectory() as folder:
            scores = chicago_scores(Path(folder), **options)
        rules = list(scores["mean_error"]) if not rows else ["model"]
        rows += [
            {
                "predictor": title if rule == "model" else rule,
                "schools": scores["schools"],
                "mean error": f"{scores['mean_error'][rule]:.1f}",
                "correlation": f"{scores['correlation'][rule] or 0:.2f}",
            }
            for rule in rules
        ]
    print_table(rows)


def london() -> None:
    """West London, with a fifth of the zones left out of the flows file."""
    flows = read("london_west/flows.csv")
    zones = flows["zone"].unique()
    is_left_out = flows["zone"].isin(np.random.default_rng(0).choice(zones, len(zones) // 5, False))
    study = {
        name: {"path": DATA / "london_west" / f"{name}.csv", "crs": "EPSG:27700"}
        for name in ("zones", "schools")
    }
    fitted = schoolloc_gis.calibrate(study, flows=flows[~is_left_out])
    predictions = {"fitted to flows": fitted.predicted_flows}
    for title, fit_rolls in (("fitted to rolls", True), ("not fitted", False)):
        study["schools"]["fit_rolls"] = fit_rolls
        predictions[title] = schoolloc_gis.evaluate(study).layers["baseline_flows"]
    print_table(
        [
            {"zones": name}
            | {
                title: f"{placed_right(some, predicted).sum() / some['students'].sum():.3f}"
                for title, predicted in predictions.items()
            }
            for name, some in (("left out", flows[is_left_out]), ("in sample", flows[~is_left_out]))
        ]
    )
    print(fitted.fit["in_sample"], fitted.fit["local"], sep="\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (netherlands, chicago, london)}
    for name in sys.argv[1:] or parts:
        print(parts[name].__doc__, end="\n\n")
        parts[name]()
