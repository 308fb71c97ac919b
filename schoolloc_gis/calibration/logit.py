"""Maximum likelihood for a logit whose choices may be seen only in part.

A *situation* is a set of alternatives and the people who choose among them. What is counted is a
*cell*: a set of alternatives, such as all modes to one school, or the same for all of a zone's
groups. A *pool* is the cells over which one population spreads.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Bools, Floats, Ints, log_sum_by, sum_by

_MOST_STEPS = 100


@dataclass(frozen=True)
class Observations:
    """Alternatives, and how many chose each cell.

    Attributes:
        situation: By alternative.
        cell: By alternative.
        offset: By alternative: the log weight that does not depend on the parameters.
        features: By alternative and parameter.
        share: By situation: its share of its pool's people.
        pool: By cell.
        counts: By cell.
    """

    situation: Ints
    cell: Ints
    offset: Floats
    features: sparse.csr_array
    share: Floats
    pool: Ints
    counts: Floats


@dataclass(frozen=True)
class Fit:
    """The parameters, the information that the data holds on them, and the log-likelihood."""

    values: Floats
    information: Floats
    log_likelihood: float
    is_converged: bool

    def covariance(self, precision: Floats, is_free: Bools) -> Floats:
        """The covariance of the free parameters, with 0 for the others."""
        free = np.ix_(is_free, is_free)
        covariance = np.zeros_like(self.information)
        covariance[free] = np.linalg.inv((self.information + np.diag(precision))[free])
        return covariance


def cell_shares(data: Observations, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each alternative's share of its situation and of its cell, and each cell's log share."""
    logs = data.offset + data.features @ values
    logs -= log_sum_by(data.situation, logs, len(data.share))[data.situation]
    joint = logs + np.log(data.share)[data.situation]
    cell_logs = log_sum_by(data.cell, joint, len(data.counts))
    return np.exp(logs), np.exp(joint - cell_logs[data.cell]), cell_logs


def fit_logit(
    data: Observations, start: Floats, precision: Floats, is_free: Bools, tolerance: float = 1e-7
) -> Fit:
    """Maximise the log-likelihood less `precision` times half each square, by Fisher scoring."""
    values = start.copy()
    shares = cell_shares(data, start)

    def penalised(values: Floats, shares: tuple[Floats, Floats, Floats]) -> float:
        return float(data.counts @ shares[2] - precision @ values**2 / 2)

    for _ in range(_MOST_STEPS):
        gradient, information = derivatives(data, *shares)
        gradient -= precision * values
        step = np.zeros(len(values))
        step[is_free] = np.linalg.solve(
            (information + np.diag(precision + 1e-12 * np.diag(information)))[
                np.ix_(is_free, is_free)
            ],
            gradient[is_free],
        )
        if is_converged := bool(gradient @ step < tolerance):
            break
        before = penalised(values, shares)
        for length in 0.5 ** np.arange(30):
            trial = cell_shares(data, values + length * step)
            if penalised(values + length * step, trial) > before + 0.2 * length * (gradient @ step):
                values = values + length * step
                shares = trial
                break
        else:
            is_converged = bool(gradient @ step < 0.01)  # no step helps: as near as rounding allows
            break
    return Fit(values, information, float(data.counts @ shares[2]), is_converged)


def derivatives(
    data: Observations, of_situation: Floats, of_cell: Floats, cell_logs: Floats
) -> tuple[Floats, Floats]:
    """The gradient of the log-likelihood, and its expected information."""
    each = np.arange(len(data.cell))
    cells = len(data.counts)
    situations = len(data.share)
    usual = (
        sparse.csr_array((of_situation, (data.situation, each)), (situations, len(each)))
        @ data.features
    )
    chosen = sparse.csr_array((of_cell, (data.cell, each)), (cells, len(each))) @ data.features
    whose = sparse.csr_array((of_cell, (data.cell, data.situation)), (cells, situations))
    # A cell's score is `chosen - whose @ usual`, which is dense, so the square is multiplied out.
    gradient = data.counts @ chosen - (data.counts @ whose) @ usual
    expected = sparse.diags_array(
        sum_by(data.pool, data.counts, data.pool.max() + 1)[data.pool] * np.exp(cell_logs)
    )
    weighted = expected @ chosen
    usual = usual.toarray()
    cross = (whose.T @ weighted).T @ usual
    return gradient, (chosen.T @ weighted).toarray() - cross - cross.T + usual.T @ (
        (whose.T @ expected @ whose) @ usual
    )
