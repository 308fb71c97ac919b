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
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from schoolloc_gis.errors import InputError, OutputError
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs.windows_files import check_path, is_held_open, patiently, remove_folder
from schoolloc_gis.study.readers.library_errors import recognised

SUMMARY = "summary.json"
GEOPACKAGE = "results.gpkg"
_OWN = ".schoolloc"
_MANIFEST = f"{_OWN}/files.json"
_JOURNAL = f"{_OWN}/journal.json"
_NEW = f"{_OWN}/new"
_OLD = f"{_OWN}/old"
# The characters that our own names add to the path of a results folder, and of a single file.
_ROOM_IN_FOLDER = 90
_ROOM_FOR_DRAFT = 20
_log = logging.getLogger(__name__)

Move = tuple[str, str]
"""A file's name within the folder, and the name that it is to get."""


class SafeFolder:
    """A results folder that this process alone is writing to.

    Attributes:
        path: The folder.
        inputs: The study's own files, resolved, which are never replaced.
    """

    def __init__(self, path: Path, inputs: Collection[Path]) -> None:
        self.path = path
        self.inputs = inputs
        self._new = path / _NEW
        self._journal = path / _JOURNAL

    def check_free(self, names: Collection[str]) -> None:
        """Refuse, before any long work, to write over files that are in use or not ours."""
        self._check_ours(names)
        # A new summary comes with a whole result, which replaces all that we wrote before.
        replaced = {*names, *self.manifest()} if SUMMARY in names else names
        if file := self._first_in_use(replaced):
            raise OutputError(_in_use(file))

    @contextmanager
    def replacing(self, *, keep_rest: bool = False) -> Iterator[Path]:
        """A place to write files, which then replace the earlier result.

        With `keep_rest`, they replace only the files that have the same names.
        """
        try:
            self._new.mkdir()
            yield self._new
            self._swap(keep_rest)
        except OSError as error:
            raise _output_error(self.path, error) from None
        finally:
            self.recover()

    def recover(self) -> None:
        """Undo a replacement that did not finish, and clear away what is left of it."""
        if self._journal.exists():
            try:
                self._undo_moves()
            except OSError as error:
                raise _output_error(self.path, error) from None
        remove_folder(self._new)
        remove_folder(self.path / _OLD)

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

    def _check_ours(self, names: Collection[str]) -> None:
        ours = self.manifest()
        for name in names:
            file = self.path / name
            is_input = file.resolve() in self.inputs
            if file.exists() and (is_input or name not in ours):
                kind = (
                    Message("an input of this study")
                    if is_input
                    else Message("not a result of ours")
                )
                raise InputError(
                    Message(
                        "{file} is {kind}, and would be overwritten. Choose another --out folder.",
                        file=file,
                        kind=kind,
                    )
                )

    def _first_in_use(self, names: Iterable[str]) -> Path | None:
        for name in sorted(names):
            file = self.path / name
            if not file.exists():
                continue
            if (name == GEOPACKAGE and _has_sqlite_log(file)) or is_held_open(file):
                return file
        return None

    def _swap(self, keep_rest: bool) -> None:
        written = {
            file.relative_to(self._new).as_posix(): _settle(file)
            for file in sorted(self._new.rglob("*"))
            if file.is_file()
        }
        self._check_ours(written.keys() & {GEOPACKAGE})
        earlier = self._respelled(self.manifest(), written)
        listed = earlier | written if keep_rest else written
        replaced = {*written} if keep_rest else {*written, *earlier}
        (self._new / _OWN).mkdir()
        _write_json(self._new / _MANIFEST, listed)
        if file := self._first_in_use(replaced):
            remark = (
                ""
                if keep_rest
                else Message(" The new result is in {folder}.", folder=self._set_aside())
            )
            raise OutputError(_in_use(file) + remark)
        moves = self._moves_out(replaced, earlier, written)
        for name in sorted([*written, _MANIFEST], key=lambda name: name == SUMMARY):
            moves.append((f"{_NEW}/{name}", name))
        self._make_moves(moves)

    def _respelled(self, earlier: dict[str, str], written: Iterable[str]) -> dict[str, str]:
        """The earlier hashes under the new names, where `Free.csv` is the file `free.csv`."""
        by_lower_case = {name.lower(): name for name in written}
        respelled = {}
        for name, digest in earlier.items():
            twin = by_lower_case.get(name.lower(), name)
            is_same = _is_same_file(self.path / name, self.path / twin)
            respelled[twin if is_same else name] = digest
        return respelled

    def _set_aside(self) -> Path:
        """Keep a finished result that cannot move in, since it may have taken hours."""
        folder = _first_free(self.path / f"new-result-{number}" for number in count(1))
        patiently(self._new.rename, folder)
        return folder

    def _moves_out(
        self, replaced: set[str], earlier: dict[str, str], written: dict[str, str]
    ) -> list[Move]:
        """The moves that make room. A file that the user has changed is never deleted."""
        moves = []
        for name in sorted(replaced, key=lambda name: (name != SUMMARY, name)):
            file = self.path / name
            if not file.exists():
                continue
            digest = _digest(file) if file.is_file() else ""
            is_disposable = digest == earlier.get(name) and file.resolve() not in self.inputs
            if is_disposable or digest == written.get(name):
                moves.append((name, f"{_OLD}/{name}"))
            elif name in written:
                spare = _first_free(
                    file.with_stem(f"{file.stem}.yours-{number}") for number in count(1)
                )
                _log.warning("%s is not as we wrote it, so it is kept as %s.", file, spare.name)
                moves.append((name, spare.relative_to(self.path).as_posix()))
        if (self.path / _MANIFEST).exists():
            moves.append((_MANIFEST, f"{_OLD}/{_MANIFEST}"))
        return moves

    def _make_moves(self, moves: list[Move]) -> None:
        for _, target in moves:
            (self.path / target).parent.mkdir(parents=True, exist_ok=True)
        draft = self._new / "journal"
        _write_json(draft, moves)
        patiently(draft.replace, self._journal)
        for source, target in moves:
            patiently((self.path / source).rename, self.path / target)
        patiently(self._journal.unlink)

    def _undo_moves(self) -> None:
        for source, target in reversed(json.loads(self._journal.read_text(encoding="utf-8"))):
            if (self.path / target).exists() and not (self.path / source).exists():
                patiently((self.path / target).rename, self.path / source)
        patiently(self._journal.unlink)


