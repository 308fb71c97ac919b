"""What there is to say about each change on its own page, in the report and in the atlas."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.findings import listing
from schoolloc_gis.outputs import affected, firmness, wording
from schoolloc_gis.outputs.changes import all_moves, changed_rows
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, all_plans

_SCHOOLS_LISTED = 5
_ZONES_LISTED = 4


@dataclass(frozen=True)
class Brief:
    """One change.

    Attributes:
        number: Its number on maps and in tables.
        row: Its school's row in the plan's layer.
        title: What is to be done.
        facts: Its main figures, each with its label.
        moves: The largest moves from or to it, as in `all_moves`.
        partners: The cells of a table of the schools at their other ends.
        remark: The schools named to receive its students, and what that table leaves out.
        zone_rows: The rows of the zones that send most students to it.
        zones: The cells of a table of those.
        doubts: How sure the advice is.
        building: A line on the building's condition and repairs, or "" if neither is given.
        families: What it does to trips and to choice, or "" if that is unknown.
        mix_headings: The columns of `mix`.
        mix: For a closure, the cells of a table of its receiving schools' mix, before and after.
    """

    number: int
    row: int
    title: str
    facts: list[tuple[str, str]]
    moves: pd.DataFrame
    partners: list[list[str]]
    remark: str
    zone_rows: list[int]
    zones: list[list[str]]
    doubts: list[str]
    building: str
    families: str
    mix_headings: list[str]
    mix: list[list[str]]


def briefed_plans(result: Result) -> list[str]:
    """The plans that get briefs. A trade-off has too many; `evaluate --plan` briefs any one."""
    names = [] if "tradeoff" in result.summary else result.summary["scenarios"]
    return [name for name in names if len(changed_rows(result.layers[f"{name}_schools"]))]


def partner_headings(say: Language) -> list[str]:
    """The columns of `Brief.partners`."""
    return [
        say("School"),
        say("Students"),
        say("Their trip, minutes"),
        say("Seats"),
        say("How full it is"),
    ]


def zone_headings(say: Language) -> list[str]:
    """The columns of `Brief.zones`."""
    return [
        say("Zone"),
        say("Students at this school"),
        say("Average trip, minutes"),
        say("Gain or loss"),
    ]


def list_briefs(result: Result, name: str, say: Language) -> list[Brief]:
    """A brief for each of a plan's changes."""
    plan = all_plans(result)[name]
    layer = result.layers[f"{name}_schools"]
    schools, zones = (
        pd.DataFrame(each).drop(columns="geometry", errors="ignore").to_dict("records")
        for each in (layer, result.layers[f"{name}_zones"])
    )
    moves = all_moves(result, name)
    zone_row = {zone["id"]: row for row, zone in enumerate(zones)}
    intakes = {
        is_growing: _intakes(result.layers[f"{own}_flows"])
        for is_growing, own in ((True, name), (False, plan["compared_with"]))
    }
    names = {school["id"]: school["name"] for school in schools}
    briefs = []
    for number, row in enumerate(changed_rows(layer).tolist(), 1):
        school = schools[row]
        is_growing = school["action"] in ("open", "grow")
        own, other = ("target", "source") if is_growing else ("source", "target")
        movers = moves[moves[own].to_numpy() == row]
        listed = movers.head(_SCHOOLS_LISTED)
        intake = intakes[is_growing].get(school["id"], [])
        receiving = [schools[target] for target in listed["target"]]
        mix_headings, mix = affected.mix_table(plan, receiving, say)
        explained = plan.get("explanations", {}).get(school["id"], {})
        remarks = [_receiving(plan, school["id"], names, say), _remark(school, movers, say)]
        if any(schools[partner].get("seats_assumed") for partner in listed[other]):
            remarks.append(say("≈ marks a school whose seats were not given, and are estimated."))
        briefs.append(
            Brief(
                number,
                row,
                wording.action_title(school, say),
                _facts(school, plan, say),
                listed,
                [
                    _partner(schools[move[other]], move, is_growing, say)
                    for move in listed.to_dict("records")
                ],
                " ".join(filter(None, remarks)),
                [zone_row[zone] for zone, _ in intake],
                [_zone(zones[zone_row[zone]], students, say) for zone, students in intake],
                _doubts(result, plan, school, names, say),
                _building(school, plan, say),
                "" if plan["goal"] == "paper" else wording.two_measures(result, explained, say),
                mix_headings,
                mix if school["action"] == "close" else [],
            )
        )
    return briefs


def _intakes(flows: pd.DataFrame) -> dict[str, list[tuple[str, float]]]:
    """By school: the zones that send it most students."""
    flows = pd.DataFrame(flows.loc[flows["students"] >= 0.5, ["site", "zone", "students"]])
    largest = (
        flows.sort_values("students", ascending=False, kind="stable")
        .groupby("site")
        .head(_ZONES_LISTED)
    )
    intakes: dict[str, list[tuple[str, float]]] = {}
    for site, zone, students in largest.itertuples(index=False):
        intakes.setdefault(site, []).append((zone, students))
    return intakes


