"""The lower bound of a problem, from the first relaxation that holds for its whole objective."""

from dataclasses import dataclass

from schoolloc_gis.search.bounds import site_prices
from schoolloc_gis.search.paper import bound as travel_time
from schoolloc_gis.search.problem.metrics import METRICS
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import unpack
from schoolloc_gis.search.problem.rules import rules_in_force
from schoolloc_gis.search.problem.scoring import Score

_RELAXATIONS = (site_prices, travel_time)


@dataclass(frozen=True)
class Bound:
    """An objective that no admissible plan can beat.

    Attributes:
        value: The objective, or None if there is no bound.
        leaves_out: The rules that it ignores, which only loosens it. With no value, the metrics of
            the goal that stood in its way.
    """

    value: float | None
    leaves_out: list[str]


def lower_bound(problem: Problem, best: Score, known: float | None = None) -> Bound:
    """Bound a problem, given an admissible plan and any value that the search found on its way."""
    terms = unpack(problem.terms)
    for relaxation in _RELAXATIONS:
        if all(map(relaxation.can_bound, terms)):
            ignored = [
                rule.key
                for rule in rules_in_force(problem)
                if not rule.rows and rule.metric not in relaxation.BUILT_IN
            ]
            if known is not None:
                return Bound(min(known, best.objective), ignored)
            return Bound(relaxation.lower_bound(problem, best), ignored)
    return Bound(None, [METRICS[term.metric].name for term in terms])
