"""Reading observed flows: how many students of each area attend each school."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio, sum_by
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.level_flows import split_flows
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.given import open_given
from schoolloc_gis.study.readers.identity import identified, lost_zeros, positions_among
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.travel_table import find_column, positions_of, require_column

_FLOW_ROLES = ("zone", "site", "students", "group", "mode")


@dataclass(frozen=True)
class ObservedFlows:
    """Counts of students. The rest are positions; groups and modes may be unknown."""

    zone: Ints
    site: Ints
    group: Ints | None
    mode: Ints | None
    students: Floats

    def rows(self, which: Bools | Ints) -> "ObservedFlows":
        """Some of the counts."""
        group, mode = (None if each is None else each[which] for each in (self.group, self.mode))
        return ObservedFlows(self.zone[which], self.site[which], group, mode, self.students[which])

    def pairs(self) -> PairValues:
        """The counts with groups and modes added up."""
        pairs, pair = np.unique(
            np.column_stack([self.zone, self.site]), axis=0, return_inverse=True
        )
        return PairValues(pairs[:, 0], pairs[:, 1], sum_by(pair.ravel(), self.students, len(pairs)))


def flows_by_area(flows: PairValues, study: Study) -> PairValues:
    """Flows from zones, with those of each area's levels added up."""
    if study.zones_per_area == 1:
        return flows
    return ObservedFlows(study.zone_area[flows.zone], flows.site, None, None, flows.value).pairs()


def overlap(counted: PairValues, predicted: PairValues) -> float:
    """The share of the students that a prediction puts in the right school, given their zones."""
    zones = max(counted.zone.max(), predicted.zone.max(initial=0)) + 1
    scale = ratio(
        sum_by(counted.zone, counted.value, zones),
        sum_by(predicted.zone, predicted.value, zones),
        0.0,
    )
    expected = predicted.at(counted.zone, counted.site) * scale[counted.zone]
    return float(np.minimum(counted.value, expected).sum() / counted.value.sum())


def read_observed(
    flows: Path | pd.DataFrame, study: Study, files: Files, flag: str = "--flows"
) -> ObservedFlows:
    """Read a table of `zone, site, students`, with `group` and `mode` if they are known.

    The table's zones are areas. In a study with levels, each count is split among the area's zones.

    Args:
        flows: A file, with any options after its name, or a frame.
        study: Has the zones, schools, groups and modes that the table names.
        files: Opens the study's files, and collects what is found in them.
        flag: The option by which the user gave the table, for messages.
    """
    table = open_given(flows, flag, files, _FLOW_ROLES)
    students = read_counts(table, require_column(table, "students"), None, files.findings)
    if not students.any():
        raise InputError(
            Message("{file}: holds no students. Check that it is the right file.", file=table.label)
        )
    is_kept = (students > 0) & ~_from_outside(table, students, study, files.findings)
    table = table.rows(is_kept)
    students = students[is_kept]
    zone = positions_of(table, "zone", study.areas.ids)
    site = positions_of(table, "site", study.sites.ids)
    if (is_closed := study.sites.today[site] == 0).any():
        raise table.fault(
            require_column(table, "site"),
            is_closed,
            Message("needs schools that are open today"),
            Message("Correct the flows or the schools."),
        )
    group = _optional(table, "group", list(study.settings.groups))
    mode = _optional(table, "mode", list(study.settings.modes))
    by_area = ObservedFlows(zone, site, group, mode, students)
    row, zone, students = split_flows(PairValues(zone, site, students), study)
    return replace(by_area.rows(row), zone=zone, students=students)


def _from_outside(table: Table, students: Floats, study: Study, findings: Findings) -> Bools:
    """By row: whether its students live outside the study's zones.

    If the unknown ids look like a mistake, no row counts as outside, so that they are refused.
    """
    written = table.text(require_column(table, "zone"))
    is_outside = (positions_among(written, study.areas.ids) < 0) & (students > 0)
    strangers = sorted(set(written[is_outside]))
    if 2 * students[is_outside].sum() > students.sum() or lost_zeros(strangers, study.areas.ids):
        return np.zeros(len(table), bool)
    if strangers:
        findings.warn(
            "flows_from_outside",
            "{file}: {count:,.0f} students are left out, as their zones are not in the study: "
            "{ids}.",
            file=table.label,
            count=float(students[is_outside].sum()),
            ids=listing(strangers),
        )
    return is_outside


