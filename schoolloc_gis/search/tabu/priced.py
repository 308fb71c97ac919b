"""Our search under goals of cost and welfare, which starts from the lower bound's prices.

In a large study the search leaves out the sites that a zone would hardly choose. Every plan that is
reported is solved again on all pairs.
"""

import math
from collections.abc import Sequence

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, any_in_row, ranks_within
from schoolloc_gis.choice.logit import best_log_weights, logsums
from schoolloc_gis.choice.market import keep_pairs
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.bounds.site_prices import Relaxation, relax
from schoolloc_gis.search.milp.layouts import nearest_allowed, usable_options
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import weight_on
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.tabu.batches import Descent
from schoolloc_gis.search.tabu.logit_surrogate import LogitSurrogate
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.rounds import follow_round, perturbed
from schoolloc_gis.search.tabu.tidying import tidy
from schoolloc_gis.search.tabu.toggles import ON_TOGGLE

_ANY_GAIN = 1e-10  # of the objective; less is rounding error


def search_from_prices(
    record: Record, starts: Sequence[Ints], seed: int, effort: float, progress: Progress
) -> None:
    """Search in rounds, until the bound is met or no round improves on the best.

    Args:
        record: Has the problem, and receives the best layouts and the bound.
        starts: Layouts to start from, besides those that the prices point to.
        seed: Fixes every random choice.
        effort: A factor on how long the search keeps trying.
        progress: Told how far the search is.
    """
    rng = np.random.default_rng(seed)
    progress("Pricing the sites", 0)
    is_thorough = effort >= TUNING.thorough_effort
    is_small = is_small_study(record.problem)
    problem = pruned(record.problem)
    relaxation = relax(
        record.problem, record.stop, is_quick=not is_thorough, surcharge=_surcharge(problem)
    )
    record.log.bound = relaxation.value

    count = TUNING.per_round
    if not is_thorough:
        count //= 2
    if not is_small:
        count //= 2
    layouts = [relaxation.layout, *reversed(starts)]
    layouts += [_drawn(relaxation, rng) for _ in range(count)]
    uncut = _without_guarded_cuts(problem)
    if uncut is not None:
        # A school that is cut may take in nobody, which bars every closure near it. So closures are
        # first weighed with no school cut, and cuts with none closed.
        for simpler in (uncut, _without_closures(problem)):
            first = [nearest_allowed(simpler, layout) for layout in layouts[: count // 2]]
            follow_all(record, simpler, first, rng, effort)
        layouts = [*(score.layout for score in record.scores[:2]), *layouts]

    patience = math.ceil(effort * (TUNING.idle_rounds if is_small else 1))
    close_enough = 0 if is_small else TUNING.close_enough
    worthwhile_gain = _ANY_GAIN if is_small else TUNING.worthwhile_gain / effort
    idle = 0
    while idle < patience and not record.stop:
        progress("Searching", (idle + 1) / (patience + 1))
        before = record.best
        ends = follow_all(record, problem, layouts[:count], rng, effort)
        best = record.best
        if best.admissible and best.objective - relaxation.value < close_enough:
            break
        # Under prudent welfare the bound may stay far off. Two descents that end equally well are
        # then the sign that little is left to gain.
        if len(ends) > 1 and ends[1] - best.objective < TUNING.agreement / effort**2:
            break
        idle = 0 if best.gain_over(before) > worthwhile_gain else idle + 1
        layouts = []
        for _ in range(count // 2):
            layouts += [perturbed(record, problem, rng), _drawn(relaxation, rng)]
    if not is_small:
        tidy(record)


def is_small_study(problem: Problem) -> bool:
    """Whether a solve is so quick that each step of a search can afford a dozen."""
    return len(problem.market.pair_site) <= TUNING.small_pairs


def follow_all(
    record: Record, problem: Problem, starts: list[Ints], rng: np.random.Generator, effort: float
) -> list[float]:
    """One round: a trajectory from each start, or in a large study a descent.

    Args:
        record: Is offered what each one finds.
        problem: The record's own problem, or a pruned one.
        starts: The layouts to start from.
        rng: Gives each a generator of its own.
        effort: A factor on how long a descent keeps trying.

    Returns:
        In a large study, the objectives of the descents that ended admissible, in rising order.
    """
    if is_small_study(record.problem):
        follow_round(record, problem, lambda: LogitSurrogate(problem), starts, TUNING.priced, rng)
        return []
    unpruned = record.problem._replace(allowed=problem.allowed)

    def descend(task: tuple[Ints, np.random.Generator]) -> tuple[Score, int]:
        start, own_rng = task
        descent = Descent(problem, own_rng, effort)
        found = descent.follow(start, record.stop)
        if not found.admissible:
            return found, descent.solves
        # A layout at the very edge of a rule may be just past it once nothing is pruned.
        mending = Descent(unpruned, own_rng, effort)
        return mending.mend(found.layout, record.stop), descent.solves + mending.solves

    ends = []
    for score, solves in map_in_threads(descend, zip(starts, rng.spawn(len(starts)), strict=True)):
        record.log.solves += solves
        record.offer(score.layout)
        if score.admissible:
            ends.append(score.objective)
    return sorted(ends)


def pruned(problem: Problem) -> Problem:
    """The problem without the options that no plan can use, or the pairs that few would."""
    problem = problem._replace(allowed=usable_options(problem))
    market = problem.market
    # With boundaries, a zone may be handed on to any school.
    if is_small_study(problem) or market.boundaries is not None:
        return problem
    zone = market.pair_zone
    is_open = market.is_offered_under(problem.today)
    logs = best_log_weights(market)
    today = logsums(market, np.where(is_open, logs, -np.inf))
    keep = any_in_row(today[zone] + np.log(TUNING.least_odds) < logs.T)
    for own in logs:
        keep[is_open] |= ranks_within(zone[is_open], -own[is_open]) < TUNING.schools_in_reach
    return problem._replace(market=keep_pairs(market, keep))


def _surcharge(problem: Problem) -> Floats | None:
    """By site and option: about what the objective has that the relaxation does not know.

    That is prudent welfare beyond the logsum, and part-empty classes. With this, its layouts make
    better starts.
    """
    weight = 0.0
    if problem.yardstick.is_prudent:
        weight = weight_on(problem.terms, metric.LOST_MINUTES)
    has_class_cost = problem.classes.cost > 0
    if weight <= 0 and not has_class_cost:
        return None
    today = score_layout(problem, problem.today, accuracy=FINE)
    surrogate = LogitSurrogate(problem)
    surrogate.fit(today.layout, today.state, today.metrics)
    is_open = np.arange(problem.allowed.shape[1]) > 0
    is_toggle = is_open != (problem.today > 0)[:, None]
    surcharge = max(weight, 0) * is_toggle * surrogate.toggles.surcharge[:, ON_TOGGLE, None]
    if has_class_cost:
        surcharge += weight_on(problem.terms, metric.COST) * surrogate.class_costs()
    return surcharge


def _without_guarded_cuts(problem: Problem) -> Problem | None:
    """The problem without the cuts that `protect_rolls` guards, or None if no such cut pays."""
    cost = problem.option_metrics[:, :, metric.COST]
    is_cheaper = cost < cost[np.arange(len(cost)), problem.today, None]
    if not (problem.allowed & problem.is_guarded_cut & is_cheaper).any():
        return None
    return problem.without_options(problem.is_guarded_cut)


def _without_closures(problem: Problem) -> Problem:
    is_closure = (problem.today > 0)[:, None] & (np.arange(problem.allowed.shape[1]) == 0)
    return problem.without_options(is_closure)


def _drawn(relaxation: Relaxation, rng: np.random.Generator) -> Ints:
    """A layout in which each site draws its option by the relaxation's odds."""
    odds = relaxation.odds.cumsum(axis=1)
    return (odds > rng.random((len(odds), 1)) * odds[:, -1:]).argmax(axis=1)
