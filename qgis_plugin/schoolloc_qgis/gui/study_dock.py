"""The panel, which holds a study and leads through it."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsVectorLayer
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QFrame, QProgressBar, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from ..results import EVENTS, list_runs, remembered
from ..study_folders import own_content
from ..words import tr
from .check_page import CheckPage
from .controls import Control
from .data_page import DataPage
from .drawing import data_group
from .layer_choice import users_layers
from .layer_watch import LayerWatch
from .live_engine import Jobs
from .messages import Reworded
from .place_bar import PlaceBar
from .results_page import ResultsPage
from .scenario_page import ScenarioPage
from .study import Study
from .today_page import TodayPage
from .what_if.map import save_as_empty
from .what_if.page import WhatIfPage
from .what_if.plans import noted_in_project
from .widgets import agrees, button, row
from .workflow import Workflow


class StudyDock(QgsDockWidget):
    """Six steps, above a bar that shows what the engine is doing."""

    def __init__(self, iface: Any) -> None:
        super().__init__(tr("School Location"), iface.mainWindow())
        self.setObjectName("SchoolLocationStudy")
        self.iface = iface
        self.study = Study()
        self.jobs = Jobs()
        self.work = Workflow(self.study, self.jobs)
        self.watch = LayerWatch(self.study)
        self._build_pages()
        self._build_frame()
        project = QgsProject.instance()
        self._connections = [
            (project.cleared, self._forget_project),
            (project.readProject, self._follow_project),
            (project.writeMapLayer, save_as_empty),
            (project.projectSaved, self.place.follow_saving),
            (EVENTS.forecast_made, self.scenarios.take_forecast),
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
        self.study.told.connect(self._tell)
        self.watch.listed.connect(self._follow_list)
        self.watch.data_changed.connect(self._follow_data)
        self._take_project()

    def _build_pages(self) -> None:
        self.data = DataPage(self.study, self.work)
        self.today = TodayPage(self.study, self.work, self.reword)
        self.scenarios = ScenarioPage(self.study, self.work)
        self.results = ResultsPage(self._show_failure, self.reword)
        self.check = CheckPage(self.iface, self.work, self.reword, self.reveal)
        self.what_if = WhatIfPage(self.iface, self.work, self.watch, self.reword)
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

    def _build_frame(self) -> None:
        self.place = PlaceBar(self.iface, self.work, self.change_study, self._follow_move)
        self.bar = QProgressBar()
        self.cancel = button(tr("Cancel"), self._cancel)
        self.next = button(tr("Next"), self._go_on)
        self.save = button(tr("Save the study"), self.work.write)
        self.busy = row(self.bar, self.cancel)
        self.idle = row(self.save, self.place.save_as, self.next)
        content = QWidget()
        layout = QVBoxLayout(content)
        for widget in (self.place, self.tabs, self.busy, self.idle):
            layout.addWidget(widget)
        self.setWidget(content)

    def release(self) -> None:
        """Stop, and stop listening to QGIS."""
        self._cancel()
        self.what_if.release()
        self.watch.release()
        for signal, handle in self._connections:
            signal.disconnect(handle)

    def go_to(self, page: QWidget) -> None:
        """Show one of the steps."""
        self.tabs.setCurrentIndex(self.pages.index(page))

    def reveal(self, control: Control) -> None:
        """Show a control, wherever it is."""
        page = self.data if control in self.data.controls else self.scenarios
        self.go_to(page)
        page.reveal(control)
        self.tabs.currentWidget().ensureWidgetVisible(control.widget)
        control.widget.setFocus()

    def reword(self, text: str) -> Reworded:
        """A message of the engine's, in terms of the panel's controls and the user's layers."""
        commands = {
            "check": tr("Check the study"),
            "evaluate": tr("Map today"),
            "calibrate": tr("Calibrate"),
            "run": tr("Find the best plans"),
            "forecast": tr("Make a forecast…"),
            "matrix": f"{tr('School Location')} > {tr('Travel matrix')}",
            "--flows": tr("Observed flows"),
        }
        return Reworded(text, self.study, self.data.controls + self.scenarios.controls, commands)

    def change_study(self, path: Path, *, is_new: bool = False) -> None:
        """Hold another study. What would be lost is asked about first."""
        study = self.study
        is_only_placed = is_new and not (study.required_path.exists() or study.stored)
        question = tr("The study has changes that are not saved. Drop them?")
        if study.changes and not is_only_placed and not agrees(self, question):
            return
        self.what_if.put_away()
        if not is_new:
            self.work.open(path)
        elif not is_only_placed:
            study.begin(path)
        elif study.content and own_content(study.required_path):
            self.place.save_to(path)
        else:
            study.path = path
            study.save()
            study.changed.emit()
        self.go_to(self.data)

    def _go_on(self) -> None:
        self.tabs.setCurrentIndex(self.tabs.currentIndex() + 1)
        if self.tabs.currentWidget().widget() is self.check:
            self.check.start.click()

    def _enter(self, index: int) -> None:
        if self.pages[index] is self.today:
            self.today.review()
        if self.pages[index] is not self.what_if:
            if self.what_if.is_on_map and self.results.run:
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
        self.place.refresh()
        self.busy.setVisible(is_busy)
        # What if saves its plans by itself, and needs the room for its table.
        self.idle.setVisible(not is_busy and self.tabs.currentWidget().widget() is not self.what_if)
        self.next.setEnabled(self.tabs.currentIndex() + 1 < self.tabs.count())
        for widget in (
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

    def _tell(self, message: str) -> None:
        self.iface.messageBar().pushInfo(tr("School Location"), escape(message))

    def _follow_list(self, added: list[QgsVectorLayer]) -> None:
        own = users_layers()
        self.work.roles.adopt([layer for layer in added if layer in own])
        self.data.list_layers()
        if not self.what_if.is_on_map:
            self.results.refresh()

    def _follow_data(self) -> None:
        self.work.keep_scratch_layers()
        self.data.refresh()
        if self.tabs.currentWidget().widget() is self.today:
            self.today.review()

    def _follow_move(self) -> None:
        self.what_if.stop()
        self.results.refresh()
        self._enter(self.tabs.currentIndex())

    def _forget_project(self) -> None:
        self._cancel()
        self._take_project()

    def _follow_project(self, *_: Any) -> None:
        QTimer.singleShot(0, self._take_project)

    def _take_project(self) -> None:
        self.study.load()
        self.what_if.stop()
        self.check.show_findings([])
        self.results.refresh()
        self.watch.forget_added()
        is_new = self.study.path is None
        self.place.follow_project()
        self.work.roles.bring_back_scratch_layers()
        self._show_state()
        if is_new:
            self._take_offered_study()
        if noted_in_project():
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
            self.what_if.start(remembered("study"), self._results_folder())
        else:
            self.go_to(self.results)

    def _quieten_data(self) -> None:
        """Results show the same things, and the study's zones would shine through their colours."""
        if not list_runs(QgsProject.instance()):
            return
        zones = self.study.layer("zones")
        node = zones and QgsProject.instance().layerTreeRoot().findLayer(zones.id())
        if node:
            node.setItemVisibilityChecked(False)
        group = data_group()
        if group:
            group.setItemVisibilityChecked(False)
            group.setExpanded(False)
