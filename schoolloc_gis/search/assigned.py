"""Scoring a plan whose flows are given, and are not its equilibrium's."""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio, run_keys, sum_by
from schoolloc_gis.choice import market as layers
from schoolloc_gis.choice.equilibrium import make_equilibrium, size_label
from schoolloc_gis.choice.flows import pair_layer
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import Score, judge, read_metrics


def score_flows(
    problem: Problem, layout: Ints, flows: Floats, welfare: Floats, outside: float
) -> Score:
    """Score a plan from what happens under it.

    Args:
        problem: The problem.
        layout: Each site's option.
        flows: Students by group and pair.
        welfare: By zone and group.
        outside: The students who attend no school in the study.
    """
    market = problem.market
    state = make_equilibrium(problem.market)
    zone = run_keys(market.pair_start)
    zones = len(market.students)
    by_group = np.array([sum_by(market.pair_site, row, len(layout)) for row in flows])
    state.enrolment[:] = by_group.sum(axis=0)
    state.majority[:] = by_group.argmax(axis=0)
    for site in np.flatnonzero(layout):
        filled = min(state.enrolment[site], market.capacity[site, layout[site]])
        state.size_label[site] = size_label(market.label_capacity, filled)
    minutes, subsidy, over_limit = (
        (flows * pair_layer(market, layout, layer)).sum(axis=0)
        for layer in (layers.MINUTES, layers.SUBSIDY, layers.OVER_LIMIT)
    )
    state.zone_minutes[:] = ratio(
        sum_by(zone, minutes, zones), sum_by(zone, flows.sum(axis=0), zones)
    )
    staying = np.minimum(flows, market.today_flows).sum()
    state.totals[:] = flows.sum(), minutes.sum(), subsidy.sum(), over_limit.sum(), staying, outside
    state.welfare[:] = np.where(
        np.isnan(state.zone_minutes)[:, None] & np.isinf(market.outside), np.nan, welfare
    )
    metrics = np.zeros(metric.METRIC_COUNT)
    read_metrics(problem, layout, state, metrics)
    return judge(problem, layout, state, metrics, settled=True)
