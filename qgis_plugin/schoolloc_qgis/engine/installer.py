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
_PYTHONS = ("3.12", ">=3.11,<3.14")
# An app that is started from the Finder has none of these on its PATH.
_USUAL_FOLDERS = ("~/.local/bin", "/opt/homebrew/bin", "/usr/local/bin")
_PYTHON_CHECK = (
    "import ensurepip, ssl, sys, venv; sys.exit(not (3, 11) <= sys.version_info < (3, 14))"
)
_WHEELS_ONLY = ("--only-binary", ":all:")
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
            way()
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
    with tempfile.TemporaryDirectory() as folder:
        run_engine(["bridge", "try-out", folder], feedback, python)


def _ways(feedback: Any) -> Iterator[Callable[[], None]]:
    folder = environment.own_folder()
    requirements = environment.REQUIREMENTS

    def with_uv(uv: object) -> None:
        try:
            _run([uv, "venv", "--no-project", "--python", _PYTHONS[0], folder], feedback)
        except QgsProcessingException:
            _run([uv, "venv", "--no-project", "--python", _PYTHONS[1], folder], feedback)
        _run(
            [
                uv,
                "pip",
                "install",
                "--python",
                environment.own_python(),
                "--compile-bytecode",
                *_WHEELS_ONLY,
                "-r",
                requirements,
            ],
            feedback,
        )

    def with_pip(python: str) -> None:
        _run([python, "-I", "-m", "venv", folder], feedback)
        _run(
            [
                environment.own_python(),
                "-I",
                "-m",
                "pip",
                "install",
                *_WHEELS_ONLY,
                "-r",
                requirements,
            ],
            feedback,
        )

    def with_fetched_uv(python: str) -> None:
        # Any pip can fetch uv into our own folder, and uv can fetch a Python that is new enough.
        tools = environment.home() / "tools"
        _run(
            [
                python,
                "-m",
                "pip",
                "install",
                "--upgrade",
                "--target",
                tools,
                *_WHEELS_ONLY,
                "uv>=0.5",
            ],
            feedback,
            _own_variables(python),
        )
        with_uv(next((path for path in tools.glob("*/uv*") if path.name in ("uv", "uv.exe")), "uv"))

    uv = _find("uv")
    if uv:
        yield partial(with_uv, uv)
    if _proxy_variables().get("HTTPS_PROXY", "").startswith("socks"):
        feedback.pushWarning(
            tr("pip cannot use a SOCKS proxy. Install uv, or choose an HTTP proxy.")
        )
        return
    pythons = _local_pythons()
    for python in pythons:
        if _succeeds([python, "-I", "-c", _PYTHON_CHECK], feedback):
            yield partial(with_pip, python)
            break
    for python in [] if uv else pythons:
        if _succeeds([python, "-m", "pip", "--version"], feedback, _own_variables(python)):
            yield partial(with_fetched_uv, python)
            break


def _find(program: str) -> str | None:
    folders = os.pathsep.join(str(Path(folder).expanduser()) for folder in _USUAL_FOLDERS)
    return shutil.which(program) or shutil.which(program, path=folders)


def _local_pythons() -> list[str]:
    """Interpreters on this computer, QGIS's own last. `sys.executable` may be QGIS itself."""
    names = ("python3.12", "python3.11", "python3.13", "python3", "python", "py")
    # On macOS, QGIS keeps its Python beside itself, in Contents/MacOS.
    own = Path(sys.prefix), Path(sys.prefix, "bin"), Path(sys.executable).parent
    found = [_find(name) for name in names]
    found += [shutil.which(name, path=str(place)) for place in own for name in names[:5]]
    # The Microsoft Store's stand-in for Python only opens the store.
    return [path for path in dict.fromkeys(found) if path and "WindowsApps" not in path]


def _own_variables(python: str) -> dict[str, str]:
    """QGIS's own Python needs the variables that any other must not get."""
    return (
        dict(os.environ)
        if {Path(sys.prefix), Path(sys.executable).parent} & set(Path(python).parents)
        else environment.clean_variables()
    )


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
    root = variables.get("OSGEO4W_ROOT")
    # OSGeo4W names certificates of its own, which would hide the system's.
    kept = {
        name: value
        for name, value in variables.items()
        if not (
            root and name in ("SSL_CERT_FILE", "SSL_CERT_DIR") and Path(root) in Path(value).parents
        )
    }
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
