"""The first step: which layers, and which of their fields."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException, QgsProject, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt.QtWidgets import QComboBox, QFileDialog

from ..words import tr
from .controls import (
    Choice,
    Control,
    Fields,
    File,
    Number,
    Page,
    Schools,
    Switch,
    Text,
    field,
    named_field,
)
from .filters import as_text, key_field, one_of
from .reach_form import add_reach_form
from .study import ROLES, Study
from .widgets import button, narrow, row
from .workflow import Workflow, student_columns

_SHAPES = {"zones": "Point|Polygon|No", "roads": "Line", "boundaries": "Polygon"}
_LIKELY_NAMES = {
    "zones": "zon|tract|census|censo|lsoa|barrio|manzana",
    "schools": "school|escuela|colegio|establec|ecole|école|escola",
    "roads": "road|street|calle|vial|camino|highway",
}


class Source(Control):
    """A role's data: one of the project's layers, or a file."""

    def __init__(self, work: Workflow, role: str, label: str, unset: str) -> None:
        self.box = narrow(QComboBox())
        super().__init__(
            work.study, ROLES[role], label, row(self.box, button(tr("File…"), self._ask_for_file))
        )
        self._work = work
        self.role = role
        self._unset = unset
        self.box.activated.connect(lambda _: self._take_choice())

    def choose_file(self, path: str) -> None:
        """Use a file."""
        self._work.use_file(self.role, Path(path).resolve())

    def show(self, value: Any) -> None:
        own = self.study.table(self.role) or self.study.layer(self.role)
        file = self.study.file_of((*self.keys, "path"))
        self.box.clear()
        self.box.addItem(self._unset, "")
        for layer in offered_layers(self.role):
            if layer is own or layer is not self.study.layer(self.role):
                self.box.addItem(layer.name(), layer.id())
        if file and (own is None or self.box.findData(own.id()) < 0):
            self.box.addItem(own.name() if own else file.name, own.id() if own else "file")
        self.box.setCurrentIndex(self.box.findData(own.id() if own else "file" if file else ""))

    def _take_choice(self) -> None:
        id_ = self.box.currentData()
        if id_ not in ("file", *self.study.layers.get(self.role, {}).values()):
            self._work.use_layer(self.role, QgsProject.instance().mapLayer(id_))

    def _ask_for_file(self) -> None:
        kinds = "*.gpkg *.shp *.geojson *.csv *.xlsx *.xls *.ods *.zip *.parquet *.pbf *.osm"
        path, _ = QFileDialog.getOpenFileName(
            self.widget, self.label, "", f"{tr('Data')} ({kinds});;* (*)"
        )
        if path:
            self.choose_file(path)


def offered_layers(role: str) -> list[QgsVectorLayer]:
    """The user's own layers with the right kind of geometry, the likeliest by its name first."""
    layers = [
        node.layer()
        for node in QgsProject.instance().layerTreeRoot().findLayers()
        if isinstance(node.layer(), QgsVectorLayer)
        and not node.customProperty("schoolloc/kind")
        and re.search(
            _SHAPES.get(role, "Point|Polygon|No"), QgsWkbTypes.displayString(node.layer().wkbType())
        )
    ]
    return sorted(layers, key=lambda layer: not is_likely(role, layer))


