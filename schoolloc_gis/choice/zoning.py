"""Attendance boundaries under a plan: which school takes over which zones."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio, run_starts, sum_by
from schoolloc_gis.compiled import kernel
from schoolloc_gis.study.boundaries import neighbouring_zones
from schoolloc_gis.study.model import Study

STRICT_PULL = 1e4
"""Far beyond any trip's disutility or any price of crowding."""
_NONE = -1
_WAITING = -2
_OVERLOAD_MINUTES = 30.0  # what a zone would sooner travel than join a school with no room for it


class Zoning(NamedTuple):
    """Today's boundaries.

    Attributes:
        today: By zone: its school, or -1.
        minutes: By zone and site: the quickest trip, or infinity.
        neighbour_start: Where each zone's entries in `neighbour` start.
        neighbour: The zones beside each.
        load: By site: its students today.
        demand: By zone: the students that it sends to its school.
        is_new: By site: whether it is empty today.
        has_boundary: By site: whether it has zones today.
    """

    today: Ints
    minutes: Floats
    neighbour_start: Ints
    neighbour: Ints
    load: Floats
    demand: Floats
    is_new: Ints
    has_boundary: Ints


def build_zoning(study: Study, zone: Ints, site: Ints, minutes: Floats) -> Zoning | None:
    """A study's boundaries, given its trips; None if it has none."""
    if study.zoned_site is None or study.settings.boundaries is None:
        return None
    zones = len(study.zones.ids)
    sites = len(study.sites.ids)
    quickest = np.full((zones, sites), np.inf, np.float32)
    np.minimum.at(quickest, (zone, site), minutes)
    is_zoned = study.zoned_site >= 0
    students = (study.zones.students * (1 - study.zones.outside_share)).sum(axis=1)
    zoned = sum_by(study.zoned_site[is_zoned], students[is_zoned], sites)
    load = (
        zoned
        if study.settings.boundaries.strict
        else np.where(np.isnan(study.sites.enrolment), zoned, study.sites.enrolment)
    )
    first, second = neighbouring_zones(study.zones)
    return Zoning(
        today=study.zoned_site.astype(np.int64),
        minutes=quickest,
        neighbour_start=run_starts(first, zones),
        neighbour=second,
        load=load,
        demand=students * np.minimum(ratio(load, zoned, 1.0), 1)[study.zoned_site],
        is_new=(study.sites.today == 0).astype(np.int64),
        has_boundary=np.isin(np.arange(sites), study.zoned_site).astype(np.int64),
    )


@kernel
def hand_on(zoning: Zoning | None, layout: Ints, seats: Floats, zoned: Ints) -> None:
    """Put each zone's school under a plan into `zoned`, or -1 where it has none.

    A new school takes the zones that are nearer to it than to their own, while it has room. Then
    boundaries grow into those of closed schools, a zone at a time, so that each stays in one piece.
    """
    for zone in range(len(zoned)):
        zoned[zone] = _NONE
    if zoning is None:
        return
    load = zoning.load.copy()
    for zone in range(len(zoned)):
        own = zoning.today[zone]
        zoned[zone] = _WAITING if own >= 0 and layout[own] == 0 else own
    for site in range(len(layout)):
        if layout[site] > 0 and zoning.is_new[site]:
            _carve_out(zoning, site, seats[site, layout[site]], load, zoned)
    while _grow_by_one(zoning, layout, seats, load, zoned, True) or _grow_by_one(
        zoning, layout, seats, load, zoned, False
    ):
        pass
    for zone in range(len(zoned)):
        zoned[zone] = max(zoned[zone], _NONE)


@kernel
def _carve_out(zoning: Zoning, site: int, seats: float, load: Floats, zoned: Ints) -> None:
    minutes = zoning.minutes
    has_zones = False
    start = zoning.neighbour_start
    neighbour = zoning.neighbour
    demand = zoning.demand
    while True:
        best = -1
        for zone in range(len(zoned)):
            own = zoned[zone]
            if own in (_NONE, site) or load[site] + demand[zone] > seats:
                continue
            if minutes[zone, site] < (np.inf if own == _WAITING else minutes[zone, own]):
                is_beside = not has_zones or len(neighbour) == 0
                for entry in range(start[zone], start[zone + 1]):
                    is_beside = is_beside or zoned[neighbour[entry]] == site
                if is_beside and (best < 0 or minutes[zone, site] < minutes[best, site]):
                    best = zone
        if best < 0:
            return
        if zoned[best] >= 0:
            load[zoned[best]] -= demand[best]
        zoned[best] = site
        has_zones = True
        load[site] += demand[best]


@kernel
def _grow_by_one(
    zoning: Zoning, layout: Ints, seats: Floats, load: Floats, zoned: Ints, only_beside: bool
) -> bool:
    """Hand on the zone that does so at least cost, and say whether there was one."""
    start = zoning.neighbour_start
    neighbour = zoning.neighbour
    minutes = zoning.minutes
    demand = zoning.demand
    has_boundary = zoning.has_boundary
    is_new = zoning.is_new
    least = np.inf
    best_zone = -1
    best_site = -1
    for zone in range(len(zoned)):
        if zoned[zone] != _WAITING:
            continue
        for k in range(start[zone + 1] - start[zone] if only_beside else len(layout)):
            site = zoned[neighbour[start[zone] + k]] if only_beside else k
            if site >= 0 and layout[site] > 0 and (has_boundary[site] or is_new[site]):
                fullness = (load[site] + demand[zone]) / seats[site, layout[site]]
                cost = minutes[zone, site] + (
                    _OVERLOAD_MINUTES * fullness**4 if fullness > 1 else 0.0
                )
                if cost < least:
                    least = cost
                    best_zone = zone
                    best_site = site
    if best_zone >= 0:
        zoned[best_zone] = best_site
        load[best_site] += demand[best_zone]
    return best_zone >= 0
