"""Fitting the study to counts, keeping the fit in it, and noticing when its data has changed."""

from __future__ import annotations

import shutil
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..layer_files import stamp
from ..study_folders import delete_path
from ..words import engine_language, tr
from .live_engine import Event

if TYPE_CHECKING:
    from .workflow import Workflow

# All that can be taken out of a study that was calibrated elsewhere. Its tastes stay.
_FITTED_KEYS = (
    ["school_constants"],
    ["school_decay"],
    ["pair_constants"],
    ["calibrated_to"],
    ["zones", "scale"],
)
_OTHER_FILES = (
    ("zones", "table", "path"),
    ("zones", "settlements", "path"),
    ("zones", "population", "path"),
    ("travel", "matrix", "path"),
    ("travel", "gtfs"),
    ("travel", "friction"),
    ("travel", "land_cover", "path"),
    ("travel", "barriers", "path"),
    ("travel", "elevation"),
)


class Calibrating:
    """The steps of the Today tab.

    Attributes:
        warning: That the calibration has outlived its data, "" if it has not, or None until known.
    """

    def __init__(self, work: Workflow) -> None:
        self._work = work
        self._study = work.study
        self._jobs = work.jobs
        self.warning: str | None = ""
        self._last_review: tuple[object, str] = (None, "")

    @property
    def is_fitted(self) -> bool:
        """Whether the study holds a calibration."""
        return bool(self._study.fit.get("undo") or self._study.get(("school_constants",)))

    def calibrate(self, flows: str) -> None:
        """Fit the study to some flows, or else to its rolls.

        The fit starts from a copy of the study without its last one, which so outlasts a failure.
        """
        self._work.write()
        self._jobs.then(self._write_unfitted)
        self._jobs.then(partial(self._fit, flows))

    def forget(self) -> None:
        """Take the calibration out of the study again."""
        for keys, value in self._undo():
            self._study.set(tuple(keys), value)
        self._study.fit = {}
        self.warning = ""
        self._work.write()

    def review(self) -> None:
        """Find out whether the calibration still belongs to the study's data."""
        self.warning = ""
        if self._study.get(("calibrated_to",)):
            self.warning = None
            self._work.write()
            self._jobs.then(self._review)
        elif self._study.fit:
            self.warning = tr(
                "An earlier release made this calibration, and kept no record of its data. "
                "Calibrate again."
            )

    @property
    def _unfitted(self) -> Path:
        study = self._study.required_path
        return study.with_name(f".uncalibrated.{study.name}")

    def _undo(self) -> list[Event]:
        return self._study.fit.get("undo", [[keys, None] for keys in _FITTED_KEYS])

    def _write_unfitted(self) -> None:
        self._work.unfinished.append(self._unfitted)
        shutil.copyfile(self._study.required_path, self._unfitted)
        if self.is_fitted:
            self._jobs.ask(self._unfitted, "write", lambda _: None, changes=self._undo())

    def _fit(self, flows: str) -> None:
        folder = self._work.new_folder("calibration")
        command = ["calibrate", self._unfitted, "--out", folder]
        if flows:
            command.append(f"--flows={flows}")
        self._jobs.run(command, lambda _: self._keep(folder))

    def _keep(self, folder: Path) -> None:
        self._work.unfinished.remove(folder)  # the study is about to name files in it
        self._jobs.ask(
            self._study.required_path,
            "keep",
            partial(self._take, folder),
            fitted=str(folder),
            unfitted=str(self._unfitted),
            language=engine_language(),
        )

    def _take(self, folder: Path, kept: Event) -> None:
        delete_path(self._unfitted)
        self._study.fit = {
            "plot": str(folder / "fit.png"),
            "text": kept["text"],
            "undo": kept["undo"],
        }
        self.warning = ""
        self._study.written(kept["content"], [])
        self._last_review = self._state(), ""

    def _review(self) -> None:
        state = self._state()

        def take(warning: str) -> None:
            self._last_review = state, warning
            self.warning = warning
            self._study.changed.emit()

        last_state, last_warning = self._last_review
        if state == last_state:
            take(last_warning)
        else:
            self._jobs.ask(
                self._study.required_path,
                "review",
                lambda answer: take(answer["warning"]),
                language=engine_language(),
            )

    def _state(self) -> object:
        """What changes whenever the study or a file that it names does."""
        study = self._study
        files = [*study.files(), *filter(None, map(study.file_of, _OTHER_FILES))]
        return study.required_path.read_bytes(), [stamp(path) for path in files]
