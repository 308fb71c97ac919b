"""The lines that `init` writes for a file of schools."""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.findings import listing
from schoolloc_gis.study import guess_columns as unsure
from schoolloc_gis.study.guess_counts import (
    columns_like,
    count_columns,
    count_line,
    naming_lines,
    parts_of,
    whole_of,
)
from schoolloc_gis.study.guess_layers import GivenLayer, filter_lines, line
from schoolloc_gis.study.guess_levels import level_lines
from schoolloc_gis.study.locks import filter_line, other_sector
from schoolloc_gis.study.offers import Offer, offers
from schoolloc_gis.study.readers import column_names as usual
from schoolloc_gis.study.readers import positions
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold, words_of
from schoolloc_gis.study.settings import defaults
from schoolloc_gis.study.settings.schema import CLOSED
from schoolloc_gis.study.status import closed_statuses

_NEARBY_KM = 25
_FEW_ROWS = 10
_MANY_SCHOOLS = 2_000


def school_lines(schools: GivenLayer, zones: GivenLayer | None, students: list[str]) -> list[str]:
    """The table `[schools]`, and any `[levels]` after it.

    Args:
        schools: The file of schools.
        zones: The file of zones, if there is one.
        students: The zones' columns of students, whose names may give their ages.
    """
    table = schools.table
    is_near = _nearby(schools, zones)
    kept = table.rows(is_near & _are_open(table))
    levels = level_lines(kept, students)
    lines = [*schools.lines, *naming_lines(table, usual.SITE_ID), *_open_schools(schools)]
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
    size_lines, rolls = _size_lines(table, levels.rolls, has_zones=zones is not None)
    lines += [*size_lines, *_fee_lines(table)]
    return lines + [_offered(offer) for offer in offers(table, rolls)] + levels.lines


def _open_schools(schools: GivenLayer) -> list[str]:
    if not (found := closed_statuses(schools.table)):
        return filter_lines(schools.filter)
    column, closed = found
    counts = schools.table.text(column).value_counts().sort_index()
    rest = listing(f"{count:,} '{text}'" for text, count in counts[closed].items())
    conditions = schools.filter | {column: counts.drop(closed).index.tolist()}
    return filter_lines(conditions, f"guessed: open schools. Left out: {rest}")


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
    likely = columns_like(table, usual.LIKE_A_ROLL)
    if not by_level:
        return (
            [found, *likely]
            if count_columns(table, [found, *likely])
            else [table.find(usual.TOTAL)]
        )
    if found:
        return []
    return [c for c in likely if c not in by_level and whole_of(c) == words_of(c)]


def _size_lines(table: Table, by_level: list[str], *, has_zones: bool) -> tuple[list[str], Floats]:
    """The lines for types, seats and rolls, and each row's roll or NaN."""
    lines, has_size = _type_lines(table)
    rolls = np.full(len(table), np.nan)
    if by_level:
        rolls = np.nansum([table.parse(column, ".,") for column in by_level], axis=0)
        has_size |= ~np.all([table.is_blank(column) for column in by_level], axis=0)
    if seats := count_columns(table, [table.find(usual.CAPACITY), *columns_like(table, "capaci")]):
        lines.append(count_line("capacity", table, seats))
        has_size |= ~table.is_blank(seats[0])
    if counts := count_columns(table, _roll_options(table, by_level)):
        lines.append(count_line("enrolment", table, counts))
        has_size |= ~table.is_blank(counts[0])
        rolls = np.sum([table.parse(part, ".,") for part in parts_of("enrolment", counts)], axis=0)
    lines += _unknown_size_lines(table, has_size, bool(np.nansum(rolls)), has_zones)
    return lines, rolls


def _type_lines(table: Table) -> tuple[list[str], Bools]:
    """The line for a column of types, and which rows it gives a size."""
    no_row = np.zeros(len(table), bool)
    column = table.find(usual.TYPE)
    if not column:
        return [], no_row
    if set(table.text(column).map(fold)) <= {"", CLOSED, *defaults.TYPE_SEATS}:
        return [line("type", column)], no_row | ~table.is_blank(column)
    hint = f"the column {column} holds no sizes that we know; see type_codes"
    return [line("type", "", hint)], no_row


def _unknown_size_lines(
    table: Table, has_size: Bools, has_rolls: bool, has_zones: bool
) -> list[str]:
    """Where rolls may be if none were found, and a size for the schools that have none."""
    lines = []
    numbers = [] if has_rolls else unsure.possible_rolls(table, count_columns(table, table.columns))
    shown = unsure.with_values(table, numbers)
    is_roll_needed = bool(numbers) and not has_size.any()
    if not has_zones and not has_rolls:
        hint = f"FILL IN: with no zones, each school needs a roll. Numbers are in {shown}"
        lines.append("# " + line("enrolment", "", hint))
    elif is_roll_needed:
        hint = f"FILL IN: no column looks like a roll. Numbers are in {shown}"
        lines.append(line("enrolment", "enrolment", hint))
        lines.append('# If none is, put this in place of that line: default_type = "medium"')
    elif set(numbers) - {table.find(usual.CAPACITY)}:
        lines.append("# " + line("enrolment", "", f"CHECK if the rolls are in {shown}"))
    if not has_size.all() and not is_roll_needed:
        hint = f"A GUESS, for schools of unknown size ({(~has_size).sum()})"
        lines.append(line("default_type", "medium", hint))
    return lines


def _fee_lines(table: Table) -> list[str]:
    """A line that turns off a column of fees which holds words, such as yes and no."""
    column = table.find(usual.FEE)
    if column and np.isnan(table.parse(column, ".,"))[~table.is_blank(column)].any():
        return [line("fee", "", f"the column {column} holds no amounts")]
    return []


def _offered(offer: Offer) -> str:
    """A line that is in use if the offer is sure, and else a comment for the user to take up."""
    if offer.is_sure:
        return line(offer.key, offer.value, f"guessed: {offer.comment}")
    return "# " + line(offer.key, offer.value, f"if it holds {offer.comment}")
