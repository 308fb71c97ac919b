"""The lines that `init` writes for schools from OpenStreetMap.

The map has no rolls or costs, and lacks some schools. A search for closures would weigh guessed
savings against guessed students. So all mapped schools are locked, and the scenarios ask only who
lives far from one, which needs no more than their positions and levels.
"""

from collections.abc import Sequence

import pandas as pd

from schoolloc_gis.findings import listing
from schoolloc_gis.study.guess_layers import line
from schoolloc_gis.study.openstreetmap.school_tags import LEVELS
from schoolloc_gis.study.openstreetmap.schools import SOURCE
from schoolloc_gis.study.readers.grade_columns import AGE_IN_GRADE_0, ages_in
from schoolloc_gis.study.settings.defaults import TYPE_SEATS

_SHARE_PER_GRADE = 0.015
_GUESSED_TYPE = "medium"
_WALK_MINUTES = 45
_SECONDARY_WALK_MINUTES = 90
_SCHOOLS_PER_OPENING = 10
_FEWEST_OPENINGS = 2
# A school of unknown levels counts for all, and so would hide the lack of a secondary school.
_KNOWN_FOR_SECONDARY = 0.8


class MappedSchools:
    """The list of mapped schools, and what a study can ask of it.

    Args:
        listed: All that is mapped, from `list_schools`.
        students: The zones' columns of students, whose names may give their ages.

    Attributes:
        used: The rows that count as schools.
        inside: Those of them that are in the place itself.
        levels: The levels whose students are counted.
    """

    def __init__(self, listed: pd.DataFrame, students: Sequence[str] = ()) -> None:
        self._listed = listed
        self.used = listed[listed["use"] == "yes"]
        self.inside = self.used[self.used["inside"] == "yes"]
        self._has_levels = self.used["levels"] != ""
        self.levels = self._counted_levels(ages_in(students))

    @property
    def share_of_people(self) -> float:
        """A guess at the share of all people who are in the grades that are counted."""
        return round(_SHARE_PER_GRADE * self._grade_count(), 3)

    def caution(self) -> str:
        """What readers of the report must know of these schools."""
        if self.used.empty:
            return "OpenStreetMap has no school here, so the plans take it that there is none."
        return (
            "The schools are those on OpenStreetMap, which may lack some: a new school may be "
            "proposed where one stands. No roll is known. Sizes are assumed for "
            f"{self.used['capacity'].isna().sum():,} of the {len(self.used):,} schools, and "
            f"{(~self._has_levels).sum():,} of unknown levels are taken to teach all. So students "
            "by school, seats and costs are rough, and are no ground for closing or resizing one. "
            "The plans show where students live far from a school. A bus may serve them better."
        )

    def tables(self, path: str) -> list[list[str]]:
        """The study's tables from `[schools]` on, given the list's path from the study file."""
        tables = [
            self._school_lines(path),
            self._level_lines(),
            ["[candidates]", line("zones", True, "a new school may open in any zone")],
            [
                "[cover]",
                line("minutes", _WALK_MINUTES, "A GUESS at how far is too far. Plans depend on it"),
                line("mode", "walk", 'or "public", where students go by bus'),
            ],
            self._scenario_lines(),
        ]
        return [lines for lines in tables if lines]

    def _counted_levels(self, ages: range | None) -> list[str]:
        """The levels that some school teaches, less any whose ages the zones do not count."""
        taught = set(";".join(self.used["levels"]).split(";"))
        levels = [name for name in LEVELS if name in taught or "" in taught]
        if ages is None:
            return levels
        middle_age = {name: own[len(own) // 2] + AGE_IN_GRADE_0 for name, own in LEVELS.items()}
        return [name for name in levels if middle_age[name] in ages] or levels

    def _grade_count(self) -> int:
        return sum(len(LEVELS[name]) for name in self.levels)

    def _school_lines(self, path: str) -> list[str]:
        if self.used.empty:
            return ["# CHECK: no school is mapped here. If there are some, add [schools]."]
        reasons = self._listed["left_out_as"].value_counts().drop("", errors="ignore").sort_index()
        left_out = listing(f"{reason} ({count:,})" for reason, count in reasons.items())
        beyond = len(self.used) - len(self.inside)
        private = (self.used["sector"] == "private").sum()
        unsized = self.used["capacity"].isna().sum()
        guessed_size = f"A GUESS: {TYPE_SEATS[_GUESSED_TYPE]} seats where none are mapped"
        return [
            "[schools]",
            "# CHECK this list in QGIS, and add what the map lacks.",
            f"# In the place: {len(self.inside):,}. Beyond it: {beyond:,}. Private: {private:,}.",
            line("path", path),
            line("filter", {"use": {"other_than": "no"}}, f"left out: {left_out or 'none'}"),
            line("default_type", _GUESSED_TYPE, f"{guessed_size} ({unsized:,} schools)"),
            "# No plan may close or resize a school on a guess. To ask that, fill in the columns",
            '# enrolment and capacity, write locked = "not_yours", and delete [scenarios].',
            line("locked", {"source": SOURCE}),
        ]

    def _level_lines(self) -> list[str]:
        if not self._has_levels.any():
            return []
        by_name = (self.used["levels_from"] == "name").sum()
        lines = [
            "[levels]  # CHECK the grades, and each level's share of the students",
            f"# Schools of known levels: {self._has_levels.sum():,}. By name alone: {by_name:,}.",
        ]
        for name, grades in LEVELS.items():
            share = len(grades) / self._grade_count() if name in self.levels else 0
            level = {"grades": len(grades), "share": round(share, 4)}
            if name != "primary":
                level["cover_minutes"] = _SECONDARY_WALK_MINUTES
            lines.append(line(name, level))
        return lines

    def _scenario_lines(self) -> list[str]:
        openings = max(_FEWEST_OPENINGS, round(len(self.inside) / _SCHOOLS_PER_OPENING))
        reach = {"goal": "reach", "max_openings": openings}
        lines = [
            "[scenarios]",
            "# Where would so many new schools bring the most students within [cover] of one?",
        ]
        if not self._has_levels.any():
            return [*lines, line("new_schools", reach)]
        secondary = [name for name in self.levels if name != "primary"]
        if "primary" in self.levels:
            lines.append(line("new_primary", reach | {"spans": ["primary"]}))
        if secondary:
            scenario = line("new_secondary", reach | {"spans": [";".join(secondary)]})
            if "primary" in self.levels and self._has_levels.mean() < _KNOWN_FOR_SECONDARY:
                scenario = f"# {scenario}  # first fill in the column levels"
            lines.append(scenario)
        return lines
