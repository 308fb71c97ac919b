"""Drawings that have been solved, and a last descent among those of a very small study."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.problem.scoring import rank_of
from schoolloc_gis.search.redrawing.model import Board, Drawing
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.study.plan import Plan

_NOT_DRAWN = 1e9  # the violation of a plan that the annealer has not seen
_MOST_PAIRS = 80  # with more, solving every move would take too long


@dataclass(frozen=True)
class Answer:
    """A drawing, solved.

    Attributes:
        drawing: Each unit's school, and each site's option.
        plan: The plan that it stands for.
        outcomes: By period: the plan, solved.
        objective: Over all periods.
        violation: 0 if it is admissible.
    """

    drawing: Drawing
    plan: Plan
    outcomes: list[Outcome]
    objective: float
    violation: float

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key. Of plans that break the rules, the annealer knows which comes nearest."""
        if not self.violation:
            return rank_of(0, self.objective)
        return rank_of(self.violation + min(self.drawing.violation, _NOT_DRAWN), self.objective)


def polished(best: Answer, board: Board, solve: Callable[[Drawing], Answer], stop: Stop) -> Answer:
    """Improve an answer by moving one unit or resizing one school at a time, if the study is tiny.

    A board only estimates how families who choose would respond. Here each move is solved.

    Args:
        best: The answer to start from.
        board: Says which moves there are.
        solve: Turns a drawing into an answer.
        stop: Ends the search early.
    """
    if len(board.pairs.site) > _MOST_PAIRS:
        return best
    while not stop:
        found = min(
            map(solve, _one_step_from(best.drawing, board)), key=lambda own: own.rank, default=best
        )
        if found.violation or found.rank >= best.rank:
            break
        best = found
    return best


def _one_step_from(drawing: Drawing, board: Board) -> Iterator[Drawing]:
    units = np.arange(len(drawing.school))
    for unit, site in zip(board.pairs.unit, board.pairs.site, strict=True):
        if drawing.school[unit] != site:
            yield Drawing(np.where(units == unit, site, drawing.school), drawing.layout)
    sites = np.arange(len(drawing.layout))
    for site, option in np.argwhere(np.isfinite(board.schools.cost)):
        if abs(option - drawing.layout[site]) == 1:
            yield Drawing(drawing.school, np.where(sites == site, option, drawing.layout))
