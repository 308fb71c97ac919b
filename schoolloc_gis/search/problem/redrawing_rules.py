"""The entries of `RULES` that hold only under `redraw`. `boundary_rules.py` checks them."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from schoolloc_gis.findings import Note, Speaker, listing
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.rule import Rule


def _boundary_rule(
    key: str,
    broken: Note,
    describe: Callable[[Speaker, Any], str] | None = None,
    offenders_are: Literal["zones", "sites"] = "sites",
) -> Rule:
    """A rule that `boundary_rules.py` checks, and reports under the key of its note."""
    return Rule(
        key,
        metric.BOUNDARY_BREACHES,
        limit=lambda scenario, today: 0 if scenario.redraw else None,
        broken=broken,
        describe=describe,
        offenders=lambda problem, score: score.breaches.get(broken.key, np.zeros(0, bool)),
        offenders_are=offenders_are,
    )


REDRAWING_RULES = (
    _boundary_rule(
        "redraw",
        Note("broken_pieces", "Boundaries in too many pieces, or without their school: {ids}."),
        describe=lambda say, _: say(
            "Boundaries are drawn anew. Each holds its school, and is in one piece or no more "
            "pieces than today."
        ),
    ),
    _boundary_rule(
        "redraw",
        Note("broken_not_redrawn", "Zones that leave or join a school that is not redrawn: {ids}."),
        offenders_are="zones",
    ),
    _boundary_rule(
        "neighbourhood",
        Note("broken_neighbourhood", "Zones of neighbourhoods that are split: {ids}."),
        offenders_are="zones",
    ),
    _boundary_rule(
        "fill",
        Note("broken_fill", "Schools that are too full or too empty: {ids}."),
        describe=lambda say, fill: say(
            "Each redrawn school is {least:.0%} to {most:.0%} full.", least=fill[0], most=fill[1]
        ),
    ),
    _boundary_rule(
        "max_need_gap",
        Note("broken_max_need_gap", "Schools whose share of a need strays too far: {ids}."),
        describe=lambda say, most: say(
            "Each redrawn school's share of a need is within {points:g} points of the district's.",
            points=round(100 * most, 1),
        ),
    ),
    _boundary_rule(
        "keep_walkers",
        Note("broken_keep_walkers", "Zones that leave a school that they can walk to: {ids}."),
        describe=lambda say, most: say(
            "Zones within {minutes:g} minutes' walk of their school stay with it.", minutes=most
        ),
        offenders_are="zones",
    ),
    _boundary_rule(
        "locked_zones",
        Note("broken_locked_zones", "Locked zones that change school: {ids}."),
        describe=lambda say, ids: say(
            "These zones stay with their school: {ids}.", ids=listing(ids)
        ),
        offenders_are="zones",
    ),
)
