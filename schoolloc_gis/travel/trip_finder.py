"""Finds each mode's trips between the zones and the sites.

With neither roads nor a timetable, a bus takes the straight line, after the wait and 8 minutes of
walking.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats, Ints, ranks_within
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.settings import defaults
from schoolloc_gis.study.settings.schema import Mode
from schoolloc_gis.travel.nearest import NEAREST_SCHOOLS, NEAREST_SITES, NearestSites
from schoolloc_gis.travel.roads import map_lines
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.routers import (
    KM,
    MINUTES,
    Router,
    StraightRouter,
    bus_router,
    road_router,
)
from schoolloc_gis.travel.roads.shortest_paths import Legs, joined
from schoolloc_gis.travel.roads.snapping import Snapped, snap
from schoolloc_gis.travel.terrain.checks import check_points
from schoolloc_gis.travel.terrain.model import Terrain
from schoolloc_gis.travel.terrain.router import TERRAIN_MODES, TerrainRouter
from schoolloc_gis.travel.transit.journeys import BOARDINGS, WALKED_KM, transit_legs
from schoolloc_gis.travel.transit.timetable import Timetable

MEASURES = ["minutes", "km", "ridden_km", "boardings", "fare"]
_ALL_PAIRS_UP_TO = 250_000
_STRAIGHT_WALK_TO_BUS = 8.0  # minutes, at both ends together
_REMOTE_ZONES_AT_ONCE = 500
_FIRST_ZONES = 50
_PAIRS_AT_ONCE = 2_000_000
_LOST_METRES = 5_000


@dataclass(frozen=True)
class Network:
    """What students travel on, and from where.

    Attributes:
        roads: The roads, if any.
        timetable: The timetable, if any.
        origins: Where each zone's trips start.
        spread_km: From there to its typical home.
        speeds: By mode: from `way_speeds`.
        terrain: The ground to walk and cycle across, if any.
    """

    roads: Roads | None
    timetable: Timetable | None
    origins: Floats
    spread_km: Floats
    speeds: dict[str, Floats]
    terrain: Terrain | None = None


def routed_modes(study: Study) -> dict[str, Mode]:
    """The study's modes, and walking even if it lacks that: a bus trip starts with a walk."""
    return {"walk": Mode(**defaults.ANY_MODE | defaults.MODES["walk"]), **study.settings.modes}


