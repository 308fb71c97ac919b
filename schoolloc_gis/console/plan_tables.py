"""A result's plans side by side, as tables of text."""

from collections.abc import Callable, Sequence
from typing import Any

from schoolloc_gis.console.text import aligned
from schoolloc_gis.result import (
    Result,
    changes_schools,
    has_no_advice,
    ignores_money,
    is_on_balance_curve,
    redraws,
)

Plans = dict[str, dict[str, Any]]
_COST_HEADINGS = ("schools", "closed", "yearly cost", "minutes", "displaced", "objective")
_BOUNDARY_HEADINGS = (
    "reassigned", "zones changed", "emptiest", "fullest", "of", "split", "minutes",
)  # fmt: skip
_SPAN_CHANGES = ("pair", "drop_levels", "add_levels", "change_levels")


def plan_tables(result: Result, plans: Plans) -> list[str]:
    """Up to three tables: of schools and costs, of boundaries, and of levels and classes."""
    proposed = {name for name, plan in plans.items() if plan["compared_with"] != name}
    zoned = {name for name in proposed if redraws(plans[name]) or ignores_money(plans[name])}
    costed = {
        name for name in proposed if changes_schools(plans[name]) or not ignores_money(plans[name])
    }

    def beside_today(names: set[str]) -> Plans:
        return {name: plan for name, plan in plans.items() if name in names or name not in proposed}

    tables = []
    if costed or not zoned:
        tables.append(_table(result, beside_today(costed), _COST_HEADINGS, _cost_cells))
    if zoned:
        tables.append(_table(result, beside_today(zoned), _BOUNDARY_HEADINGS, _boundary_cells))
    if classes := _class_rows(result, plans):
        tables.append(aligned(classes))
    lines = tables[0]
    for table in tables[1:]:
        lines += ["", *table]
    return lines


def _table(
    result: Result,
    plans: Plans,
    headings: Sequence[str],
    cells_of: Callable[[dict[str, Any]], list[str]],
) -> list[str]:
    rows = [("scenario", *headings)]
    standings = [""]
    for name, plan in plans.items():
        cells = ["-"] * len(headings) if has_no_advice(plan) else cells_of(plan)
        rows.append((name, *cells))
        standings.append(_standing(result, name, plan))
    return [line + standing for line, standing in zip(aligned(rows), standings, strict=True)]


def _cost_cells(plan: dict[str, Any]) -> list[str]:
    return [
        str(plan["open_schools"]),
        str(plan["actions"]["close"]),
        f"{plan['cost']:,.0f}",
        f"{plan['mean_minutes']:.1f}",
        f"{plan['displaced']:,.0f}",
        f"{round(plan['objective'], 4) + 0.0:.4f}",
    ]


def _boundary_cells(plan: dict[str, Any]) -> list[str]:
    own = plan["boundaries"]
    return [
        f"{plan['reassigned']:,.0f}",
        f"{own['zones_changed']:,}",
        *("-" if own[end] is None else f"{own[end]:.0%}" for end in ("least_fill", "most_fill")),
        str(own["schools_counted"]),
        str(len(own["split_feeders"])) if own["feeders"] else "-",
        f"{plan['mean_minutes']:.1f}",
    ]


def _class_rows(result: Result, plans: Plans) -> list[Sequence[str]]:
    """A table of what plans do to levels and classes, if the study has anything to put in it."""
    has_levels = "levels" in result.summary
    shown = {name: plan for name, plan in plans.items() if not has_no_advice(plan)}
    columns = {}
    if has_levels:
        columns["levels changed"] = [
            sum(plan["actions"][action] for action in _SPAN_CHANGES) for plan in shown.values()
        ]
    if has_levels or any(plan.get("multigrade") for plan in shown.values()):
        columns["multigrade schools"] = [plan["multigrade"] for plan in shown.values()]
        columns["multigrade students"] = [plan["multigrade_students"] for plan in shown.values()]
    if any("classes" in plan["costs"] for plan in shown.values()):
        columns["cost of part-empty classes"] = [
            plan["costs"]["classes"] for plan in shown.values()
        ]
    if not columns:
        return []
    cells = ([f"{value:,.0f}" for value in column] for column in columns.values())
    return [("scenario", *columns), *zip(shown, *cells, strict=True)]


def _standing(result: Result, name: str, plan: dict[str, Any]) -> str:
    """What follows a plan's row in the table."""
    if has_no_advice(plan):
        return "  (no advice yet)"
    broken = {rule["rule"] for rule in plan["rules_broken"]}
    if broken == {"fill"} and is_on_balance_curve(result, name):
        return "  (tries another fill)"
    if not plan["admissible"]:
        return "  (not admissible)"
    if plan.get("search", {}).get("proven_optimal"):
        return "  (proven best)"
    return ""
