"""The tastes that can be estimated, and where each stands in a study's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.findings import Findings
from schoolloc_gis.study import attributes
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.observed import ObservedFlows
from schoolloc_gis.study.settings.schema import Group

Key = tuple[str, ...]
"""The path to a taste in a group's settings, such as ("modes", "bike")."""

_SIGNS: dict[Key, int] = {("time",): -1, ("money",): 1}
_SPREAD_OF_CATEGORIES = 10.0
_SPREAD_OF_UNSEEN_MODES = 0.5
_ROUNDING_ERROR = 1e-12


@dataclass(frozen=True)
class Parameter:
    """One number to estimate: a change to a taste.

    Attributes:
        key: The path to the taste in a group's settings.
        by_group: By group: how much its taste moves per unit of the parameter.
        sign: 1 or -1 if the taste must have that sign, else 0.
        precision: Of a normal prior on the change; 0 for none.
    """

    key: Key
    by_group: Floats
    sign: int = 0
    precision: float = 0.0


def taste_at(group: Group, key: Key) -> float | None:
    """One of a group's tastes, or None if it has no such taste."""
    value: Any = group.model_dump()
    for part in key:
        if not isinstance(value, Mapping):
            return None
        value = value.get(part)
    return value


def list_parameters(study: Study, key: Key, observed: ObservedFlows) -> list[Parameter]:
    """The parameters of one taste: one per group if the flows give groups, and else one for all.

    Args:
        study: Gives each group's taste so far.
        key: The path to the taste in a group's settings.
        observed: The counted students.
    """
    values = [taste_at(group, key) for group in study.settings.groups.values()]
    has_taste = np.array([value is not None for value in values], float)
    sign = _SIGNS.get(key, 0)
    precision = _prior_spread(key, observed) ** -2
    if observed.group is not None:
        one_group_each = np.eye(len(values))[has_taste > 0]
        return [Parameter(key, by_group, sign, precision) for by_group in one_group_each]
    by_group = has_taste
    if sign:
        # Tastes for time and money move in proportion, so that the groups keep their ratios.
        by_group = np.abs(np.array(values, float))
    if not by_group.any():
        return [Parameter(key, has_taste, sign, precision)]
    return [Parameter(key, by_group / by_group.mean(), sign, precision)]


def _prior_spread(key: Key, observed: ObservedFlows) -> float:
    """Without a prior, a category that nobody chose would run off to minus infinity."""
    if key[0] == "modes" and observed.mode is None:
        return _SPREAD_OF_UNSEEN_MODES
    is_category_of_attribute = len(key) > 2
    if key[0] in ("modes", "performance") or is_category_of_attribute:
        return _SPREAD_OF_CATEGORIES
    return np.inf


def attribute_features(study: Study) -> dict[Key, Floats]:
    """For each taste for an attribute, by site: the value that the taste multiplies."""
    features = dict[Key, Floats]()
    is_open = study.sites.today > 0
    for group in study.settings.groups.values():
        for name, values, taste in attributes.tasted_columns(study.sites, study.settings, group):
            key = (name,) if taste is group.performance else ("attributes", name)
            if not isinstance(taste, Mapping):
                features[key] = attributes.feature(values, is_open)
                continue
            dummies = {
                category: attributes.feature(values, is_open, category) for category in taste
            }
            in_use = [category for category in taste if dummies[category][is_open].any()]
            # The first category is the reference, against which the others are measured.
            for category in in_use[1:]:
                features[(*key, category)] = dummies[category]
    return features


def with_tastes(study: Study, parameters: list[Parameter], changes: Floats) -> Study:
    """The study with other tastes.

    Args:
        study: The zones, sites and settings.
        parameters: The tastes to move.
        changes: By parameter: how far it moves from the study's value.
    """
    groups = {}
    for group, (name, tastes) in enumerate(study.settings.groups.items()):
        content = tastes.model_dump()
        for parameter, change in zip(parameters, changes, strict=True):
            if parameter.by_group[group]:
                _move_taste(content, parameter, parameter.by_group[group] * change)
        groups[name] = tastes.model_copy(update=content)
    settings = study.settings.model_copy(update={"groups": groups})
    sites = replace(study.sites, utility=attributes.site_utility(study.sites, settings, Findings()))
    return replace(study, settings=settings, sites=sites)


def _move_taste(group: dict[str, Any], parameter: Parameter, change: float) -> None:
    """Change a taste in place, to six significant digits. It stops at 0 if it must keep a sign."""
    *path, last = parameter.key
    table = group
    for part in path:
        table = table[part]
    value = float(f"{table[last] + change:.6g}")
    if parameter.sign * value <= -_ROUNDING_ERROR:
        value = 0.0
    table[last] = value
