"""Puts the Processing provider, the menu and the toolbar button into QGIS."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QAction

from . import compat
from .engine import environment
from .project_copies import follow_folder, note_folder
from .provider import Provider, icon
from .results import EVENTS, SCOPE, open_last_report
from .study_folders import usual_place
from .words import tr

_DOCK_PIXELS = 470


class Plugin:
    """The plugin. Without a desktop, only `initProcessing` is called, and `iface` is None."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.actions: list[QAction] = []
        self.dock: Any = None
        self.dialog: Any = None

    def initProcessing(self) -> None:
        """Register the algorithms, and follow the project's folder."""
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)
            QgsProject.instance().writeProject.connect(note_folder)
            QgsProject.instance().readProject.connect(follow_folder)

    def initGui(self) -> None:
        """Add the menu and the button."""
        self.initProcessing()
        entries = {
            tr("Study panel"): self.show_dock,
            tr("Load the sample…"): self.load_sample,
            tr("Open the last report"): lambda: open_last_report(self.iface),
            tr("Set up the engine…"): self.show_setup,
        }
        for title, handle in entries.items():
            action = QAction(title, self.iface.mainWindow())
            action.triggered.connect(lambda _checked=False, handle=handle: handle())
            self.iface.addPluginToMenu(tr("School Location"), action)
            self.actions.append(action)
        self.actions[0].setIcon(icon())
        self.iface.addToolBarIcon(self.actions[0])
        self.iface.projectRead.connect(self._resume)
        EVENTS.results_loaded.connect(self.show_dock)

    def unload(self) -> None:
        """Take everything out again."""
        if self.actions:
            self.iface.projectRead.disconnect(self._resume)
            EVENTS.results_loaded.disconnect(self.show_dock)
        for action in self.actions:
            self.iface.removePluginMenu(tr("School Location"), action)
            self.iface.removeToolBarIcon(action)
        if self.dock:
            self.dock.release()
            self.iface.removeDockWidget(self.dock)
            self.dock.deleteLater()
        if self.provider:
            QgsProject.instance().writeProject.disconnect(note_folder)
            QgsProject.instance().readProject.disconnect(follow_folder)
            QgsApplication.processingRegistry().removeProvider(self.provider)

    def load_sample(self) -> None:
        """Open the dialog that loads a sample, and the panel that will hold it."""
        self.show_dock()
        if self.dock:
            folder = str(usual_place().parent)  # QGIS would delete a temporary one
            self.dialog = compat.open_algorithm("schoolloc:sample", {"OUTPUT": folder})

    def show_setup(self) -> None:
        """Open the set-up dialog."""
        from .gui.setup_dialog import SetupDialog

        if not isinstance(self.dialog, SetupDialog):
            self.dialog = SetupDialog(self.iface.mainWindow())
            self.dialog.finished.connect(
                lambda _: self.show_dock() if environment.find_engine() else None
            )
        self.dialog.show()

    def show_dock(self) -> None:
        """Open the study panel, or the set-up if the engine is not there yet."""
        from .gui.study_dock import StudyDock

        if environment.find_engine() is None:
            self.show_setup()
            return
        if self.dock is None:
            self.dock = StudyDock(self.iface)
            self.iface.addTabifiedDockWidget(
                Qt.DockWidgetArea.RightDockWidgetArea, self.dock, [], True
            )
            self.iface.mainWindow().resizeDocks(
                [self.dock], [_DOCK_PIXELS], Qt.Orientation.Horizontal
            )
        self.dock.setUserVisible(True)

    def _resume(self) -> None:
        from .gui.what_if.map import WhatIfMap

        WhatIfMap().remove()
        if QgsProject.instance().readEntry(SCOPE, "panel")[0] and environment.find_engine():
            self.show_dock()
