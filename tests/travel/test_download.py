"""Roads from a server: as good as a file, whole or not at all, and never an endless wait."""

import _thread
import gzip
import json
import os
import signal
import socket
import threading
from functools import partial
from types import SimpleNamespace

import osmnx
import pandas as pd
import pytest
import shapely

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.progress import silent
from schoolloc_gis.study.openstreetmap import exchange, tiles
from schoolloc_gis.travel.roads.download import download_roads
from tests.mock_openstreetmap import FREE, LOOPBACK, STATUS, Map, node, serving, way

THREE_TILES = (9.0, 45.1, 10.3, 45.2)
ONE_TILE = (9.0, 45.1, 9.3, 45.2)
LONG_ROAD = [node(1 + n, 9 + n / 10, 45.15) for n in range(14)]
LONG_ROAD += [way(1 + n, [1 + n, 2 + n], {"highway": "primary"}) for n in range(13)]


@pytest.fixture
def world(tmp_path):
    with serving(Map(LONG_ROAD), tmp_path / "cache") as served:
        yield served


def ways_in(path):
    return gzip.decompress(path.read_bytes()).count(b"<way ")


def with_remark(body):
    answer = json.loads(body) | {"remark": "runtime error: Query timed out"}
    return json.dumps(answer).encode(), None


