"""The price level, and the costs that a study leaves out. docs/assumptions.md gives reasons."""

from collections.abc import Mapping

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.settings import defaults
from schoolloc_gis.study.settings.defaults import filled
from schoolloc_gis.study.settings.schema import Settings

RUNNING_COSTS = {"per_school": 150_000, "per_seat": 500, "per_student": 2_500}
CHANGE_COSTS = {
    "open_per_seat": 1_200,
    "expand_per_seat": 800,
    "shrink_per_seat": 100,
    "close": 50_000,
}
_CHANGE_GRADE = 10_000  # for adding or dropping one grade, up to the cost of a closure
_REPAIR_YEARS = 30
# Budgets so many times above or below our defaults cannot be in dollars at our prices.
_FOREIGN_FACTOR = 20
# Without teaching, seats make up under half of what a middling school costs; with it, over 80%.
_SEAT_SHARE_WITH_TEACHING = 0.6


def with_costs(
    settings: Settings, given: Settings, budget_level: float | None, findings: Findings
) -> Settings:
    """Fill in the price level and all costs.

    Args:
        settings: The settings, with their types.
        given: The settings as the user wrote them, with their goal.
        budget_level: The schools' budgets over their `usual_budgets`, or None without budgets.
        findings: Where to note each default.
    """
    level = settings.price_level or _price_level(settings, budget_level, findings)
    costs = settings.costs
    usual = {key: cost * level for key, cost in RUNNING_COSTS.items()}
    is_priced = [kind.operating_cost is not None for kind in settings.types.values()]
    is_paper = defaults.has_paper_types(given) and costs.per_seat is None
    if teaching_is_in_seats := costs.per_student is None and (any(is_priced) or is_paper):
        usual |= {"per_seat": usual["per_seat"] + usual["per_student"], "per_student": 0.0}
    # Budgets imply no cost of a seat. Whether the other two stay placeholders is not known yet.
    awaits_budgets = rests_on_budgets(given) and not any(is_priced)
    if awaits_budgets:
        usual["per_seat"] = 0.0
    running = {key: getattr(filled(costs, **usual), key) for key in usual}
    has_gaps = not all(is_priced) and any(getattr(costs, key) is None for key in usual)
    if has_gaps and not awaits_budgets:
        note_placeholders(running, findings)
    if teaching_is_in_seats and any(is_priced):
        _warn_of_teaching(settings, findings)
    types = {
        name: filled(
            kind, operating_cost=running["per_school"] + running["per_seat"] * kind.capacity
        )
        for name, kind in settings.types.items()
    }
    if any(getattr(costs, key) is None for key in CHANGE_COSTS):
        findings.assume(
            "placeholder_change_costs",
            "Costs of opening, resizing and closing that are not given are placeholders.",
        )
    scale = level / yearly_share(settings)
    costs = filled(costs, **{key: cost * scale for key, cost in CHANGE_COSTS.items()})
    costs = filled(
        costs, **({"per_student": running["per_student"]} if any(is_priced) else running)
    )
    if settings.levels or settings.schools.grades:
        costs = filled(costs, change_level=_usual_change_level(settings, level, findings))
    currency = settings.currency or ("USD" if level == 1 else "")
    changes = {"types": types, "price_level": level, "costs": costs, "currency": currency}
    return settings.model_copy(update=changes)


def _usual_change_level(settings: Settings, price_level: float, findings: Findings) -> float:
    grades = np.mean([level.grades for level in settings.levels.values()] or [1])
    cost = float(min(_CHANGE_GRADE * grades, CHANGE_COSTS["close"])) * price_level
    may_change = any(scenario.spans for scenario in settings.scenarios.values())
    if may_change and settings.costs.change_level is None:
        findings.assume(
            "placeholder_change_level",
            "Adding or dropping a level costs a placeholder of {cost:,.0f} a year. Set [costs] "
            "change_level.",
            cost=cost,
        )
    return cost


def with_minute_value(settings: Settings, students: Floats, findings: Findings) -> Settings:
    """Fill in the value of a minute: what the average family would pay to save it.

    Args:
        settings: Its groups' tastes are filled in already.
        students: By zone and group: the students, who weigh those tastes.
        findings: Receives any warning, and what is assumed.
    """
    if settings.objective.minute_value is not None:
        return settings
    tastes = [(defaults.minute_utility(g), g.money or 0) for g in settings.groups.values()]
    time, money = students.sum(axis=0) @ np.array(tastes)
    usual = -defaults.TIME_UTILITY / defaults.MONEY_UTILITY * (settings.price_level or 1)
    value = float(time / money) if min(time, money) > 0 else usual
    if has_planning_goal(settings):
        findings.assume(
            "minute_value",
            "One minute on every trip is valued at {value:,.12g} a student a year, which follows "
            "from how families weigh time and money. It is a choice of policy: set [objective] "
            "minute_value.",
            value=float(f"{value:.3g}"),
        )
    return settings.model_copy(update={"objective": filled(settings.objective, minute_value=value)})


def has_planning_goal(settings: Settings) -> bool:
    """Whether any scenario has another goal than the paper's."""
    own = [scenario.goal for scenario in settings.scenarios.values()] or [None]
    return any((goal or settings.objective.goal) != "paper" for goal in own)


def has_priced_types(given: Settings) -> bool:
    """Whether the user gave any type its cost."""
    return any(kind.operating_cost is not None for kind in given.types.values())


def rests_on_budgets(settings: Settings) -> bool:
    """Whether a closure saves only the fixed part of a budget. The paper's own types save more."""
    return bool(settings.schools.budget) and not defaults.has_paper_types(settings)


