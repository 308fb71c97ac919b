"""The arguments, stdout and stderr of a process of our own. Windows needs care with each."""

import ctypes
import io
import os
import stat
import sys

_STD_OUTPUT_HANDLE = -11


def command_arguments() -> list[str]:
    """The arguments as they were typed, but with `~` filled in, which Windows shells leave to us.

    Left to itself on Windows, Typer takes them for patterns, and so `zones[1].csv` for
    `zones1.csv`.
    """
    if os.name != "nt":
        return sys.argv[1:]
    return [
        os.path.expanduser(argument)  # noqa: PTH111 (a Path would turn the slashes round)
        if argument.startswith(("~/", "~\\"))
        else argument
        for argument in sys.argv[1:]
    ]


def choose_encodings() -> None:
    """Lose no letter of a name, though Windows gives files and pipes an encoding that lacks most.

    A file gets UTF-8. A pipe keeps the encoding that its reader expects, and gets the codes of
    the letters that this lacks.
    """
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        stream.reconfigure(errors="backslashreplace")
        if os.name == "nt" and "PYTHONIOENCODING" not in os.environ and _is_file(stream):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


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


def point_rich_at_stderr() -> None:
    """On Windows, rich moves the cursor through stdout's handle, even when it draws on stderr.

    That handle leads nowhere after `keep_libraries_off_stdout`. Printing does not use it.
    """
    if sys.platform == "win32":
        import msvcrt

        handle = ctypes.c_void_p(msvcrt.get_osfhandle(2))
        ctypes.windll.kernel32.SetStdHandle(_STD_OUTPUT_HANDLE, handle)


def _is_file(stream: io.TextIOWrapper) -> bool:
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except OSError:
        return False
