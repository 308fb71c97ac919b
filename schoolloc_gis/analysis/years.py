"""A plan year by year: each year's students, and what the plan then does and breaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schoolloc_gis.analysis.summary import cost_parts
from schoolloc_gis.analysis.tables import weighted_mean, welfare_change
from schoolloc_gis.arrays import Floats, ratio, sum_by
from schoolloc_gis.choice.equilibrium import OUTSIDE
from schoolloc_gis.findings import Note, listing
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.diagnosis import list_violations
from schoolloc_gis.search.phasing.horizon import Horizon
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


def students_by_year(today: Outcome, years: Years) -> list[Floats]:
    """By planned year, zone and group. A school's growth goes to the zones that attend it today."""
    zones = today.case.study.zones
    flows = today.flows
    given = dict(zones.year_students)
    attending = sum_by(flows.zone, flows.value, len(zones.ids))
    for year, growth in years.school_growth.items():
        later = sum_by(flows.zone, flows.value * growth[flows.site], len(zones.ids))
        given[year] = (
            zones.students * ratio(later, attending, later.sum() / attending.sum())[:, None]
        )
    known = sorted(given)
    weights = [np.interp(years.planned, known, each) for each in np.eye(len(known))]
    return list(np.tensordot(np.transpose(weights), np.array([given[year] for year in known]), 1))


def follow_years(horizon: Horizon, outcomes: Sequence[Outcome], years: Years) -> Timeline:
    """The figures of a plan's outcome in each year."""
    last = outcomes[-1]
    share = yearly_share(outcomes[0].case.study.settings)
    spent = np.diff([each.score.metrics[metric.INVESTMENT] for each in outcomes], prepend=0)
    rows = []
    broken = dict[str, Any]()
    schools = dict[str, Floats]()
    zones = {}
    for t, (year, outcome) in enumerate(zip(horizon.years, outcomes, strict=True)):
        own = _broken(outcome, horizon.overspending(spent)[t] / share, t < horizon.first_built)
        for rule in own:
            broken.setdefault(rule["rule"], rule | {"year": year})
        rows.append(
            {
                "year": year,
                **_figures(outcome, years.area_spread[t]),
                "investment": spent[t] / share,
                "admissible": not own,
            }
        )
        students = outcome.score.state.enrolment
        width = RANGE_SPREADS * _school_spread(outcome, years, t)
        schools |= {
            f"capacity_{year}": outcome.seats,
            f"enrolment_{year}": students,
            f"low_{year}": students * np.exp(-width),
            f"high_{year}": students * np.exp(width),
        }
        zones[f"welfare_change_{year}"] = weighted_mean(
            welfare_change(outcome), outcome.case.problem.market.students, axis=1
        )
    is_final = np.array(
        [(each.seats == last.seats) & (each.types == last.types) for each in outcomes]
    )
    is_changed = (last.seats != last.before.seats) | (last.types != last.before.types)
    change_years = np.where(is_changed, np.array(horizon.years)[is_final.argmax(axis=0)], np.nan)
    gains = list(map(_gains, outcomes))
    summary = {
        "objective": horizon.weights @ [each.score.objective for each in outcomes],
        "admissible": not broken,
        "rules_broken": list(broken.values()),
        "present_saving": horizon.worth @ [row["cost_without"] - row["cost"] for row in rows],
        "present_gains": {part: horizon.worth @ [own[part] for own in gains] for part in gains[0]},
        "range_from_forecast": years.is_forecast,
        "years": rows,
    }
    return Timeline(summary, change_years, {"year": change_years} | schools, zones)


def _figures(outcome: Outcome, spread: float) -> dict[str, float]:
    score = outcome.score
    students = outcome.case.problem.market.students.sum() - score.state.totals[OUTSIDE]
    return {
        "students": students,
        "low": students * np.exp(-RANGE_SPREADS * spread),
        "high": students * np.exp(RANGE_SPREADS * spread),
        "seats": outcome.seats.sum(),
        "open_schools": score.schools,
        "cost": score.metrics[metric.COST],
        "cost_without": outcome.before.score.metrics[metric.COST],
        "mean_minutes": score.mean_minutes,
        "objective": score.objective,
    }


def _gains(outcome: Outcome) -> dict[str, float]:
    """What a year's plan saves in each part of the cost, and what it gives families."""
    before = cost_parts(outcome.before)
    after = cost_parts(outcome)
    lost = outcome.score.metrics[metric.LOST_MINUTES]
    settings = outcome.case.study.settings
    return {
        part: before.get(part, 0) - after.get(part, 0)
        for part in ("operating", "change", "subsidy", "transport")
    } | {"families": -lost * (settings.objective.minute_value or 0)}


def _school_spread(outcome: Outcome, years: Years, period: int) -> Floats:
    """By site. The errors of the zones that it draws on partly cancel."""
    flows = outcome.flows
    students = outcome.score.state.enrolment
    part = (
        1.0
        if years.school_growth
        else ratio(sum_by(flows.site, flows.value**2, len(students)), students**2, 0.0)
    )
    return np.sqrt(years.area_spread[period] ** 2 + part * years.local_spread[period] ** 2)


def _broken(outcome: Outcome, overspent: float, is_too_soon: bool) -> list[dict[str, Any]]:
    case = outcome.case
    ids = np.array(outcome.case.study.sites.ids)
    early = ids[is_too_soon & (outcome.seats > outcome.before.seats)].tolist()
    found = [
        (each.rule, each.ids, each.note)
        for each in list_violations(case.study, case.problem, outcome.score)
        if not (early and each.rule == "allowed_types" and set(each.ids) <= set(early))
    ]
    if overspent:
        found.append(
            ("max_yearly_investment", [], replace(_OVERSPENT, values={"excess": overspent}))
        )
    if early:
        found.append(("lead_years", early, replace(_TOO_SOON, values={"ids": listing(early)})))
    return [{"rule": rule, "ids": own, **note.as_json()} for rule, own, note in found]
