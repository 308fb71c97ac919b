"""A solved plan as its entry in summary.json. docs/outputs.md describes the keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from schoolloc_gis.analysis.boundaries import summarise_boundaries
from schoolloc_gis.analysis.breaches import broken_rules, still_overfull
from schoolloc_gis.analysis.explain import above_capacity, cost_by_measure
from schoolloc_gis.analysis.impact import car_km
from schoolloc_gis.analysis.levels import classes_of, school_levels, summarise_levels
from schoolloc_gis.analysis.reach import summarise_reach
from schoolloc_gis.analysis.tables import (
    actions,
    actions_of,
    closed_schools,
    stranded_students,
    weighted_mean,
)
from schoolloc_gis.arrays import Bools, ratio, sum_by
from schoolloc_gis.choice.market import attending
from schoolloc_gis.choice.state import OUTSIDE
from schoolloc_gis.search.bounds.lower_bound import Bound
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.goals import goal_name, paper_parts
from schoolloc_gis.search.problem.objective import objective, pack
from schoolloc_gis.search.problem.reach import has_school_near, near_pairs
from schoolloc_gis.search.record import SearchLog
from schoolloc_gis.study.plan_file import describe_links
from schoolloc_gis.study.reach import cover_of, only_reaches
from schoolloc_gis.study.site_options import chosen

MINUTE_BINS = list(range(0, 65, 5))
"""Where each bar of the histogram of trips starts."""
NOTICEABLE_MINUTES = 1.0
"""Students whose welfare changes by less are neither better nor worse off."""
_LEAST_GAIN = 1e-9  # of the objective; less is rounding


def summarise(outcome: Outcome) -> dict[str, Any]:
    """Every figure of a plan that is not by zone."""
    case = outcome.case
    journeys = outcome.journeys
    study = case.study
    metrics = outcome.metrics
    travelling = journeys.students.sum(axis=0)
    done = actions(outcome)
    outside = outcome.state.totals[OUTSIDE]
    was_outside = outcome.before.state.totals[OUTSIDE]
    by_trips, by_choice = cost_by_measure(outcome)
    shrinking = shrinking_parts(outcome)
    displaced = max(round(metrics[metric.DISPLACED], 9), 0.0)
    from_closed = outcome.before.state.enrolment[closed_schools(outcome)].sum()
    by_car = car_km(outcome)
    has_reach = case.is_for_reach or only_reaches(study.settings)
    minute_value = study.settings.objective.minute_value or 0
    of_everyone = _students(outcome, slice(None))
    del of_everyone["mean_minutes"]  # the plan's own metric is given instead
    return {
        "goal": goal_name(study.settings, case.scenario),
        "objective": outcome.objective,
        "cost": metrics[metric.COST],
        "mean_minutes": outcome.mean_minutes,
        "settled": outcome.settled,
        "flipping_schools": [study.sites.ids[site] for site in np.flatnonzero(outcome.state.flips)],
        "admissible": outcome.admissible,
        "rules_broken": broken_rules(outcome),
        "still_overfull": still_overfull(outcome),
        "rules": case.scenario.model_dump(mode="json", exclude_defaults=True),
        "terms": _terms(outcome),
        "costs": cost_parts(outcome),
        "saving_from_shrinking": sum(shrinking.values()),
        "shrinking_parts": shrinking,
        "open_schools": outcome.schools,
        "actions": {action: int((done == action).sum()) for action in actions_of(study)},
        "seats": outcome.seats.sum(),
        **summarise_levels(outcome),
        "stranded": stranded_students(outcome).sum(),
        "above_capacity": above_capacity(outcome),
        "displaced": displaced,
        "displaced_from_closed": from_closed,
        "displaced_others": max(round(displaced - from_closed, 6), 0.0),
        "other_students_of_closed": study.sites.students_left_out[closed_schools(outcome)].sum(),
        "car_km": by_car,
        "added_car_km": by_car - car_km(outcome.before),
        "outside": outside,
        **summarise_boundaries(outcome),
        "newly_enrolled": round(was_outside - outside, 9),
        **_within_reach(outcome),
        **(summarise_reach(outcome) if has_reach else {}),
        "cost_to_families": metrics[metric.LOST_MINUTES] * minute_value,
        "cost_by_trips": by_trips if outcome.is_chosen else None,
        "cost_by_choice": by_choice if outcome.is_chosen else None,
        "over_limit": metrics[metric.OVER_LIMIT],
        **of_everyone,
        "groups": {
            name: _students(outcome, slice(group, group + 1))
            for group, name in enumerate(study.settings.groups)
        },
        "minutes_histogram": np.histogram(
            journeys.trips.minutes, [*MINUTE_BINS, np.inf], weights=travelling
        )[0].tolist(),
        "schools": {
            id_: size | {"enrolment": enrolment} | levels
            for id_, size, enrolment, levels in zip(
                study.sites.ids,
                sizes(outcome),
                outcome.state.enrolment.tolist(),
                school_levels(outcome),
                strict=True,
            )
        },
    }


def shrinking_parts(outcome: Outcome) -> dict[str, float]:
    """What the schools that lose seats save a year, in two of the parts of `cost_parts`."""
    options = outcome.case.options
    is_cut = actions(outcome) == "shrink"
    return {
        part: float((chosen(cost, options.today) - chosen(cost, outcome.layout))[is_cut].sum())
        for part, cost in (("operating", options.operating_cost), ("change", options.change_cost))
    }


def sizes(outcome: Outcome) -> list[dict[str, Any]]:
    """Each site's `type`, with its `capacity` wherever a plan file needs that too."""
    study = outcome.study
    kinds = chosen(outcome.case.options.type, outcome.layout)
    implied = np.where(kinds == study.sites.today, study.seats_today, study.type_seats[kinds])
    # A school that moves would otherwise be read as taking its new building's seats.
    implied[list(outcome.plan.moves)] = -1
    return [
        {"type": kind} | ({} if seats == usual else {"capacity": seats})
        for kind, seats, usual in zip(outcome.types, outcome.seats.tolist(), implied, strict=True)
    ]


