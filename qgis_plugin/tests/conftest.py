"""These tests run in QGIS's own Python, on the built zip, in a clean profile.

tests/test_qgis.py starts them, and gives them SCHOOLLOC_ZIP and SCHOOLLOC_COMMAND.
"""

import os
import sys
import time
import zipfile
from pathlib import Path

import pytest
from qgis.core import QgsApplication, QgsProject

os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.fixture(scope="session")
def application(tmp_path_factory):
    profile = tmp_path_factory.mktemp("profile")
    os.environ.update(
        QGIS_CUSTOM_CONFIG_PATH=str(profile), SCHOOLLOC_HOME=str(profile / "engine home")
    )
    plugins = profile / "profiles" / "default" / "python" / "plugins"
    with zipfile.ZipFile(os.environ["SCHOOLLOC_ZIP"]) as archive:
        archive.extractall(plugins)
    application = QgsApplication([], True)
    application.initQgis()
    sys.path += [str(plugins), str(Path(QgsApplication.pkgDataPath(), "python", "plugins"))]
    from processing.core.Processing import Processing

    Processing.initialize()
    import schoolloc_qgis

    plugin = schoolloc_qgis.classFactory(None)
    plugin.initProcessing()
    yield application
    QgsProject.instance().clear()
    plugin.unload()
    application.exitQgis()


@pytest.fixture(scope="session")
def run(application):
    """Runs an algorithm as the toolbox does, after the plugin's own installer has run."""
    import processing
    from qgis.core import QgsProcessingException

    def run(name, feedback=None, **parameters):
        plain = {
            key: str(value) if isinstance(value, Path) else value
            for key, value in parameters.items()
        }
        return processing.run(f"schoolloc:{name}", plain, feedback=feedback)

    if os.environ.get("SCHOOLLOC_PYTHON"):  # an engine that is ready saves minutes in development
        return run
    with pytest.raises(QgsProcessingException, match="not set up"):
        run("sample", OUTPUT="TEMPORARY_OUTPUT")
    assert os.environ["SCHOOLLOC_HOME"] in run("setup")["ENGINE"]
    return run


@pytest.fixture(scope="session")
def sample(run, tmp_path_factory):
    folder = Path(run("sample", SAMPLE=1, OUTPUT=tmp_path_factory.mktemp("Ñuble sample"))["OUTPUT"])
    with (folder / "study.toml").open("a", encoding="utf-8") as file:
        file.write("\n[search]\neffort = 0.1  # quick enough for tests\n")
    return folder


@pytest.fixture
def project(application):
    QgsProject.instance().clear()
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def wait_until(application):
    def wait_until(is_done):
        for _ in range(30_000):
            application.processEvents()
            if is_done():
                return
            time.sleep(0.01)
        pytest.fail("waited five minutes")

    return wait_until
