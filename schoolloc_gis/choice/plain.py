"""The choice model in plain NumPy. Read this first: the rest of `choice/` only makes it fast.

Arrays are dense, and laid out as zone, group, site, mode. Tests hold the compiled model to this
one. Attending no school is one more site, with one mode, no label and unlimited capacity.
Numbers in brackets are the paper's equations.
"""

import numpy as np
from scipy.optimize import root
from scipy.special import entr, softmax

from schoolloc_gis.arrays import Floats, ratio


def cut_off(excess: Floats, steepness: float, eta: float) -> Floats:
    """The log of the share of its weight that an alternative keeps near or past a limit (9).

    Args:
        excess: How far past the limit it is, in minutes, money or students. Negative within the
            limit.
        steepness: How fast the weight falls, per unit of excess.
        eta: The share of its weight that it keeps exactly at the limit.
    """
    return -np.logaddexp(0, steepness * excess + np.log((1 - eta) / eta))


def flows(students: Floats, log_weight: Floats) -> Floats:
    """Each group in each zone splits over schools and modes in proportion to the weights (15)."""
    return students[:, :, None, None] * softmax(log_weight, axis=(2, 3))


def fixed_point(
    students: Floats, log_weight: Floats, capacity: Floats, steepness: float, eta: float
) -> Floats:
    """The flows whose enrolments cause the very crowding that they respond to (10), (11).

    Args:
        students: By zone and group: how many live there.
        log_weight: By zone, group, site and mode: the log weight before crowding.
        capacity: By site: the enrolment at which crowding sets in.
        steepness: How fast a school's weight falls, per student past its capacity.
        eta: The share of its weight that a school keeps when it is exactly full.
    """

    def flows_at(enrolment: Floats) -> Floats:
        crowding = cut_off(enrolment - capacity, steepness, eta)
        return flows(students, log_weight + crowding[:, None])

    def miss(enrolment: Floats) -> Floats:
        return flows_at(enrolment).sum(axis=(0, 1, 3)) - enrolment

    return flows_at(root(miss, np.zeros(len(capacity)), method="lm", tol=1e-14).x)


def equilibrium(
    students: Floats,
    log_weight: Floats,
    capacity: Floats,
    *,
    label_capacity: Floats,
    size_utility: Floats,
    peer_utility: Floats,
    steepness: float,
    eta: float,
) -> tuple[Floats, Floats]:
    """The flows, and their log weights, when families mind size and peers too (12) to (14).

    Solve with no labels, read the labels off, and solve again, until they are read a second time.

    Args:
        students: By zone and group: how many live there.
        log_weight: The utility of each trip, plus its `cut_off` for time and budget (5) to (8).
            Minus infinity where there is no such trip. Only open schools are sites here.
        capacity: By site: the enrolment at which crowding sets in.
        label_capacity: By size label, rising: the most students that a school with it has.
        size_utility: By group and size label: what a school of that size is worth.
        peer_utility: By group and the school's largest group: what those peers are worth.
        steepness: How fast a school's weight falls, per student past its capacity.
        eta: The share of its weight that a school keeps when it is exactly full.
    """
    labels_read = []
    label_utility = np.zeros((students.shape[1], len(capacity)))
    while True:
        weights = log_weight + label_utility[:, :, None]
        solved = fixed_point(students, weights, capacity, steepness, eta)
        by_group = solved.sum(axis=(0, 3))
        seated = np.minimum(by_group.sum(axis=0), capacity)
        size = np.searchsorted(label_capacity[:-1], seated)
        majority = by_group.argmax(axis=0)
        labels = [*size, *majority]
        if labels in labels_read:
            return solved, weights
        labels_read.append(labels)
        label_utility = (size_utility[:, size] + peer_utility[:, majority]) * np.isfinite(capacity)


def welfare(flows: Floats, log_weight: Floats) -> Floats:
    """The expected utility by zone and group. Crowding only rations, so it is no part of it."""
    shares = ratio(flows, flows.sum(axis=(2, 3), keepdims=True))
    return (shares * np.where(shares > 0, log_weight, 0) + entr(shares)).sum(axis=(2, 3))
