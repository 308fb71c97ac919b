"""The first layer of `local.py`: each school's constant and decay, and the pull of boundaries."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.calibration.pairs import Pairs

_CONSTANT_SPREAD = 3.0
_LONGEST_STEP = 1.0
_LONGEST_DECAY_STEP = 0.5
# Where the model expects far too few, Newton's step overshoots. So a pair weighs at least this
# share of its count.
_LEAST_WEIGHT = 0.3


class SchoolLayer(NamedTuple):
    """What is added to the log weights of the tastes.

    Attributes:
        constant: By site.
        decay: By site: what is added per unit of a pair's remoteness.
        pull: What is added for a zone's own school.
    """

    constant: Floats
    decay: Floats
    pull: float

    def shares(self, pairs: Pairs) -> Floats:
        """By pair: its share of its zone under this layer."""
        site = pairs.site
        logs = pairs.log_share + self.constant[site] + self.decay[site] * pairs.remoteness
        if self.pull:
            logs += np.where(pairs.is_zoned, self.pull, 0.0)
        # These logs cannot overflow, so this inner loop skips the slower guard of `shares_by`.
        weights = np.exp(logs)
        return weights / pairs.zone_sum(weights)


def fit_schools(pairs: Pairs, spread: float, known_pull: float | None, rounds: int) -> SchoolLayer:
    """Fit the layer to the counts.

    Args:
        pairs: The pairs and their counts.
        spread: Of the schools' decays around a common one. With 0, there is no decay at all.
        known_pull: The pull, or None to fit it.
        rounds: How often to take a Newton step for each school, and then for what they share.
    """
    constant = np.zeros(pairs.site_count)
    own_decay = np.zeros(pairs.site_count)
    common_decay = 0.0
    pull = known_pull or 0.0
    is_pull_free = known_pull is None and pairs.is_zoned.any()

    def current_shares() -> Floats:
        return SchoolLayer(constant, common_decay + own_decay, pull).shares(pairs)

    for _ in range(rounds):
        shares = current_shares()
        constant, own_decay = _step_each_school(pairs, shares, constant, own_decay, spread)
        if spread:
            common_decay += _shared_step(pairs, current_shares(), pairs.remoteness)
        if is_pull_free:
            if spread:
                shares = current_shares()
            pull = max(pull + _shared_step(pairs, shares, pairs.is_zoned.astype(float)), 0)
    return SchoolLayer(constant, common_decay + own_decay, pull)


def _step_each_school(
    pairs: Pairs, shares: Floats, constant: Floats, decay: Floats, spread: float
) -> tuple[Floats, Floats]:
    """By site: its constant and its own decay after a Newton step that ignores other schools."""
    expected = pairs.totals * shares
    miss = pairs.counts - expected
    weight = np.maximum(expected, _LEAST_WEIGHT * pairs.counts)
    slope = pairs.by_site(miss) - constant / _CONSTANT_SPREAD**2
    curvature = pairs.by_site(weight) + _CONSTANT_SPREAD**-2
    if spread:
        # Measured from the school's mean remoteness, the decay is independent of the constant.
        remoteness = pairs.remoteness
        mean = pairs.by_site(weight * remoteness) / curvature
        decay_slope = pairs.by_site(miss * remoteness) - decay / spread**2 - mean * slope
        decay_curvature = pairs.by_site(weight * remoteness**2) - curvature * mean**2 + spread**-2
        step = np.clip(decay_slope / decay_curvature, -_LONGEST_DECAY_STEP, _LONGEST_DECAY_STEP)
        decay = decay + step
        constant = constant - mean * step
    return constant + np.clip(slope / curvature, -_LONGEST_STEP, _LONGEST_STEP), decay


def _shared_step(pairs: Pairs, shares: Floats, feature: Floats) -> float:
    """The Newton step for one coefficient that multiplies a feature of every pair."""
    centred = feature - pairs.zone_sum(shares * feature)
    expected = pairs.totals * shares
    slope = ((pairs.counts - expected) * centred).sum()
    curvature = (expected * centred**2).sum() + 1
    return float(np.clip(slope / curvature, -_LONGEST_STEP, _LONGEST_STEP))
