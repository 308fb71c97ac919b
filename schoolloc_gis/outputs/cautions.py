"""What a reader must know before acting on a plan."""

from typing import Any

from schoolloc_gis.findings import listing
from schoolloc_gis.outputs.affected import burden_warning
from schoolloc_gis.outputs.boundaries import words as boundary_words
from schoolloc_gis.outputs.breaches import own_breaches
from schoolloc_gis.outputs.doubts import opening_caution
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.reach.words import doubts as reach_doubts
from schoolloc_gis.outputs.wording import around_schools
from schoolloc_gis.result import (
    Result,
    all_plans,
    changes_nothing,
    changes_schools,
    has_no_advice,
    ignores_money,
)


def cautions(result: Result, name: str, say: Language) -> list[str]:
    """The rules that a plan itself breaks, and the reasons to doubt it.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    before = all_plans(result)[plan["compared_with"]]
    notes = own_breaches(result, name, say) + boundary_words.warnings(result, name, say)
    if around := around_schools(result, say):
        notes.insert(0, around)
    if burden := burden_warning(result, name, say):
        notes.append(burden)
    if (
        plan["actions"]["close"] > before["open_schools"] / 4
        and "search" in plan
        and "max_closures" not in plan["rules"]
    ):
        share = plan["actions"]["close"] / before["open_schools"]
        notes.append(_extreme(share, plan["goal"], say))
    if (added := round(plan["over_limit"]) - round(before["over_limit"])) >= 1:
        notes.append(
            say(
                "Students with a longer or dearer trip than their family accepts: {added:,.0f} "
                "more than today.",
                added=added,
            )
        )
    if short := [str(row["year"]) for row in plan.get("years", []) if row["high"] > row["seats"]]:
        notes.append(
            say(
                "At the top of the range, there would be more students than seats in: {years}.",
                years=", ".join(short),
            )
        )
    if plan["newly_enrolled"] <= -0.5:
        notes.append(
            say(
                "Students who would leave for other schools, or for none: {count:,.0f}.",
                count=-plan["newly_enrolled"],
            )
        )
    # Under `stability`, any plan that reassigns a student scores worse than today.
    is_worse = plan["objective"] > 1e-5 and plan["goal"] != "stability"
    if "search" in plan and is_worse and not plan["rules"].get("subsidy"):
        notes.append(
            say(
                "Today's schools break a rule of this scenario. This plan is the best way found "
                "to keep it, and scores worse than today."
            )
        )
    schools = result.layers[f"{name}_schools"]
    rests_on_seats = not changes_nothing(plan) and plan["goal"] != "reach"
    if "seats_assumed" in schools and rests_on_seats and schools["seats_assumed"].any():
        notes.append(
            say(
                "Seats are estimated from the students at {count:,} of the {total:,} schools. "
                "Check the real room in any of those that must take more.",
                count=int(schools["seats_assumed"].sum()),
                total=before["open_schools"],
            )
        )
    if plan["actions"]["open"]:
        notes += [*reach_doubts(result, name, say), opening_caution(say)]
    if "search" in plan and plan["goal"] == "welfare" and "cost_to_families" in schools:
        is_bad = (schools["action"] == "close") & (schools["saving"] < schools["cost_to_families"])
        if is_bad.any():
            notes.append(
                say(
                    "On their own, these closures cost more than they save. Check the rule or "
                    "the timing that brings them in: {names}.",
                    names=listing(schools["name"][is_bad]),
                )
            )
    notes += _fragility(plan, schools, say) if "robustness" in plan else []
    is_part = (schools["action"] == "close") & (schools.get("other_students", 0) > 0)
    if is_part.any():
        notes.append(
            say(
                "These mostly teach other students, and would stay open for them, so the saving "
                "is overstated: {names}.",
                names=listing(schools["name"][is_part]),
            )
        )
    is_cut = (schools["action"] == "shrink") & (schools["roll"] > schools["capacity"])
    if "years" not in plan and (count := int(is_cut.sum())):
        notes.append(
            say(
                "Schools made smaller than their real roll today: {count}. Check that they can "
                "lose those students.",
                count=count,
            )
        )
    has_sums = plan is before or changes_schools(plan) or not ignores_money(plan)
    if result.summary["costs_are_placeholders"] and has_sums:
        notes.append(
            say("The costs are placeholders, so the sums show only the direction of change.")
        )
    stopped_by = plan.get("search", {}).get("stopped_by")
    if stopped_by and not has_no_advice(plan):
        notes.append(
            say("The search was interrupted. This is the best plan it had found.")
            if stopped_by == "interrupt"
            else say("The time limit cut the search short. Another run may give another plan.")
        )
    return notes


def _extreme(share: float, goal: str, say: Language) -> str:
    """The caution for a plan that closes a large `share` of the schools, with no limit on that."""
    if goal == "paper":
        return say(
            "This plan closes {share:.0%} of today's schools. The score rewards large schools, "
            "so it closes many unless a limit stops it. Take it as an extreme, not as advice.",
            share=share,
        )
    return say(
        "This plan closes {share:.0%} of today's schools, and no rule limits that. Take "
        "it as an extreme, not as advice.",
        share=share,
    )


def _fragility(plan: dict[str, Any], schools: Any, say: Language) -> list[str]:
    """The rules and the actions that failed in most trials with other assumptions."""
    notes = []
    held = plan["robustness"]["admissible_share"]
    if held < 0.5:
        notes.append(
            say(
                "This plan keeps its rules in only {share:.0%} of the trials under doubt.",
                share=held,
            )
        )
    is_shaky = schools["action"].isin(["close", "open"]) & (schools["chosen_share"] < 0.5)
    if is_shaky.any():
        notes.append(
            say(
                "Most trials under doubt do not close or open these: {names}.",
                names=listing(schools["name"][is_shaky]),
            )
        )
    return notes
