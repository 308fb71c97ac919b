"""Runs schoolloc from this folder, first installing what it needs into .venv.

python start.py demo --out demo    any command of schoolloc
python start.py test               the tests; further arguments go to pytest
python start.py lint               ruff and mypy
"""

import hashlib
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def call(*command: object, folder: Path = ROOT, variables: dict[str, str] | None = None) -> None:
    """Run a command, and end with its exit code if it fails.

    Args:
        *command: The program and its arguments.
        folder: Where it runs.
        variables: Its environment, if not ours.
    """
    with subprocess.Popen([str(part) for part in command], cwd=folder, env=variables) as process:
        while process.poll() is None:
            # Ctrl-C reaches the command too, which needs time to save its best plan.
            with suppress(KeyboardInterrupt):
                process.wait()
    if process.returncode:
        sys.exit(process.returncode)


def install(*, with_dev_tools: bool) -> None:
    """Install the project, unless it has been since pyproject.toml last changed."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:12]
    mark = f"installed-{digest}-dev" if with_dev_tools else f"installed-{digest}"
    if PYTHON.exists() and any(ENVIRONMENT.glob(f"{mark}*")):
        return
    print(
        f"Installing into {ENVIRONMENT}. This happens once, and takes a minute or two.",
        file=sys.stderr,
    )
    if not PYTHON.exists():
        call(sys.executable, "-m", "venv", "--without-pip", ENVIRONMENT)
    # pip prints paths, and a traceback for each whose letters the output's encoding lacks.
    variables = {"PYTHONIOENCODING": ":backslashreplace", **os.environ}
    call(PYTHON, "-m", "ensurepip", "--upgrade", variables=variables)
    project = ".[dev]" if with_dev_tools else "."
    call(PYTHON, "-m", "pip", "install", "--quiet", "--editable", project, variables=variables)
    link_by_relative_path()
    (ENVIRONMENT / mark).touch()


def link_by_relative_path() -> None:
    """Mend the file that leads .venv to this folder, whose path may have letters such as ñ.

    It is written in UTF-8, but on Windows, Pythons before 3.12.4 read it in the local encoding.
    """
    if os.name == "nt":
        for link in ENVIRONMENT.glob("Lib/site-packages/*schoolloc_gis*.pth"):
            link.write_text(os.path.relpath(ROOT, link.parent), encoding="ascii")


def main() -> None:
    """Do what the command line asks."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("schoolloc-gis needs Python 3.11 or later. Install it, and run this again.")
    task = sys.argv[1] if sys.argv[1:] else "--help"
    install(with_dev_tools=task in ("test", "lint"))
    if task == "test":
        spread = ["--numprocesses=2", "--dist=loadfile", "--no-loadscope-reorder"]
        call(PYTHON, "-m", "pytest", *spread, *sys.argv[2:])
    elif task == "lint":
        call(PYTHON, "-m", "ruff", "check")
        call(PYTHON, "-m", "ruff", "format", "--check")
        call(PYTHON, "-m", "mypy")
    else:
        call(PYTHON, "-m", "schoolloc_gis", task, *sys.argv[2:], folder=Path.cwd())


if __name__ == "__main__":
    main()
