"""Splitting one study into districts by a column of its zones, or else of its schools."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from schoolloc_gis.batches.job import Job
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, Note, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names, positions
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import identified, ids_of
from schoolloc_gis.study.readers.study_file import parse_settings
from schoolloc_gis.study.readers.table import ROW_NUMBER, Table
from schoolloc_gis.study.register import has_only_schools
from schoolloc_gis.study.settings.relocation import set_key
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.settings.sources import LayerSource, SiteSource
from schoolloc_gis.study.travel_table import require_column


def split_job(job: Job, column: str, notes: list[Note], *, is_alone: bool) -> list[Job]:
    """One job per district, which reads only its own rows of each file.

    Args:
        job: The whole study.
        column: The column that names each zone's district.
        notes: Is added to, with the rows that are left out.
        is_alone: Whether the batch has no other study, so that a district's name is enough.
    """
    if job.problem:
        return [job]
    try:
        return _split(job, column, notes, is_alone)
    except InputError as error:
        return [replace(job, problem=str(error))]


def _split(job: Job, column: str, notes: list[Note], is_alone: bool) -> list[Job]:
    settings = parse_settings(job.content, job.name)
    files = Files(job.folder, Findings())
    # In a register alone, each school is a zone.
    home = "schools" if has_only_schools(settings, files) else "zones"
    zones = _open(home, settings, files)
    column = zones.require(column, "--split-by")
    if (blank := zones.is_blank(column)).any():
        raise zones.fault(
            column,
            blank,
            Message("needs a district in every row"),
            Message("Fill it in, or filter those rows out."),
        )
    tables = {home: (zones, zones.text(column).to_numpy())}
    for section in ("schools", "candidates"):
        source = getattr(settings, section)
        if source.path and section != home:
            table = _open(section, settings, files)
            districts = _districts_of(table, source, zones, column, getattr(settings, home))
            if (nowhere := ~np.isin(districts, tables[home][1])).any():
                values: dict[str, Any] = {
                    "file": table.label,
                    "ids": listing(table.name_rows(nowhere)),
                }
                notes.append(
                    Note("no_district", "{file}: rows in no district are left out: {ids}.", values)
                )
            tables[section] = table, districts
    trips = None
    if settings.travel.matrix:
        trips = files.open(settings.travel.matrix, "[travel.matrix]")
    parts = []
    for district in sorted(set(tables[home][1])):
        content = copy.deepcopy(job.content) | {"name": f"{job.content['name']}: {district}"}
        own = {
            section: table.rows(districts == district)
            for section, (table, districts) in tables.items()
        }
        for section, table in own.items():
            set_key(content, f"{section}.filter", {ROW_NUMBER: table.frame.index.tolist()})
        site_ids = {
            id_ for section, table in own.items() if section != "zones" for id_ in ids_of(table)
        }
        zone_ids = set(ids_of(own[home]))
        if trips is not None:
            is_own = trips.text(require_column(trips, "zone")).isin(zone_ids)
            is_own &= trips.text(require_column(trips, "site")).isin(site_ids or zone_ids)
            set_key(
                content, "travel.matrix.filter", {ROW_NUMBER: trips.frame.index[is_own].tolist()}
            )
        _drop_other_places(content, site_ids, zone_ids)
        name = district if is_alone else f"{job.name}_{district}"
        parts.append(replace(job, name=name, content=content, is_district=True))
    return parts


def _open(section: str, settings: Settings, files: Files) -> Table:
    """A section's rows. A register's ids may repeat in rows that its study will leave out."""
    source = getattr(settings, section)
    is_zones = section == "zones"
    usual = column_names.ZONE_ID if is_zones else column_names.SITE_ID
    table = files.open(source, f"[{section}]")
    return identified(table, source.id, usual, files.findings, may_repeat=not is_zones)


def _districts_of(
    table: Table, source: SiteSource, zones: Table, column: str, zone_source: LayerSource
) -> np.ndarray:
    """Each site's district: from its own column if it has one, else that of the nearest zone."""
    if own := table.find([column]):
        return table.text(own).to_numpy()
    areas = positions.require_geometry(zones, zone_source, Findings())
    crs = positions.local_crs(areas)
    points = (
        positions.require_geometry(table, source, Findings())
        .to_crs(crs)
        .representative_point()
        .to_numpy()
    )
    site, zone = shapely.STRtree(areas.to_crs(crs).to_numpy()).query_nearest(
        points, all_matches=False
    )
    districts = np.full(len(table), "", object)
    districts[site] = zones.text(column).to_numpy()[zone]
    return districts


def _drop_other_places(content: dict[str, Any], site_ids: set[str], zone_ids: set[str]) -> None:
    """Take other districts' sites and zones out of the settings that name them."""
    content.pop("calibrated_to", None)  # it describes all districts together
    for table in (content, *content.get("scenarios", {}).values()):
        for key in table.keys() & {"school_constants", "school_decay", "allowed_types"}:
            table[key] = {id_: value for id_, value in table[key].items() if id_ in site_ids}
        for key, own in (("locked", site_ids), ("redraw", site_ids), ("locked_zones", zone_ids)):
            if isinstance(table.get(key), list):
                table[key] = [id_ for id_ in table[key] if id_ in own]
