"""Which students change school under a plan, from where to where, and how their trips change."""

import numpy as np
import pandas as pd
from scipy import sparse

from schoolloc_gis.arrays import Floats, ranks_within, ratio
from schoolloc_gis.choice.logit import pair_layer
from schoolloc_gis.choice.market import MINUTES
from schoolloc_gis.search.cases import Outcome

LEAST_MOVERS = 0.5


def move_table(outcome: Outcome) -> pd.DataFrame:
    """One row for each two schools between which students move, if the plan changes either.

    Those who leave a school go where their zone and group now send more. The largest move comes
    first, and `rank` counts a changed school's moves from 1.
    """
    is_changed = outcome.layout != outcome.problem.today
    (before, was_minutes) = _by_row(outcome.before)
    (after, minutes) = _by_row(outcome)
    gained = (after - before).maximum(0)
    lost = (before - after).maximum(0)
    moving = np.maximum(lost.sum(axis=1), gained.sum(axis=1))
    shares = sparse.diags_array(ratio(1.0, moving, 0.0)) @ gained
    # Nearly all of a country's flows change a little, and multiplying them all would take minutes.
    lost, shares = (each.multiply(each > least) for each, least in ((lost, 1e-5), (shares, 1e-6)))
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
            "minutes_before": mean(lost.multiply(was_minutes).T @ shares),
            "minutes": mean(lost.T @ shares.multiply(minutes)),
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
