"""A descent that makes many moves between solves, so that its work grows in line with the study.

Moves far apart hardly affect each other. A batch of them that turns out worse is halved.
"""

import math

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import violation
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.logit_surrogate import LogitSurrogate
from schoolloc_gis.search.tabu.moves import Step
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.trajectory import movable_options

_FELT = 0.1  # of a school's students: a neighbour that takes more moves in a later batch


class Descent:
    """The state of one descent. `solves` counts the plans that it has solved."""

    def __init__(self, problem: Problem, rng: np.random.Generator, effort: float) -> None:
        self.problem = problem
        self.rng = rng
        self.surrogate = LogitSurrogate(problem)
        self.penalty = self.surrogate.worth * problem.violation_weight
        self.error = np.zeros(problem.allowed.shape)
        self.solves = 0
        self.patience = math.ceil(TUNING.batch_patience * max(effort, 0.5))

    def follow(self, start: Ints, stop: Stop, *, until_admissible: bool = False) -> Score:
        """The best plan reached from one, or with `until_admissible` the first that is."""
        problem = self.problem
        best = present = score_layout(problem, start, accuracy=FINE)
        size = largest = 2 if until_admissible else math.ceil(TUNING.batch_share * len(start))
        self.penalty *= 30 if until_admissible else 1
        idle = 0
        fitted = None
        highest = self.penalty * TUNING.penalty_range[1]
        patience_once_admissible = 0 if until_admissible else self.patience
        while (
            idle < (patience_once_admissible if best.admissible else 4 * self.patience) and not stop
        ):
            is_broken = present.metrics > problem.limit
            self.penalty = np.minimum(self.penalty * np.where(is_broken, 2, 1), highest)
            if fitted is not present:
                self.surrogate.fit(present.layout, present.state, present.metrics)
            fitted = present
            idle = idle + 1
            if not len(batch := self._batch(present, size)):
                idle += self.patience * present.admissible // 3
                continue
            layout = present.layout.copy()
            layout[batch[:, :, 0]] = batch[:, :, 1]
            trial = score_layout(problem, layout, pressure=present.state.pressure, accuracy=FINE)
            self.solves += 1
            if self._value(trial) < self._value(present):
                present = trial
                size = min(2 * size, largest)
            else:
                size = max(len(batch) // 2, 1)
                self.error[tuple(batch[:, 0].T)] += self.surrogate.worth / len(batch)
            if present.rank < best.rank:
                gain = best.objective - present.objective if best.admissible else np.inf
                best = present
                idle = 0 if gain > TUNING.close_enough / 20 else idle
        return best

    def _value(self, score: Score) -> float:
        return score.objective + violation(score.metrics, self.problem.limit, self.penalty)

    def _batch(self, present: Score, size: int) -> Ints:
        """Up to so many moves that are far apart, each a gain on top of those before it."""
        layout = present.layout
        surrogate = self.surrogate
        toggles = self.surrogate.toggles
        movable = movable_options(self.problem, layout)
        step = Step(layout, present.metrics, self.penalty, movable, ~movable, -np.inf, self.error)
        moves, _ = surrogate.ranked(step, 200 + 40 * size, self.rng)
        is_felt = np.abs(toggles.shift) > _FELT * toggles.demand[:, None]
        is_taken = np.zeros(len(layout), bool)
        kept = list[int]()
        value = self._value(present)
        total = np.zeros((1, len(present.metrics)))
        for k, sites in enumerate(moves.changes[:, :, 0]):
            if is_taken[sites].any():
                continue
            after = surrogate.values(step, total + moves.effect[k])[0]
            if after + self.error[moves.site[k], moves.option[k]] < value:
                total = total + moves.effect[k]
                value = after
                is_taken[sites] = is_taken[toggles.neighbour[sites][is_felt[sites]]] = True
                kept.append(k)
                if len(kept) == size:
                    break
        return moves.changes[kept]
