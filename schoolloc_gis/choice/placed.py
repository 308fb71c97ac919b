"""Figures for students who were placed by something other than their own choice."""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, run_starts
from schoolloc_gis.choice.admission import admitted_pairs
from schoolloc_gis.choice.equilibrium import add_up_levels, add_up_trips, size_label
from schoolloc_gis.choice.market import Market
from schoolloc_gis.choice.state import Equilibrium, Flows, make_equilibrium
from schoolloc_gis.choice.welfare import add_up_welfare


def state_of_flows(
    market: Market, layout: Ints, flows: Floats, labelled: Equilibrium | None = None
) -> Equilibrium:
    """Add up given flows, in the same way as an equilibrium's.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        flows: Students by group and pair. The rest of a row attends no school in the study.
        labelled: The solve whose pressures and labels apply. Without it, the flows give the labels.
    """
    state = make_equilibrium(market)
    by_group = market.by_site(flows)
    state.enrolment[:] = by_group.sum(axis=1)
    state.zoned[:] = admitted_pairs(market, layout)[1]
    if labelled is None:
        state.majority[:] = by_group.argmax(axis=1)
        for site in np.flatnonzero(layout):
            seated = min(state.enrolment[site], market.schools.capacity[site, layout[site]])
            state.size_label[site] = size_label(market.labels.capacity, seated)
    else:
        state = state._replace(
            pressure=labelled.pressure,
            size_label=labelled.size_label,
            majority=labelled.majority,
            flips=labelled.flips,
        )
    by_row = _by_row(market, flows)
    add_up_trips(market, layout, by_row, state)
    add_up_levels(market, by_row, state)
    add_up_welfare(market, layout, by_row, state)
    return state


def _by_row(market: Market, flows: Floats) -> Flows:
    group, pair = np.nonzero(flows)
    row = market.pair_zone[pair] * len(flows) + group
    order = np.argsort(row, kind="stable")
    unplaced = np.maximum(market.students - market.by_zone(flows), 0)
    return Flows(
        row_start=run_starts(row[order], market.students.size).astype(np.uint64),
        pair=pair[order].astype(np.uint32),
        students=flows[group, pair][order],
        outside=(unplaced * np.isfinite(market.demand.outside)).ravel(),
    )
