"""A study's hand-made plans, of which one is being edited."""

from __future__ import annotations

import json
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...results import SCOPE, found_again
from ...study_folders import HAND_PLANS
from ...words import tr
from .found_plans import starting_from
from .hand_plan import Content, Edit, HandPlan

_ENTRY = "what_if"
_UNSAVED = "what_if_unsaved"


class Plans(QObject):
    """The plans live beside the study, so a crash loses none. The project notes only which is open.

    Attributes:
        all: The plans, oldest first.
        current: The one that is being edited. With no study yet, it is an empty one.
    """

    changed = pyqtSignal()
    """Another plan is the current one, or that has another name or content."""
    warned = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.close()

    def close(self) -> None:
        """Let go of the study. Its plans are in their files."""
        self._study: Path | None = None
        self.current = HandPlan("", Path())
        self.all: list[HandPlan] = []
        self._unsaved: list[HandPlan] = []

    def open(self, study: Path) -> None:
        """Take a study's plans, unless they are those already held."""
        if study == self._study:
            return
        self._study = study
        files = sorted(
            (study.parent / HAND_PLANS).glob("plan_*.json"), key=lambda own: (len(own.name), own)
        )
        self.all = []
        for path in files:
            try:
                plan = HandPlan.read(path)
            except (OSError, ValueError):
                self.warned.emit(
                    tr("The plan in {path} cannot be read, and is left alone.", path=path)
                )
                continue
            # A plan whose study is gone has been brought along to a study of another name.
            if plan.study == study or not plan.study.exists():
                plan.study = study
                self.all.append(plan)
        self._take_unsaved(study)
        if not self.all:
            self.all = [HandPlan(tr("My plan"), study)]
        noted = noted_in_project()
        is_noted = (plan for plan in self.all if plan.path and plan.path.name == noted.get("plan"))
        self.current = next(is_noted, self.all[-1])
        if noted.get("edits"):
            self._take_from_project(noted)
        self.changed.emit()

    def leave_project(self) -> None:
        """Let the project forget which plan is open, once any edits in it are safe in a file."""
        if not noted_in_project().get("edits"):
            QgsProject.instance().removeEntry(SCOPE, _ENTRY)

    def choose(self, plan: HandPlan) -> None:
        """Edit another plan."""
        self.current = plan
        self._note_current()
        self.changed.emit()

    def add(self, name: str, content: Content | None = None) -> None:
        """Begin a plan, and edit that one."""
        self.all = [plan for plan in self.all if plan.path or plan in self._unsaved]
        self.current = HandPlan(self.free_name(name), self.current.study, content)
        self.all.append(self.current)
        self._save()

    def rename(self, name: str) -> None:
        """Give the current plan another name."""
        if name != self.current.name:
            self.current.name = self.free_name(name, self.current)
            self._save()

    def delete(self) -> None:
        """Delete the current plan, and its file."""
        gone = self.current
        try:
            if gone.path and gone.path.exists():
                gone.path.unlink()
        except OSError:
            self.warned.emit(tr("{path} cannot be deleted.", path=gone.path))
            return
        self.all.remove(gone)
        self._note_unsaved(gone, is_unsaved=False)
        self.all = self.all or [HandPlan(tr("My plan"), gone.study)]
        self.choose(self.all[-1])

    def edit(self, edit: Edit) -> None:
        """Add an edit to the current plan."""
        self.change(edits=[*self.current.content.edits, edit])

    def change(self, **parts: Any) -> None:
        """Replace some parts of the current plan's content."""
        self.current.change(**parts)
        self._save()

    def undo(self, *, for_good: bool = False) -> None:
        """Take the last change back. With `for_good`, it cannot be made again."""
        self.current.undo(for_good=for_good)
        self._save()

    def redo(self) -> None:
        """Make the last undone change again."""
        self.current.redo()
        self._save()

    def free_name(self, wanted: str, own: HandPlan | None = None) -> str:
        """A name that no plan has, except perhaps its `own`."""
        taken = {plan.name.casefold() for plan in self.all if plan is not own}
        names = (wanted if number == 1 else f"{wanted} {number}" for number in count(1))
        return next(name for name in names if name.casefold() not in taken)

    def _save(self) -> None:
        self._write(self.current)
        self._note_current()
        self.changed.emit()

    def _write(self, plan: HandPlan) -> None:
        """Save a plan in its file, or failing that, in the project."""
        try:
            if plan.is_changed_elsewhere():
                self._part_from_its_file(plan)
            plan.save()
        except OSError:
            if plan not in self._unsaved:
                self.warned.emit(
                    tr(
                        "Nothing can be saved in {folder}, so this plan is kept in the project. "
                        "Save the project, or save the study elsewhere.",
                        folder=plan.study.parent,
                    )
                )
            self._note_unsaved(plan, is_unsaved=True)
        else:
            self._note_unsaved(plan, is_unsaved=False)

    def _note_unsaved(self, plan: HandPlan, *, is_unsaved: bool) -> None:
        """Have the project hold the plans that no file does, beside those of any other study."""
        if not is_unsaved and plan not in self._unsaved:
            return
        self._unsaved = [each for each in self._unsaved if each is not plan]
        if is_unsaved:
            self._unsaved.append(plan)
        records = [each for each in _unsaved_records() if Path(each["study"]) != plan.study]
        for each in self._unsaved:
            about = {"study": str(each.study), "file": each.path and each.path.name}
            records.append({**about, "name": each.name, "content": each.content._asdict()})
        QgsProject.instance().writeEntry(SCOPE, _UNSAVED, json.dumps({"plans": records}))

    def _take_unsaved(self, study: Path) -> None:
        """Take a study's plans that the project holds, and try again to save them."""
        self._unsaved = []
        for record in _unsaved_records():
            if Path(record["study"]) == study:
                content = Content(**record["content"])
                plan = HandPlan(self.free_name(record["name"]), study, content)
                for old in self.all:
                    if old.path and old.path.name == record["file"]:
                        plan = old
                        plan.name = record["name"]
                        plan.change(**record["content"])
                if plan not in self.all:
                    self.all.append(plan)
                self._unsaved.append(plan)
        for plan in list(self._unsaved):
            self._write(plan)

    def _part_from_its_file(self, plan: HandPlan) -> None:
        """Keep both our plan and what another window has made of it."""
        with suppress(OSError, ValueError):
            self.all.insert(0, HandPlan.read(Path(str(plan.path))))
        plan.path = None
        plan.name = self.free_name(plan.name, plan)
        self.warned.emit(
            tr("This plan was changed elsewhere too, so yours is now “{name}”.", name=plan.name)
        )

    def _note_current(self) -> None:
        if self.current.path:
            entry = json.dumps({"plan": self.current.path.name})
            if QgsProject.instance().readEntry(SCOPE, _ENTRY)[0] != entry:
                QgsProject.instance().writeEntry(SCOPE, _ENTRY, entry)

    def _take_from_project(self, noted: dict[str, Any]) -> None:
        """Make a plan of the edits that earlier versions kept in the project itself."""
        base = found_again(noted["base"], QgsProject.instance()) if noted.get("base") else None
        if base and not base.exists():
            self.warned.emit(tr("The plan that your edits started from is gone: {path}", path=base))
            base = None
        content = starting_from(base, base.stem) if base else Content({}, "", [])
        content = content._replace(edits=noted["edits"])
        # The project may not have been saved since this was last done.
        twin = next((plan for plan in self.all if plan.content == content), None)
        if twin:
            self.choose(twin)
        else:
            self.all = [plan for plan in self.all if plan.path]
            self.add(tr("My plan"), content)


def _unsaved_records() -> list[dict[str, Any]]:
    return json.loads(QgsProject.instance().readEntry(SCOPE, _UNSAVED)[0] or "{}").get("plans", [])


def noted_in_project() -> dict[str, Any]:
    """What the project says of what if. It is empty if nothing was ever edited in it."""
    return json.loads(QgsProject.instance().readEntry(SCOPE, _ENTRY)[0] or "{}")
