"""The years that a study plans for, and their students."""

import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from schoolloc_gis.arrays import Floats, Ints, ratio
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.forecast_levels import read_forecast_levels
from schoolloc_gis.study.model import Study, Years
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.counts import read_counts
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import (
    identified,
    positions_among,
    refuse_repeats,
)
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.years import read_years
from schoolloc_gis.study.settings.sources import TableSource
from schoolloc_gis.study.zones import split_like

MOST_YEARS = 40
FORECAST_SUMMARY = "forecast.json"
RANGE_SPREADS = float(ndtri(0.9))
"""From a forecast to its low or its high, between which the truth lies four times in five."""
_SUSPECT_JUMP = 0.08


@dataclass(frozen=True)
class _Forecast:
    """What is given for some years. Each dictionary is by year.

    Attributes:
        by_zone: As `Zones.year_students`.
        zone_levels: As `Zones.year_level_share`.
        by_school: As `Years.school_growth`.
        school_levels: As in `Years`.
        spreads: By year: the area's and one row's, if the forecast has a range.
    """

    by_zone: dict[int, Floats] = field(default_factory=dict)
    zone_levels: dict[int, Floats] = field(default_factory=dict)
    by_school: dict[int, Floats] = field(default_factory=dict)
    school_levels: dict[int, Floats] = field(default_factory=dict)
    spreads: tuple[Floats, Floats] | None = None


def read_study_years(study: Study, files: Files) -> Study:
    """The study with its years, if it has any."""
    source = study.settings.years
    doubt = study.settings.robustness
    if source is None:
        return study
    if sum(map(bool, (source.forecast, source.students, source.growth))) != 1:
        raise InputError(
            Message("[years] needs one of forecast, students and growth, and no more than one.")
        )
    grown = {year: factor * study.zones.students for year, factor in source.growth.items()}
    read = _read_forecast(source.forecast, study, files) if source.forecast else _Forecast(grown)
    by_zone = study.zones.year_students | read.by_zone
    by_school = read.by_school
    spreads = read.spreads
    given = sorted([*by_school, *by_zone])
    planned = sorted({*range(given[0], given[-1], source.step), given[-1]})
    if len(planned) > MOST_YEARS:
        raise InputError(
            Message(
                "[years] spans {first} to {last}. Plan at most {limit} years, or set step.",
                first=given[0],
                last=given[-1],
                limit=MOST_YEARS,
            )
        )
    if empty := [
        year for year in given if not (by_school[year] if by_school else by_zone[year]).any()
    ]:
        raise InputError(
            Message(
                "[years]: there are no students at all in {years}. Check the data.",
                years=listing(empty),
            )
        )
    last = given[-1]
    now = np.nan_to_num(study.sites.enrolment)
    files.findings.assume(
        "years_planned",
        "The plans run from {first} to {last}, when there are {share:.0%} of today's students.",
        first=str(given[0]),
        last=str(last),
        share=float(
            by_school[last] @ now / now.sum()
            if by_school
            else ratio(by_zone[last].sum(), study.zones.students.sum(), 1.0)
        ),
    )
    if spreads is None:
        # Doubt grows with time, up to that of [robustness] in the last year.
        share = np.sqrt((np.array(given) - given[0] + 1) / (given[-1] - given[0] + 1))
        area = doubt.demand * share
        local = doubt.zone_demand * share
    else:
        area, local = spreads
    years = Years(
        planned,
        by_school,
        np.interp(planned, given, area),
        np.interp(planned, given, local),
        spreads is not None,
        read.school_levels,
    )
    zones = replace(study.zones, year_students=by_zone, year_level_share=read.zone_levels)
    return replace(study, years=years, zones=zones)


