"""The rules that a plan breaks, with its own breaches apart from those of today's schools."""

from typing import Any

from schoolloc_gis.findings import listing
from schoolloc_gis.outputs.affected import group_title
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, all_plans

_FULL_SCHOOLS_NAMED = 6  # those that gain most; each comes with three figures


def split_breaches(rules_broken: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The entries of `rules_broken`, with two for each that is inherited only in part."""
    entries = []
    for rule in rules_broken:
        inherited = rule.get("inherited_ids")
        if not inherited or rule["is_inherited"]:
            entries.append(rule)
            continue
        known = set(inherited)
        own = [id_ for id_ in rule["ids"] if id_ not in known]
        entries.append(_at(rule, own) | {"inherited_ids": []})
        entries.append(_at(rule, inherited) | {"is_inherited": True})
    return entries


def _at(rule: dict[str, Any], ids: list[str]) -> dict[str, Any]:
    return rule | {"ids": ids, "values": rule["values"] | {"ids": listing(ids)}}


def own_breaches(result: Result, name: str, say: Language) -> list[str]:
    """The breaches that a plan causes or worsens. Today's schools own all of theirs.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    is_today = plan["compared_with"] == name
    rules = split_breaches(plan["rules_broken"])
    return [
        _sentence(result, rule, say) for rule in rules if is_today or not rule.get("is_inherited")
    ]


def inherited_problems(result: Result, name: str, say: Language) -> str:
    """What is wrong today and no worse under a plan, or "" if nothing is.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    if plan["compared_with"] == name:
        return ""
    rules = split_breaches(plan["rules_broken"])
    sentences = [_sentence(result, rule, say) for rule in rules if rule.get("is_inherited")]
    if overfull := plan.get("still_overfull"):
        schools = result.layers[f"{name}_schools"]
        names = listing(schools["name"][schools["id"].isin(overfull)])
        sentences.append(say("Schools that stay overfull: {names}.", names=names))
    if not sentences:
        return ""
    return " ".join(
        [say("Some problems exist today, and this plan does not worsen them."), *sentences]
    )


def _sentence(result: Result, rule: dict[str, Any], say: Language) -> str:
    text = describe_breach(result, rule, say)
    return say.labelled(str(rule["year"]), text) if "year" in rule else text


def describe_breach(result: Result, rule: dict[str, Any], say: Language) -> str:
    """An entry of `rules_broken` in words, with its figures. Earlier results stored none.

    Args:
        result: Has the schools' names.
        rule: The entry.
        say: The reader's language.
    """
    if "schools" in rule:
        names = dict(result.layers["baseline_schools"][["id", "name"]].to_numpy())
        figures = rule["schools"]
        ids = sorted(
            rule["ids"],
            key=lambda id_: figures[id_]["enrolment_before"] - figures[id_]["enrolment"],
        )
        schools = [_how_full(names[id_], figures[id_], say) for id_ in ids]
        rule = rule | {"values": rule["values"] | {"ids": listing(schools, _FULL_SCHOOLS_NAMED)}}
    groups = [
        say(
            "“{group}” bears {times:.2f} times its share.",
            group=group_title(group, say),
            times=group["burden"],
        )
        for group in rule.get("groups", [])
    ]
    return " ".join([say.note(rule), *groups])


def _how_full(name: str, figures: dict[str, float], say: Language) -> str:
    now = figures["enrolment"]
    before = figures["enrolment_before"]
    # Under one student more can break the rule, and rounding would hide it.
    spec = ",.1f" if 0 < abs(now - before) < 1 else ",.0f"
    values = {"school": name, "students": say.format_field(now, spec), "seats": figures["capacity"]}
    if now == before:
        return say("{school} ({students} students for {seats:,.0f} seats)", **values)
    return say(
        "{school} ({students} students for {seats:,.0f} seats; {before} without the plan)",
        before=say.format_field(before, spec),
        **values,
    )
