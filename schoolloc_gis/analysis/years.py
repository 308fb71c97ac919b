"""A plan year by year: each year's students, and what the plan then does and breaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schoolloc_gis.analysis.breaches import broken_rules
from schoolloc_gis.analysis.summary import cost_parts
from schoolloc_gis.analysis.tables import weighted_mean
from schoolloc_gis.arrays import Floats, ratio, sum_by
from schoolloc_gis.choice.state import OUTSIDE
from schoolloc_gis.findings import Note, listing
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.study.model import Years
from schoolloc_gis.study.settings.costs import yearly_share
from schoolloc_gis.study.years import RANGE_SPREADS

_OVERSPENT = Note("broken_max_yearly_investment", "One year's changes cost {excess:,.0f} too much.")
_TOO_SOON = Note("broken_lead_years", "Schools that open or grow before they can be built: {ids}.")


@dataclass(frozen=True)
class Timeline:
    """What the years add to a plan's result.

    Attributes:
        summary: Keys of its entry in summary.json.
        change_years: By site: the year in which it changes, or NaN.
        schools: Columns for its layer of schools.
        zones: Columns for its layer of zones.
    """

    summary: dict[str, Any]
    change_years: Floats
    schools: dict[str, Floats]
    zones: dict[str, Floats]


def follow_years(horizon: Horizon, outcomes: Sequence[Outcome], years: Years) -> Timeline:
    """The figures of a plan in each year, and over all of them.

    Args:
        horizon: The scenario and its years.
        outcomes: By period: the plan, solved with that year's students.
        years: Gives the forecast's errors, from which the ranges follow.
    """
    share = yearly_share(outcomes[0].case.study.settings)
    spent = horizon.spending(outcomes)
    rows = []
    broken = dict[str, Any]()
    schools = dict[str, Floats]()
    zones = {}
    for period, (year, outcome) in enumerate(zip(horizon.years, outcomes, strict=True)):
        own = _broken(outcome, horizon.overspending(spent)[period] / share)
        for rule in own:
            # A breach of the plan's own matters more than an earlier one that it only inherits.
            earlier = broken.get(rule["rule"])
            if earlier is None or (earlier["is_inherited"] and not rule["is_inherited"]):
                broken[rule["rule"]] = rule | {"year": year}
        rows.append(
            {
                "year": year,
                **_figures(outcome, years.area_spread[period]),
                "investment": spent[period] / share,
                "admissible": not own,
            }
        )
        students = outcome.state.enrolment
        width = RANGE_SPREADS * _school_spread(outcome, years, period)
        schools |= {
            f"capacity_{year}": outcome.seats,
            f"enrolment_{year}": students,
            f"low_{year}": students * np.exp(-width),
            f"high_{year}": students * np.exp(width),
        }
        zones[f"welfare_change_{year}"] = weighted_mean(
            outcome.welfare_change.counted, outcome.market.students, axis=1
        )
    change_years = _change_years(horizon, outcomes)
    gains = list(map(_gains, outcomes))
    summary = {
        "objective": horizon.objective(outcomes),
        "admissible": not broken,
        "rules_broken": list(broken.values()),
        "present_saving": horizon.worth @ [row["cost_without"] - row["cost"] for row in rows],
        "present_gains": {part: horizon.worth @ [own[part] for own in gains] for part in gains[0]},
        "range_from_forecast": years.is_forecast,
        "years": rows,
    }
    return Timeline(summary, change_years, {"year": change_years} | schools, zones)


def _change_years(horizon: Horizon, outcomes: Sequence[Outcome]) -> Floats:
    """By site: the first planned year in which the plan changes it, or NaN."""
    years = np.full(len(outcomes[0].layout), np.nan)
    for year, outcome in zip(reversed(horizon.years), reversed(outcomes), strict=True):
        years[outcome.layout != outcome.problem.today] = year
        years[[*outcome.plan.moves, *outcome.plan.zones]] = year
    return years


def _figures(outcome: Outcome, spread: float) -> dict[str, float]:
    students = outcome.market.students.sum() - outcome.state.totals[OUTSIDE]
    return {
        "students": students,
        "low": students * np.exp(-RANGE_SPREADS * spread),
        "high": students * np.exp(RANGE_SPREADS * spread),
        "seats": outcome.seats.sum(),
        "open_schools": outcome.schools,
        "cost": outcome.metrics[metric.COST],
        "cost_without": outcome.before.metrics[metric.COST],
        "mean_minutes": outcome.mean_minutes,
        "objective": outcome.objective,
    }


def _gains(outcome: Outcome) -> dict[str, float]:
    """What a year's plan saves in each part of the cost, and what it gives families."""
    before = cost_parts(outcome.before)
    after = cost_parts(outcome)
    lost = outcome.metrics[metric.LOST_MINUTES]
    settings = outcome.study.settings
    parts = ["operating", "students", "change", "subsidy", "transport"]
    if settings.classes.cost:
        parts.append("classes")
    gains = {part: before.get(part, 0) - after.get(part, 0) for part in parts}
    return gains | {"families": -lost * (settings.objective.minute_value or 0)}


def _school_spread(outcome: Outcome, years: Years, period: int) -> Floats:
    """By site: the standard error of the log of its enrolment.

    The errors of the zones that it draws on partly cancel.
    """
    flows = outcome.flows
    students = outcome.state.enrolment
    part: Floats | float = 1.0
    if not years.school_growth:
        part = ratio(sum_by(flows.site, flows.value**2, len(students)), students**2, 0.0)
    return np.sqrt(years.area_spread[period] ** 2 + part * years.local_spread[period] ** 2)


def _broken(outcome: Outcome, overspent: float) -> list[dict[str, Any]]:
    """The rules that one year's outcome breaks, with the two that only years have."""
    case = outcome.case
    is_built = outcome.seats > outcome.before.seats
    early = [] if case.may_build else np.array(outcome.study.sites.ids)[is_built].tolist()
    found = [
        rule
        for rule in broken_rules(outcome)
        if not (rule["rule"] == "allowed_types" and set(rule["ids"]) <= set(early))
    ]
    own: list[tuple[str, list[str], Note]] = []
    if overspent:
        own.append(("max_yearly_investment", [], replace(_OVERSPENT, values={"excess": overspent})))
    if early:
        own.append(("lead_years", early, replace(_TOO_SOON, values={"ids": listing(early)})))
    return found + [
        {"rule": rule, "ids": ids, "is_inherited": False, "inherited_ids": [], **note.as_json()}
        for rule, ids, note in own
    ]
