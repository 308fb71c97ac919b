"""What particular schools are worth to particular zones, beyond the trip and the school itself."""

from dataclasses import replace

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Floats
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import positions_among
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings.sources import TableSource
from schoolloc_gis.study.travel_table import TravelMatrix, require_column

_USUAL_MINUTES = 10


def read_pair_constants(study: Study, files: Files) -> Study:
    """The study with its pair constants, less those of zones and sites that it does not have."""
    given = study.settings.pair_constants
    if not given:
        return study
    if isinstance(given, str):
        table = files.open(TableSource(path=given, decimal="."), "pair_constants")
    else:
        rows = [(zone, site, value) for zone, own in given.items() for site, value in own.items()]
        table = Table(
            pd.DataFrame(rows, columns=["zone", "site", "constant"]), "pair_constants", ""
        )
    zone, site = (
        positions_among(table.text(require_column(table, role)), ids)
        for role, ids in (("zone", study.zones.ids), ("site", study.sites.ids))
    )
    values = table.numbers(require_column(table, "constant"), negative_ok=True)
    if (unknown := (zone < 0) | (site < 0)).any():
        files.findings.warn(
            "unknown_pairs",
            "{file}: rows whose zone or site is not in the study are not used: {count:,}.",
            file=table.label,
            count=int(unknown.sum()),
        )
    return replace(
        study, pair_constants=PairValues(zone[~unknown], site[~unknown], values[~unknown])
    )


def note_lean(study: Study, findings: Findings) -> None:
    """Say how displaced students are taken to choose, if not like the rest of their zone."""
    if not study.settings.choice.displaced_lean:
        return
    if any(study.sites.board):
        findings.assume(
            "displaced_lean_board",
            "Students who lose their school favour those near it, and those under the same board.",
        )
    else:
        findings.assume(
            "displaced_lean",
            "Students who lose their school favour those near it. Name a column in [schools] board "
            "to let them favour their own board's too.",
        )


def remoteness(matrix: TravelMatrix) -> Floats:
    """By row of a matrix: how far its site is from its zone, as the log of a ratio of minutes.

    A school's decay multiplies this. It is 0 where the quickest trip is of the usual length.
    """
    first_rows = matrix.first_rows()
    quickest = np.minimum.reduceat(matrix.minutes, first_rows)
    by_pair = np.log((1 + quickest) / (1 + _USUAL_MINUTES))
    return np.repeat(by_pair, np.diff(first_rows, append=len(matrix.zone)))


def with_affinity(study: Study, matrix: TravelMatrix) -> TravelMatrix:
    """A travel matrix with the study's decays and pair constants."""
    decays = study.settings.school_decay
    pairs = study.pair_constants
    if not (decays or pairs) or not len(matrix.zone):
        return replace(matrix, affinity=None)
    decay = np.array([decays.get(id_, 0.0) for id_ in study.sites.ids])
    affinity = decay[matrix.site] * remoteness(matrix)
    if pairs:
        affinity += pairs.at(study.zone_area[matrix.zone], matrix.site)
    return replace(matrix, affinity=affinity)
