"""What attending no school in the study is worth, such that today's share does so.

A group's `outside` is either one share for the whole study, met by one constant, or a column of
shares, met by a constant for each zone.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import root
from scipy.special import logit

from schoolloc_gis.arrays import TINY, Bools, Floats, Ints
from schoolloc_gis.choice.logit import log_weights, logsums
from schoolloc_gis.choice.market import Market
from schoolloc_gis.search.cases import Outcome, solve_today
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.travel_table import TravelMatrix

_ROUNDS = 40
_CLOSE_ENOUGH = 1e-4  # students
_LARGEST_SHARE = 1 - 1e-9  # a share of 1 would need an infinite weight


def outside_is_by_zone(study: Study) -> Bools:
    """By group: whether its share is a column, and so has a constant for each zone."""
    return np.array([isinstance(group.outside, str) for group in study.settings.groups.values()])


def groups_with_one_outside(study: Study) -> Ints:
    """The groups that have an outside option with one constant for all zones."""
    return np.flatnonzero(study.zones.outside_share.any(axis=0) & ~outside_is_by_zone(study))


def outside_log_weight(logsum: Floats, share: Floats) -> Floats:
    """By zone and group: the log weight at which the outside option draws a share.

    Args:
        logsum: By zone and group: the log of its schools' total weight, or minus infinity if it has
            none.
        share: By zone and group: the share that attends no school in the study.
    """
    return np.where(np.isfinite(logsum), logsum, 0) + logit(np.minimum(share, _LARGEST_SHARE))


def fit_outside(study: Study, matrix: TravelMatrix, trips_from: Market | None = None) -> Outcome:
    """Today's equilibrium with any outside option fitted, and the schools left as they are.

    Args:
        study: The zones, sites and settings.
        matrix: Its trips.
        trips_from: A market of the same study, whose trips are reused to save time.
    """
    share = study.zones.outside_share
    if not share.any():
        return solve_today(study, matrix, trips_from=trips_from)
    is_by_zone = outside_is_by_zone(study)
    inside = study.zones.students * (1 - share)
    without_outside = _with_outside(study, np.full(share.shape, -np.inf))
    today = solve_today(without_outside, matrix, students=inside, trips_from=trips_from)
    market = today.market
    # A column's constants depend on the prices of crowding, and those on the constants. So repeat.
    for _ in range(_ROUNDS):
        logsum = logsums(today.market, log_weights(today.market, today.layout, today.state))
        outside = _fit_group_constants(study, matrix, market, outside_log_weight(logsum, share))
        today = solve_today(_with_outside(study, outside), matrix, trips_from=market)
        has_school = ~np.isnan(today.state.zone_minutes)
        miss = np.abs(_attending(today) - inside)[np.ix_(has_school, is_by_zone)]
        if miss.max(initial=0) < _CLOSE_ENOUGH:
            break
    return today


def _fit_group_constants(
    study: Study, matrix: TravelMatrix, market: Market, outside: Floats
) -> Floats:
    """The `outside` log weights, with one constant for each group that has one share."""
    students = study.zones.students
    wanted = (students * study.zones.outside_share).sum(axis=0)
    groups = np.flatnonzero((wanted > 0) & ~outside_is_by_zone(study))
    if not len(groups):
        return outside

    def filled_in(constants: Floats) -> Floats:
        filled = outside.copy()
        filled[:, groups] = constants
        return filled

    def miss(constants: Floats) -> Floats:
        today = solve_today(_with_outside(study, filled_in(constants)), matrix, trips_from=market)
        modelled = (students - _attending(today)).sum(axis=0)
        return np.log(np.maximum(modelled[groups], TINY) / wanted[groups])

    start = np.median(outside[:, groups], axis=0)
    return filled_in(root(miss, start, method="lm", tol=1e-12).x)


def _with_outside(study: Study, log_weight: Floats) -> Study:
    zones = replace(study.zones, outside_utility=log_weight / study.settings.choice.scale)
    return replace(study, zones=zones)


def _attending(today: Outcome) -> Floats:
    """By zone and group: the students whom the model places in a school."""
    return today.market.by_zone(today.market.demand.today_flows)
