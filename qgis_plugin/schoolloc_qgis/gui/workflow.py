"""What the panel's buttons do: each is a few steps of the engine, taken in the background."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProcessingException, QgsProject, QgsVectorLayer

from ..results import Run, load_results, remember, remembered
from ..scratch_layers import is_scratch
from ..study_folders import RUNS, delete_path, first_free
from ..words import engine_language, tr
from .calibrating import Calibrating
from .drawing import Drawing
from .filters import as_filter
from .guessing import guess_fields
from .live_engine import Event, Jobs
from .roles import Roles
from .study import ROLES, Study

_NO_ADMISSIBLE_PLAN = 3


class Workflow:
    """Acts on a study through some jobs.

    Attributes:
        unfinished: What the running steps have made, to be deleted if they do not finish.
    """

    def __init__(self, study: Study, jobs: Jobs) -> None:
        self.study = study
        self.jobs = jobs
        self.roles = Roles(study)
        self.calibration = Calibrating(self)
        self.unfinished: list[Path] = []
        self._drawing = Drawing(study, jobs)

    def open(self, path: Path) -> None:
        """Hold a study file, and show its layers."""

        def take(answer: Event) -> None:
            for role in ROLES:
                self.study.unlink(role)
            self.study.begin(path)
            self.study.written(answer["content"], [])
            remember(QgsProject.instance(), path)

        # Until it has been read, the panel keeps the study that it has.
        self.jobs.then(lambda: self.jobs.ask(path, "write", take, changes=[]))
        for role in ROLES:
            self.jobs.then(partial(self._drawing.draw, role))

    def use_layer(self, role: str, layer: QgsVectorLayer | None) -> None:
        """Give a role one of the project's layers, or nothing."""
        if layer is None:
            self.roles.clear(role)
            self.study.changed.emit()
            return
        # A view goes stale and is replaced, so another role takes what the view shows.
        viewed = self.study.role_viewed_by(layer)
        if viewed is None:
            self.roles.take_layer(role, layer)
        elif self.study.table(viewed):
            self.roles.take_layer(role, self.study.table(viewed))
        else:
            path = self.study.file(viewed)
            if path:
                self.roles.take_file(role, path, self.study.get((*ROLES[viewed], "layer")))
        self.jobs.then(partial(self.roles.follow, role))
        self.look_again(role)

    def use_file(self, role: str, path: Path) -> None:
        """Give a role a file, and add that to the project."""
        self.roles.take_file(role, path, None)
        self.look_again(role)

    def look_again(self, role: str) -> None:
        """Guess a role's columns, and draw it, as after it was given a CRS."""
        self.jobs.then(partial(guess_fields, self.study, self.jobs, role))
        self.jobs.then(partial(self._drawing.draw, role))

    def keep_scratch_layers(self) -> None:
        """Give a file to each of the study's scratch layers, as after its first edits."""
        for role in ROLES:
            layer = self.study.own_layer(role)
            if layer and is_scratch(layer):
                self.jobs.then(partial(self.roles.follow, role))

    def write(self) -> None:
        """Bring the study file up to date with the controls and the layers."""
        for role in ROLES:
            self.jobs.then(partial(self.roles.follow, role))
            self.jobs.then(partial(self._drawing.redraw_if_stale, role))
        self.jobs.then(self._write)

    def check(self, done: Callable[[Event], None]) -> None:
        """Find the problems."""

        def ask() -> None:
            self.jobs.ask(self.study.required_path, "check", done, language=engine_language())

        self.write()
        self.jobs.then(ask)

    def solve(
        self,
        *command: str,
        study: Path | None = None,
        title: str = "",
        done: Callable[[Run], None] | None = None,
    ) -> None:
        """Have the engine write a run, and add that to the project.

        Args:
            command: The engine's command, such as `run`, and any options.
            study: A study file to use as it is, in place of the panel's.
            title: For a run of hand-made plans: what it is called.
            done: Is given the run.
        """

        def start() -> None:
            path = study or self.study.required_path
            folder = self.new_folder("run", path)
            owner = (study and remembered("study")) or path
            arguments = [*command, path, "--out", folder]
            if engine_language() != "en" and not self.study.get(("output", "language")):
                arguments.append(f"--language={engine_language()}")
            self.jobs.run(arguments, partial(finish, owner, folder), (_NO_ADMISSIBLE_PLAN,))

        def finish(owner: Path, folder: Path, answer: Event) -> None:
            if (folder / "summary.json").exists():
                self.unfinished.clear()
                run = load_results(folder, owner, QgsProject.instance(), title)
                if run and done:
                    done(run)
            if answer["error"]:
                raise QgsProcessingException(answer["error"].strip())

        if study is None:
            self.write()
        self.jobs.then(start)

    def new_folder(self, stem: str, study: Path | None = None) -> Path:
        """A free folder for a run of the study, or of another. It counts as unfinished."""
        folder = first_free((study or self.study.required_path).parent / RUNS, f"{stem}_")
        self.unfinished.append(folder)
        return folder

    def clean_up(self) -> None:
        """Delete what a step has left that was cancelled or failed."""
        if not self.jobs.is_busy:
            while self.unfinished:
                delete_path(self.unfinished.pop())

    def _write(self, *, may_repeat: bool = True) -> None:
        study = self.study
        path = study.required_path
        self._turn_expressions_into_filters()
        lacks_language = engine_language() != "en" and not study.get(("output", "language"))
        if lacks_language and not path.exists():
            study.set(("output", "language"), engine_language())
        changes = list(study.changes)
        self.jobs.ask(
            path,
            "write",
            partial(self._take_written, changes, may_repeat),
            changes=[*self._lost_settings(), *changes],
            language=engine_language(),
        )
        remember(QgsProject.instance(), path)

    def _turn_expressions_into_filters(self) -> None:
        study = self.study
        schools = study.layer("schools")
        for key, text in study.expressions.items():
            if text and not schools:
                raise QgsProcessingException(tr("To pick schools, first choose their layer."))
            picked = as_filter(schools, text, study.get(("schools", "id"))) if text else None
            study.set(("schools", key), picked)

    def _lost_settings(self) -> list[Any]:
        """The changes that make the study file anew, if it has been deleted or left behind."""
        study = self.study
        if study.required_path.exists() or not study.stored:
            return []
        study.told.emit(
            tr("{path} was missing, so it is written again from the project.", path=study.path)
        )
        # Levels come last, since the engine cuts them anew after a change of the schools' spans.
        keys = sorted(study.stored, key=lambda key: key == "levels")
        return [[[key], study.stored[key]] for key in keys]

    def _take_written(self, changes: list[Any], may_repeat: bool, answer: Event) -> None:
        """Another project or an editor may have pointed the file at other data than is shown."""
        study = self.study
        study.written(answer["content"], changes)
        astray = [role for role in ROLES if self.roles.is_astray(role)]
        if not (astray and may_repeat):
            return
        for role in astray:
            study.told.emit(
                tr(
                    "The study file had been changed to read {path}. It now reads the layer "
                    "“{layer}” again, as the panel shows.",
                    path=study.file(role),
                    layer=study.layers[role]["name"],
                )
            )
            self.roles.follow(role)
        self._write(may_repeat=False)
