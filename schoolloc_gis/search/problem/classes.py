"""How many classes a school needs for its students, and whether any of them mixes grades.

A *block* is some grades that may share classes: a stated level, or else, where each level is one
grade, a school's whole span. docs/levels.md has the formula.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.compiled import kernel
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.site_options import SiteOptions, chosen

_ROUNDING = 1e-9  # in classes


class ClassRules(NamedTuple):
    """`[classes]`, with each option's grades. A study without levels has no blocks.

    Attributes:
        grades: By site, option and block: how many of the block's grades the school teaches.
        size: The students in a full class.
        mix_below: Grades share a class where each would have fewer students than this.
        grades_per_class: The most grades that may share a class.
        cost: The yearly cost of a class.
    """

    grades: Floats
    size: float
    mix_below: float
    grades_per_class: float
    cost: float


class SchoolClasses(NamedTuple):
    """The classes of some schools. Each array is by school.

    Attributes:
        classes: How many each has. It is not rounded.
        part_empty: Its classes, less the number of full classes that its students would make.
        is_multigrade: Whether some block has fewer classes than grades.
        mixed_students: The students in such blocks.
    """

    classes: Floats
    part_empty: Floats
    is_multigrade: Bools
    mixed_students: Floats


def class_rules(study: Study, options: SiteOptions) -> ClassRules:
    """The rules by which a study's schools form classes."""
    levels = study.levels
    grades = (levels.within(options.span) * levels.grades).astype(float)
    if levels.is_by_grade:
        grades = grades.sum(axis=2, keepdims=True)
    if not levels.are_stated:
        grades = np.zeros((*options.span.shape, 0))
    stated = study.settings.classes
    return ClassRules(
        grades=grades,
        size=float(stated.size),
        mix_below=float(stated.mix_below),
        grades_per_class=float(stated.grades_per_class),
        cost=float(stated.cost),
    )


def block_enrolment(rules: ClassRules, state: Equilibrium) -> Floats:
    """By site and block: the students."""
    if rules.grades.shape[2] == 1:
        return state.enrolment[:, None]
    return state.level_enrolment[:, : rules.grades.shape[2]]


def classes_under(rules: ClassRules, layout: Ints, state: Equilibrium) -> SchoolClasses:
    """By site: its classes under a solved layout.

    Args:
        rules: How schools form classes.
        layout: Each site's option.
        state: The layout's equilibrium, which gives the students.
    """
    grades = chosen(rules.grades, layout)
    students = block_enrolment(rules, state)
    full = students / rules.size
    fewest = np.ceil(grades / rules.grades_per_class)
    classes = np.maximum(full, np.clip(students / rules.mix_below, fewest, grades))
    is_mixed = classes < grades - _ROUNDING
    return SchoolClasses(
        classes=classes.sum(axis=-1),
        part_empty=(classes - full).sum(axis=-1),
        is_multigrade=np.asarray(is_mixed.any(axis=-1)),
        mixed_students=(students * is_mixed).sum(axis=-1),
    )


def least_class_cost(rules: ClassRules, most_students: Floats) -> Floats:
    """By site and option: the least that its part-empty classes can cost in a year.

    `most_students` is the most that the school may have, by site and option.
    """
    fewest = np.ceil(rules.grades / rules.grades_per_class).sum(axis=2)
    return rules.cost * np.maximum(fewest - most_students / rules.size, 0)


@kernel
def form_block(rules: ClassRules, grades: float, students: float) -> tuple[float, bool]:
    """The part-empty classes of one block, and whether it mixes grades, for compiled loops.

    Args:
        rules: How schools form classes.
        grades: How many of the block's grades the school teaches.
        students: How many students it has in them.
    """
    full = students / rules.size
    fewest = np.ceil(grades / rules.grades_per_class)
    classes = max(full, min(max(students / rules.mix_below, fewest), grades))
    return classes - full, classes < grades - _ROUNDING


@kernel
def add_up_classes(rules: ClassRules, layout: Ints, state: Equilibrium) -> tuple[float, int]:
    """The yearly cost of all part-empty classes, and how many schools mix grades.

    The arguments are as in `classes_under`.
    """
    blocks = rules.grades.shape[2]
    cost = 0.0
    multigrade = 0
    for site in range(len(layout)):
        is_multigrade = False
        for block in range(blocks):
            students = state.enrolment[site] if blocks == 1 else state.level_enrolment[site, block]
            part_empty, is_mixed = form_block(
                rules, rules.grades[site, layout[site], block], students
            )
            cost += rules.cost * part_empty
            if is_mixed:
                is_multigrade = True
        if is_multigrade:
            multigrade += 1
    return cost, multigrade
