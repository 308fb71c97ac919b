"""The method `exact`: the proven optimum of a small study, by branch and bound.

Its runners-up are the best layouts that it had to solve, and are not proven to be the next best.
"""

import math

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.bounds.best_case import terms_without_best_case
from schoolloc_gis.search.exact.candidates import Candidates, objective_to_beat
from schoolloc_gis.search.exact.counting import count_layouts, count_open_sets
from schoolloc_gis.search.exact.limits import LimitFinder
from schoolloc_gis.search.exact.solving import solve_into, solve_layouts
from schoolloc_gis.search.exact.walk import Walk
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop

MOST_PLANS = 300_000_000
MOST_OPEN_SETS = 150_000
# Rounds of solves start short, since a better layout found early rules out many others.
_FIRST_ROUND = 16
_LONGEST_ROUND = 2_048
_MOST_DIGITS_SHOWN = 15


def check_enumerable(problem: Problem, scenario: str) -> None:
    """Refuse a problem with too many layouts, or with a goal that has no optimistic bound.

    Args:
        problem: The market, the goal and the rules.
        scenario: Its scenario's name, for the message.
    """
    if lacking := terms_without_best_case(problem.terms):
        raise InputError(
            Message(
                "The goal of the scenario '{scenario}' counts {lacking}, for which there is no "
                "optimistic bound, so enumeration could prove nothing. Use --method tabu.",
                scenario=scenario,
                lacking=listing(lacking),
            )
        )
    layouts = count_layouts(problem)
    if layouts > MOST_PLANS or count_open_sets(problem) > MOST_OPEN_SETS:
        count = _in_figures(layouts)
        raise InputError(
            Message(
                "The scenario '{scenario}' has {count} plans, too many to enumerate (the limit is "
                "about 14 free sites with three types). Use --method tabu, or lock more sites.",
                scenario=scenario,
                count=count,
            )
        )


def search_exact(record: Record, progress: Progress) -> None:
    """Solve every layout that the bound cannot rule out, into `record`.

    Its first layout is then the optimum. The others are the best of those that had to be solved.
    """
    check_enumerable(record.problem, "searched")
    progress("Enumerating", 0)
    candidates = Candidates(record)
    waiting: list[Ints] = []
    round_length = _FIRST_ROUND
    for layouts in candidates:
        waiting.extend(layouts)
        if len(waiting) >= round_length:
            progress("Enumerating", candidates.share_done)
            solve_into(record, np.array(waiting), objective_to_beat(record))
            waiting = []
            round_length = min(2 * round_length, _LONGEST_ROUND)
    solve_into(record, np.array(waiting), objective_to_beat(record))
    record.log.is_proven = not record.stop


def compile_enumeration(problem: Problem, halted: Stop) -> None:
    """Compile the enumeration's loops by starting them. `halted` has been requested already."""
    solve_layouts(problem, np.array([problem.today]), halted)
    limits = LimitFinder(problem).limits(problem.allowed)
    if limits is not None:
        Walk(limits, problem.terms).advance(-np.inf)


def _in_figures(count: int) -> str:
    if count < 10**_MOST_DIGITS_SHOWN:
        return f"{count:,}"
    power = int(math.log10(count))
    return Message("about {count:.1f}e{power}", count=count / 10**power, power=power)
