"""The best plans of a search, and how it got to them."""

from dataclasses import dataclass, field

from schoolloc_gis.arrays import Ints
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.stopping import Stop


@dataclass
class Record:
    """Keeps the best plans that differ in which schools are open.

    Whatever shortcut found a plan, it gets here by the full label rule on the whole study.

    Attributes:
        problem: The whole study's problem.
        keep: How many plans to keep.
        stop: The search's clock.
        plans: The best plans, best first.
        history: Plans solved, seconds and objective at each new best admissible plan.
        solves: How many plans have been solved, roughly or in full.
        bound: A lower bound, if the search found one on its way.
        is_proven: Whether the search has shown that no plan is better.
    """

    problem: Problem
    keep: int
    stop: Stop
    plans: list[Score] = field(default_factory=list)
    history: list[tuple[int, float, float]] = field(default_factory=list)
    solves: int = 0
    bound: float | None = None
    is_proven: bool = False
    _seen: set[bytes] = field(default_factory=set)

    @property
    def best(self) -> Score:
        """The best plan so far. It is inadmissible only if all so far were."""
        return self.plans[0]

    @property
    def threshold(self) -> tuple[float, float]:
        """The rank that a plan must beat to be kept."""
        return self.plans[-1].rank if len(self.plans) == self.keep else (float("inf"), 0.0)

    def offer(self, layout: Ints) -> bool:
        """Score a plan and keep it if it is among the best. Say if it is the new best."""
        if (key := layout.astype("uint16").tobytes()) in self._seen:
            return False
        self._seen.add(key)
        self.solves += 1
        pressure = self.best.state.pressure if self.plans else None
        return self.add(score_layout(self.problem, layout, pressure=pressure))

    def add(self, score: Score) -> bool:
        """As `offer`, for a plan that is scored already."""
        is_best = not self.plans or score.rank < self.best.rank
        if is_best and score.admissible:
            self.history.append((self.solves, self.stop.elapsed, score.objective))
        by_open_sites: dict[bytes, Score] = {}
        for layout in sorted([*self.plans, score], key=lambda layout: layout.rank):
            by_open_sites.setdefault((layout.layout > 0).tobytes(), layout)
        self.plans = list(by_open_sites.values())[: self.keep]
        return is_best
