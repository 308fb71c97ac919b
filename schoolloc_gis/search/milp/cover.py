"""Set covering: the fewest sites that put every zone within a limit, sized to seat everyone."""

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Bools, Floats, Ints, least_by, ranks_within, sum_by
from schoolloc_gis.search.problem.linear import between, incidence, solve_milp

# Past these sizes the programmes stop at the best answer found, so that they end in minutes.
_MOST_NODES = 20_000
_MOST_PAIRS_FOR_TIES = 6_000
_LARGE = 300_000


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
    """The smallest cover with least travel, and whether it is proven to be that.

    Every zone with students must have a site within the limit. `quick` gives up the proof.
    """
    near = (minutes <= limit) & (students[zone] > 0)
    zone = zone[near]
    site = site[near]
    minutes = minutes[near]
    lived_in = students > 0
    pairs = np.arange(len(zone))
    covers = between(incidence(zone, site, (len(students), site_count))[lived_in], 1, np.inf)
    nodes = (
        max(1, _MOST_NODES // (1 + len(zone) // 1_000) ** 2)
        if len(zone) < _LARGE and not quick
        else 1
    )
    fewest = solve_milp(np.ones(site_count), [covers], site_count, node_limit=nodes, mip_rel_gap=0)
    chosen = fewest.x > 0.5
    if quick or len(zone) > _MOST_PAIRS_FOR_TIES:
        return _swap_to_less_travel(zone, site, minutes, students, chosen), False
    served = incidence(zone, site_count + pairs, (len(students), site_count + len(zone)))
    only_if_open = sparse.hstack(
        [-incidence(pairs, site, (len(zone), site_count)), sparse.identity(len(zone))]
    )
    rows = [
        between(sparse.csr_array(np.ones((1, site_count))), chosen.sum(), chosen.sum()),
        between(served[lived_in], 1, 1),
        between(only_if_open, -np.inf, 0),
    ]
    cost = np.concatenate([np.zeros(site_count), students[zone] * minutes])
    nearest = solve_milp(cost, rows, site_count, node_limit=nodes, mip_rel_gap=0)
    if nearest.x is None:
        return _swap_to_less_travel(zone, site, minutes, students, chosen), False
    return nearest.x[:site_count] > 0.5, fewest.status == nearest.status == 0


def sized_layout(
    zone: Ints,
    site: Ints,
    minutes: Floats,
    students: Floats,
    chosen: Bools,
    seats: Floats,
) -> Ints:
    """Give each chosen site the smallest option that holds the students nearest to it.

    `seats` is by site and option, with 0 for one that is not allowed. Sites are added where the
    largest is too small, and options raised until everyone has a seat or no more can.
    """
    chosen = chosen.copy()
    most = seats.max(axis=1)
    while True:
        is_open = np.flatnonzero(chosen[site])
        first = is_open[ranks_within(zone[is_open], minutes[is_open]) == 0]
        load = sum_by(site[first], students[zone[first]], len(chosen))
        nearest = least_by(zone[first], minutes[first], len(students))
        crowded = np.zeros(len(students), bool)
        crowded[zone[first]] = site[first] == np.argmax(load - most)
        saving = students[zone] * np.maximum(nearest[zone] - minutes, 0)
        relief = sum_by(site, np.where(crowded[zone], saving, 0), len(chosen)) * (most > 0)
        spare = ~chosen & (most > 0)
        if (load > most).any() and relief.max() > 0:
            chosen[np.argmax(relief)] = True
        elif most[chosen].sum() < students.sum() and spare.any():
            pull = sum_by(site, students[zone] * crowded[zone] / (1 + minutes), len(chosen))
            chosen[np.argmax(np.where(spare, pull, -1))] = True
        else:
            break
    holds = seats >= np.minimum(np.maximum(load, 1e-9), most)[:, None]
    layout = np.where(chosen, holds.argmax(axis=1), 0)
    sites = np.arange(len(chosen))
    while (now := seats[sites, layout]).sum() < students.sum() and (
        can := chosen & (now < most)
    ).any():
        fullest = np.argmax(np.where(can, load - now, -np.inf))
        layout[fullest] = np.argmax(seats[fullest] > now[fullest])
    return layout


def _swap_to_less_travel(
    zone: Ints, site: Ints, minutes: Floats, students: Floats, chosen: Bools
) -> Bools:
    """Move single sites of a cover for as long as that keeps the cover and shortens travel."""
    chosen = chosen.copy()
    moved = True
    bare = 1e6 * minutes.max(initial=1) / students[students > 0].min()
    while moved:
        moved = False
        for leaving in np.flatnonzero(chosen):
            chosen[leaving] = False
            others = chosen[site]
            nearest = np.minimum(least_by(zone[others], minutes[others], len(students)), bare)
            saving = sum_by(
                site, students[zone] * np.maximum(nearest[zone] - minutes, 0), len(chosen)
            )
            is_better = saving.max() > saving[leaving] * (1 + 1e-13) + 1e-6
            chosen[np.argmax(saving) if is_better else leaving] = True
            moved |= is_better
    return chosen
