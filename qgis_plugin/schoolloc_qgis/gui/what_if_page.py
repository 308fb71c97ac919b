"""The last step: change a school, and see at once what follows."""

from __future__ import annotations

import shutil
from html import escape
from itertools import count
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsProject,
)
from qgis.gui import QgsMapToolEmitPoint
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QListWidget,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)

from ..results import list_runs
from ..words import tr
from .live_engine import Event
from .span_box import SpanBox
from .what_if_map import WhatIfMap
from .what_if_session import Session
from .widgets import agrees, button, form_on, narrow, row, search_box
from .workflow import Workflow

_PICK_PIXELS = 15


class WhatIfPage(QWidget):
    """The controls that make edits, their list, and the answer."""

    def __init__(self, iface: Any, work: Workflow) -> None:
        super().__init__()
        self._iface = iface
        self._work = work
        self.session = Session()
        self.map = WhatIfMap()
        self.session.answered.connect(self._show_answer)
        self.session.said.connect(self._say)
        self.session.locked.connect(self._optimise)
        self.tool = QgsMapToolEmitPoint(iface.mapCanvas())
        self._on_click: Callable[[Any], None] = self._pick_site
        self.tool.canvasClicked.connect(lambda point, _button: self._on_click(point))
        self.editing = QWidget()
        self.list = QListWidget()
        self.text = QTextBrowser()
        self.list.setMaximumHeight(76)
        self.text.setMinimumHeight(170)
        self._build_controls()
        self.undo = button(tr("Undo"), self._undo)
        self.undo_all = button(tr("Undo all"), self._undo_all)
        self.save_button = button(tr("Save plan…"), self._ask_where_to_save)
        self.optimise = button(tr("Optimise the rest"), lambda: self.session.ask(lock=True))
        layout = QVBoxLayout(self)
        for widget in (
            self.editing,
            self.list,
            row(self.undo, self.undo_all),
            row(self.save_button, self.optimise),
        ):
            layout.addWidget(widget)
        layout.addWidget(self.text, 1)
        self.stop()

    def _build_controls(self) -> None:
        self.base = narrow(QComboBox())
        self.kind = narrow(QComboBox())
        self.site = search_box(tr("Type part of a name"))
        self.other = search_box(tr("Type part of a name"))
        self.spans = SpanBox(
            lambda text, label: self._edit(f"{self._name()}: {label}", "levels", levels=text)
        )
        self.base.activated.connect(lambda _: self._change_base())
        self.site.currentIndexChanged.connect(lambda _: self._show_site())
        self.kind.activated.connect(
            lambda _: self._resize(
                self.kind.currentData(), f"{self._name()}: {self.kind.currentText()}"
            )
        )
        self.buttons = {
            "pick": button(tr("Pick on map"), lambda: self._await_click(self._pick_site)),
            "close": button(
                tr("Close"),
                lambda: self._resize("closed", tr("Close {school}", school=self._name())),
            ),
            "more": button(tr("+ classroom"), lambda: self._add_classrooms(1)),
            "fewer": button(tr("\u2212 classroom"), lambda: self._add_classrooms(-1)),
            "receive": button(
                tr("Send its students there"),
                lambda: self._link(
                    "receive", tr("Close {school}, and send its students to {other}")
                ),
            ),
            "merge": button(
                tr("Merge it into that"),
                lambda: self._link("merge", tr("Merge {school} into {other}")),
            ),
            "add": button(tr("Add a site on the map"), lambda: self._await_click(self._add_site)),
            "zone": button(tr("Hand it a zone"), lambda: self._await_click(self._hand_zone)),
        }
        own = self.buttons
        form = form_on(self.editing)
        own["zone"].setToolTip(
            tr("Click a zone on the map. The study needs attendance boundaries.")
        )
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow(tr("Start from"), self.base)
        form.addRow(tr("School"), row(self.site, own["pick"]))
        form.addRow(row(own["close"], own["fewer"], own["more"], self.kind))
        self.spans.add_to(form)
        form.addRow(tr("Other school"), self.other)
        form.addRow(row(own["receive"], own["merge"]))
        form.addRow(row(own["add"], own["zone"]))

    def start(self, study: Path | None, results: Path | None, plan: str | None = None) -> None:
        """Work on a study, from the plans of some results. With a `plan`, from that one."""
        self.base.clear()
        self.base.addItem(tr("Today's schools"), "")
        runs = [run for run in list_runs(QgsProject.instance()) if run.folder == results]
        titles = {name: own["title"] for run in runs for name, own in run.plans.items()}
        for path in sorted((results / "plans").glob("*.csv")) if results else ():
            if not path.stem.endswith("baseline") and not path.stem.startswith("nearest_"):
                usual = path.stem.replace("_", " ").capitalize()
                self.base.addItem(titles.get(path.stem, usual), str(path))
        wanted = str(results / "plans" / f"{plan}.csv") if results and plan else self.session.base
        if (
            self.session.edits
            and not plan
            and wanted
            and self.base.findData(wanted) < 0
            and Path(wanted).exists()
        ):
            self.base.addItem(f"{Path(wanted).parents[1].name}: {Path(wanted).stem}", wanted)
        self.base.setCurrentIndex(max(self.base.findData(wanted), 0))
        self.session.base = self.base.currentData()
        self._show_edits()
        if study and study.exists():
            self.session.start(study, self._work.study.files())

    def stop(self) -> None:
        """End the engine, and take its layers away. The edits stay in the project."""
        self.leave()
        self.session.stop()
        self.site.clear()
        for widget in (self.editing, self.save_button, self.optimise):
            widget.setEnabled(False)
        self._show_edits()
        self._say(tr("First give the study its zones or schools, under Data."))

    def leave(self) -> None:
        """Give the map back."""
        self._iface.mapCanvas().unsetMapTool(self.tool)
        self.map.remove()

    def save(self, path: str) -> None:
        """Save the plan as a CSV file that "Evaluate a plan" reads."""
        try:
            shutil.copyfile(self.session.answer["plan_file"], path)
        except OSError:
            self._warn(tr("{path} cannot be written. Close it, or save it elsewhere.", path=path))

    def _chosen(self, box: QComboBox | None = None) -> Event:
        id_ = (box or self.site).currentData()
        return next(
            (site for site in self.session.answer.get("sites", []) if site["id"] == id_), {}
        )

    def _name(self) -> str:
        return self._chosen().get("name", "")

    def _edit(self, words: str, do: str, **edit: Any) -> None:
        self._iface.mapCanvas().unsetMapTool(self.tool)
        self.session.edit(
            [
                *self.session.edits,
                {"do": do, "site": self.site.currentData(), "words": words, **edit},
            ]
        )
        self._show_edits()

    def _resize(self, size: str | float, words: str) -> None:
        self._edit(words, "size", size=size)

    def _add_classrooms(self, rooms: int) -> None:
        # Clicks may come faster than answers, so the last edit knows the seats best.
        own = [
            edit.get("size", 0)
            for edit in self.session.edits
            if edit["site"] == self.site.currentData() and edit["do"] not in ("zone", "levels")
        ]
        seats = own[-1] if own else self._chosen()["capacity"]
        seats = max(
            (0 if seats == "closed" else seats) + rooms * self.session.choices["classroom"], 0
        )
        self._resize(
            seats or "closed",
            tr("{school}: {seats} seats", school=self._name(), seats=f"{seats:g}"),
        )

    def _link(self, do: str, words: str) -> None:
        other = self._chosen(self.other)
        if not other or other == self._chosen():
            self._warn(tr("First choose the other school."))
        else:
            self._edit(
                words.format(school=self._name(), other=other["name"]), do, other=other["id"]
            )

    def _await_click(self, handle: Callable[[Any], None]) -> None:
        self._on_click = handle
        self._iface.mapCanvas().setMapTool(self.tool)

    def _feature_at(self, kind: str, point: Any) -> Any:
        canvas = self._iface.mapCanvas()
        return self.map.nearest(
            kind,
            point,
            canvas.mapSettings().destinationCrs(),
            _PICK_PIXELS * canvas.mapUnitsPerPixel(),
        )

    def _pick_site(self, point: Any) -> None:
        site = self._feature_at("schools", point)
        if site is not None:
            self.site.setCurrentIndex(self.site.findData(site["id"]))

    def _add_site(self, point: Any) -> None:
        crs = self._iface.mapCanvas().mapSettings().destinationCrs()
        at = QgsCoordinateTransform(
            crs, QgsCoordinateReferenceSystem("EPSG:4326"), QgsProject.instance()
        ).transform(point)
        taken = {site["id"] for site in self.session.answer["sites"]} | {
            edit["site"] for edit in self.session.edits
        }
        id_ = next(
            name
            for name in (tr("New site {number}", number=n) for n in count(1))
            if name not in taken
        )
        place = [round(at.x(), 6), round(at.y(), 6)]
        self._edit(
            tr("Open {school}", school=id_),
            "add",
            site=id_,
            place=place,
            size=self.session.choices["new_size"],
        )

    def _hand_zone(self, point: Any) -> None:
        zone = self._feature_at("zones", point)
        if zone is not None:
            self._edit(
                tr("Hand {zone} to {school}", zone=zone["name"], school=self._name()),
                "zone",
                zone=zone["id"],
            )

    def _undo(self) -> None:
        """Undo the chosen edit, or else the last. A new site takes its own edits with it."""
        edits = self.session.edits
        gone = edits[self.list.currentRow()]
        kept = [edit for edit in edits if edit is not gone]
        rest = [
            edit
            for edit in kept
            if gone["do"] != "add" or gone["site"] not in (edit["site"], edit.get("other"))
        ]
        if len(rest) == len(kept) or agrees(self, tr("Undo the other edits of this site too?")):
            self.session.edit(rest)
            self._show_edits()

    def _undo_all(self) -> None:
        if agrees(self, tr("Undo all your edits?")):
            self.session.edit([])
            self._show_edits()

    def _change_base(self) -> None:
        self.session.base = self.base.currentData()
        self.session.ask()

    def _ask_where_to_save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self, tr("Save plan…"), "plan.csv", "CSV (*.csv)")
        if path:
            self.save(path)

    def _optimise(self, event: Event) -> None:
        if event["eased"]:
            self._warn(
                " ".join(
                    [tr("Your edits pass some limits, which are eased to these:"), *event["eased"]]
                )
            )
        if event["has_links"]:
            self._warn(
                tr(
                    "The search holds your sizes, but not receiving schools, mergers, levels or "
                    "handed zones. What if adds those again, so its figures differ from the run's."
                )
            )
        self._work.solve("run", Path(event["study"]))

    def _warn(self, message: str) -> None:
        self._iface.messageBar().pushWarning(tr("School Location"), escape(message))

    def _say(self, message: str) -> None:
        self.text.setPlainText(message)

    def _show_edits(self) -> None:
        self.list.clear()
        self.list.addItems([edit["words"] for edit in self.session.edits])
        self.list.scrollToBottom()
        for widget in (self.undo, self.undo_all):
            widget.setEnabled(bool(self.session.edits))

    def _show_answer(self) -> None:
        answer = self.session.answer
        choices = self.session.choices
        edits = self.session.edits
        self.text.setHtml(answer["html"])
        if self.isVisible():
            self.map.show(answer, self._roads())
        for widget in (self.editing, self.save_button, self.optimise):
            widget.setEnabled(True)
        self.kind.clear()
        for kind, label in choices["types"]:
            self.kind.addItem(label, kind)
        self.kind.setVisible(not choices["classroom"])
        for name in ("more", "fewer"):
            self.buttons[name].setVisible(bool(choices["classroom"]))
        self.buttons["zone"].setEnabled(choices["has_boundaries"])
        self.buttons["add"].setEnabled(choices["can_route"])
        is_new = edits and edits[-1]["do"] == "add" and self.site.findData(edits[-1]["site"]) < 0
        self._list_sites(
            self.site,
            edits[-1]["site"] if is_new else self.site.currentData() or answer["sites"][0]["id"],
        )
        self._list_sites(self.other, self.other.currentData())
        self._show_site()

    def _roads(self) -> Any:
        """A run's roads, which are styled by rank, or else the study's."""
        nodes = [
            node for run in list_runs(QgsProject.instance()) for node in run.group.findLayers()
        ]
        drawn = (node.layer() for node in nodes if node.customProperty("schoolloc/kind") == "roads")
        return next(drawn, None) or self._work.study.layer("roads")

    def _list_sites(self, box: QComboBox, chosen: str | None) -> None:
        lock = QgsApplication.getThemeIcon("/locked.svg")
        box.blockSignals(True)
        box.clear()
        for site in self.session.answer["sites"]:
            name = tr("{school} (locked)", school=site["name"]) if site["locked"] else site["name"]
            box.addItem(lock if site["locked"] else QIcon(), name, site["id"])
        box.setCurrentIndex(box.findData(chosen))
        box.blockSignals(False)

    def _show_site(self) -> None:
        site = self._chosen()
        schools = self.map.layer("schools")
        self.kind.setCurrentIndex(self.kind.findData(site.get("type")))
        self.spans.show(self.session.answer.get("spans", []), site)
        self.site.lineEdit().setCursorPosition(0)
        if schools:
            schools.selectByIds(
                [
                    feature.id()
                    for feature in schools.getFeatures()
                    if feature["id"] == site.get("id")
                ]
            )
