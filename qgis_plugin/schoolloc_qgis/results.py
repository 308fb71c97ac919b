"""Runs in the open project: each is one group, which shows one scenario at a time."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from qgis.core import (
    QgsExpressionContextUtils,
    QgsField,
    QgsLayerTree,
    QgsLayerTreeGroup,
    QgsLayoutExporter,
    QgsProject,
    QgsReport,
    QgsReportSectionFieldGroup,
    QgsReportSectionLayout,
)
from qgis.PyQt.QtCore import QObject, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices

from .words import tr

SCOPE = "schoolloc"
_YEAR_VARIABLE = "schoolloc_year"
_LEFT_IN_THE_FOLDER = ("origins", "catchments", "diagnostics")


class _Events(QObject):
    results_loaded = pyqtSignal()
    study_offered = pyqtSignal()


EVENTS = _Events()


class Run:
    """A run's group of layers. All that is known of it is saved with the project.

    The layers and their styles come from the run's own project.qgz.
    """

    def __init__(self, group: QgsLayerTreeGroup, project: QgsProject) -> None:
        self.group = group
        self.project = project

    @property
    def folder(self) -> Path:
        """Where its results are."""
        return found_again(self._own("folder"), self.project)

    @property
    def study(self) -> Path | None:
        """The study file that it belongs to."""
        return found_again(self._own("study"), self.project) if self._own("study") else None

    @property
    def plan(self) -> str:
        """The scenario that it shows."""
        return self._own("plan")

    @property
    def plans(self) -> dict[str, dict[str, Any]]:
        """By scenario: its `title`, its `answer` in words, and its `years`."""
        return json.loads(self._own("plans") or "{}")

    @property
    def year(self) -> str:
        """The year that it shows, if it has years."""
        return self._own("year")

    def show(self, plan: str | None = None) -> bool:
        """Show a scenario, by default the one that the report opens on. False if it is gone."""
        source = QgsProject()
        if not source.read(str(self.folder / "project.qgz")):
            return False
        root = source.layerTreeRoot()
        groups = {
            each.customProperty("schoolloc/plan"): each
            for each in root.findGroups()[0].findGroups()
        }
        plan = (
            plan
            if plan in groups
            else next(name for name, each in groups.items() if each.isVisible())
        )
        ticks = {
            node.customProperty("schoolloc/kind"): node.itemVisibilityChecked()
            for node in self.group.findLayers()
        }
        self.project.removeMapLayers(self.group.findLayerIds())
        self.group.removeAllChildren()
        for node in [*filter(QgsLayerTree.isLayer, root.children()), *groups[plan].findLayers()]:
            kind = node.customProperty("schoolloc/kind")
            if kind not in _LEFT_IN_THE_FOLDER:
                layer = node.layer().clone()
                layer.setName(f"{node.customProperty('schoolloc/title')} ({self._own('label')})")
                copy = self.group.addLayer(self.project.addMapLayer(layer, False))
                copy.setCustomProperty("schoolloc/kind", kind)
                copy.setItemVisibilityChecked(ticks.get(kind, node.itemVisibilityChecked()))
                copy.setExpanded(node.isExpanded())
        about = {
            name: {
                "title": each.name(),
                **{
                    key: each.customProperty(f"schoolloc/{key}") or ""
                    for key in ("answer", "years")
                },
            }
            for name, each in groups.items()
        }
        self.group.setCustomProperty("schoolloc/plans", json.dumps(about))
        self.group.setCustomProperty("schoolloc/plan", plan)
        self.group.setName(f"{self._own('label')}: {groups[plan].name()}")
        if not self.project.crs().isValid():
            self.project.setCrs(source.crs())
        self.show_year(self.year or about[str(plan)]["years"].rpartition(",")[2])
        return True

    def show_year(self, year: str) -> None:
        """Draw the schools and zones as they are in one year."""
        self.group.setCustomProperty("schoolloc/year", year)
        for node in self.group.findLayers():
            if year and node.layer():
                QgsExpressionContextUtils.setLayerVariables(node.layer(), {_YEAR_VARIABLE: year})
                node.layer().triggerRepaint()

    def bring_forward(self) -> None:
        """Show this run, and no other."""
        for other in list_runs(self.project):
            other.group.setItemVisibilityChecked(other.group == self.group)
            other.group.setExpanded(other.group == self.group)

    def remove(self) -> None:
        """Take it out of the project. Its folder stays."""
        self.project.removeMapLayers(self.group.findLayerIds())
        self.group.parent().removeChildNode(self.group)

    def save_pdf(self, path: str) -> str:
        """Write the scenario's map and a page for each change. Gives any message of failure."""
        source = QgsProject()
        source.read(str(self.folder / "project.qgz"))
        layouts = [
            each
            for each in source.layoutManager().printLayouts()
            if each.customProperty("schoolloc/plan") == self.plan
        ]
        if not layouts:
            return tr("Only a scenario with a map has pages to save. Choose one of those.")
        report = QgsReport(source)
        for layout in layouts:
            report.appendChild(_as_section(layout))
        settings = QgsLayoutExporter.PdfExportSettings()
        settings.appendGeoreference = False
        has_failed, _ = QgsLayoutExporter.exportToPdf(report, path, settings)
        return (
            tr("{path} cannot be written. Close it, or save it elsewhere.", path=path)
            if has_failed
            else ""
        )

    def _own(self, key: str) -> str:
        return str(self.group.customProperty(f"schoolloc/{key}") or "")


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


