"""What a plan rests on: the sums that decide it, what was given, and how well today is matched."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from schoolloc_gis.outputs.language import Language, format_1_keys
from schoolloc_gis.outputs.wording import gain_or_cost, has_no_zones
from schoolloc_gis.result import Result, all_plans, changes_schools, ignores_money

_SLIGHT = 0.02  # of the largest part
_LEAST_SUM = 0.5  # less would read as 0


@dataclass(frozen=True)
class Dependence:
    """One part of what a plan gains, in words.

    Attributes:
        part: What it is, with its sum.
        margin: How wrong it may be before the plan stops paying.
        is_placeholder: Whether it comes from our defaults.
    """

    part: str
    margin: str
    is_placeholder: bool


def note_keys(result: Result) -> set[str]:
    """The keys of a result's warnings and assumptions."""
    notes = result.summary["warnings"] + result.summary["assumptions"]
    return {note.get("key") or format_1_keys().get(note["template"], "") for note in notes}


def dependences(result: Result, name: str, say: Language) -> list[Dependence]:
    """The parts of a plan's gain, largest first. The first is the one to check.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    # A plan for reach is not chosen for what it saves or is worth.
    if plan["goal"] == "reach" or (ignores_money(plan) and not changes_schools(plan)):
        return []
    keys = note_keys(result)
    before = all_plans(result)[plan["compared_with"]]

    gains = plan.get("present_gains")
    if not gains:
        gains = {
            part: before["costs"].get(part, 0) - plan["costs"].get(part, 0)
            for part in before["costs"] | plan["costs"]
        }
        gains["families"] = -(plan["cost_to_families"] or 0)

    def saved(*parts: str) -> float:
        return sum(gains.get(part) or 0 for part in parts)

    families = 0 if plan["goal"] == "paper" else saved("families")
    # Shrinking is shown apart, so it comes out of the two parts that hold it.
    shrinking = plan.get("present_shrinking_parts") or plan.get("shrinking_parts", {})
    running = saved("operating") - shrinking.get("operating", 0)
    changing = saved("change") - shrinking.get("change", 0)
    has_placeholders = result.summary["costs_are_placeholders"]
    parts = [
        (say("Running costs"), running, has_placeholders),
        (say("Families' time, fares and choice"), families, "minute_value" in keys),
        (say("Making the changes"), changing, "placeholder_change_costs" in keys),
        (say("Trips that the planner pays for"), saved("subsidy", "transport"), False),
    ]
    # These are listed however slight they are.
    apart = [
        (
            say("Making schools smaller"),
            sum(shrinking.values()),
            result.summary.get("seat_cost_is_placeholder", has_placeholders),
        ),
        (say("Teaching the newly enrolled"), saved("students"), has_placeholders),
        (say("Part-empty classes"), saved("classes"), False),
    ]
    gain = sum(part[1] for part in parts + apart)
    largest = max(abs(part[1]) for part in parts + apart)
    shown = [part for part in parts if abs(part[1]) >= max(_SLIGHT * largest, _LEAST_SUM)]
    shown += [part for part in apart if abs(part[1]) >= _LEAST_SUM]
    return [
        Dependence(
            gain_or_cost(part, amount, say, is_yearly="present_gains" not in plan),
            _margin(gain, amount, say) if gain > 0 and plan["goal"] == "welfare" else "",
            is_placeholder,
        )
        for part, amount, is_placeholder in sorted(shown, key=lambda part: -abs(part[1]))
    ]


def _margin(gain: float, amount: float, say: Language) -> str:
    if amount < 0:
        factor = 1 - gain / amount
        if factor > 100:
            return say("The plan pays even at a hundred times that.")
        if factor >= 1.5:
            return say("The plan stops paying at {factor:.1f} times that.", factor=factor)
        return say("The plan stops paying if that is {share:.0%} more.", share=factor - 1)
    if gain >= amount:
        return say("The plan pays even without it.")
    return say("The plan stops paying if that is {share:.0%} less.", share=gain / amount)


def sources(result: Result, say: Language) -> tuple[list[str], list[str]]:
    """The inputs that the study gives, and those for which placeholders or estimates stand."""
    keys = note_keys(result)
    summary = result.summary
    schools = result.layers["baseline_schools"].query("capacity > 0")
    assumed = int(schools["seats_assumed"].sum()) if "seats_assumed" in schools else 0
    seats = say("seats")
    if 0 < assumed < len(schools):
        seats = say.count(assumed, "seats at {n} school", "seats at {n:,} schools")
    is_placeholder: dict[str, Any] = {
        say("students"): keys & {"students_estimated", "students_from_raster"},
        say("today's schools"): "covering_schools" in keys,
        seats: assumed,
        say("travel times"): summary["travel"]["source"] == "straight lines"
        or "straight_drives" in keys,
        say("running costs"): summary["costs_are_placeholders"],
        say("costs of change"): "placeholder_change_costs" in keys,
        say("how families choose"): "default_tastes" in keys,
    }
    if any(plan["goal"] != "paper" for plan in summary["scenarios"].values()):
        is_placeholder[say("the value of a minute")] = "minute_value" in keys
    if has_no_zones(result):
        is_placeholder[say("where students live")] = True
    if "bus_model" in keys:
        is_placeholder[say("bus routes")] = True
    given = [what for what, is_ours in is_placeholder.items() if not is_ours]
    return given, [what for what in is_placeholder if what not in given]


def fit_of_today(result: Result, say: Language) -> str:
    """How near the baseline comes to the schools' real rolls."""
    schools = result.layers["baseline_schools"].query("capacity > 0 and roll > 0")
    if schools.empty:
        return say("No rolls were given, so nothing shows whether the model matches today.")
    miss = (schools["enrolment"] - schools["roll"]).abs()
    share = np.minimum(schools["enrolment"], schools["roll"]).sum() / schools["roll"].sum()
    sentences = [
        say(
            "The model matches {share:.0%} of the rolls, and {close:,} of {count:,} schools to "
            "within 5%.",
            share=share,
            close=int((miss <= np.maximum(0.05 * schools["roll"], 0.5)).sum()),
            count=len(schools),
        )
    ]
    if note_keys(result) & {"rolls_held", "school_constants"}:
        sentences.append(
            say("It was fitted to them, so that is no test of where displaced students would go.")
        )
    return " ".join(sentences)
