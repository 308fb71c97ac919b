"""A result's plans, actions and impacts, as typed records and as frames with the same columns."""

from dataclasses import fields
from typing import Any

import pandas as pd

from schoolloc_gis.outputs.changes import changed_rows
from schoolloc_gis.outputs.paper_tables import each_pair_once
from schoolloc_gis.result import Action, Impact, PlanSummary, Result, all_plans

# So that a column has the same type in every result, even with no rows or no known value.
_COLUMN_TYPES: dict[Any, Any] = {
    bool: bool,
    int: "int64",
    int | None: "Int64",
    float: float,
    float | None: float,
    str: str,
    str | None: "string",
}


def list_plans(result: Result) -> dict[str, PlanSummary]:
    """Each plan by name."""
    return {name: _plan(result, name) for name in all_plans(result)}


def plan_frame(result: Result) -> pd.DataFrame:
    """A row for each plan, without its actions and impacts."""
    return _frame(PlanSummary, list(list_plans(result).items())).drop(columns="name")


def action_frame(result: Result) -> pd.DataFrame:
    """A row for each site that each plan changes."""
    rows = [(name, action) for name in all_plans(result) for action in _actions(result, name)]
    return _frame(Action, rows)


def impact_frame(result: Result) -> pd.DataFrame:
    """A row for each group under each plan."""
    rows = [(name, impact) for name in all_plans(result) for impact in _impacts(result, name)]
    return _frame(Impact, rows)


def _plan(result: Result, name: str) -> PlanSummary:
    plan = all_plans(result)[name]
    before = all_plans(result)[plan["compared_with"]]
    return PlanSummary(
        name=name,
        compared_with=plan["compared_with"],
        admissible=plan["admissible"],
        cut_short=bool(plan.get("search", {}).get("stopped_by")),
        objective=plan["objective"],
        open_schools=plan["open_schools"],
        cost=plan["cost"],
        saving=before["cost"] - plan["cost"],
        cost_to_families=plan["cost_to_families"],
        mean_minutes=plan["mean_minutes"],
        displaced=plan["displaced"],
        actions=_actions(result, name),
        impacts=_impacts(result, name),
    )


def _actions(result: Result, name: str) -> tuple[Action, ...]:
    schools = pd.DataFrame(result.layers[f"{name}_schools"])
    changed = each_pair_once(schools).iloc[changed_rows(schools)]
    actions = []
    for school in changed.to_dict("records"):
        known = {column: value for column, value in school.items() if pd.notna(value)}
        if "year" in known:
            known["year"] = int(known["year"])
        # Format 1 has the saving only as the cost of undoing the action.
        known.setdefault("saving", known.get("undo_cost"))
        actions.append(Action(**_attributes(Action, known)))
    return tuple(actions)


def _impacts(result: Result, name: str) -> tuple[Impact, ...]:
    rows = all_plans(result)[name].get("impact", [])
    return tuple(Impact(**_attributes(Impact, row)) for row in rows)


def _attributes(kind: type, row: dict[Any, Any]) -> dict[str, Any]:
    """The values in a row that a kind of record takes, with None for any that the row lacks."""
    return {own.name: row.get(own.name) for own in fields(kind)}


def _frame(kind: type, rows: list[tuple[str, Any]]) -> pd.DataFrame:
    """Records of one kind, each given with its plan's name."""
    columns = {"scenario": pd.Series([name for name, _ in rows], dtype=str)}
    for own in fields(kind):
        if own.type in _COLUMN_TYPES:
            values = [getattr(record, own.name) for _, record in rows]
            columns[own.name] = pd.Series(values, dtype=_COLUMN_TYPES[own.type])
    return pd.DataFrame(columns)
