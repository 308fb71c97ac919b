"""One plan that is made by hand. It is saved in a file of its own after every change."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Dict, NamedTuple

from ...study_folders import HAND_PLANS, first_free

Edit = Dict[str, Any]
"""As the engine takes it, with the `words` that describe it."""
_FORMAT = 1


class Content(NamedTuple):
    """All that undo and redo restore.

    Attributes:
        start: The plan that the edits start from: its `title`, the `text` of its plan file, any
            added `points`, and the `edits` around which it was optimised. It is a copy, which
            outlives its run. It is empty for today's schools.
        rules: The scenario that it is judged by, "" for none, or None for the usual one.
        edits: In the order made.
    """

    start: dict[str, Any]
    rules: str | None
    edits: list[Edit]


class HandPlan:
    """A named plan, with its history.

    Attributes:
        name: What the user calls it.
        study: The study file that it belongs to.
        content: What it is now.
        path: Its file, once it has one.
    """

    def __init__(self, name: str, study: Path, content: Content | None = None) -> None:
        self.name = name
        self.study = study
        self.content = content or Content({}, None, [])
        self.path: Path | None = None
        self._saved_text = ""
        # After the project is opened again, undo still takes the edits back one by one.
        edits = self.content.edits
        self._done = [self.content._replace(edits=edits[:end]) for end in range(len(edits))]
        self._undone: list[Content] = []

    @classmethod
    def read(cls, path: Path) -> HandPlan:
        """The plan in a file. Raises OSError or ValueError if it cannot be read."""
        text = path.read_text(encoding="utf-8")
        try:
            saved = json.loads(text)
            is_whole = all("do" in edit and "words" in edit for edit in saved["edits"])
            if saved["format"] > _FORMAT or not is_whole:
                raise ValueError(path)
            content = Content(dict(saved["start"]), saved["rules"], saved["edits"])
            plan = cls(str(saved["name"]), path.parents[1] / saved["study"], content)
        except (KeyError, TypeError) as error:
            raise ValueError(path) from error
        plan.path = path
        plan._saved_text = text
        return plan

    @property
    def can_undo(self) -> bool:
        """Whether there is a change to take back."""
        return bool(self._done)

    @property
    def can_redo(self) -> bool:
        """Whether there is an undone change to make again."""
        return bool(self._undone)

    def locked_zones(self) -> set[str]:
        """The ids of the zones that its edits have left locked."""
        locked: set[str] = set()
        for edit in (*self.content.start.get("edits", []), *self.content.edits):
            if edit["do"] == "lock":
                locked.update(edit["zones"])
            elif edit["do"] == "unlock":
                locked.difference_update(edit["zones"])
        return locked

    def change(self, **parts: Any) -> None:
        """Replace some parts of its content."""
        self._done.append(self.content)
        self._undone = []
        self.content = self.content._replace(**parts)

    def undo(self, *, for_good: bool = False) -> None:
        """Take the last change back. With `for_good`, it cannot be made again."""
        if not for_good:
            self._undone.append(self.content)
        self.content = self._done.pop()

    def redo(self) -> None:
        """Make the last undone change again."""
        self._done.append(self.content)
        self.content = self._undone.pop()

    def is_changed_elsewhere(self) -> bool:
        """Whether its file has been written by another window of QGIS since we last had it."""
        if self.path is None or not self.path.exists():
            return False
        return self.path.read_text(encoding="utf-8", errors="replace") != self._saved_text

    def save(self) -> None:
        """Write its file, whole or not at all."""
        folder = self.study.parent / HAND_PLANS
        folder.mkdir(exist_ok=True)
        path = self.path or first_free(folder, "plan_", ".json")
        about = {"format": _FORMAT, "name": self.name, "study": self.study.name}
        text = json.dumps({**about, **self.content._asdict()}, ensure_ascii=False, indent=1)
        draft = path.with_suffix(".draft")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
        self.path = path
        self._saved_text = text
