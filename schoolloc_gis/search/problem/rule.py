"""What a rule is made of. `rules.py` lists them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.findings import Note, Speaker
from schoolloc_gis.search.problem.linear import Rows
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import Score
from schoolloc_gis.study.settings.schema import Scenario


@dataclass(frozen=True)
class Rule:
    """An upper limit on one metric.

    Rules that share a metric have the same limit, and their offenders tell which one is broken.

    Attributes:
        key: Its name in study files and results.
        metric: What it limits.
        limit: Gives the limit, from a scenario and today's metrics. None is no limit.
        broken: What to say of a plan that breaks it. It may use the fields excess, most and ids.
        describe: Gives the rule in a sentence, from its value in the scenario.
        offenders: Gives the sites or zones at which a plan breaks it, as a mask.
        offenders_are: Whether that mask is by site or by zone.
        school_worth: Gives about how much of the metric one small school accounts for. It sets the
            penalty at which a search may break the rule on its way.
        rows: Gives linear constraints, each with an upper limit only, that every plan which keeps
            the rule obeys. The lower bound leaves out a rule with none, and says so.
        rows_suffice: Whether every plan that obeys the rows keeps the rule, whoever attends where.
    """

    key: str
    metric: int
    limit: Callable[[Scenario, Floats], float | None]
    broken: Note | None = None
    describe: Callable[[Speaker, Any], str] | None = None
    offenders: Callable[[Problem, Score], Bools] | None = None
    offenders_are: Literal["zones", "sites"] = "sites"
    school_worth: Callable[[Problem], float] = lambda problem: 1.0
    rows: Callable[[Problem], Rows] | None = None
    rows_suffice: bool = False
