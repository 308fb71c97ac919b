"""From a study's zones to the units of which boundaries are made."""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, run_starts, sum_by
from schoolloc_gis.search.problem.boundary_rules import BoundaryRules
from schoolloc_gis.search.problem.zoning import by_band
from schoolloc_gis.search.redrawing.model import Ground
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.planning_units import units_of


def tier_of_bands(rules: BoundaryRules) -> Ints:
    """By band: its tier. A tier ends wherever some school's span starts or ends."""
    spans = np.union1d(rules.study.sites.span, rules.span)
    is_offered = offers(spans[:, None], rules.study.levels.bands)
    return np.append(0, np.cumsum((is_offered[:, 1:] != is_offered[:, :-1]).any(axis=0)))


def build_ground(rules: BoundaryRules) -> tuple[Ground, Ints]:
    """The units, numbered tier by tier, and by zone its unit."""
    study = rules.study
    adjacency = units_of(study).adjacency
    band_tier = tier_of_bands(rules)
    first_bands = np.unique(band_tier, return_index=True)[1]
    blocks = by_band(study, rules.blocks())[first_bands]
    keys = np.arange(len(blocks))[:, None] * (blocks.max() + 1) + blocks
    # By tier and area.
    unit = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    count = unit.max() + 1
    tier = np.empty(count, np.int64)
    tier[unit] = np.arange(len(unit))[:, None]

    def added_up(by_area: Floats) -> Floats:
        return sum_by(unit.ravel(), np.tile(by_area, len(unit)), count)

    ends = unit[:, adjacency.area].ravel(), unit[:, adjacency.neighbour].ravel()
    first, second, metres = _merged(*ends, np.tile(adjacency.metres, len(unit)), count)
    is_inside = first == second
    perimeter = added_up(adjacency.perimeter) - sum_by(first[is_inside], metres[is_inside], count)
    first = first[~is_inside]
    second = second[~is_inside]
    metres = metres[~is_inside]

    moving_up = by_band(study, study.zones.students_inside)[first_bands[1:] - 1].ravel()
    lower = unit[:-1].ravel()
    upper = unit[1:].ravel()
    own, linked, students = _merged(
        np.append(lower, upper), np.append(upper, lower), np.tile(moving_up, 2), count
    )
    zone_unit = unit[band_tier].T.ravel()
    ground = Ground(
        tiers=len(unit),
        tier=tier,
        today=main_school(zone_unit, rules.today, study.zones.students_inside + 1e-3),
        square_metres=added_up(adjacency.square_metres),
        perimeter=perimeter,
        border_start=run_starts(first, count),
        neighbour=second,
        metres=metres,
        raggedness=4 * metres / np.sqrt(perimeter[first] * perimeter[second]),
        link_start=run_starts(own, count),
        linked=linked,
        link_students=students,
    )
    return ground, zone_unit


def main_school(zone_unit: Ints, zoned: Ints, students: Floats) -> Ints:
    """By unit: the school, or -1, that has most of its students. The arguments are by zone."""
    unit, school, students = _merged(zone_unit, zoned + 1, students, zoned.max() + 2)
    order = np.lexsort((students, unit))
    found = np.empty(zone_unit.max() + 1, np.int64)
    found[unit[order]] = school[order] - 1
    return found


def _merged(first: Ints, second: Ints, values: Floats, width: int) -> tuple[Ints, Ints, Floats]:
    """Each distinct pair of two arrays, sorted, with the sum of its values."""
    keys, key = np.unique(first * width + second, return_inverse=True)
    return keys // width, keys % width, sum_by(key, values, len(keys))
