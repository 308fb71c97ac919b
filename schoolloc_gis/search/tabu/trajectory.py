"""One tabu trajectory from one plan.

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
from schoolloc_gis.search.paper.nearest_surrogate import NearestSurrogate
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.metrics import METRIC_COUNT
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import objective, violation
from schoolloc_gis.search.problem.scoring import measure
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.moves import Shortlist, Step, Surrogate
from schoolloc_gis.search.tabu.parameters import TUNING, Budget


@dataclass(frozen=True)
class Visit:
    """A plan that a trajectory reached, with its score on the trajectory's own problem."""

    violation: float
    objective: float
    layout: Ints


class Trajectory:
    """The state of one trajectory. `solves` counts the plans that it has solved."""

    def __init__(
        self, problem: Problem, surrogate: Surrogate, budget: Budget, rng: np.random.Generator
    ) -> None:
        self.problem = problem
        self.surrogate = surrogate
        self.budget = budget
        self.rng = rng
        self.choices = make_workspace(problem.market)
        self.state = make_equilibrium(problem.market)
        self.spare = make_equilibrium(problem.market)
        # Trajectories differ in how freely they break rules on the way.
        strictness = 10 ** rng.uniform(0, TUNING.penalty_spread)
        self.penalty = strictness * self.surrogate.worth * problem.violation_weight
        self.penalty_range = np.multiply.outer(TUNING.penalty_range, self.penalty)
        self.error = np.zeros(problem.allowed.shape)
        self.solves = 0
        on_longer_trips = problem.limit[[metric.OVER_LIMIT, metric.DELAY]]
        if not budget.shortlist and np.isfinite(on_longer_trips).any():
            self._solve(problem.today)

    def follow(self, start: Ints, stop: Stop) -> list[Visit]:
        """Move on from a plan until the budget is spent, and give those visited, best first."""
        problem = self.problem
        budget = self.budget
        layout = start.copy()
        tabu_until = np.zeros(problem.allowed.shape, np.int64)
        metrics = self._measure(layout)
        visits = [self._visit(layout, metrics)]
        lowest, highest = self.penalty_range
        best = visits[0]
        idle = 0
        step = 0
        while idle < budget.patience and step < budget.most_steps and not stop:
            step = step + 1
            idle = idle + 1
            factor = np.where(metrics > problem.limit, TUNING.penalty_rise, TUNING.penalty_fall)
            self.penalty = np.minimum(np.maximum(self.penalty * factor, lowest), highest)
            move = self._choose(layout, metrics, tabu_until > step, best)
            if move is None:
                continue
            for site, option in dict(move.tolist()).items():
                # Going back is tabu: to the old option, or after a closure to any.
                until = step + self.rng.integers(*TUNING.tenure)
                tabu_until[site, slice(None) if option == 0 else layout[site]] = until
                layout[site] = option
            metrics = self._measure(layout)
            visits.append(visit := self._visit(layout, metrics))
            if (visit.violation, visit.objective + 1e-10) < (best.violation, best.objective):
                best = visit
                idle = 0
        return sorted(visits, key=lambda visit: (visit.violation, round(visit.objective, 10)))

    def _visit(self, layout: Ints, metrics: Floats) -> Visit:
        problem = self.problem
        broken = violation(metrics, problem.limit, problem.violation_weight)
        return Visit(broken, objective(problem.terms, metrics), layout.copy())

    def _measure(self, layout: Ints) -> Floats:
        if not self.budget.shortlist and isinstance(self.surrogate, NearestSurrogate):
            return self.surrogate.estimate(layout)
        return self._solve(layout)

    def _solve(self, layout: Ints) -> Floats:
        metrics = np.zeros(METRIC_COUNT)
        self.solves += 1
        if not measure(self.problem, layout, self.choices, self.state, FINE, False, metrics):
            metrics[metric.OVERFILL] += self.problem.market.students.sum()
        self.surrogate.fit(layout, self.state, metrics)
        return metrics

    def _in_sight(self, layout: Ints) -> Bools:
        """The movable options, with the smaller ones of only a sample of the schools."""
        movable = movable_options(self.problem, layout)
        if self.budget.sample is not None:
            is_larger = np.arange(movable.shape[1]) > layout[:, None]
            unseen = self.rng.permutation(np.flatnonzero((movable & ~is_larger).any(axis=1)))
            movable[unseen[self.budget.sample :]] &= is_larger[unseen[self.budget.sample :]]
        return movable

    def _choose(self, layout: Ints, metrics: Floats, tabu: Bools, best: Visit) -> Ints | None:
        problem = self.problem
        budget = self.budget
        is_descent = budget.sample is not None
        may_aspire = best.violation == 0 and not budget.shortlist
        step = Step(
            layout,
            metrics,
            self.penalty,
            self._in_sight(layout),
            tabu & (not is_descent),
            best.objective - 1e-9 if may_aspire else -np.inf,
            self.error,
        )
        moves, values = shortlist = self.surrogate.shortlist(
            step, max(budget.shortlist, 1), self.rng
        )
        if not len(values):
            return None
        if budget.shortlist:
            self.solves += len(values)
            values = solve_moves(
                problem, layout, self.choices, self.state, self.spare, self.penalty, moves, True
            )
            self._learn(shortlist, values)
        chosen = int(np.argmin(values))
        now = objective(problem.terms, metrics) + violation(metrics, problem.limit, self.penalty)
        return moves[chosen] if values[chosen] < (now - 1e-10 if is_descent else np.inf) else None

    def _learn(self, promised: Shortlist, values: Floats) -> None:
        """Remember for a while where the surrogate promised too much."""
        leading = tuple(promised.moves[:, 0].T)
        missed = np.maximum(values - promised.values + self.error[leading], 0)
        self.error[leading] = self.surrogate.worth
        np.minimum.at(self.error, leading, missed)
        self.error *= TUNING.error_memory


