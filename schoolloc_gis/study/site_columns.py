"""What the columns of a file of schools or candidates say about each site."""

import re
from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Floats, any_in_row
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study import attributes, traits
from schoolloc_gis.study.consistency import seats_in
from schoolloc_gis.study.level_settings import levels_of
from schoolloc_gis.study.levels import Levels
from schoolloc_gis.study.locks import read_locks
from schoolloc_gis.study.model import Sites
from schoolloc_gis.study.needs import read_needs
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.identity import ids_of, names_of
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.costs import CHANGE_COSTS, repair_years
from schoolloc_gis.study.settings.schema import CLOSED, Settings
from schoolloc_gis.study.settings.sources import SiteSource
from schoolloc_gis.study.site_levels import read_spans, spans_today
from schoolloc_gis.study.site_rows import SiteRows, students_left_out
from schoolloc_gis.study.sizes import sizes_today


def blank_sites(ids: list[str], names: list[str], xy: Floats, settings: Settings) -> Sites:
    """Candidate sites of which nothing is known.

    Args:
        ids: By site: its id.
        names: By site: its name for display.
        xy: By site and axis: its position in metres.
        settings: Gives the number of types, groups, levels and attributes.
    """
    count = len(ids)
    levels = levels_of(settings)
    attribute_count = len(attributes.attribute_names(settings))
    return Sites(
        ids=ids,
        names=names,
        xy=xy,
        home_zone=np.full(count, -1),
        today=np.zeros(count, np.int64),
        capacity=np.full(count, np.nan),
        is_priced_by_seats=np.zeros(count, bool),
        has_assumed_seats=np.zeros(count, bool),
        seat_limits=np.full((count, 2), np.nan),
        enrolment=np.full(count, np.nan),
        span=np.full(count, levels.full_span),
        level_rolls=np.full((count, len(levels.names)), np.nan),
        students_left_out=np.zeros(count),
        proven_room=np.full(count, np.nan),
        performance=[""] * count,
        fee=np.zeros(count),
        utility=np.zeros((count, len(settings.groups))),
        attributes=np.full((count, attribute_count), None),
        is_locked=np.zeros(count, bool),
        allowed=np.ones((count, len(settings.types) + 1), bool),
        operating_cost=np.full(count, np.nan),
        budget=np.full(count, np.nan),
        unsaved_cost=np.zeros(count),
        repairs=np.zeros(count),
        condition=[""] * count,
        kind=[""] * count,
        board=[""] * count,
        needs=np.zeros((count, len(settings.schools.needs))),
        has_blank_needs=np.zeros(count, bool),
        compare_by=np.full((count, len(settings.schools.compare_by)), None),
        change_costs=np.full((count, len(CHANGE_COSTS)), np.nan),
    )


def as_candidates(
    rows: SiteRows, source: SiteSource, settings: Settings, findings: Findings
) -> Sites:
    """Empty sites, with what any site's row may say: its fee, limits, costs and levels.

    Args:
        rows: The rows of schools or of candidates.
        source: `[schools]` or `[candidates]`, which names the columns.
        settings: The settings with their types and tastes filled in.
        findings: Receives any problem, so that the other columns are still read.
    """
    table = rows.table
    sites = blank_sites(ids_of(table), names_of(table, source.name), rows.xy, settings)

    def amounts(key: str, usual_names: tuple[str, ...]) -> Floats:
        written = getattr(source, key) or ""
        if key.endswith("_capacity") and seats_in(written) and written not in table.columns:
            return np.full(len(table), float(written))
        with findings.collecting():
            if column := table.choose(getattr(source, key), key, usual_names):
                return table.numbers(column, blank_ok=True)
        return np.full(len(table), np.nan)

    fee = amounts("fee", column_names.FEE)
    if np.isnan(fee).any() and (fee > 0).any():
        findings.assume("blank_fee", "{file}: a blank fee counts as no fee.", file=table.label)
    with findings.collecting():
        if column := table.choose(
            source.allowed_types, "allowed_types", column_names.ALLOWED_TYPES
        ):
            sites = replace(sites, allowed=_allowed_types(table, column, settings))
    with findings.collecting():
        values = attributes.read_attributes(table, settings, required=source is settings.schools)
        sites = replace(sites, attributes=values)
    with findings.collecting():
        sites = _with_levels(sites, rows, source, levels_of(settings), findings)
    fewest = amounts("min_capacity", column_names.MIN_CAPACITY)
    most = amounts("max_capacity", column_names.MAX_CAPACITY)
    operating_cost = amounts("operating_cost", ("operating_cost",))
    # A column called `close` may mean something else, so it is read only if the user names it.
    change_costs = [amounts(key, () if key == "close" else (key,)) for key in CHANGE_COSTS]
    return replace(
        sites,
        fee=np.nan_to_num(fee),
        seat_limits=np.column_stack([fewest, most]),
        operating_cost=operating_cost,
        change_costs=np.column_stack(change_costs),
    )


