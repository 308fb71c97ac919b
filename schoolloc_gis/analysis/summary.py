"""A solved plan as its entry in summary.json. docs/outputs.md describes the keys."""

from typing import Any

import numpy as np

from schoolloc_gis.analysis.explain import above_capacity
from schoolloc_gis.analysis.tables import (
    ACTIONS,
    actions,
    weighted_mean,
    welfare_change,
    zoning_columns,
)
from schoolloc_gis.arrays import ratio, sum_by
from schoolloc_gis.choice.equilibrium import OUTSIDE
from schoolloc_gis.search.bounds.lower_bound import Bound
from schoolloc_gis.search.cases import Case, Outcome
from schoolloc_gis.search.diagnosis import list_violations
from schoolloc_gis.search.optimise import Optimum
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.build import minutes_by_mode
from schoolloc_gis.search.problem.goals import goal_name, paper_parts
from schoolloc_gis.search.problem.objective import objective, pack
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.study.settings.defaults import COVER_MINUTES, cover_mode
from schoolloc_gis.study.settings.schema import Reach
from schoolloc_gis.study.site_options import chosen

MINUTE_BINS = list(range(0, 65, 5))
NOTICEABLE_MINUTES = 1.0


def summarise(outcome: Outcome) -> dict[str, Any]:
    """Every figure of a plan that is not by zone."""
    case = outcome.case
    score = outcome.score
    journeys = outcome.journeys
    study = case.study
    metrics = score.metrics
    travelling = journeys.students.sum(axis=0)
    done = actions(outcome)
    outside, was_outside = (o.score.state.totals[OUTSIDE] for o in (outcome, outcome.before))
    return {
        "goal": goal_name(study.settings, case.scenario),
        "objective": score.objective,
        "cost": metrics[metric.COST],
        "mean_minutes": score.mean_minutes,
        "settled": score.settled,
        "flipping_schools": [study.sites.ids[j] for j in np.flatnonzero(score.state.flips)],
        "admissible": score.admissible,
        "rules_broken": [
            {"rule": violation.rule, "ids": violation.ids, **violation.note.as_json()}
            for violation in list_violations(study, case.problem, score)
        ],
        "rules": case.scenario.model_dump(mode="json", exclude_defaults=True),
        "terms": _terms(outcome),
        "costs": cost_parts(outcome),
        "open_schools": score.schools,
        "actions": {action: int((done == action).sum()) for action in ACTIONS},
        "seats": outcome.seats.sum(),
        "stranded": metrics[metric.STRANDED],
        "above_capacity": above_capacity(outcome),
        "displaced": max(round(metrics[metric.DISPLACED], 9), 0.0),
        "outside": outside,
        **{
            key: values.sum()
            for key, values in zoning_columns(outcome).items()
            if key == "reassigned"
        },
        "newly_enrolled": round(was_outside - outside, 9),
        **_within_reach(outcome),
        "cost_to_families": metrics[metric.LOST_MINUTES]
        * (study.settings.objective.minute_value or 0),
        "over_limit": metrics[metric.OVER_LIMIT],
        **{
            key: value
            for key, value in _students(outcome, slice(None)).items()
            if key != "mean_minutes"
        },
        "groups": {
            name: _students(outcome, slice(h, h + 1))
            for h, name in enumerate(study.settings.groups)
        },
        "minutes_histogram": np.histogram(
            journeys.trips.minutes, [*MINUTE_BINS, np.inf], weights=travelling
        )[0].tolist(),
        "schools": {
            id_: size | {"enrolment": enrolment}
            for id_, size, enrolment in zip(
                study.sites.ids, sizes(outcome), score.state.enrolment.tolist(), strict=True
            )
        },
    }


def sizes(outcome: Outcome) -> list[dict[str, Any]]:
    """Each site's `type`, with its `capacity` wherever a plan file needs that too."""
    study = outcome.case.study
    kinds = chosen(outcome.case.options.type, outcome.score.layout)
    implied = np.where(kinds == study.sites.today, study.seats_today, study.type_seats[kinds])
    # A school that moves would otherwise be read as taking its new building's seats.
    implied[
        (study.sites.xy != outcome.before.case.study.sites.xy).any(axis=1)
        & ~np.isnan(study.sites.xy[:, 0])
    ] = -1
    return [
        {"type": kind} | ({} if seats == usual else {"capacity": seats})
        for kind, seats, usual in zip(outcome.types, outcome.seats.tolist(), implied, strict=True)
    ]


