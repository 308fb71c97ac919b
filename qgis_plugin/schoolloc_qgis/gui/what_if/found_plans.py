"""The optimiser's plans, from which a hand-made one can start, and with which it is compared."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsProject

from ...results import list_runs


class FoundPlan(NamedTuple):
    """A plan of a run.

    Attributes:
        title: What the run calls it.
        run: What the run is called.
        path: Its plan file.
        is_latest: Whether it is a scenario's best plan, in the latest run that has any.
    """

    title: str
    run: str
    path: Path
    is_latest: bool


def found_plans(study: Path, results: Path | None) -> list[FoundPlan]:
    """The plans of a study's runs in the project, and of a folder of `results` that may not be."""
    runs = [run for run in list_runs(QgsProject.instance()) if run.study in (None, study)]
    folders = [(run.folder, run.label, run.plans) for run in runs if not run.is_of_hand_plans]
    if results and all(run.folder != results for run in runs):
        folders.append((results, results.name, {}))
    found: list[FoundPlan] = []
    for folder, label, about in folders:
        is_latest = not found
        for path in sorted((folder / "plans").glob("*.csv")):
            name = path.stem
            if not name.endswith("baseline") and not name.startswith("nearest_"):
                title = (
                    about[name]["title"] if name in about else name.replace("_", " ").capitalize()
                )
                found.append(
                    FoundPlan(title, label, path, is_latest and (name in about or not about))
                )
    return found
