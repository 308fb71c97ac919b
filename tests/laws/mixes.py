"""Small random studies in which features meet. Add each new feature to `random_mix`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support import edit_csv, edit_study

SCHOOLS = ["A", "B", "C"]
SITES = [*SCHOOLS, "N"]
ZONES = [f"z{number}" for number in range(6)]
YEARS = [2030, 2031, 2032]
GOALS = ["welfare", "cost", "access", "paper"]
SCENARIO = "mix"


@dataclass(frozen=True)
class Mix:
    """A study with one scenario, and the features that it has."""

    path: Path
    features: set[str]

    def has(self, *names):
        return not self.features.isdisjoint(names)

    def table(self, name):
        return pd.read_csv(self.path.with_name(f"{name}.csv"), keep_default_na=False)

    def write_plan(self, rows):
        path = self.path.with_name("plan.csv")
        pd.DataFrame(rows).to_csv(path, index=False)
        return path


def random_mix(folder, seed, without=(), always=(), **settings):
    """Three schools and an empty site. Each feature is there or not, by the seed."""
    rng = np.random.default_rng([seed, 23])
    odds = {
        "years": 0.4,
        "lead_years": 0.5,
        "yearly_cap": 0.5,
        "outside": 0.4,
        "outside_by_zone": 0.4,
        "subsidy": 0.25,
        "transport": 0.3,
        "budgets": 0.3,
        "rolls": 0.4,
        "labels": 0.3,
        "classrooms": 0.4,
        "own_students": 0.25,
        "safeguards": 0.4,
        "logsum": 0.2,
    }
    features = {name for name, chance in odds.items() if rng.random() < chance}
    # Levels have a generator of their own, so that they leave the other features as they were.
    level_rng = np.random.default_rng([seed, 25])
    odds = {"levels": 0.5, "by_grade": 0.5, "spans": 0.6, "class_cost": 0.6}
    features |= {name for name, chance in odds.items() if level_rng.random() < chance}
    if np.random.default_rng([seed, 26]).random() < 0.5:
        features.add("lean")
    features.add(["no_boundaries", "pull", "strict"][seed % 3])
    features = features.difference(without).union(always)
    goal = GOALS[seed % len(GOALS)]

    folder.mkdir(exist_ok=True)
    zone_xy = rng.uniform(0, 4, (len(ZONES), 2))
    site_xy = zone_xy[: len(SITES)] + rng.uniform(-0.3, 0.3, (len(SITES), 2))
    km = np.linalg.norm(zone_xy[:, None] - site_xy, axis=2)
    students = rng.integers(5, 30, (len(ZONES), 2))
    students[-1] *= rng.random() < 0.6  # sometimes a new estate, where nobody lives yet
    nearest = km[:, : len(SCHOOLS)].argmin(axis=1)
    zoned = np.array(SCHOOLS, object)[nearest]
    zoned[4] = rng.choice([zoned[4], ""])
    zones = {
        "id": ZONES,
        "poor": students[:, 0],
        "rich": students[:, 1],
        "later": students[:, 0] + rng.integers(0, 12, len(ZONES)),
        "away": rng.uniform(0.05, 0.4, len(ZONES)).round(2),
        "school": zoned,
    }
    pd.DataFrame(zones).to_csv(folder / "zones.csv", index=False)

    rolls = np.bincount(nearest, students.sum(axis=1), len(SCHOOLS)).clip(10) * 0.9
    schools = pd.DataFrame({"id": SITES, "type": ["large", "large", "small", "closed"]})
    schools["max_capacity"] = 210
    schools["min_capacity"] = 150
    schools["performance"] = [*rng.choice(["poor", "good"], len(SCHOOLS)), ""]
    schools["board"] = ["town", "town", "church", ""]
    schools["needy"] = [*(rolls * rng.uniform(0.1, 0.6, len(SCHOOLS))).round(), None]
    schools["spending"] = [*(70_000 + 900 * rolls + rng.uniform(0, 9e3, 3)).round(), None]
    if not features.isdisjoint(["rolls", "budgets"]):
        schools["enrolment"] = [*rolls.round(), None]
    if "classrooms" in features:
        schools["capacity"] = [180, 180, 90, None]
        schools["type"] = ["", "", "", "closed"]
    else:
        schools = schools.drop(columns=["min_capacity", "max_capacity"])
    schools.to_csv(folder / "schools.csv", index=False)

    trips = [
        (ZONES[zone], SITES[site], mode, start + pace * km[zone, site], fare, km[zone, site])
        for zone, site in np.ndindex(km.shape)
        for mode, start, pace, fare in (("walk", 2, 13, 0), ("public", 9, 3, 60))
        if site == nearest[zone] or km[zone, site] < 3.5
    ]
    columns = ["zone", "site", "mode", "minutes", "cost", "km"]
    pd.DataFrame(trips, columns=columns).round(2).to_csv(folder / "travel.csv", index=False)

    content = {
        "zones": {"path": "zones.csv"},
        "schools": {"path": "schools.csv", "fit_rolls": "rolls" in features, "kind": "performance"},
        "travel": {"matrix": "travel.csv"},
        "types": {
            "small": {"capacity": 90, "operating_cost": 40_000},
            "large": {"capacity": 180, "operating_cost": 55_000},
        },
        "costs": {
            "per_student": 900,
            "open_per_seat": 60,
            "expand_per_seat": 40,
            "shrink_per_seat": 10,
            "close": 5_000,
        },
        "groups": {name: _group(rng, features) for name in ("poor", "rich")},
        "objective": {"goal": goal, "minute_value": int(rng.choice([10, 40, 120]))},
        "search": {"nearest_school": False, "effort": 0.4},
        "scenarios": {SCENARIO: _scenario(rng, features, goal)},
    }
    if "lean" in features:
        content["choice"] = {"displaced_lean": 1}
    if "logsum" in features:
        content["objective"]["welfare_measure"] = "logsum"
    if "classrooms" in features:
        content["schools"]["classroom"] = 30
    if "budgets" in features:
        content["schools"] |= {"budget": "spending", "needs": "needy"}
    if "transport" in features:
        content["costs"]["transport"] = {"beyond_km": 1.5, "per_student": 80}
    if not features.isdisjoint(["pull", "strict"]):
        content["boundaries"] = {"school": "school", "strict": "strict" in features}
    if "years" in features:
        growth = [1.0, *rng.uniform(0.6, 1.15, 2).round(2).tolist()]
        content["years"] = {"growth": dict(zip(map(str, YEARS), growth, strict=True))}
    if "levels" in features:
        _add_levels(content, folder, rolls.round(), level_rng, features)
    if "redraw" in features:
        _add_redrawing(content, np.random.default_rng([seed, 27]))
    path = edit_study(folder / "study.toml", **content)
    return Mix(edit_study(path, **settings), features)


def random_action(mix, seed):
    """The row of a plan file that changes one site, with any link that the study allows."""
    rng = np.random.default_rng([seed, 5])
    site, other = rng.permutation(SCHOOLS)[:2]
    rows = [
        {"id": site, "type": "closed"},
        {"id": site, "type": "closed", "receiving": other},
        {"id": site, "type": "closed", "merge_into": other},
        {"id": "N", "type": "small"},
        {"id": site, "capacity": 137},
    ]
    row = rows[seed % len(rows)]
    if mix.has("levels") and seed % 2:
        row = {"id": site, "levels": "1-2" if site == "A" else "1-4"}
        row |= {"capacity": 137} if seed % 3 == 0 else {}
    return row | ({"year": rng.choice(YEARS)} if mix.has("years") else {})


def _add_levels(content, folder, rolls, rng, features):
    """A has all four grades, and B and C have the lower or the upper two."""
    spans = ["1-4", *rng.choice(["1-2", "3-4"], 2), ""]
    columns = {"levels": spans}
    if "by_grade" in features:
        for grade in range(1, 5):
            share = [0.25, *(0.5 * (int(span[0]) <= grade <= int(span[2])) for span in spans[1:3])]
            columns[f"g{grade}"] = [*(rolls * share), None]
        content["schools"]["grades"] = ["g1", "g2", "g3", "g4"]
    else:
        content["levels"] = {
            "lower": {"grades": 2, "share": 0.6},
            "upper": {"grades": 2, "share": 0.4},
        }
    edit_csv(folder / "schools.csv", lambda table: table.assign(**columns))
    content["classes"] = {"grades_per_class": 2, "cost": 9_000 * ("class_cost" in features)}
    content["costs"]["change_level"] = 800
    rules = content["scenarios"][SCENARIO]
    if "spans" in features:
        rules["spans"] = [["1-4"], ["1-2", "3-4"]][rng.integers(2)]
    if rng.random() < 0.2:
        rules["max_multigrade"] = 1


def _add_redrawing(content, rng):
    rules = content["scenarios"][SCENARIO]
    rules.pop("spans", None)
    rules["redraw"] = True if rng.random() < 0.7 else ["A", "B", "N"]
    optional = {"fill": [0.1, 0.9], "max_reassigned": 90, "locked_zones": ["z0"], "keep_walkers": 6}
    rules |= {key: value for key, value in optional.items() if rng.random() < 0.3}
    if content["objective"]["goal"] == "paper":
        content["objective"]["goal"] = str(rng.choice(["stability", "balance"]))


def _group(rng, features):
    group = {
        "time": -round(rng.uniform(0.08, 0.16), 3),
        "money": round(rng.uniform(0.002, 0.01), 4),
        "performance": {"poor": 0, "good": round(rng.uniform(0, 0.8), 2)},
        "weight": float(rng.choice([1, 1.5])),
    }
    share_outside = round(rng.uniform(0.05, 0.3), 2)
    tastes = rng.uniform(-0.5, 0.5, 2).round(2).tolist()
    if "outside" in features:
        group["outside"] = "away" if "outside_by_zone" in features else share_outside
    if "labels" in features:
        group |= {"size": {"large": tastes[0]}, "peers": {"poor": tastes[1]}}
    return group


def _scenario(rng, features, goal):
    optional = {
        "max_closures": 1,
        "max_loss_minutes": 8,
        "max_displaced": 90,
        "max_added_minutes": 6,
        "max_leaving": 0.15,
        "kind_within": 25,
        "max_burden": 1.1,
        "school_within": {"minutes": 18, "mode": "public"},
    }
    rules = {key: value for key, value in optional.items() if rng.random() < 0.2}
    rules["safeguards"] = "safeguards" in features
    if goal == "access":
        rules["max_investment"] = 15_000
    if "subsidy" in features:
        rules["subsidy"] = {"poor": 0.8}
    if "own_students" in features:
        rules["students"] = {"poor": "later"}
    if {"years", "lead_years"} <= features:
        rules["lead_years"] = 1
    if {"years", "yearly_cap"} <= features:
        rules["max_yearly_investment"] = 7_000
    return rules
