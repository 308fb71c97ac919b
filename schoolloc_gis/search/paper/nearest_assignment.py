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

PASSED_ON = 0.6
"""About this share of a change in a zone's nearest school shows in its mean trip."""


class Nearness(NamedTuple):
    """Trips between zones and sites, averaged over groups and modes.

    Attributes:
        students: By zone.
        pair_minutes: By the market's pair.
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
    """Where zones go under one plan.

    Attributes:
        site: By rank (nearest, next nearest) and zone: the open school, or -1.
        minutes: The minutes to it.
        over_limit: The share for whom it is past a limit.
        farthest: By zone: the minutes to the nearest school past which its trips grow too much.
        load: By site: the students to whom it is nearest.
        seats: By site.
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
    shares = ratio(market.students, market.students.sum(axis=1, keepdims=True), 0.0)
    return (shares[market.pair_zone].T * market.trips[layer].mean(axis=0)).sum(axis=0)


def measure_nearness(market: Market) -> Nearness:
    """Arrange a market's trips by site."""
    students = attending(market).sum(axis=1)
    zone = market.pair_zone
    minutes = pair_mean(market, layers.MINUTES)
    lived_in = np.flatnonzero(students[zone] > 0)
    order = lived_in[np.argsort(market.pair_site[lived_in], kind="stable")]
    # With large schools only, the next school is about this many sites farther off.
    spacing = int(
        np.clip(
            len(market.schools.capacity) * market.labels.capacity[-1] / max(students.sum(), 1), 1, 8
        )
    )
    rank = ranks_within(zone[order], minutes[order])
    first = minutes[order][rank == 0]
    later = minutes[order][rank == spacing]
    detour = max(np.median(later) - np.median(first), 0.1) if len(later) else 1.0
    return Nearness(
        students,
        minutes,
        run_starts(market.pair_site[order], len(market.schools.capacity)),
        zone[order],
        minutes[order],
        pair_mean(market, layers.OVER_LIMIT)[order],
        float(0.5 * detour),
        float(minutes.max(initial=0) + 1),
    )


def make_assignment(market: Market) -> Assignment:
    """Working arrays for one thread."""
    zones = len(market.students)
    sites = len(market.schools.capacity)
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
    """Assign the zones under a plan, and give the metrics of its travel."""
    site = assignment.site
    minutes = assignment.minutes
    over = assignment.over_limit
    for zone in range(len(near.students)):
        for rank in range(2):
            site[rank, zone] = -1
            minutes[rank, zone] = near.unreachable
            over[rank, zone] = 0.0
    for j in range(len(layout)):
        assignment.load[j] = 0.0
        assignment.seats[j] = capacity[j, layout[j]]
        for entry in range(near.site_start[j], near.site_start[j + (layout[j] > 0)]):
            zone = near.zone[entry]
            trip = near.minutes[entry]
            if trip < minutes[1, zone]:
                rank = 0 if trip < minutes[0, zone] else 1
                site[1, zone] = site[0, zone]
                minutes[1, zone] = minutes[0, zone]
                over[1, zone] = over[0, zone]
                site[rank, zone] = j
                minutes[rank, zone] = trip
                over[rank, zone] = near.over_limit[entry]
    metrics = np.zeros(METRIC_COUNT)
    for zone in range(len(near.students)):
        metrics[MINUTES] += near.students[zone] * minutes[0, zone]
        metrics[OVER_LIMIT] += near.students[zone] * over[0, zone]
        metrics[DELAY] += _delay(minutes[0, zone], assignment.farthest[zone])
        if site[0, zone] < 0:
            metrics[STRANDED] += near.students[zone]
        else:
            assignment.load[site[0, zone]] += near.students[zone]
    for j in range(len(layout)):
        metrics[MINUTES] += near.detour * max(assignment.load[j] - assignment.seats[j], 0.0)
    return metrics


@kernel
def crowding_change(load: float, seats: float, new_load: float, new_seats: float) -> float:
    """The change in the students above a school's capacity."""
    return max(new_load - new_seats, 0.0) - max(load - seats, 0.0)


@kernel
def estimate_opening(
    near: Nearness, assignment: Assignment, j: int, losers: Ints, effect: Floats
) -> float:
    """Put what opening site j would add to the metrics in `effect`, and give the site's load.

    Its own capacity is not counted yet. `losers` is scratch space.
    """
    for f in range(METRIC_COUNT):
        effect[f] = 0.0
    load = 0.0
    count = 0
    for entry in range(near.site_start[j], near.site_start[j + 1]):
        zone = near.zone[entry]
        trip = near.minutes[entry]
        before = assignment.minutes[0, zone]
        if trip < before:
            students = near.students[zone]
            loser = assignment.site[0, zone]
            farthest = assignment.farthest[zone]
            effect[MINUTES] += students * (trip - before)
            effect[OVER_LIMIT] += students * (
                near.over_limit[entry] - assignment.over_limit[0, zone]
            )
            effect[DELAY] += _delay(trip, farthest) - _delay(before, farthest)
            load += students
            if loser < 0:
                effect[STRANDED] -= students
            else:
                losers[count] = loser
                count += assignment.taken[loser] == 0
                assignment.taken[loser] += students
    for k in range(count):
        had = assignment.load[losers[k]]
        seats = assignment.seats[losers[k]]
        effect[MINUTES] += near.detour * crowding_change(
            had, seats, had - assignment.taken[losers[k]], seats
        )
        assignment.taken[losers[k]] = 0.0
    return load


@kernel
def hand_over(near: Nearness, assignment: Assignment, zone: int, metrics: Floats) -> None:
    """Swap a zone's nearest and next school, and add the change to `metrics`."""
    site = assignment.site
    minutes = assignment.minutes
    over = assignment.over_limit
    site[0, zone], site[1, zone] = site[1, zone], site[0, zone]
    minutes[0, zone], minutes[1, zone] = minutes[1, zone], minutes[0, zone]
    over[0, zone], over[1, zone] = over[1, zone], over[0, zone]
    for rank in range(2):
        j = site[rank, zone]
        sign = 1 - 2 * rank
        students = sign * near.students[zone]
        metrics[MINUTES] += students * minutes[rank, zone]
        metrics[OVER_LIMIT] += students * over[rank, zone]
        metrics[DELAY] += sign * _delay(minutes[rank, zone], assignment.farthest[zone])
        if j < 0:
            metrics[STRANDED] += students
        else:
            had = assignment.load[j]
            seats = assignment.seats[j]
            metrics[MINUTES] += near.detour * crowding_change(had, seats, had + students, seats)
            assignment.load[j] += students


@kernel
def _delay(minutes: float, farthest: float) -> float:
    return PASSED_ON * max(minutes - farthest, 0.0)
