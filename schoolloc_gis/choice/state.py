"""Who attends where under one layout, and what that adds up to."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.choice.market import Market

# The elements of `Equilibrium.totals`.
PLACED = 0  # the students who attend a school in the study
TOTAL_MINUTES = 1  # the sum of their trips
TOTAL_SUBSIDY = 2  # what the planner pays for those trips
TOTAL_OVER_LIMIT = 3  # the students who pass their time limit or budget
STAYING = 4  # the students who go where they go today
OUTSIDE = 5  # the students who attend no school in the study
_TOTAL_COUNT = 6
_AMPLE_ROOM = -20.0  # a pressure whose price of crowding is next to nothing


class Welfare(NamedTuple):
    """What each row's choices are worth to it. All arrays but the last are by zone and group.

    Attributes:
        choice: The expected log weight of all its alternatives: the logsum, without crowding. NaN
            where the row has no students, or no alternative.
        trip: The mean log weight of the trips and schools of those who attend one, without the
            constants and the pull. NaN where nobody does.
        attending: The share of the row that attends a school in the study.
        is_reassigned: By zone: whether it has lost the school of its boundary.
    """

    choice: Floats
    trip: Floats
    attending: Floats
    is_reassigned: Bools


class Equilibrium(NamedTuple):
    """A solved layout.

    Attributes:
        pressure: By site: the unknown of `newton.py`. Before a solve, it is the first guess.
        enrolment: By site: its students.
        level_enrolment: By site and level: the same. A band's students stand at its lowest level.
        size_label: By site: the size label that it was solved under, or 0 if it is closed.
        majority: By site: the largest group that it was solved under.
        flips: By site: 1 if its labels go round in a cycle and never settle.
        zoned: By zone: the school of its boundary, or -1.
        zone_minutes: By zone: the mean trip, or NaN where no student attends a school.
        welfare: What each row's choices are worth.
        totals: Sums over all students, at the positions named above.
    """

    pressure: Floats
    enrolment: Floats
    level_enrolment: Floats
    size_label: Ints
    majority: Ints
    flips: Ints
    zoned: Ints
    zone_minutes: Floats
    welfare: Welfare
    totals: Floats


class Flows(NamedTuple):
    """Where each row's students go. An *entry* is one row's students at one school.

    Attributes:
        row_start: Where each row's entries start.
        pair: Each entry's pair in the market.
        students: Each entry's students.
        outside: By row: the students who attend no school in the study.
    """

    row_start: Ints
    pair: Ints
    students: Floats
    outside: Floats


def make_equilibrium(market: Market) -> Equilibrium:
    """A cold start, in which every school has room and no label."""
    sites = market.site_count
    rows = market.students.shape
    return Equilibrium(
        pressure=np.full(sites, _AMPLE_ROOM),
        enrolment=np.zeros(sites),
        level_enrolment=np.zeros(market.schools.level_constant.shape),
        size_label=np.zeros(sites, np.int64),
        majority=np.zeros(sites, np.int64),
        flips=np.zeros(sites, np.int64),
        zoned=np.full(market.zone_count, -1),
        zone_minutes=np.zeros(market.zone_count),
        welfare=Welfare(np.zeros(rows), np.zeros(rows), np.zeros(rows), np.zeros(rows[0], bool)),
        totals=np.zeros(_TOTAL_COUNT),
    )
