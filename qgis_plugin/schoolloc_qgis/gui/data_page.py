"""The first step: which layers, and which of their fields."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsProcessingException

from ..words import tr
from .boundary_form import add_boundary_form, add_boundary_offer
from .controls import Choice, Fields, File, Number, Schools, Switch, Text, field, named_field
from .filters import one_of, selected_ids
from .layer_choice import Source, likely_layers
from .level_form import add_level_form, add_level_offer
from .page import Page
from .reach_form import add_reach_form
from .study import Study
from .widgets import button, note, row
from .workflow import Workflow

_SHARE = ("groups", "all", "share")
_LONGEST_NAMES = 40


class StudentFields(Fields):
    """The zones' fields of students. Each makes a group."""

    def __init__(self, study: Study) -> None:
        super().__init__(study, ("students",), tr("Students in each zone"), "zones")

    def show(self, value: Any) -> None:
        super().show(self.study.student_columns())

    def store(self, value: Any) -> None:
        # An empty list waits as a change, where None would show the old fields again.
        super().store(value or [])
        if not self._is_showing and self.study.get(_SHARE) is not None:
            self.study.set(_SHARE, None)  # it was a share of the old field


class DataPage(Page):
    """The layers and their fields."""

    def __init__(self, study: Study, work: Workflow) -> None:
        super().__init__(study)
        self._work = work
        self.sources = {
            role: Source(work, role, label, unset)
            for role, label, unset in (
                ("zones", tr("Zones"), tr("none: students live around their schools")),
                ("schools", tr("Today's schools"), tr("none: place them for me")),
                ("roads", tr("Roads"), tr("none: use straight lines")),
                ("candidates", tr("Sites for new schools"), tr("none")),
                ("boundaries", tr("Attendance boundaries"), tr("none")),
            )
        }
        self.likely = button("", self.use_likely_layers)
        self.add_row(self.likely, when=lambda: not study.get(("zones",)) and likely_layers(study))
        self._add_zones()
        self._add_schools()
        add_boundary_offer(self)
        self.add(self.sources["roads"])
        add_reach_form(self)
        add_level_form(self, work)
        self._add_names()
        self._add_budgets()
        add_boundary_form(self, self.sources["boundaries"])
        self._add_sites_and_buses()
        self._add_mending()

    def refresh(self) -> None:
        super().refresh()
        self.list_layers()

    def list_layers(self) -> None:
        """List the project's layers anew, and offer those whose names say what they are."""
        for source in self.sources.values():
            source.refresh()
        names = ", ".join(layer.name() for layer in likely_layers(self.study).values())
        if len(names) > _LONGEST_NAMES:
            names = f"{names[:_LONGEST_NAMES]}…"
        self.likely.setText(tr("Use {layers}", layers=names).replace("&", "&&"))
        self.show_what_applies()

    def use_likely_layers(self) -> None:
        """Take those layers."""
        for role, layer in likely_layers(self.study).items():
            self._work.use_layer(role, layer)

    def lock_selected(self) -> None:
        """Add the schools that are selected on the map to those that are locked."""
        try:
            selected = one_of(*selected_ids(self.study, "schools"))
        except QgsProcessingException as error:
            self._work.jobs.failed.emit(str(error))
            return
        already = self.locked.widget.expression()
        self.locked.widget.setExpression(f"{already} OR {selected}" if already else selected)

    def _add_zones(self) -> None:
        study = self.study

        def is_by_level() -> bool:
            return bool(study.level_students()) and not study.student_columns()

        def has_other_control() -> bool:
            return is_by_level() and bool(study.hints.get("offers", {}).get("students"))

        def lacks_students() -> bool:
            is_chosen = (
                study.student_columns() or is_by_level() or study.get(("zones", "population"))
            )
            return bool(study.hints.get("zones_unfilled") and study.file("zones") and not is_chosen)

        self.add(self.sources["zones"])
        add_level_offer(self)
        self.add(StudentFields(study), when=lambda: not has_other_control())
        self.no_students = note(
            tr("No field looks like students. Choose the one that counts them.")
        )
        self.add_row(self.no_students, "", when=lacks_students)
        share = Number(study, _SHARE, tr("Of whom students, %"), "100", is_percent=True)
        self.add(share, when=lambda: False)  # only where a share has been guessed or stated

    def _add_schools(self) -> None:
        study = self.study

        def lacks_rolls() -> bool:
            keys = ["enrolment", "grades"]
            if study.file("zones"):
                keys += ["capacity", "type", "default_type"]
            is_chosen = any(study.get(("schools", key)) for key in keys)
            is_unfilled = study.hints.get("schools_unfilled") and study.file("schools")
            return bool(is_unfilled and not is_chosen)

        self.add(
            self.sources["schools"],
            Fields(study, ("schools", "enrolment"), tr("Students in each school"), "schools"),
        )
        self.no_rolls = note(tr("No field looks like students. Choose the one that counts them."))
        self.add_row(self.no_rolls, "", when=lacks_rolls)
        kept = Schools(study, "filter", tr("Only these schools"))
        self.locked = Schools(study, "locked", tr("Locked schools"))
        self.add(field(study, "schools", "capacity", tr("Seats in each school")), kept)
        self.add_row(kept.count, "")
        self.add(self.locked)
        lock = button(tr("Lock the selected"), self.lock_selected)
        self.add_row(row(self.locked.count, lock), "")
        self.add(Number(study, ("schools", "within_km"), tr("Within km of the zones"), tr("any")))

    def _add_names(self) -> None:
        study = self.study
        self.section(tr("Ids and names"), is_open=False)
        self.add(
            field(study, "zones", "id", tr("Zone id")),
            field(study, "zones", "name", tr("Zone name")),
            field(study, "schools", "id", tr("School id")),
            field(study, "schools", "name", tr("School name")),
            field(study, "schools", "type", tr("School type")),
        )

    def _add_budgets(self) -> None:
        study = self.study
        none = tr("none")
        self.section(tr("Budgets, buildings and who is affected"), is_open=False)
        self.add(
            named_field(study, ("schools", "budget"), tr("Whole yearly budget")),
            Fields(study, ("schools", "needs"), tr("Students with needs"), "schools", unset=none),
            named_field(study, ("schools", "repairs"), tr("Repairs due")),
            named_field(study, ("schools", "condition"), tr("Building's condition")),
            named_field(study, ("schools", "kind"), tr("Faith, language or other kind")),
            named_field(study, ("schools", "board"), tr("Board that runs it")),
            Fields(study, ("schools", "compare_by"), tr("Compare by"), "schools", unset=none),
        )

    def _add_sites_and_buses(self) -> None:
        study = self.study
        self.section(tr("New sites, homes and buses"), is_open=False)
        self.add(
            self.sources["candidates"],
            Switch(study, ("candidates", "zones"), tr("Every zone is a site too")),
            File(study, ("candidates", "exclude", "path"), tr("Where nothing may open"), "* (*)"),
            File(study, ("zones", "settlements", "path"), tr("Villages or homes"), "* (*)"),
            File(study, ("travel", "gtfs"), tr("Timetable (GTFS)"), "GTFS (*.zip)"),
        )

    def _add_mending(self) -> None:
        study = self.study
        roads = ("travel", "roads")
        marks = {tr("found from the values"): None, "1234.5": ".", "1234,5": ","}
        sizes = {
            tr("none"): None,
            tr("small"): "small",
            tr("medium"): "medium",
            tr("large"): "large",
        }
        fitting = {tr("as usual"): None, tr("yes"): True, tr("no"): False}
        self.section(tr("Mending the data"), is_open=False)
        for role, label in (
            ("zones", tr("CRS of the zones")),
            ("schools", tr("CRS of the schools")),
        ):
            control = Text(study, (role, "crs"), label, "EPSG:4326")
            control.widget.editingFinished.connect(partial(self._draw_if_missing, role))
            self.add(control)
        self.add(
            Choice(study, ("zones", "decimal"), tr("Decimal mark of the zones"), lambda: marks),
            Choice(study, ("schools", "decimal"), tr("Decimal mark of the schools"), lambda: marks),
            Number(study, ("zones", "replace", ""), tr("A blank in the zones counts as")),
            Choice(
                study, ("schools", "default_type"), tr("Size, where it is unknown"), lambda: sizes
            ),
            Choice(study, ("schools", "fit_rolls"), tr("Fit today to the rolls"), lambda: fitting),
            Number(study, (*roads, "tolerance_m"), tr("Join road ends within metres"), "1"),
            Switch(study, (*roads, "join_crossings"), tr("Roads join where they cross")),
            field(study, "roads", "road_class", tr("Road class")),
            Text(study, ("schools", "encoding"), tr("Encoding of the schools"), "utf-8"),
        )

    def _draw_if_missing(self, role: str) -> None:
        """A file that could not be drawn for want of a CRS may have one now."""
        if not self.study.layer(role):
            self._work.look_again(role)
