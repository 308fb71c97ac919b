"""Fitting to what was counted, and looking ahead from it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from schoolloc_gis.api.arguments import (
    Counts,
    GivenPlan,
    Layer,
    RoadLayer,
    StrPath,
    StudySource,
    as_path,
    as_table,
    as_texts,
)
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.result import Backtest, Calibration, Forecast

if TYPE_CHECKING:
    import pandas


def calibrate(
    study: StudySource,
    out: StrPath | None = None,
    *,
    flows: Counts = None,
    log_time: bool = False,
    zones: Layer = None,
    schools: Layer = None,
    roads: RoadLayer = None,
    report: bool = True,
    progress: Progress = silent,
) -> Calibration:
    """Fit how families choose to observed flows, or else to the schools' rolls.

    Args:
        study: The study.
        out: The folder for the fitted study.toml, fit.json and predicted_flows.csv.
        flows: A table of `zone, site, students`, with `group` and `mode` where they are known.
        log_time: Whether to estimate a term in the log of time as well.
        zones: Zones in place of the study's file.
        schools: Schools in place of the study's file.
        roads: Roads in place of the study's file.
        report: Whether to draw observed against predicted students.
        progress: Called with each step and the share of it that is done.
    """
    from schoolloc_gis.pipeline.prepare import make_request, prepare

    request = make_request(study, zones=zones, schools=schools, roads=roads)
    from schoolloc_gis.pipeline.calibrate import calibrate_study, request_to_fit

    prepared = prepare(request_to_fit(request, has_flows=flows is not None), progress, fit=False)
    return calibrate_study(
        request, prepared, as_table(flows), as_path(out), log_time, report, progress
    )


def backtest(
    study: StudySource,
    out: StrPath | None = None,
    *,
    plan: GivenPlan,
    flows: Counts = None,
    rolls: Counts = None,
    flows_before: Counts = None,
    zones: Layer = None,
    schools: Layer = None,
    roads: RoadLayer = None,
    progress: Progress = silent,
) -> Backtest:
    """Predict a change that really happened, and score that beside simple rules.

    Args:
        study: The study as things stood before, with nothing from afterwards in its fit.
        out: The folder for backtest.json.
        plan: The change, as in `evaluate`.
        flows: A table of `zone, site, students`, counted afterwards.
        rolls: Or one of `id, enrolment`.
        flows_before: Flows counted before, for the simple rules to use in place of the model's.
        zones: Zones in place of the study's file.
        schools: Schools in place of the study's file.
        roads: Roads in place of the study's file.
        progress: Called with each step and the share of it that is done.
    """
    from schoolloc_gis.pipeline.prepare import make_request, prepare

    if flows is None and rolls is None:
        raise InputError(
            Message("A backtest needs what was counted afterwards. Give --flows or --rolls.")
        )
    request = make_request(study, zones=zones, schools=schools, roads=roads)
    given = plan if isinstance(plan, Mapping) else Path(plan)
    prepared = prepare(request.for_prediction().with_sites_of([given]), progress)
    from schoolloc_gis.pipeline.backtest import run_backtest

    counts = {
        "flows": as_table(flows),
        "rolls": as_table(rolls),
        "flows_before": as_table(flows_before),
    }
    return run_backtest(prepared, given, counts, as_path(out), progress)


def forecast(
    history: "StrPath | pandas.DataFrame",
    out: StrPath | None = None,
    *,
    years: int = 5,
    grades: Sequence[str] = (),
    ages: str | None = None,
    year: int | None = None,
    births: Counts = None,
    entry_age: int = 5,
    housing: Layer = None,
    per_dwelling: float | None = None,
    places: Layer = None,
    total: Counts = None,
) -> Forecast:
    """Project students, and try that on the history itself, beside "no change".

    Args:
        history: Counts by id, year, and grade or age, as in `year, id, k, g1, g2`.
        out: The folder for forecast.csv and forecast.json.
        years: How many years to look ahead.
        grades: The grades' columns, youngest first, if not all that are found. `a+b` adds up.
        ages: For resident children in columns such as `age_3`: those of school age, as in `6-11`.
        year: The year of the counts, if the table has no such column.
        births: A table of `year, births` for the whole area.
        entry_age: The age in the first grade, which links it to the births.
        housing: Planned housing: `year, dwellings`, and the `id` of its school or zone.
        per_dwelling: The students that a dwelling brings, unless a column `yield` says.
        places: The schools or zones as a layer. Housing with positions goes to the nearest.
        total: A table of `year, students`: an official total, to which the result is scaled.
    """
    from schoolloc_gis.pipeline.forecast import Assumed, run_forecast

    given = {
        "history": history,
        "births": births,
        "housing": housing,
        "places": places,
        "total": total,
    }
    assumed = Assumed(years, as_texts(grades), ages, year, entry_age, per_dwelling)
    return run_forecast(
        {name: as_table(each) for name, each in given.items()}, assumed, as_path(out)
    )
