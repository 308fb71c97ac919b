"""Work on a dask.distributed cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from schoolloc_gis.errors import InputError, SchoollocError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Message
from schoolloc_gis.version import __version__

LOST = CancelledError, OSError
"""What asking for an answer raises once the scheduler is gone."""
_PATIENCE_SECONDS = 30


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of a scheduler that has workers, all with this version of the package."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            Message("--scheduler needs dask. Install schoolloc-gis with its 'cluster' extra.")
        ) from None
    try:
        client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            Message(
                "No dask scheduler answers at {address} ({error}). Check the address, as in "
                "tcp://host:8786.",
                address=address,
                error=error,
            )
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            raise InputError(
                Message(
                    "The scheduler at {address} has no workers. Start some with: dask worker "
                    "{address}",
                    address=address,
                )
            ) from None
        # Sent as a lambda, which travels whole, so that a worker without the package can still
        # answer.
        versions = client.run(lambda: __import__("schoolloc_gis").__version__, on_error="return")
        if unfit := [worker for worker, version in versions.items() if version != __version__]:
            raise InputError(
                Message(
                    "These workers lack schoolloc-gis {version}: {workers}. Install it there.",
                    version=__version__,
                    workers=listing(unfit, None),
                )
            )
        yield client


def lost_scheduler(address: str) -> str:
    """What to say of work that was under way when a scheduler stopped answering."""
    return Message(
        "The scheduler at {address} was lost. Start it, and run the same command again.",
        address=address,
    )


def spread_over(
    client: Any, address: str
) -> Callable[[Callable[[Any, int], Any], Any, range], Iterable[Any]]:
    """A `robustness.Spreader` that uses a cluster."""

    def spread(work: Callable[[Any, int], Any], shared: Any, numbers: range) -> Iterable[Any]:
        if client.status != "running":
            raise SchoollocError(lost_scheduler(address))
        # As a task, not scattered: the scheduler can then make it again if its worker dies.
        held = client.submit(_held, shared, pure=False)
        futures = [client.submit(work, held, number, pure=False) for number in numbers]
        try:
            yield from (future.result() for future in futures)
        except LOST:
            raise SchoollocError(lost_scheduler(address)) from None

    return spread


def _held(value: Any) -> Any:
    return value
