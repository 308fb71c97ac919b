"""`batch`: run what is not finished, then merge everything."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from schoolloc_gis.batches import merge, pools
from schoolloc_gis.batches.job import BATCH_FILES, Job
from schoolloc_gis.batches.worker import Task, stored_summary
from schoolloc_gis.findings import Note
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.safe_folder import claim_folder
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import Batch

_RESULTS_NOT_FOUND = (
    "Its files changed during the run, or the worker wrote where this machine cannot see."
)


def run_batch(
    jobs: list[Job],
    out: Path,
    notes: list[Note],
    scenarios: Sequence[str],
    report: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> Batch:
    """Run each job into a folder of its own, unless it has finished there before.

    Args:
        jobs: The studies.
        out: The folder for their folders, and for the merged results.
        notes: What readers of the results must know.
        scenarios: The scenarios to optimise. With none, all are.
        report: Whether to write each study's report, figures and QGIS project.
        workers: How many studies run at once on this computer. With None, all cores are used.
        scheduler: The address of a dask cluster, to run them there instead.
        progress: Called with each step and the share of it that is done.
    """
    tasks = [Task(job, out.resolve() / job.name, tuple(scenarios), report) for job in jobs]
    with claim_folder(out) as folder:
        folder.check_free(BATCH_FILES)
        progress("Looking for finished studies", 0)
        failed = {job.name: job.problem for job in jobs if job.problem}
        skipped = _finished_before(tasks)
        pending = [task for task in tasks if task.job.name not in {*failed, *skipped}]
        if scheduler and pending:
            endings = pools.run_on_cluster(pending, scheduler)
        else:
            endings = pools.run_locally(pending, workers)
        failed |= _await_errors(endings, len(pending), progress)
        with folder.replacing(keep_rest=True) as draft:
            merger = merge.Merger(draft)
            failed = _merge(tasks, failed, merger, progress)
            table = merger.table()
            write_csv(table, draft / "batch.csv")
            language = jobs[0].content.get("output", {}).get("language", "en")
            merger.write_index(notes, Language(language))
    return Batch(table, failed, skipped, [str(note) for note in notes], out)


def _finished_before(tasks: list[Task]) -> list[str]:
    """The names of the studies whose earlier results still stand."""
    hashes: dict[Path, str] = {}
    names = []
    for task in tasks:
        summary = None if task.job.problem else stored_summary(task, hashes)
        if summary and not summary["failed"]:
            names.append(task.job.name)
    return names


def _await_errors(
    endings: Iterable[pools.Ending], count: int, progress: Progress
) -> dict[str, str]:
    """Wait for all tasks to end, and give the error of each study that has one."""
    errors = {}
    progress("Running studies", 0)
    for done, (task, error) in enumerate(endings, 1):
        if error:
            errors[task.job.name] = error
        status = "failed" if error else "done"
        progress(f"{task.job.name} {status} ({done} of {count})", done / count)
    return errors


def _merge(
    tasks: list[Task], errors: dict[str, str], merger: merge.Merger, progress: Progress
) -> dict[str, str]:
    """Merge what is in the studies' folders, and give the errors that those folders bear out."""
    hashes: dict[Path, str] = {}  # found afresh, since an input may have changed during the run
    failed = {}
    for done, task in enumerate(tasks):
        progress("Merging", done / len(tasks))
        summary = None if task.job.problem else stored_summary(task, hashes)
        error = errors.get(task.job.name)
        if summary is None:
            error = error or _RESULTS_NOT_FOUND
        elif not summary["failed"]:
            error = None  # it finished, though its answer may never have come
        if error:
            failed[task.job.name] = error
        merger.add(task, summary, error)
    return failed
