"""The least by which a scenario's limits must give way to a user's own edits."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from schoolloc_gis.arrays import least_by
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.diagnosis import list_violations
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.build import minutes_by_mode
from schoolloc_gis.search.problem.scoring import zone_losses

# Any seats that the search has to add shift trips a little, even in zones far away.
_SPARE_MINUTES = 0.25


def eased_rules(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """For each rule that any of some plans breaks: a tight limit that all of them keep.

    The rules on seats and fullness are not eased, because the search can still meet them.
    """
    eased: dict[str, Any] = {}
    for outcome in outcomes:
        for key, limit in _needed_limits(outcome).items():
            eased[key] = max(eased.get(key, limit), limit, key=_looseness)
    return eased


def _looseness(limit: Any) -> float:
    return limit["minutes"] if isinstance(limit, dict) else limit or 0


def _needed_limits(outcome: Outcome) -> dict[str, Any]:
    case = outcome.case
    now = outcome.metrics
    today = outcome.before
    needed: dict[str, Any] = {
        "max_closures": round(now[metric.CLOSURES]),
        "max_openings": round(now[metric.OPENINGS]),
        "max_multigrade": round(now[metric.MIXING]),
        "max_investment": math.ceil(now[metric.INVESTMENT]),
        "max_displaced": math.ceil(now[metric.DISPLACED]),
        "max_reassigned": math.ceil(now[metric.REASSIGNED]),
        "max_split_feeders": round(now[metric.SPLIT_FEEDERS]),
        "max_added_over_limit": math.ceil(
            now[metric.OVER_LIMIT] - today.metrics[metric.OVER_LIMIT]
        ),
        "max_added_minutes": _rounded_up(outcome.state.zone_minutes - today.state.zone_minutes),
        "max_loss_minutes": _rounded_up(zone_losses(case.problem, outcome.state)),
        "protect_rolls": False,
        "max_leaving": 1.0,
        "kind_within": None,
        "max_burden": None,
    }
    if reach := case.scenario.school_within:
        zone, site, minutes = minutes_by_mode(case.study, case.matrix, reach)
        is_open = outcome.layout[site] > 0
        nearest = least_by(zone[is_open], minutes[is_open], len(case.problem.cover.is_needed))
        worst = _rounded_up(nearest[case.problem.cover.is_needed])
        needed["school_within"] = reach.model_dump(exclude_none=True) | {
            "minutes": max(worst, reach.minutes)
        }
    broken = {violation.rule for violation in list_violations(case.study, case.problem, outcome)}
    return {key: value for key, value in needed.items() if key in broken}


def _rounded_up(minutes: np.ndarray) -> float:
    """The most of some minutes, rounded up to whole ones with a little to spare."""
    return math.ceil(minutes[np.isfinite(minutes)].max(initial=0) + _SPARE_MINUTES)
