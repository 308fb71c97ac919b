import itertools

import numpy as np
import pytest
import shapely

from schoolloc_gis.study.neighbours import find_adjacency

CELLS = list(itertools.product(range(3), range(3)))
SIDES = {
    (a, b)
    for (a, p), (b, q) in itertools.permutations(enumerate(CELLS), 2)
    if abs(p[0] - q[0]) + abs(p[1] - q[1]) == 1
}


def squares(inset=0.0):
    return [
        shapely.box(500 * x + inset, 500 * y + inset, 500 * x + 500 - inset, 500 * y + 500 - inset)
        for x, y in CELLS
    ]


def borders(shapes, zoned=None):
    shapes = np.array(shapes)
    zoned = np.full(len(shapes), -1) if zoned is None else np.array(zoned)
    xy = shapely.get_coordinates(shapely.centroid(shapes))
    found = find_adjacency(shapes, xy, zoned[:, None])
    return dict(
        zip(
            zip(found.area.tolist(), found.neighbour.tolist(), strict=True),
            found.metres,
            strict=True,
        )
    )


@pytest.mark.parametrize("inset", [0, 0.3, -0.3, 2, 12], ids=str)
def test_only_sides_count_in_spite_of_gaps_overlaps_and_streets(inset):
    found = borders(squares(inset))
    assert set(found) == SIDES
    assert list(found.values()) == pytest.approx([500] * len(found), abs=100 if inset else 1e-6)


def test_points_get_the_neighbours_of_the_land_around_them():
    assert set(borders(shapely.centroid(squares()))) == SIDES


def test_points_on_two_shores_are_joined_only_where_they_are_nearest():
    shore = shapely.get_coordinates(shapely.centroid(squares()))
    found = borders(shapely.points([*shore, *np.add(shore, (4_000, 0))]))
    assert sum(first < 9 <= second for first, second in found) == 1


def test_an_island_is_joined_to_the_nearest_zone_alone():
    found = borders([*squares(), shapely.box(3_000, 600, 3_200, 900)])
    assert set(found) - SIDES == {(7, 9), (9, 7)}
    assert found[7, 9] == 0


def test_a_rough_corner_counts_only_where_a_boundary_of_today_hangs_by_it():
    shapes = [
        shapely.box(0, 0, 503, 500),
        shapely.box(503, 0, 1_000, 500),
        shapely.box(0, 500, 500, 1_000),
        shapely.box(500, 500, 1_000, 1_000),
    ]
    assert (0, 3) not in borders(shapes)
    assert (0, 3) not in borders(shapes, [0, 0, 1, 0])
    assert (0, 3) in borders(shapes, [0, 1, 2, 0])