def list_runs(project: QgsProject) -> list[Run]:
    """The project's runs, from the top down."""

    def within(group: QgsLayerTreeGroup) -> list[QgsLayerTreeGroup]:
        return [each for child in group.findGroups() for each in (child, *within(child))]

    return [
        Run(group, project)
        for group in within(project.layerTreeRoot())
        if group.customProperty("schoolloc/folder")
    ]


def load_results(folder: Path, study: Path, project: QgsProject) -> None:
    """Add a run above all else."""
    number = project.readNumEntry(SCOPE, "runs", 0)[0] + 1
    project.writeEntry(SCOPE, "runs", number)
    run = Run(project.layerTreeRoot().insertGroup(0, ""), project)
    run.group.setCustomProperty("schoolloc/label", tr("Run {number}", number=number))
    run.group.setCustomProperty("schoolloc/folder", str(folder))
    run.group.setCustomProperty("schoolloc/study", str(study))
    if run.show():
        # The layers panel misses a group's state unless it changes after the group has children.
        run.group.setExpanded(False)
        run.bring_forward()
    else:
        run.remove()
    remember(project, study, folder)
    EVENTS.results_loaded.emit()


def remember(project: QgsProject, study: Path, results: Path | None = None) -> None:
    """Note the latest study, and any new results, for what if and the report."""
    project.writeEntry(SCOPE, "study", str(study))
    if results:
        project.writeEntry(SCOPE, "results", str(results))


def remembered(key: str) -> Path | None:
    """The latest `study` or `results`, or else those of the folder that the project is in."""
    project = QgsProject.instance()
    path = project.readEntry(SCOPE, key)[0]
    home = Path(project.absolutePath())
    if path and found_again(path, project).exists():
        return found_again(path, project)
    if not project.fileName() or not (home / "summary.json").exists():
        return None
    return home if key == "results" else _study_of(home)


def found_again(path: str, project: QgsProject) -> Path:
    """A path, or if that is gone, where it is if it has moved together with the project."""
    if Path(path).exists() or not project.fileName():
        return Path(path)
    # it splits at / too
    parts = PureWindowsPath(path).parts
    home = Path(project.absolutePath())
    options = (home.joinpath(*parts[first:]) for first in range(1, len(parts)))
    return next((option for option in options if option.exists()), Path(path))


def _study_of(results: Path) -> Path | None:
    """The study file that made some results, if it is in their folder or one of the two above."""
    with suppress(OSError, ValueError, KeyError):
        summary = json.loads((results / "summary.json").read_text(encoding="utf-8"))
        hashes = summary["provenance"]["inputs"].values()
        for folder in (results, *list(results.parents)[:2]):
            for path in sorted(folder.glob("*.toml")):
                if hashlib.sha256(path.read_bytes()).hexdigest() in hashes:
                    return path
    return None


def open_file(path: Path) -> None:
    """Show a file in the program that the system has for it."""
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))


def open_last_report(iface: Any) -> None:
    """Show the latest report in the browser."""
    folder = remembered("results")
    if folder:
        open_file(folder / "report.html")
    else:
        iface.messageBar().pushInfo(tr("School Location"), tr("This project has no results yet."))
