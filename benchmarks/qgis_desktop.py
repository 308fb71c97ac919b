"""Drives the real QGIS desktop from Coquimbo's raw files to a reopened project and a PDF.

It uses only the panel's controls, and saves a screenshot of each step. It runs inside QGIS, in an
empty profile, and writes into ~/schools. From the project's folder:

    python qgis_plugin/build.py
    export SHOTS=$(mktemp -d) HOME=$(mktemp -d)
    xvfb-run -a -s '-screen 0 1400x850x24' qgis --nologo --noversioncheck \
        --profiles-path "$HOME/profile" --code benchmarks/qgis_desktop.py

The timings go to `log.txt` beside the screenshots. `--lang es` runs it in Spanish.
"""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import processing
import pyplugin_installer
import qgis.utils
from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsPointXY,
    QgsProject,
)
from qgis.PyQt.QtCore import QPoint, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDockWidget

SHOTS = Path(os.environ["SHOTS"])
WORK = Path.home() / "schools"
DATA = Path("../shared/data/coquimbo").resolve()
iface = qgis.utils.iface
Waits = Iterator[Callable[[], Any]]


def log(text: str) -> None:
    """Note something."""
    with (SHOTS / "log.txt").open("a", encoding="utf-8") as file:
        file.write(text + "\n")


def pause(seconds: float) -> Callable[[], bool]:
    """A wait of some seconds, and until the map is drawn."""
    end = time.monotonic() + seconds
    return lambda: time.monotonic() > end and not iface.mapCanvas().isDrawing()


def shoot(name: str, widget: Any = None) -> Waits:
    """Save a picture of a window."""
    iface.messageBar().clearWidgets()
    yield pause(1)
    (widget or iface.mainWindow()).grab().save(str(SHOTS / f"qgis-{name}.png"))


def timed(name: str, dock: Any, act: Callable[[], Any]) -> Waits:
    """Do something, and wait for the engine."""
    start = time.monotonic()
    act()
    yield lambda: not dock.jobs.is_busy and not dock.what_if.session.unanswered
    answered = time.monotonic() - start
    yield pause(0.06)
    log(f"{name}: {answered:.2f} s, drawn after {time.monotonic() - start:.2f} s")


def control(dock: Any, *keys: str) -> Any:
    """The widget for a setting."""
    return next(
        each.widget for each in dock.data.controls + dock.scenarios.controls if each.pattern == keys
    )


def click_map(lon: float, lat: float) -> None:
    """Click a place on the map."""
    canvas = iface.mapCanvas()
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    to_map = QgsCoordinateTransform(
        degrees, canvas.mapSettings().destinationCrs(), QgsProject.instance()
    )
    pixel = canvas.getCoordinateTransform().transform(to_map.transform(QgsPointXY(lon, lat)))
    QTest.mouseClick(
        canvas.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(int(pixel.x()), int(pixel.y()))
    )


def show_zones(dock: Any) -> None:
    """Zoom to the study."""
    canvas = iface.mapCanvas()
    zones = dock.study.layer("zones")
    canvas.zoomToFeatureExtent(
        canvas.mapSettings().layerExtentToOutputExtent(zones, zones.extent())
    )


def install() -> Waits:
    """Install the zip and its engine, unless the profile has them, and open the panel."""
    iface.mainWindow().setGeometry(0, 0, 1400, 850)
    for panel in iface.mainWindow().findChildren(QDockWidget):
        panel.setVisible(panel.objectName() == "Layers")
    if "schoolloc_qgis" not in qgis.utils.plugins:
        pyplugin_installer.instance().installFromZipFile(
            str(max(Path("dist").glob("*.zip")).resolve())
        )
    plugin = qgis.utils.plugins["schoolloc_qgis"]
    plugin.actions[0].trigger()
    if plugin.dock is None:
        plugin.dialog.install.click()
        yield lambda: plugin.dialog.task is None
        yield from shoot("setup", plugin.dialog)
        plugin.dialog.close()
    yield from shoot("empty")


def give_data(dock: Any) -> Waits:
    """Choose the three files, mend the guesses, and check."""
    dock.change_study(WORK / "study.toml", is_new=True)
    for role, name in (
        ("zones", "zones_census2017.geojson"),
        ("schools", "schools_mineduc.csv"),
        ("roads", "roads.gpkg"),
    ):
        yield from timed(
            role,
            dock,
            lambda role=role, name=name: dock.data.sources[role].choose_file(str(DATA / name)),
        )
    show_zones(dock)
    yield from shoot("guesses")
    rolls = control(dock, "schools", "enrolment")
    kept = control(dock, "schools", "filter")
    rolls.deselectAllOptions()
    rolls.setCheckedItems(["MAT_ENS_2"])
    kept.setExpression(f'{kept.expression()} AND "MAT_ENS_2" > 0')
    control(dock, "schools", "within_km").setText("1")
    # The private schools, and the secondary ones that have a few younger classes.
    dock.data.locked.widget.setExpression(
        '"COD_DEPE2" IN (2, 3, 4) OR "MAT_TOTAL" > 2 * "MAT_ENS_2"'
    )
    dock.study.layer("schools").selectByExpression("\"NOM_RBD\" LIKE 'AULA HOSP%'")
    dock.data.lock_selected()
    dock.study.layer("schools").removeSelection()
    yield from shoot("data")
    yield from timed("check", dock, dock.next.click)
    dock.check.point_at(
        next(each for each in dock.check.findings if each["kind"] == "warning" and each["rows"])
    )
    yield from shoot("check")
    dock.study.layer("zones").removeSelection()
    show_zones(dock)


