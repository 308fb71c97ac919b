"""Schools' levels, and the classes that mix grades, in words. Earlier results have neither."""

from collections.abc import Collection
from itertools import groupby
from typing import Any

from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.symbols import SPAN_CHANGES
from schoolloc_gis.result import Result, all_plans
from schoolloc_gis.study.levels import DASH


def has_levels(result: Result) -> bool:
    """Whether a result's study states levels."""
    return "levels" in result.summary


def label(result: Result, levels: Collection[str]) -> str:
    """Some levels, given by name, as the layers write them: `lower, upper` or `K-5`."""
    labels = result.summary["levels"]
    if not _is_by_grade(result):
        return ", ".join(text for level, text in labels.items() if level in levels)
    runs = [list(run) for is_own, run in groupby(labels, levels.__contains__) if is_own]
    return ", ".join(DASH.join(dict.fromkeys((labels[run[0]], labels[run[-1]]))) for run in runs)


def phrase(result: Result, levels: Collection[str], say: Language) -> str:
    """As `label`, to stand in a sentence, where a bare number would say nothing.

    Args:
        result: Has the levels' labels.
        levels: The names of some levels.
        say: The reader's language.
    """
    text = label(result, levels)
    if not _is_by_grade(result):
        return text
    return say("grade {span}", span=text) if len(levels) == 1 else say("grades {span}", span=text)


def _is_by_grade(result: Result) -> bool:
    return bool(result.summary["provenance"]["settings"]["schools"].get("grades"))


def before_and_after(result: Result, name: str, id_: str) -> tuple[set[str], set[str]]:
    """The names of a school's levels without a plan, and with it.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        id_: The school's id.
    """
    plans = all_plans(result)

    def levels_under(plan: str) -> set[str]:
        return set(plans[plan]["schools"][id_]["levels"].split(";")) - {""}

    return levels_under(plans[name]["compared_with"]), levels_under(name)


def change(school: dict[str, Any], say: Language) -> str:
    """The levels of a row of the layer, before and after, or once if they stay or it closes."""
    labels = [
        school[f"levels{when}"] or say("none of the study's")
        for when in ("_before", "")
        if school[f"capacity{when}"]
    ]
    return " → ".join(dict.fromkeys(labels))


def count_changed(plan: dict[str, Any]) -> int:
    """The schools that stay open with other levels."""
    return sum(plan["actions"].get(action, 0) for action in SPAN_CHANGES)


def students_of(plan: dict[str, Any], id_: str, levels: Collection[str]) -> float:
    """A school's students in some levels.

    Args:
        plan: The plan's summary.
        id_: The school's id.
        levels: The names of the levels to count.
    """
    by_level = plan["schools"][id_]["enrolment_by_level"]
    return sum(students for level, students in by_level.items() if level in levels)


def students_of_dropped(result: Result, name: str) -> float:
    """The students whose school stays open, but no longer teaches their level."""
    if not has_levels(result):
        return 0.0
    plans = all_plans(result)
    schools = result.layers[f"{name}_schools"]
    total = 0.0
    for id_ in schools["id"][schools["action"].isin(["drop_levels", "change_levels", "pair"])]:
        before, after = before_and_after(result, name, id_)
        total += students_of(plans[plans[name]["compared_with"]], id_, before - after)
    return total


def title(result: Result, name: str, school: dict[str, Any], say: Language) -> str:
    """What is done at one school whose levels change, with any change in its seats.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        school: The school's row in the plan's layer.
        say: The reader's language.
    """
    before, after = before_and_after(result, name, school["id"])
    place = school["name"]
    if after > before:
        what = say(
            "Add {levels} at {school}", levels=phrase(result, after - before, say), school=place
        )
    elif after < before:
        what = say(
            "Drop {levels} at {school}", levels=phrase(result, before - after, say), school=place
        )
    else:
        what = say(
            "Change {school} from {before} to {after}",
            school=place,
            before=phrase(result, before, say),
            after=phrase(result, after, say),
        )
    added = round(school["capacity"] - school["capacity_before"])
    if added > 0:
        return say("{what}, and add {seats:,.0f} seats", what=what, seats=added)
    if added < 0:
        return say("{what}, and give up {seats:,.0f} seats", what=what, seats=-added)
    return what


def pair_title(lower: dict[str, Any], upper: dict[str, Any], say: Language) -> str:
    """What is done at two schools that share out their levels.

    Args:
        lower: The row, in the plan's layer, of the school that keeps the lower levels.
        upper: The row of the other school.
        say: The reader's language.
    """
    return say(
        "Pair {school} ({levels}) and {other} ({other_levels})",
        school=lower["name"],
        levels=lower["levels"],
        other=upper["name"],
        other_levels=upper["levels"],
    )


def rule(result: Result, spans: list[str], say: Language) -> str:
    """A scenario's `spans`. One that is not a list of levels, such as `K-5`, stays as typed.

    Args:
        result: Has the levels' labels.
        spans: The spans as the study file gives them.
        say: The reader's language.
    """
    labels = []
    for text in spans:
        levels = {part.strip() for part in text.split(";")}
        labels.append(label(result, levels) if levels <= result.summary["levels"].keys() else text)
    return say(
        "A school may change to, or open with, these levels: {spans}.", spans=say("; ").join(labels)
    )


def multigrade(result: Result, name: str, say: Language) -> list[str]:
    """How many schools and students have classes that mix grades, where the study can tell.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    before = all_plans(result)[plan["compared_with"]]
    values = {
        "schools": plan.get("multigrade", 0),
        "students": say.people(plan.get("multigrade_students", 0)),
        "schools_before": before.get("multigrade", 0),
        "students_before": say.people(before.get("multigrade_students", 0)),
    }
    if not values["schools"] and not values["schools_before"]:
        return [say("No school has classes that mix grades.")] if has_levels(result) else []
    if plan is before:
        return [
            say(
                "Schools with classes that mix grades: {schools:,}. Students in such classes: "
                "{students}.",
                **values,
            )
        ]
    return [
        say(
            "Schools with classes that mix grades: {schools_before:,} without the plan, and "
            "{schools:,} with it. Students in such classes: {students_before} without, and "
            "{students} with.",
            **values,
        )
    ]
