"""The morning's vehicle runs from all GTFS feeds, as one table of calls at stops."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import Transformer

from schoolloc_gis.arrays import Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.settings.sources import TransitSettings
from schoolloc_gis.travel.transit.fares import read_fares
from schoolloc_gis.travel.transit.gtfs import Feed
from schoolloc_gis.travel.transit.service_day import bell_minutes, choose_days
from schoolloc_gis.travel.transit.transfers import (
    platform_rules,
    read_transfers,
    split_stops,
    with_through_runs,
)

_DAY = 24 * 60
_XY = ["x", "y"]


@dataclass(frozen=True)
class Timetable:
    """What runs in the hours before the bell.

    Attributes:
        stop_xy: Each stop's position.
        calls: Each run's calls in order: `run`, `stop`, `arrival` and `departure` (minutes since
            midnight), `can_board`, `can_alight`, `km` along the run, and `fares.COLUMNS` (NaN if
            not given).
        transfer_rules: `start` and `end`; the `least` minutes between them, which is NaN if not
            given and infinity if barred; and `is_timed`, where one vehicle waits for the other.
    """

    stop_xy: Floats
    calls: pd.DataFrame
    transfer_rules: pd.DataFrame


def read_timetable(
    paths: list[Path],
    transit: TransitSettings,
    longest: float,
    crs: Any,
    currency: str | None,
    findings: Findings,
) -> Timetable:
    """Read the calls at stops that a trip to school could use.

    Args:
        paths: GTFS feeds, as zip files or folders.
        transit: `[travel.transit]`, with the day and the bell.
        longest: The longest trip, in minutes.
        crs: The study's CRS, which is in metres.
        currency: The study's currency. Fares in any other are not used.
        findings: Receives any warning, and what is assumed.
    """
    feeds = [Feed(path, findings) for path in paths]
    last = bell_minutes(transit)
    first = last - transit.window_minutes - longest
    all_stops = []
    all_calls = []
    all_rules = []
    stops_so_far = 0
    runs_so_far = 0
    idle = []
    tickets_so_far = 0.0
    for feed, day in zip(feeds, choose_days(feeds, transit, findings), strict=True):
        stops = _read_stops(feed, crs)
        # Yesterday's service day reaches into this morning with times past 24:00.
        by_shift = {-_DAY * back: feed.trips_on(day - datetime.timedelta(back)) for back in (0, 1)}
        calls = _read_calls(feed, stops, pd.concat(by_shift.values()), findings)
        hours = "-".join(
            _clock(time) for time in (calls["departure"].min(), calls["arrival"].max())
        )
        calls = _expand_runs(feed, calls, by_shift, first, last)
        transfers = read_transfers(feed)
        calls = with_through_runs(calls, feed, transfers, stops[_XY].to_numpy())
        calls = calls[(calls["departure"] >= first) & (calls["arrival"] <= last)]
        if not calls["run"].duplicated().any():
            idle.append(f"{feed.label} ({day}, {hours})")
            continue
        calls = calls.merge(feed.trips[["trip_id", "route_id"]], how="left")
        fares = read_fares(feed, currency, findings).reindex(calls["route_id"]).astype(float)
        fares["ticket"] += tickets_so_far
        platform, platforms = split_stops(calls, stops, transfers)
        own = {"stop": platform + stops_so_far, "run": calls["run"] + runs_so_far}
        all_calls.append(calls.assign(**own, **{key: fares[key].to_numpy() for key in fares}))
        all_stops.append(stops[_XY].to_numpy()[platforms["stop"]])
        rules = platform_rules(platforms, transfers)
        all_rules.append(
            rules.assign(start=rules["start"] + stops_so_far, end=rules["end"] + stops_so_far)
        )
        stops_so_far = stops_so_far + len(platforms)
        runs_so_far = all_calls[-1]["run"].max() + 1
        tickets_so_far = np.nanmax([tickets_so_far, *fares["ticket"]])
    if not all_calls:
        raise InputError(
            Message(
                "Nothing runs in time for a bell at {bell} in {files}. Set [travel.transit] bell "
                "or date to when school starts.",
                bell=_clock(last),
                files=listing(idle),
            )
        )
    if idle:
        findings.warn(
            "no_service",
            "Nothing runs in time for a bell at {bell} in {files}.",
            bell=_clock(last),
            files=listing(idle),
        )
    return Timetable(np.vstack(all_stops), pd.concat(all_calls), pd.concat(all_rules))


def _clock(minutes: float) -> str:
    return f"{minutes // 60:02.0f}:{minutes % 60 // 1:02.0f}"


def _read_stops(feed: Feed, crs: Any) -> pd.DataFrame:
    stops = (
        feed.table("stops", ["stop_id", "stop_lon", "stop_lat"], ["parent_station"])
        .drop_duplicates("stop_id")
        .sort_values("stop_id")
    )
    lon, lat = (feed.numbers(stops[column], "stops") for column in ("stop_lon", "stop_lat"))
    xy = np.column_stack(Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat))
    table = pd.DataFrame(xy, pd.Index(stops["stop_id"], dtype=object), _XY)
    is_placed = np.isfinite(xy).all(axis=1) & ((lon != 0) | (lat != 0))
    return table.assign(station=stops["parent_station"].to_numpy())[is_placed]


def _read_calls(
    feed: Feed, stops: pd.DataFrame, trips: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    rows = feed.stop_times[feed.stop_times["trip_id"].isin(trips["trip_id"])]
    calls = pd.DataFrame(
        {
            "trip_id": rows["trip_id"],
            "order": feed.numbers(rows["stop_sequence"], "stop_times"),
            "stop": stops.index.get_indexer(rows["stop_id"]),
            "arrival": rows["arrival"],
            "departure": rows["departure"],
            "can_board": rows["pickup_type"] != "1",
            "can_alight": rows["drop_off_type"] != "1",
        }
    )
    if (unplaced := calls["stop"] < 0).any():
        findings.warn(
            "stops_without_position",
            "{file}: stops with no position are not used: {ids}.",
            file=feed.label,
            ids=listing(sorted(set(rows["stop_id"][unplaced]))),
        )
    calls = calls[~unplaced].sort_values(["trip_id", "order"], ignore_index=True)
    trip = pd.factorize(calls["trip_id"])[0]
    steps = np.linalg.norm(np.diff(stops[_XY].to_numpy()[calls["stop"]], axis=0, prepend=0), axis=1)
    calls["km"] = pd.Series(steps * (np.diff(trip, prepend=-1) == 0) / 1000).groupby(trip).cumsum()
    calls = _with_interpolated_times(calls, trip, feed.label, findings)
    left_last_stop = calls.groupby("trip_id")["departure"].shift()
    backward = (calls["arrival"] < left_last_stop - 1e-6) | calls["arrival"].isna()
    if len(broken := calls["trip_id"][backward].unique()):
        findings.warn(
            "unusable_trips",
            "{file}: trips whose times are missing or run backwards are not used: {ids}.",
            file=feed.label,
            ids=listing(broken),
        )
    return calls[~calls["trip_id"].isin(broken)]


def _with_interpolated_times(
    calls: pd.DataFrame, trip: np.ndarray, label: str, findings: Findings
) -> pd.DataFrame:
    blank = calls["arrival"].isna()
    if not blank.any():
        return calls
    findings.assume(
        "stop_times_interpolated",
        "{file}: {share:.0%} of stop times are blank, and were interpolated by distance.",
        file=label,
        share=float(blank.mean()),
    )
    timed = calls[["km", "arrival", "departure"]].mask(blank).groupby(trip)
    before = timed.ffill()
    after = timed.bfill()
    share = ((calls["km"] - before["km"]) / (after["km"] - before["km"])).fillna(0)
    between = before["departure"] + share * (after["arrival"] - before["departure"])
    return calls.fillna({"arrival": between, "departure": between})


def _expand_runs(
    feed: Feed, calls: pd.DataFrame, by_shift: dict[int, pd.DataFrame], first: float, last: float
) -> pd.DataFrame:
    """One run for each trip, or for each of its departures if frequencies.txt repeats it."""
    spans = calls.groupby("trip_id")["departure"].agg(["min", "max"])
    rows = feed.table(
        "frequencies", ["trip_id", "start_time", "end_time", "headway_secs"], may_lack=True
    )
    rows = rows[rows["trip_id"].isin(spans.index)]
    starts, ends = (
        feed.minutes(rows[column], "frequencies") for column in ("start_time", "end_time")
    )
    headways = feed.numbers(rows["headway_secs"], "frequencies") / 60
    if not (headways > 0).all() or np.isnan(starts + ends).any():
        raise InputError(
            Message(
                "{file}, frequencies.txt: every row needs two times and a headway above 0. Correct "
                "it.",
                file=feed.label,
            )
        )
    departures = [
        (trip, time)
        for trip, *span in zip(rows["trip_id"], starts, ends - 1e-9, headways, strict=True)
        for time in np.arange(*span)
    ]
    departures += spans["min"].drop(rows["trip_id"].unique()).items()
    runs = pd.DataFrame(sorted(departures), columns=["trip_id", "start"]).join(spans, on="trip_id")
    runs = pd.concat(
        runs[runs["trip_id"].isin(trips["trip_id"])].assign(
            shift=lambda some, by=shift: some["start"] - some["min"] + by
        )
        for shift, trips in by_shift.items()
    )
    runs = runs[(runs["max"] + runs["shift"] >= first) & (runs["min"] + runs["shift"] <= last)]
    runs = runs[["trip_id", "shift"]].assign(run=np.arange(len(runs)))
    calls = runs.merge(calls, on="trip_id").sort_values(["run", "order"])
    return calls.assign(
        arrival=calls["arrival"] + calls["shift"], departure=calls["departure"] + calls["shift"]
    )
