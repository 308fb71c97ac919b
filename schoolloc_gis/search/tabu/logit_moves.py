"""The kinds of move under goals that count welfare, each with its estimated effect.

An estimate starts from the logit's answer at fixed prices, in `toggles.py`, and adds `crowding.py`.
"""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, matching_pairs, ranks_within
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.tabu.crowding import Crowding
from schoolloc_gis.search.tabu.toggles import Toggles

MOST_CHANGES = 4
"""The most sites that one move changes."""
_NOBODY = 1e-9  # students; keeps a quotient finite
_LEAST_SHIFT = 0.5  # a site that gains fewer students from a downsizing is no partner for it
# A toggle changes these in full, and a resizing not at all.
_ALL_OR_NOTHING = [
    metric.LOST_MINUTES,
    metric.STRANDED,
    metric.UNCOVERED,
    metric.LAST_OF_KIND,
    metric.EXCESS_BURDEN,
]
# A new school next door undoes much of what a closure does to these.
_MENDED_BY_OPENING = (
    metric.EXCESS_LOSS,
    metric.DELAY,
    metric.DRIVEN_OUT,
    metric.UNCOVERED,
    metric.STRANDED,
)


@dataclass(frozen=True)
class Moves:
    """Some moves.

    Attributes:
        changes: By move and change: a site and its new option. A short move repeats its last.
        effect: By move and metric: the estimated change.
    """

    changes: Ints
    effect: Floats

    @classmethod
    def joined(cls, *kinds: "Moves") -> "Moves":
        """Several sets of moves, one after another."""
        changes = np.concatenate([kind.changes for kind in kinds])
        return cls(changes, np.concatenate([kind.effect for kind in kinds]))

    @classmethod
    def of_one_site(cls, site: Ints, option: Ints, effect: Floats) -> "Moves":
        """Moves that each give one site an option."""
        return cls(
            np.repeat(np.column_stack([site, option])[:, None], MOST_CHANGES, axis=1), effect
        )

    @property
    def site(self) -> Ints:
        """The site of each move's first change."""
        return self.changes[:, 0, 0]

    @property
    def option(self) -> Ints:
        """The option of each move's first change."""
        return self.changes[:, 0, 1]

    @property
    def partner(self) -> Ints:
        """The site of each move's second change."""
        return self.changes[:, 1, 0]

    def __getitem__(self, which: Ints | Bools) -> "Moves":
        return Moves(self.changes[which], self.effect[which])


def change_one_site(crowding: Crowding, movable: Bools) -> tuple[Moves, Floats]:
    """Open, close or resize one site, to each option in a mask by site and option.

    Returns:
        The moves, sorted by site, and the share of a whole toggle that each amounts to.
    """
    layout = crowding.layout
    toggles = crowding.toggles
    site, option = np.nonzero(movable)
    now = layout[site]
    share_seated = np.minimum(crowding.room[site, option] / (crowding.demand[site] + _NOBODY), 1)
    # This avoids `np.select`, which took a tenth of a small study's search.
    part = np.where(now == 0, share_seated, np.where(option < now, 1 - share_seated, 0.0))
    part[option == 0] = 1

    effect = toggles.effect[site] * part[:, None]
    is_toggle = (now == 0) | (option == 0)
    in_full = toggles.effect[site][:, _ALL_OR_NOTHING]
    effect[:, _ALL_OR_NOTHING] = np.where(is_toggle[:, None], in_full, 0.0)
    option_metrics = crowding.problem.option_metrics
    effect[:, : metric.OPTION_METRIC_COUNT] += option_metrics[site, option]
    effect[:, : metric.OPTION_METRIC_COUNT] -= option_metrics[site, now]

    present = crowding.at(np.arange(len(layout)), layout, 0)
    effect[:, crowding.metrics] += crowding.at(site, option, 0) - present[site]
    felt = np.flatnonzero(part > 0)
    neighbours = toggles.neighbour[site[felt]]
    shift = toggles.shift[site[felt]] * part[felt, None]
    at_neighbours = crowding.at(neighbours, layout[neighbours], shift) - present[neighbours]
    effect[np.ix_(felt, crowding.metrics)] += at_neighbours.sum(axis=1)
    return Moves.of_one_site(site, option, effect), part


def pair_neighbours(
    crowding: Crowding, toggles: Toggles, smaller: Moves, part: Floats, larger: Moves
) -> Moves:
    """Close, shrink or narrow a school, and grow or open a site that its students would go to.

    Args:
        crowding: The present layout.
        toggles: Where each school's students would go.
        smaller: Moves that take students from one school.
        part: The share of a whole toggle that each of those amounts to.
        larger: Moves that grow or open one site.
    """
    # A link is one of the smaller moves with one of its school's neighbours.
    neighbour = toggles.neighbour[smaller.site].ravel()
    link_shift = (toggles.shift[smaller.site] * part[:, None]).ravel()
    link, second = matching_pairs(np.where(link_shift > _LEAST_SHIFT, neighbour, -1), larger.site)
    down = smaller[link // toggles.neighbour.shape[1]]
    up = larger[second]
    shift = link_shift[link]
    moves = combined(down, up, 1)
    moves.effect[:, crowding.metrics] += crowding.interaction(up.site, up.option, shift)
    share_taken = np.minimum(2 * shift / (crowding.demand[down.site] + _NOBODY), 1)
    share_mended = np.where(crowding.layout[up.site] == 0, share_taken, 0.0)
    for which in _MENDED_BY_OPENING:
        moves.effect[:, which] -= share_mended * np.maximum(down.effect[:, which], 0)
    return moves


def pair_strangers(smaller: Moves, larger: Moves) -> Moves:
    """Close or shrink one school and enlarge any other site, to trade seats, money or closures."""
    first, second = np.nonzero(smaller.site[:, None] != larger.site)
    return combined(smaller[first], larger[second], 1)


def close_and_grow_several(
    crowding: Crowding, alone: Moves, pairs: Moves, values: Floats
) -> list[Moves]:
    """Close a school, and grow the two or three neighbours that each help most.

    Args:
        crowding: The present layout.
        alone: The closures on their own, sorted by site.
        pairs: Closures that each come with one neighbour's growth.
        values: What each of those pairs is worth. Lower is better.
    """
    both_sites = pairs.site * len(crowding.layout) + pairs.partner
    best_sizes = np.flatnonzero(ranks_within(both_sites, values) == 0)
    pairs = pairs[best_sizes]
    rank = ranks_within(pairs.site, values[best_sizes])
    found = []
    so_far = pairs[rank == 0]
    for place in range(2, MOST_CHANGES):
        next_best = pairs[rank == place - 1]
        growth = next_best.effect - alone.effect[np.searchsorted(alone.site, next_best.site)]
        so_far = so_far[np.searchsorted(so_far.site, next_best.site)]
        so_far = combined(so_far, Moves(next_best.changes[:, 1:], growth), place)
        found.append(so_far)
    return found


def combined(first: Moves, second: Moves, place: int) -> Moves:
    """Join two sets of moves of the same length, one by one.

    Args:
        first: The moves whose changes come first.
        second: The moves whose first change is added to them.
        place: How many changes of each first move are kept.
    """
    changes = first.changes.copy()
    changes[:, place:] = second.changes[:, :1]
    return Moves(changes, first.effect + second.effect)
