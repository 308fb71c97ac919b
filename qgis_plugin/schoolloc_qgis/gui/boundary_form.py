"""The controls for today's attendance boundaries, and for drawing new ones."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingException
from qgis.PyQt.QtWidgets import QLineEdit

from ..words import tr
from .controls import Choice, Control, Fields, Number, Switch, as_typed, named_field
from .filters import selected_ids
from .page import Condition, Page
from .study import Study, as_list
from .widgets import button, note, row

_SCENARIO = ("scenarios", "*")
# A side that is left blank: no floor, and the usual limit on overfilling.
_USUAL_FILL = ("0", "110")
_MOST_FILL = 1000
_RULES = (
    "fill",
    "max_reassigned",
    "max_split_feeders",
    "max_need_gap",
    "keep_walkers",
    "locked_zones",
)


class OfferedBoundaries(Choice):
    """The zones' fields that were seen to name schools."""

    is_shortcut = True

    def __init__(self, study: Study) -> None:
        super().__init__(study, ("boundaries", "school"), tr("Today's boundaries"), self._offered)

    def show(self, value: Any) -> None:
        super().show(as_list(value) or None)

    def store(self, value: Any) -> None:
        if value is None and not self._is_showing:
            self.study.set(("boundaries",), None)
            self.study.changed.emit()
        else:
            super().store(value)

    def _offered(self) -> dict[str, Any]:
        families = self.study.hints.get("offers", {}).get("boundaries", [])
        return {tr("none"): None, **{", ".join(family): family for family in families}}


class BoundaryFields(Fields):
    """The fields with each boundary's school, or with no layer of boundaries each zone's."""

    def __init__(self, study: Study) -> None:
        label = tr("Each boundary's school")
        super().__init__(study, ("boundaries", "school"), label, "zones", unset=tr("none"))

    def show(self, value: Any) -> None:
        self.role = "boundaries" if self.study.file("boundaries") else "zones"
        super().show(value)


class Redraw(Switch):
    """Whether a scenario draws boundaries. Its rules for them go when it stops."""

    def store(self, value: Any) -> None:
        super().store(value)
        if value is None and not self._is_showing:
            scenario = self.keys[:-1]
            for key in _RULES:
                self.study.set((*scenario, key), None)
            if self.study.get((*scenario, "goal")) in ("stability", "balance"):
                self.study.set((*scenario, "goal"), None)
        if not self._is_showing:
            self.study.changed.emit()  # the goals on offer have changed


class Fill(Control):
    """The least and the most that a school may be full, in percent."""

    def __init__(self, study: Study) -> None:
        self.sides = [QLineEdit(), QLineEdit()]
        widget = row(self.sides[0], note(tr("to")), self.sides[1])
        widget.layout().setStretch(1, 0)
        super().__init__(study, (*_SCENARIO, "fill"), tr("Each school is this full, %"), widget)
        self.is_percent = True
        for side, usual in zip(self.sides, _USUAL_FILL):
            side.setPlaceholderText(usual)
            side.textChanged.connect(lambda _: self._take_texts())

    def show(self, value: Any) -> None:
        if not any(side.hasFocus() for side in self.sides):
            for side, own in zip(self.sides, value or (None, None)):
                side.setText(as_typed(own, is_percent=True))

    def _take_texts(self) -> None:
        texts = [side.text().strip() for side in self.sides]
        typed = [
            {"typed": text or usual, "percent": True, "most": _MOST_FILL}
            for text, usual in zip(texts, _USUAL_FILL)
        ]
        self.store(typed if any(texts) else None)


class NoBuilding(Switch):
    """That nothing may be spent on changes, so that only boundaries move."""

    is_shortcut = True

    def show(self, value: Any) -> None:
        super().show(as_typed(value) == "0")

    def store(self, value: Any) -> None:
        super().store(0 if value else None)


