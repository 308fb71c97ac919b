"""Which plans are shown by their boundaries, and the sets of boundaries that a result has."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools
from schoolloc_gis.result import Result, all_plans, redraws

_MARK = "zoned_school_before_"


@dataclass(frozen=True)
class Level:
    """One set of boundaries.

    Attributes:
        label: The level as the layers name it, or "" in a study with one set.
        title: What readers call it. Levels that share their boundaries share one title.
    """

    label: str
    title: str

    def column(self, name: str) -> str:
        """This level's own version of a column of the zones."""
        return f"{name}_{self.label}" if self.label else name

    def schools(self, zones: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """By zone: the id of its school today, and under the plan. "" is no school."""
        return (
            zones[self.column("zoned_school_before")].fillna("").to_numpy(object),
            zones[self.column("zoned_school")].fillna("").to_numpy(object),
        )

    def is_reassigned(self, zones: pd.DataFrame) -> Bools:
        """By zone: whether it loses the school that it has today."""
        before, after = self.schools(zones)
        return (before != after) & (before != "")

    def boundaries(self, result: Result, name: str) -> pd.DataFrame:
        """This level's rows of a plan's layer of boundaries."""
        layer = result.layers[f"{name}_boundaries"]
        if not self.label:
            return layer
        if "level" in layer:
            return layer[layer["level"] == self.label]
        return layer[layer["id"].isin(set(self.schools(result.layers[f"{name}_zones"])[1]))]


def boundary_plans(result: Result) -> list[str]:
    """The plans that redraw, and today's schools beside them. There are none unless one redraws."""
    plans = all_plans(result)
    redrawn = {name for name, plan in plans.items() if redraws(plan)}
    shown = redrawn | {plans[name]["compared_with"] for name in redrawn}
    return [name for name in plans if name in shown or (redrawn and name == "baseline")]


def mapped_levels(result: Result, name: str) -> list[Level]:
    """The levels at which a plan's boundaries are drawn on a map, if they are."""
    if name not in boundary_plans(result) or f"{name}_boundaries" not in result.layers:
        return []
    return [level for level in list_levels(result) if len(level.boundaries(result, name))]


def list_levels(result: Result) -> list[Level]:
    """The sets of boundaries that differ, from the lowest level up."""
    columns = result.layers["baseline_zones"].columns
    labels = [column.removeprefix(_MARK) for column in columns if column.startswith(_MARK)]
    if not labels:
        return [Level("", "")]
    layers = [result.layers[f"{name}_zones"] for name in boundary_plans(result)]
    levels: dict[tuple[str, ...], Level] = {}
    for label in labels:
        level = Level(label, label)
        zoning = tuple(np.ravel([level.schools(zones)[1] for zones in layers]))
        if zoning in levels:
            levels[zoning] = replace(levels[zoning], title=f"{levels[zoning].title}, {label}")
        elif any(zoning):
            levels[zoning] = level
    return list(levels.values())
