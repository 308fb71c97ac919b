"""The top of the panel: where the study is kept, and ways to keep it elsewhere."""

from __future__ import annotations

from html import escape
from itertools import count
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProject
from qgis.PyQt.QtWidgets import QFileDialog, QLineEdit, QVBoxLayout, QWidget

from ..results import remembered
from ..study_folders import documents_folder, is_usual_place, lies_in, project_folder, usual_place
from ..words import tr
from .moving import Move, place_in
from .widgets import button, note, row
from .workflow import Workflow


class PlaceBar(QWidget):
    """Shows the study's file, and says so if that would not move with the project."""

    def __init__(
        self, iface: Any, work: Workflow, change: Callable[..., None], moved: Callable[[], None]
    ) -> None:
        """Build it.

        Args:
            iface: QGIS's interface.
            work: What acts on the study.
            change: Has the panel hold another study file, which may be new (`is_new`).
            moved: Called once the project points at the study's new folder.
        """
        super().__init__()
        self._iface = iface
        self._work = work
        self._study = work.study
        self._change = change
        self._moved = moved
        self._last_home: Path | None = None
        self.file = QLineEdit()
        self.file.setReadOnly(True)
        self.new = button(tr("New…"), self._ask_for_new)
        self.open = button(tr("Open…"), self._ask_to_open)
        self.save_as = button(tr("Save study as…"), self._ask_where_to_save)
        self.bring = button(tr("Bring it along"), self.bring_along)
        warning = note(tr("The study is not in the project's folder, and will not move with it."))
        self.apart = row(warning, self.bring)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(self.file, self.new, self.open))
        layout.addWidget(self.apart)

    def refresh(self) -> None:
        """Show where the study is."""
        self.file.setText(str(self._study.path or ""))
        self.apart.setVisible(self._is_apart())
        for widget in (self.new, self.open, self.save_as, self.bring):
            widget.setEnabled(not self._work.jobs.is_busy)

    def follow_project(self) -> None:
        """Note where the project now is, and place its study if that has no files yet."""
        self._last_home = project_folder()
        if self._lacks_a_place():
            self._study.path = usual_place()
        self.refresh()

    def follow_saving(self) -> None:
        """A study that began in an unsaved project joins it. For any other, say what stays."""
        was_unsaved = self._last_home is None
        has_moved = project_folder() != self._last_home
        self.follow_project()
        if not (has_moved and self._is_apart()):
            return
        if was_unsaved and self._is_in_documents():
            self.bring_along()
        else:
            message = tr("The study and its runs stay in {folder}.", folder=self._study.folder)
            self._iface.messageBar().pushWarning(tr("School Location"), escape(message))

    def bring_along(self) -> None:
        """Save the study beside the project."""
        self.save_to(usual_place())

    def save_to(self, target: Path) -> None:
        """Save the study as another file, with all that is its own, and work on that one."""
        project = QgsProject.instance()
        was_saved = bool(project.fileName()) and not project.isDirty()
        old = self._study.folder

        def finish() -> None:
            self._moved()
            if was_saved:
                project.write()  # or it would open on the old folder
            self._study.told.emit(
                tr(
                    "The study and its runs are now in {new}. The old ones in {old} are no longer "
                    "used.",
                    new=target.parent,
                    old=old,
                )
            )

        if self._study.required_path.exists() or self._study.content:
            Move(self._work, target, finish)
        else:
            self._change(target, is_new=True)

    def _lacks_a_place(self) -> bool:
        """A folder that was only proposed may be far from the project by now, or be another's."""
        path = self._study.path
        if path is None:
            return True
        is_written = self._study.stored or remembered("study") == path
        holds_its_copies = path.parent.exists() and not path.exists()
        return is_usual_place(path) and not (is_written or holds_its_copies)

    def _is_apart(self) -> bool:
        home = project_folder()
        path = self._study.path
        if home is None or path is None or not path.parent.exists():
            return False
        # A run's own project lies within the study's folder.
        return not (lies_in(path, home) or (home / "summary.json").exists())

    def _is_in_documents(self) -> bool:
        path = self._study.required_path
        return is_usual_place(path) and path.parent.parent == documents_folder()

    def _ask_for_folder(self) -> Path | None:
        title = tr("A folder for the study and its results")
        folder = QFileDialog.getExistingDirectory(self, title, str(project_folder() or ""))
        return Path(folder) if folder else None

    def _ask_for_new(self) -> None:
        folder = self._ask_for_folder()
        if folder:
            names = ("study.toml" if n == 1 else f"study_{n}.toml" for n in count(1))
            paths = (folder / name for name in names)
            self._change(next(path for path in paths if not path.exists()), is_new=True)

    def _ask_to_open(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, tr("Open…"), "", f"{tr('Study file')} (*.toml)")
        if path:
            self._change(Path(path).resolve())

    def _ask_where_to_save(self) -> None:
        folder = self._ask_for_folder()
        if folder:
            self.save_to(place_in(folder, self._study.required_path))
