"""What the command line shows: progress and messages on stderr, results on stdout."""

from schoolloc_gis.console.reporter import CANCELLED, Console, reporting
from schoolloc_gis.console.streams import (
    choose_encodings,
    command_arguments,
    keep_libraries_off_stdout,
)

__all__ = [
    "CANCELLED",
    "Console",
    "choose_encodings",
    "command_arguments",
    "keep_libraries_off_stdout",
    "reporting",
]
