"""Starts a study of where new schools bring the most children within reach, from a raster."""

from __future__ import annotations

from typing import Any

from ..algorithms.planning import MODES
from ..words import tr
from .controls import Choice, File, Number, Page
from .widgets import note

_PEOPLE = ("zones", "population")
_SCENARIO = ("scenarios", "reach")
_START = {
    (*_PEOPLE, "grid_km"): 1,
    ("candidates", "zones"): True,
    ("cover", "minutes"): 45,
    ("cover", "mode"): "walk",
}


class Raster(File):
    """A raster of people. Choosing one fills in the rest of such a study, where that is blank."""

    def store(self, value: Any) -> None:
        if self._is_showing:
            return
        study = self.study
        if value is None:
            study.set(_PEOPLE, None)
        else:
            super().store(value)
            for keys, usual in _START.items():
                if study.get(keys) is None:
                    study.set(keys, usual)
            # The raster's people are the students now, and not any field of a boundary.
            groups = (study.get(("groups",)) or {}).values()
            if all(set(group) <= {"students"} for group in groups):
                study.set(("students",), None)
                study.set(("groups",), None)
        study.changed.emit()


class NewSchools(Number):
    """How many schools to open, in a scenario that it makes and takes out again."""

    def store(self, value: Any) -> None:
        if self._is_showing:
            return
        if value is None:
            self.study.set(_SCENARIO, None)
        else:
            self.study.set((*_SCENARIO, "goal"), "reach")
            super().store(value)


def add_reach_form(page: Page) -> None:
    """Add the section to the page of data."""
    study = page.study
    modes = {tr(label): None if mode == "public" else mode for label, mode in MODES.items()}
    page.section(tr("New schools from a raster of people"), is_open=False)
    page.form.addRow(note(tr("Any zones are then only the boundary of the area.")))
    page.add(
        Raster(study, (*_PEOPLE, "path"), tr("Raster of people"), "GeoTIFF (*.tif *.tiff);;* (*)"),
        Number(study, (*_PEOPLE, "share"), tr("Of school age, %"), is_percent=True),
        Number(study, (*_PEOPLE, "grid_km"), tr("Width of a zone, km")),
        Number(study, ("cover", "minutes"), tr("Within reach, minutes")),
        Choice(study, ("cover", "mode"), tr("By"), lambda: modes),
        NewSchools(study, (*_SCENARIO, "max_openings"), tr("New schools to place")),
    )
