"""Running another library's waits and requests so that they can be given up."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Answer = TypeVar("Answer")


class _GivenUp(BaseException):
    """Ends work that nobody waits for. It is no `Exception`, so that no library swallows it."""


def run_stoppably(work: Callable[[], Answer], watch: Callable[[], None]) -> Answer:
    """Do some work in a thread, which takes no further step once this function has ended.

    On Windows, Ctrl-C does not break into a wait for a socket, hence the thread. It cannot be left
    to itself: osmnx would wake up and ask again, of whichever server its settings name by then.

    Args:
        work: What to do.
        watch: Called ten times a second in the caller's thread. It gives the work up by raising.
    """
    future: Future[Answer] = Future()
    is_given_up = threading.Event()

    def stop_if_given_up(frame: object, event: str, function: object) -> None:
        # Every sleep and every read of a socket ends with this event.
        if event == "c_return" and is_given_up.is_set():
            raise _GivenUp

    def work_and_report() -> None:
        try:
            sys.setprofile(stop_if_given_up)
            try:
                answer = work()
            finally:
                sys.setprofile(None)
        except BaseException as error:  # noqa: BLE001  # the caller's thread raises it
            future.set_exception(error)
        else:
            future.set_result(answer)

    try:
        threading.Thread(target=work_and_report, name="download", daemon=True).start()
        while wait([future], timeout=0.1).not_done:
            watch()
    finally:
        is_given_up.set()
    return future.result()
