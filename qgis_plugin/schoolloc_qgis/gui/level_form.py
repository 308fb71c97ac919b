"""The controls for grades and levels."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtWidgets import QComboBox

from ..words import tr
from .controls import Choice, Control, Fields, Number
from .page import Page
from .study import Study, as_list
from .widgets import button, narrow, note
from .workflow import Workflow


class LevelStudents(Choice):
    """A field of the zones for each level, from those that are called after the schools' levels."""

    def __init__(self, study: Study) -> None:
        super().__init__(study, ("levels", "students"), tr("Students by level"), self._offered)

    def show(self, value: Any) -> None:
        super().show(self.study.level_students() or None)

    def store(self, value: Any) -> None:
        study = self.study
        if self._is_showing or value == study.level_students():
            return
        offers = study.hints.get("offers", {})
        levels = None
        if value:
            own = study.get(("levels",)) or {}
            levels = {
                name: {**usual, **own.get(name, {}), "students": column}
                for (name, usual), column in zip(offers["levels"].items(), value)
            }
        for key in ("grades", "first_grade", "first_age"):
            study.set(("schools", key), None)
        study.set(("schools", "levels"), offers["level_column"] if value else None)
        study.set(("levels",), levels)
        study.forget_plain_groups()  # the levels' columns are then all the students
        study.changed.emit()

    def _offered(self) -> dict[str, Any]:
        families = self.study.hints.get("offers", {}).get("students", [])
        return {tr("none"): None, **{", ".join(family): family for family in families}}


class LevelList(Control):
    """Which level the controls below it are about."""

    def __init__(self, study: Study, controls: list[Control]) -> None:
        super().__init__(study, ("levels", "*"), tr("For the level"), narrow(QComboBox()))
        self._controls = controls
        self.widget.activated.connect(lambda _: self.refresh())

    def show(self, value: Any) -> None:
        shown = self.widget.currentText()
        self.widget.clear()
        self.widget.addItems(list(self.study.get(("levels",)) or {}))
        self.widget.setCurrentText(shown)
        for control in self._controls:
            control.wild = self.widget.currentText()
            control.refresh()


def add_level_offer(page: Page) -> None:
    """Add the rows that show where the zones have a field for each of the schools' levels."""
    study = page.study

    def is_offered() -> bool:
        return bool(study.hints.get("offers", {}).get("students"))

    page.add(LevelStudents(study), when=is_offered)
    advice = note(tr("The zones have a field for each level of school. Choose those to plan for."))
    page.add_row(advice, "", when=lambda: is_offered() and not study.has_levels())


def add_level_form(page: Page, work: Workflow) -> None:
    """Add the section to the page of data."""
    study = page.study
    none = tr("none")

    def level_options() -> dict[str, Any]:
        """The levels can be seen and taken out. The engine cuts them from the spans."""
        levels = study.get(("levels",))
        return {none: None, **({", ".join(levels): levels} if levels else {})}

    def are_uncut() -> bool:
        return any(as_list(study.get(("schools", "levels")))) and not study.has_levels()

    page.section(tr("Grades and levels"), is_open=False)
    page.add(
        Fields(study, ("schools", "grades"), tr("Students in each grade"), "schools", unset=none),
        Fields(study, ("schools", "levels"), tr("Or the grades taught"), "schools", unset=none),
        Choice(study, ("levels",), tr("Levels"), level_options),
    )
    page.add_row(button(tr("Find the levels"), work.write), "", when=are_uncut)
    own = ("levels", "*")
    of_level: list[Control] = [
        Fields(study, (*own, "students"), tr("Its students in each zone"), "zones", unset=none),
        Fields(
            study, (*own, "enrolment"), tr("Its students in each school"), "schools", unset=none
        ),
        Number(study, (*own, "grades"), tr("Its number of grades"), "1"),
        Number(study, (*own, "cover_minutes"), tr("Its reach, minutes"), tr("as for all")),
    ]
    page.add(LevelList(study, of_level), *of_level, when=lambda: study.get(("levels",)))
    page.add(
        Number(study, ("schools", "first_grade"), tr("Lowest grade, with 0 for K"), "1"),
        Number(study, ("schools", "first_age"), tr("Age in the lowest grade")),
        when=study.has_levels,
    )
