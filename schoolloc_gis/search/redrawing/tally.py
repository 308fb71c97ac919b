"""A drawing's loads, shapes and feeders, kept up to date as its units move."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, run_starts
from schoolloc_gis.compiled import inner_kernel
from schoolloc_gis.search.problem.zoning import SPLIT_SHARE
from schoolloc_gis.search.redrawing.model import Board, Drawing

# The elements of `Tally.sums`.
COST = 0
RAGGEDNESS = 1
PENALTY = 2
VIOLATION = 3
PARTED = 4  # the students who would leave a school that teaches their next level
SUM_COUNT = 5

_ROUNDING_ERROR = 1e-6  # in students


class Tally(NamedTuple):
    """A drawing in the making.

    Attributes:
        school: By unit: its site, or -1.
        pair: By unit: its pair, or -1.
        layout: By site: its option.
        load: By site and load: its value.
        total: By total: its value.
        square_metres: By district: its size.
        perimeter: By district, in metres.
        pieces: By district: how many separate pieces it has.
        feeds: By district and site: its students who go on to that school.
        split_by: By district: about how many students would have to change school for it to be no
            split feeder.
        split: The districts that are split, with their number in the last element.
        fed_start: Where each tier's entries in `fed` start.
        fed: The open schools of the next tier, if feeders are limited.
        load_penalty: By site and load: the price of one student past its range.
        total_penalty: By total: the same. One more element is that of the feeders.
        sums: The sums named above.
    """

    school: Ints
    pair: Ints
    layout: Ints
    load: Floats
    total: Floats
    square_metres: Floats
    perimeter: Floats
    pieces: Ints
    feeds: Floats
    split_by: Floats
    split: Ints
    fed_start: Ints
    fed: Ints
    load_penalty: Floats
    total_penalty: Floats
    sums: Floats


def make_tally(board: Board, start: Drawing, pieces: Ints, penalty: float) -> Tally:
    """A tally for `count_afresh` to fill in.

    Args:
        board: The units, their pairs and the schools' limits.
        start: The drawing to start from.
        pieces: By district: how many separate pieces it has in that drawing.
        penalty: The first price of one student past any limit.
    """
    schools = board.schools
    districts = len(pieces)
    fed_sites = len(start.layout) if schools.most_split >= 0 else 0
    next_tier = board.ground.tier[board.pairs.unit] - 1
    keys = np.unique((next_tier * len(start.layout) + board.pairs.site)[next_tier >= 0])
    if not fed_sites:
        keys = keys[:0]
    feeding_tier, fed = np.divmod(keys, len(start.layout))
    return Tally(
        school=start.school.copy(),
        pair=board.pairs.of_zoning(start.school),
        layout=start.layout.copy(),
        load=np.zeros(schools.base_load.shape),
        total=np.zeros(len(schools.room)),
        square_metres=np.zeros(districts),
        perimeter=np.zeros(districts),
        pieces=pieces.copy(),
        feeds=np.zeros((districts, fed_sites)),
        split_by=np.zeros(districts),
        split=np.zeros(districts + 1, np.int64),
        fed_start=run_starts(feeding_tier, board.ground.tiers),
        fed=fed,
        load_penalty=np.full(schools.base_load.shape, penalty),
        total_penalty=np.full(len(schools.room) + 1, penalty),
        sums=np.zeros(SUM_COUNT),
    )


@inner_kernel
def count_afresh(board: Board, tally: Tally) -> None:
    """Work everything but the pieces out from the units' schools, free of rounding errors."""
    ground, _, schools = board
    for which in range(SUM_COUNT):
        tally.sums[which] = 0.0
    for which in range(len(tally.total)):
        tally.total[which] = 0.0
    for district in range(len(tally.pieces)):
        tally.square_metres[district] = 0.0
        tally.perimeter[district] = 0.0
        for place in _fed_by(tally, district):
            site = tally.fed[place]
            tally.feeds[district, site] = 0.0
    for site in range(len(tally.layout)):
        for which in range(tally.load.shape[1]):
            tally.load[site, which] = schools.base_load[site, which]
        for which in range(len(tally.total)):
            tally.total[which] += schools.adds[site, tally.layout[site], which]
    for unit in range(len(tally.school)):
        site = tally.school[unit]
        if site < 0:
            continue
        _add_pair(board, tally, tally.pair[unit], 1.0)
        district = site * ground.tiers + ground.tier[unit]
        tally.square_metres[district] += ground.square_metres[unit]
        tally.perimeter[district] += ground.perimeter[unit]
        for border in range(ground.border_start[unit], ground.border_start[unit + 1]):
            if tally.school[ground.neighbour[border]] == site:
                tally.perimeter[district] -= ground.metres[border]
            else:
                tally.sums[RAGGEDNESS] += ground.raggedness[border] / 2
        # Each link is met from both its ends.
        _add_links(board, tally, unit, 0.5)
    for site in range(len(tally.layout)):
        count_school(board, tally, site, 1.0)
    for district in range(len(tally.pieces)):
        _update_split(tally, district)
    count_totals(board, tally, 1.0)


