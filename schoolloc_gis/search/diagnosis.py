"""Which rules a plan breaks, or no plan can keep, with the zones and schools concerned."""

from dataclasses import dataclass, replace

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, any_in_row, least_by
from schoolloc_gis.findings import Note, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.search.milp.layouts import INFEASIBLE, cheapest_layout, layout_rules
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.build import minutes_by_mode
from schoolloc_gis.search.problem.model import SOLVE_ERROR, Problem
from schoolloc_gis.search.problem.rules import RULES
from schoolloc_gis.search.problem.safeguards import as_full
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Reach, Scenario
from schoolloc_gis.study.site_options import chosen, list_options
from schoolloc_gis.study.travel_table import TravelMatrix

_SAME_FILL = 0.005  # as a share of its seats: a school whose fill changes less is as full as today
_BARRED = Note("broken_allowed_types", "Sites that are locked, or may not change so: {ids}.")


@dataclass(frozen=True)
class Violation:
    """A broken rule.

    Attributes:
        rule: Its key in the study file.
        note: What is wrong.
        ids: The sites or zones at which it is broken, if it has any.
    """

    rule: str
    note: Note
    ids: list[str]


def list_violations(study: Study, problem: Problem, score: Score) -> list[Violation]:
    """Every rule that a solved layout breaks.

    Args:
        study: Gives the ids.
        problem: Has the rules.
        score: The solved layout.
    """
    found = []
    for rule in RULES:
        most = float(problem.limit[rule.metric])
        excess = float(score.metrics[rule.metric]) - most
        if excess <= 0 or rule.broken is None:
            continue
        ids = []
        if rule.offenders:
            ids = _pick(getattr(study, rule.offenders_are).ids, rule.offenders(problem, score))
            if not ids:
                continue  # another rule on the same metric is the one that is broken
        values: dict[str, str | float] = {
            "excess": round(excess, 4),
            "most": round(most, 4),
            "ids": listing(ids),
        }
        found.append(Violation(rule.key, replace(rule.broken, values=values), ids))
    if barred := _pick(study.sites.ids, ~chosen(problem.allowed, score.layout)):
        note = replace(_BARRED, values={"ids": listing(barred)})
        found.append(Violation("allowed_types", note, barred))
    return found


def inherited_rules(
    study: Study, problem: Problem, score: Score, today: Score
) -> dict[str, list[str]]:
    """The breaches that today's schools have too, and that a layout does not make worse.

    Args:
        study: Gives the ids.
        problem: Has the rules.
        score: The solved layout.
        today: Today's schools, with the same students and under the same rules.

    Returns:
        By the key of the rule's note: the sites or zones at which the breach is inherited. The list
        is empty for a rule that has none.
    """
    inherited: dict[str, list[str]] = {}
    for rule in RULES:
        was = today.metrics[rule.metric]
        if rule.broken is None or was <= problem.limit[rule.metric]:
            continue
        if rule.offenders is None:
            if score.metrics[rule.metric] <= was + SOLVE_ERROR:
                inherited[rule.broken.key] = []
            continue
        is_inherited = rule.offenders(problem, today) & rule.offenders(problem, score)
        if rule.metric == metric.OVERFILL:
            as_today = _fill(problem, today) * _seats(problem, score)
            is_inherited &= score.state.enrolment <= as_full(as_today)
        if rule.metric == metric.BOUNDARY_BREACHES and rule.offenders_are == "sites":
            is_inherited &= np.abs(_fill(problem, score) - _fill(problem, today)) < _SAME_FILL
        if is_inherited.any():
            inherited[rule.broken.key] = _pick(getattr(study, rule.offenders_are).ids, is_inherited)
    return inherited


def _seats(problem: Problem, score: Score) -> Floats:
    return -chosen(problem.option_metrics, score.layout)[:, metric.SEAT_SHORTFALL]


def _fill(problem: Problem, score: Score) -> Floats:
    return score.state.enrolment / np.maximum(_seats(problem, score), 1)


