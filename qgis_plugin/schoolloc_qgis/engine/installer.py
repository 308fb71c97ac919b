"""Builds the engine's own Python environment. Nothing goes into QGIS's Python."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, Callable, Iterator
from urllib.parse import quote

from qgis.core import QgsProcessingException, QgsSettings

from ..words import tr
from . import environment
from .process import Process, run_engine

# 3.12 first: 3.13 lacks some wheels on older Macs.
_BEST_PYTHON = "3.12"
_ANY_PYTHON = ">=3.11,<3.14"
# An app that is started from the Finder has none of these on its PATH.
_USUAL_FOLDERS = ("~/.local/bin", "/opt/homebrew/bin", "/usr/local/bin")
_VERSIONS = ("3.12", "3.11", "3.13")
_PYTHON_CHECK = (
    "import ensurepip, ssl, sys, venv; sys.exit(not (3, 11) <= sys.version_info < (3, 14))"
)
_WHEELS_ONLY = ("--only-binary", ":all:")
# We read its output as UTF-8, which on Windows it would not be.
_PIP_INSTALL = ("-X", "utf8", "-m", "pip", "install", *_WHEELS_ONLY)
_ADVICE = (
    "Check the internet connection, and the proxy under Settings > Options > Network. If there is "
    "no suitable Python, install Python 3.12 or uv and try again. Or name a Python that has the "
    "packages."
)


def install(feedback: Any) -> Path:
    """Build the environment by the first way that works, check it, and use it from now on."""
    failure = tr("Neither uv nor a Python with pip was found.")
    for way in _ways(feedback):
        shutil.rmtree(environment.own_folder(), ignore_errors=True)
        try:
            environment.home().mkdir(parents=True, exist_ok=True)
            way(feedback)
            _try_out(environment.own_python(), feedback)
        except (QgsProcessingException, OSError) as error:
            failure = str(error)
            feedback.pushWarning(failure)
            continue
        environment.ready_mark().touch()
        environment.name_python("")
        return environment.own_python()
    raise QgsProcessingException(f"{tr('The engine could not be set up.')} {failure} {tr(_ADVICE)}")


def adopt(python: Path, feedback: Any) -> Path:
    """Check an interpreter of the user's, and use it from now on."""
    try:
        _try_out(python, feedback)
    except QgsProcessingException as error:
        raise QgsProcessingException(
            tr(
                "{python} cannot run the engine. {error} It needs Python 3.11 or later, and:",
                python=python,
                error=error,
            )
            + f' "{python}" -m pip install -r "{environment.REQUIREMENTS}"'
        ) from None
    environment.name_python(str(python))
    return python


def _try_out(python: Path, feedback: Any) -> None:
    """Run a sample, which also compiles the engine, so that the first real run is quick."""
    feedback.pushInfo(
        tr("Trying the engine on a sample. The first time, this takes a minute or two.")
    )
    folder = tempfile.mkdtemp(prefix="schoolloc-")
    try:
        run_engine(["bridge", "try-out", folder], feedback, python)
    finally:
        # On Windows, a virus scanner may still have a file open, which is no fault of the engine.
        shutil.rmtree(folder, ignore_errors=True)


def _ways(feedback: Any) -> Iterator[Callable[[Any], None]]:
    """The ways to build the environment on this computer, the best first."""
    uv = _find("uv")
    if uv:
        yield partial(_build_with_uv, uv)
    if _proxy_variables().get("HTTPS_PROXY", "").startswith("socks"):
        feedback.pushWarning(
            tr("pip cannot use a SOCKS proxy. Install uv, or choose an HTTP proxy.")
        )
        return
    pythons = _local_pythons()
    for python in pythons:
        if _succeeds([python, "-I", "-c", _PYTHON_CHECK], feedback):
            yield partial(_build_with_pip, python)
            break
    if uv:
        return
    for python in pythons:
        if _succeeds([python, "-m", "pip", "--version"], feedback, _own_variables(python)):
            yield partial(_build_with_fetched_uv, python)
            break


def _build_with_uv(uv: object, feedback: Any) -> None:
    create = [uv, "venv", "--no-project", "--python"]
    try:
        _run([*create, _BEST_PYTHON, environment.own_folder()], feedback)
    except QgsProcessingException:
        _run([*create, _ANY_PYTHON, environment.own_folder()], feedback)
    options = ["--python", environment.own_python(), "--compile-bytecode", *_WHEELS_ONLY]
    _run([uv, "pip", "install", *options, "-r", environment.REQUIREMENTS], feedback)


