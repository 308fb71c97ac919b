"""Drives the QGIS desktop from Durham's raw layers to a hand-made plan, a moved project and a PDF.

It uses only the panel's controls and the mouse, at 1366 by 768, and saves a screenshot of each
step. It runs inside QGIS, in an empty profile, and writes into the home folder. From the
project's folder:

    python qgis_plugin/build.py
    export SHOTS=$(mktemp -d) HOME=$(mktemp -d)
    xvfb-run -a -s '-screen 0 1366x768x24' qgis --nologo --noversioncheck \
        --profiles-path "$HOME/profile" --code benchmarks/qgis_desktop.py

The timings go to `log.txt` beside the screenshots. `--lang es` runs it in Spanish.
"""

import os
import shutil
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyplugin_installer
import qgis.utils
from qgis.core import Qgis, QgsApplication, QgsPointXY, QgsProject
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QDesktopServices, QMouseEvent
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QInputDialog

SHOTS = Path(os.environ["SHOTS"])
WORK = Path.home() / "schools"
DATA = Path("../shared/data/durham_three_levels").resolve()
TAKER = "Lakewood"
GIVER = "Forest View"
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
    number = len(list(SHOTS.glob("*.png")))
    (widget or iface.mainWindow()).grab().save(str(SHOTS / f"{number:02}-{name}.png"))


def is_idle(dock: Any) -> bool:
    """Whether the engine has nothing left to do."""
    return not dock.jobs.is_busy and not dock.what_if.desk.session.unanswered


def timed(name: str, dock: Any, act: Callable[[], Any]) -> Waits:
    """Do something, and wait for the engine and then for the map to be drawn."""
    drawn = []
    canvas = iface.mapCanvas()
    note = canvas.mapCanvasRefreshed.connect(lambda: drawn.append(time.monotonic()))
    start = time.monotonic()
    act()
    yield lambda: is_idle(dock)
    answered = time.monotonic()
    yield pause(0.4)
    canvas.mapCanvasRefreshed.disconnect(note)
    log(f"{name}: {answered - start:.2f} s, drawn after {max([answered, *drawn]) - start:.2f} s")


def control(dock: Any, *keys: str) -> Any:
    """The control of a setting."""
    controls = dock.data.controls + dock.scenarios.controls
    return next(each for each in controls if each.pattern == keys)


def pixel_of(point: QgsPointXY) -> QPoint:
    """Where a point of the map is on the screen."""
    pixel = iface.mapCanvas().getCoordinateTransform().transform(point)
    return QPoint(int(pixel.x()), int(pixel.y()))


