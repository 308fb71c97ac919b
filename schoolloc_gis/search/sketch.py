"""A quick sketch of travel under a plan, used only to pick the moves worth solving.

Each zone goes to its nearest school, and each student above a school's capacity adds a fixed
detour.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ranks_within, ratio, run_keys, run_starts
from schoolloc_gis.choice import market as layers
from schoolloc_gis.choice.market import Market
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.objective import DELAY, FIGURE_COUNT, MINUTES, OVER_LIMIT, STRANDED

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


class Sketch(NamedTuple):
    """The sketch of one plan.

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
    return (shares[run_keys(market.pair_start)].T * market.trips[layer].mean(axis=0)).sum(axis=0)


def measure_nearness(market: Market) -> Nearness:
    """Arrange a market's trips by site."""
    students, zone = market.students.sum(axis=1), run_keys(market.pair_start)
    minutes = pair_mean(market, layers.MINUTES)
    lived_in = np.flatnonzero(students[zone] > 0)
    order = lived_in[np.argsort(market.pair_site[lived_in], kind="stable")]
    # With large schools only, the next school is about this many sites farther off.
    spacing = int(
        np.clip(len(market.capacity) * market.type_capacity[-1] / max(students.sum(), 1), 1, 8)
    )
    rank = ranks_within(zone[order], minutes[order])
    first, later = minutes[order][rank == 0], minutes[order][rank == spacing]
    detour = max(np.median(later) - np.median(first), 0.1) if len(later) else 1.0
    return Nearness(
        students,
        minutes,
        run_starts(market.pair_site[order], len(market.capacity)),
        zone[order],
        minutes[order],
        pair_mean(market, layers.OVER_LIMIT)[order],
        float(0.5 * detour),
        float(minutes.max(initial=0) + 1),
    )


def make_sketch(market: Market) -> Sketch:
    """Working arrays for one thread."""
    zones, sites = len(market.students), len(market.capacity)
    return Sketch(
        site=np.zeros((2, zones), np.int64),
        minutes=np.zeros((2, zones)),
        over_limit=np.zeros((2, zones)),
        farthest=np.full(zones, np.inf),
        load=np.zeros(sites),
        seats=np.zeros(sites),
        taken=np.zeros(sites),
    )


@kernel
def draw_sketch(near: Nearness, capacity: Floats, plan: Ints, sketch: Sketch) -> Floats:
    """Sketch a plan, and give the figures of its travel."""
    site, minutes, over = sketch.site, sketch.minutes, sketch.over_limit
    for zone in range(len(near.students)):
        for rank in range(2):
            site[rank, zone], minutes[rank, zone], over[rank, zone] = -1, near.unreachable, 0.0
    for j in range(len(plan)):
        sketch.load[j], sketch.seats[j] = 0.0, capacity[j, plan[j]]
        for entry in range(near.site_start[j], near.site_start[j + (plan[j] > 0)]):
            zone, trip = near.zone[entry], near.minutes[entry]
            if trip < minutes[1, zone]:
                rank = 0 if trip < minutes[0, zone] else 1
                site[1, zone], minutes[1, zone], over[1, zone] = (
                    site[0, zone],
                    minutes[0, zone],
                    over[0, zone],
                )
                site[rank, zone], minutes[rank, zone], over[rank, zone] = (
                    j,
                    trip,
                    near.over_limit[entry],
                )
    figures = np.zeros(FIGURE_COUNT)
    for zone in range(len(near.students)):
        figures[MINUTES] += near.students[zone] * minutes[0, zone]
        figures[OVER_LIMIT] += near.students[zone] * over[0, zone]
        figures[DELAY] += _delay(minutes[0, zone], sketch.farthest[zone])
        if site[0, zone] < 0:
            figures[STRANDED] += near.students[zone]
        else:
            sketch.load[site[0, zone]] += near.students[zone]
    for j in range(len(plan)):
        figures[MINUTES] += near.detour * max(sketch.load[j] - sketch.seats[j], 0.0)
    return figures


@kernel
def crowding_change(load: float, seats: float, new_load: float, new_seats: float) -> float:
    """The change in the students above a school's capacity."""
    return max(new_load - new_seats, 0.0) - max(load - seats, 0.0)


@kernel
def sketch_opening(near: Nearness, sketch: Sketch, j: int, losers: Ints, effect: Floats) -> float:
    """Put what opening site j would add to the figures in `effect`, and give the site's load.

    Its own capacity is not counted yet. `losers` is scratch space.
    """
    for f in range(FIGURE_COUNT):
        effect[f] = 0.0
    load, count = 0.0, 0
    for entry in range(near.site_start[j], near.site_start[j + 1]):
        zone, trip = near.zone[entry], near.minutes[entry]
        before = sketch.minutes[0, zone]
        if trip < before:
            students, loser, farthest = (
                near.students[zone],
                sketch.site[0, zone],
                sketch.farthest[zone],
            )
            effect[MINUTES] += students * (trip - before)
            effect[OVER_LIMIT] += students * (near.over_limit[entry] - sketch.over_limit[0, zone])
            effect[DELAY] += _delay(trip, farthest) - _delay(before, farthest)
            load += students
            if loser < 0:
                effect[STRANDED] -= students
            else:
                losers[count] = loser
                count += sketch.taken[loser] == 0
                sketch.taken[loser] += students
    for k in range(count):
        had, seats = sketch.load[losers[k]], sketch.seats[losers[k]]
        effect[MINUTES] += near.detour * crowding_change(
            had, seats, had - sketch.taken[losers[k]], seats
        )
        sketch.taken[losers[k]] = 0.0
    return load


@kernel
def hand_over(near: Nearness, sketch: Sketch, zone: int, figures: Floats) -> None:
    """Swap a zone's nearest and next school, and add the change to `figures`."""
    site, minutes, over = sketch.site, sketch.minutes, sketch.over_limit
    site[0, zone], site[1, zone] = site[1, zone], site[0, zone]
    minutes[0, zone], minutes[1, zone] = minutes[1, zone], minutes[0, zone]
    over[0, zone], over[1, zone] = over[1, zone], over[0, zone]
    for rank in range(2):
        j, sign = site[rank, zone], 1 - 2 * rank
        students = sign * near.students[zone]
        figures[MINUTES] += students * minutes[rank, zone]
        figures[OVER_LIMIT] += students * over[rank, zone]
        figures[DELAY] += sign * _delay(minutes[rank, zone], sketch.farthest[zone])
        if j < 0:
            figures[STRANDED] += students
        else:
            had, seats = sketch.load[j], sketch.seats[j]
            figures[MINUTES] += near.detour * crowding_change(had, seats, had + students, seats)
            sketch.load[j] += students


@kernel
def _delay(minutes: float, farthest: float) -> float:
    return PASSED_ON * max(minutes - farthest, 0.0)