def is_likely(role: str, layer: QgsVectorLayer) -> bool:
    """Whether a layer's name says that it has a role."""
    return role in _LIKELY_NAMES and bool(re.search(_LIKELY_NAMES[role], layer.name().lower()))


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
        self.form.addRow(self.likely)
        self.add(
            self.sources["zones"],
            Fields(
                study,
                ("students",),
                tr("Students in each zone"),
                "zones",
                lambda: student_columns(study),
            ),
            self.sources["schools"],
            Fields(study, ("schools", "enrolment"), tr("Students in each school"), "schools"),
            field(study, "schools", "capacity", tr("Seats in each school")),
        )
        kept = Schools(study, "filter", tr("Only these schools"))
        self.locked = Schools(study, "locked", tr("Locked schools"))
        self.add(kept)
        self.form.addRow("", kept.count)
        self.add(self.locked)
        self.form.addRow(
            "", row(self.locked.count, button(tr("Lock the selected"), self.lock_selected))
        )
        self.add(
            Number(study, ("schools", "within_km"), tr("Within km of the zones"), tr("any")),
            self.sources["roads"],
        )
        self._add_rarer_controls()

    def _add_rarer_controls(self) -> None:
        study = self.study
        none = tr("none")
        add_reach_form(self)
        self.section(tr("Grades and levels"), is_open=False)
        self.add(
            Fields(
                study, ("schools", "grades"), tr("Students in each grade"), "schools", unset=none
            ),
            Fields(study, ("schools", "levels"), tr("Or the grades taught"), "schools", unset=none),
            Choice(study, ("levels",), tr("Levels"), self._level_options),
        )
        self.section(tr("Ids and names"), is_open=False)
        self.add(
            field(study, "zones", "id", tr("Zone id")),
            field(study, "zones", "name", tr("Zone name")),
            field(study, "schools", "id", tr("School id")),
            field(study, "schools", "name", tr("School name")),
            field(study, "schools", "type", tr("School type")),
        )
        self.section(tr("Budgets, buildings and who is affected"), is_open=False)
        self.add(
            named_field(study, "schools", "budget", tr("Whole yearly budget")),
            Fields(study, ("schools", "needs"), tr("Students with needs"), "schools", unset=none),
            named_field(study, "schools", "repairs", tr("Repairs due")),
            named_field(study, "schools", "condition", tr("Building's condition")),
            named_field(study, "schools", "kind", tr("Faith, language or other kind")),
            Fields(study, ("schools", "compare_by"), tr("Compare by"), "schools", unset=none),
        )
        self.section(tr("New sites, boundaries and buses"), is_open=False)
        self.add(
            self.sources["candidates"],
            Switch(study, ("candidates", "zones"), tr("Every zone is a site too")),
            self.sources["boundaries"],
            field(study, "boundaries", "school", tr("Each boundary's school")),
            Switch(study, ("boundaries", "strict"), tr("Students must attend it")),
            Number(study, ("boundaries", "pull"), tr("Or its pull"), tr("fitted")),
            File(study, ("travel", "gtfs"), tr("Timetable (GTFS)"), "GTFS (*.zip)"),
        )
        self.section(tr("Mending the data"), is_open=False)
        marks = {tr("found from the values"): None, "1234.5": ".", "1234,5": ","}
        sizes = {
            tr("none"): None,
            tr("small"): "small",
            tr("medium"): "medium",
            tr("large"): "large",
        }
        systems = {
            role: Text(study, (role, "crs"), label, "EPSG:4326")
            for role, label in (
                ("zones", tr("CRS of the zones")),
                ("schools", tr("CRS of the schools")),
            )
        }
        for role, control in systems.items():
            control.widget.editingFinished.connect(
                lambda role=role: None if study.layer(role) else self._work.look_again(role)
            )
        self.add(
            *systems.values(),
            Choice(study, ("zones", "decimal"), tr("Decimal mark of the zones"), lambda: marks),
            Choice(study, ("schools", "decimal"), tr("Decimal mark of the schools"), lambda: marks),
            Number(study, ("zones", "replace", ""), tr("A blank in the zones counts as")),
            Choice(
                study, ("schools", "default_type"), tr("Size, where it is unknown"), lambda: sizes
            ),
            Number(
                study, ("travel", "roads", "tolerance_m"), tr("Join road ends within metres"), "1"
            ),
            Switch(study, ("travel", "roads", "join_crossings"), tr("Roads join where they cross")),
            field(study, "roads", "road_class", tr("Road class")),
            Text(study, ("schools", "encoding"), tr("Encoding of the schools"), "utf-8"),
        )

    def _level_options(self) -> dict[str, Any]:
        """The study's levels can be seen and taken out. The engine cuts them from the spans."""
        levels = self.study.get(("levels",))
        return {tr("none"): None, **({", ".join(levels): levels} if levels else {})}

    def refresh(self) -> None:
        super().refresh()
        self.offer_likely_layers()

    def offer_likely_layers(self) -> None:
        """While the study has no zones, offer the layers whose names say what they are."""
        names = ", ".join(layer.name() for layer in self._likely_layers().values())
        self.likely.setText(
            tr("Use {layers}", layers=names[:40] + "…" * (len(names) > 40)).replace("&", "&&")
        )
        is_new = any(not self.study.get(ROLES[role]) for role in self._likely_layers())
        self.likely.setVisible(is_new and not self.study.get(("zones",)))

    def use_likely_layers(self) -> None:
        """Take those layers."""
        for role, layer in self._likely_layers().items():
            self._work.use_layer(role, layer)

    def lock_selected(self) -> None:
        """Add the schools that are selected on the map to those that are locked."""
        layers = filter(None, (self.study.layer("schools"), self.study.table("schools")))
        layer = next((each for each in layers if each.selectedFeatureCount()), None)
        try:
            if layer is None:
                raise QgsProcessingException(tr("First select some schools in their layer."))
            id_field = key_field(layer, self.study.get(("schools", "id")))
        except QgsProcessingException as error:
            self._work.jobs.failed.emit(str(error))
            return
        ids = one_of(id_field, [as_text(feature[id_field]) for feature in layer.selectedFeatures()])
        self.locked.widget.setExpression(
            " OR ".join(filter(None, [self.locked.widget.expression(), ids]))
        )

    def _likely_layers(self) -> dict[str, QgsVectorLayer]:
        firsts = {role: offered_layers(role)[:1] for role in _LIKELY_NAMES}
        return {role: own[0] for role, own in firsts.items() if own and is_likely(role, own[0])}
