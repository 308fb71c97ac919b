"""One request through osmnx, which waits for a slot, asks again, and keeps the answer."""

import hashlib
import json
import os
import re
import shutil
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import osmnx
import requests
from filelock import FileLock, Timeout

from schoolloc_gis.errors import InputError, OutputError
from schoolloc_gis.machine import cache_folder
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress
from schoolloc_gis.study.openstreetmap.exchange import Exchange, ServerError, Service, reason_for
from schoolloc_gis.study.openstreetmap.stoppable import run_stoppably
from schoolloc_gis.version import __version__

KEPT_DAYS = 7
"""How long an answer is used again. After that, the map may have been corrected."""
_QUERY_SECONDS = 180
_STATUS_SECONDS = 15
_USER_AGENT = f"schoolloc-gis/{__version__} (through OSMnx)"
_REMEDIES = {
    "overpass": (
        Message(
            "What has arrived is kept, so try again later. Or download an .osm.pbf extract, as "
            "from download.geofabrik.de, and give it as the roads."
        )
    ),
    "nominatim": Message("Try again later, or give your own files in place of --place."),
}


@dataclass(frozen=True)
class Server:
    """An Overpass server, which holds the map, or a Nominatim server, which finds places."""

    service: Service
    url: str

    @cached_property
    def has_slots(self) -> bool:
        """Whether it tells of free slots in the form that osmnx reads.

        At any other server, osmnx would wait a minute before each request, or for ever.
        """
        options = {"timeout": _STATUS_SECONDS, **osmnx.settings.requests_kwargs}
        try:
            response = requests.get(  # nosec B113: the timeout is among the options
                f"{self.url}/status", headers={"User-Agent": _USER_AGENT}, **options
            )
        except requests.RequestException:
            return False
        return bool(re.match(r"(.*\n){3}Rate limit: [1-9]", response.text))


def find_server(service: Service, stated: str | None = None) -> Server:
    """The server that a study states, or else an environment variable, or else osmnx's settings.

    Args:
        service: Which kind of server.
        stated: The study's `overpass_url`, if any.
    """
    variable = f"SCHOOLLOC_{service.upper()}_URL"
    url = stated or os.environ.get(variable) or getattr(osmnx.settings, f"{service}_url")
    if not re.match(r"https?://[^/\s]", url):
        key = "[travel.roads] overpass_url" if stated else variable
        raise InputError(Message("{key} is '{url}'. Start it with https://.", key=key, url=url))
    return Server(service, url.rstrip("/").removesuffix("/interpreter"))


@dataclass(frozen=True)
class Question:
    """Something that osmnx asks a server in one request.

    Attributes:
        server: Whom it asks.
        subject: What is asked for, as in "the roads", for messages.
        key: Text that differs for any other question to this server.
        call: Calls the osmnx function that asks it.
    """

    server: Server
    subject: str
    key: str
    call: Callable[[], Any]

    @property
    def folder(self) -> Path:
        """The cache that osmnx is given, which holds this answer alone."""
        identity = repr((self.server.url, self.key, osmnx.__version__))
        return _answers_folder() / hashlib.sha256(identity.encode()).hexdigest()[:16]


def raw_answer(question: Question, progress: Progress) -> Any:
    """The server's whole answer as JSON, which is downloaded unless it has been kept.

    Args:
        question: What to ask.
        progress: Told of the download, and of each wait.
    """
    with _only_download(progress):
        _forget_old_answers()
        if (kept := _kept_answer(question.folder)) is not None:
            return kept
        try:
            _ask(question, progress, cache_only=True)
        except (InterruptedError, ValueError, TypeError, KeyError):
            # osmnx ends so when it has only to fill its cache, or finds nothing in an answer.
            if (kept := _kept_answer(question.folder)) is None:
                raise
            return kept
        return _kept_answer(question.folder)


def built_answer(question: Question, progress: Progress) -> Any:
    """What osmnx builds from the answer, such as a layer, or None if that holds nothing.

    Args:
        question: What to ask.
        progress: Told of the download, and of each wait.
    """
    with _only_download(progress), suppress(osmnx._errors.InsufficientResponseError):
        return _ask(question, progress, cache_only=False)
    return None


def _ask(question: Question, progress: Progress, *, cache_only: bool) -> Any:
    server = question.server
    exchange = Exchange(server.service, question.subject, progress)
    try:
        exchange.watch()
        has_slots = server.service == "overpass" and run_stoppably(
            lambda: server.has_slots, exchange.watch
        )
        hooks = {"hooks": {"response": exchange.inspect}}
        settings = {
            f"{server.service}_url": server.url,
            "overpass_rate_limit": has_slots,
            "overpass_settings": f"[out:json][timeout:{_QUERY_SECONDS}]",
            # Longer than the query may take, so that the server can say why it gave up.
            "requests_timeout": _QUERY_SECONDS + 30,
            "requests_kwargs": osmnx.settings.requests_kwargs | hooks,
            "http_user_agent": _USER_AGENT,
            "doh_url_template": None,  # or a name that is not found would be sent to Google
            "max_query_area_size": 1e15,  # our tiles are not to be divided
            "default_crs": "epsg:4326",
            "use_cache": True,
            "cache_folder": question.folder,
            "cache_only_mode": cache_only,
        }
        with _osmnx_settings(settings):
            return run_stoppably(question.call, exchange.watch)
    except (ServerError, requests.RequestException, UnicodeError) as error:
        host = server.url.split("/")[2].rpartition("@")[2]
        raise InputError(
            Message(
                "Could not download {subject} from {host}, because {error}. ",
                subject=question.subject,
                host=host,
                error=reason_for(error),
            )
            + _REMEDIES[server.service]
        ) from None


@contextmanager
def _osmnx_settings(settings: dict[str, Any]) -> Iterator[None]:
    """Change osmnx's global settings for the block alone, as the user may rely on theirs."""
    before = {name: getattr(osmnx.settings, name) for name in settings}
    getaddrinfo = socket.getaddrinfo  # osmnx replaces it, to keep to one of a server's addresses
    try:
        vars(osmnx.settings).update(settings)
        yield
    finally:
        vars(osmnx.settings).update(before)
        socket.getaddrinfo = getaddrinfo


@contextmanager
def _only_download(progress: Progress) -> Iterator[None]:
    """Keep other threads and processes waiting: they share the slots, the cache or the settings."""
    folder = _answers_folder()
    lock = FileLock(folder.with_suffix(".lock"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        while not lock.is_locked:
            try:
                lock.acquire(timeout=1)
            except Timeout:
                progress("Waiting for another download", 0)
        yield
    except OSError as error:
        raise OutputError(
            Message(
                "Cannot keep downloads in {folder} ({error}). Free some space, or name another "
                "folder in the environment variable SCHOOLLOC_CACHE.",
                folder=folder,
                error=error.strerror or error,
            )
        ) from None
    finally:
        lock.release()


def _answers_folder() -> Path:
    return cache_folder() / "downloads" / "answers"


def _forget_old_answers() -> None:
    for folder in _answers_folder().iterdir():
        if time.time() - folder.stat().st_mtime > KEPT_DAYS * 24 * 3600:
            shutil.rmtree(folder, ignore_errors=True)


def _kept_answer(folder: Path) -> Any:
    for path in folder.glob("*.json"):
        try:
            return json.loads(path.read_bytes())
        except ValueError:
            path.unlink()  # osmnx was stopped while it wrote this
    return None
