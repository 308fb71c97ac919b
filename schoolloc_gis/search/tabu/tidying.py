"""A last look at a large study's best layout, for what an official would find at once.

A descent judges moves by estimates. It can leave a classroom or a level that nothing needs, or
close the wrong one of two schools. So each costly change is undone once, the weakest closures are
swapped with a few others, and all of those are solved.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from schoolloc_gis.arrays import Bools, Ints, sum_by
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import objective
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.tabu.logit_surrogate import LogitSurrogate
from schoolloc_gis.study.site_options import chosen

_MOST_PAIRS_SOLVED = 3e7  # some seconds' worth
_WEAKEST_CLOSURES = 5
_OTHERS_TRIED = 3
_LEAST_GAIN = 1e-8  # less may be the error of a solve


def tidy(record: Record) -> None:
    """Offer a record its best layout, with needless changes undone and closures swapped."""
    problem = record.problem
    if not record.best.admissible:
        return
    most = int(_MOST_PAIRS_SOLVED / len(problem.market.pair_site))
    present = record.best
    for site, option in list(_ways_back(problem, present.layout))[:most]:
        if present.layout[site] != problem.today[site]:
            present = _better(record, present, {site: option})
    for closed, other in list(islice(_swaps(problem, present), most)):
        if present.layout[closed] == 0 and present.layout[other] > 0:
            present = _better(record, present, {closed: problem.today[closed], other: 0})
    record.offer(present.layout)


def _better(record: Record, present: Score, options: dict[int, int]) -> Score:
    """A layout with other options at some sites, if that is better, and else the layout itself."""
    if record.stop:
        return present
    layout = present.layout.copy()
    layout[list(options)] = list(options.values())
    trial = score_layout(record.problem, layout, pressure=present.state.pressure, accuracy=FINE)
    record.log.solves += 1
    is_better = trial.admissible and trial.objective < present.objective - _LEAST_GAIN
    return trial if is_better else present


def best_to_toggle(problem: Problem, score: Score, is_listed: Bools) -> Ints:
    """Some schools, ranked by the estimated gain of closing each, or of keeping it if it is closed.

    Args:
        problem: The problem.
        score: The solved layout.
        is_listed: By site: whether to rank it.
    """
    surrogate = LogitSurrogate(problem)
    surrogate.fit(score.layout, score.state, score.metrics)
    sites = np.flatnonzero(is_listed)
    now = score.layout[sites]
    toggled = np.where(now > 0, 0, problem.today[sites])
    after = score.metrics + surrogate.toggles.effect[sites]
    after[:, : metric.OPTION_METRIC_COUNT] += (
        problem.option_metrics[sites, toggled] - problem.option_metrics[sites, now]
    )
    values = [objective(problem.terms, metrics) for metrics in after]
    return sites[np.argsort(values, kind="stable")]


def _swaps(problem: Problem, score: Score) -> Iterator[tuple[int, int]]:
    """The weakest closures, each with the next best anywhere and with its nearest rivals."""
    was_open = problem.today > 0
    may_close = problem.allowed[:, 0] & (score.layout > 0) & was_open
    may_stay = chosen(problem.allowed, problem.today) & (score.layout == 0) & was_open
    if not (may_close.any() and may_stay.any()):
        return
    ranked = best_to_toggle(problem, score, may_close | may_stay)
    next_best = ranked[may_close[ranked]][:_OTHERS_TRIED].tolist()
    for closed in ranked[may_stay[ranked]][:_WEAKEST_CLOSURES].tolist():
        rivals = _rivals(problem, closed, may_close)[:_OTHERS_TRIED]
        for other in dict.fromkeys([*next_best, *rivals]):
            yield closed, other


def _rivals(problem: Problem, school: int, is_listed: Bools) -> list[int]:
    """Those of some sites that draw on the same zones as a school today, the closest first."""
    market = problem.market
    attending = market.demand.today_flows.sum(axis=0)
    is_own = market.pair_site == school
    from_zone = sum_by(market.pair_zone[is_own], attending[is_own], market.zone_count)
    shared = sum_by(market.pair_site, attending * from_zone[market.pair_zone], market.site_count)
    shared = (shared * is_listed).round(6)
    return np.argsort(-shared, kind="stable")[: np.count_nonzero(shared)].tolist()


def _ways_back(problem: Problem, layout: Ints) -> Iterator[tuple[int, int]]:
    """Sites that cost more than today, the dearest first, each with an option nearer to today's."""
    cost = problem.option_metrics[:, :, metric.COST]
    seats = -problem.option_metrics[:, :, metric.SEAT_SHORTFALL]
    span = problem.market.schools.span
    added = chosen(cost, layout) - chosen(cost, problem.today)
    for site in np.argsort(-added.round(6), kind="stable")[: np.count_nonzero(added > 0)].tolist():
        today = problem.today[site]
        if problem.allowed[site, today]:
            yield site, today
        # A school that changes both its levels and its size may need only the first.
        same_size = (seats[site] == seats[site, today]) & (span[site] == span[site, layout[site]])
        for option in np.flatnonzero(same_size & problem.allowed[site])[:1].tolist():
            if option not in (today, layout[site]):
                yield site, option