def usual_budgets(students: Floats) -> Floats:
    """What full schools with so many students cost a year by our defaults, in dollars."""
    per_head = RUNNING_COSTS["per_seat"] + RUNNING_COSTS["per_student"]
    return RUNNING_COSTS["per_school"] + per_head * students


def cost_of_seats(seats: Floats, settings: Settings) -> Floats:
    """The yearly cost of schools of any size. With priced types, it is on the line through them.

    At its type's full cost, a school one seat above a smaller type would save a fortune by losing
    it.
    """
    if (
        per_school := settings.costs.per_school
    ) is not None and settings.costs.per_seat is not None:
        return per_school + settings.costs.per_seat * seats
    sizes, costs = np.array(
        [(kind.capacity, kind.operating_cost) for kind in settings.types.values()], float
    ).T
    per_seat = costs / sizes
    is_rising = np.diff(sizes) > 0
    slopes = np.diff(costs)[is_rising] / np.diff(sizes)[is_rising]
    below = np.clip(slopes[0], 0, per_seat[0]) if len(slopes) else 0
    above = max(slopes[-1], 0) if len(slopes) else per_seat[-1]
    beyond = above * np.maximum(seats - sizes[-1], 0) - below * np.maximum(sizes[0] - seats, 0)
    return np.interp(seats, sizes, costs) + beyond


def yearly_share(settings: Settings) -> float:
    """The yearly equivalent of a capital sum of 1, or 1 where costs are yearly already."""
    years = settings.costs.lifetime_years
    if years is None:
        return 1.0
    return _annuity(settings.costs.discount_rate, years)


def repair_years(settings: Settings) -> float:
    """The years over which repairs are spread. They are capital even where other costs are not."""
    return settings.costs.lifetime_years or _REPAIR_YEARS


def yearly_repairs(repairs: Floats, settings: Settings) -> Floats:
    """The yearly equivalent of some capital sums for repairs."""
    return repairs * _annuity(settings.costs.discount_rate, repair_years(settings))


def _annuity(rate: float, years: float) -> float:
    return rate / (1 - (1 + rate) ** -years) if rate else 1 / years


def note_placeholders(running: Mapping[str, float], findings: Findings) -> None:
    """Say that running costs are placeholders. `running` has those in use, by their keys."""
    school = running["per_school"]
    seat = running["per_seat"]
    student = running["per_student"]
    if student:
        findings.assume(
            "placeholder_running_costs",
            "Running costs that are not given are placeholders. In use, a year: {school:,.0f} a "
            "school, {seat:,.0f} a seat and {student:,.0f} a student.",
            school=school,
            seat=seat,
            student=student,
        )
    else:
        findings.assume(
            "placeholder_costs",
            "Operating costs are placeholders: {school:,.0f} a school and {seat:,.0f} a seat, a "
            "year.",
            school=school,
            seat=seat,
        )


def _warn_of_teaching(settings: Settings, findings: Findings) -> None:
    sizes, costs = np.array(
        [
            (k.capacity, k.operating_cost)
            for k in settings.types.values()
            if k.operating_cost is not None
        ]
    ).T
    slope = np.ptp(costs) / np.ptp(sizes) if np.ptp(sizes) else np.inf
    if slope * sizes.mean() > _SEAT_SHARE_WITH_TEACHING * costs.mean() and has_planning_goal(
        settings
    ):
        findings.warn(
            "types_include_teaching",
            "The types' operating costs look as if they include teaching, so removing an empty "
            "seat would count as saving part of a teacher. Take teaching out of them, and give it "
            "as [costs] per_student. If it is out already, set per_student = 0.",
        )


def _price_level(settings: Settings, budget_level: float | None, findings: Findings) -> float:
    """The user's own costs over ours, for schools that are full."""
    costs = settings.costs
    (school, seat, student) = RUNNING_COSTS.values()
    if priced := [kind for kind in settings.types.values() if kind.operating_cost]:
        own = sum((k.operating_cost or 0) + (costs.per_student or 0) * k.capacity for k in priced)
        return own / sum(school + (seat + student) * kind.capacity for kind in priced)
    is_foreign = settings.currency not in (None, "USD")
    seats = defaults.TYPE_SEATS["medium"]
    counts = {"per_school": 1, "per_seat": seats, "per_student": seats}
    level = budget_level
    if stated := [key for key in counts if getattr(costs, key)]:
        own = sum(getattr(costs, key) * counts[key] for key in stated)
        level = own / sum(RUNNING_COSTS[key] * counts[key] for key in stated)
    if settings.currency is None and budget_level:
        is_foreign = not 1 / _FOREIGN_FACTOR < budget_level < _FOREIGN_FACTOR
    if is_foreign and level:
        findings.assume(
            "price_level",
            "Defaults in dollars are multiplied by {level:,.12g}, in step with your running costs.",
            level=float(f"{level:.3g}"),
        )
        return level
    if settings.currency is None and budget_level:
        findings.warn(
            "budget_currency",
            "The budgets are taken to be in US dollars, like the defaults. Set `currency` to "
            "confirm or correct that.",
        )
        return 1.0
    own_money = [
        is_foreign,
        costs.model_fields_set & {*CHANGE_COSTS, *RUNNING_COSTS},
        settings.schools.operating_cost or settings.schools.budget or settings.schools.fee,
        settings.schools.repairs,
        *(group.budget or group.money for group in settings.groups.values()),
        *(mode.model_fields_set & set(defaults.MODE_COSTS) for mode in settings.modes.values()),
    ]
    if any(own_money) and settings.currency != "USD":
        findings.warn(
            "mixed_money",
            "Your sums of money are mixed with defaults in US dollars. Set `price_level` to the "
            "units of your money per dollar, or give each type its `operating_cost`.",
        )
    return 1.0
