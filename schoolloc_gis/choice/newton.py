"""The equilibrium under fixed labels, equations (10) and (11), by Newton's method.

The unknown is each school's *pressure*, steepness * (enrolment - capacity) + offset. Its softplus
is the school's *price*: the log of the factor by which crowding cuts the school's weight.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.demand import Choices, anchor_weights, spread_students, update_factors
from schoolloc_gis.choice.jacobian import gather_shares, make_shares, solve_step
from schoolloc_gis.choice.market import Market
from schoolloc_gis.compiled import kernel

_MOST_STEPS = 2_000
_SHORTEST_STEP = 1e-12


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


EXACT = Accuracy(1e-8, 60.0, 1e-5)
FINE = Accuracy(1e-4, 30.0, 1e-3)
ROUGH = Accuracy(0.5, 16.0, 5e-3)


@kernel
def softplus(value: float) -> float:
    """ln(1 + exp(value)), without overflow."""
    if abs(value) > 36:
        return max(value, 0.0)
    return max(value, 0.0) + np.log(1 + np.exp(-abs(value)))


@kernel
def solve_pressures(
    market: Market,
    layout: Ints,
    choices: Choices,
    count: int,
    site_utility: Floats,
    pressure: Floats,
    accuracy: Accuracy,
    is_anchored: bool,
) -> bool:
    """Move `pressure`, by slot, to the equilibrium, and say whether it got there.

    Args:
        market: How families choose.
        layout: Each site's option.
        choices: Working arrays, with slots assigned. They are left holding the demand.
        count: The number of slots.
        site_utility: By group and slot: what the school and its labels are worth.
        pressure: The guess to start from.
        accuracy: How closely to solve.
        is_anchored: Whether the weights in `choices` are this plan's already.
    """
    groups = len(site_utility)
    steepness = market.steepness
    excess = np.empty(count)
    start = np.empty(count)
    step = np.empty(count)
    shares = make_shares(choices, count)
    stiffness = shares.stiffness
    length = 1.0
    last_error = np.inf
    for _ in range(_MOST_STEPS):
        for slot in range(count):
            price = softplus(pressure[slot])
            for h in range(groups):
                choices.net_utility[h, slot] = site_utility[h, slot] - price
        if not is_anchored or update_factors(choices, count) > 0.5 * accuracy.depth:
            anchor_weights(market, layout, choices, count, accuracy.depth)
            update_factors(choices, count)
            is_anchored = True
        spread_students(market.students, choices, count)

        error = worst = noise = 0.0
        for slot in range(count):
            site = choices.slot_site[slot]
            excess[slot] = (
                -market.capacity[site, layout[site]] - (pressure[slot] - market.offset) / steepness
            )
            demand = 0.0
            for h in range(groups):
                demand += choices.enrolment[h, slot]
            excess[slot] += demand
            error += excess[slot] ** 2
            worst = max(worst, abs(excess[slot]))
            noise = max(noise, 1e-14 * demand * (10 + max(pressure[slot], 0.0)))
        if worst <= accuracy.students + noise:
            return True

        if error < last_error * (1 - 1e-4 * length):
            last_error = error
            length = 1.0
            for slot in range(count):
                start[slot] = pressure[slot]
                step[slot] = excess[slot]
            products = gather_shares(choices, market.students, accuracy.least_share, shares)
            solve_step(shares, products, choices.first_rival, start, steepness, step)
        elif length > _SHORTEST_STEP:
            length *= 0.4
        else:
            return False
        for slot in range(count):
            pressure[slot] = _advance(start[slot], length * step[slot], stiffness[slot] * steepness)
    return False


@kernel
def _advance(pressure: float, change: float, stiffness: float) -> float:
    """Take a step that is linear in pressure + stiffness * price, not in pressure.

    A school that fills up then stops at its capacity, where a plain step would shoot far past.
    """
    moved = pressure + change
    if abs(change) < 1e-3 or max(pressure, moved) < -20 or min(pressure, moved) > 20:
        return moved
    target = moved + stiffness * (softplus(pressure) + change / (1 + np.exp(-pressure)))
    # The function is convex, so from any upper bound Newton's method descends to the root.
    moved = min(moved, target / (1 + stiffness) if target > 0 else target)
    for _ in range(20):
        correction = (moved + stiffness * softplus(moved) - target) / (
            1 + stiffness / (1 + np.exp(-moved))
        )
        moved -= correction
        if correction < 0.02 * min(abs(change), 1.0):
            break
    return moved