def cost_parts(outcome: Outcome) -> dict[str, float]:
    """The parts of the yearly cost. Those that the study does not have are left out."""
    journeys = outcome.journeys
    metrics = outcome.metrics
    parts = {
        "change": metrics[metric.INVESTMENT],
        "subsidy": (journeys.students * journeys.subsidy).sum(),
    }
    if outcome.study.settings.costs.transport:
        parts["transport"] = (journeys.students * journeys.transport).sum()
    if class_cost := outcome.problem.classes.cost:
        parts["classes"] = class_cost * classes_of(outcome).part_empty.sum()
    newcomers = outcome.problem.newcomers
    newly_enrolled = max(newcomers.outside_today - outcome.state.totals[OUTSIDE], 0)
    if following := outcome.problem.offset[metric.COST] + newcomers.cost * newly_enrolled:
        parts["students"] = following
    return {"operating": metrics[metric.COST] - sum(parts.values())} | parts


def _within_reach(outcome: Outcome) -> dict[str, Any]:
    """The students with a school near, by the scenario's limit or else by that of `[cover]`."""
    case = outcome.case
    reach = case.scenario.school_within
    students = case.problem.market.students.sum(axis=1)

    def is_served(each: Outcome) -> Bools:
        near = near_pairs(case.study, each.case.matrix, reach) if reach else each.case.near
        return has_school_near(case.study, near, each.spans)

    now = is_served(outcome)
    before = now if outcome.before is outcome else is_served(outcome.before)
    return {
        "reach": (reach or cover_of(case.study.settings)).model_dump(),
        "within_reach": students[now].sum(),
        "newly_within_reach": students[now & ~before].sum(),
    }


