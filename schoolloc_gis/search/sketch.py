"""A quick sketch of travel under a plan, used only to pick the moves worth solving.

Each zone goes to its nearest school, and each student above a school's capacity adds a fixed detour.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ranks_within, ratio, run_keys, run_starts
from schoolloc_gis.choice.market import MINUTES, Market
from schoolloc_gis.compiled import kernel

# The entries of an opening's effect.
ADDED_MINUTES, LOAD, RESCUED, COVERED = range(4)


class Nearness(NamedTuple):
    """Minutes between zones and sites, averaged over groups and modes.

    Attributes:
        students: By zone.
        pair_minutes: By the market's pair.
        site_start: Where each site's entries start in the next two.
        zone: The zones that reach each site.
        minutes: Their minutes to it.
        detour: The minutes that a student loses by not getting into the nearest school.
        unreachable: Minutes that stand for reaching no school: more than any trip.
    """

    students: Floats
    pair_minutes: Floats
    site_start: Ints
    zone: Ints
    minutes: Floats
    detour: float
    unreachable: float


class Sketch(NamedTuple):
    """The sketch of one plan.

    Attributes:
        site: By rank (nearest, next nearest) and zone: the open school, or -1.
        minutes: The minutes to it.
        load: By site: the students to whom it is nearest.
        seats: By site.
        taken: Scratch space by site, zero between uses.
    """

    site: Ints
    minutes: Floats
    load: Floats
    seats: Floats
    taken: Floats


def mean_pair_minutes(market: Market) -> Floats:
    """Each pair's minutes, averaged over its zone's students."""
    shares = ratio(market.students, market.students.sum(axis=1, keepdims=True), 0.0)
    return (shares[run_keys(market.pair_start)].T * market.trips[MINUTES].mean(axis=0)).sum(axis=0)


def measure_nearness(market: Market) -> Nearness:
    """Arrange a market's minutes by site."""
    students, zone = market.students.sum(axis=1), run_keys(market.pair_start)
    minutes = mean_pair_minutes(market)
    lived_in = np.flatnonzero(students[zone] > 0)
    order = lived_in[np.argsort(market.pair_site[lived_in], kind="stable")]
    # With large schools only, the next school is about this many sites farther off.
    spacing = int(np.clip(len(market.capacity) * market.type_capacity[-1] / students.sum(), 1, 8))
    rank = ranks_within(zone[order], minutes[order])
    first, later = minutes[order][rank == 0], minutes[order][rank == spacing]
    detour = max(np.median(later) - np.median(first), 0.1) if len(later) else 1.0
    return Nearness(
        students,
        minutes,
        run_starts(market.pair_site[order], len(market.capacity)),
        zone[order],
        minutes[order],
        float(0.5 * detour),
        float(minutes.max(initial=0) + 1),
    )


def make_sketch(market: Market) -> Sketch:
    """Working arrays for one thread."""
    zones, sites = len(market.students), len(market.capacity)
    return Sketch(np.zeros((2, zones), np.int64), np.zeros((2, zones)), *np.zeros((3, sites)))


@kernel
def draw_sketch(
    near: Nearness, capacity: Floats, plan: Ints, sketch: Sketch
) -> tuple[float, float]:
    """Sketch a plan, and give its total minutes and its stranded students."""
    site, minutes = sketch.site, sketch.minutes
    for zone in range(len(near.students)):
        site[0, zone] = site[1, zone] = -1
        minutes[0, zone] = minutes[1, zone] = near.unreachable
    for j in range(len(plan)):
        sketch.load[j], sketch.seats[j] = 0.0, capacity[j, plan[j]]
        if plan[j] > 0:
            for entry in range(near.site_start[j], near.site_start[j + 1]):
                zone, trip = near.zone[entry], near.minutes[entry]
                if trip < minutes[0, zone]:
                    site[1, zone], minutes[1, zone] = site[0, zone], minutes[0, zone]
                    site[0, zone], minutes[0, zone] = j, trip
                elif trip < minutes[1, zone]:
                    site[1, zone], minutes[1, zone] = j, trip
    total = stranded = 0.0
    for zone in range(len(near.students)):
        total += near.students[zone] * minutes[0, zone]
        if site[0, zone] < 0:
            stranded += near.students[zone]
        else:
            sketch.load[site[0, zone]] += near.students[zone]
    for j in range(len(plan)):
        total += near.detour * max(sketch.load[j] - sketch.seats[j], 0.0)
    return total, stranded


@kernel
def crowding_change(load: float, seats: float, new_load: float, new_seats: float) -> float:
    """The change in the students above a school's capacity."""
    return max(new_load - new_seats, 0.0) - max(load - seats, 0.0)


@kernel
def sketch_opening(near: Nearness, sketch: Sketch, j: int, losers: Ints, effect: Floats) -> None:
    """What opening site j would do, before its own capacity counts. `losers` is scratch space."""
    added = load = rescued = 0.0
    count = 0
    for entry in range(near.site_start[j], near.site_start[j + 1]):
        zone = near.zone[entry]
        if near.minutes[entry] < sketch.minutes[0, zone]:
            students, loser = near.students[zone], sketch.site[0, zone]
            added += students * (near.minutes[entry] - sketch.minutes[0, zone])
            load += students
            if loser < 0:
                rescued += students
            else:
                losers[count] = loser
                count += sketch.taken[loser] == 0
                sketch.taken[loser] += students
    for k in range(count):
        had, seats = sketch.load[losers[k]], sketch.seats[losers[k]]
        added += near.detour * crowding_change(had, seats, had - sketch.taken[losers[k]], seats)
        sketch.taken[losers[k]] = 0.0
    effect[ADDED_MINUTES], effect[LOAD], effect[RESCUED] = added, load, rescued


@kernel
def hand_over(near: Nearness, sketch: Sketch, zone: int) -> tuple[float, float]:
    """Swap a zone's nearest and next school. Give the added minutes and stranded students."""
    site, minutes, students = sketch.site, sketch.minutes, near.students[zone]
    site[0, zone], site[1, zone] = site[1, zone], site[0, zone]
    minutes[0, zone], minutes[1, zone] = minutes[1, zone], minutes[0, zone]
    added, stranded = students * (minutes[0, zone] - minutes[1, zone]), 0.0
    for rank in range(2):
        j, change = site[rank, zone], students * (1 - 2 * rank)
        if j < 0:
            stranded += change
        else:
            had, seats = sketch.load[j], sketch.seats[j]
            added += near.detour * crowding_change(had, seats, had + change, seats)
            sketch.load[j] += change
    return added, stranded
