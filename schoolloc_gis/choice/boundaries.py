"""Attendance boundaries under a layout: which school takes over which zones."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, run_starts
from schoolloc_gis.choice.demand import Demand
from schoolloc_gis.compiled import kernel
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.planning_units import neighbouring_zones
from schoolloc_gis.study.travel_table import TravelMatrix

NO_SCHOOL = -1
_WAITING = -2  # the zone's school has closed or dropped its level, and it has no other yet
_OVERLOAD_MINUTES = (
    30.0  # handing a zone to a school with no room counts as a trip this much longer
)


class Boundaries(NamedTuple):
    """The boundaries from which a layout's own are drawn. Nothing here depends on the students.

    Attributes:
        school: By zone: its school, or `NO_SCHOOL`. It is today's, unless a plan names another.
        is_named: By zone: whether the plan names its school, so that no new school may take it.
        today: By zone: its school today.
        minutes: By zone and site: the quickest trip. Infinity bars handing the zone to the site.
        neighbour_start: Where each zone's entries in `neighbour` start.
        neighbour: The zones beside each zone.
        span_today: By site: the levels that it offers today.
        takes_zones: By site: whether a closed school's zones may be handed to it.
        zones_per_area: With levels, so many zones in a row are one area, and stay together.
        is_strict: Whether a zone's students may attend only its school.
    """

    school: Ints
    is_named: Bools
    today: Ints
    minutes: Floats
    neighbour_start: Ints
    neighbour: Ints
    span_today: Ints
    takes_zones: Bools
    zones_per_area: int
    is_strict: bool


def build_boundaries(study: Study, matrix: TravelMatrix) -> Boundaries | None:
    """A study's boundaries, or None if it has none."""
    if study.zoned_site is None or study.settings.boundaries is None:
        return None
    zone_count = len(study.zones.ids)
    site_count = len(study.sites.ids)
    quickest = np.full((zone_count, site_count), np.inf, np.float32)
    np.minimum.at(quickest, (matrix.zone, matrix.site), matrix.minutes)
    zone, neighbour = neighbouring_zones(study)
    is_new = study.sites.today == 0
    today = study.zoned_site.astype(np.int64)
    return Boundaries(
        school=today,
        is_named=np.zeros(zone_count, bool),
        today=today,
        minutes=quickest,
        neighbour_start=run_starts(zone, zone_count),
        neighbour=neighbour,
        span_today=np.where(is_new, 0, study.sites.span),
        takes_zones=is_new | np.isin(np.arange(site_count), today),
        zones_per_area=study.zones_per_area,
        is_strict=study.settings.boundaries.strict,
    )


@kernel
def has_level(span: int, level: int) -> bool:
    """Whether a span has a level, for compiled loops."""
    return span >> level & 1 == 1


@kernel
def draw_boundaries(
    boundaries: Boundaries | None,
    demand: Demand,
    level: Ints,
    span: Ints,
    seats: Floats,
    zoned: Ints,
) -> None:
    """Find each zone's school under a layout.

    A school that opens, or adds a level, takes the zones that are nearer to it than to their own,
    while it has room. Then boundaries grow into those that have lost their school, a zone at a
    time, so that each stays in one piece.

    Args:
        boundaries: Those to start from, if the study has any.
        demand: Gives each zone's students, and each school's under today's boundaries.
        level: By zone: the level of its students.
        span: By site: the levels that it offers under the layout.
        seats: By site: its capacity under the layout.
        zoned: Receives each zone's school, or `NO_SCHOOL`.
    """
    for zone in range(len(zoned)):
        zoned[zone] = NO_SCHOOL
    if boundaries is None:
        return
    students = demand.zoned_students
    load = demand.zoned_load.copy()
    for zone in range(len(zoned)):
        zoned[zone] = boundaries.today[zone]
        if boundaries.school[zone] != zoned[zone]:
            _hand_over(zone, boundaries.school[zone], students, load, zoned)
        if zoned[zone] >= 0 and not has_level(span[zoned[zone]], level[zone]):
            load[zoned[zone]] -= students[zone]
            zoned[zone] = _WAITING
    for site in range(len(span)):
        added = span[site] & ~boundaries.span_today[site]
        if added != 0:
            _carve_out(boundaries, site, seats[site], added, level, students, load, zoned)
    while True:
        zone, site = _cheapest_handover(boundaries, span, seats, level, students, load, zoned, True)
        if zone < 0:
            zone, site = _cheapest_handover(
                boundaries, span, seats, level, students, load, zoned, False
            )
        if zone < 0:
            break
        for sibling in _zones_of_area(boundaries, zone):
            is_taught = has_level(span[site], level[sibling])
            can_reach = boundaries.minutes[sibling, site] < np.inf
            if zoned[sibling] == _WAITING and is_taught and can_reach:
                _hand_over(sibling, site, students, load, zoned)
    for zone in range(len(zoned)):
        if zoned[zone] == _WAITING:
            zoned[zone] = NO_SCHOOL


