"""Reading today's schools and the candidate sites into one list of sites."""

import re
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import shapely

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study import appeal, column_names, positions
from schoolloc_gis.study.counts import read_counts
from schoolloc_gis.study.files import Files
from schoolloc_gis.study.identity import identified, ids_of, names_of
from schoolloc_gis.study.input_settings import LayerSource, SiteSource
from schoolloc_gis.study.limits import check_limit
from schoolloc_gis.study.model import Sites, Zones
from schoolloc_gis.study.settings import CLOSED, Settings
from schoolloc_gis.study.table import Table
from schoolloc_gis.study.text import fold

CHANGE_COSTS = ("open_per_seat", "expand_per_seat", "shrink_per_seat", "close")
_ZONE_SITE_PREFIX = "zone:"


@dataclass(frozen=True)
class SiteRows:
    """The rows of a file of sites, placed and counted, before the school types are known."""

    table: Table
    xy: Floats
    capacity: Floats
    enrolment: Floats


def open_sites(
    section: str, settings: Settings, zones: Zones | None, files: Files
) -> SiteRows | None:
    """Open `[schools]` or `[candidates]`, or give None if the study has no such rows."""
    is_schools, findings = section == "[schools]", files.findings
    source = settings.schools if is_schools else settings.candidates
    if not files.has(source, section):
        return None
    table = files.open(source, section)
    if not len(table):
        findings.warn("{file} has no rows.", file=table.label)
        return None
    table = identified(table, source.id, column_names.SITE_ID, findings)
    xy = np.full((len(table), 2), np.nan)
    with findings.collecting():
        table, xy = _placed(table, source, settings, zones, findings)
    check_limit("sites", len(table), table.label, f"Keep one area or level with {section} filter.")
    rows = SiteRows(table, xy, np.full(len(table), np.nan), np.full(len(table), np.nan))
    if is_schools:
        with findings.collecting():
            rows = _counted(rows, settings, findings)
    return rows


def read_sites(
    schools: SiteRows | None,
    candidates: SiteRows | None,
    settings: Settings,
    zones: Zones,
    files: Files,
) -> Sites:
    """Put schools, candidates and zones together, sorted by id."""
    findings, parts = files.findings, []
    if schools:
        parts.append(_as_schools(schools, settings, findings))
    if candidates:
        parts.append(_as_candidates(candidates, settings.candidates, settings, findings))
    if settings.candidates.zones or not parts:
        ids = [_ZONE_SITE_PREFIX + id_ for id_ in zones.ids] if parts else zones.ids
        blank = _blank_sites(ids, zones.names, zones.xy, settings)
        parts.append(replace(blank, home_zone=np.arange(len(ids))))
    sites = _merged(parts)
    check_limit("sites", len(sites.ids), "The study", "Give a layer of [candidates].")
    is_open = sites.today > 0
    new_grade = settings.schools.new_performance or ""
    grades = [
        g if open_ else new_grade for g, open_ in zip(sites.performance, is_open, strict=True)
    ]
    sites = replace(sites, performance=grades)
    sites = replace(sites, utility=appeal.site_utility(sites, settings, findings))
    if settings.candidates.exclude:
        sites = _without_excluded(sites, settings.candidates.exclude, zones, files)
    return sites


def _placed(
    table: Table, source: SiteSource, settings: Settings, zones: Zones | None, findings: Findings
) -> tuple[Table, Floats]:
    needed = settings.travel.matrix is None
    read = positions.require_geometry if needed else positions.read_geometry
    geometry = read(table, source, findings)
    if geometry is None or zones is None or zones.shapes is None:
        return table, np.full((len(table), 2), np.nan)
    if source.within_km is not None:
        is_far = (
            positions.km_to_nearest(geometry, zones.shapes) > source.within_km
        ) & geometry.notna().to_numpy()
        findings.assume(
            "{file}: rows more than {km:g} km from the zones are left out: {count:,}.",
            file=table.label,
            km=source.within_km,
            count=int(is_far.sum()),
        )
        table, geometry = table.rows(~is_far), geometry[~is_far]
    known = geometry.notna().to_numpy()
    if needed and not known.any():
        raise InputError(
            f"{table.label}: no row has coordinates near the zones. Check x, y and crs in "
            f"{table.section}."
        )
    limit_km = settings.travel.max_distance_km
    positions.check_near_zones(geometry[known], zones.shapes, table.rows(known), limit_km)
    if needed and not known.all():
        findings.warn(
            "{file}: rows with no coordinates are left out of the study, with their seats: {ids}.",
            file=table.label,
            ids=listing(table.name_rows(~known), None),
        )
        table, geometry = table.rows(known), geometry[known]
    return table, positions.inner_points(geometry.to_crs(zones.shapes.crs))


