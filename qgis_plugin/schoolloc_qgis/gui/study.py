"""The study that the panel holds: its file, the changes that wait, and its layers.

The file is the engine's to read and write. All else here is saved in the QGIS project.
"""

from __future__ import annotations

import json
from copy import deepcopy
from pathlib import Path
from typing import Any, Tuple

from qgis.core import QgsProcessingException, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..layer_files import origin
from ..results import SCOPE, found_again
from ..study_folders import INPUTS
from ..words import tr

Keys = Tuple[str, ...]
"""The names that lead to a setting, as in `("costs", "per_seat")`."""
ROLES: dict[str, Keys] = {
    "zones": ("zones",),
    "schools": ("schools",),
    "roads": ("travel", "roads"),
    "candidates": ("candidates",),
    "boundaries": ("boundaries",),
}
"""Each kind of layer, and its table of settings."""
_ENTRY = "panel"


def as_list(value: Any) -> list[Any]:
    """A setting that may be one value, several or none."""
    if isinstance(value, list):
        return value
    return [value] if value else []


class Study(QObject):
    """The panel's state.

    Attributes:
        path: The study file, which need not exist yet.
        content: Its settings as they will be, with the changes.
        stored: Its settings as the file last had them.
        changes: Keys and values that the file does not have yet.
        layers: By role, its link. That has the `id` of the layer that draws it, and whether that
            `is_view`, a copy only to look at. A view has the `stamp` of its file, and the id of
            any `table` of the user's that it draws. Of the user's own layer, a link has the
            `name`, the `origin` and the last `copy` that the engine was given.
        expressions: By dotted key: the expression from which a filter is made before each run.
        fit: Of a calibration: its `plot` and `text`, the changes that `undo` it, and any `warning`
            that its data has changed.
        hints: What the engine saw in the zones and schools: its `offers` of fields, and whether it
            left `zones_unfilled` or `schools_unfilled`, for want of a field of students.
    """

    content: dict[str, Any]
    stored: dict[str, Any]
    changes: list[Any]
    changed = pyqtSignal()
    """Something other than a control has changed it, so the controls must show it anew."""
    edited = pyqtSignal(tuple)
    """The setting with these keys has changed."""
    told = pyqtSignal(str)
    """Something was done to the study or its layers that the user should know of."""

    def __init__(self) -> None:
        super().__init__()
        self._take({})

    @property
    def required_path(self) -> Path:
        """The study file, for a step that cannot do without one."""
        if self.path is None:
            raise QgsProcessingException(tr("Choose where the study file is to be saved."))
        return self.path

    @property
    def folder(self) -> Path:
        """The folder of that file."""
        return self.required_path.parent

    def get(self, keys: Keys) -> Any:
        """A setting, or None."""
        value: Any = self.content
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return value

    def set(self, keys: Keys, value: Any) -> None:
        """Change a setting. None takes it out."""
        self.changes = [each for each in self.changes if tuple(each[0][: len(keys)]) != keys]
        self.changes.append([list(keys), value])
        self._apply(keys, value)
        self.save()
        self.edited.emit(keys)

    def written(self, content: dict[str, Any], changes: list[Any]) -> None:
        """Take in the file's content, now that it has some of the changes."""
        self.stored = deepcopy(content)
        self.content = content
        self.changes = [each for each in self.changes if not any(each is done for done in changes)]
        for keys, value in self.changes:
            self._apply(keys, value)
        self.save()
        self.changed.emit()

    def layer(self, role: str) -> QgsVectorLayer | None:
        """A role's layer, if the project still has it."""
        layer = QgsProject.instance().mapLayer(self.layers.get(role, {}).get("id", ""))
        return layer if layer and layer.isValid() else None

    def table(self, role: str) -> QgsVectorLayer | None:
        """The user's own layer for a role, if it has no geometry and we draw a copy of it."""
        return QgsProject.instance().mapLayer(self.layers.get(role, {}).get("table", ""))

    def own_layer(self, role: str) -> QgsVectorLayer | None:
        """The user's own layer that a role follows, if it has one that can be read."""
        is_view = self.layers.get(role, {}).get("is_view")
        layer = self.table(role) if is_view else self.layer(role)
        return layer if layer and layer.isValid() else None

    def role_viewed_by(self, layer: QgsVectorLayer) -> str | None:
        """The role of which a layer is the view, if it is one."""
        views = {link["id"]: role for role, link in self.layers.items() if link["is_view"]}
        return views.get(layer.id())

    def has_only_a_copy(self, role: str) -> bool:
        """Whether a role's own layer is gone, and left it reading a copy that was made of that."""
        link = self.layers.get(role)
        path = self.file(role)
        if not link or path is None or self.own_layer(role):
            return False
        if path.parent.name != INPUTS or (link["is_view"] and not link.get("table")):
            return False
        if "origin" not in link:
            return path.name == f"{role}.gpkg"  # as earlier releases named a copy
        was_the_layers_file = path.name == Path(link["origin"].get("path", "")).name
        return path.name.startswith("copy_of_") and not was_the_layers_file

    def link(self, role: str, layer: QgsVectorLayer) -> None:
        """Note the user's own layer for a role. One with no geometry is yet to get its view."""
        link: dict[str, Any] = {"name": layer.name(), "origin": origin(layer)}
        if layer.isSpatial():
            link.update(id=layer.id(), is_view=False)
        else:
            link.update(id="", is_view=True, table=layer.id())
        self.layers[role] = link
        self.save()

    def unlink(self, role: str) -> None:
        """Leave a role with no layer. A view goes, and the user's own layer stays."""
        old = self.layers.pop(role, {})
        if old.get("is_view"):
            QgsProject.instance().removeMapLayer(old["id"])

    def student_columns(self) -> list[str]:
        """The zones' columns that the study counts as students."""
        if self.get(("students",)) is not None:
            return self.get(("students",))
        groups = self.get(("groups",)) or {}
        named = [group.get("students", name) for name, group in groups.items()]
        return [column for own in named for column in as_list(own)]

    def level_students(self) -> list[str]:
        """The zones' columns of students by level, if every level has some."""
        levels = (self.get(("levels",)) or {}).values()
        columns = [as_list(level.get("students")) for level in levels]
        return [name for own in columns for name in own] if all(columns) else []

    def has_levels(self) -> bool:
        """Whether it has levels, by name or by grade."""
        return bool(self.get(("levels",)) or self.get(("schools", "grades")))

    def has_plain_groups(self) -> bool:
        """Whether its groups, if any, do no more than name the zones' columns."""
        groups = (self.get(("groups",)) or {}).values()
        return all(set(group) <= {"students", "share"} for group in groups)

    def forget_plain_groups(self) -> None:
        """Take out the zones' columns of students. Groups with settings of the user's own stay."""
        if self.has_plain_groups():
            self.set(("students",), None)
            self.set(("groups",), None)

    def file(self, role: str) -> Path | None:
        """The file that the engine reads for a role."""
        return self.file_of((*ROLES[role], "path"))

    def file_of(self, keys: Keys) -> Path | None:
        """The file that a setting names."""
        value = self.get(keys)
        value = value[0] if isinstance(value, list) and value else value
        if isinstance(value, dict):
            return Path(value["file"]) if "file" in value else None
        return self.path.parent / value if value and self.path else None

    def files(self) -> list[Path]:
        """The files of all its roles."""
        return list(filter(None, map(self.file, ROLES)))

    def begin(self, path: Path | None) -> None:
        """Hold another study, of which nothing is known yet."""
        self._take({"path": str(path or "")})
        self.save()
        self.changed.emit()

    def load(self) -> None:
        """Take what the project holds."""
        self._take(json.loads(QgsProject.instance().readEntry(SCOPE, _ENTRY)[0] or "{}"))
        self.changed.emit()

    def save(self) -> None:
        """Put all into the project."""
        kept = {
            key: getattr(self, key)
            for key in ("content", "changes", "layers", "expressions", "fit", "hints")
        }
        if self.changes:
            kept["stored"] = self.stored
        QgsProject.instance().writeEntry(
            SCOPE, _ENTRY, json.dumps({"path": str(self.path or ""), **kept})
        )

    def _take(self, saved: dict[str, Any]) -> None:
        self.path = found_again(saved["path"], QgsProject.instance()) if saved.get("path") else None
        self.content = saved.get("content", {})
        self.changes = saved.get("changes", [])
        self.stored = saved.get("stored", {} if self.changes else deepcopy(self.content))
        self.layers: dict[str, dict[str, Any]] = saved.get("layers", {})
        self.expressions: dict[str, str] = saved.get("expressions", {})
        self.fit: dict[str, Any] = saved.get("fit", {})
        self.hints: dict[str, Any] = saved.get("hints", {})

    def _apply(self, keys: Keys, value: Any) -> None:
        table = self.content
        for key in keys[:-1]:
            if value is None and key not in table:
                return
            table = table.setdefault(key, {})
        if value is None:
            table.pop(keys[-1], None)
        else:
            table[keys[-1]] = deepcopy(value)
