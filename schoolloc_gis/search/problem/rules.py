"""What a plan must keep. Each rule stands here whole: its limit, its bound and its words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Bools, Floats, any_in_row, ratio, run_keys, sum_by
from schoolloc_gis.choice.market import best_label_utility, best_log_weights
from schoolloc_gis.findings import Note, Speaker
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import Rows, between, by_site, incidence
from schoolloc_gis.search.problem.model import TOLERANCE, Problem
from schoolloc_gis.search.problem.scoring import Score, count_cover, zone_losses
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import chosen

_SOLVE_ERROR = 1e-4  # in sums over all zones, of students or minutes


@dataclass(frozen=True)
class Rule:
    """An upper limit on one metric.

    Attributes:
        key: Its name in study files and results.
        metric: What it limits.
        limit: The limit, from a scenario and the baseline's metrics; None for no limit.
        broken: What to say of a plan that breaks it, with the fields excess, most and ids.
        describe: The rule in a sentence, from its value in the scenario.
        offenders: Where a plan breaks it.
        offenders_are: Whether those are zones or sites.
        school_worth: About how much of the metric one small school accounts for.
        rows: Its optimistic bound: linear constraints that every plan which keeps it obeys, each
            with an upper limit only. The lower bound leaves out a rule with none, and says so.
        rows_suffice: Whether every plan that obeys those keeps it, whatever families choose.
    """

    key: str
    metric: int
    limit: Callable[[Scenario, Floats], float | None]
    broken: Note | None = None
    describe: Callable[[Speaker, Any], str] | None = None
    offenders: Callable[[Problem, Score], Bools] | None = None
    offenders_are: Literal["zones", "sites"] = "sites"
    school_worth: Callable[[Problem], float] = lambda problem: 1.0
    rows: Callable[[Problem], Rows] | None = None
    rows_suffice: bool = False


def rules_in_force(problem: Problem) -> list[Rule]:
    """The rules that have a limit."""
    return [rule for rule in RULES if np.isfinite(problem.limit[rule.metric])]


def open_rows(problem: Problem) -> sparse.csr_array:
    """One row for each site, which is 1 where the plan has a school there."""
    return by_site(problem.option_metrics[:, :, metric.SCHOOLS])


def _sum_row(which: int) -> Callable[[Problem], Rows]:
    """The constraint on a metric that is at least the sum of what the options add."""

    def rows(problem: Problem) -> Rows:
        scale = problem.violation_weight[which]
        row = sparse.csr_array(scale * problem.option_metrics[:, :, which].reshape(1, -1))
        return between(row, -np.inf, scale * (problem.limit[which] - problem.offset[which]))

    return rows


def _adding_to(which: int) -> Callable[[Problem, Score], Bools]:
    return lambda problem, score: chosen(problem.option_metrics, score.layout)[:, which] > 0


def _enough_open(problem: Problem, worth: sparse.csr_array, needed: Floats | float) -> Rows:
    """Constraints that open sites add up to enough, from what each is worth by row and site.

    They are written in the sites' `closed` variables, which takes one column a site.
    """
    sites, options = problem.allowed.shape
    closed = incidence(np.arange(sites), np.arange(sites) * options, (sites, sites * options))
    return between(worth @ closed, -np.inf, worth.sum(axis=1) - needed)


def _reach_rows(problem: Problem) -> Rows:
    market = problem.market
    sites = len(problem.today)
    # A zone that reaches more sites than can be closed needs no row.
    fewest = problem.offset[metric.SEAT_SHORTFALL] / market.capacity.max()
    most_closed = min(
        sites - max(fewest, 1e-9), (problem.today == 0).sum() + problem.limit[metric.CLOSURES]
    )
    at_risk = (np.diff(market.pair_start) <= most_closed) & problem.needs_school
    reach = incidence(run_keys(market.pair_start), market.pair_site, (len(at_risk), sites))
    return _enough_open(problem, reach[at_risk], 1)


def _cover_rows(problem: Problem) -> Rows:
    shape = len(problem.needs_cover), len(problem.today)
    cover = incidence(problem.cover_zone, run_keys(problem.cover_start), shape)
    return _enough_open(problem, cover[problem.needs_cover], 1)


def _loss_rows(problem: Problem) -> Rows:
    """A zone's welfare is at most the logsum of its open sites. docs/model.md derives the rest."""
    market = problem.market
    zone = run_keys(problem.market.pair_start)
    minutes = market.students * problem.minutes_per_utility * ~np.isnan(problem.today_welfare)
    shares = ratio(minutes, minutes.sum(axis=1, keepdims=True), 0.0)
    today = np.nan_to_num(problem.today_welfare)
    is_limited = np.isfinite(problem.max_loss) & any_in_row(minutes)
    slack = (np.where(is_limited, problem.max_loss, 0) + _SOLVE_ERROR) * market.students.sum(axis=1)
    needed = np.exp(-ratio(slack, minutes.sum(axis=1), 0.0))
    needed -= (shares * np.exp(np.minimum(market.outside - today, 50))).sum(axis=1)
    logs = best_log_weights(market) + best_label_utility(market)[:, None] - today[zone].T
    worth = (shares[zone].T * np.exp(np.minimum(logs, 50))).sum(axis=0)
    # Slight sites count as open, which keeps the rows short.
    is_slight = worth < 0.01 * needed[zone]
    needed -= sum_by(zone[is_slight], worth[is_slight], len(needed))
    is_limited &= needed > 0
    kept = ~is_slight & is_limited[zone]
    worth = np.minimum(worth[kept] / needed[zone[kept]], 1)
    rows = incidence(zone[kept], market.pair_site[kept], (len(needed), len(problem.today)), worth)
    return _enough_open(problem, rows[is_limited], 1)


