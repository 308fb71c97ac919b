"""A plan's figures and rules in plain sentences."""

import math
from typing import Any

from schoolloc_gis.outputs import spans
from schoolloc_gis.outputs.boundaries.words import deeds, fill_ranges
from schoolloc_gis.outputs.changes import changed_schools
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.symbols import SPAN_CHANGES
from schoolloc_gis.result import Result, all_plans, has_no_advice, only_rezones, students_placed
from schoolloc_gis.search.problem.goals import GOALS
from schoolloc_gis.search.problem.rules import RULES

_NAMED = 4
_OSM_CREDIT = "© OpenStreetMap contributors"


def headline(result: Result, name: str, say: Language) -> str:
    """What a plan does, in one sentence.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    done = dict.fromkeys(SPAN_CHANGES, 0) | plan["actions"]
    if plan["compared_with"] == name:
        schools = say.count(plan["open_schools"], "{n} school", "{n:,} schools")
        return say(
            "{students:,.0f} students attend {schools}.",
            students=students_placed(plan),
            schools=schools,
        )
    if has_no_advice(plan):
        return say("No advice yet: the search was cut short.")
    phrases = {
        "close": say.count(done["close"], "close {n} school", "close {n:,} schools"),
        "open": say.count(done["open"], "open {n} new school", "open {n:,} new schools"),
        "pair": say.count(
            done["pair"] // 2, "form {n} pair of schools", "form {n:,} pairs of schools"
        ),
        "drop_levels": say.count(
            done["drop_levels"], "drop levels at {n} school", "drop levels at {n:,} schools"
        ),
        "add_levels": say.count(
            done["add_levels"], "add levels at {n} school", "add levels at {n:,} schools"
        ),
        "change_levels": say.count(
            done["change_levels"], "change levels at {n} school", "change levels at {n:,} schools"
        ),
        "grow": say.count(done["grow"], "enlarge {n} school", "enlarge {n:,} schools"),
        "shrink": say.count(
            done["shrink"], "make {n} school smaller", "make {n:,} schools smaller"
        ),
    }
    parts = [phrase for action, phrase in phrases.items() if done[action]]
    if moves := sum("move_to" in links for links in plan.get("links", {}).values()):
        parts.append(say.count(moves, "move {n} school", "move {n:,} schools"))
    parts += deeds(result, name, say)
    if not parts:
        return say("Change nothing.") if "search" in plan else say("Keep every school as it is.")
    text = _joined(parts, say)
    text = f"{text[0].upper()}{text[1:]}"
    years = sorted({str(school["year"]) for school in plan["schools"].values() if "year" in school})
    if len(years) > 1:
        return say("{what}, from {first} to {last}.", what=text, first=years[0], last=years[-1])
    if years:
        return say("{what}, in {first}.", what=text, first=years[0])
    return f"{text}."


def action_title(
    result: Result, name: str, own: list[dict[str, Any]], say: Language, *, with_year: bool = True
) -> str:
    """What one change of a plan does.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        own: The changed school's row in the plan's layer, or both rows of a pair.
        say: The reader's language.
        with_year: Whether to say in which year, if the plan has years.
    """
    if len(own) > 1:
        title = spans.pair_title(own[0], own[1], say)
    elif own[0]["action"] in SPAN_CHANGES:
        title = spans.title(result, name, own[0], say)
    else:
        title = _plain_title(own[0], say)
    if own[0]["action"] == "open" and spans.has_levels(result):
        levels = spans.before_and_after(result, name, own[0]["id"])[1]
        title = say("{what}, for {levels}", what=title, levels=spans.phrase(result, levels, say))
    if not with_year or "year" not in own[0]:
        return title
    years = sorted({f"{school['year']:.0f}" for school in own})
    return say("{what}, in {year}", what=title, year=_joined(years, say))


def _plain_title(school: dict[str, Any], say: Language) -> str:
    values = {
        "school": school["name"],
        "seats": abs(school["capacity"] - school["capacity_before"]),
    }
    return {
        "close": say("Close {school}", **values),
        "open": say("Open {school}, with {seats:,.0f} seats", **values),
        "grow": say("Add {seats:,.0f} seats at {school}", **values),
        "shrink": say("Give up {seats:,.0f} seats at {school}", **values),
    }[school["action"]]


def action_sums(
    school: dict[str, Any], say: Language, *, with_families: bool
) -> list[tuple[str, str]]:
    """What one change saves and what it costs families, each with its label, if they are known.

    Args:
        school: The row, in the plan's layer, that has the change's figures.
        say: The language.
        with_families: Whether the plan's goal counts the cost to families.
    """
    sums = []
    saving = school.get("saving", school.get("undo_cost", math.nan))
    loss = school.get("cost_to_families", math.nan)
    if not math.isnan(saving):
        label = say("Saves a year") if saving >= 0 else say("Costs a year")
        sums.append((label, say.money(abs(saving))))
    if with_families and not math.isnan(loss):
        label = say("Costs families a year") if loss >= 0 else say("Worth to families a year")
        sums.append((label, say.money(abs(loss)) if abs(loss) >= 0.5 else "0"))
    return sums


def _joined(parts: list[str], say: Language) -> str:
    if len(parts) == 1:
        return parts[0]
    return say("{first} and {last}", first=", ".join(parts[:-1]), last=parts[-1])


def named_changes(result: Result, name: str, say: Language) -> list[str]:
    """The first few changes of a plan, and how many more there are.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    changes = changed_schools(result.layers[f"{name}_schools"])
    titles = [action_title(result, name, own, say) for own in changes[:_NAMED]]
    unnamed = len(changes) - _NAMED
    if unnamed > 0:
        titles.append(say.count(unnamed, "and {n} more change", "and {n:,} more changes"))
    return titles


