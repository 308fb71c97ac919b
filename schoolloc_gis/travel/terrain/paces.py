"""From the values of a raster, friction or classes of land cover, to minutes per metre."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.sources import LandCover, TableSource
from schoolloc_gis.travel.terrain.model import KPH_AT_UNIT_PACE

SECTION = "[travel.land_cover]"
FASTEST_WALK_KPH = 10
_CLASS_COLUMNS = ("class", "value", "code", "clase", "classe")
_SPEED_COLUMNS = ("speed_kph", "speed_kmh", "speed", "kph", "kmh", "velocidad", "vitesse")
_ON_FOOT = ("walking", "walk", "")
_BY_VEHICLE = ("bicycling", "bike", "motorized", "motorised")


@dataclass
class Friction:
    """Reads values as minutes per metre, and counts those that cannot be."""

    label: str
    not_positive: int = 0

    def paces(self, values: Floats, raster: Any) -> tuple[Floats, Bools]:
        """Each value's pace, infinite if it cannot be crossed, and whether it is a vehicle's."""
        pace = values * raster.scales[0] + raster.offsets[0]
        self.not_positive += int((pace <= 0).sum())
        pace[~(pace > 0)] = np.inf
        return pace, pace < KPH_AT_UNIT_PACE / FASTEST_WALK_KPH

    def report(self, findings: Findings) -> None:
        """Say what was wrong with the values read."""
        if self.not_positive:
            findings.warn(
                "friction_not_positive",
                "{file}: cells of 0 or less count as no data, and cannot be crossed: {count:,}.",
                file=self.label,
                count=self.not_positive,
            )


@dataclass
class Classes:
    """Reads values as classes that each have a speed, and collects those that have none."""

    label: str
    codes: pd.Index
    kph: Floats
    is_by_vehicle: Bools
    unknown: set[float] = field(default_factory=set)

    def paces(self, values: Floats, raster: Any) -> tuple[Floats, Bools]:
        """See `Friction.paces`."""
        row = self.codes.get_indexer(values.ravel()).reshape(values.shape)
        self.unknown.update(np.unique(values[(row < 0) & ~np.isnan(values)])[:1000].tolist())
        with np.errstate(divide="ignore"):
            pace = KPH_AT_UNIT_PACE / np.append(self.kph, 0)
        return pace[row], np.append(self.is_by_vehicle, False)[row]

    def report(self, findings: Findings) -> None:
        """Refuse classes with no speed."""
        if self.unknown:
            classes = listing((f"{code:g}" for code in sorted(self.unknown)), 40)
            raise InputError(
                Message(
                    "{file}: these classes have no speed: {classes}. Give each its km/h on foot, "
                    "or 0 if it cannot be crossed, in {section} speeds, as in speeds = {{ "
                    '"{code:g}" = 3.5 }}.',
                    file=self.label,
                    classes=classes,
                    section=SECTION,
                    code=min(self.unknown),
                )
            )


def read_classes(source: LandCover, label: str, files: Files) -> Classes:
    """The speeds of a land cover raster, from the study file or from a table.

    Args:
        source: `[travel.land_cover]`.
        label: What messages call the raster.
        files: Opens the study's files, and collects what is found in them.
    """
    if isinstance(source.speeds, str):
        table = files.open(TableSource(path=source.speeds), SECTION)
    else:
        rows = pd.DataFrame(list(source.speeds.items()), columns=["class", "speed"])
        table = Table(rows.set_axis(rows.index + 1), f"{SECTION} speeds", SECTION, ".")
    class_column = _require(table, _CLASS_COLUMNS)
    codes = pd.Index(table.numbers(class_column, negative_ok=True).astype(np.float32))
    if (repeated := codes.duplicated(keep=False)).any():
        raise table.fault(
            class_column, repeated, Message("repeats a class"), Message("Keep one row for each.")
        )
    kph = table.numbers(_require(table, _SPEED_COLUMNS))
    is_by_vehicle = kph > FASTEST_WALK_KPH
    if mode_column := table.find(["mode"]):
        modes = table.filled_text(mode_column).map(fold)
        if (unknown := ~modes.isin(_ON_FOOT + _BY_VEHICLE).to_numpy()).any():
            remedy = Message("Write WALKING, BICYCLING or MOTORIZED.")
            raise table.fault(mode_column, unknown, Message("has an unknown mode"), remedy)
        is_by_vehicle = is_by_vehicle | modes.isin(_BY_VEHICLE).to_numpy()
    return Classes(label, codes, kph, is_by_vehicle)


def _require(table: Table, names: tuple[str, ...]) -> str:
    if column := table.find(names):
        return column
    raise InputError(
        Message(
            "{file}: there is no column '{column}'. A table of speeds needs `class` and "
            "`speed_kph`. Its columns are: {columns}.",
            file=table.label,
            column=names[0],
            columns=listing(table.columns, 30),
        )
    )
