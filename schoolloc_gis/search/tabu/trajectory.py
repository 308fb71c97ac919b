"""One tabu trajectory from one layout.

Each step shortlists moves by a surrogate, ranks those by a rough solve from the present
equilibrium, and takes the best. Rules may be broken on the way, at a penalty that grows while they
stay broken.
"""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.choice.newton import FINE, ROUGH
from schoolloc_gis.choice.state import Equilibrium, make_equilibrium
from schoolloc_gis.choice.weights import Workspace, make_workspace
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.metrics import METRIC_COUNT
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import objective, violation
from schoolloc_gis.search.problem.scoring import measure
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.moves import Shortlist, Step, Surrogate
from schoolloc_gis.search.tabu.parameters import TUNING, Budget
from schoolloc_gis.study.site_options import chosen

_DECIMALS = 10  # objectives that agree to so many decimals differ only by rounding error
_LEAST_GAIN = 10.0**-_DECIMALS


@dataclass(frozen=True)
class Visit:
    """A layout that a trajectory reached, with its score on the trajectory's own problem."""

    violation: float
    objective: float
    layout: Ints

    def beats(self, other: "Visit") -> bool:
        """Whether it breaks the rules less than another, or as much and has a lower objective."""
        if self.violation != other.violation:
            return self.violation < other.violation
        return self.objective + _LEAST_GAIN < other.objective


class Trajectory:
    """The state of one trajectory.

    Attributes:
        problem: What is searched.
        surrogate: Shortlists the moves. No other trajectory may use it meanwhile.
        budget: How long to keep trying.
        rng: The source of all its random choices.
        solves: How many layouts it has solved, roughly or in full.
    """

    def __init__(
        self, problem: Problem, surrogate: Surrogate, budget: Budget, rng: np.random.Generator
    ) -> None:
        self.problem = problem
        self.surrogate = surrogate
        self.budget = budget
        self.rng = rng
        self.solves = 0
        self._work = make_workspace(problem.market)
        self._state = make_equilibrium(problem.market)
        self._trial_state = make_equilibrium(problem.market)
        self._error = np.zeros(problem.allowed.shape)
        # Trajectories differ in how freely they break rules on the way.
        strictness = 10 ** rng.uniform(0, TUNING.penalty_spread)
        self._penalty = strictness * surrogate.worth * problem.violation_weight
        self._least_penalty = TUNING.penalty_range[0] * self._penalty
        self._most_penalty = TUNING.penalty_range[1] * self._penalty

    def follow(self, start: Ints, stop: Stop) -> list[Visit]:
        """Move on from a layout until the budget is spent, and give those visited, best first."""
        layout = start.copy()
        tabu_until = np.zeros(self.problem.allowed.shape, np.int64)
        metrics = self._measure(layout)
        best = self._visit(layout, metrics)
        visits = [best]
        idle = 0
        steps = 0
        while idle < self.budget.patience and steps < self.budget.most_steps and not stop:
            steps += 1
            idle += 1
            self._adjust_penalty(metrics)
            move = self._choose(layout, metrics, tabu_until > steps, best)
            if move is None:
                continue
            self._make_move(move, layout, tabu_until, steps)
            metrics = self._measure(layout)
            visit = self._visit(layout, metrics)
            visits.append(visit)
            if visit.beats(best):
                best = visit
                idle = 0
        return sorted(visits, key=lambda each: (each.violation, round(each.objective, _DECIMALS)))

    def _measure(self, layout: Ints) -> Floats:
        """Make a layout the present one, and give its metrics by the full label rule."""
        metrics = np.zeros(METRIC_COUNT)
        self.solves += 1
        if not measure(self.problem, layout, self._work, self._state, FINE, False, metrics):
            # A layout with no equilibrium must not pass as admissible.
            metrics[metric.OVERFILL] += self.problem.market.students.sum()
        self.surrogate.fit(layout, self._state, metrics)
        return metrics

    def _judge(self, step: Step, best: Visit) -> Shortlist:
        """The moves to choose among, each valued by a rough solve."""
        promised = self.surrogate.shortlist(step, self.budget.shortlist, self.rng)
        if len(promised.moves) == 0:
            return promised
        self.solves += len(promised.moves)
        values = solve_moves(
            self.problem,
            step.layout,
            self._work,
            self._state,
            self._trial_state,
            step.penalty,
            promised.moves,
            keep_labels=True,
        )
        self._learn(promised, values)
        return Shortlist(promised.moves, values)

    def _choose(self, layout: Ints, metrics: Floats, tabu: Bools, best: Visit) -> Ints | None:
        """The move to make, as in `Shortlist`, or None if there is none."""
        to_beat = np.inf
        if self.budget.is_descent:
            # It never goes uphill, so it cannot go round in circles and needs no tabu list.
            tabu = np.zeros_like(tabu)
            penalty = violation(metrics, self.problem.limit, self._penalty)
            to_beat = objective(self.problem.terms, metrics) + penalty - _LEAST_GAIN
        movable = self._options_in_sight(layout)
        step = Step(layout, metrics, self._penalty, movable, tabu, -np.inf, self._error)
        moves, values = self._judge(step, best)
        if len(moves) == 0:
            return None
        chosen = values.argmin()
        return moves[chosen] if values[chosen] < to_beat else None

    def _make_move(self, move: Ints, layout: Ints, tabu_until: Ints, steps: int) -> None:
        """Change `layout` by a move, and make it tabu to go back."""
        for site, option in dict(move.tolist()).items():
            until = steps + self.rng.integers(*TUNING.tenure)
            if option == 0:
                tabu_until[site] = until  # a school that closes may not open again at any size
            else:
                tabu_until[site, layout[site]] = until
            layout[site] = option

    def _visit(self, layout: Ints, metrics: Floats) -> Visit:
        problem = self.problem
        broken = violation(metrics, problem.limit, problem.violation_weight)
        return Visit(broken, objective(problem.terms, metrics), layout.copy())

    def _adjust_penalty(self, metrics: Floats) -> None:
        """Raise the penalty of each rule that is broken, and lower the others."""
        factor = np.where(metrics > self.problem.limit, TUNING.penalty_rise, TUNING.penalty_fall)
        at_least = np.maximum(self._penalty * factor, self._least_penalty)
        self._penalty = np.minimum(at_least, self._most_penalty)

    def _options_in_sight(self, layout: Ints) -> Bools:
        """The movable options. With a sample, only that many schools may take a smaller one."""
        movable = movable_options(self.problem, layout)
        if self.budget.sample is not None:
            is_larger = np.arange(movable.shape[1]) > layout[:, None]
            can_shrink = np.flatnonzero((movable & ~is_larger).any(axis=1))
            unseen = self.rng.permutation(can_shrink)[self.budget.sample :]
            movable[unseen] &= is_larger[unseen]
        return movable

    def _learn(self, promised: Shortlist, values: Floats) -> None:
        """Remember for a while where the surrogate promised too much."""
        first_change = (promised.moves[:, 0, 0], promised.moves[:, 0, 1])
        overrated_by = np.maximum(values - promised.values + self._error[first_change], 0)
        # Moves with the same first change leave the least of their errors, up to a school's worth.
        self._error[first_change] = self.surrogate.worth
        np.minimum.at(self._error, first_change, overrated_by)
        self._error *= TUNING.error_memory


