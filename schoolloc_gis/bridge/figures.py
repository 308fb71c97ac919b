"""A what-if plan in figures: a few for the whole, and a row for each school."""

from typing import Any

import numpy as np

from schoolloc_gis.arrays import ratio
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.problem.model import SOLVE_ERROR


def key_figures(plan: dict[str, Any], outcome: Outcome, say: Language) -> dict[str, str]:
    """The figures by which plans are compared, as text. The plugin has their labels.

    Args:
        plan: The plan's summary.
        outcome: The solved plan, in its last year.
        say: The reader's language.
    """
    fill = ratio(outcome.state.enrolment, outcome.seats)
    fill = fill[np.isfinite(fill) & (outcome.spans != 0)]
    if "boundaries" in plan and plan["boundaries"]["schools_counted"]:
        # As in the report, a school with no boundary is left out.
        fill = np.array([plan["boundaries"][key] for key in ("least_fill", "most_fill")])
    shares = [say.format_field(end(fill), ".0%") for end in (np.min, np.max)] if len(fill) else []
    broken = ", ".join(dict.fromkeys(rule["rule"] for rule in plan["rules_broken"]))
    figures = {
        "schools": say.format_field(plan["open_schools"], ",.0f"),
        "moved": say.format_field(plan["displaced"], ",.0f"),
        "minutes": say.format_field(plan["mean_minutes"], ".1f"),
        "cost": say.money(plan["cost"]),
        "fullness": "\N{EN DASH}".join(shares),
        "unseated": say.format_field(plan["above_capacity"], ",.0f"),
        "rules": say.rules(broken) if broken else "",
    }
    if "boundaries" in plan:
        figures["reassigned"] = say.format_field(plan["reassigned"], ",.0f")
        if plan["boundaries"]["is_strict"]:
            del figures["moved"]  # just those who are reassigned
    if outcome.study.zoned_site is not None and outcome.study.zones_per_area > 1:
        figures["split_feeders"] = str(len(plan["boundaries"]["split_feeders"]))
    return figures


def school_rows(
    plan: dict[str, Any], outcome: Outcome, names: list[str], say: Language
) -> list[dict[str, Any]]:
    """Each site's state, and for the table its students, seats and fullness before and after.

    Args:
        plan: The plan's summary.
        outcome: The solved plan, in its last year.
        names: By site: what readers call it.
        say: The reader's language.
    """
    sites = outcome.study.sites
    both = (outcome.before, outcome)
    students = np.array([own.state.enrolment for own in both]).T
    seats = np.array([own.seats for own in both]).T
    fill = ratio(students, seats)
    least, most = outcome.case.scenario.fill or (0, 1)
    margin = ratio(SOLVE_ERROR, seats[:, 1])
    is_out_of_range = (fill[:, 1] < least - margin) | (fill[:, 1] > most + margin)

    rows = []
    for site, id_ in enumerate(sites.ids):
        school = plan["schools"][id_]
        rows.append(
            {
                "id": id_,
                "name": names[site],
                "type": school["type"],
                "levels": school.get("levels", ""),
                "locked": bool(sites.is_locked[site]),
                "capacity_before": seats[site, 0],
                "capacity": seats[site, 1],
                "enrolment_before": students[site, 0],
                "enrolment": students[site, 1],
                "is_out_of_range": bool(is_out_of_range[site]),
                "cells": [
                    say.change(students[site, 0], students[site, 1], ",.0f"),
                    say.change(seats[site, 0], seats[site, 1], ",.0f"),
                    say.change(fill[site, 0], fill[site, 1], ".0%"),
                ],
            }
        )
    return sorted(rows, key=lambda row: row["name"])
