"""Which students change school under a plan, from where to where, and how their trips change.

Those who follow to a receiving school, or into a merger, count for their own closed school. All
others who leave go where their zone now sends more.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from schoolloc_gis.arrays import Floats, Ints, ranks_within, ratio, sum_by
from schoolloc_gis.choice.links import find_followers
from schoolloc_gis.choice.logit import pair_layer
from schoolloc_gis.choice.market import MINUTES
from schoolloc_gis.search.cases import Outcome

LEAST_MOVERS = 0.5
"""A move of fewer students between two schools is left out of the table."""
_LEAST_FLOW = 1e-9  # students
_LEAST_LOST = 1e-5  # students
_LEAST_SHARE = 1e-6
_SHARING_ROUNDS = 50


class Movement(NamedTuple):
    """How a plan shifts students. Each matrix is by stream and site.

    A stream is a row (one group in one zone), or those of a row who follow from one closed school
    to one school that the plan names for it.

    Attributes:
        row: By stream: its row.
        before: The students today.
        lost: Those of them who no longer attend that school.
        destinations: The share of a stream's lost students who go to each school. It adds up to
            less than 1 where some leave the study's schools.
        minutes_before: The trip today.
        minutes: The trip under the plan.
    """

    row: Ints
    before: sparse.csr_array
    lost: sparse.csr_array
    destinations: sparse.csr_array
    minutes_before: sparse.csr_array
    minutes: sparse.csr_array


def trace_movement(outcome: Outcome) -> Movement:
    """Find who leaves each school under a plan, and where they go.

    Followers go to the schools named for them. The others go to the schools at which their row now
    has more students than today.
    """
    after, minutes = _by_row(outcome)
    rows = np.arange(after.shape[0])
    if outcome.before is outcome:
        nobody = sparse.csr_array(after.shape)
        return Movement(rows, after, nobody, nobody, minutes, minutes)
    before, minutes_before = _by_row(outcome.before)
    gained = (after - before).maximum(0)
    lost = (before - after).maximum(0)
    if not outcome.links.designated and not outcome.plan.mergers:
        return Movement(rows, before, lost, _destinations(lost, gained), minutes_before, minutes)

    row, source, target, students = _following(outcome, lost, gained)
    followed = sparse.csr_array((students, (row, source)), lost.shape)
    arrived = sparse.csr_array((students, (row, target)), lost.shape)
    lost = (lost - followed).maximum(0)
    gained = (gained - arrived).maximum(0)

    def with_streams(by_row: sparse.csr_array, site: Ints, values: Floats) -> sparse.csr_array:
        streams = sparse.csr_array((values, (np.arange(len(row)), site)), (len(row), lost.shape[1]))
        return sparse.vstack([by_row, streams], format="csr")

    return Movement(
        row=np.append(rows, row),
        before=with_streams((before - followed).maximum(0), source, students),
        lost=with_streams(lost, source, students),
        destinations=with_streams(_destinations(lost, gained), target, np.ones(len(row))),
        minutes_before=with_streams(minutes_before, source, _at(minutes_before, row, source)),
        minutes=with_streams(minutes, target, _at(minutes, row, target)),
    )


def _destinations(lost: sparse.csr_array, gained: sparse.csr_array) -> sparse.csr_array:
    moving = np.maximum(lost.sum(axis=1), gained.sum(axis=1))
    return sparse.diags_array(ratio(1.0, moving, 0.0)) @ gained


def _following(
    outcome: Outcome, lost: sparse.csr_array, gained: sparse.csr_array
) -> tuple[Ints, Ints, Ints, Floats]:
    """Those who go to a school that the plan names for theirs: row, from, to and how many."""
    plan = outcome.links
    hosts = plan.designated | {site: [host] for site, host in plan.mergers.items()}
    links = np.array([(site, host) for site, own in hosts.items() for host in own])
    shares = np.array([1.0 if site in plan.mergers else plan.shares[site] for site in links[:, 0]])
    leaving = sparse.coo_array(lost.tocsc()[:, links[:, 0]])
    row = leaving.row.astype(np.int64)
    source, target = links[leaving.col].T
    willing = leaving.data * shares[leaving.col]

    # Moves are net, so no more arrive than a school gains. Only a merger takes all who come.
    arriving = _at(gained, row, target)
    if plan.designated:
        is_assumed = outcome.study.sites.has_assumed_seats
        followers, _ = find_followers(outcome.market, plan, outcome.layout, is_assumed)
        seated = _as_matrix(outcome, followers)
        is_merged = np.isin(target, list(plan.mergers.values()))
        arriving = np.where(is_merged, arriving, np.minimum(arriving, _at(seated, row, target)))

    def total_at(site: Ints) -> Callable[[Floats], Floats]:
        key = np.unique(row * lost.shape[1] + site, return_inverse=True)[1]
        return lambda values: sum_by(key, values, len(key))[key]

    # Closed schools that share a host share its arrivals, and none sends more than are willing.
    at_source = total_at(source)
    at_target = total_at(target)
    claim = willing
    for _ in range(_SHARING_ROUNDS):
        let_in = ratio(arriving, at_target(claim), 0.0)
        claim = willing / np.maximum(at_source(let_in), 1)
    students = claim * np.minimum(let_in, ratio(arriving, at_target(claim), 0.0))
    is_any = students > 0
    return row[is_any], source[is_any], target[is_any], students[is_any]


def _at(matrix: sparse.csr_array, row: Ints, site: Ints) -> Floats:
    # With no positions, scipy gives a sparse array in place of a dense one.
    return matrix[row, site] if len(row) else np.zeros(0)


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
    lost = movement.lost.multiply(movement.lost > _LEAST_LOST)
    shares = movement.destinations.multiply(movement.destinations > _LEAST_SHARE)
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
    # A changed school's moves out are ranked apart from its moves in.
    owner = np.where(is_changed[source], source, target)
    ranked_together = np.where(is_changed[source], 2 * owner + 1, 2 * owner)
    return pd.DataFrame(
        {
            "from_site": ids[source],
            "to_site": ids[target],
            "students": students,
            "minutes_before": mean(lost.multiply(movement.minutes_before).T @ shares),
            "minutes": mean(lost.T @ shares.multiply(movement.minutes)),
            "rank": ranks_within(ranked_together, np.arange(len(owner))) + 1,
        }
    )


def _by_row(outcome: Outcome) -> tuple[sparse.csr_array, sparse.csr_array]:
    """From each group in each zone to each site: the students, and their minutes."""
    minutes = pair_layer(outcome.market, outcome.layout, MINUTES)
    return _as_matrix(outcome, outcome.group_flows), _as_matrix(outcome, minutes)


def _as_matrix(outcome: Outcome, values: Floats) -> sparse.csr_array:
    """Values by group and pair as a matrix by row and site, wherever any students go."""
    market = outcome.market
    flows = outcome.group_flows
    group, pair = np.nonzero(flows > _LEAST_FLOW)
    places = market.pair_zone[pair] * len(flows) + group, market.pair_site[pair]
    return sparse.csr_array(
        (values[group, pair], places), (market.students.size, market.site_count)
    )
