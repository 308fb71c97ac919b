"""Simulated annealing of boundaries.

No move ever breaks a boundary into more pieces. The other limits may be passed on the way, each at
a price that rises while it is broken and falls while it is kept.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.compiled import inner_kernel, lean_kernel
from schoolloc_gis.search.redrawing import tally as sums
from schoolloc_gis.search.redrawing.model import STUDENTS, Board, Drawing
from schoolloc_gis.search.redrawing.moves import (
    NEW_OPTION,
    RESIZED_SITE,
    UNIT_COUNT,
    Move,
    Offers,
    add_cut_off,
    list_offers,
    make_move,
    make_offers,
    propose,
    random_share,
)
from schoolloc_gis.search.redrawing.pieces import (
    QUEUE_LENGTH,
    Flood,
    count_pieces,
    make_flood,
    pieces_around,
)
from schoolloc_gis.search.redrawing.tally import (
    Tally,
    count_afresh,
    count_school,
    count_totals,
    load_excess,
    make_tally,
    resize,
    shift,
    total_excess,
)
from schoolloc_gis.search.stopping import Stop

_KEPT = 1e-6  # a smaller violation is rounding error
_MOVES_PER_OFFER = 4  # so many moves are tried for each offer, before offers are listed again
_EXTRA_MOVES = 10  # and so many more, since a school can be resized even with no offers
_MOVES_PER_COUNT = 20_000  # after so many, the tally is counted afresh to clear rounding errors
_MOST_TIDYING = 2.0  # about the most raggedness that one unit's move takes away

# The price of passing a limit.
_RAISE = 1.06  # the factor on it while the limit is broken
_LOWER = 0.985  # and while it is kept
_SETTLING = 0.85  # from this share of a run on, no price falls
_LEAST_PRICE = 0.1  # times the first price, and falling with the temperature
_MOST_PRICE = 1e9  # times the first price


class Schedule(NamedTuple):
    """How one run goes. Temperatures and prices are in units of the objective.

    Attributes:
        moves: How many are tried.
        hot: The first temperature.
        cold: The last temperature.
        penalty: The first price of one student past a limit.
        tidiness: The price of raggedness.
    """

    moves: int
    hot: float
    cold: float
    penalty: float
    tidiness: float


class _Best(NamedTuple):
    """The best drawing so far. Only the units that have moved since are copied to it.

    Attributes:
        school: By unit: the site of its school.
        layout: By site: its option.
        sums: Its `Tally.sums`.
        is_moved: By unit: whether it has moved since.
        moved: Those units, with their number in the last element.
    """

    school: Ints
    layout: Ints
    sums: Floats
    is_moved: Bools
    moved: Ints


class _Work(NamedTuple):
    offers: Offers
    move: Move
    flood: Flood
    best: _Best
    old_sums: Floats
    old_pieces: Ints


def anneal(
    board: Board,
    start: Drawing,
    schedule: Schedule,
    seed: int,
    stop: Stop,
    is_active: Bools | None = None,
) -> Drawing:
    """The best drawing met on one run, or if none kept the limits, the one that came nearest.

    Args:
        board: The units, with pairs only to open schools.
        start: A drawing in which each unit that has any pair has one of them.
        schedule: How the run goes.
        seed: Fixes every random choice.
        stop: May end it early.
        is_active: By site: whether units may leave or join it. By default, all.
    """
    tally = make_tally(board, start, count_pieces(board, start.school), schedule.penalty)
    units = len(start.school)
    best = _Best(
        school=start.school.copy(),
        layout=start.layout.copy(),
        sums=np.full(sums.SUM_COUNT, np.inf),
        is_moved=np.zeros(units, bool),
        moved=np.zeros(units + 1, np.int64),
    )
    work = _Work(
        offers=make_offers(board),
        move=make_move(board, seed),
        flood=make_flood(board.ground),
        best=best,
        old_sums=np.zeros(sums.SUM_COUNT),
        old_pieces=np.zeros(2 * units + 2, np.int64),
    )
    if is_active is None:
        is_active = np.ones(len(start.layout), bool)
    _run(board, tally, work, schedule, is_active, stop.flag)
    violation = best.sums[sums.VIOLATION]
    return Drawing(
        best.school,
        best.layout,
        violation if violation > _KEPT else 0.0,
        best.sums[sums.COST],
        best.sums[sums.RAGGEDNESS],
    )


@lean_kernel
def _run(
    board: Board, tally: Tally, work: _Work, schedule: Schedule, is_active: Bools, is_stopped: Bools
) -> None:
    """Try moves as the temperature falls, and leave the best drawing in `work.best`."""
    tried = 0
    next_count = 0
    while True:
        if tried >= next_count:
            count_afresh(board, tally)
            _keep_if_best(tally, work.best, schedule.tidiness)
            next_count = tried + _MOVES_PER_COUNT
        if tried >= schedule.moves or is_stopped[0]:
            return
        progress = tried / schedule.moves
        temperature = schedule.hot * (schedule.cold / schedule.hot) ** progress
        count = list_offers(board, tally, is_active, work.offers)
        moves = _MOVES_PER_OFFER * count + _EXTRA_MOVES
        for _ in range(moves):
            propose(board, tally, work.offers, count, work.move)
            allowance = -temperature * np.log(1 - random_share(work.move))
            if _try_move(board, tally, work, schedule.tidiness, allowance):
                _keep_if_best(tally, work.best, schedule.tidiness)
        tried += moves
        _adjust_prices(board, tally, schedule, temperature, progress)


@inner_kernel
def _try_move(board: Board, tally: Tally, work: _Work, tidiness: float, allowance: float) -> bool:
    """Make the move if it costs at most the allowance and keeps boundaries whole."""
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
            _note_moved(move, work.best)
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
def _stays_whole(board: Board, tally: Tally, work: _Work) -> bool:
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


@inner_kernel
def _note_moved(move: Move, best: _Best) -> None:
    for place in range(move.scalars[UNIT_COUNT]):
        unit = move.unit[place]
        if not best.is_moved[unit]:
            best.is_moved[unit] = True
            best.moved[best.moved[-1]] = unit
            best.moved[-1] += 1


@inner_kernel
def _keep_if_best(tally: Tally, best: _Best, tidiness: float) -> None:
    violation = max(tally.sums[sums.VIOLATION], _KEPT)
    least_violation = max(best.sums[sums.VIOLATION], _KEPT)
    if violation > least_violation:
        return
    rise = tally.sums[sums.COST] - best.sums[sums.COST]
    rise += tidiness * (tally.sums[sums.RAGGEDNESS] - best.sums[sums.RAGGEDNESS])
    if violation == least_violation and rise >= 0:
        return
    for place in range(best.moved[-1]):
        unit = best.moved[place]
        best.school[unit] = tally.school[unit]
        best.is_moved[unit] = False
    best.moved[-1] = 0
    for site in range(len(tally.layout)):
        best.layout[site] = tally.layout[site]
    for which in range(sums.SUM_COUNT):
        best.sums[which] = tally.sums[which]


@inner_kernel
def _adjust_prices(
    board: Board, tally: Tally, schedule: Schedule, temperature: float, progress: float
) -> None:
    """Raise the price of each limit that is broken, and lower the others."""
    lower = _LOWER if progress < _SETTLING else 1.0
    least = _LEAST_PRICE * schedule.penalty * temperature / schedule.hot
    most = _MOST_PRICE * schedule.penalty
    for site in range(len(tally.layout)):
        prices = tally.load_penalty[site]
        for which in range(len(prices)):
            excess = load_excess(board, tally, site, which)
            _reprice(tally, prices, which, excess, lower, least, most)
    for which in range(len(tally.total_penalty)):
        excess = total_excess(board, tally, which)
        _reprice(tally, tally.total_penalty, which, excess, lower, least, most)


@inner_kernel
def _reprice(
    tally: Tally, prices: Floats, which: int, excess: float, lower: float, least: float, most: float
) -> None:
    price = min(max(prices[which] * (_RAISE if excess > _KEPT else lower), least), most)
    tally.sums[sums.PENALTY] += excess * (price - prices[which])
    prices[which] = price
