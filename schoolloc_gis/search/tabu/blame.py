"""Which of a layout's changes are likeliest to be why it breaks a rule."""

import numpy as np

from schoolloc_gis.arrays import Ints, ratio, sum_by
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.rules import RULES
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.study.site_options import chosen

_GROWTH_BLAME = 1e-3  # more seats seldom break a rule, and often keep one


def changes_to_blame(problem: Problem, score: Score) -> Ints:
    """The changed sites that may stay as they are today, the likeliest first.

    A site is blamed by how many of its students today live where a rule is broken, or beside the
    students of a school that breaks one.
    """
    market = problem.market
    zone = market.pair_zone
    flows = market.demand.today_flows.sum(axis=0)
    is_offending_zone = np.zeros(market.zone_count, bool)
    is_offending_site = np.zeros(market.site_count, bool)
    for rule in RULES:
        if rule.offenders and score.metrics[rule.metric] > problem.limit[rule.metric]:
            offenders = is_offending_zone if rule.offenders_are == "zones" else is_offending_site
            offenders |= rule.offenders(problem, score)
    at_offenders = sum_by(zone, flows * is_offending_site[market.pair_site], market.zone_count)
    by_zone = is_offending_zone + ratio(at_offenders, market.students.sum(axis=1), 0.0)
    blame = sum_by(market.pair_site, flows * by_zone[zone], market.site_count)
    capacity = market.schools.capacity
    has_grown = chosen(capacity, score.layout) > chosen(capacity, problem.today)
    blame[has_grown] *= _GROWTH_BLAME
    changed = np.flatnonzero(
        (score.layout != problem.today) & chosen(problem.allowed, problem.today)
    )
    return changed[np.argsort(-blame[changed].round(6), kind="stable")]
