"""The moves that change which levels a school offers, each with its estimated effect."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, matching_pairs, ranks_within
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.tabu.crowding import Crowding
from schoolloc_gis.search.tabu.logit_moves import Moves, combined, pair_neighbours
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.toggles import Toggles, make_toggles

_LEAST_SHIFT = 0.5  # a school that gains or loses fewer students by a move is no partner for it
# A neighbour that adds a level undoes much of what the loss of that level does to these.
_MENDED = [
    metric.LOST_MINUTES,
    metric.EXCESS_LOSS,
    metric.DELAY,
    metric.DRIVEN_OUT,
    metric.UNCOVERED,
    metric.STRANDED,
]
_SHARE_MENDED = 0.5
_SIZES_IN_PAIRS = 2  # so many of a span's best sizes are tried with a change at a neighbour
_NEAREST = 3  # so many of the neighbours in each span may take a level over


class Target(NamedTuple):
    """One span that sites may change to.

    Attributes:
        span: By site: the span.
        options: By site and option: the allowed ones that have it.
        toggles: The effects of changing each site to it.
    """

    span: Ints
    options: Bools
    toggles: Toggles


class Shifts(NamedTuple):
    """Moves of one site each, with the students whom they shift.

    Attributes:
        moves: The moves.
        gained: By move: the students that its own site gains.
        dropped: By move: the levels that it takes away, as a span.
        added: By move: the levels that it adds.
        neighbour: By move and rank: the sites whose demand it changes most.
        shift: By move and rank: that change, in students.
    """

    moves: Moves
    gained: Floats
    dropped: Ints
    added: Ints
    neighbour: Ints
    shift: Floats

    @classmethod
    def of(cls, moves: Moves, crowding: Crowding, toggles: Toggles) -> "Shifts":
        """The shifts of moves that each make a whole toggle.

        Args:
            moves: Closures, or changes to one span.
            crowding: The present layout.
            toggles: The effects of that kind of change at each site.
        """
        site = moves.site
        span = crowding.problem.market.schools.span
        before = span[site, crowding.layout[site]]
        after = span[site, moves.option]
        neighbours = toggles.neighbour[site], toggles.shift[site]
        gained = gained_by(crowding, toggles, site)
        return cls(moves, gained, before & ~after, after & ~before, *neighbours)

    @classmethod
    def joined(cls, kinds: list["Shifts"]) -> "Shifts":
        """Several sets, one after another."""
        moves, *arrays = zip(*kinds, strict=True)
        return cls(Moves.joined(*moves), *map(np.concatenate, arrays))

    def to(self, move: Ints, site: Ints) -> Floats:
        """The students whom each of some moves shifts to the matching site."""
        return (self.shift[move] * (self.neighbour[move] == site[:, None])).sum(axis=1)


def list_targets(problem: Problem, like: Toggles) -> list[Target]:
    """A target for each of a scenario's spans, and one for each site's own. Empty if spans stay.

    Their toggles share their lists of pairs with `like`.
    """
    if not problem.may_change_spans:
        return []
    span = problem.market.schools.span
    own = span[:, 1]
    is_school = problem.allowed & (np.arange(span.shape[1]) > 0)
    is_other = is_school & (span != own[:, None])
    targets = [
        Target(np.full(len(own), each), is_other & (span == each), make_toggles(problem, like))
        for each in np.unique(span[is_other])
    ]
    return [*targets, Target(own, is_school & ~is_other, make_toggles(problem, like))]


def list_moves(
    crowding: Crowding,
    targets: list[Target],
    movable: Bools,
    *,
    closures: Moves,
    larger: Moves,
    value: Callable[[Floats], Floats],
) -> list[Moves]:
    """Changes of span: alone, or with a move at a neighbour.

    Args:
        crowding: The present layout.
        targets: The spans to change to.
        movable: By site and option: whether a change of span may take the site there.
        closures: The moves that close one school.
        larger: The moves that grow or open one site.
        value: Gives what each of some effects is worth. Lower is better.
    """
    if not targets:
        return []
    found = []
    changes = []
    near = [crowding.toggles.neighbour[:, :_NEAREST]]
    for _, options, toggles in targets:
        moves = change_one_span(crowding, toggles, movable & options)
        size_rank = ranks_within(moves.site, value(moves.effect))
        best = moves[size_rank == 0]
        found.append(moves[size_rank < TUNING.option_reach])
        found.append(pair_neighbours(crowding, toggles, best, np.ones(len(best.site)), larger))
        # What a partner sends may call for another size than the best one alone.
        changes.append(Shifts.of(moves[size_rank < _SIZES_IN_PAIRS], crowding, toggles))
        near.append(toggles.neighbour[:, :_NEAREST])
    giving = Shifts.joined([Shifts.of(closures, crowding, crowding.toggles), *changes])
    return [*found, pair_spans(crowding, giving, Shifts.joined(changes), np.hstack(near))]


def change_one_span(crowding: Crowding, toggles: Toggles, movable: Bools) -> Moves:
    """The moves that give one site another span.

    Args:
        crowding: The present layout.
        toggles: The effects of the levels that each site would add and drop.
        movable: By site and option: the options to try.
    """
    layout = crowding.layout
    site, option = np.nonzero(movable)
    effect = toggles.effect[site]
    option_metrics = crowding.problem.option_metrics
    effect[:, : metric.OPTION_METRIC_COUNT] += option_metrics[site, option]
    effect[:, : metric.OPTION_METRIC_COUNT] -= option_metrics[site, layout[site]]

    present = crowding.at(np.arange(len(layout)), layout, 0)
    neighbours = toggles.neighbour
    at_neighbours = crowding.at(neighbours, layout[neighbours], toggles.shift) - present[neighbours]
    effect[:, crowding.metrics] += at_neighbours.sum(axis=1)[site] - present[site]
    effect[:, crowding.metrics] += crowding.at(site, option, gained_by(crowding, toggles, site))
    return Moves.of_one_site(site, option, effect)


def pair_spans(crowding: Crowding, giving: Shifts, taking: Shifts, near: Ints) -> Moves:
    """Take levels from one school, and change the span of another nearby.

    That pairs two schools as lower and upper, or moves a level from one to the other.

    Args:
        crowding: The present layout.
        giving: Closures, and changes of span.
        taking: Changes of span.
        near: By site and rank: the sites that share students with it.
    """
    # A link is a move of `giving` with a site that it affects, or that is near its own.
    linked = np.hstack([giving.neighbour, near[giving.moves.site]])
    site_count = len(crowding.layout)
    links = np.unique(np.arange(len(linked))[:, None] * site_count + linked)
    link, second = matching_pairs(links % site_count, taking.moves.site)
    first = links[link] // site_count
    to_second = giving.to(first, taking.moves.site[second])
    to_first = taking.to(second, giving.moves.site[first])
    takes_over = giving.dropped[first] & taking.added[second] != 0
    is_exchange = np.minimum(to_first, to_second) > _LEAST_SHIFT
    is_kept = (takes_over | is_exchange) & (giving.moves.site[first] != taking.moves.site[second])
    first = first[is_kept]
    second = second[is_kept]
    to_first = to_first[is_kept]
    to_second = to_second[is_kept]
    takes_over = takes_over[is_kept]

    one = giving.moves[first]
    other = taking.moves[second]
    moves = combined(one, other, 1)
    moves.effect[:, _MENDED] -= (
        _SHARE_MENDED * takes_over[:, None] * np.maximum(one.effect[:, _MENDED], 0)
    )
    # A school that takes a level over gets many of its students, wherever they would have gone.
    to_second -= _SHARE_MENDED * takes_over * np.minimum(giving.gained[first], 0)
    together = crowding.interaction(one.site, one.option, to_first, giving.gained[first])
    together += crowding.interaction(other.site, other.option, to_second, taking.gained[second])
    moves.effect[:, crowding.metrics] += together
    return moves


def gained_by(crowding: Crowding, toggles: Toggles, site: Ints) -> Floats:
    """The students that each of some sites gains by a toggle, beyond its `Crowding.demand`.

    Args:
        crowding: The present layout.
        toggles: The effects of one kind of change at each site.
        site: The sites, in an array of any shape.
    """
    is_empty = crowding.layout[site] == 0
    return toggles.gained[site] - np.where(is_empty, crowding.demand[site], 0.0)
