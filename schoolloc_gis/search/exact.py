"""The proven optimum of a small study, by enumeration under an optimistic bound."""

import math
from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, run_starts
from schoolloc_gis.choice.demand import Choices, make_choices
from schoolloc_gis.choice.equilibrium import FAILED, Equilibrium, make_equilibrium
from schoolloc_gis.choice.newton import EXACT
from schoolloc_gis.compiled import kernel
from schoolloc_gis.errors import InputError
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.search import objective as figure
from schoolloc_gis.search.objective import FIGURE_COUNT, breach, objective
from schoolloc_gis.search.optimism import list_options, most_size_score, size_score_limits
from schoolloc_gis.search.problem import Problem
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.scoring import add_up_ledger, count_cover, measure, score_plan
from schoolloc_gis.search.stopping import Stop

MOST_PLANS = 300_000_000
MOST_OPEN_SETS = 150_000
_SETS_PER_ROUND = 8


def check_enumerable(problem: Problem, scenario: str) -> None:
    """Refuse a problem with too many plans, giving their count."""
    choices = problem.allowed[:, 1:].sum(axis=1)
    plans, open_sets = _count(problem, choices), _count(problem, np.minimum(choices, 1))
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
    sets = sorted(_hopeful_sets(record), key=lambda found: found[0])
    for first in range(0, len(sets), _SETS_PER_ROUND):
        limit = record.best.objective if record.best.admissible else np.inf
        if record.stop or sets[first][0] > limit:
            break
        progress("Enumerating", first / len(sets))
        search = partial(_search_set, problem, limit, record.stop)
        for plans, solves in map_in_threads(search, sets[first : first + _SETS_PER_ROUND]):
            record.solves += solves
            for plan in plans:
                record.offer(plan)
    record.is_proven = not record.stop


def _search_set(
    problem: Problem, limit: float, stop: Stop, found: tuple[float, Bools, Floats]
) -> tuple[list[Ints], int]:
    """The best plan below `limit` with these sites open, if any, and how many were solved."""
    _, is_open, hope = found
    types = problem.allowed & (is_open[:, None] == (np.arange(problem.allowed.shape[1]) > 0))
    size_limits: tuple[Floats, Floats] = np.zeros(0), np.zeros((0, *types.shape))
    if problem.goal.by_score:
        size_limits = size_score_limits(problem, is_open, is_open)
    market, best = problem.market, np.full(len(types), -1)
    workspace = make_choices(market), make_equilibrium(market)
    solves = _enumerate(
        problem, types, hope, *size_limits, limit, *workspace, False, stop.flag, best
    )
    if solves < 0:
        score_plan(problem, best)  # raises, with the reason
    return [best] if best[0] >= 0 else [], solves


def _limits(problem: Problem) -> list[tuple[Bools, float]]:
    """Today's schools and the other sites, each with how many of them may change sides."""
    was_open, ceiling = problem.today > 0, problem.ceiling
    return [(was_open, ceiling[figure.CLOSURES]), (~was_open, ceiling[figure.OPENINGS])]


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
    can_close, can_open = problem.allowed[:, 0], problem.allowed[:, 1:].any(axis=1)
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
            is_open[list(closing)], is_open[list(opening)] = False, True
            yield is_open


def _hopeful_sets(record: Record) -> Iterator[tuple[float, Bools, Floats]]:
    """Each set of open sites that can be admissible: its bound, and the figures behind that."""
    problem = record.problem
    options, ledger = list_options(problem.market), problem.ledger
    starts = run_starts(options.row, len(options.students))[:-1]
    score_limit = cache(lambda schools: most_size_score(problem, schools))
    open_types = problem.allowed[:, 1:, None]
    least = np.where(open_types, ledger[:, 1:], np.inf).min(axis=1)
    least[:, figure.SIZE_SCORE] = np.where(open_types, ledger[:, 1:], 0).max(axis=1)[
        :, figure.SIZE_SCORE
    ]
    for is_open in _open_sets(problem):
        if record.stop:
            return
        figures = problem.offset.copy()
        figures[: figure.LEDGER_LENGTH] += np.where(is_open[:, None], least, ledger[:, 0]).sum(
            axis=0
        )
        cover = count_cover(
            problem.cover_start,
            problem.cover_zone,
            is_open.astype(np.int64),
            len(problem.needs_cover),
        )
        if (figures > problem.ceiling).any() or (problem.needs_cover & (cover == 0)).any():
            continue
        closed, hope = np.where(is_open, 0, np.inf)[options.site], problem.offset.copy()
        hope[figure.PLACED] = options.students.sum()
        for place, values in ((figure.MINUTES, options.minutes), (figure.COST, options.subsidy)):
            hope[place] = options.students @ np.minimum.reduceat(values + closed, starts)
        if np.isfinite(hope[figure.MINUTES]):
            limit = score_limit(int(is_open.sum())) if problem.goal.by_score else 0.0
            figures += hope - problem.offset
            figures[figure.SIZE_SCORE] = min(figures[figure.SIZE_SCORE], limit)
            hope[figure.SIZE_SCORE] = limit
            yield objective(problem.goal, figures) - 1e-9, is_open, hope


@kernel
def _enumerate(
    problem: Problem,
    types: Bools,
    hope: Floats,
    size_constants: Floats,
    size_terms: Floats,
    limit: float,
    choices: Choices,
    state: Equilibrium,
    keep_labels: bool,
    stop: Bools,
    best: Ints,
) -> int:
    """Go through all plans over some types, leave the best in `best`, and count the solves.

    `hope` holds the figures that the plans share, and the most that they can score for size. If a
    solve fails, that plan is left in `best` and the count is -1.
    """
    sites, type_count = types.shape
    goal, ledger, ceiling, unit = problem.goal, problem.ledger, problem.ceiling, problem.unit
    first, plan = np.zeros(sites, np.int64), np.zeros(sites, np.int64)
    for site in range(sites):
        for kind in range(type_count - 1, -1, -1):
            if types[site, kind]:
                first[site] = plan[site] = kind
    figures, solves = np.zeros(FIGURE_COUNT), 0
    while not stop[0]:
        add_up_ledger(ledger, hope, plan, figures)
        score = min(figures[figure.SIZE_SCORE] - hope[figure.SIZE_SCORE], hope[figure.SIZE_SCORE])
        for price in range(len(size_constants)):
            priced = size_constants[price]
            for site in range(sites):
                priced += size_terms[price, site, plan[site]]
            score = min(score, priced)
        figures[figure.SIZE_SCORE] = score
        if objective(goal, figures) < limit and breach(figures, ceiling, unit) == 0:
            solves += 1
            failed = measure(problem, plan, choices, state, EXACT, keep_labels, figures) == FAILED
            if failed or (objective(goal, figures) < limit and breach(figures, ceiling, unit) == 0):
                limit = objective(goal, figures)
                for site in range(sites):
                    best[site] = plan[site]
            if failed:
                return -1
        for site in range(sites):
            plan[site] += 1
            while plan[site] < type_count and not types[site, plan[site]]:
                plan[site] += 1
            if plan[site] < type_count:
                break
            plan[site] = first[site]
            if site == sites - 1:
                return solves
    return solves
