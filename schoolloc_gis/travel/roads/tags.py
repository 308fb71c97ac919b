"""What the values of road tags mean, in OpenStreetMap's words and in other common ones."""

import re

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Ints

KPH_PER_MPH = 1.609344
SANE_KPH = (3.0, 150.0)
DIRECTIONS = {
    **dict.fromkeys(("", "no", "n", "false", "0", "b", "both", "doble", "ambos", "none"), "both"),
    **dict.fromkeys(("reversible", "alternating"), "both"),
    **dict.fromkeys(("yes", "y", "true", "1", "f", "ft", "forward", "si", "sí"), "forward"),
    **dict.fromkeys(("-1", "t", "tf", "reverse", "backward"), "backward"),
}
UNPAVED = frozenset(
    "unpaved gravel fine_gravel compacted pebblestone dirt earth ground grass mud sand rock "
    "woodchips ripio grava tierra arena terraceria".split()
)
PAVED = frozenset(
    "paved asphalt concrete concrete:plates concrete:lanes paving_stones sett cobblestone chipseal "
    "metal wood bricks pavimento pavimentado asfalto hormigon concreto adoquin".split()
)
_NAMED_KPH = {
    "walk": 6.0,
    "living_street": 10.0,
    "urban": 50.0,
    "rural": 80.0,
    "trunk": 90.0,
    "motorway": 110.0,
}


def parse_speed(text: str) -> float | None:
    """Read a speed in km/h: `50`, `30 mph`, `RO:urban`, or the mean of a list such as `50;80`.

    Gives None for anything that is no sane speed, such as `0`, `none` or `signals`.
    """
    speeds = []
    for part in re.split(r"[;|]", text.lower()):
        if number := re.fullmatch(
            r"(?:\w\w:zone:?)?(\d+(?:[.,]\d+)?)\s*(mph|km/?h|kph)?", part.strip()
        ):
            unit = KPH_PER_MPH if number[2] == "mph" else 1
            speeds.append(float(number[1].replace(",", ".")) * unit)
        elif (name := part.strip().rpartition(":")[2]) in _NAMED_KPH:
            speeds.append(_NAMED_KPH[name])
    sane = [speed for speed in speeds if SANE_KPH[0] <= speed <= SANE_KPH[1]]
    return sum(sane) / len(sane) if sane else None


def parse_duration(text: str) -> float:
    """Read `40`, `00:40`, `0:40:00` or `PT40M` as minutes, or give 0."""
    if text.isdecimal():
        return float(text)
    found = re.fullmatch(r"(\d+):(\d\d?)(?::(\d\d?))?", text) or re.fullmatch(
        r"pt(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?", text
    )
    hours, minutes, seconds = map(float, found.groups("0")) if found else (0, 0, 0)
    return 60 * hours + minutes + seconds / 60


def distinct_rows(tags: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Each row's kind, and one row of each kind, so that a rule need not be asked for every way."""
    kind = np.zeros(len(tags), np.int64)
    for _, column in tags.items():
        codes, values = pd.factorize(column.to_numpy())
        if len(values) > 1:
            kind = pd.factorize(kind * len(values) + codes)[0]
    return kind, tags.iloc[np.unique(kind, return_index=True)[1]]


def is_off_ground(bridge: str, tunnel: str) -> bool:
    """Whether a road's tags put it on a bridge or in a tunnel."""
    return any(value not in ("", "no", "n", "false", "f", "0") for value in (bridge, tunnel))
