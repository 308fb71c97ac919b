"""A first study file for some layers, from the names and values of their columns."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Bools
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.study import guess_columns as unsure
from schoolloc_gis.study.guess_layers import GivenLayer, line, source_lines, stated_filter
from schoolloc_gis.study.guess_levels import level_lines
from schoolloc_gis.study.locks import filter_line, other_sector
from schoolloc_gis.study.offers import Offer, offers
from schoolloc_gis.study.readers import column_names as usual
from schoolloc_gis.study.readers import positions
from schoolloc_gis.study.readers.given import parse_given
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold, words_of
from schoolloc_gis.study.settings import defaults
from schoolloc_gis.study.settings.schema import CLOSED
from schoolloc_gis.study.settings.section import as_list
from schoolloc_gis.study.status import closed_statuses

_STUDENT_SHARE = 0.1
_NEARBY_KM = 25
_FEW_ROWS = 10
_MANY_SCHOOLS = 2_000
_ENDING = """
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


def guess_study(paths: Mapping[str, str], folder: Path, crs: str | None) -> str:
    """The text of a study file in `folder`, for the files of `zones`, `schools` and `roads`."""
    zones = GivenLayer(paths["zones"], "zones", folder, crs) if "zones" in paths else None
    lines = [
        "# Check each guess below. `schoolloc keys` explains every key.",
        line("name", folder.resolve().name),
        '# currency = "USD"  # the unit of any budgets and costs that you give',
    ]
    students = _students(zones.table) if zones else []
    if zones:
        lines += ["", *zones.lines, *_filter_lines(zones.filter)]
        lines += [*_naming(zones.table, usual.ZONE_ID), "", *students]
    else:
        lines += ["", "# With no [zones], each school's students are taken to live around it."]
    if "schools" in paths:
        schools = GivenLayer(paths["schools"], "schools", folder, crs, zones and zones.geometry.crs)
        lines += [
            "",
            *schools.lines,
            *_naming(schools.table, usual.SITE_ID),
            *_school_columns(schools, zones, _student_columns(students)),
        ]
    else:
        lines += [
            "",
            "# With no [schools], every zone is a site, and set covering places today's schools.",
        ]
    if "roads" in paths:
        roads = parse_given(paths["roads"], "--roads", ())
        lines += ["", "[travel.roads]", *source_lines(roads, "--roads", folder)]
        lines += _filter_lines(stated_filter(roads))
    else:
        lines += [
            "",
            "# With no roads, trips are straight lines. To route them:",
            "# [travel]",
            '# roads = "area.osm.pbf"',
        ]
    return "\n".join(lines) + "\n" + _ENDING


def _filter_lines(conditions: dict[str, Any], comment: str = "") -> list[str]:
    return [line("filter", conditions, comment)] if conditions else []


def _like(table: Table, pattern: str) -> list[str]:
    return [column for column in table.columns if re.search(pattern, words_of(column))]


def _naming(table: Table, id_names: Sequence[str]) -> list[str]:
    texts = [column for column in table.columns if np.isnan(table.parse(column, ".,")).all()]
    options = [
        *filter(None, (table.find([name]) for name in id_names)),
        *_like(table, usual.LIKE_AN_ID),
        *unsure.numeric_codes(table),
        *texts,
    ]
    ids = [c for c in options if table.text(c).is_unique and not (table.text(c) == "").any()]
    if ids:
        lines = [line("id", ids[0])]
    elif unique := unsure.unique_columns(table):
        hint = f"rows are numbered. CHECK if the ids are in {unsure.with_values(table, unique)}"
        lines = [line("id", "", hint)]
    else:
        lines = [line("id", "", "no column is unique, so rows are numbered")]
    own = table.find(id_names) or next(iter(_like(table, "^identif")), None)
    if own and (not ids or ids[0] in texts) and 0.5 < table.text(own).nunique() / len(table) < 1:
        repeated = listing(table.text(own)[table.text(own).duplicated()].unique(), 5)
        lines = [line("id", own, f"REPEATED, so keep one row of each with a filter: {repeated}")]
    names = [
        *filter(None, [table.find(usual.NAME)]),
        *(c for c in _like(table, "name|^nom|nm$") if table.text(c).is_unique),
    ]
    return lines + [line("name", name) for name in names[:1]]


