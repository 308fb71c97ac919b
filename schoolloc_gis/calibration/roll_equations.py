"""The equations that schools' constants must solve for the logit to give the counted enrolments.

A *slot* is an open school, or one band of levels in a school whose rolls are known by level. The
outside option of a group with one share for the whole study has a slot for each band too. It acts
as a school with unlimited seats and no prior. Where a group's outside share is known zone by zone,
those students are set aside instead.

An *entry* is one slot as an alternative for one row. Rows are numbered group * zones + zone here.
Each slot has one unknown, its *net constant*: its constant less its price of crowding.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import (
    Bools,
    Floats,
    Ints,
    any_in_row,
    least_by,
    log_sum_by,
    ratio,
    sum_by,
)
from schoolloc_gis.calibration.outside import groups_with_one_outside, outside_is_by_zone
from schoolloc_gis.choice.admission import admitted_pairs
from schoolloc_gis.choice.logit import log_weights
from schoolloc_gis.choice.market import Market
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.site_options import chosen

SMALL_SYSTEM = 300
"""With up to so many schools, no entry is too faint to keep."""
# A larger study drops an entry whose log share is this far below its slot's largest.
_FAINT = 26.0
# A roll may be out of reach. So past this size, a constant's prior gains this much precision.
_LARGEST_CONSTANT = 12.0
_STIFFNESS = 20.0
_OUTSIDE_PRECISION = 1e-9  # next to no prior
# A level with nobody in it this year is still open to students, so it is fitted to a sliver of one.
_LEAST_ROLL = 0.04


class Entries(NamedTuple):
    """By entry: its `row`, its `slot`, and its `log_weight` before the net constant."""

    row: Ints
    slot: Ints
    log_weight: Floats


class Slots(NamedTuple):
    """Which slot is which. Those of the schools come first.

    Attributes:
        of_school: By site and level: the slot, or -1 where no school offers the level.
        of_outside: By group and level: the slot of its outside option, or -1 if it has none.
        building: By slot: a number that the slots of one school share, as they share its seats.
    """

    of_school: Ints
    of_outside: Ints
    building: Ints


class Trial(NamedTuple):
    """The equations at some net constants. Arrays are by slot unless they say otherwise.

    Attributes:
        net: The net constants.
        miss: How far the slot's equation is from holding, in students.
        constants: The net constants plus the prices of crowding.
        enrolment: The slot's students.
        pressure: What its price of crowding follows from, as in `choice/newton.py`.
        precision: How fast its prior adds to the miss as its constant grows.
        shares: By entry: its share of its row.
        logsum: By row: the log of its total weight, or minus infinity with no entry.
        factor: By row: what its students are multiplied by.
    """

    net: Floats
    miss: Floats
    constants: Floats
    enrolment: Floats
    pressure: Floats
    precision: Floats
    shares: Floats
    logsum: Floats
    factor: Floats


@dataclass(frozen=True)
class RollEquations:
    """For each slot: enrolment - wanted + precision * constant = 0.

    Attributes:
        slots: The slots.
        entries: The alternatives.
        students: By row: those who choose among the slots.
        first_logsum: By row: its logsum with no constants, or 0 with no entry.
        seats: By slot: its school's capacity.
        is_known: By slot: whether it has a count. If not, its constant stays at 0.
        wanted: By slot: that count, or 0.
        precision: By slot: that of the prior on its constant.
        steepness: As in `Market`.
        offset: As in `Market`.
        elasticity: How much the log of a row's students grows per unit of its `logsum_gain`.
    """

    slots: Slots
    entries: Entries
    students: Floats
    first_logsum: Floats
    seats: Floats
    is_known: Bools
    wanted: Floats
    precision: Floats
    steepness: float
    offset: float
    elasticity: float = 0.0

    def logsum_gain(self, logsum: Floats) -> Floats:
        """By row: how much the net constants have added to its logsum."""
        return np.where(np.isfinite(logsum), logsum, 0) - self.first_logsum

    def at(self, net: Floats) -> Trial:
        """The equations at some net constants, by slot."""
        row, slot, log_weight = self.entries
        logs = log_weight + net[slot]
        # `shares_by` would work the logsum out a second time.
        logsum = log_sum_by(row, logs, len(self.students))
        shares = np.exp(logs - logsum[row])
        factor = np.exp(self.elasticity * self.logsum_gain(logsum))
        enrolment = sum_by(slot, (factor * self.students)[row] * shares, len(net))
        building = self.slots.building
        in_building = np.bincount(building, enrolment)[building]
        pressure = self.steepness * (in_building - self.seats) + self.offset
        constants = net + np.logaddexp(0, pressure)

        within_limits = np.clip(constants, -_LARGEST_CONSTANT, _LARGEST_CONSTANT)
        excess = np.where(np.isfinite(self.seats), constants - within_limits, 0.0)
        surplus = np.where(self.is_known, enrolment - self.wanted, 0.0)
        miss = surplus + self.precision * constants + _STIFFNESS * excess
        precision = self.precision + np.where(excess != 0, _STIFFNESS, 0.0)
        return Trial(net, miss, constants, enrolment, pressure, precision, shares, logsum, factor)


def build_equations(
    study: Study, market: Market, layout: Ints, labels: Floats, target: Floats, spread: float
) -> RollEquations:
    """The equations of a layout's open schools, followed by those of the outside options.

    Args:
        study: Gives the outside shares.
        market: Its market, with no school constants.
        layout: Each site's option today.
        labels: By group and site: what the school's labels add to its log weight.
        target: By site: its students, or NaN where they are not known.
        spread: The standard deviation that constants are expected to have.
    """
    by_level = _targets_by_level(study, target)
    slots = _list_slots(study, layout, ~any_in_row(np.isnan(by_level)))
    count = len(slots.building)
    outside_share = study.zones.outside_share
    set_aside = np.where(outside_is_by_zone(study), outside_share, 0.0)
    students = (market.students * (1 - set_aside)).T.ravel()

    site, level = np.nonzero(slots.of_school >= 0)
    slot = slots.of_school[site, level]
    wanted = sum_by(slot, by_level[site, level], count)
    wanted[slot] = np.where(np.isnan(wanted[slot]), target[site], wanted[slot])
    outside_slot = slots.of_outside[:, study.zone_level].T
    has_slot = outside_slot >= 0
    wanted += sum_by(outside_slot[has_slot], (market.students * outside_share)[has_slot], count)
    seats = np.full(count, np.inf)
    seats[slot] = chosen(market.schools.capacity, layout)[site]
    is_known = ~np.isnan(wanted)
    precision = np.where(is_known, spread**-2, 1.0)
    precision[np.isinf(seats)] = _OUTSIDE_PRECISION

    entries = _list_entries(market, layout, labels, slots)
    if np.isfinite(seats).sum() > SMALL_SYSTEM:
        entries = _without_faint(entries, len(students), seats)
    logsum = log_sum_by(entries.row, entries.log_weight, len(students))
    return RollEquations(
        slots=slots,
        entries=entries,
        students=students,
        first_logsum=np.where(np.isfinite(logsum), logsum, 0),
        seats=seats,
        is_known=is_known,
        wanted=np.nan_to_num(wanted),
        precision=precision,
        steepness=market.steepness,
        offset=market.offset,
    )


def _targets_by_level(study: Study, target: Floats) -> Floats:
    """By site and level: its target, split as its rolls are. NaN where those are not known."""
    levels = study.levels
    is_offered = levels.within(study.sites.span)
    rolls = np.maximum(study.sites.level_rolls, _LEAST_ROLL * is_offered)
    return target[:, None] * ratio(rolls, rolls.sum(axis=1, keepdims=True))


def _list_slots(study: Study, layout: Ints, is_by_level: Bools) -> Slots:
    """The slots, given which sites have a target for each level."""
    levels = study.levels
    level_count = len(levels.names)
    site_count = len(layout)
    is_offered = levels.within(study.sites.span) & (layout > 0)[:, None]
    has_outside = np.zeros((study.zones.students.shape[1], level_count), bool)
    for group in groups_with_one_outside(study):
        zones = study.zones.outside_share[:, group] > 0
        has_outside[group] = np.isin(levels.band, study.zone_level[zones])
    # Sites and then groups, each with a key for every level. Those with the same key share a slot.
    is_split = np.append(is_by_level, np.ones(len(has_outside), bool))
    band = np.where(is_split[:, None], levels.band, 0)
    keys = np.arange(len(is_split))[:, None] * level_count + band
    is_used = np.vstack([is_offered, has_outside])
    distinct = np.unique(keys[is_used])
    slot = np.where(is_used, np.searchsorted(distinct, keys), -1)
    return Slots(slot[:site_count], slot[site_count:], distinct // level_count)


def _list_entries(market: Market, layout: Ints, labels: Floats, slots: Slots) -> Entries:
    """An entry for each group and admitted pair, then one for each zone and outside option."""
    zone_count, group_count = market.students.shape
    is_admitted, _ = admitted_pairs(market, layout)
    site = market.pair_site[is_admitted]
    zone = market.pair_zone[is_admitted]

    school_rows = zone_count * np.arange(group_count)[:, None] + zone
    school_slots = np.tile(slots.of_school[site, market.zone_level[zone]], group_count)
    school_logs = log_weights(market, layout)[:, is_admitted] + labels[:, site]
    outside_slots = slots.of_outside[:, market.zone_level].ravel()
    outside_rows = np.flatnonzero(outside_slots >= 0)
    return Entries(
        row=np.append(school_rows, outside_rows),
        slot=np.append(school_slots, outside_slots[outside_rows]),
        log_weight=np.append(school_logs, np.zeros(len(outside_rows))),
    )


def _without_faint(entries: Entries, row_count: int, seats: Floats) -> Entries:
    """The entries without those that matter to neither their row nor their school."""
    row, slot, log_weight = entries
    log_share = log_weight - log_sum_by(row, log_weight, row_count)[row]
    largest = -least_by(slot, -log_share, len(seats))
    is_kept = (log_share > np.minimum(largest, 0)[slot] - _FAINT) | np.isinf(seats)[slot]
    return Entries(row[is_kept], slot[is_kept], log_weight[is_kept])
