"""What every file of people comes down to: weighted points, and whether it holds densities."""

import re
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.text import fold

KEY = "[zones] population"
MOST_POINTS = 4_000_000
MOST_DIVISIONS = 30

_SQUARE_METRES = {"km2": 1e6, "hectare": 1e4, "mile2": 1609.344**2, "m2": 1.0}
_AREA_WORDS = {
    "km2": r"km\^?-?2|(sq|square)\.?_?(km|kilomet\w+)",
    "hectare": r"ha|hectare",
    "mile2": r"mi(le)?\^?-?2|(sq|square)\.?_?mi(le)?",
    "m2": r"m\^?-?2|(sq|square)\.?_?m(et(re|er))?",
}
# WorldPop's names have `pd` for densities, and `pph` for people per hectare.
_LIKE_A_DENSITY = re.compile(r"densi[tdé]|dichte|(?<![a-z])((pop)?dens|pd|pph)(?![a-z])")


class Homes(NamedTuple):
    """Points where people live, in the zones' CRS in metres, each with its zone's position."""

    zone: Ints
    xy: Floats
    people: Floats

    @classmethod
    def joined(cls, parts: list["Homes"]) -> "Homes":
        """Any number of them as one."""
        nobody = cls(np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros(0))
        return cls(*map(np.concatenate, zip(nobody, *parts, strict=True)))


def density_area(
    stated: str | None, unit: str, names: list[str], label: str, findings: Findings
) -> float | None:
    """The square metres that a file's values are for, or None if they are counts.

    Args:
        stated: The setting `per`.
        unit: The unit that the file gives its values.
        names: What else describes them, which can only raise a doubt.
        label: What messages call the file.
        findings: Is told of a density that the study does not state.
    """
    if stated:
        return _SQUARE_METRES.get(stated)
    if area := _area_named(unit):
        findings.assume(
            "people_as_density",
            "{file} holds densities ({unit}), so each is multiplied by the area of its cell.",
            file=label,
            unit=unit,
        )
        return _SQUARE_METRES[area]
    if re.search(r"(per_|/_?)(cell|pixel)|count(?![ry])", fold(unit)):
        return None
    for name in (unit, *names):
        if _LIKE_A_DENSITY.search(fold(name)) or _area_named(name):
            raise InputError(
                Message(
                    "{file}: '{name}' suggests that it holds densities, which cannot be added "
                    'up. Add per = "km2" or per = "hectare" to {key}, or per = "cell" if it holds '
                    "counts.",
                    file=label,
                    name=name,
                    key=KEY,
                )
            )
    return None


def _area_named(text: str) -> str | None:
    """The unit of area in words such as `persons/km²` or `people km-2`."""
    for area, words in _AREA_WORDS.items():
        if re.search(rf"(/_?|(per|por|par)_|_(?=[a-z]+\^?-2))({words})(?![a-z])", fold(text)):
            return area
    return None
