"""The `schoolloc` command."""

import io
import os
import sys
import tomllib
from collections.abc import Callable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Unpack

import typer

from schoolloc_gis import api
from schoolloc_gis.bridge import commands as bridge
from schoolloc_gis.console import CANCELLED, Console, keep_libraries_off_stdout, reporting
from schoolloc_gis.errors import InputError
from schoolloc_gis.machine import collect_garbage_seldom
from schoolloc_gis.options import (
    EvaluateOptions,
    LanguageOptions,
    Option,
    RunOptions,
    SearchOptions,
    spelled_out,
)
from schoolloc_gis.result import Result
from schoolloc_gis.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.add_typer(bridge.app, name="bridge", hidden=True)

Style = StrEnum("Style", ["auto", "bar", "plain", "json", "none"])
Format = StrEnum("Format", ["shp", "geojson"])
MapStyle = StrEnum("MapStyle", ["changes", "paper"])
Sample = StrEnum("Sample", ["coquimbo", "rural"])

Study = Annotated[Path, typer.Argument(help="The study file.", show_default=False)]
Out = Annotated[Path, typer.Option("--out", help="The folder for the results.", show_default=False)]
PlanFiles = Annotated[
    list[Path] | None,
    typer.Option(
        help="A CSV file of id, and type or capacity. Other sites stay as they are. Repeat it to "
        "compare several."
    ),
]
NoReport = Annotated[
    bool, typer.Option("--no-report", help="Skip the report, figures and QGIS project.")
]
Shown = Annotated[Style, typer.Option("--progress", help="How progress goes to stderr.")]


def _with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each of its `**options`."""

    def flag(kind: Any, option: Option) -> Any:
        kind = list[str] | None if kind == Sequence[str] | None else kind
        return Annotated[kind, typer.Option(*filter(None, [option.flag]), help=option.help)]

    signature = spelled_out(command, flag)
    command.__signature__ = signature  # type: ignore[attr-defined]
    command.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    return command


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"schoolloc-gis {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Where to open, close, grow or shrink schools, given how families choose them.

    A table's name may be followed by options, all in quotes, as in
    "rolls.xlsx|sheet=2024|id=Code|decimal=,|replace=<5:2|filter=level=primary"

    New here? Try: schoolloc demo --out demo
    """


@app.command()
@_with_flags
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
                sample=_plain(sample),
                report=not no_report,
                progress=console.progress,
                **options,
            ),
        )


@app.command()
def init(
    zones: Annotated[
        str | None, typer.Option(help="The zones, with their students. FILE|LAYER names a layer.")
    ] = None,
    schools: Annotated[
        str | None, typer.Option(help="Today's schools. With their rolls, they are enough.")
    ] = None,
    roads: Annotated[
        str | None, typer.Option(help="An .osm.pbf file, or a layer of lines.")
    ] = None,
    place: Annotated[
        str | None,
        typer.Option(
            help='As in "Rutland, England": download its boundary, schools and roads from '
            "OpenStreetMap, unless you give your own."
        ),
    ] = None,
    population: Annotated[
        str | None, typer.Option(help="A raster of people, to estimate the students from.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option(help="The CRS of any file without one, as EPSG:code.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", help="The study file to write.")] = Path(
        "study.toml"
    ),
    progress: Shown = Style.auto,
) -> None:
    """Write a study file for your own files, or for a place."""
    with reporting(progress) as console:
        path = api.init(
            out,
            zones=zones,
            schools=schools,
            roads=roads,
            crs=crs,
            place=place,
            population=population,
            progress=console.progress,
        )
        console.print(
            path.read_text(encoding="utf-8"),
            f"That is in {path}. Check the guesses, then: schoolloc check {path}",
        )


@app.command()
def check(study: Study, progress: Shown = Style.auto) -> None:
    """List every problem in a study, and what is assumed."""
    with reporting(progress) as console:
        found = api.check(study, progress=console.progress)
        console.show_check(found)
        if found.problems:
            raise InputError(*found.problems)


@app.command()
def keys(
    word: Annotated[str, typer.Argument(help="Part of a table's or key's name.")] = "",
) -> None:
    """Explain the keys of a study file."""
    from schoolloc_gis.study.settings.reference import plain_text

    typer.echo(plain_text(word))


@app.command()
def matrix(
    study: Study,
    out: Annotated[
        Path, typer.Option("--out", help="A .csv or .parquet file.", show_default=False)
    ],
    diagnostics: Annotated[
        Path | None, typer.Option(help="A .gpkg file that shows how points join the roads.")
    ] = None,
    progress: Shown = Style.auto,
) -> None:
    """Write the travel times and costs from every zone to every site."""
    with reporting(progress) as console:
        table = api.matrix(study, out, diagnostics=diagnostics, progress=console.progress)
        console.warn(table.attrs["warnings"])
        console.print(f"The trips ({len(table):,}) are in {out}")


@app.command()
@_with_flags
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


@app.command()
@_with_flags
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


@app.command()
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


@app.command()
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


@app.command()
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


@app.command()
@_with_flags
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


@app.command()
@_with_flags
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
            console.tell("error", f"{name}: {reason}")
        counts = (
            f"{done.table['study'].nunique()} studies: {len(done.failed)} failed, "
            f"{len(done.skipped)} finished earlier."
        )
        console.print(counts, f"Open {out / 'index.html'}")
        raise typer.Exit(1 if done.failed else 0)


@app.command()
@_with_flags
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
        chosen = [_plain(format_) for format_ in formats] if formats else None
        api.report(
            folder,
            min_flow=min_flow,
            formats=chosen,
            map_style=_plain(map_style),
            all_trips=all_trips,
            progress=console.progress,
            **options,
        )
        console.print(f"Open {folder / 'report.html'}")


@app.command()
def generate(
    out: Out,
    zones: Annotated[int, typer.Option(help="How many zones.")] = 45,
    sites: Annotated[
        int | None, typer.Option(help="How many of them have a site. All by default.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Which district.")] = 0,
) -> None:
    """Invent a district, for trials."""
    with reporting() as console:
        console.print(f"The study is {api.generate(out, zones=zones, sites=sites, seed=seed)}")


def _parse_sweep(text: str) -> tuple[str, list[Any]]:
    key, _, values = text.partition("=")
    if not key or not values:
        raise InputError(
            f"--sweep {text}: write a key and its values, as in objective.cost=0.3,0.5"
        )
    try:
        return key.strip(), tomllib.loads(f"values = [{values}]")["values"]
    except tomllib.TOMLDecodeError:
        return key.strip(), [word.strip() for word in values.split(",")]


def _show(console: Console, result: Result) -> None:
    # Imported late, so that `--help` need not wait for it.
    from schoolloc_gis.outputs.naming import for_console

    console.show(for_console(result))


def _plain(choice: StrEnum | None) -> Any:
    return choice and choice.value


def main() -> None:
    """Run the command line."""
    keep_libraries_off_stdout()
    collect_garbage_seldom()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a redirected Windows console lacks most letters
    try:
        app(prog_name="schoolloc")
    except SystemExit as ending:
        if ending.code == CANCELLED:
            # All is written, and a usual exit would wait for a solver that was left running.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(CANCELLED)
        raise
