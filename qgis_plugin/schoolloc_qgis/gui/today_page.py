"""The third step: today's schools on the map, and calibration."""

from __future__ import annotations

from qgis.core import QgsProject
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QPixmap
from qgis.PyQt.QtWidgets import QLabel

from ..results import found_again
from ..words import tr
from .controls import Page
from .study import Study
from .widgets import button, note, row
from .workflow import Workflow

_PLOT_PIXELS = 340


class TodayPage(Page):
    """Maps today, and fits the study to counts."""

    def __init__(self, study: Study, work: Workflow) -> None:
        super().__init__(study)
        self.start = button(tr("Map today"), lambda: work.solve("evaluate"))
        self.form.addRow(
            note(
                tr(
                    "See whether the students and their trips look like your district, before you "
                    "plan."
                )
            )
        )
        self.form.addRow(self.start)
        self.section(tr("Calibration"))
        self.flows = QgsFileWidget()
        self.plot = QLabel()
        self.text = note()
        self.calibrate = button(tr("Calibrate"), lambda: work.calibrate(self.flows.filePath()))
        self.forget = button(tr("Forget the calibration"), work.forget_fit)
        self.form.addRow(
            note(
                tr(
                    "Rolls are matched without asking. If you have counted who attends where, "
                    "give a table of zone, site and students. The fit is kept in the study."
                )
            )
        )
        self.form.addRow(tr("Observed flows"), self.flows)
        for widget in (row(self.calibrate, self.forget), self.plot, self.text):
            self.form.addRow(widget)

    def refresh(self) -> None:
        fit = self.study.fit
        picture = (
            QPixmap(str(found_again(fit["plot"], QgsProject.instance()))) if fit else QPixmap()
        )
        if not picture.isNull():
            picture = picture.scaledToWidth(
                _PLOT_PIXELS, Qt.TransformationMode.SmoothTransformation
            )
        self.plot.setPixmap(picture)
        self.text.setText(fit.get("text", ""))
        self.forget.setEnabled(bool(fit))
