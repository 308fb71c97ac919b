"""A rough assignment of students: each zone to its nearest school.

Each student above a school's capacity adds a fixed detour.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ranks_within, ratio, run_starts
from schoolloc_gis.choice import market as layers
from schoolloc_gis.choice.market import Market, attending
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem.metrics import DELAY, METRIC_COUNT, MINUTES, OVER_LIMIT, STRANDED

# The ranks of a zone's schools in an `Assignment`.
NEAREST = 0
NEXT = 1
PASSED_ON = 0.6
"""About this share of a change in a zone's nearest school shows in its mean trip."""
# For the detour, which follows from the gap between a zone's nearest school and its next.
_WIDEST_SPACING = 8  # the next school is taken to be at most so many sites farther off
_LEAST_GAP = 0.1  # in minutes
_DETOUR_SHARE = 0.5  # of the gap, since the students who go elsewhere are those who mind least


class Nearness(NamedTuple):
    """Trips between zones and sites, averaged over groups and modes.

    Attributes:
        students: By zone: those who attend a school in the study.
        pair_minutes: By the market's pair: the length of the trip.
        site_start: Where each site's entries start in the next three.
        zone: The zones that reach each site.
        minutes: Their minutes to it.
        over_limit: The share of their students for whom it is past a limit.
        detour: The minutes that a student loses by not getting into the nearest school.
        unreachable: Minutes that stand for reaching no school: more than any trip.
    """

    students: Floats
    pair_minutes: Floats
    site_start: Ints
    zone: Ints
    minutes: Floats
    over_limit: Floats
    detour: float
    unreachable: float


class Assignment(NamedTuple):
    """Where zones go under one layout.

    Attributes:
        site: By rank (nearest, next nearest) and zone: the open school, or -1.
        minutes: By rank and zone: the minutes to that school.
        over_limit: By rank and zone: the share for whom that trip is past a limit.
        farthest: By zone: the minutes to the nearest school past which its trips grow too much.
        load: By site: the students to whom it is nearest.
        seats: By site: its capacity under the layout.
        taken: Scratch space by site, zero between uses.
    """

    site: Ints
    minutes: Floats
    over_limit: Floats
    farthest: Floats
    load: Floats
    seats: Floats
    taken: Floats


def pair_mean(market: Market, layer: int) -> Floats:
    """A layer of the market's trips by pair, averaged over the zone's students."""
    group_share = ratio(market.students, market.students.sum(axis=1, keepdims=True), 0.0)
    by_group = market.trips[layer].mean(axis=0)  # over the fee classes
    return (group_share[market.pair_zone].T * by_group).sum(axis=0)


def measure_nearness(market: Market) -> Nearness:
    """Arrange a market's trips by site."""
    students = attending(market).sum(axis=1)
    zone = market.pair_zone
    minutes = pair_mean(market, layers.MINUTES)
    lived_in = np.flatnonzero(students[zone] > 0)
    order = lived_in[np.argsort(market.pair_site[lived_in], kind="stable")]
    return Nearness(
        students=students,
        pair_minutes=minutes,
        site_start=run_starts(market.pair_site[order], market.site_count),
        zone=zone[order],
        minutes=minutes[order],
        over_limit=pair_mean(market, layers.OVER_LIMIT)[order],
        detour=_usual_detour(market, students.sum(), zone[order], minutes[order]),
        unreachable=float(minutes.max(initial=0) + 1),
    )


def _usual_detour(market: Market, students: float, zone: Ints, minutes: Floats) -> float:
    """`Nearness.detour`, from the number of students and each trip's zone and minutes."""
    # With large schools only, the next school is about this many sites farther off.
    sites_per_school = market.site_count * market.labels.capacity[-1] / max(students, 1)
    spacing = int(np.clip(sites_per_school, 1, _WIDEST_SPACING))
    rank = ranks_within(zone, minutes)
    to_next = minutes[rank == spacing]
    gap = 1.0
    if len(to_next):
        gap = max(np.median(to_next) - np.median(minutes[rank == 0]), _LEAST_GAP)
    return float(_DETOUR_SHARE * gap)


def make_assignment(market: Market) -> Assignment:
    """Working arrays for one thread."""
    zones = market.zone_count
    sites = market.site_count
    return Assignment(
        site=np.zeros((2, zones), np.int64),
        minutes=np.zeros((2, zones)),
        over_limit=np.zeros((2, zones)),
        farthest=np.full(zones, np.inf),
        load=np.zeros(sites),
        seats=np.zeros(sites),
        taken=np.zeros(sites),
    )


