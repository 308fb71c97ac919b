"""What there is to say about each change on its own page, in the report and in the atlas."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.findings import listing
from schoolloc_gis.outputs import affected, level_briefs, spans, wording
from schoolloc_gis.outputs.changes import all_moves, changed_rows, list_changes, weighed
from schoolloc_gis.outputs.doubts import list_doubts
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, all_plans

_SCHOOLS_LISTED = 5
_ZONES_LISTED = 4
_GROWING = ("open", "grow", "add_levels")
_SIZES = ("roll", "enrolment_before", "enrolment", "capacity_before", "capacity")


@dataclass(frozen=True)
class Brief:
    """One change.

    Attributes:
        number: Its number on maps and in tables.
        rows: Its school's row in the plan's layer, or both of a pair.
        title: What is to be done.
        facts: Its main figures, each with its label.
        pair: For a pair, the cells of a table of its two schools.
        teaching: Its levels and classes, and the students of any levels dropped or added, or "".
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
    rows: list[int]
    title: str
    facts: list[tuple[str, str]]
    pair: list[list[str]]
    teaching: str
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


def partner_headings(result: Result, say: Language) -> list[str]:
    """The columns of `Brief.partners`."""
    return [
        say("School"),
        *([say("Levels")] if spans.has_levels(result) else []),
        say("Students"),
        say("Their trip, minutes"),
        say("Seats"),
        say("How full it is"),
    ]


def zone_headings(result: Result, say: Language) -> list[str]:
    """The columns of `Brief.zones`."""
    return [
        wording.zone_heading(result, say),
        say("Students at this school"),
        say("Average trip, minutes"),
        say("Gain or loss"),
    ]


def list_briefs(result: Result, name: str, say: Language) -> list[Brief]:
    """A brief for each of a plan's changes.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    layer = result.layers[f"{name}_schools"]
    schools = _records(layer)
    zones = _records(result.layers[f"{name}_zones"])
    moves = all_moves(result, name)
    zone_row = {zone["id"]: row for row, zone in enumerate(zones)}
    intakes_before = _intakes(result.layers[f"{plan['compared_with']}_flows"])
    intakes_after = _intakes(result.layers[f"{name}_flows"])
    names = {school["id"]: school["name"] for school in schools}
    by_id = {school["id"]: school for school in schools}
    briefs = []
    for number, rows in enumerate(list_changes(layer), 1):
        own = [schools[row] for row in rows]
        school = weighed(own)
        is_pair = len(rows) > 1
        movers = _movers(moves, rows, school["action"])
        listed = movers.head(_SCHOOLS_LISTED)
        intakes = intakes_after if school["action"] in _GROWING else intakes_before
        # A pair's page has a table of its two schools where the table of zones would be.
        intake = [] if is_pair else intakes.get(school["id"], [])
        receiving = [schools[target] for target in listed["target"]]
        mix_headings, mix = affected.mix_table(plan, receiving, say)
        explained = plan.get("explanations", {}).get(school["id"], {})
        remarks = [
            _receiving(plan, school["id"], names, say),
            _seats_needed(plan, school["id"], by_id, say),
            _remark(school, movers, say),
        ]
        teaching = level_briefs.teaching(result, name, own, say) if "levels" in school else ""
        families = "" if plan["goal"] == "paper" else wording.two_measures(result, explained, say)
        ends = [(move, _far_end(move, rows)) for move in listed.to_dict("records")]
        shown = [schools[end] for _, end in ends]
        if is_pair:
            shown += own
        if any(each.get("seats_assumed") for each in shown):
            remarks.append(say("≈ marks a school whose seats were not given, and are estimated."))
        briefs.append(
            Brief(
                number=number,
                rows=rows,
                title=wording.action_title(result, name, own, say),
                facts=_facts(own, plan, say),
                pair=[level_briefs.pair_cells(each, say) for each in own if is_pair],
                teaching=teaching,
                moves=listed,
                partners=[_partner(schools, move, end, is_pair, say) for move, end in ends],
                remark=" ".join(filter(None, remarks)),
                zone_rows=[zone_row[zone] for zone, _ in intake],
                zones=[_zone(zones[zone_row[zone]], students, say) for zone, students in intake],
                doubts=list_doubts(result, plan, school, names, say),
                building="" if is_pair else _building(school, plan, say),
                families=families,
                mix_headings=mix_headings,
                mix=mix if school["action"] == "close" else [],
            )
        )
    return briefs


def _records(layer: pd.DataFrame) -> list[dict[str, Any]]:
    return pd.DataFrame(layer).drop(columns="geometry", errors="ignore").to_dict("records")


def _movers(moves: pd.DataFrame, rows: list[int], action: str) -> pd.DataFrame:
    """A change's moves, largest first: in for what grows, out for what shrinks, or both."""
    is_out = np.isin(moves["source"].to_numpy(), rows)
    is_in = np.isin(moves["target"].to_numpy(), rows)
    if action == "change_levels":
        return moves[is_out | is_in]
    return moves[is_in if action in _GROWING else is_out]