def changes_by_year(result: Result, name: str, say: Language) -> dict[int, list[str]]:
    """The titles of each year's changes. A pair that takes two steps is told in both.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    titles: dict[int, list[str]] = {}
    for own in changed_schools(result.layers[f"{name}_schools"]):
        for year in dict.fromkeys(school["year"] for school in own):
            due = [school for school in own if school["year"] == year]
            title = action_title(result, name, due, say, with_year=False)
            titles.setdefault(int(year), []).append(title)
    return titles


def last_year(plan: dict[str, Any], say: Language) -> str:
    """Which of a plan's years its figures describe."""
    return say(
        "These figures are for {year}, against today's schools with that year's students.",
        year=str(plan["years"][-1]["year"]),
    )


def two_measures(result: Result, figures: dict[str, Any], say: Language) -> str:
    """What a plan or an action does to trips and to choice, and which counts. "" if unknown.

    Args:
        result: Gives the measure of welfare.
        figures: A plan's summary, or one of its explanations.
        say: The language.
    """
    by_trips = figures.get("cost_by_trips")
    by_choice = figures.get("cost_by_choice")
    if by_trips is None or by_choice is None or max(abs(by_trips), abs(by_choice)) < 0.5:
        return ""
    trips = say("The longer trips") if by_trips >= 0 else say("The shorter trips")
    choice = say("The lost choice") if by_choice >= 0 else say("The wider choice")
    sentences = [gain_or_cost(trips, -by_trips, say), gain_or_cost(choice, -by_choice, say)]
    if is_prudent(result) and "undone" in figures:
        sentences.append(
            say(
                "They are not added up. The whole plan is charged the worse of the two in each "
                "zone. The figure for families is what this change adds to that charge, so it can "
                "be more or less than either."
            )
        )
    elif is_prudent(result):
        sentences.append(say("They are not added up: in each zone, the worse of the two counts."))
    else:
        sentences.append(say("Only the choice counts, since it includes the trips."))
    return " ".join(sentences)


def is_prudent(result: Result) -> bool:
    """Whether each zone counts the worse of its two changes. Earlier results counted the choice."""
    return result.summary["provenance"]["settings"]["objective"].get("welfare_measure") == "prudent"


