"""The report on hand-made plans, which is that of `evaluate` under their own title."""

from dataclasses import replace
from pathlib import Path

from schoolloc_gis.pipeline.prepare import Request, prepare
from schoolloc_gis.pipeline.solve import evaluate
from schoolloc_gis.progress import Progress


def write_report(
    request: Request, plans: list[Path], scenario: str, title: str, out: Path, progress: Progress
) -> None:
    """Evaluate some plans.

    Args:
        request: The study.
        plans: The plan files.
        scenario: The scenario whose rules they are judged by, or "" for none.
        title: What the report and its maps are headed with, after the study's own name.
        out: The output folder.
        progress: Told how far it is.
    """
    request = request.with_only([scenario] if scenario else [])
    settings = request.settings
    name = f"{settings.name}: {title}" if "name" in settings.model_fields_set else title
    request = replace(request, settings=settings.model_copy(update={"name": name}))
    prepared = prepare(request.with_sites_of(plans), progress)
    evaluate(prepared, plans, scenario or None, out, report=True, progress=progress)
