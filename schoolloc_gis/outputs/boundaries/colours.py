"""A colour for each school, which it keeps in every plan and which its neighbours do not have."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Floats
from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.boundaries.levels import boundary_plans, list_levels
from schoolloc_gis.result import Result

_NEAR = 0.003  # of the study's width; boundaries this close look like neighbours
_CLEAR = 0.2  # a contrast that is plain to see, so that more is no better
_PASSES = 4
Pair = tuple[str, str]


def school_colours(result: Result) -> dict[str, str]:
    """By id: the colour of each school that has a boundary in any plan."""
    pairs = set[Pair]()
    schools_by_level = []
    today = []
    for level in list_levels(result):
        schools = set[str]()
        for name in boundary_plans(result):
            layer = level.boundaries(result, name)
            schools.update(layer["id"])
            pairs |= _neighbours(tuple(layer["id"]), tuple(layer.geometry))
            # A zone that changes school must change colour too.
            before, after = level.schools(result.layers[f"{name}_zones"])
            is_moved = (before != after) & (before != "") & (after != "")
            pairs |= set(zip(before[is_moved], after[is_moved], strict=True))
            if name == "baseline":
                today.append(layer)
        schools_by_level.append(frozenset(schools))
    return without_clashes(todays_colours(today), pairs, schools_by_level)


def todays_colours(levels: Sequence[pd.DataFrame]) -> dict[str, str]:
    """By id: the colours for today's map, given each level's boundaries with their `id`.

    Every run, and what if, starts from these, so that a school seldom changes its colour.
    """
    pairs = (_neighbours(tuple(layer["id"]), tuple(layer.geometry)) for layer in levels)
    schools = tuple(frozenset(layer["id"]) for layer in levels)
    return _coloured(frozenset().union(*pairs), schools, frozenset())


def without_clashes(
    colours: dict[str, str], pairs: set[Pair], levels: Sequence[frozenset[str]] = ()
) -> dict[str, str]:
    """Some colours, changed only where a school has none or shares a neighbour's.

    Args:
        colours: By id.
        pairs: Each two schools that must differ, and each school with itself.
        levels: The schools of each level.
    """
    return colours | _coloured(frozenset(pairs), tuple(levels), frozenset(colours.items()))


@lru_cache(64)  # every layer's style asks again
def _neighbours(ids: tuple[str, ...], shapes: tuple[shapely.Geometry, ...]) -> frozenset[Pair]:
    """Each two schools whose boundaries nearly touch, and each school with itself."""
    if not ids:
        return frozenset()
    near = _NEAR * np.ptp(shapely.total_bounds(shapes).reshape(2, 2), axis=0).max()
    simple = shapely.simplify(shapes, near / 4)
    first, second = shapely.STRtree(simple).query(simple, "dwithin", near)
    return frozenset((ids[one], ids[other]) for one, other in zip(first, second, strict=True))


@lru_cache(4)
def _coloured(
    pairs: frozenset[Pair], levels: tuple[frozenset[str], ...], start: frozenset[tuple[str, str]]
) -> dict[str, str]:
    """Each school in turn takes the colour least like its neighbours', and then the rarest.

    Where a level has so few schools that the colours go round, no two of them share one. A school
    keeps any colour that it has at the `start`, unless that breaks these rules.
    """
    small_levels = [own for own in levels if len(own) <= len(symbols.SCHOOL_COLOURS)]
    neighbours = defaultdict[str, set[str]](set)
    for one, other in pairs:
        neighbours[one] |= {other} - {one}
        neighbours[other] |= {one} - {other}
    likeness = np.maximum(1 - _contrasts() / _CLEAR, 0) ** 3
    first = {school: symbols.SCHOOL_COLOURS.index(colour) for school, colour in start}
    chosen = dict(first)
    uses = np.bincount(list(first.values()), minlength=len(likeness))
    for school in sorted(neighbours, key=lambda id_: (-len(neighbours[id_]), id_)) * _PASSES:
        rivals = neighbours[school].union(*(own for own in small_levels if school in own))
        taken = [chosen[other] for other in rivals - {school} if other in chosen]
        if school in first and chosen[school] not in taken:
            continue
        if school in chosen:
            uses[chosen[school]] -= 1
        around = sorted(chosen[other] for other in neighbours[school] if other in chosen)
        clash = likeness[:, around].sum(axis=1) + 10 * np.bincount(taken, minlength=len(uses))
        chosen[school] = int(np.lexsort((uses, clash.round(6)))[0])
        uses[chosen[school]] += 1
    return {school: symbols.SCHOOL_COLOURS[colour] for school, colour in chosen.items()}


def _contrasts() -> Floats:
    """By two colours: how far apart they are to a reader who cannot tell red from green."""
    channels = [list(bytes.fromhex(colour[1:])) for colour in symbols.SCHOOL_COLOURS]
    red, green, blue = np.array(channels).T / 255
    lightness = 0.3 * red + 0.6 * green + 0.1 * blue
    yellowness = (0.3 * red + 0.7 * green - blue) / 2
    return np.hypot(lightness[:, None] - lightness, yellowness[:, None] - yellowness)