def gain_or_cost(part: str, amount: float, say: Language, *, is_yearly: bool = True) -> str:
    """A sentence on one part of a plan's gain.

    Args:
        part: What the sum is for, in the reader's language.
        amount: The gain in the study's currency. A cost is negative.
        say: The reader's language.
        is_yearly: Whether it is for one year, and not for all of a plan's years.
    """
    values = {"part": part, "sum": say.money(abs(amount) if abs(amount) >= 0.5 else 0)}
    if is_yearly and amount > 0:
        return say("{part}: a gain of {sum} a year.", **values)
    if is_yearly:
        return say("{part}: a cost of {sum} a year.", **values)
    if amount > 0:
        return say("{part}: a gain of {sum} over all the years.", **values)
    return say("{part}: a cost of {sum} over all the years.", **values)


def gap(plan: dict[str, Any], say: Language) -> str:
    """How much better than a search's plan the best one could be, or "" if that is unknown."""
    search = plan["search"]
    if search.get("gap") is None:
        return ""
    # At many times the gain, the share tells a reader nothing.
    if search.get("gap_of_gain") is None or search["gap_of_gain"] > 1:
        return say(
            "So no plan can beat it by more than {gap:.2%} of today's cost.", gap=search["gap"]
        )
    return say(
        "So the best possible plan gains at most {share:.1%} more than this one does. That "
        "difference is {gap:.2%} of today's cost.",
        gap=search["gap"],
        share=search["gap_of_gain"],
    )


def is_needed_by_rules(plan: dict[str, Any], action: dict[str, Any]) -> bool:
    """Whether undoing an action would break a rule that its plan keeps."""
    broken = {rule["rule"] for rule in plan["rules_broken"]}
    return not broken.issuperset(action["undone"]["rules_broken"])


def break_even(action: dict[str, Any], say: Language) -> str:
    """At which values of a minute an action is worth doing."""
    value = action["break_even_minute_value"]
    saving = action["saving"]
    if value is None:
        return say("at any value") if _is_always_worth_it(action) else say("not at any value")
    if saving > 0:
        return say("under {high}", high=say.amount(value))
    return say("over {low}", low=say.amount(value))


def when_worth_doing(action: dict[str, Any], minute_value: float, say: Language) -> str:
    """As `break_even`, in sentences that stand alone.

    Args:
        action: One of a plan's explanations.
        minute_value: What the study takes one minute on every trip to be worth, a student a year.
        say: The reader's language.
    """
    value = action["break_even_minute_value"]
    if value is None and _is_always_worth_it(action):
        return say("It is worth doing, whatever value is put on families' time.")
    if value is None:
        return say("On its own it is not worth doing, whatever value is put on families' time.")
    return say(
        "With the rest of the plan unchanged, it is worth doing if one minute on every trip is "
        "valued {limit} a student a year. The study uses {value}.",
        limit=say("under {high}", high=say.money(value))
        if action["saving"] > 0
        else say("over {low}", low=say.money(value)),
        value=say.money(minute_value),
    )


def _is_always_worth_it(action: dict[str, Any]) -> bool:
    return action["saving"] > 0 or (action["saving"] == 0 and action["cost_to_families"] < 0)


