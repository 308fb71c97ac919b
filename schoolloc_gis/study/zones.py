"""Reading the zones and their students."""

from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Floats, any_in_row, ratio
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study import population
from schoolloc_gis.study.model import Zones
from schoolloc_gis.study.reach import reach_scenarios
from schoolloc_gis.study.readers import column_names, positions
from schoolloc_gis.study.readers.counts import Counts
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import (
    identified,
    ids_of,
    names_of,
    positions_among,
    refuse_repeats,
    unmatched_ids,
)
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.readers.strays import check_no_stray
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.settings.sources import JoinedTable
from schoolloc_gis.study.settlements import read_settlements, with_origins_at

_SHARE_ROUNDING = 0.011


def read_zones(settings: Settings, files: Files) -> Zones:
    """Read the zones. A fault in their counts or positions is collected, not raised."""
    source = settings.zones
    findings = files.findings
    homes = None
    squares = None
    if source.population and source.population.grid_km:
        table, squares, homes = population.grid_zones(
            source, source.population, files, keeps_cells=bool(reach_scenarios(settings))
        )
        source = source.model_copy(update=dict.fromkeys(("id", "name", "x", "y", "crs")))
        settings = settings.model_copy(update={"zones": source})
    else:
        table = files.open(source, "[zones]")
        check_limit(
            "zones", len(table), table.label, Message("Merge small zones, or split the area.")
        )
        table = identified(table, source.id, column_names.ZONE_ID, findings)
        if source.population:
            table, homes = population.counted_zones(table, source, source.population, files)
    zones = blank_zones(ids_of(table), names_of(table, source.name), settings)
    with findings.collecting():
        zones = with_students(zones, table, settings, files)
        _warn_of_empty_zones(zones, files.findings)
    with findings.collecting():
        if squares is None:
            zones = _with_positions(zones, table, settings, files)
        else:
            xy = positions.inner_points(squares)
            zones = replace(zones, geometry=table.frame.geometry, shapes=squares, xy=xy)
        if source.settlements and zones.shapes is not None:
            homes = read_settlements(zones.shapes, source.settlements, files)
        if homes is not None:
            zones = with_origins_at(zones, homes, findings)
    return zones


def blank_zones(ids: list[str], names: list[str], settings: Settings) -> Zones:
    """Zones with no students and no positions.

    Args:
        ids: By zone: its id.
        names: By zone: its name for display.
        settings: Gives the number of groups and of levels.
    """
    shape = len(ids), len(settings.groups)
    level_count = len(settings.levels or settings.schools.grades)
    return Zones(
        ids=ids,
        names=names,
        students=np.zeros(shape),
        level_share=np.full((len(ids), level_count or 1), np.nan if level_count else 1.0),
        scenario_students={},
        year_students={},
        outside_share=np.zeros(shape),
        outside_utility=np.full(shape, -np.inf),
        geometry=None,
        shapes=None,
        xy=np.full((len(ids), 2), np.nan),
        is_settled=np.zeros(len(ids), bool),
    )


def with_students(zones: Zones, table: Table, settings: Settings, files: Files) -> Zones:
    """The zones with the students that their table gives: today, by scenario and by year.

    Args:
        zones: From `blank_zones`.
        table: Has a row for each zone, in the same order.
        settings: Names the columns, and any separate table of students.
        files: Opens the study's files, and collects what is found in them.
    """
    tables = [table]
    if settings.zones.table:
        tables.insert(0, _joined(table, settings.zones.table, files))
    counts = Counts(tables, settings.zones.replace, files.findings)
    students = settings.zones.scale * counts.by_group(settings.groups, {})
    if not students.any() and not files.findings.problems:
        raise InputError(
            Message(
                "{file}: no zone has any students. Check [groups] students.", file=tables[0].label
            )
        )
    is_read = not files.findings.problems
    for name, total in zip(settings.groups, students.sum(axis=0), strict=True):
        if is_read and total == 0:
            files.findings.warn("empty_group", "The group '{group}' has no students.", group=name)
    by_scenario = {
        name: settings.zones.scale
        * scenario.growth
        * counts.by_group(settings.groups, scenario.students)
        for name, scenario in settings.scenarios.items()
        if scenario.students or scenario.growth != 1
    }
    for scenario, demand in by_scenario.items():
        if students.any() and not demand.any() and not files.findings.problems:
            raise InputError(
                Message(
                    "[scenarios.{scenario}] has no students at all. Check its columns.",
                    scenario=scenario,
                )
            )
    by_year = {
        year: settings.zones.scale * _in_year(year, columns, students, settings, counts)
        for year, columns in (settings.years.students if settings.years else {}).items()
    }
    outside = np.zeros(students.shape)
    for h, (name, group) in enumerate(settings.groups.items()):
        outside[:, h] = counts.share(group.outside or 0, f"[groups.{name}] outside")
    return replace(
        zones,
        students=students,
        level_share=_level_shares(zones, students.sum(axis=1), settings, counts),
        scenario_students=by_scenario,
        year_students=by_year,
        outside_share=outside,
    )