def as_schools(rows: SiteRows, settings: Settings, findings: Findings) -> Sites:
    """Today's schools, with all that their rows say.

    Args:
        rows: The rows of `[schools]`.
        settings: The settings with their types and tastes filled in.
        findings: Receives any problem, so that the other columns are still read.
    """
    sites = replace(
        as_candidates(rows, settings.schools, settings, findings),
        enrolment=rows.enrolment,
        budget=rows.budget,
    )
    with findings.collecting():
        sites = replace(sites, **sizes_today(rows, settings, findings))
    with findings.collecting():
        sites = replace(sites, performance=attributes.read_grades(rows.table, settings))
    with findings.collecting():
        sites = replace(sites, is_locked=read_locks(rows.table, settings, findings))
    is_held = sites.is_locked | (sites.span == 0)
    sites = replace(sites, students_left_out=students_left_out(rows, is_held, findings))
    with findings.collecting():
        sites = replace(sites, repairs=_repairs(rows.table, settings, findings))
    return _described(sites, rows.table, settings, findings)


def _with_levels(
    sites: Sites, rows: SiteRows, source: SiteSource, levels: Levels, findings: Findings
) -> Sites:
    if not levels.are_stated:
        return sites
    has_rolls = rows.level_rolls is not None
    rolls = sites.level_rolls if rows.level_rolls is None else rows.level_rolls
    stated = read_spans(rows.table, source.levels, levels, findings, may_skip=has_rolls)
    span = spans_today(rows.table, stated, rolls, levels, findings)
    return replace(sites, span=span, level_rolls=rolls)


def _described(sites: Sites, table: Table, settings: Settings, findings: Findings) -> Sites:
    """The schools of a table, with their needs, kinds, conditions and columns to compare by."""
    source = settings.schools
    is_open = sites.today > 0
    with findings.collecting():
        rolls = sites.enrolment + sites.students_left_out
        needs = read_needs(table, rolls, is_open, source, findings)
        is_blank = any_in_row(np.isnan(needs))
        sites = replace(sites, needs=np.nan_to_num(needs), has_blank_needs=is_blank)
    with findings.collecting():
        sites = replace(sites, kind=traits.read_labels(table, source.kind, "kind", is_open))
    with findings.collecting():
        sites = replace(sites, board=traits.read_boards(table, source.board, is_open))
    with findings.collecting():
        # An empty building has a condition too.
        every_row = np.ones(len(table), bool)
        condition = traits.read_labels(table, source.condition, "condition", every_row)
        sites = replace(sites, condition=condition)
    return replace(sites, compare_by=traits.read_compare_by(table, is_open, source, findings))


def _repairs(table: Table, settings: Settings, findings: Findings) -> Floats:
    """By row: the repairs that are due, as a capital sum. A blank is none."""
    column = table.choose(settings.schools.repairs, "repairs", ())
    if column is None:
        return np.zeros(len(table))
    findings.assume(
        "repairs_spread",
        "Repairs are spread over {years:g} years at {rate:.1%}, and paid while a school stays "
        "open at any size. A blank is none. [costs] lifetime_years and discount_rate change that.",
        years=repair_years(settings),
        rate=settings.costs.discount_rate,
    )
    return np.nan_to_num(table.numbers(column, blank_ok=True))


def _allowed_types(table: Table, column: str, settings: Settings) -> np.ndarray:
    names = [fold(name) for name in (CLOSED, *settings.types)]
    listed = [
        {fold(word) for word in re.split("[;,|]", text)} - {""} for text in table.text(column)
    ]
    if (bad := np.array([not words <= set(names) for words in listed])).any():
        raise table.fault(
            column,
            bad,
            Message("needs types from {names}", names=listing(names)),
            Message("Correct the file."),
        )
    return np.array([[not words or name in words for name in names] for words in listed])
