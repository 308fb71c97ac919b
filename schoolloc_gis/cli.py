"""The `schoolloc` command."""

import io
import sys
import tomllib
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from schoolloc_gis import api
from schoolloc_gis.bridge import commands as bridge
from schoolloc_gis.console import keep_libraries_off_stdout, reporting
from schoolloc_gis.errors import InputError
from schoolloc_gis.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.add_typer(bridge.app, name="bridge", hidden=True)

Style = StrEnum("Style", ["auto", "bar", "plain", "json", "none"])
Method = StrEnum("Method", ["tabu", "paper", "exact"])
Language = StrEnum("Language", ["en", "es"])
Format = StrEnum("Format", ["shp", "geojson"])
Sample = StrEnum("Sample", ["coquimbo", "rural"])

Study = Annotated[Path, typer.Argument(help="The study file.", show_default=False)]
Out = Annotated[Path, typer.Option("--out", help="The folder for the results.", show_default=False)]
NoReport = Annotated[
    bool, typer.Option("--no-report", help="Skip the report, figures and QGIS project.")
]
Shown = Annotated[Style, typer.Option("--progress", help="How progress goes to stderr.")]
InLanguage = Annotated[
    Language | None, typer.Option(help="The language of the report and figures.")
]
Seed = Annotated[int | None, typer.Option(help="The seed of the search's random choices.")]
TimeLimit = Annotated[float | None, typer.Option(help="Seconds of search per scenario.")]
ByMethod = Annotated[
    Method | None, typer.Option(help="Our search (the default), the paper's, or enumeration.")
]
Scenarios = Annotated[
    list[str] | None, typer.Option("--scenario", help="Run only this one. Repeatable.")
]
Draws = Annotated[
    int | None, typer.Option(help="Solve again under so many draws of doubtful figures.")
]
Scheduler = Annotated[str | None, typer.Option(help="The address of a dask cluster to use.")]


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

    New here? Try: schoolloc demo --out demo
    """


@app.command()
def demo(
    out: Out,
    sample: Annotated[
        Sample, typer.Option(help="A real city, or a synthetic district.")
    ] = Sample.coquimbo,
    language: InLanguage = None,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
) -> None:
    """Run a bundled sample, and leave its study file to edit."""
    with reporting(progress) as console:
        console.show(
            api.demo(
                out,
                sample=_plain(sample),
                language=_plain(language),
                report=not no_report,
                progress=console.progress,
            )
        )


@app.command()
def init(
    zones: Annotated[
        str, typer.Option(help="The zones, with their students. FILE|LAYER names a layer.")
    ],
    schools: Annotated[str | None, typer.Option(help="Today's schools.")] = None,
    roads: Annotated[
        str | None, typer.Option(help="An .osm.pbf file, or a layer of lines.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option(help="The CRS of any file without one, as EPSG:code.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", help="The study file to write.")] = Path(
        "study.toml"
    ),
) -> None:
    """Write a study file for your own files."""
    with reporting() as console:
        path = api.init(out, zones=zones, schools=schools, roads=roads, crs=crs)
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
        console.print(f"{len(table):,} trips are in {out}")


@app.command()
def evaluate(
    study: Study,
    out: Out,
    plan: Annotated[
        Path | None, typer.Option(help="A CSV file of id, type. Sites left out stay as they are.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="The scenario whose subsidy and rules apply.")
    ] = None,
    language: InLanguage = None,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
) -> None:
    """Predict who attends where, today and under a plan."""
    with reporting(progress) as console:
        console.show(
            api.evaluate(
                study,
                out,
                plan=plan,
                scenario=scenario,
                language=_plain(language),
                report=not no_report,
                progress=console.progress,
            )
        )


@app.command()
def run(
    study: Study,
    out: Out,
    scenarios: Scenarios = None,
    method: ByMethod = None,
    seed: Seed = None,
    time_limit: TimeLimit = None,
    draws: Draws = None,
    scheduler: Scheduler = None,
    language: InLanguage = None,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
) -> None:
    """Find the best plan for each scenario."""
    with reporting(progress) as console:
        result = api.run(
            study,
            out,
            scenarios=scenarios,
            method=_plain(method),
            seed=seed,
            time_limit=time_limit,
            draws=draws,
            scheduler=scheduler,
            language=_plain(language),
            report=not no_report,
            progress=console.progress,
        )
        console.show(result)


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
        console.show_calibration(
            api.calibrate(
                study,
                out,
                flows=flows,
                log_time=log_time,
                report=not no_report,
                progress=console.progress,
            )
        )


@app.command()
def tradeoff(
    study: Study,
    out: Out,
    scenario: Annotated[
        str | None, typer.Option(help="The scenario whose other rules apply.")
    ] = None,
    method: ByMethod = None,
    seed: Seed = None,
    time_limit: TimeLimit = None,
    language: InLanguage = None,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
) -> None:
    """Show what each closure buys, and cost against travel."""
    with reporting(progress) as console:
        result = api.tradeoff(
            study,
            out,
            scenario=scenario,
            method=_plain(method),
            seed=seed,
            time_limit=time_limit,
            language=_plain(language),
            report=not no_report,
            progress=console.progress,
        )
        console.show(result)


@app.command()
def batch(
    inputs: Annotated[
        list[str], typer.Argument(help="Study files or layers, or folders or patterns of them.")
    ],
    out: Out,
    template: Annotated[
        Path | None, typer.Option(help="The study file under which each layer runs.")
    ] = None,
    split_by: Annotated[
        str | None, typer.Option(help="A column of the zones: one study per value.")
    ] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(help="As in objective.cost=0.3,0.5. Repeatable.")
    ] = None,
    scenarios: Scenarios = None,
    method: ByMethod = None,
    seed: Seed = None,
    time_limit: TimeLimit = None,
    draws: Draws = None,
    workers: Annotated[int | None, typer.Option(help="Studies at once, each on one core.")] = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    progress: Shown = Style.auto,
) -> None:
    """Run many studies. Exits with 1 if any of them fails."""
    with reporting(progress) as console:
        done = api.batch(
            inputs,
            out,
            template=template,
            split_by=split_by,
            sweep=dict(map(_parse_sweep, sweep or ())),
            scenarios=scenarios,
            method=_plain(method),
            seed=seed,
            time_limit=time_limit,
            draws=draws,
            workers=workers,
            scheduler=scheduler,
            report=not no_report,
            progress=console.progress,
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
def report(
    folder: Annotated[Path, typer.Argument(help="A folder of results.", show_default=False)],
    language: InLanguage = None,
    min_flow: Annotated[
        float | None, typer.Option(help="The fewest students for whom a line is drawn.")
    ] = None,
    formats: Annotated[
        list[Format] | None, typer.Option("--format", help="Also write the layers so. Repeatable.")
    ] = None,
    progress: Shown = Style.auto,
) -> None:
    """Draw a result's report, figures, tables and QGIS project again."""
    with reporting(progress) as console:
        chosen = [_plain(format_) for format_ in formats] if formats else None
        api.report(
            folder,
            language=_plain(language),
            min_flow=min_flow,
            formats=chosen,
            progress=console.progress,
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


def _plain(choice: StrEnum | None) -> Any:
    return choice and choice.value


def main() -> None:
    """Run the command line."""
    keep_libraries_off_stdout()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a redirected Windows console lacks most letters
    app(prog_name="schoolloc")
