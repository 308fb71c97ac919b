"""What the panel's buttons do: each is a few steps of the engine, taken in the background."""

from __future__ import annotations

import shutil
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsLayerTreeGroup, QgsProcessingException, QgsProject, QgsVectorLayer

from ..layer_files import own_file, stamp, write_features
from ..plain_style import make_plain
from ..results import load_results, remember, remembered
from ..words import engine_language, tr
from .filters import as_filter
from .live_engine import Event, Jobs
from .study import ROLES, Study

TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".zip")
"""Files that the engine reads better than QGIS, so that QGIS gets a copy to draw."""
_NOT_DRAWN = (".pbf", ".osm", ".bz2", ".gz", ".graphml")
_OF_THE_FILE = ("path", "layer", "x", "y", "crs", "encoding", "decimal", "header_row")
_OF_LEVELS = ("grades", "levels", "first_grade", "first_age")
_OF_ITS_COLUMNS = (
    "id",
    "name",
    "filter",
    "locked",
    "enrolment",
    "capacity",
    "type",
    "default_type",
    "fee",
    "within_km",
    *_OF_LEVELS,
)
_NO_ADMISSIBLE_PLAN = 3


class Workflow:
    """Acts on a study through some jobs."""

    def __init__(self, study: Study, jobs: Jobs) -> None:
        self.study = study
        self.jobs = jobs
        self._unfinished: Path | None = None

    def open(self, path: Path) -> None:
        """Hold a study file, and show its layers."""

        def take(answer: Event) -> None:
            for own in self.study.layers.values():
                if own["is_view"]:
                    QgsProject.instance().removeMapLayer(own["id"])
            self.study.begin(path)
            self.study.written(answer["content"], [])
            remember(QgsProject.instance(), path)

        # Until it has been read, the panel keeps the study that it has.
        self.jobs.then(lambda: self.jobs.ask(path, "write", take, changes=[]))
        for role in ROLES:
            self.jobs.then(partial(self._show_file, role))

    def use_layer(self, role: str, layer: QgsVectorLayer | None) -> None:
        """Give a role one of the project's layers, or nothing."""
        found = own_file(layer) if layer else None
        if not (found and self._points_at(role, found[0], found[1])):
            self._forget(role)
        self._drop_layer(role)
        table = found if layer and not layer.isSpatial() else None
        if layer is None:
            self.study.set(ROLES[role], None)
            if role == "zones":
                self._forget_students()
            self.study.changed.emit()
        elif table:
            self.use_file(role, *table)
            self.jobs.then(lambda: self.study.layers.get(role, {}).update(table=layer.id()))
        else:
            self.study.layers[role] = {"id": layer.id(), "is_view": False}
            self.jobs.then(lambda: self._point_at_layer(role, layer))
            self.jobs.then(lambda: self._guess(role))

    def use_file(self, role: str, path: Path, layer: str | None = None) -> None:
        """Give a role a file, and add that to the project."""
        if not self._points_at(role, path):
            self._forget(role)
        self._point_at(role, path, layer)
        self.look_again(role)

    def look_again(self, role: str) -> None:
        """Guess a role's columns, and draw it, as after it was given a CRS."""
        self.jobs.then(lambda: self._guess(role))
        self.jobs.then(lambda: self._show_file(role))

    def write(self) -> None:
        """Bring the study file up to date with the controls and the layers."""
        for role in ROLES:
            self.jobs.then(partial(self._follow_layer, role))
        self.jobs.then(self._write)

    def check(self, done: Callable[[Event], None]) -> None:
        """Find the problems."""
        self.write()
        self.jobs.then(lambda: self.jobs.ask(self._path, "check", done, language=engine_language()))

    def solve(self, command: str, study: Path | None = None) -> None:
        """`evaluate` or `run` the study, or another, and add the results to the project."""

        def start() -> None:
            path = study or self._path
            folder = self._new_folder("run", study)
            self.jobs.run(
                [command, path, "--out", folder],
                lambda answer: finish(answer, (study and remembered("study")) or path, folder),
                (_NO_ADMISSIBLE_PLAN,),
            )

        def finish(answer: Event, path: Path, folder: Path) -> None:
            if (folder / "summary.json").exists():
                self._unfinished = None
                load_results(folder, path, QgsProject.instance())
            if answer["error"]:
                raise QgsProcessingException(answer["error"].strip())

        if study is None:
            self.write()
        self.jobs.then(start)

    def calibrate(self, flows: str) -> None:
        """Fit the study to some flows or else to its rolls, and keep the fit in it."""

        def start() -> None:
            folder = self._new_folder("calibration")
            command = [
                "calibrate",
                self._path,
                "--out",
                folder,
                *([f"--flows={flows}"] if flows else []),
            ]
            self.jobs.run(command, lambda _: keep(folder))

        def keep(folder: Path) -> None:
            self._unfinished = None
            done = partial(take, folder / "fit.png")
            self.jobs.ask(self._path, "keep", done, fitted=str(folder), language=engine_language())

        def take(plot: Path, kept: Event) -> None:
            self.study.fit = {"plot": str(plot), "text": kept["text"], "undo": kept["undo"]}
            self.study.written(kept["content"], [])

        self.forget_fit()
        self.jobs.then(start)

    def forget_fit(self) -> None:
        """Take a calibration out of the study again."""
        for keys, value in self.study.fit.get("undo", []):
            self.study.set(tuple(keys), value)
        self.study.fit = {}
        self.write()

    def clean_up(self) -> None:
        """Delete the folder of a run that was cancelled or failed."""
        if self._unfinished:
            shutil.rmtree(self._unfinished, ignore_errors=True)
        self._unfinished = None

    @property
    def _path(self) -> Path:
        if self.study.path is None:
            raise QgsProcessingException(tr("Choose where the study file is to be saved."))
        return self.study.path

    def _new_folder(self, stem: str, study: Path | None = None) -> Path:
        options = ((study or self._path).parent / "runs" / f"{stem}_{n}" for n in count(1))
        self._unfinished = next(folder for folder in options if not folder.exists())
        return self._unfinished

    def _write(self) -> None:
        study = self.study
        schools = study.layer("schools")
        for key, text in study.expressions.items():
            if text and not schools:
                raise QgsProcessingException(tr("To pick schools, first choose their layer."))
            picked = as_filter(schools, text, study.get(("schools", "id"))) if text else None
            study.set(("schools", key), picked)
        if (
            not self._path.exists()
            and engine_language() != "en"
            and not study.get(("output", "language"))
        ):
            study.set(("output", "language"), engine_language())
        changes = list(study.changes)
        self.jobs.ask(
            self._path,
            "write",
            lambda answer: study.written(answer["content"], changes),
            changes=changes,
            language=engine_language(),
        )
        remember(QgsProject.instance(), self._path)

    def _follow_layer(self, role: str) -> None:
        """Have the engine read what QGIS shows, and QGIS show what the engine will read."""
        study = self.study
        own = self.study.layers.get(role)
        layer = study.layer(role)
        table = study.table(role)
        if own is None:
            return
        if own["is_view"] and layer and layer.subsetString():
            raise QgsProcessingException(
                tr(
                    "{layer} is only a copy of a file, so its filter does not count. Clear it. "
                    "Pick schools under Data, or filter a layer of your own.",
                    layer=layer.name(),
                )
            )
        self._point_at_layer(role, table if own["is_view"] else layer)
        path = study.file_of((*ROLES[role], "path"))
        is_stale = own["is_view"] and layer and path and own.get("stamp") != stamp(path)
        if is_stale or (role == "schools" and not layer and any(study.expressions.values())):
            self._drop_layer(role)
            self._show_file(role, own.get("table", ""))

    def _drop_layer(self, role: str) -> None:
        """The user's own layer stays in the project."""
        old = self.study.layers.pop(role, {})
        if old.get("is_view"):
            QgsProject.instance().removeMapLayer(old["id"])

    def _points_at(self, role: str, path: Path, layer: str | None = None) -> bool:
        old = self.study.file_of((*ROLES[role], "path"))
        name = self.study.get((*ROLES[role], "layer"))
        return bool(old and old.resolve() == path.resolve()) and (
            name is None or layer in (None, name)
        )

    def _forget(self, role: str) -> None:
        """Drop what describes a role's old file."""
        self._drop_layer(role)
        for key in (*_OF_THE_FILE, *_OF_ITS_COLUMNS):
            if self.study.get((*ROLES[role], key)) is not None:
                self.study.set((*ROLES[role], key), None)
        if role == "schools":
            self.study.expressions = {}
            levels = (self.study.get(("levels",)) or {}).values()
            if levels and not any("share" in level or "students" in level for level in levels):
                self.study.set(("levels",), None)
        if role == "roads":
            self.study.set(("travel", "matrix"), None)

    def _forget_students(self) -> None:
        """With no zones, the schools' rolls are the students. Groups of the user's own stay."""
        groups = (self.study.get(("groups",)) or {}).values()
        if all(set(group) <= {"students", "share"} for group in groups):
            self.study.set(("students",), None)
            self.study.set(("groups",), None)

    def _point_at(self, role: str, path: Path, layer: str | None) -> None:
        keys = ROLES[role]
        if not self._points_at(role, path, layer):
            self.study.set((*keys, "path"), {"file": str(path)})
            self.study.set((*keys, "layer"), layer)

    def _point_at_layer(self, role: str, layer: QgsVectorLayer | None) -> None:
        """At its own file, or at a copy of what QGIS shows, with its filter and unsaved edits."""
        if layer is None:
            return
        found = own_file(layer)
        if found is None:
            found = self._path.parent / "inputs" / f"{role}.gpkg", None
            write_features(layer, layer.getFeatures(), found[0], layer.transformContext())
        self._point_at(role, *found)

    def _written(self, role: str) -> str:
        path = self.study.file_of((*ROLES[role], "path"))
        layer = self.study.get((*ROLES[role], "layer"))
        return "" if path is None else f"{path}|{layer}" if layer else str(path)

    def _guess(self, role: str) -> None:
        def take(answer: Event) -> None:
            guess = answer["guess"]
            # Levels are guessed as a whole, and only for a study that has none.
            has_levels = self.study.get(("levels",)) or self.study.get(("schools", "grades"))
            kept = ("path", "layer", *(_OF_LEVELS if has_levels else ()))
            for key, value in guess[role].items():
                if key not in kept and self.study.get((role, key)) is None:
                    self.study.set((role, key), value)
            if "levels" in guess and not has_levels:
                self.study.set(("levels",), guess["levels"])
            if "groups" in guess and not self._has_students():
                self.study.set(("groups",), guess["groups"])
            self.study.changed.emit()

        is_boundary = role == "zones" and self.study.get(("zones", "population", "grid_km"))
        if role in ("zones", "schools") and self._written(role) and not is_boundary:
            crs = self.study.get((role, "crs"))
            self.jobs.ask(
                self._path,
                "guess",
                take,
                role=role,
                written=self._written(role),
                zones=self._written("zones"),
                crs=crs,
            )
        else:
            self.study.changed.emit()

    def _has_students(self) -> bool:
        """Whether the study's groups name columns that its zones have."""
        layer = self.study.layer("zones")
        columns = student_columns(self.study)
        return bool(layer and columns) and all(
            layer and layer.fields().lookupField(name) >= 0 for name in columns
        )

    def _show_file(self, role: str, table: str = "") -> None:
        """Draw a role's file, unless the project has it already."""
        source = self.study.get(ROLES[role])
        path = self.study.file_of((*ROLES[role], "path"))
        if (
            path is None
            or self.study.layer(role)
            or not path.exists()
            or path.suffix.lower() in _NOT_DRAWN
        ):
            self.study.changed.emit()
        elif path.suffix.lower() in TABLES or source.get("crs") or table:
            views = (self._path.parent / "inputs" / f"{role}_view_{n}.gpkg" for n in count(1))
            view = next(each for each in views if not each.exists())
            self.jobs.ask(
                self._path,
                "view",
                lambda _: self._add(role, str(view), path.stem, stamp=stamp(path), table=table),
                source={**source, "path": str(path)},
                view=str(view),
            )
        else:
            name = source.get("layer")
            for layer in QgsProject.instance().mapLayers().values():
                found = isinstance(layer, QgsVectorLayer) and own_file(layer)
                if found and found[0].resolve() == path.resolve() and name in (None, found[1]):
                    self._link(role, layer)
                    return
            self._add(role, f"{path}|layername={name}" if name else str(path), path.stem)

    def _add(self, role: str, source: str, name: str, **of_view: str) -> None:
        layer = QgsVectorLayer(source, name, "ogr")
        if layer.isValid():
            layer.setReadOnly(bool(of_view))
            make_plain(layer, role)
            data_group().insertLayer(
                -1 if role == "zones" else 0, QgsProject.instance().addMapLayer(layer, False)
            )
            self._link(role, layer, **of_view)

    def _link(self, role: str, layer: QgsVectorLayer, **of_view: str) -> None:
        self.study.layers[role] = {"id": layer.id(), "is_view": bool(of_view), **of_view}
        self.study.save()
        self.study.changed.emit()


def student_columns(study: Study) -> list[str]:
    """The zones' columns that the study counts as students."""
    if study.get(("students",)) is not None:
        return study.get(("students",))
    named: list[Any] = [
        group.get("students", name) for name, group in (study.get(("groups",)) or {}).items()
    ]
    return [column for own in named for column in (own if isinstance(own, list) else [own])]


def data_group(*, may_add: bool = True) -> QgsLayerTreeGroup:
    """The group of the layers that the panel has added. None, if there is none to give."""
    root = QgsProject.instance().layerTreeRoot()
    found = next(
        (group for group in root.findGroups() if group.customProperty("schoolloc/data")), None
    )
    if found is None and may_add:
        found = root.insertGroup(0, tr("Study data"))
        found.setCustomProperty("schoolloc/data", True)
    return found
