"""The utility that each group gets from a site's grade and other attributes."""

from collections.abc import Iterator, Mapping

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing, suggestion
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Sites
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.schema import Group, Settings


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
        texts = table.filled_text(column)
        return [codes.get(fold(text), text) for text in texts]
    remedy = Message('Translate your codes with [schools] performance_codes = {{ "A" = "good" }}.')
    return [[*known, ""][k] for k in table.categories(column, known, codes, remedy)]


def read_attributes(table: Table, settings: Settings, *, required: bool) -> np.ndarray:
    """By row and each of `attribute_names`: a number or a category, or None if unknown.

    Args:
        table: The schools or the candidates.
        settings: Its groups say which columns families care about.
        required: Whether to refuse a table that lacks one of those columns.
    """
    names = attribute_names(settings)
    values = np.full((len(table), len(names)), None)
    for group_name, group in settings.groups.items():
        for name, taste in group.attributes.items():
            key = f"[groups.{group_name}] attributes"
            column = table.require(name, key) if required else table.find([name])
            if column and isinstance(taste, Mapping):
                found = table.categories(
                    column, list(taste), {}, Message("Add the others to {key}.", key=key)
                )
                values[:, names.index(name)] = np.array([*map(fold, taste), None])[found]
            elif column:
                numbers = table.numbers(column, blank_ok=True, negative_ok=True)
                values[~np.isnan(numbers), names.index(name)] = numbers[~np.isnan(numbers)]
    return values


def attribute_names(settings: Settings) -> list[str]:
    """The columns that any group cares about."""
    return list(dict.fromkeys(n for group in settings.groups.values() for n in group.attributes))


def site_utility(sites: Sites, settings: Settings, findings: Findings) -> Floats:
    """By site and group: the utility of the site's performance grade and attributes.

    An unknown value counts as the mean of today's schools.

    Args:
        sites: Schools and candidates together.
        settings: Its groups say what each grade and attribute is worth.
        findings: Receives any warning, and what is assumed.
    """
    is_open = sites.today > 0
    total = np.zeros((len(sites.ids), len(settings.groups)))
    for h, (group_name, group) in enumerate(settings.groups.items()):
        for name, values, taste in tasted_columns(sites, settings, group):
            if isinstance(taste, Mapping):
                known = {fold(category) for category in taste}
                if missing := sorted({value for value in values if value is not None} - known):
                    raise InputError(
                        Message(
                            "[groups.{group_name}] {name} has no value for '{value}'. Add one, or "
                            "correct it. {hint}",
                            group_name=group_name,
                            name=name,
                            value=missing[0],
                            hint=suggestion(missing[0], taste),
                        )
                    )
                total[:, h] += sum(
                    worth * feature(values, is_open, category) for category, worth in taste.items()
                )
            else:
                total[:, h] += taste * feature(values, is_open)
            unknown = np.array([value is None for value in values])
            if (unknown & is_open).any() and (is_open & ~unknown).any():
                ids = listing(np.array(sites.ids)[unknown & is_open])
                findings.warn(
                    "attribute_missing",
                    "Schools with no {column} count as average: {ids}.",
                    column=name,
                    ids=ids,
                )
            if (unknown & ~is_open).any() and (is_open & ~unknown).any():
                findings.assume(
                    "new_school_average", "A new school counts as average in {column}.", column=name
                )
    return total


def tasted_columns(
    sites: Sites, settings: Settings, group: Group
) -> Iterator[tuple[str, np.ndarray, float | dict[str, float]]]:
    """Each column that a group cares about, with the sites' values and the group's taste.

    Args:
        sites: Schools and candidates together.
        settings: Gives the order of the sites' attributes.
        group: The group whose tastes are wanted.
    """
    if group.performance:
        yield (
            "performance",
            np.array([fold(grade) or None for grade in sites.performance]),
            group.performance,
        )
    for a, name in enumerate(attribute_names(settings)):
        if name in group.attributes:
            yield name, sites.attributes[:, a], group.attributes[name]


def feature(values: np.ndarray, is_open: Bools, category: str | None = None) -> Floats:
    """By site: an attribute as a number, with the mean of today's schools where it is unknown.

    Args:
        values: By site: a number or a category, or None.
        is_open: By site: whether it has a school today.
        category: If given, the number is 1 for this category and 0 for any other.
    """
    is_known = np.array([value is not None for value in values])
    numbers = np.zeros(len(values))
    numbers[is_known] = values[is_known] if category is None else values[is_known] == fold(category)
    today = numbers[is_known & is_open]
    return np.where(is_known, numbers, today.mean() if len(today) else 0.0)
