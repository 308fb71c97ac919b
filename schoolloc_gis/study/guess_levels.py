"""The lines that `init` writes for the levels of a file of schools."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import tomlkit

from schoolloc_gis.findings import listing
from schoolloc_gis.study.found_levels import FoundLevels, find_levels, span_columns
from schoolloc_gis.study.readers.grade_columns import AGE_IN_GRADE_0, ages_in, holds_ages
from schoolloc_gis.study.readers.table import Table

_CELLS_NAMED = 5


@dataclass(frozen=True)
class LevelLines:
    """What a first study file says of levels.

    Attributes:
        lines: What ends `[schools]`, and any `[levels]` after it.
        are_used: Whether they state levels, and do not only offer them.
        rolls: The columns of rolls by grade or level that they put to use.
    """

    lines: list[str] = field(default_factory=list)
    are_used: bool = False
    rolls: list[str] = field(default_factory=list)


def level_lines(schools: Table, students: Sequence[str]) -> LevelLines:
    """The lines for some schools. Schools that all have one span need none.

    Args:
        schools: The rows that the study keeps.
        students: The zones' columns of students, whose names may give their ages.
    """
    found = find_levels(schools)
    if found is None:
        return LevelLines()
    own, levels = found.lines()
    if own:
        own[0] += f"  # {_meaning(found)}"
    if "grades" in found.schools:
        own += _stated_spans(schools)
    heading = f"[levels]  # {_meaning_of_levels(found)}"
    lines = [*own, "", heading, *levels] if levels else own
    ages = ages_in(students)
    if ages is None or _covers(ages, found.ages):
        return LevelLines(lines, True, found.columns if found.parts else [])
    offered = [f"# {line}" if line else "" for line in lines]
    return LevelLines([*_advice(found, ages), *offered])


def _meaning(found: FoundLevels) -> str:
    if found.parts:
        return "guessed: rolls by grade. A student attends only a school with their grade"
    if found.unreadable:
        cells = listing((repr(cell) for cell in sorted(set(found.unreadable))), _CELLS_NAMED)
        return f"CORRECT or clear the cells that name no grades: {cells}"
    return f"guessed: the {'ages' if holds_ages(found.columns) else 'grades'} that each teaches"


def _meaning_of_levels(found: FoundLevels) -> str:
    if found.parts:
        return "guessed: rolls by level. CHECK how many grades each has"
    return "guessed: cut where the schools' spans are"


def _stated_spans(schools: Table) -> list[str]:
    """Beside rolls, spans tell an empty grade from one that is not taught."""
    options = [own for own in span_columns(schools) if not holds_ages(own)]
    if not options:
        return []
    line = f"levels = {_as_value(options[0])}"
    if len(options) == 1:
        return [f"{line}  # guessed: the grades that each teaches, even if one is empty"]
    others = listing(" and ".join(own) for own in options[1:])
    return [f"# {line}  # if it holds the grades that each teaches today; or {others}"]


def _covers(counted: range, taught: range) -> bool:
    """Whether zones count the ages that are taught, to within a year at each end."""
    # Few count the children of a nursery class.
    youngest = max(taught.start, AGE_IN_GRADE_0)
    return counted.start <= youngest + 1 and counted.stop >= taught.stop - 1


def _advice(found: FoundLevels, ages: range) -> list[str]:
    counted = f"{ages[0]} to {ages[-1]}"
    taught = f"{found.ages[0]} to {found.ages[-1]}"
    lines = [f"# CHECK: the zones count ages {counted}, but the schools teach about {taught}."]
    within = [
        column
        for part in found.parts
        for column in part.columns
        if part.first_grade + part.grades // 2 + AGE_IN_GRADE_0 in ages
    ]
    if within:
        key = "grades" if "grades" in found.schools else "enrolment"
        lines.append(
            f"# To plan for those ages alone, keep their schools with the filter, and set {key} = "
            + _as_value(within)
        )
    return [*lines, "# To plan for all ages, count them all in the zones, and use these lines:"]


def _as_value(columns: list[str]) -> str:
    return tomlkit.item(columns if len(columns) > 1 else columns[0]).as_string()
