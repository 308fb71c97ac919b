"""The plugin's zip, and its own tests inside QGIS."""

import ast
import configparser
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from qgis_plugin.build import PLUGIN, PUBLISHER_FIELDS, build
from tests.support import ROOT, need

QGIS_PYTHON = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")


@pytest.fixture(scope="module")
def plugin_zip(tmp_path_factory):
    return build(
        tmp_path_factory.mktemp("dist"), {field: f"the {field}" for field in PUBLISHER_FIELDS}
    )


def test_the_zip_keeps_the_repositorys_rules(plugin_zip):
    with zipfile.ZipFile(plugin_zip) as archive:
        names, config = archive.namelist(), configparser.ConfigParser()
        config.read_string(archive.read(f"{PLUGIN}/metadata.txt").decode())
    assert plugin_zip.stat().st_size < 25e6
    assert {name.split("/")[0] for name in names} == {PLUGIN}
    assert {f"{PLUGIN}/{name}" for name in ("__init__.py", "LICENSE", "icon.svg")} <= set(names)
    assert not [
        name
        for name in names
        if name.endswith((".pyc", ".so", ".dll", ".exe", ".zip", ".whl"))
        or "/." in name
        or "\\" in name
    ]
    assert all(
        config["general"][key]
        for key in ("name", "description", "version", "about", *PUBLISHER_FIELDS)
    )
    assert "numba" in config["general"]["about"]


def test_the_repositorys_scanners_find_nothing(plugin_zip, tmp_path):
    shutil.unpack_archive(plugin_zip, tmp_path)
    bandit = subprocess.run(
        [sys.executable, "-m", "bandit", "-q", "-r", "."],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert bandit.returncode == 0, bandit.stdout
    secrets = subprocess.run(
        [sys.executable, "-m", "detect_secrets", "scan", "--all-files", "--no-verify"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert json.loads(secrets.stdout)["results"] == {}


def test_the_plugin_is_valid_on_old_pythons_and_imports_only_qgis():
    for path in (ROOT / "qgis_plugin" / PLUGIN).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 7))))
        imported = [
            node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level
        ]
        imported += [
            name.name for node in nodes if isinstance(node, ast.Import) for name in node.names
        ]
        strangers = (
            {name.split(".")[0] for name in imported}
            - sys.stdlib_module_names
            - {"qgis", "processing"}
        )
        assert strangers == ({"schoolloc_gis"} if path.name == "launch.py" else set()), path


def test_inside_qgis(plugin_zip):
    check = [QGIS_PYTHON, "-I", "-c", "import qgis.core, pytest"]
    need(
        shutil.which(QGIS_PYTHON)
        and not subprocess.run(check, capture_output=True, check=False).returncode,
        f"needs QGIS and pytest in {QGIS_PYTHON}, or in the Python that QGIS_PYTHON names",
    )
    need(
        os.environ.get("CI") or os.environ.get("SCHOOLLOC_TEST_QGIS"),
        "downloads the engine; set SCHOOLLOC_TEST_QGIS=1 to run it",
    )
    command = shutil.which("schoolloc", path=Path(sys.executable).parent)
    variables = os.environ | {"SCHOOLLOC_ZIP": str(plugin_zip), "SCHOOLLOC_COMMAND": command}
    done = subprocess.run(
        [QGIS_PYTHON, "-I", "-m", "pytest", "-q", ROOT / "qgis_plugin" / "tests"],
        env=variables,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
