"""The optimiser's plans, from which a hand-made one can start, and with which it is compared."""

from __future__ import annotations

import csv
import io
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import QgsProject

from ...results import list_runs
from .hand_plan import Content

_OF_THE_BUILDING = ("type", "capacity", "levels")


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


def starting_from(plan_file: Path, title: str) -> Content:
    """A run's plan as the start of a hand-made one, under the rules that it was found by."""
    start: dict[str, Any] = {"title": title, "text": _changes_in(plan_file)}
    # Earlier versions placed added sites only in the run's summary.
    if "new_lon" not in start["text"]:
        with suppress(OSError, ValueError, LookupError):
            summary = json.loads((plan_file.parents[1] / "summary.json").read_bytes())
            start["points"] = summary["provenance"]["settings"]["candidates"]["points"]
    return Content(start, plan_file.stem, [])


def _changes_in(plan_file: Path) -> str:
    """A run's plan file, less what it says of buildings that stay as they are.

    Otherwise, correcting a school's seats later on would read as a plan to change them back.
    """
    baseline = plan_file.with_name("baseline.csv")
    today = {row["id"]: row for row in _rows(baseline)} if baseline.exists() else {}
    rows = _rows(plan_file)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]) if rows else ["id", "type"], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        old = today.get(row["id"], {})
        is_changed = any(row.get(key, "") != old.get(key, "") for key in _OF_THE_BUILDING)
        rest = {key: cell for key, cell in row.items() if cell and key not in _OF_THE_BUILDING}
        if is_changed or rest.keys() - {"id", "takes_zones", "year"}:
            writer.writerow(row)
        elif "takes_zones" in rest:
            writer.writerow(rest)
    return text.getvalue()


def _rows(path: Path) -> list[dict[str, str]]:
    text = path.read_bytes().decode("utf-8-sig")
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # one cell may list many zones
    return list(csv.DictReader(io.StringIO(text, newline="")))
