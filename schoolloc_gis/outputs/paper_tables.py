"""The paper's Tables 3 and 4 for the user's study, and the list of actions."""

from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.outputs.changes import list_changes
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.spans import count_changed, has_levels
from schoolloc_gis.outputs.wording import around_schools, table_4_note
from schoolloc_gis.result import ACTION_FIGURES, UNDONE_FIGURES, Result, all_plans

_JOINT = [*ACTION_FIGURES, *(f"undo_{key}" for key in UNDONE_FIGURES)]


def build_tables(result: Result, say: Language) -> dict[str, pd.DataFrame]:
    """The tables by name."""
    plans = all_plans(result)
    changed = []
    for name in plans:
        schools = pd.DataFrame(result.layers[f"{name}_schools"]).drop(
            columns="geometry", errors="ignore"
        )
        schools = each_pair_once(schools)
        changed.append(schools[~schools["action"].isin(["keep", "unused"])].assign(scenario=name))
    years = [
        {"scenario": name, **row} for name, plan in plans.items() for row in plan.get("years", [])
    ]
    actions = pd.concat([table for table in changed if len(table)] or changed[:1])
    note = around_schools(result, say)
    return {
        # First, so that the workbook opens on it.
        **({"notes": pd.DataFrame({"note": [note]})} if note else {}),
        "table3_networks": pd.DataFrame(
            [_network(result, name, plan) for name, plan in plans.items()]
        ),
        "table4_changes": pd.DataFrame(
            [_changes(name, plan) for name, plan in plans.items() if plan["compared_with"] != name],
            columns=list(_changes("", plans["baseline"])),
        ).assign(travel_time_note=table_4_note(say)),
        **({"years": pd.DataFrame(years)} if years else {}),
        "actions": actions[["scenario", *actions.columns.drop("scenario")]],
    }


def each_pair_once(schools: pd.DataFrame) -> pd.DataFrame:
    """The schools, with a pair's joint figures in only one row, so that no sum has them twice."""
    if "saving" not in schools:
        return schools
    is_weighed = schools["saving"].notna().to_numpy()
    repeats = [own[1] for own in list_changes(schools) if is_weighed[own].sum() > 1]
    blanked = schools.copy()
    blanked.loc[schools.index[repeats], schools.columns.intersection(_JOINT)] = np.nan
    return blanked


def _network(result: Result, name: str, plan: dict[str, Any]) -> dict[str, Any]:
    settings = result.summary["provenance"]["settings"]
    schools = result.layers[f"{name}_schools"]
    is_open = schools["capacity"] > 0
    placed = plan["students"] - plan["stranded"] - plan["outside"]
    grades = [grade for grade in dict.fromkeys(schools["performance"]) if grade]

    respanned = count_changed(plan)
    of_levels = {}
    if has_levels(result):
        of_levels = {
            "levels_changed": respanned,
            "classes": plan["classes"],
            "multigrade_schools": plan["multigrade"],
            "multigrade_students": plan["multigrade_students"],
            "part_empty_class_cost": plan["costs"].get("classes", 0),
        }

    def counts(column: str, values: Any) -> dict[str, int]:
        return {
            f"{column}_{value}": int((schools[column][is_open] == value).sum()) for value in values
        }

    return {
        "scenario": name,
        **counts("type", settings["types"]),
        "schools": plan["open_schools"],
        "closed": plan["actions"]["close"],
        "opened": plan["actions"]["open"],
        "modified": plan["actions"]["grow"] + plan["actions"]["shrink"] + respanned,
        "mean_minutes": plan["mean_minutes"],
        "over_time_pct": 100 * plan["over_time"] / placed if placed else None,
        "utilisation_pct": 100 * placed / plan["seats"] if plan["seats"] else None,
        "students_per_school": placed / plan["open_schools"] if plan["open_schools"] else None,
        **counts("majority", settings["groups"]),
        **counts("performance", grades),
        "cost": plan["cost"],
        "cost_change": plan["cost"] - all_plans(result)[plan["compared_with"]]["cost"],
        **of_levels,
    }


def _changes(name: str, plan: dict[str, Any]) -> dict[str, Any]:
    """As in the paper, longer trips are positive, and so is a better total."""
    terms = plan["terms"]
    return {
        "scenario": name,
        "cost_pct": 100 * terms["cost"],
        "travel_time_pct": -100 * terms["travel"],
        "school_size_pct": 100 * terms["size"],
        "multigrade_pct": 100 * terms["multigrade"],
        "quality_pct": 100 * terms["quality"],
        "total_pct": -100 * plan["objective"],
    }
