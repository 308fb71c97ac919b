"""Our search under goals of cost and welfare, which starts from the lower bound's prices."""

import math
from collections.abc import Sequence

import numpy as np

from schoolloc_gis.arrays import Ints, log_sum_by, ranks_within
from schoolloc_gis.choice.logit import best_log_weights
from schoolloc_gis.choice.market import keep_pairs
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.bounds.site_prices import Relaxation, relax
from schoolloc_gis.search.milp.layouts import usable_options
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.tabu.batches import Descent
from schoolloc_gis.search.tabu.logit_surrogate import LogitSurrogate
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.rounds import follow_round, perturbed


def search_from_prices(
    record: Record, starts: Sequence[Ints], seed: int, effort: float, progress: Progress
) -> None:
    """Search until the bound is met or no round improves on the best, into `record`."""
    rng = np.random.default_rng(seed)
    stop = record.stop
    progress("Pricing the sites", 0)
    is_thorough = effort >= TUNING.thorough_effort
    relaxation = relax(record.problem, stop, is_quick=not is_thorough)
    record.log.bound = relaxation.value
    problem = pruned(record.problem)
    is_small = len(record.problem.market.pair_site) <= TUNING.small_pairs

    def descend(task: tuple[Ints, np.random.Generator]) -> tuple[Ints, int]:
        descent = Descent(problem, task[1], effort)
        found = descent.follow(task[0], stop)
        if not found.admissible:
            return found.layout, descent.solves
        # A plan at the very edge of a rule may be just past it once nothing is pruned.
        mending = Descent(record.problem._replace(allowed=problem.allowed), task[1], effort)
        layout = mending.follow(found.layout, stop, until_admissible=True).layout
        return layout, descent.solves + mending.solves

    def next_round(plans: list[Ints]) -> None:
        if is_small:
            follow_round(
                record, problem, lambda: LogitSurrogate(problem), plans, TUNING.priced, rng
            )
            return
        tasks = zip(plans, rng.spawn(len(plans)), strict=True)
        for layout, solves in map_in_threads(
            descend, tasks, lambda done: progress("Searching", done)
        ):
            record.log.solves += solves
            record.offer(layout)

    count = TUNING.per_round // (1 if is_thorough else 2) // (1 if is_small else 2)
    plans = [relaxation.layout, *starts[::-1], *(_drawn(relaxation, rng) for _ in range(count))]
    patience = math.ceil((TUNING.idle_rounds if is_small else 1) * effort)
    idle = 0
    while idle < patience and not stop:
        progress("Searching", (idle + 1) / (patience + 1))
        before = record.best
        next_round(plans[:count])
        best = record.best
        if best.admissible and best.objective - relaxation.value < (
            0 if is_small else TUNING.close_enough
        ):
            break
        gain = (
            before.objective - best.objective
            if before.admissible
            else before.violation - best.violation
        )
        idle = 0 if gain > (1e-10 if is_small else TUNING.worthwhile_gain / effort) else idle + 1
        plans = [
            perturbed(record, problem, rng) if k % 2 == 0 else _drawn(relaxation, rng)
            for k in range(count)
        ]


def pruned(problem: Problem) -> Problem:
    """The problem without the options that no plan can use, or the pairs that few would."""
    market = problem.market
    usable = usable_options(problem)
    zone = market.pair_zone
    is_open = problem.today[market.pair_site] > 0
    keep = np.zeros(len(zone), bool)
    for logs in best_log_weights(market):
        logsum = log_sum_by(zone[is_open], logs[is_open], len(market.students))
        keep |= logs > logsum[zone] + np.log(TUNING.least_odds)
        keep |= market.boundaries is not None  # a zone may be handed on to any school
        keep[is_open] |= ranks_within(zone[is_open], -logs[is_open]) < TUNING.schools_in_reach
    is_worth_it = len(zone) > TUNING.small_pairs
    return problem._replace(
        allowed=usable, market=keep_pairs(market, keep) if is_worth_it else market
    )


def _drawn(relaxation: Relaxation, rng: np.random.Generator) -> Ints:
    """A plan in which each site draws its option by the relaxation's odds."""
    odds = relaxation.odds.cumsum(axis=1)
    return (odds > rng.random((len(odds), 1)) * odds[:, -1:]).argmax(axis=1)