class Selected(Control):
    """Some zones or schools, taken from the selection on the map."""

    def __init__(self, study: Study, key: str, label: str, role: str) -> None:
        """Build it.

        Args:
            study: The study.
            key: The scenario's setting that lists their ids.
            label: What the control is called.
            role: That of the layer in which they are selected.
        """
        self.take = button(tr("The selected"), self._take_selected)
        self.clear = button("", self._clear)
        super().__init__(study, (*_SCENARIO, key), label, row(self.take, self.clear))
        self._role = role
        self.is_shortcut = key == "redraw"

    def show(self, value: Any) -> None:
        self.take.setVisible(not isinstance(value, (list, dict)))
        self.clear.setVisible(isinstance(value, (list, dict)))
        if isinstance(value, list):
            self.clear.setText(tr("Clear these {count}", count=len(value)))
        else:
            self.clear.setText(tr("Clear the filter"))

    def _take_selected(self) -> None:
        try:
            _, ids = selected_ids(self.study, self._role)
        except QgsProcessingException as error:
            self.study.told.emit(str(error))
            return
        self.study.set(self.keys, ids)

    def _clear(self) -> None:
        # With no list of schools, all are redrawn.
        self.study.set(self.keys, True if self.keys[-1] == "redraw" else None)


def add_boundary_offer(page: Page) -> None:
    """Add the rows that show where a field of the zones names schools."""
    study = page.study

    def is_offered() -> bool:
        return bool(
            study.hints.get("offers", {}).get("boundaries") and not study.file("boundaries")
        )

    page.add(OfferedBoundaries(study), when=is_offered)
    page.add(_strict(study), when=lambda: study.get(("boundaries",)))


def add_boundary_form(page: Page, source: Control) -> None:
    """Add the section to the page of data. `source` is the control for their layer."""
    study = page.study
    none = tr("none")
    page.section(tr("Attendance boundaries"), is_open=False)
    page.add(
        source,
        BoundaryFields(study),
        _strict(study),
        Number(study, ("boundaries", "pull"), tr("Pull of the zoned school"), tr("fitted")),
    )
    page.add(
        named_field(
            study, ("boundaries", "neighbourhood"), tr("Each zone's neighbourhood"), "zones"
        ),
        Fields(study, ("boundaries", "needs"), tr("Needs in each zone"), "zones", unset=none),
        when=lambda: study.get(("boundaries",)),
    )


def add_redraw_rules(page: Page, has_scenario: Condition, redraws: Condition) -> None:
    """Add a scenario's rules for boundaries.

    Args:
        page: The page of scenarios.
        has_scenario: Whether it shows a scenario.
        redraws: Whether that draws boundaries.
    """
    study = page.study
    free = tr("any")

    def has_needs() -> bool:
        return bool(study.get(("boundaries", "needs")) or len(study.get(("groups",)) or ()) > 1)

    page.add(
        Redraw(study, (*_SCENARIO, "redraw"), tr("Redraw the boundaries")),
        when=lambda: has_scenario() and study.get(("boundaries",)),
    )
    page.add(
        NoBuilding(study, (*_SCENARIO, "max_investment"), tr("Change no building")),
        Fill(study),
        Number(study, (*_SCENARIO, "max_reassigned"), tr("Most students reassigned"), free),
        Number(study, (*_SCENARIO, "keep_walkers"), tr("Keep walkers within, minutes"), tr("none")),
        Selected(study, "redraw", tr("Redraw only some schools"), "schools"),
        Selected(study, "locked_zones", tr("Zones that must stay"), "zones"),
        when=redraws,
    )
    page.add(
        Number(study, (*_SCENARIO, "max_split_feeders"), tr("Most split feeder schools"), free),
        when=lambda: redraws() and study.has_levels(),
    )
    gap = tr("Widest gap in a need, points")
    page.add(
        Number(study, (*_SCENARIO, "max_need_gap"), gap, free, is_percent=True),
        when=lambda: redraws() and has_needs(),
    )


def _strict(study: Study) -> Switch:
    return Switch(study, ("boundaries", "strict"), tr("Students must attend it"))
