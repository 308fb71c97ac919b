"""How sure the advice on one change is, for its brief."""

from typing import Any

from schoolloc_gis.outputs import firmness, wording
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result


def opening_caution(say: Language) -> str:
    """What the figures of a new school do not know. docs/validation.md has the evidence."""
    return say(
        "A new school's figures count only the students in this study. They know nothing of homes "
        "that its forecast lacks, of the school's reputation, or of the years that it takes to "
        "fill. In new suburbs, real schools grew far larger, and their neighbours did not shrink."
    )


def list_doubts(
    result: Result,
    plan: dict[str, Any],
    school: dict[str, Any],
    names: dict[str, str],
    say: Language,
) -> list[str]:
    """The sentences on how sure one change is.

    Args:
        result: Has the study's settings.
        plan: The plan's summary.
        school: The row of the changed school in the plan's layer.
        names: Each site's name, by id.
        say: The reader's language.
    """
    action = plan.get("explanations", {}).get(school["id"], {})
    sentences = []
    if "years" in plan:
        sentences.append(wording.last_year(plan, say))
    if school["action"] == "pair" and "undone" in action:
        sentences.append(say("The two schools are weighed together, and the sums are for both."))
    if school["action"] == "close" and school.get("other_students"):
        sentences.append(
            say(
                "It also teaches {count:,.0f} students whom the study leaves out. It would stay "
                "open for them, so the saving is overstated.",
                count=school["other_students"],
            )
        )
    if "chosen_share" in school:
        sentences.append(
            say(
                "With other plausible preferences, costs and students, it was chosen again in "
                "{share:.0%} of {draws} trials.",
                share=school["chosen_share"],
                draws=plan["robustness"]["draws"],
            )
        )
    is_host = any(own.get("merge_into") == school["id"] for own in plan.get("links", {}).values())
    if "undone" not in action and is_host and school["capacity"] == school["capacity_before"]:
        sentences.append(say("Its sums are counted with those of the merger."))
    elif "undone" not in action:
        sentences.append(say("It was not weighed on its own, since the plan has so many changes."))
    elif wording.is_needed_by_rules(plan, action):
        sentences.append(say("Without it, the rest of the plan would break a rule."))
    elif plan["goal"] != "paper":
        minute = result.summary["provenance"]["settings"]["objective"]["minute_value"]
        sentences.append(wording.when_worth_doing(action, minute, say))
    if others := plan.get("search", {}).get("alternatives"):
        same = sum(school["id"] not in other["differences"] for other in others)
        sentences.append(
            say(
                "Next best plans that do the same: {same} of {count}.", count=len(others), same=same
            )
        )
    if firm := firmness.of_action(plan, school["id"], names, say):
        sentences.append(firm)
    elif "search" in plan and "chosen_share" not in school:
        sentences.append(say("It has not been tried under other assumptions."))
    sentences.append(
        opening_caution(say)
        if school["action"] == "open"
        else say(
            "Where students go is a prediction. Real closures show that it is only partly right."
        )
    )
    if result.summary["costs_are_placeholders"]:
        sentences.append(
            say("The costs are placeholders, so the sums show only the direction of change.")
        )
    return sentences
