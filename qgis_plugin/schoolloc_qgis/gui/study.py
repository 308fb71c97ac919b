"""The study that the panel holds: its file, the changes that wait, and its layers.

The file is the engine's to read and write. All else here is saved in the QGIS project.
"""

from __future__ import annotations

import json
from copy import deepcopy
from pathlib import Path
from typing import Any, Tuple

from qgis.core import QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..results import SCOPE, found_again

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


class Study(QObject):
    """The panel's state.

    Attributes:
        path: The study file, which need not exist yet.
        content: Its settings as they will be, with the changes.
        changes: Keys and values that the file does not have yet.
        layers: By role: the `id` of its layer, and whether that `is_view`, a copy only to look at.
            A copy has the `stamp` of its file, and the id of any `table` that it draws.
        expressions: By dotted key: the expression from which a filter is made before each run.
        fit: Of a calibration: its `plot` and `text`, and the changes that `undo` it.
    """

    content: dict[str, Any]
    changes: list[Any]
    changed = pyqtSignal()
    """Something other than a control has changed it, so the controls must show it anew."""

    def __init__(self) -> None:
        super().__init__()
        self._take({})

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

    def written(self, content: dict[str, Any], changes: list[Any]) -> None:
        """Take in the file's content, now that it has some of the changes."""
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

    def file_of(self, keys: Keys) -> Path | None:
        """The file that a setting names."""
        value = self.get(keys)
        value = value[0] if isinstance(value, list) and value else value
        if isinstance(value, dict):
            return Path(value["file"])
        return self.path.parent / value if value and self.path else None

    def files(self) -> list[Path]:
        """The files of all its roles."""
        return list(filter(None, (self.file_of((*keys, "path")) for keys in ROLES.values())))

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
            for key in ("content", "changes", "layers", "expressions", "fit")
        }
        QgsProject.instance().writeEntry(
            SCOPE, _ENTRY, json.dumps({"path": str(self.path or ""), **kept})
        )

    def _take(self, saved: dict[str, Any]) -> None:
        self.path = found_again(saved["path"], QgsProject.instance()) if saved.get("path") else None
        self.content = saved.get("content", {})
        self.changes = saved.get("changes", [])
        self.layers: dict[str, dict[str, Any]] = saved.get("layers", {})
        self.expressions: dict[str, str] = saved.get("expressions", {})
        self.fit: dict[str, Any] = saved.get("fit", {})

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
