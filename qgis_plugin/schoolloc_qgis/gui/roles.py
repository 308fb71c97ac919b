"""Pointing each role of the study at its data, so that the engine reads what QGIS shows."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingException, QgsVectorLayer

from ..layer_files import (
    digest,
    features_to_copy,
    is_same_origin,
    origin,
    own_file,
    stamp,
    write_features,
)
from ..scratch_layers import bring_back, make_permanent
from ..study_folders import INPUTS, first_free
from ..words import tr
from .study import ROLES, Study

LEVEL_KEYS = ("grades", "levels", "first_grade", "first_age")
"""The keys of the schools that go with the study's levels."""
_FILE_KEYS = ("path", "layer", "x", "y", "crs", "encoding", "decimal", "header_row")
_COLUMN_KEYS = (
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
)


class Roles:
    """Sets the files of a study's roles.

    A layer that differs from its file, as by a filter or unsaved edits, is copied into `inputs/`.
    A copy may be all that is left of some data, so none is ever written over or deleted.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._followed: dict[str, tuple[Path, str | None]] = {}

    def take_layer(self, role: str, layer: QgsVectorLayer) -> None:
        """Have a role follow one of the user's layers. The same data keeps its chosen fields."""
        found = own_file(layer)
        old_origin = self._study.layers.get(role, {}).get("origin", {})
        if not (is_same_origin(old_origin, origin(layer)) or (found and self._is_at(role, *found))):
            self._forget(role)
        self._study.unlink(role)
        self._study.link(role, layer)
        self._followed.pop(role, None)

    def take_file(self, role: str, path: Path, layer_name: str | None) -> None:
        """Have a role read a file.

        Args:
            role: The role.
            path: The file.
            layer_name: The layer or sheet, if it holds several.
        """
        if not self._is_at(role, path, layer_name):
            self._forget(role)
        self._study.unlink(role)
        self._followed.pop(role, None)
        self._point_at(role, path, layer_name)

    def clear(self, role: str) -> None:
        """Leave a role without data."""
        self._forget(role)
        self._study.unlink(role)
        self._study.set(ROLES[role], None)
        if role == "zones":
            self._study.forget_plain_groups()  # the schools' rolls are the students now

    def follow(self, role: str) -> None:
        """Point a role at its layer's own file, or at a copy of what that layer shows."""
        study = self._study
        if study.has_only_a_copy(role):
            raise QgsProcessingException(
                tr(
                    "The layer “{layer}” has been removed or cannot be read, and the study has "
                    "only an earlier copy of it. Choose a layer, or that copy, as {role}.",
                    layer=study.layers[role].get("name", role),
                    role=f"[{'.'.join(ROLES[role])}]",
                )
            )
        self._followed.pop(role, None)
        layer = study.own_layer(role)
        if layer is None:
            return
        self._keep_if_scratch(layer)
        study.layers[role].update(origin=origin(layer), name=layer.name())
        path, name = own_file(layer) or (self._copy_of(role, layer), None)
        self._point_at(role, path, name)
        self._followed[role] = path, name
        # A file that had one layer when it was chosen may have several by now.
        is_unnamed = name and not study.get((*ROLES[role], "layer"))
        if is_unnamed and layer.dataProvider().subLayerCount() > 1:
            study.set((*ROLES[role], "layer"), name)

    def is_astray(self, role: str) -> bool:
        """Whether a role has a layer, but names another file than `follow` last gave it."""
        if not (self._study.own_layer(role) and role in self._followed):
            return False
        return not self._is_at(role, *self._followed[role])

    def bring_back_scratch_layers(self) -> None:
        """Refill those that the project has just opened empty."""
        study = self._study
        for role in ROLES:
            layer = study.own_layer(role)
            path = layer and bring_back(layer, study.folder / INPUTS, study.file(role))
            if layer and path:
                study.told.emit(
                    tr(
                        "The temporary layer “{layer}” has been brought back from {path}.",
                        layer=layer.name(),
                        path=path,
                    )
                )

    def adopt(self, added: list[QgsVectorLayer]) -> None:
        """Of some new layers, follow any that is the data of a role whose layer has gone."""
        study = self._study
        for role, link in list(study.layers.items()):
            same = [each for each in added if is_same_origin(link.get("origin", {}), origin(each))]
            if len(same) == 1 and study.own_layer(role) is None:
                self.take_layer(role, same[0])
                study.told.emit(
                    tr("The study now follows the layer “{layer}” again.", layer=same[0].name())
                )

    def _keep_if_scratch(self, layer: QgsVectorLayer) -> None:
        """Give a scratch layer a file in the study's folder, and say so."""
        path = make_permanent(layer, self._study.folder / INPUTS)
        if path:
            self._study.told.emit(
                tr(
                    "“{layer}” was a temporary layer, so it is now kept in {path}.",
                    layer=layer.name(),
                    path=path,
                )
            )

    def _copy_of(self, role: str, layer: QgsVectorLayer) -> Path:
        """The last copy if neither it nor the layer has changed, and else a new one."""
        link = self._study.layers[role]
        last = link.get("copy")
        content = digest(layer)
        if last and last["digest"] == content and last["stamp"] == stamp(Path(last["file"])):
            return Path(last["file"])
        path = first_free(self._study.folder / INPUTS, f"copy_of_{role}_", ".gpkg")
        write_features(layer, features_to_copy(layer), path, layer.transformContext())
        link["copy"] = {"file": str(path), "digest": content, "stamp": stamp(path)}
        return path

    def _is_at(self, role: str, path: Path, layer_name: str | None) -> bool:
        old = self._study.file(role)
        if old is None or old.resolve() != path.resolve():
            return False
        old_name = self._study.get((*ROLES[role], "layer"))
        return old_name is None or layer_name in (None, old_name)

    def _point_at(self, role: str, path: Path, layer_name: str | None) -> None:
        if not self._is_at(role, path, layer_name):
            self._study.set((*ROLES[role], "path"), {"file": str(path)})
            self._study.set((*ROLES[role], "layer"), layer_name)

    def _forget(self, role: str) -> None:
        """Drop what describes a role's old file."""
        study = self._study
        keys = [*_FILE_KEYS, *_COLUMN_KEYS]
        levels = (study.get(("levels",)) or {}).values()
        # Levels of the user's own stay. Without the column of spans, all schools would offer all.
        has_own_levels = any("share" in level or "students" in level for level in levels)
        if not has_own_levels:
            keys += LEVEL_KEYS
        for key in keys:
            if study.get((*ROLES[role], key)) is not None:
                study.set((*ROLES[role], key), None)
        if role in ("zones", "schools"):
            study.hints.pop("offers", None)
        if role == "schools":
            study.expressions = {}
            if levels and not has_own_levels:
                study.set(("levels",), None)
        if role == "roads":
            study.set(("travel", "matrix"), None)
