"""The QGIS style of the zones under a plan for reach."""

from xml.etree.ElementTree import Element  # nosec B405: only writes XML

import numpy as np

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.qgis.elements import Rule, marker, part, symbol
from schoolloc_gis.outputs.reach.classes import need_classes, served_classes
from schoolloc_gis.result import Result, all_plans

_MANY_ZONES = 2_000  # the borders of more would hide their colours


def reach_rules(result: Result, plan: str, say: Language, *, are_areas: bool) -> list[Rule]:
    """Who is still out of reach, who is brought within it, and who had a school.

    Args:
        result: Has the plan's figures and layers.
        plan: The plan's key in the summary.
        say: The reader's language.
        are_areas: Whether the zones are polygons, and not points.
    """
    count = len(result.layers[f"{plan}_zones"])

    def fill(colour: str) -> Element:
        if not are_areas:
            size = float(np.clip(140 / np.sqrt(count), 0.6, 7))
            return symbol("marker", marker("square", colour, size, outline_style="no"))
        border = colour if count > _MANY_ZONES else symbols.PAPER
        return symbol(
            "fill", part("SimpleFill", color=colour, outline_color=border, outline_width=0)
        )

    rules = []
    for low, high, colour, label in need_classes(result, plan, say):
        test = f'"out_of_reach" > {low:g}'
        if high < np.inf:
            test += f' AND "out_of_reach" <= {high:g}'
        rules.append((label, test, fill(colour)))
    served = [
        (label, f'"out_of_reach" = 0 AND "out_of_reach_before" {sign} 0', fill(colour))
        for (colour, label), sign in zip(served_classes(say).items(), (">", "="), strict=True)
    ]
    is_today = all_plans(result)[plan]["compared_with"] == plan
    return rules + (served[1:] if is_today else served)
