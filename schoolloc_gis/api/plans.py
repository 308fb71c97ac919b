"""Finding and scoring plans."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, Unpack

from schoolloc_gis.api.arguments import (
    GivenPlans,
    Layer,
    RoadLayer,
    StrPath,
    StudySource,
    as_path,
    as_plans,
    as_texts,
)
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Note
from schoolloc_gis.messages import Message
from schoolloc_gis.options import (
    EvaluateOptions,
    RunOptions,
    SearchOptions,
    settings_from,
    with_options,
)
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.result import Batch, Result


@with_options
def demo(
    out: StrPath,
    *,
    sample: Literal["coquimbo", "rural"] = "coquimbo",
    report: bool = True,
    progress: Progress = silent,
    **options: Unpack[EvaluateOptions],
) -> Result:
    """Copy a sample study into a folder, and run it there. Needs no network.

    Args:
        out: The folder for the study and its results.
        sample: A real city, or a synthetic district.
        report: Whether to write the report, figures and QGIS project.
        progress: Called with each step and the share of it that is done.
    """
    from schoolloc_gis.pipeline.samples import copy_sample

    return run(copy_sample(sample, Path(out)), out, report=report, progress=progress, **options)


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
    plans = as_plans(plan)
    request = request.with_options(options).with_only(as_texts(scenario))
    prepared = prepare(request.with_sites_of(plans), progress)
    from schoolloc_gis.pipeline import solve

    return solve.evaluate(prepared, plans, scenario, as_path(out), report, progress)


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
    plans = as_plans(plan)
    scenarios = as_texts(options.get("scenarios"))
    request = request.with_options(options).with_only(scenarios)
    prepared = prepare(request.with_sites_of(plans), progress)
    from schoolloc_gis.pipeline import cluster, solve

    solve_all = partial(solve.run, prepared, scenarios, as_path(out), report, progress, plans=plans)
    if (scheduler := options.get("scheduler")) is None:
        return solve_all()
    with cluster.connect(scheduler) as client:
        return solve_all(spread=cluster.spread_over(client, scheduler))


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

    In the result, `summary["tradeoff"]` names the plans.

    Args:
        study: The study.
        out: The folder to write to. Nothing is written without one.
        scenario: The scenario whose rules apply, but for its `max_closures`. By default, a study
            that has the usual scenarios keeps only their safeguards.
        zones: Zones in place of the study's file.
        schools: Schools in place of the study's file.
        roads: Roads in place of the study's file.
        report: Whether to write the report, figures and QGIS project.
        progress: Called with each step and the share of it that is done.
    """
    from schoolloc_gis.pipeline.prepare import make_request, prepare

    request = make_request(study, zones=zones, schools=schools, roads=roads)
    request = request.with_options(options)
    reaching = request.reach_scenarios()
    if reaching and not scenario and len(reaching) == len(request.settings.scenarios):
        scenario = reaching[0]
    if scenario and scenario in reaching:
        from schoolloc_gis.pipeline.reach import trace_reach

        return trace_reach(request, scenario, as_path(out), report, progress)
    prepared = prepare(request, progress)
    from schoolloc_gis.pipeline.curves import trace_curves

    return trace_curves(
        prepared, scenario, not request.settings.scenarios, as_path(out), report, progress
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
        raise InputError(Message("--workers is {workers}. Give 1 or more.", workers=workers))
    notes: list[Note] = []
    jobs = list_jobs(
        as_texts(inputs), as_path(template), split_by, sweep or {}, settings_from(options), notes
    )
    from schoolloc_gis.batches.runner import run_batch

    scenarios = options.get("scenarios")
    scheduler = options.get("scheduler")
    return run_batch(
        jobs, Path(out), notes, as_texts(scenarios), report, workers, scheduler, progress
    )
