"""The levels that a study file states, and the spans that its scenarios allow."""

import numpy as np

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.levels import MOST_LEVELS, Levels, one_level
from schoolloc_gis.study.readers.spans import grades_in, read_span
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.schema import Scenario, Settings

_ADD_LEVELS = Message("Add [levels], or name the columns of rolls by grade as [schools] grades.")


def levels_of(settings: Settings) -> Levels:
    """The levels of `[levels]`, or of `[schools] grades`."""
    source = settings.schools
    names = list(settings.levels) or source.grades
    if not names:
        return one_level()
    grades = np.array([level.grades for level in settings.levels.values()] or [1] * len(names))
    numbers = _numbers_in(source.grades)
    lowest = source.first_grade
    if lowest is None:
        lowest = numbers[0] if numbers and numbers[0] is not None else 1
    first_grade = lowest + np.cumsum(grades) - grades
    if source.grades and None not in numbers and (np.diff(np.array(numbers)) > 0).all():
        first_grade = np.array(numbers) - numbers[0] + lowest
    band = np.arange(len(names))
    return Levels(names, grades, first_grade, band, bool(source.grades), source.first_age)


def spans_of(scenario: Scenario, levels: Levels) -> list[int]:
    """The spans to which a scenario's schools may change, in rising order."""
    read = [read_span(text, levels) for text in scenario.spans]
    return sorted({each.span for each in read if each})


def with_level_columns(settings: Settings) -> Settings:
    """The settings, in which groups with no column of their own share those of the levels."""
    if not settings.levels or not all(level.students for level in settings.levels.values()):
        return settings
    columns = [column for level in settings.levels.values() for column in level.students or ()]
    groups = dict(settings.groups)
    for name, group in groups.items():
        if not group.students and (len(groups) == 1 or group.share != 1):
            groups[name] = group.model_copy(update={"students": columns})
    return settings.model_copy(update={"groups": groups})


def check_levels(settings: Settings, findings: Findings) -> None:
    """Check the settings of levels and classes. It raises where no level can be made of them."""
    if not (settings.levels or settings.schools.grades):
        findings.problems += [
            Message("{key} needs levels. {remedy}", key=key, remedy=_ADD_LEVELS)
            for key in _keys_that_need_levels(settings)
        ]
        return
    if problems := _faults_of_levels(settings):
        raise InputError(*findings.problems, *problems)
    levels = levels_of(settings)
    for name, scenario in settings.scenarios.items():
        for text in scenario.spans:
            read = read_span(text, levels)
            if read is None or read.span == 0 or read.is_rounded:
                findings.problems.append(
                    Message(
                        "[scenarios.{name}] spans: '{text}' is no span of whole levels. Join some "
                        "of these with ';': {levels}.",
                        name=name,
                        text=text,
                        levels=listing(levels.names, None),
                    )
                )
    # The goal `reach` opens schools with its one span, and changes no school's levels.
    may_change_levels = any(
        each.spans and (each.goal or settings.objective.goal) != "reach"
        for each in settings.scenarios.values()
    )
    if may_change_levels and not settings.classes.cost:
        findings.warn(
            "spans_without_class_cost",
            "A scenario may change schools' levels, but a part-empty class costs nothing, so a "
            "level with three students looks as cheap to teach as a full one. Set [classes] cost.",
        )
    if settings.classes.cost and settings.schools.budget and settings.costs.per_school is None:
        findings.warn(
            "classes_in_budgets",
            "Budgets already pay for part-empty classes, so with [classes] cost a closure may be "
            "credited with them twice. Give [costs] per_school without any teaching.",
        )


def _numbers_in(columns: list[str]) -> list[int | None]:
    """The grade that each column's name gives, if it gives one."""
    found = [grades_in(column) for column in columns]
    # A year in a name, as in `g1_2018`, is no grade.
    found = [[grade for grade in grades if grade <= MOST_LEVELS] for grades in found]
    return [grades[-1] if grades else None for grades in found]


def _keys_that_need_levels(settings: Settings) -> list[str]:
    is_stated = {
        "[classes]": settings.classes.model_fields_set,
        "[schools] levels": any(settings.schools.levels or ()),
        "[candidates] levels": any(settings.candidates.levels or ()),
    }
    for name, scenario in settings.scenarios.items():
        is_stated[f"[scenarios.{name}] spans"] = scenario.spans
    return [key for key, value in is_stated.items() if value]


def _faults_of_levels(settings: Settings) -> list[str]:
    columns = settings.schools.grades
    if settings.levels and columns:
        return [
            Message("[levels] and [schools] grades both give the levels. Keep one or the other.")
        ]
    key = "[schools] grades" if columns else "[levels]"
    names = [fold(name) for name in columns or settings.levels]
    faults: list[str] = []
    if len(set(names)) < len(names) or any(not name or ";" in name for name in names):
        faults.append(
            Message("{key}: each level needs a name of its own, with no ';'. Rename one.", key=key)
        )
    if len(names) > MOST_LEVELS:
        faults.append(
            Message(
                "{key}: {count} levels are too many. Keep at most {limit}.",
                key=key,
                count=len(names),
                limit=MOST_LEVELS,
            )
        )
    numbers = _numbers_in(columns)
    known = [number for number in numbers if number is not None]
    if len(set(known)) == len(numbers) and known != sorted(known):
        in_order = [columns[place] for place in np.argsort(known)]
        faults.append(
            Message(
                "{key}: list them from the lowest up: {columns}.",
                key=key,
                columns=listing(in_order, None),
            )
        )
    levels = settings.levels
    faults += [
        Message("[levels] {name} has both a share and a column of students. Keep one.", name=name)
        for name, level in levels.items()
        if level.share is not None and level.students
    ]
    without_rolls = [name for name, level in levels.items() if not level.enrolment]
    if 0 < len(without_rolls) < len(levels):
        faults.append(
            Message(
                "[levels]: {levels} lack an enrolment column. Give one for every level, or for "
                "none.",
                levels=listing(without_rolls),
            )
        )
    if (total := sum(level.share or 0 for level in levels.values())) > 1.011:
        faults.append(
            Message(
                "[levels]: the shares add up to {total:.3g}, so students would count twice. Make "
                "them add up to 1.",
                total=total,
            )
        )
    return faults