def cost_parts(outcome: Outcome) -> dict[str, float]:
    """The parts of the yearly cost. Those that the study does not have are left out."""
    journeys = outcome.journeys
    metrics = outcome.score.metrics
    parts = {
        "change": metrics[metric.INVESTMENT],
        "subsidy": (journeys.students * journeys.subsidy).sum(),
    }
    if outcome.case.study.settings.costs.transport:
        parts["transport"] = (journeys.students * journeys.transport).sum()
    if following := outcome.case.problem.offset[metric.COST]:
        parts["students"] = following
    return {"operating": metrics[metric.COST] - sum(parts.values())} | parts


def _within_reach(outcome: Outcome) -> dict[str, Any]:
    """The students with a school near, by the scenario's limit or else by that of `[cover]`."""
    case = outcome.case
    settings = outcome.case.study.settings
    reach = (
        case.scenario.school_within
        or settings.cover
        or Reach(minutes=COVER_MINUTES, mode=cover_mode(settings))
    )
    # A slow bus does not stop a short walk from counting here.
    is_near = case.matrix.minutes <= reach.minutes
    zone, site, _ = minutes_by_mode(case.study, case.matrix.rows(is_near), reach)
    students = case.problem.market.students.sum(axis=1)
    now, before = (
        np.bincount(zone[each.score.layout[site] > 0], minlength=len(students)) > 0
        for each in (outcome, outcome.before)
    )
    return {
        "reach": reach.model_dump(),
        "within_reach": students[now].sum(),
        "newly_within_reach": students[now & ~before].sum(),
    }


def _terms(outcome: Outcome) -> dict[str, float]:
    """The parts of the paper's objective, as in its Table 4."""
    weights = outcome.case.study.settings.objective
    today = outcome.case.problem.today_metrics
    parts = {
        name: objective(pack([part]), outcome.score.metrics)
        for name, part in paper_parts(weights, today).items()
    }
    quality = sum(getattr(weights, name) * parts[name] for name in ("travel", "size", "multigrade"))
    return parts | {"quality": quality}


def summarise_search(case: Case, optimum: Optimum, bound: Bound) -> dict[str, Any]:
    """How a plan was found, how far from the optimum it can be, and its runners-up."""
    best = optimum.plans[0]
    return {
        "stopped_by": optimum.stopped_by,
        "proven_optimal": optimum.is_proven,
        "lower_bound": bound.value,
        "bound_leaves_out": bound.leaves_out,
        "gap": None if bound.value is None else best.objective - bound.value,
        "plans_solved": optimum.solves,
        "history": [
            {"plans_solved": solves, "objective": value} for solves, _, value in optimum.history
        ],
        "alternatives": [_alternative(case, other, best) for other in optimum.plans[1:]],
    }


def _alternative(case: Case, other: Score, best: Score) -> dict[str, Any]:
    own = sizes(Outcome(case, other))
    changed = np.flatnonzero(other.layout != best.layout)
    ids = case.study.sites.ids
    return {
        "objective": other.objective,
        "cost": other.metrics[metric.COST],
        "mean_minutes": other.mean_minutes,
        "differences": {ids[j]: own[j]["type"] for j in changed},
        "capacities": {ids[j]: own[j]["capacity"] for j in changed if "capacity" in own[j]},
    }


def _students(outcome: Outcome, groups: slice) -> dict[str, Any]:
    """How some groups fare."""
    journeys = outcome.journeys
    modes = outcome.case.study.settings.modes
    students = outcome.case.problem.market.students[:, groups]
    flows = journeys.students[groups]
    change = welfare_change(outcome)[:, groups]
    placed = flows.sum()
    was_stranded, is_stranded = (
        np.isnan(o.score.state.welfare[:, groups]) for o in (outcome.before, outcome)
    )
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
