"""The lines that `check`, `calibrate`, `backtest` and `forecast` print."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from schoolloc_gis.console.text import aligned, counted
from schoolloc_gis.result import Backtest, Calibration, Check, Forecast

_MEASURE_FORMATS = {"overlap": ".3f", "mean_error": ".1f", "correlation": ".2f"}


def check_lines(check: Check) -> list[str]:
    """All that a check found, except its problems."""
    lines = []
    for title, notes in (("Warnings", check.warnings), ("Assumed", check.assumptions)):
        if notes:
            lines += [f"{title}:", *(f"- {note}" for note in notes), ""]
    if check.totals:
        totals = {key: counted(value, key) for key, value in check.totals.items()}
        lines += [
            "{students} in {zones}; {seats} in {schools}; {sites} in all.".format(**totals),
            f"A plan may touch {check.unlocked_schools:,} of the {totals['schools']}.",
            "No problems found.",
        ]
    return lines


def calibration_lines(calibration: Calibration, scores: list[str]) -> list[str]:
    """The `scores` of a fit, what it leaves open, and where it is."""
    study = Path(str(calibration.folder), "study.toml")
    return [*scores, "", *calibration.fit["notes"], "", f"The fitted study is {study}"]


def backtest_lines(backtest: Backtest) -> list[str]:
    """The model beside the simple rules."""
    rows: list[Sequence[str]] = [("", "model", "no change", "nearest school", "old shares")]
    for name, scores in backtest.scores.items():
        count = scores.get("zones", scores.get("schools"))
        for measure, spec in _MEASURE_FORMATS.items():
            if measure in scores:
                title = f"{name} ({count:,}): {measure}".replace("_", " ")
                values = scores[measure].values()
                cells = ["-" if value is None else format(value, spec) for value in values]
                rows.append((title, *cells))
    figures = Path(str(backtest.folder), "backtest.json")
    return [*aligned(rows), f"\nThe figures are in {figures}"]


def forecast_lines(forecast: Forecast) -> list[str]:
    """The area's totals, and how the forecast did on the history."""
    summary = forecast.summary
    totals = map(_total_cells, (summary["counted"][-1], *summary["totals"]))
    lines = [*summary["assumptions"], "", *aligned([("year", "students", "low", "high"), *totals])]
    trials = [_accuracy_cells(row) for row in summary["accuracy"] if row["forecasts"]]
    if trials:
        lines += ["", f"On your history, the range should hold {summary['coverage']:.0%}."]
        lines += aligned([("years ahead", "error", "with no change", "range held"), *trials])
    return [*lines, f"\nThe forecast is {Path(str(forecast.folder), 'forecast.csv')}"]


def _total_cells(row: dict[str, Any]) -> list[str]:
    counts = [f"{row[key]:,.0f}" if key in row else "" for key in ("students", "low", "high")]
    return [str(row["year"]), *counts]


def _accuracy_cells(row: dict[str, Any]) -> list[str]:
    shares = [f"{row[key]:.1%}" for key in ("error", "no_change_error", "range_held")]
    return [str(row["years_ahead"]), *shares]
