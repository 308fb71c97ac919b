"""Picks a plan's most promising moves, by the sketch.

A move changes one site to any type, or makes one site smaller and another larger. The second kind
covers closing one school while another grows, swapping sizes, and relocating.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.objective import (
    FIGURE_COUNT,
    LEDGER_LENGTH,
    MINUTES,
    UNCOVERED,
    breach,
    objective,
)
from schoolloc_gis.search.problem import Problem
from schoolloc_gis.search.scoring import count_cover
from schoolloc_gis.search.sketch import (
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
def _random_share(seed: Ints) -> float:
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
    letdown: Floats,
    barred: Bools,
    aspiration: float,
    seed: Ints,
    shortlist: Shortlist,
) -> None:
    """Fill the shortlist for a plan whose sketch is drawn.

    Only sites in `may_lower` are made smaller. Minutes get a random error of up to `noise`. A
    site and type's `letdown` is added to the moves that lead with it. One that is `barred` counts
    only in a move that promises less than `aspiration`.
    """
    market, ledger, allowed = problem.market, problem.ledger, problem.allowed
    sites, types = allowed.shape
    cover_start, cover_zone = problem.cover_start, problem.cover_zone
    cover = count_cover(cover_start, cover_zone, plan, len(near.students))
    losers, served = np.zeros(sites + 1, np.int64), np.zeros(len(near.students), np.int64)
    rival_of, lowered, trial = (
        np.zeros(sites, np.int64),
        np.zeros(FIGURE_COUNT),
        np.zeros(FIGURE_COUNT),
    )
    # What opening each site would do. The last row is for working it out again next to a change.
    effect, load = np.zeros((sites + 1, FIGURE_COUNT)), np.zeros(sites + 1)
    raisable, raisable_count = np.zeros(sites, np.int64), 0
    for b in range(sites):
        can_rise = False
        for k in range(plan[b] + 1, types):
            can_rise |= allowed[b, k]
        raisable[raisable_count] = b
        raisable_count += can_rise
        if can_rise and plan[b] == 0:
            load[b] = sketch_opening(near, sketch, b, losers, effect[b])
            effect[b, UNCOVERED] = -_shift_cover(cover_start, cover_zone, cover, b, 0)
    for place in range(len(shortlist.values)):
        shortlist.values[place] = np.inf

    for a in range(-1, sites):
        for lower in range(1 if a < 0 else plan[a] * may_lower[a]):
            if a >= 0 and not allowed[a, lower]:
                continue
            for f in range(FIGURE_COUNT):
                lowered[f] = figures[f]
            served_count, old_seats = 0, sketch.seats[a]
            if a >= 0:
                served_count = _lower(
                    problem, near, sketch, cover, a, plan[a], lower, lowered, served, rival_of
                )

            for index in range(-1 if a >= 0 else 0, raisable_count):
                b = row = raisable[index] if index >= 0 else -1
                if b == a:
                    continue
                if b >= 0 and plan[b] == 0 and a >= 0 and rival_of[b] == a + 1:
                    row = sites
                    load[row] = sketch_opening(near, sketch, b, losers, effect[row])
                    effect[row, UNCOVERED] = -_shift_cover(cover_start, cover_zone, cover, b, 0)
                for higher in range(plan[b] + 1 if b >= 0 else types - 1, types):
                    if b >= 0 and not allowed[b, higher]:
                        continue
                    for f in range(FIGURE_COUNT):
                        trial[f] = lowered[f] + (effect[row, f] if b >= 0 else 0.0)
                    if b >= 0:
                        for f in range(LEDGER_LENGTH):
                            trial[f] += ledger[b, higher, f] - ledger[b, plan[b], f]
                        had, seats = sketch.load[b], market.capacity[b, higher]
                        trial[MINUTES] += near.detour * crowding_change(
                            had, sketch.seats[b], had + load[row], seats
                        )
                    trial[MINUTES] += noise * (_random_share(seed) - 0.5)
                    trial[MINUTES] = max(trial[MINUTES], 0.2 * figures[MINUTES])
                    value = objective(problem.goal, trial)
                    if value < shortlist.values[-1]:
                        value += breach(trial, problem.ceiling, penalty)
                        value += letdown[a, lower] if a >= 0 else letdown[b, higher]
                        is_barred = (a >= 0 and barred[a, lower]) or (b >= 0 and barred[b, higher])
                        if value < shortlist.values[-1] and (value < aspiration or not is_barred):
                            _insert(shortlist, value, a, lower, b, higher)

            for index in range(served_count):
                hand_over(near, sketch, served[index], lowered)
            sketch.seats[a] = old_seats
            if a >= 0 and lower == 0:
                _shift_cover(cover_start, cover_zone, cover, a, 1)


@kernel
def _lower(
    problem: Problem,
    near: Nearness,
    sketch: Sketch,
    cover: Ints,
    site: int,
    kind: int,
    lower: int,
    figures: Floats,
    served: Ints,
    rival_of: Ints,
) -> int:
    """Make a school smaller in the sketch, `cover` and `figures`.

    Lists and counts the zones that it no longer serves, and marks the sites that could take over.
    """
    market, count = problem.market, 0
    for f in range(LEDGER_LENGTH):
        figures[f] += problem.ledger[site, lower, f] - problem.ledger[site, kind, f]
    load, seats = sketch.load[site], market.capacity[site, lower]
    figures[MINUTES] += near.detour * crowding_change(load, sketch.seats[site], load, seats)
    sketch.seats[site] = seats
    if lower == 0:
        figures[UNCOVERED] += _shift_cover(problem.cover_start, problem.cover_zone, cover, site, -1)
    for entry in range(near.site_start[site], near.site_start[site + 1]):
        zone = near.zone[entry]
        is_served, is_exposed = (
            sketch.site[0, zone] == site,
            problem.needs_cover[zone] and cover[zone] == 0,
        )
        if is_served and lower == 0:
            served[count] = zone
            count += 1
            hand_over(near, sketch, zone, figures)
        if is_served or is_exposed:
            for pair in range(market.pair_start[zone], market.pair_start[zone + 1]):
                if is_exposed or near.pair_minutes[pair] < sketch.minutes[0, zone]:
                    rival_of[market.pair_site[pair]] = site + 1
    return count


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
    # One site's moves may fill only a third of the list; past that, the worst of them gives way.
    place, own = len(values) - 1, 0
    for other in range(len(values)):
        own += values[other] < np.inf and moves[other, 0] == a
        if 3 * own >= len(values):
            place = other
            break
    if values[place] <= value:
        return
    while place > 0 and values[place - 1] > value:
        values[place] = values[place - 1]
        for part in range(4):
            moves[place, part] = moves[place - 1, part]
        place -= 1
    values[place] = value
    moves[place, 0], moves[place, 1], moves[place, 2], moves[place, 3] = a, lower, b, higher
