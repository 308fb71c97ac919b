"""The proven optimum of a small study, by enumeration under an optimistic bound."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.choice.newton import EXACT
from schoolloc_gis.choice.state import Equilibrium, make_equilibrium
from schoolloc_gis.choice.weights import Workspace, make_workspace
from schoolloc_gis.compiled import kernel
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.bounds.best_case import (
    BestCase,
    size_score_limits,
    terms_without_best_case,
)
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.metrics import METRIC_COUNT, OPTION_METRIC_COUNT
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import objective, violation, weight_on
from schoolloc_gis.search.problem.scoring import add_up_options, count_cover, measure, score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop

MOST_PLANS = 300_000_000
MOST_OPEN_SETS = 150_000
_SETS_PER_ROUND = 8


def check_enumerable(problem: Problem, scenario: str) -> None:
    """Refuse a problem with too many plans, or with a goal that has no optimistic bound."""
    if lacking := terms_without_best_case(problem.terms):
        raise InputError(
            f"The goal of the scenario '{scenario}' counts {listing(lacking)}, for which there is "
            "no optimistic bound, so enumeration could prove nothing. Use --method tabu."
        )
    choices = problem.allowed[:, 1:].sum(axis=1)
    plans = _count(problem, choices)
    open_sets = _count(problem, np.minimum(choices, 1))
    if plans > MOST_PLANS or open_sets > MOST_OPEN_SETS:
        digits = len(str(plans)) - 1 if plans < 10**1000 else int(math.log10(plans))
        count = f"{plans:,}" if digits < 15 else f"about {plans / 10**digits:.1f}e{digits}"
        raise InputError(
            f"The scenario '{scenario}' has {count} plans, too many to enumerate (the limit is "
            "about 14 free sites with three types). Use --method tabu, or lock more sites."
        )


def search_exact(record: Record, progress: Progress) -> None:
    """Solve every plan that the bound cannot rule out, into `record`.

    The first plan is then the optimum. The others are the best of those that had to be solved.
    """
    problem = record.problem
    check_enumerable(problem, "searched")
    sets = sorted(_promising_sets(record), key=lambda found: found[0])
    for first in range(0, len(sets), _SETS_PER_ROUND):
        limit = record.best.objective if record.best.admissible else np.inf
        if record.stop or sets[first][0] > limit:
            break
        progress("Enumerating", first / len(sets))
        search = partial(_search_set, problem, limit, record.stop)
        for plans, solves in map_in_threads(search, sets[first : first + _SETS_PER_ROUND]):
            record.log.solves += solves
            for layout in plans:
                record.offer(layout)
    record.log.is_proven = not record.stop


def compile_enumeration(problem: Problem, halted: Stop) -> None:
    """Compile the enumeration by starting it under a `Stop` that is up."""
    _search_set(problem, np.inf, halted, (0.0, problem.today > 0, problem.offset))


def _search_set(
    problem: Problem, limit: float, stop: Stop, found: tuple[float, Bools, Floats]
) -> tuple[list[Ints], int]:
    """The best plan below `limit` with these sites open, if any, and how many were solved."""
    _, is_open, best_case = found
    options = problem.allowed & (is_open[:, None] == (np.arange(problem.allowed.shape[1]) > 0))
    size_limits: tuple[Floats, Floats] = np.zeros(0), np.zeros((0, *options.shape))
    if weight_on(problem.terms, metric.SIZE_SCORE):
        size_limits = size_score_limits(problem, is_open, is_open)
    market = problem.market
    best = np.full(len(options), -1)
    workspace = make_workspace(market), make_equilibrium(market)
    solves = _enumerate(
        problem, options, best_case, *size_limits, limit, *workspace, False, stop.flag, best
    )
    if solves < 0:
        score_layout(problem, best)  # raises, with the reason
    return [best] if best[0] >= 0 else [], solves


def _limits(problem: Problem) -> list[tuple[Bools, float]]:
    """Today's schools and the other sites, each with how many of them may change sides."""
    was_open = problem.today > 0
    limit = problem.limit
    return [(was_open, limit[metric.CLOSURES]), (~was_open, limit[metric.OPENINGS])]


def _count(problem: Problem, ways_open: Ints) -> int:
    """How many plans keep the limits on closures and openings."""
    total = 1
    for members, most in _limits(problem):
        by_changes = [1]
        for site in np.flatnonzero(members):
            ways = int(problem.allowed[site, 0]), int(ways_open[site])
            change, stay = ways if problem.today[site] else ways[::-1]
            if most >= members.sum():
                by_changes = [by_changes[0] * (stay + change)]
            else:
                pairs = zip([*by_changes, 0], [0, *by_changes], strict=True)
                by_changes = [stay * same + change * fewer for same, fewer in pairs][
                    : int(most) + 1
                ]
        total *= sum(by_changes)
    return total