def _build_with_pip(python: str, feedback: Any) -> None:
    _run([python, "-I", "-m", "venv", environment.own_folder()], feedback)
    _run([environment.own_python(), "-I", *_PIP_INSTALL, "-r", environment.REQUIREMENTS], feedback)


def _build_with_fetched_uv(python: str, feedback: Any) -> None:
    """Any pip can fetch uv into our own folder, and uv can fetch a Python that is new enough."""
    tools = environment.home() / "tools"
    fetch = [python, *_PIP_INSTALL, "--upgrade", "--target", tools, "uv>=0.5"]
    _run(fetch, feedback, _own_variables(python))
    programs = (path for path in tools.glob("*/uv*") if path.name in ("uv", "uv.exe"))
    _build_with_uv(next(programs, "uv"), feedback)


def _find(program: str) -> str | None:
    folders = os.pathsep.join(str(Path(folder).expanduser()) for folder in _USUAL_FOLDERS)
    return shutil.which(program) or shutil.which(program, path=folders)


def _local_pythons() -> list[str]:
    """Interpreters on this computer, QGIS's own last. `sys.executable` may be QGIS itself."""
    names = [*(f"python{version}" for version in _VERSIONS), "python3", "python"]
    found = [_find(name) for name in (*names, "py")]
    found += _windows_pythons()
    # On macOS, QGIS keeps its Python beside itself, in Contents/MacOS.
    for place in (Path(sys.prefix), Path(sys.prefix, "bin"), Path(sys.executable).parent):
        found += [shutil.which(name, path=str(place)) for name in names]
    # The Microsoft Store's stand-in for Python only opens the store.
    return [path for path in dict.fromkeys(found) if path and "WindowsApps" not in path]


def _windows_pythons() -> list[str]:
    """Those from python.org, for one user or for all. QGIS starts with a PATH that has neither."""
    places = (("LOCALAPPDATA", "Programs/Python"), ("PROGRAMFILES", ""))
    paths = [
        Path(os.environ[variable], within, f"Python{version.replace('.', '')}", "python.exe")
        for version in _VERSIONS
        for variable, within in places
        if variable in os.environ
    ]
    return [str(path) for path in paths if path.is_file()]


def _own_variables(python: str) -> dict[str, str]:
    """QGIS's own Python needs the variables that any other must not get."""
    folders_of_qgis = {Path(sys.prefix), Path(sys.executable).parent}
    if folders_of_qgis & set(Path(python).parents):
        return dict(os.environ)
    return environment.clean_variables()


def _proxy_variables() -> dict[str, str]:
    settings = QgsSettings()
    enabled, kind, host, port, user, secret = (
        # QGIS 4 has the first spelling.
        str(settings.value(f"proxy/proxy-{key.lower()}", settings.value(f"proxy/proxy{key}", "")))
        for key in ("Enabled", "Type", "Host", "Port", "User", "Password")
    )
    if enabled.lower() != "true" or not host:
        return {}
    login = f"{quote(user, safe='')}:{quote(secret, safe='')}@" if user else ""
    scheme, usual_port = ("socks5h", 1080) if kind == "Socks5Proxy" else ("http", 8080)
    return dict.fromkeys(
        ("HTTP_PROXY", "HTTPS_PROXY"), f"{scheme}://{login}{host}:{port or usual_port}"
    )


def _download_variables(variables: dict[str, str]) -> dict[str, str]:
    """With QGIS's proxy, and trusting the system's certificates, as a ministry's proxy needs."""
    kept = dict(variables)
    # OSGeo4W names certificates of its own, which would hide the system's.
    root = variables.get("OSGEO4W_ROOT")
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        if root and name in kept and Path(root) in Path(kept[name]).parents:
            del kept[name]
    # Older versions of uv know only the second name.
    return {**kept, **_proxy_variables(), "UV_SYSTEM_CERTS": "1", "UV_NATIVE_TLS": "1"}


def _succeeds(command: list[Any], feedback: Any, variables: dict[str, str] | None = None) -> bool:
    try:
        process = Process(command, variables)
    except QgsProcessingException:
        return False
    list(process.follow(feedback))
    return process.exit_code() == 0


def _run(command: list[Any], feedback: Any, variables: dict[str, str] | None = None) -> None:
    variables = _download_variables(variables or environment.clean_variables())
    process = Process([str(part) for part in command], variables)
    last_line = ""
    for line in process.follow(feedback):
        feedback.pushConsoleInfo(line)
        last_line = line.strip() or last_line
    if process.exit_code():
        raise QgsProcessingException(f"{Path(command[0]).name} failed: {last_line}")