def rules(result: Result, name: str, say: Language) -> list[str]:
    """A scenario's rules.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    given = all_plans(result)[name]["rules"]
    sentences = [
        rule.describe(say, given[rule.key]) for rule in RULES if rule.describe and rule.key in given
    ]
    if given.get("shrink") is False:
        sentences.append(say("No school is made smaller."))
    if given.get("spans"):
        sentences.append(spans.rule(result, given["spans"], say))
    for group, share in given.get("subsidy", {}).items():
        modes = ", ".join(say.mode(mode).lower() for mode in given.get("subsidy_modes", []))
        sentences.append(
            say(
                "{share:.0%} of travel costs ({modes}) are paid for the group “{group}”.",
                share=share,
                modes=modes or say("all modes"),
                group=say.group(group),
            )
        )
    if "max_yearly_investment" in given:
        sentences.append(
            say(
                "One year's changes cost at most {sum}.",
                sum=say.money(given["max_yearly_investment"]),
            )
        )
    if lead := given.get("lead_years"):
        sentences.append(
            say.count(
                lead,
                "No school opens or grows in the first year.",
                "No school opens or grows in the first {n} years.",
            )
        )
    if given.get("keep"):
        sentences.append(say("The changes in {file} were decided beforehand.", file=given["keep"]))
    if given.get("locked") or given.get("allowed_types"):
        sentences.append(say("Some sites are locked or limited."))
    if given.get("students") or "growth" in given:
        sentences.append(
            say("It is compared with today's schools under the same, changed, number of students.")
        )
    return sentences


def key_figures(result: Result, name: str, say: Language) -> str:
    """A map's subtitle.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    parts = [
        say.count(plan["open_schools"], "{n} school", "{n:,} schools"),
        say("average trip {minutes:.1f} min", minutes=plan["mean_minutes"]),
        say("{sum} a year", sum=say.money(plan["cost"])),
    ]
    if plan["compared_with"] != name:
        parts[-1] += say(" ({change:+.1%})", change=plan["terms"]["cost"])
        if only_rezones(plan):
            parts[-1] = say("{range} full", range=fill_ranges(result, name, say)[1])
        if plan.get("years"):
            parts.insert(0, str(plan["years"][-1]["year"]))
    return "  ·  ".join(parts)


def credit(result: Result, say: Language) -> str:
    """Whom a map credits, and that its trips are modelled."""
    parts = [say("Trips are modelled, not counted."), result.summary["credit"]]
    if result.summary["travel"]["from_openstreetmap"] and "OpenStreetMap" not in parts[1]:
        parts.append(say("Roads: {credit}.", credit=_OSM_CREDIT))
    if result.summary["travel"]["source"] == "straight lines":
        parts.append(say("Travel times come from straight lines, not roads."))
    if result.summary["travel"]["source"] == "terrain":
        parts.append(say("Trips on foot and by bicycle cross the terrain."))
    return " ".join(filter(None, [around_schools(result, say), *parts]))


def has_no_zones(result: Result) -> bool:
    """Whether a study has only a register, so that its zones are the land around each school."""
    return result.summary.get("students_around_schools", False)


def around_schools(result: Result, say: Language) -> str:
    """What every output of a study with no zones must say, or else ""."""
    if not has_no_zones(result):
        return ""
    return say(
        "Each school's students are taken to live around it. The areas are not real zones, and "
        "real trips are likely to be longer."
    )


def zone_heading(result: Result, say: Language) -> str:
    """The heading of a table's column of zones."""
    return say("Taken to live") if has_no_zones(result) else say("Zone")


def type_label(result: Result, kind: str, say: Language, *, is_range: bool = True) -> str:
    """A type's name and seats, or where schools have their own sizes the range it stands for.

    Args:
        result: Has the study's types.
        kind: The type's name.
        say: The reader's language.
        is_range: Whether to give a range, where schools have their own sizes.
    """
    settings = result.summary["provenance"]["settings"]
    seats = settings["types"][kind]["capacity"]
    names = list(settings["types"])
    if is_range and settings["schools"].get("classroom"):
        if kind == names[-1] and len(names) > 1:
            seats = settings["types"][names[-2]]["capacity"]
            return say("{type}, over {seats:,.0f}", type=say.word(kind), seats=seats)
        return say("{type}, up to {seats:,.0f}", type=say.word(kind), seats=seats)
    return say("{type}, {seats:,.0f} seats", type=say.word(kind), seats=seats)


def goal(result: Result, name: str, say: Language) -> str:
    """What a plan's goal weighs.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    weights = result.summary["provenance"]["settings"]["objective"]
    return GOALS[all_plans(result)[name]["goal"]].describe(say, weights)


def table_4_note(say: Language) -> str:
    """Why the paper's change in travel time is not the usual percentage."""
    return say(
        "As in the paper, the change in travel time is divided by the new average trip, not by "
        "today's: from 10 to 20 minutes is +50%."
    )