def test_a_download_gives_the_trips_of_a_file_of_the_same_ways(world, tmp_path):
    rules = [
        {"highway": "residential", "oneway": "-1", "oneway:bicycle": "no"},
        {"highway": "service", "access": "private", "foot": "yes"},
        {"highway": "primary", "maxspeed": "30 mph", "junction": "roundabout"},
        {"route": "ferry", "duration": "00:05", "motor_vehicle": "yes"},
        {"highway": "track", "surface": "gravel"},
        {"highway": "steps"},
        {"highway": "motorway", "bridge": "yes", "layer": "1"},
    ]
    nodes = [node(1 + n, 9 + n % 4 / 200, 45 + n // 4 / 200) for n in range(16)]
    links = [(n, n + 1) for n in range(1, 17) if n % 4] + [(n, n + 4) for n in range(1, 13)]
    ways = [
        way(1 + n, link, rules[n // 2 % len(rules)] if n % 2 else {"highway": "tertiary"})
        for n, link in enumerate(links)
    ]
    world.elements = nodes + ways
    text = [f'<node id="{n["id"]}" lon="{n["lon"]}" lat="{n["lat"]}"/>' for n in nodes]
    for each in ways:
        text += [f'<way id="{each["id"]}">', *(f'<nd ref="{ref}"/>' for ref in each["nodes"])]
        text += [*(f'<tag k="{k}" v="{v}"/>' for k, v in each["tags"].items()), "</way>"]
    file = tmp_path / "roads.osm"
    file.write_text(f'<osm version="0.6">{"".join(text)}</osm>', encoding="utf-8")
    spots = pd.DataFrame(nodes)[["id", "lon", "lat"]]

    def trips(**roads):
        layers = {"zones": spots.assign(students=5), "schools": spots[::3].assign(type="small")}
        return schoolloc_gis.matrix({"travel": {"roads": roads}}, **layers)

    with pytest.raises(InputError, match="download = true"):
        trips(overpass_url=world.url)
    assert world.queries == []
    downloaded = trips(download=True, overpass_url=f"{world.url}/interpreter")
    pd.testing.assert_frame_equal(downloaded, trips(path=str(file)), check_exact=True)
    assert downloaded["mode"].nunique() == 4
    trips(download=True, overpass_url=f"{world.url}/interpreter", tolerance_m=2)
    assert len(world.queries) == 1


def test_a_busy_server_is_waited_for_and_progress_says_so(world, monkeypatch):
    steps = []
    was_told = threading.Event()

    def sleep(seconds):
        if not seconds:
            return
        for _ in range(2):  # the first may have been worded before this wait
            was_told.clear()
            assert was_told.wait(30)

    def progress(step, done):
        steps.append(step)
        was_told.set()

    monkeypatch.setattr(osmnx._overpass, "time", SimpleNamespace(sleep=sleep))
    taken = STATUS.format(limit=2, slots="Slot available after: 2025-01-01T00:00:09Z, in 9 s.\n")
    world.statuses = [FREE, taken, FREE]
    world.faults = [None, None, 429, 504]
    assert ways_in(download_roads(THREE_TILES, world.url, progress)) == 13
    assert len(world.queries) == 5
    assert {
        "Downloading the roads (tile 1 of 3): waiting for a turn at the server",
        "Downloading the roads (tile 3 of 3): the server is busy, so waiting a minute (2 of 10)",
    } <= set(steps)


@pytest.mark.parametrize(
    ("faults", "reason"),
    [
        ([with_remark], "Query timed out"),
        ([lambda body: (body[:-40], len(body))], "cut off"),
        ([lambda body: (body[:-40], None)], "cut off"),
        ([lambda body: (b'{"error": 1}', None)], "no map data"),
        ([403], "HTTP 403"),
        ([429] * (exchange.MOST_REFUSALS + 1), "stayed busy"),
    ],
)
def test_only_whole_tiles_are_kept(world, faults, reason):
    world.faults = [None, *faults]
    with pytest.raises(InputError, match=rf"tile 2 of 3.*{reason}.*extract"):
        download_roads(THREE_TILES, world.url, silent)
    world.queries.clear()
    assert ways_in(download_roads(THREE_TILES, world.url, silent)) == 13
    assert len(world.queries) == 2


def test_a_kept_tile_that_is_damaged_or_old_is_fetched_again(world, tmp_path):
    download_roads(THREE_TILES, world.url, silent).unlink()
    damaged, old, _ = (tmp_path / "cache").rglob("*.json")
    damaged.write_bytes(damaged.read_bytes()[:-9])
    os.utime(old.parent, (1e9, 1e9))
    assert ways_in(download_roads(THREE_TILES, world.url, silent)) == 13
    assert len(world.queries) == 5


@pytest.mark.parametrize("status", [None, STATUS.format(limit=0, slots="")], ids=["none", "own"])
def test_a_server_without_slots_is_asked_at_once(world, status):
    world.statuses = [status]
    assert ways_in(download_roads(ONE_TILE, world.url, silent)) == 4
    assert sum(world.sleeps) == 0


def test_a_server_that_is_down_fails_at_once(world):
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        with pytest.raises(InputError, match="the connection failed"):
            download_roads(ONE_TILE, f"http://{LOOPBACK}:{deaf.getsockname()[1]}/api", silent)
    assert sum(world.sleeps) == 0


@pytest.mark.parametrize("ending", [KeyboardInterrupt, InputError])
def test_a_wait_ends_on_ctrl_c_or_in_time_and_leaves_nothing_behind(
    request, world, monkeypatch, ending
):
    may_wake = threading.Event()
    sleepers = []

    def sleep(seconds):
        if seconds:
            sleepers.append(threading.current_thread())
            if ending is KeyboardInterrupt:
                _thread.interrupt_main()
            else:
                monkeypatch.setattr(exchange, "time", SimpleNamespace(monotonic=lambda: 1e18))
            may_wake.wait(30)

    monkeypatch.setattr(osmnx._overpass, "time", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(osmnx.settings, "requests_timeout", 77)
    before = dict(vars(osmnx.settings)), socket.getaddrinfo
    world.faults = [429]
    # A process that was started in the background ignores Ctrl-C.
    request.addfinalizer(partial(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT)))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(ending):
        download_roads(ONE_TILE, world.url, silent)
    assert (vars(osmnx.settings), socket.getaddrinfo) == before
    may_wake.set()
    sleepers[0].join()
    assert len(world.queries) == 1


def test_an_area_that_is_too_large_is_refused_before_any_request(world):
    with pytest.raises(InputError, match=r"20,000 km2.*\.osm\.pbf"):
        download_roads((9, 45, 11, 47), None, silent)
    with pytest.raises(InputError, match=r"250,000 km2.*\.osm\.pbf"):
        download_roads((0, 40, 10, 50), world.url, silent)
    assert world.queries == []
    assert tiles.largest_km2("https://lz4.overpass-api.de/api") == tiles.PUBLIC_KM2
    assert tiles.area_km2(shapely.box(0, 0, 1, 1)) == pytest.approx(111.3 * 110.6, rel=1e-3)


def test_an_area_across_the_180th_meridian(world):
    world.elements = [
        node(1, 179.95, -17),
        node(2, 179.96, -17),
        way(1, [1, 2], {"highway": "path"}),
    ]
    world.elements += [
        node(3, -179.95, -17),
        node(4, -179.96, -17),
        way(2, [3, 4], {"highway": "path"}),
    ]
    assert ways_in(download_roads((179.9, -17.1, -179.9, -16.9), world.url, silent)) == 2
    assert len(world.queries) == 2
