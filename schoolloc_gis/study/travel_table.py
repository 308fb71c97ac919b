"""Reading a ready table of travel times and costs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats, Ints, least_by
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.readers.identity import find_ids
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.schema import Settings

_COLUMNS = {
    "zone": ("zone", "zone_id", "origin", "zona", "origen"),
    "site": ("site", "site_id", "school", "school_id", "destination", "escuela", "destino"),
    "mode": ("mode", "modo"),
    "minutes": ("minutes", "minutos"),
    "cost": ("cost", "costo", "coste"),
    "km": ("km",),
    "students": ("students", "pupils", "estudiantes", "alumnos"),
    "constant": ("constant",),
    "group": ("group", "grupo"),
}
# Even a cheap fare, paid 380 times a year, comes to more than this share of the cost of a seat.
_PER_TRIP_SUSPICION = 0.005


@dataclass(frozen=True)
class TravelMatrix:
    """One row for each way to get from a zone to a site. A missing row is no alternative.

    Attributes:
        zone: The zone's position.
        site: The site's position.
        mode: The mode's position in the settings.
        minutes: One way.
        cost: Per year.
        km: One way, or NaN where unknown.
        affinity: What the pair of zone and school is worth beyond the trip, if that was fitted.
        by_area: In a study that is split by level: the trips from each area, to every site. This
            matrix has only those to the sites that may offer a zone's level.
    """

    zone: Ints
    site: Ints
    mode: Ints
    minutes: Floats
    cost: Floats
    km: Floats
    affinity: Floats | None = None
    by_area: "TravelMatrix | None" = None

    def first_rows(self) -> Ints:
        """The first row of each pair of zone and site."""
        is_first = (np.diff(self.zone, prepend=-1) != 0) | (np.diff(self.site, prepend=-1) != 0)
        return np.flatnonzero(is_first)

    def quickest_trips(self) -> tuple[Ints, Ints, Floats]:
        """Each pair's zone and site, and its minutes by the quickest mode."""
        first = self.first_rows()
        return self.zone[first], self.site[first], np.minimum.reduceat(self.minutes, first)

    def quickest_sites(self, among: Bools, zones: int) -> Ints:
        """Each zone's quickest of some sites by any mode, or -1."""
        minutes = np.where(among[self.site], self.minutes, np.inf)
        nearest = np.full(zones, -1)
        best = np.flatnonzero(
            (minutes == least_by(self.zone, minutes, zones)[self.zone]) & among[self.site]
        )
        best = best[np.diff(self.zone[best], prepend=-1) > 0]
        nearest[self.zone[best]] = self.site[best]
        return nearest

    def rows(self, which: Bools | Ints | slice) -> "TravelMatrix":
        """Some of the rows."""
        columns = (self.zone, self.site, self.mode, self.minutes, self.cost, self.km)
        zone, site, mode, minutes, cost, km = (values[which] for values in columns)
        affinity = None if self.affinity is None else self.affinity[which]
        return TravelMatrix(zone, site, mode, minutes, cost, km, affinity, self.by_area)


def find_column(table: Table, role: str) -> str | None:
    """The column that plays a role in a table of trips."""
    return table.find(_COLUMNS[role])


def require_column(table: Table, role: str) -> str:
    """The column that plays a role in a table of trips. It is an error if there is none."""
    if column := find_column(table, role):
        return column
    raise table.lacks(role)


def positions_of(table: Table, role: str, ids: list[str]) -> Ints:
    """The position of each row's zone or site. An unknown id is an error.

    Args:
        table: Trips or flows.
        role: "zone" or "site".
        ids: The study's ids of that kind.
    """
    return find_ids(table.text(require_column(table, role)), ids, table.label, role)


def modes_in(table: Table, settings: Settings) -> list[str]:
    """The modes to use: those of `[modes]`, or else all in the table."""
    check_limit(
        "travel rows", len(table), table.label, Message("Leave out trips that nobody would make.")
    )
    present = {fold(name) for name in table.text(require_column(table, "mode")).unique()} - {""}
    if not present:
        raise InputError(
            Message("{file}: has no trips. Check that it is the right file.", file=table.label)
        )
    if settings.modes and not present & {fold(name) for name in settings.modes}:
        raise InputError(
            Message(
                "{file}: its modes are {modes}, and none is in [modes]. Use the same names in "
                "both.",
                file=table.label,
                modes=listing(sorted(present)),
            )
        )
    return list(settings.modes) or sorted(present)


def read_matrix(table: Table, study: Study, findings: Findings) -> TravelMatrix:
    """Read a ready travel table. A row with blank minutes is a trip that cannot be made.

    Args:
        table: A row for each zone, site and mode.
        study: Has the zones, sites and modes that it must name.
        findings: Receives any warning, and what is assumed.
    """
    modes = [fold(name) for name in study.settings.modes]
    mode_column = require_column(table, "mode")
    codes, written = pd.factorize(table.text(mode_column))
    if "" in written:
        raise table.fault(
            mode_column,
            table.is_blank(mode_column),
            Message("needs a mode"),
            Message("Fill it in."),
        )
    named = [fold(name) for name in written]
    if unused := sorted(set(named) ^ set(modes)):
        findings.warn(
            "unused_modes",
            "Modes that are not both in {file} and in [modes] are not used: {modes}.",
            file=table.label,
            modes=listing(unused),
        )
    mode = pd.Index(modes).get_indexer(named)[codes]
    minutes = table.numbers(require_column(table, "minutes"), blank_ok=True)
    if blanks := int(np.isnan(minutes).sum()):
        findings.assume(
            "blank_minutes",
            "{file}: rows with no minutes count as unreachable: {count}.",
            file=table.label,
            count=blanks,
        )
    keep = (mode >= 0) & ~np.isnan(minutes)
    table = table.rows(keep)
    mode = mode[keep]
    minutes = minutes[keep]
    zone = positions_of(table, "zone", study.zones.ids)
    site = positions_of(table, "site", study.sites.ids)
    trip = (zone * len(study.sites.ids) + site) * len(modes) + mode
    if (repeated := pd.Index(trip).duplicated(keep=False)).any():
        raise InputError(
            Message(
                "{file}: the same zone, site and mode stand in {ids}. Keep one row for each.",
                file=table.label,
                ids=listing(table.name_rows(repeated)),
            )
        )
    km_column = find_column(table, "km")
    km = table.numbers(km_column, blank_ok=True, likely=".,") if km_column else minutes * np.nan
    if study.settings.costs.transport and np.isnan(km).any():
        raise InputError(
            Message(
                "{file}: [costs.transport] needs every trip's distance. Add a column km, with no "
                "blanks.",
                file=table.label,
            )
        )
    cost = _read_costs(table, study.settings, findings)
    return TravelMatrix(zone, site, mode, minutes, cost, km).rows(np.argsort(trip))


def _read_costs(table: Table, settings: Settings, findings: Findings) -> Floats:
    column = find_column(table, "cost")
    if column is None:
        findings.warn(
            "no_cost_column", "{file} has no cost column, so all travel is free.", file=table.label
        )
        return np.zeros(len(table))
    cost = table.numbers(column)
    seat = np.mean([(kind.operating_cost or 0) / kind.capacity for kind in settings.types.values()])
    seat += settings.costs.per_student or 0
    if cost.any() and (typical := np.median(cost[cost > 0])) < _PER_TRIP_SUSPICION * seat:
        findings.warn(
            "costs_per_trip",
            "{file}: costs look per trip, not per year (typically {cost:.3g}). "
            "If so, multiply them by the trips in a year.",
            file=table.label,
            cost=float(typical),
        )
    return cost
