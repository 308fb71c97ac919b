"""Watching what passes between osmnx and a server.

Left alone, osmnx waits without a word or an end, and accepts half an answer. So each response is
inspected on its way to osmnx.
"""

import time
from typing import Any, Literal
from urllib.parse import urlsplit

import requests

from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress

Service = Literal["overpass", "nominatim"]

MOST_REFUSALS = 10
"""For one request. osmnx waits about a minute after each."""
MOST_MINUTES = 15
"""For one request, with all its waits."""
_BUSY = (429, 504)


class ServerError(Exception):
    """Why a request has no whole answer, in words that follow "because"."""


class Exchange:
    """Follows the responses to one request.

    Args:
        service: Which kind of server is asked.
        subject: What is asked for, as in "the roads".
        progress: Told of the download, and of each wait.
    """

    def __init__(self, service: Service, subject: str, progress: Progress) -> None:
        self._service = service
        self._subject = subject
        self._progress = progress
        self._refusals = 0
        self._wait = ""  # what osmnx is waiting for, as the end of the step's name
        self._deadline = time.monotonic() + 60 * MOST_MINUTES

    def watch(self) -> None:
        """Say what is going on, and give up if it has taken too long."""
        if time.monotonic() > self._deadline:
            raise ServerError(f"the server gave no answer in {MOST_MINUTES:g} minutes")
        self._progress(f"Downloading {self._subject}{self._wait}", 0)

    def inspect(self, response: requests.Response, **_: Any) -> None:
        """Note why osmnx will wait after a response, or refuse one that it must not keep."""
        try:
            self._inspect(response)
        except ServerError:
            response.close()  # nobody else will read it to its end
            raise

    def _inspect(self, response: requests.Response) -> None:
        if response.is_redirect:
            return
        if urlsplit(response.url).path.endswith("/status"):
            if "available now" not in response.text:
                self._wait = ": waiting for a turn at the server"
        elif response.status_code in _BUSY:
            if self._refusals == MOST_REFUSALS:
                raise ServerError(f"the server stayed busy (HTTP {response.status_code})")
            self._refusals += 1
            count = f"{self._refusals} of {MOST_REFUSALS}"
            self._wait = f": the server is busy, so waiting a minute ({count})"
        elif not response.ok:
            raise ServerError(f"the server answered HTTP {response.status_code} {response.reason}")
        else:
            self._wait = ""
            _check_whole(response, self._service)


def _check_whole(response: requests.Response, service: Service) -> None:
    try:
        answer = response.json()
    except ValueError:
        raise ServerError("the answer was cut off, or is no map data") from None
    if service == "overpass" and isinstance(answer, dict):
        # A server that gives up still answers 200, with what it had so far.
        if "remark" in answer:
            raise ServerError(f"the server gave up ({answer['remark']})")
        is_map_data = isinstance(answer.get("elements"), list)
    else:
        is_map_data = service == "nominatim" and isinstance(answer, list)
    if not is_map_data:
        raise ServerError("the answer is no map data")


def reason_for(error: Exception) -> str:
    """Why a request failed, in words that follow "because"."""
    if isinstance(error, ServerError):
        return str(error)
    if isinstance(error, requests.exceptions.SSLError):
        return Message("no secure connection could be made. Check any proxy and its certificate")
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return Message("the answer was cut off")
    if isinstance(error, requests.Timeout):
        return Message("the server did not answer in time")
    return Message("the connection failed. Check the address, the network and any proxy")
