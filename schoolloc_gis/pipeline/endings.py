"""Keeping finished work when Ctrl-C or an error ends the rest."""

from collections.abc import Callable
from pathlib import Path
from types import TracebackType

from schoolloc_gis.errors import Interrupted, SchoollocError, describe_failure
from schoolloc_gis.messages import Message


class Ending:
    """Holds back whatever ends a block, if there is work to save, until that has been written."""

    def __init__(self, has_work: Callable[[], bool]) -> None:
        self._has_work = has_work
        self.error: BaseException | None = None

    def __enter__(self) -> "Ending":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> bool:
        if isinstance(error, KeyboardInterrupt | Exception) and self._has_work():
            self.error = error
        return self.error is not None

    def raise_any(self, folder: Path | None) -> None:
        """Raise what was held back, saying where the results so far are."""
        written = (
            " " + Message("The results so far are in {folder}.", folder=folder) if folder else ""
        )
        if isinstance(self.error, KeyboardInterrupt):
            raise Interrupted(Message("Interrupted.") + written)
        if isinstance(self.error, SchoollocError):
            raise type(self.error)(str(self.error) + written) from None
        if isinstance(self.error, Exception):
            raise SchoollocError(describe_failure(self.error) + written) from self.error
