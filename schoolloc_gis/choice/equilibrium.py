"""The equilibrium with size and majority labels, equations (12) to (15).

Labels can have several equilibria. So that a plan has one score, they always come from this rule:
solve with no labels, read the labels off and solve again, and stop when labels are read a second
time.
"""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice import state as totals
from schoolloc_gis.choice.admission import admit
from schoolloc_gis.choice.displaced import find_lean
from schoolloc_gis.choice.market import MINUTES, OVER_LIMIT, SUBSIDY, Market
from schoolloc_gis.choice.newton import EXACT, Accuracy, solve_pressures
from schoolloc_gis.choice.state import Equilibrium, Flows, make_equilibrium
from schoolloc_gis.choice.weights import (
    Workspace,
    assign_slots,
    make_workspace,
    turn_weights_into_flows,
)
from schoolloc_gis.choice.welfare import add_up_welfare
from schoolloc_gis.compiled import kernel
from schoolloc_gis.errors import SchoollocError
from schoolloc_gis.messages import Message

_MOST_LABEL_ROUNDS = 500
_FIRST_LABEL_ROUNDS = 8  # there is room for so many at first, which doubles when it runs out
# Rounding error must not decide a label.
_TIE = 1e-7  # in students
_MAJORITY_TIE = 1e-12  # as a share


def find_equilibrium(
    market: Market, layout: Ints, *, pressure: Floats | None = None, accuracy: Accuracy = EXACT
) -> Equilibrium:
    """Solve a layout, with its labels found by the rule above.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        pressure: By site: the pressures of a similar layout, which only make the solve quicker.
        accuracy: How closely to solve.
    """
    state = make_equilibrium(market)
    if pressure is not None:
        state.pressure[:] = pressure
    if not solve_equilibrium(market, layout, make_workspace(market), state, accuracy, False):
        raise SchoollocError(
            Message(
                "The equilibrium of a plan could not be found. This happens where limits are "
                "nearly steps: lower budget_steepness or capacity_steepness in [choice]."
            )
        )
    return state


@kernel
def solve_equilibrium(
    market: Market,
    layout: Ints,
    work: Workspace,
    state: Equilibrium,
    accuracy: Accuracy,
    keep_labels: bool,
) -> bool:
    """Solve a layout, and say whether that succeeded.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        work: Working arrays, from `make_workspace`.
        state: Holds the pressures to start from, and receives the answer.
        accuracy: How closely to solve.
        keep_labels: A shortcut for ranking layouts: solve only once, under the labels in `state`.
    """
    groups = market.demand.students.shape[1]
    count = assign_slots(market.site_order, layout, work.slot_site, work.site_slot)
    admit(market, layout, state.zoned, work.is_admitted)
    find_lean(market, layout, state.zoned, work.is_admitted, work.lean)
    pressure = np.empty(count)
    utility = np.empty((groups, count))
    # By round and slot: both labels as one number, size * groups + majority. Round 0 has none.
    rounds: Ints = np.zeros((_FIRST_LABEL_ROUNDS, count), np.int64)
    for slot in range(count):
        site = work.slot_site[slot]
        pressure[slot] = state.pressure[site]
        if keep_labels:
            rounds[0, slot] = state.size_label[site] * groups + state.majority[site]

    last = 0  # the round whose labels the solution has
    cycle_start = 0  # the earlier round whose labels were read again
    while True:
        for slot in range(count):
            site = work.slot_site[slot]
            size, majority = divmod(rounds[last, slot], groups)
            for group in range(groups):
                utility[group, slot] = market.schools.utility[site, layout[site], group]
                if size > 0:
                    utility[group, slot] += market.labels.size_utility[group, size]
                    utility[group, slot] += market.labels.peer_utility[group, majority]
        is_anchored = last > 0
        if not solve_pressures(
            market, layout, state.zoned, work, utility, pressure, accuracy, is_anchored
        ):
            return False
        if last + 1 == len(rounds):
            rounds = _doubled(rounds)
        _read_labels(market, layout, work, rounds[last + 1])
        if keep_labels:
            last = 1
            cycle_start = 1
            break
        cycle_start = _round_with_same_labels(rounds, last + 1)
        if cycle_start > 0:
            break
        last += 1
        if last == _MOST_LABEL_ROUNDS:
            return False

    for site in range(len(layout)):
        state.enrolment[site] = 0.0
        state.size_label[site] = 0
        state.flips[site] = 0
    for slot in range(count):
        site = work.slot_site[slot]
        state.pressure[site] = pressure[slot]
        state.size_label[site], state.majority[site] = divmod(rounds[last, slot], groups)
        for group in range(groups):
            state.enrolment[site] += work.enrolment[group, slot]
        for earlier in range(cycle_start, last):
            if rounds[earlier, slot] != rounds[last, slot]:
                state.flips[site] = 1
    turn_weights_into_flows(work)
    flows = Flows(work.row_start, work.entry_pair, work.weight, work.outside_weight)
    add_up_trips(market, layout, flows, state)
    add_up_levels(market, flows, state)
    add_up_welfare(market, layout, flows, state)
    return True


