"""`forecast`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.forecasting import accuracy
from schoolloc_gis.forecasting.additions import housing_students, total_factors
from schoolloc_gis.forecasting.cohorts import grade_shares, project
from schoolloc_gis.forecasting.history import History, read_history, read_series
from schoolloc_gis.forecasting.reading.shapes import open_history
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs import store
from schoolloc_gis.outputs.safe_folder import claim_folder
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.result import FORMAT_VERSION, Forecast
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.given import open_given
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.years import FORECAST_SUMMARY, MOST_YEARS
from schoolloc_gis.version import __version__

_TABLE = "forecast.csv"
_SUSPECT_JUMP = 0.06
_ROUNDING = 1e-9
_POSITION = ("lon", "lat", "x", "y")
_ROLES = {
    "births": ("year", "births"),
    "housing": ("id", "year", "dwellings", "yield", *_POSITION),
    "places": ("id", *_POSITION),
    "total": ("year", "students"),
}


@dataclass(frozen=True)
class Assumed:
    """The arguments of `api.forecast` that are no files."""

    years: int
    grades: Sequence[str]
    ages: str | None
    year: int | None
    entry_age: int
    per_dwelling: float | None


def run_forecast(
    inputs: Mapping[str, Path | pd.DataFrame | None], assumed: Assumed, out: Path | None
) -> Forecast:
    """Forecast the students of each school or zone, and try that on the history.

    Args:
        inputs: The `history`, and `births`, `housing`, `places` and `total`, which may be None.
        assumed: How far to look, and how to read the history.
        out: The folder to write to, or None to write nothing.
    """
    _check(assumed, inputs)
    findings = Findings()
    files = Files(Path(), findings)
    tables = {
        name: _open(name, source, files) for name, source in inputs.items() if source is not None
    }
    history = read_history(tables["history"], assumed.grades, assumed.ages, assumed.year, findings)
    entry_age = _entry_age(history, assumed)
    births = (
        read_series(tables["births"], column_names.BIRTHS, findings) if "births" in tables else {}
    )
    entrants = {year + entry_age: count for year, count in births.items()}
    years = history.last_year + np.arange(1, assumed.years + 1)
    _note_entrants(history, entrants, entry_age, years.tolist(), findings)
    students = project(history, assumed.years, entrants)
    if abs(jump := students[0].sum() / history.students[-1].sum() - 1) > _SUSPECT_JUMP:
        findings.warn(
            "first_year_jumps",
            "The students change by {jump:+.0%} in the first year. Check that each age or grade "
            "is counted in full, and leave out one that is not.",
            jump=float(jump),
        )
    if "housing" in tables:
        students += housing_students(
            tables["housing"], tables.get("places"), assumed.per_dwelling, history, years, findings
        )
    if "total" in tables:
        totals = read_series(tables["total"], (*column_names.STUDENTS, "total"), findings)
        students *= total_factors(students, years, totals, tables["total"].label, findings)[:, None]
    trials = accuracy.run_trials(history, assumed.years, entrants, entry_age)
    by_grade = students[:, :, None] * grade_shares(history, assumed.years, entrants)
    table, area = _with_ranges(history, students, by_grade, trials, findings)
    scores = accuracy.score_trials(trials)
    _note_losses(scores, findings)
    summary = store.plain_json(
        {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "inputs": files.hashes,
            "coverage": accuracy.COVERAGE,
            "counted": [
                {"year": year, "students": count}
                for year, count in enumerate(
                    history.students.sum(axis=1), history.last_year - len(history.counts) + 1
                )
            ],
            "totals": area,
            "accuracy": scores,
            "warnings": list(map(str, findings.warnings)),
            "assumptions": list(map(str, findings.assumptions)),
        }
    )
    if out:
        with claim_folder(out, files.paths) as folder, folder.replacing(keep_rest=True) as draft:
            write_csv(table, draft / _TABLE)
            store.write_json(summary, draft / FORECAST_SUMMARY)
    return Forecast(table, summary, out)


def _check(assumed: Assumed, inputs: Mapping[str, Any]) -> None:
    if not 1 <= assumed.years <= MOST_YEARS:
        raise InputError(
            Message("--years is {years}. Give 1 to {limit}.", years=assumed.years, limit=MOST_YEARS)
        )
    if assumed.grades and assumed.ages:
        raise InputError(
            Message("--grades is for rolls and --ages for residents. Give one or the other.")
        )
    if assumed.per_dwelling is not None and not 0 <= assumed.per_dwelling <= 5:
        raise InputError(
            Message(
                "--yield is {per_dwelling:g}. Give the students for one dwelling, as in 0.25.",
                per_dwelling=assumed.per_dwelling,
            )
        )
    if inputs["housing"] is None and (
        assumed.per_dwelling is not None or inputs["places"] is not None
    ):
        raise InputError(
            Message("--yield and --places are for planned housing. Give --housing too.")
        )


def _open(name: str, source: Path | pd.DataFrame, files: Files) -> Table:
    if name == "history":
        return open_history(source, files)
    return open_given(source, f"--{name}", files, _ROLES[name])


def _entry_age(history: History, assumed: Assumed) -> int:
    """The age in the history's first column."""
    if assumed.ages:
        return int(re.findall(r"\d+", assumed.ages)[0]) - int((~history.is_student).sum())
    return assumed.entry_age


