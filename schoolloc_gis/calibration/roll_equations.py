"""The equations that schools' constants must solve for the logit to give the counted enrolments.

A *slot* is an open school, or the outside option of a group with one share for the whole study.
Such an option acts as a school with unlimited seats and no prior. Where a group's outside share is
known zone by zone, those students are set aside instead.

An *entry* is one slot as an alternative for one row. Rows are numbered group * zones + zone here.
Each slot has one unknown, its *net constant*: its constant less its price of crowding.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, least_by, log_sum_by, sum_by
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


class Entries(NamedTuple):
    """By entry: its `row`, its `slot`, and its `log_weight` before the net constant."""

    row: Ints
    slot: Ints
    log_weight: Floats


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
        entries: The alternatives.
        students: By row: those who choose among the slots.
        first_logsum: By row: its logsum with no constants, or 0 with no entry.
        seats: By slot: its capacity.
        is_known: By slot: whether it has a count. If not, its constant stays at 0.
        wanted: By slot: that count, or 0.
        precision: By slot: that of the prior on its constant.
        steepness: As in `Market`.
        offset: As in `Market`.
        elasticity: How much the log of a row's students grows per unit of its `logsum_gain`.
    """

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
        pressure = self.steepness * (enrolment - self.seats) + self.offset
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
        spread: Of the prior on the constants.
    """
    schools = np.flatnonzero(layout)
    outside_groups = groups_with_one_outside(study)
    outside_share = study.zones.outside_share
    set_aside = np.where(outside_is_by_zone(study), outside_share, 0.0)
    students = (market.students * (1 - set_aside)).T.ravel()
    students_outside = (market.students * outside_share).sum(axis=0)
    wanted = np.append(target[schools], students_outside[outside_groups])
    capacity = chosen(market.schools.capacity, layout)
    seats = np.append(capacity[schools], np.full(len(outside_groups), np.inf))
    is_known = ~np.isnan(wanted)
    precision = np.where(is_known, spread**-2, 1.0)
    precision[np.isinf(seats)] = _OUTSIDE_PRECISION

    entries = _list_entries(market, layout, labels, outside_groups)
    if len(schools) > SMALL_SYSTEM:
        entries = _without_faint(entries, len(students), seats)
    logsum = log_sum_by(entries.row, entries.log_weight, len(students))
    return RollEquations(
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


def _list_entries(market: Market, layout: Ints, labels: Floats, outside_groups: Ints) -> Entries:
    """An entry for each group and admitted pair, then one for each zone and outside option."""
    zone_count, group_count = market.students.shape
    schools = np.flatnonzero(layout)
    is_admitted, _ = admitted_pairs(market, layout)
    site = market.pair_site[is_admitted]
    first_row = zone_count * np.arange(group_count)[:, None]

    school_rows = first_row + market.pair_zone[is_admitted]
    school_slots = np.tile(np.searchsorted(schools, site), group_count)
    school_logs = log_weights(market, layout)[:, is_admitted] + labels[:, site]
    outside_rows = first_row[outside_groups] + np.arange(zone_count)
    outside_slots = np.repeat(len(schools) + np.arange(len(outside_groups)), zone_count)
    return Entries(
        row=np.append(school_rows, outside_rows),
        slot=np.append(school_slots, outside_slots),
        log_weight=np.append(school_logs, np.zeros(len(outside_slots))),
    )


def _without_faint(entries: Entries, row_count: int, seats: Floats) -> Entries:
    """The entries without those that matter to neither their row nor their school."""
    row, slot, log_weight = entries
    log_share = log_weight - log_sum_by(row, log_weight, row_count)[row]
    largest = -least_by(slot, -log_share, len(seats))
    is_kept = (log_share > np.minimum(largest, 0)[slot] - _FAINT) | np.isinf(seats)[slot]
    return Entries(row[is_kept], slot[is_kept], log_weight[is_kept])