def find_obstacle(
    study: Study, matrix: TravelMatrix, scenario: Scenario, problem: Problem
) -> str | None:
    """A message that names a rule which no plan can keep even on its own, or None if there is none.

    Args:
        study: Gives the ids.
        matrix: The study's trips.
        scenario: The rules as the user stated them.
        problem: The same rules as arrays.
    """
    market = problem.market
    can_open = any_in_row(problem.allowed[:, 1:])
    if stuck := _pick(study.sites.ids, ~any_in_row(problem.allowed)):
        return Message("allowed_types: no type is left for {ids}. Allow one.", ids=listing(stuck))
    is_reached = np.zeros(market.zone_count, bool)
    is_reached[market.pair_zone[market.is_offered(problem.may_offer)]] = True
    if cut_off := _pick(study.zones.ids, problem.zone_limits.needs_school & ~is_reached):
        return Message(
            "stranded: these zones reach no site that may have a school: {ids}. Add a candidate "
            "site there, or connect them: `schoolloc matrix --diagnostics` maps gaps in the roads, "
            "and a larger [travel.roads] tolerance_m closes small ones.",
            ids=listing(cut_off),
        )
    allowed_seats = -problem.option_metrics[:, :, metric.SEAT_SHORTFALL] * problem.allowed
    most_seats = allowed_seats.max(axis=1).sum()
    students = problem.offset[metric.SEAT_SHORTFALL]
    if students - most_seats > problem.limit[metric.SEAT_SHORTFALL]:
        return Message(
            "seats: at their largest the sites hold {most_seats:,.0f} of {students:,.0f} students. "
            "Add candidate sites, unlock some schools, or allow larger ones with a larger type or "
            "a max_capacity column.",
            most_seats=most_seats,
            students=students,
        )
    if scenario.school_within is None:
        return None
    gap = cover_gap(study, matrix, scenario.school_within, problem.cover.is_needed, can_open)
    return "school_within: " + gap if gap else None


def cover_gap(
    study: Study, matrix: TravelMatrix, reach: Reach, is_needed: Bools, is_usable: Bools
) -> str | None:
    """A message that names the zones with no site in reach, or None if there are none.

    Args:
        study: The zones, sites and settings.
        matrix: Its trips.
        reach: The time limit and its mode.
        is_needed: By zone: whether it must have a site within the limit.
        is_usable: By site: whether it may have a school.
    """
    zone, site, minutes = minutes_by_mode(study, matrix, reach)
    nearest = least_by(zone[is_usable[site]], minutes[is_usable[site]], len(is_needed))
    is_beyond = is_needed & (nearest > reach.minutes)
    if not is_beyond.any():
        return None
    worst = nearest[is_beyond].max()
    remedy = Message("Some reach no site by that mode: choose another.")
    if np.isfinite(worst):
        remedy = Message(
            "The smallest limit that works is {minutes:g} minutes.",
            minutes=np.ceil(worst * 100) / 100,
        )
    zones = listing(_pick(study.zones.ids, is_beyond))
    return Message(
        "no site is within {minutes:g} minutes by {mode} of {zones}. {remedy}",
        minutes=reach.minutes,
        mode=reach.mode,
        zones=zones,
        remedy=remedy,
    )


def explain_conflict(study: Study, problem: Problem) -> str:
    """Name the rules that cannot all be kept, once `cheapest_layout` has shown that some cannot."""
    rules = layout_rules(problem)
    # A rule is no part of the conflict if the others still conflict without it.
    for rule in layout_rules(problem):
        others = [other for other in rules if other != rule]
        if cheapest_layout(problem, others).status == INFEASIBLE:
            rules = others
    text = Message(
        "these rules cannot be kept together: {rules}.", rules=listing(rule.key for rule in rules)
    )
    is_listed = list_options(study).is_listed
    is_limited = any_in_row(is_listed & ~problem.allowed[:, : is_listed.shape[1]])
    if is_limited.any():
        text += " " + Message(
            "Locked or limited sites: {ids}.", ids=listing(_pick(study.sites.ids, is_limited))
        )
    return text


def _pick(ids: list[str], mask: Bools) -> list[str]:
    return [ids[position] for position in np.flatnonzero(mask)]
