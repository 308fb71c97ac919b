"""The equilibrium with size and majority labels, equations (12) to (15).

Labels can have several equilibria. So that a plan has one score, they always come from this rule:
solve with no label terms; read the labels and solve again; stop when labels are read a second time.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.demand import Choices, assign_slots
from schoolloc_gis.choice.market import MINUTES, OVER_LIMIT, SUBSIDY, Market
from schoolloc_gis.choice.newton import Accuracy, softplus, solve_pressures
from schoolloc_gis.choice.zoning import hand_on
from schoolloc_gis.compiled import kernel

FAILED, CYCLING, SETTLED = range(3)
# The entries of `Equilibrium.totals`.
PLACED, TOTAL_MINUTES, TOTAL_SUBSIDY, TOTAL_OVER_LIMIT, STAYING, OUTSIDE = range(6)

_MOST_LABEL_ROUNDS = 500
_TIE = 1e-7  # students; rounding must not decide a label


class Equilibrium(NamedTuple):
    """Who attends where under one plan. All but the last three are by site.

    Attributes:
        pressure: See `newton`. On the way in, the guess to start from.
        enrolment: Students.
        size_label: The type whose label the school was solved under; 0 for none.
        majority: The group whose label it was solved under.
        flips: 1 where a label changes within the cycle of an unsettled plan.
        zone_minutes: Each zone's mean trip, or NaN where it is stranded or has no students.
        welfare: By zone and group, in utility times the logit scale; NaN likewise.
        totals: Students placed; their minutes, the planner's payments, those over a limit and those
            who go where they do today; and the students outside.
    """

    pressure: Floats
    enrolment: Floats
    size_label: Ints
    majority: Ints
    flips: Ints
    zone_minutes: Floats
    welfare: Floats
    totals: Floats


def make_equilibrium(market: Market) -> Equilibrium:
    """A cold start: every school has room, and no label."""
    sites = len(market.capacity)
    return Equilibrium(
        pressure=np.full(sites, -20.0),
        enrolment=np.zeros(sites),
        size_label=np.zeros(sites, np.int64),
        majority=np.zeros(sites, np.int64),
        flips=np.zeros(sites, np.int64),
        zone_minutes=np.zeros(len(market.students)),
        welfare=np.zeros(market.students.shape),
        totals=np.zeros(6),
    )


@kernel
def solve_equilibrium(
    market: Market,
    layout: Ints,
    choices: Choices,
    state: Equilibrium,
    accuracy: Accuracy,
    keep_labels: bool,
) -> int:
    """Solve a plan into `state`, and give FAILED, CYCLING or SETTLED.

    `keep_labels` is a shortcut for ranking plans: solve once, under the labels in `state`.
    """
    groups = market.students.shape[1]
    count = assign_slots(market.site_order, layout, choices.slot_site, choices.site_slot)
    hand_on(market.zoning, layout, market.capacity, choices.zoned)
    pressure = np.empty(count)
    utility = np.empty((groups, count))
    # A round's labels are size * groups + majority for each slot. Round 0 has none.
    rounds: Ints = np.zeros((8, count), np.int64)
    for slot in range(count):
        site = choices.slot_site[slot]
        pressure[slot] = state.pressure[site]
        if keep_labels:
            rounds[0, slot] = state.size_label[site] * groups + state.majority[site]
    used = repeat = 0
    while True:
        for slot in range(count):
            site = choices.slot_site[slot]
            size, majority = divmod(rounds[used, slot], groups)
            for h in range(groups):
                both = market.size_utility[h, size] + market.peer_utility[h, majority]
                utility[h, slot] = market.utility[site, layout[site], h] + (
                    both if size > 0 else 0.0
                )
        if not solve_pressures(
            market, layout, choices, count, utility, pressure, accuracy, used > 0
        ):
            return FAILED
        if used + 1 == len(rounds):
            rounds = _doubled(rounds)
        _read_labels(market, layout, choices, count, rounds[used + 1])
        if keep_labels:
            used = repeat = 1
            break
        repeat = _round_with_same_labels(rounds, used + 1)
        if repeat > 0:
            break
        used += 1
        if used == _MOST_LABEL_ROUNDS:
            return FAILED

    for site in range(len(layout)):
        state.enrolment[site] = 0.0
        state.size_label[site] = 0
        state.flips[site] = 0
    for slot in range(count):
        site = choices.slot_site[slot]
        state.pressure[site] = pressure[slot]
        state.size_label[site], state.majority[site] = divmod(rounds[used, slot], groups)
        for h in range(groups):
            state.enrolment[site] += choices.enrolment[h, slot]
        for earlier in range(repeat, used):
            state.flips[site] |= rounds[earlier, slot] != rounds[used, slot]
    _add_up_trips(market, layout, choices, count, state)
    return SETTLED if repeat == used else CYCLING


@kernel
def size_label(label_capacity: Floats, students: float) -> int:
    """The smallest type that holds so many students, or else the largest."""
    label = 1
    while label < len(label_capacity) - 1 and label_capacity[label] < students - _TIE:
        label += 1
    return label


@kernel
def _read_labels(market: Market, layout: Ints, choices: Choices, count: int, labels: Ints) -> None:
    enrolment = choices.enrolment
    for slot in range(count):
        site = choices.slot_site[slot]
        total = 0.0
        majority = 0
        for h in range(len(enrolment)):
            total += enrolment[h, slot]
            if enrolment[h, slot] > enrolment[majority, slot] * (1 + 1e-12):
                majority = h
        size = size_label(market.label_capacity, min(total, market.capacity[site, layout[site]]))
        twin = market.twin_label[site, layout[site]]
        if market.label_capacity[twin] == market.label_capacity[size]:
            size = twin
        labels[slot] = size * len(enrolment) + majority


@kernel
def _round_with_same_labels(rounds: Ints, newest: int) -> int:
    for earlier in range(newest - 1, 0, -1):
        same = True
        for slot in range(rounds.shape[1]):
            same &= rounds[earlier, slot] == rounds[newest, slot]
        if same:
            return earlier
    return 0


@kernel
def _doubled(rounds: Ints) -> Ints:
    longer = np.zeros((2 * len(rounds), rounds.shape[1]), np.int64)
    for row in range(len(rounds)):
        for slot in range(rounds.shape[1]):
            longer[row, slot] = rounds[row, slot]
    return longer


@kernel
def _add_up_trips(
    market: Market, layout: Ints, choices: Choices, count: int, state: Equilibrium
) -> None:
    zones, groups = market.students.shape
    trips = market.trips
    today = market.today_flows
    totals = state.totals
    row_start = choices.row_start
    entry_slot = choices.entry_slot
    entry_pair = choices.entry_pair
    weight = choices.weight
    factor = choices.factor
    fee_class = np.empty(count, np.uint32)
    price = np.empty(count)
    for slot in range(count):
        site = choices.slot_site[slot]
        fee_class[slot] = market.fee_class[site, layout[site]]
        price[slot] = softplus(state.pressure[site])
    all_placed = all_minutes = subsidy = over_limit = staying = outside = 0.0
    for zone in range(zones):
        placed = minutes = 0.0
        for h in range(groups):
            row = zone * groups + h
            crowding = 0.0
            scale = choices.row_scale[row]
            for entry in range(row_start[row], row_start[row + 1]):
                slot = entry_slot[entry]
                pair = entry_pair[entry]
                flow = weight[entry] * factor[h, slot] * scale
                placed += flow
                minutes += flow * trips[MINUTES, fee_class[slot], h, pair]
                subsidy += flow * trips[SUBSIDY, fee_class[slot], h, pair]
                over_limit += flow * trips[OVER_LIMIT, fee_class[slot], h, pair]
                staying += min(flow, today[h, pair])
                crowding += flow * price[slot]
            outside += choices.outside_weight[row] * choices.outside_factor[h] * scale
            state.welfare[zone, h] = np.nan
            if scale > 0:
                # The logsum, plus the prices of crowding, which only ration and are nobody's loss.
                students = market.students[zone, h]
                logsum = choices.row_shift[row] + np.log(
                    students / scale / choices.outside_factor[h]
                )
                state.welfare[zone, h] = logsum + crowding / students
        state.zone_minutes[zone] = minutes / placed if placed > 0 else np.nan
        all_placed += placed
        all_minutes += minutes
    totals[PLACED] = all_placed
    totals[TOTAL_MINUTES] = all_minutes
    totals[STAYING] = staying
    totals[TOTAL_SUBSIDY] = subsidy
    totals[TOTAL_OVER_LIMIT] = over_limit
    totals[OUTSIDE] = outside
