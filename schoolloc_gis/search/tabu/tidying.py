"""A last look at a large study's best layout, for changes that it would be better without.

A descent judges moves by estimates, and can leave a classroom or a level that nothing needs. An
official would find it at once, so each costly change is undone once and solved.
"""

from collections.abc import Iterator

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.study.site_options import chosen

_MOST_PAIRS_SOLVED = 3e7  # some seconds' worth
_LEAST_GAIN = 1e-8  # less may be the error of a solve


def tidy(record: Record) -> None:
    """Offer a record its best layout without the changes that only make it worse."""
    problem = record.problem
    if not record.best.admissible:
        return
    most = int(_MOST_PAIRS_SOLVED / len(problem.market.pair_site))
    present = record.best
    for site, option in list(_ways_back(problem, present.layout))[:most]:
        if record.stop:
            break
        if present.layout[site] == problem.today[site]:
            continue
        layout = present.layout.copy()
        layout[site] = option
        trial = score_layout(problem, layout, pressure=present.state.pressure, accuracy=FINE)
        record.log.solves += 1
        if trial.admissible and trial.objective < present.objective - _LEAST_GAIN:
            present = trial
    record.offer(present.layout)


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
