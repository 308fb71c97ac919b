import importlib
import shutil
import sys
from types import SimpleNamespace

import pytest

from qgis_plugin.build import PLUGIN, build
from tests.windows.support import NAME


class Settings(dict):
    """As much of QgsSettings as the plugin's `engine` package uses."""

    value = dict.get
    setValue = dict.__setitem__  # noqa: N815


class Feedback:
    """As a Processing dialog, which notes all that it is told."""

    def __init__(self):
        self.told = []
        self.is_cancelled = False

    def isCanceled(self):  # noqa: N802
        return self.is_cancelled

    def __getattr__(self, name):
        return self.told.append


@pytest.fixture
def feedback():
    return Feedback()


@pytest.fixture(scope="session")
def plugins_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("qgis") / NAME
    shutil.unpack_archive(build(folder.parent, {}), folder)
    return folder


@pytest.fixture
def engine(plugins_folder, tmp_path, monkeypatch):
    """The plugin's `engine` package, from the built zip, with the variables that QGIS sets."""
    settings = Settings({"locale/userLocale": "en"})
    core = SimpleNamespace(
        QgsApplication=None, QgsProcessingException=RuntimeError, QgsSettings=lambda: settings
    )
    monkeypatch.setitem(sys.modules, "qgis.core", core)
    monkeypatch.syspath_prepend(plugins_folder)
    monkeypatch.setenv("SCHOOLLOC_HOME", str(tmp_path / NAME))
    monkeypatch.delenv("SCHOOLLOC_PYTHON", raising=False)
    for name in ("PYTHONHOME", "PROJ_LIB", "GDAL_DATA"):
        monkeypatch.setenv(name, str(tmp_path / "OSGeo4W"))
    importlib.import_module(f"{PLUGIN}.engine.installer")
    yield sys.modules[f"{PLUGIN}.engine"]
    for name in [name for name in sys.modules if name.startswith(PLUGIN)]:
        del sys.modules[name]
