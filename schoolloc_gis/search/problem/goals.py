"""What a search tries to achieve. Each goal is defined here, with its terms and its description.

A term with a positive weight is minimised, and one with a negative weight is maximised.

Among plans within 1e-6 of each other, `cost` takes the best for families, and `access` the
cheapest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from schoolloc_gis.arrays import Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Speaker
from schoolloc_gis.messages import Joined, Message
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.objective import Term, mean_minutes
from schoolloc_gis.study.settings.schema import Objective, Scenario, Settings

TIE = 1e-6
"""Objectives that differ by less are equally good."""
_ABOVE_ZERO = 1e-9  # a `Term.floor` that only keeps a term from dividing by 0


@dataclass(frozen=True)
class Goal:
    """One way to rank plans.

    Attributes:
        terms: Its objective, from `[objective]` and the baseline's metrics.
        describe: What it weighs, for the report, from `[objective]` as results store it.
        tie_break: What decides among plans within `TIE` of the best. The goal then has one term.
        needs_one_of: Rules without one of which it has no sensible optimum.
        only_redraws: Whether it is a goal for boundaries, which knows nothing of money.
    """

    terms: Callable[[Objective, Floats], list[Term]]
    describe: Callable[[Speaker, dict[str, Any]], str]
    tie_break: Callable[[Objective, Floats], list[Term]] | None = None
    needs_one_of: tuple[str, ...] = ()
    only_redraws: bool = False


def paper_parts(weights: Objective, today: Floats) -> dict[str, Term]:
    """The relative rise in cost, and the relative gains in quality: equations (27) to (32)."""
    minutes = mean_minutes(today)
    score = today[metric.SIZE_SCORE]
    if weights.size_measure == "score":
        size = Term(metric.SIZE_SCORE, 1 / score if score > 0 else 0, score)
    else:
        size = Term(metric.SCHOOLS, -1, today[metric.SCHOOLS], _ABOVE_ZERO)
    travel_weight = -1 if minutes > 0 else 0
    return {
        "cost": relative_cost(today),
        "travel": Term(metric.MINUTES, travel_weight, minutes, _ABOVE_ZERO, is_per_student=True),
        "size": size,
        "multigrade": Term(metric.MULTIGRADE, -1, today[metric.MULTIGRADE], floor=1),
    }


def relative_cost(today: Floats) -> Term:
    """The rise in cost, as a share of today's."""
    cost = today[metric.COST]
    return Term(metric.COST, 1 / cost if cost > 0 else 0, cost)


def families_loss(minute_value: float | None, today: Floats) -> Term:
    """What families lose, in money, as a share of today's cost."""
    return Term(metric.LOST_MINUTES, (minute_value or 0) / (today[metric.COST] or 1), 0)


def _paper_terms(weights: Objective, today: Floats) -> list[Term]:
    """Equation (16)."""
    terms = []
    for name, part in paper_parts(weights, today).items():
        # A gain in quality lowers the objective.
        weight = weights.cost if name == "cost" else (weights.cost - 1) * getattr(weights, name)
        terms.append(part._replace(weight=weight * part.weight))
    return terms


def _describe_paper(say: Speaker, weights: dict[str, Any]) -> str:
    return say(
        "Cost {cost:.0%}, travel time {travel:.0%}, school size {size:.0%}, fewer multigrade "
        "schools {multigrade:.0%}. These are a choice of policy.",
        cost=weights["cost"],
        **{key: (1 - weights["cost"]) * weights[key] for key in ("travel", "size", "multigrade")},
    )


GOALS = {
    "welfare": Goal(
        terms=lambda given, today: [relative_cost(today), families_loss(given.minute_value, today)],
        describe=lambda say, given: say(
            "A change is made only if it saves more than it costs families, or gives them more "
            "than it costs. One minute on every trip counts as {value} a student a year.",
            value=say.money(given["minute_value"]),
        ),
    ),
    "cost": Goal(
        terms=lambda given, today: [relative_cost(today)],
        describe=lambda say, given: say(
            "The cheapest plan within the rules, whatever it costs families."
        ),
        tie_break=lambda given, today: [families_loss(given.minute_value or 1, today)],
    ),
    "access": Goal(
        terms=lambda given, today: [families_loss(given.minute_value, today)],
        describe=lambda say, given: say("The most for families that the limit on spending allows."),
        tie_break=lambda given, today: [relative_cost(today)],
        needs_one_of=("max_investment", "max_openings"),
    ),
    # It weighs no metric: `reach.py` scores it.
    "reach": Goal(
        terms=lambda given, today: [],
        describe=lambda say, given: say(
            "The most students are brought within reach of a school that the limit on building "
            "allows. Those who have a school near already count for nothing."
        ),
        needs_one_of=("max_investment", "max_openings"),
    ),
    "stability": Goal(
        terms=lambda given, today: [Term(metric.REASSIGNED, 1 / (today[metric.PLACED] or 1), 0)],
        describe=lambda say, given: say("The fewest students are reassigned that keep the rules."),
        only_redraws=True,
    ),
    "balance": Goal(
        terms=lambda given, today: [Term(metric.IMBALANCE, 1, today[metric.IMBALANCE])],
        describe=lambda say, given: say(
            "Schools that are just full, with a weight of {loads:g}, and compact boundaries, with "
            "a weight of {shapes:g}.",
            loads=given["load_weight"],
            shapes=given["shape_weight"],
        ),
        only_redraws=True,
    ),
    "paper": Goal(terms=_paper_terms, describe=_describe_paper),
}


def goal_name(settings: Settings, scenario: Scenario) -> str:
    """The name of a scenario's goal."""
    return str(scenario.goal or settings.objective.goal)


def goal_of(settings: Settings, scenario: Scenario) -> Goal:
    """A scenario's goal."""
    return GOALS[goal_name(settings, scenario)]


def check_goal(settings: Settings, scenario: Scenario, name: str) -> None:
    """Refuse to search for a goal that its scenario's rules leave without a sensible optimum.

    Args:
        settings: Gives the method, and the goal of a scenario that names none.
        scenario: The goal and the rules.
        name: The scenario's name, for the message.
    """
    place = f"[scenarios.{name}]"
    goal = goal_name(settings, scenario)
    if GOALS[goal].only_redraws and not scenario.redraw:
        raise InputError(
            Message(
                "{place}: the goal '{goal}' is for boundaries. Add redraw = true.",
                place=place,
                goal=goal,
            )
        )
    if scenario.redraw and (goal == "paper" or settings.search.method != "tabu"):
        raise InputError(
            Message(
                "{place}: the goal 'paper' and the methods 'paper' and 'exact' draw no boundaries. "
                "Choose another, or take redraw out.",
                place=place,
            )
        )
    needed = GOALS[goal].needs_one_of
    if needed and all(getattr(scenario, key) is None for key in needed):
        raise InputError(
            Message(
                "{place}: the goal '{goal}' needs a rule that limits spending. Add {rules}, as in: "
                "{name} = {{ {rule} = 2 }}",
                place=place,
                goal=goal,
                rules=Joined(Message(" or "), needed),
                name=name,
                rule=needed[-1],
            )
        )
