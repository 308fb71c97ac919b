"""Stopping a search early, on a time limit or Ctrl-C, without losing its best layout."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


class Stop:
    """A flag that compiled loops can poll.

    Attributes:
        flag: One element, true once the search should end.
        reason: "time limit" or "interrupt", once the flag is up.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self.flag = np.zeros(1, bool)
        self.reason: str | None = None
        self._seconds = seconds
        self._started = time.perf_counter()

    def __bool__(self) -> bool:
        return bool(self.flag[0])

    @property
    def elapsed(self) -> float:
        """Seconds since the search began."""
        return time.perf_counter() - self._started

    @property
    def remaining(self) -> float:
        """Seconds left, or infinity."""
        if self._seconds is None:
            return np.inf
        return max(self._seconds - self.elapsed, 0.0)

    def request(self, reason: str) -> None:
        """Raise the flag. A second interrupt ends the program at once."""
        if self.reason != "interrupt":
            self.reason = reason
        elif reason == "interrupt":
            raise KeyboardInterrupt
        self.flag[0] = True


@contextmanager
def stop_after(seconds: float | None) -> Iterator[Stop]:
    """A `Stop` that goes up after so many seconds, or on Ctrl-C."""
    stop = Stop(seconds)
    delay = min(seconds or 0, threading.TIMEOUT_MAX)
    timer = threading.Timer(delay, stop.request, ["time limit"])
    timer.daemon = True
    # Only the main thread may handle signals, and a program with its own handler keeps it.
    handles_signal = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if handles_signal:
        signal.signal(signal.SIGINT, lambda *_: stop.request("interrupt"))
    if seconds is not None:
        timer.start()
    try:
        yield stop
    finally:
        timer.cancel()
        stop.flag[0] = True
        if handles_signal:
            signal.signal(signal.SIGINT, signal.default_int_handler)
