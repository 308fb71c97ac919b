"""What opening or closing each site alone would do, if no school's price of crowding changed.

To *toggle* a site is to close it if it is open, and to open it if it is empty. At fixed prices the
logit answers that in closed form: a row's total weight loses or gains the site's share.

A change of span is a toggle too, of only some of the site's levels.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, run_starts
from schoolloc_gis.choice import market as layers
from schoolloc_gis.choice.boundaries import has_level
from schoolloc_gis.choice.market import Market
from schoolloc_gis.choice.state import OUTSIDE, Equilibrium
from schoolloc_gis.choice.welfare import WelfareChange, counted_change
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.metrics import METRIC_COUNT
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.tabu.row_shares import FELT_SHARE, RowShares, openness

_NEIGHBOURS = 16  # so many are kept for each site
_LEAST_SHARE = 1e-5  # a row with a smaller share at a site is taken not to notice it
_NO_OTHER = 1e-10  # a row whose other schools hold less is taken to have none
_STRANDING = 1e-8  # a row that keeps less of its total weight is taken to be stranded
_SLIVER = 1e-12  # of a student
_NUDGE = 0.3  # the change in a site's log weight at which its effect on crowding is sampled

# The columns of `Toggles.surcharge`.
ON_TOGGLE = 0
PER_STUDENT_LET_IN = 1
PER_STUDENT_TURNED_AWAY = 2
_SURCHARGE_COLUMNS = 3


class Toggles(NamedTuple):
    """The effect of toggling each site.

    Attributes:
        levels: By site: the levels that are toggled, as a span.
        effect: By site and metric: the change in what the trips add.
        gained: By site: the students that it gains, less those that it loses.
        mobile: By site: the students who would leave it for schools with room, per unit of price.
        surcharge: By site, in the three columns named above: the minutes that prudent welfare
            charges beyond the change by choice. `effect` includes the first.
        neighbour: By site and rank: the sites whose demand the toggle changes most.
        shift: By site and rank: that change, in students.
        site_start: Where each site's entries in `site_pair` start.
        site_pair: The market's pairs, sorted by site.
        pair_zone: Each pair's zone.
    """

    levels: Ints
    effect: Floats
    gained: Floats
    mobile: Floats
    surcharge: Floats
    neighbour: Ints
    shift: Floats
    site_start: Ints
    site_pair: Ints
    pair_zone: Ints


def make_toggles(problem: Problem, like: Toggles | None = None) -> Toggles:
    """Working arrays for one thread. It shares the lists of pairs with those of `like`."""
    market = problem.market
    sites = market.site_count
    order = np.argsort(market.pair_site, kind="stable") if like is None else like.site_pair
    return Toggles(
        levels=np.zeros(sites, np.int64),
        effect=np.zeros((sites, METRIC_COUNT)),
        gained=np.zeros(sites),
        mobile=np.zeros(sites),
        surcharge=np.zeros((sites, _SURCHARGE_COLUMNS)),
        neighbour=np.zeros((sites, min(sites, _NEIGHBOURS)), np.int64),
        shift=np.zeros((sites, min(sites, _NEIGHBOURS))),
        site_start=run_starts(market.pair_site[order], sites),
        site_pair=order,
        pair_zone=market.pair_zone if like is None else like.pair_zone,
    )


@kernel
def find_effects(
    problem: Problem,
    layout: Ints,
    state: Equilibrium,
    change: WelfareChange,
    rows: RowShares,
    toggles: Toggles,
) -> None:
    """Fill in `toggles.effect`, `gained`, `mobile` and `surcharge`.

    Args:
        problem: The market, the goal and the rules.
        layout: Each site's option.
        state: The layout's equilibrium.
        change: How each row fares under it, against today.
        rows: Its shares, from `update_shares`.
        toggles: Has the levels to toggle, and receives the effects.
    """
    students = problem.market.demand.students
    today_flows = problem.market.demand.today_flows
    trips = problem.market.trips
    minutes_per_utility = problem.yardstick.minutes_per_utility
    group_weight = problem.yardstick.group_weight
    attending_today = problem.yardstick.today.attending
    is_prudent = problem.yardstick.is_prudent
    limits = problem.zone_limits
    zone_level = problem.market.zone_level
    counted, by_choice, by_trips = change
    shares = rows.share
    means = rows.means
    effect = toggles.effect
    surcharge = toggles.surcharge
    newcomers = problem.newcomers.outside_today - state.totals[OUTSIDE]
    # The next school, with about half of the rest of a zone, gets the pull of one that closes.
    regained_pull = np.log(0.5 + 0.5 * np.exp(rows.pull))

    for site in range(len(layout)):
        price = rows.price[site]
        toggled = toggles.levels[site]
        span = rows.span[site]
        for which in range(METRIC_COUNT):
            effect[site, which] = 0.0
        for column in range(_SURCHARGE_COLUMNS):
            surcharge[site, column] = 0.0
        gained = 0.0
        mobile = 0.0
        nudged = 0.0  # the students whom a nudge of the site's weight moves
        enrolling = 0.0  # the rise in those who attend any school in the study
        for entry in range(toggles.site_start[site], toggles.site_start[site + 1]):
            pair = toggles.site_pair[entry]
            zone = toggles.pair_zone[pair]
            if not has_level(toggled, zone_level[zone]):
                continue
            is_open = has_level(span, zone_level[zone])
            # Sums over the zone's groups: as they are, and what the toggle adds.
            residents = 0.0
            lost = 0.0
            added_loss = 0.0
            attending = 0.0
            added_attending = 0.0
            added_minutes = 0.0
            is_felt = False
            for group in range(students.shape[1]):
                size = students[zone, group]
                inside = means.inside[zone, group]
                residents += size
                attending += size * inside
                if not np.isnan(counted[zone, group]):
                    lost -= size * counted[zone, group]
                share = shares[group, pair]
                if share < _LEAST_SHARE or size == 0:
                    continue
                is_felt = True

                # The row's total weight is multiplied by `factor`. Its mean of anything then moves
                # towards the site's own value by `step`, which is negative for a closure.
                signed_share = -share if is_open else share
                factor = max(1 + signed_share, 0.1 * _STRANDING)
                step = 1 - 1 / factor
                own_share = share if is_open else step
                if factor < _STRANDING:
                    effect[site, metric.STRANDED] += size
                    step = 0.0
                elif inside == 0 and limits.needs_school[zone]:
                    effect[site, metric.STRANDED] -= size
                inside_after = min(max(inside + signed_share, 0.0) / factor, 1.0)
                added_attending += size * (inside_after - inside)

                # The same for a mean over only those who attend a school.
                trip_gap = 0.0
                inside_step = 0.0
                if inside > 0:
                    trip_value = (
                        trips[layers.LOG_WEIGHT, layers.LOWEST_FEE, group, pair]
                        + rows.visible[group, site]
                    )
                    trip_gap = trip_value - means.trip_value[zone, group]
                    inside_step = signed_share / max(inside + signed_share, _NO_OTHER)
                trip_change = inside_step * trip_gap
                if inside + signed_share < _NO_OTHER:
                    trip_change = np.log(_NO_OTHER)
                else:
                    longer = (
                        trips[layers.MINUTES, layers.LOWEST_FEE, group, pair]
                        - means.minutes[zone, group]
                    )
                    added_minutes += size * inside_after * inside_step * longer

                per_utility = minutes_per_utility[group]
                weight = size * group_weight[group]
                choice_change = np.log(factor)
                if state.zoned[zone] == site:
                    choice_change += regained_pull
                extra = 0.0
                if is_prudent:
                    choice = by_choice[zone, group]
                    trip = by_trips[zone, group]
                    price_gap = price - means.price[zone, group]
                    per_trip = per_utility * max(attending_today[zone, group], inside_after)
                    added_choice = per_utility * (choice_change + step * price_gap)
                    extra = _surcharge(choice, trip, added_choice, per_trip * trip_change)
                    surcharge[site, ON_TOGGLE] += weight * extra
                    if is_open:
                        moved = _NUDGE * share
                        nudged += size * moved * (1 - share)
                        added_choice = per_utility * moved * price_gap
                        added_trip = per_utility * moved * trip_gap
                        let_in = _surcharge(choice, trip, added_choice, added_trip)
                        turned_away = _surcharge(choice, trip, -added_choice, -added_trip)
                        surcharge[site, PER_STUDENT_LET_IN] += weight * let_in
                        surcharge[site, PER_STUDENT_TURNED_AWAY] += weight * turned_away
                loss = extra - per_utility * choice_change
                added_loss += size * loss
                effect[site, metric.LOST_MINUTES] += weight * loss

                paid = (
                    trips[layers.SUBSIDY, layers.LOWEST_FEE, group, pair]
                    - means.subsidy[zone, group]
                )
                over = (
                    trips[layers.OVER_LIMIT, layers.LOWEST_FEE, group, pair]
                    - means.over_limit[zone, group]
                )
                effect[site, metric.COST] += size * step * paid
                effect[site, metric.OVER_LIMIT] += size * step * over

                own_students = size * own_share
                staying = min(own_students, today_flows[group, pair])
                gained += -own_students if is_open else own_students
                if is_open:
                    effect[site, metric.DISPLACED] += staying
                    mobile += own_students * (means.roomy[zone, group] - share * openness(price))
                else:
                    drawn_away = own_students * means.staying[zone, group]
                    effect[site, metric.DISPLACED] += drawn_away - staying
                    mobile += own_students * means.roomy[zone, group] / factor
            if not is_felt:
                continue
            enrolling += added_attending
            past_limit = lost / residents - limits.max_loss[zone]
            effect[site, metric.EXCESS_LOSS] += _added_excess(past_limit, added_loss / residents)
            past_limit = limits.min_attending[zone] - attending
            effect[site, metric.DRIVEN_OUT] += _added_excess(past_limit, -added_attending)
            if not np.isnan(state.zone_minutes[zone]):
                past_limit = state.zone_minutes[zone] - limits.max_minutes[zone]
                longer = added_minutes / max(attending + added_attending, _NO_OTHER)
                effect[site, metric.DELAY] += _added_excess(past_limit, longer)
        effect[site, metric.COST] += problem.newcomers.cost * _added_excess(newcomers, enrolling)
        toggles.gained[site] = gained
        toggles.mobile[site] = mobile
        if nudged > 0:
            surcharge[site, PER_STUDENT_LET_IN] /= nudged
            surcharge[site, PER_STUDENT_TURNED_AWAY] /= nudged


@kernel
def _surcharge(choice: float, trip: float, added_choice: float, added_trip: float) -> float:
    """By how much a row's prudent change falls short of its change by choice, when both move.

    Args:
        choice: The row's present change by choice, against today.
        trip: Its present change by trips.
        added_choice: What is added to the first.
        added_trip: What is added to the second.
    """
    if np.isnan(choice):
        return 0.0
    before = counted_change(choice, trip, True)
    after = counted_change(choice + added_choice, trip + added_trip, True)
    return added_choice - (after - before)


@kernel
def _added_excess(past_limit: float, rise: float) -> float:
    """How much farther past its limit a value is after a rise. Within the limit counts as 0."""
    return max(past_limit + rise, 0.0) - max(past_limit, 0.0)


@kernel
def find_neighbours(market: Market, layout: Ints, rows: RowShares, toggles: Toggles) -> None:
    """Find the sites whose demand each toggle changes most.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        rows: The layout's shares, from `update_shares`.
        toggles: Has the levels to toggle, and receives `neighbour` and `shift`.
    """
    students = market.demand.students
    zone_level = market.zone_level
    groups = students.shape[1]
    shares = rows.share
    felt_start = rows.felt_start
    felt_site = rows.felt_site
    felt_share = rows.felt_share
    shift = np.zeros(len(layout))
    touched = np.empty(len(layout) + 1, np.int64)  # the sites whose shift is not zero
    for site in range(len(layout)):
        count = 0
        for entry in range(toggles.site_start[site], toggles.site_start[site + 1]):
            pair = toggles.site_pair[entry]
            zone = toggles.pair_zone[pair]
            if not has_level(toggles.levels[site], zone_level[zone]):
                continue
            is_open = has_level(rows.span[site], zone_level[zone])
            for group in range(groups):
                share = shares[group, pair]
                factor = 1 - share if is_open else 1 + share
                if share <= FELT_SHARE or factor < _STRANDING:
                    continue
                row = zone * groups + group
                for felt in range(felt_start[row], felt_start[row + 1]):
                    other = felt_site[felt]
                    if other == site:
                        continue
                    if shift[other] == 0 and count < len(layout):
                        touched[count] = other
                        count += 1
                    before = felt_share[felt]
                    after = before / factor
                    if is_open and layout[other] == 0:
                        after = before / (factor + before * share)  # as if the other had opened
                    # The sliver keeps a site that has been touched from returning to zero.
                    sliver = _SLIVER if is_open else -_SLIVER
                    shift[other] += students[zone, group] * (after - before) + sliver
        _keep_largest(shift, touched[:count], site, toggles.neighbour[site], toggles.shift[site])


@kernel
def _keep_largest(shift: Floats, touched: Ints, site: int, kept: Ints, amounts: Floats) -> None:
    """Put the touched sites with the largest shifts in `kept`, and those shifts in `amounts`.

    Places that are left over get `site` itself. `shift` is set back to zeros for the next site.
    """
    for rank in range(len(kept)):
        kept[rank] = site
        amounts[rank] = 0.0
    for other in touched:
        rank = len(kept) - 1
        if abs(shift[other]) > abs(amounts[rank]):
            while rank > 0 and abs(amounts[rank - 1]) < abs(shift[other]):
                kept[rank] = kept[rank - 1]
                amounts[rank] = amounts[rank - 1]
                rank -= 1
            kept[rank] = other
            amounts[rank] = shift[other]
        shift[other] = 0.0
