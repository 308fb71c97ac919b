"""What would happen to a zone's students, were it zoned to one school or another.

Under strict boundaries this is exact, but for tastes for size and peers. Under a pull, it holds the
other schools and their crowding as they are in a solved plan.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, log_sum_by, ratio, sum_by
from schoolloc_gis.choice import market as layers
from schoolloc_gis.choice.logit import crowding_prices, label_utility, pair_layer
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.site_options import chosen

_LEAST_WEIGHT = 1e-12  # keeps a log finite where there is no pull


class Effects(NamedTuple):
    """What would follow if a pair's site were its zone's school. Arrays are by pair.

    Attributes:
        drawn: By group and pair: the students that the school would gain from the zone.
        attending: The zone's students who attend any school in the study.
        minutes: Their mean trip, or NaN if there are none.
        subsidy: What the planner pays for their trips.
        over_limit: Those past a time limit or budget.
        displaced: Those who leave the school that they attend today.
        reassigned: Those whose zoned school changes.
        lost: The minutes of welfare that they lose, in all.
        weighted_loss: The same, by their groups' weights.
    """

    drawn: Floats
    attending: Floats
    minutes: Floats
    subsidy: Floats
    over_limit: Floats
    displaced: Floats
    reassigned: Floats
    lost: Floats
    weighted_loss: Floats


def effects_of_zoning(outcome: Outcome, pairs: Ints, today: Ints) -> Effects:
    """The effects of zoning some zones to some schools.

    Args:
        outcome: The solved plan, whose other schools and crowding are held as they are.
        pairs: The positions of some pairs in its market.
        today: By zone: its school today, or -1.
    """
    market = outcome.market
    yardstick = outcome.problem.yardstick
    was = yardstick.today
    is_strict = market.boundaries is not None and market.boundaries.is_strict
    all_zones = market.pair_zone
    zone = all_zones[pairs]
    site = market.pair_site
    is_open = outcome.layout[site] > 0
    # A closed site is valued as it would be if it opened.
    layout = np.where(outcome.layout > 0, outcome.layout, 1)
    utility = chosen(market.schools.utility, layout).T + label_utility(market, outcome.state)
    price = np.zeros(market.site_count)
    if not is_strict:
        price = np.where(outcome.layout > 0, crowding_prices(outcome.state), 0.0)
    trips = pair_layer(market, layout, layers.LOG_WEIGHT)
    logs = trips + market.affinity + (utility - price)[:, site]

    # `anyway` has the log weights of the schools that a zone may attend whichever is its own. Being
    # its own school adds a further weight, `own`, and `own_share` of those who attend follow that.
    anyway = np.where(is_open & (not is_strict), logs, -np.inf)
    all_anyway = np.array([log_sum_by(all_zones, own, market.zone_count) for own in anyway])
    share_anyway = np.exp(anyway - np.where(np.isinf(all_anyway), 0, all_anyway)[:, all_zones])
    extra = np.maximum(np.exp(market.pull) - np.isfinite(anyway[0, pairs]), _LEAST_WEIGHT)
    own = logs[:, pairs] + np.log(extra)
    inside = np.logaddexp(all_anyway[:, zone], own)
    everything = np.logaddexp(inside, market.demand.outside[zone].T)
    own_share = np.exp(own - inside)
    share_attending = np.exp(inside - everything)

    def mean(values: Floats) -> Floats:
        """Of values by group and by all pairs: the mean over those who attend a school."""
        usual = [sum_by(all_zones, each, market.zone_count) for each in share_anyway * values]
        return own_share * values[:, pairs] + (1 - own_share) * np.array(usual)[:, zone]

    # The change in welfare, as in `choice/welfare.py`.
    students = market.students[zone].T
    attending = students * share_attending
    choice = everything + share_attending * mean(np.broadcast_to(price[site], logs.shape))
    trip = mean(trips + (utility - market.schools.constant)[:, site])
    by_choice = choice - was.choice[zone].T
    by_trips = np.maximum(share_attending, was.attending[zone].T) * (trip - was.trip[zone].T)
    change = np.fmin(by_choice, by_trips) if yardstick.is_prudent else by_choice
    is_reassigned = (today[zone] >= 0) & (today[zone] != site[pairs])
    reassigned = students * was.attending[zone].T * is_reassigned
    lost = -students * np.nan_to_num(change) * yardstick.minutes_per_utility[:, None]
    lost += yardstick.reassignment_minutes * reassigned

    def total(layer: int) -> Floats:
        return (attending * mean(pair_layer(market, layout, layer))).sum(axis=0)

    # Those who stay where they are today.
    today_flows = market.demand.today_flows
    were_attending = students * was.attending[zone].T
    at_school = attending * (own_share + (1 - own_share) * share_anyway[:, pairs])
    staying = np.minimum(at_school, today_flows[:, pairs])
    if not is_strict:
        staying += np.minimum(attending - at_school, were_attending - today_flows[:, pairs])
    return Effects(
        drawn=attending * own_share * (1 - share_anyway[:, pairs]),
        attending=attending.sum(axis=0),
        minutes=ratio(total(layers.MINUTES), attending.sum(axis=0)),
        subsidy=total(layers.SUBSIDY),
        over_limit=total(layers.OVER_LIMIT),
        displaced=(were_attending - staying).sum(axis=0),
        reassigned=reassigned.sum(axis=0),
        lost=lost.sum(axis=0),
        weighted_loss=(lost * yardstick.group_weight[:, None]).sum(axis=0),
    )
