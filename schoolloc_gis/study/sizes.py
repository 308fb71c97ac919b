"""How large today's schools are: from their types, their seats or their rolls."""

from typing import Any

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings import defaults
from schoolloc_gis.study.settings.schema import CLOSED, Settings
from schoolloc_gis.study.site_rows import SiteRows

_OUTSIZED = 1.25
_SUSPECT_SIZE = 9_999
_IMPOSSIBLE_SIZE = 99_999


def sizes_today(rows: SiteRows, settings: Settings, findings: Findings) -> dict[str, Any]:
    """The fields of `Sites` that give each school's size.

    Args:
        rows: The schools, with their capacities and rolls.
        settings: The settings with their types filled in.
        findings: Receives any warning, and what is assumed.
    """
    table = rows.table
    capacity = np.where(rows.capacity > 0, rows.capacity, np.nan)
    _check_plausible(rows, settings, findings)
    stated, is_guessed = _stated_types(rows, capacity, settings, findings)
    by_roll = (stated < 0) & np.isnan(capacity)
    size = np.where(by_roll, rows.enrolment, capacity)
    if (unknown := (stated < 0) & np.isnan(size)).any() and not findings.problems:
        raise InputError(
            Message(
                "{file}: the size of these schools is unknown: {ids}. Give each a type, a capacity "
                "or an enrolment, and name that column in [schools], or set [schools] "
                "default_type.",
                file=table.label,
                ids=listing(table.name_rows(unknown)),
            )
        )
    if (seatless := (rows.capacity == 0) & (stated != 0)).any():
        findings.warn(
            "zero_capacity",
            "A capacity of 0 counts as unknown: {ids}.",
            ids=listing(table.name_rows(seatless)),
        )
    # With rolls by level, such a school teaches others, and `sites.py` says so.
    if rows.level_rolls is None and (empty := by_roll & (size == 0)).any():
        findings.warn(
            "empty_schools",
            "Schools with no students count as open; filter them out if they are closed: {ids}.",
            ids=listing(table.name_rows(empty)),
        )
    type_seats = np.array([kind.capacity for kind in settings.types.values()])
    is_paper = defaults.has_paper_types(settings)
    if is_paper:
        capacity = _seats_of_paper_types(table, by_roll, size, type_seats[-1], findings)
    elif by_roll.any():
        capacity = np.where(by_roll, assumed_seats(size, settings), capacity)
        findings.assume(
            "assumed_seats",
            "Schools whose seats are not known ({count}) are taken to be {occupancy:.0%} full, "
            "rounded up to a classroom. Cutting such seats saves nothing.",
            count=int(by_roll.sum()),
            occupancy=defaults.USUAL_OCCUPANCY,
        )
    by_seats = (stated < 0) & (capacity > 0) & ~np.isin(capacity, type_seats)
    if settings.schools.classroom is None:
        _note_odd_seats(table, stated, capacity, by_seats, type_seats, findings)
    today = np.where(stated < 0, smallest_type(type_seats, size), stated)
    return {
        "today": today,
        "capacity": np.where(today > 0, capacity, np.nan),
        "is_priced_by_seats": by_seats,
        "has_assumed_seats": (by_roll | is_guessed) & (not is_paper),
    }


def assumed_seats(students: Floats, settings: Settings) -> Floats:
    """The seats that a school with so many students probably has."""
    classroom = settings.schools.classroom or defaults.CLASSROOM_SEATS
    classrooms = np.ceil(students / defaults.USUAL_OCCUPANCY / classroom - 1e-9)
    return classroom * np.maximum(classrooms, 1)


def smallest_type(type_seats: Floats, size: Floats) -> Ints:
    """The smallest type that holds each size, or else the largest, counted from 1."""
    return 1 + np.searchsorted(type_seats[:-1], size)


def _check_plausible(rows: SiteRows, settings: Settings, findings: Findings) -> None:
    """Registers write a row of nines for a size that they do not know."""
    size = np.fmax(rows.capacity, rows.enrolment)

    def named(which: Bools) -> str:
        pairs = zip(rows.table.name_rows(which), size[which], strict=True)
        return listing(
            Message("{row} ({students:.0f})", row=row, students=students) for row, students in pairs
        )

    # With classrooms, each seat has a cost, and a plan would save a fortune by cutting these.
    if settings.schools.classroom and (size >= _IMPOSSIBLE_SIZE).any():
        raise InputError(
            Message(
                "{file}: no school has such a capacity or enrolment: {ids}. Correct it, or leave "
                "it blank if it is unknown.",
                file=rows.table.label,
                ids=named(size >= _IMPOSSIBLE_SIZE),
            )
        )
    if (size >= _SUSPECT_SIZE).any():
        findings.warn(
            "implausible_size",
            "These capacities or enrolments are implausible. Leave blank any that is unknown: "
            "{ids}.",
            ids=named(size >= _SUSPECT_SIZE),
        )


def _stated_types(
    rows: SiteRows, capacity: Floats, settings: Settings, findings: Findings
) -> tuple[Ints, Bools]:
    """Each school's type, or -1, and whether it is only `default_type`."""
    table = rows.table
    source = settings.schools
    today = np.full(len(table), -1)
    if column := table.choose(source.type, "type", column_names.TYPE):
        remedy = Message(
            'Add them to [types], translate them with [schools] type_codes = {{ "A" = "small" }}, '
            'or ignore the column with [schools] type = "".'
        )
        today = table.categories(column, [CLOSED, *settings.types], source.type_codes, remedy)
    is_unsized = (today < 0) & np.isnan(capacity) & np.isnan(rows.enrolment)
    if source.default_type not in settings.types or not is_unsized.any():
        return today, np.zeros(len(table), bool)
    findings.assume(
        "default_type",
        "Schools of unknown size count as {type}: {ids}.",
        type=source.default_type,
        ids=listing(table.name_rows(is_unsized)),
    )
    default = 1 + list(settings.types).index(source.default_type)
    return np.where(is_unsized, default, today), is_unsized


def _seats_of_paper_types(
    table: Table, by_roll: Bools, size: Floats, largest: float, findings: Findings
) -> Floats:
    """Own seats where a roll decides the type: none, unless it exceeds every type."""
    if by_roll.any():
        findings.assume(
            "typed_by_roll",
            "Schools with no type or capacity ({count}) get the smallest type that holds their "
            "roll.",
            count=int(by_roll.sum()),
        )
    if (huge := by_roll & (size > largest)).any():
        findings.warn(
            "larger_than_types",
            "Schools larger than the largest type get as many seats as they have students: {ids}.",
            ids=listing(table.name_rows(huge)),
        )
    return np.where(by_roll & ~huge, np.nan, size)


def _note_odd_seats(
    table: Table,
    stated: Ints,
    capacity: Floats,
    by_seats: Bools,
    type_seats: Floats,
    findings: Findings,
) -> None:
    nearest = 1 + np.abs(type_seats - np.nan_to_num(capacity)[:, None]).argmin(axis=1)
    is_outsized = capacity > _OUTSIZED * type_seats[-1]
    if (odd := (stated > 0) & (capacity > 0) & ((stated != nearest) | is_outsized)).any():
        findings.warn(
            "seats_unlike_type",
            "These schools' seats are far from their type's, yet they cost what their type "
            "costs. Correct the type, or give an operating_cost column: {ids}.",
            ids=listing(table.name_rows(odd)),
        )
    if by_seats.any():
        findings.assume(
            "priced_by_seats",
            "Schools with seats but no type ({count}) cost what their seats would, on the line "
            "through the types' costs, unless their own cost is given.",
            count=int(by_seats.sum()),
        )