@kernel
def size_label(label_capacity: Floats, students: float) -> int:
    """The smallest type that holds so many students, or else the largest."""
    label = 1
    while label < len(label_capacity) - 1 and label_capacity[label] < students - _TIE:
        label += 1
    return label


@kernel
def add_up_trips(market: Market, layout: Ints, flows: Flows, state: Equilibrium) -> None:
    """Add up the trips that students make under a layout.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        flows: Where the students go.
        state: Receives `totals` and `zone_minutes`.
    """
    zones, groups = market.demand.students.shape
    pair_site = market.pair_site
    trips = market.trips
    today_flows = market.demand.today_flows
    row_start, entry_pair, entry_students, outside = flows
    fee_classes = np.empty(len(layout), np.uint32)
    for site in range(len(layout)):
        fee_classes[site] = market.schools.fee_class[site, layout[site]]
    sums = state.totals
    for position in range(len(sums)):
        sums[position] = 0.0
    for zone in range(zones):
        placed = 0.0
        minutes = 0.0
        subsidy = 0.0
        over_limit = 0.0
        staying = 0.0
        for group in range(groups):
            row = zone * groups + group
            for entry in range(row_start[row], row_start[row + 1]):
                pair = entry_pair[entry]
                fee_class = fee_classes[pair_site[pair]]
                students = entry_students[entry]
                placed += students
                minutes += students * trips[MINUTES, fee_class, group, pair]
                subsidy += students * trips[SUBSIDY, fee_class, group, pair]
                over_limit += students * trips[OVER_LIMIT, fee_class, group, pair]
                staying += min(students, today_flows[group, pair])
            sums[totals.OUTSIDE] += outside[row]
        state.zone_minutes[zone] = minutes / placed if placed > 0 else np.nan
        sums[totals.PLACED] += placed
        sums[totals.TOTAL_MINUTES] += minutes
        sums[totals.TOTAL_SUBSIDY] += subsidy
        sums[totals.TOTAL_OVER_LIMIT] += over_limit
        sums[totals.STAYING] += staying


@kernel
def add_up_levels(market: Market, flows: Flows, state: Equilibrium) -> None:
    """Add up each school's students by level.

    Args:
        market: The students, and the schools within their reach.
        flows: Where the students go.
        state: Has `enrolment` already, and receives `level_enrolment`.
    """
    by_level = state.level_enrolment
    sites, levels = by_level.shape
    for site in range(sites):
        for level in range(levels):
            by_level[site, level] = state.enrolment[site] if levels == 1 else 0.0
    if levels == 1:
        return
    zones, groups = market.demand.students.shape
    pair_site = market.pair_site
    row_start, entry_pair, entry_students, _ = flows
    for zone in range(zones):
        level = market.zone_level[zone]
        for entry in range(row_start[zone * groups], row_start[(zone + 1) * groups]):
            by_level[pair_site[entry_pair[entry]], level] += entry_students[entry]


@kernel
def _read_labels(market: Market, layout: Ints, work: Workspace, labels: Ints) -> None:
    """Put the labels that the enrolments in `work` give into `labels`, by slot."""
    enrolment = work.enrolment
    label_capacity = market.labels.capacity
    groups = len(enrolment)
    for slot in range(len(labels)):
        site = work.slot_site[slot]
        total = 0.0
        majority = 0
        for group in range(groups):
            total += enrolment[group, slot]
            if enrolment[group, slot] > enrolment[majority, slot] * (1 + _MAJORITY_TIE):
                majority = group
        size = size_label(label_capacity, min(total, market.schools.capacity[site, layout[site]]))
        twin = market.schools.twin_label[site, layout[site]]
        if label_capacity[twin] == label_capacity[size]:
            size = twin
        labels[slot] = size * groups + majority


@kernel
def _round_with_same_labels(rounds: Ints, newest: int) -> int:
    """The latest earlier round with the labels of the newest, or 0 if there is none."""
    for earlier in range(newest - 1, 0, -1):
        is_same = True
        for slot in range(rounds.shape[1]):
            is_same &= rounds[earlier, slot] == rounds[newest, slot]
        if is_same:
            return earlier
    return 0


@kernel
def _doubled(rounds: Ints) -> Ints:
    longer = np.zeros((2 * len(rounds), rounds.shape[1]), np.int64)
    for row in range(len(rounds)):
        for slot in range(rounds.shape[1]):
            longer[row, slot] = rounds[row, slot]
    return longer
