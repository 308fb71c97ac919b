"""Simulated annealing of boundaries.

No move ever breaks a boundary into more pieces. The other limits may be passed on the way, each at
a price that rises while it is broken and falls while it is kept.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.compiled import inner_kernel, lean_kernel
from schoolloc_gis.search.redrawing import tally as sums
from schoolloc_gis.search.redrawing.model import Board, Drawing
from schoolloc_gis.search.redrawing.moves import (
    UNIT_COUNT,
    Move,
    Offers,
    list_offers,
    make_offers,
    propose,
    random_share,
)
from schoolloc_gis.search.redrawing.pieces import (
    count_pieces,
)
from schoolloc_gis.search.redrawing.tally import (
    Tally,
    count_afresh,
    load_excess,
    make_tally,
    total_excess,
)
from schoolloc_gis.search.redrawing.trying import Workspace, make_workspace, try_move
from schoolloc_gis.search.stopping import Stop

_KEPT = 1e-6  # a smaller violation is rounding error
_MOVES_PER_OFFER = 4  # so many moves are tried for each offer, before offers are listed again
_EXTRA_MOVES = 10  # and so many more, since a school can be resized even with no offers
_MOVES_PER_COUNT = 20_000  # after so many, the tally is counted afresh to clear rounding errors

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
    offers = make_offers(board)
    work = make_workspace(board, seed)
    if is_active is None:
        is_active = np.ones(len(start.layout), bool)
    _run(board, tally, offers, work, best, schedule, is_active, stop.flag)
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
    board: Board,
    tally: Tally,
    offers: Offers,
    work: Workspace,
    best: _Best,
    schedule: Schedule,
    is_active: Bools,
    is_stopped: Bools,
) -> None:
    """Try moves as the temperature falls, and leave the best drawing in `best`."""
    tried = 0
    next_count = 0
    while True:
        if tried >= next_count:
            count_afresh(board, tally)
            _keep_if_best(tally, best, schedule.tidiness)
            next_count = tried + _MOVES_PER_COUNT
        if tried >= schedule.moves or is_stopped[0]:
            return
        progress = tried / schedule.moves
        temperature = schedule.hot * (schedule.cold / schedule.hot) ** progress
        count = list_offers(board, tally, is_active, offers)
        moves = _MOVES_PER_OFFER * count + _EXTRA_MOVES
        for _ in range(moves):
            propose(board, tally, offers, count, work.move)
            allowance = -temperature * np.log(1 - random_share(work.move))
            if try_move(board, tally, work, schedule.tidiness, allowance):
                _note_moved(work.move, best)
                _keep_if_best(tally, best, schedule.tidiness)
        tried += moves
        _adjust_prices(board, tally, schedule, temperature, progress)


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
