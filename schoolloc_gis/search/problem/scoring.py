"""The metrics and objective of a layout."""

from dataclasses import dataclass, field

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio
from schoolloc_gis.choice import state as totals
from schoolloc_gis.choice.equilibrium import find_equilibrium, solve_equilibrium
from schoolloc_gis.choice.newton import EXACT, Accuracy
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.choice.weights import Workspace
from schoolloc_gis.choice.welfare import welfare_change
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.classes import add_up_classes, classes_under
from schoolloc_gis.search.problem.metrics import METRIC_COUNT, OPTION_METRIC_COUNT
from schoolloc_gis.search.problem.model import Cover, Problem
from schoolloc_gis.search.problem.objective import mean_minutes, objective, violation
from schoolloc_gis.study.site_options import chosen


@dataclass(frozen=True)
class Score:
    """What a search knows of a solved layout. `cases.Outcome` adds the study around it.

    Attributes:
        layout: Each site's option.
        state: Who attends where.
        metrics: By metric: the layout's value.
        objective: Lower is better, and today's schools score 0.
        violation: How far it is past its rules, in about schools' worth.
        breaches: By the name of a rule for boundaries: the sites or zones that break it, as a mask.
    """

    layout: Ints
    state: Equilibrium
    metrics: Floats
    objective: float
    violation: float
    breaches: dict[str, Bools] = field(default_factory=dict, kw_only=True)

    @property
    def admissible(self) -> bool:
        """Whether it keeps every rule."""
        return self.violation == 0

    @property
    def settled(self) -> bool:
        """Whether the schools' labels came to rest."""
        return not self.state.flips.any()

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key: admissible layouts first, and the best of them first."""
        return rank_of(self.violation, self.objective)

    def gain_over(self, earlier: "Score") -> float:
        """The fall in the objective since another score, or in the violation if that had any."""
        if earlier.admissible:
            return earlier.objective - self.objective
        return earlier.violation - self.violation

    @property
    def schools(self) -> int:
        """How many schools are open."""
        return int(np.count_nonzero(self.layout))

    @property
    def mean_minutes(self) -> float:
        """The mean trip of the students who reach a school, equation (29)."""
        return mean_minutes(self.metrics)


def rank_of(violation: float, objective: float) -> tuple[float, float]:
    """A sort key. It is rounded, so that another currency's rounding error reorders nothing."""
    if violation == 0:
        return -1.0, round(objective, 11)
    return round(violation, 9), round(objective, 11)


def score_layout(
    problem: Problem, layout: Ints, *, pressure: Floats | None = None, accuracy: Accuracy = EXACT
) -> Score:
    """Solve a layout as `find_equilibrium` does, and score it.

    Args:
        problem: The market, the goal and the rules.
        layout: Each site's option.
        pressure: By site: the pressures of a similar layout, which only make the solve quicker.
        accuracy: How closely to solve.
    """
    # This avoids `measure`, which takes seconds to compile and which a large study never needs.
    layout = np.array(layout, np.int64)
    state = find_equilibrium(problem.market, layout, pressure=pressure, accuracy=accuracy)
    return score_state(problem, layout, state)


def score_state(problem: Problem, layout: Ints, state: Equilibrium) -> Score:
    """Score a layout whose students are placed already.

    Args:
        problem: The market, the goal and the rules.
        layout: Each site's option.
        state: Who attends where under the layout.
    """
    metrics = np.zeros(METRIC_COUNT)
    read_metrics(problem, layout, state, metrics)
    return score_metrics(problem, layout, state, metrics)


def score_metrics(problem: Problem, layout: Ints, state: Equilibrium, metrics: Floats) -> Score:
    """Score a layout whose metrics are known already.

    Args:
        problem: The market, the goal and the rules.
        layout: Each site's option.
        state: Who attends where under the layout.
        metrics: By metric: the layout's value.
    """
    barred_options = np.count_nonzero(~chosen(problem.allowed, layout))
    broken = violation(metrics, problem.limit, problem.violation_weight) + int(barred_options)
    return Score(layout, state, metrics, objective(problem.terms, metrics), broken)


def zone_losses(problem: Problem, state: Equilibrium) -> Floats:
    """By zone: the minutes of welfare that its students lose on average."""
    students = problem.market.students
    change = welfare_change(problem.yardstick, state.welfare).counted
    return ratio(-np.nansum(students * change, axis=1), students.sum(axis=1), 0.0)


def mixes_grades(problem: Problem, score: Score) -> Bools:
    """By site: whether it has multigrade classes. Without levels, the flag of its type says so."""
    if problem.classes.grades.size:
        return classes_under(problem.classes, score.layout, score.state).is_multigrade
    return chosen(problem.option_metrics, score.layout)[:, metric.MULTIGRADE] > 0


def uncovered(cover: Cover, layout: Ints) -> Bools:
    """By place: whether it needs an open site, and a layout gives it none."""
    return cover.is_needed & (count_cover(cover, layout) == 0)


@kernel
def count_cover(cover: Cover, layout: Ints) -> Ints:
    """By place: how many open schools serve it."""
    counts = np.zeros(len(cover.is_needed), np.int64)
    for site in range(len(layout)):
        if layout[site] > 0:
            span = cover.span[site, layout[site]]
            for entry in range(cover.start[site], cover.start[site + 1]):
                place = cover.place[entry]
                missing_levels = cover.wanted[place] & ~span
                if missing_levels == 0:
                    counts[place] += 1
    return counts


