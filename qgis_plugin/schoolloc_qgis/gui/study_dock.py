"""The panel, which holds a study and leads through it."""

from __future__ import annotations

from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsDockWidget
from qgis.PyQt.QtCore import QStandardPaths, QTimer
from qgis.PyQt.QtWidgets import (
    QFileDialog,
    QFrame,
    QLineEdit,
    QProgressBar,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..results import EVENTS, list_runs, remembered
from ..words import tr
from .check_page import CheckPage
from .controls import Control
from .data_page import DataPage
from .live_engine import Jobs
from .results_page import ResultsPage
from .scenario_page import ScenarioPage
from .study import Study
from .today_page import TodayPage
from .what_if_map import save_as_empty
from .what_if_page import WhatIfPage
from .widgets import agrees, button, row
from .workflow import Workflow, data_group


class StudyDock(QgsDockWidget):
    """Six steps, above a bar that shows what the engine is doing."""

    def __init__(self, iface: Any) -> None:
        super().__init__(tr("School Location"), iface.mainWindow())
        self.setObjectName("SchoolLocationStudy")
        self.iface = iface
        self.study = Study()
        self.jobs = Jobs()
        self.work = Workflow(self.study, self.jobs)
        self._build()
        project = QgsProject.instance()
        self._connections = [
            (project.cleared, self._forget_project),
            (project.readProject, self._follow_project),
            (project.writeMapLayer, save_as_empty),
            (project.layersAdded, self._list_layers),
            (project.layersRemoved, self._list_layers),
            (EVENTS.results_loaded, self._follow_results),
            (EVENTS.study_offered, self._take_offered_study),
        ]
        for signal, handle in self._connections:
            signal.connect(handle)
        self.closed.connect(self.what_if.stop)
        self.opened.connect(lambda: self._enter(self.tabs.currentIndex()))
        self.jobs.changed.connect(self._show_state)
        self.jobs.progressed.connect(self._show_progress)
        self.jobs.failed.connect(self._show_failure)
        self.study.changed.connect(self._show_state)
        self._take_project()

    def _build(self) -> None:
        self.data = DataPage(self.study, self.work)
        self.today = TodayPage(self.study, self.work)
        self.scenarios = ScenarioPage(self.study, self.work)
        self.results = ResultsPage(self._show_failure)
        self.check = CheckPage(
            self.iface, self.work, self.data.controls + self.scenarios.controls, self.reveal
        )
        self.what_if = WhatIfPage(self.iface, self.work)
        self.tabs = QTabWidget()
        titles = (
            tr("Data"),
            tr("Check"),
            tr("Today"),
            tr("Scenarios"),
            tr("Results"),
            tr("What if"),
        )
        self.pages = [self.data, self.check, self.today, self.scenarios, self.results, self.what_if]
        for page, title in zip(self.pages, titles):
            area = QScrollArea()
            area.setWidgetResizable(True)
            area.setFrameShape(QFrame.Shape.NoFrame)
            area.setWidget(page)
            self.tabs.addTab(area, title)
        self.tabs.currentChanged.connect(self._enter)
        self.file = QLineEdit()
        self.bar = QProgressBar()
        content = QWidget()
        self.file.setReadOnly(True)
        self.new = button(tr("New…"), self._ask_for_new)
        self.open = button(tr("Open…"), self._ask_to_open)
        self.cancel = button(tr("Cancel"), self._cancel)
        self.next = button(tr("Next"), self._go_on)
        self.save = button(tr("Save the study"), self.work.write)
        self.busy = row(self.bar, self.cancel)
        self.idle = row(self.save, self.next)
        layout = QVBoxLayout(content)
        for widget in (row(self.file, self.new, self.open), self.tabs, self.busy, self.idle):
            layout.addWidget(widget)
        self.setWidget(content)
        self._listing = QTimer(self)
        self._listing.setSingleShot(True)
        self._listing.timeout.connect(self._refresh_lists)

    def release(self) -> None:
        """Stop, and stop listening to QGIS."""
        self._cancel()
        self.what_if.stop()
        self._listing.stop()
        for signal, handle in self._connections:
            signal.disconnect(handle)

    def go_to(self, page: QWidget) -> None:
        """Show one of the steps."""
        self.tabs.setCurrentIndex(self.pages.index(page))

    def reveal(self, control: Control) -> None:
        """Show a control, wherever it is."""
        page = self.data if control in self.data.controls else self.scenarios
        self.go_to(page)
        if isinstance(control.widget.parent(), QgsCollapsibleGroupBoxBasic):
            control.widget.parent().setCollapsed(False)
        self.tabs.currentWidget().ensureWidgetVisible(control.widget)
        control.widget.setFocus()

    def change_study(self, path: Path, *, is_new: bool = False) -> None:
        """Hold another study. What would be lost is asked about first."""
        is_only_placed = is_new and not (self.study.path and self.study.path.exists())
        if (
            self.study.changes
            and not is_only_placed
            and not agrees(self, tr("The study has changes that are not saved. Drop them?"))
        ):
            return
        if self.what_if.session.edits and not agrees(self, tr("Undo all your edits?")):
            return
        self.what_if.stop()
        self.what_if.session.base = ""
        self.what_if.session.edit([])
        if not is_new:
            self.work.open(path)
        elif is_only_placed:
            self.study.path = path
            self.study.save()
            self.study.changed.emit()
        else:
            self.study.begin(path)
        self.go_to(self.data)

    def _ask_for_new(self) -> None:
        folder = QFileDialog.getExistingDirectory(
            self, tr("A folder for the study and its results")
        )
        if folder:
            names = (Path(folder, "study.toml" if n == 1 else f"study_{n}.toml") for n in count(1))
            self.change_study(next(path for path in names if not path.exists()), is_new=True)

    def _ask_to_open(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, tr("Open…"), "", f"{tr('Study file')} (*.toml)")
        if path:
            self.change_study(Path(path).resolve())

    def _go_on(self) -> None:
        self.tabs.setCurrentIndex(self.tabs.currentIndex() + 1)
        if self.tabs.currentWidget().widget() is self.check:
            self.check.start.click()

    def _enter(self, index: int) -> None:
        if self.pages[index] is not self.what_if:
            if self.what_if.map.layer("schools") and self.results.run:
                self.results.run.bring_forward()
            self.what_if.leave()
        else:
            is_own = self.study.changes or remembered("study") in (None, self.study.path)
            if is_own and (self.study.get(("zones",)) or self.study.get(("schools",))):
                self.work.write()
            self.jobs.then(lambda: self.what_if.start(remembered("study"), self._results_folder()))
        self._show_state()

    def _results_folder(self) -> Path | None:
        """Those that are shown, unless they are another study's, whose plans would not fit."""
        run = self.results.run
        if run is None:
            return remembered("results")
        return run.folder if run.study in (None, remembered("study")) else None

    def _cancel(self) -> None:
        self.jobs.cancel()
        self.work.clean_up()

    def _show_state(self) -> None:
        is_busy = self.jobs.is_busy
        self.file.setText(str(self.study.path or ""))
        self.busy.setVisible(is_busy)
        self.idle.setVisible(not is_busy)
        self.next.setEnabled(self.tabs.currentIndex() + 1 < self.tabs.count())
        for widget in (
            self.new,
            self.open,
            self.check.start,
            self.today.start,
            self.today.calibrate,
            self.scenarios.start,
        ):
            widget.setEnabled(not is_busy)

    def _show_progress(self, step: str, done: float) -> None:
        self.bar.setFormat(step.replace("%", ""))
        self.bar.setValue(round(100 * done))

    def _show_failure(self, message: str) -> None:
        self.work.clean_up()
        self.check.show_failure(message)
        self.go_to(self.check)

    def _list_layers(self, *_: Any) -> None:
        self._listing.start(0)  # once, after all of a project's layers and their tree are there

    def _refresh_lists(self) -> None:
        for source in self.data.sources.values():
            source.refresh()
        self.data.offer_likely_layers()
        if not self.what_if.map.layer("schools"):
            self.results.refresh()

    def _forget_project(self) -> None:
        self._cancel()
        self._take_project()

    def _follow_project(self, *_: Any) -> None:
        QTimer.singleShot(0, self._take_project)

    def _take_project(self) -> None:
        self.study.load()
        self.what_if.session.load()
        self.what_if.stop()
        self.check.show_findings([])
        self.results.refresh()
        if self.study.path is None:
            self.study.path = usual_place()
            self._show_state()
            self._take_offered_study()
        if self.what_if.session.edits:
            self.tabs.setCurrentIndex(0)
            self.go_to(self.what_if)
        else:
            self.go_to(self.results if self.results.run else self.data)

    def _take_offered_study(self) -> None:
        """With no study yet, take that of the latest algorithm, or of the project's folder."""
        offered = remembered("study")
        if offered and not self.study.content:
            self.work.open(offered)
            self.jobs.then(self._quieten_data)

    def _follow_results(self) -> None:
        self._take_offered_study()
        self._quieten_data()
        self.what_if.leave()
        self.results.refresh()
        if self.tabs.currentWidget().widget() is self.what_if:
            run = self.results.run
            self.what_if.start(
                remembered("study"), self._results_folder(), run.plan if run else None
            )
        else:
            self.go_to(self.results)

    def _quieten_data(self) -> None:
        """Results show the same things, so the layers that the panel added are switched off."""
        group = data_group(may_add=False)
        if group and list_runs(QgsProject.instance()):
            group.setItemVisibilityChecked(False)
            group.setExpanded(False)


def usual_place() -> Path:
    """A study file in a new folder: beside the project, or else among the user's documents."""
    project = QgsProject.instance()
    documents = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation)
    home = Path(project.absolutePath() if project.fileName() else documents)
    folders = (home / f"{tr('School study')} {n}" for n in count(1))
    return next(folder for folder in folders if not folder.exists()) / "study.toml"
