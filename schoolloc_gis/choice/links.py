"""What a plan's links between schools do to choice: mergers, handed zones and receiving schools."""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio, shares_by, sum_by
from schoolloc_gis.choice.boundaries import Boundaries
from schoolloc_gis.choice.equilibrium import find_equilibrium
from schoolloc_gis.choice.logit import pair_flows, trip_log_weights
from schoolloc_gis.choice.market import Kinship, Market, with_seated
from schoolloc_gis.choice.placed import state_of_flows
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.site_options import chosen

_FILLING_ROUNDS = 20
_FIRST_CHOICE = 50.0  # in log weight: followers try the school that a plan hands their zone first
_NOBODY = 1e-9  # in students


def with_links(market: Market, plan: Plan, today: Ints) -> Market:
    """The market under a plan's mergers and handed zones. `today` is today's layout."""
    if plan.mergers:
        market = market._replace(affinity=_merged_affinity(market, plan.mergers, today))
    if market.kinship.is_felt:
        market = market._replace(kinship=_linked_kinship(market.kinship, plan))
    if market.boundaries is not None:
        market = market._replace(boundaries=_with_named_schools(market.boundaries, plan))
    return market


def seat_followers(
    market: Market, plan: Plan, layout: Ints, free: Equilibrium, has_assumed_seats: Bools
) -> tuple[Equilibrium, Floats]:
    """Seat those who follow to receiving schools, and let all others choose among the seats left.

    Args:
        market: The market under the plan's other links.
        plan: Names the receiving schools.
        layout: Each site's option.
        free: The equilibrium in which everyone chooses.
        has_assumed_seats: By site. Such a school lets all followers in, on top of its own students.

    Returns:
        The figures, and the students by group and pair.
    """
    followers, following = find_followers(market, plan, layout, has_assumed_seats)
    seated = market.by_site(followers)
    hosts = np.flatnonzero(seated.any(axis=1))
    found_seats = seated.sum(axis=1) * has_assumed_seats
    schools = market.schools._replace(capacity=market.schools.capacity + found_seats[:, None])
    choosers = market._replace(schools=schools).with_demand(
        students=np.maximum(market.students - market.by_zone(followers), 0),
        today_flows=np.maximum(market.demand.today_flows - following, 0),
    )
    rest = with_seated(choosers, layout, hosts, seated[hosts])
    solved = find_equilibrium(rest, layout, pressure=free.pressure)
    flows = followers + pair_flows(rest, layout, solved)[:, : len(market.pair_site)]
    state = state_of_flows(market, layout, flows, solved)
    # Being sent somewhere can only narrow a family's choice.
    np.minimum(state.welfare.choice, free.welfare.choice, out=state.welfare.choice)
    return state, flows


def _merged_affinity(market: Market, mergers: dict[int, int], today: Ints) -> Floats:
    """A merged school draws from each zone what the two would, side by side in its building."""
    group_shares = ratio(market.students.sum(axis=0), market.students.sum(), 0.0)
    worth = chosen(market.schools.utility, today) @ group_shares
    zone = market.pair_zone
    affinity = market.affinity.copy()
    span_today = chosen(market.schools.span, today)
    brought_levels = np.zeros_like(span_today)
    for site, host in mergers.items():
        brought_levels[host] |= span_today[site]
    # A host has no pull of its own in a level that it did not offer.
    affinity[market.is_offered(brought_levels & ~span_today)] = -np.inf
    for site, host in mergers.items():
        to_site = market.pair_site == site
        to_host = (market.pair_site == host) & offers(span_today[site], market.zone_level[zone])
        leaning = sum_by(zone[to_site], market.affinity[to_site], market.zone_count)
        brought = worth[site] - worth[host] + leaning[zone[to_host]]
        affinity[to_host] = np.logaddexp(affinity[to_host], brought)
    return affinity


def _linked_kinship(kinship: Kinship, plan: Plan) -> Kinship:
    """Schools stand where a plan moves them, and a merger has found its students a school."""
    strength = kinship.strength.copy()
    strength[list(plan.mergers)] = 0
    xy_km = kinship.xy_km.copy()
    xy_km[list(plan.moves)] = kinship.xy_km[list(plan.moves.values())]
    return kinship._replace(strength=strength, xy_km=xy_km)


