"""The controls that choose a school, and close it, resize it or link it to another."""

from __future__ import annotations

from itertools import count
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QComboBox, QLabel, QWidget

from ...words import tr
from ..live_engine import Event
from ..widgets import button, form_on, narrow, row, search_box, toggle
from .desk import Desk
from .map_tool import CLICK
from .zone_finder import transformed, zones_at


class SchoolControls:
    """Its widgets go into the page one by one.

    Attributes:
        site: The list of schools, in which one is chosen.
        other: The same, for the school that takes its students.
        buttons: By name.
        picker: The row that chooses a school.
        usual: The row of the usual edits.
        rarer: The other edits, which a button unfolds.
    """

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._listed: list[tuple[str, str]] = []
        self.site = search_box(tr("Type part of a school's name"))
        self.other = search_box(tr("Type part of a school's name"))
        self.kind = narrow(QComboBox())
        self.spans = narrow(QComboBox())
        self._spans_label = QLabel(tr("Levels"))
        self.rarer = QWidget()
        self.buttons = {
            "pick": toggle(tr("Pick on map"), lambda: self._await_click("pick", self._pick)),
            "close": button(tr("Close"), self._close),
            "fewer": button(tr("\u2212 classroom"), lambda: self._add_classrooms(-1)),
            "more": button(tr("+ classroom"), lambda: self._add_classrooms(1)),
            "unfold": toggle(tr("More"), self._unfold),
            "receive": button(tr("Send its students there"), self._send_students),
            "merge": button(tr("Merge it into that"), self._merge),
            "add": toggle(tr("Add a site on the map"), lambda: self._await_click("add", self._add)),
        }
        own = self.buttons
        self.picker = row(self.site, own["pick"])
        self.usual = row(own["close"], own["fewer"], own["more"], own["unfold"])
        self.usual.layout().insertWidget(3, self.kind, 2)
        form = form_on(self.rarer)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow(self._spans_label, self.spans)
        form.addRow(tr("Other school"), self.other)
        form.addRow(row(own["receive"], own["merge"]))
        form.addRow(own["add"])
        for widget in (self.rarer, self.kind):
            widget.hide()
        self.site.currentIndexChanged.connect(lambda _: desk.choose_school(self.site.currentData()))
        self.kind.activated.connect(lambda _: self._give_type())
        self.spans.activated.connect(lambda _: self._give_levels())
        desk.school_chosen.connect(self._show_school)
        desk.answered.connect(self._show_answer)

    def chosen(self) -> Event:
        """The school that the list shows by name. If it shows none, the user is told."""
        site = self._shown_in(self.site)
        if not site:
            self._desk.warn(tr("First choose a school from the list, the table or the map."))
        return site

    def _shown_in(self, box: QComboBox) -> Event:
        """What was typed counts, and not the entry that was chosen before the typing."""
        if box.currentText() != box.itemText(box.currentIndex()):
            typed = box.findText(box.currentText().strip(), Qt.MatchFlag.MatchFixedString)
            if typed < 0:
                return {}
            box.setCurrentIndex(typed)
        return self._desk.site(box.currentData())

    def _unfold(self) -> None:
        self.rarer.setVisible(self.buttons["unfold"].isChecked())

    def _edit(self, site: Event, words: str, do: str, **edit: Any) -> None:
        self._desk.plans.edit({"do": do, "site": site["id"], "words": words, **edit})

    def _close(self) -> None:
        site = self.chosen()
        if site:
            words = tr("Close {school}", school=site["name"])
            self._edit(site, words, "size", size="closed")

    def _add_classrooms(self, rooms: int) -> None:
        site = self.chosen()
        if not site:
            return
        step = rooms * self._desk.session.choices["classroom"]
        if rooms > 0:
            words = tr("{school}: one classroom more", school=site["name"])
        elif site["capacity"] + step > 0:
            words = tr("{school}: one classroom fewer", school=site["name"])
        else:
            self._desk.warn(tr("{school} has no classroom to spare.", school=site["name"]))
            return
        self._edit(site, words, "size", step=step)

    def _give_type(self) -> None:
        kind = self.kind.currentData()
        label = self.kind.currentText()
        site = self.chosen()
        if site:
            self._edit(site, f"{site['name']}: {label}", "size", size=kind)

    def _give_levels(self) -> None:
        levels = self.spans.currentData()
        label = self.spans.currentText()
        site = self.chosen()
        if site:
            self._edit(site, f"{site['name']}: {label}", "levels", levels=levels)

    def _send_students(self) -> None:
        self._link("receive", tr("Close {school}, and send its students to {other}"))

    def _merge(self) -> None:
        self._link("merge", tr("Merge {school} into {other}"))

    def _link(self, do: str, template: str) -> None:
        site = self.chosen()
        other = self._shown_in(self.other)
        if site and other and other != site:
            words = template.format(school=site["name"], other=other["name"])
            self._edit(site, words, do, other=other["id"])
        elif site:
            self._desk.warn(tr("First choose the other school."))

    def _await_click(self, name: str, done: Any) -> None:
        self._desk.tool.arm(self.buttons[name], CLICK, done)

    def _pick(self, place: QgsGeometry) -> None:
        """Choose the school that was clicked, or else the school of the zone that was."""
        desk = self._desk
        canvas = desk.iface.mapCanvas()
        school = desk.map.school_near(place, canvas)
        zones = desk.map.layer("zoning")
        if school is None and zones:
            school = next((zone["school"] for zone in zones_at(place, zones, canvas)), None)
        if school:
            desk.choose_school(school)

    def _add(self, place: QgsGeometry) -> None:
        desk = self._desk
        desk.tool.put_away()
        crs = desk.iface.mapCanvas().mapSettings().destinationCrs()
        at = transformed(place, crs, QgsCoordinateReferenceSystem("EPSG:4326")).asPoint()
        view = desk.answer["view"]  # it teaches the level that is on the map
        # Plans are compared in one report, where an id must stand for one place.
        edits = [edit for plan in desk.plans.all for edit in plan.content.edits]
        edits += [edit for plan in desk.plans.all for edit in plan.content.start.get("edits", [])]
        taken = {edit.get("site") for edit in edits}
        taken |= {site["id"] for site in desk.answer["sites"]}
        names = (tr("New site {number}", number=number) for number in count(1))
        desk.school = next(name for name in names if name not in taken)
        self._edit(
            {"id": desk.school},
            tr("Open {school}", school=desk.school),
            "add",
            place=[round(at.x(), 6), round(at.y(), 6)],
            size=desk.session.choices["new_size"],
            levels=desk.session.choices["boundary_spans"][view] if view >= 0 else "",
        )

    def _show_answer(self) -> None:
        choices = self._desk.session.choices
        answer = self._desk.answer
        _fill(self.kind, [(kind, label) for kind, label in choices["types"]])
        _fill(self.spans, [(text, label) for text, label in answer["spans"]])
        self.kind.setVisible(not choices["classroom"])
        for name in ("more", "fewer"):
            self.buttons[name].setVisible(bool(choices["classroom"]))
        for widget in (self._spans_label, self.spans):
            widget.setVisible(bool(answer["spans"]))
        self.buttons["add"].setEnabled(choices["can_route"])
        listed = [(site["id"], _name_in_list(site)) for site in answer["sites"]]
        if listed != self._listed or not self.site.count():
            self._listed = listed
            other = self.other.currentData()
            _fill(self.site, listed)
            _fill(self.other, listed)
            self.other.setCurrentIndex(self.other.findData(other))
        self._show_school()

    def _show_school(self) -> None:
        site = self._desk.site(self._desk.school)
        self.site.blockSignals(True)
        self.site.setCurrentIndex(self.site.findData(site.get("id")))
        self.site.blockSignals(False)
        self.site.lineEdit().setCursorPosition(0)
        self.kind.setCurrentIndex(self.kind.findData(site.get("type")))
        self.spans.setCurrentIndex(self.spans.findData(site.get("levels")))
        self.spans.setEnabled(bool(site.get("capacity")))


def _name_in_list(site: Event) -> str:
    return tr("{school} (locked)", school=site["name"]) if site["locked"] else site["name"]


def _fill(box: QComboBox, entries: list[tuple[str, str]]) -> None:
    """Give a list some entries, each as its value and its label, and choose none."""
    box.blockSignals(True)
    box.clear()
    for value, label in entries:
        box.addItem(label, value)
    box.setCurrentIndex(-1)
    box.blockSignals(False)
