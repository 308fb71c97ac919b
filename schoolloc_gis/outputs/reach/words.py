"""A plan for reach in sentences and tables."""

from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.findings import listing
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, all_plans

_FEW_STUDENTS = 20
_MANY_STUDENTS = 1_000


def is_for_reach(plan: dict[str, Any]) -> bool:
    """Whether a plan's summary says who is out of reach."""
    return "out_of_reach" in plan


def limit(result: Result, plan: dict[str, Any], say: Language) -> str:
    """What counts as within reach.

    Args:
        result: Has the study's settings.
        plan: The plan's summary.
        say: The reader's language.
    """
    cover = result.summary["provenance"]["settings"]["cover"] or plan["reach"]
    mode = say.mode(cover["mode"]).lower()
    levels = plan["out_of_reach"]["levels"]
    if all(level["minutes"] == cover["minutes"] for level in levels):
        return say(
            "Within reach means a school within {minutes:g} minutes ({mode}).",
            minutes=cover["minutes"],
            mode=mode,
        )
    limits = ", ".join(say.labelled(own["level"], say.amount(own["minutes"])) for own in levels)
    return say(
        "Within reach means a school of their level within these minutes ({mode}): {limits}.",
        mode=mode,
        limits=limits,
    )


def gains(result: Result, name: str, say: Language) -> list[str]:
    """Who is out of reach, whom a plan reaches, and whom the first half of its schools do.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    if not is_for_reach(plan):
        return []
    counts = plan["out_of_reach"]
    sentences = [
        say(
            "{before:,.0f} students ({share:.1%}) have no school within reach.",
            before=counts["before"],
            share=counts["before"] / plan["students"],
        )
    ]
    if plan["compared_with"] != name:
        sentences.append(
            say(
                "The plan brings {gained:,.0f} of them within reach, and leaves {after:,.0f} out.",
                gained=plan["newly_within_reach"],
                after=counts["after"],
            )
        )
    added = [school["added"] for school in plan["new_schools"]]
    if (half := len(added) // 2) > 1 and sum(added):
        sentences.append(
            say(
                "The first {count:,} schools to build bring {share:.0%} of that gain.",
                count=half,
                share=sum(added[:half]) / sum(added),
            )
        )
    return [*sentences, limit(result, plan, say)]


def proof(plan: dict[str, Any], say: Language) -> str:
    """How much more the best possible plan could reach, or "" if that is unknown."""
    search = plan.get("search", {})
    if search.get("proven_optimal"):
        return say("No plan under these rules scores higher: that is proven.")
    if search.get("gap_of_gain") is None:
        return ""
    return say(
        "It is proven that no choice among these sites reaches over {share:.1%} more.",
        share=search["gap_of_gain"],
    )


def doubts(result: Result, name: str, say: Language) -> list[str]:
    """The ways in which a count of students within reach can mislead.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    built = plan.get("new_schools")
    if not built:
        return []
    schools = result.layers[f"{name}_schools"]
    names = dict(zip(schools["id"], schools["name"], strict=True))
    notes = [
        say(
            "Each site stands for its neighbourhood: check the land, the paths and any school that "
            "the register lacks. Those just past the limit count as out of reach, however near."
        )
    ]
    if (plan["worse_off"] or 0) >= 0.5 and not (
        plan["actions"]["close"] or plan["actions"]["shrink"]
    ):
        notes.append(
            say(
                "Nobody loses a school. A zone can still count as losing where some would choose "
                "a new one that is farther than their own."
            )
        )
    if short := [names[own["id"]] for own in built if own["added"] > own["capacity"] + 0.5]:
        notes.append(
            say(
                "These bring more students within reach than they may have seats: {names}.",
                names=listing(short),
            )
        )
    if small := [names[own["id"]] for own in built if own["added"] < _FEW_STUDENTS]:
        notes.append(
            say(
                "These each bring fewer than {count} students within reach, whom transport might "
                "serve better: {names}.",
                count=_FEW_STUDENTS,
                names=listing(small),
            )
        )
    if large := sum(own["capacity"] > _MANY_STUDENTS for own in built):
        notes.append(
            say(
                "New schools with over {seats:,} seats: {count:,}. Check that the study counts "
                "only children of school age, and whether several smaller schools would do better.",
                seats=_MANY_STUDENTS,
                count=large,
            )
        )
    return notes


def new_schools(result: Result, name: str) -> pd.DataFrame:
    """A plan's new schools in the order of building, with running totals and any positions."""
    columns = ["id", "added", "capacity", "enrolment", "investment"]
    table = pd.DataFrame(all_plans(result)[name]["new_schools"], columns=columns)
    layer = result.layers[f"{name}_schools"]
    layer = layer.iloc[pd.Index(layer["id"]).get_indexer(table["id"])]
    table.insert(0, "build_order", np.arange(1, len(table) + 1))
    table.insert(2, "name", layer["name"].to_numpy())
    table["added_so_far"] = table["added"].cumsum()
    table["investment_so_far"] = table["investment"].cumsum()
    if "geometry" in layer:
        places = layer.geometry.to_crs(4326)
        table = table.assign(lon=places.x.to_numpy().round(5), lat=places.y.to_numpy().round(5))
    return table


def reach_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The table `new_schools`, if any plan for reach has some."""
    tables = {
        name: new_schools(result, name)
        for name, plan in all_plans(result).items()
        if plan.get("new_schools")
    }
    if not tables:
        return {}
    return {"new_schools": pd.concat(tables, names=["scenario"]).reset_index(level=0)}
