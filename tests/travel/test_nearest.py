"""The cap on each zone's sites, against the whole table of trips."""

from types import SimpleNamespace

import numpy as np
import pytest

from schoolloc_gis.study.levels import Levels
from schoolloc_gis.travel.nearest import NearestSites
from schoolloc_gis.travel.roads.routers import StraightRouter

ZONES = 60
SITES = 90
CAP = 9


@pytest.mark.parametrize("limit", [15, 60, 600])
@pytest.mark.parametrize("in_rings", [False, True])
def test_a_zone_keeps_its_nearest_of_each_level_and_its_zoned_school(limit, in_rings):
    random = np.random.default_rng(limit)
    xy = random.uniform(0, 10_000, (ZONES + SITES, 2))
    today = (np.arange(SITES) < 50).astype(int)
    span = np.where(today, random.choice([1, 1, 2, 3], SITES), 3)
    zoned = random.integers(-1, 50, (ZONES, 1))
    study = SimpleNamespace(
        sites=SimpleNamespace(today=today, span=span),
        levels=Levels(["a", "b"], np.ones(2, int), np.arange(2), np.arange(2)),
        zoned_by_level=zoned,
        settings=SimpleNamespace(modes={"walk": None}),
    )
    straight = StraightRouter(xy, 1, 6)
    router = SimpleNamespace(between=straight.between) if in_rings else straight
    finder = NearestSites(study, np.arange(ZONES), ZONES + np.arange(SITES), CAP)
    legs = finder.trips(router, limit)

    minutes = np.linalg.norm(xy[:ZONES, None] - xy[ZONES:], axis=2) / 100
    assert legs.values[:, 0] == pytest.approx(minutes[legs.start, legs.end])
    for zone, own in enumerate(minutes):
        order = np.argsort(own)
        expected = {site for site in zoned[zone] if site >= 0 and own[site] <= limit}
        farthest = 0
        for bit in (1, 2):
            schools = [site for site in order if today[site] and span[site] & bit][:CAP]
            kept = schools[:3] + [site for site in schools[3:] if own[site] <= limit]
            farthest = max(farthest, own[kept[-1]], limit * (len(kept) < CAP))
            expected |= set(kept)
        empty = [site for site in order if not today[site] and own[site] <= farthest][:CAP]
        expected |= set(empty[:8] + [site for site in empty[8:] if own[site] <= limit])
        assert sorted(legs.end[legs.start == zone]) == sorted(expected)
