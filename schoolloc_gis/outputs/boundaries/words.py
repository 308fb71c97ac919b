"""What there is to say about a plan that redraws boundaries."""

import math
from typing import Any

from schoolloc_gis.findings import listing
from schoolloc_gis.outputs.boundaries import tables
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, all_plans, is_on_balance_curve, redraws, students_placed

_LONGER_FOR_A_ZONE = 10.0  # minutes
_LONGER_FOR_A_SCHOOL = 3.0  # minutes, on average
_LONGER_SHARE = 0.2
_FAR_SHARE = 0.2
_NAMED = 4


def deeds(result: Result, name: str, say: Language) -> list[str]:
    """The phrases of a headline for what a plan does to boundaries.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    if not redraws(plan):
        return []
    changed = tables.rezoned(result, name)
    count = len({*changed["from_site"], *changed["to_site"]} - {""})
    if (changed["from_site"] == "").all():
        return [say.count(count, "draw {n} new boundary", "draw {n:,} new boundaries")]
    phrases = [say.count(count, "redraw {n} boundary", "redraw {n:,} boundaries")]
    if plan["reassigned"] >= 0.5:
        phrases.append(
            say.count(plan["reassigned"], "reassign {n} student", "reassign {n:,} students")
        )
    return phrases


def effects(result: Result, name: str, say: Language) -> list[str]:
    """Who is reassigned, and what that does to loads and feeders.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    if not redraws(plan):
        return []
    before = all_plans(result)[plan["compared_with"]]
    changed = tables.rezoned(result, name)
    is_first = changed["from_site"] == ""
    sentences = []
    if count := changed["id"][is_first].nunique():
        sentences.append(
            say("Zones that are given a school, and have none today: {count:,}.", count=count)
        )
        if plan["boundaries"]["is_strict"]:
            sentences.append(say("Their families lose the choice of school that they have today."))
    if count := changed["id"][~is_first].nunique():
        sentences.append(
            say(
                "The school changes for {zones}, and for {share:.1%} of all students.",
                zones=say.count(count, "{n} zone", "{n:,} zones"),
                share=plan["reassigned"] / (students_placed(before) or 1),
            )
        )
    ranges = fill_ranges(result, name, say)
    if all(ranges) and isinstance(plan["rules"].get("redraw"), list):
        sentences.append(
            say(
                "The redrawn schools are {after} full, against {before} without the plan.",
                before=ranges[0],
                after=ranges[1],
            )
        )
    elif all(ranges):
        sentences.append(
            say(
                "The schools are {after} full, against {before} without the plan.",
                before=ranges[0],
                after=ranges[1],
            )
        )
    if plan["boundaries"]["feeders"] and before["boundaries"]["feeders"]:
        sentences.append(
            say(
                "Schools whose students part for the next level: {after:,}, against {before:,} "
                "today.",
                before=len(before["boundaries"]["split_feeders"]),
                after=len(plan["boundaries"]["split_feeders"]),
            )
        )
    return sentences


def fill_ranges(result: Result, name: str, say: Language) -> list[str]:
    """How full the redrawn schools are without a plan and with it: two ranges, each "" if unknown.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    loads = tables.loads(result, name)
    counts_after = loads["is_redrawn"].astype(bool) | (loads["action"] == "close")
    # As in today's own summary, a school with no boundary counts only if none has one.
    was_zoned = loads["pieces_before"] > 0
    counts_before = counts_after & was_zoned if was_zoned.any() else counts_after
    fills = (loads["fill_before"][counts_before].dropna(), loads["fill"][counts_after].dropna())
    return [fill_range(fill.min(), fill.max(), say) if len(fill) else "" for fill in fills]


def fill_range(least: float | None, most: float | None, say: Language) -> str:
    """A range of fullness, or one figure if both ends read the same.

    Args:
        least: The emptiest school's students over its seats.
        most: The same for the fullest school.
        say: The reader's language.
    """
    low = say.format_field(least, ".0%")
    high = say.format_field(most, ".0%")
    return low if low == high else say("{low} to {high}", low=low, high=high)


def warnings(result: Result, name: str, say: Language) -> list[str]:
    """The cautions of a plan that redraws.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    notes = []
    if is_on_balance_curve(result, name) and "fill" in plan["rules"]:
        notes.append(
            say(
                "This plan is a point on the curve of even loads, which tries other ranges of "
                "fullness than the scenario's on purpose."
            )
        )
    if redraws(plan) and plan["boundaries"]["is_strict"] and (off := _far_from_rolls(result)):
        notes.append(
            say(
                "Under strict boundaries, a school has the students who live in its boundary, and "
                "not its roll. At {count:,} the two differ by over a fifth, so check the zones' "
                "students before you rely on this plan. Modelled against real: {schools}.",
                count=len(off),
                schools=listing(off, _NAMED),
            )
        )
    if redraws(plan) and (longer := _longer_trips(result, name, say)):
        remedy = say("The rule max_added_minutes limits how much longer any zone's trip may get.")
        notes.append(" ".join([*longer, remedy]))
    return notes


