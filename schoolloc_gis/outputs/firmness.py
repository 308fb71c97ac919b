"""Whether a plan's actions hold under other values of a minute and a school, in sentences."""

from collections.abc import Iterable, Mapping
from typing import Any

from schoolloc_gis.findings import listing
from schoolloc_gis.outputs.changes import list_changes
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, all_plans

_STAND_INS_NAMED = 3
_MINUTE_FACTORS = {"minute_half": 0.5, "minute_double": 2.0}


def tried(plan: dict[str, Any]) -> dict[str, Any] | None:
    """A plan's `firmness`, unless it has none or that was skipped."""
    firmness = plan.get("firmness")
    return firmness if firmness and not firmness["skipped"] else None


def cases(variants: Iterable[str], say: Language) -> str:
    """Some variants, as words to follow "when"."""
    phrases = {
        "minute_half": say("families' time counts half as much"),
        "minute_double": say("families' time counts twice as much"),
        "school_half": say("a school costs half as much"),
        "school_double": say("a school costs twice as much"),
    }
    own = [phrases[variant] for variant in variants]
    if len(own) == len(phrases):
        return say("the value of families' time, or the cost of a school, is halved or doubled")
    if len(own) <= 1:
        return "".join(own)
    return say("{first} or {last}", first=", ".join(own[:-1]), last=own[-1])


def overall(result: Result, name: str, say: Language) -> str:
    """How many of a plan's closures hold, or else of its other changes. "" if nothing is known.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    firmness = tried(plan)
    if firmness is None:
        return _why_skipped(plan, say)
    every_case = cases(firmness["variants"], say)
    if not firmness["actions"]:
        if adding := [variant for variant, sites in firmness["added"].items() if sites]:
            return say("Schools would close or open when {cases}.", cases=cases(adding, say))
        return say("No school closes or opens even when {cases}.", cases=every_case)
    schools = result.layers[f"{name}_schools"]
    closed = set(schools["id"][schools["action"] == "close"])
    closures = [action for id_, action in firmness["actions"].items() if id_ in closed]
    # A pair is one change, which holds only if both halves do.
    ids = schools["id"].to_numpy()
    tested = (
        [firmness["actions"][id_] for id_ in ids[rows] if id_ in firmness["actions"]]
        for rows in list_changes(schools)
    )
    counted = closures or [min(own, key=lambda half: half["holds"]) for own in tested if own]
    held = sum(action["holds"] for action in counted)
    if len(counted) > 1:
        values = {"held": held, "count": len(counted), "cases": every_case}
        if closures:
            return say("{held:,} of {count:,} closures are still chosen when {cases}.", **values)
        return say("{held:,} of {count:,} changes are still chosen when {cases}.", **values)
    if held and closures:
        return say("The closure is still chosen when {cases}.", cases=every_case)
    if held:
        return say("The change is still chosen when {cases}.", cases=every_case)
    dropped_at = cases(counted[0]["dropped_at"], say)
    if closures:
        return say("The closure is dropped when {cases}.", cases=dropped_at)
    return say("The change is dropped when {cases}.", cases=dropped_at)


def of_action(plan: dict[str, Any], id_: str, names: Mapping[str, str], say: Language) -> str:
    """Whether one action holds, and what could stand in for it. "" if nothing is known.

    Args:
        plan: The plan's summary.
        id_: The action's site.
        names: Each site's name, by id.
        say: The language.
    """
    firmness = tried(plan)
    if firmness is None:
        return _why_skipped(plan, say)
    action = firmness["actions"].get(id_)
    if action is None:
        return ""
    if action["holds"]:
        return say(
            "The change is still chosen when {cases}.", cases=cases(firmness["variants"], say)
        )
    sentences = [say("The change is dropped when {cases}.", cases=cases(action["dropped_at"], say))]
    sentences += _outdone(plan, id_, names, say)
    stand_ins = [
        say("{school} (worse by {sum} a year)", school=names[other], sum=say.money(worse))
        for other, worse in list(action["stand_ins"].items())[:_STAND_INS_NAMED]
    ]
    if stand_ins:
        sentences.append(say("Could close in its place: {names}.", names=say("; ").join(stand_ins)))
    return " ".join(sentences)


def _outdone(plan: dict[str, Any], id_: str, names: Mapping[str, str], say: Language) -> list[str]:
    """Why an action is dropped at a value of a minute at which it still breaks even."""
    figures = plan.get("explanations", {}).get(id_, {})
    if "saving" not in figures:
        return []
    sentences = []
    for variant in plan["firmness"]["actions"][id_]["dropped_at"]:
        factor = _MINUTE_FACTORS.get(variant)
        if factor is None or figures["saving"] <= factor * figures["cost_to_families"]:
            continue
        added = plan["firmness"]["added"].get(variant, {})
        others = [names[other] for other, action in added.items() if action == figures["action"]]
        when = cases([variant], say)
        if others:
            sentence = say(
                "When {cases}, it is still worth doing, but other schools take its place in a "
                "better plan: {names}.",
                cases=when,
                names=listing(others),
            )
        else:
            sentence = say(
                "When {cases}, it is still worth doing within this plan, but a plan that differs "
                "in other ways too does better without it.",
                cases=when,
            )
        sentences.append(sentence)
    return sentences


def by_variant(result: Result, name: str, say: Language) -> list[list[str]]:
    """For each variant: its words, and the schools that it drops, also closes and also opens.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    firmness = tried(all_plans(result)[name])
    if firmness is None:
        return []
    names = dict(result.layers[f"{name}_schools"][["id", "name"]].to_numpy())
    rows = []
    for variant in firmness["variants"]:
        added = firmness["added"].get(variant, {})
        dropped = [id_ for id_, own in firmness["actions"].items() if variant in own["dropped_at"]]
        closing = [id_ for id_, action in added.items() if action == "close"]
        opening = [id_ for id_, action in added.items() if action == "open"]
        lists = [listing(names[id_] for id_ in ids) for ids in (dropped, closing, opening)]
        rows.append([cases([variant], say), *lists])
    return rows


def _why_skipped(plan: dict[str, Any], say: Language) -> str:
    reason = (plan.get("firmness") or {}).get("skipped")
    if reason == "too_large":
        return say(
            "Other values of a minute and of a school were not tried, since the study is too large."
        )
    if reason == "cut_short":
        return say(
            "Other values of a minute and of a school were not tried, since the search was cut "
            "short."
        )
    return ""
