"""Builds the QGIS plugin's zip, with the engine's source inside, into dist/."""

import argparse
import configparser
import io
import re
import sys
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PLUGIN = "schoolloc_qgis"
PUBLISHER_FIELDS = ("author", "email", "homepage", "tracker", "repository")
ABOUT = (
    "Predicts which school and mode of travel families choose, given time, money, full classrooms "
    "and who else attends, and finds where to open, close, grow or shrink schools. The engine runs "
    "in a Python environment of its own (about 800 MB), which the plugin builds after asking. It "
    "needs Python 3.11 or later, or uv, and these packages: {packages}. "
    "Nothing is installed into QGIS's own Python."
)


def source_files(folder: Path, inside: str) -> dict[str, bytes]:
    """A folder's files by their names in the zip, without caches and hidden files."""
    files = {path.relative_to(folder): path for path in sorted(folder.rglob("*")) if path.is_file()}
    return {
        f"{inside}/{name.as_posix()}": path.read_bytes()
        for name, path in files.items()
        if not any(part.startswith((".", "__pycache__")) for part in name.parts)
    }


def metadata(project: dict[str, str], version: str, publisher: dict[str, str]) -> str:
    """The text of metadata.txt."""
    names = [re.split(r"[^\w-]", line)[0] for line in project["dependencies"]]
    packages = ", ".join(dict.fromkeys(names))
    config = configparser.ConfigParser(interpolation=None)
    config.optionxform = str  # type: ignore[assignment, method-assign]
    config["general"] = {
        "name": "School Location",
        "description": project["description"],
        "about": ABOUT.format(packages=packages),
        "version": version,
        "qgisMinimumVersion": "3.22",
        "qgisMaximumVersion": "4.99",
        "hasProcessingProvider": "yes",
        "icon": "icon.svg",
        "tags": "education, schools, facility location, accessibility, optimisation",
        "license": "MIT",
        **{key: value.replace("%", "%%") for key, value in publisher.items()},
    }
    config.write(text := io.StringIO(), space_around_delimiters=False)
    return text.getvalue()


def build(folder: Path, publisher: dict[str, str]) -> Path:
    """Write the zip, the same bytes for the same source."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    version = (
        (ROOT / "schoolloc_gis" / "version.py")
        .read_text(encoding="utf-8")
        .split('__version__ = "')[1]
        .split('"')[0]
    )
    requirements = project["dependencies"]
    samples = source_files(ROOT / "sample_data", f"{PLUGIN}/engine/source/sample_data")
    files = {
        **source_files(ROOT / "qgis_plugin" / PLUGIN, PLUGIN),
        **source_files(ROOT / "schoolloc_gis", f"{PLUGIN}/engine/source/schoolloc_gis"),
        **{name: content for name, content in samples.items() if not name.endswith(".py")},
        f"{PLUGIN}/engine/requirements.txt": "".join(f"{line}\n" for line in requirements).encode(),
        f"{PLUGIN}/metadata.txt": metadata(project, version, publisher).encode(),
        f"{PLUGIN}/LICENSE": (ROOT / "LICENSE").read_bytes(),
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{PLUGIN}-{version}.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path


def main() -> None:
    """Build from the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "dist", help="the folder for the zip")
    for field in PUBLISHER_FIELDS:
        parser.add_argument(f"--{field}", default="", help="needed to publish the plugin")
    options = parser.parse_args()
    publisher = {field: getattr(options, field) for field in PUBLISHER_FIELDS}
    print(build(options.out, publisher))
    if missing := [f"--{field}" for field, value in publisher.items() if not value]:
        print(
            f"It installs from the zip. To publish it, also give {', '.join(missing)}.",
            file=sys.stderr,
        )


if __name__ == "__main__":
    main()
