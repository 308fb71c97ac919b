"""What a row's choices are worth to it, however its students came to be where they are.

docs/model.md has the formulas. Free choice, followers and the searches all use these two loops.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.boundaries import mark_reassigned
from schoolloc_gis.choice.market import LOG_WEIGHT, Market
from schoolloc_gis.choice.state import Equilibrium, Flows, Welfare
from schoolloc_gis.compiled import kernel

_NEGLIGIBLE_SHARE = 1e-14  # such a share adds under 1e-12 to a row's entropy


class Yardstick(NamedTuple):
    """Today's welfare, and the rates that turn a difference from it into minutes gained or lost.

    Attributes:
        today: Welfare under today's schools.
        minutes_per_utility: By group: the minutes on every trip that one unit of log weight is
            worth. It is 0 for a group that does not mind time.
        group_weight: By group: how much its welfare counts in a goal.
        is_prudent: Whether a row counts the worse of its two changes, or only that by choice.
        reassignment_minutes: The harm of being zoned to another school, in minutes on every trip.
    """

    today: Welfare
    minutes_per_utility: Floats
    group_weight: Floats
    is_prudent: bool
    reassignment_minutes: float


class WelfareChange(NamedTuple):
    """How much better off each row is than today, in minutes on every trip.

    Each array is by zone and group, with NaN where there is nothing to compare.

    Attributes:
        counted: The change that goals, rules and maps use.
        by_choice: The change in what all its alternatives are worth.
        by_trips: The change in what the trips that it makes are worth.
    """

    counted: Floats
    by_choice: Floats
    by_trips: Floats


@kernel
def add_up_welfare(market: Market, layout: Ints, flows: Flows, state: Equilibrium) -> None:
    """Fill in `state.welfare`.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        flows: Where the students go.
        state: Has the labels and each zone's school already.
    """
    students = market.demand.students
    zones, groups = students.shape
    pair_site = market.pair_site
    trips = market.trips
    affinity = market.affinity
    constant = market.schools.constant
    row_start, entry_pair, entry_students, outside = flows

    mark_reassigned(market.boundaries, state.zoned, state.welfare.is_reassigned)

    fee_class = np.empty(len(layout), np.uint32)
    visible_utility = np.empty((groups, len(layout)))
    for site in range(len(layout)):
        fee_class[site] = market.schools.fee_class[site, layout[site]]
        for group in range(groups):
            visible_utility[group, site] = (
                market.schools.utility[site, layout[site], group]
                - constant[site]
                + market.labels.size_utility[group, state.size_label[site]]
                + market.labels.peer_utility[group, state.majority[site]]
            )

    for zone in range(zones):
        zoned = state.zoned[zone]
        for group in range(groups):
            row = zone * groups + group
            per_student = 1 / students[zone, group] if students[zone, group] > 0 else 0.0
            attending = 0.0
            visible = 0.0  # what can be pointed at: the trip, the fees and the school's attributes
            unseen = 0.0  # the constants, the pull, and the tastes that the logit leaves to chance
            for entry in range(row_start[row], row_start[row + 1]):
                pair = entry_pair[entry]
                site = pair_site[pair]
                share = entry_students[entry] * per_student
                attending += share
                trip = trips[LOG_WEIGHT, fee_class[site], group, pair]
                visible += share * (trip + visible_utility[group, site])
                if share > _NEGLIGIBLE_SHARE:
                    pull = market.pull if site == zoned else 0.0
                    unseen += share * (constant[site] + affinity[pair] + pull - np.log(share))
            leaving = outside[row] * per_student
            if leaving > 0:
                unseen += leaving * (market.demand.outside[zone, group] - np.log(leaving))
            has_alternative = attending + leaving > 0
            state.welfare.choice[zone, group] = visible + unseen if has_alternative else np.nan
            state.welfare.trip[zone, group] = visible / attending if attending > 0 else np.nan
            state.welfare.attending[zone, group] = attending


@kernel
def welfare_change(yardstick: Yardstick, welfare: Welfare) -> WelfareChange:
    """How some welfare compares with today's."""
    today = yardstick.today
    zones, groups = welfare.choice.shape
    counted = np.empty((zones, groups))
    by_choice = np.empty((zones, groups))
    by_trips = np.empty((zones, groups))
    for zone in range(zones):
        for group in range(groups):
            minutes = yardstick.minutes_per_utility[group]
            attending = max(today.attending[zone, group], welfare.attending[zone, group])
            choice = minutes * (welfare.choice[zone, group] - today.choice[zone, group])
            trips = minutes * attending * (welfare.trip[zone, group] - today.trip[zone, group])
            if welfare.is_reassigned[zone]:
                harm = yardstick.reassignment_minutes * today.attending[zone, group]
                choice -= harm
                trips -= harm
            by_choice[zone, group] = choice
            by_trips[zone, group] = trips
            counted[zone, group] = counted_change(choice, trips, yardstick.is_prudent)
    return WelfareChange(counted, by_choice, by_trips)


@kernel
def counted_change(by_choice: float, by_trips: float, is_prudent: bool) -> float:
    """Which of a row's two changes in welfare counts, in minutes on every trip.

    Args:
        by_choice: The change in what all its alternatives are worth.
        by_trips: The change in what its trips are worth, or NaN with no trip to compare.
        is_prudent: Whether the worse of the two counts. If not, `by_choice` does.
    """
    if is_prudent and by_trips < by_choice:
        return by_trips
    return by_choice
