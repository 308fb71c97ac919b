"""One tabu walk from one plan.

Each step shortlists moves by the sketch, ranks those by a rough solve from the present equilibrium,
and takes the best. Rules may be broken on the way, at a penalty that grows while they stay broken.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.demand import Choices, make_choices
from schoolloc_gis.choice.equilibrium import FAILED, Equilibrium, make_equilibrium
from schoolloc_gis.choice.newton import FINE, ROUGH
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search import objective as figure
from schoolloc_gis.search.moves import Shortlist, list_moves
from schoolloc_gis.search.objective import FIGURE_COUNT, breach, objective
from schoolloc_gis.search.problem import Problem
from schoolloc_gis.search.scoring import add_up_ledger, count_cover, measure
from schoolloc_gis.search.sketch import PASSED_ON, Nearness, draw_sketch, make_sketch
from schoolloc_gis.search.stopping import Stop

_PENALTY_RISE, _PENALTY_FALL = 1.5, 0.8
_TENURE = (3, 9)
_MEMORY = 0.9
_NOISE = 0.7  # of the detour of a small school's students: about the sketch's own error


class Pace(NamedTuple):
    """How a walk spends its time.

    Attributes:
        shortlist: Moves solved per step; 0 trusts the sketch and solves none.
        patience: The walk ends after so many steps without a better plan.
        sample: Schools tried for shrinking per step. A walk that sees only some never goes uphill.
        most_steps: The walk ends after so many steps in any case.
    """

    shortlist: int
    patience: int
    sample: int | None = None
    most_steps: float = np.inf


@dataclass(frozen=True)
class Visit:
    """A plan that a walk reached, with its score on the walk's own problem."""

    breach: float
    objective: float
    plan: Ints


