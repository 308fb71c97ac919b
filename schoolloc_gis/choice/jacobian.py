"""How enrolments respond to prices of crowding, and the linear system of a Newton step.

The matrix is symmetric and positive definite. Small or narrow ones are factored. Large ones are
never formed: conjugate gradients need only the shares, so the work grows in line with the pairs.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.demand import Choices
from schoolloc_gis.choice.envelope import row_offsets, solve_in_place
from schoolloc_gis.compiled import kernel

_USUAL_ITERATIONS = 30
_MOST_ITERATIONS = 400
_RELATIVE_ERROR = 1e-3


class Shares(NamedTuple):
    """The shares that are large enough to matter, by row.

    Attributes:
        start: Where each row's entries start.
        slot: Each entry's slot.
        root: Its share, times the square root of the row's students.
        own: By slot: what the diagonal holds, before the squares of `root` come off it.
        stiffness: By slot: the students that it loses per unit of its own price.
    """

    start: Ints
    slot: Ints
    root: Floats
    own: Floats
    stiffness: Floats


@kernel
def make_shares(choices: Choices, count: int) -> Shares:
    """Room for the shares of any plan with so many schools."""
    entries = len(choices.weight)
    start = np.zeros(len(choices.row_start), np.uint64)
    slot = np.empty(entries, np.uint32)
    return Shares(start, slot, np.empty(entries), np.zeros(count), np.zeros(count))


@kernel
def gather_shares(choices: Choices, students: Floats, least: float, shares: Shares) -> float:
    """Keep the shares above `least`, and count the products that forming the matrix would take."""
    zones, groups = students.shape
    row_start = choices.row_start
    entry_slot = choices.entry_slot
    weight = choices.weight
    factor = choices.factor
    start, slots, roots, own, stiffness = shares
    for slot in range(len(own)):
        own[slot] = stiffness[slot] = 0.0
    end = 0
    products = 0.0
    for zone in range(zones):
        for h in range(groups):
            row = zone * groups + h
            size = np.sqrt(students[zone, h])
            first = end
            scale = choices.row_scale[row] / size if size > 0 else 0.0
            kept = choices.outside_weight[row] * choices.outside_factor[h] * scale
            for entry in range(row_start[row], row_start[row + 1]):
                slots[end] = entry_slot[entry]
                roots[end] = weight[entry] * factor[h, entry_slot[entry]] * scale
                kept += roots[end] * (roots[end] > least * size)
                end += roots[end] > least * size
            for entry in range(first, end):
                own[slots[entry]] += roots[entry] * kept
                stiffness[slots[entry]] += roots[entry] * max(kept - roots[entry], 0.0)
            start[row + 1] = end
            products += 0.5 * (end - first) ** 2
    return products


@kernel
def solve_step(
    shares: Shares, products: float, first: Ints, pressure: Floats, steepness: float, step: Floats
) -> None:
    """Turn the excess demand in `step` into a change of pressure.

    Args:
        shares: From `gather_shares`.
        products: What that gave.
        first: The lowest slot that shares a row with each slot.
        pressure: By slot.
        steepness: Of the capacity cut-off.
        step: By slot.
    """
    count = len(step)
    # The system is symmetric in prices, whose slope against pressure is the logistic function.
    give = np.empty(count)
    excess = np.empty(count)
    for slot in range(count):
        give[slot] = (1 + np.exp(min(-pressure[slot], 40.0))) / steepness
        excess[slot] = step[slot]
        products += (slot - first[slot]) ** 2 / 4
    if products < 2.0 * _USUAL_ITERATIONS * shares.start[-1]:
        _factor_and_solve(shares, first, give, step)
        for slot in range(count):
            step[slot] *= give[slot] * steepness
        return
    _conjugate_gradients(shares, give, step)
    response = np.empty(count)
    _respond(shares, step, response)
    for slot in range(count):
        # A school with room has a price too small to resolve, but its enrolment is known.
        has_room = give[slot] > shares.stiffness[slot]
        step[slot] = steepness * (
            excess[slot] - response[slot] if has_room else step[slot] * give[slot]
        )


@kernel
def _factor_and_solve(shares: Shares, first: Ints, give: Floats, vector: Floats) -> None:
    start, slots, roots, _, stiffness = shares
    count = len(vector)
    offset = np.empty(len(vector), np.int64)
    matrix = np.zeros(row_offsets(first, count, offset))
    for row in range(len(start) - 1):
        for a in range(start[row], start[row + 1]):
            own = offset[slots[a]]
            root = roots[a]
            for b in range(start[row], a):
                matrix[np.uint64(own + slots[b])] -= root * roots[b]
    for slot in range(count):
        matrix[offset[slot] + slot] = stiffness[slot] + give[slot]
    solve_in_place(matrix, first, offset, count, vector)


@kernel
def _respond(shares: Shares, prices: Floats, lost: Floats) -> None:
    """The students that each school loses under a small change of prices."""
    start, slots, roots, own, _ = shares
    for slot in range(len(lost)):
        lost[slot] = own[slot] * prices[slot]
    for row in range(len(start) - 1):
        mean = 0.0
        for entry in range(start[row], start[row + 1]):
            mean += roots[entry] * prices[slots[entry]]
        for entry in range(start[row], start[row + 1]):
            lost[slots[entry]] -= roots[entry] * mean


@kernel
def _conjugate_gradients(shares: Shares, give: Floats, vector: Floats) -> None:
    count = len(vector)
    stiffness = shares.stiffness
    residual = np.empty(count)
    direction = np.zeros(count)
    image = np.empty(count)
    for slot in range(count):
        residual[slot] = vector[slot]
        vector[slot] = 0.0
    last = enough = 0.0
    for iteration in range(_MOST_ITERATIONS):
        norm = 0.0
        for slot in range(count):
            norm += residual[slot] ** 2 / (stiffness[slot] + give[slot])
        if iteration == 0:
            last = np.inf
            enough = norm * _RELATIVE_ERROR**2
        if norm <= enough:
            break
        for slot in range(count):
            direction[slot] *= norm / last
            direction[slot] += residual[slot] / (stiffness[slot] + give[slot])
        _respond(shares, direction, image)
        last = norm
        curvature = 0.0
        for slot in range(count):
            image[slot] += give[slot] * direction[slot]
            curvature += direction[slot] * image[slot]
        for slot in range(count):
            vector[slot] += norm / curvature * direction[slot]
            residual[slot] -= norm / curvature * image[slot]
