"""Drives the real QGIS desktop from install to what-if edit, with screenshots and timings.

It runs inside QGIS, in an empty profile, and writes into ~/schools. From the project's folder:

    python qgis_plugin/build.py
    SHOTS=$(mktemp -d) HOME=$(mktemp -d) xvfb-run -a -s '-screen 0 1400x850x24' \
        qgis --nologo --noversioncheck --profiles-path "$(mktemp -d)" --code
        benchmarks/qgis_desktop.py

The timings go to `log.txt` beside the screenshots.
"""

import os
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import processing
import pyplugin_installer
import qgis.utils
from qgis.core import QgsProject
from qgis.PyQt.QtCore import QPoint, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDockWidget

SHOTS, WORK = Path(os.environ["SHOTS"]), Path.home() / "schools"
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


def shoot(name: str, widget: Any) -> Waits:
    """Save a picture of a window."""
    yield pause(1.5)
    widget.grab().save(str(SHOTS / f"qgis-{name}.png"))


def show_only_layers() -> None:
    """Hide every panel but the list of layers."""
    for dock in iface.mainWindow().findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")


def run_dialog(name: str, parameters: dict[str, Any]) -> Waits:
    """Open an algorithm's dialog, and press Run."""
    dialog, ended = processing.createAlgorithmDialog(f"schoolloc:{name}", parameters), []
    dialog.resize(1000, 690)
    dialog.show()
    yield from shoot(name, dialog)
    dialog.algorithmFinished.connect(lambda succeeded, _: ended.append(succeeded))
    dialog.runButton().click()
    yield lambda: ended
    log(f"{name} succeeded: {ended[0]}")
    yield from shoot(f"{name}-log", dialog)
    dialog.close()


def close_schools(plugin: Any) -> Waits:
    """Click three schools on the map, close each, and time the answer up to the drawn map."""
    plugin.actions[1].trigger()
    panel, canvas = plugin.panel, iface.mapCanvas()
    yield lambda: panel.answer
    iface.mainWindow().resizeDocks([panel], [400], Qt.Orientation.Horizontal)
    canvas.zoomToFeatureExtent(
        canvas.mapSettings().layerExtentToOutputExtent(
            panel.map.layer("zones"), panel.map.layer("zones").extent()
        )
    )
    canvas.setMapTool(panel.tool)
    for school in list(panel.map.layer("schools").getFeatures("capacity > 0"))[4:22:6]:
        yield pause(1)
        place = canvas.mapSettings().layerToMapCoordinates(
            panel.map.layer("schools"), school.geometry().asPoint()
        )
        pixel = canvas.getCoordinateTransform().transform(place)
        QTest.mouseClick(
            canvas.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(int(pixel.x()), int(pixel.y()))
        )
        start = time.monotonic()
        panel.kind.activated.emit(panel.kind.setCurrentIndex(0) or 0)
        yield lambda id_=school["id"]: panel.answer["types"][id_] == "closed"
        answered = time.monotonic() - start
        yield pause(0.05)
        log(f"what if: figures after {answered:.2f} s, map after {time.monotonic() - start:.2f} s")


def script() -> Waits:
    """What a new user does. Each step yields what it waits for."""
    iface.mainWindow().setGeometry(0, 0, 1400, 850)
    show_only_layers()
    pyplugin_installer.instance().installFromZipFile(
        str(next(Path("dist").glob("*.zip")).resolve())
    )
    plugin = qgis.utils.plugins["schoolloc_qgis"]
    plugin.actions[0].trigger()
    if hasattr(plugin.dialog, "install"):
        plugin.dialog.install.click()
        yield lambda: plugin.dialog.task is None
        log(plugin.dialog.status.text())
        yield from shoot("setup", plugin.dialog)
    plugin.dialog.close()
    for sample, name in ((1, "rural"), (0, "city")):
        QgsProject.instance().clear()
        yield from run_dialog("sample", {"SAMPLE": sample, "OUTPUT": str(WORK / name)})
        if name == "rural":
            layers = {
                layer.name().split()[1].upper(): layer
                for layer in QgsProject.instance().mapLayers().values()
            }
            limits = {"STUDENTS": ["low", "medium", "high"], "MAX_CLOSURES": 6}
            yield from run_dialog("optimise", layers | limits | {"OUTPUT": str(WORK / "plan")})
            iface.messageBar().clearWidgets()
            show_only_layers()
            iface.mapCanvas().zoomToFullExtent()
            yield from shoot("results", iface.mainWindow())
        yield from close_schools(plugin)
        yield from shoot(f"what-if-{name}", iface.mainWindow())
        plugin.panel.close()


steps, waiting = script(), [lambda: True]


def advance() -> None:
    """Take the next step once the last one's wait is over."""
    try:
        if waiting[0]():
            waiting[0] = next(steps)
        QTimer.singleShot(10, advance)
    except StopIteration:
        os._exit(0)
    except Exception:  # noqa: BLE001
        log(traceback.format_exc())
        QApplication.primaryScreen().grabWindow(0).save(str(SHOTS / "failure.png"))
        os._exit(1)


QTimer.singleShot(2000, advance)
