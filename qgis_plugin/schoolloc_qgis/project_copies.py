"""Keeps a project whose folder was copied or moved to the study and results that came with it."""

from __future__ import annotations

import json
from pathlib import Path, PureWindowsPath
from typing import Any, Callable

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

    def twin_of(text: str) -> str:
        path = PureWindowsPath(text)  # this kind of path splits at both slashes
        if PureWindowsPath(old) not in path.parents:
            return text
        twin = Path(project.absolutePath(), *path.relative_to(old).parts)
        # A study that is yet to be written has no twin, and must not be written in the old folder.
        has_twin = twin.exists() or twin.parent.exists()
        return str(twin) if has_twin or not Path(text).parent.exists() else text

    change_paths(twin_of)


def change_paths(change: Callable[[str], str]) -> None:
    """Pass each text that we keep in the project through a function that changes some paths."""

    def changed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: changed(own) for key, own in value.items()}
        if isinstance(value, list):
            return list(map(changed, value))
        return change(value) if isinstance(value, str) else value

    project = QgsProject.instance()
    for key in project.entryList(SCOPE, ""):
        text = project.readEntry(SCOPE, key)[0]
        new = json.dumps(changed(json.loads(text))) if text.startswith("{") else change(text)
        if new != text:
            project.writeEntry(SCOPE, key, new)
    for run in list_runs(project):
        for key in ("schoolloc/folder", "schoolloc/study"):
            run.group.setCustomProperty(key, changed(run.group.customProperty(key)))
