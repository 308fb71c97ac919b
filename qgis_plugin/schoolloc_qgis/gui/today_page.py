"""The third step: today's schools on the map, and calibration."""

from __future__ import annotations

from typing import Callable

from qgis.core import QgsProject
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QPixmap
from qgis.PyQt.QtWidgets import QLabel

from ..results import found_again
from ..words import tr
from .messages import Reworded
from .page import Page
from .study import Study
from .widgets import agrees, button, note, row
from .workflow import Workflow

_PLOT_PIXELS = 340


class TodayPage(Page):
    """Maps today, and fits the study to counts."""

    def __init__(self, study: Study, work: Workflow, reword: Callable[[str], Reworded]) -> None:
        """Build it.

        Args:
            study: The study.
            work: What acts on it.
            reword: Puts a message of the engine's into the panel's terms.
        """
        super().__init__(study)
        self._calibration = work.calibration
        self._reword = reword
        self.start = button(tr("Map today"), lambda: work.solve("evaluate"))
        purpose = tr(
            "See whether the students and their trips look like your district, before you plan."
        )
        self.add_row(note(purpose))
        self.add_row(self.start)
        self.section(tr("Calibration"))
        self.flows = QgsFileWidget()
        self.plot = QLabel()
        self.text = note()
        self.calibrate = button(tr("Calibrate"), self._calibrate)
        self.forget = button(tr("Forget the calibration"), self._forget)
        advice = tr(
            "Rolls are matched without asking. If you have counted who attends where, give a "
            "table of zone, site and students. The fit is kept in the study."
        )
        self.add_row(note(advice))
        self.add_row(self.flows, tr("Observed flows"))
        for widget in (row(self.calibrate, self.forget), self.plot, self.text):
            self.add_row(widget)

    def review(self) -> None:
        """Have the calibration compared with the study's data as that is now."""
        self._calibration.review()
        self.refresh()

    def refresh(self) -> None:
        """Show the fit's scores, but only while they are known to be those of this data."""
        fit = self.study.fit
        warning = self._calibration.warning
        self.forget.setEnabled(self._calibration.is_fitted)
        self.plot.setPixmap(QPixmap())
        if warning is None:
            self.text.setText(tr("The calibration is yet to be compared with the study's data."))
        elif warning:
            self.text.setText(self._reword(warning).text)
        else:
            self.text.setText(self._reword(fit.get("text", "")).text)
            self._show_plot(fit.get("plot"))

    def _show_plot(self, path: str | None) -> None:
        picture = QPixmap(str(found_again(path, QgsProject.instance()))) if path else QPixmap()
        if not picture.isNull():
            smooth = Qt.TransformationMode.SmoothTransformation
            self.plot.setPixmap(picture.scaledToWidth(_PLOT_PIXELS, smooth))

    def _calibrate(self) -> None:
        self._calibration.calibrate(self.flows.filePath())

    def _forget(self) -> None:
        question = tr("The study's constants were not fitted in this project. Delete them?")
        if self.study.fit or agrees(self, question):
            self._calibration.forget()
