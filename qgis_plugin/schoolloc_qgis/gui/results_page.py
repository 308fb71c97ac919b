"""The fifth step: switching between runs, scenarios and years, and taking them away."""

from __future__ import annotations

from pathlib import Path
from typing import Callable

from qgis.core import QgsProject
from qgis.PyQt.QtWidgets import QComboBox, QFileDialog, QWidget

from ..results import Run, list_runs, open_file
from ..words import tr
from .messages import Reworded
from .widgets import button, form_on, narrow, note, row


class ResultsPage(QWidget):
    """Shows one run at a time."""

    def __init__(self, complain: Callable[[str], None], reword: Callable[[str], Reworded]) -> None:
        super().__init__()
        self._complain = complain
        self._reword = reword
        self.runs = narrow(QComboBox())
        self.plans = narrow(QComboBox())
        self.years = narrow(QComboBox())
        self.answer = note()
        self.form = form_on(self)
        self.runs.activated.connect(lambda _: self._act(Run.bring_forward))
        self.plans.activated.connect(lambda _: self._act(self._show_plan))
        self.years.activated.connect(
            lambda _: self._act(lambda run: run.show_year(self.years.currentText()))
        )
        self.remove = button(tr("Remove"), lambda: self._act(Run.remove))
        self.briefs = button(
            tr("Open the briefs"), lambda: self._act(lambda run: open_file(_briefs_of(run)))
        )
        self.buttons = row(
            button(
                tr("Open the report"),
                lambda: self._act(lambda run: open_file(run.folder / "report.html")),
            ),
            self.briefs,
            button(tr("Save as PDF…"), self._ask_where_to_save),
        )
        self.form.addRow(tr("Run"), row(self.runs, self.remove))
        self.form.addRow(tr("Scenario"), self.plans)
        self.form.addRow(tr("Year"), self.years)
        self.form.addRow(self.buttons)
        self.form.addRow(self.answer)

    @property
    def run(self) -> Run | None:
        """The chosen run. It is looked up each time, since the user may remove its group."""
        runs = list_runs(QgsProject.instance())
        return next((run for run in runs if str(run.folder) == self.runs.currentData()), None)

    def refresh(self) -> None:
        """List the project's runs, and choose the first that is visible."""
        runs = list_runs(QgsProject.instance())
        for box in (self.runs, self.plans, self.years):
            box.clear()
        for each in runs:
            self.runs.addItem(each.group.name(), str(each.folder))
        visible = (place for place, each in enumerate(runs) if each.group.isVisible())
        self.runs.setCurrentIndex(next(visible, 0))
        run = self.run
        if run:
            self._list_plans(run)
        else:
            self.answer.setText(tr("This project has no results yet."))
        for widget in (self.years, self.form.labelForField(self.years)):
            widget.setVisible(self.years.count() > 0)
        for widget in (self.buttons, self.remove):
            widget.setEnabled(run is not None)
        self.briefs.setEnabled(run is not None and _briefs_of(run).exists())

    def save_pdf(self, path: str) -> None:
        """Save the scenario's map, and a page for each change."""
        failure = self.run.save_pdf(path) if self.run else ""
        if failure:
            self._complain(failure)

    def _list_plans(self, run: Run) -> None:
        for name, about in run.plans.items():
            self.plans.addItem(about["title"], name)
        shown = run.plans[run.plan]
        self.plans.setCurrentIndex(self.plans.findData(run.plan))
        self.years.addItems([year for year in shown["years"].split(",") if year])
        self.years.setCurrentText(run.year)
        self.answer.setText(self._reword(shown["answer"]).text)

    def _show_plan(self, run: Run) -> None:
        if not run.show(self.plans.currentData()):
            self._complain(
                tr("The results are no longer in {folder}. Run the study again.", folder=run.folder)
            )

    def _act(self, action: Callable[[Run], None]) -> None:
        if self.run:
            action(self.run)
        self.refresh()

    def _ask_where_to_save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self, tr("Save as PDF…"), "plan.pdf", "PDF (*.pdf)")
        if path:
            self.save_pdf(path)


def _briefs_of(run: Run) -> Path:
    return run.folder / "briefs" / f"{run.plan}.html"