def _counts(table: Table, columns: Sequence[str | None]) -> list[str]:
    """The columns that count people: wholes before parts, then those with none missing."""
    known = {
        c: np.isfinite(table.parse(c, ".,")).mean()
        for c in columns
        if c and not re.search(f"{usual.LIKE_A_RATIO}|{usual.LIKE_A_SUBSET}", words_of(c))
    }
    return sorted(
        (c for c in known if known[c] > 0.5),
        key=lambda c: (_whole_of(c) != words_of(c), known[c] < 1),
    )


def _whole_of(column: str) -> str:
    return re.sub(usual.LIKE_A_PART, "*", words_of(column))


def _parts(key: str, options: list[str]) -> list[str]:
    """The first option, or if that is one sex or grade, all the columns that go with it."""
    whole = _whole_of(options[0])
    return [c for c in options if _whole_of(c) == whole and key != "capacity"] or options[:1]


def _guess(key: str, table: Table, options: list[str]) -> str:
    """The line for a count, with its total and the other columns that it could be."""
    whole = _whole_of(options[0])
    parts = _parts(key, options)
    rest = [c for c in options if c not in parts]
    others = f"; or {listing(rest, 5)}" if rest else ""
    try:
        total = f"{sum(np.nansum(table.parse(c, table.likely_decimal)) for c in parts):,.0f} in all"
    except InputError:
        total = "its decimal mark is unclear"
    doubt = "CHECK that this is everyone, " * (len(parts) == 1 and whole != words_of(parts[0]))
    return line(key, parts if parts[1:] else parts[0], f"guessed: {doubt}{total}{others}")


def _students(table: Table) -> list[str]:
    for names in usual.INCOME_GROUPS:
        found = [_counts(table, _like(table, f"(^|_){name}$")) for name in names]
        if all(found):
            pairs = zip(usual.INCOME_GROUPS[0], found, strict=True)
            return [
                text
                for group, options in pairs
                for text in (f"[groups.{group}]", _guess("students", table, options))
            ]
    if options := _counts(table, [table.find(usual.STUDENTS), *_like(table, usual.LIKE_STUDENTS)]):
        return ["[groups.all]", _guess("students", table, options)]
    if options := _counts(table, _like(table, usual.LIKE_PEOPLE)):
        share = line(
            "share", _STUDENT_SHARE, "A GUESS at the share of these people who are your students"
        )
        return ["[groups.all]", _guess("students", table, options), share]
    if options := _counts(table, _like(table, usual.LIKE_A_ROLL)):
        return ["[groups.all]", _guess("students", table, options)]
    numbers = unsure.with_values(table, _counts(table, table.columns))
    hint = f"FILL IN: no column looks like students. Numbers are in {numbers}"
    return ["[groups.all]", line("students", "students", hint)]


def _student_columns(lines: list[str]) -> list[str]:
    groups = tomllib.loads("\n".join(lines)).get("groups", {})
    return [column for group in groups.values() for column in as_list(group["students"])]


def _open_schools(schools: GivenLayer) -> list[str]:
    if not (found := closed_statuses(schools.table)):
        return _filter_lines(schools.filter)
    column, closed = found
    counts = schools.table.text(column).value_counts().sort_index()
    rest = listing(f"{count:,} '{text}'" for text, count in counts[closed].items())
    conditions = schools.filter | {column: counts.drop(closed).index.tolist()}
    return _filter_lines(conditions, f"guessed: open schools. Left out: {rest}")


def _undecided(table: Table) -> list[str]:
    """Where no status or no sector is found: the columns that may hold one."""
    status = closed_statuses(table)
    sector = table.find(usual.LOCKED) or (other_sector(table) or [None])[0]
    taken = [status and status[0], sector, table.find(usual.NAME), table.find(usual.SITE_ID)]
    if (status and sector) or not (listed := unsure.category_lines(table, taken)):
        return []
    lines = []
    if not status:
        lines.append("# CHECK: all count as open. If a column below says otherwise, set filter.")
    if not sector:
        lines.append("# CHECK: a plan may close any. If a column below shows that some are not")
        lines.append('# yours, set locked = { column = "value" }.')
    return lines + listed


def _nearby(schools: GivenLayer, zones: GivenLayer | None) -> Bools:
    """By row: whether a school is near the zones. All count unless the file reaches far beyond."""
    is_near = np.ones(len(schools.table), bool)
    if zones is None:
        return is_near
    km = positions.km_to_nearest(
        schools.geometry.dropna(), zones.geometry.to_crs(positions.local_crs(zones.geometry))
    )
    # A few far rows are mistakes, which `check` should name; many are a wider register.
    if (km > 4 * _NEARBY_KM).sum() > max(_FEW_ROWS, 0.2 * len(km)) and (km < _NEARBY_KM).any():
        is_near[schools.geometry.notna().to_numpy()] = km <= _NEARBY_KM
    return is_near


