"""The logit split of each row over the open schools, equation (15), kept safe from underflow.

An *entry* is one row's alternative. Its weight is a fixed part times a factor for its group and
school. Only the factors change as crowding does, so a step of the solver needs one exponential for
each school, and not one for each entry. The fixed parts are scaled around some earlier factors, the
*anchor*, and are scaled again whenever the factors drift far from it.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.choice.displaced import make_lean
from schoolloc_gis.choice.market import LOG_WEIGHT, Market
from schoolloc_gis.compiled import kernel


class Workspace(NamedTuple):
    """Working arrays for one thread, reused from layout to layout.

    Attributes:
        slot_site: Each slot's site.
        site_slot: Each site's slot, or -1 if it is closed.
        is_admitted: By pair: whether the zone's students may attend the site.
        lean: By group and pair: what `displaced.py` adds to the log weight.
        row_start: Where each row's entries start.
        entry_slot: Each entry's slot.
        entry_pair: Each entry's pair in the market.
        weight: By entry: its weight at the anchor, which is at most 1.
        outside_weight: By row: the weight at the anchor of attending no school in the study.
        row_scale: By row: its students over its total weight.
        net_utility: By group and slot: what the school is worth, less its price of crowding.
        anchor: By group and slot: the `net_utility` that the weights were scaled around.
        factor: By group and slot: exp(net_utility - anchor), times the group's `outside_factor`.
        outside_factor: By group: a number that keeps all of the group's factors at most 1.
        enrolment: By group and slot: the students.
        first_rival: By slot: the lowest slot that shares a row with it.
    """

    slot_site: Ints
    site_slot: Ints
    is_admitted: Bools
    lean: Floats
    row_start: Ints
    entry_slot: Ints
    entry_pair: Ints
    weight: Floats
    outside_weight: Floats
    row_scale: Floats
    net_utility: Floats
    anchor: Floats
    factor: Floats
    outside_factor: Floats
    enrolment: Floats
    first_rival: Ints


def make_workspace(market: Market) -> Workspace:
    """Working arrays large enough for any layout in a market."""
    sites = market.site_count
    zones, groups = market.students.shape
    entries = groups * len(market.pair_site) + 1
    return Workspace(
        slot_site=np.zeros(sites, np.int64),
        site_slot=np.zeros(sites, np.int64),
        is_admitted=np.zeros(len(market.pair_site), bool),
        lean=make_lean(market),
        row_start=np.zeros(zones * groups + 1, np.uint64),
        entry_slot=np.zeros(entries, np.uint32),
        entry_pair=np.zeros(entries, np.uint32),
        weight=np.zeros(entries),
        outside_weight=np.zeros(zones * groups),
        row_scale=np.zeros(zones * groups),
        net_utility=np.zeros((groups, sites)),
        anchor=np.zeros((groups, sites)),
        factor=np.zeros((groups, sites)),
        outside_factor=np.ones(groups),
        enrolment=np.zeros((groups, sites)),
        first_rival=np.zeros(sites, np.int64),
    )


@kernel
def assign_slots(site_order: Ints, layout: Ints, slot_site: Ints, site_slot: Ints) -> int:
    """Give each open school a slot, and count them.

    Args:
        site_order: The sites, in the order in which they get their slots.
        layout: Each site's option.
        slot_site: Receives each slot's site.
        site_slot: Receives each site's slot, or -1 if it is closed.
    """
    count = 0
    for site in site_order:
        site_slot[site] = -1
        if layout[site] > 0:
            site_slot[site] = count
            slot_site[count] = site
            count += 1
    return count


@kernel
def anchor_weights(
    market: Market, layout: Ints, zoned: Ints, work: Workspace, count: int, depth: float
) -> None:
    """List each row's entries, with their weights at the present net utilities.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        zoned: Each zone's school, or -1.
        work: Working arrays, with the slots, the admitted pairs and the net utilities filled in.
        count: The number of slots.
        depth: An alternative whose weight is under exp(-depth) of the row's best is left out.
    """
    students = market.demand.students
    outside = market.demand.outside
    zones, groups = students.shape
    # Each array is taken out of its tuple once, because numba counts a reference every time.
    pair_site = market.pair_site
    trips = market.trips
    affinity = market.affinity
    is_admitted = work.is_admitted
    lean = work.lean
    has_lean = lean.shape[1] > 0
    site_slot = work.site_slot
    entry_slot = work.entry_slot
    entry_pair = work.entry_pair
    weight = work.weight
    net_utility = work.net_utility
    first_rival = work.first_rival

    fee_class = np.empty(count, np.uint32)
    for slot in range(count):
        site = work.slot_site[slot]
        fee_class[slot] = market.schools.fee_class[site, layout[site]]
        first_rival[slot] = slot
        for group in range(groups):
            work.anchor[group, slot] = net_utility[group, slot]

    # One zone's alternatives.
    pairs = np.empty(count + 1, np.uint32)
    slots = np.empty(count, np.uint32)
    bonus = np.empty(count)
    logs = np.empty(count)
    end = 0
    for zone in range(zones):
        # Here and below, every element is written, and the count moves past it only if it is
        # kept. An `if` would be slower, since the processor would often guess it wrong.
        found = 0
        for pair in range(market.pair_start[zone], market.pair_start[zone + 1]):
            pairs[found] = pair
            found += is_admitted[pair]
        for k in range(found):
            site = pair_site[pairs[k]]
            slots[k] = site_slot[site]
            bonus[k] = affinity[pairs[k]]
            if site == zoned[zone]:
                bonus[k] += market.pull
        for group in range(groups):
            row = zone * groups + group
            start = end
            work.outside_weight[row] = 0.0
            if students[zone, group] > 0:
                best = -np.inf
                for k in range(found):
                    trip = trips[LOG_WEIGHT, fee_class[slots[k]], group, pairs[k]]
                    logs[k] = trip + bonus[k] + net_utility[group, slots[k]]
                    if has_lean:
                        logs[k] += lean[group, pairs[k]]
                    best = max(best, logs[k])
                shift = max(best, outside[zone, group])
                if outside[zone, group] > -np.inf:
                    work.outside_weight[row] = np.exp(outside[zone, group] - shift)
                for k in range(found):
                    entry_slot[end] = slots[k]
                    entry_pair[end] = pairs[k]
                    weight[end] = logs[k] - shift
                    end += logs[k] - best > -depth
                for entry in range(start, end):
                    weight[entry] = np.exp(weight[entry])
                    own = entry_slot[entry]
                    first_rival[own] = min(first_rival[own], np.int64(entry_slot[start]))
            work.row_start[row + 1] = end


@kernel
def update_factors(work: Workspace, count: int) -> float:
    """Turn the net utilities of `count` slots into factors, and give their largest drift."""
    net_utility = work.net_utility
    anchor = work.anchor
    drift = 0.0
    for group in range(len(net_utility)):
        # The range starts at 0, which is where the outside option stays.
        low = 0.0
        high = 0.0
        for slot in range(count):
            low = min(low, net_utility[group, slot] - anchor[group, slot])
            high = max(high, net_utility[group, slot] - anchor[group, slot])
        for slot in range(count):
            work.factor[group, slot] = np.exp(net_utility[group, slot] - anchor[group, slot] - high)
        work.outside_factor[group] = np.exp(-high)
        drift = max(drift, high - low)
    return drift


@kernel
def spread_students(students: Floats, work: Workspace, count: int) -> None:
    """Split each row's students over the open schools.

    Args:
        students: By zone and group: how many live there.
        work: Has the weights and factors, and receives `enrolment` and `row_scale`.
        count: The number of slots.
    """
    zones, groups = students.shape
    row_start = work.row_start
    entry_slot = work.entry_slot
    weight = work.weight
    factor = work.factor
    enrolment = work.enrolment
    for group in range(groups):
        for slot in range(count):
            enrolment[group, slot] = 0.0
    for zone in range(zones):
        for group in range(groups):
            row = zone * groups + group
            total = work.outside_weight[row] * work.outside_factor[group]
            for entry in range(row_start[row], row_start[row + 1]):
                total += weight[entry] * factor[group, entry_slot[entry]]
            scale = students[zone, group] / total if total > 0 else 0.0
            work.row_scale[row] = scale
            for entry in range(row_start[row], row_start[row + 1]):
                enrolment[group, entry_slot[entry]] += weight[entry] * scale
    for group in range(groups):
        for slot in range(count):
            enrolment[group, slot] *= factor[group, slot]


@kernel
def turn_weights_into_flows(work: Workspace) -> None:
    """Replace `weight` and `outside_weight` by numbers of students, once a solve has ended."""
    groups = len(work.outside_factor)
    row_start = work.row_start
    entry_slot = work.entry_slot
    weight = work.weight
    factor = work.factor
    for row in range(len(work.row_scale)):
        group = row % groups
        scale = work.row_scale[row]
        work.outside_weight[row] *= work.outside_factor[group] * scale
        for entry in range(row_start[row], row_start[row + 1]):
            weight[entry] *= factor[group, entry_slot[entry]] * scale
