"""The best layouts of a search, and how it got to them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from schoolloc_gis.arrays import Ints
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.study.site_options import chosen


class Improvement(NamedTuple):
    """A new best admissible plan: the solves and seconds that it took, and its objective."""

    solves: int
    seconds: float
    objective: float


@dataclass
class SearchLog:
    """How a search went.

    Attributes:
        history: Each new best admissible plan.
        solves: How many layouts have been solved, roughly or in full.
        bound: A lower bound, if the search found one on its way.
        is_proven: Whether the search has shown that no plan is better.
        seconds: How long it took, once it has ended.
        stopped_by: "time limit" or "interrupt", if it did not end by itself.
    """

    history: list[Improvement] = field(default_factory=list)
    solves: int = 0
    bound: float | None = None
    is_proven: bool = False
    seconds: float = 0.0
    stopped_by: str | None = None

    def close(self, stop: Stop) -> None:
        """Note when and why the search ended."""
        self.seconds = stop.elapsed
        self.stopped_by = stop.reason


@dataclass
class Record:
    """Keeps the best layouts that differ in which schools are open, or in their levels.

    A search may find a layout by shortcuts, but here each is solved exactly, on the whole study.

    Attributes:
        problem: The whole study's problem.
        keep: How many layouts to keep.
        stop: The search's clock.
        scores: The best layouts, best first.
        log: How the search has gone.
    """

    problem: Problem
    keep: int
    stop: Stop
    scores: list[Score] = field(default_factory=list)
    log: SearchLog = field(default_factory=SearchLog)
    _seen: set[bytes] = field(default_factory=set)

    @property
    def best(self) -> Score:
        """The best layout so far. It is inadmissible only if all so far were."""
        return self.scores[0]

    @property
    def threshold(self) -> tuple[float, float]:
        """The rank that a layout must beat to be kept."""
        if len(self.scores) < self.keep:
            return float("inf"), 0.0
        return self.scores[-1].rank

    def offer(self, layout: Ints) -> bool:
        """Score a layout and keep it if it is among the best. Say whether it is the new best."""
        key = layout.astype("uint16").tobytes()
        if key in self._seen:
            return False
        self._seen.add(key)
        self.log.solves += 1
        pressure = self.best.state.pressure if self.scores else None
        return self.add(score_layout(self.problem, layout, pressure=pressure))

    def add(self, score: Score) -> bool:
        """As `offer`, for a layout that is scored already."""
        is_best = not self.scores or score.rank < self.best.rank
        if is_best and score.admissible:
            self.log.history.append(
                Improvement(self.log.solves, self.stop.elapsed, score.objective)
            )
        self._keep_distinct(sorted([*self.scores, score], key=lambda each: each.rank))
        return is_best

    def put_first(self, score: Score) -> None:
        """Make a layout the best one whatever its rank, as when it wins a tie."""
        self._keep_distinct([score, *self.scores])

    def _keep_distinct(self, ordered: list[Score]) -> None:
        by_schools: dict[bytes, Score] = {}
        for score in ordered:
            span = chosen(self.problem.market.schools.span, score.layout)
            by_schools.setdefault((span + (score.layout > 0)).tobytes(), score)
        self.scores = list(by_schools.values())[: self.keep]
