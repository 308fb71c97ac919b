"""The least-squares fit of budget = fixed + per student + per need, and how far to trust it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Bools, Floats

FEWEST_SCHOOLS = 20
# A column counts as a mix of the others if they explain all but this share of its length.
_COLLINEAR = 1e-3
_SCHOOLS_PER_TERM = 2
_ROUNDING = 1e-9
# One school drives the fit if it moves the fixed part by a standard error, and by this share.
_NOTABLE_SHIFT = 0.1


@dataclass(frozen=True)
class CostFit:
    """What the schools' budgets say that a school, a student and each need cost in a year.

    "By term" is the fixed part, the cost of a student, and then the added cost of each need.

    Attributes:
        needs: The columns of needs that could be told apart from the other terms.
        coefficients: By term: its cost.
        standard_errors: By term: the standard error of that cost.
        error: The absolute errors of predicting each budget from all the others, summed, over the
            sum of the budgets.
        ids: The schools in the fit.
        names: Their names.
        budgets: By school in the fit: its budget.
        fitted: By school in the fit: the budget that the coefficients give it.
        is_outlier: By school in the fit: whether it alone moves the fixed part much.
        is_used: Whether the fixed part is the study's cost of a school. A stated cost beats it.
    """

    needs: list[str]
    coefficients: Floats
    standard_errors: Floats
    error: float
    ids: list[str]
    names: list[str]
    budgets: Floats
    fitted: Floats
    is_outlier: Bools
    is_used: bool = True

    @property
    def fixed(self) -> float:
        """The cost of a school of any size. It may be negative."""
        return float(self.coefficients[0])

    @property
    def fixed_error(self) -> float:
        """The standard error of the fixed part."""
        return float(self.standard_errors[0])

    @property
    def per_student(self) -> float:
        """The cost of a student who has none of the needs."""
        return float(self.coefficients[1])

    def as_json(self) -> dict[str, Any]:
        """The fit as summary.json holds it."""
        terms = [
            {"value": value, "standard_error": error}
            for value, error in zip(self.coefficients, self.standard_errors, strict=True)
        ]
        return {
            "fixed": terms[0],
            "per_student": terms[1],
            "per_need": dict(zip(self.needs, terms[2:], strict=True)),
            "leave_one_out_error": self.error,
            "is_used": self.is_used,
            "schools": {
                id_: {
                    "name": self.names[school],
                    "budget": self.budgets[school],
                    "fitted": self.fitted[school],
                    "is_outlier": self.is_outlier[school],
                }
                for school, id_ in enumerate(self.ids)
            },
        }


def fit_costs(
    ids: list[str], names: list[str], budgets: Floats, rolls: Floats, needs: dict[str, Floats]
) -> CostFit | None:
    """Fit some schools' budgets. None if their rolls are all alike, which hides the fixed part.

    Args:
        ids: The schools.
        names: Their names.
        budgets: By school: its whole yearly budget, above 0.
        rolls: By school: its students.
        needs: For each need, by school: the students who have it. A need that adds nothing to the
            terms before it is left out.
    """
    terms = np.ones((len(ids), 1))
    if not _adds_to(terms, rolls):
        return None
    terms = np.column_stack([terms, rolls])
    kept = []
    for name, counts in needs.items():
        if _adds_to(terms, counts):
            terms = np.column_stack([terms, counts])
            kept.append(name)

    # By term and school: what one more unit of the school's budget adds to the coefficient.
    weights = np.linalg.pinv(terms)
    coefficients = weights @ budgets
    fitted = terms @ coefficients
    residuals = budgets - fitted
    freedom = len(ids) - terms.shape[1]
    variance = residuals @ residuals / freedom
    spreads = np.linalg.norm(weights, axis=1)

    misses = _leave_one_out_misses(terms, weights, budgets, residuals)
    shifts = np.abs(weights[0] * misses)
    # An outlier inflates the variance, so each school is judged by the variance without it.
    variances_without = np.maximum(freedom * variance - residuals * misses, 0) / (freedom - 1)
    least_shift = max(_NOTABLE_SHIFT * abs(coefficients[0]), _ROUNDING * budgets.sum())
    return CostFit(
        needs=kept,
        coefficients=coefficients,
        standard_errors=np.sqrt(variance) * spreads,
        error=float(np.abs(misses).sum() / budgets.sum()),
        ids=ids,
        names=names,
        budgets=budgets,
        fitted=fitted,
        is_outlier=shifts > np.maximum(np.sqrt(variances_without) * spreads[0], least_shift),
    )


def _adds_to(terms: Floats, column: Floats) -> bool:
    """Whether a column can be told apart from some others, which are by school and term."""
    if _SCHOOLS_PER_TERM * (terms.shape[1] + 1) > len(column):
        return False
    explained = terms @ np.linalg.lstsq(terms, column, rcond=None)[0]
    return bool(np.linalg.norm(column - explained) > _COLLINEAR * np.linalg.norm(column))


def _leave_one_out_misses(
    terms: Floats, weights: Floats, budgets: Floats, residuals: Floats
) -> Floats:
    """By school: its budget, less what a fit to all the other schools predicts."""
    slack = 1 - (terms * weights.T).sum(axis=1)
    misses = residuals / np.maximum(slack, _ROUNDING)
    # That shortcut fails for a school that alone decides a term, as when no other has some need.
    for school in np.flatnonzero(slack < _ROUNDING):
        others = np.arange(len(budgets)) != school
        coefficients = np.linalg.lstsq(terms[others], budgets[others], rcond=None)[0]
        misses[school] = budgets[school] - terms[school] @ coefficients
    return misses
