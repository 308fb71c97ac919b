"""Whether a subsidy is worth to families what it costs the planner."""

import math

from schoolloc_gis.findings import Findings
from schoolloc_gis.study.settings.defaults import minute_utility
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.settings.usual_scenarios import usual_scenarios

_TOLERANCE = 0.02  # figures that were rounded by hand still agree


def warn_of_tilted_subsidies(settings: Settings, given: Settings, findings: Findings) -> None:
    """Warn where a stated value of a minute is at odds with a subsidised group's tastes.

    Welfare turns a fare into minutes by the group's tastes, and those back into money by
    `minute_value`. Unless the two rates agree, a mere transfer counts as a gain or a loss.

    Args:
        settings: The settings with their defaults filled in.
        given: The settings as the user wrote them, which show what was stated.
        findings: Receives any warning, and what is assumed.
    """
    minute_value = given.objective.minute_value
    if minute_value is None:
        return
    # Only the usual scenarios' subsidies matter here, and no size or time bears on those.
    scenarios = settings.scenarios or usual_scenarios(settings, 1, 1, math.inf, {})
    for name, scenario in scenarios.items():
        if (scenario.goal or settings.objective.goal) in ("paper", "cost"):
            continue
        for group_name, group in settings.groups.items():
            if not scenario.subsidy.get(group_name) or minute_utility(group) <= 0:
                continue
            factor = minute_value * (group.money or 0) / minute_utility(group)
            if abs(factor - 1) > _TOLERANCE:
                findings.warn(
                    "subsidy_tilted",
                    "In the scenario {scenario}, a subsidy to the group '{group}' counts as worth "
                    "{factor:.2f} times what it costs, because minute_value disagrees with the "
                    "group's time and money. Leave its money out, or change minute_value.",
                    scenario=name,
                    group=group_name,
                    factor=factor,
                )
