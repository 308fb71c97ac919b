"""Improves a covering by moving one school at a time, now and then for the worse."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.reaching.covering import Covering, added_in_turn
from schoolloc_gis.search.stopping import Stop

# The length of a run is the least of what these three allow, times the effort.
_MOVES_PER_SCHOOL = 40_000
_MOVES_PER_SITE = 400
_MOST_WORK = 1.5e9  # moves, times the zones that a site reaches

_STAGES = 100  # each has one temperature
_MOVES_AT_ONCE = 200_000
_WEAK_QUANTILE = 0.1  # a weak school adds less than all but this share of the start's schools
_TEMPERATURES = (0.06, 0.002)  # first and last, as shares of what a weak school adds
_FAR_SHARE = 0.25  # of the moves go to a site anywhere; the rest to one that shares a zone
_FAR_SITES = 200_000  # how many of those sites are drawn beforehand
# Factors on the worth of money, for each stage in turn, so that it is saved and then spent again.
_MONEY_FACTORS = (1.3, 1.0, 0.6, 0.0)

# The columns of the random numbers, of which each move has a row.
_SCHOOL_DRAW = 0
_ZONE_DRAW = 1
_SITE_DRAW = 2
_ACCEPTANCE_DRAW = 3
_DRAW_COUNT = 4
_LATER_DIGITS = 1e6  # a draw times this gives, by its remainder, a further random number


class _Limits(NamedTuple):
    """What a stage keeps to.

    Attributes:
        most: How many sites may be chosen.
        budget: The most that their prices may add up to, or infinity.
        money_worth: The worth that saving one unit of money counts for.
    """

    most: int
    budget: float
    money_worth: float


class _Links(NamedTuple):
    """`Covering.reaches` both ways: where each site's zones start, and each zone's sites."""

    zones_start: Ints
    zones: Ints
    sites_start: Ints
    sites: Ints


def anneal(
    covering: Covering, start: Ints, seed: int, effort: float, stop: Stop
) -> tuple[Ints, int]:
    """The best sites found, and how many moves were tried.

    Args:
        covering: The sites, the zones and the limits.
        start: The sites to start from, which keep the limits.
        seed: Fixes every random choice.
        effort: A factor on the number of moves.
        stop: Ends the search early.
    """
    by_site = covering.reaches
    by_zone = by_site.T.tocsr()
    parts = (by_site.indptr, by_site.indices, by_zone.indptr, by_zone.indices)
    links = _Links(*(part.astype(np.int64) for part in parts))
    rng = np.random.default_rng(seed)
    appeal = (by_site @ covering.worth) ** 2
    far = rng.choice(len(appeal), _FAR_SITES, p=appeal / appeal.sum())
    moves = min(_MOVES_PER_SCHOOL * len(start), _MOVES_PER_SITE * len(appeal))
    moves = int(effort * min(moves, _MOST_WORK / np.diff(by_site.indptr)[start].mean()))
    added = added_in_turn(covering, start, covering.worth)
    weak = np.quantile(added, _WEAK_QUANTILE)
    # Where money runs out, a saving counts for what it would buy. Otherwise no move would ever
    # take a cheaper site.
    money_worth = 0.0
    if np.isfinite(covering.budget) and len(start) < covering.most:
        money_worth = np.quantile(ratio(added, covering.price[start], 0.0), _WEAK_QUANTILE)
    most = int(min(covering.most, len(appeal)))
    picked = np.zeros(most + 1, np.int64)
    count = len(start)
    picked[:count] = start
    times = covering.times_reached(start).astype(np.int64)
    best = start
    best_value = covering.value(start)
    tried = 0
    temperatures = weak * np.geomspace(*_TEMPERATURES, max(_STAGES, moves // _MOVES_AT_ONCE))
    for stage, temperature in enumerate(temperatures):
        if stop:
            break
        factor = _MONEY_FACTORS[stage % len(_MONEY_FACTORS)]
        limits = _Limits(most, float(covering.budget), float(money_worth * factor))
        draws = rng.random((min(moves // _STAGES + 1, _MOVES_AT_ONCE), _DRAW_COUNT))
        count = _move(
            links,
            covering.worth,
            covering.price,
            limits,
            far,
            draws,
            temperature,
            picked,
            count,
            times,
        )
        tried += len(draws)
        if (value := covering.worth[times > 0].sum()) > best_value:
            best = picked[:count].copy()
            best_value = value
    return best, tried


@kernel
def _toggle(links: _Links, worth: Floats, times: Ints, site: int, step: int) -> float:
    """Open a site with a step of 1, or close it with -1. Give the change in worth reached."""
    change = 0.0
    turning = 0 if step > 0 else 1  # a zone that so many schools reach is gained, or lost
    for entry in range(links.zones_start[site], links.zones_start[site + 1]):
        zone = links.zones[entry]
        # An `if` would be slower, since the processor would often guess it wrong.
        change += worth[zone] * (times[zone] == turning)
        times[zone] += step
    return step * change


@kernel
def _any_of(start: Ints, members: Ints, owner: int, draw: float) -> int:
    """One of a site's zones, or of a zone's sites, picked by a `draw` from 0 up to 1."""
    return members[start[owner] + int(draw * (start[owner + 1] - start[owner]))]


@kernel
def _move(
    links: _Links,
    worth: Floats,
    price: Floats,
    limits: _Limits,
    far: Ints,
    draws: Floats,
    temperature: float,
    picked: Ints,
    count: int,
    times: Ints,
) -> int:
    """Try some moves, and give the number of sites that are chosen after them.

    A move opens a site, and closes others until the limits hold.

    Args:
        links: Which sites reach which zones.
        worth: By zone: what reaching it is worth.
        price: By site: what building there costs.
        limits: The count and the budget.
        far: Sites drawn from the whole study, the useful ones more often.
        draws: By move: random numbers from 0 up to 1, in the columns named above.
        temperature: About the largest loss of worth that is often accepted.
        picked: Starts with the chosen sites. It is changed in place.
        count: How many sites are chosen.
        times: By zone: how many of them reach it. It is changed in place.
    """
    spent = 0.0
    for place in range(count):
        spent += price[picked[place]]
    for move in range(len(draws)):
        place = int(draws[move, _SCHOOL_DRAW] * count)
        draw = draws[move, _ZONE_DRAW]
        if draw < _FAR_SHARE:
            site = far[int(draws[move, _SITE_DRAW] * len(far))]
        else:
            draw = (draw - _FAR_SHARE) / (1 - _FAR_SHARE)
            zone = _any_of(links.zones_start, links.zones, picked[place], draw)
            site = _any_of(links.sites_start, links.sites, zone, draws[move, _SITE_DRAW])
        if price[site] > limits.budget:
            continue
        change = _toggle(links, worth, times, site, 1)
        is_useful = change > 0
        kept = count
        cost = spent + price[site]
        # With money to spare, half the moves are still swaps, or the spare would go at once.
        must_swap = limits.money_worth > 0 and move % 2 == 0
        while is_useful and kept > 0 and (must_swap or kept >= limits.most or cost > limits.budget):
            must_swap = False
            kept -= 1
            other = picked[place]
            picked[place] = picked[kept]
            picked[kept] = other
            change += _toggle(links, worth, times, other, -1)
            cost -= price[other]
            place = int(draws[move, _SITE_DRAW] * _LATER_DIGITS) % max(kept, 1)
        change -= limits.money_worth * (cost - spent)
        if is_useful and change >= temperature * np.log(1 - draws[move, _ACCEPTANCE_DRAW]):
            picked[kept] = site
            count = kept + 1
            spent = cost
        else:
            _toggle(links, worth, times, site, -1)
            for closed in range(kept, count):
                _toggle(links, worth, times, picked[closed], 1)
    return count
