"""The kinds of move under goals that count welfare, each with its estimated effect.

An estimate starts from the logit's answer at fixed prices (`toggles`). Each school whose demand or
seats change then finds its own new price, as if its neighbours' stayed.
"""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, ranks_within
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.tabu.toggles import Toggles
from schoolloc_gis.study.site_options import chosen

MOST_CHANGES = 4


@dataclass(frozen=True)
class Moves:
    """Some moves: their `changes`, as in `Shortlist`, and their `effect` by move and metric."""

    changes: Ints
    effect: Floats

    @property
    def site(self) -> Ints:
        """The site of each move's first change."""
        return self.changes[:, 0, 0]

    @property
    def option(self) -> Ints:
        """The option that it takes."""
        return self.changes[:, 0, 1]

    def __getitem__(self, which: Ints | Bools) -> "Moves":
        return Moves(self.changes[which], self.effect[which])


class Crowding:
    """What schools lose by their limits, from one solved plan's prices."""

    def __init__(self, problem: Problem, layout: Ints, price: Floats, toggles: Toggles) -> None:
        market = problem.market
        self.layout = layout
        self.toggles = toggles
        self.problem = problem
        self.price = np.where((price > 0.02) & (layout > 0), price, 0.0)
        self.mobility = np.clip(toggles.mobile / (toggles.demand + 1e-9), 1e-3, 1)
        room = market.schools.capacity - market.offset / market.steepness
        # A school with a price is full, wherever on the soft limit it stands.
        room += np.where(self.price > 0, toggles.demand - chosen(room, layout), 0)[:, None]
        self.room = np.maximum(room, 0.1)
        beyond = problem.max_enrolment - market.schools.capacity
        self.highest = np.maximum(market.steepness * beyond + market.offset, 0)
        students = market.students.sum(axis=0)
        self.minutes = (
            students
            @ (problem.yardstick.group_weight * problem.yardstick.minutes_per_utility)
            / students.sum()
        )

    def at(self, site: Ints, option: Ints, shift: Floats | float) -> Floats:
        """The minutes lost and the overfill, along a last axis, if demand shifts by so much."""
        demand = np.maximum(self.toggles.demand[site] + shift, 1e-9)
        room = self.room[site, option]
        price = self.price[site]
        mobility = self.mobility[site]
        new_price = np.maximum(price + np.log(demand / room) / mobility, 0)
        gain = demand / mobility * np.expm1(mobility * (price - new_price)) + new_price * room
        staying = demand * np.exp(mobility * np.minimum(price - self.highest[site, option], 5))
        overfill = np.maximum(staying - self.problem.max_enrolment[site, option], 0)
        return np.stack([-self.minutes * gain, overfill], axis=-1) * (option > 0)[..., None]

    def interaction(self, site: Ints, option: Ints, shift: Floats) -> Floats:
        """What enlarging a site gains beyond its gain alone, when its demand shifts too."""
        now = self.layout[site]
        both = self.at(site, option, shift) - self.at(site, option, 0)
        both -= self.at(site, now, shift) - self.at(site, now, 0)
        # A site that opens takes the students too, at about its mean gain on each.
        mean_gain = self.toggles.effect[site, metric.LOST_MINUTES] / (
            self.toggles.demand[site] + 1e-9
        )
        both[..., 0] += (now == 0) * shift * (mean_gain - 0.5 * self.minutes)
        return both


_CROWDED = np.array([metric.LOST_MINUTES, metric.OVERFILL])