def _terms(outcome: Outcome) -> dict[str, float]:
    """The parts of the paper's objective, as in its Table 4."""
    weights = outcome.study.settings.objective
    today = outcome.problem.today_metrics
    parts = {
        name: objective(pack([part]), outcome.metrics)
        for name, part in paper_parts(weights, today).items()
    }
    quality = sum(getattr(weights, name) * parts[name] for name in ("travel", "size", "multigrade"))
    return parts | {"quality": quality}


def summarise_search(
    value: float, log: SearchLog, bound: Bound, best: Outcome, runners_up: Sequence[Outcome]
) -> dict[str, Any]:
    """How a plan was found, how far from the optimum it can be, and its runners-up.

    Args:
        value: The plan's objective over all its years.
        log: How the search went.
        bound: Its lower bound, which is not above the objective.
        best: The plan's outcome.
        runners_up: Those of the next best plans.
    """
    gap = None if bound.value is None else value - bound.value
    return {
        "stopped_by": log.stopped_by,
        "proven_optimal": log.is_proven,
        "lower_bound": bound.value,
        "bound_leaves_out": bound.leaves_out,
        "gap": gap,
        "gap_of_gain": gap / -value if gap is not None and -value > _LEAST_GAIN else None,
        "plans_solved": log.solves,
        "history": [
            {"plans_solved": step.solves, "objective": step.objective} for step in log.history
        ],
        "alternatives": [_alternative(other, best) for other in runners_up],
    }


def _alternative(other: Outcome, best: Outcome) -> dict[str, Any]:
    own = sizes(other)
    changed = np.flatnonzero(other.layout != best.layout)
    ids = best.study.sites.ids
    levels = best.study.levels
    spans = {ids[site]: levels.text(other.spans[site]) for site in changed}
    return {
        "objective": other.objective,
        "cost": other.metrics[metric.COST],
        "mean_minutes": other.mean_minutes,
        "differences": {ids[site]: own[site]["type"] for site in changed},
        "capacities": {
            ids[site]: own[site]["capacity"] for site in changed if "capacity" in own[site]
        },
        **({"levels": spans} if levels.are_stated else {}),
        **(_other_boundaries(other, best) if other.plan.zones else {}),
    }


def _other_boundaries(other: Outcome, best: Outcome) -> dict[str, Any]:
    students = attending(other.market).sum(axis=1)
    return {
        "reassigned": other.metrics[metric.REASSIGNED],
        "zoned_differently": students[other.state.zoned != best.state.zoned].sum(),
        **describe_links(other.plan, other.study),
    }


def _students(outcome: Outcome, groups: slice) -> dict[str, Any]:
    """How some groups fare."""
    journeys = outcome.journeys
    modes = outcome.study.settings.modes
    students = outcome.market.students[:, groups]
    flows = journeys.students[groups]
    change = outcome.welfare_change.counted[:, groups]
    placed = flows.sum()
    was_stranded = np.isnan(outcome.before.state.welfare.choice[:, groups])
    is_stranded = np.isnan(outcome.state.welfare.choice[:, groups])
    shares = ratio(sum_by(journeys.trips.mode, flows.sum(axis=0), len(modes)), placed, 0.0)
    return {
        "students": students.sum(),
        "mean_minutes": float(ratio((flows * journeys.trips.minutes).sum(), placed)),
        "mean_paid": float(ratio((flows * journeys.paid[groups]).sum(), placed)),
        "mode_shares": dict(zip(modes, shares.tolist(), strict=True)),
        "over_time": (flows * journeys.over_time[groups]).sum(),
        "over_budget": (flows * journeys.over_budget[groups]).sum(),
        "welfare_change": float(weighted_mean(change, students)),
        "better_off": students[(change > NOTICEABLE_MINUTES) | (was_stranded & ~is_stranded)].sum(),
        "worse_off": students[(change < -NOTICEABLE_MINUTES) | (is_stranded & ~was_stranded)].sum(),
    }
