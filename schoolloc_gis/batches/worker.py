"""Running one study of a batch, and knowing whether an earlier run of it still stands."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from schoolloc_gis.batches.job import Job
from schoolloc_gis.errors import SchoollocError, describe_failure
from schoolloc_gis.findings import Findings
from schoolloc_gis.outputs.safe_folder import SUMMARY, is_complete
from schoolloc_gis.pipeline.prepare import Request, prepare
from schoolloc_gis.progress import silent
from schoolloc_gis.study.readers.study_file import parse_settings
from schoolloc_gis.study.readers.text import find_file
from schoolloc_gis.version import __version__


@dataclass(frozen=True)
class Task:
    """A job, and how it is to be run.

    Attributes:
        job: The study.
        out: The folder for its results.
        scenarios: The scenarios to optimise. With none, all are.
        report: Whether to write the report, figures and QGIS project.
    """

    job: Job
    out: Path
    scenarios: tuple[str, ...]
    report: bool

    @property
    def key(self) -> str:
        """A hash of all that its results depend on, but for the content of its input files."""
        described = [__version__, self.job.content, self.scenarios, self.report]
        return hashlib.sha256(json.dumps(described, default=str).encode()).hexdigest()


def run_task(task: Task) -> str | None:
    """Run a study. Give None if it succeeds, and else the reason why not."""
    if task.job.problem:
        return task.job.problem
    from schoolloc_gis.pipeline import solve

    try:
        request = Request(
            parse_settings(task.job.content, task.job.name), task.job.folder, Findings()
        )
        if task.job.is_district:
            request.findings.warn(
                "district",
                "This district was cut out of a larger study. Trips across its borders "
                "are ignored.",
            )
        solve.run(
            prepare(request, silent),
            task.scenarios,
            task.out,
            task.report,
            silent,
            batch_key=task.key,
        )
    except SchoollocError as error:
        return str(error)
    except Exception as error:  # noqa: BLE001
        return describe_failure(error)
    return None


def stored_summary(task: Task, hashes: dict[Path, str]) -> dict[str, Any] | None:
    """The summary of a whole run of this very task on the same files, if its folder holds one.

    Args:
        task: The task.
        hashes: The hash of each input file so far. It is added to, since studies may share files.
    """
    from schoolloc_gis.study.readers.files import hash_input

    try:
        if not is_complete(task.out):
            return None
        summary = json.loads((task.out / SUMMARY).read_text(encoding="utf-8"))
        if summary.get("batch_key") != task.key:
            return None
        for written, digest in summary["provenance"]["inputs"].items():
            path = find_file(written, task.job.folder, "").resolve()
            if path not in hashes:
                hashes[path] = hash_input(path)
            if hashes[path] != digest:
                return None
    except (OSError, ValueError, SchoollocError):
        return None
    return summary


def run_task_on_cluster(task: Task) -> str | None:
    """As `run_task`, on one core unless the worker's environment says otherwise."""
    os.environ.setdefault("SCHOOLLOC_THREADS", "1")
    return run_task(task)
