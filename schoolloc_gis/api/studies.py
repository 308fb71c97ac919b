"""Writing a study, and checking it before a run."""

from pathlib import Path
from typing import TYPE_CHECKING

from schoolloc_gis.api.arguments import Layer, RoadLayer, StrPath, StudySource, as_path
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Joined, Message
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.result import Check

if TYPE_CHECKING:
    import pandas


def init(
    out: StrPath = "study.toml",
    *,
    zones: StrPath | None = None,
    schools: StrPath | None = None,
    roads: StrPath | None = None,
    crs: str | None = None,
    place: str | None = None,
    population: StrPath | None = None,
    progress: Progress = silent,
) -> Path:
    """Write a commented study file for your own files, or for a place on OpenStreetMap.

    Args:
        out: The study file to write. An existing one is never overwritten.
        zones: The zones. `file.gpkg|layer` names one of several layers, here and below.
        schools: Today's schools. With no zones, each one's students are taken to live around it.
        roads: The roads.
        crs: The CRS of any file that does not state one.
        place: A name such as "Rutland, England", or an id such as "R57398". Its boundary, schools
            and roads are downloaded into a folder beside the study, unless you give your own.
        population: A raster of people, from which the students are estimated.
        progress: Called with each step of a download and the share of it that is done.
    """
    from schoolloc_gis.pipeline.start import write_study

    files = {"zones": zones, "schools": schools, "roads": roads, "population": population}
    return write_study(Path(out), files, crs, place, progress)


def generate(out: StrPath, *, zones: int = 45, sites: int | None = None, seed: int = 0) -> Path:
    """Write a synthetic district, and give the path of its study file.

    Args:
        out: The folder to write to.
        zones: How many zones it has.
        sites: How many of them have a site. All by default.
        seed: Which district it is.
    """
    from schoolloc_gis.synthetic import write_district

    return write_district(Path(out), zones, zones if sites is None else sites, seed)


def check(
    study: StudySource,
    *,
    zones: Layer = None,
    schools: Layer = None,
    roads: RoadLayer = None,
    progress: Progress = silent,
) -> Check:
    """Find every problem in a study, what would be assumed, and its seats against its students.

    Problems are listed in the answer, not raised. The routes are cached for the run that follows.

    Args:
        study: The study.
        zones: Zones in place of the study's file.
        schools: Schools in place of the study's file.
        roads: Roads in place of the study's file.
        progress: Called with each step and the share of it that is done.
    """
    from schoolloc_gis.pipeline.start import check_study

    return check_study(study, {"zones": zones, "schools": schools, "roads": roads}, progress)[0]


def matrix(
    study: StudySource,
    out: StrPath | None = None,
    *,
    diagnostics: StrPath | None = None,
    zones: Layer = None,
    schools: Layer = None,
    roads: RoadLayer = None,
    progress: Progress = silent,
) -> "pandas.DataFrame":
    """The travel table: `zone, site, mode, minutes, cost, km`, with no row for a trip not made.

    Args:
        study: The study.
        out: A .csv or .parquet file to write it to.
        diagnostics: A .gpkg file for the connectors, far-off points and disconnected roads.
        zones: Zones in place of the study's file.
        schools: Schools in place of the study's file.
        roads: Roads in place of the study's file.
        progress: Called with each step and the share of it that is done.

    Returns:
        Minutes and km one way, and cost per year. `attrs["warnings"]` lists any warnings.
    """
    from schoolloc_gis.pipeline.prepare import make_request, prepare_travel

    for path, suffixes in ((out, (".csv", ".parquet")), (diagnostics, (".gpkg",))):
        if path and Path(path).suffix.lower() not in suffixes:
            raise InputError(
                Message(
                    "{path}: the name must end in {suffixes}.",
                    path=path,
                    suffixes=Joined(Message(" or "), suffixes),
                )
            )
    prepared = prepare_travel(
        make_request(study, zones=zones, schools=schools, roads=roads), progress
    )
    from schoolloc_gis.pipeline.export import export_matrix

    table = export_matrix(prepared, as_path(out), as_path(diagnostics))
    table.attrs["warnings"] = [str(note) for note in prepared.findings.warnings]
    return table
