"""From a study to its travel matrix: routes, cached, and then priced."""

from dataclasses import replace

import numpy as np
import pandas as pd

from schoolloc_gis.findings import Findings
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.travel_table import TravelMatrix
from schoolloc_gis.travel.cache import load_routes, routes_key, save_routes
from schoolloc_gis.travel.model import Travel
from schoolloc_gis.travel.roads import osm
from schoolloc_gis.travel.roads.road_sources import locate_places, locate_roads
from schoolloc_gis.travel.routing import route_study
from schoolloc_gis.travel.terrain.terrain_sources import locate_terrain


def build_travel(study: Study, files: Files, progress: Progress) -> Travel:
    """Route a study, unless the same routes are in the cache."""
    travel = study.settings.travel
    findings = files.findings
    own = replace(files, findings=Findings(), hashes={})
    read_roads = locate_roads(study, own)
    read_terrain = locate_terrain(study, own)
    feeds = [own.locate(path, "[travel] gtfs") for path in travel.gtfs]
    files.hashes.update(own.hashes)
    if not (read_roads or read_terrain):
        findings.warn(
            "straight_lines",
            "There are no roads, so trips are straight lines times {detour:g}. Times are rough.",
            detour=travel.detour,
        )
    key = routes_key(study, list(own.hashes.values()))
    if not (cached := load_routes(key)):
        progress("Reading roads" if read_roads else "Routing", 0)
        roads = read_roads() if read_roads else None
        terrain = read_terrain() if read_terrain else None
        routes = route_study(study, roads, feeds, own.findings, progress, terrain)
        routes = replace(routes, places=locate_places(study, own))
        if roads or terrain or feeds:  # straight lines are quicker to draw again than to store
            save_routes(key, routes, own.findings)
    routes, noted = cached or (routes, own.findings)
    findings.warnings += noted.warnings
    findings.assumptions += noted.assumptions
    origins, site_xy = np.split(routes.points.to_numpy(), [len(study.zones.ids)])
    study = replace(
        study, zones=replace(study.zones, xy=origins), sites=replace(study.sites, xy=site_xy)
    )
    source = "terrain" if read_terrain else "roads" if read_roads else "straight lines"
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
