"""Keeps a project whose folder was copied or moved to the study and results that came with it."""

from __future__ import annotations

import json
from pathlib import Path, PureWindowsPath
from typing import Any

from qgis.core import QgsProject

from .results import SCOPE, list_runs

_ELEMENT = "schoolloc-folder"


def note_folder(document: Any) -> None:
    """As a project is written: add the folder that it is written to."""
    project = QgsProject.instance()
    if project.entryList(SCOPE, ""):
        element = document.createElement(_ELEMENT)
        element.setAttribute("path", project.absolutePath())
        document.documentElement().appendChild(element)


def follow_folder(document: Any) -> None:
    """As one is read: point each path that lay in that folder at its twin in this one."""
    project = QgsProject.instance()
    old = document.documentElement().firstChildElement(_ELEMENT).attribute("path")
    if not old or old == project.absolutePath():
        return

    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(own) for key, own in value.items()}
        if isinstance(value, list):
            return list(map(moved, value))
        # This kind of path splits at both slashes.
        if isinstance(value, str) and PureWindowsPath(old) in PureWindowsPath(value).parents:
            twin = Path(project.absolutePath(), *PureWindowsPath(value).relative_to(old).parts)
            return str(twin) if twin.exists() or twin.parent.exists() else value
        return value

    for key in project.entryList(SCOPE, ""):
        text = project.readEntry(SCOPE, key)[0]
        new = json.dumps(moved(json.loads(text))) if text.startswith("{") else moved(text)
        if new != text:
            project.writeEntry(SCOPE, key, new)
    for run in list_runs(project):
        for key in ("schoolloc/folder", "schoolloc/study"):
            run.group.setCustomProperty(key, moved(run.group.customProperty(key)))
