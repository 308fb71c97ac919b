"""Routes every mode from the zones to the sites. Knows nothing of prices, so it can be cached."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from schoolloc_gis.findings import Findings
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.reach import level_minutes, modes_within, reach_scenarios
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.settings.schema import Reach
from schoolloc_gis.travel.nearest import site_cap
from schoolloc_gis.travel.origins import place_origins
from schoolloc_gis.travel.roads import map_lines
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.profiles import way_speeds
from schoolloc_gis.travel.terrain.model import Terrain
from schoolloc_gis.travel.transit.timetable import Timetable, read_timetable
from schoolloc_gis.travel.trip_finder import Network, TripFinder, routed_modes


@dataclass(frozen=True)
class Routes:
    """What routing finds.

    Attributes:
        trips: `zone`, `site` and `mode` as positions, and the `MEASURES` of each trip.
        points: The x and y of the zones' origins and then of the sites.
        roads: Background roads for maps.
        diagnostics: See `map_lines.diagnose`.
        places: The names of towns and villages, for maps.
    """

    trips: pd.DataFrame
    points: pd.DataFrame
    roads: pd.DataFrame
    diagnostics: pd.DataFrame
    places: pd.DataFrame = field(default_factory=pd.DataFrame)


def routing_limits(study: Study) -> dict[str, float]:
    """The longest trip to route by each mode: well past its limit, and past any rule's."""
    settings = study.settings
    cover = settings.cover
    counted = modes_within(settings, cover) if cover and reach_scenarios(settings) else []
    reaches = [
        cover,
        *(Reach(minutes=level_minutes(study).max(), mode=name) for name in counted),
        *(scenario.school_within for scenario in settings.scenarios.values()),
    ]
    return {
        name: max(
            [
                settings.travel.horizon * (mode.max_minutes or 0),
                *(r.minutes for r in reaches if r and r.mode == name),
            ]
        )
        for name, mode in settings.modes.items()
    }


def route_study(
    study: Study,
    roads: Roads | None,
    feeds: list[Path],
    findings: Findings,
    progress: Progress,
    terrain: Terrain | None = None,
) -> Routes:
    """Find the trips from the zones to the sites by every mode.

    Args:
        study: Has the zones, sites and modes.
        roads: The road network, if any. With no terrain either, trips are straight lines.
        feeds: GTFS timetables, as zip files or folders.
        findings: Receives any warning, and what is assumed.
        progress: Is told how far the work is.
        terrain: The ground that walkers and cyclists cross, if any.
    """
    settings = study.settings
    limits = routing_limits(study)
    job = TripFinder(study, network_of(study, roads, feeds, findings, terrain), findings)
    if cap := site_cap(study):
        findings.warn(
            "nearest_sites",
            "To save memory, each zone chooses among only its {count} nearest schools of each "
            "level, as many empty sites, and any zoned school. [travel] nearest_sites sets this.",
            count=cap,
        )
    trips = []
    for number, name in enumerate(settings.modes):
        progress("Routing", number / len(settings.modes))
        trips.append(job.trips(name, limits[name], cap))
        remedy = Message("Lower max_minutes or [travel] horizon, or use fewer candidate sites.")
        check_limit("travel rows", sum(map(len, trips)), Message("The travel table"), remedy)
    return Routes(
        pd.concat(trips, ignore_index=True),
        pd.DataFrame(job.xy[: len(job.zones) + len(job.sites)], columns=["x", "y"]),
        map_lines.background_roads(roads) if roads else pd.DataFrame(columns=["rank", "geometry"]),
        pd.concat(job.diagnostics, ignore_index=True)
        if job.diagnostics
        else pd.DataFrame(columns=map_lines.DIAGNOSTIC_COLUMNS),
    )


def route_last_sites(study: Study, count: int, network: Network) -> pd.DataFrame:
    """The trips to the sites that were last added to a study, as in `Routes`.

    Args:
        study: The study with those sites after its own.
        count: How many were added.
        network: From `network_of`.
    """
    own = {
        name: getattr(study.sites, name)[-count:] for name in ("ids", "xy", "home_zone", "today")
    }
    job = TripFinder(replace(study, sites=replace(study.sites, **own)), network, Findings())
    modes = list(routing_limits(study).items())
    # Walking and public transport share their roads, so one thread does both.
    shared = [mode for mode in modes if mode[0] in ("walk", "public")]
    tasks = [shared, *([mode] for mode in modes if mode not in shared)]
    found = map_in_threads(lambda task: [job.trips(*mode) for mode in task], tasks)
    trips = pd.concat([each for some in found for each in some], ignore_index=True)
    return trips.assign(site=trips["site"] + len(study.sites.ids) - count)


def network_of(
    study: Study,
    roads: Roads | None,
    feeds: list[Path],
    findings: Findings,
    terrain: Terrain | None = None,
) -> Network:
    """The part of routing that does not depend on the sites: speeds, origins and timetables.

    Args:
        study: Has the zones and modes.
        roads: The road network, if any.
        feeds: GTFS timetables, as zip files or folders.
        findings: Receives any warning, and what is assumed.
        terrain: The ground that walkers and cyclists cross, if any.
    """
    timetable = _timetable_of(study, feeds, findings)
    speeds = (
        {name: way_speeds(roads.tags, name, mode) for name, mode in routed_modes(study).items()}
        if roads
        else {}
    )
    return Network(roads, timetable, *place_origins(study.zones, roads), speeds, terrain)


def _timetable_of(study: Study, feeds: list[Path], findings: Findings) -> Timetable | None:
    settings = study.settings
    if feeds and "public" in settings.modes:
        limit = routing_limits(study)["public"]
        return read_timetable(
            feeds, settings.travel.transit, limit, study.metric_crs, settings.currency, findings
        )
    if feeds:
        findings.warn(
            "timetables_unused", "The timetables are not used, because `public` is not in [modes]."
        )
    return None
