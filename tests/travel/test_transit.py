import itertools
import math
import zipfile

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from tests.support import points

WALK_METRES_A_MINUTE = 100
WEEKLY = (
    "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
    "wk,1,1,1,1,1,0,0,20240101,20240131"
)
STOPS = {"a": (0, 0), "b": (3000, 0), "c": (9000, 0)}


def write_feed(path, trips, stops=STOPS, folder="", **tables):
    """`trips` is {trip: [(stop, time), ...]}."""
    degrees = points(stops).to_crs(4326)
    calls = [
        (trip, stop, order, time, time)
        for trip, calls in trips.items()
        for order, (stop, time) in enumerate(calls, 8)
    ]
    tables = {
        "stops": pd.DataFrame(
            {"stop_id": list(stops), "stop_lon": degrees.geometry.x, "stop_lat": degrees.geometry.y}
        ).to_csv(index=False),
        "trips": "trip_id,route_id,service_id\n" + "".join(f"{trip},{trip},wk\n" for trip in trips),
        "stop_times": pd.DataFrame(
            calls[::-1],
            columns=["trip_id", "stop_id", "stop_sequence", "arrival_time", "departure_time"],
        ).to_csv(index=False),
        "calendar": WEEKLY,
    } | tables
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in tables.items():
            if text is not None:
                archive.writestr(f"{folder}{name}.txt", "\ufeff" + text)
    return path


def journeys(feeds, zones=None, schools=None, currency="USD", **transit):
    study = {
        "currency": currency,
        "price_level": 1,
        "modes": {"walk": {"speed_kph": 6}, "public": {"cost_per_trip": 1, "cost_per_km": 0}},
        "travel": {"gtfs": feeds, "detour": 1, "school_days": 0.5, "transit": transit},
    }
    layers = {
        "zones": points(zones or {"z": (0, 300)}, students=5),
        "schools": points(schools or {"s": (9000, 190)}, type="small"),
    }
    table = schoolloc_gis.matrix(study, **layers)
    return table[table["mode"] == "public"].set_index(["zone", "site"])


def minutes(*arguments, **options):
    return pytest.approx(journeys(*arguments, **options)["minutes"].item(), abs=0.01)


BUS = {"t": [("a", "7:20:00"), ("b", "07:30:00"), ("c", "07:50:00")]}
DOOR_TO_DOOR = 3 + 2 + 30 + 2  # walk, be early, ride, walk (to the next whole minute)


def test_a_journey_by_hand(tmp_path):
    found = journeys(write_feed(tmp_path / "feed.zip", BUS, folder="export/gtfs/"))
    assert found.iloc[0][["minutes", "km", "cost"]].tolist() == pytest.approx(
        [DOOR_TO_DOOR, 9.49, 1], abs=0.01
    )


def test_arriving_before_the_window_counts_as_waiting(tmp_path):
    assert (
        minutes(write_feed(tmp_path / "feed.zip", BUS), bell="08:30", window_minutes=10)
        == DOOR_TO_DOOR + 28
    )


def test_blank_times_are_interpolated_by_distance(tmp_path):
    feed = write_feed(
        tmp_path / "feed.zip", {"t": [("a", "07:20:00"), ("b", ""), ("c", "07:50:00")]}
    )
    assert minutes(feed, {"z": (3000, 300)}) == DOOR_TO_DOOR - 10


def test_times_past_midnight_belong_to_the_day_before(tmp_path):
    feed = write_feed(tmp_path / "feed.zip", {"t": [("a", "25:05:00"), ("c", "25:35:00")]})
    assert minutes(feed, bell="01:45", date="2024-01-09") == DOOR_TO_DOOR
    with pytest.raises(InputError, match="Nothing runs"):
        journeys(feed, bell="01:45", date="2024-01-08")


def test_a_feed_with_only_calendar_dates_and_frequencies(tmp_path):
    feed = write_feed(
        tmp_path / "feed.zip",
        {"t": [("a", "00:00:00"), ("c", "00:30:00")]},
        calendar=None,
        calendar_dates="service_id,date,exception_type\nwk,20240305,1",
        frequencies="trip_id,start_time,end_time,headway_secs\nt,06:00:00,07:20:00,1200",
    )
    assert minutes(feed) == DOOR_TO_DOOR
    assert minutes(feed, window_minutes=0) == DOOR_TO_DOOR + 28  # the last one leaves at 07:00


