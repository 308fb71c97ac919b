"""A stand-in for Overpass and Nominatim on the loopback address, and a bar on all other hosts."""

import json
import re
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import osmnx
import pytest
import shapely

LOOPBACK = "127.0.0.1"
STATUS = (
    "Connected as: 1\nCurrent time: 2025-01-01T00:00:00Z\nAnnounced endpoint: none\n"
    "Rate limit: {limit}\n{slots}Currently running queries (pid, space limit, time limit):\n"
)
FREE = STATUS.format(limit=2, slots="2 slots available now.\n")
_STATEMENT = re.compile(r"(node|way|relation)\['([^']+)'(?:='([^']+)')?\]\(poly:'([^']+)'\)")


class Map:
    """What the servers hold, and what they were asked.

    Attributes:
        elements: OpenStreetMap's objects, as Overpass writes them.
        places: By what is searched for: Nominatim's results.
        statuses: The next texts of /status. The last one stays, and None is a 404.
        faults: What to do with the next queries: None to answer, an HTTP status, or a function of
            the whole answer that gives the body and the length to announce.
        queries: Every query that has come to Overpass.
        sleeps: The seconds of each of osmnx's waits.
    """

    def __init__(self, elements=(), places=None):
        self.elements = list(elements)
        self.places = places or {}
        self.statuses = [FREE]
        self.faults = []
        self.queries = []
        self.sleeps = []
        self.url = ""

    def answer(self, query):
        """The objects that a query's statements select, with all that they are made of."""
        by_id = {(each["type"], each["id"]): each for each in self.elements}

        def with_parts(element):
            parts = [("node", node) for node in element.get("nodes", [])]
            parts += [(member["type"], member["ref"]) for member in element.get("members", [])]
            known = [by_id[part] for part in parts if part in by_id and part[0] != "relation"]
            return [element, *(each for part in known for each in with_parts(part))]

        found = {}
        tagged = [each for each in self.elements if each.get("tags")]
        for kind, key, value, corners in _STATEMENT.findall(query):
            numbers = [float(number) for number in corners.split()]
            tile = shapely.Polygon(zip(numbers[1::2], numbers[::2], strict=True))
            for element in tagged:
                own = element["tags"].get(key)
                if element["type"] == kind and own and value in ("", own):
                    parts = with_parts(element)
                    xy = [(part["lon"], part["lat"]) for part in parts if "lon" in part]
                    if xy and shapely.intersects_xy(tile, xy).any():
                        found |= {(part["type"], part["id"]): part for part in parts}
        return {"elements": list(found.values())}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        world = self.server.world
        url = urlsplit(self.path)
        if url.path == "/api/status":
            status = world.statuses.pop(0) if world.statuses[1:] else world.statuses[0]
            self._send(200 if status else 404, (status or "").encode())
            return
        asked = parse_qs(url.query)
        (name,) = asked["osm_ids" if url.path == "/lookup" else "q"]
        self._send(200, json.dumps(world.places.get(name, [])).encode())

    def do_POST(self):
        world = self.server.world
        (query,) = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["data"]
        world.queries.append(query)
        fault = world.faults.pop(0) if world.faults else None
        if self.path != "/api/interpreter":
            self._send(404, b"")
        elif isinstance(fault, int):
            self._send(fault, b"<html>No</html>")
        else:
            body = json.dumps(world.answer(query)).encode()
            self._send(200, *(fault(body) if fault else (body, len(body))))

    def _send(self, code, body, length=None):
        self.send_response(code)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving(world, cache, *, skips_waits=True):
    """Serve a map, point every address at it, and fail if anything tries to go elsewhere."""
    elsewhere = []

    def only_loopback(function, host_of):
        def guarded(*arguments, **keywords):
            if (host := host_of(*arguments)) != LOOPBACK:
                elsewhere.append(host)
                raise OSError(f"{host} is not the mock")
            return function(*arguments, **keywords)

        return guarded

    with (
        ThreadingHTTPServer((LOOPBACK, 0), _Handler) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        server.world = world
        root = f"http://{LOOPBACK}:{server.server_port}"
        world.url = f"{root}/api"
        patch.setenv("SCHOOLLOC_CACHE", str(cache))
        patch.setenv("no_proxy", "*")
        for service, url in (("overpass", world.url), ("nominatim", root)):
            patch.setenv(f"SCHOOLLOC_{service.upper()}_URL", url)
            patch.setattr(osmnx.settings, f"{service}_url", url)
        patch.setattr(osmnx.settings, "elevation_url_template", root)
        patch.setattr(osmnx.settings, "doh_url_template", None)
        for owner, name in (
            (socket, "getaddrinfo"),
            (socket, "gethostbyname"),
            (osmnx._http, "_original_getaddrinfo"),
        ):
            patch.setattr(owner, name, only_loopback(getattr(owner, name), lambda host, *_: host))
        for name in ("connect", "connect_ex"):
            guarded = only_loopback(getattr(socket.socket, name), lambda _, address: address[0])
            patch.setattr(socket.socket, name, guarded)
        if skips_waits:
            for module in (osmnx._overpass, osmnx._nominatim):
                patch.setattr(module, "time", SimpleNamespace(sleep=world.sleeps.append))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield world
        finally:
            server.shutdown()
    assert elsewhere == []


def node(id_, lon, lat, tags=None):
    return {"type": "node", "id": id_, "lon": lon, "lat": lat} | ({"tags": tags} if tags else {})


def way(id_, nodes, tags):
    return {"type": "way", "id": id_, "nodes": list(nodes), "tags": tags}


def search_result(name, shape, id_=1, importance=0.5, kind=("boundary", "administrative")):
    """One of Nominatim's results."""
    west, south, east, north = shape.bounds
    return {
        "display_name": name,
        "osm_type": "node" if shape.geom_type == "Point" else "relation",
        "osm_id": id_,
        "class": kind[0],
        "type": kind[1],
        "importance": importance,
        "lon": str(shape.centroid.x),
        "lat": str(shape.centroid.y),
        "boundingbox": [str(edge) for edge in (south, north, west, east)],
        "geojson": shapely.geometry.mapping(shape),
    }
