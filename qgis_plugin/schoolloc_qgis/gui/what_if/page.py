"""The page of what if: controls, then figures, then the table, and prose last."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import (
    QFileDialog,
    QSizePolicy,
    QSplitter,
    QTabWidget,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)

from ...layer_files import stamp
from ...results import list_runs
from ...words import tr
from ..layer_watch import LayerWatch
from ..messages import Reworded
from ..widgets import button, row
from ..workflow import Workflow
from .boundary_controls import BoundaryControls
from .comparison import Comparison
from .desk import Desk
from .edit_list import EditList
from .figures import KeyFigures
from .found_plans import FoundPlan, found_plans
from .plan_bar import PlanBar, file_name
from .runs import PlanRuns
from .school_controls import SchoolControls
from .school_table import SchoolTable

_WATCH_MILLISECONDS = 700


class WhatIfPage(QWidget):
    """Puts the parts together, and keeps them in step with the study's data."""

    def __init__(
        self, iface: Any, work: Workflow, layers: LayerWatch, reword: Callable[[str], Reworded]
    ) -> None:
        """Build the page.

        Args:
            iface: QGIS.
            work: What acts on the study.
            layers: Hears of changes to the study's layers.
            reword: Puts a message of the engine's in terms of the panel's controls.
        """
        super().__init__()
        self._work = work
        self._layers = layers
        self._reword = reword
        self._results: Path | None = None
        self.desk = Desk(iface)
        self.runs = PlanRuns(self.desk, work)
        self.bar = PlanBar(self.desk, self._found_plans)
        self.schools = SchoolControls(self.desk)
        self.boundaries = BoundaryControls(self.desk, self.schools.chosen)
        self.figures = KeyFigures()
        self.table = SchoolTable(self.desk)
        self.text = QTextBrowser()
        self.edits = EditList(self.desk.plans)
        self.comparison = Comparison(self.desk, self.runs.report_on, self)
        self.buttons = {
            "optimise": button(tr("Optimise the rest"), self.runs.optimise_the_rest),
            "compare": button(tr("Compare"), lambda: self.comparison.compare(self._found_plans())),
            "report": button(tr("Report"), self.runs.open_report),
            "pdf": button(tr("PDF…"), self._ask_where_to_save),
        }
        self._lay_out()
        self.desk.answered.connect(self._show_answer)
        self.desk.failed.connect(self._say)
        self.desk.session.said.connect(self._say)
        self.desk.plans.changed.connect(self._enable_buttons)
        work.jobs.changed.connect(self._enable_buttons)
        iface.mapCanvas().mapCanvasRefreshed.connect(self._end_preview)
        self._watch = QTimer(self)
        self._watch.timeout.connect(self._follow_data)
        self._loaded_data: object = None
        self._seen_data: object = None
        self.stop()

    def _lay_out(self) -> None:
        self.bar.layout().insertWidget(2, self.boundaries.views, 2)
        self.editing = QWidget()
        controls = QVBoxLayout(self.editing)
        controls.setContentsMargins(0, 0, 0, 0)
        controls.setSpacing(3)
        for widget in (
            self.schools.picker,
            self.boundaries.tools,
            self.schools.usual,
            self.schools.rarer,
        ):
            controls.addWidget(widget)
        self.details = QTabWidget()
        self.details.setDocumentMode(True)
        self.details.addTab(self.text, tr("What follows"))
        self.details.addTab(self.edits, tr("Edits"))
        self.details.setMinimumHeight(4 * self.fontMetrics().height())
        panes = QSplitter(Qt.Orientation.Vertical)
        panes.setChildrenCollapsible(False)
        panes.addWidget(self.table)
        panes.addWidget(self.details)
        panes.setSizes([2000, 1100])
        # They take the room that is left, or the page would scroll and its last row be hidden.
        panes.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        panes.setMinimumHeight(self.table.minimumHeight() + self.details.minimumHeight() + 6)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 0)
        layout.setSpacing(3)
        for widget in (self.bar, self.editing, self.figures):
            layout.addWidget(widget)
        layout.addWidget(panes, 1)
        last_row = row(*self.buttons.values())
        last_row.layout().setStretch(0, 2)
        layout.addWidget(last_row)

    @property
    def is_on_map(self) -> bool:
        """Whether its layers are in the project."""
        return self.desk.map.layer("schools") is not None

    def start(self, study: Path | None, results: Path | None) -> None:
        """Work on a study. `results` is a folder of its plans that the project may not have."""
        if study is None or not study.exists():
            return
        self._results = results
        self.desk.session.start(study, self._work.study.files())
        self.desk.plans.open(study)
        self.desk.score()
        self._loaded_data = self._state_of_data()
        self._watch.start(_WATCH_MILLISECONDS)

    def stop(self) -> None:
        """End the engine, and let go of the study. Its plans are in their files."""
        self.leave()
        self.desk.session.stop()
        self.desk.plans.close()
        self.desk.school = None
        self.bar.refresh()
        self.edits.refresh()
        self._say(tr("First give the study its zones or schools, under Data."))

    def put_away(self) -> None:
        """Stop, before the panel takes another study."""
        self.desk.plans.leave_project()
        self.stop()

    def release(self) -> None:
        """Stop, and stop listening to QGIS."""
        self.stop()
        self.desk.iface.mapCanvas().mapCanvasRefreshed.disconnect(self._end_preview)

    def leave(self) -> None:
        """Give the map back."""
        self._watch.stop()
        self.comparison.hide()
        self.desk.tool.put_away()
        self.desk.map.remove()

    def _found_plans(self) -> list[FoundPlan]:
        return found_plans(self.desk.plans.current.study, self._results)

    def _state_of_data(self) -> object:
        """What changes when the user edits, saves or filters a layer, or changes a file."""
        study = self._work.study
        layers = [study.own_layer(role) for role in study.layers]
        # No signal tells of a new formula for a calculated field.
        formulas = [
            layer.expressionField(field)
            for layer in filter(None, layers)
            for field in layer.attributeList()
        ]
        files = [self.desk.plans.current.study, *study.files()]
        return self._layers.revision, formulas, list(map(stamp, files))

    def _follow_data(self) -> None:
        """Load the study again, once its data has changed and then stayed the same for a moment."""
        state = self._state_of_data()
        has_settled = state == self._seen_data
        self._seen_data = state
        if has_settled and state != self._loaded_data and not self._work.jobs.is_busy:
            self._loaded_data = state
            study = self.desk.plans.current.study
            self._say(tr("The data has changed, and is being read again…"))
            if study == self._work.study.path:
                self._work.write()
            self._work.jobs.then(lambda: self._start_again(study))

    def _start_again(self, study: Path) -> None:
        if self._watch.isActive():
            self.start(study, self._results)

    def _ask_where_to_save(self) -> None:
        plan = self.desk.plans.current
        proposed = plan.study.with_name(f"{file_name(plan.name)}.pdf")
        path, _ = QFileDialog.getSaveFileName(
            self, tr("Save as PDF…"), str(proposed), "PDF (*.pdf)"
        )
        if path:
            self.runs.save_pdf(path)

    def _say(self, message: str) -> None:
        """Show a message in place of figures that no longer hold."""
        self.desk.answer = {}
        self.comparison.hide()
        self.desk.tool.put_away()
        self.desk.map.remove()
        self.desk.iface.mapCanvas().refresh()  # or it may keep its last picture
        self.editing.setEnabled(False)
        self.figures.clear()
        self.table.schools.refresh()
        self.text.setPlainText(self._reword(message).text)
        self.details.setCurrentWidget(self.text)
        self._enable_buttons()

    def _show_answer(self) -> None:
        desk = self.desk
        if self.isVisible():
            desk.map.show(desk.answer, self._roads())
            desk.map.highlight(desk.school)
        self.editing.setEnabled(True)
        self.figures.show_answer(desk.answer, desk.session.choices["warning_colour"])
        self.table.schools.refresh()
        self.text.setHtml(desk.answer["html"])
        self._enable_buttons()

    def _enable_buttons(self) -> None:
        for own in self.buttons.values():
            own.setEnabled(self.desk.is_up_to_date and not self._work.jobs.is_busy)

    def _end_preview(self) -> None:
        if not self.desk.session.unanswered and not self.desk.tool.is_drawing:
            self.desk.tool.clear_preview()

    def _roads(self) -> Any:
        """A run's roads, which are styled by rank, or else the study's."""
        nodes = [
            node for run in list_runs(QgsProject.instance()) for node in run.group.findLayers()
        ]
        drawn = (node.layer() for node in nodes if node.customProperty("schoolloc/kind") == "roads")
        return next(drawn, None) or self._work.study.layer("roads")
