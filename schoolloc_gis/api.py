"""The public functions. Each command of `schoolloc` calls one of them.

The name of a table that is no part of a study may be followed by options, as docs/data.md lists.

Heavy packages are imported inside the functions, so that help and mistakes in a study file are
quick.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Unpack

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Note
from schoolloc_gis.options import (
    EvaluateOptions,
    LanguageOptions,
    RunOptions,
    SearchOptions,
    settings_from,
    with_options,
)
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.result import Backtest, Batch, Calibration, Check, Forecast, Result

if TYPE_CHECKING:
    import geopandas
    import networkx
    import pandas

StrPath: TypeAlias = str | PathLike[str]
StudySource: TypeAlias = StrPath | Mapping[str, Any]
"""A study file, or its content as a dictionary, with paths relative to the working folder."""
Layer: TypeAlias = "StrPath | geopandas.GeoDataFrame | pandas.DataFrame | None"
Counts: TypeAlias = "StrPath | pandas.DataFrame | None"
GivenPlan: TypeAlias = StrPath | Mapping[str, str | float]
"""A plan file, or types and seats by id."""
GivenPlans: TypeAlias = GivenPlan | Sequence[GivenPlan] | None
RoadLayer: TypeAlias = "StrPath | geopandas.GeoDataFrame | networkx.Graph | None"


@with_options
def demo(
    out: StrPath,
    *,
    sample: Literal["coquimbo", "rural"] = "coquimbo",
    report: bool = True,
    progress: Progress = silent,
    **options: Unpack[EvaluateOptions],
) -> Result:
    """Copy a sample study into a folder, and run it there. Needs no network."""
    from schoolloc_gis.pipeline.samples import copy_sample

    return run(copy_sample(sample, Path(out)), out, report=report, progress=progress, **options)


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
            raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    prepared = prepare_travel(
        make_request(study, zones=zones, schools=schools, roads=roads), progress
    )
    from schoolloc_gis.pipeline.export import export_matrix

    table = export_matrix(prepared, _path(out), _path(diagnostics))
    table.attrs["warnings"] = [str(note) for note in prepared.findings.warnings]
    return table


@with_options
def evaluate(
    study: StudySource,
    out: StrPath | None = None,
    *,
    plan: GivenPlans = None,
    scenario: str | None = None,
    zones: Layer = None,
    schools: Layer = None,
    roads: RoadLayer = None,
    report: bool = True,
    progress: Progress = silent,
    **options: Unpack[EvaluateOptions],
) -> Result:
    """Predict who attends where, for today's schools and for a plan.

    Args:
        study: The study.
        out: The folder to write to. Nothing is written without one.
        plan: A CSV file of `id` with `type` or `capacity`, or types or seats by id. Sites left out
            stay as they are. A plan that breaks a rule is scored all the same, with a warning.
            Several in a list are set side by side, each named after its file.
        scenario: The scenario whose subsidy, demand and rules apply.
        zones: Zones in place of the study's file.
        schools: Schools in place of the study's file.
        roads: Roads in place of the study's file.
        report: Whether to write the report, figures and QGIS project.
        progress: Called with each step and the share of it that is done.
    """
    from schoolloc_gis.pipeline.prepare import make_request, prepare

    request = make_request(study, zones=zones, schools=schools, roads=roads)
    plans = _plans(plan)
    request = request.with_options(options).with_only(_listed(scenario))
    prepared = prepare(request.with_sites_of(plans), progress)
    from schoolloc_gis.pipeline import solve

    return solve.evaluate(prepared, plans, scenario, _path(out), report, progress)


@with_options
def run(
    study: StudySource,
    out: StrPath | None = None,
    *,
    plan: GivenPlans = None,
    zones: Layer = None,
    schools: Layer = None,
    roads: RoadLayer = None,
    report: bool = True,
    progress: Progress = silent,
    **options: Unpack[RunOptions],
) -> Result:
    """Find the best plan for each scenario.

    Args:
        study: The study.
        out: The folder to write to. Nothing is written without one.
        plan: Your own plan, or a list of them, as in `evaluate`. They are scored under the first
            scenario, and set beside the plans found.
        zones: Zones in place of the study's file.
        schools: Schools in place of the study's file.
        roads: Roads in place of the study's file.
        report: Whether to write the report, figures and QGIS project.
        progress: Called with each step and the share of it that is done.

    Raises:
        NoAdmissiblePlanError: A scenario has no admissible plan. The others have been written.
        KeyboardInterrupt: On Ctrl-C, after writing the best plans so far.
    """
    from schoolloc_gis.pipeline.prepare import make_request, prepare

    request = make_request(study, zones=zones, schools=schools, roads=roads)
    plans = _plans(plan)
    scenarios = _listed(options.get("scenarios"))
    request = request.with_options(options).with_only(scenarios)
    prepared = prepare(request.with_sites_of(plans), progress)
    from schoolloc_gis.pipeline import cluster, solve

    solve_all = partial(solve.run, prepared, scenarios, _path(out), report, progress, plans=plans)
    if (scheduler := options.get("scheduler")) is None:
        return solve_all()
    with cluster.connect(scheduler) as client:
        return solve_all(spread=cluster.spread_over(client, scheduler))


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
    return calibrate_study(request, prepared, _table(flows), _path(out), log_time, report, progress)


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
        raise InputError("A backtest needs what was counted afterwards. Give --flows or --rolls.")
    request = make_request(study, zones=zones, schools=schools, roads=roads)
    given = plan if isinstance(plan, Mapping) else Path(plan)
    prepared = prepare(request.for_prediction().with_sites_of([given]), progress)
    from schoolloc_gis.pipeline.backtest import run_backtest

    counts = {"flows": _table(flows), "rolls": _table(rolls), "flows_before": _table(flows_before)}
    return run_backtest(prepared, given, counts, _path(out), progress)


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
    assumed = Assumed(years, _listed(grades), ages, year, entry_age, per_dwelling)
    return run_forecast({name: _table(each) for name, each in given.items()}, assumed, _path(out))


@with_options
def tradeoff(
    study: StudySource,
    out: StrPath | None = None,
    *,
    scenario: str | None = None,
    zones: Layer = None,
    schools: Layer = None,
    roads: RoadLayer = None,
    report: bool = True,
    progress: Progress = silent,
    **options: Unpack[SearchOptions],
) -> Result:
    """Find the best plan for each number of closures or new schools, and for each budget.

    `scenario` gives the rules, but for its `max_closures`; by default, only the safeguards of the
    usual scenarios in a study that has those. The other arguments are those of `run`.
    `summary["tradeoff"]` names the plans.
    """
    from schoolloc_gis.pipeline.prepare import make_request, prepare

    request = make_request(study, zones=zones, schools=schools, roads=roads)
    request = request.with_options(options)
    reaching = request.reach_scenarios()
    if reaching and not scenario and len(reaching) == len(request.settings.scenarios):
        scenario = reaching[0]
    if scenario and scenario in reaching:
        from schoolloc_gis.pipeline.reach import trace_reach

        return trace_reach(request, scenario, _path(out), report, progress)
    prepared = prepare(request, progress)
    from schoolloc_gis.pipeline.curves import trace_curves

    return trace_curves(
        prepared, scenario, not request.settings.scenarios, _path(out), report, progress
    )


@with_options
def batch(
    inputs: StrPath | Sequence[StrPath],
    out: StrPath,
    *,
    template: StrPath | None = None,
    split_by: str | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    workers: int | None = None,
    report: bool = True,
    progress: Progress = silent,
    **options: Unpack[RunOptions],
) -> Batch:
    """Run many studies, each into a subfolder, skipping those that are finished and unchanged.

    A study that fails is listed in the answer, and stops no other. Workers are new processes, so
    a script must make this call under `if __name__ == "__main__":`.

    Args:
        inputs: Study files or layers of zones, or folders or patterns of them.
        out: The folder to write to.
        template: The study file under which each layer runs. `{name}` in a path is the layer's.
        split_by: A column of the zones, or with none of the schools. Each value becomes a study.
        sweep: Values to try, by dotted key, as in `{"objective.cost": [0.3, 0.5]}`.
        workers: How many studies run at once, each on one core. By default all cores are used.
        report: Whether to write each study's report, figures and QGIS project.
        progress: Called with each step and the share of it that is done.
    """
    from schoolloc_gis.batches.listing import list_jobs

    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more.")
    notes: list[Note] = []
    jobs = list_jobs(
        _listed(inputs), _path(template), split_by, sweep or {}, settings_from(options), notes
    )
    from schoolloc_gis.batches.runner import run_batch

    scenarios = options.get("scenarios")
    scheduler = options.get("scheduler")
    return run_batch(
        jobs, Path(out), notes, _listed(scenarios), report, workers, scheduler, progress
    )


@with_options
def report(
    folder: StrPath,
    *,
    min_flow: float | None = None,
    formats: Sequence[Literal["shp", "geojson"]] | None = None,
    map_style: Literal["changes", "paper"] | None = None,
    all_trips: bool | None = None,
    progress: Progress = silent,
    **options: Unpack[LanguageOptions],
) -> Result:
    """Draw a result folder's report, figures, tables and QGIS project again, without solving.

    Each argument that is given stands in for the study's `[output]` setting of that name.
    """
    from schoolloc_gis.pipeline.export import redraw

    drawn = {
        "min_flow": min_flow,
        "formats": formats,
        "map_style": map_style,
        "all_trips": all_trips,
    }
    return redraw(Path(folder), {**options, **drawn}, progress)


def read_result(folder: StrPath) -> Result:
    """Read a result folder."""
    from schoolloc_gis.outputs import store

    return store.read_result(Path(folder))


def generate(out: StrPath, *, zones: int = 45, sites: int | None = None, seed: int = 0) -> Path:
    """Write a synthetic district, with a site in every zone by default. Gives its study file."""
    from schoolloc_gis.synthetic import write_district

    return write_district(Path(out), zones, zones if sites is None else sites, seed)


def _listed(some: StrPath | Sequence[StrPath] | None) -> list[str]:
    return [str(some)] if isinstance(some, str | PathLike) else [str(each) for each in some or ()]


def _plans(given: GivenPlans) -> list[Path | Mapping[str, str | float]]:
    listed = [given] if isinstance(given, str | PathLike | Mapping) else given or []
    return [each if isinstance(each, Mapping) else Path(each) for each in listed]


def _path(path: StrPath | None) -> Path | None:
    return None if path is None else Path(path)


def _table(counts: Counts) -> "Path | pandas.DataFrame | None":
    return Path(counts) if isinstance(counts, str | PathLike) else counts
