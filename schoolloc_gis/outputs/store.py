"""A result folder: what goes into it, and reading it back."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio.errors

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs.affected import impact_tables
from schoolloc_gis.outputs.boundaries.tables import boundary_tables
from schoolloc_gis.outputs.gis_files import read_geopackage, write_geopackage, write_other_format
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.migration import upgraded
from schoolloc_gis.outputs.paper_tables import build_tables
from schoolloc_gis.outputs.reach.words import reach_tables
from schoolloc_gis.outputs.safe_folder import GEOPACKAGE, SUMMARY, finish_pending
from schoolloc_gis.outputs.sheets import write_csv, write_workbook
from schoolloc_gis.outputs.symbols import output_of
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import FORMAT_VERSION, Result, all_plans, is_national

REPORT = "report.html"
PROJECT = "project.qgz"
MAIN_FILES = (SUMMARY, GEOPACKAGE, REPORT, PROJECT)


def plain_json(value: Any) -> Any:
    """A value in JSON's own types, with None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: plain_json(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(inner) for inner in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(content: Any, path: Path) -> None:
    """Write JSON that any parser reads."""
    text = json.dumps(plain_json(content), indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def language_of(result: Result) -> Language:
    """The language that a result is drawn in."""
    plans = result.summary["scenarios"]
    proposals = {name: plan["proposal"] for name, plan in plans.items() if plan.get("proposal")}
    return Language(output_of(result)["language"], result.summary["currency"], proposals)


def write_data(result: Result, folder: Path) -> None:
    """Write the summary, the GeoPackage and the plans."""
    write_json(result.summary, folder / SUMMARY)
    write_geopackage(result, language_of(result), folder / GEOPACKAGE)
    for name, plan in all_plans(result).items():
        write_plan(plan["schools"], folder / "plans" / f"{name}.csv", _links(plan))
        for rank, other in enumerate(plan.get("search", {}).get("alternatives", []), 2):
            changed = {
                id_: {
                    "type": kind,
                    "capacity": other["capacities"].get(id_),
                    "levels": other.get("levels", {}).get(id_),
                }
                for id_, kind in other["differences"].items()
            }
            path = folder / "plans" / "alternatives" / f"{name}_{rank}.csv"
            write_plan(plan["schools"] | changed, path, other.get("links"))


def write_exports(result: Result, folder: Path) -> None:
    """Write the tables, and the layers in the other formats asked for."""
    tables = build_tables(result, language_of(result)) | impact_tables(result)
    tables |= boundary_tables(result)
    tables |= reach_tables(result)
    for name, table in tables.items():
        write_csv(table, folder / "tables" / f"{name}.csv", for_excel=True)
    write_workbook(tables, folder / "tables" / "tables.xlsx")
    for suffix in output_of(result)["formats"]:
        write_other_format(result, suffix, folder / suffix)


def write_presentation(result: Result, folder: Path, progress: Progress) -> None:
    """Write the report with its briefs, the figures and the QGIS project.

    Args:
        result: Has every plan's figures and layers.
        folder: The draft of the result folder.
        progress: Is told each step, and the share of it that is done.
    """
    progress("Drawing maps", 0)
    from schoolloc_gis.outputs.briefs import briefed_plans, list_briefs
    from schoolloc_gis.outputs.maps.sheets import Sheets
    from schoolloc_gis.outputs.naming import with_names
    from schoolloc_gis.outputs.printed.figures import write_figures
    from schoolloc_gis.outputs.qgis.project import write_project
    from schoolloc_gis.outputs.reach.picture import write_pictures
    from schoolloc_gis.outputs.web.report import write_briefs, write_report

    say = language_of(result)
    result = with_names(result, say)
    briefs = {name: list_briefs(result, name, say) for name in briefed_plans(result)}
    sheets = Sheets(result, say) if "origins" in result.layers and not is_national(result) else None
    if sheets:
        write_figures(sheets, folder / "figures", progress)
    write_briefs(result, say, sheets, briefs, folder / "briefs", progress)
    pictures = write_pictures(result, say, folder / "figures")
    write_report(result, say, sheets, folder / REPORT, pictures)
    write_project(result, say, briefs, folder / PROJECT)


def read_result(folder: Path) -> Result:
    """Read a result folder."""
    finish_pending(folder)
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        if (version := summary["format_version"]) > FORMAT_VERSION:
            raise InputError(
                Message(
                    "{folder} has format {version}, from a newer schoolloc-gis. Upgrade to open "
                    "it.",
                    folder=folder,
                    version=version,
                )
            )
        result = upgraded(Result(summary, read_geopackage(folder / GEOPACKAGE), folder))
        wanted = [
            f"{plan}_{kind}" for plan in all_plans(result) for kind in ("schools", "zones", "flows")
        ]
    except (OSError, ValueError, KeyError, TypeError, pyogrio.errors.DataSourceError) as error:
        raise InputError(
            Message(
                "{folder} holds no result that can be read ({error}). Give the folder that has the "
                "{summary} and {geopackage} of a run.",
                folder=folder,
                error=error,
                summary=SUMMARY,
                geopackage=GEOPACKAGE,
            )
        ) from None
    if missing := [name for name in wanted if name not in result.layers]:
        raise InputError(
            Message(
                "{file} lacks the layer {value}. Run the study again.",
                file=folder / GEOPACKAGE,
                value=missing[0],
            )
        )
    return result


def with_output_settings(result: Result, **changes: Any) -> Result:
    """A result that is to be drawn under other `[output]` settings."""
    provenance = result.summary["provenance"]
    settings = provenance["settings"] | {"output": output_of(result) | changes}
    return replace(
        result, summary=result.summary | {"provenance": provenance | {"settings": settings}}
    )


def write_plan(
    schools: dict[str, dict[str, Any]],
    path: Path,
    links: Mapping[str, dict[str, Any]] | None = None,
) -> None:
    """Write each site's type, and its capacity where the type does not say it, for `--plan`.

    Args:
        schools: By id: each site's `type`, with any `capacity`, `levels` and `year`.
        path: The CSV file.
        links: By id: more columns, such as `receiving` or `merge_into`.
    """
    table = pd.DataFrame({"id": list(schools), "type": [each["type"] for each in schools.values()]})
    rows = [each | (links or {}).get(id_, {}) for id_, each in schools.items()]
    for column in (
        "capacity",
        "levels",
        "receiving",
        "receiving_share",
        "merge_into",
        "move_to",
        "takes_zones",
        "new_lon",
        "new_lat",
        "year",
    ):
        cells = [row.get(column) for row in rows]
        if any(cell is not None for cell in cells):
            table[column] = [
                f"{cell:.12g}" if isinstance(cell, float) else cell or "" for cell in cells
            ]
    write_csv(table, path)


def _links(plan: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A user's own links, or a search's proposals. A share of 0 keeps those from taking effect."""
    links = plan.get("links", {})
    # A plan that hands zones on has named its receiving schools by that.
    if "search" not in plan or any("takes_zones" in own for own in links.values()):
        return links
    proposed = {
        id_: {"receiving": ";".join(each["proposed_receiving"]), "receiving_share": 0.0}
        for id_, each in plan.get("explanations", {}).items()
        if each.get("proposed_receiving")
    }
    return proposed | links
