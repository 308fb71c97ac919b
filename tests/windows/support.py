"""Holding files and typing in a console, as programs and people do on Windows."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "schoolloc_gis"]
NAME = "Ñuble Школа 学校"

needs_windows = pytest.mark.skipif(
    sys.platform != "win32", reason="needs Windows, or Wine by way of .ci/windows"
)

_READ_AND_WRITE = 0xC0000000
_OPEN_EXISTING = 3
# What each program lets others do with a file that it has open: 1 is to read, and 2 to write.
_SHARE_MODES = {"Excel": 1, "QGIS": 1 | 2, "a backup": 0}


@contextmanager
def held_by(program, path):
    """Keep a file open with the share mode that a program uses."""
    import ctypes
    from ctypes import wintypes

    create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    create.restype = wintypes.HANDLE
    access = wintypes.DWORD(_READ_AND_WRITE)
    handle = create(str(path), access, _SHARE_MODES[program], None, _OPEN_EXISTING, 0, None)
    assert handle != wintypes.HANDLE(-1).value, ctypes.WinError(ctypes.get_last_error())
    try:
        yield
    finally:
        ctypes.windll.kernel32.CloseHandle(wintypes.HANDLE(handle))


def variables(**more):
    """The environment for another Python, which finds this checkout and has its own encoding."""
    unwanted = ("PYTHONIOENCODING", "PYTHONUTF8")
    kept = {name: value for name, value in os.environ.items() if name not in unwanted}
    return kept | {"PYTHONPATH": str(ROOT)} | more


def in_console(*command, code_page=437, interrupt_at=None):
    """Run a command in a hidden console, and give its exit code and the lines on the screen.

    Ctrl-C is pressed once the screen matches the pattern `interrupt_at`.
    """
    order = {"command": list(map(str, command)), "code_page": code_page, "pattern": interrupt_at}
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("typist.py")],
        input=json.dumps(order),
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env=variables(),
        creationflags=subprocess.CREATE_NO_WINDOW,
        timeout=900,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
