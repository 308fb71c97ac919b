"""The scenarios of a study that names none. docs/assumptions.md gives reasons."""

import math
from collections.abc import Sequence
from typing import Any

from schoolloc_gis.study.settings.defaults import COVER_MINUTES, cover_mode
from schoolloc_gis.study.settings.schema import Reach, Scenario, Settings

SPARE_SEATS = 0.05
CAUTIOUS_MINUTES = 5
KIND_MINUTES = 20
WALK_MINUTES = 40
MOST_LEAVING = 0.25
USUAL_NAMES = ("cautious", "few_closures", "coverage", "subsidy", "free")


def safeguards(settings: Settings, seats: float, attending: float) -> dict[str, Any]:
    """The rules that every usual scenario keeps, as keys of a scenario.

    Args:
        settings: Gives the goal and the groups.
        seats: All of today's seats.
        attending: The students who attend the study's schools today.
    """
    if settings.objective.goal == "paper":
        return {}
    spare = math.floor(1e6 * (seats / max(attending, 1e-9) - 1)) / 1e6
    rules = {"spare_seats": min(max(spare, 0), SPARE_SEATS), "protect_rolls": True}
    if any(group.outside for group in settings.groups.values()):
        rules["max_leaving"] = MOST_LEAVING
    return rules


def usual_scenarios(
    settings: Settings,
    schools: int,
    students: float,
    worst_minutes: float,
    rules: dict[str, Any],
    *,
    knows_seat_cost: bool = False,
    worst_walk: float = math.inf,
    doubtful: Sequence[str] = (),
) -> dict[str, Scenario]:
    """A cautious scenario, then the paper's four.

    Args:
        settings: The study's settings.
        schools: How many schools there are today.
        students: How many students there are.
        worst_minutes: The longest that any zone takes to its nearest school by `cover_mode`.
        rules: From `safeguards`.
        knows_seat_cost: Whether the cost of a seat is the user's, and no placeholder.
        worst_walk: In a study of a register alone: the longest walk of any zone to a school.
        doubtful: The ids of schools that `cautious` leaves as they are.
    """
    closures = max(1, round(schools / 10))
    # Without real homes, the model lets a few of a village's students travel far today, and so
    # understates what they would lose. A limit on the walk does not depend on who goes where.
    walk = None
    if rules and math.isfinite(worst_walk):
        walk = Reach(minutes=max(WALK_MINUTES, math.ceil(worst_walk)), mode="walk")
    scenarios = {
        "cautious": Scenario(
            max_closures=closures,
            max_added_minutes=CAUTIOUS_MINUTES,
            max_loss_minutes=CAUTIOUS_MINUTES if rules else None,
            shrink=knows_seat_cost or not rules,
            kind_within=KIND_MINUTES if rules and settings.schools.kind else None,
            max_added_over_limit=math.ceil(students / 200),
            school_within=walk,
            locked=list(doubtful) if rules else [],
        ),
        "few_closures": Scenario(max_closures=closures),
    }
    if math.isfinite(worst_minutes):
        minutes = max(COVER_MINUTES, math.ceil(worst_minutes))
        reach = Reach(minutes=minutes, mode=cover_mode(settings))
        scenarios["coverage"] = Scenario(school_within=reach)
    if "public" in settings.modes:
        budgets = {
            n: math.inf if g.budget is None else g.budget for n, g in settings.groups.items()
        }
        poorest = min(budgets, key=budgets.__getitem__)
        scenarios["subsidy"] = Scenario(subsidy={poorest: 1.0}, subsidy_modes=["public"])
    scenarios["free"] = Scenario()
    return {name: scenario.model_copy(update=rules) for name, scenario in scenarios.items()}