def movable_options(problem: Problem, layout: Ints) -> Bools:
    """By site and option: those near its own, closing, and any for an empty site."""
    rise = np.arange(problem.allowed.shape[1]) - layout[:, None]
    if rise.shape[1] <= TUNING.option_reach + 1:
        return problem.allowed & (rise != 0)
    movable = problem.allowed & ((np.abs(rise) <= TUNING.option_reach) | (layout == 0)[:, None])
    movable[:, 0] = problem.allowed[:, 0]
    return movable & (rise != 0)


@kernel
def solve_moves(
    problem: Problem,
    layout: Ints,
    choices: Workspace,
    state: Equilibrium,
    spare: Equilibrium,
    penalty: Floats,
    moves: Ints,
    keep_labels: bool,
) -> Floats:
    """Each move's objective plus penalty, by a rough solve in `spare` that starts from `state`.

    `keep_labels` is always true. As a constant, it would make numba compile the solver again.
    """
    trial = np.zeros(len(layout), np.int64)
    metrics = np.zeros(METRIC_COUNT)
    values = np.empty(len(moves))
    for place in range(len(moves)):
        for site in range(len(layout)):
            trial[site] = layout[site]
            spare.pressure[site] = state.pressure[site]
            spare.size_label[site] = state.size_label[site]
            spare.majority[site] = state.majority[site]
        lead = moves[place, 0, 0]
        for change in range(moves.shape[1]):
            site = moves[place, change, 0]
            option = moves[place, change, 1]
            trial[site] = option
            spare.size_label[site] = problem.market.schools.full_label[site, option]
            if layout[site] == 0:
                spare.pressure[site] = state.pressure[lead]
                spare.majority[site] = state.majority[lead]
        is_solved = measure(problem, trial, choices, spare, ROUGH, keep_labels, metrics)
        value = objective(problem.terms, metrics) + violation(metrics, problem.limit, penalty)
        values[place] = value if is_solved else np.inf
    return values
