"""The hidden `schoolloc bridge` commands."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from schoolloc_gis import api
from schoolloc_gis.console import reporting
from schoolloc_gis.errors import SchoollocError
from schoolloc_gis.progress import Progress

app = typer.Typer(rich_markup_mode=None)


@app.command()
def compose(form: Path, out: Path, progress: str = "json") -> None:
    """Write a study file from what a dialog was given."""
    from schoolloc_gis.bridge.compose import compose_study

    with reporting(progress):
        out.write_text(
            compose_study(json.loads(form.read_text(encoding="utf-8")), out.parent),
            encoding="utf-8",
        )


@app.command()
def panel(request: Path, progress: str = "json") -> None:
    """Do one thing for the study panel, and give the answer as an event."""
    with reporting(progress) as console:
        asked = json.loads(request.read_text(encoding="utf-8"))
        console.event("answer", **_answer(Path(asked.pop("study")), console.progress, **asked))


def _answer(study: Path, progress: Progress, do: str, **asked: Any) -> dict[str, Any]:
    if do == "check":
        from schoolloc_gis.bridge.problems import list_findings

        return list_findings(study, asked["language"], progress)
    if do == "write":
        from schoolloc_gis.bridge.study_edits import apply_changes

        return {"content": apply_changes(study, **asked)}
    if do == "copy":
        from schoolloc_gis.bridge.study_edits import copy_study

        return {"content": copy_study(study, Path(asked["target"]), asked["carried"])}
    if do == "keep":
        from schoolloc_gis.bridge.kept_fit import keep_fit

        return keep_fit(study, Path(asked["fitted"]), Path(asked["unfitted"]), asked["language"])
    if do == "review":
        from schoolloc_gis.bridge.kept_fit import review_fit

        return {"warning": review_fit(study, asked["language"], progress)}
    from schoolloc_gis.bridge import inspection
    from schoolloc_gis.study.settings.sources import LayerSource

    if do == "guess":
        return inspection.inspect_role(**asked, folder=study.parent)
    source = {key: own for key, own in asked["source"].items() if key in LayerSource.model_fields}
    inspection.write_view(LayerSource(**source), study.parent, Path(asked["view"]))
    return {}


@app.command()
def sample(name: str, out: Path, progress: str = "json") -> None:
    """Copy a sample, with its schools as a layer that QGIS can open."""
    from schoolloc_gis.bridge.inspection import copy_sample_for_qgis

    with reporting(progress):
        copy_sample_for_qgis(name, out)


@app.command()
def try_out(folder: Path, progress: str = "json") -> None:
    """Run every stage and each search once on a small district, which compiles them all."""
    with reporting(progress) as console:
        study = api.generate(folder, zones=8)
        run = partial(api.run, study, scenarios=["free"], progress=console.progress)
        run(folder, goal="welfare")
        run(goal="paper")
        run(goal="welfare", method="exact")


@app.command()
def report(
    study: Path,
    plan: Annotated[list[Path], typer.Option()],
    out: Annotated[Path, typer.Option()],
    title: str = "",
    scenario: str = "",
    language: str | None = None,
    progress: str = "json",
) -> None:
    """Evaluate hand-made plans, with their title on the report."""
    with reporting(progress) as console:
        from schoolloc_gis.bridge.plan_report import write_report
        from schoolloc_gis.pipeline.prepare import make_request

        request = make_request(study).with_options({"language": language})
        write_report(request, plan, scenario, title, out, console.progress)


@app.command()
def what_if(study: Path, scratch: Path, language: str | None = None) -> None:
    """Answer requests on stdin, one JSON object a line, until it closes."""
    with reporting("json") as console:
        console.progress("Starting", 0)
        from schoolloc_gis.bridge.what_if import WhatIf

        session = WhatIf(study, scratch, console.progress, language)
        console.event("ready", **session.choices())
        for line in sys.stdin:
            try:
                console.event(**session.answer(**json.loads(line)))
            except SchoollocError as error:
                console.tell("error", str(error))