def drag(*pixels: QPoint, button: Any = Qt.MouseButton.LeftButton) -> None:
    """Press a mouse button on the map, move the mouse, and let go."""
    steps = [
        (QEvent.Type.MouseButtonPress, pixels[0]),
        *((QEvent.Type.MouseMove, pixel) for pixel in pixels[1:]),
        (QEvent.Type.MouseButtonRelease, pixels[-1]),
    ]
    for kind, pixel in steps:
        event = QMouseEvent(kind, QPointF(pixel), button, button, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(iface.mapCanvas().viewport(), event)


def school_pixel(dock: Any, name: str) -> QPoint:
    """Where a school is on the screen."""
    schools = dock.what_if.desk.map.layer("schools")
    place = next(schools.getFeatures(f"name = '{name}'")).geometry().asPoint()
    return pixel_of(iface.mapCanvas().mapSettings().layerToMapCoordinates(schools, place))


def between(first: QPoint, second: QPoint, share: float) -> QPoint:
    """The pixel at some share of the way from one to another."""
    return first + (second - first) * share


def use_menu(menu: Any, *places: int) -> None:
    """Choose from a menu and its submenus by position, and accept the name that is proposed."""
    menu.aboutToShow.emit()
    for place in places:
        action = menu.actions()[place]
        menu = action.menu()
    QTimer.singleShot(200, lambda: iface.mainWindow().findChild(QInputDialog).accept())
    action.trigger()


def install() -> Waits:
    """Install the zip and its engine, unless the profile has them, and open the panel."""
    iface.mainWindow().setGeometry(0, 0, 1366, 768)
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
    """Add the two layers to an unsaved project, say what their fields are, and check."""
    WORK.mkdir(exist_ok=True)
    for name in ("zones.gpkg", "schools.csv"):
        iface.addVectorLayer(shutil.copy(DATA / name, WORK), "", "ogr")
    yield pause(0.5)
    yield from timed("use the layers", dock, dock.data.likely.click)
    yield from shoot("guesses")
    levels = ["elementary", "middle", "high"]
    students = ", ".join(f"attending_{level}" for level in levels)
    control(dock, "levels", "students").widget.setCurrentText(students)
    control(dock, "boundaries", "school").widget.setCurrentText(", ".join(levels))
    control(dock, "boundaries", "strict").widget.click()
    yield from shoot("data")
    yield from timed("check", dock, dock.next.click)
    yield from shoot("check")


def optimise(dock: Any) -> Waits:
    """Have the boundaries redrawn, so that every school is 50% to 95% full."""
    dock.go_to(dock.scenarios)
    dock.scenarios.add_redrawing.click()
    for side, text in zip(control(dock, "scenarios", "*", "fill").sides, ("50", "95"), strict=True):
        side.setText(text)
    control(dock, "scenarios", "*", "max_split_feeders").widget.setText("2")
    yield from shoot("scenarios")
    yield from timed("run", dock, dock.scenarios.start.click)
    yield from shoot("results")


def redraw_by_hand(dock: Any) -> Waits:
    """Pick a school, and paint, lasso, lock and select zones."""
    page = dock.what_if
    tools = page.boundaries.buttons
    canvas = iface.mapCanvas()
    yield from timed("what if starts", dock, lambda: dock.go_to(page))
    yield from shoot("boundaries")
    canvas.setCenter(canvas.getCoordinateTransform().toMapCoordinates(school_pixel(dock, TAKER)))
    canvas.zoomByFactor(0.25)
    yield pause(0.5)
    taker = school_pixel(dock, TAKER)
    giver = school_pixel(dock, GIVER)
    page.schools.buttons["pick"].click()
    drag(taker)
    tools["paint"].click()
    stroke = [between(taker, giver, step / 10) for step in range(7)]
    yield from timed("paint", dock, lambda: drag(*stroke))
    yield from shoot("painted")
    yield from timed("paint an island", dock, lambda: drag(taker + QPoint(60, 200)))
    yield from shoot("broken")
    yield from timed("undo", dock, page.bar.undo.click)
    tools["lock"].click()
    yield from timed("lock", dock, lambda: drag(giver, giver + QPoint(25, 0)))
    tools["lasso"].click()
    corners = [QPoint(-70, -70), QPoint(70, -70), QPoint(70, 70), QPoint(-70, 70)]
    yield from timed("lasso", dock, lambda: drag(*(taker + corner for corner in corners)))
    drag(taker, button=Qt.MouseButton.RightButton)
    log(f"a right click puts the tool away: {canvas.mapTool() is not page.desk.tool}")
    page.details.setCurrentIndex(1)
    yield from shoot("lassoed")
    page.details.setCurrentIndex(0)
    views = page.boundaries.views
    for view in (1, 3, 0):
        views.setCurrentIndex(view)
        yield from timed(views.currentText(), dock, lambda view=view: views.activated.emit(view))
        yield from shoot(f"view-{view}")


def compare(dock: Any) -> Waits:
    """Optimise the rest, edit the optimiser's own plan, and set them all side by side."""
    page = dock.what_if
    yield from timed("optimise the rest", dock, page.buttons["optimise"].click)
    yield from shoot("optimised")
    yield from timed("start from a run", dock, lambda: use_menu(page.bar.menu, 0, 1))
    page.schools.site.setCurrentText(GIVER)
    yield from timed("close", dock, page.schools.buttons["close"].click)
    page.schools.buttons["unfold"].click()
    page.schools.buttons["add"].click()
    place = school_pixel(dock, GIVER) + QPoint(40, 40)
    yield from timed("add a site", dock, lambda: drag(place))
    yield from timed("add a classroom", dock, page.schools.buttons["more"].click)
    yield from shoot("closed")
    page.schools.buttons["unfold"].click()
    yield from timed("compare", dock, page.buttons["compare"].click)
    yield from shoot("compared", page.comparison)
    yield from timed("report on all", dock, page.comparison.report.click)
    yield from timed("another plan", dock, lambda: page.bar.names.activated.emit(1))


def move_and_reopen(dock: Any) -> Waits:
    """Save the project, move its folder, open it there, and save a PDF."""
    page = dock.what_if
    project = QgsProject.instance()
    before = page.desk.answer["figures"]
    yield from timed("save", dock, lambda: project.write(str(WORK / "schools.qgz")))
    yield pause(1)
    yield lambda: is_idle(dock)
    project.write()
    iface.newProject(False)
    yield pause(0.5)
    moved = WORK.rename(WORK.with_name("moved"))
    iface.addProject(str(moved / "schools.qgz"))
    yield lambda: page.desk.is_up_to_date
    broken = [layer.name() for layer in project.mapLayers().values() if not layer.isValid()]
    names = [plan.name for plan in page.desk.plans.all]
    log(f"reopened in {dock.study.path.parent.relative_to(Path.home())} with {names}")
    log(f"same figures: {page.desk.answer['figures'] == before}; broken layers: {broken}")
    yield from shoot("reopened")
    yield from timed("PDF", dock, lambda: page.runs.save_pdf(str(SHOTS / "plan.pdf")))
    dock.go_to(dock.results)
    yield from shoot("its-run")


def log_message(text: str, tag: str, _level: Any) -> None:
    """Note what the plugin says in the message bar."""
    if "chool" in text or "Python" in tag:
        log(f"says: {text}")


def script() -> Waits:
    """What a new user does. Each step yields what it waits for."""
    log(f"QGIS {Qgis.version()}")
    # Reports are noted, and not opened in a browser.
    QDesktopServices.openUrl = lambda url: log(f"opens {Path(url.toLocalFile()).name}")
    yield from install()
    dock = qgis.utils.plugins["schoolloc_qgis"].dock
    dock.jobs.failed.connect(lambda message: log(f"failed: {message}"))
    QgsApplication.messageLog().messageReceived.connect(log_message)
    for part in (give_data, optimise, redraw_by_hand, compare, move_and_reopen):
        yield from part(dock)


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
