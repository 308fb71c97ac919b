"""Setting up stdout and stderr, in a process of our own."""

import os
import sys


def keep_libraries_off_stdout() -> None:
    """Leave stdout to Python alone. HiGHS prints stray lines there, which would spoil JSON."""
    stream = sys.__stdout__
    if stream is None or stream is not sys.stdout:
        return
    stream.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", buffering=1, encoding=stream.encoding)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.close(nowhere)
