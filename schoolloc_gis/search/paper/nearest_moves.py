"""Every move from a layout, valued by the nearest-school assignment.

A move enlarges a site, downsizes one, or does both. The last covers closing one school while
another grows, swapping sizes, and relocating.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.paper.nearest_assignment import (
    NEAREST,
    Assignment,
    Nearness,
    crowding_change,
    estimate_opening,
    hand_over,
)
from schoolloc_gis.search.problem.metrics import (
    METRIC_COUNT,
    MINUTES,
    OPTION_METRIC_COUNT,
    UNCOVERED,
)
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import objective, violation
from schoolloc_gis.search.problem.scoring import count_cover
from schoolloc_gis.search.tabu.moves import Step

_ERRORS_DRAWN = 509  # random errors, which are used over and over
_FAMILY_PARTS = 3  # moves that downsize the same site may fill only a third of the shortlist
_LEAST_MINUTES_LEFT = 0.2  # no estimate takes the minutes below this share of the present ones


class Scan(NamedTuple):
    """The best moves so far, and the working arrays of the scan for them.

    Attributes:
        moves: As in `Shortlist`.
        values: As in `Shortlist`, with infinity for an empty place.
        family: By move: the site that it downsizes, or the number of sites if there is none.
        errors: Random errors, which are added to the moves' minutes in turn.
        errors_used: Its one element counts those that have been.
        base: The metrics that an enlargement starts from: the layout's, after any downsizing.
        effect: By site: what opening it adds to them. The last row is for working that out anew.
        load: By site: the students to whom it would be nearest. It has a last row too.
        rival_of: By site: the last downsized school whose zones it could take over.
        served: The zones that a closed school has handed over.
        losers: Scratch space by site.
    """

    moves: Ints
    values: Floats
    family: Ints
    errors: Floats
    errors_used: Ints
    base: Floats
    effect: Floats
    load: Floats
    rival_of: Ints
    served: Ints
    losers: Ints


def make_scan(problem: Problem, length: int, noise: float, rng: np.random.Generator) -> Scan:
    """An empty scan.

    Args:
        problem: Gives the numbers of sites and zones.
        length: The most moves on its shortlist.
        noise: The width of the range of its random errors, in minutes summed over students.
        rng: Draws those errors.
    """
    sites = len(problem.today)
    return Scan(
        moves=np.zeros((length, 2, 2), np.int64),
        values=np.full(length, np.inf),
        family=np.zeros(length, np.int64),
        # They are drawn here, because passing a generator to a kernel is slow.
        errors=rng.uniform(-noise / 2, noise / 2, _ERRORS_DRAWN),
        errors_used=np.zeros(1, np.int64),
        base=np.zeros(METRIC_COUNT),
        effect=np.zeros((sites + 1, METRIC_COUNT)),
        load=np.zeros(sites + 1),
        rival_of=np.arange(sites),
        served=np.zeros(len(problem.cover.is_needed), np.int64),
        losers=np.zeros(sites + 1, np.int64),
    )


@kernel
def _next_error(errors: Floats, used: Ints) -> float:
    used[0] += 1
    return errors[used[0] % _ERRORS_DRAWN]


@kernel
def list_moves(
    problem: Problem,
    near: Nearness,
    assignment: Assignment,
    step: Step,
    scan: Scan,
) -> None:
    """Find the best moves from a layout.

    Args:
        problem: The market, the goal and the rules.
        near: Its trips.
        assignment: Where the zones go under the layout. It is changed, and then put back.
        step: Where the trajectory stands.
        scan: Is empty, and receives the moves.
    """
    layout = step.layout
    movable = step.movable
    sites = len(step.layout)
    start = problem.cover.start
    zones = problem.cover.place
    cover = count_cover(problem.cover, layout)
    for site in range(sites):
        if layout[site] == 0:
            scan.load[site] = estimate_opening(
                near, assignment, site, scan.losers, scan.effect[site]
            )
            scan.effect[site, UNCOVERED] = -_shift_cover(start, zones, cover, site, 0)
    for which in range(METRIC_COUNT):
        scan.base[which] = step.metrics[which]
    _try_enlarging(problem, near, assignment, step, scan, cover, sites, 0)
    for site in range(sites):
        for option in range(layout[site]):
            if movable[site, option]:
                seats = assignment.seats[site]
                handed = _try_downsizing(problem, near, assignment, step, scan, cover, site, option)
                _try_enlarging(problem, near, assignment, step, scan, cover, site, option)
                for index in range(handed):
                    hand_over(near, assignment, scan.served[index], scan.base)
                assignment.seats[site] = seats
                if option == 0:
                    _shift_cover(start, zones, cover, site, 1)


@kernel
def _try_downsizing(
    problem: Problem,
    near: Nearness,
    assignment: Assignment,
    step: Step,
    scan: Scan,
    cover: Ints,
    site: int,
    option: int,
) -> int:
    """Shrink or close one school, leaving that done in `assignment`, `cover` and `scan.base`.

    Gives the number of zones that it hands over.
    """
    market = problem.market
    base = scan.base
    adds = problem.option_metrics
    count = 0
    for which in range(METRIC_COUNT):
        base[which] = step.metrics[which]
    for which in range(OPTION_METRIC_COUNT):
        base[which] += adds[site, option, which] - adds[site, step.layout[site], which]
    load = assignment.load[site]
    seats = market.schools.capacity[site, option]
    base[MINUTES] += near.detour * crowding_change(load, assignment.seats[site], load, seats)
    assignment.seats[site] = seats
    if option == 0:
        base[UNCOVERED] += _shift_cover(problem.cover.start, problem.cover.place, cover, site, -1)
    for entry in range(near.site_start[site], near.site_start[site + 1]):
        zone = near.zone[entry]
        is_served = assignment.site[NEAREST, zone] == site
        is_exposed = problem.cover.is_needed[zone] and cover[zone] == 0
        if is_served and option == 0:
            scan.served[count] = zone
            count += 1
            hand_over(near, assignment, zone, base)
        if is_served or is_exposed:
            for pair in range(market.pair_start[zone], market.pair_start[zone + 1]):
                if is_exposed or near.pair_minutes[pair] < assignment.minutes[NEAREST, zone]:
                    scan.rival_of[market.pair_site[pair]] = site
    minutes = base[MINUTES]
    base[MINUTES] = _blurred(
        minutes, step.metrics[MINUTES], _next_error(scan.errors, scan.errors_used)
    )
    value = objective(problem.terms, base) + violation(base, problem.limit, step.penalty)
    base[MINUTES] = minutes
    value = value + step.error[site, option]
    if value < step.aspiration or not step.tabu[site, option]:
        _insert(scan.moves, scan.values, scan.family, value, site, (site, option, site, option))
    return count


@kernel
def _try_enlarging(
    problem: Problem,
    near: Nearness,
    assignment: Assignment,
    step: Step,
    scan: Scan,
    cover: Ints,
    downsized: int,
    smaller: int,
) -> None:
    """Grow or open each site, on top of any downsizing.

    `downsized` is the site that took the option `smaller`, or the number of sites for none.
    """
    # Taken out of their tuples once, since numba counts references each time that one is.
    layout = step.layout
    movable = step.movable
    tabu = step.tabu
    error = step.error
    terms = problem.terms
    limit = problem.limit
    adds = problem.option_metrics
    effect = scan.effect
    load = scan.load
    values = scan.values
    base = scan.base
    capacity = problem.market.schools.capacity
    loads = assignment.load
    seats = assignment.seats
    sites = len(layout)
    trial = np.empty(METRIC_COUNT)
    present = step.metrics[MINUTES]
    for site in range(sites):
        if site == downsized:
            continue
        row = site
        now = layout[site]
        if now == 0 and scan.rival_of[site] == downsized:
            # The downsizing has changed what opening this site would do.
            row = sites
            load[row] = estimate_opening(near, assignment, site, scan.losers, effect[row])
            bare = _shift_cover(problem.cover.start, problem.cover.place, cover, site, 0)
            effect[row, UNCOVERED] = -bare
        for option in range(now + 1, movable.shape[1]):
            if not movable[site, option]:
                continue
            for which in range(METRIC_COUNT):
                trial[which] = base[which] + effect[row, which]
            for which in range(OPTION_METRIC_COUNT):
                trial[which] += adds[site, option, which] - adds[site, now, which]
            trial[MINUTES] += near.detour * crowding_change(
                loads[site], seats[site], loads[site] + load[row], capacity[site, option]
            )
            trial[MINUTES] = _blurred(
                trial[MINUTES], present, _next_error(scan.errors, scan.errors_used)
            )
            value = objective(terms, trial)
            if value < values[-1]:
                lead = (downsized, smaller) if downsized < sites else (site, option)
                value += violation(trial, limit, step.penalty) + error[lead]
                is_tabu = tabu[lead] or tabu[site, option]
                if value < values[-1] and (value < step.aspiration or not is_tabu):
                    move = (lead[0], lead[1], site, option)
                    _insert(scan.moves, values, scan.family, value, downsized, move)


@kernel
def _blurred(minutes: float, present: float, noise: float) -> float:
    """An estimate of minutes with its noise, kept from falling unbelievably far."""
    return max(minutes + noise, _LEAST_MINUTES_LEFT * present)


@kernel
def _shift_cover(start: Ints, zones: Ints, cover: Ints, site: int, change: int) -> float:
    """Add `change` to the cover of a site's zones, and count those left with none."""
    bare = 0.0
    for entry in range(start[site], start[site + 1]):
        cover[zones[entry]] += change
        if cover[zones[entry]] == 0:
            bare += 1
    return bare


@kernel
def _insert(
    moves: Ints, values: Floats, families: Ints, value: float, family: int, move: tuple[int, ...]
) -> None:
    """Put a move into the sorted shortlist if it is good enough. The arrays are as in `Scan`."""
    # The worst move gives way: that of its own family if that is full, and else that of all.
    place = len(values) - 1
    own = 0
    for other in range(len(values)):
        if values[other] < np.inf and families[other] == family:
            own += 1
        if _FAMILY_PARTS * own >= len(values):
            place = other
            break
    if values[place] <= value:
        return
    while place > 0 and values[place - 1] > value:
        values[place] = values[place - 1]
        families[place] = families[place - 1]
        for change in range(2):
            moves[place, change, 0] = moves[place - 1, change, 0]
            moves[place, change, 1] = moves[place - 1, change, 1]
        place -= 1
    values[place] = value
    families[place] = family
    for change in range(2):
        moves[place, change, 0] = move[2 * change]
        moves[place, change, 1] = move[2 * change + 1]