def _counted(rows: SiteRows, settings: Settings, findings: Findings) -> SiteRows:
    table, source = rows.table, settings.schools

    def counts(column: str) -> Floats:
        return read_counts(table, column, source.replace, findings, blank_ok=True)

    if column := table.choose(source.capacity, "capacity", column_names.CAPACITY):
        rows = replace(rows, capacity=counts(column))
    named = [table.require(name, "[schools] enrolment") for name in source.enrolment or ()]
    if columns := named or [c for c in [table.find(column_names.ENROLMENT)] if c]:
        rows = replace(rows, enrolment=np.sum([counts(column) for column in columns], axis=0))
    return rows


def _blank_sites(ids: list[str], names: list[str], xy: Floats, settings: Settings) -> Sites:
    """Candidate sites of which nothing is known."""
    count = len(ids)
    attribute_count = len(appeal.attribute_names(settings))
    return Sites(
        ids=ids,
        names=names,
        xy=xy,
        home_zone=np.full(count, -1),
        today=np.zeros(count, np.int64),
        capacity=np.full(count, np.nan),
        enrolment=np.full(count, np.nan),
        performance=[""] * count,
        fee=np.zeros(count),
        utility=np.zeros((count, len(settings.groups))),
        attributes=np.full((count, attribute_count), None),
        is_locked=np.zeros(count, bool),
        allowed=np.ones((count, len(settings.types) + 1), bool),
        operating_cost=np.full(count, np.nan),
        change_costs=np.full((count, len(CHANGE_COSTS)), np.nan),
    )


def _as_candidates(
    rows: SiteRows, source: SiteSource, settings: Settings, findings: Findings
) -> Sites:
    table = rows.table
    sites = _blank_sites(ids_of(table), names_of(table, source.name), rows.xy, settings)

    def amounts(key: str, usual_names: tuple[str, ...]) -> Floats:
        with findings.collecting():
            if column := table.choose(getattr(source, key), key, usual_names):
                return table.numbers(column, blank_ok=True)
        return np.full(len(table), np.nan)

    fee = amounts("fee", column_names.FEE)
    if np.isnan(fee).any() and (fee > 0).any():
        findings.assume("{file}: a blank fee counts as no fee.", file=table.label)
    with findings.collecting():
        if column := table.choose(
            source.allowed_types, "allowed_types", column_names.ALLOWED_TYPES
        ):
            sites = replace(sites, allowed=_allowed_types(table, column, settings))
    with findings.collecting():
        values = appeal.read_attributes(table, settings, required=source is settings.schools)
        sites = replace(sites, attributes=values)
    return replace(
        sites,
        fee=np.nan_to_num(fee),
        operating_cost=amounts("operating_cost", ("operating_cost",)),
        change_costs=np.column_stack(
            [amounts(key, (key,) * (key != "close")) for key in CHANGE_COSTS]
        ),
    )


def _as_schools(rows: SiteRows, settings: Settings, findings: Findings) -> Sites:
    sites = replace(
        _as_candidates(rows, settings.schools, settings, findings), enrolment=rows.enrolment
    )
    with findings.collecting():
        today, capacity = _types_today(rows, settings, findings)
        sites = replace(sites, today=today, capacity=capacity)
    with findings.collecting():
        sites = replace(sites, performance=appeal.read_grades(rows.table, settings))
    with findings.collecting():
        if column := rows.table.choose(settings.schools.locked, "locked", column_names.LOCKED):
            sites = replace(sites, is_locked=rows.table.flags(column))
    return sites


