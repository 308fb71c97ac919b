"""One scenario over all of a study's years. A study without years has a single period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Floats, ratio, sum_by
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.search.cases import Case, Outcome, pose, solve_today
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.study.model import Years
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.settings.costs import yearly_share
from schoolloc_gis.study.settings.schema import Scenario

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Horizon:
    """A scenario's periods. Each starts in a planned year, and lasts until the next.

    Attributes:
        years: By period: the year in which it starts. It is [0] in a study without years.
        cases: By period: the scenario with that year's students.
        worth: By period: what a yearly sum throughout it is worth in the first year.
        weights: By period: how much its objective counts. They add up to 1.
        caps: By period: the most that it may add to the yearly cost of change.
    """

    years: list[int]
    cases: list[Case]
    worth: Floats
    weights: Floats
    caps: Floats

    def solve(self, plan: Plan) -> list[Outcome]:
        """A plan's outcome in each period."""
        if len(self.cases) == 1:
            return [self.cases[0].solve(plan)]
        return map_in_threads(
            lambda period: self.cases[period].solve(plan.in_year(self.years[period])),
            range(len(self.cases)),
        )

    def objective(self, outcomes: Sequence[Outcome]) -> float:
        """The objective over all periods, from the outcome of each."""
        return float(self.weights @ [outcome.objective for outcome in outcomes])

    def spending(self, outcomes: Sequence[Outcome]) -> Floats:
        """By period: the yearly cost of the changes that start in it."""
        return np.diff([outcome.metrics[metric.INVESTMENT] for outcome in outcomes], prepend=0)

    def overspending(self, spending: Floats) -> Floats:
        """By period: how far some spending passes the cap."""
        return np.maximum(spending - self.caps * (1 + _ROUNDING), 0)

    def violation(self, outcomes: Sequence[Outcome]) -> float:
        """How far a plan, with these outcomes, is past its rules and caps in all periods."""
        is_overspent = self.overspending(self.spending(outcomes)).any()
        return float(is_overspent) + sum(outcome.violation for outcome in outcomes)

    def is_admissible(self, outcomes: Sequence[Outcome]) -> bool:
        """Whether a plan, with these outcomes, keeps every rule in every period."""
        return self.violation(outcomes) == 0


def pose_horizon(baselines: Sequence[Outcome], scenario: Scenario, years: Years | None) -> Horizon:
    """A scenario over some years.

    Args:
        baselines: By period: today's schools with its students.
        scenario: The goal, the rules and the subsidy.
        years: The study's years, or None for a single period.
    """
    settings = baselines[0].study.settings
    planned = years.planned if years else [0]
    years_ahead = np.array(planned) - planned[0]
    discounted = (1 + settings.costs.discount_rate) ** -np.arange(years_ahead[-1] + 1.0)
    worth = np.add.reduceat(discounted, years_ahead)
    # Each objective is a share of its year's cost, so these weights make the sum one of money.
    weights = worth * [baseline.metrics[metric.COST] or 1 for baseline in baselines]
    yearly_cap = np.inf
    lead_years = 0
    if years:
        lead_years = scenario.lead_years
        if scenario.max_yearly_investment is not None:
            yearly_cap = scenario.max_yearly_investment * yearly_share(settings)
    cases = [
        pose(baseline, scenario, may_build=ahead >= lead_years)
        for baseline, ahead in zip(baselines, years_ahead.tolist(), strict=True)
    ]
    caps = yearly_cap * np.diff(years_ahead, prepend=-1)
    return Horizon(planned, cases, worth, weights / weights.sum(), caps)


def students_by_period(today: Outcome, scenario_name: str, years: Years | None) -> list[Floats]:
    """The students of each period, by zone and group.

    Args:
        today: Today's schools with the study's own students.
        scenario_name: A scenario, which may have students of its own, or "" for none.
        years: The study's years, or None for a single period.
    """
    zones = today.study.zones
    own = zones.scenario_students.get(scenario_name)
    if years is None:
        return [zones.students if own is None else own]
    by_year = _students_by_year(today, years)
    if own is None:
        return by_year
    growth = today.study.settings.scenarios[scenario_name].growth
    periods = []
    for students in by_year:
        # Where nobody lives today, there is no local trend to carry a scenario's students forward.
        # They follow the area's, unless the year itself puts more there.
        area_trend = students.sum() / zones.students.sum()
        newcomers = np.maximum(area_trend * own, growth * students)
        local_trend = ratio(students, zones.students, 0.0)
        periods.append(np.where(zones.students > 0, local_trend * own, newcomers))
    return periods


def solve_baselines(today: Outcome, students: Sequence[Floats]) -> list[Outcome]:
    """Today's schools with each of several sets of students, by zone and group."""

    def solve(own: Floats) -> Outcome:
        if np.array_equal(own, today.market.students):
            return today
        case = today.case
        return solve_today(
            case.study, case.matrix, students=own, rules=case.scenario, trips_from=today.market
        )

    return map_in_threads(solve, students)


def _students_by_year(today: Outcome, years: Years) -> list[Floats]:
    """By planned year, zone and group. A school's growth goes to the zones that attend it today."""
    zones = today.study.zones
    flows = today.flows
    given = dict(zones.year_students)
    attending = sum_by(flows.zone, flows.value, len(zones.ids))
    for year, growth in years.school_growth.items():
        by_flow = growth[flows.site]
        if year in years.school_levels:
            by_flow = _growth_by_level(today, years.school_levels[year])
        later = sum_by(flows.zone, flows.value * by_flow, len(zones.ids))
        zone_growth = ratio(later, attending, later.sum() / attending.sum())
        given[year] = zones.students * zone_growth[:, None]
    known = sorted(given)
    # By planned year and known year: the weights that interpolate between the known ones.
    weights = np.transpose([np.interp(years.planned, known, one) for one in np.eye(len(known))])
    return list(np.tensordot(weights, np.array([given[year] for year in known]), 1))


def _growth_by_level(today: Outcome, school_levels: Floats) -> Floats:
    """By flow of today: its growth, given one year of `Years.school_levels`."""
    study = today.study
    levels = study.levels
    now = today.state.level_enrolment[:, levels.bands]
    in_band = levels.band[:, None] == levels.bands
    later = now.sum(axis=1, keepdims=True) * (school_levels @ in_band)
    is_given = ~np.isnan(later)
    wanted = np.nansum(later, axis=0)
    # Students of a level that their school lacks today are spread over all who have that level.
    placed = np.nansum(later * (now > 0), axis=0)
    growth = ratio(later, now, 0.0) * ratio(wanted, placed, 1.0)
    usual = ratio(wanted, (now * is_given).sum(axis=0), 1.0)
    growth = np.where(is_given & (placed > 0), growth, usual)
    flows = today.flows
    return growth[flows.site, flows.zone % study.zones_per_area]
