"""Adding a site to a study that is in memory, without routing or fitting the rest again."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from schoolloc_gis.calibration.rolls import holds_rolls, with_local_constants
from schoolloc_gis.findings import Findings
from schoolloc_gis.pipeline.prepare import Prepared
from schoolloc_gis.search.cases import solve_today
from schoolloc_gis.study.affinity import with_affinity
from schoolloc_gis.study.level_zones import trips_by_level
from schoolloc_gis.study.sites import Points, with_points
from schoolloc_gis.study.travel_table import TravelMatrix
from schoolloc_gis.travel.build import priced
from schoolloc_gis.travel.roads.road_sources import locate_roads
from schoolloc_gis.travel.routing import network_of, route_last_sites
from schoolloc_gis.travel.terrain.terrain_sources import locate_terrain
from schoolloc_gis.travel.trip_finder import Network


class SiteAdder:
    """Reads the roads in the background, so that they are there when the first site is added."""

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared
        pool = ThreadPoolExecutor(1)
        # With a ready travel table, `with_points` refuses before the network is needed.
        self._network = pool.submit(self._read)
        pool.shutdown(wait=False)

    def with_sites(self, prepared: Prepared, points: Points) -> Prepared:
        """A prepared study with more sites."""
        study = with_points(prepared.study, points)
        by_area = replace(study, zones=study.areas, unsplit=None)
        routes = route_last_sites(by_area, len(points), self._network.result())
        parts = (prepared.matrix.by_area or prepared.matrix, priced(routes, study.settings))
        zone, site, mode, minutes, cost, km = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("zone", "site", "mode", "minutes", "cost", "km")
        )
        matrix = TravelMatrix(zone, site, mode, minutes, cost, km)
        matrix = matrix.rows(np.argsort(matrix.zone, kind="stable"))
        if study.unsplit is not None:
            matrix = trips_by_level(study, matrix, study.sites.span)
        matrix = with_affinity(study, matrix)
        today = solve_today(study, matrix)
        today = with_local_constants(today) if holds_rolls(study) else today
        travel = replace(prepared.travel, study=today.study, matrix=matrix)
        return replace(prepared, travel=travel, market=today.market)

    def _read(self) -> Network:
        study = self._prepared.study
        study = replace(study, zones=study.areas, unsplit=None)
        files = replace(self._prepared.files, findings=Findings())
        read = locate_roads(study, files)
        roads = read() if read else None
        feeds = [files.locate(each, "gtfs") for each in study.settings.travel.gtfs]
        read_terrain = locate_terrain(study, files)
        terrain = read_terrain() if read_terrain else None
        return network_of(study, roads, feeds, files.findings, terrain)
