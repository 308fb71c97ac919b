"""The quickest timetabled journey from each zone that reaches a school shortly before the bell.

A student makes the same trip every day, and so takes the best journey, not a random one. The search
runs backward from the school, one round per vehicle, for each minute at which the student may
arrive. Later arrivals only add options, so each call is looked at once per round, as in range
RAPTOR.

A journey must ride something, and walk less than the direct way. Arrivals are rounded up to the
minute.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats, Ints, run_starts
from schoolloc_gis.compiled import kernel
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.study.settings.sources import TransitSettings
from schoolloc_gis.travel.roads.routers import KM, MINUTES, RIDDEN_KM, Router
from schoolloc_gis.travel.roads.shortest_paths import Legs, joined
from schoolloc_gis.travel.transit import fares
from schoolloc_gis.travel.transit.service_day import bell_minutes
from schoolloc_gis.travel.transit.timetable import Timetable

# A journey has these measures after the routers' three. RIDDEN_KM and BOARDINGS count only the
# rides that have no FARE in the feed, since those are priced by the study's own costs.
BOARDINGS = 3
FARE = 4
WALKED_KM = 5
# The ticket of the next ride: its kind, its rides from there on, and the time of its last boarding.
_TICKET = 6
_TICKET_RIDES = 7
_TICKET_USED = 8
_MEASURES = 9
_MINUTES_A_KM = 17
_ROUNDING = 1e-6


class _Walks(NamedTuple):
    """Walks grouped by where they end: their starts, minutes and kilometres."""

    first: Ints
    start: Ints
    minutes: Floats
    km: Floats


class _Calls(NamedTuple):
    """See `Timetable.calls`. `arrivals` lists the calls to alight from, by stop and then time."""

    run: Ints
    run_start: Ints
    stop: Ints
    arrival: Floats
    departure: Floats
    can_board: Bools
    km: Floats
    fare: Floats
    ticket: Floats
    free_rides: Floats
    ticket_minutes: Floats
    arrivals_start: Ints
    arrivals: Ints


def transit_legs(
    timetable: Timetable,
    walker: Router,
    zones: Ints,
    sites: Ints,
    stops: Ints,
    transit: TransitSettings,
    limit: float,
) -> Legs:
    """The quickest journey with at least one ride from each zone to each site.

    Args:
        timetable: What runs before the bell.
        walker: Finds the walks to, from and between stops.
        zones: Their positions in the walker's list of points.
        sites: Their positions in the same list.
        stops: The positions there of the timetable's stops, in its order.
        transit: `[travel.transit]`, with the bell and the limits on walks and transfers.
        limit: The longest journey, in minutes.
    """
    access = _grouped(walker.between(zones, stops, transit.max_walk_minutes), len(stops))
    egress = _grouped(walker.between(stops, sites, transit.max_walk_minutes), len(sites))
    transfers = _grouped(_transfers(timetable, walker, stops, transit), len(stops))
    calls = _calls(timetable.calls, len(stops))
    bell = bell_minutes(transit)
    rules = bell - transit.window_minutes, bell, transit.max_transfers + 1
    prices = float(transit.boarding_minutes), float(transit.transfer_fare)

    def search(site: int) -> Legs:
        found = np.full((len(zones), _MEASURES), np.inf)
        _search_backward(calls, access, transfers, egress, site, *rules, *prices, found)
        reached = np.flatnonzero(found[:, MINUTES] <= limit).astype(np.int32)
        return Legs(reached, np.full(len(reached), site, np.int32), found[reached])

    return joined(map_in_threads(search, range(len(sites))))


def _grouped(legs: Legs, end_count: int) -> _Walks:
    legs = legs.rows(np.lexsort((legs.start, legs.end)))
    minutes, km = (np.ascontiguousarray(legs.values[:, measure]) for measure in (MINUTES, KM))
    return _Walks(run_starts(legs.end, end_count), legs.start.astype(np.int64), minutes, km)


def _transfers(timetable: Timetable, walker: Router, stops: Ints, transit: TransitSettings) -> Legs:
    legs = walker.between(stops, stops, transit.max_transfer_walk_minutes)
    measures = {"minutes": legs.values[:, MINUTES], "km": legs.values[:, KM]}
    walks = pd.DataFrame({"start": legs.start, "end": legs.end, **measures})
    places = pd.DataFrame(timetable.stop_xy, columns=["x", "y"]).reset_index()
    stays = places.merge(places, on=["x", "y"]).rename(
        columns={"index_x": "start", "index_y": "end"}
    )
    walks = pd.concat([stays[["start", "end"]].assign(minutes=0.0, km=0.0), walks])
    rules = timetable.transfer_rules.astype({"start": int, "end": int, "least": float})
    both = walks.drop_duplicates(["start", "end"]).merge(rules, how="outer")
    start = both["start"].to_numpy()
    end = both["end"].to_numpy()
    # A feed may link stops that the roads do not, as within a station.
    straight_km = np.linalg.norm(timetable.stop_xy[start] - timetable.stop_xy[end], axis=1) / 1000
    walked = both["minutes"].fillna(both["least"]).fillna(pd.Series(straight_km * _MINUTES_A_KM))
    # A feed's own time includes the margin for boarding, which the search adds.
    minutes = np.select(
        [both["is_timed"].eq(True), both["least"].notna()],
        [-transit.boarding_minutes, np.fmax(both["least"], walked) - transit.boarding_minutes],
        walked,
    )
    return Legs(start, end, np.column_stack([minutes, both["km"].fillna(pd.Series(straight_km))]))


def _calls(calls: pd.DataFrame, stop_count: int) -> _Calls:
    run = pd.factorize(calls["run"])[0].astype(np.int64)
    stop = np.array(calls["stop"], np.int64)
    arrival, departure, km, fare, ticket, free_rides, ticket_minutes = (
        np.array(calls[name], float) for name in ("arrival", "departure", "km", *fares.COLUMNS)
    )
    arrivals = np.flatnonzero(calls["can_alight"])
    arrivals = arrivals[np.lexsort((arrival[arrivals], stop[arrivals]))]
    return _Calls(
        run,
        run_starts(run, run.max() + 1),
        stop,
        arrival,
        departure,
        np.array(calls["can_board"], bool),
        km,
        fare,
        ticket,
        free_rides,
        ticket_minutes,
        run_starts(stop[arrivals], stop_count),
        arrivals,
    )


@kernel
def _pay(calls: _Calls, board: int, alight: int, transfer_fare: float, journey: Floats) -> None:
    """Add a ride before the rest of a journey, at the price of a transfer, or on its ticket."""
    if np.isnan(calls.fare[alight]):
        journey[RIDDEN_KM] += calls.km[alight] - calls.km[board]
        journey[BOARDINGS] += transfer_fare
        journey[_TICKET] = 0
    elif (
        journey[_TICKET] == calls.ticket[alight]
        and journey[_TICKET_RIDES] <= calls.free_rides[alight]
        and journey[_TICKET_USED] - calls.departure[board] <= calls.ticket_minutes[alight]
    ):
        journey[_TICKET_RIDES] += 1
    else:
        journey[FARE] += transfer_fare * calls.fare[alight]
        journey[_TICKET] = calls.ticket[alight]
        journey[_TICKET_RIDES] = 1
        journey[_TICKET_USED] = calls.departure[board]


@kernel
def _search_backward(
    calls: _Calls,
    access: _Walks,
    transfers: _Walks,
    egress: _Walks,
    site: int,
    earliest: int,
    bell: int,
    rides: int,
    boarding: float,
    transfer_fare: float,
    found: Floats,
) -> None:
    """Fill in `found`, by zone and measure, with the quickest journeys to one site.

    A journey arrives between `earliest` and `bell`, in minutes since midnight, after at most so
    many `rides`. Getting on takes `boarding` minutes, and a later ride costs `transfer_fare` times
    its fare.
    """
    stops = len(calls.arrivals_start) - 1
    runs = len(calls.run_start) - 1
    # By rides still to come and stop: the latest time to get off there, or to be there to get on,
    # in the MINUTES place, and the other measures from there to the school.
    off = np.full((rides, stops, _MEASURES), -np.inf)
    on = np.full((rides, stops, _MEASURES), -np.inf)
    seen = np.zeros((rides, stops), np.int64)
    labelled = np.zeros((rides, runs), np.int64)
    first_fare = np.zeros(stops)
    off_changed = np.zeros(stops, np.bool_)
    on_changed = np.zeros(stops, np.bool_)
    for deadline in range(earliest, bell + 1):
        for walk in range(egress.first[site], egress.first[site + 1]):
            stop = egress.start[walk]
            for m in range(_MEASURES):
                off[0, stop, m] = egress.km[walk] if m in (KM, WALKED_KM) else 0.0
            off[0, stop, MINUTES] = deadline - egress.minutes[walk]
            off_changed[stop] = True
        for ride in range(rides):
            for stop in range(stops):
                if not off_changed[stop]:
                    continue
                off_changed[stop] = False
                for place in range(
                    calls.arrivals_start[stop] + seen[ride, stop], calls.arrivals_start[stop + 1]
                ):
                    alight = calls.arrivals[place]
                    if calls.arrival[alight] > off[ride, stop, MINUTES] + _ROUNDING:
                        break
                    seen[ride, stop] += 1
                    run = calls.run[alight]
                    fare = calls.fare[alight]
                    for board in range(max(labelled[ride, run], calls.run_start[run]), alight):
                        here = calls.stop[board]
                        ready = calls.departure[board] - boarding
                        if calls.can_board[board] and ready > on[ride, here, MINUTES]:
                            for m in range(_MEASURES):
                                on[ride, here, m] = off[ride, stop, m]
                            km = calls.km[alight] - calls.km[board]
                            on[ride, here, MINUTES] = ready
                            first_fare[here] = fare
                            on_changed[here] = True
                            on[ride, here, KM] += km
                            _pay(calls, board, alight, transfer_fare, on[ride, here])
                    labelled[ride, run] = max(labelled[ride, run], alight)

            for stop in range(stops):
                if not on_changed[stop]:
                    continue
                on_changed[stop] = False
                for walk in range(access.first[stop], access.first[stop + 1]):
                    zone = access.start[walk]
                    minutes = deadline - on[ride, stop, MINUTES] + access.minutes[walk]
                    if minutes < found[zone, MINUTES] - _ROUNDING:
                        for m in range(_MEASURES):
                            found[zone, m] = on[ride, stop, m] + (
                                access.km[walk] if m in (KM, WALKED_KM) else 0.0
                            )
                        found[zone, MINUTES] = minutes
                        # Every ride was priced as a transfer, but the first pays in full.
                        if np.isnan(first_fare[stop]):
                            found[zone, BOARDINGS] += 1 - transfer_fare
                        else:
                            found[zone, FARE] += (1 - transfer_fare) * first_fare[stop]
                if ride + 1 == rides:
                    continue
                for walk in range(transfers.first[stop], transfers.first[stop + 1]):
                    other = transfers.start[walk]
                    latest = on[ride, stop, MINUTES] - transfers.minutes[walk]
                    if latest > off[ride + 1, other, MINUTES]:
                        for m in range(_MEASURES):
                            off[ride + 1, other, m] = on[ride, stop, m] + (
                                transfers.km[walk] if m in (KM, WALKED_KM) else 0.0
                            )
                        off[ride + 1, other, MINUTES] = latest
                        off_changed[other] = True
