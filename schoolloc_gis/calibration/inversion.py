"""The constants under which the logit gives counted enrolments, with labels held fixed."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu
from scipy.special import expit

from schoolloc_gis.arrays import Floats, Ints, least_by, log_sum_by, sum_by
from schoolloc_gis.calibration.outside import outside_at, outside_is_by_zone
from schoolloc_gis.choice.admission import admitted_pairs
from schoolloc_gis.choice.logit import trip_log_weights
from schoolloc_gis.choice.market import Market
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.site_options import chosen

# Past this size a constant is held back, by so many students a unit: the roll is out of reach.
_LARGEST = 12.0
_STIFFNESS = 20.0
_WARM_UP_STEPS = 4
_LONGEST_STEP = 5.0
_SMALL_SYSTEM = 300
_DEPTH = (
    26.0  # a large study leaves out pairs with under exp(-this) of a zone's and a school's best
)
# Where constants would make all of a zone's schools this much better or worse than other zones',
# they are hauling students across the map. Its students then give, by this share for each unit.
_HAULING = 5.0
_ELASTICITY = 0.05


class Inverted(NamedTuple):
    """The `constants` by site; and by zone and group, `outside` and a `factor` on the students."""

    constants: Floats
    outside: Floats
    factor: Floats


class Inversion:
    """Newton's method on each school's constant less its price of crowding, under fixed labels.

    A group's outside option is one more school, with no seats to fill and no prior. Where its share
    is known zone by zone, those students are set aside instead.
    """

    def __init__(
        self,
        study: Study,
        market: Market,
        layout: Ints,
        labels: Floats,
        target: Floats,
        spread: float,
    ) -> None:
        self.market = market
        self.share = study.zones.outside_share
        self.schools = np.flatnonzero(layout)
        (zones, groups) = market.students.shape
        pairs = np.flatnonzero(admitted_pairs(market, layout)[0])
        self.is_by_zone = outside_is_by_zone(study)
        site = market.pair_site[pairs]
        self.leaving = np.flatnonzero(self.share.any(axis=0) & ~self.is_by_zone)
        self.students = (market.students * (1 - self.share * self.is_by_zone)).T.ravel()
        worth = (labels + chosen(market.schools.utility, layout).T)[:, site]
        first_rows = zones * np.arange(groups)[:, None]
        count = len(self.schools)
        self.logs = np.append(
            trip_log_weights(market, layout)[:, pairs] + worth,
            np.zeros(zones * len(self.leaving)),
        )
        self.row = np.append(
            first_rows + market.pair_zone[pairs],
            first_rows[self.leaving] + np.arange(zones),
        )
        self.slot = np.append(
            np.tile(np.searchsorted(self.schools, site), groups),
            np.repeat(count + np.arange(len(self.leaving)), zones),
        )
        self.seats = np.append(
            chosen(market.schools.capacity, layout)[self.schools],
            np.full(len(self.leaving), np.inf),
        )
        wanted = np.append(
            target[self.schools], (market.students * self.share).sum(axis=0)[self.leaving]
        )
        if count > _SMALL_SYSTEM:
            share = self.logs - log_sum_by(self.row, self.logs, len(self.students))[self.row]
            best = -least_by(self.slot, -share, len(self.seats))
            kept = (share > np.minimum(best, 0)[self.slot] - _DEPTH) | np.isinf(self.seats)[
                self.slot
            ]
            self.logs = self.logs[kept]
            self.row = self.row[kept]
            self.slot = self.slot[kept]
        first = log_sum_by(self.row, self.logs, len(self.students))
        self.first_logsum = np.where(np.isfinite(first), first, 0)
        self.elasticity = 0.0
        # A school with no count keeps a constant of 0.
        self.is_known = ~np.isnan(wanted)
        self.wanted = np.nan_to_num(wanted)
        self.shrink = np.where(np.isinf(self.seats), 1e-9, np.where(self.is_known, spread**-2, 1.0))

    def solve(self, *, may_rescale: bool) -> Inverted:
        """Fit the constants alone, or with `may_rescale` the students too where that fails."""
        net, state = self._converge(self._warm_start(), stop_if_hauling=may_rescale)
        if may_rescale and self._is_hauling(state.logsum):
            self.elasticity = _ELASTICITY
            net, state = self._converge(self._warm_start(), stop_if_hauling=False)
        (zones, groups) = self.share.shape
        count = len(self.schools)
        logsum = np.where(np.isfinite(state.logsum), state.logsum, 0).reshape(groups, zones).T
        outside = np.where(self.is_by_zone, outside_at(logsum, self.share), -np.inf)
        outside[:, self.leaving] = net[count:]
        constants = sum_by(self.schools, state.constants[:count], len(self.market.schools.capacity))
        return Inverted(constants, outside, state.factor.reshape(groups, zones).T)

    def _warm_start(self) -> Floats:
        net = np.zeros(len(self.wanted))
        for _ in range(_WARM_UP_STEPS):
            enrolment = self._state(net).enrolment
            wanted = np.where(self.is_known, self.wanted, np.minimum(enrolment, self.seats))
            net += np.clip(np.log((wanted + 1) / (enrolment + 1)), -2, 2)
        return net

    def _converge(self, net: Floats, *, stop_if_hauling: bool) -> tuple[Floats, "_State"]:
        state = self._state(net)
        for _ in range(200):
            if np.abs(state.miss).max() < 1e-4 or (
                stop_if_hauling and self._is_hauling(state.logsum)
            ):
                break
            step = self._newton_step(state)
            # First with only the longest parts cut, which is quick; then all in proportion, which
            # is sure.
            short = step * min(1, _LONGEST_STEP / np.abs(step).max())
            for move in (
                np.clip(step, -_LONGEST_STEP, _LONGEST_STEP),
                *(short * 0.5**k for k in range(25)),
            ):
                trial = self._state(net + move)
                if (trial.miss**2).sum() < (state.miss**2).sum():
                    break
            else:
                break
            net = net + move
            state = trial
        return net, state

    def _is_hauling(self, logsum: Floats) -> bool:
        rise = self._rise(logsum)[(self.students > 0) & np.isfinite(logsum)]
        return bool(np.abs(rise - np.median(rise)).max() > _HAULING)

    def _rise(self, logsum: Floats) -> Floats:
        """By row: how much better the constants make its schools."""
        return np.where(np.isfinite(logsum), logsum, 0) - self.first_logsum

    def _state(self, net: Floats) -> "_State":
        market = self.market
        logs = self.logs + net[self.slot]
        logsum = log_sum_by(self.row, logs, len(self.students))
        shares = np.exp(logs - logsum[self.row])
        factor = np.exp(self.elasticity * self._rise(logsum))
        enrolment = sum_by(self.slot, (factor * self.students)[self.row] * shares, len(net))
        pressure = market.steepness * (enrolment - self.seats) + market.offset
        constants = net + np.logaddexp(0, pressure)
        beyond = (constants - np.clip(constants, -_LARGEST, _LARGEST)) * np.isfinite(self.seats)
        miss = (
            self.is_known * (enrolment - self.wanted)
            + self.shrink * constants
            + _STIFFNESS * beyond
        )
        prior = self.shrink + _STIFFNESS * (beyond != 0)
        return _State(miss, constants, enrolment, pressure, prior, shares, logsum, factor)

    def _newton_step(self, state: "_State") -> Floats:
        """By GMRES on the Jacobian, steered by the LU factors of its larger entries."""
        count = len(state.miss)
        root = np.sqrt(state.factor * self.students)[self.row] * state.shares
        response = self.is_known + state.prior * self.market.steepness * expit(state.pressure)

        def by_row(least: float) -> tuple[sparse.csr_array, Floats]:
            """The shares above some size, and the diagonal that goes with them."""
            kept = np.flatnonzero(state.shares > least)
            table = sparse.csr_array(
                (root[kept], (self.row[kept], self.slot[kept])), (len(self.students), count)
            )
            return np.sqrt(1 - self.elasticity) * table, response * (table.T @ table.sum(axis=1))

        is_small = count <= _SMALL_SYSTEM
        (whole, diagonal) = by_row(1e-12 if is_small else 1e-6)
        (large, own) = by_row(1e-12 if is_small else 1e-2)
        # A little of what was left out keeps schools that seem cut off from taking wild steps.
        own += 0.3 * (diagonal - own) + state.prior
        diagonal += state.prior
        near = sparse.csc_matrix(
            sparse.diags_array(own) - sparse.diags_array(response) @ (large.T @ large)
        )
        factors = splu(near, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        jacobian = LinearOperator(
            (count, count), lambda x: diagonal * x - response * (whole.T @ (whole @ x))
        )
        steering = LinearOperator((count, count), factors.solve)
        return gmres(jacobian, -state.miss, M=steering, rtol=1e-3, restart=60, maxiter=1)[0]


class _State(NamedTuple):
    miss: Floats
    constants: Floats
    enrolment: Floats
    pressure: Floats
    prior: Floats
    shares: Floats
    logsum: Floats
    factor: Floats
