"""Keeping each boundary in one piece."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Ints, least_by, run_keys, sum_by
from schoolloc_gis.compiled import inner_kernel, kernel
from schoolloc_gis.search.redrawing.model import Board, Ground
from schoolloc_gis.study.neighbours import components

# The elements of `Flood.counts`.
_FLOOD_NUMBER = 0
QUEUE_LENGTH = 1


class Flood(NamedTuple):
    """Working arrays for `pieces_around`. A flood spreads from several *seeds* at once.

    Attributes:
        queue: The units reached, in order.
        seed: By unit: the seed whose flood reached it.
        seen_in: By unit: the number of the last flood that reached it.
        joined_to: By seed: one whose flood it has met, or itself.
        waiting: By seed: the units that its flood has yet to spread from.
        counts: The number of this flood, and the length of its queue.
    """

    queue: Ints
    seed: Ints
    seen_in: Ints
    joined_to: Ints
    waiting: Ints
    counts: Ints


def make_flood(ground: Ground) -> Flood:
    """Working arrays that are large enough."""
    return Flood(*(np.zeros(len(ground.tier) + 2, np.int64) for _ in Flood._fields))


@inner_kernel
def pieces_around(ground: Ground, school: Ints, unit: int, site: int, flood: Flood) -> int:
    """In how many pieces of a school's boundary a unit's neighbours would lie without the unit.

    The floods from all those neighbours advance in step, so the work is that of the smaller pieces.

    Args:
        ground: Says which units are neighbours.
        school: By unit: the site of its school.
        unit: The unit that is left out.
        site: The school whose boundary is looked at.
        flood: Working arrays. They are left holding the units that were reached.
    """
    flood.counts[_FLOOD_NUMBER] += 1
    number = flood.counts[_FLOOD_NUMBER]
    flood.seen_in[unit] = number
    flood.seed[unit] = -1
    length = 0
    for border in range(ground.border_start[unit], ground.border_start[unit + 1]):
        other = ground.neighbour[border]
        if school[other] == site:
            flood.seen_in[other] = number
            flood.seed[other] = length
            flood.joined_to[length] = length
            flood.waiting[length] = 1
            flood.queue[length] = other
            length += 1
    pieces = length
    spreading = length
    done = 0
    while spreading > 1:
        current = flood.queue[done]
        done += 1
        own = first_seed(flood, flood.seed[current])
        for border in range(ground.border_start[current], ground.border_start[current + 1]):
            other = ground.neighbour[border]
            if school[other] != site or other == unit:
                continue
            if flood.seen_in[other] != number:
                flood.seen_in[other] = number
                flood.seed[other] = own
                flood.waiting[own] += 1
                flood.queue[length] = other
                length += 1
                continue
            met = first_seed(flood, flood.seed[other])
            if met != own:
                flood.joined_to[met] = own
                flood.waiting[own] += flood.waiting[met]
                pieces -= 1
                spreading -= 1
        flood.waiting[own] -= 1
        if flood.waiting[own] == 0:
            spreading -= 1
    flood.counts[QUEUE_LENGTH] = length
    return pieces


@inner_kernel
def first_seed(flood: Flood, seed: int) -> int:
    """The seed that stands for all whose floods have met this one's."""
    while flood.joined_to[seed] != seed:
        seed = flood.joined_to[seed]
    return seed


def count_pieces(board: Board, school: Ints) -> Ints:
    """By district: the pieces of its boundary, given each unit's school."""
    ground = board.ground
    first = np.unique(_piece_of(ground, school), return_index=True)[1]
    first = first[school[first] >= 0]
    district = school[first] * ground.tiers + ground.tier[first]
    return np.bincount(district, minlength=len(board.schools.most_pieces))


def made_whole(board: Board, school: Ints) -> Ints:
    """Each unit's school, after those of stray pieces and those with none have joined a neighbour.

    `school` is what is wanted, by unit. A unit that has one pair gets that school whatever it is.
    """
    ground, pairs, _ = board
    choices = np.diff(pairs.start)
    is_tied = choices == 1
    school = np.where(pairs.of_zoning(school) >= 0, school, -1)
    school[is_tied] = pairs.site[pairs.start[:-1][is_tied]]
    if len(ground.neighbour):
        school[_is_stray(board, school, is_tied)] = -1
        _grow(board, school)
    # What is left touches no boundary that it may join.
    is_left = (school < 0) & (choices > 0)
    cheapest = np.flatnonzero(
        pairs.cost == least_by(pairs.unit, pairs.cost, len(school))[pairs.unit]
    )
    cheapest = cheapest[is_left[pairs.unit[cheapest]]][::-1]
    school[pairs.unit[cheapest]] = pairs.site[cheapest]
    return school


def _is_stray(board: Board, school: Ints, is_tied: Bools) -> Bools:
    """By unit: whether it lies in a piece that is one too many for its school.

    A piece always stays if it has a *tied* unit, which can go to no other school. Of the rest, the
    largest stay.
    """
    ground = board.ground
    piece = _piece_of(ground, school)
    first = np.unique(piece, return_index=True)[1]
    has_tied = sum_by(piece, is_tied, len(first)) > 0
    is_old = sum_by(piece, school == ground.today, len(first)) > 0
    district = school[first] * ground.tiers + ground.tier[first]
    order = np.lexsort((-np.bincount(piece), ~has_tied, district))
    rank = np.empty(len(first), np.int64)
    rank[order] = np.arange(len(first)) - np.searchsorted(district[order], district[order])
    allowed = np.where(is_old, board.schools.most_pieces[np.maximum(district, 0)], 1)
    return ((rank >= allowed) & ~has_tied)[piece]


def _piece_of(ground: Ground, school: Ints) -> Ints:
    if not len(ground.neighbour):
        return np.unique(school * ground.tiers + ground.tier, return_inverse=True)[1]
    unit = run_keys(ground.border_start)
    is_inside = school[unit] == school[ground.neighbour]
    return components(unit[is_inside], ground.neighbour[is_inside], len(school))


@kernel
def _grow(board: Board, school: Ints) -> None:
    """Grow boundaries into the units that have no school, ring by ring."""
    ground, pairs, _ = board
    joins = np.empty(len(school), np.int64)
    has_grown = True
    while has_grown:
        has_grown = False
        for unit in range(len(school)):
            joins[unit] = school[unit]
            # Its pairs stand nearest first, so the last one to fit is the nearest.
            for pair in range(pairs.start[unit + 1] - 1, pairs.start[unit] - 1, -1):
                if school[unit] >= 0:
                    break
                for border in range(ground.border_start[unit], ground.border_start[unit + 1]):
                    if school[ground.neighbour[border]] == pairs.site[pair]:
                        joins[unit] = pairs.site[pair]
                        has_grown = True
        for unit in range(len(school)):
            school[unit] = joins[unit]
