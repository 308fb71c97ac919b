"""Chooses the sites for the goal `reach`."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.search.reaching.annealing import anneal
from schoolloc_gis.search.reaching.bound import priced_bound, solve_exactly
from schoolloc_gis.search.reaching.covering import ROUNDING, Covering, greedy, without_idle
from schoolloc_gis.search.reaching.needs import Needs
from schoolloc_gis.search.record import Improvement, SearchLog
from schoolloc_gis.search.stopping import Stop, stop_after
from schoolloc_gis.study.settings.schema import Search

_MOST_PAIRS_PROVED = 10_000  # up to so many pairs, the usual search tries an integer programme too
_MOST_NODES = 200  # of that programme
_MOST_PAIRS_EXACT = 300_000  # past so many, the method `exact` is refused


@dataclass(frozen=True)
class Siting:
    """Where the search would build.

    Attributes:
        seats: By the id of each site that it chose: the seats that it has money for.
        log: How the search went. Its objectives and its bound are those of `Case.solve`.
    """

    seats: dict[str, float]
    log: SearchLog


def choose_sites(needs: Needs, search: Search, ids: list[str]) -> Siting:
    """Search for the sites that bring the most students within reach.

    Args:
        needs: The scenario as a covering problem.
        search: The method, seed, effort and time limit.
        ids: By site of the study: its id.
    """
    covering = needs.covering
    if search.method == "exact" and covering.reaches.nnz > _MOST_PAIRS_EXACT:
        raise InputError(
            Message(
                "The method 'exact' takes up to {limit:,} pairs of a site and a zone that it would "
                "bring within reach, and this study has {count:,}. Use the usual search, which "
                "says how near the best it comes.",
                limit=_MOST_PAIRS_EXACT,
                count=covering.reaches.nnz,
            )
        )
    log = SearchLog(solves=1)
    with stop_after(search.time_limit) as stop:
        picked, bound = best_covering(covering, search, stop, log)
        # Smaller schools would stretch a budget, and a bound must hold for such plans too.
        if np.isfinite(covering.budget) and (needs.least_price < covering.price).any():
            bound = priced_bound(covering._replace(price=needs.least_price), stop)
        log.close(stop)
    picked = without_idle(covering, _nearest_homes(needs, picked))
    value = covering.value(picked)
    log.is_proven = bound <= value + ROUNDING * needs.total
    log.history.append(Improvement(log.solves, log.seconds, value))
    log.history = [
        step._replace(objective=-(step.objective + needs.head_start) / needs.total)
        for step in log.history
    ]
    log.bound = -(bound + needs.head_start) / needs.total
    return Siting({ids[needs.sites[site]]: float(needs.seats[site]) for site in picked}, log)


def best_covering(
    covering: Covering, search: Search, stop: Stop, log: SearchLog
) -> tuple[Ints, float]:
    """The best sites found, and a worth that no choice of sites passes.

    Args:
        covering: The sites, the zones and the limits.
        search: The method, seed and effort.
        stop: Ends the search early.
        log: Receives the first plan's worth, and the number of moves tried.
    """
    nothing = np.zeros(0, np.int64)
    ways = (False, True) if np.isfinite(covering.budget) else (False,)
    picked = max((greedy(covering, nothing, per_price=way) for way in ways), key=covering.value)
    if not len(picked):
        return picked, 0.0
    log.history.append(Improvement(1, stop.elapsed, covering.value(picked)))
    bound = np.inf
    is_exact = search.method == "exact"
    if is_exact or covering.reaches.nnz <= _MOST_PAIRS_PROVED:
        solved, bound = solve_exactly(covering, np.inf if is_exact else _MOST_NODES, stop)
        if solved is not None:
            picked = max(picked, solved, key=covering.value)
    bound = min(bound, priced_bound(covering, stop))
    if bound > covering.value(picked) * (1 + ROUNDING):
        picked, moves = anneal(covering, picked, search.seed, search.effort, stop)
        log.solves += moves
        picked = greedy(covering, without_idle(covering, picked))
    return picked, bound


def _nearest_homes(needs: Needs, picked: Ints) -> Ints:
    """Move each school to the site with the shortest trips for those whom it alone reaches.

    Covering does not mind how far within the limit they walk, and would build at the very edge.
    """
    covering = needs.covering
    by_zone = needs.minutes.T.tocsr()
    times = covering.times_reached(picked)
    picked = picked.copy()
    for place, site in enumerate(picked):
        times[covering.zones_of(site)] -= 1
        own = covering.zones_of(site)[times[covering.zones_of(site)] == 0]
        if len(own):
            trips = by_zone[own]
            sites, position, count = np.unique(
                trips.indices, return_inverse=True, return_counts=True
            )
            students = np.repeat(needs.students[own], np.diff(trips.indptr))
            minutes: Floats = np.bincount(position, students * trips.data)
            is_suitable = count == len(own)
            if np.isfinite(covering.budget):
                is_suitable &= covering.price[sites] <= covering.price[site]
            picked[place] = sites[np.where(is_suitable, minutes, np.inf).argmin()]
        times[covering.zones_of(picked[place])] += 1
    return picked
