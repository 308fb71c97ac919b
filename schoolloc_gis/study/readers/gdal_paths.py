"""Paths that pyogrio would misread: it takes `a!b` for a file in an archive, and cuts at `;`."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message

_SPECIAL = re.compile(r"[!;?\t\n]")


@contextmanager
def plain_path(path: Path) -> Iterator[Path]:
    """Another name for a file, by way of links, if its own has such a character."""
    if not _SPECIAL.search(str(path)):
        yield path
        return
    path = path.absolute()
    if os.name == "nt":
        # Links need an administrator there, but pyogrio leaves a path with a drive letter alone.
        if len(path.drive) > 2 and re.search("[!;]", str(path)):
            raise InputError(
                Message(
                    "{path}: GDAL cannot open a network path that holds ! or ;. Rename the folder "
                    "or file, or give the network folder a drive letter.",
                    path=path,
                )
            )
        yield path
        return
    if _SPECIAL.search(path.name) and not path.exists():
        raise InputError(
            Message(
                "{path}: GDAL cannot write a name that holds ! ; or ?. Choose another.", path=path
            )
        )
    with tempfile.TemporaryDirectory() as scratch:
        if _SPECIAL.search(path.name):
            for part in path.parent.iterdir():
                if part.name.startswith(f"{path.stem}."):
                    Path(scratch, f"file{part.name.removeprefix(path.stem)}").symlink_to(part)
            yield Path(scratch, f"file{path.suffix}")
        else:
            Path(scratch, "folder").symlink_to(path.parent, target_is_directory=True)
            yield Path(scratch, "folder", path.name)
