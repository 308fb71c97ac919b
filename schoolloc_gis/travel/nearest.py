"""In a very large study, each zone keeps its trips to only its nearest sites.

The trips are found in blocks of zones, and in widening rings, so that the rest are never held.
"""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, least_by, ranks_within
from schoolloc_gis.messages import Message
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.reach import reach_scenarios
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.travel.roads.routers import MINUTES, Router, StraightRouter
from schoolloc_gis.travel.roads.shortest_paths import Legs, joined

NEAREST_SCHOOLS = 3
"""A zone keeps so many schools however far they are."""
NEAREST_SITES = 8
"""A zone keeps so many sites of any kind however far they are."""
_UNCAPPED_PAIRS = 30_000_000
# Far schools hardly matter to a study of reach or of boundaries, so it is capped sooner.
_UNCAPPED_NEAR_PAIRS = 5_000_000
_CAPPED_PAIRS = 1_200_000
_CAP_RANGE = (10, 40)
_RINGS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16, np.inf)  # times the limit
_ZONES_AT_ONCE = 4_000
_PAIRS_AT_ONCE = 4_000_000


def site_cap(study: Study) -> int | None:
    """How many schools each zone keeps, and how many empty sites. None is all."""
    zones = len(study.zones.ids)
    sites = len(study.sites.ids)
    cap = study.settings.travel.nearest_sites
    redraws = any(scenario.redraw for scenario in study.settings.scenarios.values())
    is_about_near = redraws or reach_scenarios(study.settings)
    if cap is None and zones * sites > (_UNCAPPED_NEAR_PAIRS if is_about_near else _UNCAPPED_PAIRS):
        cap = int(np.clip(_CAPPED_PAIRS // zones, *_CAP_RANGE))
    return cap if cap is not None and cap < sites else None


@dataclass(frozen=True)
class NearestSites:
    """Finds the trips that a capped study keeps.

    Attributes:
        study: The study.
        zones: The zones' positions among the routers' points.
        sites: The sites' positions.
        cap: From `site_cap`.
    """

    study: Study
    zones: Ints
    sites: Ints
    cap: int

    def trips(self, router: Router, limit: float) -> Legs:
        """The trips to each zone's nearest schools of every level, and to its zoned schools.

        It also keeps its nearest empty sites, unless they are farther than all those schools.
        """
        anywhere = np.full(len(self.zones), np.inf)
        farthest = np.zeros(len(self.zones))
        parts = []
        kinds = self._kinds_of_school()
        for is_kind in kinds:
            legs = self._nearest(router, is_kind, limit, NEAREST_SCHOOLS, anywhere)
            last = -least_by(legs.start, -legs.values[:, MINUTES], len(self.zones))
            is_full = np.bincount(legs.start, minlength=len(self.zones)) >= self.cap
            last = np.where(is_full, last, np.maximum(np.abs(last), limit))
            farthest = np.maximum(farthest, last)
            parts.append(legs)
        if (is_empty := self.study.sites.today == 0).any():
            within = farthest if parts else anywhere
            parts.append(self._nearest(router, is_empty, limit, NEAREST_SITES, within))
        legs = joined(parts)
        if len(kinds) > 1:  # a school of several levels has been found once for each
            legs = legs.rows(np.unique(self._pair(legs.start, legs.end), return_index=True)[1])
        return joined([legs, *self._to_zoned_schools(router, limit, legs)])

    def among(self, legs: Legs) -> Legs:
        """Of some trips that are found already, those to the nearest sites and zoned schools."""
        keep = np.isin(self._pair(legs.start, legs.end), self._zoned_pairs())
        for is_kind in (*self._kinds_of_school(), self.study.sites.today == 0):
            own = is_kind[legs.end]
            keep[own] |= ranks_within(legs.start[own], legs.values[own, MINUTES]) < self.cap
        return legs.rows(keep)

    def _kinds_of_school(self) -> list[Bools]:
        """For each band of levels, by site: whether a school there offers it today."""
        sites = self.study.sites
        bands = self.study.levels.merged_for(sites.span).bands
        kinds = [(sites.today > 0) & offers(sites.span, band) for band in bands]
        return [is_kind for is_kind in kinds if is_kind.any()]

    def _nearest(
        self, router: Router, is_kind: Bools, limit: float, fewest: int, within: Floats
    ) -> Legs:
        """Up to `cap` sites of a kind within the limit, or else `fewest`. None is past `within`."""
        ends = np.flatnonzero(is_kind).astype(np.int32)
        left = np.arange(len(self.zones), dtype=np.int32)
        parts = []
        rows = 0
        for ring in (np.inf,) if isinstance(router, StraightRouter) else _RINGS:
            wanted = min(self.cap if ring < 1 else fewest, self.cap, len(ends))
            at_once = _ZONES_AT_ONCE
            if ring >= 1:
                at_once = max(_PAIRS_AT_ONCE // self._most_found(router, ends), 1)
            unfinished = [left[:0]]
            for first in range(0, len(left), at_once):
                some = left[first : first + at_once]
                legs, ranks = self._ranked(router, some, ends, ring * limit)
                is_done = np.bincount(legs.start, minlength=len(some)) >= wanted
                is_done |= within[some] <= ring * limit
                minutes = legs.values[:, MINUTES]
                keep = (ranks < self.cap) & ((minutes <= limit) | (ranks < fewest))
                legs = legs.rows(keep & is_done[legs.start] & (minutes <= within[some][legs.start]))
                parts.append(Legs(some[legs.start], ends[legs.end], legs.values))
                unfinished.append(some[~is_done])
                rows += len(legs.start) * len(self.study.settings.modes)
                check_limit(
                    "travel rows",
                    rows,
                    Message("The study"),
                    Message("Lower [travel] nearest_sites."),
                )
            left = np.concatenate(unfinished)
        return joined(parts)

    def _most_found(self, router: Router, ends: Ints) -> int:
        return min(self.cap, len(ends)) if isinstance(router, StraightRouter) else len(ends)

    def _ranked(self, router: Router, zones: Ints, ends: Ints, limit: float) -> tuple[Legs, Ints]:
        """Some zones' trips, and the rank of each among its zone's."""
        if isinstance(router, StraightRouter):
            count = self._most_found(router, ends)
            legs = router.to_nearest(self.zones[zones], self.sites[ends], count)
            return legs, np.arange(len(legs.start)) % count
        legs = router.between(self.zones[zones], self.sites[ends], limit)
        return legs, ranks_within(legs.start, legs.values[:, MINUTES])

    def _to_zoned_schools(self, router: Router, limit: float, found: Legs) -> list[Legs]:
        zoned = self._zoned_pairs()
        if not len(zoned):
            return []
        missing = zoned[~np.isin(zoned, self._pair(found.start, found.end))]
        zone, site = np.divmod(missing, len(self.sites))
        parts = []
        for school in np.unique(site):
            own = zone[site == school].astype(np.int32)
            legs = router.between(self.zones[own], self.sites[[school]], limit)
            parts.append(Legs(own[legs.start], np.full_like(legs.end, school), legs.values))
        return parts

    def _zoned_pairs(self) -> Ints:
        zoned = self.study.zoned_by_level
        if zoned is None:
            return np.zeros(0, np.int64)
        zone, level = np.nonzero(zoned >= 0)
        return np.unique(self._pair(zone, zoned[zone, level]))

    def _pair(self, zone: Ints, site: Ints) -> Ints:
        return zone.astype(np.int64) * len(self.sites) + site
