"""Today's schools, the candidates and the zones as one list of sites."""

import re
from dataclasses import fields, replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from schoolloc_gis.arrays import Floats, any_in_row
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study import attributes, traits
from schoolloc_gis.study.consistency import seats_in
from schoolloc_gis.study.level_settings import levels_of
from schoolloc_gis.study.levels import Levels
from schoolloc_gis.study.locks import read_locks
from schoolloc_gis.study.model import Sites, Study, Zones
from schoolloc_gis.study.needs import read_needs
from schoolloc_gis.study.reach import site_limit
from schoolloc_gis.study.readers import column_names, positions
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import ids_of, names_of
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.costs import CHANGE_COSTS, repair_years
from schoolloc_gis.study.settings.schema import CLOSED, Settings
from schoolloc_gis.study.settings.sources import LayerSource, SiteSource
from schoolloc_gis.study.site_levels import read_spans, spans_today
from schoolloc_gis.study.site_rows import SiteRows, students_left_out
from schoolloc_gis.study.sizes import sizes_today

_ZONE_SITE_PREFIX = "zone:"
Points = dict[str, tuple[float, float]]
"""By id: a longitude and a latitude."""


def read_sites(
    schools: SiteRows | None,
    candidates: SiteRows | None,
    settings: Settings,
    zones: Zones,
    files: Files,
) -> Sites:
    """Put schools, candidates and zones together, sorted by id.

    Args:
        schools: Today's schools, if any.
        candidates: The rows of `[candidates]`, if any.
        settings: The settings with their types and tastes filled in.
        zones: They become sites too on request, or if there are no others.
        files: Opens the study's files, and collects what is found in them.
    """
    findings = files.findings
    parts = []
    if schools:
        parts.append(_as_schools(schools, settings, findings))
    if candidates:
        parts.append(_as_candidates(candidates, settings.candidates, settings, findings))
    if settings.candidates.zones or not parts:
        ids = [_ZONE_SITE_PREFIX + id_ for id_ in zones.ids] if parts else zones.ids
        blank = _blank_sites(ids, zones.names, zones.xy, settings)
        limits = _stated_seat_limits(settings.candidates, has_file=candidates is not None)
        seat_limits = np.tile(limits, (len(ids), 1))
        parts.append(replace(blank, home_zone=np.arange(len(ids)), seat_limits=seat_limits))
    if settings.candidates.points:
        parts.append(_at_points(settings.candidates.points, settings, zones))
    sites = _merged(parts)
    remedy = Message("Give a layer of [candidates], or give every scenario the goal 'reach'.")
    check_limit(site_limit(settings), len(sites.ids), Message("The study"), remedy)
    is_open = sites.today > 0
    new_grade = settings.schools.new_performance or ""
    grades = [
        g if open_ else new_grade for g, open_ in zip(sites.performance, is_open, strict=True)
    ]
    sites = replace(sites, performance=grades)
    sites = _with_usable_spans(sites, levels_of(settings), findings)
    sites = replace(sites, utility=attributes.site_utility(sites, settings, findings))
    if settings.candidates.exclude:
        sites = _without_excluded(sites, settings.candidates.exclude, zones, files)
    return sites


def _stated_seat_limits(source: SiteSource, *, has_file: bool) -> list[float]:
    """The fewest and the most seats, where each is one number for all sites, or else NaN."""
    limits = []
    for key in ("min_capacity", "max_capacity"):
        text = getattr(source, key) or ""
        if text and not has_file and not seats_in(text):
            raise InputError(
                Message(
                    "[candidates] {key} names the column '{text}', but zones as sites have no "
                    "columns. Give a number of seats.",
                    key=key,
                    text=text,
                )
            )
        limits.append(seats_in(text) or np.nan)
    return limits


def _with_usable_spans(sites: Sites, levels: Levels, findings: Findings) -> Sites:
    """The sites, where an empty one with rolls of 0 may open with all levels."""
    is_idle = (sites.today > 0) & (sites.span == 0)
    if is_idle.any():
        findings.warn(
            "schools_without_levels",
            "These schools teach none of the study's levels, so nobody in it can attend them, and "
            "no search changes them. Filter them out, unless you want them counted: {ids}.",
            ids=listing(np.array(sites.names, object)[is_idle]),
        )
    is_blank = (sites.today == 0) & (sites.span == 0)
    return replace(sites, span=np.where(is_blank, levels.full_span, sites.span))


