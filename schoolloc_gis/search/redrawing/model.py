"""The arrays on which boundaries are drawn.

A *unit* is what goes to one school whole: a zone or a neighbourhood, in one tier. A *tier* is some
levels that every school treats alike. A *district* is one school's boundary in one tier, and its
number is site * tiers + tier. A *pair* is a unit and a school that it may go to.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, run_keys, run_starts

STUDENTS = 0
"""A school's first load, which is its students."""


class Ground(NamedTuple):
    """The units, and how they lie.

    Attributes:
        tiers: How many tiers there are.
        tier: By unit: its tier.
        today: By unit: the site of its school today, or -1.
        square_metres: By unit: its size.
        perimeter: By unit, in metres.
        border_start: Where each unit's borders start. A study without positions has none.
        neighbour: By border: the unit of the same tier on its other side.
        metres: By border: its length.
        raggedness: By border: its length relative to the two units' sizes. A square's side has
            about 1.
        link_start: Where each unit's links start. A link joins it to the same land in another tier.
        linked: By link: the other unit, one tier up or down.
        link_students: By link: those of the lower tier, who move up along it.
    """

    tiers: int
    tier: Ints
    today: Ints
    square_metres: Floats
    perimeter: Floats
    border_start: Ints
    neighbour: Ints
    metres: Floats
    raggedness: Floats
    link_start: Ints
    linked: Ints
    link_students: Floats


class Pairs(NamedTuple):
    """What follows from zoning a unit to a school.

    A *load* is something that each school must keep within a range, such as one year's students. A
    *total* is something that the whole plan must keep under a limit. Both are scaled to students.

    Attributes:
        start: Where each unit's pairs start, the nearest school first. One with none is unzoned.
        site: By pair: its school.
        cost: By pair: what it adds to the objective.
        load: By pair and load: what it adds at its school.
        adds: By pair and total: what it adds to that total.
    """

    start: Ints
    site: Ints
    cost: Floats
    load: Floats
    adds: Floats

    @property
    def unit(self) -> Ints:
        """Each pair's unit. It is worked out on each use."""
        return run_keys(self.start)

    def kept(self, keep: Bools) -> "Pairs":
        """Only the pairs in a mask."""
        start = run_starts(self.unit[keep], len(self.start) - 1)
        return Pairs(start, self.site[keep], self.cost[keep], self.load[keep], self.adds[keep])

    def of_zoning(self, school: Ints) -> Ints:
        """By unit: its pair with the school given for it, or -1."""
        unit = self.unit
        pairs = np.flatnonzero(self.site == school[unit])
        found = np.full(len(school), -1)
        found[unit[pairs]] = pairs
        return found


class Schools(NamedTuple):
    """What each site can be, and the limits on it.

    Attributes:
        cost: By site and option: what it adds to the objective, or infinity where it is barred.
        adds: By site, option and total: what it adds to that total.
        least: By site, option and load: the lower end of the load's range.
        most: By site, option and load: the upper end.
        seats: By site and option: its capacity.
        base_load: By site and load: what it has whatever its boundary.
        room: By total: its limit, less what no choice here changes.
        most_pieces: By district: how many separate pieces it may have.
        goes_on: By district: whether its school has the next tier too, and so keeps its students.
        load_weight: By site and load: the cost of being over or under full by as many students as
            it has seats.
        shape_weight: By district: the cost of its lack of compactness.
        most_split: The most districts that may be split feeders, or -1 for no limit.
    """

    cost: Floats
    adds: Floats
    least: Floats
    most: Floats
    seats: Floats
    base_load: Floats
    room: Floats
    most_pieces: Ints
    goes_on: Bools
    load_weight: Floats
    shape_weight: Floats
    most_split: int


class Board(NamedTuple):
    """All that a search for boundaries needs."""

    ground: Ground
    pairs: Pairs
    schools: Schools


def with_load(board: Board, load: Floats) -> Board:
    """The board with one more load, given by pair, of which no school may have more than 0."""
    ground, pairs, schools = board
    return Board(
        ground,
        pairs._replace(load=_with_column(pairs.load, load)),
        schools._replace(
            least=_with_column(schools.least, -np.abs(load).sum()),
            most=_with_column(schools.most, 0.0),
            base_load=_with_column(schools.base_load, 0.0),
            load_weight=_with_column(schools.load_weight, 0.0),
        ),
    )


def with_total(board: Board, by_pair: Floats, by_option: Floats, most: float) -> Board:
    """The board with one more total.

    Args:
        board: The board to add it to.
        by_pair: By pair: what it adds to the total.
        by_option: By site and option: what it adds to the total.
        most: The limit on the total.
    """
    ground, pairs, schools = board
    return Board(
        ground,
        pairs._replace(adds=_with_column(pairs.adds, by_pair)),
        schools._replace(
            adds=_with_column(schools.adds, by_option), room=np.append(schools.room, most)
        ),
    )


def _with_column(table: Floats, values: Floats | float) -> Floats:
    wider = np.empty((*table.shape[:-1], table.shape[-1] + 1))
    wider[..., :-1] = table
    wider[..., -1] = values
    return wider


class Drawing(NamedTuple):
    """A school for each unit and an option for each site, with how good they are.

    Attributes:
        school: By unit: the site of its school, or -1.
        layout: By site: its option.
        violation: How far it is past the limits, in about students. 0 if it keeps them.
        cost: Its objective, but for a constant.
        raggedness: The sum over the borders between its boundaries.
    """

    school: Ints
    layout: Ints
    violation: float = np.inf
    cost: float = np.inf
    raggedness: float = 0.0
