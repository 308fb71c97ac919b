"""What Windows forbids and other systems allow: some names, long paths, and moving open files."""

import ctypes
import os
import re
import shutil
import stat
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message

_IS_WINDOWS = os.name == "nt"
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$')
_LONGEST_PATH = 259
_SHARING_VIOLATION = 32
_RETRIES = 20
_SECONDS_BETWEEN_TRIES = 0.1


def is_device(name: str) -> bool:
    """Whether Windows takes a name for a device, as it does `con` and `con.csv`."""
    return bool(_DEVICE.match(name))


def check_path(path: Path, room: int) -> None:
    """On Windows, refuse a path that cannot be written to, and say why.

    Args:
        path: A file or folder, which need not exist yet.
        room: How many more characters the paths that we make from it will have.
    """
    if not _IS_WINDOWS:
        return
    for part in (path, *path.parents):
        is_forbidden = is_device(part.name) or _FORBIDDEN.search(part.name)
        if is_forbidden and part.name != ".." and not part.is_dir():
            raise InputError(
                Message(
                    "{path}: Windows does not allow the name '{name}'. Choose one that has none of "
                    '< > : " | ? *, does not end in a dot or a space, and is not that of a '
                    "device, such as con, aux or nul.",
                    path=path,
                    name=part.name,
                )
            )
    length = len(os.path.abspath(path))  # noqa: PTH100 (resolving would follow a mapped drive)
    if length + room > _LONGEST_PATH and not _allows_long_paths():
        raise InputError(
            Message(
                "{path}: this path is too long for Windows. It has {length} characters in full. "
                "Choose one of at most {longest_path}, or turn on long paths in Windows.",
                path=path,
                length=length,
                longest_path=_LONGEST_PATH - room,
            )
        )


def patiently(action: Callable[..., object], *arguments: object) -> None:
    """Move or delete something. A virus scanner or OneDrive may have it open for a moment."""
    for _ in range(_RETRIES if _IS_WINDOWS else 0):
        try:
            action(*arguments)
            return
        except PermissionError:
            time.sleep(_SECONDS_BETWEEN_TRIES)
    action(*arguments)


def is_held_open(file: Path) -> bool:
    """Whether Windows will not let us move a file, because a program keeps it open."""
    if not _IS_WINDOWS:
        return False
    try:
        patiently(os.rename, file, file)
    except OSError as error:
        return getattr(error, "winerror", None) == _SHARING_VIOLATION
    return False


def remove_folder(folder: Path) -> None:
    """Delete as much of a folder as can be deleted."""
    if _IS_WINDOWS:
        with suppress(OSError):
            for file in folder.rglob("*"):
                file.chmod(stat.S_IWRITE)  # Windows does not delete a read-only file
            patiently(shutil.rmtree, folder)
    shutil.rmtree(folder, ignore_errors=True)


def _allows_long_paths() -> bool:
    if sys.platform != "win32":
        return True
    ask = getattr(ctypes.WinDLL("ntdll"), "RtlAreLongPathsEnabled", None)
    if ask is None:  # before Windows 10
        return False
    ask.restype = ctypes.c_bool
    return ask()