def change_one_site(crowding: Crowding, movable: Bools) -> tuple[Moves, Floats]:
    """Open, close or resize one site. Also gives the share of a toggle that each amounts to."""
    problem = crowding.problem
    layout = crowding.layout
    toggles = crowding.toggles
    site, option = np.nonzero(movable)
    now = layout[site]
    demand = toggles.demand[site] + 1e-9
    room = crowding.room[site, option]
    part = np.where(now == 0, np.minimum(room / demand, 1), np.maximum(1 - room / demand, 0))
    part = np.where(option == 0, 1, part * ((now == 0) | (option < now)))
    effect = toggles.effect[site] * part[:, None]
    is_toggle = (now == 0) | (option == 0)
    whole = [metric.LOST_MINUTES, metric.STRANDED, metric.UNCOVERED]
    effect[:, whole] = toggles.effect[site][:, whole] * is_toggle[:, None]
    effect[:, : metric.OPTION_METRIC_COUNT] += (
        problem.option_metrics[site, option] - problem.option_metrics[site, now]
    )
    effect[:, _CROWDED] += crowding.at(site, option, 0) - crowding.at(site, now, 0)
    felt = np.flatnonzero(part > 0)
    others = toggles.neighbour[site[felt]]
    shift = toggles.shift[site[felt]] * part[felt, None]
    present = crowding.at(np.arange(len(layout)), layout, 0)
    effect[np.ix_(felt, _CROWDED)] += (
        crowding.at(others, layout[others], shift) - present[others]
    ).sum(axis=1)
    changes = np.repeat(np.column_stack([site, option])[:, None], MOST_CHANGES, axis=1)
    return Moves(changes, effect), part


def pair_neighbours(crowding: Crowding, smaller: Moves, part: Floats, larger: Moves) -> Moves:
    """Downsize a school, and enlarge a site that its students would go to: grow it, or relocate.

    `larger` is sorted by site.
    """
    toggles = crowding.toggles
    others = toggles.neighbour[smaller.site]
    shift = toggles.shift[smaller.site] * part[:, None]
    first = np.searchsorted(larger.site, others)
    count = np.bincount(larger.site, minlength=len(crowding.layout))[others]
    count = (count * (shift > 0.5)).ravel()
    link = np.repeat(np.arange(len(count)), count)
    second = first.ravel()[link] + np.arange(len(link)) - np.repeat(np.cumsum(count) - count, count)
    down = smaller[link // others.shape[1]]
    up = larger[second]
    shift = shift.ravel()[link]
    moves = _joined(down, up, 1)
    moves.effect[:, _CROWDED] += crowding.interaction(up.site, up.option, shift)
    # A new school next door undoes much of what a closure does to the rules on trips.
    taken = np.minimum(2 * shift / (toggles.demand[down.site] + 1e-9), 1) * (
        crowding.layout[up.site] == 0
    )
    for which in (metric.EXCESS_LOSS, metric.DELAY, metric.UNCOVERED, metric.STRANDED):
        moves.effect[:, which] -= taken * np.maximum(down.effect[:, which], 0)
    return moves


def pair_strangers(smaller: Moves, larger: Moves) -> Moves:
    """Downsize one site and enlarge any other, which trades seats, money or closures."""
    first, second = np.nonzero(smaller.site[:, None] != larger.site)
    return _joined(smaller[first], larger[second], 1)


def close_and_grow_several(
    crowding: Crowding, alone: Moves, pairs: Moves, values: Floats
) -> list[Moves]:
    """Close a school, and grow the two or three neighbours that each help most.

    Args:
        crowding: The present plan.
        alone: The closures on their own, sorted by site.
        pairs: Closures that each come with one neighbour's growth.
        values: What each pair is worth, lower being better.
    """
    helper = pairs.changes[:, 1, 0]
    best = np.flatnonzero(ranks_within(pairs.site * len(crowding.layout) + helper, values) == 0)
    pairs, rank = pairs[best], ranks_within(pairs.site[best], values[best])
    found = []
    so_far = pairs[rank == 0]
    for place in range(2, MOST_CHANGES):
        more = pairs[rank == place - 1]
        so_far = so_far[np.searchsorted(so_far.site, more.site)]
        added = more.effect - alone.effect[np.searchsorted(alone.site, more.site)]
        found.append(so_far := _joined(so_far, Moves(more.changes[:, 1:], added), place))
    return found


def _joined(first: Moves, second: Moves, place: int) -> Moves:
    changes = first.changes.copy()
    changes[:, place:] = second.changes[:, :1]
    return Moves(changes, first.effect + second.effect)
