"""The defaults that depend on other settings or on the data. docs/assumptions.md gives reasons.

Money here is in dollars, and is converted by the study's price level.
"""

import math
from typing import Any, TypeVar

from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.settings.schema import Group, Mode, Objective, SchoolType, Settings
from schoolloc_gis.study.settings.section import Section
from schoolloc_gis.study.settings.sources import BoundarySettings

MODES: dict[str, dict[str, Any]] = {
    "walk": {
        "max_minutes": 45,
        "constant": 0.0,
        "speed_kph": 4.5,
        "unpaved_factor": 1.0,
        "obey_oneway": False,
    },
    "bike": {
        "max_minutes": 45,
        "constant": -4.0,
        "speed_kph": 13,
        "unpaved_factor": 0.7,
        "cost_per_year": 50,
    },
    "public": {
        "max_minutes": 60,
        "constant": -0.8,
        "speed_kph": 30,
        "cost_per_trip": 0.5,
        "cost_per_km": 0.05,
    },
    "private": {
        "max_minutes": 60,
        "constant": -2.0,
        "speed_kph": 30,
        "extra_minutes": 2,
        "cost_per_trip": 0.5,
        "cost_per_km": 0.4,
    },
}
ANY_MODE: dict[str, Any] = {
    "max_minutes": 60,
    "constant": 0.0,
    "extra_minutes": 0,
    "cost_per_year": 0,
    "cost_per_trip": 0,
    "cost_per_km": 0,
    "unpaved_factor": 0.6,
    "obey_oneway": True,
}
TIME_UTILITY = -0.15
MONEY_UTILITY = 0.002
GRADE_UTILITY = {"poor": 0.0, "good": 0.4, "outstanding": 0.8}
TYPE_SEATS = {"small": 120, "medium": 240, "large": 360}
CLASSROOM_SEATS = 30
USUAL_OCCUPANCY = 0.9
COVER_MINUTES = 30
REASSIGNMENT_MINUTES = 3.0
_USUAL_TRIP_MINUTES = 15
MODE_COSTS = ("cost_per_year", "cost_per_trip", "cost_per_km")
_PAPER_KEYS = {"cost", "travel", "size", "multigrade", "size_measure"}
_TASTE_KEYS = {"time", "log_time", "money", "modes", "performance", "size", "peers", "attributes"}

AnySection = TypeVar("AnySection", bound=Section)


def with_goal(given: Settings) -> Settings:
    """Fill in the goal. A study that states one of the paper's weights means the paper's."""
    states_weights = given.objective.model_fields_set & _PAPER_KEYS
    objective = filled(given.objective, goal="paper" if states_weights else "welfare")
    return given.model_copy(update={"objective": objective})


def reassignment_minutes(objective: Objective, *, is_drawn: bool) -> float:
    """The harm of being reassigned. Unless stated, it counts only in a plan that draws boundaries.

    A plan that only closes or opens schools, and the measure `logsum`, keep their earlier figures.
    """
    if objective.reassignment_minutes is not None:
        return float(objective.reassignment_minutes)
    return REASSIGNMENT_MINUTES if is_drawn and objective.welfare_measure != "logsum" else 0.0


def with_boundaries(given: Settings) -> Settings:
    """A study that has no boundaries but draws some gets an empty `[boundaries]`."""
    if given.boundaries is None and any(each.redraw for each in given.scenarios.values()):
        return given.model_copy(update={"boundaries": BoundarySettings()})
    return given


def has_paper_types(settings: Settings) -> bool:
    """Whether schools come only in the study's own types, as in the paper."""
    is_stepless = bool(settings.types) and settings.schools.classroom is None
    return is_stepless and settings.objective.goal == "paper"


def with_types(settings: Settings, largest_school: float, findings: Findings) -> Settings:
    """Fill in the school types. A study with none gets the usual three, and classrooms.

    Args:
        settings: It is left unchanged.
        largest_school: The seats that the largest of the usual types must have, at least.
        findings: Receives any warning, and what is assumed.
    """
    types = settings.types
    schools = settings.schools
    if not types:
        factor = max(1, math.ceil(largest_school / max(TYPE_SEATS.values())))
        types = {name: SchoolType(capacity=seats * factor) for name, seats in TYPE_SEATS.items()}
        schools = filled(schools, classroom=CLASSROOM_SEATS)
        findings.assume(
            "classroom_sizes",
            "Schools grow and shrink by classrooms of {classroom:g} seats. Small, medium and large "
            "stand for {seats} seats.",
            classroom=schools.classroom or CLASSROOM_SEATS,
            seats=listing(f"{kind.capacity:g}" for kind in types.values()),
        )
    smallest = min(kind.capacity for kind in types.values())
    types = {
        name: filled(kind, size_score=round((kind.capacity / smallest) ** 2.4, 2))
        for name, kind in sorted(types.items(), key=lambda item: item[1].capacity)
    }
    return settings.model_copy(update={"types": types, "schools": schools})


