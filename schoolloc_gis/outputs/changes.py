"""A plan's changes, in the order in which maps, tables and briefs number them, and who moves."""

from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Ints
from schoolloc_gis.outputs import symbols
from schoolloc_gis.result import Result, all_plans

_MOST_ARROWS = 90
_ARROWS_PER_SCHOOL = 3


def list_changes(schools: pd.DataFrame) -> list[list[int]]:
    """The rows of each change: one school's, or both of a pair, with the lower levels first."""
    rows = _in_order(schools).tolist()
    if not (schools["action"] == "pair").any():
        return [[row] for row in rows]
    partner = pd.Index(schools["id"]).get_indexer(schools["paired_with"]).tolist()
    lowest = (schools.filter(regex="^level_").to_numpy() > 0).argmax(axis=1)
    changes = dict.fromkeys(frozenset({row, partner[row]} - {-1}) for row in rows)
    return [sorted(own, key=lambda row: (lowest[row], row)) for own in changes]


def changed_schools(schools: pd.DataFrame) -> list[list[dict[str, Any]]]:
    """As `list_changes`, with each row's content."""
    changes = list_changes(schools)
    rows = [row for own in changes for row in own]
    records = iter(pd.DataFrame(schools).iloc[rows].to_dict("records"))
    return [[next(records) for _ in own] for own in changes]


def change_numbers(schools: pd.DataFrame) -> dict[int, int]:
    """By row, in order: the number of each school's change. The two of a pair share one."""
    return {row: number for number, own in enumerate(list_changes(schools), 1) for row in own}


def changed_rows(schools: pd.DataFrame) -> Ints:
    """The rows of the schools that change, in the order of their numbers."""
    return np.array(list(change_numbers(schools)), np.int64)


def weighed(own: list[dict[str, Any]]) -> dict[str, Any]:
    """The school whose figures stand for a change. Each of a pair has those of both, or none."""
    return next((school for school in own if pd.notna(school.get("saving"))), own[0])


def _in_order(schools: pd.DataFrame) -> Ints:
    """The rows that change: closures first, and within each kind the soonest and largest."""
    kind = pd.Index(list(symbols.CHANGES)).get_indexer(schools["action"])
    students = (schools["enrolment"] - schools["enrolment_before"]).abs().round(3)
    seats = (schools["capacity"] - schools["capacity_before"]).abs().round(3)
    size = np.where(schools["action"].isin(symbols.MAJOR + symbols.SPAN_CHANGES), students, seats)
    all_alike = pd.Series(np.zeros(len(schools)))
    build_order = schools.get("build_order", all_alike).fillna(0)
    year = schools.get("year", all_alike)
    order = np.lexsort((-size, build_order, year, kind))
    return order[kind[order] >= 0]


def all_moves(result: Result, name: str) -> pd.DataFrame:
    """A plan's moves, largest first, with the rows of their schools as `source` and `target`."""
    moves = result.layers.get(f"{name}_moves")
    if moves is None:  # as in a result of format 1, which has only those from closed schools
        rows = [
            (id_, other, students, np.nan, np.nan, rank)
            for id_, action in all_plans(result)[name].get("explanations", {}).items()
            for rank, (other, students) in enumerate(action.get("students_go_to", {}).items(), 1)
        ]
        numbers = dict.fromkeys(("students", "minutes_before", "minutes", "rank"), float)
        moves = pd.DataFrame(rows, columns=["from_site", "to_site", *numbers]).astype(numbers)
    row = pd.Index(result.layers[f"{name}_schools"]["id"]).get_indexer
    return pd.DataFrame(moves).assign(source=row(moves["from_site"]), target=row(moves["to_site"]))


def arrows_per_school(moves: pd.DataFrame) -> int:
    """How many of a school's moves are drawn: fewer, where they would bury the map."""
    return int(np.clip(_MOST_ARROWS // max((moves["rank"] == 1).sum(), 1), 1, _ARROWS_PER_SCHOOL))


def main_moves(result: Result, name: str) -> pd.DataFrame:
    """The moves that get an arrow."""
    moves = all_moves(result, name)
    return moves[
        (moves["rank"] <= arrows_per_school(moves))
        & (moves["students"] >= symbols.min_flow(result))
    ]