def with_points(study: Study, points: Points) -> Study:
    """A study that is read already, with more empty sites after its own."""
    own = study.settings.candidates
    own = own.model_copy(update={"points": own.points | points})
    settings = study.settings.model_copy(update={"candidates": own})
    added = _at_points(points, settings, study.areas)
    added = replace(added, performance=[settings.schools.new_performance or ""] * len(points))
    sites = _merged([study.sites, added], is_sorted=False)
    sites = replace(sites, utility=attributes.site_utility(sites, settings, Findings()))
    constants = study.level_constants
    if constants is not None:
        constants = np.vstack([constants, np.zeros(added.level_rolls.shape)])
    return replace(study, settings=settings, sites=sites, level_constants=constants)


def _at_points(points: Points, settings: Settings, zones: Zones) -> Sites:
    if zones.shapes is None or settings.travel.matrix:
        raise InputError(
            Message(
                "The new sites {ids} need routing, but this study has a ready travel table. Add "
                "them to the schools and to that table, or give roads.",
                ids=listing(points),
            )
        )
    places = gpd.GeoSeries.from_xy(*np.array(list(points.values())).T, crs=4326)
    if (
        is_far := ~(
            positions.km_to_nearest(places, zones.shapes) <= settings.travel.max_distance_km
        )
    ).any():
        raise InputError(
            Message(
                "These new sites lie far from every zone: {ids}. Give the longitude first, and "
                "then the latitude.",
                ids=listing(np.array(list(points))[is_far]),
            )
        )
    return _blank_sites(
        list(points),
        list(points),
        positions.inner_points(places.to_crs(zones.shapes.crs)),
        settings,
    )


def _blank_sites(ids: list[str], names: list[str], xy: Floats, settings: Settings) -> Sites:
    """Candidate sites of which nothing is known."""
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


def _as_candidates(
    rows: SiteRows, source: SiteSource, settings: Settings, findings: Findings
) -> Sites:
    table = rows.table
    sites = _blank_sites(ids_of(table), names_of(table, source.name), rows.xy, settings)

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
    return replace(
        sites,
        fee=np.nan_to_num(fee),
        seat_limits=np.column_stack(
            [
                amounts("min_capacity", column_names.MIN_CAPACITY),
                amounts("max_capacity", column_names.MAX_CAPACITY),
            ]
        ),
        operating_cost=amounts("operating_cost", ("operating_cost",)),
        change_costs=np.column_stack(
            [amounts(key, (key,) * (key != "close")) for key in CHANGE_COSTS]
        ),
    )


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


def _as_schools(rows: SiteRows, settings: Settings, findings: Findings) -> Sites:
    sites = replace(
        _as_candidates(rows, settings.schools, settings, findings),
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


def _merged(parts: list[Sites], *, is_sorted: bool = True) -> Sites:
    ids = np.array([id_ for part in parts for id_ in part.ids], object)
    order = np.argsort(ids, kind="stable")
    if len(shared := ids[order][1:][ids[order][1:] == ids[order][:-1]]):
        raise InputError(
            Message(
                "These ids belong both to a school and to a candidate site: {ids}. Give the "
                "candidates ids of their own.",
                ids=listing(shared),
            )
        )

    order = order if is_sorted else np.arange(len(ids))

    def joined(name: str) -> Any:
        pieces = [getattr(part, name) for part in parts]
        if isinstance(pieces[0], list):
            return np.concatenate([np.array(piece, object) for piece in pieces])[order].tolist()
        return np.concatenate(pieces)[order]

    sites = Sites(**{field.name: joined(field.name) for field in fields(Sites)})
    return replace(sites, compare_by=traits.with_blanks(sites.compare_by))


def _without_excluded(sites: Sites, source: LayerSource, zones: Zones, files: Files) -> Sites:
    table = files.open(source, "[candidates.exclude]")
    areas = positions.require_geometry(table, source, files.findings)
    if zones.shapes is None or not (shapely.get_dimensions(areas.to_numpy()) == 2).any():
        raise InputError(
            Message(
                "{file}: exclusion needs polygons here, and sites with positions.", file=table.label
            )
        )
    tree = shapely.STRtree(areas.to_crs(zones.shapes.crs).to_numpy())
    inside = np.unique(tree.query(shapely.points(sites.xy), "intersects")[0])
    barred = inside[sites.today[inside] == 0]
    allowed = sites.allowed.copy()
    allowed[barred] = np.arange(allowed.shape[1]) == 0
    files.findings.assume(
        "excluded_sites",
        "Candidate sites inside the exclusion areas, where nothing may open: {count}.",
        count=len(barred),
    )
    return replace(sites, allowed=allowed)