def _are_open(table: Table) -> Bools:
    if not (found := closed_statuses(table)):
        return np.ones(len(table), bool)
    column, closed = found
    return ~table.text(column).isin(closed).to_numpy()


def _roll_options(table: Table, by_level: list[str]) -> list[str | None]:
    """The columns that may hold the roll. Beside rolls by level, only a total that needs naming."""
    found = table.find(usual.ENROLMENT)
    likely = _like(table, usual.LIKE_A_ROLL)
    if not by_level:
        return [found, *likely] if _counts(table, [found, *likely]) else [table.find(usual.TOTAL)]
    if found:
        return []
    return [c for c in likely if c not in by_level and _whole_of(c) == words_of(c)]


def _school_columns(
    schools: GivenLayer, zones: GivenLayer | None, students: list[str]
) -> list[str]:
    table = schools.table
    is_near = _nearby(schools, zones)
    kept = table.rows(is_near & _are_open(table))
    levels = level_lines(kept, students)
    lines = _open_schools(schools)
    if zones is None and len(kept) > _MANY_SCHOOLS:
        lines.append(f"# CHECK: {len(kept):,} schools are many. Keep one region with the filter.")
    if not levels.are_used:
        lines.append(
            "# Keep only the schools that these students can attend, as in: filter = "
            '{ level = "primary" }'
        )
    if not is_near.all():
        lines.append(line("within_km", _NEARBY_KM, "the file reaches far beyond the zones"))
    if not table.find(usual.LOCKED) and (found := other_sector(table)):
        lines.append(f"{filter_line(*found)}  # guessed: schools that the planner does not run")
    lines += _undecided(table)
    has_size = np.zeros(len(table), bool)
    if column := table.find(usual.TYPE):
        if set(table.text(column).map(fold)) <= {"", CLOSED, *defaults.TYPE_SEATS}:
            lines.append(line("type", column))
            has_size |= ~table.is_blank(column)
        else:
            lines.append(
                line("type", "", f"the column {column} holds no sizes that we know; see type_codes")
            )
    rolls = np.full(len(table), np.nan)
    if levels.rolls:
        rolls = np.nansum([table.parse(column, ".,") for column in levels.rolls], axis=0)
        has_size |= ~np.all([table.is_blank(column) for column in levels.rolls], axis=0)
    for key, options in (
        ("capacity", [table.find(usual.CAPACITY), *_like(table, "capaci")]),
        ("enrolment", _roll_options(table, levels.rolls)),
    ):
        if counts := _counts(table, options):
            lines.append(_guess(key, table, counts))
            has_size |= ~table.is_blank(counts[0])
            if key == "enrolment":
                rolls = np.sum([table.parse(part, ".,") for part in _parts(key, counts)], axis=0)
    numbers = (
        [] if np.nansum(rolls) else unsure.possible_rolls(table, _counts(table, table.columns))
    )
    shown = unsure.with_values(table, numbers)
    is_roll_needed = bool(numbers) and not has_size.any()
    if zones is None and not np.nansum(rolls):
        hint = f"FILL IN: with no zones, each school needs a roll. Numbers are in {shown}"
        lines.append("# " + line("enrolment", "", hint))
    elif is_roll_needed:
        hint = f"FILL IN: no column looks like a roll. Numbers are in {shown}"
        lines.append(line("enrolment", "enrolment", hint))
        lines.append('# If none is, put this in place of that line: default_type = "medium"')
    elif set(numbers) - {table.find(usual.CAPACITY)}:
        lines.append("# " + line("enrolment", "", f"CHECK if the rolls are in {shown}"))
    if not has_size.all() and not is_roll_needed:
        lines.append(
            line(
                "default_type",
                "medium",
                f"A GUESS, for schools of unknown size ({(~has_size).sum()})",
            )
        )
    if (column := table.find(usual.FEE)) and np.isnan(table.parse(column, ".,"))[
        ~table.is_blank(column)
    ].any():
        lines.append(line("fee", "", f"the column {column} holds no amounts"))
    return lines + [_offered(offer) for offer in offers(table, rolls)] + levels.lines


def _offered(offer: Offer) -> str:
    """A line that is in use if the offer is sure, and else a comment for the user to take up."""
    if offer.is_sure:
        return line(offer.key, offer.value, f"guessed: {offer.comment}")
    return "# " + line(offer.key, offer.value, f"if it holds {offer.comment}")
