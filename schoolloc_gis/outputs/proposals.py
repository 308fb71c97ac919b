"""The user's own proposals beside the other plans of a result."""

from dataclasses import dataclass

from schoolloc_gis.outputs import affected
from schoolloc_gis.outputs.breaches import own_breaches
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.result import Result, has_no_advice


@dataclass(frozen=True)
class Contender:
    """One plan in the comparison.

    Attributes:
        name: Its key in the summary.
        closed: By id: the name of each school that it closes.
        saving: What it saves a year, which is negative if it costs more.
        bears_most: The group with most beyond its share of the closed schools' students, or "".
        breaches: The rules that it breaks, less those that it only inherits.
        judged_by: For a proposal, a sentence on whose rules those are.
    """

    name: str
    closed: dict[str, str]
    saving: float
    bears_most: str
    breaches: list[str]
    judged_by: str


def contenders(result: Result, say: Language) -> list[Contender]:
    """The plans to compare, proposals first. There are none unless a proposal has a rival."""
    plans = {
        name: plan
        for name, plan in result.summary["scenarios"].items()
        if plan["compared_with"] != name and not has_no_advice(plan)
    }
    proposed = [name for name, plan in plans.items() if "proposal" in plan]
    if not proposed or len(plans) < 2:
        return []
    others = [name for name in plans if name not in proposed]
    return [_contender(result, name, say) for name in proposed + others]


def closed_by_any(plans: list[Contender]) -> list[tuple[str, str]]:
    """The id and name of each school that some plan closes, those that most plans close first."""
    names = {id_: name for plan in plans for id_, name in plan.closed.items()}
    votes = {id_: sum(id_ in plan.closed for plan in plans) for id_ in names}
    return sorted(names.items(), key=lambda school: (-votes[school[0]], school[1]))


def _contender(result: Result, name: str, say: Language) -> Contender:
    plan = result.summary["scenarios"][name]
    before = (result.summary["scenarios"] | result.summary["comparisons"])[plan["compared_with"]]
    schools = result.layers[f"{name}_schools"]
    closed = schools[schools["action"] == "close"]
    bears_most = ""
    if groups := affected.burdened(plan, times=1):
        bears_most = say(
            "{group}, at {times:.1f} times its share",
            group=affected.group_title(groups[0], say),
            times=groups[0]["burden"],
        )
    judged_by = ""
    if plan.get("judged_by"):
        judged_by = say("Judged by the rules of “{name}”.", name=say.plan_title(plan["judged_by"]))
    elif "proposal" in plan:
        judged_by = say("Judged by no scenario's rules.")
    return Contender(
        name=name,
        closed=dict(zip(closed["id"], closed["name"], strict=True)),
        saving=before["cost"] - plan["cost"],
        bears_most=bears_most,
        breaches=own_breaches(result, name, say),
        judged_by=judged_by,
    )
