"""Who is affected by a plan, as tables and sentences. Earlier results have none of the figures."""

from typing import Any

import pandas as pd

from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, all_plans
from schoolloc_gis.study.readers.study_file import assignment
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.student_groups import NOT_GIVEN

UNDUE_BURDEN = 1.5
"""A group's share of the closed schools' students, over its share of all, that gets a warning."""
_ENOUGH_STUDENTS = 20  # of the group, in closed schools; a few families can make any ratio large
_MIX_COLUMNS_SHOWN = 5


def impact_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables `impact` and `school_mix`, where they have any rows."""
    impact = []
    mix = []
    for name, plan in all_plans(result).items():
        impact += [{"scenario": name} | row for row in plan.get("impact", [])]
        mix += _mix_rows(result, name)
    tables = {"impact": impact, "school_mix": mix}
    return {title: pd.DataFrame(rows) for title, rows in tables.items() if rows}


def _mix_rows(result: Result, name: str) -> list[dict[str, Any]]:
    mix = all_plans(result)[name].get("receiving_mix")
    if not mix:
        return []
    schools = result.layers[f"{name}_schools"]
    rows = []
    for school in schools[schools["id"].isin(list(mix["schools"]))].itertuples():
        shares = mix["schools"][school.id]
        for place, group in enumerate(mix["groups"]):
            rows.append(
                {
                    "scenario": name,
                    "id": school.id,
                    "name": school.name,
                    "group": group["group"],
                    "share_before": shares["before"][place],
                    "share": shares["after"][place],
                    "enrolment_before": school.enrolment_before,
                    "enrolment": school.enrolment,
                    "source": group["source"],
                }
            )
    return rows


def group_title(row: dict[str, Any], say: Language) -> str:
    """What readers call a group. The columns and categories of the user's file stay as typed."""
    if row["source"] == "everyone":
        return say("Everyone")
    if row["source"] == "group":
        return say.group(row["group"])
    if row["source"] == "level":
        return say.labelled(say("Level"), row["group"])
    column, _, category = row["group"].rpartition(": ")
    if row["source"] == "category" and category == NOT_GIVEN:
        return say.labelled(column, say("not given"))
    return row["group"]


def shown_rows(plan: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows of a plan's impact, less a study's only group, which is everyone again."""
    rows = plan.get("impact", [])
    if len(plan["groups"]) > 1:
        return rows
    return [row for row in rows if row["source"] != "group"]


def burdened(plan: dict[str, Any], times: float = UNDUE_BURDEN) -> list[dict[str, Any]]:
    """The groups that closures fall on over so many times their share, the worst first.

    A level is no such group: small schools teach the young, and every child passes through each.
    """
    rows = [
        row
        for row in shown_rows(plan)
        if row["source"] != "level"
        and round(row["burden"] or 0, 6) > times
        and row["displaced_from_closed"] >= _ENOUGH_STUDENTS
    ]
    return sorted(rows, key=lambda row: -row["burden"])


def burden_warning(result: Result, name: str, say: Language) -> str:
    """Which groups closures fall on far more than their share, or "" if there are none.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
    """
    plan = all_plans(result)[name]
    rows = burdened(plan)
    # Any closure falls wholly on its own category, which must not hide a need behind it.
    of_students = [row for row in rows if row["source"] != "category"]
    of_schools = [row for row in rows if row["source"] == "category"]
    sentences = [
        say(
            "The closures fall heavily on “{group}”: {closed:.0%} of the closed schools' students, "
            "against {overall:.0%} of all students.",
            group=group_title(row, say),
            closed=row["share_of_closed"],
            overall=row["share_of_all"],
        )
        for row in of_students[:1] + of_schools[:1]
    ]
    if sentences and plan["rules"].get("max_burden", float("inf")) > UNDUE_BURDEN:
        sentences.append(
            say(
                "To search for a plan that limits that, put this whole line under {table} in the "
                "study file, in place of any scenario of that name: {line}",
                table="[scenarios]",
                line=_line_with_burden(result, name),
            )
        )
    return " ".join(sentences)


def _line_with_burden(result: Result, name: str) -> str:
    """A scenario with `max_burden`, in full, since a scenario has only the rules that it states."""
    plan = all_plans(result)[name]
    defaults = Scenario().model_dump(mode="json")
    scenarios = {
        own: {key: value for key, value in rules.items() if value != defaults.get(key)}
        for own, rules in result.summary["provenance"]["settings"].get("scenarios", {}).items()
    }
    alike = [
        own for own, rules in scenarios.items() if rules and rules.keys() == plan["rules"].keys()
    ]
    # A plan that was judged by no scenario starts from the first, which is usually `cautious`.
    choices = [name, plan.get("judged_by") or "", *alike, *scenarios]
    scenario = next((own for own in choices if own in scenarios), name)
    rules = scenarios.get(scenario, plan["rules"]) | {"max_burden": UNDUE_BURDEN}
    rules.pop("safeguards", None)  # its rules are spelt out already
    return assignment(scenario, rules)


def mix_table(
    plan: dict[str, Any], schools: list[dict[str, Any]], say: Language
) -> tuple[list[str], list[list[str]]]:
    """The headings and cells of a table of schools' mix, with as many groups as fit a page.

    Args:
        plan: The plan's summary.
        schools: Rows of its layer. Those that receive no students are left out.
        say: The language.
    """
    mix = plan.get("receiving_mix") or {"groups": [], "schools": {}}
    groups = mix["groups"][:_MIX_COLUMNS_SHOWN]
    cells = []
    for school in schools:
        if shares := mix["schools"].get(school["id"]):
            changes = [
                say.change(shares["before"][place], shares["after"][place], ".1%")
                for place in range(len(groups))
            ]
            cells.append([school["name"], *changes])
    headings = [say("Mix of the receiving school"), *(group_title(row, say) for row in groups)]
    return headings, cells


def plan_mix_table(
    result: Result, name: str, say: Language, most: int
) -> tuple[list[str], list[list[str]]]:
    """As `mix_table`, for the receiving schools of a plan that gain most students.

    Args:
        result: Has the plan's figures and layers.
        name: The plan's key in the summary.
        say: The reader's language.
        most: How many schools to list.
    """
    plan = all_plans(result)[name]
    schools = result.layers[f"{name}_schools"]
    receiving = schools[schools["id"].isin(list(plan.get("receiving_mix", {}).get("schools", {})))]
    gain = (receiving["enrolment"] - receiving["enrolment_before"]).round(3)
    largest = receiving.loc[gain.nlargest(most).index, ["id", "name"]]
    return mix_table(plan, largest.to_dict("records"), say)


def car_travel(plan: dict[str, Any], say: Language) -> str:
    """What a plan does to travel by car, or "" if that is unknown or nothing."""
    added = plan.get("added_car_km")
    if added is None or abs(added) < 0.5:
        return ""
    km = say.people(abs(added))
    if added > 0:
        return say("Students ride {km} km more by car in a year, there and back.", km=km)
    return say("Students ride {km} km less by car in a year, there and back.", km=km)
