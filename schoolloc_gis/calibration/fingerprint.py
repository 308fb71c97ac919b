"""Noticing that a calibration has outlived the data that it was fitted to.

A miss of the rolls cannot tell this, since a fit to flows or to full schools misses them anyway.
Nor can the files' hashes, which change with any column, and when QGIS merely opens a GeoPackage.
So a fitted study keeps a digest of the values that the fit read.
"""

import hashlib
import math

import numpy as np
from pyproj import Transformer

from schoolloc_gis.arrays import Floats, least_by
from schoolloc_gis.findings import Findings, Note, listing
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.travel_table import TravelMatrix

Fingerprint = dict[str, str | float]
"""By table of the study file: a digest of its data, or for `travel` the mean minutes to school."""

OUTLIVED = Note(
    "calibration_outlived",
    "The calibration was fitted to other data. These have changed since: {tables}. Fit it again "
    "with `schoolloc calibrate`.",
)
_DIGEST_LENGTH = 10
_CELLS_PER_DEGREE = 10_000  # about ten metres
# Positions are often round numbers, which rounding error would tip either way at a cell's edge.
_CELL_OFFSET = 1 / math.pi
# Routing differs in its last digits between computers, so trips are compared and not hashed.
_TRAVEL_TOLERANCE = 0.005


def take_fingerprint(study: Study, matrix: TravelMatrix) -> Fingerprint:
    """The fingerprint of a study as it was read and routed, before any fit or split by level."""
    sites = study.sites
    is_open = sites.today > 0
    site_ids = np.array(sites.ids, object)
    stated_seats = np.where(sites.has_assumed_seats, np.nan, study.seats_today)
    # The fit itself sets this scale.
    students = study.zones.students / study.settings.zones.scale
    fingerprint: Fingerprint = {
        "zones": _digest(study.zones.ids, students),
        "schools": _digest(
            list(site_ids[is_open]),
            sites.enrolment[is_open],
            stated_seats[is_open],
            _grid_cells(study, sites.xy[is_open]),
        ),
        "travel": _mean_minutes(study, matrix),
    }
    if study.zoned_by_level is not None:
        zoned = study.zoned_by_level.ravel()
        fingerprint["boundaries"] = _digest(list(np.where(zoned < 0, "", site_ids[zoned])))
    return fingerprint


def warn_if_outlived(fitted: Fingerprint, now: Fingerprint, findings: Findings) -> None:
    """Warn if a calibration was fitted to other data than the study has now.

    Args:
        fitted: The fingerprint in the study file. It is empty if the study has none.
        now: That of the study's data.
        findings: Receives the warning.
    """
    changed = [table for table in fitted | now if not _is_same(fitted.get(table), now.get(table))]
    if fitted and changed:
        tables = listing(f"[{table}]" for table in changed)
        findings.warn(OUTLIVED.key, OUTLIVED.template, tables=tables)


def _is_same(old: str | float | None, new: str | float | None) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=_TRAVEL_TOLERANCE)
    return old == new


def _digest(ids: list[str], *arrays: Floats) -> str:
    digest = hashlib.sha256("\n".join(ids).encode())
    for values in arrays:
        # Single precision hides rounding error, and adding 0 turns -0 into 0.
        plain = np.nan_to_num(values, nan=-1.0) + 0.0
        digest.update(plain.astype("<f4").tobytes())
    return digest.hexdigest()[:_DIGEST_LENGTH]


def _grid_cells(study: Study, xy: Floats) -> Floats:
    """Positions as cells of longitude and latitude, since the metric CRS changes with the zones."""
    if study.zones.shapes is None:
        return xy
    to_degrees = Transformer.from_crs(study.zones.shapes.crs, 4326, always_xy=True)
    degrees = np.column_stack(to_degrees.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))
    return np.floor(degrees * _CELLS_PER_DEGREE + _CELL_OFFSET)


def _mean_minutes(study: Study, matrix: TravelMatrix) -> float:
    """The minutes to the nearest of today's schools, as the mean over zones and modes."""
    to_school = study.sites.today[matrix.site] > 0
    mode_count = len(study.settings.modes)
    zone_and_mode = matrix.zone[to_school].astype(np.int64) * mode_count + matrix.mode[to_school]
    least = least_by(zone_and_mode, matrix.minutes[to_school], len(study.zones.ids) * mode_count)
    known = least[np.isfinite(least)]
    return round(float(known.mean()), 4) if len(known) else 0.0
