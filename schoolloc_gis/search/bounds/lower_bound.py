"""The lower bound of a problem, from the first relaxation that holds for its whole objective.

The bound knows only the classes that a span needs however full it is, so with a cost of classes the
gap is about the cost of all part-empty ones.
"""

from dataclasses import dataclass

from schoolloc_gis.search.bounds import site_prices
from schoolloc_gis.search.paper import bound as paper_bound
from schoolloc_gis.search.problem.metrics import METRICS
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import unpack
from schoolloc_gis.search.problem.rules import rules_in_force
from schoolloc_gis.search.problem.scoring import Score

_RELAXATIONS = (site_prices, paper_bound)


@dataclass(frozen=True)
class Bound:
    """An objective that no admissible plan can beat.

    Attributes:
        value: The objective, or None if there is no bound. It is never clipped to a plan's.
        leaves_out: The rules that it ignores, which only loosens it. With no value, these are the
            metrics of the goal that stood in its way.
    """

    value: float | None
    leaves_out: list[str]


def lower_bound(problem: Problem, best: Score, known: float | None = None) -> Bound:
    """Find an objective that no admissible plan can beat.

    Args:
        problem: The market, the goal and the rules.
        best: An admissible layout, near which a relaxation may look first.
        known: The bound, if the search found it on its way.
    """
    terms = unpack(problem.terms)
    for relaxation in _RELAXATIONS:
        if all(map(relaxation.can_bound, terms)):
            ignored = [
                rule.key
                for rule in rules_in_force(problem)
                if not rule.rows and rule.metric not in relaxation.BUILT_IN
            ]
            value = relaxation.lower_bound(problem, best) if known is None else known
            return Bound(value, ignored)
    return Bound(None, [METRICS[term.metric].name for term in terms])
