"""Predictions of real closures and of unseen zones, beside simple rules.

python -m benchmarks.closures [netherlands] [chicago] [baltimore] [london]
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
_K5 = ["k", *(f"g{grade}" for grade in range(1, 6))]
_QUICKLY = {"search": {"explain_actions": 0}}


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
    studies = {
        "fitted to flows": fitted,
        "with no board": fitted | {"schools": fitted["schools"] | {"board": ""}},
        "with no lean": fitted | {"choice": {"displaced_lean": 0}},
        "fitted to rolls": {},
    }
    predictions = {
        title: schoolloc_gis.evaluate(study | _QUICKLY, plan=plan, **layers).layers["plan_flows"]
        for title, study in studies.items()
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


def handed_zones(zones: pd.DataFrame, old: pd.Series, new: pd.Series, closed: Any) -> pd.Series:
    """By school: a plan's `takes_zones`, of the closed schools' zones that a new map gives it."""
    is_handed_on = old.isin(closed) & new.notna() & ~new.isin(closed)
    return zones["id"][is_handed_on].groupby(new).agg(";".join).rename("takes_zones")


def chicago_scores(
    folder: Path, *, named: bool, moved: bool = False, boundaries: str = "none", seats: bool = True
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
    zones = pd.read_csv(DATA / "chicago/zones.csv", dtype=str)
    if boundaries == "new":
        new = zones["school_2013"].where(zones["school_2013"].isin(schools["id"]))
        for id_, taken in handed_zones(zones, zones["school_2012"], new, list(plan)).items():
            plan[id_]["takes_zones"] = taken
    pd.DataFrame.from_dict(plan, orient="index").rename_axis("id").to_csv(folder / "plan.csv")
    study: dict[str, Any] = {"schools": {"enrolment": "k8_2012"}}
    if boundaries != "none":
        study["boundaries"] = {"school": "school_2012"}
    # Seats that are only assumed bind here, as they do in `evaluate`.
    study["schools"]["assumed_seats_bind"] = True
    return schoolloc_gis.backtest(
        study,
        plan=folder / "plan.csv",
        rolls=schools[["id"]].assign(enrolment=schools["k8_2013"]),
        zones=zones.drop(columns="school_2013"),
        schools=schools[["id", "name", "lon", "lat", "k8_2012", *["capacity"] * seats]],
    ).scores["nearby_schools"]


def chicago() -> None:
    """Fitted to the rolls of 2012, with 47 schools closed, against each roll's change by 2013."""
    rows = []
    for title, options in (
        ("no school named", {"named": False}),
        ("boundaries, no school named", {"named": False, "boundaries": "old"}),
        ("new boundaries, no school named", {"named": False, "boundaries": "new"}),
        ("welcoming schools named", {"named": True}),
        ("those, with no capacities", {"named": True, "seats": False}),
        ("those, and moves", {"named": True, "moved": True}),
        ("those, moves and boundaries", {"named": True, "moved": True, "boundaries": "old"}),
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


def baltimore_changes(folder: Path, year: int, *, boundaries: str) -> pd.Series:
    """By school: the predicted change in its K-5 roll, from the closures after one school year.

    `boundaries` is "none", "old" for the map of that year, or "new" for the next one as well.
    """
    rolls = read("baltimore/enrolment_by_grade.csv").query("year == @year and k5 > 0")
    places = read("baltimore/schools.csv").dropna(subset="lon")[["id", "name", "lon", "lat"]]
    schools = places.merge(rolls[["id", *_K5]])
    zones = pd.read_csv(DATA / "baltimore/zones.csv", dtype=str).astype({"population": float})
    maps = [int(name.removeprefix("school_")) for name in zones if name.startswith("school_")]
    old = zones[f"school_{max(each for each in maps if each <= year)}"]
    new = zones[f"school_{min(each for each in maps if each > year)}"]
    closed = read("baltimore/closures.csv").query("last_year == @year")["closed"].astype(str)
    plan = pd.DataFrame({"type": "closed"}, index=closed.unique())
    if boundaries == "new":
        new = new.where(new.isin(schools["id"]))
        plan = plan.join(handed_zones(zones, old, new, closed), how="outer")
    plan.rename_axis("id").to_csv(folder / "plan.csv")
    students = zones["population"] / zones["population"].sum() * schools[_K5].sum().sum()
    study = {"schools": {"grades": _K5, "assumed_seats_bind": False}}
    if boundaries != "none":
        study["boundaries"] = {"school": "school"}
    result = schoolloc_gis.evaluate(
        study | _QUICKLY,
        plan=folder / "plan.csv",
        zones=zones[["id", "lon", "lat"]].assign(
            students=students, school=old.where(old.isin(schools["id"]))
        ),
        schools=schools,
    )
    predicted = result.layers["plan_schools"].set_index("id")
    return predicted["enrolment"] - predicted["enrolment_before"]


def baltimore_ageing(year: int) -> pd.Series:
    """By school: the change in its K-5 roll that `forecast` expects, from the years up to one."""
    history = read("baltimore/enrolment_by_grade.csv").query("year <= @year")
    expected = schoolloc_gis.forecast(history, grades=_K5, years=1).table.set_index("id")
    return expected["students"] - history.query("year == @year").set_index("id")["k5"]


def baltimore() -> None:
    """Fifteen closures in eight years, against the change in each K-5 roll within 2 km."""
    counted = read("baltimore/test_schools.csv").set_index(["year", "id"])
    real = counted["after"] - counted["before"]
    years = real.index.unique("year")
    ageing = pd.concat({year: baltimore_ageing(year) for year in years}).loc[real.index]
    predictions = {"no change": 0.0 * real}
    for boundaries in ("none", "old", "new"):
        with TemporaryDirectory() as folder:
            changes = {
                year: baltimore_changes(Path(folder), year, boundaries=boundaries) for year in years
            }
        predictions[f"boundaries: {boundaries}"] = pd.concat(changes).loc[real.index]
    print_table(
        [
            {
                "predictor": title,
                "mean error": f"{(predicted - real).abs().mean():.1f}",
                "with the forecast added": f"{(predicted + ageing - real).abs().mean():.1f}",
            }
            for title, predicted in predictions.items()
        ]
    )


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
    parts = {part.__name__: part for part in (netherlands, chicago, baltimore, london)}
    for name in sys.argv[1:] or parts:
        print(parts[name].__doc__, end="\n\n")
        parts[name]()