def _note_entrants(
    history: History, entrants: Mapping[int, float], age: int, years: list[int], findings: Findings
) -> None:
    if entrants and not entrants.keys() & range(history.last_year - 3, history.last_year + 1):
        findings.warn(
            "births_unused",
            "The births are not used. They need {year}, when the latest intake was born.",
            year=str(history.last_year - age),
        )
        entrants = {}
    elif entrants and not history.is_by_age:
        findings.assume(
            "entry_age",
            "Children are taken to start the first of these grades at {age}. If not, give "
            "--entry-age.",
            age=age,
        )
    unseen = [year for year in years[int((~history.is_student).sum()) :] if year not in entrants]
    if unseen:
        findings.assume(
            "intake_unchanged",
            "From {year}, as many children are taken to start each year as in the last that is "
            "known.",
            year=str(unseen[0]),
        )


def _with_ranges(
    history: History,
    students: np.ndarray,
    by_grade: np.ndarray,
    trials: list[accuracy.Trial],
    findings: Findings,
) -> tuple[pd.DataFrame, list[dict[str, float]]]:
    """The forecast by id and year, with a column for each grade, and the totals by year."""
    is_listed = (history.students[-1] > 0) | students.any(axis=0) | history.is_by_age
    if not is_listed.all():
        findings.assume(
            "closed_in_history",
            "These had no students in {year}, so they are taken as closed and left out: {ids}.",
            year=str(history.last_year),
            ids=listing(np.array(history.ids)[~is_listed]),
        )
    grades = np.array(history.names)[history.is_student].tolist()
    parts = []
    area = []
    for ahead, own in enumerate(students, 1):
        low, high, is_own = accuracy.row_range(trials, ahead, own)
        year = history.last_year + ahead
        ends = accuracy.area_range(trials, ahead, own.sum())
        part = pd.DataFrame(
            {"id": history.ids, "year": year, "students": own, "low": low, "high": high}
        )
        if len(grades) > 1 and not set(map(fold, grades)) & set(part.columns):
            part = part.join(pd.DataFrame(by_grade[ahead - 1], columns=grades))
        parts.append(part[is_listed])
        area.append({"year": year, "students": own.sum(), "low": ends[0], "high": ends[1]})
        if not is_own:
            findings.warn(
                "range_assumed",
                "The history is too short to show this forecast's own errors, so low and high "
                "are assumed, from errors like those for Chicago's schools.",
            )
    table = pd.concat(parts).sort_values(["id", "year"], kind="stable", ignore_index=True)
    return table.round(3), area


def _note_losses(scores: list[dict[str, Any]], findings: Findings) -> None:
    losses = {row["years_ahead"]: row["error"] - row["no_change_error"] for row in scores}
    if lost := [ahead for ahead, loss in losses.items() if loss > _ROUNDING]:
        findings.warn(
            "forecast_loses",
            "On your own history, assuming no change did better than this forecast at so many "
            "years ahead: {years}.",
            years=listing(lost),
        )
