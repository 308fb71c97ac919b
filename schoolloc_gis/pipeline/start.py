"""`init` and `check`: the steps before a first run."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.outputs.safe_folder import replacing_file
from schoolloc_gis.pipeline.prepare import make_request, prepare
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import Check
from schoolloc_gis.study.settings.schema import Scenario


def write_study(out: Path, files: Mapping[str, Any], crs: str | None) -> Path:
    """Write a study file of guesses, beside no file of that name."""
    if not (files["zones"] or files["schools"]):
        raise InputError("A study needs zones or schools. Give --zones, --schools or both.")
    out = out if out.suffix else out / "study.toml"
    if out.exists():
        raise InputError(f"{out} exists already. Delete it, or give another name with --out.")
    from schoolloc_gis.study.guess import guess_study

    text = guess_study({role: str(path) for role, path in files.items() if path}, out.parent, crs)
    with replacing_file(out) as draft:
        draft.write_text(text, encoding="utf-8")
    return out


def check_study(
    study: str | PathLike[str] | Mapping[str, Any], layers: dict[str, Any], progress: Progress
) -> tuple[Check, Findings]:
    """Do all that a run does before it searches. The findings hold its notes as data."""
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
    warnings, assumptions = (
        list(map(str, notes)) for notes in (findings.warnings, findings.assumptions)
    )
    return Check(problems, warnings, assumptions, totals, unlocked), findings