def with_tastes(settings: Settings, grades: set[str], findings: Findings) -> Settings:
    """Fill in what each group cares about.

    Args:
        settings: It is left unchanged.
        grades: The performance grades that the schools have, folded to lower case.
        findings: Receives any warning, and what is assumed.
    """
    groups = {}
    for name, group in settings.groups.items():
        is_own = _has_own_tastes(group)
        usual_grades = not is_own and bool(grades) and grades <= GRADE_UTILITY.keys()
        timed = filled(group, time=TIME_UTILITY, performance=GRADE_UTILITY if usual_grades else {})
        groups[name] = _with_money(name, timed, settings, findings)
        if not is_own:
            findings.assume(
                "default_tastes",
                "How the group '{group}' weighs time, money and modes is a default, not measured.",
                group=name,
            )
        if grades and not groups[name].performance:
            findings.assume(
                "performance_unused", "Performance does not sway the group '{group}'.", group=name
            )
    return settings.model_copy(update={"groups": groups})


def minute_utility(group: Group) -> float:
    """The utility that a group loses by one more minute on a trip of usual length."""
    return -(group.time or 0) - group.log_time / (1 + _USUAL_TRIP_MINUTES)


def _with_money(name: str, group: Group, settings: Settings, findings: Findings) -> Group:
    """Fill in how a group weighs money. At any other rate a subsidy would not be worth its cost."""
    if group.money is not None:
        return group
    minute_value = settings.objective.minute_value
    if not minute_value or minute_utility(group) <= 0 or settings.objective.goal == "paper":
        return filled(group, money=MONEY_UTILITY / (settings.price_level or 1))
    findings.assume(
        "money_from_minute_value",
        "How the group '{group}' weighs money follows from minute_value, so that a subsidy is "
        "worth what it costs.",
        group=name,
    )
    return filled(group, money=minute_utility(group) / minute_value)


def usual_modes(given: Settings, has_roads: bool, findings: Findings) -> list[str]:
    """The modes of a study that lists none.

    A terrain with no roads gets no cars, whose straight lines would cross its barriers.

    Args:
        given: The settings as the user wrote them.
        has_roads: Whether the study has roads, from a file or from Python.
        findings: Receives any warning, and what is assumed.
    """
    travel = given.travel
    if has_roads or not travel.has_terrain:
        return list(MODES)
    findings.assume(
        "no_motor_modes",
        "There are no roads, so nobody goes by car, or by a bus with no timetable. To change "
        "that, add roads or list [modes].",
    )
    return ["walk", "bike", *(["public"] if travel.gtfs else [])]


def with_modes(settings: Settings, given: Settings, mode_names: list[str]) -> Settings:
    """Fill in the modes, and each group's constant for each.

    Args:
        settings: The settings with their costs and tastes filled in.
        given: The settings as the user wrote them, which show what was stated.
        mode_names: The modes that the study uses.
    """
    level = settings.price_level or 1
    modes = {}
    for name in mode_names:
        usual = ANY_MODE | MODES.get(name, {})
        usual |= {key: usual[key] * level for key in MODE_COSTS}
        modes[name] = filled(given.modes.get(name, Mode()), **usual)
    groups = {}
    for name, group in settings.groups.items():
        # Our constants go with our time and money: beside the user's own they would be a bias.
        source = given.modes if _has_own_tastes(given.groups[name]) else modes
        constants = {mode: source.get(mode, Mode()).constant or 0.0 for mode in modes}
        groups[name] = group.model_copy(update={"modes": constants | group.modes})
    settings = settings.model_copy(update={"modes": modes})
    usual_mode = cover_mode(settings)
    cover = settings.cover and filled(settings.cover, mode=usual_mode)
    scenarios = {
        name: scenario.model_copy(
            update={
                "school_within": scenario.school_within
                and filled(scenario.school_within, mode=usual_mode)
            }
        )
        for name, scenario in settings.scenarios.items()
    }
    changes = {"groups": groups, "cover": cover, "scenarios": scenarios}
    return settings.model_copy(update=changes)


def cover_mode(settings: Settings) -> str:
    """The mode by which a zone counts as having a school near, where the user names none."""
    return "public" if "public" in settings.modes else next(iter(settings.modes))


def states_tastes(given: Settings) -> bool:
    """Whether a study says for itself how families choose, in any way."""
    stated = (group.model_fields_set & _TASTE_KEYS for group in given.groups.values())
    return bool(given.school_constants or given.pair_constants) or any(stated)


def lean(given: Settings, is_fitted: bool) -> float:
    """The default of `displaced_lean`. The paper's model and stated tastes have none."""
    # The measure `logsum` is there to give the figures of earlier versions.
    is_earlier = given.objective.goal == "paper" or given.objective.welfare_measure == "logsum"
    return 1.0 if is_fitted and not is_earlier else 0.0


def _has_own_tastes(group: Group) -> bool:
    return group.time is not None and group.money is not None


def filled(section: AnySection, **defaults: Any) -> AnySection:
    """A table with defaults for the keys that are None."""
    unset = {key: value for key, value in defaults.items() if getattr(section, key) is None}
    return section.model_copy(update=unset)
