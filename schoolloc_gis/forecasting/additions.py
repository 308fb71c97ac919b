"""What history cannot know: planned housing, and an official total."""

from collections.abc import Mapping

import numpy as np
import shapely

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.forecasting.history import History
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names, positions
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.identity import find_ids, identified, positions_among
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.years import read_years
from schoolloc_gis.study.settings.sources import LayerSource

_FARTHEST_KM = 25


def housing_students(
    housing: Table,
    places: Table | None,
    per_dwelling: float | None,
    history: History,
    years: Ints,
    findings: Findings,
) -> Floats:
    """By year and id: the students in dwellings that are finished by then, and not yet counted.

    Args:
        housing: A row for each development, with its dwellings and the year they are finished.
        places: A layer of the schools or zones, if developments are matched to them by position.
        per_dwelling: The students that a dwelling brings, where its row has no `yield`.
        history: Gives the ids, and the last year that was counted.
        years: The calendar years of the forecast.
        findings: Receives any warning, and what is assumed.
    """
    if not (column := housing.find(column_names.DWELLINGS)):
        raise housing.lacks("dwellings")
    yields = np.full(len(housing), np.nan if per_dwelling is None else per_dwelling)
    if own := housing.find(["yield"]):
        given = housing.numbers(own, blank_ok=True, likely=".,")
        yields = np.where(np.isnan(given), yields, given)
    if np.isnan(yields).any():
        raise InputError(
            Message(
                "{file}: how many students does a dwelling bring? Give --yield, as in 0.25, or a "
                "column 'yield' with a value in every row.",
                file=housing.label,
            )
        )
    students = read_counts(housing, column, None, findings) * yields
    finished = read_years(housing)
    if (is_old := finished <= history.last_year).any():
        findings.assume(
            "housing_counted",
            "{file}: dwellings finished by {year} are taken to be in the counts already: {ids}.",
            file=housing.label,
            year=str(history.last_year),
            ids=listing(housing.name_rows(is_old)),
        )
    row = _rows_of(housing, places, history, findings)
    return np.array(
        [
            np.bincount(row, students * ~is_old * (finished <= year), len(history.ids))
            for year in years
        ]
    )


def _rows_of(housing: Table, places: Table | None, history: History, findings: Findings) -> Ints:
    """The school or zone of each development: the one it names, or else the nearest of `places`."""
    if places is None:
        if not (column := housing.find([*column_names.PLACE_ID[1:], "school", "id"])):
            raise InputError(
                Message(
                    "{file}: nothing says where the dwellings are. Add a column 'id' with the "
                    "school or zone, or give a layer of those with --places.",
                    file=housing.label,
                )
            )
        return find_ids(housing.text(column), history.ids, housing.label, "school or zone")
    places = identified(places, None, column_names.PLACE_ID, findings)
    row = positions_among(places.text(str(places.id_column)), history.ids)
    shapes = positions.require_geometry(places, LayerSource(), findings)
    is_usable = (
        (row >= 0)
        & shapes.notna().to_numpy()
        & (history.is_by_age | (history.students[-1][row] > 0))
    )
    if not is_usable.any():
        raise InputError(
            Message(
                "{file}: has none of the ids {known}. Call their column 'id'{remedy}.",
                file=places.label,
                known=listing(history.ids, 5),
                remedy=places.remedy(Message("name it"), "id=COLUMN"),
            )
        )
    shapes = positions.in_metres(shapes[is_usable])
    homes = (
        positions.require_geometry(housing, LayerSource(), findings)
        .to_crs(shapes.crs)
        .centroid.to_numpy()
    )
    home, nearest = shapely.STRtree(shapes.to_numpy()).query_nearest(
        homes, max_distance=1000 * _FARTHEST_KM, all_matches=False
    )
    if (is_lost := ~np.isin(np.arange(len(homes)), home)).any():
        raise InputError(
            Message(
                "{file}: these have no position, or one over {km} km from all of {other_file}: "
                "{ids}. Correct or delete them.",
                file=housing.label,
                km=_FARTHEST_KM,
                other_file=places.label,
                ids=listing(housing.name_rows(is_lost)),
            )
        )
    return row[is_usable][nearest]


def total_factors(
    students: Floats, years: Ints, totals: Mapping[int, float], label: str, findings: Findings
) -> Floats:
    """By year: the factor that brings a forecast's sum to an official total.

    Between the years that have a total, the factor changes evenly.

    Args:
        students: By year and id: the forecast.
        years: Its calendar years.
        totals: By calendar year: the official number of students.
        label: What messages call the file of totals.
        findings: Receives any warning, and what is assumed.
    """
    given = [k for k, year in enumerate(years) if year in totals]
    if not given:
        raise InputError(
            Message(
                "{file}: has none of the years {first} to {last}. Add one, or raise --years.",
                file=label,
                first=years[0],
                last=years[-1],
            )
        )
    factors = [totals[years[k]] / students[k].sum() for k in given]
    if not 0.75 < (farthest := max(factors, key=lambda own: abs(np.log(own)))) < 1.33:
        findings.warn(
            "total_far_off",
            "{file} gives {factor:.2f} times the students that the history leads to. Check that it "
            "covers the same area and grades.",
            file=label,
            factor=float(farthest),
        )
    return np.interp(np.arange(len(years)), [-1, *given], [1, *factors])
