"""A colour for each school, which it keeps in every plan and which its neighbours do not have."""

from collections import defaultdict
from functools import lru_cache

import numpy as np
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
    small_levels = []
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
        if len(schools) <= len(symbols.SCHOOL_COLOURS):
            small_levels.append(frozenset(schools))
    return _coloured(frozenset(pairs), tuple(small_levels))


@lru_cache(64)  # every layer's style asks again
def _neighbours(ids: tuple[str, ...], shapes: tuple[shapely.Geometry, ...]) -> frozenset[Pair]:
    """Each two schools whose boundaries nearly touch, and each school with itself."""
    if not ids:
        return frozenset()
    near = _NEAR * np.ptp(shapely.total_bounds(shapes).reshape(2, 2), axis=0).max()
    simple = shapely.simplify(shapes, near / 4)
    first, second = shapely.STRtree(simple).query(simple, "dwithin", near)
    return frozenset((ids[one], ids[other]) for one, other in zip(first, second, strict=True))


@lru_cache(2)
def _coloured(pairs: frozenset[Pair], small_levels: tuple[frozenset[str], ...]) -> dict[str, str]:
    """Each school in turn takes the colour least like its neighbours', and then the rarest.

    Where a level has so few schools that the colours go round, no two of them share one.
    """
    neighbours = defaultdict[str, set[str]](set)
    for one, other in pairs:
        neighbours[one] |= {other} - {one}
        neighbours[other] |= {one} - {other}
    likeness = np.maximum(1 - _contrasts() / _CLEAR, 0) ** 3
    uses = np.zeros(len(likeness))
    chosen: dict[str, int] = {}
    for school in sorted(neighbours, key=lambda id_: (-len(neighbours[id_]), id_)) * _PASSES:
        if school in chosen:
            uses[chosen[school]] -= 1
        around = sorted(chosen[other] for other in neighbours[school] if other in chosen)
        rivals = neighbours[school].union(*(own for own in small_levels if school in own))
        taken = [chosen[other] for other in rivals - {school} if other in chosen]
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
