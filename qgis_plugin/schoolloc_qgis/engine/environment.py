"""Which Python runs the engine, and the environment variables that it gets."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from qgis.core import QgsSettings

from ..words import engine_language

REQUIREMENTS = Path(__file__).with_name("requirements.txt")
_LAUNCHER = Path(__file__).with_name("launch.py")
_SETTING = "schoolloc/python"
# QGIS sets these for its own Python, PROJ and GDAL. They would break the engine's.
_QGIS_VARIABLES = (
    "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH", "VIRTUAL_ENV", "QGIS_PREFIX_PATH",
    "PROJ_NETWORK",
)  # fmt: skip


def home() -> Path:
    """A short path of the user's own, outside the plugin's folder, which upgrades replace."""
    usual = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_DATA_HOME") or "~/.local/share"
    return Path(os.environ.get("SCHOOLLOC_HOME") or Path(usual, "schoolloc")).expanduser()


def own_folder() -> Path:
    """The environment that the plugin builds. Other requirements get another."""
    return home() / f"env-{hashlib.sha256(REQUIREMENTS.read_bytes()).hexdigest()[:8]}"


def own_python() -> Path:
    """That environment's interpreter."""
    return own_folder() / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def ready_mark() -> Path:
    """The file that says that the environment has passed its check."""
    return own_folder() / "ready"


def name_python(path: str) -> None:
    """Use an interpreter of the user's from now on, or with "" the plugin's own."""
    QgsSettings().setValue(_SETTING, path)


def find_engine() -> Path | None:
    """The interpreter to run the engine with, if there is one yet."""
    named = os.environ.get("SCHOOLLOC_PYTHON") or QgsSettings().value(_SETTING, "")
    if named:
        return Path(named) if Path(named).is_file() else None
    return own_python() if ready_mark().exists() and own_python().exists() else None


def engine_command(python: Path, *arguments: object) -> list[str]:
    """The command line of `schoolloc` with some arguments."""
    # -I ignores PYTHONUTF8 and the like, hence the other flags.
    return [str(python), "-I", "-X", "utf8", "-u", str(_LAUNCHER), *map(str, arguments)]


def clean_variables() -> dict[str, str]:
    """A copy of the environment without what is meant for QGIS, and with QGIS's language."""
    variables = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith("PYTHON") and name.upper() not in _QGIS_VARIABLES
    }
    return {**variables, "SCHOOLLOC_LANGUAGE": engine_language()}
