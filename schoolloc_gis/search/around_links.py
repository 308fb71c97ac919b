"""Checking a search's plans where a scenario keeps links between schools.

The searches see kept mergers and zones, but not the students who follow to receiving schools,
since seating those is slow. So their plans are solved again in full, and mended if need be.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.messages import Joined, Message
from schoolloc_gis.search.diagnosis import list_violations
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.phasing.schedules import Rank
from schoolloc_gis.search.problem.scoring import rank_of
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.site_options import Size, chosen, find_layout

_FEW_OPTIONS = 60  # of all sites together


def ranked_in_full(horizon: Horizon, plans: Sequence[Plan]) -> list[Plan]:
    """Those of some plans that are admissible once followers are seated, the best first.

    Raises:
        NoAdmissiblePlanError: None is, even with some of the search's own changes undone.
    """
    candidates = [_mended(horizon, plans[0]), *plans[1:]]
    if not _is_admissible(_rank(horizon, candidates[0])):
        roomy = (with_room(horizon, own) for own in (plans[0], horizon.cases[0].kept))
        candidates += [_mended(horizon, own) for own in roomy]
    ranks = [_rank(horizon, plan) for plan in candidates]
    order = sorted(range(len(candidates)), key=ranks.__getitem__)
    if admissible := [candidates[at] for at in order if _is_admissible(ranks[at])]:
        return admissible
    nearest = max(horizon.solve(candidates[order[0]]), key=lambda outcome: outcome.violation)
    violations = list_violations(nearest.study, nearest.problem, nearest)
    broken = Joined(" ", (f"[{each.rule}] " + str(each.note) for each in violations))
    raise NoAdmissiblePlanError(
        Message(
            "no admissible plan was found around the kept changes. Once students follow to their "
            "receiving schools, the nearest breaks: {broken} Relax a rule.",
            broken=broken,
        )
    )


def with_room(horizon: Horizon, plan: Plan, held: Collection[int] = ()) -> Plan:
    """A plan whose overfull schools have grown, one size at a time, as far as they are allowed to.

    Args:
        horizon: The scenario and its years.
        plan: The plan.
        held: Sites that must keep their size.
    """
    while True:
        grown = {}
        for outcome in horizon.solve(plan):
            options = outcome.case.options
            most = chosen(outcome.problem.max_enrolment, outcome.layout)
            for site in np.setdiff1d(np.flatnonzero(outcome.state.enrolment > most), list(held)):
                is_larger = options.seats[site] > outcome.seats[site]
                has_same_levels = options.span[site] == outcome.spans[site]
                larger = np.flatnonzero(outcome.problem.allowed[site] & is_larger & has_same_levels)
                if len(larger):
                    option = larger[options.seats[site, larger].argmin()]
                    size = Size(int(options.type[site, option]), float(options.seats[site, option]))
                    # A school that is overfull before the year in which it grows has its size.
                    if size.seats > plan.sizes.get(site, Size(0, 0.0)).seats:
                        grown[int(site)] = size
        if not grown:
            return plan
        plan = replace(plan, sizes=plan.sizes | grown)


def _mended(horizon: Horizon, plan: Plan) -> Plan:
    """A plan after changing one site at a time, for as long as that makes it better."""
    rank = _rank(horizon, plan)
    while others := _worth_trying(horizon, plan, rank):
        ranks = map_in_threads(lambda other: _rank(horizon, other), others)
        if min(ranks) >= rank:
            break
        rank = min(ranks)
        plan = others[ranks.index(rank)]
    return plan


def _worth_trying(horizon: Horizon, plan: Plan, rank: Rank) -> list[Plan]:
    """In a small study, every other option of a site. Otherwise, only ways to mend a breach."""
    case = horizon.cases[0]
    if len(horizon.cases) == 1 and case.problem.allowed.sum() <= _FEW_OPTIONS:
        layout = find_layout(case.study, case.options, plan.sizes, plan.levels)
        sites = np.arange(len(layout))
        return [
            case.plan_of(np.where(sites == site, option, layout))
            for site, option in np.argwhere(case.problem.allowed)
            if option != layout[site]
        ]
    if _is_admissible(rank):
        return []
    changed = [site for site, size in plan.sizes.items() if size != case.kept.sizes.get(site)]
    return [_without_change(plan, site, case.kept) for site in changed]


def _without_change(plan: Plan, undone: int, kept: Plan) -> Plan:
    sizes = {site: size for site, size in plan.sizes.items() if site != undone}
    levels = {site: span for site, span in plan.levels.items() if site != undone}
    return replace(plan, sizes=kept.sizes | sizes, levels=kept.levels | levels)


def _rank(horizon: Horizon, plan: Plan) -> Rank:
    outcomes = horizon.solve(plan)
    return rank_of(horizon.violation(outcomes), horizon.objective(outcomes))


def _is_admissible(rank: Rank) -> bool:
    return rank[0] < 0
