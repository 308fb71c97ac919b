"""The studies of a batch, from study files, layers under a template, districts and sweeps."""

import copy
import glob
import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from schoolloc_gis.batches.job import BATCH_FILES, Job
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, Note
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs.windows_files import is_device
from schoolloc_gis.study.readers.study_file import parse_settings, read_settings
from schoolloc_gis.study.readers.text import find_file, fold
from schoolloc_gis.study.settings.relocation import as_written, set_key, with_paths

_LAYER_SUFFIXES = (".shp", ".gpkg", ".geojson", ".zip", ".parquet")
_OWN_SITES = Note(
    "own_sites",
    "Each study has only the sites inside its own zones. Trips across its border are ignored.",
)
_LONGEST_NAME = 80


def list_jobs(
    inputs: Sequence[str],
    template: Path | None,
    split_by: str | None,
    sweep: Mapping[str, Sequence[Any]],
    options: Mapping[str, Any],
    notes: list[Note],
) -> list[Job]:
    """All of a batch's studies, under names that differ.

    Args:
        inputs: Study files or layers, or folders or patterns of them, as the user wrote them.
        template: The study file under which each layer runs.
        split_by: A column, each of whose values becomes a study.
        sweep: Values to try, by dotted key. Each combination becomes a study.
        options: Values to set in every study, by dotted key.
        notes: Is added to, with what readers of the results must know.
    """
    jobs = []
    for written in inputs:
        try:
            paths = _expand(written, has_template=template is not None)
        except InputError as error:
            jobs.append(Job(Path(written).stem, Path(), {}, problem=str(error)))
            continue
        jobs += [_job_for(path, template, notes) for path in paths]
    if not jobs:
        raise InputError(
            Message("There is nothing to run. Give study files, or layers and a --template.")
        )
    if split_by:
        from schoolloc_gis.batches.districts import split_job

        notes.append(
            Note(
                "split_by",
                "The study was split by {column}. Trips across district borders are ignored: "
                "no student can attend a school in another district.",
                {"column": split_by},
            )
        )
        jobs = [
            part
            for job in jobs
            for part in split_job(job, split_by, notes, is_alone=len(jobs) == 1)
        ]
    return _with_folder_names([variant for job in jobs for variant in _swept(job, sweep, options)])


def _expand(written: str, *, has_template: bool) -> list[Path]:
    """A file, the studies or layers in a folder, or the matches of a pattern."""
    if not Path(written).exists() and re.search(r"[*?[]", written):
        # Windows shells leave patterns to the program, and Path.glob takes no absolute ones.
        matches = sorted(glob.glob(written, recursive=True))  # noqa: PTH207
        found = [
            Path(match)
            for match in matches
            if Path(match).suffix.lower() in (".toml", *_LAYER_SUFFIXES)
        ]
        found += [
            Path(match, "study.toml") for match in matches if Path(match, "study.toml").is_file()
        ]
    elif not (path := find_file(written, Path(), Message("the batch's inputs"))).is_dir():
        return [path]
    elif has_template:
        found = [file for file in sorted(path.iterdir()) if file.suffix.lower() in _LAYER_SUFFIXES]
    else:
        found = sorted(path.glob("*.toml")) or sorted(path.glob("*/study.toml"))
    if not found:
        raise InputError(
            Message(
                "{written}: no {kind} is there. Layers need a --template.",
                written=written,
                kind=Message("layer") if has_template else Message("study file"),
            )
        )
    return found


def _job_for(path: Path, template: Path | None, notes: list[Note]) -> Job:
    name = path.resolve().parent.name if path.name == "study.toml" else path.stem
    if path.suffix.lower() == ".toml" or template is None:
        try:
            if path.suffix.lower() != ".toml":
                raise InputError(
                    Message(
                        "{file} is no study file. To run layers of zones, give a --template.",
                        file=path.name,
                    )
                )
            content = as_written(read_settings(path, Findings()))
        except InputError as error:
            return Job(name, path.parent, {}, problem=str(error))
        return Job(name, path.resolve().parent, {"name": name} | content)
    settings = read_settings(find_file(str(template), Path(), "--template"), Findings())
    content = with_paths(settings, lambda written: written.replace("{name}", name)) | {"name": name}
    set_key(content, "zones.path", str(path.resolve()))
    for section in ("schools", "candidates"):
        source = getattr(settings, section)
        if source.path and "{name}" not in source.path and source.within_km is None:
            set_key(content, f"{section}.within_km", 0)
            if _OWN_SITES not in notes:
                notes.append(_OWN_SITES)
    return Job(name, template.resolve().parent, content)


def _swept(
    job: Job, sweep: Mapping[str, Sequence[Any]], options: Mapping[str, Any]
) -> Iterator[Job]:
    for values in itertools.product(*sweep.values()):
        chosen = dict(zip(sweep, values, strict=True))
        content = copy.deepcopy(job.content)
        if "objective.goal" in options:
            for scenario in content.get("scenarios", {}).values():
                scenario.pop("goal", None)
        for key, value in {**options, **chosen}.items():
            set_key(content, key, value)
        name = "_".join(
            [job.name, *(f"{key.rpartition('.')[2]}_{value}" for key, value in chosen.items())]
        )
        variant = replace(job, name=name, content=content, sweep=chosen)
        try:
            parse_settings(content, Message("The options"))
        except InputError as error:
            variant = replace(variant, problem=job.problem or str(error))
        yield variant


def _with_folder_names(jobs: list[Job]) -> list[Job]:
    """Names that any system allows. Two that would be alike each get a mark of their source."""
    names = [_plain_name(job.name) for job in jobs]
    uses = Counter(map(fold, names))
    named = {}
    for job, name in zip(jobs, names, strict=True):
        source = repr((job.name, str(job.folder), job.content.get("zones"), job.sweep))
        mark = hashlib.sha256(source.encode()).hexdigest()[:6]
        if is_device(name) or name.lower() in BATCH_FILES:
            # Windows looks only at what stands before the first dot.
            named[f"{name.replace('.', '_')}_{mark}"] = job
        elif uses[fold(name)] > 1:
            named[f"{name}_{mark}"] = job
        else:
            named[name] = job
    return [replace(job, name=name) for name, job in named.items()]


def _plain_name(name: str) -> str:
    plain = re.sub(r"[^\w.+-]+", "_", name).strip("._")
    return plain[:_LONGEST_NAME].rstrip(".") or "study"
