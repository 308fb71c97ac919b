"""The named numbers that describe a plan. Goals weigh them, and rules limit them.

A plan's metrics are one array, so that compiled loops can add and compare them. Each name below is
a position in it.
"""

from dataclasses import dataclass
from typing import Literal

BestCase = Literal["exact", "lower", "upper"]


@dataclass(frozen=True)
class Metric:
    """One number about a plan.

    Attributes:
        name: What messages call it.
        best_case: What `bounds/best_case.py` knows of it before a plan is solved: its exact value,
            a lower or an upper limit, or with None nothing.
    """

    name: str
    best_case: BestCase | None


METRICS: list[Metric] = []


def _define(name: str, best_case: BestCase | None = None) -> int:
    METRICS.append(Metric(name, best_case))
    return len(METRICS) - 1


# Each site's option adds to these.
COST = _define("cost", "lower")  # paid trips, new students and classes add to it later
INVESTMENT = _define("investment", "exact")
SEAT_SHORTFALL = _define("seat shortfall", "exact")  # students less seats
SPARE_SHORTFALL = _define("spare seat shortfall", "exact")
CUT_STUDENTS = _define("students whose seat is cut", "exact")
SCHOOLS = _define("schools", "exact")
MULTIGRADE = _define("multigrade schools", "exact")  # by the flags of their types
CLOSURES = _define("closures", "exact")
KEPT = _define("schools kept", "exact")  # a limit on it is a floor on closures
OPENINGS = _define("openings", "exact")
UNUSED = _define("empty sites left empty", "exact")  # a limit on it is a floor on openings
SIZE_SCORE = _define("size score", "upper")  # an upper limit, until the labels are known
OPTION_METRIC_COUNT = len(METRICS)

# These follow from where students can go, and do go.
PLACED = _define("students placed", "upper")
MINUTES = _define("minutes", "lower")  # of all who are placed
STRANDED = _define("students stranded")
UNCOVERED = _define("zones with no school near")
OVERFILL = _define("students past max_enrolment")
OVER_LIMIT = _define("students past a time limit or budget")
DELAY = _define("minutes past max_added_minutes")  # summed over zones
LOST_MINUTES = _define("welfare", "lower")  # what all lose, as minutes, by their groups' weights
EXCESS_LOSS = _define("minutes past max_loss_minutes")  # summed over zones
DISPLACED = _define("students displaced")
DRIVEN_OUT = _define("students past max_leaving")  # summed over zones
LAST_OF_KIND = _define("closed schools with none of their kind near")
EXCESS_BURDEN = _define("students past max_burden")  # summed over groups
MIXING = _define("schools that mix grades")  # by their classes, or without levels by their flags
REASSIGNED = _define("students reassigned")

# These are measured only under `redraw`, by `boundary_rules.py`.
IMBALANCE = _define("imbalance")  # the sum that the goal `balance` lowers
SPLIT_FEEDERS = _define("split feeders")
BOUNDARY_BREACHES = _define("breaches of the boundaries' rules")
METRIC_COUNT = len(METRICS)
