"""The table of zones as the user knows them: with levels, added up to areas again."""

import numpy as np
import pandas as pd

from schoolloc_gis.analysis.tables import weighted_mean
from schoolloc_gis.study.model import Study

_COUNTS = ("over_time", "over_budget", "stranded", "outside", "reassigned")
_BY_BAND = ("zoned_school", "zoned_school_before", "zoned_minutes", "zoned_minutes_before")
_SCHOOLS = ("main_school", "zoned_school_before", "zoned_school")


def area_table(zones: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The table of `zone_table`, added up to one row for each area.

    Counts are added up, and means are weighted by students. A column that names a school takes it
    from the lowest band that has one. A mean can hide a level whose trips grow much, so two more
    columns give the worst level and its change.
    """
    if study.unsplit is None:
        return zones
    areas = study.unsplit
    levels = study.levels
    labels = np.array([levels.band_label(band) for band in levels.bands], object)

    def by_band(column: str) -> np.ndarray:
        return zones[column].to_numpy().reshape(len(areas.ids), -1)

    def of_band(column: str, band: np.ndarray) -> np.ndarray:
        return by_band(column)[np.arange(len(band)), band]

    students = by_band("students")
    has_school = {column: by_band(column) != "" for column in _SCHOOLS if column in zones}
    travelling = students - by_band("outside") - by_band("stranded")
    table: dict[str, object] = {"id": areas.ids, "name": areas.names}
    for column in zones.columns.drop(["id", "name"]):
        if column.startswith(("students", "out_of_reach")) or column in _COUNTS:
            table[column] = by_band(column).sum(axis=1)
        elif column in _SCHOOLS:
            table[column] = of_band(column, has_school[column].argmax(axis=1))
        elif column.startswith("zoned_minutes"):
            school = column.replace("minutes", "school")
            table[column] = of_band(column, has_school[school].argmax(axis=1))
        elif column.startswith("welfare_change"):
            of_group = column.replace("welfare_change", "students", 1)
            weights = by_band(of_group) if of_group in zones else students
            table[column] = weighted_mean(by_band(column), weights, axis=1)
        else:
            table[column] = weighted_mean(by_band(column), travelling, axis=1)

    added = np.nan_to_num(by_band("minutes_change").round(6), nan=-np.inf)
    worst = added.argmax(axis=1)
    table["worst_level"] = np.where(added.max(axis=1) > 0, labels[worst], "")
    table["worst_minutes_change"] = of_band("minutes_change", worst)
    if "zoned_school" in zones and len(labels) > 1:
        for column in _BY_BAND:
            bands = zip(labels, by_band(column).T, strict=True)
            table |= {f"{column}_{label}": values for label, values in bands}
    return pd.DataFrame(table)
