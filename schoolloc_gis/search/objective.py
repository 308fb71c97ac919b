"""The objective, equations (16) and (27) to (32), and the rules, over one vector of figures."""

from typing import NamedTuple

from schoolloc_gis.arrays import Floats
from schoolloc_gis.compiled import kernel

# Figures that are sums over sites, known from the plan alone. Before a solve, COST lacks the
# subsidy and SIZE_SCORE is the most that the schools could score. SHORTFALL is students less seats.
# KEPT counts today's schools that stay open, so that a ceiling on it is a floor on closures.
COST, INVESTMENT, SHORTFALL, SCHOOLS, MULTIGRADE, CLOSURES, KEPT, OPENINGS, SIZE_SCORE = range(9)
LEDGER_LENGTH = 9
# Figures of reach and of the equilibrium. MINUTES is the total over all who are PLACED. UNCOVERED
# counts zones, DELAY is minutes past `max_added_minutes`, and the rest count students.
PLACED, MINUTES, STRANDED, UNCOVERED, OVERFILL, OVER_LIMIT, DELAY = range(9, 16)
FIGURE_COUNT = 16


class Goal(NamedTuple):
    """The objective's weights, and the baseline that a plan is compared with."""

    cost_weight: float
    travel_weight: float
    size_weight: float
    multigrade_weight: float
    by_score: bool
    cost: float = 0.0
    mean_minutes: float = 0.0
    schools: float = 0.0
    size_score: float = 0.0
    multigrade: float = 0.0


@kernel
def objective_terms(goal: Goal, figures: Floats) -> tuple[float, float, float, float]:
    """The relative rise in cost, and the relative gains in travel, size and multigrade.

    A term with nothing to compare, as under a plan with no school, is 0.
    """
    cost = figures[COST] / goal.cost - 1 if goal.cost > 0 else 0.0
    travel = size = 0.0
    if figures[PLACED] > 0 and goal.mean_minutes > 0:
        travel = goal.mean_minutes / max(figures[MINUTES] / figures[PLACED], 1e-9) - 1
    if goal.by_score and goal.size_score > 0:
        size = figures[SIZE_SCORE] / goal.size_score - 1
    elif not goal.by_score and figures[SCHOOLS] > 0:
        size = goal.schools / figures[SCHOOLS] - 1
    multigrade = (goal.multigrade - figures[MULTIGRADE]) / max(figures[MULTIGRADE], 1.0)
    return cost, travel, size, multigrade


@kernel
def quality_gain(goal: Goal, travel: float, size: float, multigrade: float) -> float:
    """The weighted gain in quality."""
    return (
        goal.travel_weight * travel + goal.size_weight * size + goal.multigrade_weight * multigrade
    )


@kernel
def objective(goal: Goal, figures: Floats) -> float:
    """Equation (16). Lower is better, and the baseline scores 0."""
    cost, travel, size, multigrade = objective_terms(goal, figures)
    quality = quality_gain(goal, travel, size, multigrade)
    return goal.cost_weight * cost - (1 - goal.cost_weight) * quality


@kernel
def breach(figures: Floats, ceiling: Floats, weight: Floats) -> float:
    """The weighted amount by which figures pass their ceilings; 0 for an admissible plan."""
    total = 0.0
    for f in range(FIGURE_COUNT):
        total += weight[f] * max(figures[f] - ceiling[f], 0.0)
    return total
