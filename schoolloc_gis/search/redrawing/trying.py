"""Trying one move of the annealer, and undoing it if it is too dear or breaks a boundary up."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.compiled import inner_kernel
from schoolloc_gis.search.redrawing import tally as sums
from schoolloc_gis.search.redrawing.model import STUDENTS, Board
from schoolloc_gis.search.redrawing.moves import (
    NEW_OPTION,
    RESIZED_SITE,
    UNIT_COUNT,
    Move,
    add_cut_off,
    make_move,
)
from schoolloc_gis.search.redrawing.pieces import (
    QUEUE_LENGTH,
    Flood,
    make_flood,
    pieces_around,
)
from schoolloc_gis.search.redrawing.tally import (
    Tally,
    count_school,
    count_totals,
    resize,
    shift,
)

_MOST_TIDYING = 2.0  # about the most raggedness that one unit's move takes away


class Workspace(NamedTuple):
    """Working arrays for `try_move`.

    Attributes:
        move: The move to try.
        flood: For counting pieces.
        old_sums: `Tally.sums` before the move.
        old_pieces: The pieces of each district that the move touches, before it.
    """

    move: Move
    flood: Flood
    old_sums: Floats
    old_pieces: Ints


def make_workspace(board: Board, seed: int) -> Workspace:
    """Working arrays for any move on a board, whose random numbers follow from a seed."""
    return Workspace(
        move=make_move(board, seed),
        flood=make_flood(board.ground),
        old_sums=np.zeros(sums.SUM_COUNT),
        old_pieces=np.zeros(2 * len(board.ground.tier) + 2, np.int64),
    )


@inner_kernel
def try_move(
    board: Board, tally: Tally, work: Workspace, tidiness: float, allowance: float
) -> bool:
    """Make a move if it is cheap enough and keeps boundaries whole, and say whether it was made.

    Args:
        board: The units, their pairs and the schools' limits.
        tally: The drawing as it stands. It is changed only if the move is made.
        work: Holds the move, which may be extended by units that it would cut off.
        tidiness: The price of raggedness, in units of the objective.
        allowance: The most that the move may add to the cost and the penalties.
    """
    move = work.move
    if _is_hopeless(board, tally, move, tidiness, allowance):
        return False
    while move.scalars[UNIT_COUNT] > 0 or move.scalars[RESIZED_SITE] >= 0:
        for which in range(sums.SUM_COUNT):
            work.old_sums[which] = tally.sums[which]
        old_option = tally.layout[move.scalars[RESIZED_SITE]]
        _make(board, tally, move)
        rise = tally.sums[sums.COST] - work.old_sums[sums.COST]
        rise += tally.sums[sums.PENALTY] - work.old_sums[sums.PENALTY]
        rise += tidiness * (tally.sums[sums.RAGGEDNESS] - work.old_sums[sums.RAGGEDNESS])
        is_cheap = rise <= allowance
        if is_cheap and _stays_whole(board, tally, work):
            return True
        for place in range(move.scalars[UNIT_COUNT] - 1, -1, -1):
            shift(board, tally, move.unit[place], move.old_pair[place])
        if move.scalars[RESIZED_SITE] >= 0:
            resize(board, tally, move.scalars[RESIZED_SITE], old_option)
        for which in range(sums.SUM_COUNT):
            tally.sums[which] = work.old_sums[which]
        # A cheap move of one unit failed only because it cut others off. Try again with them.
        if not is_cheap or move.scalars[UNIT_COUNT] != 1:
            break
        if not add_cut_off(board, tally, work.flood, move):
            break
    return False


@inner_kernel
def _is_hopeless(board: Board, tally: Tally, move: Move, tidiness: float, allowance: float) -> bool:
    """A quick test that rules out most moves: is one too dear even if it ends every penalty?

    The only penalties that it works out are those on the students of the two schools that the
    move's first unit leaves and joins.
    """
    ground, pairs, schools = board
    unit = move.unit[0]
    old = tally.school[unit]
    count = move.scalars[UNIT_COUNT]
    if count == 0 or move.scalars[RESIZED_SITE] >= 0 or schools.load_weight[old, STUDENTS] > 0:
        return False
    new = pairs.site[move.pair[0]]
    rise = -tally.sums[sums.PENALTY]
    if count == 1:
        for border in range(ground.border_start[unit], ground.border_start[unit + 1]):
            other = tally.school[ground.neighbour[border]]
            if other == old:
                rise += tidiness * ground.raggedness[border]
            if other == new:
                rise -= tidiness * ground.raggedness[border]
    else:
        rise -= tidiness * _MOST_TIDYING * count
    old_load = tally.load[old, STUDENTS]
    new_load = tally.load[new, STUDENTS]
    for place in range(count):
        pair = move.pair[place]
        old_pair = tally.pair[move.unit[place]]
        rise += pairs.cost[pair] - pairs.cost[old_pair]
        if pairs.site[pair] == old:
            old_load += pairs.load[pair, STUDENTS]
        if pairs.site[old_pair] == old:
            old_load -= pairs.load[old_pair, STUDENTS]
        if pairs.site[pair] == new:
            new_load += pairs.load[pair, STUDENTS]
        if pairs.site[old_pair] == new:
            new_load -= pairs.load[old_pair, STUDENTS]
    for site, load in ((old, old_load), (new, new_load)):
        option = tally.layout[site]
        excess = max(
            load - schools.most[site, option, STUDENTS],
            schools.least[site, option, STUDENTS] - load,
            0.0,
        )
        rise += excess * tally.load_penalty[site, STUDENTS]
    return rise > allowance


@inner_kernel
def _make(board: Board, tally: Tally, move: Move) -> None:
    """Apply a move to the tally. Only the count of pieces is left for `_stays_whole`."""
    count_totals(board, tally, -1.0)
    for place in range(move.scalars[UNIT_COUNT]):
        unit = move.unit[place]
        old = tally.school[unit]
        new = board.pairs.site[move.pair[place]]
        move.old_pair[place] = tally.pair[unit]
        count_school(board, tally, old, -1.0)
        count_school(board, tally, new, -1.0)
        shift(board, tally, unit, move.pair[place])
        count_school(board, tally, old, 1.0)
        count_school(board, tally, new, 1.0)
    if move.scalars[RESIZED_SITE] >= 0:
        count_school(board, tally, move.scalars[RESIZED_SITE], -1.0)
        resize(board, tally, move.scalars[RESIZED_SITE], move.scalars[NEW_OPTION])
        count_school(board, tally, move.scalars[RESIZED_SITE], 1.0)
    count_totals(board, tally, 1.0)


@inner_kernel
def _stays_whole(board: Board, tally: Tally, work: Workspace) -> bool:
    """Whether a move that has been made adds no piece. If so, the pieces are brought up to date.

    A boundary may regain as many pieces as it has today, by units going back to it.
    """
    ground, pairs, schools = board
    move = work.move
    if len(ground.neighbour) == 0:
        work.flood.counts[QUEUE_LENGTH] = 0
        return True
    count = move.scalars[UNIT_COUNT]
    is_return = True
    for place in range(count):
        unit = move.unit[place]
        is_return &= tally.school[unit] == ground.today[unit]
        tally.school[unit] = pairs.site[move.old_pair[place]]
    # Each unit's move has two ends: the district that it joins, and then the one that it leaves.
    for end in range(2 * count):
        work.old_pieces[end] = tally.pieces[_district(board, move, end)]
    # The move is made again, one end at a time, counting the pieces that each joins or parts.
    for end in range(2 * count):
        unit = move.unit[end // 2]
        district = _district(board, move, end)
        site = district // ground.tiers
        is_joining = end % 2 == 0
        if is_joining and tally.pieces[district] == 1:
            around = 0
            for border in range(ground.border_start[unit], ground.border_start[unit + 1]):
                if tally.school[ground.neighbour[border]] == site:
                    around = 1
        else:
            around = pieces_around(ground, tally.school, unit, site, work.flood)
        if is_joining:
            tally.pieces[district] += 1 - around
            tally.school[unit] = site
        else:
            tally.pieces[district] += around - 1
    is_whole = True
    for end in range(2 * count):
        district = _district(board, move, end)
        most = max(work.old_pieces[end], schools.most_pieces[district] if is_return else 1)
        is_whole &= 0 < tally.pieces[district] <= most
    if not is_whole:
        for end in range(2 * count):
            tally.pieces[_district(board, move, end)] = work.old_pieces[end]
    return is_whole


@inner_kernel
def _district(board: Board, move: Move, end: int) -> int:
    """For an even `end`, the district that one of a move's units joins. Else the one it leaves."""
    pair = move.old_pair[end // 2] if end % 2 else move.pair[end // 2]
    return board.pairs.site[pair] * board.ground.tiers + board.ground.tier[move.unit[end // 2]]
