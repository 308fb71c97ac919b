"""The sites or zones at which a solved layout breaks each rule, as masks."""

from collections.abc import Callable

import numpy as np

from schoolloc_gis.arrays import Bools, any_in_row
from schoolloc_gis.search.problem.model import TOLERANCE, Problem
from schoolloc_gis.search.problem.safeguards import cut_in_demand
from schoolloc_gis.search.problem.scoring import Score, zone_losses
from schoolloc_gis.study.site_options import chosen


def adding_to(which: int) -> Callable[[Problem, Score], Bools]:
    """The offenders of a rule on the metric `which`: the sites whose option adds to it."""
    return lambda problem, score: chosen(problem.option_metrics, score.layout)[:, which] > 0


def stranded(problem: Problem, score: Score) -> Bools:
    """By zone: whether it needs a school and reaches none."""
    return np.isnan(score.state.zone_minutes) & problem.zone_limits.needs_school


def overfull(problem: Problem, score: Score) -> Bools:
    """By site: whether it has more students than `max_overfill` allows."""
    most = np.maximum(problem.max_enrolment, problem.school_limits.overfull_from)
    return score.state.enrolment > chosen(most, score.layout)


def cut_while_needed(problem: Problem, score: Score) -> Bools:
    """By site: whether it loses seats while it takes in students or turns some away."""
    return cut_in_demand(problem, score) & ~_adds_levels(problem, score)


def adding_levels_without_room(problem: Problem, score: Score) -> Bools:
    """By site: whether it adds levels, and is then so full that it turns students away."""
    return cut_in_demand(problem, score) & _adds_levels(problem, score)


def _adds_levels(problem: Problem, score: Score) -> Bools:
    """By site: whether it offers a level that it lacks today."""
    span = problem.market.schools.span
    return chosen(span, score.layout) & ~chosen(span, problem.today) != 0


def driven_out(problem: Problem, score: Score) -> Bools:
    """By zone: whether more of its students leave school than `max_leaving` allows."""
    attending = (problem.market.students * score.state.welfare.attending).sum(axis=1)
    return attending < problem.zone_limits.min_attending


def burdening(problem: Problem, score: Score) -> Bools:
    """By site: whether it closes, and so adds to a group that is past `max_burden`."""
    burden = problem.school_limits.burden
    is_closed = score.layout == 0
    is_past_limit = burden[is_closed].sum(axis=0) > 0
    return is_closed & any_in_row(burden[:, is_past_limit] > 0)


def delayed(problem: Problem, score: Score) -> Bools:
    """By zone: whether its mean trip grows by more than `max_added_minutes`."""
    most = problem.zone_limits.max_minutes
    return score.state.zone_minutes > most + TOLERANCE / len(most)


def losing_too_much(problem: Problem, score: Score) -> Bools:
    """By zone: whether it loses more welfare than `max_loss_minutes`."""
    return zone_losses(problem, score.state) > problem.zone_limits.max_loss
