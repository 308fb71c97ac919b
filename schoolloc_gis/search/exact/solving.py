"""Solving many layouts in full, on all cores, to find those that beat a record's best."""

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.choice.newton import EXACT
from schoolloc_gis.choice.state import Equilibrium, make_equilibrium
from schoolloc_gis.choice.weights import Workspace, make_workspace
from schoolloc_gis.compiled import kernel
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.search.problem.metrics import METRIC_COUNT
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import objective, violation
from schoolloc_gis.search.problem.scoring import measure
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop

# Each solve starts from the one before it in its task. So with a task for each core, results would
# differ from one machine to the next.
_TASKS = 8


def solve_into(record: Record, layouts: Ints, to_beat: float) -> None:
    """Solve layouts, and offer a record the best one of each set of open sites.

    Args:
        record: Receives them. Its `Stop` may leave some unsolved.
        layouts: By layout and site: the option.
        to_beat: Only a layout with a lower objective is offered.

    Raises:
        SchoollocError: The equilibrium of a layout could not be found.
    """
    if len(layouts) == 0:
        return
    tasks = np.array_split(layouts, min(_TASKS, len(layouts)))
    answers = map_in_threads(lambda some: solve_layouts(record.problem, some, record.stop), tasks)
    objectives = np.concatenate([found for found, _ in answers])
    record.log.solves += sum(solves for _, solves in answers)

    # A solve that failed gets another start here, and raises with the reason if it fails again.
    for layout in layouts[np.isnan(objectives)]:
        record.offer(layout)
    better = np.flatnonzero(objectives < to_beat)
    better = better[np.argsort(objectives[better], kind="stable")]
    _, first_of_set = np.unique(layouts[better] > 0, axis=0, return_index=True)
    for number in better[np.sort(first_of_set)[: record.keep]]:
        record.offer(layouts[number])


def solve_layouts(problem: Problem, layouts: Ints, stop: Stop) -> tuple[Floats, int]:
    """Solve layouts in turn.

    Args:
        problem: The market, the goal and the rules.
        layouts: By layout and site: the option.
        stop: Once it is requested, the rest are left unsolved.

    Returns:
        Each one's objective, and how many were solved. The objective is infinity for a layout that
        is inadmissible or unsolved, and NaN for one whose solve failed.
    """
    objectives = np.full(len(layouts), np.inf)
    work = make_workspace(problem.market)
    state = make_equilibrium(problem.market)
    solves = _solve(problem, layouts, work, state, False, stop.flag, objectives)
    return objectives, solves


@kernel
def _solve(
    problem: Problem,
    layouts: Ints,
    work: Workspace,
    state: Equilibrium,
    keep_labels: bool,
    stop: Bools,
    objectives: Floats,
) -> int:
    """Fill in `objectives` as `solve_layouts` describes, and count the layouts solved.

    `keep_labels` is always false. As a constant, it would make numba compile `measure` again.
    """
    metrics = np.zeros(METRIC_COUNT)
    for number in range(len(layouts)):
        if stop[0]:
            return number
        if not measure(problem, layouts[number], work, state, EXACT, keep_labels, metrics):
            objectives[number] = np.nan
        elif violation(metrics, problem.limit, problem.violation_weight) == 0:
            objectives[number] = objective(problem.terms, metrics)
    return len(layouts)