@inner_kernel
def shift(board: Board, tally: Tally, unit: int, pair: int) -> None:
    """Move a unit to another school.

    The schools' own costs and the penalties are left to `count_school` and `count_totals`.

    Args:
        board: The units, their pairs and the schools' limits.
        tally: Is changed in place.
        unit: Which unit moves.
        pair: Its pair with the school that it joins.
    """
    ground, pairs, _ = board
    old = tally.school[unit]
    new = pairs.site[pair]
    _add_pair(board, tally, tally.pair[unit], -1.0)
    _add_pair(board, tally, pair, 1.0)
    with_old = 0.0
    with_new = 0.0
    raggedness = 0.0
    for border in range(ground.border_start[unit], ground.border_start[unit + 1]):
        other = tally.school[ground.neighbour[border]]
        if other == old:
            with_old += ground.metres[border]
            raggedness += ground.raggedness[border]
        elif other == new:
            with_new += ground.metres[border]
            raggedness -= ground.raggedness[border]
    tally.sums[RAGGEDNESS] += raggedness
    left = old * ground.tiers + ground.tier[unit]
    joined = new * ground.tiers + ground.tier[unit]
    tally.square_metres[left] -= ground.square_metres[unit]
    tally.square_metres[joined] += ground.square_metres[unit]
    tally.perimeter[left] -= ground.perimeter[unit] - 2 * with_old
    tally.perimeter[joined] += ground.perimeter[unit] - 2 * with_new
    _add_links(board, tally, unit, -1.0)
    tally.school[unit] = new
    tally.pair[unit] = pair
    _add_links(board, tally, unit, 1.0)
    if tally.feeds.shape[1] == 0:
        return
    _update_split(tally, left)
    _update_split(tally, joined)
    for link in range(ground.link_start[unit], ground.link_start[unit + 1]):
        other = ground.linked[link]
        if other < unit and tally.school[other] >= 0:
            _update_split(tally, tally.school[other] * ground.tiers + ground.tier[other])


@inner_kernel
def resize(board: Board, tally: Tally, site: int, option: int) -> None:
    """Give a site another `option`. As in `shift`, its cost and the penalties are left out."""
    adds = board.schools.adds
    for which in range(len(tally.total)):
        tally.total[which] += adds[site, option, which] - adds[site, tally.layout[site], which]
    tally.layout[site] = option


@inner_kernel
def count_school(board: Board, tally: Tally, site: int, sign: float) -> None:
    """Add a school's cost and penalties to the sums, or take them out.

    Args:
        board: The units, their pairs and the schools' limits.
        tally: Has the school's loads, and receives the change in its `sums`.
        site: Where the school stands.
        sign: 1 to add them, or -1 to take them out.
    """
    schools = board.schools
    option = tally.layout[site]
    cost = schools.cost[site, option]
    for which in range(tally.load.shape[1]):
        excess = load_excess(board, tally, site, which)
        tally.sums[VIOLATION] += sign * excess
        tally.sums[PENALTY] += sign * excess * tally.load_penalty[site, which]
        if schools.load_weight[site, which] > 0:
            fill = tally.load[site, which] / schools.seats[site, option]
            cost += schools.load_weight[site, which] * abs(1 - fill)
    for district in range(site * board.ground.tiers, (site + 1) * board.ground.tiers):
        if schools.shape_weight[district] > 0 and tally.perimeter[district] > 0:
            compactness = 4 * np.pi * tally.square_metres[district] / tally.perimeter[district] ** 2
            cost += schools.shape_weight[district] * (1 - compactness)
    tally.sums[COST] += sign * cost


