"""Which students change school under a plan, from where to where, and how their trips change."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from schoolloc_gis.arrays import Floats, ranks_within, ratio
from schoolloc_gis.choice.logit import pair_layer
from schoolloc_gis.choice.market import MINUTES
from schoolloc_gis.search.cases import Outcome

LEAST_MOVERS = 0.5


class Movement(NamedTuple):
    """How a plan shifts students. Each matrix is by row (one group in one zone) and site.

    Attributes:
        before: The students today.
        lost: Those of them who no longer attend that school.
        destinations: The share of a row's lost students who go to each school. It adds up to less
            than 1 where some leave the study's schools.
        minutes_before: The trip today.
        minutes: The trip under the plan.
    """

    before: sparse.csr_array
    lost: sparse.csr_array
    destinations: sparse.csr_array
    minutes_before: sparse.csr_array
    minutes: sparse.csr_array


def trace_movement(outcome: Outcome) -> Movement:
    """Those who leave a school go where their zone and group now send more."""
    after, minutes = _by_row(outcome)
    if outcome.before is outcome:
        nobody = sparse.csr_array(after.shape)
        return Movement(after, nobody, nobody, minutes, minutes)
    before, minutes_before = _by_row(outcome.before)
    gained = (after - before).maximum(0)
    lost = (before - after).maximum(0)
    moving = np.maximum(lost.sum(axis=1), gained.sum(axis=1))
    destinations = sparse.diags_array(ratio(1.0, moving, 0.0)) @ gained
    return Movement(before, lost, destinations, minutes_before, minutes)


def move_table(outcome: Outcome, movement: Movement | None = None) -> pd.DataFrame:
    """One row for each two schools between which students move, if the plan changes either.

    The largest move comes first, and `rank` counts a changed school's moves from 1.

    Args:
        outcome: The solved plan.
        movement: Its `trace_movement`, if that is at hand.
    """
    is_changed = outcome.layout != outcome.problem.today
    movement = movement or trace_movement(outcome)
    # Nearly all of a country's flows change a little, and multiplying them all would take minutes.
    lost = movement.lost.multiply(movement.lost > 1e-5)
    shares = movement.destinations.multiply(movement.destinations > 1e-6)
    movers = sparse.coo_array(lost.T @ shares)
    kept = (movers.data >= LEAST_MOVERS) & (is_changed[movers.row] | is_changed[movers.col])
    source = movers.row[kept]
    target = movers.col[kept]
    students = movers.data[kept]
    order = np.lexsort((target, source, -students.round(9)))
    source = source[order]
    target = target[order]
    students = students[order]

    def mean(total: sparse.sparray) -> Floats:
        return sparse.csr_array(total)[source, target] / students if len(students) else students

    ids = np.array(outcome.study.sites.ids, object)
    owner = np.where(is_changed[source], source, target)
    return pd.DataFrame(
        {
            "from_site": ids[source],
            "to_site": ids[target],
            "students": students,
            "minutes_before": mean(lost.multiply(movement.minutes_before).T @ shares),
            "minutes": mean(lost.T @ shares.multiply(movement.minutes)),
            "rank": ranks_within(2 * owner + is_changed[source], np.arange(len(owner))) + 1,
        }
    )


def _by_row(outcome: Outcome) -> tuple[sparse.csr_array, sparse.csr_array]:
    """From each group in each zone to each site: the students, and their minutes."""
    market = outcome.market
    flows = outcome.group_flows
    layout = outcome.layout
    group, pair = np.nonzero(flows > 1e-9)
    places = market.pair_zone[pair] * len(flows) + group, market.pair_site[pair]
    students, minutes = (
        sparse.csr_array((values[group, pair], places), (market.students.size, len(layout)))
        for values in (flows, pair_layer(market, layout, MINUTES))
    )
    return students, minutes
