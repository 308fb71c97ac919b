"""A forecast tried on the user's own history, and the range that its errors there give."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from schoolloc_gis.arrays import Floats, ratio
from schoolloc_gis.forecasting.cohorts import project
from schoolloc_gis.forecasting.history import History

COVERAGE = 0.8
"""How often the truth should lie between low and high."""
_ENDS = np.array([1 - COVERAGE, 1 + COVERAGE]) / 2
_EARLIER_YEARS = 3  # that a trial needs to be reported, unless the history is too short for any
_ENOUGH_ERRORS = 20
_WIDENING = 0.75  # errors grow as this power of the years ahead
_UNSEEN_MARGIN = 1.1  # for the shocks that a short history has not met
# One year ahead, as on Chicago's schools. They stand in where the history is too short.
_USUAL_ERROR = 1.0
_USUAL_AREA_ERROR = 0.012
# By score: the sum that it is a share of.
_SHARES = {
    "error": "students",
    "no_change_error": "students",
    "range_held": "forecasts",
    "area_error": "area_students",
    "area_no_change_error": "area_students",
}


@dataclass(frozen=True)
class Trial:
    """A forecast from a past year for a later one. All arrays are of the rows open throughout.

    Attributes:
        known: How many years of the history it knew.
        ahead: How far it looked.
        forecast: What it said.
        unchanged: What "no change" said.
        counted: What happened.
        is_established: Whether the row was open in the years before it too.
        area: The forecast, "no change" and the count for the whole area.
    """

    known: int
    ahead: int
    forecast: Floats
    unchanged: Floats
    counted: Floats
    is_established: np.ndarray
    area: tuple[float, float, float]


def run_trials(
    history: History, years: int, entrants: Mapping[int, float], entry_age: int
) -> list[Trial]:
    """Forecast from each past year in turn, using only what was known in that year.

    Args:
        history: All the years that were counted.
        years: The most years to look ahead.
        entrants: By year: the births of those who then reach the first grade or age.
        entry_age: Their age then. A trial uses only births that had already happened.
    """
    students = history.students
    trials = []
    for known in range(1 if history.is_by_age else 2, len(students)):
        past = history.until(known)
        born = {
            year: count for year, count in entrants.items() if year - entry_age <= past.last_year
        }
        today = students[known - 1]
        reach = min(years, len(students) - known)
        was_open = students[max(known - 1 - _EARLIER_YEARS, 0) : known].min(axis=0) > 0
        for ahead, forecast in enumerate(project(past, reach, born), 1):
            counted = students[known + ahead - 1]
            kept = (students[known - 1 : known + ahead] > 0).all(axis=0)
            area = forecast.sum(), today.sum(), counted.sum()
            trials.append(
                Trial(
                    known, ahead, forecast[kept], today[kept], counted[kept], was_open[kept], area
                )
            )
    return trials


def row_range(trials: list[Trial], ahead: int, forecast: Floats) -> tuple[Floats, Floats, bool]:
    """The low and the high of some forecasts, and whether the history's own errors gave them.

    Args:
        trials: The past forecasts whose errors set the range.
        ahead: How many years ahead the forecasts are.
        forecast: By school or zone: the students forecast.
    """
    ends = _USUAL_ERROR * ndtri(_ENDS)
    tried = 0
    for tried in range(ahead, -1, -1):
        errors = [(t.counted - t.forecast) / _scale(t.forecast) for t in trials if t.ahead == tried]
        if sum(map(len, errors)) >= _ENOUGH_ERRORS:
            # These quantiles hold a new error as often as they claim, even from few old ones.
            ends = np.quantile(np.concatenate(errors), _ENDS, method="weibull")
            break
    ends = np.array([min(ends[0], 0), max(ends[1], 0)])
    if 0 < tried < ahead:
        # The history has not seen so far ahead, so the side on which it erred is no guide.
        ends = np.abs(ends).max() * np.array([-1, 1]) * _UNSEEN_MARGIN
    ends *= (ahead / max(tried, 1)) ** _WIDENING
    low, high = forecast + ends[:, None] * _scale(forecast) * (forecast > 0)
    return np.maximum(low, 0), high, tried > 0


def area_range(trials: list[Trial], ahead: int, forecast: float) -> tuple[float, float]:
    """The low and the high of the whole area's forecast.

    An area has few past errors, so a usual error is counted as one more of them.

    Args:
        trials: The past forecasts whose errors set the range.
        ahead: How many years ahead the forecast is.
        forecast: All the students forecast for that year.
    """
    errors = [
        np.log(t.area[2] / t.area[0]) / t.ahead
        for t in trials
        if t.ahead <= ahead and min(t.area) > 0
    ]
    yearly = np.sqrt(np.mean(np.square([_USUAL_AREA_ERROR, *errors])))
    low, high = forecast * np.exp(ndtri(_ENDS) * yearly * ahead)
    return float(low), float(high)


def score_trials(trials: list[Trial]) -> list[dict[str, Any]]:
    """By years ahead: the summed errors over the summed counts, and how often the range held.

    Each trial's range comes only from errors that were known when it was made.
    """
    reported = [trial for trial in trials if trial.known > _EARLIER_YEARS] or trials
    rows = []
    for ahead in sorted({trial.ahead for trial in reported}):
        own = [trial for trial in reported if trial.ahead == ahead]
        sums: dict[str, float] = defaultdict(float)
        for trial in own:
            earlier = [other for other in trials if other.known + other.ahead <= trial.known]
            for name, amount in _tally(trial, earlier).items():
                sums[name] += amount
        shares = {
            name: float(ratio(sums[name], np.array(sums[whole]))) for name, whole in _SHARES.items()
        }
        rows.append(
            {"years_ahead": ahead, "trials": len(own), "forecasts": int(sums["forecasts"])}
            | shares
            | {"area_range_held": sums["area_range_held"] / len(own)}
        )
    return rows


def _tally(trial: Trial, earlier: list[Trial]) -> dict[str, float]:
    """One trial's errors and counts. Its range comes from the `earlier` trials."""
    forecast = trial.forecast[trial.is_established]
    unchanged = trial.unchanged[trial.is_established]
    counted = trial.counted[trial.is_established]
    low, high, _ = row_range(earlier, trial.ahead, forecast)
    area_forecast, area_unchanged, area_counted = trial.area
    area_low, area_high = area_range(earlier, trial.ahead, area_forecast)
    return {
        "students": counted.sum(),
        "error": np.abs(forecast - counted).sum(),
        "no_change_error": np.abs(unchanged - counted).sum(),
        "forecasts": len(counted),
        "range_held": ((low <= counted) & (counted <= high)).sum(),
        "area_students": area_counted,
        "area_error": abs(area_forecast - area_counted),
        "area_no_change_error": abs(area_unchanged - area_counted),
        "area_range_held": float(area_low <= area_counted <= area_high),
    }


def _scale(students: Floats) -> Floats:
    """How large an error is usual for a roll: chance grows as its root, and trends in step."""
    return np.sqrt(1 + students + students**2 / 400)
