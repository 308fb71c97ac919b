"""What the command line shows: progress and messages on stderr, results on stdout."""

from schoolloc_gis.console.reporter import CANCELLED, Console, reporting
from schoolloc_gis.console.streams import keep_libraries_off_stdout

__all__ = ["CANCELLED", "Console", "keep_libraries_off_stdout", "reporting"]
