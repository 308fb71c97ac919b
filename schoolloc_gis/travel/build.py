"""From a study to its travel matrix: routes, cached, and then priced."""

from copy import deepcopy
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Ints
from schoolloc_gis.findings import Findings
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.reach import cover_of, level_minutes, modes_within
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.travel_table import TravelMatrix
from schoolloc_gis.travel.cache import load_routes, routes_key, save_routes
from schoolloc_gis.travel.model import Travel
from schoolloc_gis.travel.roads import osm
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.road_sources import locate_places, locate_roads
from schoolloc_gis.travel.routing import network_of, route_study
from schoolloc_gis.travel.terrain.model import Terrain
from schoolloc_gis.travel.terrain.terrain_sources import locate_terrain
from schoolloc_gis.travel.trip_finder import TripFinder


class Ground:
    """A study's roads, terrain and timetables. Each is read once, when it is first needed."""

    def __init__(self, study: Study, files: Files, progress: Progress) -> None:
        self.study = study
        self.files = replace(files, findings=Findings(), hashes={})
        self.read_roads = locate_roads(study, self.files, progress)
        self.read_terrain = locate_terrain(study, self.files)
        self.feeds = [
            self.files.locate(path, "[travel] gtfs") for path in study.settings.travel.gtfs
        ]
        files.hashes.update(self.files.hashes)

    @cached_property
    def roads(self) -> Roads | None:
        """The roads, if any."""
        return self.read_roads() if self.read_roads else None

    @cached_property
    def terrain(self) -> Terrain | None:
        """The terrain, if any."""
        return self.read_terrain() if self.read_terrain else None


def build_travel(
    study: Study, files: Files, progress: Progress, ground: Ground | None = None
) -> Travel:
    """Route and price a study's trips. Routes that are in the cache are not found again.

    Args:
        study: Has the zones, sites and modes.
        files: Opens the study's files, and collects what is found in them.
        progress: Is told how far the work is.
        ground: The roads and terrain, if they were read already for this study with more sites.
    """
    travel = study.settings.travel
    findings = files.findings
    ground = ground or Ground(study, files, progress)
    read_roads = ground.read_roads
    read_terrain = ground.read_terrain
    if not (read_roads or read_terrain):
        findings.warn(
            "straight_lines",
            "There are no roads, so trips are straight lines times {detour:g}. Times are rough.",
            detour=travel.detour,
        )
    hashes = list(ground.files.hashes.values())
    # Straight lines are quicker to draw again than to store.
    key = routes_key(study, hashes) if read_roads or read_terrain or ground.feeds else None
    cached = load_routes(key) if key else None
    if cached is None:
        progress("Reading roads" if read_roads else "Routing", 0)
        roads = ground.roads
        terrain = ground.terrain
        own = replace(ground.files, findings=deepcopy(ground.files.findings), hashes={})
        routes = route_study(study, roads, ground.feeds, own.findings, progress, terrain)
        cached = replace(routes, places=locate_places(study, own)), own.findings
        if key:
            save_routes(key, *cached)
    routes, noted = cached
    findings.warnings += noted.warnings
    findings.assumptions += noted.assumptions
    origins, site_xy = np.split(routes.points.to_numpy(), [len(study.zones.ids)])
    study = replace(
        study, zones=replace(study.zones, xy=origins), sites=replace(study.sites, xy=site_xy)
    )
    if read_terrain:
        source = "terrain"
    elif read_roads:
        source = "roads"
    else:
        source = "straight lines"
    is_osm = bool(
        travel.roads
        and (travel.roads.download or str(travel.roads.path).lower().endswith(osm.SUFFIXES))
    )
    return Travel(
        study,
        priced(routes.trips, study.settings),
        source,
        is_osm,
        routes.roads,
        routes.diagnostics,
        routes.places,
    )


def trips_within_cover(ground: Ground, zones: Ints, sites: Ints) -> TravelMatrix:
    """The trips between some zones and sites by the mode of `[cover]`, up to its longest limit.

    Args:
        ground: The study, with its roads and terrain.
        zones: The positions of the zones to start from.
        sites: The positions of the sites to go to.
    """
    study = ground.study
    network = network_of(study, ground.roads, ground.feeds, Findings(), ground.terrain)
    finder = TripFinder(study, network, Findings())
    limit = level_minutes(study).max()
    modes = modes_within(study.settings, cover_of(study.settings))
    trips = [finder.trips_between(name, zones, sites, limit) for name in modes]
    return priced(pd.concat(trips, ignore_index=True), study.settings)


def priced(trips: pd.DataFrame, settings: Settings) -> TravelMatrix:
    """Add each trip's yearly cost: fixed, plus two trips on every school day."""
    zone, site, mode = (trips[name].to_numpy(np.int64) for name in ("zone", "site", "mode"))
    prices = [(m.cost_per_year, m.cost_per_trip, m.cost_per_km) for m in settings.modes.values()]
    per_year, per_trip, per_km = np.array(prices, float).T
    one_way = (
        trips["fare"] + per_trip[mode] * trips["boardings"] + per_km[mode] * trips["ridden_km"]
    )
    cost = per_year[mode] + 2 * settings.travel.school_days * one_way.to_numpy()
    order = np.argsort(
        (zone * (site.max(initial=0) + 1) + site) * len(prices) + mode, kind="stable"
    )
    columns = (zone, site, mode, trips["minutes"].to_numpy(), cost, trips["km"].to_numpy())
    return TravelMatrix(*map_in_threads(lambda column: column[order], columns))
