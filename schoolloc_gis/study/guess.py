"""A first study file for some layers, from the names and values of their columns."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from schoolloc_gis.study import guess_columns as unsure
from schoolloc_gis.study.guess_counts import columns_like, count_columns, count_line, naming_lines
from schoolloc_gis.study.guess_layers import (
    GivenLayer,
    filter_lines,
    line,
    source_lines,
    stated_filter,
)
from schoolloc_gis.study.guess_population import USUAL_SHARE, population_line
from schoolloc_gis.study.guess_schools import school_lines
from schoolloc_gis.study.readers import column_names as usual
from schoolloc_gis.study.readers.given import parse_given
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.section import as_list

USUAL_ENDING = """
[objective]
goal = "welfare"  # make a change only if it saves more than it costs families
# minute_value = 75  # what a minute on every trip is worth, per student per year

# Until you give [schools] budget or your own yearly costs, they are placeholders, in US dollars:
# [costs]
# per_school = 150_000  # a head and a building, whatever the size
# per_seat = 500  # heating and upkeep, filled or not
# per_student = 2_500  # teaching: it follows the student, so no plan saves it

# With no scenarios, five usual ones run. To choose your own:
# [scenarios]
# careful = { safeguards = true, max_closures = 2, max_loss_minutes = 5 }
"""


class GuessedZones(NamedTuple):
    """What a first study file says of the zones.

    Attributes:
        layer: Their file, if there is one.
        lines: The tables `[zones]` and `[groups]`.
        students: The columns of students that those name.
    """

    layer: GivenLayer | None
    lines: list[str]
    students: list[str]


def guess_study(paths: Mapping[str, str], folder: Path, crs: str | None) -> str:
    """The text of a study file.

    Args:
        paths: The files that are given, of `zones`, `schools`, `roads` and `population`.
        folder: Where the study file will be.
        crs: The CRS of any file that states none.
    """
    zones = guess_zones(paths, folder, crs)
    tables = [
        opening_lines(folder.resolve().name),
        zones.lines,
        guess_schools(paths.get("schools"), zones, folder, crs),
        guess_roads(paths.get("roads"), folder),
    ]
    return as_text(tables) + USUAL_ENDING


def as_text(tables: list[list[str]]) -> str:
    """The lines of some tables, with a blank line between one table and the next."""
    return "\n\n".join("\n".join(lines) for lines in tables) + "\n"


def opening_lines(name: str) -> list[str]:
    """What comes before the tables of a study so named."""
    return [
        "# Check each guess below. `schoolloc keys` explains every key.",
        line("name", name),
        '# currency = "USD"  # the unit of any budgets and costs that you give',
    ]


def guess_zones(
    paths: Mapping[str, str], folder: Path, crs: str | None, share: float = USUAL_SHARE
) -> GuessedZones:
    """Where students live: in the `zones`, counted from their columns or from the `population`.

    Args:
        paths: The files that are given, by their roles.
        folder: Where the study file will be.
        crs: The CRS of any file that states none.
        share: The share of a `population` who are students.
    """
    if "zones" not in paths:
        comment = "# With no [zones], each school's students are taken to live around it."
        return GuessedZones(None, [comment], [])
    zones = GivenLayer(paths["zones"], "zones", folder, crs)
    lines = [*zones.lines, *filter_lines(zones.filter), *naming_lines(zones.table, usual.ZONE_ID)]
    if "population" in paths:
        lines.append(population_line(paths["population"], zones.geometry, share, folder))
        return GuessedZones(zones, lines, [])
    groups = _students(zones.table)
    return GuessedZones(zones, [*lines, "", *groups], _student_columns(groups))


def guess_schools(
    written: str | None, zones: GuessedZones, folder: Path, crs: str | None
) -> list[str]:
    """The lines for today's schools.

    Args:
        written: Their file, if there is one, with any options after its name.
        zones: The study's zones.
        folder: Where the study file will be.
        crs: The CRS of any file that states none.
    """
    if written is None:
        return [
            "# With no [schools], every zone is a site, and set covering places today's schools."
        ]
    zones_crs = zones.layer.geometry.crs if zones.layer else None
    schools = GivenLayer(written, "schools", folder, crs, zones_crs)
    return school_lines(schools, zones.layer, zones.students)


def guess_roads(written: str | None, folder: Path) -> list[str]:
    """The lines for the roads.

    Args:
        written: Their file, if there is one, with any options after its name.
        folder: Where the study file will be.
    """
    if written is None:
        return [
            "# With no roads, trips are straight lines. To route them:",
            "# [travel]",
            '# roads = "area.osm.pbf"',
        ]
    roads = parse_given(written, "--roads", ())
    lines = ["[travel.roads]", *source_lines(roads, "--roads", folder)]
    return lines + filter_lines(stated_filter(roads))


def _students(table: Table) -> list[str]:
    for names in usual.INCOME_GROUPS:
        found = [count_columns(table, columns_like(table, f"(^|_){name}$")) for name in names]
        if all(found):
            pairs = zip(usual.INCOME_GROUPS[0], found, strict=True)
            return [
                text
                for group, options in pairs
                for text in (f"[groups.{group}]", count_line("students", table, options))
            ]
    if options := count_columns(
        table, [table.find(usual.STUDENTS), *columns_like(table, usual.LIKE_STUDENTS)]
    ):
        return ["[groups.all]", count_line("students", table, options)]
    if options := count_columns(table, columns_like(table, usual.LIKE_PEOPLE)):
        share = line(
            "share", USUAL_SHARE, "A GUESS at the share of these people who are your students"
        )
        return ["[groups.all]", count_line("students", table, options), share]
    if options := count_columns(table, columns_like(table, usual.LIKE_A_ROLL)):
        return ["[groups.all]", count_line("students", table, options)]
    numbers = unsure.with_values(table, count_columns(table, table.columns))
    hint = f"FILL IN: no column looks like students. Numbers are in {numbers}"
    return ["[groups.all]", line("students", "students", hint)]


def _student_columns(lines: list[str]) -> list[str]:
    groups = tomllib.loads("\n".join(lines)).get("groups", {})
    return [column for group in groups.values() for column in as_list(group["students"])]
