"""The utility that each group gets from a site's grade and other attributes."""

from collections.abc import Mapping

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing, suggestion
from schoolloc_gis.study import column_names
from schoolloc_gis.study.settings import Group, Settings
from schoolloc_gis.study.table import Table
from schoolloc_gis.study.text import fold


def read_grades(table: Table, settings: Settings) -> list[str]:
    """Each school's performance grade, after translating the user's codes; "" where it has none."""
    source = settings.schools
    column = table.choose(source.performance, "performance", column_names.PERFORMANCE)
    if column is None:
        return [""] * len(table)
    codes = {fold(code): grade for code, grade in source.performance_codes.items()}
    known = list(
        dict.fromkeys(g for group in settings.groups.values() for g in group.performance or ())
    )
    if not known:
        texts = table.text(column).mask(table.is_blank(column), "")
        return [codes.get(fold(text), text) for text in texts]
    remedy = 'Translate your codes with [schools] performance_codes = { "A" = "good" }.'
    return [[*known, ""][k] for k in table.categories(column, known, codes, remedy)]


def attribute_terms(table: Table, settings: Settings, *, required: bool) -> Floats:
    """Utility by row, group and attribute, in `attribute_names` order; NaN where unknown."""
    names = attribute_names(settings)
    terms = np.full((len(table), len(settings.groups), len(names)), np.nan)
    for h, (group_name, group) in enumerate(settings.groups.items()):
        for a, name in enumerate(names):
            key, taste = f"[groups.{group_name}] attributes", group.attributes.get(name)
            column = table.require(name, key) if required else table.find([name])
            if taste is None:
                terms[:, h, a] = 0
            elif column and isinstance(taste, Mapping):
                found = table.categories(column, list(taste), {}, f"Add the others to {key}.")
                terms[:, h, a] = np.array([*taste.values(), np.nan])[found]
            elif column and not isinstance(taste, Mapping):
                terms[:, h, a] = taste * table.numbers(column, blank_ok=True, negative_ok=True)
    return terms


def attribute_names(settings: Settings) -> list[str]:
    """The columns that any group cares about."""
    return list(dict.fromkeys(n for group in settings.groups.values() for n in group.attributes))


def total_utility(
    ids: list[str],
    grades: list[str],
    terms: Floats,
    is_open: Bools,
    settings: Settings,
    findings: Findings,
) -> Floats:
    """Add up grades and attributes by site and group. An unknown value counts as today's mean."""
    by_grade = [_grade_utility(grades, *item) for item in settings.groups.items()]
    terms = np.dstack([np.column_stack(by_grade), terms])
    for a, name in enumerate(["performance", *attribute_names(settings)]):
        unknown = np.isnan(terms[:, :, a]).any(axis=1)
        known = terms[is_open & ~unknown, :, a]
        terms[unknown, :, a] = known.mean(axis=0) if len(known) else 0
        if len(known) and (unknown & is_open).any():
            findings.warn(
                "Schools with no {column} count as average: {ids}.",
                column=name,
                ids=listing(np.array(ids)[unknown & is_open]),
            )
        if len(known) and (unknown & ~is_open).any():
            findings.assume("A new school counts as average in {column}.", column=name)
    return terms.sum(axis=2)


def _grade_utility(grades: list[str], name: str, group: Group) -> Floats:
    if not group.performance:
        return np.zeros(len(grades))
    utility = {fold(grade): value for grade, value in group.performance.items()} | {"": np.nan}
    if missing := sorted({grade for grade in grades if fold(grade) not in utility}):
        raise InputError(
            f"[groups.{name}] performance has no value for the grade '{missing[0]}'. "
            f"Add one, or correct the grade. {suggestion(missing[0], group.performance)}"
        )
    return np.array([utility[fold(grade)] for grade in grades])
