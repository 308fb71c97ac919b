"""A descent that makes many moves between solves, so that its work grows in line with the study.

Moves far apart hardly affect each other. A batch of them that turns out worse is halved.
"""

import math

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import violation
from schoolloc_gis.search.problem.safeguards import cut_in_demand
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.blame import changes_to_blame
from schoolloc_gis.search.tabu.logit_surrogate import LogitSurrogate
from schoolloc_gis.search.tabu.moves import Step
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.trajectory import movable_options

# A neighbour to which a move shifts more than this share of a school waits for a later batch.
_FELT = 0.1
_LEAST_EFFORT = 0.5  # a lower effort makes a descent no less patient
_PATIENCE_WHILE_BROKEN = 4  # times the usual
_MENDING_PENALTY = 30  # times the usual
_MENDING_BATCH = 2
_RETREAT_GROWTH = 1.4  # each step of a retreat undoes so many times more changes than the last
_WORTHWHILE_GAIN = TUNING.close_enough / 20
# A batch is picked from so many of the best moves, and so many more for each that it may hold.
_LEAST_RANKED = 200
_RANKED_PER_MOVE = 40


class Descent:
    """The state of one descent.

    Attributes:
        solves: How many layouts it has solved.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator, effort: float) -> None:
        self.solves = 0
        self._problem = problem
        self._rng = rng
        self._surrogate = LogitSurrogate(problem)
        self._penalty = self._surrogate.worth * problem.violation_weight
        self._error = np.zeros(problem.allowed.shape)
        self._patience = math.ceil(TUNING.batch_patience * max(effort, _LEAST_EFFORT))

    def follow(self, start: Ints, stop: Stop) -> Score:
        """The best layout that is reached from a start."""
        largest_batch = math.ceil(TUNING.batch_share * len(start))
        return self._descend(start, stop, largest_batch, self._patience)

    def mend(self, start: Ints, stop: Stop) -> Score:
        """The first admissible layout that is reached from a start, by few and careful moves."""
        self._penalty *= _MENDING_PENALTY
        return self._descend(start, stop, _MENDING_BATCH, 0)

    def _descend(self, start: Ints, stop: Stop, largest_batch: int, patience: int) -> Score:
        """Move on until an admissible layout has not been bettered for `patience` batches."""
        present = self._solve(start, None)
        best = present
        fitted = None
        size = largest_batch
        highest_penalty = self._penalty * TUNING.penalty_range[1]
        idle = 0
        while not stop:
            most_idle = patience if best.admissible else _PATIENCE_WHILE_BROKEN * self._patience
            if idle >= most_idle:
                break
            idle += 1
            is_broken = present.metrics > self._problem.limit
            self._penalty = np.minimum(self._penalty * np.where(is_broken, 2, 1), highest_penalty)
            if fitted is not present:
                self._surrogate.fit(present.layout, present.state, present.metrics)
                fitted = present
            batch = self._batch(present, size)
            if not len(batch):
                if present.admissible:
                    idle += self._patience // 3
                continue
            layout = present.layout.copy()
            layout[batch[:, :, 0]] = batch[:, :, 1]
            trial = self._solve(layout, present)
            if self._value(trial) < self._value(present):
                present = trial
                size = min(2 * size, largest_batch)
            else:
                size = max(len(batch) // 2, 1)
                site, option = batch[:, 0].T
                self._error[site, option] += self._surrogate.worth / len(batch)
            if present.rank < best.rank:
                if not best.admissible or best.objective - present.objective > _WORTHWHILE_GAIN:
                    idle = 0
                best = present
        if present.admissible or (best.admissible and best.objective <= present.objective):
            return best
        return min(best, self._retreat(present, stop), key=lambda score: score.rank)

    def _retreat(self, score: Score, stop: Stop) -> Score:
        """Undo the changes nearest to where a layout breaks its rules, until it keeps them.

        The surrogate cannot see a breach that many changes add a little to, and so cannot mend it.
        """
        count = 1.0
        while not score.admissible and not stop:
            suspects = changes_to_blame(self._problem, score)[: int(count)]
            if not len(suspects):
                break
            layout = score.layout.copy()
            layout[suspects] = self._problem.today[suspects]
            score = self._solve(layout, score)
            count *= _RETREAT_GROWTH
        return score

    def _solve(self, layout: Ints, like: Score | None) -> Score:
        """Solve a layout, after giving their seats back to any cut schools that need them."""
        problem = self._problem
        pressure = None if like is None else like.state.pressure
        score = score_layout(problem, layout, pressure=pressure, accuracy=FINE)
        self.solves += 1
        may_stay = problem.allowed[np.arange(len(layout)), problem.today]
        needs_seats = cut_in_demand(problem, score) & may_stay
        if needs_seats.any():
            return self._solve(np.where(needs_seats, problem.today, layout), score)
        return score

    def _value(self, score: Score) -> float:
        return score.objective + violation(score.metrics, self._problem.limit, self._penalty)

    def _batch(self, present: Score, size: int) -> Ints:
        """Up to `size` moves that are far apart, each a gain on top of those before it."""
        surrogate = self._surrogate
        toggles = surrogate.toggles
        movable = movable_options(self._problem, present.layout)
        step = Step(
            layout=present.layout,
            metrics=present.metrics,
            penalty=self._penalty,
            movable=movable,
            tabu=~movable,
            aspiration=-np.inf,
            error=self._error,
        )
        moves, _ = surrogate.ranked(step, _LEAST_RANKED + _RANKED_PER_MOVE * size, self._rng)
        is_felt = np.abs(toggles.shift) > _FELT * surrogate.crowding.demand[:, None]
        is_taken = np.zeros(len(present.layout), bool)
        kept = []
        value = self._value(present)
        effect = np.zeros((1, len(present.metrics)))
        for move, sites in enumerate(moves.changes[:, :, 0]):
            if is_taken[sites].any():
                continue
            value_after = surrogate.values(step, effect + moves.effect[move])[0]
            if value_after + self._error[moves.site[move], moves.option[move]] < value:
                effect += moves.effect[move]
                value = value_after
                is_taken[sites] = True
                is_taken[toggles.neighbour[sites][is_felt[sites]]] = True
                kept.append(move)
                if len(kept) == size:
                    break
        return moves.changes[kept]
