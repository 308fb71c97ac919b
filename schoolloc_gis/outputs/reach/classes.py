"""How zones are shaded by who is out of reach: the same in print and in QGIS."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result


class NeedClass(NamedTuple):
    """Zones with more than `low` students out of reach, and at most `high`."""

    low: float
    high: float
    colour: str
    label: str


def need_classes(result: Result, plan: str, say: Language) -> list[NeedClass]:
    """Classes by a zone's students out of reach.

    Empty land far from a school would fill a map of a country. So the palest class holds about a
    tenth of those students, and the darkest about half.

    Args:
        result: Has the plan's figures and layers.
        plan: The plan's key in the summary.
        say: The reader's language.
    """
    counts = np.sort(result.layers[f"{plan}_zones"]["out_of_reach_before"].to_numpy(float))
    counts = counts[counts > 0] if counts.any() else np.ones(1)
    ends = counts[np.searchsorted(np.cumsum(counts), np.array([0.1, 0.5]) * counts.sum())]
    few = max(float(f"{ends[0]:.1g}"), 1)
    many = max(float(f"{ends[1]:.1g}"), 2 * few)
    pale, middle, dark = symbols.OUT_OF_REACH
    return [
        NeedClass(0, few, pale, say("out of reach: up to {high:,.0f} in a zone", high=few)),
        NeedClass(few, many, middle, say("out of reach: up to {high:,.0f} in a zone", high=many)),
        NeedClass(many, np.inf, dark, say("out of reach: over {low:,.0f} in a zone", low=many)),
    ]


def served_classes(say: Language) -> dict[str, str]:
    """By colour, the labels of the zones that a plan brings within reach, and of the rest."""
    return {
        symbols.NEWLY_REACHED: say("brought within reach"),
        symbols.WITHIN_REACH: say("within reach today"),
    }
