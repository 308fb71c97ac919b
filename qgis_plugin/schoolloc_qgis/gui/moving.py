"""Saving the study in another folder, with its copies of layers, its runs and its plans."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Callable

from qgis.core import QgsProcessingException, QgsProject, QgsProviderRegistry, QgsVectorLayer

from ..layer_files import read_from, source_file, source_parts
from ..project_copies import change_paths
from ..study_folders import copy_path, lies_in, own_content, usual_place
from ..words import tr
from .live_engine import Event

if TYPE_CHECKING:
    from .workflow import Workflow


def place_in(folder: Path, study: Path) -> Path:
    """Where in some folder a study can be saved with nothing written over."""
    names = [study.name, *own_content(study)]
    if any((folder / name).exists() for name in names):
        return usual_place(folder)
    return folder / study.name


class Move:
    """One saving of the study elsewhere. The project follows it, and the old folder stays."""

    def __init__(self, work: Workflow, target: Path, done: Callable[[], None]) -> None:
        """Queue its steps.

        Args:
            work: What acts on the study.
            target: The new study file.
            done: Called once the project points at the new folder.
        """
        self._work = work
        self._old = work.study.required_path
        self._target = target
        self._done = done
        self._carried: list[str] = []
        work.write()
        work.jobs.then(self._copy_study_file)

    def _copy_study_file(self) -> None:
        self._carried = own_content(self._old)
        folder = self._target.parent
        taken = [name for name in (self._target.name, *self._carried) if (folder / name).exists()]
        if taken or self._is_carried(folder):
            raise QgsProcessingException(
                tr("{folder} holds a study's files already. Choose another folder.", folder=folder)
            )
        self._work.unfinished.append(self._target)
        self._work.jobs.ask(
            self._old, "copy", self._finish, target=str(self._target), carried=self._carried
        )

    def _finish(self, answer: Event) -> None:
        """All in one step, so that no edit of a layer can come between its copy and its switch."""
        layers = self._carried_layers()
        for layer in layers:
            if layer.isModified():
                raise QgsProcessingException(
                    tr(
                        "“{layer}” is kept with the study, and has unsaved edits. Save those, and "
                        "then press “Save study as…”.",
                        layer=layer.name(),
                    )
                )
        for name in self._carried:
            self._work.unfinished.append(self._target.parent / name)
            copy_path(self._old.parent / name, self._target.parent / name)
        self._work.unfinished.clear()
        for layer in layers:
            self._switch(layer)
        change_paths(self._moved)
        self._work.study.load()
        self._work.study.written(answer["content"], [])
        self._done()

    def _carried_layers(self) -> list[QgsVectorLayer]:
        layers = QgsProject.instance().mapLayers().values()
        files = {each: source_file(each) for each in layers if isinstance(each, QgsVectorLayer)}
        return [layer for layer, path in files.items() if path and self._is_carried(path)]

    def _is_carried(self, path: Path) -> bool:
        folders = (self._old.parent / name for name in self._carried)
        return any(map(partial(lies_in, path), folders))

    def _moved(self, text: str) -> str:
        """A path as it is in the new folder. Any other text stays as it is."""
        path = Path(text)
        if path == self._old:
            return str(self._target)
        if not (path.is_absolute() and self._is_carried(path)):
            return text
        return str(self._target.parent / path.resolve().relative_to(self._old.parent.resolve()))

    def _switch(self, layer: QgsVectorLayer) -> None:
        was_editing = layer.isEditable()
        layer.rollBack()  # it has no edits, and QGIS changes no source while editing
        parts = source_parts(layer)
        parts["path"] = self._moved(parts["path"])
        provider = layer.providerType()
        read_from(layer, QgsProviderRegistry.instance().encodeUri(provider, parts), provider)
        if was_editing:
            layer.startEditing()
