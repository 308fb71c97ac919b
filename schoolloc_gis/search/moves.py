"""Picks a plan's most promising moves, by the sketch.

A move changes one site to any type, or makes one site smaller and another larger. The second kind
covers closing one school while another grows, swapping sizes, and relocating.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search import objective as figure
from schoolloc_gis.search.objective import FIGURE_COUNT, LEDGER_LENGTH, breach, objective
from schoolloc_gis.search.problem import Problem
from schoolloc_gis.search.scoring import count_cover
from schoolloc_gis.search.sketch import (
    ADDED_MINUTES,
    COVERED,
    LOAD,
    RESCUED,
    Nearness,
    Sketch,
    crowding_change,
    hand_over,
    sketch_opening,
)


class Shortlist(NamedTuple):
    """The best moves so far, best first.

    Attributes:
        moves: Each move's two sites and their types; a site of -1 is not used.
        values: Their estimated objective plus penalty, or infinity for an empty place.
    """

    moves: Ints
    values: Floats


@kernel
def random_share(seed: Ints) -> float:
    """The next number in [0, 1) from a one-element array of state."""
    seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (seed[0] >> np.uint64(11)) * 2.0**-53


@kernel
def list_moves(
    problem: Problem,
    near: Nearness,
    sketch: Sketch,
    plan: Ints,
    figures: Floats,
    penalty: Floats,
    may_lower: Bools,
    noise: float,
    barred: Bools,
    aspiration: float,
    seed: Ints,
    shortlist: Shortlist,
) -> None:
    """Fill the shortlist for a plan whose sketch is drawn.

    Only sites in `may_lower` are made smaller. Minutes get a random error of up to `noise`. A
    site and type that is `barred` counts only in a move that promises less than `aspiration`.
    """
    market, ledger, allowed = problem.market, problem.ledger, problem.allowed
    sites, types = allowed.shape
    cover = count_cover(problem.cover_start, problem.cover_zone, plan, len(near.students))
    opening, own_opening = np.zeros((sites, 4)), np.zeros(4)
    losers, served = np.zeros(sites + 1, np.int64), np.zeros(len(near.students), np.int64)
    rival_of = np.zeros(sites, np.int64)
    lowered, trial = np.zeros(FIGURE_COUNT), np.zeros(FIGURE_COUNT)
    raisable, raisable_count = np.zeros(sites, np.int64), 0
    for b in range(sites):
        can_rise = False
        for k in range(plan[b] + 1, types):
            can_rise |= allowed[b, k]
        raisable[raisable_count] = b
        raisable_count += can_rise
        if can_rise and plan[b] == 0:
            sketch_opening(near, sketch, b, losers, opening[b])
            opening[b, COVERED] = _shift_cover(problem.cover_start, problem.cover_zone, cover, b, 0)
    for place in range(len(shortlist.values)):
        shortlist.values[place] = np.inf

    for a in range(-1, sites):
        if a >= 0 and not may_lower[a]:
            continue
        for lower in range(plan[a] if a >= 0 else 1):
            if a >= 0 and not allowed[a, lower]:
                continue
            for f in range(FIGURE_COUNT):
                lowered[f] = figures[f]
            served_count, old_seats = 0, sketch.seats[a]
            if a >= 0:
                for f in range(LEDGER_LENGTH):
                    lowered[f] += ledger[a, lower, f] - ledger[a, plan[a], f]
                sketch.seats[a] = market.capacity[a, lower]
                crowding = crowding_change(
                    sketch.load[a], old_seats, sketch.load[a], sketch.seats[a]
                )
                lowered[figure.MINUTES] += near.detour * crowding
                if lower == 0:
                    lowered[figure.UNCOVERED] += _shift_cover(
                        problem.cover_start, problem.cover_zone, cover, a, -1
                    )
                for entry in range(near.site_start[a], near.site_start[a + 1]):
                    zone = near.zone[entry]
                    is_served = sketch.site[0, zone] == a
                    is_exposed = problem.needs_cover[zone] and cover[zone] == 0
                    if is_served and lower == 0:
                        served[served_count] = zone
                        served_count += 1
                        added, stranded = hand_over(near, sketch, zone)
                        lowered[figure.MINUTES] += added
                        lowered[figure.STRANDED] += stranded
                    if is_served or is_exposed:
                        for pair in range(market.pair_start[zone], market.pair_start[zone + 1]):
                            if is_exposed or near.pair_minutes[pair] < sketch.minutes[0, zone]:
                                rival_of[market.pair_site[pair]] = a + 1

            for index in range(-1 if a >= 0 else 0, raisable_count):
                b = raisable[index] if index >= 0 else -1
                if b == a:
                    continue
                added = rescued = covered = 0.0
                load = old_load = sketch.load[b]
                if b >= 0 and plan[b] == 0:
                    if a >= 0 and rival_of[b] == a + 1:
                        sketch_opening(near, sketch, b, losers, own_opening)
                        added, load, rescued = (
                            own_opening[ADDED_MINUTES],
                            own_opening[LOAD],
                            own_opening[RESCUED],
                        )
                        covered = _shift_cover(problem.cover_start, problem.cover_zone, cover, b, 0)
                    else:
                        added, load, rescued = (
                            opening[b, ADDED_MINUTES],
                            opening[b, LOAD],
                            opening[b, RESCUED],
                        )
                        covered = opening[b, COVERED]
                for higher in range(plan[b] + 1 if b >= 0 else types - 1, types):
                    if b >= 0 and not allowed[b, higher]:
                        continue
                    for f in range(FIGURE_COUNT):
                        trial[f] = lowered[f]
                    if b >= 0:
                        for f in range(LEDGER_LENGTH):
                            trial[f] += ledger[b, higher, f] - ledger[b, plan[b], f]
                        crowding = crowding_change(
                            old_load, sketch.seats[b], load, market.capacity[b, higher]
                        )
                        trial[figure.MINUTES] += added + near.detour * crowding
                        trial[figure.STRANDED] -= rescued
                        trial[figure.UNCOVERED] -= covered
                    trial[figure.MINUTES] += noise * (random_share(seed) - 0.5)
                    trial[figure.MINUTES] = max(
                        trial[figure.MINUTES], 0.2 * figures[figure.MINUTES]
                    )
                    value = objective(problem.goal, trial)
                    if value < shortlist.values[-1]:
                        value += breach(trial, problem.ceiling, penalty)
                        is_barred = (a >= 0 and barred[a, lower]) or (b >= 0 and barred[b, higher])
                        if value < shortlist.values[-1] and (value < aspiration or not is_barred):
                            _insert(shortlist, value, a, lower, b, higher)

            if a >= 0:
                for index in range(served_count):
                    hand_over(near, sketch, served[index])
                sketch.seats[a] = old_seats
                if lower == 0:
                    _shift_cover(problem.cover_start, problem.cover_zone, cover, a, 1)


@kernel
def _shift_cover(start: Ints, zones: Ints, cover: Ints, site: int, change: int) -> float:
    """Add `change` to the cover of a site's zones, and count those left with none."""
    bare = 0.0
    for entry in range(start[site], start[site + 1]):
        cover[zones[entry]] += change
        bare += cover[zones[entry]] == 0
    return bare


@kernel
def _insert(shortlist: Shortlist, value: float, a: int, lower: int, b: int, higher: int) -> None:
    moves, values = shortlist
    place = len(values) - 1
    while place > 0 and values[place - 1] > value:
        values[place] = values[place - 1]
        for part in range(4):
            moves[place, part] = moves[place - 1, part]
        place -= 1
    values[place] = value
    moves[place, 0], moves[place, 1], moves[place, 2], moves[place, 3] = a, lower, b, higher
