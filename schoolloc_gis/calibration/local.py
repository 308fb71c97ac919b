"""What the flows show beyond tastes: each school's reach, and each zone's own leanings.

Three layers go on top of the model's trips, each shrunk by as much as cross-validation finds best:

1. a constant and a distance decay for each school, and any pull of a zone's own school;
2. for each pair, the counted over the expected students in the zones nearby;
3. the same for the zone itself.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from schoolloc_gis.arrays import (
    Bools,
    Floats,
    Ints,
    log_sum_by,
    ranks_within,
    ratio,
    sum_by,
)
from schoolloc_gis.choice.market import LOG_WEIGHT, build_market
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.study.affinity import remoteness
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.observed import ObservedFlows
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import chosen, list_options
from schoolloc_gis.study.travel_table import TravelMatrix

_DECAY_SPREADS = (0.0, 0.15, 0.5, 1.5)
_BANDWIDTHS = (0.7, 1.0, 1.5, 2.5, 4.0)  # times the distance to the third nearest zone
_NEARBY_PRIORS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)  # students
_OWN_PRIORS = np.geomspace(1, 3_000, 22)  # students
_NEIGHBOURS = 16
_LEAST_SHARE = 1e-6
_KEPT_SCHOOLS = 30
_ROUNDS = 30
_CONSTANT_SPREAD = 3.0
_WORTHWHILE = 3.0  # in log-likelihood: a layer that gains less is left out
_LEAST_CONSTANT = 0.02
_STRAY = 1e-4  # the share of students who go anywhere at all, so that one of them decides nothing


class SchoolLayer(NamedTuple):
    """Layer 1: a `constant` and a `decay` by site, and the `pull` of a zone's own school."""

    constant: Floats
    decay: Floats
    pull: float


@dataclass(frozen=True)
class Pairs:
    """The pairs of zone and open school that matter, by zone.

    Attributes:
        zone: By pair.
        site: By pair.
        log_share: Its share of the zone under the tastes alone.
        remoteness: What the school's decay multiplies.
        is_zoned: Whether it is the zone's own school.
        counts: The students counted.
        shape: The numbers of zones and of sites.
    """

    zone: Ints
    site: Ints
    log_share: Floats
    remoteness: Floats
    is_zoned: Bools
    counts: Floats
    shape: tuple[int, int]

    def only(self, zones: Bools) -> "Pairs":
        """The pairs of only some zones."""
        kept = zones[self.zone]
        columns = ("zone", "site", "log_share", "remoteness", "is_zoned", "counts")
        return replace(self, **{name: getattr(self, name)[kept] for name in columns})

    def shares(self, layer: "SchoolLayer") -> Floats:
        """Each pair's share of its zone, under the first layer."""
        logs = self.log_share + layer.constant[self.site] + layer.decay[self.site] * self.remoteness
        weights = np.exp(logs + layer.pull * self.is_zoned if layer.pull else logs)
        return weights / sum_by(self.zone, weights, self.shape[0])[self.zone]

    @property
    def totals(self) -> Floats:
        """By pair: the students counted in its zone."""
        return sum_by(self.zone, self.counts, self.shape[0])[self.zone]

    def log_likelihood(self, shares: Floats) -> float:
        """Of the counts, under some shares."""
        seen = self.counts > 0
        return float((self.counts[seen] * np.log(shares[seen] + _STRAY / _KEPT_SCHOOLS)).sum())


@dataclass(frozen=True)
class LocalFit:
    """The layers, in utility times the logit scale.

    Attributes:
        decay: By site.
        pull: Of a zone's own school.
        constants: By pair: layers 2 and 3.
        shares: By pair: what all of them predict.
        choices: What cross-validation chose, for fit.json.
    """

    decay: Floats
    pull: float
    constants: Floats
    shares: Floats
    choices: dict[str, Any]

    def pair_values(self, pairs: Pairs, scale: float) -> PairValues | None:
        """The constants that are large enough to keep, as utilities."""
        kept = np.abs(self.constants) > _LEAST_CONSTANT
        values = (self.constants[kept] / scale).round(3)
        return PairValues(pairs.zone[kept], pairs.site[kept], values) if kept.any() else None


