"""An objective as a sum of terms over metrics, and the violation of limits on them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem.metrics import METRIC_COUNT, MINUTES, PLACED


class Term(NamedTuple):
    """A weight times a metric's rise since today.

    Attributes:
        metric: Which one.
        weight: Positive where less is better, and negative where more is.
        today: The baseline's value.
        floor: If positive, the rise is divided by the plan's own value, or by this if larger.
        is_per_student: Whether the metric is first divided by the students placed.
    """

    metric: int
    weight: float
    today: float
    floor: float = 0.0
    is_per_student: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether the term is a straight line in its metric."""
        return not self.floor and not self.is_per_student


_TERM = np.dtype(list(Term.__annotations__.items()), align=True)


def pack(terms: Iterable[Term]) -> np.ndarray:
    """Terms as compiled loops read them. Those with no weight are left out."""
    return np.array([tuple(term) for term in terms if term.weight], _TERM)


def unpack(terms: np.ndarray) -> list[Term]:
    """The inverse of `pack`."""
    return [Term(*term) for term in terms.tolist()]


def weight_on(terms: np.ndarray, metric: int) -> float:
    """The weight that an objective puts on one metric."""
    return float(terms["weight"][terms["metric"] == metric].sum())


@kernel
def objective(terms: np.ndarray, metrics: Floats) -> float:
    """Lower is better, and the baseline scores 0. A term with nothing to divide by is 0."""
    total = 0.0
    for k in range(len(terms)):
        term = terms[k]
        value = metrics[term["metric"]]
        if term["is_per_student"]:
            value = value / metrics[PLACED] if metrics[PLACED] > 0 else 0.0
        rise = value - term["today"]
        if term["floor"] > 0:
            has_divisor = value > 0 or term["floor"] >= 1
            rise = rise / max(value, term["floor"]) if has_divisor else 0.0
        total += term["weight"] * rise
    return total


@kernel
def violation(metrics: Floats, limit: Floats, weight: Floats) -> float:
    """How far a plan is past its limits, as one number. It is 0 if the plan keeps them all.

    Args:
        metrics: By metric: the plan's value.
        limit: By metric: the most that is allowed.
        weight: By metric: what one unit past the limit counts for.
    """
    total = 0.0
    for which in range(METRIC_COUNT):
        total += weight[which] * max(metrics[which] - limit[which], 0.0)
    return total


def mean_minutes(metrics: Floats) -> float:
    """The mean trip of the students who reach a school, equation (29)."""
    return float(metrics[MINUTES] / metrics[PLACED]) if metrics[PLACED] > 0 else 0.0