def plan(dock: Any) -> Waits:
    """Map today, calibrate, and run two scenarios."""
    dock.next.click()
    yield from timed("calibrate", dock, dock.today.calibrate.click)
    yield from shoot("calibration")
    yield from timed("forget", dock, dock.today.forget.click)
    yield from timed("today", dock, dock.today.start.click)
    yield from shoot("today")
    dock.go_to(dock.scenarios)
    control(dock, "name").setText("Primary schools in La Serena and Coquimbo")
    for name, closures in (("careful", "4"), ("bolder", "10")):
        dock.scenarios.add_scenario(name)
        control(dock, "scenarios", "*", "max_closures").setText(closures)
        control(dock, "scenarios", "*", "max_loss_minutes").setText("5")
    control(dock, "costs", "per_school").setText("160.000")
    yield from timed("refused", dock, dock.scenarios.start.click)
    yield from shoot("refused")
    dock.check.point_at(dock.check.findings[0])
    control(dock, "costs", "per_school").setText("160 000")
    yield from shoot("scenarios")
    yield from timed("run", dock, dock.scenarios.start.click)
    yield from shoot("results")
    plans = dock.results.plans
    yield from timed("switch", dock, lambda: plans.activated.emit(plans.setCurrentIndex(2) or 2))
    yield from shoot("other-scenario")
    log(f"layers in the run: {len(dock.results.run.group.findLayers())}")


def what_if(dock: Any) -> Waits:
    """Make one edit of each kind that this study allows."""
    page = dock.what_if
    yield from timed("what if starts", dock, lambda: dock.go_to(page))
    yield pause(3)
    page.buttons["pick"].click()
    schools = page.map.layer("schools").getFeatures('"capacity" > 0 AND NOT "locked"')
    place = min(schools, key=lambda school: school["enrolment"]).geometry().asPoint()
    click_map(place.x(), place.y())
    yield from timed("close", dock, page.buttons["close"].click)
    public = [
        k
        for k, site in enumerate(page.session.answer["sites"])
        if site["capacity"] and not site["locked"]
    ]
    for name, own, other in (("more", 3, 0), ("receive", 5, 3), ("merge", 8, 9)):
        page.site.setCurrentIndex(public[own])
        page.other.setCurrentIndex(public[other])
        yield from timed(name, dock, page.buttons[name].click)
    page.buttons["add"].click()
    yield from timed("add a site", dock, lambda: click_map(-71.29, -29.975))
    page.list.setCurrentRow(3)
    yield from timed("undo one", dock, page.undo.click)
    yield from shoot("what-if")


def reopen(dock: Any) -> Waits:
    """Save the project, open it again, and save a PDF."""
    project = QgsProject.instance()
    edits = len(dock.what_if.session.edits)
    project.write(str(WORK / "schools.qgz"))
    iface.newProject(False)
    yield pause(0.5)
    iface.addProject(str(WORK / "schools.qgz"))
    yield lambda: dock.what_if.session.answer
    broken = [layer.name() for layer in project.mapLayers().values() if not layer.isValid()]
    log(
        f"reopened with {len(dock.what_if.session.edits)} of {edits} edits; broken layers: {broken}"
    )
    yield from shoot("reopened")
    dock.go_to(dock.results)
    yield from timed("PDF", dock, lambda: dock.results.save_pdf(str(SHOTS / "plan.pdf")))
    dock.go_to(dock.what_if)
    yield lambda: not dock.jobs.is_busy and not dock.what_if.session.unanswered
    yield from timed("optimise the rest", dock, dock.what_if.optimise.click)
    yield from shoot("optimised")


def script() -> Waits:
    """What a new user does. Each step yields what it waits for."""
    log(f"QGIS {Qgis.version()}")
    yield from install()
    dock = qgis.utils.plugins["schoolloc_qgis"].dock
    for part in (give_data, plan, what_if, reopen):
        yield from part(dock)
    for name in ("optimise", "forecast"):
        dialog = processing.createAlgorithmDialog(f"schoolloc:{name}", {})
        dialog.resize(1000, 690)
        dialog.show()
        yield from shoot(f"{name}-dialog", dialog)


def fail(*error: Any) -> None:
    """Note an error, from the script or from the plugin, and end."""
    log("".join(traceback.format_exception(*error)))
    QApplication.primaryScreen().grabWindow(0).save(str(SHOTS / "failure.png"))
    os._exit(1)


steps = script()
waiting = [lambda: True]


def advance() -> None:
    """Take the next step once the last one's wait is over."""
    sys.excepthook = fail
    if waiting[0]():
        waiting[0] = next(steps, None) or os._exit(0)
    QTimer.singleShot(10, advance)


QTimer.singleShot(2000, advance)