def _displaced_rows(problem: Problem) -> Rows:
    """At least those are displaced who no longer fit into their school."""
    market = problem.market
    scale = problem.violation_weight[metric.DISPLACED]
    rolls = sum_by(market.pair_site, market.today_flows.sum(axis=0), len(problem.today))
    unseated = np.maximum(rolls[:, None] - problem.max_enrolment - TOLERANCE, 0)
    row = sparse.csr_array(scale * unseated.reshape(1, -1))
    return between(row, -np.inf, scale * problem.limit[metric.DISPLACED])


def _uncovered(problem: Problem, score: Score) -> Bools:
    zones = len(problem.needs_cover)
    cover = count_cover(problem.cover_start, problem.cover_zone, score.layout, zones)
    return problem.needs_cover & (cover == 0)


def _small_school(problem: Problem) -> float:
    return float(problem.market.label_capacity[1])


def _usual_change_cost(problem: Problem) -> float:
    costs = problem.option_metrics[:, :, metric.INVESTMENT]
    return float(np.median(costs[costs > 0])) if costs.any() else 1.0


def _plus(most: float | None, margin: float) -> float | None:
    return None if most is None else most + margin


RULES = (
    Rule(
        "seats",
        metric.SEAT_SHORTFALL,
        limit=lambda scenario, today: TOLERANCE,
        broken=Note("broken_seats", "There are {excess:,.0f} seats too few."),
        school_worth=_small_school,
        rows=_sum_row(metric.SEAT_SHORTFALL),
        rows_suffice=True,
    ),
    Rule(
        "stranded",
        metric.STRANDED,
        limit=lambda scenario, today: 0,
        broken=Note("broken_stranded", "Zones that reach no open school: {ids}."),
        offenders=lambda problem, score: np.isnan(score.state.zone_minutes) & problem.needs_school,
        offenders_are="zones",
        school_worth=lambda problem: _small_school(problem) / 10,
        rows=_reach_rows,
        rows_suffice=True,
    ),
    Rule(
        "max_overfill",
        metric.OVERFILL,
        limit=lambda scenario, today: TOLERANCE,
        broken=Note("broken_max_overfill", "Schools that are too full: {ids}."),
        offenders=lambda problem, score: (
            score.state.enrolment > chosen(problem.max_enrolment, score.layout)
        ),
        school_worth=_small_school,
    ),
    Rule(
        "max_closures",
        metric.CLOSURES,
        limit=lambda scenario, today: scenario.max_closures,
        broken=Note("broken_max_closures", "More than {most:,.0f} schools close: {ids}."),
        describe=lambda say, most: say.count(
            most, "At most {n} school closes.", "At most {n:,} schools close."
        ),
        offenders=_adding_to(metric.CLOSURES),
        rows=_sum_row(metric.CLOSURES),
        rows_suffice=True,
    ),
    Rule(
        "max_openings",
        metric.OPENINGS,
        limit=lambda scenario, today: scenario.max_openings,
        broken=Note("broken_max_openings", "More than {most:,.0f} schools open: {ids}."),
        describe=lambda say, most: say.count(
            most, "At most {n} school opens.", "At most {n:,} schools open."
        ),
        offenders=_adding_to(metric.OPENINGS),
        rows=_sum_row(metric.OPENINGS),
        rows_suffice=True,
    ),
    Rule(
        "school_within",
        metric.UNCOVERED,
        limit=lambda scenario, today: 0 if scenario.school_within else None,
        broken=Note("broken_school_within", "Zones with no school near enough: {ids}."),
        describe=lambda say, reach: say(
            "Every zone has a school within {minutes:g} minutes ({mode}).",
            minutes=reach["minutes"],
            mode=say.mode(reach["mode"]).lower(),
        ),
        offenders=_uncovered,
        offenders_are="zones",
        rows=_cover_rows,
        rows_suffice=True,
    ),
    Rule(
        "max_investment",
        metric.INVESTMENT,
        limit=lambda scenario, today: (most := scenario.max_investment) and most * (1 + 1e-12),
        broken=Note("broken_max_investment", "Changes cost {excess:,.0f} a year too much: {ids}."),
        describe=lambda say, most: say("Changes cost at most {sum} a year.", sum=say.money(most)),
        offenders=_adding_to(metric.INVESTMENT),
        school_worth=_usual_change_cost,
        rows=_sum_row(metric.INVESTMENT),
        rows_suffice=True,
    ),
    Rule(
        "max_added_minutes",
        metric.DELAY,
        limit=lambda scenario, today: None if scenario.max_added_minutes is None else TOLERANCE,
        broken=Note("broken_max_added_minutes", "Zones whose trips grow too much: {ids}."),
        describe=lambda say, most: say(
            "No zone's average trip grows by more than {minutes:g} minutes.", minutes=most
        ),
        offenders=lambda problem, score: (
            score.state.zone_minutes > problem.max_minutes + TOLERANCE / len(problem.max_minutes)
        ),
        offenders_are="zones",
        school_worth=lambda problem: 1 / 0.3,
    ),
    Rule(
        "max_added_over_limit",
        metric.OVER_LIMIT,
        limit=lambda scenario, today: _plus(
            scenario.max_added_over_limit, today[metric.OVER_LIMIT] + TOLERANCE
        ),
        broken=Note(
            "broken_max_added_over_limit",
            "{excess:,.1f} students too many pass their time limit or budget.",
        ),
        describe=lambda say, most: say(
            "At most {count:,.0f} more students pass their time limit or budget.", count=most
        ),
        school_worth=lambda problem: _small_school(problem) / 10,
    ),
    Rule(
        "spare_seats",
        metric.SPARE_SHORTFALL,
        limit=lambda scenario, today: TOLERANCE if scenario.spare_seats else None,
        broken=Note("broken_spare_seats", "There are {excess:,.0f} spare seats too few."),
        describe=lambda say, share: say(
            "At least {share:.1%} more seats than students.", share=share
        ),
        school_worth=_small_school,
        rows=_sum_row(metric.SPARE_SHORTFALL),
        rows_suffice=True,
    ),
    Rule(
        "protect_rolls",
        metric.CUT_STUDENTS,
        limit=lambda scenario, today: 0 if scenario.protect_rolls else None,
        broken=Note("broken_protect_rolls", "Schools cut below their students today: {ids}."),
        describe=lambda say, _: say("No school is cut below the students that it has today."),
        offenders=_adding_to(metric.CUT_STUDENTS),
        school_worth=_small_school,
        rows=_sum_row(metric.CUT_STUDENTS),
        rows_suffice=True,
    ),
    Rule(
        "max_loss_minutes",
        metric.EXCESS_LOSS,
        limit=lambda scenario, today: None if scenario.max_loss_minutes is None else _SOLVE_ERROR,
        broken=Note("broken_max_loss_minutes", "Zones that lose too much: {ids}."),
        describe=lambda say, most: say(
            "No zone's overall loss is worse than {minutes:g} more minutes on every trip.",
            minutes=most,
        ),
        offenders=lambda problem, score: zone_losses(problem, score.state) > problem.max_loss,
        offenders_are="zones",
        school_worth=lambda problem: 1 / 0.3,
        rows=_loss_rows,
    ),
    Rule(
        "max_displaced",
        metric.DISPLACED,
        limit=lambda scenario, today: _plus(scenario.max_displaced, _SOLVE_ERROR),
        broken=Note("broken_max_displaced", "{excess:,.1f} students too many change school."),
        describe=lambda say, most: say("At most {count:,.0f} students change school.", count=most),
        school_worth=_small_school,
        rows=_displaced_rows,
    ),
    # Only trade-off curves and the breaking of ties set the limits below.
    Rule(
        "closures",
        metric.KEPT,
        limit=lambda scenario, today: None,
        rows=_sum_row(metric.KEPT),
        rows_suffice=True,
    ),
    Rule(
        "openings",
        metric.UNUSED,
        limit=lambda scenario, today: None,
        rows=_sum_row(metric.UNUSED),
        rows_suffice=True,
    ),
    Rule(
        "budget",
        metric.COST,
        limit=lambda scenario, today: None,
        school_worth=lambda problem: problem.option_metrics[:, 1, metric.COST].mean() or 1,
        rows=_sum_row(metric.COST),
    ),
    Rule(
        "welfare",
        metric.LOST_MINUTES,
        limit=lambda scenario, today: None,
        school_worth=_small_school,
    ),
)
