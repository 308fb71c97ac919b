"""A proof that a search's best layout is the optimum, where that is cheap.

The layouts that could beat it are listed first, and are solved only if they are few enough. Work is
counted and never timed, so that every machine decides alike. A unit of work is about a microsecond
on two cores.
"""

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.errors import SchoollocError
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.bounds.best_case import terms_without_best_case
from schoolloc_gis.search.exact.candidates import Candidates, objective_to_beat
from schoolloc_gis.search.exact.counting import count_layouts, count_open_sets
from schoolloc_gis.search.exact.enumeration import compile_enumeration
from schoolloc_gis.search.exact.solving import solve_into
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop

# Past any of these sizes, no proof is tried. An entry is one group's trip from a zone to a site.
_MOST_ENTRIES = 10_000
_MOST_SITES = 100
_MOST_LAYOUTS = 50_000_000
_MOST_OPEN_SETS = 10_000

_MOST_WORK = 2_000_000
_WORK_PER_STEP = 0.05
_WORK_PER_OPEN_SET = 400
_WORK_PER_OPEN_SET_AND_ENTRY = 0.3
_WORK_PER_SOLVE = 5
_WORK_PER_SOLVE_AND_ENTRY = 0.08


def try_to_prove(record: Record, progress: Progress) -> None:
    """Enumerate into `record`, unless that would take more than a second or two."""
    if not _is_worth_trying(record.problem):
        return
    progress("Enumerating", 0)
    layouts = _list_if_few(record)
    if layouts is None:
        return
    try:
        solve_into(record, layouts, objective_to_beat(record))
    except SchoollocError:
        return  # A layout with no equilibrium spoils the proof, but not the search's answer.
    record.log.is_proven = not record.stop


def compile_proof(problem: Problem, halted: Stop) -> None:
    """Compile the loops of a proof, if one will be tried. `halted` has been requested already."""
    if _is_worth_trying(problem):
        compile_enumeration(problem, halted)


def _is_worth_trying(problem: Problem) -> bool:
    return (
        _count_entries(problem) <= _MOST_ENTRIES
        and problem.market.site_count <= _MOST_SITES
        and not terms_without_best_case(problem.terms)
        and count_layouts(problem) <= _MOST_LAYOUTS
        and count_open_sets(problem) <= _MOST_OPEN_SETS
    )


def _list_if_few(record: Record) -> Ints | None:
    """The layouts that may beat the best, by layout and site, or None if they are too much work."""
    entries = _count_entries(record.problem)
    per_open_set = _WORK_PER_OPEN_SET + _WORK_PER_OPEN_SET_AND_ENTRY * entries
    per_solve = _WORK_PER_SOLVE + _WORK_PER_SOLVE_AND_ENTRY * entries
    candidates = Candidates(record)
    found = [np.zeros((0, record.problem.market.site_count), np.int64)]
    solves = 0
    for layouts in candidates:
        found.append(layouts)
        solves += len(layouts)
        listing_work = candidates.open_sets * per_open_set + candidates.steps * _WORK_PER_STEP
        if listing_work + solves * per_solve > _MOST_WORK:
            return None
    return np.concatenate(found)


def _count_entries(problem: Problem) -> int:
    market = problem.market
    return len(market.pair_site) * market.students.shape[1]
