"""Where a study is kept, and which of the things in its folder are its own."""

from __future__ import annotations

import re
import shutil
import stat
from itertools import count
from pathlib import Path

from qgis.core import QgsProject
from qgis.PyQt.QtCore import QStandardPaths

from .words import tr

INPUTS = "inputs"
RUNS = "runs"
HAND_PLANS = "what_if"
_OWN_FOLDERS = (INPUTS, RUNS, HAND_PLANS)
_NEVER_CARRIED = (".qgz", ".qgs", ".toml", ".gpkg-shm")


def first_free(folder: Path, stem: str, suffix: str = "") -> Path:
    """A path that nothing has yet.

    Args:
        folder: Where it lies.
        stem: What comes before its number, as in `run_`.
        suffix: What comes after it.
    """
    paths = (folder / f"{stem}{number}{suffix}" for number in count(1))
    return next(path for path in paths if not path.exists())


def documents_folder() -> Path:
    """The user's documents."""
    return Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation))


def project_folder() -> Path | None:
    """The folder of the open project, once that has been saved as a file."""
    project = QgsProject.instance()
    return Path(project.absolutePath()) if project.absolutePath() else None


def usual_place(home: Path | None = None) -> Path:
    """A study file in a new folder: in some home, beside the project, or among the documents."""
    home = home or project_folder() or documents_folder()
    return first_free(home, f"{tr('School study')} ") / "study.toml"


def is_usual_place(study: Path) -> bool:
    """Whether a study's folder is one that `usual_place` named."""
    # It may have been named while QGIS spoke another language.
    names = "|".join(map(re.escape, ("School study", tr("School study"))))
    return bool(re.fullmatch(rf"({names}) \d+", study.parent.name))


def lies_in(path: Path, folder: Path) -> bool:
    """Whether a path is a folder, or anywhere within it."""
    path = path.resolve()
    return folder.resolve() in (path, *path.parents)


def own_content(study: Path) -> list[str]:
    """The names of what goes with a study file.

    That is all that the panel's own folder holds. A folder of the user's may hold any amount of
    other data, which stays where it is.
    """
    folder = study.parent
    if not folder.exists():
        return []
    if not is_usual_place(study):
        return [name for name in _OWN_FOLDERS if (folder / name).exists()]
    return sorted(path.name for path in folder.iterdir() if path.suffix not in _NEVER_CARRIED)


def is_writable(folder: Path) -> bool:
    """Whether a file can be made in a folder, which is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Only trying tells, on Windows and on network drives.
        probe = first_free(folder, ".probe_")
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


def copy_path(source: Path, target: Path) -> None:
    """Copy a file or a folder."""
    if source.is_dir():
        # An open GeoPackage's index of its log is locked on Windows, and is made anew anyway.
        shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.gpkg-shm"))
    else:
        shutil.copy2(source, target)
    # A copy of something read-only is made to be worked on.
    for path in (target, *target.rglob("*")) if target.is_dir() else (target,):
        path.chmod(path.stat().st_mode | stat.S_IWUSR)


def delete_path(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_file():
        path.unlink()
    else:
        shutil.rmtree(path, ignore_errors=True)
