"""The exceptions that callers can catch, each with the exit code it stands for."""

import os
import traceback

from schoolloc_gis.messages import Joined, Message


class SchoollocError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_code = 1


class InputError(SchoollocError):
    """The study or its files cannot be used as they are.

    Attributes:
        problems: One English message per problem, each with its remedy.
    """

    exit_code = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        heading = Message("{count} problems:", count=len(self.problems))
        return Joined("\n- ", [heading, *self.problems])


class OutputError(SchoollocError):
    """The results cannot be written. Earlier results are left as they were."""


class NoAdmissiblePlanError(SchoollocError):
    """No plan that keeps a scenario's rules exists, or none was found."""

    exit_code = 3


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a search. The best plans so far have been written."""


def describe_failure(error: Exception) -> str:
    """A message for an error that we did not foresee."""
    if os.environ.get("SCHOOLLOC_DEBUG"):
        return Joined("", traceback.format_exception(error))
    if isinstance(error, MemoryError):
        return Message(
            "The computer ran out of memory. Close other programs, or use fewer zones or sites."
        )
    return Message(
        "Something went wrong in schoolloc-gis ({kind}: {error}). Please report it. Setting the "
        "environment variable SCHOOLLOC_DEBUG=1 shows where.",
        kind=type(error).__name__,
        error=error,
    )