def movable_options(problem: Problem, layout: Ints) -> Bools:
    """By site and option: whether one move may take the site there from a layout.

    A school may close, or take a size near its own. An empty site, or a school that changes
    its levels, may take any size.
    """
    option_count = problem.allowed.shape[1]
    rise = np.arange(option_count) - layout[:, None]
    movable = problem.allowed & (rise != 0)
    if option_count > TUNING.option_reach + 1:
        is_in_reach = np.abs(rise) <= TUNING.option_reach
        is_in_reach[layout == 0] = True
        is_in_reach[:, 0] = True
        span = problem.market.schools.span
        movable &= is_in_reach | (span != chosen(span, layout)[:, None])
    return movable


@kernel
def solve_moves(
    problem: Problem,
    layout: Ints,
    work: Workspace,
    state: Equilibrium,
    trial_state: Equilibrium,
    penalty: Floats,
    moves: Ints,
    keep_labels: bool,
) -> Floats:
    """By move: its objective plus penalty after a rough solve, or infinity if that fails.

    Args:
        problem: The market, the goal and the rules.
        layout: Each site's option before the move.
        work: Working arrays.
        state: The equilibrium of `layout`, which each solve starts from.
        trial_state: Is overwritten by each solve.
        penalty: By metric: what a unit past its limit adds.
        moves: As in `Shortlist`.
        keep_labels: Always true. As a constant, it would make numba compile the solver again.
    """
    trial = np.zeros(len(layout), np.int64)
    metrics = np.zeros(METRIC_COUNT)
    values = np.empty(len(moves))
    for move in range(len(moves)):
        for site in range(len(layout)):
            trial[site] = layout[site]
            trial_state.pressure[site] = state.pressure[site]
            trial_state.size_label[site] = state.size_label[site]
            trial_state.majority[site] = state.majority[site]
        first_site = moves[move, 0, 0]
        for change in range(moves.shape[1]):
            site = moves[move, change, 0]
            option = moves[move, change, 1]
            trial[site] = option
            trial_state.size_label[site] = problem.market.schools.full_label[site, option]
            if layout[site] == 0:
                # A new school is guessed to be like the one whose students it takes.
                trial_state.pressure[site] = state.pressure[first_site]
                trial_state.majority[site] = state.majority[first_site]
        if measure(problem, trial, work, trial_state, ROUGH, keep_labels, metrics):
            broken = violation(metrics, problem.limit, penalty)
            values[move] = objective(problem.terms, metrics) + broken
        else:
            values[move] = np.inf
    return values
