"""The commands that find and score plans, and draw them again."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Unpack

import typer

from schoolloc_gis import api
from schoolloc_gis.cli.flags import (
    Format,
    MapStyle,
    NoReport,
    Out,
    PlanFiles,
    Sample,
    Shown,
    Study,
    Style,
    value_of,
    with_flags,
)
from schoolloc_gis.console import Console, reporting
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.options import (
    EvaluateOptions,
    LanguageOptions,
    RunOptions,
    SearchOptions,
)
from schoolloc_gis.result import Result


@with_flags
def demo(
    out: Out,
    sample: Annotated[
        Sample, typer.Option(help="A real city, or a synthetic district.")
    ] = Sample.coquimbo,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
    **options: Unpack[EvaluateOptions],
) -> None:
    """Run a bundled sample, and leave its study file to edit."""
    with reporting(progress) as console:
        _show(
            console,
            api.demo(
                out,
                sample=value_of(sample),
                report=not no_report,
                progress=console.progress,
                **options,
            ),
        )


@with_flags
def evaluate(
    study: Study,
    out: Out,
    plan: PlanFiles = None,
    scenario: Annotated[
        str | None, typer.Option(help="The scenario whose subsidy and rules apply.")
    ] = None,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
    **options: Unpack[EvaluateOptions],
) -> None:
    """Predict who attends where, today and under a plan."""
    with reporting(progress) as console:
        _show(
            console,
            api.evaluate(
                study,
                out,
                plan=plan,
                scenario=scenario,
                report=not no_report,
                progress=console.progress,
                **options,
            ),
        )


@with_flags
def run(
    study: Study,
    out: Out,
    plan: PlanFiles = None,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
    **options: Unpack[RunOptions],
) -> None:
    """Find the best plan for each scenario, and set any of your own beside them."""
    with reporting(progress) as console:
        result = api.run(
            study,
            out,
            plan=plan,
            report=not no_report,
            progress=console.progress,
            **options,
        )
        _show(console, result)


@with_flags
def tradeoff(
    study: Study,
    out: Out,
    scenario: Annotated[
        str | None, typer.Option(help="The scenario whose other rules apply.")
    ] = None,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
    **options: Unpack[SearchOptions],
) -> None:
    """Show what each closure, new school or budget buys."""
    with reporting(progress) as console:
        result = api.tradeoff(
            study,
            out,
            scenario=scenario,
            report=not no_report,
            progress=console.progress,
            **options,
        )
        _show(console, result)


@with_flags
def batch(
    inputs: Annotated[
        list[str], typer.Argument(help="Study files or layers, or folders or patterns of them.")
    ],
    out: Out,
    template: Annotated[
        Path | None, typer.Option(help="The study file under which each layer runs.")
    ] = None,
    split_by: Annotated[
        str | None, typer.Option(help="A column of the zones, or else the schools: one study each.")
    ] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(help="As in objective.cost=0.3,0.5. Repeatable.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Studies at once, each on one core.")] = None,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
    **options: Unpack[RunOptions],
) -> None:
    """Run many studies. Exits with 1 if any of them fails."""
    with reporting(progress) as console:
        done = api.batch(
            inputs,
            out,
            template=template,
            split_by=split_by,
            sweep=dict(map(_parse_sweep, sweep or ())),
            workers=workers,
            report=not no_report,
            progress=console.progress,
            **options,
        )
        console.warn(done.notes)
        for name, reason in done.failed.items():
            console.tell("error", Message("{name}: {reason}", name=name, reason=reason))
        counts = (
            f"{done.table['study'].nunique()} studies: {len(done.failed)} failed, "
            f"{len(done.skipped)} finished earlier."
        )
        console.print(counts, f"Open {out / 'index.html'}")
        raise typer.Exit(1 if done.failed else 0)


@with_flags
def report(
    folder: Annotated[Path, typer.Argument(help="A folder of results.", show_default=False)],
    min_flow: Annotated[
        float | None, typer.Option(help="The fewest students for whom a line is drawn.")
    ] = None,
    formats: Annotated[
        list[Format] | None, typer.Option("--format", help="Also write the layers so. Repeatable.")
    ] = None,
    map_style: Annotated[
        MapStyle | None, typer.Option(help="Maps of what changes, or as in the paper.")
    ] = None,
    all_trips: Annotated[
        bool | None,
        typer.Option("--all-trips/--no-all-trips", help="Draw the trips from every zone."),
    ] = None,
    progress: Shown = Style.auto,
    **options: Unpack[LanguageOptions],
) -> None:
    """Draw a result's report, figures, tables and QGIS project again."""
    with reporting(progress) as console:
        chosen = [value_of(format_) for format_ in formats] if formats else None
        api.report(
            folder,
            min_flow=min_flow,
            formats=chosen,
            map_style=value_of(map_style),
            all_trips=all_trips,
            progress=console.progress,
            **options,
        )
        console.print(f"Open {folder / 'report.html'}")


def _parse_sweep(text: str) -> tuple[str, list[Any]]:
    key, _, values = text.partition("=")
    if not key or not values:
        raise InputError(
            Message(
                "--sweep {text}: write a key and its values, as in objective.cost=0.3,0.5",
                text=text,
            )
        )
    try:
        return key.strip(), tomllib.loads(f"values = [{values}]")["values"]
    except tomllib.TOMLDecodeError:
        return key.strip(), [word.strip() for word in values.split(",")]


def _show(console: Console, result: Result) -> None:
    # Imported late, so that `--help` need not wait for it.
    from schoolloc_gis.outputs.naming import for_console

    console.show(for_console(result))
