"""Set covering: the fewest sites that put every zone within a limit, sized to seat everyone."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from schoolloc_gis.arrays import Bools, Floats, Ints, least_by, ranks_within, sum_by
from schoolloc_gis.search.problem.linear import between, incidence, solve_milp

# Past these sizes the programmes stop at the best answer found, so that they end in minutes.
_MOST_NODES = 20_000
_PAIRS_OF_SMALL_COVER = 1_000  # the nodes allowed fall with the square of the pairs over this
_MOST_PAIRS_FOR_TIES = 6_000
_MOST_PAIRS_FOR_BRANCHING = 300_000

_UNCOVERED_FACTOR = 1e6  # leaving the smallest zone uncovered is worth so many of the longest trip
_LEAST_SAVING = 1e-6  # in students' minutes
_ROUNDING_ERROR = 1e-13  # as a share
_LEAST_LOAD = 1e-9  # a chosen site gets a school even if it is nobody's nearest


class _Trips(NamedTuple):
    """The zone, the site and the minutes of each pair, and the students of each zone."""

    zone: Ints
    site: Ints
    minutes: Floats
    students: Floats


def fewest_sites(
    zone: Ints,
    site: Ints,
    minutes: Floats,
    limit: float,
    students: Floats,
    site_count: int,
    *,
    quick: bool = False,
) -> tuple[Bools, bool]:
    """Choose the fewest sites that cover every zone, and of such covers the one with least travel.

    Args:
        zone: By pair: its zone.
        site: By pair: its site.
        minutes: By pair: the length of the trip.
        limit: The longest trip that covers a zone. Every zone with students must have one.
        students: By zone: how many live there.
        site_count: How many sites there are.
        quick: Whether to give up the proof.

    Returns:
        By site, whether it is chosen. And whether that choice is proven to be the best.
    """
    is_near = (minutes <= limit) & (students[zone] > 0)
    trips = _Trips(zone[is_near], site[is_near], minutes[is_near], students)
    pair_count = len(trips.zone)
    nodes = 1
    if pair_count < _MOST_PAIRS_FOR_BRANCHING and not quick:
        nodes = max(1, _MOST_NODES // (1 + pair_count // _PAIRS_OF_SMALL_COVER) ** 2)

    serves = incidence(trips.zone, trips.site, (len(students), site_count))
    covers = between(serves[students > 0], 1, np.inf)
    fewest = solve_milp(np.ones(site_count), [covers], site_count, node_limit=nodes, mip_rel_gap=0)
    chosen = fewest.x > 0.5
    if not quick and pair_count <= _MOST_PAIRS_FOR_TIES:
        nearest = _least_travel(trips, site_count, int(chosen.sum()), nodes)
        if nearest.x is not None:
            return nearest.x[:site_count] > 0.5, fewest.status == nearest.status == 0
    return _swap_to_less_travel(trips, chosen), False


def _least_travel(trips: _Trips, site_count: int, schools: int, nodes: int) -> OptimizeResult:
    """The p-median programme. Its variables are the sites, followed by the pairs."""
    zone, site, minutes, students = trips
    pairs = np.arange(len(zone))
    served = incidence(zone, site_count + pairs, (len(students), site_count + len(pairs)))
    pair_is_open = incidence(pairs, site, (len(pairs), site_count))
    only_if_open = sparse.hstack([-pair_is_open, sparse.identity(len(pairs))])
    rows = [
        between(sparse.csr_array(np.ones((1, site_count))), schools, schools),
        between(served[students > 0], 1, 1),
        between(only_if_open, -np.inf, 0),
    ]
    cost = np.concatenate([np.zeros(site_count), students[zone] * minutes])
    return solve_milp(cost, rows, site_count, node_limit=nodes, mip_rel_gap=0)


def _swap_to_less_travel(trips: _Trips, chosen: Bools) -> Bools:
    """Move single sites of a cover for as long as that keeps the cover and shortens travel."""
    zone, site, minutes, students = trips
    chosen = chosen.copy()
    uncovered_minutes = _UNCOVERED_FACTOR * minutes.max(initial=1) / students[students > 0].min()
    has_moved = True
    while has_moved:
        has_moved = False
        for leaving in np.flatnonzero(chosen):
            chosen[leaving] = False
            is_open = chosen[site]
            nearest = least_by(zone[is_open], minutes[is_open], len(students))
            by_pair = _minutes_saved(trips, np.minimum(nearest, uncovered_minutes))
            saving = sum_by(site, by_pair, len(chosen))
            if saving.max() > saving[leaving] * (1 + _ROUNDING_ERROR) + _LEAST_SAVING:
                chosen[np.argmax(saving)] = True
                has_moved = True
            else:
                chosen[leaving] = True
    return chosen


def _minutes_saved(trips: _Trips, zone_minutes: Floats) -> Floats:
    """By pair: what its zone's students would save in all, if its site were open."""
    return trips.students[trips.zone] * np.maximum(zone_minutes[trips.zone] - trips.minutes, 0)