def list_pairs(study: Study, matrix: TravelMatrix, observed: ObservedFlows) -> Pairs:
    """Each zone's likelier schools under a study's tastes, and all that its students attend."""
    options = list_options(study)
    (zones, groups) = study.zones.students.shape
    market = build_market(study, options, matrix, Scenario(), study.zones.students)
    is_open = np.flatnonzero(options.today[market.pair_site] > 0)
    zone = market.pair_zone[is_open]
    site = market.pair_site[is_open].astype(np.int64)
    logs = (
        market.trips[LOG_WEIGHT, 0][:, is_open]
        + chosen(market.schools.utility, options.today).T[:, site]
    )
    mixture = ratio(market.students, market.students.sum(axis=1, keepdims=True), 1 / groups)
    shares = sum(
        mixture[zone, h] * np.exp(own - log_sum_by(zone, own, zones)[zone])
        for h, own in enumerate(logs)
    )
    counts = PairValues(observed.zone, observed.site, observed.students).at(zone, site)
    kept = (counts > 0) | (shares > _LEAST_SHARE)
    few = np.bincount(zone[kept], minlength=zones)[zone] < _KEPT_SCHOOLS
    kept[few] |= ranks_within(zone[few], -np.asarray(shares)[few]) < _KEPT_SCHOOLS
    zone = zone[kept]
    site = site[kept]
    first = np.flatnonzero(np.diff(matrix.zone * len(options.today) + matrix.site, prepend=-1))
    far = PairValues(matrix.zone[first], matrix.site[first], remoteness(matrix)[first])
    return Pairs(
        zone,
        site,
        np.log(np.maximum(np.asarray(shares)[kept], 1e-200)),
        far.at(zone, site),
        np.zeros(len(zone), bool) if study.zoned_site is None else study.zoned_site[zone] == site,
        counts[kept],
        (zones, len(options.today)),
    )


