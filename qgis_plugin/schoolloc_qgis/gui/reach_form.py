"""The controls for rasters: of people to bring within reach of new schools, and of terrain."""

from __future__ import annotations

from typing import Any

from ..words import tr
from .controls import Choice, File, Number
from .page import Page
from .rule_form import mode_options
from .widgets import note

_RASTERS = "GeoTIFF (*.tif *.tiff);;* (*)"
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
            study.forget_plain_groups()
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
    page.section(tr("Rasters of people and terrain"), is_open=False)
    page.add_row(note(tr("With a raster of people, any zones are only the outline of the area.")))
    page.add(
        Raster(study, (*_PEOPLE, "path"), tr("Raster of people"), _RASTERS),
        Number(study, (*_PEOPLE, "share"), tr("Of school age, %"), is_percent=True),
        Number(study, (*_PEOPLE, "grid_km"), tr("Width of a zone, km")),
        Number(study, ("cover", "minutes"), tr("Within reach, minutes")).required(),
        Choice(study, ("cover", "mode"), tr("By"), mode_options),
        NewSchools(study, (*_SCENARIO, "max_openings"), tr("New schools to place")),
    )
    cover = ("travel", "land_cover")
    page.add(
        File(study, ("travel", "friction"), tr("Minutes per metre on foot"), _RASTERS),
        File(study, (*cover, "path"), tr("Land cover"), _RASTERS).required(),
    )
    page.add(
        File(study, (*cover, "speeds"), tr("Each class's speed"), "CSV (*.csv)"),
        when=lambda: study.get(cover),
    )
    page.add(
        File(study, ("travel", "barriers", "path"), tr("Rivers and other barriers"), "* (*)"),
        when=lambda: study.get(cover) or study.get(("travel", "friction")),
    )
    page.add(File(study, ("travel", "elevation"), tr("Heights"), _RASTERS))