@pytest.mark.parametrize(
    "date", ["2025-06-03", "2024-01-09"], ids=["outside the feed", "a holiday"]
)
def test_a_date_with_no_service_gives_the_valid_range(tmp_path, date):
    feed = write_feed(
        tmp_path / "feed.zip", BUS, calendar_dates="service_id,date,exception_type\nwk,20240109,2"
    )
    with pytest.raises(InputError, match="runs from 2024-01-01 to 2024-01-31"):
        journeys(feed, date=date)


def test_transfers_between_feeds_and_fares(tmp_path):
    fares = "fare_id,price,currency_type\nf,700,CLP"
    first = write_feed(
        tmp_path / "bus.zip", {"t": [("a", "07:20:00"), ("b", "07:30:00")]}, fare_attributes=fares
    )
    trains = {
        "missed": [("a", "07:33:00"), ("c", "07:40:00")],
        "t": [("a", "07:35:00"), ("c", "07:50:00")],
    }
    second = write_feed(tmp_path / "rail.zip", trains, {"a": (3000, 200), "c": (9000, 0)})
    found = journeys([first, second], currency="CLP", transfer_fare=0.25)
    assert found.iloc[0][["minutes", "cost"]].tolist() == pytest.approx(
        [DOOR_TO_DOOR, 700.25], abs=0.01
    )
    assert journeys([first, second])["cost"].item() == 2
    with pytest.raises(InputError, match="no zone can reach"):
        journeys([first, second], max_transfers=0)


def test_a_feeds_own_transfer_time_is_kept(tmp_path):
    trips = {
        "in": BUS["t"][:2],
        "tight": [("b", "07:34:00"), ("c", "07:45:00")],
        "out": [("b", "07:40:00"), ("c", "07:50:00")],
    }
    rules = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nb,b,2,600"
    assert minutes(write_feed(tmp_path / "free.zip", trips)) == DOOR_TO_DOOR - 5
    assert minutes(write_feed(tmp_path / "slow.zip", trips, transfers=rules)) == DOOR_TO_DOOR


def slow_search(trips, stops, home, school, rides):
    """Try every sequence of rides, forward, and give the least minutes."""

    def walk(a, b, limit):
        time = math.dist(a, b) / WALK_METRES_A_MINUTE
        return time if time <= limit else math.inf

    legs = [
        (stops[a], leaves, stops[b], arrives)
        for calls in trips.values()
        for (a, leaves), (b, arrives) in itertools.combinations(calls, 2)
    ]
    states = {
        (leaves - 2 - walk(home, a, 12), b, arrives)
        for a, leaves, b, arrives in legs
        if walk(home, a, 12) < math.inf
    }
    for _ in range(rides - 1):
        states |= {
            (left, b, arrives)
            for left, here, now in states
            for a, leaves, b, arrives in legs
            if now + walk(here, a, 8) + 2 <= leaves
        }
    arrivals = [(left, now + walk(here, school, 12)) for left, here, now in states]
    return min(
        (max(math.ceil(end), 450) - left for left, end in arrivals if end <= 480), default=math.inf
    )


@pytest.mark.parametrize("seed", range(10))
def test_generated_feeds_agree_with_trying_every_journey(tmp_path, seed):
    rng, trips = np.random.default_rng(seed), {}
    stops = {f"p{i}": tuple(rng.uniform(0, [30_000, 500])) for i in range(16)}
    for number in range(22):
        times = rng.integers(385, 465) + np.cumsum(rng.integers(1, 12, 4))
        trips[f"t{number}"] = list(
            zip(rng.choice(list(stops), 4, replace=False), times.tolist(), strict=True)
        )
    written = {
        trip: [(stop, f"{time // 60}:{time % 60:02d}:00") for stop, time in calls]
        for trip, calls in trips.items()
    }
    zones, schools = (
        {f"{kind}{i}": tuple(np.add(stops[f"p{i}"], rng.normal(0, 250, 2))) for i in some}
        for kind, some in (("z", range(8)), ("s", range(8, 13)))
    )
    rides = 1 + seed % 3
    found = journeys(
        write_feed(tmp_path / "feed.zip", written, stops),
        zones,
        schools,
        max_walk_minutes=12,
        max_transfers=rides - 1,
    )["minutes"]
    # On nearer pairs, a journey that is mostly walking may be dropped in favour of the walk.
    far = [(z, s) for z in zones for s in schools if math.dist(zones[z], schools[s]) > 4_100]
    wanted = {
        pair: time
        for pair in far
        if (time := slow_search(trips, stops, zones[pair[0]], schools[pair[1]], rides)) <= 120
    }
    assert len(wanted) > 5
    assert {pair: found[pair] for pair in far if pair in found} == pytest.approx(wanted, abs=0.01)