@kernel
def mark_reassigned(boundaries: Boundaries | None, zoned: Ints, is_reassigned: Bools) -> None:
    """Find the zones that had a school, and now have another or none.

    Args:
        boundaries: Today's, if the study has any.
        zoned: By zone: its school under a layout, or `NO_SCHOOL`.
        is_reassigned: Receives the answer, by zone. It is left as it is without boundaries.
    """
    if boundaries is None:
        return
    for zone in range(len(zoned)):
        today = boundaries.today[zone]
        is_reassigned[zone] = today != NO_SCHOOL and zoned[zone] != today


@kernel
def _zones_of_area(boundaries: Boundaries, zone: int) -> range:
    first = zone - zone % boundaries.zones_per_area
    return range(first, first + boundaries.zones_per_area)


@kernel
def _hand_over(zone: int, site: int, students: Floats, load: Floats, zoned: Ints) -> None:
    if zoned[zone] >= 0:
        load[zoned[zone]] -= students[zone]
    zoned[zone] = site
    load[site] += students[zone]


@kernel
def _carve_out(
    boundaries: Boundaries,
    site: int,
    seats: float,
    added: int,
    level: Ints,
    students: Floats,
    load: Floats,
    zoned: Ints,
) -> None:
    """Give a school the zones that are nearer to it than to their own, nearest first.

    It takes only zones of the levels that it has `added`, and only while it has seats. A zone whose
    school the plan names is left alone.
    """
    minutes = boundaries.minutes
    start = boundaries.neighbour_start
    neighbour = boundaries.neighbour
    has_zones = False
    while True:
        nearest = -1
        for zone in range(len(zoned)):
            own = zoned[zone]
            if own in (NO_SCHOOL, site) or boundaries.is_named[zone]:
                continue
            # There must be room for the area's other levels too, which come next.
            coming = 0.0
            for sibling in _zones_of_area(boundaries, zone):
                if zoned[sibling] == own and has_level(added, level[sibling]):
                    coming += students[sibling]
            if load[site] + coming > seats:
                continue
            if not has_level(added, level[zone]):
                continue
            own_minutes = np.inf if own == _WAITING else minutes[zone, own]
            if minutes[zone, site] >= own_minutes:
                continue
            is_beside = not has_zones or len(neighbour) == 0
            for entry in range(start[zone], start[zone + 1]):
                is_beside = is_beside or zoned[neighbour[entry]] == site
            if is_beside and (nearest < 0 or minutes[zone, site] < minutes[nearest, site]):
                nearest = zone
        if nearest < 0:
            return
        _hand_over(nearest, site, students, load, zoned)
        has_zones = True


@kernel
def _cheapest_handover(
    boundaries: Boundaries,
    span: Ints,
    seats: Floats,
    level: Ints,
    students: Floats,
    load: Floats,
    zoned: Ints,
    only_beside: bool,
) -> tuple[int, int]:
    """The waiting zone and the school that suit each other best, or -1 and -1 if there are none.

    With `only_beside`, a zone may go only to the school of a neighbouring zone.
    """
    start = boundaries.neighbour_start
    neighbour = boundaries.neighbour
    minutes = boundaries.minutes
    takes_zones = boundaries.takes_zones
    least = np.inf
    best_zone = -1
    best_site = -1
    for zone in range(len(zoned)):
        if zoned[zone] != _WAITING:
            continue
        candidates = start[zone + 1] - start[zone] if only_beside else len(seats)
        for candidate in range(candidates):
            site = zoned[neighbour[start[zone] + candidate]] if only_beside else candidate
            if site < 0 or not has_level(span[site], level[zone]) or not takes_zones[site]:
                continue
            cost = float(minutes[zone, site])
            coming = 0.0
            for sibling in _zones_of_area(boundaries, zone):
                if zoned[sibling] == _WAITING and has_level(span[site], level[sibling]):
                    coming += students[sibling]
            fullness = (load[site] + coming) / seats[site]
            if fullness > 1:
                cost += _OVERLOAD_MINUTES * fullness**4
            if cost < least:
                least = cost
                best_zone = zone
                best_site = site
    return best_zone, best_site