@kernel
def _count_uncovered(cover: Cover, layout: Ints) -> int:
    if len(cover.is_needed) == 0:
        return 0
    open_sites = count_cover(cover, layout)
    count = 0
    for place in range(len(open_sites)):
        if cover.is_needed[place] and open_sites[place] == 0:
            count += 1
    return count


@kernel
def add_up_options(option_metrics: Floats, offset: Floats, layout: Ints, metrics: Floats) -> None:
    """Add up the part of a layout's metrics that needs no solve.

    Args:
        option_metrics: By site, option and metric: what the option adds.
        offset: By metric: its value before any site adds to it.
        layout: Each site's option.
        metrics: Receives the sums, by metric.
    """
    for which in range(METRIC_COUNT):
        metrics[which] = offset[which]
    for site in range(len(layout)):
        for which in range(OPTION_METRIC_COUNT):
            metrics[which] += option_metrics[site, layout[site], which]


@kernel
def measure(
    problem: Problem,
    layout: Ints,
    work: Workspace,
    state: Equilibrium,
    accuracy: Accuracy,
    keep_labels: bool,
    metrics: Floats,
) -> bool:
    """Solve a layout and read its metrics, and say whether the solve succeeded.

    Args:
        problem: The market, the goal and the rules.
        layout: Each site's option.
        work: Working arrays, from `make_workspace`.
        state: Holds the pressures to start from, and receives the equilibrium.
        accuracy: How closely to solve.
        keep_labels: A shortcut for ranking layouts: solve only once, under the labels in `state`.
        metrics: Receives the layout's values, by metric.
    """
    is_solved = solve_equilibrium(problem.market, layout, work, state, accuracy, keep_labels)
    read_metrics(problem, layout, state, metrics)
    return is_solved


@kernel
def read_metrics(problem: Problem, layout: Ints, state: Equilibrium, metrics: Floats) -> None:
    """Work out the metrics of a layout whose students are placed already.

    Args:
        problem: The market, the goal and the rules.
        layout: Each site's option.
        state: Who attends where under the layout.
        metrics: Receives the layout's values, by metric.
    """
    add_up_options(problem.option_metrics, problem.offset, layout, metrics)
    metrics[metric.COST] += state.totals[totals.TOTAL_SUBSIDY]
    newly_enrolled = problem.newcomers.outside_today - state.totals[totals.OUTSIDE]
    metrics[metric.COST] += problem.newcomers.cost * max(newly_enrolled, 0.0)
    class_cost, multigrade = add_up_classes(problem.classes, layout, state)
    metrics[metric.COST] += class_cost
    has_levels = problem.classes.grades.shape[2] > 0
    metrics[metric.MIXING] += multigrade if has_levels else metrics[metric.MULTIGRADE]
    metrics[metric.PLACED] += state.totals[totals.PLACED]
    metrics[metric.MINUTES] += state.totals[totals.TOTAL_MINUTES]
    metrics[metric.OVER_LIMIT] += state.totals[totals.TOTAL_OVER_LIMIT]
    metrics[metric.DISPLACED] -= state.totals[totals.STAYING]

    # The options gave the most size score that the seats allow. The labels now give the real one.
    metrics[metric.SIZE_SCORE] = problem.offset[metric.SIZE_SCORE]
    for site in range(len(layout)):
        metrics[metric.SIZE_SCORE] += problem.size_score[state.size_label[site]]
        most = problem.max_enrolment[site, layout[site]]
        metrics[metric.OVERFILL] += max(state.enrolment[site] - most, 0.0)

    metrics[metric.UNCOVERED] += _count_uncovered(problem.cover, layout)
    metrics[metric.LAST_OF_KIND] += _count_uncovered(problem.school_limits.kinds, layout)
    burden = problem.school_limits.burden
    for group in range(burden.shape[1]):
        excess = 0.0
        for site in range(len(layout)):
            if layout[site] == 0:
                excess += burden[site, group]
        metrics[metric.EXCESS_BURDEN] += max(excess, 0.0)
    _add_zone_metrics(problem, state, metrics)


@kernel
def _add_zone_metrics(problem: Problem, state: Equilibrium, metrics: Floats) -> None:
    """Add each zone's loss of welfare to `metrics`, and how far it is past its own limits."""
    students = problem.market.demand.students
    group_weight = problem.yardstick.group_weight
    share_attending = state.welfare.attending
    attending_today = problem.yardstick.today.attending
    limits = problem.zone_limits
    change = welfare_change(problem.yardstick, state.welfare).counted
    for zone in range(len(students)):
        residents = 0.0
        attending = 0.0
        lost = 0.0
        for group in range(students.shape[1]):
            residents += students[zone, group]
            if state.welfare.is_reassigned[zone]:
                metrics[metric.REASSIGNED] += students[zone, group] * attending_today[zone, group]
            attending += students[zone, group] * share_attending[zone, group]
            if not np.isnan(change[zone, group]):
                minutes = -students[zone, group] * change[zone, group]
                lost += minutes
                metrics[metric.LOST_MINUTES] += group_weight[group] * minutes
        metrics[metric.DRIVEN_OUT] += max(limits.min_attending[zone] - attending, 0.0)
        if residents > 0:
            metrics[metric.EXCESS_LOSS] += max(lost / residents - limits.max_loss[zone], 0.0)
        if not np.isnan(state.zone_minutes[zone]):
            metrics[metric.DELAY] += max(state.zone_minutes[zone] - limits.max_minutes[zone], 0.0)
        elif limits.needs_school[zone]:
            metrics[metric.STRANDED] += residents