def _open_sets(problem: Problem) -> Iterator[Bools]:
    can_close = problem.allowed[:, 0]
    can_open = problem.allowed[:, 1:].any(axis=1)
    is_free = can_close & can_open
    usual = np.where(is_free, problem.today > 0, can_open)
    flips = []
    for members, most in _limits(problem):
        sites = np.flatnonzero(members & is_free).tolist()
        sizes = range(int(min(most, len(sites))) + 1)
        flips.append([some for size in sizes for some in combinations(sites, size)])
    for closing in flips[0]:
        for opening in flips[1]:
            is_open = usual.copy()
            is_open[list(closing)] = False
            is_open[list(opening)] = True
            yield is_open


def _promising_sets(record: Record) -> Iterator[tuple[float, Bools, Floats]]:
    """Each set of open sites that can be admissible: its bound, and its best case."""
    problem = record.problem
    cases = BestCase(record.problem)
    adds = problem.option_metrics
    may_open = problem.allowed[:, 1:, None]
    least = np.where(may_open, adds[:, 1:], np.inf).min(axis=1)
    most = np.where(may_open, adds[:, 1:], -np.inf).max(axis=1)
    is_more_better = [weight_on(problem.terms, m) < 0 for m in range(OPTION_METRIC_COUNT)]
    favourable = np.where(is_more_better, most, least)
    for is_open in _open_sets(problem):
        if record.stop:
            return
        lowest, best = (
            np.where(is_open[:, None], each, adds[:, 0]).sum(axis=0) for each in (least, favourable)
        )
        if ((problem.offset[: len(lowest)] + lowest) > problem.limit[: len(lowest)]).any():
            continue
        sites = is_open.astype(np.int64)
        cover = count_cover(problem.cover, sites)
        if (problem.cover.is_needed & (cover == 0)).any() or (
            case := cases.metrics(is_open)
        ) is None:
            continue
        metrics = case.copy()
        metrics[: len(best)] += best
        metrics[metric.SIZE_SCORE] = min(best[metric.SIZE_SCORE], case[metric.SIZE_SCORE])
        yield objective(problem.terms, metrics) - 1e-9, is_open, case


@kernel
def _enumerate(
    problem: Problem,
    options: Bools,
    best_case: Floats,
    size_constants: Floats,
    size_terms: Floats,
    limit: float,
    choices: Workspace,
    state: Equilibrium,
    keep_labels: bool,
    stop: Bools,
    best: Ints,
) -> int:
    """Go through all plans with the same open sites, and count the solves, or give -1 if one fails.

    Args:
        problem: The problem.
        options: By site and option: those to go through.
        best_case: From `BestCase`, for these sites.
        size_constants: From `size_score_limits`.
        size_terms: Likewise.
        limit: Only a lower objective is of interest.
        choices: Working arrays.
        state: Likewise.
        keep_labels: Always false. As a constant, it would make numba compile the solver again.
        stop: Ends the enumeration once it is true.
        best: Receives the best plan, or the one that failed.
    """
    sites, option_count = options.shape
    terms = problem.terms
    limits = problem.limit
    weight = problem.violation_weight
    first = np.zeros(sites, np.int64)
    layout = np.zeros(sites, np.int64)
    for site in range(sites):
        for option in range(option_count - 1, -1, -1):
            if options[site, option]:
                first[site] = layout[site] = option
    metrics = np.zeros(METRIC_COUNT)
    solves = 0
    while not stop[0]:
        add_up_options(problem.option_metrics, best_case, layout, metrics)
        score = min(
            metrics[metric.SIZE_SCORE] - best_case[metric.SIZE_SCORE], best_case[metric.SIZE_SCORE]
        )
        for price in range(len(size_constants)):
            priced = size_constants[price]
            for site in range(sites):
                priced += size_terms[price, site, layout[site]]
            score = min(score, priced)
        metrics[metric.SIZE_SCORE] = score
        if objective(terms, metrics) < limit and violation(metrics, limits, weight) == 0:
            solves += 1
            failed = not measure(problem, layout, choices, state, EXACT, keep_labels, metrics)
            if failed or (
                objective(terms, metrics) < limit and violation(metrics, limits, weight) == 0
            ):
                limit = objective(terms, metrics)
                for site in range(sites):
                    best[site] = layout[site]
            if failed:
                return -1
        for site in range(sites):
            layout[site] += 1
            while layout[site] < option_count and not options[site, layout[site]]:
                layout[site] += 1
            if layout[site] < option_count:
                break
            layout[site] = first[site]
            if site == sites - 1:
                return solves
    return solves
