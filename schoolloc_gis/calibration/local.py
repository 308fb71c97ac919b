"""What the flows show beyond tastes: how far each school draws, and which schools a zone favours.

Three layers go on top of the tastes. Each is shrunk by as much as cross-validation finds best.

1. Each school gets a constant and a distance decay, and a zone's own school gets a pull.
2. Each pair's share is multiplied by the school's counted over expected students in zones nearby.
3. Each zone's shares are blended with its own counts.

A school keeps these effects when it is resized, and a new school is like those around it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from schoolloc_gis.arrays import TINY, Floats, Ints
from schoolloc_gis.calibration.pairs import Pairs
from schoolloc_gis.calibration.school_layer import fit_schools
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.study.model import PairValues

# The candidates that cross-validation chooses among.
_DECAY_SPREADS = (0.0, 0.15, 0.5, 1.5)
_BANDWIDTHS = (0.7, 1.0, 1.5, 2.5, 4.0)  # times the distance to the third nearest zone
_NEARBY_PRIORS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)  # students
_OWN_PRIORS = np.geomspace(1, 3_000, 22)  # students

_ROUNDS = 30
_WORTHWHILE = 3.0  # in log-likelihood: a layer that gains less is left out
_NEIGHBOURS = 16
_FEWEST_ZONES = 5  # with fewer counted zones, layer 2 is left out
_MOST_HIDDEN = 10  # published flows are taken to hide no count above this
_LEAST_CONSTANT = 0.02  # in log weight: a pair's constant that is smaller is not kept
_LARGEST_CONSTANT = 12.0


@dataclass(frozen=True)
class LocalFit:
    """The fitted layers, as log weights.

    Attributes:
        pairs: The pairs that they were fitted to.
        decay: By site: its distance decay.
        pull: What a zone's own school gains.
        constants: By pair: what layers 2 and 3 add.
        shares: By pair: its share of its zone under all three layers.
        choices: What cross-validation chose, for fit.json. None marks a layer that is left out.
    """

    pairs: Pairs
    decay: Floats
    pull: float
    constants: Floats
    shares: Floats
    choices: dict[str, float | None]

    @property
    def flow_shares(self) -> PairValues:
        """The shares, with their zones and sites."""
        return PairValues(self.pairs.zone, self.pairs.site, self.shares)

    def pair_constants(self, scale: float) -> PairValues | None:
        """The constants that are large enough to keep, as utilities under a logit scale."""
        is_kept = np.abs(self.constants) > _LEAST_CONSTANT
        if not is_kept.any():
            return None
        utility = (self.constants[is_kept] / scale).round(3)
        return PairValues(self.pairs.zone[is_kept], self.pairs.site[is_kept], utility)


class _Smoothed(NamedTuple):
    """Layer 2: the `shares` by pair, and the `bandwidth` and `prior` that gave them."""

    shares: Floats
    bandwidth: float | None = None
    prior: float | None = None


def fit_local(pairs: Pairs, xy: Floats, seed: int, pull: float | None) -> LocalFit:
    """Fit the three layers.

    Args:
        pairs: The pairs and their counts.
        xy: By zone and axis: its position in metres, or NaN.
        seed: Splits the zones for cross-validation.
        pull: What a zone's own school gains in log weight, or None to fit it.
    """
    spread = _best_decay_spread(pairs, seed, pull)
    layer = fit_schools(pairs, spread, pull, _ROUNDS)
    first_shares = layer.shares(pairs)
    smoothed = _follow_neighbours(pairs, first_shares, xy)
    shares, own_prior = _blend_with_counts(pairs, smoothed.shares)
    # Where the first layer expects next to nobody, this ratio says little and can be huge.
    log_ratio = np.log(np.maximum(shares, TINY) / np.maximum(first_shares, TINY))
    constants = np.clip(log_ratio, -_LARGEST_CONSTANT, _LARGEST_CONSTANT)
    choices = {
        "decay_spread": spread,
        "bandwidth": smoothed.bandwidth,
        "nearby_prior": smoothed.prior,
        "own_prior": own_prior,
    }
    return LocalFit(pairs, layer.decay, layer.pull, constants, shares, choices)


def _best_decay_spread(pairs: Pairs, seed: int, pull: float | None) -> float:
    """The spread under which a fit to each half of the zones best predicts the other half."""
    is_first_half = np.random.default_rng(seed).random(pairs.zone_count) < 0.5
    first = pairs.only(is_first_half)
    second = pairs.only(~is_first_half)

    def validate(spread: float) -> float:
        score = 0.0
        for training, test in ((second, first), (first, second)):
            layer = fit_schools(training, spread, pull, _ROUNDS // 2)
            score += test.log_likelihood(layer.shares(test))
        return score - _WORTHWHILE if spread else score

    return _DECAY_SPREADS[int(np.argmax(map_in_threads(validate, _DECAY_SPREADS)))]


def _follow_neighbours(pairs: Pairs, shares: Floats, xy: Floats) -> _Smoothed:
    """Layer 2. A zone is not its own neighbour, so its counts are a fair test of each candidate."""
    best = _Smoothed(shares)
    counted_zones = np.unique(pairs.zone[pairs.totals > 0])
    if len(counted_zones) < _FEWEST_ZONES or np.isnan(xy).any():
        return best
    shape = (pairs.zone_count, pairs.site_count)
    counts = sparse.csr_array((pairs.counts, (pairs.zone, pairs.site)), shape)
    expected = sparse.csr_array((pairs.totals * shares, (pairs.zone, pairs.site)), shape)
    zone, neighbour, distance = _neighbours(xy, counted_zones)
    best_score = pairs.log_likelihood(shares) + _WORTHWHILE
    for bandwidth in _BANDWIDTHS:
        gaussian = np.exp(-2 * (distance / bandwidth) ** 2)
        weights = sparse.csr_array((gaussian, (zone, neighbour)), (len(xy), len(xy)))
        counts_nearby = _at_pairs(weights @ counts, pairs)
        expected_nearby = _at_pairs(weights @ expected, pairs)
        for prior in _NEARBY_PRIORS:
            trial = shares * (counts_nearby + prior) / (expected_nearby + prior)
            trial /= pairs.zone_sum(trial)
            score = pairs.log_likelihood(trial)
            if score > best_score:
                best_score = score
                best = _Smoothed(trial, bandwidth, prior)
    return best


def _neighbours(xy: Floats, counted_zones: Ints) -> tuple[Ints, Ints, Floats]:
    """For each zone and each counted zone near it: the zone, the neighbour, and their distance.

    Zones are small in towns and large in the country. So a distance is a multiple of that to the
    zone's third nearest neighbour.
    """
    metres, found = KDTree(xy[counted_zones]).query(xy, min(_NEIGHBOURS + 1, len(counted_zones)))
    neighbour = counted_zones[found]
    zone = np.broadcast_to(np.arange(len(xy))[:, None], neighbour.shape)
    is_other = zone != neighbour
    third_nearest = np.sort(np.where(is_other, metres, np.inf), axis=1)[:, 2]
    distance = metres / np.maximum(third_nearest, 1.0)[:, None]
    return zone[is_other], neighbour[is_other], distance[is_other]


def _at_pairs(table: sparse.csr_array, pairs: Pairs) -> Floats:
    """By pair: its value in a table by zone and site."""
    table.sort_indices()
    return np.asarray(table[pairs.zone, pairs.site]).ravel()


def _blend_with_counts(pairs: Pairs, shares: Floats) -> tuple[Floats, float | None]:
    """Layer 3, and its prior: the number of students that the shares so far count as.

    The best prior is the one that best predicts each student from all the others in the zone.
    """
    left_out = np.minimum(pairs.counts, 1)
    other_counts = pairs.counts - left_out
    other_totals = pairs.totals - left_out
    # Flows that hide small counts never show a pair with one student, which favours too weak a
    # prior. So the prior is at least the smallest count.
    weakest = min(pairs.counts[pairs.counts > 0].min(), _MOST_HIDDEN)
    priors = _OWN_PRIORS[weakest <= _OWN_PRIORS]
    scores = [
        pairs.log_likelihood((other_counts + prior * shares) / (other_totals + prior))
        for prior in priors
    ]
    if max(scores) < pairs.log_likelihood(shares) + _WORTHWHILE:
        return shares, None
    prior = float(priors[np.argmax(scores)])
    return (pairs.counts + prior * shares) / (pairs.totals + prior), prior
