"""What attending no school in the study is worth, such that today's share does so."""

from dataclasses import replace

import numpy as np
from scipy.optimize import root
from scipy.special import logit

from schoolloc_gis.arrays import Bools, Floats, sum_by
from schoolloc_gis.choice.logit import log_weights, logsums
from schoolloc_gis.choice.market import Market
from schoolloc_gis.search.cases import Outcome, solve_today
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.travel_table import TravelMatrix

_ROUNDS = 40
_CLOSE_ENOUGH = 1e-4  # students


def outside_is_by_zone(study: Study) -> Bools:
    """By group: whether its share is a column, and so has a constant for each zone."""
    return np.array([isinstance(group.outside, str) for group in study.settings.groups.values()])


def outside_at(logsum: Floats, share: Floats) -> Floats:
    """The log weight that takes a share from schools with this logsum."""
    return logsum + logit(np.minimum(share, 1 - 1e-9))


def fit_outside(study: Study, matrix: TravelMatrix, trips_from: Market | None = None) -> Outcome:
    """Today's equilibrium with the outside option fitted, and the schools left as they are."""
    students = study.zones.students
    share = study.zones.outside_share
    scale = study.settings.choice.scale
    is_by_zone = outside_is_by_zone(study)
    wanted = (students * share).sum(axis=0)
    leaving = np.flatnonzero((wanted > 0) & ~is_by_zone)
    closed = replace(
        study, zones=replace(study.zones, outside_utility=np.full(share.shape, -np.inf))
    )
    today = solve_today(closed, matrix, students=students * (1 - share), trips_from=trips_from)
    market = today.market

    def solved(outside: Floats) -> Outcome:
        zones = replace(study.zones, outside_utility=outside / scale)
        return solve_today(replace(study, zones=zones), matrix, trips_from=market)

    def miss(constants: Floats, outside: Floats) -> Floats:
        outside[:, leaving] = constants
        left = (students - _inside(solved(outside))).sum(axis=0)
        return np.log(np.maximum(left, 1e-300) / np.maximum(wanted, 1e-300))[leaving]

    # A column's constants follow from the prices of crowding, and those from all the constants.
    for _ in range(_ROUNDS if is_by_zone.any() else 1):
        outside = outside_at(_logsums(today), share)
        if len(leaving):
            start = np.median(outside[:, leaving], axis=0)
            outside[:, leaving] = root(
                miss, start, args=(outside.copy(),), method="lm", tol=1e-12
            ).x
        today = solved(outside)
        off = np.abs(_inside(today) - students * (1 - share))[:, is_by_zone]
        if off[~np.isnan(today.state.zone_minutes)].max(initial=0) < _CLOSE_ENOUGH:
            break
    return today


def _inside(today: Outcome) -> Floats:
    market = today.market
    zone = market.pair_zone
    zones = len(market.students)
    return np.column_stack([sum_by(zone, flows, zones) for flows in market.demand.today_flows])


def _logsums(today: Outcome) -> Floats:
    """By zone and group, over today's schools at their prices; 0 where none is in reach."""
    sums = logsums(today.market, log_weights(today.market, today.layout, today.state))
    return np.where(np.isfinite(sums), sums, 0)
