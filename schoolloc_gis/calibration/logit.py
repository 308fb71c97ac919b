"""Maximum likelihood for a logit whose choices may be seen only in part.

A *situation* is a set of alternatives and the people who choose among them. What is counted is a
*cell*: a set of alternatives, such as all modes to one school, or the same for all of a zone's
groups. A *pool* is the cells over which one population spreads.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Bools, Floats, Ints, log_sum_by, sum_by

_MOST_STEPS = 100
_MOST_HALVINGS = 30
_SUFFICIENT_GAIN = 0.2  # the share of its predicted gain that a step must achieve (Armijo's rule)
_ROUNDING_GAIN = 0.01  # a predicted gain below this may be lost in rounding error
_RIDGE = 1e-12  # keeps the information invertible


@dataclass(frozen=True)
class Observations:
    """Alternatives, and how many chose each cell.

    Attributes:
        situation: By alternative: its situation.
        cell: By alternative: its cell.
        offset: By alternative: the log weight that does not depend on the parameters.
        features: By alternative and parameter: what the parameter multiplies.
        share: By situation: its share of its pool's people.
        pool: By cell: its pool.
        counts: By cell: how many chose it.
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
    """The result of `fit_logit`.

    Attributes:
        values: By parameter: its estimate.
        information: By parameter and parameter: the Fisher information, without the prior.
        log_likelihood: Of the counts, without the prior.
        is_converged: Whether the maximum was reached.
    """

    values: Floats
    information: Floats
    log_likelihood: float
    is_converged: bool

    def covariance(self, precision: Floats, is_free: Bools) -> Floats:
        """By parameter and parameter: the covariance of the estimates, or 0 for one that is held.

        Args:
            precision: By parameter: that of its prior.
            is_free: By parameter: whether it was estimated.
        """
        free = np.ix_(is_free, is_free)
        covariance = np.zeros_like(self.information)
        covariance[free] = np.linalg.inv((self.information + np.diag(precision))[free])
        return covariance


class Shares(NamedTuple):
    """What the logit predicts.

    Attributes:
        of_situation: By alternative: its share of its situation.
        of_cell: By alternative: its share of its cell.
        cell_logs: By cell: the log of its share of its pool.
    """

    of_situation: Floats
    of_cell: Floats
    cell_logs: Floats


def cell_shares(data: Observations, values: Floats) -> Shares:
    """What the logit predicts, given a value for each parameter."""
    logs = data.offset + data.features @ values
    logs -= log_sum_by(data.situation, logs, len(data.share))[data.situation]
    of_pool = logs + np.log(data.share)[data.situation]
    cell_logs = log_sum_by(data.cell, of_pool, len(data.counts))
    return Shares(np.exp(logs), np.exp(of_pool - cell_logs[data.cell]), cell_logs)


def fit_logit(
    data: Observations, start: Floats, precision: Floats, is_free: Bools, tolerance: float = 1e-7
) -> Fit:
    """Maximise the log-likelihood under normal priors around 0, by Fisher scoring.

    Args:
        data: The alternatives, and how many chose each cell.
        start: By parameter: its first value.
        precision: By parameter: that of its prior, or 0 for none.
        is_free: By parameter: whether it may move.
        tolerance: The fit ends when the gradient predicts a smaller gain from the next step.
    """
    values = start.copy()
    shares = cell_shares(data, start)
    is_converged = False
    for _ in range(_MOST_STEPS):
        gradient, information = derivatives(data, shares)
        gradient -= precision * values
        curvature = information + np.diag(precision + _RIDGE * np.diag(information))
        step = np.zeros(len(values))
        step[is_free] = np.linalg.solve(curvature[np.ix_(is_free, is_free)], gradient[is_free])
        gain = float(gradient @ step)
        if gain < tolerance:
            is_converged = True
            break
        moved = _line_search(data, precision, values, shares, step, gain)
        if moved is None:
            is_converged = gain < _ROUNDING_GAIN
            break
        values, shares = moved
    return Fit(values, information, float(data.counts @ shares.cell_logs), is_converged)


def _line_search(
    data: Observations, precision: Floats, values: Floats, shares: Shares, step: Floats, gain: float
) -> tuple[Floats, Shares] | None:
    """Halve a step until it gains enough. Gives the new values and shares, or None if none does."""

    def log_posterior(values: Floats, shares: Shares) -> float:
        return float(data.counts @ shares.cell_logs - precision @ values**2 / 2)

    before = log_posterior(values, shares)
    for length in 0.5 ** np.arange(_MOST_HALVINGS):
        trial = values + length * step
        trial_shares = cell_shares(data, trial)
        if log_posterior(trial, trial_shares) > before + _SUFFICIENT_GAIN * length * gain:
            return trial, trial_shares
    return None


def derivatives(data: Observations, shares: Shares) -> tuple[Floats, Floats]:
    """The log-likelihood's gradient by parameter, and its information by parameter and parameter.

    Args:
        data: The alternatives, and how many chose each cell.
        shares: What the logit predicts at the values in question.
    """
    cell_count = len(data.counts)
    situation_count = len(data.share)
    situation_mean = _mean_features(data, data.situation, shares.of_situation, situation_count)
    cell_mean = _mean_features(data, data.cell, shares.of_cell, cell_count)
    # By cell and situation: the share of the cell's people who are in the situation.
    mixture = sparse.csr_array(
        (shares.of_cell, (data.cell, data.situation)), (cell_count, situation_count)
    )
    # A cell's score is `cell_mean - mixture @ situation_mean`. That table would be dense, so its
    # sum and its square are multiplied out.
    gradient = data.counts @ cell_mean - (data.counts @ mixture) @ situation_mean
    pool_counts = sum_by(data.pool, data.counts, data.pool.max() + 1)
    expected = sparse.diags_array(pool_counts[data.pool] * np.exp(shares.cell_logs))
    weighted = expected @ cell_mean
    dense_mean = situation_mean.toarray()
    of_cells = (cell_mean.T @ weighted).toarray()
    cross = (mixture.T @ weighted).T @ dense_mean
    of_situations = dense_mean.T @ ((mixture.T @ expected @ mixture) @ dense_mean)
    return gradient, of_cells - cross - cross.T + of_situations


def _mean_features(data: Observations, keys: Ints, shares: Floats, count: int) -> sparse.csr_array:
    """By key and parameter: the mean feature. `keys` and `shares` are by alternative."""
    alternatives = np.arange(len(keys))
    return sparse.csr_array((shares, (keys, alternatives)), (count, len(keys))) @ data.features