def _optional(table: Table, role: str, names: list[str]) -> Ints | None:
    column = find_column(table, role)
    if column is None or table.is_blank(column).all():
        return None
    found = table.categories(
        column,
        names,
        {},
        Message("Use the study's names, or remove the column {column}.", column=column),
    )
    if (found < 0).any():
        complaint = Message("needs a mode in every row")
        if role == "group":
            complaint = Message("needs a group in every row")
        raise table.fault(
            column, found < 0, complaint, Message("Fill it in, or remove the column.")
        )
    return np.asarray(found)


def read_later_flows(flows: Path | pd.DataFrame, study: Study, files: Files) -> PairValues:
    """Read the flows that were counted after a change, by area.

    All schools that the study lacks count as one site, which comes after its last.

    Args:
        flows: A table of `zone, site, students`, as a file or a frame.
        study: The study as it was before the change.
        files: Opens the study's files, and collects what is found in them.
    """
    table = open_given(flows, "--flows", files, _FLOW_ROLES)
    students = read_counts(table, require_column(table, "students"), None, files.findings)
    zone, site = (
        positions_among(table.text(require_column(table, role)), ids)
        for role, ids in (("zone", study.areas.ids), ("site", study.sites.ids))
    )
    if not students[(zone >= 0) & (site >= 0)].any():
        raise InputError(
            Message(
                "{file}: no row has students of a zone and a site of the study. Check its ids.",
                file=table.label,
            )
        )
    if (zone < 0).any():
        files.findings.warn(
            "later_zones_unknown",
            "{file}: students from zones that are not in the study are left out: {count:,.0f}.",
            file=table.label,
            count=float(students[zone < 0].sum()),
        )
    if (strangers := (zone >= 0) & (site < 0)).any():
        files.findings.warn(
            "later_sites_unknown",
            "{file}: {count:,.0f} students attend schools that are not in the study, and count as "
            "misses for every rule: {ids}.",
            file=table.label,
            count=float(students[strangers].sum()),
            ids=listing(sorted(set(table.text(require_column(table, "site"))[strangers]))),
        )
    site = np.where(site < 0, len(study.sites.ids), site)
    return (
        ObservedFlows(zone, site, None, None, students).rows((zone >= 0) & (students > 0)).pairs()
    )


def read_later_rolls(rolls: Path | pd.DataFrame, study: Study, files: Files) -> Floats:
    """By site: the roll that was counted after a change, or NaN.

    Args:
        rolls: A table of `id, enrolment`, as a file or a frame.
        study: The study as it was before the change.
        files: Opens the study's files, and collects what is found in them.
    """
    table = open_given(rolls, "--rolls", files, ("id", "enrolment"))
    id_column = table.find([*column_names.SITE_ID, "school"])
    column = table.find(column_names.ENROLMENT)
    if not id_column or not column:
        raise table.lacks("enrolment" if id_column else "id")
    table = identified(table, id_column, (), files.findings)
    site = positions_among(table.text(id_column), study.sites.ids)
    counted = np.full(len(study.sites.ids), np.nan)
    by_row = read_counts(table, column, None, files.findings, blank_ok=True)
    counted[site[site >= 0]] = by_row[site >= 0]
    if np.isnan(counted).all():
        raise InputError(
            Message(
                "{file}: no row has the roll of a school of the study. Check its ids.",
                file=table.label,
            )
        )
    if (site < 0).any():
        files.findings.warn(
            "later_schools_unknown",
            "{file}: schools that are not in the study are left out: {ids}.",
            file=table.label,
            ids=listing(table.name_rows(site < 0)),
        )
    return counted
