"""The moves of the annealer. Each hands a few units to other schools, or resizes a school."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Ints
from schoolloc_gis.compiled import inner_kernel
from schoolloc_gis.search.redrawing.model import Board
from schoolloc_gis.search.redrawing.pieces import QUEUE_LENGTH, Flood, first_seed
from schoolloc_gis.search.redrawing.tally import Tally

# Each move hands one unit on. A number is then drawn below `_KINDS`, and the first of these limits
# that it is under says what else the move does.
_WITH_NEIGHBOURS = 12
_WITH_EXCHANGE = 42
_WITH_RESIZING = 46
_WITH_OTHER_TIERS = 66
_WITH_FEEDER = 67
_KINDS = 100

_MOST_NEIGHBOURS = 6  # so many are drawn, at most, to go with a unit
_MOST_CUT_OFF = 40  # so many units may follow one that was their only link to their school

# The elements of `Move.scalars`.
UNIT_COUNT = 0  # how many units move
RESIZED_SITE = 1  # the site that takes another size, or -1
NEW_OPTION = 2  # its new option

# The ways from a unit to the same land in another tier.
_DOWN = 0
_UP = 1


class Offers(NamedTuple):
    """The units on the edge of a boundary, each with a school that it could go to.

    The list is made afresh only now and then, so an offer may be out of date.

    Attributes:
        unit: By offer: the unit.
        pair: By offer: the unit's pair with the school.
        site_start: Where the offers of each site's own units start in `order`.
        order: The offers, sorted by the unit's present school.
    """

    unit: Ints
    pair: Ints
    site_start: Ints
    order: Ints


class Move(NamedTuple):
    """One move.

    Attributes:
        unit: The units that move. Only the first `scalars[UNIT_COUNT]` count.
        pair: For each of them: its pair with the school that it joins.
        old_pair: For each of them: its pair with the school that it leaves.
        scalars: The numbers named above, in an array so that compiled loops can change them.
        chance: The state of the random numbers.
    """

    unit: Ints
    pair: Ints
    old_pair: Ints
    scalars: Ints
    chance: np.ndarray


def make_offers(board: Board) -> Offers:
    """Room for all offers."""
    unit, pair, order = (np.zeros(len(board.pairs.site), np.int64) for _ in range(3))
    return Offers(unit, pair, np.zeros(len(board.schools.cost) + 2, np.int64), order)


def make_move(board: Board, seed: int) -> Move:
    """Room for any move."""
    unit, pair, old_pair = (np.zeros(len(board.ground.tier) + 1, np.int64) for _ in range(3))
    chance = np.random.SeedSequence(seed).generate_state(1, np.uint64) | np.uint64(1)
    return Move(unit, pair, old_pair, np.zeros(3, np.int64), chance)


@inner_kernel
def random_share(move: Move) -> float:
    """A number from 0 up to 1, by Vigna's xorshift64*. NumPy's generators are slower to call."""
    state = move.chance[0]
    state ^= state >> np.uint64(12)
    state ^= state << np.uint64(25)
    state ^= state >> np.uint64(27)
    move.chance[0] = state
    return np.int64((state * np.uint64(2685821657736338717)) >> np.uint64(11)) * 2.0**-53


@inner_kernel
def _random_below(move: Move, count: int) -> int:
    return int(random_share(move) * count)


@inner_kernel
def list_offers(board: Board, tally: Tally, is_active: Bools, offers: Offers) -> int:
    """List the units that could go to another school, and count the offers.

    Args:
        board: The units, their pairs and the schools' limits.
        tally: The drawing as it stands.
        is_active: By site: whether units may leave or join it.
        offers: Receives them.
    """
    ground, pairs, schools = board
    start = offers.site_start
    for place in range(len(start)):
        start[place] = 0
    count = 0
    for unit in range(len(tally.school)):
        own = tally.school[unit]
        if own < 0 or not is_active[own]:
            continue
        today = ground.today[unit]
        district = today * ground.tiers + ground.tier[unit]
        # A piece of today's boundary that has gone may come back.
        may_return = today >= 0 and tally.pieces[district] < schools.most_pieces[district]
        is_on_edge = may_return or len(ground.neighbour) == 0
        for border in range(ground.border_start[unit], ground.border_start[unit + 1]):
            is_on_edge |= tally.school[ground.neighbour[border]] != own
        if not is_on_edge:
            continue
        for pair in range(pairs.start[unit], pairs.start[unit + 1]):
            site = pairs.site[pair]
            if site == own or not is_active[site]:
                continue
            is_offered = len(ground.neighbour) == 0 or (may_return and site == today)
            for border in range(ground.border_start[unit], ground.border_start[unit + 1]):
                is_offered |= tally.school[ground.neighbour[border]] == site
            if is_offered:
                offers.unit[count] = unit
                offers.pair[count] = pair
                start[own + 2] += 1
                count += 1
    # A counting sort by school. The counts stand two places on, so that the starts are right once
    # each has moved past its own offers.
    for place in range(2, len(start)):
        start[place] += start[place - 1]
    for offer in range(count):
        own = tally.school[offers.unit[offer]]
        offers.order[start[own + 1]] = offer
        start[own + 1] += 1
    return count


@inner_kernel
def propose(board: Board, tally: Tally, offers: Offers, count: int, move: Move) -> None:
    """Draw a random move. It may turn out to do nothing.

    Args:
        board: The units, their pairs and the schools' limits.
        tally: The drawing as it stands.
        offers: From `list_offers`.
        count: How many offers there are.
        move: Receives the move.
    """
    move.scalars[UNIT_COUNT] = 0
    move.scalars[RESIZED_SITE] = -1
    if count == 0:
        _add_resizing(board, tally, _random_below(move, len(tally.layout)), move)
        return
    offer = _random_below(move, count)
    unit = offers.unit[offer]
    old = tally.school[unit]
    new = board.pairs.site[offers.pair[offer]]
    if old == new:
        return
    move.unit[0] = unit
    move.pair[0] = offers.pair[offer]
    move.scalars[UNIT_COUNT] = 1
    kind = _random_below(move, _KINDS)
    if kind < _WITH_NEIGHBOURS:
        _add_neighbours(board, tally, old, new, move)
    elif kind < _WITH_EXCHANGE:
        # The school that gains a unit gives another away, and so stays about as full.
        first = offers.site_start[new]
        if offers.site_start[new + 1] > first:
            other = offers.order[first + _random_below(move, offers.site_start[new + 1] - first)]
            _add(board, tally, offers.unit[other], board.pairs.site[offers.pair[other]], move)
    elif kind < _WITH_RESIZING:
        if kind % 2 == 0:
            move.scalars[UNIT_COUNT] = 0  # half of these moves only resize a school
        _add_resizing(board, tally, _resized_site(tally, old, new, move), move)
    elif kind < _WITH_OTHER_TIERS and board.ground.tiers > 1:
        _add_other_tiers(board, tally, new, move)
    elif kind < _WITH_FEEDER and board.schools.most_split >= 0:
        _add_whole_feeder(board, tally, old, new, move)


@inner_kernel
def add_cut_off(board: Board, tally: Tally, flood: Flood, move: Move) -> bool:
    """Add to a move of one unit the others that it would cut off, and say whether all can follow.

    Args:
        board: The units, their pairs and the schools' limits.
        tally: The drawing as it stands.
        flood: As `pieces_around` left it, for that unit in the boundary that it leaves.
        move: Is extended in place.
    """
    new = board.pairs.site[move.pair[0]]
    for place in range(flood.counts[QUEUE_LENGTH]):
        unit = flood.queue[place]
        # A flood that has nowhere left to spread has filled a piece that is cut off.
        if flood.waiting[first_seed(flood, flood.seed[unit])] != 0:
            continue
        if move.scalars[UNIT_COUNT] > _MOST_CUT_OFF or not _add(board, tally, unit, new, move):
            return False
    return move.scalars[UNIT_COUNT] > 1


@inner_kernel
def _add(board: Board, tally: Tally, unit: int, site: int, move: Move) -> bool:
    """Add a unit to a move, if it may go to the site and is not there or in the move already."""
    count = move.scalars[UNIT_COUNT]
    if tally.school[unit] == site:
        return False
    for place in range(count):
        if move.unit[place] == unit:
            return False
    pairs = board.pairs
    for pair in range(pairs.start[unit], pairs.start[unit + 1]):
        if pairs.site[pair] == site:
            move.unit[count] = unit
            move.pair[count] = pair
            move.scalars[UNIT_COUNT] += 1
            return True
    return False


@inner_kernel
def _add_neighbours(board: Board, tally: Tally, old: int, new: int, move: Move) -> None:
    """Take a few of the units beside those of the move from the `old` school to the `new` one."""
    ground = board.ground
    for _ in range(1 + _random_below(move, _MOST_NEIGHBOURS)):
        unit = move.unit[_random_below(move, move.scalars[UNIT_COUNT])]
        first = ground.border_start[unit]
        borders = ground.border_start[unit + 1] - first
        if borders > 0:
            other = ground.neighbour[first + _random_below(move, borders)]
            if tally.school[other] == old:
                _add(board, tally, other, new, move)


@inner_kernel
def _resized_site(tally: Tally, old: int, new: int, move: Move) -> int:
    if move.scalars[UNIT_COUNT] == 0:
        return _random_below(move, len(tally.layout))
    return old if random_share(move) < 0.5 else new


@inner_kernel
def _add_resizing(board: Board, tally: Tally, site: int, move: Move) -> None:
    """Give a school the next size up or down that it may take."""
    cost = board.schools.cost
    step = 1 if random_share(move) < 0.5 else -1
    option = tally.layout[site] + step
    while 0 < option < cost.shape[1] and cost[site, option] == np.inf:
        option += step
    if 0 < option < cost.shape[1]:
        move.scalars[RESIZED_SITE] = site
        move.scalars[NEW_OPTION] = option


@inner_kernel
def _add_other_tiers(board: Board, tally: Tally, new: int, move: Move) -> None:
    """Give the unit's land, in every tier, the schools of a neighbour in its new boundary."""
    ground = board.ground
    unit = move.unit[0]
    model = -1
    for border in range(ground.border_start[unit], ground.border_start[unit + 1]):
        other = ground.neighbour[border]
        if tally.school[other] == new and (model < 0 or random_share(move) < 0.5):
            model = other
    for way in range(_DOWN, _UP + 1):
        own = unit
        other = model
        while other >= 0:
            own = _next_tier(board, own, way)
            other = _next_tier(board, other, way)
            if own < 0 or other < 0:
                break
            _add(board, tally, own, tally.school[other], move)


@inner_kernel
def _next_tier(board: Board, unit: int, way: int) -> int:
    """The unit on the same land one tier `_DOWN` or `_UP`, or -1 if there is none."""
    ground = board.ground
    first = ground.link_start[unit]
    last = ground.link_start[unit + 1] - 1
    if last < first:
        return -1
    # Units are numbered by tier, so the first link leads down and the last up, if any does.
    if way == _UP:
        return ground.linked[last] if ground.linked[last] > unit else -1
    return ground.linked[first] if ground.linked[first] <= unit else -1


@inner_kernel
def _add_whole_feeder(board: Board, tally: Tally, old: int, new: int, move: Move) -> None:
    """Move with the unit all others of its school whose students come from the same feeder."""
    below = _next_tier(board, move.unit[0], _DOWN)
    if below < 0:
        return
    ground = board.ground
    for unit in range(len(tally.school)):
        if tally.school[unit] == old and ground.tier[unit] == ground.tier[move.unit[0]]:
            lower = _next_tier(board, unit, _DOWN)
            if lower >= 0 and tally.school[lower] == tally.school[below]:
                _add(board, tally, unit, new, move)
