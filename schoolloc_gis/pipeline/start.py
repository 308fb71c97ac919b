"""`init` and `check`: the steps before a first run."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs.safe_folder import replacing_file
from schoolloc_gis.pipeline.prepare import make_request, prepare
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import Check
from schoolloc_gis.study.settings.schema import Scenario


def write_study(
    out: Path, files: Mapping[str, Any], crs: str | None, place: str | None, progress: Progress
) -> Path:
    """Write a study file of guesses, and give its path.

    Args:
        out: The study file, or its folder. An existing one is never overwritten.
        files: The paths of `zones`, `schools`, `roads` and `population`, or None for each.
        crs: The CRS of any of them that states none.
        place: The place for which to download those that are not given.
        progress: Told of each download and wait.
    """
    paths = {role: str(path) for role, path in files.items() if path}
    place = " ".join((place or "").split())
    if not (place or "zones" in paths or "schools" in paths):
        raise InputError(
            Message(
                "A study needs zones or schools. Give --zones, --schools or both, or else --place."
            )
        )
    if "population" in paths and not (place or "zones" in paths):
        raise InputError(
            Message("--population needs an area to count people in. Give --zones or --place.")
        )
    out = out if out.suffix else out / "study.toml"
    if out.exists():
        raise InputError(
            Message("{out} exists already. Delete it, or give another name with --out.", out=out)
        )
    if place:
        from schoolloc_gis.pipeline.place import write_place_study

        write_place_study(out, place, paths, crs, progress)
        return out
    from schoolloc_gis.study.guess import guess_study

    text = guess_study(paths, out.parent, crs)
    with replacing_file(out) as draft:
        draft.write_text(text, encoding="utf-8")
    return out


def check_study(
    study: str | PathLike[str] | Mapping[str, Any], layers: dict[str, Any], progress: Progress
) -> tuple[Check, Findings]:
    """Do all that a run does before it searches. The findings hold its notes as data.

    Args:
        study: A study file, or its content.
        layers: The `zones`, `schools` and `roads` to use in place of its files, or None for each.
        progress: Told how far the work is.
    """
    findings = Findings()
    problems = []
    totals = {}
    unlocked = 0
    try:
        request = make_request(study, **layers)
        findings = request.findings
        prepared = prepare(request, progress)
        ready = prepared.study
        residents = prepared.residents
        from schoolloc_gis.pipeline.refusals import list_refusals

        progress("Solving", 0)
        if refusals := list_refusals(prepared):
            raise InputError(*refusals)
    except InputError as error:
        problems = list(error.problems)
    else:
        from schoolloc_gis.study.site_options import allowed_options, list_options

        may_change = allowed_options(ready, list_options(ready), Scenario()).sum(axis=1) > 1
        unlocked = int((may_change & (ready.sites.today > 0)).sum())
        totals = {
            "zones": len(ready.areas.ids),
            "students": residents,
            "schools": int((ready.sites.today > 0).sum()),
            "seats": float(ready.seats_today.sum()),
            "sites": len(ready.sites.ids),
        }
    warnings = [str(note) for note in findings.warnings]
    assumptions = [str(note) for note in findings.assumptions]
    return Check(problems, warnings, assumptions, totals, unlocked), findings