def _far_from_rolls(result: Result) -> list[str]:
    """The schools whose modelled students today are far from their roll, the farthest first."""
    today = result.layers["baseline_schools"]
    miss = (today["enrolment"] - today["roll"].astype(float)).abs()
    is_far = miss > _FAR_SHARE * today["roll"].astype(float)
    far = today.loc[miss[is_far].sort_values().index[::-1]]
    return [f"{row.name} ({row.enrolment:.0f} / {row.roll:.0f})" for row in far.itertuples()]


def _longer_trips(result: Result, name: str, say: Language) -> list[str]:
    sentences = []
    schools = result.layers[f"{name}_schools"]
    today = result.layers[f"{all_plans(result)[name]['compared_with']}_schools"]
    before = today["mean_minutes"].astype(float)
    after = schools["mean_minutes"].astype(float)
    added = after - before
    is_longer = (added >= _LONGER_FOR_A_SCHOOL) & (added >= _LONGER_SHARE * before)
    if is_longer.any():
        named = [
            f"{schools['name'][row]} ({say.change(before[row], after[row], '.0f')})"
            for row in added[is_longer].sort_values(ascending=False).index
        ]
        sentences.append(
            say(
                "The average trip, in minutes, grows much at: {names}.",
                names=listing(named, _NAMED),
            )
        )
    zones = result.layers[f"{name}_zones"]
    changed = tables.rezoned(result, name)
    changed = changed[changed["id"].isin(zones["id"][zones["reassigned"] > 0])]
    changed = changed.assign(added=changed["minutes"] - changed["minutes_before"])
    far = changed[changed["added"] >= _LONGER_FOR_A_ZONE].sort_values("added", kind="stable")
    if len(far):
        worst = far.iloc[-1]
        sentences.append(
            say(
                "Zones whose trip grows by {minutes:g} minutes or more: {count:,}. It grows most "
                "for “{zone}”, from {before:.0f} to {after:.0f}.",
                minutes=_LONGER_FOR_A_ZONE,
                count=far["id"].nunique(),
                zone=worst["name"],
                before=worst["minutes_before"],
                after=worst["minutes"],
            )
        )
    return sentences


def harm_counted(plan: dict[str, Any], say: Language) -> str:
    """That a plan's gains and losses include the harm of reassignment, or "" if they do not."""
    minutes = plan.get("boundaries", {}).get("reassignment_minutes")
    if not minutes or plan.get("reassigned", 0) < 0.5:
        return ""
    return say(
        "In these gains and losses, being reassigned itself counts as {minutes:g} minutes more on "
        "every trip.",
        minutes=minutes,
    )


def standing(result: Result, name: str, say: Language) -> list[str]:
    """How near a search's plan is to the best possible, under the goal `stability` or `balance`.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    before = all_plans(result)[plan["compared_with"]]
    search = plan["search"]
    sentences = []
    if plan["goal"] == "balance":
        sentences.append(
            say(
                "Uneven loads and ragged shapes add up to {after:.2f}, against {before:.2f} "
                "today. Lower is better.",
                before=before["boundaries"]["imbalance"],
                after=plan["boundaries"]["imbalance"],
            )
        )
    if search["proven_optimal"]:
        return [*sentences, say("No plan under these rules does better: that is proven.")]
    if search.get("gap") is None:
        return [*sentences, say("It is the best plan found. A better one may exist.")]
    if plan["goal"] == "balance":
        return [*sentences, say("No plan lowers that by more than {gap:.2f}.", gap=search["gap"])]
    fewest = plan["reassigned"] - search["gap"] * students_placed(before)
    return [
        say(
            "This plan reassigns {count:,.0f} students. It is proven that none under these rules "
            "reassigns fewer than {fewest:,}. That limit may be out of any plan's reach.",
            count=plan["reassigned"],
            fewest=max(math.floor(fewest + 1e-3), 0),
        )
    ]