def _read_forecast(source: TableSource, study: Study, files: Files) -> _Forecast:
    table = files.open(source, "[years.forecast]")
    table = identified(
        table,
        None if table.find(column_names.PLACE_ID) else "id",
        column_names.PLACE_ID,
        files.findings,
        may_repeat=True,
    )
    row, is_by_school = _matched(table, study, files)
    table = table.rows(row >= 0)
    row = row[row >= 0]
    years = read_years(table)
    is_repeated = pd.DataFrame({"row": row, "year": years}).duplicated(keep=False).to_numpy()
    refuse_repeats(table, is_repeated, Message("Keep one row for each id and year."))
    by_level = read_forecast_levels(table, study, files.findings)
    if by_level is None or table.find(column_names.STUDENTS):
        column = table.find(column_names.STUDENTS) or table.require("students", "[years.forecast]")
        whole = read_counts(table, column, None, files.findings)
    else:
        whole = by_level.sum(axis=1)
    # The forecast may have more grades than the study.
    students = whole if by_level is None else by_level.sum(axis=1)
    scale = study.settings.zones.scale
    today = (
        np.nan_to_num(study.sites.enrolment)
        if is_by_school
        else study.zones.students.sum(axis=1) / scale
    )
    counts: dict[int, Floats] = {}
    shares: dict[int, Floats] = {}
    for year in np.unique(years).tolist():
        own = years == year
        # What the forecast leaves out changes as the rest does.
        growth = float(ratio(students[own].sum(), today[row[own]].sum(), 1.0))
        if not counts and abs(growth - 1) > _SUSPECT_JUMP:
            files.findings.warn(
                "forecast_jumps",
                "{file} has {factor:.2f} times today's students in its first year. Check that "
                "both count the same grades.",
                file=table.label,
                factor=growth,
            )
        counts[year] = growth * today
        counts[year][row[own]] = students[own]
        if by_level is not None:
            shares[year] = np.full((len(today), by_level.shape[1]), np.nan)
            shares[year][row[own]] = ratio(by_level[own], students[own, None], 0.0)
    spreads = _spreads(table, years, whole, files.locate(str(source.path), "[years] forecast"))
    if is_by_school:
        factors = {
            year: ratio(each, today, each.sum() / today.sum()) for year, each in counts.items()
        }
        levels = {year: each * factors[year][:, None] for year, each in shares.items()}
        return _Forecast(by_school=factors, school_levels=levels, spreads=spreads)
    by_zone = {
        year: scale * split_like(each, study.zones.students) for year, each in counts.items()
    }
    return _Forecast(by_zone, shares, spreads=spreads)


def _matched(table: Table, study: Study, files: Files) -> tuple[Ints, bool]:
    """Each row's zone or school, or -1, and whether they are schools."""
    written = table.text(str(table.id_column))
    has_roll = study.sites.enrolment > 0
    zone, site = (positions_among(written, ids) for ids in (study.zones.ids, study.sites.ids))
    site = np.where((site >= 0) & has_roll[site], site, -1)
    # A tie goes to zones. In a study with only a register each school is a zone too, and only a
    # forecast by zone can give it students of a level that it does not teach.
    is_by_school = (site >= 0).sum() > (zone >= 0).sum()
    row, ids = (site, study.sites.ids) if is_by_school else (zone, study.zones.ids)
    if (row < 0).all():
        known = [*np.array(study.sites.ids)[has_roll][:3], *study.zones.ids[:3]]
        raise InputError(
            Message(
                "{file}: no zone, and no school with a roll, has the id {ids}. Write them as the "
                "study does, leading zeros included: {known}.",
                file=table.label,
                ids=listing(written.unique(), 5),
                known=listing(known),
            )
        )
    if (row < 0).any():
        files.findings.warn(
            "forecast_strangers",
            "{file}: these are not in the study, so their students are left out: {ids}.",
            file=table.label,
            ids=listing(written[row < 0].unique()),
        )
    is_needed = has_roll if is_by_school else study.zones.students.any(axis=1)
    if (is_missing := is_needed & ~np.isin(np.arange(len(ids)), row)).any():
        files.findings.warn(
            "forecast_gaps",
            "{file} leaves these out, so they change as the rest do: {ids}.",
            file=table.label,
            ids=listing(np.array(ids)[is_missing]),
        )
    return row, bool(is_by_school)


def _spreads(
    table: Table, years: Ints, students: Floats, path: Path
) -> tuple[Floats, Floats] | None:
    """By year: the spread of the whole area's forecast, and the further spread of one row's.

    None if the forecast has no range. The area's own range is in the summary beside the file.
    Without that, all rows are taken to err together.
    """
    if not (table.find(["low"]) and table.find(["high"])):
        return None
    low, high = (
        table.numbers(table.require(end, "[years.forecast]"), likely=".,")
        for end in ("low", "high")
    )
    sums = pd.DataFrame({"width": np.abs(high - low), "students": students}).groupby(years).sum()
    whole = ratio(sums["width"].to_numpy(), 2 * RANGE_SPREADS * sums["students"].to_numpy(), 0.0)
    area = whole
    with suppress(OSError, ValueError, KeyError, TypeError, ZeroDivisionError):
        totals = json.loads(path.with_name(FORECAST_SUMMARY).read_text(encoding="utf-8"))["totals"]
        own = {row["year"]: (row["high"] - row["low"]) / row["students"] for row in totals}
        area = np.array([own[year] for year in sums.index]) / (2 * RANGE_SPREADS)
    return area, np.sqrt(np.maximum(whole**2 - area**2, 0))
