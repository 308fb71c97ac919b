"""The commands that write a study, and check it before a run."""

from pathlib import Path
from typing import Annotated

import typer

from schoolloc_gis import api
from schoolloc_gis.cli.flags import Out, Shown, Study, Style
from schoolloc_gis.console import reporting
from schoolloc_gis.errors import InputError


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


def check(study: Study, progress: Shown = Style.auto) -> None:
    """List every problem in a study, and what is assumed."""
    with reporting(progress) as console:
        found = api.check(study, progress=console.progress)
        console.show_check(found)
        if found.problems:
            raise InputError(*found.problems)


def keys(
    word: Annotated[str, typer.Argument(help="Part of a table's or key's name.")] = "",
) -> None:
    """Explain the keys of a study file."""
    from schoolloc_gis.study.settings.reference import plain_text

    typer.echo(plain_text(word))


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
