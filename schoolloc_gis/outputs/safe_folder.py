"""Replacing the results in a folder so that no failure loses anything.

New files are written out in full under `.schoolloc/new`. Then the earlier result moves to
`.schoolloc/old`, summary.json first, and the new one moves in, summary.json last. A journal lets
the next command undo those moves if a kill comes between them. A list of hashes says which files
are ours.
"""

import hashlib
import json
import logging
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from schoolloc_gis.errors import InputError, OutputError

SUMMARY = "summary.json"
GEOPACKAGE = "results.gpkg"
_OWN = ".schoolloc"
_MANIFEST = f"{_OWN}/files.json"
_log = logging.getLogger(__name__)


class SafeFolder:
    """A results folder that this process alone is writing to."""

    def __init__(self, path: Path, inputs: Collection[Path]) -> None:
        self.path = path
        self.inputs = inputs
        self._new, self._old, self._journal = (
            path / _OWN / name for name in ("new", "old", "journal.json")
        )

    def check_free(self, names: Collection[str]) -> None:
        """Refuse, before any long work, to write over files that are in use or not ours."""
        ours = self.manifest()
        for name in names:
            file = self.path / name
            if file.exists() and (name not in ours or file.resolve() in self.inputs):
                kind = (
                    "an input of this study"
                    if file.resolve() in self.inputs
                    else "not a result of ours"
                )
                raise InputError(
                    f"{file} is {kind}, and would be overwritten. Choose another --out folder."
                )
            if name == GEOPACKAGE and file.exists() and _is_open_elsewhere(file):
                raise OutputError(_in_use(file))

    @contextmanager
    def replacing(self, *, keep_rest: bool = False) -> Iterator[Path]:
        """A place to write files, which then replace the earlier ones, or with `keep_rest` some."""
        try:
            self._new.mkdir()
            yield self._new
            self._swap(keep_rest)
        except OSError as error:
            is_locked = isinstance(error, PermissionError) and os.name == "nt" and error.filename
            raise OutputError(
                _in_use(Path(error.filename)) if is_locked else _cannot_write(self.path, error)
            ) from None
        finally:
            self.recover()

    def recover(self) -> None:
        """Undo a replacement that did not finish, and clear away what is left of it."""
        if self._journal.exists():
            for source, target in reversed(json.loads(self._journal.read_text(encoding="utf-8"))):
                if (self.path / target).exists() and not (self.path / source).exists():
                    (self.path / target).rename(self.path / source)
            self._journal.unlink()
        for scratch in (self._new, self._old):
            shutil.rmtree(scratch, ignore_errors=True)

    def manifest(self) -> dict[str, str]:
        """The hash of each file that we wrote, by name."""
        try:
            listed = json.loads((self.path / _MANIFEST).read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return {}
        inside = self.path.resolve()
        return {
            name: digest
            for name, digest in listed.items()
            if (inside / name).resolve().is_relative_to(inside)
        }

    def _swap(self, keep_rest: bool) -> None:
        earlier = self.manifest()
        written = {
            file.relative_to(self._new).as_posix(): _settle(file)
            for file in sorted(self._new.rglob("*"))
            if file.is_file()
        }
        self.check_free([GEOPACKAGE] if GEOPACKAGE in written else [])
        moves = []
        for name in sorted(
            {*written, *(() if keep_rest else earlier)}, key=lambda name: (name != SUMMARY, name)
        ):
            file = self.path / name
            if not file.exists():
                continue
            is_untouched = file.is_file() and _digest(file) == earlier.get(name)
            if is_untouched and file.resolve() not in self.inputs:
                moves.append((name, f"{_OWN}/old/{name}"))
            elif name in written and not (file.is_file() and _digest(file) == written[name]):
                spare = _spare_name(file)
                _log.warning("%s is not as we wrote it, so it is kept as %s.", file, spare.name)
                moves.append((name, spare.relative_to(self.path).as_posix()))
            elif name in written:
                moves.append((name, f"{_OWN}/old/{name}"))
        manifest = self._new / _MANIFEST
        manifest.parent.mkdir()
        manifest.write_text(
            json.dumps((earlier if keep_rest else {}) | written, indent=1), encoding="utf-8"
        )
        _settle(manifest)
        if (self.path / _MANIFEST).exists():
            moves.append((_MANIFEST, f"{_OWN}/old/{_MANIFEST}"))
        moves += [
            (f"{_OWN}/new/{name}", name)
            for name in sorted([*written, _MANIFEST], key=SUMMARY.__eq__)
        ]
        for _, target in moves:
            (self.path / target).parent.mkdir(parents=True, exist_ok=True)
        draft = self._new / "journal"
        draft.write_text(json.dumps(moves), encoding="utf-8")
        _settle(draft)
        draft.replace(self._journal)
        for source, target in moves:
            (self.path / source).rename(self.path / target)
        self._journal.unlink()


@contextmanager
def claim_folder(path: Path, inputs: Collection[Path] = ()) -> Iterator[SafeFolder]:
    """Create or open a results folder, and keep other runs out of it meanwhile."""
    lock = FileLock(path / _OWN / "lock", timeout=0)
    try:
        (path / _OWN).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise OutputError(
            f"Another run is writing to {path}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be used as the output folder ({error.strerror}). Choose another."
        ) from None
    try:
        folder = SafeFolder(path, inputs)
        folder.recover()
        yield folder
    finally:
        lock.release()


def is_complete(path: Path) -> bool:
    """Whether every file that we last wrote into a folder is still there."""
    finish_pending(path)
    names = SafeFolder(path, ()).manifest()
    return bool(names) and all((path / name).exists() for name in names)


def finish_pending(path: Path) -> None:
    """Bring back the earlier result of a folder in which a kill cut a replacement short."""
    if (path / _OWN / "journal.json").exists():
        with claim_folder(path):
            pass


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is complete."""
    draft = path.with_name(f".{os.getpid()}.partial.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            _settle(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(_cannot_write(path, error)) from None


def _cannot_write(path: Path, error: OSError) -> str:
    return (
        f"Cannot write {path} ({error.strerror or error}). Free some space, close programs that "
        f"use it, or choose another place. What was there before is unchanged."
    )


def _in_use(file: Path) -> str:
    return (
        f"{file} is open in another program, such as QGIS. Close it there, or choose another --out "
        f"folder. (If nothing has it open, opening and closing it in QGIS clears this.)"
    )


def _is_open_elsewhere(file: Path) -> bool:
    if any(file.with_name(file.name + ending).exists() for ending in ("-wal", "-shm")):
        return True
    try:
        file.rename(file)  # Windows refuses this while any program has the file open
    except PermissionError:
        return os.name == "nt"
    return False


def _spare_name(file: Path) -> Path:
    names = (file.with_name(f"{file.stem}.yours-{number}{file.suffix}") for number in count(1))
    return next(name for name in names if not name.exists())


def _digest(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _settle(file: Path) -> str:
    """Make sure that a file has reached the disk, and give its hash."""
    with file.open("r+b") as content:
        os.fsync(content.fileno())
    return _digest(file)
