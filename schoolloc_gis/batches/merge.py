"""A batch's table, merged layers and index page, built one study at a time."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio

from schoolloc_gis.batches.worker import Task
from schoolloc_gis.findings import Note
from schoolloc_gis.outputs.gis_files import write_layer
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.safe_folder import GEOPACKAGE
from schoolloc_gis.outputs.store import REPORT
from schoolloc_gis.outputs.web.report import own_file, page_templates
from schoolloc_gis.result import has_no_advice
from schoolloc_gis.study.readers.gdal_paths import plain_path

_FIGURES = (
    "objective",
    "cost",
    "mean_minutes",
    "students",
    "open_schools",
    "over_limit",
    "goal",
    "displaced",
    "welfare_change",
    "admissible",
)
# Groups and modes differ from study to study, so only the columns that all have are merged.
_COLUMNS = {
    "schools": [
        "id",
        "name",
        "action",
        "type_before",
        "type",
        "capacity",
        "enrolment_before",
        "enrolment",
        "utilisation",
    ],
    "zones": [
        "id",
        "name",
        "students",
        "mean_minutes",
        "minutes_change",
        "main_school",
        "welfare_change",
    ],
    "flows": ["zone", "site", "students", "minutes"],
}


class Merger:
    """Takes in the studies of a batch, and writes into one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._started = set[str]()
        self.rows: list[dict[str, Any]] = []

    def add(self, task: Task, summary: dict[str, Any] | None, error: str | None) -> None:
        """Add a study's rows and layers. It may have both results and an error.

        Args:
            task: The study.
            summary: Its summary.json, if it has results.
            error: Why it failed, if it did.
        """
        about = {"study": task.job.name, "status": "failed" if error else "done", **task.job.sweep}
        if summary is None:
            self.rows.append(about | {"error": error})
            return
        for name, plan in summary["scenarios"].items():
            changes = {
                "closures": plan["actions"]["close"],
                "openings": plan["actions"]["open"],
                "cost_change": plan["terms"]["cost"],
            }
            more = {
                "no_advice": has_no_advice(plan),
                "warnings": len(summary["warnings"]),
                "error": error,
                "report": f"{task.job.name}/{REPORT}" if task.report else None,
            }
            self.rows.append(
                about | {"scenario": name} | {key: plan[key] for key in _FIGURES} | changes | more
            )
        self._add_layers(task, summary)

    def table(self) -> pd.DataFrame:
        """The content of batch.csv."""
        table = pd.DataFrame(self.rows)
        columns = dict.fromkeys(
            [
                *table.columns.drop(["error", "report"], errors="ignore"),
                "scenario",
                *_FIGURES,
                "report",
                "error",
            ]
        )
        return table.reindex(columns=list(columns)).astype({"open_schools": "Int64"})

    def write_index(self, notes: list[Note], say: Language) -> None:
        """Write the page that links the reports."""
        template = page_templates(say).get_template("index.html")
        page = template.render(rows=self.rows, notes=notes, style=own_file("report.css"))
        (self.folder / "index.html").write_text(page, encoding="utf-8", newline="\n")

    def _add_layers(self, task: Task, summary: dict[str, Any]) -> None:
        for kind, columns in _COLUMNS.items():
            with plain_path(task.out / GEOPACKAGE) as path:
                parts = [
                    pyogrio.read_dataframe(path, layer=f"{name}_{kind}", columns=columns).assign(
                        study=task.job.name, scenario=name
                    )
                    for name in summary["scenarios"]
                ]
            layer = pd.concat([part for part in parts if len(part)] or parts[:1])
            if kind == "flows":
                layer = layer[
                    layer["students"] >= summary["provenance"]["settings"]["output"]["min_flow"]
                ]
            self._append(kind, layer)

    def _append(self, kind: str, layer: pd.DataFrame) -> None:
        if not len(layer):
            return
        columns = ["study", "scenario", *_COLUMNS[kind]]
        if "geometry" not in layer:
            name = f"{kind}_without_geometry"
            layer = layer[columns]
        else:
            is_points = kind == "zones" and (layer.geom_type == "Point").all()
            name = "zones_as_points" if is_points else kind
            layer = layer[[*columns, "geometry"]].to_crs(4326)
        write_layer(
            layer,
            self.folder / "merged.gpkg",
            name,
            append=name in self._started,
            promote_to_multi=name == "zones",
        )
        self._started.add(name)