@inner_kernel
def count_totals(board: Board, tally: Tally, sign: float) -> None:
    """As `count_school`, for the limits on the whole plan."""
    for which in range(len(tally.total_penalty)):
        excess = total_excess(board, tally, which)
        tally.sums[VIOLATION] += sign * excess
        tally.sums[PENALTY] += sign * excess * tally.total_penalty[which]


@inner_kernel
def load_excess(board: Board, tally: Tally, site: int, which: int) -> float:
    """By how many students one of a school's loads is outside its range.

    Args:
        board: The units, their pairs and the schools' limits.
        tally: The drawing as it stands.
        site: Where the school stands.
        which: The position of the load.
    """
    option = tally.layout[site]
    load = tally.load[site, which]
    over = load - board.schools.most[site, option, which]
    return max(over, board.schools.least[site, option, which] - load, 0.0)


@inner_kernel
def total_excess(board: Board, tally: Tally, which: int) -> float:
    """By how many students a total is over its limit.

    Args:
        board: The units, their pairs and the schools' limits.
        tally: The drawing as it stands.
        which: The position of the total. One past the last stands for the rules on feeders.
    """
    if which < len(tally.total):
        return max(tally.total[which] - board.schools.room[which], 0.0)
    excess = tally.sums[PARTED]
    if board.schools.most_split < 0:
        return excess
    # The limit allows some split feeders. Those that are split most use it up, and the rest count.
    count = tally.split[-1]
    if count <= board.schools.most_split:
        return excess
    for place in range(count):
        own = tally.split_by[tally.split[place]]
        worse = 0
        for other_place in range(count):
            other = tally.split_by[tally.split[other_place]]
            if other > own or (other == own and other_place < place):
                worse += 1
        if worse >= board.schools.most_split:
            excess += own
    return excess


@inner_kernel
def _add_pair(board: Board, tally: Tally, pair: int, sign: float) -> None:
    pairs = board.pairs
    tally.sums[COST] += sign * pairs.cost[pair]
    for which in range(tally.load.shape[1]):
        tally.load[pairs.site[pair], which] += sign * pairs.load[pair, which]
    for which in range(len(tally.total)):
        tally.total[which] += sign * pairs.adds[pair, which]


@inner_kernel
def _add_links(board: Board, tally: Tally, unit: int, sign: float) -> None:
    """Count the students who move up into a unit and out of it, times `sign`."""
    ground = board.ground
    for link in range(ground.link_start[unit], ground.link_start[unit + 1]):
        # Units are numbered by tier.
        lower = min(unit, ground.linked[link])
        upper = max(unit, ground.linked[link])
        feeder = tally.school[lower]
        fed = tally.school[upper]
        if feeder < 0 or fed < 0:
            continue
        district = feeder * ground.tiers + ground.tier[lower]
        if tally.feeds.shape[1] > 0:
            tally.feeds[district, fed] += sign * ground.link_students[link]
        is_new = feeder != ground.today[lower] or fed != ground.today[upper]
        if is_new and fed != feeder and board.schools.goes_on[district]:
            tally.sums[PARTED] += sign * (1 + ground.link_students[link])


@inner_kernel
def _update_split(tally: Tally, district: int) -> None:
    """Find how many students would have to go to a district's main school to make it whole."""
    students = 0.0
    most = 0.0
    for place in _fed_by(tally, district):
        site = tally.fed[place]
        students += tally.feeds[district, site]
        most = max(most, tally.feeds[district, site])
    least = SPLIT_SHARE * students - _ROUNDING_ERROR
    excess = 0.0
    large = 0
    for place in _fed_by(tally, district):
        site = tally.fed[place]
        if tally.feeds[district, site] >= max(least, _ROUNDING_ERROR):
            excess += tally.feeds[district, site] - least + 1
            large += 1
    was_split = tally.split_by[district] > 0
    tally.split_by[district] = excess - (most - least + 1) if large > 1 else 0.0
    split = tally.split
    if large > 1 and not was_split:
        split[split[-1]] = district
        split[-1] += 1
    elif was_split and large <= 1:
        split[-1] -= 1
        for place in range(split[-1]):
            if split[place] == district:
                split[place] = split[split[-1]]


@inner_kernel
def _fed_by(tally: Tally, district: int) -> range:
    """The places in `fed` of the schools that a district may feed."""
    tier = district % (len(tally.fed_start) - 1)
    return range(tally.fed_start[tier], tally.fed_start[tier + 1])
