"""A scenario's print layouts as one PDF."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsField,
    QgsLayoutExporter,
    QgsProject,
    QgsReport,
    QgsReportSectionFieldGroup,
    QgsReportSectionLayout,
)

from .words import tr


def save_pdf(folder: Path, plan: str, path: str) -> str:
    """Write a scenario's map and a page for each change. Gives any message of failure.

    Args:
        folder: The results.
        plan: The scenario's name.
        path: The PDF.
    """
    source = QgsProject()
    source.read(str(folder / "project.qgz"))
    layouts = [
        each
        for each in source.layoutManager().printLayouts()
        if each.customProperty("schoolloc/plan") == plan
    ]
    if not layouts:
        return tr("Only a scenario with a map has pages to save. Choose one of those.")
    report = QgsReport(source)
    for layout in layouts:
        report.appendChild(_as_section(layout))
    settings = QgsLayoutExporter.PdfExportSettings()
    settings.appendGeoreference = False
    has_failed, _ = QgsLayoutExporter.exportToPdf(report, path, settings)
    if has_failed:
        return tr("{path} cannot be written. Close it, or save it elsewhere.", path=path)
    return ""


def _as_section(layout: Any) -> Any:
    """A layout as a part of a report, which is how QGIS puts several into one PDF."""
    if layout.atlas().enabled():
        section = QgsReportSectionFieldGroup()
        section.setLayer(layout.atlas().coverageLayer())
        section.setField(_page_numbers(layout))
    else:
        section = QgsReportSectionLayout()
    section.setBody(layout.clone())
    section.setBodyEnabled(True)
    return section


def _page_numbers(layout: Any) -> str:
    """Add a field with the atlas's order, since a report sorts by nothing else. Gives its name."""
    layer = layout.atlas().coverageLayer()
    variables = zip(*(layout.customProperty(f"variable{key}") for key in ("Names", "Values")))
    cases = [
        f"WHEN $id = {name[len('number_') :]} THEN {value}"
        for name, value in variables
        if name.startswith("number_")
    ]
    field = QgsField(layer.fields().field("fid"))  # the types' names differ between versions
    field.setName("page_number")
    layer.addExpressionField(f"CASE {' '.join(cases)} END", field)
    return field.name()
