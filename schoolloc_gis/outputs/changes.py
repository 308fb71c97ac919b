"""A plan's changes, in the order in which maps, tables and briefs number them, and who moves."""

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Ints
from schoolloc_gis.outputs import symbols
from schoolloc_gis.result import Result, all_plans

_MOST_ARROWS = 90
_ARROWS_PER_SCHOOL = 3


def changed_rows(schools: pd.DataFrame) -> Ints:
    """The rows of the schools that change: closures first; of each kind the soonest and largest."""
    kind = pd.Index(list(symbols.CHANGES)).get_indexer(schools["action"])
    students, seats = (
        (schools[name] - schools[f"{name}_before"]).abs().round(3)
        for name in ("enrolment", "capacity")
    )
    size = np.where(schools["action"].isin(symbols.MAJOR), students, seats)
    order = np.lexsort((-size, schools.get("year", 0 * size), kind))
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