@contextmanager
def claim_folder(path: Path, inputs: Collection[Path] = ()) -> Iterator[SafeFolder]:
    """Create or open a results folder, and keep other runs out of it meanwhile.

    Args:
        path: The folder.
        inputs: The study's own files, resolved, which are never replaced.
    """
    check_path(path, _ROOM_IN_FOLDER)
    lock = FileLock(path / _OWN / "lock", timeout=0)
    try:
        (path / _OWN).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise OutputError(
            Message(
                "Another run is writing to {path}. Wait for it, or choose another --out.", path=path
            )
        ) from None
    except OSError as error:
        raise InputError(
            Message(
                "{path}: cannot be used as the output folder ({error}). Choose another.",
                path=path,
                error=recognised(error.strerror),
            )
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
    if (path / _JOURNAL).exists():
        with claim_folder(path):
            pass


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is complete."""
    check_path(path, _ROOM_FOR_DRAFT)
    draft = path.with_name(f".{os.getpid()}.partial.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            _settle(draft)
            patiently(draft.replace, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _output_error(path, error) from None


def _output_error(path: Path, error: OSError) -> OutputError:
    if isinstance(error, PermissionError):
        for name in (error.filename2, error.filename):
            if name and is_held_open(Path(name)):
                return OutputError(_in_use(Path(name)))
    return OutputError(
        Message(
            "Cannot write {path} ({error}). Free some space, close programs that use it, or choose "
            "another place. What was there before is unchanged.",
            path=path,
            error=recognised(error.strerror or error),
        )
    )


def _in_use(file: Path) -> str:
    message = Message(
        "{file} is open in another program, such as QGIS or Excel. Close it there, or choose "
        "another --out.",
        file=file,
    )
    if _has_sqlite_log(file):
        message += Message(" (If nothing has it open, opening and closing it in QGIS clears this.)")
    return message


def _has_sqlite_log(file: Path) -> bool:
    """Whether a GeoPackage has the files beside it that QGIS keeps while it has it open."""
    return any(file.with_name(file.name + ending).exists() for ending in ("-wal", "-shm"))


def _is_same_file(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)


def _first_free(paths: Iterable[Path]) -> Path:
    return next(path for path in paths if not path.exists())


def _write_json(file: Path, content: object) -> None:
    file.write_text(json.dumps(content, indent=1), encoding="utf-8", newline="\n")
    _settle(file)


def _digest(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _settle(file: Path) -> str:
    """Make sure that a file has reached the disk, and give its hash."""
    with file.open("r+b") as content:
        os.fsync(content.fileno())
    return _digest(file)