def _with_named_schools(boundaries: Boundaries, plan: Plan) -> Boundaries:
    """The boundaries with the plan's own handovers, and each closed school's heirs.

    A merged school's zones go to its host. Under strict boundaries nobody can follow to a school
    other than their zone's, so the zones themselves go to the receiving schools.
    """
    heirs = {site: [host] for site, host in plan.mergers.items()}
    if boundaries.is_strict:
        heirs |= plan.designated
    if not heirs and not plan.zones:
        return boundaries
    school = boundaries.school.copy()
    is_named = boundaries.is_named.copy()
    takes_zones = boundaries.takes_zones.copy()
    minutes = boundaries.minutes.copy() if heirs else boundaries.minutes
    for site, zones in plan.zones.items():
        school[zones] = site
        is_named[zones] = True
        takes_zones[site] = True
    for site, named in heirs.items():
        reaches_one = np.isfinite(minutes[:, named]).any(axis=1)
        is_heir = np.isin(np.arange(len(takes_zones)), named)
        minutes[np.ix_((school == site) & reaches_one, ~is_heir)] = np.inf
        takes_zones[named] = True
    return boundaries._replace(
        school=school, is_named=is_named, takes_zones=takes_zones, minutes=minutes
    )


def find_followers(
    market: Market, plan: Plan, layout: Ints, has_assumed_seats: Bools
) -> tuple[Floats, Floats]:
    """Those who follow, within the known seats that today's students leave empty.

    They are given twice by group and pair: at their receiving schools, and at those they leave.
    """
    zone = market.pair_zone
    today_flows = market.demand.today_flows
    logs = trip_log_weights(market, layout)
    taker = np.full(market.zone_count, -1)
    for site, zones in plan.zones.items():
        taker[zones] = site
    logs[:, taker[zone] == market.pair_site] += _FIRST_CHOICE
    enrolment = market.by_site(today_flows).sum(axis=1)
    room = np.maximum(chosen(market.schools.capacity, layout) - enrolment, 0)
    room[has_assumed_seats & (layout > 0)] = market.students.sum()

    # For each closed school: the pairs to its receiving schools, and by group and zone those who
    # have yet to find a seat at one.
    host_pairs = {}
    waiting = {}
    for site, hosts in plan.designated.items():
        host_pairs[site] = np.flatnonzero(np.isin(market.pair_site, hosts))
        to_site = market.pair_site == site
        waiting[site] = np.zeros(market.students.T.shape)
        waiting[site][:, zone[to_site]] = plan.shares[site] * today_flows[:, to_site]

    # Of several receiving schools a family takes the handier, and tries another if that is full.
    followers = np.zeros(logs.shape)
    for _ in range(_FILLING_ROUNDS):
        asking = {}
        applicants = np.zeros(market.site_count)
        for site, pairs in host_pairs.items():
            host = market.pair_site[pairs]
            with_room = np.where(room[host] > _NOBODY, logs[:, pairs], -np.inf)
            preferred = [shares_by(zone[pairs], own, market.zone_count) for own in with_room]
            asking[site] = waiting[site][:, zone[pairs]] * preferred
            applicants += sum_by(host, asking[site].sum(axis=0), market.site_count)
        share_let_in = np.minimum(ratio(room, applicants, 0.0), 1)
        for site, pairs in host_pairs.items():
            let_in = asking[site] * share_let_in[market.pair_site[pairs]]
            followers[:, pairs] += let_in
            waiting[site] -= [sum_by(zone[pairs], own, market.zone_count) for own in let_in]
        room -= share_let_in * applicants
        if (share_let_in[applicants > _NOBODY] == 1).all():
            break

    following = np.zeros(logs.shape)
    for site, unseated in waiting.items():
        to_site = market.pair_site == site
        wanting = plan.shares[site] * today_flows[:, to_site]
        following[:, to_site] = wanting - unseated[:, zone[to_site]]
    return followers, following