def _far_end(move: dict[str, Any], rows: list[int]) -> int:
    """The school at the other end of one of a change's moves."""
    return move["target"] if move["source"] in rows else move["source"]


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


def _facts(own: list[dict[str, Any]], plan: dict[str, Any], say: Language) -> list[tuple[str, str]]:
    school = weighed(own) | {column: sum(each[column] for each in own) for column in _SIZES}
    is_assumed = any(each.get("seats_assumed") for each in own)
    seats = say("Seats, estimated") if is_assumed else say("Seats")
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
    if not np.isnan(school.get("added", np.nan)):
        facts.append((say("Children newly within reach"), say.people(school["added"])))
    return facts + wording.action_sums(school, say, with_families=plan["goal"] != "paper")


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
    schools: list[dict[str, Any]], move: dict[str, Any], end: int, is_pair: bool, say: Language
) -> list[str]:
    """The cells of one move, with the figures of the school at one `end` of it."""
    school = schools[end]
    is_source = end == move["source"]
    if is_pair:
        source = schools[move["source"]]["name"]
        way = say("To {school}, from {other}", school=school["name"], other=source)
    elif is_source:
        way = say("From {school}", school=school["name"])
    else:
        way = say("To {school}", school=school["name"])
    # The levels that the school has while these students attend it.
    levels = [school["levels_before" if is_source else "levels"]] if "levels" in school else []
    before = _fullness(school["enrolment_before"], school["capacity_before"])
    after = _fullness(school["enrolment"], school["capacity"])
    mark = "≈ " if school.get("seats_assumed") else ""
    return [
        way,
        *levels,
        say.format_field(move["students"], ",.0f"),
        say.change(move["minutes_before"], move["minutes"], ".0f"),
        mark + say.change(school["capacity_before"], school["capacity"]),
        mark + say.change(before, after, ".0%"),
    ]


def _fullness(students: float, seats: float) -> float:
    return students / seats if seats else np.nan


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
    hosts = _named_hosts(links, names) or hosts
    listed = listing(names.get(host, host) for host in hosts)
    if links.get("receiving_share"):
        return say(
            "Designated to receive its students: {names}. Up to {share:.0%} are taken to follow, "
            "as far as the known seats allow. The rest choose for themselves.",
            names=listed,
            share=links["receiving_share"],
        )
    hands_zones_on = any("takes_zones" in own for own in plan.get("links", {}).values())
    if hosts and (hands_zones_on or plan.get("boundaries", {}).get("is_strict")):
        return say("Its zones join the boundaries of other schools.")
    if not hosts:
        return ""
    return say(
        "Proposed to receive its students: {names}. The figures do not assume that: all families "
        "choose for themselves.",
        names=listed,
    )


def _named_hosts(links: dict[str, Any], ids: Container[str]) -> list[str]:
    named = links.get("receiving")
    if not named:
        return []
    return [named] if named in ids else named.split(";")


def _seats_needed(
    plan: dict[str, Any], id_: str, schools: dict[str, dict[str, Any]], say: Language
) -> str:
    """The seats that a closed school's receiving schools need, where theirs are only estimated."""
    links = plan.get("links", {}).get(id_, {})
    if not links.get("receiving_share"):
        return ""
    hosts = [schools[host] for host in _named_hosts(links, schools) if host in schools]
    return " ".join(
        say(
            "{school} would need {seats:,.0f} seats. Check that it has them.",
            school=host["name"],
            seats=host["enrolment"],
        )
        for host in hosts
        if host.get("seats_assumed") and round(host["enrolment"]) > host["capacity"]
    )


def _remark(school: dict[str, Any], movers: pd.DataFrame, say: Language) -> str:
    listed = movers["students"].head(_SCHOOLS_LISTED).round().sum()
    if school["action"] == "close":
        rest = round(school["enrolment_before"]) - listed
    elif school["action"] == "open":
        rest = round(school["enrolment"]) - listed
    else:
        rest = round(movers["students"].iloc[_SCHOOLS_LISTED:].sum())
    if rest >= 1:
        return say.count(
            rest,
            "{n} more student moves, in smaller groups.",
            "{n:,} more students move, in smaller groups.",
        )
    return "" if len(movers) else say("No student needs to change school.")
