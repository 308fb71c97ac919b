"""How enrolments respond to prices of crowding, and the linear system of a Newton step.

The matrix is symmetric and positive definite. Small or narrow ones are factored. Large ones are
never formed: conjugate gradients need only the shares, so the work grows in line with the pairs.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.envelope import row_offsets, solve_in_place
from schoolloc_gis.choice.weights import Workspace
from schoolloc_gis.compiled import kernel

# Conjugate gradients.
_USUAL_ITERATIONS = 30
_MOST_ITERATIONS = 400
_RELATIVE_ERROR = 1e-3

_LARGEST_LOG = 40.0  # keeps an exponential finite


class Shares(NamedTuple):
    """The shares that are large enough to matter, by row.

    Attributes:
        start: Where each row's entries start.
        slot: Each entry's slot.
        root: Each entry's share, times the square root of its row's students.
        diagonal: By slot: the matrix's diagonal, before the squares of `root` come off it.
        stiffness: By slot: the students that the school loses per unit of its own price.
    """

    start: Ints
    slot: Ints
    root: Floats
    diagonal: Floats
    stiffness: Floats


@kernel
def make_shares(work: Workspace, count: int) -> Shares:
    """Room for the shares of any layout with `count` schools."""
    entries = len(work.weight)
    start = np.zeros(len(work.row_start), np.uint64)
    slot = np.empty(entries, np.uint32)
    return Shares(start, slot, np.empty(entries), np.zeros(count), np.zeros(count))


@kernel
def gather_shares(work: Workspace, students: Floats, least: float, shares: Shares) -> float:
    """Collect the shares that matter, and count the products that forming the matrix would take.

    Args:
        work: Working arrays that hold the demand.
        students: By zone and group: how many live there.
        least: The smallest share of a row that is kept.
        shares: Receives the shares.
    """
    zones, groups = students.shape
    row_start = work.row_start
    entry_slot = work.entry_slot
    weight = work.weight
    factor = work.factor
    start, slots, roots, diagonal, stiffness = shares
    for slot in range(len(diagonal)):
        diagonal[slot] = 0.0
        stiffness[slot] = 0.0
    end = 0
    products = 0.0
    for zone in range(zones):
        for group in range(groups):
            row = zone * groups + group
            root_of_students = np.sqrt(students[zone, group])
            scale = work.row_scale[row] / root_of_students if root_of_students > 0 else 0.0
            first = end
            row_total = work.outside_weight[row] * work.outside_factor[group] * scale
            for entry in range(row_start[row], row_start[row + 1]):
                # Every share is written, and `end` moves past it only if it is kept. An `if`
                # would be slower, since the processor would often guess it wrong.
                slots[end] = entry_slot[entry]
                roots[end] = weight[entry] * factor[group, entry_slot[entry]] * scale
                is_kept = roots[end] > least * root_of_students
                row_total += roots[end] * is_kept
                end += is_kept
            for entry in range(first, end):
                diagonal[slots[entry]] += roots[entry] * row_total
                stiffness[slots[entry]] += roots[entry] * max(row_total - roots[entry], 0.0)
            start[row + 1] = end
            products += 0.5 * (end - first) ** 2
    return products


@kernel
def solve_step(
    shares: Shares,
    products: float,
    first_rival: Ints,
    pressure: Floats,
    steepness: float,
    step: Floats,
) -> None:
    """Turn each school's excess demand into a change of its pressure.

    Args:
        shares: From `gather_shares`.
        products: The count that `gather_shares` gave.
        first_rival: By slot: the lowest slot that shares a row with it.
        pressure: By slot: its pressure before the step.
        steepness: The steepness of the capacity cut-off.
        step: By slot: holds the excess demand, and receives the change of pressure.
    """
    count = len(step)
    # The system is symmetric in prices. A school's slack is the students that it takes on per unit
    # of its price, which is large while it has room.
    slack = np.empty(count)
    excess = np.empty(count)
    for slot in range(count):
        slack[slot] = (1 + np.exp(min(-pressure[slot], _LARGEST_LOG))) / steepness
        excess[slot] = step[slot]
        products += (slot - first_rival[slot]) ** 2 / 4
    products_if_iterated = 2.0 * _USUAL_ITERATIONS * shares.start[-1]
    if products < products_if_iterated:
        _factor_and_solve(shares, first_rival, slack, step)
        for slot in range(count):
            step[slot] *= slack[slot] * steepness
        return
    _conjugate_gradients(shares, slack, step)
    lost = np.empty(count)
    _students_lost(shares, step, lost)
    for slot in range(count):
        if slack[slot] > shares.stiffness[slot]:
            # A school with room has a price too small to resolve, but its enrolment is known.
            step[slot] = steepness * (excess[slot] - lost[slot])
        else:
            step[slot] *= slack[slot] * steepness


@kernel
def _factor_and_solve(shares: Shares, first_rival: Ints, slack: Floats, vector: Floats) -> None:
    """Replace the excess demand in `vector` by the change of prices that removes it."""
    start, slots, roots, _, stiffness = shares
    count = len(vector)
    offset = np.empty(count, np.int64)
    matrix = np.zeros(row_offsets(first_rival, count, offset))
    for row in range(len(start) - 1):
        for entry in range(start[row], start[row + 1]):
            own_offset = offset[slots[entry]]
            root = roots[entry]
            for rival in range(start[row], entry):
                matrix[np.uint64(own_offset + slots[rival])] -= root * roots[rival]
    for slot in range(count):
        matrix[offset[slot] + slot] = stiffness[slot] + slack[slot]
    solve_in_place(matrix, first_rival, offset, count, vector)


@kernel
def _students_lost(shares: Shares, prices: Floats, lost: Floats) -> None:
    """Put the students that each slot loses under a small change of prices into `lost`."""
    start, slots, roots, diagonal, _ = shares
    for slot in range(len(lost)):
        lost[slot] = diagonal[slot] * prices[slot]
    for row in range(len(start) - 1):
        mean = 0.0
        for entry in range(start[row], start[row + 1]):
            mean += roots[entry] * prices[slots[entry]]
        for entry in range(start[row], start[row + 1]):
            lost[slots[entry]] -= roots[entry] * mean


@kernel
def _conjugate_gradients(shares: Shares, slack: Floats, vector: Floats) -> None:
    """Approximate what `_factor_and_solve` does, with the diagonal as preconditioner."""
    count = len(vector)
    stiffness = shares.stiffness
    residual = np.empty(count)
    direction = np.zeros(count)
    image = np.empty(count)
    for slot in range(count):
        residual[slot] = vector[slot]
        vector[slot] = 0.0
    last_norm = np.inf
    small_enough = 0.0
    for iteration in range(_MOST_ITERATIONS):
        norm = 0.0
        for slot in range(count):
            norm += residual[slot] ** 2 / (stiffness[slot] + slack[slot])
        if iteration == 0:
            small_enough = norm * _RELATIVE_ERROR**2
        if norm <= small_enough:
            break
        for slot in range(count):
            direction[slot] *= norm / last_norm
            direction[slot] += residual[slot] / (stiffness[slot] + slack[slot])
        last_norm = norm
        _students_lost(shares, direction, image)
        curvature = 0.0
        for slot in range(count):
            image[slot] += slack[slot] * direction[slot]
            curvature += direction[slot] * image[slot]
        for slot in range(count):
            vector[slot] += norm / curvature * direction[slot]
            residual[slot] -= norm / curvature * image[slot]
