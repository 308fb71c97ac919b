"""These tests run in QGIS's own Python, on the built zip, in a clean profile.

tests/test_qgis.py starts them, and gives them SCHOOLLOC_ZIP and SCHOOLLOC_COMMAND.
"""

import os
import sys
import time
import zipfile
from pathlib import Path
from unittest.mock import Mock

import pytest
from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtWidgets import QMainWindow, QMessageBox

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


class Panel:
    """The dock, and ways to wait for it."""

    def __init__(self, dock, wait_until):
        self.dock = dock
        self.wait_until = wait_until
        self.page = dock.what_if

    def do(self, act, *arguments):
        act(*arguments)
        self.wait_until(
            lambda: not self.dock.jobs.is_busy and not self.page.desk.session.unanswered
        )

    def control(self, *keys):
        controls = self.dock.data.controls + self.dock.scenarios.controls
        return next(each.widget for each in controls if each.pattern == keys)

    def lines(self):
        found = self.dock.check.list
        return [found.item(row).text() for row in range(found.count())]

    def drawn(self, field):
        return {
            each["id"]: each[field] for each in self.page.desk.map.layer("schools").getFeatures()
        }

    def close_a_school(self, place=3):
        self.do(self.dock.go_to, self.page)
        school = list(self.page.desk.map.layer("schools").getFeatures("capacity > 0"))[place]
        self.page.desk.choose_school(school["id"])
        self.do(self.page.schools.buttons["close"].click)
        return school["id"]


@pytest.fixture
def asked(monkeypatch):
    """The questions put to the user, who says yes."""
    monkeypatch.setattr(QMessageBox, "question", Mock(return_value=QMessageBox.StandardButton.Yes))
    return QMessageBox.question


@pytest.fixture
def empty(run, project, wait_until, asked):
    from schoolloc_qgis.gui.study_dock import StudyDock

    window = QMainWindow()
    canvas = QgsMapCanvas()
    dock = StudyDock(Mock(mainWindow=lambda: window, mapCanvas=lambda: canvas))
    dock.setParent(None)
    dock.show()
    yield Panel(dock, wait_until)
    dock.release()
    dock.hide()