def _warn_of_empty_zones(zones: Zones, findings: Findings) -> None:
    is_empty = ~any_in_row(zones.students)
    if is_empty.any() and not findings.problems:
        ids = np.array(zones.ids, object)[is_empty]
        findings.warn("empty_zones", "Zones with no students: {ids}.", ids=listing(ids))


def _level_shares(zones: Zones, students: Floats, settings: Settings, counts: Counts) -> Floats:
    """`Zones.level_share`, as far as `[levels]` states it. `students` is by zone."""
    shares = zones.level_share.copy()
    for place, (name, level) in enumerate(settings.levels.items()):
        if level.students:
            key = f"[levels] {name} students"
            own = settings.zones.scale * np.sum([counts.column(c, key) for c in level.students], 0)
            shares[:, place] = ratio(own, students, float(ratio(own.sum(), students.sum(), 0.0)))
        elif level.share is not None:
            shares[:, place] = level.share
    total = shares.sum(axis=1)
    is_off = (total < 1 - _SHARE_ROUNDING) | (np.nansum(shares, axis=1) > 1 + _SHARE_ROUNDING)
    if is_off.any() and not counts.findings.problems:
        counts.findings.warn(
            "levels_differ_from_groups",
            "The levels' students do not add up to the groups', and the levels' are used: {ids}.",
            ids=listing(np.array(zones.ids, object)[is_off]),
        )
    return shares


def _in_year(
    year: int,
    columns: list[str] | dict[str, list[str]],
    today: Floats,
    settings: Settings,
    counts: Counts,
) -> Floats:
    """One year's own columns. A total is split among the groups as today's students are."""
    if isinstance(columns, dict):
        return counts.by_group(settings.groups, columns)
    return split_like(
        sum(counts.column(name, f"[years] students {year}") for name in columns), today
    )


def split_like(total: Floats | float, students: Floats) -> Floats:
    """By zone and group: each zone's total, split among the groups as its `students` are.

    A zone with no students is split as all zones together are.
    """
    weights = np.where(students.any(axis=1, keepdims=True), students, students.sum(axis=0))
    return np.reshape(total, (-1, 1)) * ratio(weights, weights.sum(axis=1, keepdims=True), 0.0)


def _joined(zones: Table, source: JoinedTable, files: Files) -> Table:
    """The separate table of students, with one row per zone in the zones' order."""
    table = files.open(source, "[zones.table]")
    usual = (str(zones.id_column), *column_names.ZONE_ID)
    column = table.choose(source.id, "id", usual) or table.require(usual[0], "[zones.table] id")
    table = identified(table, column, (), files.findings, may_repeat=True)
    zone_ids = ids_of(zones)
    written = table.text(column)
    zone = positions_among(written, zone_ids)
    if missing := [zone_ids[i] for i in np.setdiff1d(np.arange(len(zone_ids)), zone)]:
        raise InputError(
            unmatched_ids(
                zones.label, missing, ids_of(table), Message("row of {file}", file=table.label)
            )
        )
    remedy = Message("Keep one row for each zone, as with [zones.table] filter.")
    refuse_repeats(table, (zone >= 0) & (np.bincount(zone + 1)[zone + 1] > 1), remedy)
    if (zone < 0).any():
        files.findings.warn(
            "unmatched_rows",
            "{file}: rows that match no zone were left out: {ids}.",
            file=table.label,
            ids=listing(written[zone < 0].unique()),
        )
    return table.rows(np.argsort(zone, kind="stable")[-len(zone_ids) :])


def _with_positions(zones: Zones, table: Table, settings: Settings, files: Files) -> Zones:
    read = positions.read_geometry if settings.travel.matrix else positions.require_geometry
    geometry = read(table, settings.zones, files.findings)
    if geometry is None:
        return zones
    if (missing := geometry.isna().to_numpy()).any():
        raise InputError(
            Message(
                "{file}: these zones have no position: {ids}. Give them one, or leave them out "
                "with [zones] filter.",
                file=table.label,
                ids=listing(table.name_rows(missing)),
            )
        )
    shapes = positions.in_metres(geometry)
    check_no_stray(shapes, table, settings.travel.max_distance_km)
    return replace(zones, geometry=geometry, shapes=shapes, xy=positions.inner_points(shapes))
