"""The commands that fit to what was counted, and look ahead from it."""

from pathlib import Path
from typing import Annotated

import typer

from schoolloc_gis import api
from schoolloc_gis.cli.flags import NoReport, Out, Shown, Study, Style
from schoolloc_gis.console import reporting


def calibrate(
    study: Study,
    out: Out,
    flows: Annotated[
        Path | None, typer.Option(help="Observed zone, site, students. Without it, rolls are used.")
    ] = None,
    log_time: Annotated[
        bool, typer.Option("--log-time", help="Also estimate a term in the log of time.")
    ] = False,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
) -> None:
    """Fit how families choose to what was counted."""
    with reporting(progress) as console:
        from schoolloc_gis.outputs.fit_wording import describe_scores
        from schoolloc_gis.outputs.language import Language

        fitted = api.calibrate(
            study,
            out,
            flows=flows,
            log_time=log_time,
            report=not no_report,
            progress=console.progress,
        )
        console.show_calibration(fitted, describe_scores(fitted.fit, Language("en")))


def backtest(
    study: Study,
    out: Out,
    plan: Annotated[
        Path, typer.Option(help="The change that was made, as for evaluate.", show_default=False)
    ],
    flows: Annotated[
        Path | None, typer.Option(help="zone, site, students, counted afterwards.")
    ] = None,
    rolls: Annotated[
        Path | None, typer.Option(help="Or id, enrolment, counted afterwards.")
    ] = None,
    flows_before: Annotated[
        Path | None, typer.Option(help="Flows counted before, for the simple rules.")
    ] = None,
    progress: Shown = Style.auto,
) -> None:
    """Try the model on a change that really happened."""
    with reporting(progress) as console:
        console.show_backtest(
            api.backtest(
                study,
                out,
                plan=plan,
                flows=flows,
                rolls=rolls,
                flows_before=flows_before,
                progress=console.progress,
            )
        )


def forecast(
    history: Annotated[
        Path,
        typer.Argument(help="Counts by id, year, and grade or age.", show_default=False),
    ],
    out: Out,
    years: Annotated[int, typer.Option(help="How many years to look ahead.")] = 5,
    grades: Annotated[
        str, typer.Option(help="The grades, as in k1+k2,g1,g2. Found by default.")
    ] = "",
    ages: Annotated[
        str | None, typer.Option(help="For residents by age: the students, as in 6-11.")
    ] = None,
    year: Annotated[
        int | None, typer.Option(help="The year of the counts, if no column says.")
    ] = None,
    births: Annotated[Path | None, typer.Option(help="year, births, for the whole area.")] = None,
    entry_age: Annotated[int, typer.Option(help="The age in the first grade.")] = 5,
    housing: Annotated[
        Path | None, typer.Option(help="Planned year, dwellings, with an id or a position.")
    ] = None,
    per_dwelling: Annotated[
        float | None, typer.Option("--yield", help="Students for each dwelling.")
    ] = None,
    places: Annotated[
        Path | None, typer.Option(help="The schools or zones, to place the housing.")
    ] = None,
    total: Annotated[
        Path | None, typer.Option(help="year, students: an official total to keep to.")
    ] = None,
    progress: Shown = Style.auto,
) -> None:
    """Project students, from rolls by grade or from children by age."""
    with reporting(progress) as console:
        found = api.forecast(
            history,
            out,
            years=years,
            grades=[name.strip() for name in grades.split(",") if name.strip()],
            ages=ages,
            year=year,
            births=births,
            entry_age=entry_age,
            housing=housing,
            per_dwelling=per_dwelling,
            places=places,
            total=total,
        )
        console.show_forecast(found)