def _types_today(rows: SiteRows, settings: Settings, findings: Findings) -> tuple[Ints, Floats]:
    """Each school's type, and its own capacity where that is not the type's."""
    table, source = rows.table, settings.schools
    today = np.full(len(table), -1)
    if column := table.choose(source.type, "type", column_names.TYPE):
        remedy = (
            'Add them to [types], translate them with [schools] type_codes = { "A" = "small" }, '
            'or ignore the column with [schools] type = "".'
        )
        today = table.categories(column, [CLOSED, *settings.types], source.type_codes, remedy)
    capacities = np.array([kind.capacity for kind in settings.types.values()])
    capacity = np.where(rows.capacity > 0, rows.capacity, np.nan)
    if source.default_type in settings.types:
        is_unsized = (today < 0) & np.isnan(capacity) & np.isnan(rows.enrolment)
        today = np.where(is_unsized, 1 + list(settings.types).index(source.default_type), today)
        if is_unsized.any():
            findings.assume(
                "Schools of unknown size count as {type}: {ids}.",
                type=source.default_type,
                ids=listing(table.name_rows(is_unsized)),
            )
    by_roll = (today < 0) & np.isnan(capacity)
    size = np.where(by_roll, rows.enrolment, capacity)
    if (unknown := (today < 0) & np.isnan(size)).any() and not findings.problems:
        raise InputError(
            f"{table.label}: the size of these schools is unknown: "
            f"{listing(table.name_rows(unknown))}. Give each a type, a capacity or an enrolment, "
            "and name that column in [schools], or set [schools] default_type."
        )
    if (seatless := (rows.capacity == 0) & (today != 0)).any():
        findings.warn(
            "A capacity of 0 counts as unknown: {ids}.", ids=listing(table.name_rows(seatless))
        )
    if by_roll.any():
        findings.assume(
            "Schools with no type or capacity ({count}) get the smallest type that holds their "
            "roll.",
            count=int(by_roll.sum()),
        )
    if (empty := by_roll & (size == 0)).any():
        findings.warn(
            "Schools with no students count as open; filter them out if they are closed: {ids}.",
            ids=listing(table.name_rows(empty)),
        )
    if (huge := by_roll & (size > capacities[-1])).any():
        capacity[huge] = size[huge]
        findings.warn(
            "Schools larger than the largest type get as many seats as they have students: {ids}.",
            ids=listing(table.name_rows(huge)),
        )
    smallest = 1 + np.minimum(np.searchsorted(capacities, size), len(capacities) - 1)
    today = np.where(today < 0, smallest, today)
    return today, np.where(today > 0, capacity, np.nan)


def _allowed_types(table: Table, column: str, settings: Settings) -> np.ndarray:
    names = [fold(name) for name in (CLOSED, *settings.types)]
    listed = [
        {fold(word) for word in re.split("[;,|]", text)} - {""} for text in table.text(column)
    ]
    if (bad := np.array([not words <= set(names) for words in listed])).any():
        raise table.fault(column, bad, f"needs types from {listing(names)}", "Correct the file.")
    return np.array([[not words or name in words for name in names] for words in listed])


def _merged(parts: list[Sites]) -> Sites:
    ids = np.array([id_ for part in parts for id_ in part.ids], object)
    order = np.argsort(ids, kind="stable")
    if len(shared := ids[order][1:][ids[order][1:] == ids[order][:-1]]):
        raise InputError(
            f"These ids belong both to a school and to a candidate site: {listing(shared)}. "
            "Give the candidates ids of their own."
        )

    def joined(name: str) -> Any:
        pieces = [getattr(part, name) for part in parts]
        if isinstance(pieces[0], list):
            return np.concatenate([np.array(piece, object) for piece in pieces])[order].tolist()
        return np.concatenate(pieces)[order]

    return Sites(**{field.name: joined(field.name) for field in fields(Sites)})


def _without_excluded(sites: Sites, source: LayerSource, zones: Zones, files: Files) -> Sites:
    table = files.open(source, "[candidates.exclude]")
    areas = positions.require_geometry(table, source, files.findings)
    if zones.shapes is None or not (shapely.get_dimensions(areas.to_numpy()) == 2).any():
        raise InputError(f"{table.label}: exclusion needs polygons here, and sites with positions.")
    tree = shapely.STRtree(areas.to_crs(zones.shapes.crs).to_numpy())
    inside = np.unique(tree.query(shapely.points(sites.xy), "intersects")[0])
    barred = inside[sites.today[inside] == 0]
    allowed = sites.allowed.copy()
    allowed[barred] = np.arange(allowed.shape[1]) == 0
    files.findings.assume(
        "Candidate sites inside the exclusion areas, where nothing may open: {count}.",
        count=len(barred),
    )
    return replace(sites, allowed=allowed)
