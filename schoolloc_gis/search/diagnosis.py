"""Which rules a plan breaks, or no plan can keep, with the zones and schools concerned."""

from dataclasses import dataclass, replace

import numpy as np

from schoolloc_gis.arrays import Bools, Ints, any_in_row, least_by, run_keys
from schoolloc_gis.findings import Note, listing
from schoolloc_gis.search.milp.layouts import INFEASIBLE, cheapest_layout, layout_rules
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.build import minutes_by_mode
from schoolloc_gis.search.problem.model import TOLERANCE, Problem
from schoolloc_gis.search.problem.rules import RULES
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Reach, Scenario
from schoolloc_gis.study.site_options import chosen, list_options
from schoolloc_gis.study.travel_table import TravelMatrix


@dataclass(frozen=True)
class Violation:
    """A broken rule: its key in the study file, what is wrong, and where."""

    rule: str
    note: Note
    ids: list[str]


def list_violations(study: Study, problem: Problem, score: Score) -> list[Violation]:
    """Every rule that a plan breaks."""
    found = []
    for rule in RULES:
        most = float(problem.limit[rule.metric])
        if (excess := float(score.metrics[rule.metric]) - most) > 0 and rule.broken:
            among = getattr(study, rule.offenders_are).ids
            ids = _pick(among, rule.offenders(problem, score)) if rule.offenders else []
            values: dict[str, str | float] = {
                "excess": round(excess, 4),
                "most": round(most, 4),
                "ids": listing(ids),
            }
            found.append(Violation(rule.key, replace(rule.broken, values=values), ids))
    if barred := _pick(study.sites.ids, ~chosen(problem.allowed, score.layout)):
        note = Note(
            "broken_allowed_types",
            "Sites that are locked, or may not take this type: {ids}.",
            {"ids": listing(barred)},
        )
        found.append(Violation("allowed_types", note, barred))
    return found


def find_obstacle(
    study: Study, matrix: TravelMatrix, scenario: Scenario, problem: Problem
) -> str | None:
    """Why no plan can keep a rule even on its own, if that is so."""
    market = problem.market
    can_open = any_in_row(problem.allowed[:, 1:])
    students = market.students.sum(axis=1)
    if stuck := _pick(study.sites.ids, ~any_in_row(problem.allowed)):
        return f"allowed_types: no type is left for {listing(stuck)}. Allow one."
    reached = np.isin(
        np.arange(len(students)), run_keys(market.pair_start)[can_open[market.pair_site]]
    )
    if cut_off := _pick(study.zones.ids, problem.needs_school & ~reached):
        return (
            f"stranded: these zones reach no site that may have a school: {listing(cut_off)}. "
            "Add a candidate site there, or connect them: `schoolloc matrix --diagnostics` maps "
            "gaps in the roads, and a larger [travel.roads] tolerance_m closes small ones."
        )
    seats = (
        (-problem.option_metrics[:, :, metric.SEAT_SHORTFALL] * problem.allowed).max(axis=1).sum()
    )
    if seats < (needed := problem.offset[metric.SEAT_SHORTFALL]) - TOLERANCE:
        return (
            f"seats: at their largest the sites hold {seats:,.0f} of {needed:,.0f} "
            f"students. Add candidate sites, unlock some schools, or allow larger ones with a "
            "larger type or a max_capacity column."
        )
    if scenario.school_within and (
        gap := cover_gap(study, matrix, scenario.school_within, students, can_open)
    ):
        return f"school_within: {gap}"
    return None


def cover_gap(
    study: Study, matrix: TravelMatrix, reach: Reach, students: np.ndarray, usable: Bools
) -> str | None:
    """The zones that no usable site covers, with the smallest limit that works; None if all are."""
    zone, site, minutes = minutes_by_mode(study, matrix, reach)
    nearest = least_by(zone[usable[site]], minutes[usable[site]], len(students))
    beyond = (students > 0) & (nearest > reach.minutes)
    if not beyond.any():
        return None
    worst = nearest[beyond].max()
    remedy = f"The smallest limit that works is {np.ceil(worst * 100) / 100:g} minutes."
    return (
        f"no site is within {reach.minutes:g} minutes by {reach.mode} of "
        f"{listing(_pick(study.zones.ids, beyond))}. "
        + (remedy if np.isfinite(worst) else "Some reach no site by that mode: choose another.")
    )


def explain_conflict(study: Study, problem: Problem) -> str:
    """Name the rules that cannot all be kept, once `cheapest_plan` has shown that some cannot."""
    rules = layout_rules(problem)
    for rule in layout_rules(problem):
        rest = [other for other in rules if other != rule]
        if cheapest_layout(problem, rest).status == INFEASIBLE:
            rules = rest
    text = f"these rules cannot be kept together: {listing(rule.key for rule in rules)}."
    if fixed := _pick(
        study.sites.ids, any_in_row(list_options(study).is_listed & ~problem.allowed)
    ):
        text += f" Locked or limited sites: {listing(fixed)}."
    return text


def _pick(ids: list[str], which: Bools | Ints) -> list[str]:
    return [ids[index] for index in np.flatnonzero(which)]