def fit_local(pairs: Pairs, xy: Floats, seed: int, pull: float | None) -> LocalFit:
    """Fit the layers to the counts. `xy` places the zones, and `pull` is None to fit that too."""
    half = np.random.default_rng(seed).random(pairs.shape[0]) < 0.5
    halves = pairs.only(half), pairs.only(~half)

    def validated(spread: float) -> float:
        fits = [_fit_schools(part, spread, pull, _ROUNDS // 2) for part in halves[::-1]]
        score = sum(
            part.log_likelihood(part.shares(fit)) for part, fit in zip(halves, fits, strict=True)
        )
        return score - _WORTHWHILE * (spread > 0)

    spread = _DECAY_SPREADS[int(np.argmax(map_in_threads(validated, _DECAY_SPREADS)))]
    layer = _fit_schools(pairs, spread, pull, _ROUNDS)
    modelled = pairs.shares(layer)
    nearby, bandwidth, nearby_prior = _share_with_neighbours(pairs, modelled, xy)
    shares, own_prior = _add_own_counts(pairs, nearby)
    choices = {
        "decay_spread": spread,
        "bandwidth": bandwidth,
        "nearby_prior": nearby_prior,
        "own_prior": own_prior,
    }
    # Where even the counted students hardly came, the ratio says little and would run away.
    constants = np.clip(np.log(np.maximum(shares, 1e-300) / np.maximum(modelled, 1e-300)), -12, 12)
    return LocalFit(layer.decay, layer.pull, constants, shares, choices)


def _fit_schools(pairs: Pairs, spread: float, pull: float | None, rounds: int) -> SchoolLayer:
    """Each round takes a Newton step for each school on its own, then for what they share."""
    site = pairs.site
    far = pairs.remoteness
    sites = pairs.shape[1]
    totals = pairs.totals
    constant = np.zeros(sites)
    decay = np.zeros(sites)
    common = 0.0
    is_pull_free = pull is None and bool(pairs.is_zoned.any())
    pull = pull or 0.0

    def shares() -> Floats:
        return pairs.shares(SchoolLayer(constant, common + decay, pull or 0.0))

    def shared_step(feature: Floats, share: Floats) -> float:
        centred = feature - sum_by(pairs.zone, share * feature, pairs.shape[0])[pairs.zone]
        slope = ((pairs.counts - totals * share) * centred).sum()
        return float(np.clip(slope / ((totals * share * centred**2).sum() + 1), -1, 1))

    for _ in range(rounds):
        expected = totals * (share := shares())
        miss = pairs.counts - expected
        by_constant = sum_by(site, miss, sites) - constant / _CONSTANT_SPREAD**2
        # Where the model expects too few, the counts bound the step.
        weight = np.maximum(expected, 0.3 * pairs.counts)
        total = sum_by(site, weight, sites) + _CONSTANT_SPREAD**-2
        if spread:
            mean = sum_by(site, weight * far, sites) / total
            by_decay = sum_by(site, miss * far, sites) - decay / spread**2 - mean * by_constant
            variance = sum_by(site, weight * far**2, sites) - total * mean**2 + spread**-2
            step = np.clip(by_decay / variance, -0.5, 0.5)
            decay = decay + step
            constant = constant - mean * step
        constant += np.clip(by_constant / total, -1, 1)
        if spread:
            common += shared_step(far, share := shares())
        if is_pull_free:
            pull = max(pull + shared_step(1.0 * pairs.is_zoned, shares() if spread else share), 0)
    return SchoolLayer(constant, decay + common, pull)


def _share_with_neighbours(
    pairs: Pairs, shares: Floats, xy: Floats
) -> tuple[Floats, float | None, float | None]:
    """Layer 2, with its bandwidth and prior. Leaving each zone's own counts out validates it."""
    totals = pairs.totals
    counted = np.unique(pairs.zone[totals > 0])
    best: tuple[Floats, float | None, float | None] = shares, None, None
    if len(counted) < 5 or np.isnan(xy).any():
        return best
    metres, other = KDTree(xy[counted]).query(xy, min(_NEIGHBOURS + 1, len(counted)))
    own = np.broadcast_to(np.arange(len(xy))[:, None], other.shape)
    other = counted[other]
    # Zones are small in towns and large in the country, so each has its own measure of near.
    spacing = np.maximum(np.sort(np.where(own == other, np.inf, metres), axis=1)[:, 2:3], 1.0)
    by_zone = [
        sparse.csr_array((v, (pairs.zone, pairs.site)), pairs.shape)
        for v in (pairs.counts, totals * shares)
    ]
    highest = pairs.log_likelihood(shares) + _WORTHWHILE
    for bandwidth in _BANDWIDTHS:
        weight = np.exp(-2 * (metres / spacing / bandwidth) ** 2) * (own != other)
        near = sparse.csr_array((weight.ravel(), (own.ravel(), other.ravel())), (len(xy), len(xy)))
        seen, expected = (_entries(near @ each, pairs) for each in by_zone)
        for prior in _NEARBY_PRIORS:
            trial = shares * (seen + prior) / (expected + prior)
            trial /= sum_by(pairs.zone, trial, len(xy))[pairs.zone]
            if (score := pairs.log_likelihood(trial)) > highest:
                highest = score
                best = (trial, bandwidth, prior)
    return best


def _add_own_counts(pairs: Pairs, shares: Floats) -> tuple[Floats, float | None]:
    """Layer 3: the shares so far count as so many students, chosen by leaving out one at a time."""
    totals = pairs.totals
    one = np.minimum(pairs.counts, 1)
    # Where small counts are hidden, nothing shows how often a new pair turns up.
    priors = _OWN_PRIORS[min(pairs.counts[pairs.counts > 0].min(), 10) <= _OWN_PRIORS]
    scores = [
        pairs.log_likelihood((pairs.counts - one + prior * shares) / (totals - one + prior))
        for prior in priors
    ]
    if max(scores) < pairs.log_likelihood(shares) + _WORTHWHILE:
        return shares, None
    prior = float(priors[np.argmax(scores)])
    return (pairs.counts + prior * shares) / (totals + prior), prior


def _entries(table: sparse.csr_array, pairs: Pairs) -> Floats:
    table.sort_indices()
    return np.asarray(table[pairs.zone, pairs.site]).ravel()