class Walker:
    """The state of one walk."""

    def __init__(
        self, problem: Problem, near: Nearness, pace: Pace, rng: np.random.Generator
    ) -> None:
        self.problem, self.near, self.pace, self.rng = problem, near, pace, rng
        self.choices, self.sketch = make_choices(problem.market), make_sketch(problem.market)
        self.state, self.spare = make_equilibrium(problem.market), make_equilibrium(problem.market)
        length = max(pace.shortlist, 1)
        self.shortlist = Shortlist(np.zeros((length, 4), np.int64), np.zeros(length))
        self.seed = rng.integers(2**63, size=1, dtype=np.uint64)
        # About what one school is worth in the objective.
        self.worth = 1 / max(problem.goal.schools, 1)
        # Walks differ in how freely they break rules on the way.
        strictness = 10 ** rng.uniform(0, 1.5)
        self.penalty = strictness * self.worth * problem.unit
        self.penalty_range = 0.05 * self.penalty, 1e3 * self.penalty
        self.letdown = np.zeros(problem.allowed.shape)
        self.sketch_error = np.zeros(FIGURE_COUNT)
        self.solves = 0
        if (
            not pace.shortlist
            and np.isfinite([problem.ceiling[figure.OVER_LIMIT], problem.max_minutes.min()]).any()
        ):
            # Rules on what gets worse need the sketch lined up with today's equilibrium.
            self.pace = Pace(1, 0)
            self._measure(problem.today)
            self.pace = pace

    def walk(self, start: Ints, stop: Stop) -> list[Visit]:
        """Walk from a plan, and give the plans visited, best first."""
        problem, pace, plan = self.problem, self.pace, start.copy()
        barred_until = np.zeros(problem.allowed.shape, np.int64)
        figures = self._measure(plan)
        visits = [self._visit(plan, figures)]
        best, idle, step = visits[0], 0, 0
        while idle < pace.patience and step < pace.most_steps and not stop:
            step, idle = step + 1, idle + 1
            broken = figures > problem.ceiling
            self.penalty *= np.where(broken, _PENALTY_RISE, _PENALTY_FALL)
            self.penalty = np.clip(self.penalty, *self.penalty_range)
            move = self._choose(plan, figures, barred_until > step, best)
            if move is None:
                continue
            for site, kind in move.reshape(2, 2):
                if site >= 0:
                    # Going back is barred: to the old type, or for an opening or closure, at all.
                    until = step + self.rng.integers(*_TENURE)
                    barred_until[site, slice(None) if kind == 0 else plan[site]] = until
                    plan[site] = kind
            figures = self._measure(plan)
            visits.append(visit := self._visit(plan, figures))
            if (visit.breach, visit.objective + 1e-10) < (best.breach, best.objective):
                best, idle = visit, 0
        return sorted(visits, key=lambda visit: (visit.breach, round(visit.objective, 10)))

    def _visit(self, plan: Ints, figures: Floats) -> Visit:
        problem = self.problem
        broken = breach(figures, problem.ceiling, problem.unit)
        return Visit(broken, objective(problem.goal, figures), plan.copy())

    def _measure(self, plan: Ints) -> Floats:
        """A plan's figures, with its sketch drawn."""
        problem, figures = self.problem, np.zeros(FIGURE_COUNT)
        sketched = draw_sketch(self.near, problem.market.capacity, plan, self.sketch)
        if not self.pace.shortlist:
            add_up_ledger(problem.ledger, problem.offset, plan, figures)
            cover = count_cover(
                problem.cover_start, problem.cover_zone, plan, len(problem.needs_cover)
            )
            figures[figure.PLACED] += self.near.students.sum()
            figures[figure.UNCOVERED] += (problem.needs_cover & (cover == 0)).sum()
            return figures + sketched + self.sketch_error
        self.solves += 1
        if measure(problem, plan, self.choices, self.state, FINE, False, figures) == FAILED:
            figures[figure.OVERFILL] += problem.market.students.sum()
        room = np.nan_to_num(
            problem.max_minutes - self.state.zone_minutes, nan=np.inf, posinf=np.inf
        )
        self.sketch.farthest[:] = self.sketch.minutes[0] + room / PASSED_ON
        self.sketch_error[figure.OVER_LIMIT] = (
            figures[figure.OVER_LIMIT] - sketched[figure.OVER_LIMIT]
        )
        return figures

    def _choose(self, plan: Ints, figures: Floats, barred: np.ndarray, best: Visit) -> Ints | None:
        problem, pace, shortlist = self.problem, self.pace, self.shortlist
        may_lower = (plan > 0) & (problem.allowed.sum(axis=1) > 1)
        is_sampling = pace.sample is not None
        if is_sampling:
            may_lower[self.rng.permutation(np.flatnonzero(may_lower))[pace.sample :]] = False
            barred = np.zeros_like(barred)
        noise = _NOISE * self.near.detour * problem.market.type_capacity[1] * (pace.shortlist > 0)
        aspiration = best.objective - 1e-9 if best.breach == 0 and not pace.shortlist else -np.inf
        list_moves(
            problem,
            self.near,
            self.sketch,
            plan,
            figures,
            self.penalty,
            may_lower,
            noise,
            self.letdown,
            barred,
            aspiration,
            self.seed,
            shortlist,
        )
        if pace.shortlist:
            promised = shortlist.values[np.isfinite(shortlist.values)]
            self.solves += len(promised)
            _solve_moves(
                problem, plan, self.choices, self.state, self.spare, self.penalty, shortlist, True
            )
            self._learn(promised)
        chosen = int(np.argmin(shortlist.values))
        now = objective(problem.goal, figures) + breach(figures, problem.ceiling, self.penalty)
        limit = now - 1e-10 if is_sampling else np.inf
        return shortlist.moves[chosen] if shortlist.values[chosen] < limit else None

    def _learn(self, promised: Floats) -> None:
        """Remember for a while where the sketch promised too much."""
        moves, values = (part[: len(promised)] for part in self.shortlist)
        leading = tuple(np.where(moves[:, :1] >= 0, moves[:, :2], moves[:, 2:]).T)
        missed = np.clip(values - promised + self.letdown[leading], 0, self.worth)
        self.letdown[leading] = np.inf
        np.minimum.at(self.letdown, leading, missed)
        self.letdown *= _MEMORY


@kernel
def _solve_moves(
    problem: Problem,
    plan: Ints,
    choices: Choices,
    state: Equilibrium,
    spare: Equilibrium,
    penalty: Floats,
    shortlist: Shortlist,
    keep_labels: bool,
) -> None:
    """Replace each move's estimate by its value under a rough solve that starts from `state`."""
    moves, values = shortlist
    trial, figures = np.zeros(len(plan), np.int64), np.zeros(FIGURE_COUNT)
    for place in range(len(values)):
        if values[place] == np.inf:
            break
        for site in range(len(plan)):
            trial[site], spare.pressure[site] = plan[site], state.pressure[site]
            spare.size_label[site], spare.majority[site] = (
                state.size_label[site],
                state.majority[site],
            )
        for part in range(0, 4, 2):
            site, kind = moves[place, part], moves[place, part + 1]
            if site >= 0:
                trial[site], spare.size_label[site] = kind, kind
                if plan[site] == 0:
                    spare.pressure[site] = state.pressure[moves[place, 0]]
                    spare.majority[site] = state.majority[moves[place, 0]]
        status = measure(problem, trial, choices, spare, ROUGH, keep_labels, figures)
        values[place] = objective(problem.goal, figures) + breach(figures, problem.ceiling, penalty)
        if status == FAILED:
            values[place] = np.inf
