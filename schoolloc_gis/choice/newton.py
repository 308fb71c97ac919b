"""The equilibrium under fixed labels, equations (10) and (11), by Newton's method.

The unknown is each school's *pressure*: steepness * (enrolment - capacity) + offset. Its softplus
is the school's *price*, which is what crowding takes off the school's log weight.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.jacobian import gather_shares, make_shares, solve_step
from schoolloc_gis.choice.market import Market
from schoolloc_gis.choice.weights import Workspace, anchor_weights, spread_students, update_factors
from schoolloc_gis.compiled import kernel

_MOST_STEPS = 2_000
_SHORTEST_STEP = 1e-12
_BACKTRACK = 0.4  # the factor on the length of a step that did not help
_SUFFICIENT_FALL = 1e-4  # a whole step has helped if it takes this share off the squared error
_ROUNDING_ERROR = 1e-14  # as a share of a school's students
_SOFTPLUS_IS_STRAIGHT = 36  # this far from 0, softplus is a straight line to machine precision

# For `_advance`.
_SLIGHT_CHANGE = 1e-3
_PRICE_IS_STRAIGHT = 20  # this far from 0, a pressure's price is nearly a straight line
_MOST_CORRECTIONS = 20
_LAST_CORRECTION = 0.02  # as a share of the change


class Accuracy(NamedTuple):
    """How closely to solve.

    Attributes:
        students: The largest error allowed in any enrolment.
        depth: Alternatives below exp(-depth) of a row's best are left out.
        least_share: Smaller shares are left out of the Jacobian, which changes only the speed.
    """

    students: float
    depth: float
    least_share: float


EXACT = Accuracy(students=1e-8, depth=60.0, least_share=1e-5)
FINE = Accuracy(students=1e-4, depth=30.0, least_share=1e-3)
ROUGH = Accuracy(students=0.5, depth=16.0, least_share=5e-3)


@kernel
def softplus(value: float) -> float:
    """ln(1 + exp(value)), without overflow."""
    if abs(value) > _SOFTPLUS_IS_STRAIGHT:
        return max(value, 0.0)
    return max(value, 0.0) + np.log(1 + np.exp(-abs(value)))


@kernel
def solve_pressures(
    market: Market,
    layout: Ints,
    zoned: Ints,
    work: Workspace,
    utility: Floats,
    pressure: Floats,
    accuracy: Accuracy,
    is_anchored: bool,
) -> bool:
    """Move the pressures to the equilibrium, and say whether they got there.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option.
        zoned: Each zone's school, or -1.
        work: Working arrays, with the slots and admitted pairs. They are left holding the demand.
        utility: By group and slot: what the school and its labels are worth.
        pressure: By slot: holds the first guess, and receives the answer.
        accuracy: How closely to solve.
        is_anchored: Whether the weights in `work` are this layout's already.
    """
    groups, count = utility.shape
    students = market.demand.students
    steepness = market.steepness
    excess = np.empty(count)  # the demand, less the enrolment that the pressure stands for
    start = np.empty(count)  # the pressure from which the present step sets out
    step = np.empty(count)
    shares = make_shares(work, count)
    stiffness = shares.stiffness
    length = 1.0
    last_error = np.inf
    for _ in range(_MOST_STEPS):
        for slot in range(count):
            price = softplus(pressure[slot])
            for group in range(groups):
                work.net_utility[group, slot] = utility[group, slot] - price
        if not is_anchored or update_factors(work, count) > 0.5 * accuracy.depth:
            anchor_weights(market, layout, zoned, work, count, accuracy.depth)
            update_factors(work, count)
            is_anchored = True
        spread_students(students, work, count)

        error = 0.0
        worst = 0.0
        rounding = 0.0
        for slot in range(count):
            site = work.slot_site[slot]
            demand = 0.0
            for group in range(groups):
                demand += work.enrolment[group, slot]
            above_capacity = (pressure[slot] - market.offset) / steepness
            excess[slot] = demand - market.schools.capacity[site, layout[site]] - above_capacity
            error += excess[slot] ** 2
            worst = max(worst, abs(excess[slot]))
            rounding = max(rounding, _ROUNDING_ERROR * demand * (10 + max(pressure[slot], 0.0)))
        if worst <= accuracy.students + rounding:
            return True

        if error < last_error * (1 - _SUFFICIENT_FALL * length):
            last_error = error
            length = 1.0
            for slot in range(count):
                start[slot] = pressure[slot]
                step[slot] = excess[slot]
            products = gather_shares(work, students, accuracy.least_share, shares)
            solve_step(shares, products, work.first_rival, start, steepness, step)
        elif length > _SHORTEST_STEP:
            length *= _BACKTRACK
        else:
            return False
        for slot in range(count):
            pressure[slot] = _advance(start[slot], length * step[slot], stiffness[slot] * steepness)
    return False


@kernel
def _advance(pressure: float, change: float, stiffness: float) -> float:
    """Take a step that is linear in pressure + stiffness * price, and not in the pressure alone.

    A school that fills up then stops at its capacity, where a plain step would shoot far past.
    """
    moved = pressure + change
    stays_roomy = max(pressure, moved) < -_PRICE_IS_STRAIGHT
    stays_full = min(pressure, moved) > _PRICE_IS_STRAIGHT
    if abs(change) < _SLIGHT_CHANGE or stays_roomy or stays_full:
        return moved  # the price is a straight line over the whole step
    target = moved + stiffness * (softplus(pressure) + change / (1 + np.exp(-pressure)))
    # The function is convex, so from any upper bound Newton's method descends to the root.
    moved = min(moved, target / (1 + stiffness) if target > 0 else target)
    for _ in range(_MOST_CORRECTIONS):
        miss = moved + stiffness * softplus(moved) - target
        correction = miss / (1 + stiffness / (1 + np.exp(-moved)))
        moved -= correction
        if correction < _LAST_CORRECTION * min(abs(change), 1.0):
            break
    return moved
