"""Improves a covering by moving one school at a time, now and then for the worse."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.reaching.covering import Covering, added_in_turn
from schoolloc_gis.search.stopping import Stop

_MOVES_PER_SCHOOL = 40_000
_MOVES_PER_SITE = 400
_MOST_WORK = 1.5e9  # moves, times the zones that a site reaches
_STAGES = 100
_MOVES_AT_ONCE = 200_000
_HEAT = (0.06, 0.002)  # first and last, as shares of what one of the weakest schools adds
_FAR_SHARE = 0.25  # of the moves; the rest go to a site that shares a zone
_FAR_SITES = 200_000
_RATES = (1.3, 1.0, 0.6, 0.0)  # in turn, so that money is saved and then spent again
_MOST, _BUDGET, _RATE = range(3)


class _Links(NamedTuple):
    """`Covering.reaches` both ways: where each site's zones start, and each zone's sites."""

    zones_start: Ints
    zones: Ints
    sites_start: Ints
    sites: Ints


def anneal(
    covering: Covering, start: Ints, seed: int, effort: float, stop: Stop
) -> tuple[Ints, int]:
    """The best sites found from some that fit the limits, and how many moves were tried."""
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
    weak = np.quantile(added, 0.1)
    # Where money runs out, saving some counts for what it would buy. Or nothing cheaper is tried.
    rate = 0.0
    if np.isfinite(covering.budget) and len(start) < covering.most:
        rate = np.quantile(ratio(added, covering.price[start], 0.0), 0.1)
    picked = np.zeros(min(covering.most, len(appeal)) + 1, np.int64)
    count = len(start)
    picked[:count] = start
    times = covering.times_reached(start).astype(np.int64)
    limits = np.array([len(picked) - 1, covering.budget, 0.0])
    best = start
    best_value = covering.value(start)
    tried = 0
    heats = weak * np.geomspace(*_HEAT, max(_STAGES, moves // _MOVES_AT_ONCE))
    for stage, heat in enumerate(heats):
        if stop:
            break
        limits[_RATE] = rate * _RATES[stage % len(_RATES)]
        draws = rng.random((min(moves // _STAGES + 1, _MOVES_AT_ONCE), 4))
        count = _move(
            links, covering.worth, covering.price, limits, far, draws, heat, picked, count, times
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
    turning = 0 if step > 0 else 1
    for entry in range(links.zones_start[site], links.zones_start[site + 1]):
        zone = links.zones[entry]
        change += worth[zone] * (times[zone] == turning)
        times[zone] += step
    return step * change


@kernel
def _any_of(start: Ints, members: Ints, owner: int, draw: float) -> int:
    return members[start[owner] + int(draw * (start[owner + 1] - start[owner]))]


@kernel
def _move(
    links: _Links,
    worth: Floats,
    price: Floats,
    limits: Floats,
    far: Ints,
    draws: Floats,
    heat: float,
    picked: Ints,
    count: int,
    times: Ints,
) -> int:
    """Try a move for each row of draws: open a site, and close others until the limits hold."""
    spent = 0.0
    for place in range(count):
        spent += price[picked[place]]
    for move in range(len(draws)):
        place = int(draws[move, 0] * count)
        draw = draws[move, 1]
        if draw < _FAR_SHARE:
            site = far[int(draws[move, 2] * len(far))]
        else:
            draw = (draw - _FAR_SHARE) / (1 - _FAR_SHARE)
            zone = _any_of(links.zones_start, links.zones, picked[place], draw)
            site = _any_of(links.sites_start, links.sites, zone, draws[move, 2])
        if price[site] > limits[_BUDGET]:
            continue
        change = _toggle(links, worth, times, site, 1)
        is_useful = change > 0
        kept = count
        cost = spent + price[site]
        # With money to spare, half the moves are still swaps, or the spare would go at once.
        must_swap = limits[_RATE] > 0 and move % 2 == 0
        while (
            is_useful
            and kept > 0
            and (must_swap or kept >= limits[_MOST] or cost > limits[_BUDGET])
        ):
            must_swap = False
            kept -= 1
            other = picked[place]
            picked[place] = picked[kept]
            picked[kept] = other
            change += _toggle(links, worth, times, other, -1)
            cost -= price[other]
            place = int(draws[move, 2] * 1e6) % max(kept, 1)
        change -= limits[_RATE] * (cost - spent)
        if is_useful and change >= heat * np.log(1 - draws[move, 3]):
            picked[kept] = site
            count = kept + 1
            spent = cost
        else:
            _toggle(links, worth, times, site, -1)
            for closed in range(kept, count):
                _toggle(links, worth, times, picked[closed], 1)
    return count
