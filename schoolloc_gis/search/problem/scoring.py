"""The metrics and objective of a plan."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio
from schoolloc_gis.choice import equilibrium
from schoolloc_gis.choice.demand import Choices, make_choices
from schoolloc_gis.choice.equilibrium import Equilibrium, make_equilibrium, solve_equilibrium
from schoolloc_gis.choice.newton import EXACT, Accuracy
from schoolloc_gis.compiled import kernel
from schoolloc_gis.errors import SchoollocError
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.metrics import METRIC_COUNT, OPTION_METRIC_COUNT
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import mean_minutes, objective, violation


@dataclass(frozen=True)
class Score:
    """A plan, one option per site, with its equilibrium and score."""

    layout: Ints
    state: Equilibrium
    metrics: Floats
    objective: float
    violation: float
    settled: bool

    @property
    def admissible(self) -> bool:
        """Whether the plan keeps every rule."""
        return self.violation == 0

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key: admissible plans first, the best of them first."""
        # Rounded, so that rounding error, as from another currency, does not reorder equal plans.
        return round(self.violation, 9) if self.violation else -1, round(self.objective, 11)

    @property
    def schools(self) -> int:
        """How many schools are open."""
        return int(np.count_nonzero(self.layout))

    @property
    def mean_minutes(self) -> float:
        """The mean trip of the students who reach a school, equation (29)."""
        return mean_minutes(self.metrics)


def score_layout(
    problem: Problem, layout: Ints, *, pressure: Floats | None = None, accuracy: Accuracy = EXACT
) -> Score:
    """Score a plan by the full label rule. A similar plan's `pressure` only makes it quicker."""
    layout = np.array(layout, np.int64)
    state = make_equilibrium(problem.market)
    if pressure is not None:
        state.pressure[:] = pressure
    metrics = np.zeros(METRIC_COUNT)
    # Not through `measure`, which takes seconds to compile and which a large study never needs.
    choices = make_choices(problem.market)
    status = solve_equilibrium(problem.market, layout, choices, state, accuracy, False)
    read_metrics(problem, layout, state, metrics)
    if status == equilibrium.FAILED:
        raise SchoollocError(
            "The equilibrium of a plan could not be found. This happens where limits are nearly "
            "steps: lower budget_steepness or capacity_steepness in [choice]."
        )
    return judge(problem, layout, state, metrics, settled=status == equilibrium.SETTLED)


def judge(
    problem: Problem, layout: Ints, state: Equilibrium, metrics: Floats, *, settled: bool
) -> Score:
    """Put a plan's metrics to the objective and the rules."""
    barred = int((~problem.allowed[np.arange(len(layout)), layout]).sum())
    broken = violation(metrics, problem.limit, problem.violation_weight) + barred
    value = objective(problem.terms, metrics)
    return Score(layout, state, metrics, value, broken, settled)


def zone_losses(problem: Problem, state: Equilibrium) -> Floats:
    """The minutes of welfare that each zone's students lose on average."""
    students = problem.market.students
    lost = students * (problem.today_welfare - state.welfare) * problem.minutes_per_utility
    return ratio(np.nansum(lost, axis=1), students.sum(axis=1), 0.0)


@kernel
def add_up_options(option_metrics: Floats, offset: Floats, layout: Ints, metrics: Floats) -> None:
    """Set `metrics` to what is known from the plan alone."""
    for f in range(METRIC_COUNT):
        metrics[f] = offset[f]
    for site in range(len(layout)):
        for f in range(OPTION_METRIC_COUNT):
            metrics[f] += option_metrics[site, layout[site], f]


@kernel
def count_cover(cover_start: Ints, cover_zone: Ints, layout: Ints, zone_count: int) -> Ints:
    """How many open schools each zone has within the `school_within` limit."""
    counts = np.zeros(zone_count, np.int64)
    for site in range(len(layout)):
        if layout[site] > 0:
            for entry in range(cover_start[site], cover_start[site + 1]):
                counts[cover_zone[entry]] += 1
    return counts


@kernel
def measure(
    problem: Problem,
    layout: Ints,
    choices: Choices,
    state: Equilibrium,
    accuracy: Accuracy,
    keep_labels: bool,
    metrics: Floats,
) -> int:
    """Solve a plan into `state` and `metrics`, and give the equilibrium's status."""
    status = solve_equilibrium(problem.market, layout, choices, state, accuracy, keep_labels)
    read_metrics(problem, layout, state, metrics)
    return status


@kernel
def read_metrics(problem: Problem, layout: Ints, state: Equilibrium, metrics: Floats) -> None:
    """Fill `metrics` for a plan whose students are placed as in `state`."""
    market = problem.market
    add_up_options(problem.option_metrics, problem.offset, layout, metrics)
    metrics[metric.COST] += state.totals[equilibrium.TOTAL_SUBSIDY]
    metrics[metric.PLACED] += state.totals[equilibrium.PLACED]
    metrics[metric.MINUTES] += state.totals[equilibrium.TOTAL_MINUTES]
    metrics[metric.OVER_LIMIT] += state.totals[equilibrium.TOTAL_OVER_LIMIT]
    metrics[metric.DISPLACED] -= state.totals[equilibrium.STAYING]
    metrics[metric.SIZE_SCORE] = problem.offset[metric.SIZE_SCORE]
    for site in range(len(layout)):
        metrics[metric.SIZE_SCORE] += problem.size_score[state.size_label[site]]
        most = problem.max_enrolment[site, layout[site]]
        metrics[metric.OVERFILL] += max(state.enrolment[site] - most, 0.0)
    cover = count_cover(problem.cover_start, problem.cover_zone, layout, len(market.students))
    for zone in range(len(cover)):
        metrics[metric.UNCOVERED] += problem.needs_cover[zone] and cover[zone] == 0
        students = lost = 0.0
        for h in range(market.students.shape[1]):
            students += market.students[zone, h]
            fall = problem.today_welfare[zone, h] - state.welfare[zone, h]
            if not np.isnan(fall):
                minutes = market.students[zone, h] * fall * problem.minutes_per_utility[h]
                lost += minutes
                metrics[metric.LOST_MINUTES] += problem.group_weight[h] * minutes
        if students > 0:
            metrics[metric.EXCESS_LOSS] += max(lost / students - problem.max_loss[zone], 0.0)
        if np.isnan(state.zone_minutes[zone]):
            metrics[metric.STRANDED] += students * problem.needs_school[zone]
        else:
            metrics[metric.DELAY] += max(state.zone_minutes[zone] - problem.max_minutes[zone], 0.0)
