"""The rows of one file of schools or candidates: where they are, and how large."""

from dataclasses import dataclass, replace

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Zones
from schoolloc_gis.study.reach import site_limit
from schoolloc_gis.study.readers import column_names, positions
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import check_unique, identified, ids_of
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.readers.strays import check_near_zones
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.settings.sources import SiteSource
from schoolloc_gis.study.site_levels import read_level_rolls, with_ungraded
from schoolloc_gis.study.status import warn_of_closed_schools


@dataclass(frozen=True)
class SiteRows:
    """The rows of a file of sites, placed and counted, before the school types are known.

    Arrays are by row, with NaN for what is not given. `level_rolls` is by row and level.
    """

    table: Table
    xy: Floats
    capacity: Floats
    enrolment: Floats
    budget: Floats
    level_rolls: Floats | None = None
    unplaced_ids: tuple[str, ...] = ()


def open_sites(
    section: str, settings: Settings, zones: Zones | None, files: Files
) -> SiteRows | None:
    """Read and place the rows of schools or of candidates. None if the study has none.

    Args:
        section: "[schools]" or "[candidates]".
        settings: Names the file and its columns.
        zones: The zones, which the rows must lie near. None if they are not known.
        files: Opens the study's files, and collects what is found in them.
    """
    is_schools = section == "[schools]"
    findings = files.findings
    source = settings.schools if is_schools else settings.candidates
    if not files.has(source, section):
        return None
    table = files.open(source, section)
    if not len(table) and is_schools:
        raise InputError(
            Message(
                "{file}: has no rows. Check that it is the right file and layer. To plan for an "
                "area with no schools, leave [schools] out.",
                file=table.label,
            )
        )
    if not len(table):
        findings.warn("no_rows", "{file} has no rows.", file=table.label)
        return None
    table = identified(table, source.id, column_names.SITE_ID, findings, may_repeat=True)
    xy = np.full((len(table), 2), np.nan)
    all_ids = set(ids_of(table))
    with findings.collecting():
        table, xy = _placed(table, source, settings, zones, findings)
    check_unique(table)
    remedy = Message("Keep one area or level with {section} filter.", section=section)
    check_limit(site_limit(settings), len(table), table.label, remedy)
    blank = np.full(len(table), np.nan)
    rows = SiteRows(table, xy, capacity=blank, enrolment=blank.copy(), budget=blank.copy())
    if is_schools:
        rows = replace(rows, unplaced_ids=tuple(sorted(all_ids - set(ids_of(table)))))
        warn_of_closed_schools(table, findings)
        with findings.collecting():
            rows = _counted(rows, settings, findings)
        with findings.collecting():
            if column := table.choose(settings.schools.budget, "budget", ()):
                rows = replace(rows, budget=table.numbers(column, blank_ok=True))
    return rows


def students_left_out(rows: SiteRows, is_locked: Bools, findings: Findings) -> Floats:
    """By row: the students whom the study does not count, if they are most of the school.

    Args:
        rows: The schools, with the rolls that the study counts.
        is_locked: By row: whether no plan may change it. Only the others get a warning.
        findings: Receives any warning, and what is assumed.
    """
    table = rows.table
    column = rows.table.find(column_names.ENROLMENT)
    if column is None:
        return np.zeros(len(table))
    rest = np.nan_to_num(table.parse(column, table.likely_decimal or ",") - rows.enrolment)
    rest = np.where(rest > rows.enrolment, rest, 0)
    if (is_at_risk := (rest > 0) & ~is_locked).any():
        findings.warn(
            "mostly_other_students",
            "By the column {column}, these schools mostly teach students whom the study leaves "
            "out. They would stay open, so closing them saves less than it seems. Lock them, or "
            "give their own costs: {ids}.",
            column=column,
            ids=listing(table.name_rows(is_at_risk)),
        )
    return rest


def _placed(
    table: Table, source: SiteSource, settings: Settings, zones: Zones | None, findings: Findings
) -> tuple[Table, Floats]:
    needed = settings.travel.matrix is None
    read = positions.require_geometry if needed else positions.read_geometry
    geometry = read(table, source, findings)
    if geometry is not None and zones is None and needed:
        table = table.rows(_has_position(table, geometry.notna().to_numpy(), findings))
    if geometry is None or zones is None or zones.shapes is None:
        return table, np.full((len(table), 2), np.nan)
    if source.within_km is not None:
        is_far = (
            positions.km_to_nearest(geometry, zones.shapes) > source.within_km
        ) & geometry.notna().to_numpy()
        if is_far.any():
            findings.assume(
                "far_rows",
                "{file}: rows more than {km:g} km from the zones are left out: {ids}.",
                file=table.label,
                km=source.within_km,
                ids=listing(table.name_rows(is_far)),
            )
        table = table.rows(~is_far)
        geometry = geometry[~is_far]
    known = geometry.notna().to_numpy()
    if needed and not known.any():
        raise InputError(
            Message(
                "{file}: no row has coordinates near the zones. Check x, y and crs in {section}.",
                file=table.label,
                section=table.section,
            )
        )
    limit_km = settings.travel.max_distance_km
    check_near_zones(geometry[known], zones.shapes, table.rows(known), limit_km)
    if not needed and not known.all():
        findings.warn(
            "sites_not_mapped",
            "{file}: rows with no coordinates are missing from the maps: {ids}.",
            file=table.label,
            ids=listing(table.name_rows(~known)),
        )
    if needed:
        table = table.rows(_has_position(table, known, findings))
        geometry = geometry[known]
    return table, positions.inner_points(geometry.to_crs(zones.shapes.crs))


def _has_position(table: Table, is_known: Bools, findings: Findings) -> Bools:
    """Pass on which rows have a position, and warn that the others are left out."""
    if not is_known.all():
        findings.warn(
            "sites_without_position",
            "{file}: rows with no coordinates are left out of the study, with their seats: {ids}.",
            file=table.label,
            ids=listing(table.name_rows(~is_known), None),
        )
    return is_known


def _counted(rows: SiteRows, settings: Settings, findings: Findings) -> SiteRows:
    table = rows.table
    source = settings.schools

    def counts(column: str) -> Floats:
        return read_counts(table, column, source.replace, findings, blank_ok=True)

    if column := table.choose(source.capacity, "capacity", column_names.CAPACITY):
        rows = replace(rows, capacity=counts(column))
    named = [table.require(name, "[schools] enrolment") for name in source.enrolment or ()]
    if not named and (usual := table.find(column_names.ENROLMENT)):
        named = [usual]
    if named:
        rows = replace(rows, enrolment=np.sum([counts(column) for column in named], axis=0))
    level_rolls = read_level_rolls(table, settings, findings)
    if level_rolls is None:
        return rows
    if source.grades:
        level_rolls = with_ungraded(level_rolls, rows.enrolment, findings)
    enrolment = level_rolls.sum(axis=1)
    enrolment = np.where(np.isnan(enrolment), rows.enrolment, enrolment)
    return replace(rows, enrolment=enrolment, level_rolls=level_rolls)
