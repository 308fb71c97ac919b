"""Inverting the logit: Newton's method on the equations of `roll_equations.py`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu
from scipy.special import expit

from schoolloc_gis.arrays import Floats
from schoolloc_gis.calibration.outside import (
    outside_is_by_zone,
    outside_log_weight,
)
from schoolloc_gis.calibration.roll_equations import SMALL_SYSTEM, RollEquations, Trial
from schoolloc_gis.study.model import Study

_WARM_UP_STEPS = 4
_LONGEST_WARM_UP_STEP = 2.0
_MOST_STEPS = 200
_LONGEST_STEP = 5.0
_MOST_HALVINGS = 25
_CLOSE_ENOUGH = 1e-4  # students
# Where an area's rolls do not match its residents, only extreme constants can make students travel
# far enough. The sign is a row whose logsum gains or loses this much more than the median row's.
_EXTREME_GAIN = 5.0
# The fit is then repeated, and a row's students grow by this share for each unit of its gain.
_ELASTICITY = 0.05
# The least share that counts: in a small system, and in a large one's Jacobian and preconditioner.
_LEAST_SHARE_SMALL = 1e-12
_LEAST_SHARE_JACOBIAN = 1e-6
_LEAST_SHARE_PRECONDITIONER = 1e-2
_DAMPING = 0.3  # the part of the smaller shares that the preconditioner's diagonal keeps


class Inverted(NamedTuple):
    """What makes the logit give the counted enrolments.

    Attributes:
        constants: By site and level: its constant, as a log weight. NaN where it is not offered.
        outside: By zone and group: the log weight of the outside option.
        factor: By zone and group: what its students must be multiplied by.
    """

    constants: Floats
    outside: Floats
    factor: Floats


def invert(study: Study, equations: RollEquations, *, may_rescale: bool) -> Inverted:
    """Solve for the constants.

    Args:
        study: The study that the equations were built from.
        equations: One for each slot, from `build_equations`.
        may_rescale: Whether to scale zones' students where the constants would be extreme.
    """
    solved = _solve(equations, stop_if_extreme=may_rescale)
    if may_rescale and _is_extreme(equations, solved):
        solved = _solve(replace(equations, elasticity=_ELASTICITY), stop_if_extreme=False)
        if study.settings.boundaries and study.settings.boundaries.strict:
            solved = _without_idle_constants(equations, solved)

    share = study.zones.outside_share
    slots = equations.slots
    logsum = solved.logsum.reshape(share.T.shape).T
    outside = np.where(outside_is_by_zone(study), outside_log_weight(logsum, share), -np.inf)
    outside_slot = slots.of_outside[:, study.zone_level].T
    outside = np.where(outside_slot >= 0, solved.net[outside_slot], outside)
    return Inverted(
        constants=np.where(slots.of_school >= 0, solved.constants[slots.of_school], np.nan),
        outside=outside,
        factor=solved.factor.reshape(share.T.shape).T,
    )


def _is_extreme(equations: RollEquations, trial: Trial) -> bool:
    """Whether the constants make some zone's schools far better or worse than most zones'."""
    is_choosing = (equations.students > 0) & np.isfinite(trial.logsum)
    gain = equations.logsum_gain(trial.logsum)[is_choosing]
    return bool(np.abs(gain - np.median(gain)).max() > _EXTREME_GAIN)


def _without_idle_constants(equations: RollEquations, solved: Trial) -> Trial:
    """The solution with a constant of 0 for each school whose students have no other alternative.

    Such a constant served only to scale the school's zones. If it stayed, a plan that hands a zone
    to another school would count the difference in constants as a gain or a loss to its families.
    """
    row, slot, _ = equations.entries
    alternatives = np.bincount(row, minlength=len(equations.students))
    has_choice = (alternatives > 1) & (equations.students > 0)
    is_idle = np.isfinite(equations.seats)
    is_idle[slot[has_choice[row]]] = False
    idle_constants = np.where(is_idle, solved.constants, 0.0)
    net = solved.net - idle_constants
    return solved._replace(
        net=net, constants=solved.constants - idle_constants, logsum=equations.at(net).logsum
    )


def _solve(equations: RollEquations, *, stop_if_extreme: bool) -> Trial:
    trial = equations.at(_warm_start(equations))
    for _ in range(_MOST_STEPS):
        if np.abs(trial.miss).max() < _CLOSE_ENOUGH:
            break
        if stop_if_extreme and _is_extreme(equations, trial):
            break
        better = _line_search(equations, trial, _newton_step(equations, trial))
        if better is None:
            break
        trial = better
    return trial


def _warm_start(equations: RollEquations) -> Floats:
    """First net constants, by a few rounds of adding the log of wanted over modelled students."""
    net = np.zeros(len(equations.wanted))
    for _ in range(_WARM_UP_STEPS):
        enrolment = equations.at(net).enrolment
        seated = np.minimum(enrolment, equations.seats)
        wanted = np.where(equations.is_known, equations.wanted, seated)
        step = np.log((wanted + 1) / (enrolment + 1))
        net += np.clip(step, -_LONGEST_WARM_UP_STEP, _LONGEST_WARM_UP_STEP)
    return net


def _line_search(equations: RollEquations, start: Trial, step: Floats) -> Trial | None:
    """The first shortening of a step that lessens the misses, or None if none does."""
    # Clipping only the longest parts usually gets further. Shrinking all parts alike keeps Newton's
    # direction, so it is the safe fallback.
    clipped = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    shrunk = step * min(1, _LONGEST_STEP / np.abs(step).max())
    halved = [shrunk * 0.5**halvings for halvings in range(_MOST_HALVINGS)]
    for move in (clipped, *halved):
        trial = equations.at(start.net + move)
        if (trial.miss**2).sum() < (start.miss**2).sum():
            return trial
    return None


def _newton_step(equations: RollEquations, trial: Trial) -> Floats:
    """By slot: the step, from GMRES. The LU factors of the larger shares precondition it."""
    count = len(trial.miss)
    # By slot: how much its miss grows with one more student, directly and through crowding.
    response = equations.is_known + trial.precision * equations.steepness * expit(trial.pressure)
    least_share = _LEAST_SHARE_JACOBIAN
    least_large_share = _LEAST_SHARE_PRECONDITIONER
    if count <= SMALL_SYSTEM:
        least_share = _LEAST_SHARE_SMALL
        least_large_share = _LEAST_SHARE_SMALL
    table, enrolment = _enrolment_derivative(equations, trial, least_share)
    large_table, large_enrolment = _enrolment_derivative(equations, trial, least_large_share)

    diagonal = response * enrolment + trial.precision
    jacobian = LinearOperator(
        (count, count), lambda step: diagonal * step - response * (table.T @ (table @ step))
    )
    # A school with only small shares would take wild steps, so part of those is put back.
    damped = large_enrolment + _DAMPING * (enrolment - large_enrolment)
    own_terms = sparse.diags_array(response * damped + trial.precision)
    rival_terms = sparse.diags_array(response) @ (large_table.T @ large_table)
    approximation = sparse.csc_matrix(own_terms - rival_terms)
    factors = splu(approximation, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    preconditioner = LinearOperator((count, count), factors.solve)
    step, _ = gmres(jacobian, -trial.miss, M=preconditioner, rtol=1e-3, restart=60, maxiter=1)
    return step


def _enrolment_derivative(
    equations: RollEquations, trial: Trial, least_share: float
) -> tuple[sparse.csr_array, Floats]:
    """How enrolments follow the net constants, counting only the shares above some size.

    Returns:
        A table by row and slot, and a diagonal by slot. The derivative is the diagonal less
        `table.T @ table`.
    """
    is_kept = trial.shares > least_share
    row = equations.entries.row[is_kept]
    slot = equations.entries.slot[is_kept]
    values = np.sqrt(trial.factor * equations.students)[row] * trial.shares[is_kept]
    table = sparse.csr_array((values, (row, slot)), (len(equations.students), len(trial.miss)))
    return np.sqrt(1 - equations.elasticity) * table, table.T @ table.sum(axis=1)
