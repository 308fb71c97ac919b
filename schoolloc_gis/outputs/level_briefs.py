"""What levels add to a brief: each school's span and classes, and the students concerned."""

from typing import Any

from schoolloc_gis.outputs import spans
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, all_plans


def pair_headings(say: Language) -> list[str]:
    """The columns of `pair_cells`."""
    return [
        say("School"),
        say("Levels"),
        say("Students"),
        say("Seats"),
        say("Classes"),
        say("Classes mix grades"),
    ]


def pair_cells(school: dict[str, Any], say: Language) -> list[str]:
    """One school of a pair, before and after."""
    seats = say.change(school["capacity_before"], school["capacity"])
    return [
        school["name"],
        spans.change(school, say),
        say.change(school["enrolment_before"], school["enrolment"]),
        f"≈ {seats}" if school["seats_assumed"] else seats,
        _classes(school, say),
        " → ".join(say("Yes") if mixes else say("No") for mixes in _mixing(school)),
    ]


def _classes(school: dict[str, Any], say: Language) -> str:
    return say.change(school["classes_before"], school["classes"], ".1f")


def _mixing(school: dict[str, Any]) -> tuple[bool, ...]:
    """Whether classes mix grades: before and after if that changes while a school stays open."""
    times = [when for when in ("_before", "") if school[f"capacity{when}"]]
    return tuple(dict.fromkeys(bool(school[f"multigrade{when}"]) for when in times))


def teaching(result: Result, name: str, own: list[dict[str, Any]], say: Language) -> str:
    """A school's levels and classes, and the students of the levels that it drops or adds.

    Args:
        result: A result with levels.
        name: The plan.
        own: The school's row of the layer, or both rows of a pair, which has a table for these.
        say: The language.
    """
    sentences = []
    if len(own) == 1:
        mixing: dict[tuple[bool, ...], str] = {
            (False,): say("None mixes grades."),
            (True,): say("Some mix grades."),
            (False, True): say("None mixes grades today, but some would."),
            (True, False): say("Some mix grades today, and none would."),
        }
        sentences.append(
            say(
                "Levels: {levels}. Classes: {classes}.",
                levels=spans.change(own[0], say),
                classes=_classes(own[0], say),
            )
        )
        # A school that closes has no classes left to speak of.
        if own[0]["capacity"]:
            sentences.append(mixing[_mixing(own[0])])
        elif own[0]["multigrade_before"]:
            sentences.append(say("Some mix grades today."))
    for school in own:
        if school["capacity_before"] and school["capacity"]:
            sentences += _concerned(result, name, school, say)
    return " ".join(sentences)


def _concerned(result: Result, name: str, school: dict[str, Any], say: Language) -> list[str]:
    plan = all_plans(result)[name]
    today = all_plans(result)[plan["compared_with"]]
    before, after = spans.before_and_after(result, name, school["id"])
    sentences = []
    if dropped := before - after:
        sentences.append(
            say(
                "{school} stops teaching {levels}. Students who must leave: {count:,.0f}.",
                levels=spans.phrase(result, dropped, say),
                school=school["name"],
                count=spans.students_of(today, school["id"], dropped),
            )
        )
    if added := after - before:
        sentences.append(
            say(
                "{school} starts to teach {levels}. Students who come for that: {count:,.0f}.",
                levels=spans.phrase(result, added, say),
                school=school["name"],
                count=spans.students_of(plan, school["id"], added),
            )
        )
    return sentences