def sized_layout(
    zone: Ints, site: Ints, minutes: Floats, students: Floats, chosen: Bools, seats: Floats
) -> Ints:
    """Give each chosen site the smallest option that holds the students nearest to it.

    Sites are added where the largest option is too small, and options are raised until everyone
    has a seat or none can grow.

    Args:
        zone: By pair: its zone.
        site: By pair: its site.
        minutes: By pair: the length of the trip.
        students: By zone: how many live there.
        chosen: By site: whether it gets a school.
        seats: By site and option: its seats, or 0 if the option is not allowed.
    """
    most_seats = seats.max(axis=1)
    chosen, load = _add_sites(_Trips(zone, site, minutes, students), chosen, most_seats)
    needed = np.minimum(np.maximum(load, _LEAST_LOAD), most_seats)
    layout = np.where(chosen, (seats >= needed[:, None]).argmax(axis=1), 0)
    while True:
        seats_now = seats[np.arange(len(layout)), layout]
        can_grow = chosen & (seats_now < most_seats)
        if seats_now.sum() >= students.sum() or not can_grow.any():
            return layout
        fullest = np.argmax(np.where(can_grow, load - seats_now, -np.inf))
        layout[fullest] = np.argmax(seats[fullest] > seats_now[fullest])


def _add_sites(trips: _Trips, chosen: Bools, most_seats: Floats) -> tuple[Bools, Floats]:
    """Add sites that relieve the fullest one. Give the sites, and the students nearest to each."""
    zone, site, minutes, students = trips
    chosen = chosen.copy()
    can_open = most_seats > 0
    while True:
        open_pairs = np.flatnonzero(chosen[site])
        nearest = open_pairs[ranks_within(zone[open_pairs], minutes[open_pairs]) == 0]
        load = sum_by(site[nearest], students[zone[nearest]], len(chosen))
        goes_to_fullest = np.zeros(len(students), bool)
        goes_to_fullest[zone[nearest]] = site[nearest] == np.argmax(load - most_seats)
        is_relieving = goes_to_fullest[zone] & can_open[site]

        saving = _minutes_saved(trips, least_by(zone[nearest], minutes[nearest], len(students)))
        relief = sum_by(site[is_relieving], saving[is_relieving], len(chosen))
        is_spare = can_open & ~chosen
        if (load > most_seats).any() and relief.max() > 0:
            chosen[np.argmax(relief)] = True
        elif most_seats[chosen].sum() < students.sum() and is_spare.any():
            # No site is nearer to anyone, but seats are short, so take the one that is least far.
            by_pair = students[zone] / (1 + minutes)
            nearness = sum_by(site[is_relieving], by_pair[is_relieving], len(chosen))
            chosen[np.argmax(np.where(is_spare, nearness, -1))] = True
        else:
            return chosen, load
