"""Logit demand for the open schools, equation (15), kept safe from underflow.

A *row* is one group in one zone, and a *slot* one open school. An alternative's weight is a fixed
`weight` times a `factor` for its group and school. The weights are scaled per row around some
earlier factors, the anchor, and are scaled again whenever the factors drift far from it.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.market import LOG_WEIGHT, Market
from schoolloc_gis.compiled import kernel


class Choices(NamedTuple):
    """Working arrays for one thread, reused from plan to plan.

    Attributes:
        slot_site: Each slot's site.
        site_slot: Each site's slot, or -1 if it is closed.
        zoned: Each zone's school under the plan, or -1.
        row_start: Where each row's entries start.
        entry_slot: Each entry's slot.
        entry_pair: Each entry's pair in the market.
        weight: Each entry's weight at the anchor, at most 1.
        outside_weight: Each row's weight, at the anchor, of attending no school.
        row_shift: The log of what each row's weights were divided by.
        row_scale: Each row's students over its total weight.
        net_utility: By group and slot: what the school is worth, less its price of crowding.
        anchor: The `net_utility` that the weights were scaled around.
        factor: exp(net_utility - anchor), up to a constant.
        outside_factor: By group: the factor of the outside option, which is that constant.
        enrolment: Students by group and slot.
        first_rival: The lowest slot that shares a row with each slot.
    """

    slot_site: Ints
    site_slot: Ints
    zoned: Ints
    row_start: Ints
    entry_slot: Ints
    entry_pair: Ints
    weight: Floats
    outside_weight: Floats
    row_shift: Floats
    row_scale: Floats
    net_utility: Floats
    anchor: Floats
    factor: Floats
    outside_factor: Floats
    enrolment: Floats
    first_rival: Ints


def make_choices(market: Market) -> Choices:
    """Working arrays large enough for any plan in a market."""
    sites = len(market.capacity)
    (zones, groups) = market.students.shape
    entries = groups * len(market.pair_site) + 1
    return Choices(
        slot_site=np.zeros(sites, np.int64),
        site_slot=np.zeros(sites, np.int64),
        zoned=np.zeros(zones, np.int64),
        row_start=np.zeros(zones * groups + 1, np.uint64),
        entry_slot=np.zeros(entries, np.uint32),
        entry_pair=np.zeros(entries, np.uint32),
        weight=np.zeros(entries),
        outside_weight=np.zeros(zones * groups),
        row_shift=np.zeros(zones * groups),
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
    """Number the open schools, and count them."""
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
    market: Market, layout: Ints, choices: Choices, count: int, depth: float
) -> None:
    """Scale the weights around the net utilities, and drop those below exp(-depth) of the best."""
    zones, groups = market.students.shape
    site_slot = choices.site_slot
    entry_slot = choices.entry_slot
    entry_pair = choices.entry_pair
    weight = choices.weight
    net_utility = choices.net_utility
    first_rival = choices.first_rival
    fee_class = np.empty(count, np.uint32)
    for slot in range(count):
        fee_class[slot] = market.fee_class[choices.slot_site[slot], layout[choices.slot_site[slot]]]
        first_rival[slot] = slot
        for h in range(groups):
            choices.anchor[h, slot] = net_utility[h, slot]
    slots = np.empty(count + 1, np.uint32)
    pairs = np.empty(count + 1, np.uint32)
    logs = np.empty(count)
    end = 0
    for zone in range(zones):
        found = 0
        zoned = site_slot[choices.zoned[zone]] if choices.zoned[zone] >= 0 else -1
        for pair in range(market.pair_start[zone], market.pair_start[zone + 1]):
            slot = site_slot[market.pair_site[pair]]
            slots[found] = slot
            pairs[found] = pair
            found += slot >= 0
        for h in range(groups):
            start = end
            row = zone * groups + h
            if market.students[zone, h] > 0:
                best = -np.inf
                for k in range(found):
                    logs[k] = market.trips[LOG_WEIGHT, fee_class[slots[k]], h, pairs[k]]
                    logs[k] += net_utility[h, slots[k]] + (
                        market.pull if slots[k] == zoned else 0.0
                    )
                    best = max(best, logs[k])
                shift = choices.row_shift[row] = max(best, market.outside[zone, h])
                if market.outside[zone, h] > -np.inf:
                    choices.outside_weight[row] = np.exp(market.outside[zone, h] - shift)
                for k in range(found):
                    entry_slot[end] = slots[k]
                    entry_pair[end] = pairs[k]
                    weight[end] = logs[k] - shift
                    end += logs[k] - best > -depth
                for entry in range(start, end):
                    weight[entry] = np.exp(weight[entry])
                    own = entry_slot[entry]
                    first_rival[own] = min(first_rival[own], np.int64(entry_slot[start]))
            choices.row_start[row + 1] = end


@kernel
def update_factors(choices: Choices, count: int) -> float:
    """Turn net utilities into factors, and say how far they have drifted since the anchor."""
    net_utility = choices.net_utility
    anchor = choices.anchor
    drift = 0.0
    for h in range(len(net_utility)):
        low = high = 0.0  # the outside option never moves
        for slot in range(count):
            low = min(low, net_utility[h, slot] - anchor[h, slot])
            high = max(high, net_utility[h, slot] - anchor[h, slot])
        for slot in range(count):
            choices.factor[h, slot] = np.exp(net_utility[h, slot] - anchor[h, slot] - high)
        choices.outside_factor[h] = np.exp(-high)
        drift = max(drift, high - low)
    return drift


@kernel
def spread_students(students: Floats, choices: Choices, count: int) -> None:
    """Split every row over its schools, into `enrolment`."""
    zones, groups = students.shape
    row_start = choices.row_start
    entry_slot = choices.entry_slot
    weight = choices.weight
    factor = choices.factor
    enrolment = choices.enrolment
    for h in range(groups):
        for slot in range(count):
            enrolment[h, slot] = 0.0
    for zone in range(zones):
        for h in range(groups):
            row = zone * groups + h
            total = choices.outside_weight[row] * choices.outside_factor[h]
            for entry in range(row_start[row], row_start[row + 1]):
                total += weight[entry] * factor[h, entry_slot[entry]]
            scale = students[zone, h] / total if total > 0 else 0.0
            choices.row_scale[row] = scale
            for entry in range(row_start[row], row_start[row + 1]):
                enrolment[h, entry_slot[entry]] += weight[entry] * scale
    for h in range(groups):
        for slot in range(count):
            enrolment[h, slot] *= factor[h, slot]
