"""`batch`: run what is not finished, then merge everything."""

from collections.abc import Sequence
from pathlib import Path

from schoolloc_gis.batches import merge, pools
from schoolloc_gis.batches.job import Job
from schoolloc_gis.batches.worker import Task, stored_summary
from schoolloc_gis.findings import Note
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.safe_folder import claim_folder
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import Batch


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
    """Run each job into a folder of its own under `out`."""
    tasks = [Task(job, out.resolve() / job.name, tuple(scenarios), report) for job in jobs]
    with claim_folder(out) as folder:
        folder.check_free(merge.FILES)
        progress("Looking for finished studies", 0)
        hashes: dict[Path, str] = {}
        failed = {task.job.name: task.job.problem for task in tasks if task.job.problem}
        skipped = [
            t.job.name
            for t in tasks
            if not t.job.problem and (s := stored_summary(t, hashes)) and not s["failed"]
        ]
        pending = [task for task in tasks if task.job.name not in {*failed, *skipped}]
        endings = (
            pools.run_on_cluster(pending, scheduler)
            if scheduler and pending
            else pools.run_locally(pending, workers)
        )
        progress("Running studies", 0)
        for done, (task, error) in enumerate(endings, 1):
            failed |= {task.job.name: error} if error else {}
            progress(
                f"{task.job.name} {'failed' if error else 'done'} ({done} of {len(pending)})",
                done / len(pending),
            )
        hashes.clear()  # an input may have changed meanwhile
        with folder.replacing(keep_rest=True) as draft:
            merger = merge.Merger(draft)
            for done, task in enumerate(tasks):
                progress("Merging", done / len(tasks))
                summary = None if task.job.problem else stored_summary(task, hashes)
                if summary is None:
                    failed.setdefault(
                        task.job.name,
                        "Its files changed during the run, or the worker wrote where this machine "
                        "cannot see.",
                    )
                elif not summary["failed"]:
                    failed.pop(task.job.name, None)  # finished, though its answer never came
                merger.add(task, summary, failed.get(task.job.name))
            write_csv(table := merger.table(), draft / "batch.csv")
            merger.write_index(
                notes, Language(jobs[0].content.get("output", {}).get("language", "en"))
            )
    return Batch(
        table,
        {task.job.name: failed[task.job.name] for task in tasks if task.job.name in failed},
        skipped,
        [str(note) for note in notes],
        out,
    )
