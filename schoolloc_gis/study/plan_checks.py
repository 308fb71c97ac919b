"""Checks that a plan sends students, schools and zones only where they can go."""

from collections import defaultdict
from collections.abc import Iterator

from schoolloc_gis.arrays import Bools
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan


def check_links(plan: Plan, study: Study, label: str) -> None:
    """Refuse a plan with any link that cannot be carried out. One error lists them all.

    Args:
        plan: The plan, or the part of it that is done by some year.
        study: Has the schools as they are today.
        label: What messages call the plan, such as its file's name.
    """
    is_open = study.sites.today > 0
    is_open[list(plan.sizes)] = [size.seats > 0 for size in plan.sizes.values()]
    problems = [
        *_faults_of_closures(plan, study, is_open),
        *_faults_of_moves(plan, study, is_open),
        *_faults_of_zones(plan, study, is_open),
    ]
    if problems:
        raise InputError(
            *(Message("{file}: {problem}.", file=label, problem=problem) for problem in problems)
        )


def _faults_of_closures(plan: Plan, study: Study, is_open: Bools) -> Iterator[str]:
    """What is wrong with receiving schools and mergers. `is_open` is by site, under the plan."""
    ids = study.sites.ids
    spans_today = study.sites.span
    spans = plan.spans(study)
    designated = plan.designated
    for site in designated.keys() & plan.mergers.keys():
        yield Message(
            "{school} has both receiving schools and a merger. Keep one", school=ids[site]
        )
    hosts_by_site = designated | {site: [host] for site, host in plan.mergers.items()}
    for site, hosts in hosts_by_site.items():
        if is_open[site] or study.sites.today[site] == 0:
            yield Message(
                "{school} hands on its students, but is no school that closes. Give it the type "
                "closed",
                school=ids[site],
            )
        for host in hosts:
            if not is_open[host]:
                yield Message(
                    "{school} hands its students to {other}, which is closed. Name an open school",
                    school=ids[site],
                    other=ids[host],
                )
        for host in hosts:
            if is_open[host] and spans_today[site] and not spans_today[site] & spans[host]:
                yield Message(
                    "{school} hands its students to {other}, which teaches none of their levels. "
                    "Name another school, or give that one those levels",
                    school=ids[site],
                    other=ids[host],
                )


def _faults_of_moves(plan: Plan, study: Study, is_open: Bools) -> Iterator[str]:
    """What is wrong with the schools that move to another building."""
    ids = study.sites.ids
    for site, building in plan.moves.items():
        if study.sites.today[site] == 0 or not is_open[site]:
            yield Message(
                "{school} moves, but is no school that stays open. Clear its move_to",
                school=ids[site],
            )
        is_taken = (is_open[building] and building not in plan.moves) or building == site
        if is_taken or list(plan.moves.values()).count(building) > 1:
            yield Message(
                "{school} moves to {other}, where another school is. Close that one, or use "
                "merge_into",
                school=ids[site],
                other=ids[building],
            )


def _faults_of_zones(plan: Plan, study: Study, is_open: Bools) -> Iterator[str]:
    """What is wrong with the zones that are handed to other schools."""
    ids = study.sites.ids
    takers_by_zone = defaultdict(list)
    for site, zones in plan.zones.items():
        if not is_open[site]:
            yield Message(
                "the school {school} is closed, so it can take no zones. Hand them to an open one",
                school=ids[site],
            )
        for zone in zones:
            takers_by_zone[zone].append(ids[site])
    for zone, takers in takers_by_zone.items():
        if len(takers) > 1:
            yield Message(
                "the zone {zone} goes to two schools: {schools}. Keep one",
                zone=study.zones.ids[zone],
                schools=listing(takers),
            )
    if takers_by_zone and study.zoned_site is None:
        yield Message("zones are handed on, but the study has no [boundaries]. Add those")
