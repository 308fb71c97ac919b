"""The paragraph that says what a plan saves, and who pays."""

from typing import Any

from schoolloc_gis.outputs import spans
from schoolloc_gis.outputs.boundaries import words as boundary_words
from schoolloc_gis.outputs.language import Language, about
from schoolloc_gis.outputs.reach.words import gains
from schoolloc_gis.outputs.wording import has_no_zones, last_year
from schoolloc_gis.result import (
    Result,
    all_plans,
    changes_nothing,
    changes_schools,
    has_no_advice,
    ignores_money,
    redraws,
)


def consequences(result: Result, name: str, say: Language) -> list[str]:
    """What a plan costs, what it does to trips, and who gains and loses.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    usual = _usual_consequences(result, name, say)
    of_reach = gains(result, name, say)
    if all_plans(result)[name]["compared_with"] == name:
        return usual + of_reach
    return of_reach + usual


def _usual_consequences(result: Result, name: str, say: Language) -> list[str]:
    plan = all_plans(result)[name]
    before = all_plans(result)[plan["compared_with"]]
    if plan is before:
        cost = say.money(plan["cost"])
        return [
            say(
                "They cost {cost} a year, and the average trip takes {minutes:.1f} minutes.",
                cost=cost,
                minutes=plan["mean_minutes"],
            ),
            *spans.multigrade(result, name, say),
        ]
    if has_no_advice(plan):
        return _why_no_advice(plan, say)
    if "search" in plan and changes_nothing(plan) and not plan["rules"].get("subsidy"):
        return [_why_nothing(plan, say), *spans.multigrade(result, name, say)]
    is_moneyless = ignores_money(plan) and not changes_schools(plan)
    sentences = [last_year(plan, say)] if "present_saving" in plan else []
    sentences += boundary_words.effects(result, name, say)
    if not is_moneyless:
        sentences += _money(plan, before, say)
    sentences += _reorganisation(result, name, say)
    if plan["goal"] != "paper" and plan["welfare_change"] is not None and not is_moneyless:
        sentences += _for_families(plan, say)
    is_in_headline = redraws(plan) and abs(plan["displaced"] - plan["reassigned"]) < 0.5
    if changes_schools(plan) or not is_in_headline:
        sentences += _who_moves(plan, spans.students_of_dropped(result, name), say)
    sentences += left_out(plan, say)
    sentences += spans.multigrade(result, name, say)
    trips = {"before": before["mean_minutes"], "after": plan["mean_minutes"]}
    if len({f"{minutes:.1f}" for minutes in trips.values()}) == 1:
        sentences.append(say("The average trip stays at {after:.1f} minutes.", **trips))
    else:
        sentences.append(
            say("The average trip goes from {before:.1f} to {after:.1f} minutes.", **trips)
        )
    if plan["welfare_change"] is not None:
        tell = _better_and_worse_by_school if has_no_zones(result) else _better_and_worse
        sentences.append(tell(plan, say))
        losses = {
            group: each["welfare_change"]
            for group, each in plan["groups"].items()
            if each["welfare_change"] is not None
        }
        if len(losses) > 1 and min(losses.values()) < -0.5:
            sentences.append(
                say(
                    "The group that loses most is “{group}”.",
                    group=say.group(min(losses, key=losses.__getitem__)),
                )
            )
    zones = result.layers[f"{name}_zones"]
    if (zones["welfare_change"] < -1).any():
        worst = zones.loc[zones["welfare_change"].idxmin()]
        sentences.append(_worst_off(result, worst, say))
    if harm := boundary_words.harm_counted(plan, say):
        sentences.append(harm)
    return sentences


def _money(plan: dict[str, Any], before: dict[str, Any], say: Language) -> list[str]:
    change = plan["cost"] - before["cost"]
    values: dict[str, Any] = {
        "sum": say.money(abs(change)),
        "share": abs(plan["terms"]["cost"]),
    }
    if values["share"] < 5e-4:
        sentences = [say("The yearly cost stays the same.")]
    elif change < 0:
        sentences = [
            say("This saves {sum} a year ({share:.1%}), after paying for the changes.", **values)
        ]
    else:
        sentences = [
            say("This costs {sum} a year more ({share:.1%}), the changes included.", **values)
        ]
    sentences += _shrinking(plan, -change, say)
    if "present_saving" in plan:
        sentences.append(_all_years(plan, say))
    return sentences


def _worst_off(result: Result, zone: Any, say: Language) -> str:
    if has_no_zones(result):
        names = dict(result.layers["baseline_schools"][["id", "name"]].to_numpy())
        return say(
            "Those around {school} lose most: the worth of {minutes:.1f} minutes on every trip.",
            school=names[zone["id"]],
            minutes=-zone["welfare_change"],
        )
    return say(
        "The zone that loses most is “{zone}”, by the worth of {minutes:.1f} minutes on "
        "every trip.",
        zone=zone["name"],
        minutes=-zone["welfare_change"],
    )


def _better_and_worse_by_school(plan: dict[str, Any], say: Language) -> str:
    students = about(plan["students"])
    better = about(plan["better_off"])
    worse = about(plan["worse_off"])
    return say(
        "Of {students:,.0f} students, {better:,.0f} gain a minute a trip or more, and "
        "{worse:,.0f} lose as much, by the average around their school.",
        students=students,
        better=better,
        worse=worse,
    )


def _better_and_worse(plan: dict[str, Any], say: Language) -> str:
    students = about(plan["students"])
    better = about(plan["better_off"])
    worse = about(plan["worse_off"])
    if max(better, worse) < 0.5:
        return say("No zone gains or loses as much as a minute a trip, on average.")
    if better < 0.5:
        return say(
            "Of {students:,.0f} students, {worse:,.0f} live in zones that lose a minute a trip or "
            "more. No zone gains as much.",
            students=students,
            worse=worse,
        )
    return say(
        "Of {students:,.0f} students, {better:,.0f} live in zones that gain a minute a trip or "
        "more, and {worse:,.0f} in zones that lose as much.",
        students=students,
        better=better,
        worse=worse,
    )


def _all_years(plan: dict[str, Any], say: Language) -> str:
    amount = say.money(abs(plan["present_saving"]))
    if plan["present_saving"] >= 0:
        return say("Over all the years it saves {sum}, discounted.", sum=amount)
    return say("Over all the years it costs {sum} more, discounted.", sum=amount)


def _reorganisation(result: Result, name: str, say: Language) -> list[str]:
    plan = all_plans(result)[name]
    sentences = []
    names = dict(result.layers[f"{name}_schools"][["id", "name"]].to_numpy())
    for id_, links in plan.get("links", {}).items():
        if "merge_into" in links:
            sentences.append(
                say(
                    "{school} merges into {other}.",
                    school=names[id_],
                    other=names[links["merge_into"]],
                )
            )
        if "move_to" in links:
            sentences.append(
                say(
                    "{school} moves to the site of {other}.",
                    school=names[id_],
                    other=names[links["move_to"]],
                )
            )
    if plan.get("reassigned", 0) >= 0.5 and not redraws(plan):
        sentences.append(
            say(
                "Students whose attendance boundary changes: {count:,.0f}.",
                count=plan["reassigned"],
            )
        )
    return sentences


def _why_no_advice(plan: dict[str, Any], say: Language) -> list[str]:
    sentences = [
        say(
            "It had found no change to make when it stopped, which does not show that none is "
            "worth making."
        )
    ]
    if plan["search"]["stopped_by"] == "interrupt":
        return [*sentences, say("Run it again, and let it finish.")]
    return [*sentences, say("Run it again with a longer time limit.")]


def _shrinking(plan: dict[str, Any], saving: float, say: Language) -> list[str]:
    """The saving from fewer seats, which is the least sure, apart from the rest of a saving."""
    own = plan.get("saving_from_shrinking")
    if own is None or not plan["actions"]["shrink"]:
        return []
    rest = saving - own
    if own >= 0:
        sentences = [say("Making schools smaller saves {sum} a year.", sum=say.money(own))]
    else:
        sentences = [say("Making schools smaller costs {sum} a year.", sum=say.money(-own))]
    if rest >= 0.5:
        sentences.append(say("The rest of the plan saves {sum}.", sum=say.money(rest)))
    elif rest <= -0.5:
        sentences.append(say("The rest of the plan costs {sum}.", sum=say.money(-rest)))
    return sentences


def _who_moves(plan: dict[str, Any], from_dropped: float, say: Language) -> list[str]:
    """The students of closed schools and of dropped levels, and the others who change school."""
    if (plan["displaced"] or 0) < 0.5:
        return []
    from_closed = plan.get("displaced_from_closed", 0)
    sentences = []
    if from_closed >= 0.5:
        sentences.append(
            say.count(
                about(from_closed),
                "{n} student must leave a school that closes.",
                "{n:,} students must leave a school that closes.",
            )
        )
    if from_dropped >= 0.5:
        sentences.append(
            say.count(
                about(from_dropped),
                "{n} student must leave a school that drops their level.",
                "{n:,} students must leave a school that drops their level.",
            )
        )
    if not sentences:
        displaced = about(plan["displaced"])
        return [
            say.count(displaced, "{n} student changes school.", "{n:,} students change school.")
        ]
    others = plan["displaced_others"] - from_dropped
    if others <= 0.5:
        return [*sentences, say("Nobody else changes school.")]
    return [
        *sentences,
        say.count(about(others), "{n} other changes school.", "{n:,} others change school."),
    ]


def left_out(plan: dict[str, Any], say: Language) -> list[str]:
    """The students of closed schools who are in none of the plan's figures, if there are any."""
    count = plan.get("other_students_of_closed", 0)
    if count < 0.5:
        return []
    return [
        say.count(
            count,
            "The closed schools also teach at least {n} student whom these figures omit.",
            "The closed schools also teach at least {n:,} students whom these figures omit.",
        )
    ]


def _why_nothing(plan: dict[str, Any], say: Language) -> str:
    if plan["goal"] == "welfare":
        return say(
            "Within these rules, no change was found that is worth what it costs, in money and to "
            "families together. Today's schools are the best plan."
        )
    return say("Within these rules, no plan was found that does better than today's schools.")


def _for_families(plan: dict[str, Any], say: Language) -> list[str]:
    loss = plan["cost_to_families"]
    sentences = []
    if abs(plan["welfare_change"]) < 0.005:
        sentences.append(say("On the whole, families neither gain nor lose."))
    elif loss > 0:
        sentences.append(
            say(
                "It costs families the worth of {sum} a year, in time, fares and choice.",
                sum=say.money(loss),
            )
        )
    else:
        sentences.append(
            say(
                "It is worth {sum} a year to families, in time, fares and choice.",
                sum=say.money(-loss),
            )
        )
    if plan["newly_enrolled"] >= 0.5:
        sentences.append(
            say.count(
                about(plan["newly_enrolled"]),
                "{n} more child enrols in these schools.",
                "{n:,} more children enrol in these schools.",
            )
        )
    return sentences