@kernel
def assign_zones(near: Nearness, capacity: Floats, layout: Ints, assignment: Assignment) -> Floats:
    """Assign the zones under a layout, and give the metrics of its travel.

    Args:
        near: The trips between zones and sites.
        capacity: By site and option: its seats.
        layout: Each site's option.
        assignment: Receives the answer.
    """
    site = assignment.site
    minutes = assignment.minutes
    over = assignment.over_limit
    for zone in range(len(near.students)):
        for rank in range(2):
            site[rank, zone] = -1
            minutes[rank, zone] = near.unreachable
            over[rank, zone] = 0.0
    for school in range(len(layout)):
        assignment.load[school] = 0.0
        assignment.seats[school] = capacity[school, layout[school]]
        if layout[school] == 0:
            continue
        for entry in range(near.site_start[school], near.site_start[school + 1]):
            zone = near.zone[entry]
            trip = near.minutes[entry]
            if trip < minutes[NEXT, zone]:
                rank = NEAREST if trip < minutes[NEAREST, zone] else NEXT
                site[NEXT, zone] = site[NEAREST, zone]
                minutes[NEXT, zone] = minutes[NEAREST, zone]
                over[NEXT, zone] = over[NEAREST, zone]
                site[rank, zone] = school
                minutes[rank, zone] = trip
                over[rank, zone] = near.over_limit[entry]
    metrics = np.zeros(METRIC_COUNT)
    for zone in range(len(near.students)):
        metrics[MINUTES] += near.students[zone] * minutes[NEAREST, zone]
        metrics[OVER_LIMIT] += near.students[zone] * over[NEAREST, zone]
        metrics[DELAY] += _delay(minutes[NEAREST, zone], assignment.farthest[zone])
        if site[NEAREST, zone] < 0:
            metrics[STRANDED] += near.students[zone]
        else:
            assignment.load[site[NEAREST, zone]] += near.students[zone]
    for school in range(len(layout)):
        metrics[MINUTES] += near.detour * max(
            assignment.load[school] - assignment.seats[school], 0.0
        )
    return metrics


@kernel
def crowding_change(load: float, seats: float, new_load: float, new_seats: float) -> float:
    """The change in a school's students above capacity.

    Args:
        load: The students to whom it is nearest now.
        seats: Its seats now.
        new_load: The students to whom it would be nearest after a move.
        new_seats: Its seats after the move.
    """
    return max(new_load - new_seats, 0.0) - max(load - seats, 0.0)


@kernel
def estimate_opening(
    near: Nearness, assignment: Assignment, school: int, losers: Ints, effect: Floats
) -> float:
    """Estimate what opening a site would do, and give the students to whom it would be nearest.

    Args:
        near: The trips between zones and sites.
        assignment: Where the zones go now. It is left as it is.
        school: The empty site that would open.
        losers: Scratch space by site, for the schools that lose students to it.
        effect: By metric: receives what the opening adds, before the site's own capacity counts.
    """
    for which in range(METRIC_COUNT):
        effect[which] = 0.0
    load = 0.0
    count = 0
    for entry in range(near.site_start[school], near.site_start[school + 1]):
        zone = near.zone[entry]
        trip = near.minutes[entry]
        before = assignment.minutes[NEAREST, zone]
        if trip < before:
            students = near.students[zone]
            loser = assignment.site[NEAREST, zone]
            farthest = assignment.farthest[zone]
            effect[MINUTES] += students * (trip - before)
            effect[OVER_LIMIT] += students * (
                near.over_limit[entry] - assignment.over_limit[NEAREST, zone]
            )
            effect[DELAY] += _delay(trip, farthest) - _delay(before, farthest)
            load += students
            if loser < 0:
                effect[STRANDED] -= students
            else:
                if assignment.taken[loser] == 0:
                    losers[count] = loser
                    count += 1
                assignment.taken[loser] += students
    for place in range(count):
        loser = losers[place]
        had = assignment.load[loser]
        left = had - assignment.taken[loser]
        seats = assignment.seats[loser]
        effect[MINUTES] += near.detour * crowding_change(had, seats, left, seats)
        assignment.taken[loser] = 0.0
    return load


@kernel
def hand_over(near: Nearness, assignment: Assignment, zone: int, metrics: Floats) -> None:
    """Swap a zone's nearest and next school. Doing it again undoes it.

    Args:
        near: The trips between zones and sites.
        assignment: Where the zones go. It is changed in place.
        zone: Whose schools are swapped.
        metrics: By metric: has the change added to it.
    """
    site = assignment.site
    minutes = assignment.minutes
    over = assignment.over_limit
    site[NEAREST, zone], site[NEXT, zone] = site[NEXT, zone], site[NEAREST, zone]
    minutes[NEAREST, zone], minutes[NEXT, zone] = minutes[NEXT, zone], minutes[NEAREST, zone]
    over[NEAREST, zone], over[NEXT, zone] = over[NEXT, zone], over[NEAREST, zone]
    for rank in range(2):
        school = site[rank, zone]
        sign = 1 if rank == NEAREST else -1  # the students join one school, and leave the other
        students = sign * near.students[zone]
        metrics[MINUTES] += students * minutes[rank, zone]
        metrics[OVER_LIMIT] += students * over[rank, zone]
        metrics[DELAY] += sign * _delay(minutes[rank, zone], assignment.farthest[zone])
        if school < 0:
            metrics[STRANDED] += students
        else:
            had = assignment.load[school]
            seats = assignment.seats[school]
            metrics[MINUTES] += near.detour * crowding_change(had, seats, had + students, seats)
            assignment.load[school] += students


@kernel
def _delay(minutes: float, farthest: float) -> float:
    """By how much a zone passes `max_added_minutes`, if its nearest school is so far away."""
    return PASSED_ON * max(minutes - farthest, 0.0)
