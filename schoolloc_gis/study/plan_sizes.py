"""The columns `type` and `capacity` of a plan: how large each school is under it."""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.site_options import Size, size_of

_MOST_SEATS = 100_000


def read_sizes(
    table: Table, sites: Ints, links: Plan, study: Study, findings: Findings
) -> dict[int, Size]:
    """By site: the size that a plan gives it. A type alone means the seats of that type.

    Args:
        table: The plan's rows.
        sites: By row: the position of its site.
        links: What the rows say of receiving schools, mergers, moves and zones.
        study: Has the types, and each school's size today.
        findings: Is warned of a type that does not fit its capacity.
    """
    type_column = table.find(column_names.TYPE)
    seats_column = table.find(column_names.CAPACITY)
    types = np.full(len(table), -1)
    seats = np.full(len(table), np.nan)
    if type_column:
        codes = study.settings.schools.type_codes
        types = table.categories(type_column, study.type_names, codes, Message("Correct the plan."))
    if seats_column:
        seats = table.numbers(seats_column, blank_ok=True, likely=table.likely_decimal)
    types, seats = _with_blanks_filled(table, sites, types, seats, links, study)
    if (blank := (types < 0) & np.isnan(seats)).any():
        column = str(type_column or seats_column or table.id_column)
        raise table.fault(
            column,
            blank,
            Message("needs a type or a capacity"),
            Message("Fill it in, or delete the row."),
        )
    now = study.seats_today[sites]
    of_type = np.where(types == study.sites.today[sites], now, study.type_seats[types])
    seats = np.where((types == 0) | np.isnan(seats), of_type, seats)
    if seats_column and (seats > _MOST_SEATS).any():
        raise table.fault(
            seats_column,
            seats > _MOST_SEATS,
            Message("needs a school's seats"),
            Message("Correct it."),
        )
    sizes = [
        _size(study, site, int(kind), float(wanted), wanted == usual)
        for site, kind, wanted, usual in zip(sites, types, seats, of_type, strict=True)
    ]
    if (differs := (types > 0) & (types != [size.type for size in sizes])).any():
        findings.warn(
            "capacity_over_type",
            "{file}: where the type does not fit the capacity, the capacity counts: {ids}.",
            file=table.label,
            ids=listing(table.name_rows(differs)),
        )
    return dict(zip(sites.tolist(), sizes, strict=True))


def _with_blanks_filled(
    table: Table, sites: Ints, types: Ints, seats: Floats, links: Plan, study: Study
) -> tuple[Ints, Floats]:
    """Each row's type and seats, with what its links imply in place of a blank (-1 or NaN)."""
    type_today = study.sites.today[sites]
    # A school that hands on its students closes.
    hands_on = np.isin(sites, [*links.receiving, *links.mergers])
    types = np.where((types < 0) & np.isnan(seats) & hands_on, 0, types)
    # A school that moves takes the seats of its new building, if one stands there.
    buildings = np.array([links.moves.get(site, site) for site in sites])
    states_no_change = np.isnan(seats) & ((types < 0) | (types == type_today))
    only_moves = states_no_change & (buildings != sites)
    seats_there = study.seats_today[buildings]
    moved_seats = np.where(seats_there > 0, seats_there, study.seats_today[sites])
    seats = np.where(only_moves, moved_seats, seats)
    types = np.where(only_moves, -1, types)
    # A school that only takes zones, or changes its levels, keeps its size.
    changes_otherwise = np.isin(sites, list(links.zones))
    if levels_column := table.find(["levels"]):
        changes_otherwise |= ~table.is_blank(levels_column) & (type_today > 0)
    keeps_size = (types < 0) & np.isnan(seats) & changes_otherwise
    return np.where(keeps_size, type_today, types), seats


def _size(study: Study, site: int, kind: int, seats: float, fits_type: bool) -> Size:
    if kind >= 0 and fits_type:
        return Size(kind, seats)
    if seats == study.seats_today[site]:
        return Size(int(study.sites.today[site]), seats)
    return size_of(study, seats)