def _facts(school: dict[str, Any], plan: dict[str, Any], say: Language) -> list[tuple[str, str]]:
    seats = say("Seats, estimated") if school.get("seats_assumed") else say("Seats")
    years = [str(row["year"]) for row in plan.get("years", [])]
    facts = [
        (
            say("Students in {year}", year=years[-1]) if years else say("Students"),
            say.change(school["enrolment_before"], school["enrolment"]),
        ),
        (seats, say.change(school["capacity_before"], school["capacity"])),
    ]
    if abs(school["roll"] - school["enrolment_before"]) >= 0.5:
        facts.insert(0, (say("Roll today"), say.format_field(school["roll"], ",.0f")))
    saving = school.get("saving", school.get("undo_cost", np.nan))
    loss = school.get("cost_to_families", np.nan)
    if not np.isnan(saving):
        facts.append(
            (say("Saves a year") if saving >= 0 else say("Costs a year"), say.money(abs(saving)))
        )
    if not np.isnan(loss) and plan["goal"] != "paper":
        label = say("Costs families a year") if loss >= 0 else say("Worth to families a year")
        facts.append((label, say.money(abs(loss)) if abs(loss) >= 0.5 else "0"))
    return facts


def _building(school: dict[str, Any], plan: dict[str, Any], say: Language) -> str:
    """The condition and repairs in one line, since more tiles would overflow the page."""
    facts = []
    # A blank may come back from a stored layer as None or NaN.
    if isinstance(condition := school.get("condition"), str) and condition:
        facts.append((say("Condition"), condition))
    if school.get("repairs", 0) > 0:
        links = plan.get("links", {})
        is_moved_into = any(own.get("move_to") == school["id"] for own in links.values())
        is_left = school["action"] == "close" or "move_to" in links.get(school["id"], {})
        label = say("Repairs avoided") if is_left and not is_moved_into else say("Repairs due")
        facts.append((label, say.money(school["repairs"])))
    return " · ".join(say.labelled(*fact) for fact in facts)


def _partner(
    school: dict[str, Any], move: dict[str, Any], is_source: bool, say: Language
) -> list[str]:
    before, after = (
        school[f"enrolment{when}"] / school[f"capacity{when}"]
        if school[f"capacity{when}"]
        else np.nan
        for when in ("_before", "")
    )
    mark = "≈ " if school.get("seats_assumed") else ""
    return [
        say("From {school}", school=school["name"])
        if is_source
        else say("To {school}", school=school["name"]),
        say.format_field(move["students"], ",.0f"),
        say.change(move["minutes_before"], move["minutes"], ".0f"),
        mark + say.change(school["capacity_before"], school["capacity"]),
        mark + say.change(before, after, ".0%"),
    ]


def _zone(zone: dict[str, Any], students: float, say: Language) -> list[str]:
    return [
        zone["name"],
        say.format_field(students, ",.0f"),
        say.change(zone["mean_minutes"] - zone["minutes_change"], zone["mean_minutes"], ".1f"),
        say.format_field(zone["welfare_change"], "+.1f"),
    ]


def _receiving(plan: dict[str, Any], id_: str, names: dict[str, str], say: Language) -> str:
    """The schools that are designated for a closed school's students, or only proposed."""
    links = plan.get("links", {}).get(id_, {})
    if "merge_into" in links:
        return say(
            "{school} merges into {other}.", school=names[id_], other=names[links["merge_into"]]
        )
    hosts = plan.get("explanations", {}).get(id_, {}).get("proposed_receiving", [])
    if named := links.get("receiving"):
        hosts = [named] if named in names else named.split(";")
    listed = listing(names.get(host, host) for host in hosts)
    if links.get("receiving_share"):
        return say(
            "Designated to receive its students: {names}. Up to {share:.0%} are taken to follow, "
            "as far as there are empty seats. The rest choose for themselves.",
            names=listed,
            share=links["receiving_share"],
        )
    if not hosts:
        return ""
    return say(
        "Proposed to receive its students: {names}. The figures do not assume that: all families "
        "choose for themselves.",
        names=listed,
    )


def _remark(school: dict[str, Any], movers: pd.DataFrame, say: Language) -> str:
    listed = movers["students"].head(_SCHOOLS_LISTED).round().sum()
    if school["action"] in ("close", "open"):
        rest = (
            round(school["enrolment_before" if school["action"] == "close" else "enrolment"])
            - listed
        )
    else:
        rest = round(movers["students"].iloc[_SCHOOLS_LISTED:].sum())
    if rest >= 1:
        return say.count(
            rest,
            "{n} more student moves, in smaller groups.",
            "{n:,} more students move, in smaller groups.",
        )
    return "" if len(movers) else say("No student needs to change school.")


def _doubts(
    result: Result,
    plan: dict[str, Any],
    school: dict[str, Any],
    names: dict[str, str],
    say: Language,
) -> list[str]:
    action = plan.get("explanations", {}).get(school["id"], {})
    sentences = []
    if "years" in plan:
        sentences.append(wording.last_year(plan, say))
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
    if "undone" not in action:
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
        say("Where students go is a prediction. Real closures show that it is only partly right.")
    )
    if result.summary["costs_are_placeholders"]:
        sentences.append(
            say("The costs are placeholders, so the sums show only the direction of change.")
        )
    return sentences
