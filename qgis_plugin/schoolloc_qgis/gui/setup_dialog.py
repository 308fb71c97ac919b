"""Asks before the engine is installed, and installs it in the background."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
)
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QDialog,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
)

from ..engine import environment
from ..words import tr


class _Feedback(QgsProcessingFeedback):
    """Carries messages from the background to the dialog."""

    said = pyqtSignal(str)
    error = ""

    def pushInfo(self, text: str) -> None:
        self.said.emit(text)

    pushConsoleInfo = pushWarning = setProgressText = pushInfo

    def reportError(self, text: str, fatalError: bool = False) -> None:
        self.error = text


class SetupDialog(QDialog):
    """Nothing is downloaded until the user presses Install."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Set up the School Location engine"))
        self.resize(620, 420)
        self.task: QgsProcessingAlgRunnerTask | None = None
        about = QLabel(
            tr(
                "School Location computes in a Python environment of its own, so that it cannot "
                "disturb QGIS or other plugins.\n\nInstall downloads about 300 MB of open-source "
                "packages, and a Python if there is no suitable one. It takes a few minutes and "
                "800 MB in {folder}",
                folder=environment.home(),
            )
        )
        self.status = QLabel()
        self.log = QPlainTextEdit()
        self.bar = QProgressBar()
        self.log.setReadOnly(True)
        self.bar.setRange(0, 0)
        self.install, self.choose, self.cancel = (
            QPushButton(text) for text in (tr("Install"), tr("Use a Python I have…"), tr("Close"))
        )
        self.install.clicked.connect(lambda: self.start(""))
        self.choose.clicked.connect(self._choose_python)
        self.cancel.clicked.connect(lambda: self.task.cancel() if self.task else self.close())
        layout = QVBoxLayout(self)
        buttons = QHBoxLayout()
        for label in (about, self.status):
            label.setWordWrap(True)
            label.setTextFormat(Qt.TextFormat.PlainText)
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.status.setStyleSheet("font-weight: bold")
        for widget in (about, self.status, self.bar, self.log):
            layout.addWidget(widget)
        buttons.addStretch()
        for button in (self.install, self.choose, self.cancel):
            buttons.addWidget(button)
        layout.addLayout(buttons)
        self._show_state("")

    def start(self, python: str) -> None:
        """Install the engine, or check and use the given interpreter."""
        self._context = QgsProcessingContext()
        self._feedback = _Feedback()
        self._feedback.said.connect(self.log.appendPlainText)
        algorithm = QgsApplication.processingRegistry().algorithmById("schoolloc:setup")
        self.task = QgsProcessingAlgRunnerTask(
            algorithm, {"PYTHON": python}, self._context, self._feedback
        )
        self.task.executed.connect(self._finish)
        QgsApplication.taskManager().addTask(self.task)
        self._show_state(tr("Working. You can go on using QGIS."))

    def _choose_python(self) -> None:
        python, _ = QFileDialog.getOpenFileName(
            self,
            tr("A Python that has the engine's packages"),
            "",
            "",
            "",
            QFileDialog.Option.DontResolveSymlinks,
        )
        if python:
            self.start(python)

    def _finish(self, *_: Any) -> None:
        self.task = None
        self._show_state(self._feedback.error)

    def _show_state(self, message: str) -> None:
        is_busy = self.task is not None
        is_ready = environment.find_engine() is not None
        usual = (
            tr("The engine is ready. Close this, and the study panel opens.")
            if is_ready
            else tr("The engine is not set up yet.")
        )
        self.status.setText(message or usual)
        self.bar.setVisible(is_busy)
        self.install.setText(tr("Install again") if is_ready else tr("Install"))
        self.install.setEnabled(not is_busy)
        self.choose.setEnabled(not is_busy)
        self.cancel.setText(tr("Cancel") if is_busy else tr("Close"))