class TripFinder:
    """Finds trips among one list of points: the zones' origins, the sites, and then any stops."""

    def __init__(self, study: Study, network: Network, findings: Findings) -> None:
        """List the points. Each mode is joined to its roads only when it is first needed.

        Args:
            study: Has the zones, sites and modes.
            network: From `network_of`.
            findings: Receives any warning, and what is assumed.
        """
        self.study = study
        self.findings = findings
        self.modes = routed_modes(study)
        self.roads = network.roads
        self.terrain = network.terrain
        self.timetable = network.timetable
        self.speeds = network.speeds
        self.travel = study.settings.travel
        home = study.sites.home_zone
        timetable = network.timetable
        origins = network.origins
        self.spread_km = network.spread_km
        sites = np.where((home >= 0)[:, None], origins[home], study.sites.xy)
        self.xy = np.vstack([origins, sites, *([timetable.stop_xy] if timetable else [])])
        self.zones, self.sites, self.stops = np.split(
            np.arange(len(self.xy)), np.cumsum([len(origins), len(sites)])
        )
        self._snapped: dict[str, tuple[Snapped, Floats]] = {}
        self._across: dict[str, TerrainRouter] = {}
        self.diagnostics: list[pd.DataFrame] = []

    def trips(self, name: str, limit: float, cap: int | None = None) -> pd.DataFrame:
        """A mode's trips from all zones to all sites, as in `Routes`.

        Args:
            name: The mode's name.
            limit: The longest trip that is needed, in minutes. Longer ones may be given too, so
                that a remote zone still reaches its nearest sites.
            cap: How many schools each zone keeps, from `site_cap`. None keeps all.
        """
        nearest = NearestSites(self.study, self.zones, self.sites, cap) if cap else None
        if name == "public" and self.timetable:
            legs = self._by_timetable(self.timetable, limit)
            return self._as_trips(name, nearest.among(legs) if nearest else legs)
        find = nearest.trips if nearest else self._within_horizon
        return self._as_trips(name, find(self._router(name), limit))

    def trips_between(self, name: str, zones: Ints, sites: Ints, limit: float) -> pd.DataFrame:
        """A mode's trips from some zones to some sites, as in `Routes`.

        Args:
            name: The mode's name.
            zones: Their positions in the study.
            sites: Their positions in the study.
            limit: The longest trip, in minutes, even for a remote zone.
        """
        if name == "public" and self.timetable:
            legs = self._by_timetable(self.timetable, limit)
            legs = legs.rows(np.isin(legs.start, zones) & np.isin(legs.end, sites))
            return self._as_trips(name, legs)
        router = self._router(name)
        parts = [Legs(zones[:0], sites[:0], np.zeros((0, BOARDINGS)))]
        first = 0
        at_once = _FIRST_ZONES
        pairs = 0
        while first < len(zones) and len(sites):
            some = zones[first : first + at_once]
            legs = router.between(self.zones[some], self.sites[sites], limit)
            parts.append(Legs(some[legs.start], sites[legs.end], legs.values))
            pairs += len(legs.start)
            remedy = Message("Lower [cover] minutes, or use larger zones or fewer candidate sites.")
            check_limit("pairs within reach", pairs, Message("The study"), remedy)
            first += at_once
            # Blocks grow only as far as the pairs found so far show to be safe.
            at_once = min(2 * at_once, max(_PAIRS_AT_ONCE * at_once // (len(legs.start) + 1), 1))
        return self._as_trips(name, joined(parts))

    def _as_trips(self, name: str, legs: Legs) -> pd.DataFrame:
        mode = self.modes[name]
        if legs.values.shape[1] < len(MEASURES):
            values = np.zeros((len(legs.start), len(MEASURES)), order="F")
            values[:, :BOARDINGS] = legs.values
            values[:, BOARDINGS] = 1
            legs = Legs(legs.start, legs.end, values)
        is_home = self.study.sites.home_zone[legs.end] == legs.start
        if name == "public":
            legs = legs.rows(~is_home)
        else:
            # Homes are spread out, so even a school at a zone's origin is some way from most.
            km = self.spread_km[legs.start] * self.travel.detour
            is_short = is_home | (legs.values[:, KM] < km)
            km = km[is_short]
            minutes = 60 * km / (mode.speed_kph or 1)
            if name in self._across:
                on_own_ground = km * self._across[name].points.pace[legs.start[is_short]]
                minutes = np.maximum(on_own_ground, legs.values[is_short, MINUTES])
            legs.values[is_short, :BOARDINGS] = np.column_stack([minutes, km, km])
        legs.values[:, MINUTES] += mode.extra_minutes or 0
        number = np.int8(list(self.study.settings.modes).index(name))
        return pd.DataFrame(legs.values, columns=MEASURES, copy=False).assign(
            zone=legs.start, site=legs.end, mode=number
        )

    def _by_timetable(self, timetable: Timetable, limit: float) -> Legs:
        legs = transit_legs(
            timetable, self._walker, self.zones, self.sites, self.stops, self.travel.transit, limit
        )
        if not len(legs.start):
            raise InputError(
                Message(
                    "{files}: no zone can reach any site by it. Check that it covers the study "
                    "area, or raise [travel.transit] max_walk_minutes.",
                    files=listing(self.travel.gtfs),
                )
            )
        # Nobody walks farther to catch a bus than it is to the school.
        direct = np.linalg.norm(
            self.xy[self.zones[legs.start]] - self.xy[self.sites[legs.end]], axis=1
        )
        legs = legs.rows(legs.values[:, WALKED_KM] < self.travel.detour * direct / 1000)
        return Legs(legs.start, legs.end, np.ascontiguousarray(legs.values[:, : len(MEASURES)]))

    def _within_horizon(self, router: Router, limit: float) -> Legs:
        """All trips within the limit, and a remote zone's nearest sites however far they are."""
        if len(self.zones) * len(self.sites) <= _ALL_PAIRS_UP_TO:
            return router.between(self.zones, self.sites, np.inf)
        legs = router.between(self.zones, self.sites, limit)
        is_school = self.study.sites.today > 0

        def lack_sites(found: Legs, zones: int) -> Bools:
            sites = np.bincount(found.start, minlength=zones)
            schools = np.bincount(found.start[is_school[found.end]], minlength=zones)
            return (sites < NEAREST_SITES) | (schools < min(NEAREST_SCHOOLS, is_school.sum()))

        parts = [legs]
        remote = np.flatnonzero(lack_sites(legs, len(self.zones)))
        # Most remote zones need only a little more reach, which is far quicker than no limit.
        for reach in (3 * limit, np.inf):
            still_remote = [remote[:0]]
            for first in range(0, len(remote), _REMOTE_ZONES_AT_ONCE):
                some = remote[first : first + _REMOTE_ZONES_AT_ONCE]
                far = router.between(self.zones[some], self.sites, reach)
                is_left = lack_sites(far, len(some)) & np.isfinite(reach)
                still_remote.append(some[is_left])
                minutes = far.values[:, MINUTES]
                at_school = is_school[far.end]
                keep = ranks_within(far.start, minutes) < NEAREST_SITES
                keep[at_school] |= (
                    ranks_within(far.start[at_school], minutes[at_school]) < NEAREST_SCHOOLS
                )
                keep &= ~is_left[far.start]
                far = Legs(some[far.start].astype(np.int32), far.end, far.values)
                known = legs.rows(np.isin(legs.start, some))
                new, old = (
                    each.start.astype(np.int64) * len(self.sites) + each.end
                    for each in (far, known)
                )
                parts.append(far.rows(keep & ~np.isin(new, old)))
            remote = np.concatenate(still_remote)
        return joined(parts)

    def _router(self, name: str) -> Router:
        kph = self.modes[name].speed_kph or 1
        wait = self.travel.transit.wait_minutes
        if name == "walk":
            return self._walker
        if self.terrain and name in TERRAIN_MODES:
            return self._terrain_router(self.terrain, name)
        if self.roads is None:
            if self.terrain:
                self.findings.warn(
                    "straight_drives",
                    "There are no roads, so trips by {mode} are straight lines times {detour:g}, "
                    "which ignore the terrain and its barriers.",
                    mode=name,
                    detour=self.travel.detour,
                )
            delay = wait + _STRAIGHT_WALK_TO_BUS if name == "public" else 0.0
            return StraightRouter(self.xy, self.travel.detour, kph, delay)
        if name != "public":
            return road_router(*self._joined(self.roads, name), name, kph)
        self.findings.assume(
            "bus_model",
            "With no timetable, buses run on all main roads, after a wait of {minutes:g} minutes.",
            minutes=wait,
        )
        speeds = self.speeds[name]
        if not speeds.any():
            self.findings.warn(
                "no_bus_roads",
                "No road is of a class that has buses; open some in [modes.public] speeds.",
            )
        on_foot, walk_speeds = self._joined(self.roads, "walk")
        return bus_router(
            on_foot, self.roads, walk_speeds, speeds, self.modes["walk"].speed_kph or 1, wait
        )

    @cached_property
    def _walker(self) -> Router:
        kph = self.modes["walk"].speed_kph or 1
        if self.terrain:
            return self._terrain_router(self.terrain, "walk")
        if self.roads is None:
            return StraightRouter(self.xy, self.travel.detour, kph)
        return road_router(*self._joined(self.roads, "walk"), "walk", kph)

    def _terrain_router(self, terrain: Terrain, name: str) -> TerrainRouter:
        if name not in self._across:
            speeds = self.speeds.get(name)
            router = TerrainRouter(terrain, self.xy, name, self.modes, self.roads, speeds)
            self.diagnostics.append(check_points(router, terrain, self.study, name, self.findings))
            self._across[name] = router
        return self._across[name]

    def _joined(self, roads: Roads, name: str) -> tuple[Snapped, Floats]:
        """The points on a mode's roads, and its speeds."""
        if name not in self._snapped:
            speeds = self._speeds(roads, name)
            self._snapped[name] = self._snap(roads, speeds, name), speeds
        return self._snapped[name]

    def _speeds(self, roads: Roads, name: str) -> Floats:
        speeds = self.speeds[name]
        if not speeds[roads.way].any():
            raise InputError(
                Message(
                    "No road is open to the mode '{name}'. Check the roads' classes, open some "
                    "with [modes.{name}] speeds, or list the other modes under [modes].",
                    name=name,
                )
            )
        return speeds

    def _snap(self, roads: Roads, speeds: Floats, name: str) -> Snapped:
        zones = self.study.zones
        sites = self.study.sites
        points = np.arange(len(self.xy))
        snapped = snap(
            roads, speeds, self.xy, np.isin(points, self.zones), np.isin(points, self.sites)
        )
        features = ["zone"] * len(zones.ids) + ["site"] * len(sites.ids)
        found = map_lines.diagnose(snapped, name, self.xy, features, zones.ids + sites.ids)
        self.diagnostics.append(found)
        own = found.iloc[: len(features)][
            np.append(np.ones(len(zones.ids), bool), sites.home_zone < 0)
        ]
        if (typical := own["metres"].median()) > _LOST_METRES:
            raise InputError(
                Message(
                    "Most zones and sites are far from any road (typically {km:,.0f} km). Check "
                    "that the roads cover the study area, and the CRS of each layer.",
                    km=typical / 1000,
                )
            )
        far = own[own["metres"] > map_lines.FAR_METRES].sort_values("metres", ascending=False)
        is_told = any(note.key == "far_from_road" for note in self.findings.warnings)
        if len(far) and not is_told:
            self.findings.warn(
                "far_from_road",
                "These lie far from a road, and reach it in a straight line: {ids}.",
                ids=listing(f"{row.id} ({row.metres / 1000:.1f} km)" for row in far.itertuples()),
            )
        if len(cut_off := own[own["kind"] == "cut off"]):
            self.findings.warn(
                "cut_off_from_roads",
                "By {mode}, these are cut off from the main network: {ids}.",
                mode=name,
                ids=listing(cut_off["id"]),
            )
        return snapped
